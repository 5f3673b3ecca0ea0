//! A file that can be opened again and again, wherever it is kept.

use std::fmt;
use std::path::{Path, PathBuf};

use super::interface::Reader;
use super::path::TargetPath;
use super::root::Root;
use crate::base::{IoContext, Result, limits};

#[derive(Clone)]
pub enum FileRef {
    /// In a source, or in the cache.
    Host(PathBuf),
    OnDisk(Root, TargetPath),
}

impl From<&Path> for FileRef {
    fn from(path: &Path) -> Self {
        Self::Host(path.to_owned())
    }
}

impl FileRef {
    pub fn open(&self) -> Result<Box<dyn Reader>> {
        match self {
            Self::Host(path) => Ok(Box::new(limits::open_file(path).cannot("read", path)?)),
            Self::OnDisk(root, path) => root.open_file(path),
        }
    }
}

impl fmt::Display for FileRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Host(path) => path.display().fmt(f),
            Self::OnDisk(root, path) => root.show(path).fmt(f),
        }
    }
}
