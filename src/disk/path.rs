//! [`TargetPath`], a relative path that cannot lead outside the target.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::base::{Error, Result, limits, text};

/// The folder that holds a transaction's files while it runs. The name is a valid 8.3 name, so that
/// it works on FAT volumes without long names.
pub const WORK_FOLDER: &str = "PAWLWORK.TMP";

/// A path relative to the target's root, separated by `/`, with no `.`, `..` or empty component.
/// The root itself is the empty path, which is also the default value.
///
/// `parse`, `child` and `join` validate their input, so use them for untrusted text. They also
/// reject [`WORK_FOLDER`], so that no package can touch a transaction's files. The other
/// constructors and deserialization validate nothing.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct TargetPath(String);

impl TargetPath {
    /// Parses and validates a relative path from a package or a record. Drops `.` and empty
    /// components.
    pub fn parse(path: &str) -> Result<Self> {
        let invalid = |reason| {
            Error::invalid(format!("the path {} {reason}", text::truncate_to_bytes(path, 200)))
        };
        let start = path.trim_start_matches("./").as_bytes();
        if path.starts_with(['/', '\\']) {
            return Err(invalid("is absolute"));
        }
        if matches!(start, [letter, b':'] | [letter, b':', b'/' | b'\\', ..] if letter.is_ascii_alphabetic())
        {
            return Err(invalid("starts with a drive letter"));
        }
        if path.split(['/', '\\']).any(|name| name == "..") {
            return Err(invalid("uses `..` to leave its folder"));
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

    /// Wraps a path that is hard-coded in pawl, without validating it.
    pub fn from_static(path: &'static str) -> Self {
        Self(path.to_owned())
    }

    /// Returns the root of an extra drive, such as `D:`. The target's settings map it to a disk.
    pub fn drive_root(letter: char) -> Self {
        Self(format!("{}:", letter.to_ascii_uppercase()))
    }

    fn push(&mut self, name: &str) -> Result<()> {
        let has_forbidden_char = name.contains(['/', '\0', '\n']);
        if has_forbidden_char
            || matches!(name, "" | "." | "..")
            || name.eq_ignore_ascii_case(WORK_FOLDER)
        {
            return Err(Error::invalid(format!(
                "\"{}\" is not a valid file name",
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

    /// Appends a single name, after validating it.
    pub fn child(&self, name: &str) -> Result<Self> {
        let mut child = Self(String::with_capacity(self.0.len() + name.len() + 1));
        child.0.push_str(&self.0);
        child.push(name).map(|()| child)
    }

    /// Appends `name` without validating it. Use this for pawl's own files and for names that a
    /// disk has listed, both of which `child` may reject.
    pub fn join_unchecked(&self, name: impl fmt::Display) -> Self {
        Self(if self.is_root() { name.to_string() } else { format!("{}/{name}", self.0) })
    }

    /// Appends a relative path, after validating it as `parse` does.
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

    /// Returns the last component, which is empty for the root.
    pub fn name(&self) -> &str {
        self.components().next_back().unwrap_or_default()
    }

    /// Returns the containing folder. The root is its own parent.
    pub fn parent(&self) -> Self {
        Self(self.0.rsplit_once('/').map_or("", |(parent, _)| parent).to_owned())
    }

    /// Returns the folders above this path, nearest first, excluding the root.
    pub fn ancestors(&self) -> impl Iterator<Item = Self> + '_ {
        self.0.rmatch_indices('/').map(|(index, _)| Self(self.0[..index].to_owned()))
    }

    /// Returns this path relative to `base`, or `None` if it is neither `base` nor below it.
    pub fn relative_to(&self, base: &Self) -> Option<Self> {
        if self == base {
            Some(Self::default())
        } else {
            self.strip_prefix(base).map(|rest| Self(rest.into()))
        }
    }

    /// Returns the part of this path after `folder` and its slash, or `None` if it is not below it.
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
