//! [`RandomAccessFile`], the interface to an image file, which tests replace to simulate crashes.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

/// The size of a sector in bytes. A drive is assumed to write a sector completely or not at all.
pub const SECTOR_SIZE: u64 = 512;

pub type Sector = [u8; SECTOR_SIZE as usize];

/// A file that is read and written at explicit offsets. Callers must not make concurrent calls. A
/// power cut may lose any write since the last `sync`.
pub trait RandomAccessFile: Send + Sync {
    /// Fills `buffer` from `offset`. Bytes past the end read as zeros.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    fn size(&self) -> io::Result<u64>;

    fn resize(&self, size: u64) -> io::Result<()>;

    /// Makes all earlier writes durable.
    fn sync(&self) -> io::Result<()>;
}

impl RandomAccessFile for File {
    fn read_at(&self, offset: u64, mut buffer: &mut [u8]) -> io::Result<()> {
        let mut file = self;
        file.seek(SeekFrom::Start(offset))?;
        while !buffer.is_empty() {
            match file.read(buffer) {
                Ok(0) => break,
                Ok(count) => buffer = &mut buffer[count..],
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        buffer.fill(0);
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut file = self;
        file.seek(SeekFrom::Start(offset))?;
        file.write_all(bytes)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.set_len(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }
}

/// Splits the `length` bytes at `offset` wherever they cross a multiple of `unit`. Yields each
/// chunk's absolute offset, and its range within a buffer of `length` bytes.
pub fn aligned_chunks(
    offset: u64,
    length: usize,
    unit: u64,
) -> impl Iterator<Item = (u64, std::ops::Range<usize>)> {
    let mut consumed = 0;
    std::iter::from_fn(move || {
        let start = consumed;
        let position = offset + consumed as u64;
        consumed += (unit - position % unit).min((length - consumed) as u64) as usize;
        (start < length).then_some((position, start..consumed))
    })
}
