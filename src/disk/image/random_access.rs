//! Bytes that can be read and written at any place.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

/// What a drive writes whole or not at all.
pub const SECTOR_SIZE: u64 = 512;

pub type Sector = [u8; SECTOR_SIZE as usize];

/// Calls do not overlap. A power cut may lose any write that has not been flushed.
pub trait RandomAccessFile: Send + Sync {
    /// What lies past the end reads as zeros.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    fn size(&self) -> io::Result<u64>;

    fn resize(&self, size: u64) -> io::Result<()>;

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

/// Cuts `length` bytes from `offset` on at each multiple of `unit`. Gives each piece's own offset,
/// and its place among those bytes.
pub fn aligned_chunks(
    offset: u64,
    length: usize,
    unit: u64,
) -> impl Iterator<Item = (u64, std::ops::Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let start = done;
        let at = offset + done as u64;
        done += (unit - at % unit).min((length - done) as u64) as usize;
        (start < length).then_some((at, start..done))
    })
}
