//! Where bytes come from: a path or an HTTP(S) address.

use std::fmt;
use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use super::text::redact_credentials;
use super::{Error, Result};

const QUERY_ENCODE_SET: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const PATH_ENCODE_SET: &AsciiSet = &QUERY_ENCODE_SET.remove(b'/');

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Location {
    Path(PathBuf),
    Url(String),
    /// An installed package's record, by its path in the target. Only the target's disk reads it.
    OnTarget(String),
}

impl Location {
    /// Reads what a user typed. A relative path starts from `base`.
    pub fn parse(text: &str, base: &Path) -> Result<Self> {
        match text.split_once("://") {
            None => Ok(Self::Path(expand_user_path(text, base))),
            Some((scheme, rest)) => match scheme.to_ascii_lowercase().as_str() {
                "file" => Ok(Self::Path(expand_user_path(without_slash_before_drive(rest), base))),
                scheme @ ("http" | "https") => Ok(Self::Url(format!("{scheme}://{rest}"))),
                _ => Err(Error::usage(format!("{text}: pawl cannot read {scheme} addresses"))
                    .hint("give a folder, a file, or an http or https address")),
            },
        }
    }

    /// `relative` is separated by `/` and is not yet percent-encoded.
    pub fn join(&self, relative: &str) -> Self {
        match self {
            Self::Path(path) => {
                Self::Path(path.join(relative.replace('/', std::path::MAIN_SEPARATOR_STR)))
            }
            Self::OnTarget(path) => Self::OnTarget(format!("{path}/{relative}")),
            Self::Url(url) => Self::Url(format!(
                "{}/{}",
                url.trim_end_matches('/'),
                utf8_percent_encode(relative, PATH_ENCODE_SET)
            )),
        }
    }

    pub fn with_query(url: &str, pairs: &[(&str, &str)]) -> Self {
        let pairs: Vec<_> = pairs
            .iter()
            .map(|(key, value)| format!("{key}={}", utf8_percent_encode(value, QUERY_ENCODE_SET)))
            .collect();
        Self::Url(format!("{url}?{}", pairs.join("&")))
    }

    pub fn parent(&self) -> Self {
        match self {
            Self::Path(path) => Self::Path(path.parent().unwrap_or(path).to_owned()),
            Self::OnTarget(path) => {
                Self::OnTarget(path.rsplit_once('/').unwrap_or_default().0.into())
            }
            Self::Url(url) => match url.trim_end_matches('/').rsplit_once('/') {
                Some((parent, _)) if !parent.ends_with('/') => Self::Url(parent.to_owned()),
                _ => self.clone(),
            },
        }
    }

    /// The last component, or the host of a bare address.
    pub fn name(&self) -> String {
        match self {
            Self::Path(path) => file_name(path),
            Self::Url(_) | Self::OnTarget(_) => {
                let shown = self.to_string();
                let last = shown.trim_end_matches('/').rsplit('/').next().unwrap_or_default();
                last.strip_prefix("***@").unwrap_or(last).into()
            }
        }
    }

    /// With its password, if it has one. This is for asking and for the config, and never for a message.
    pub fn to_unredacted_string(&self) -> String {
        match self {
            Self::Url(url) => url.clone(),
            _ => self.to_string(),
        }
    }

    /// The same address with no user name or password, for storing it in a file.
    pub fn without_credentials(&self) -> Self {
        match self.split_credentials() {
            Some([scheme, _, rest]) => Self::Url(format!("{scheme}{rest}")),
            None => self.clone(),
        }
    }

    /// Gives a stored address the user name and password of `source`, if both are on one server.
    pub fn with_credentials_of(&self, source: &Self) -> Self {
        fn host(rest: &str) -> Option<&str> {
            rest.split('/').next()
        }
        match (self.split_credentials(), source.split_credentials()) {
            (Some([scheme, _, rest]), Some([same, credentials, theirs]))
                if scheme == same && host(rest) == host(theirs) =>
            {
                Self::Url(format!("{scheme}{credentials}{rest}"))
            }
            _ => self.clone(),
        }
    }

    /// Splits an address into `http://`, `user:password@` (which may be empty) and the rest.
    fn split_credentials(&self) -> Option<[&str; 3]> {
        let Self::Url(url) = self else { return None };
        let (scheme, rest) = url.split_at(url.find("://")? + 3);
        let authority = rest.split('/').next().unwrap_or(rest);
        let (credentials, rest) = rest.split_at(authority.rfind('@').map_or(0, |at| at + 1));
        Some([scheme, credentials, rest])
    }

