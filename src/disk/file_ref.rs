//! A file that can be opened again and again, wherever it is kept.

use std::fmt;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::image_path;
use super::interface::ReadSeek;
use super::path::TargetPath;
use super::root::Root;
use crate::base::{IoContext, Result};

#[derive(Clone)]
pub enum FileRef {
    /// In a source, or in the cache.
    Host(PathBuf),
    OnDisk(Root, TargetPath),
    /// A range of the bytes of another.
    Slice(Box<FileRef>, Range<u64>),
}

impl From<&Path> for FileRef {
    fn from(path: &Path) -> Self {
        Self::Host(path.to_owned())
    }
}

impl FileRef {
    pub fn open(&self) -> Result<Box<dyn ReadSeek>> {
        match self {
            Self::Host(path) => image_path::open_file(path).cannot("read", path),
            Self::OnDisk(root, path) => root.open_file(path),
            Self::Slice(whole, range) => Ok(Box::new(RangeReader {
                inner: whole.open()?,
                range: range.clone(),
                position: 0,
            })),
        }
    }
}

impl fmt::Display for FileRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Host(path) => path.display().fmt(f),
            Self::OnDisk(root, path) => root.display_path(path).fmt(f),
            Self::Slice(whole, _) => whole.fmt(f),
        }
    }
}

struct RangeReader {
    inner: Box<dyn ReadSeek>,
    range: Range<u64>,
    position: u64,
}

impl Read for RangeReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let start = self.range.start.saturating_add(self.position);
        self.inner.seek(SeekFrom::Start(start))?;
        let count = (&mut self.inner).take(self.range.end.saturating_sub(start)).read(buffer)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for RangeReader {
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
