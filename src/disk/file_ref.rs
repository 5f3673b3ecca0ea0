//! [`FileRef`], a reference to a file that can be opened repeatedly.

use std::fmt;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::image_path;
use super::interface::{ReadSeek, resolve_seek};
use super::path::TargetPath;
use super::root::Root;
use crate::base::{IoContext, Result};

/// The location of a readable file. It holds no open handle, and displays as the file's path.
#[derive(Clone)]
pub enum FileRef {
    /// A file on this machine, such as in a source or the cache. The path may lead into an image.
    Host(PathBuf),
    /// A file on a target.
    OnDisk(Root, TargetPath),
    /// A byte range of another file.
    Slice(Box<FileRef>, Range<u64>),
}

impl From<&Path> for FileRef {
    fn from(path: &Path) -> Self {
        Self::Host(path.to_owned())
    }
}

impl FileRef {
    /// Opens a new reader at the start of the file.
    pub fn open(&self) -> Result<Box<dyn ReadSeek>> {
        match self {
            Self::Host(path) => image_path::open_file(path).cannot("read", path),
            Self::OnDisk(root, path) => root.open_file(path),
            Self::Slice(file, range) => {
                Ok(Box::new(RangeReader { inner: file.open()?, range: range.clone(), position: 0 }))
            }
        }
    }
}

impl fmt::Display for FileRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Host(path) => path.display().fmt(f),
            Self::OnDisk(root, path) => root.display_path(path).fmt(f),
            Self::Slice(file, _) => file.fmt(f),
        }
    }
}

/// Presents a byte range of `inner` as a file of its own.
struct RangeReader {
    inner: Box<dyn ReadSeek>,
    range: Range<u64>,
    /// The read position, relative to the start of `range`.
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
        self.position = resolve_seek(to, self.position, || Ok(self.range.end - self.range.start))?;
        Ok(self.position)
    }
}