    pub fn has_extension(&self, extension: &str) -> bool {
        self.name().rsplit_once('.').is_some_and(|(_, end)| end.eq_ignore_ascii_case(extension))
    }

    pub fn as_path(&self) -> Option<&Path> {
        match self {
            Self::Path(path) => Some(path),
            Self::Url(_) | Self::OnTarget(_) => None,
        }
    }

    pub fn existing_folder(&self) -> Option<&Path> {
        self.as_path().filter(|path| path.is_dir())
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) => path.display().fmt(f),
            Self::Url(url) => redact_credentials(url).fmt(f),
            Self::OnTarget(path) => path.fmt(f),
        }
    }
}

/// A Windows path is written `file:///C:/dos`.
fn without_slash_before_drive(path: &str) -> &str {
    match path.as_bytes() {
        [b'/', letter, b':', ..] if cfg!(windows) && letter.is_ascii_alphabetic() => &path[1..],
        _ => path,
    }
}

/// A relative path of this machine, with `/` between its names.
pub fn with_forward_slashes(path: &Path) -> String {
    path.to_string_lossy().replace(std::path::is_separator, "/")
}

pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

/// Expands a leading `~`, makes the path absolute and drops any final slash.
pub fn expand_user_path(text: &str, base: &Path) -> PathBuf {
    let below_home =
        text.strip_prefix('~').and_then(|rest| rest.strip_prefix(std::path::is_separator));
    let in_home = below_home.or((text == "~").then_some(""));
    let path = match (in_home, std::env::home_dir()) {
        (Some(rest), Some(home)) => home.join(rest),
        _ => base.join(text),
    };
    std::path::absolute(&path).unwrap_or(path).components().collect()
}

/// The entries of a folder, sorted by name so that results do not depend on the file system.
pub fn list_folder(folder: &Path) -> Result<Vec<PathBuf>> {
    use super::IoContext;
    let mut names: Vec<_> = std::fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect())
        .cannot("list", folder)?;
    names.sort_unstable();
    Ok(names.into_iter().map(|name| folder.join(name)).collect())
}

/// A path that leads to a file, or on into it, as `dos.img`, `dos.img#5` and `dos.img#5/PKGS` do.
#[derive(Debug, PartialEq)]
pub struct ImagePath<'p> {
    pub file: PathBuf,
    pub partition: Option<u32>,
    /// The path as far as the file and its partition.
    pub volume_root: &'p Path,
    pub inner_path: &'p Path,
}

impl<'p> ImagePath<'p> {
    /// A name that really has a `#` and a number is taken as it is.
    pub fn detect(path: &'p Path) -> Option<Self> {
        for top in path.ancestors() {
            let rest = path.strip_prefix(top).ok()?;
            match top.metadata() {
                Ok(found) if found.is_dir() => return None,
                Ok(_) => {
                    return Some(Self {
                        file: top.to_owned(),
                        partition: None,
                        volume_root: top,
                        inner_path: rest,
                    });
                }
                Err(_) => {}
            }
            let name = file_name(top);
            if let Some((name, Ok(number))) = name.rsplit_once('#').map(|(a, b)| (a, b.parse()))
                && top.with_file_name(name).is_file()
            {
                let file = top.with_file_name(name);
                return Some(Self {
                    file,
                    partition: Some(number),
                    volume_root: top,
                    inner_path: rest,
                });
            }
        }
        None
    }

    /// Whether it goes no further than the file or its partition.
    pub fn is_volume_root(&self) -> bool {
        self.inner_path.as_os_str().is_empty()
    }
}

/// The path of one partition of an image file.
pub fn partition_path(file: &Path, number: u32) -> PathBuf {
    let mut path = file.as_os_str().to_owned();
    path.push(format!("#{number}"));
    path.into()
}

/// With every link resolved. It may name a partition.
pub fn real_path_with_partition(place: &Path) -> std::io::Result<PathBuf> {
    super::platform::real_path(place).or_else(|error| match ImagePath::detect(place) {
        Some(ImagePath { file, partition: Some(number), .. }) => {
            Ok(partition_path(&super::platform::real_path(&file)?, number))
        }
        _ => Err(error),
    })
}

/// False if either does not exist.
pub fn is_same_folder(a: &Path, b: &Path) -> bool {
    super::platform::real_path(a).is_ok_and(|a| super::platform::real_path(b).is_ok_and(|b| a == b))
}
