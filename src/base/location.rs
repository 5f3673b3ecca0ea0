//! Paths and URLs that pawl reads from, and helpers for paths on the host.

use std::fmt;
use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use super::text::redact_credentials;
use super::{Error, Result};

const QUERY_ENCODE_SET: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const PATH_ENCODE_SET: &AsciiSet = &QUERY_ENCODE_SET.remove(b'/');

/// Where a source, an index or a package can be read from.
///
/// A URL may contain credentials. `Display` redacts them, so a location is safe to put in a
/// message.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Location {
    /// A file or folder on the host.
    Path(PathBuf),
    /// An HTTP or HTTPS URL.
    Url(String),
    /// The path of an installed package's record within the target. It can only be read through
    /// the target's disk.
    OnTarget(String),
}

impl Location {
    /// Parses a path or URL that the user typed. A relative path is resolved against `base`.
    pub fn parse(text: &str, base: &Path) -> Result<Self> {
        match text.split_once("://") {
            None => Ok(Self::Path(expand_user_path(text, base))),
            Some((scheme, rest)) => match scheme.to_ascii_lowercase().as_str() {
                "file" => Ok(Self::Path(expand_user_path(without_slash_before_drive(rest), base))),
                scheme @ ("http" | "https") => Ok(Self::Url(format!("{scheme}://{rest}"))),
                _ => Err(Error::usage(format!("{text}: {scheme} addresses are not supported"))
                    .hint("use a folder, a file, or an http or https address")),
            },
        }
    }

    /// Appends `relative`, which must use `/` as its separator and not be percent-encoded yet.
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

    /// Builds a URL with a query string. The values are percent-encoded, but the keys are not.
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

    /// Returns the last path component, or the host if the URL has no path.
    pub fn name(&self) -> String {
        match self {
            Self::Path(path) => file_name(path),
            Self::Url(_) | Self::OnTarget(_) => {
                let displayed = self.to_string();
                let last = displayed.trim_end_matches('/').rsplit('/').next().unwrap_or_default();
                last.strip_prefix("***@").unwrap_or(last).into()
            }
        }
    }

    /// Returns the location with any password intact. Use this for requests and the config file,
    /// never for messages.
    pub fn to_unredacted_string(&self) -> String {
        match self {
            Self::Url(url) => url.clone(),
            _ => self.to_string(),
        }
    }

    /// Returns this location without its user name and password, for storing in a file.
    pub fn without_credentials(&self) -> Self {
        match self.split_credentials() {
            Some([scheme, _, rest]) => Self::Url(format!("{scheme}{rest}")),
            None => self.clone(),
        }
    }

    /// Adds the credentials of `source` to this stored URL, if both have the same scheme and host.
    pub fn with_credentials_of(&self, source: &Self) -> Self {
        fn host(rest: &str) -> Option<&str> {
            rest.split('/').next()
        }
        match (self.split_credentials(), source.split_credentials()) {
            (Some([scheme, _, rest]), Some([source_scheme, credentials, source_rest]))
                if scheme == source_scheme && host(rest) == host(source_rest) =>
            {
                Self::Url(format!("{scheme}{credentials}{rest}"))
            }
            _ => self.clone(),
        }
    }

    /// Splits a URL into `http://`, `user:password@` (which may be empty) and the rest.
    fn split_credentials(&self) -> Option<[&str; 3]> {
        let Self::Url(url) = self else { return None };
        let (scheme, rest) = url.split_at(url.find("://")? + 3);
        let authority = rest.split('/').next().unwrap_or(rest);
        let (credentials, rest) =
            rest.split_at(authority.rfind('@').map_or(0, |at_sign| at_sign + 1));
        Some([scheme, credentials, rest])
    }

