//! A file that can be opened again and again, wherever it is kept.

use std::fmt;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::beyond;
use super::interface::Reader;
use super::path::TargetPath;
use super::root::Root;
use crate::base::{IoContext, Result};

#[derive(Clone)]
pub enum FileRef {
    /// In a source, or in the cache.
    Host(PathBuf),
    OnDisk(Root, TargetPath),
    /// A range of the bytes of another.
    Part(Box<FileRef>, Range<u64>),
}

impl From<&Path> for FileRef {
    fn from(path: &Path) -> Self {
        Self::Host(path.to_owned())
    }
}

impl FileRef {
    pub fn open(&self) -> Result<Box<dyn Reader>> {
        match self {
            Self::Host(path) => beyond::open_file(path).cannot("read", path),
            Self::OnDisk(root, path) => root.open_file(path),
            Self::Part(whole, range) => {
                Ok(Box::new(Window { whole: whole.open()?, range: range.clone(), position: 0 }))
            }
        }
    }
}

impl fmt::Display for FileRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Host(path) => path.display().fmt(f),
            Self::OnDisk(root, path) => root.show(path).fmt(f),
            Self::Part(whole, _) => whole.fmt(f),
        }
    }
}

struct Window {
    whole: Box<dyn Reader>,
    range: Range<u64>,
    position: u64,
}

impl Read for Window {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let start = self.range.start.saturating_add(self.position);
        self.whole.seek(SeekFrom::Start(start))?;
        let count = (&mut self.whole).take(self.range.end.saturating_sub(start)).read(buffer)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Window {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
            SeekFrom::End(offset) => (self.range.end - self.range.start).checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
