//! A path that cannot leave the target.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::base::{Error, Result, limits, text};

/// Holds a transaction's files while it runs. A valid 8.3 name, for plain FAT volumes.
pub const WORK_FOLDER: &str = "PAWLWORK.TMP";

/// Relative to the target's root, separated by `/`, with no `.`, `..` or empty component.
/// The root itself is the empty path.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct TargetPath(String);

impl TargetPath {
    /// Reads a relative path from a package or a record.
    pub fn parse(path: &str) -> Result<Self> {
        let refuse =
            |why| Error::invalid(format!("the path {} {why}", text::truncate_to_bytes(path, 200)));
        let first = path.trim_start_matches("./").as_bytes();
        if path.starts_with(['/', '\\']) {
            return Err(refuse("is absolute"));
        }
        if matches!(first, [letter, b':'] | [letter, b':', b'/' | b'\\', ..] if letter.is_ascii_alphabetic())
        {
            return Err(refuse("starts with a drive letter"));
        }
        if path.split(['/', '\\']).any(|name| name == "..") {
            return Err(refuse("climbs out of its folder with `..`"));
        }
        let mut parsed = Self(String::with_capacity(path.len()));
        for name in path.split('/').filter(|name| !matches!(*name, "" | ".")) {
            parsed.push(name).map_err(|error| error.context(text::truncate_to_bytes(path, 200)))?;
        }
        if parsed.components().count() > limits::MAX_DEPTH {
            return Err(limits::too_many("nested folders", limits::MAX_DEPTH)
                .context(text::truncate_to_bytes(path, 200)));
        }
        Ok(parsed)
    }

    /// For paths written in pawl's own source.
    pub fn from_static(path: &'static str) -> Self {
        Self(path.to_owned())
    }

    /// The top of another drive, which the target's settings map to a folder.
    pub fn drive_root(letter: char) -> Self {
        Self(format!("{}:", letter.to_ascii_uppercase()))
    }

    fn push(&mut self, name: &str) -> Result<()> {
        let odd = name.contains(['/', '\0', '\n']);
        if odd || matches!(name, "" | "." | "..") || name.eq_ignore_ascii_case(WORK_FOLDER) {
            return Err(Error::invalid(format!(
                "\"{}\" is not a usable file name",
                text::truncate_to_bytes(name, 200)
            )));
        }
        if self.0.len() + name.len() >= limits::MAX_PATH_BYTES {
            return Err(limits::too_large("the path", limits::MAX_PATH_BYTES as u64));
        }
        if !self.is_root() {
            self.0.push('/');
        }
        self.0.push_str(name);
        Ok(())
    }

    pub fn child(&self, name: &str) -> Result<Self> {
        let mut child = Self(String::with_capacity(self.0.len() + name.len() + 1));
        child.0.push_str(&self.0);
        child.push(name).map(|()| child)
    }

    /// For pawl's own files, and for names that a disk has listed, which `child` may refuse.
    pub fn join_unchecked(&self, name: impl fmt::Display) -> Self {
        Self(if self.is_root() { name.to_string() } else { format!("{}/{name}", self.0) })
    }

    pub fn join(&self, relative: &str) -> Result<Self> {
        Self::parse(relative)?.components().try_fold(self.clone(), |path, name| path.child(name))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_root(&self) -> bool {
        self.0.is_empty()
    }

    pub fn components(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0.split('/').filter(|name| !name.is_empty())
    }

    pub fn name(&self) -> &str {
        self.components().next_back().unwrap_or_default()
    }

    /// The root is its own parent.
    pub fn parent(&self) -> Self {
        Self(self.0.rsplit_once('/').map_or("", |(parent, _)| parent).to_owned())
    }

    /// The folders above, nearest first, without the root.
    pub fn ancestors(&self) -> impl Iterator<Item = Self> + '_ {
        self.0.rmatch_indices('/').map(|(at, _)| Self(self.0[..at].to_owned()))
    }

    /// The path as it would be with `top` as the root, if it is `top` or lies below it.
    pub fn relative_to(&self, top: &Self) -> Option<Self> {
        if self == top {
            Some(Self::default())
        } else {
            self.strip_prefix(top).map(|rest| Self(rest.into()))
        }
    }

    /// The rest of the path, if it lies below `folder`.
    pub fn strip_prefix(&self, folder: &Self) -> Option<&str> {
        if folder.is_root() {
            Some(&self.0)
        } else {
            self.0.strip_prefix(&folder.0)?.strip_prefix('/')
        }
    }
}

impl std::borrow::Borrow<str> for TargetPath {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for TargetPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