    pub fn has_extension(&self, extension: &str) -> bool {
        self.name()
            .rsplit_once('.')
            .is_some_and(|(_, actual)| actual.eq_ignore_ascii_case(extension))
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

/// Strips the slash before the drive letter in a Windows file URL such as `file:///C:/dos`.
fn without_slash_before_drive(path: &str) -> &str {
    match path.as_bytes() {
        [b'/', drive, b':', ..] if cfg!(windows) && drive.is_ascii_alphabetic() => &path[1..],
        _ => path,
    }
}

/// Converts a relative host path to a string with `/` as the separator.
pub fn with_forward_slashes(path: &Path) -> String {
    path.to_string_lossy().replace(std::path::is_separator, "/")
}

/// Returns the last component of `path`, or the whole path if it has no file name.
pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

/// Expands a leading `~`, makes the path absolute and drops any final slash.
pub fn expand_user_path(text: &str, base: &Path) -> PathBuf {
    let relative_to_home = match text.strip_prefix('~') {
        Some("") => Some(""),
        Some(rest) => rest.strip_prefix(std::path::is_separator),
        None => None,
    };
    let path = match (relative_to_home, std::env::home_dir()) {
        (Some(rest), Some(home)) => home.join(rest),
        _ => base.join(text),
    };
    std::path::absolute(&path).unwrap_or(path).components().collect()
}

/// Lists a folder's entries, sorted by name so that results do not depend on the file system.
pub fn list_folder(folder: &Path) -> Result<Vec<PathBuf>> {
    use super::IoContext;
    let mut names: Vec<_> = std::fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect())
        .cannot("list", folder)?;
    names.sort_unstable();
    Ok(names.into_iter().map(|name| folder.join(name)).collect())
}

/// A path to an image file, to one of its partitions, or to something inside either. Examples are
/// `dos.img`, `dos.img#5` and `dos.img#5/PKGS`.
#[derive(Debug, PartialEq)]
pub struct ImagePath<'p> {
    pub file: PathBuf,
    pub partition: Option<u32>,
    /// The leading part of the path that names the file and partition, such as `dos.img#5`.
    pub volume_root: &'p Path,
    /// The rest of the path, such as `PKGS`. It may be empty.
    pub inner_path: &'p Path,
}

impl<'p> ImagePath<'p> {
    /// Splits `path` at the existing file that it leads to or through, or returns `None` if there
    /// is none. If a file's real name ends in `#` and a number, that is not taken as a partition.
    pub fn detect(path: &'p Path) -> Option<Self> {
        for volume_root in path.ancestors() {
            let inner_path = path.strip_prefix(volume_root).ok()?;
            match volume_root.metadata() {
                Ok(metadata) if metadata.is_dir() => return None,
                Ok(_) => {
                    return Some(Self {
                        file: volume_root.to_owned(),
                        partition: None,
                        volume_root,
                        inner_path,
                    });
                }
                Err(_) => {}
            }
            let name = file_name(volume_root);
            if let Some((name, Ok(number))) = name.rsplit_once('#').map(|(a, b)| (a, b.parse()))
                && volume_root.with_file_name(name).is_file()
            {
                let file = volume_root.with_file_name(name);
                return Some(Self { file, partition: Some(number), volume_root, inner_path });
            }
        }
        None
    }

    /// Returns true if the path names the file or partition itself, and nothing inside it.
    pub fn is_volume_root(&self) -> bool {
        self.inner_path.as_os_str().is_empty()
    }
}

/// Returns the path that names one partition of an image file, such as `dos.img#5`.
pub fn partition_path(file: &Path, number: u32) -> PathBuf {
    let mut path = file.as_os_str().to_owned();
    path.push(format!("#{number}"));
    path.into()
}

/// Resolves every symlink in `path`, which may end in a partition number such as `#5`.
pub fn real_path_with_partition(path: &Path) -> std::io::Result<PathBuf> {
    super::platform::real_path(path).or_else(|error| match ImagePath::detect(path) {
        Some(ImagePath { file, partition: Some(number), .. }) => {
            Ok(partition_path(&super::platform::real_path(&file)?, number))
        }
        _ => Err(error),
    })
}

/// Returns true if both paths resolve to the same folder, and false if either does not exist.
pub fn is_same_folder(a: &Path, b: &Path) -> bool {
    super::platform::real_path(a).is_ok_and(|a| super::platform::real_path(b).is_ok_and(|b| a == b))
}
