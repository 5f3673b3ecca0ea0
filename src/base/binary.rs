//! A binary format for cache files: length-prefixed lists that load without parsing, then a CRC.
//!
//! Numbers are in native byte order, so a file is only valid on the machine that wrote it.

use std::io::{self, BufReader, BufWriter, Read, Write};

use bytemuck::Pod;
use flate2::{CrcReader, CrcWriter};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Writes values for a [`BinaryReader`] to read back in the same order. Call `finish` at the end.
pub struct BinaryWriter<'w>(CrcWriter<BufWriter<&'w mut dyn Write>>);

impl<'w> BinaryWriter<'w> {
    pub fn new(out: &'w mut dyn Write) -> Self {
        Self(CrcWriter::new(BufWriter::new(out)))
    }

    pub fn write_list<T: Pod>(&mut self, items: &[T]) -> io::Result<()> {
        self.0.write_all(&(items.len() as u64).to_ne_bytes())?;
        self.0.write_all(bytemuck::cast_slice(items))
    }

    pub fn write_bools(&mut self, flags: &[bool]) -> io::Result<()> {
        self.write_list(&flags.iter().copied().map(u8::from).collect::<Vec<_>>())
    }

    pub fn write_str(&mut self, text: &str) -> io::Result<()> {
        self.write_list(text.as_bytes())
    }

    /// Writes a value as JSON. This is slower than a list, so use it for small or rare values.
    pub fn write_json(&mut self, value: &impl Serialize) -> io::Result<()> {
        self.write_list(&serde_json::to_vec(value)?)
    }

    /// Appends the checksum and flushes.
    pub fn finish(mut self) -> io::Result<()> {
        let checksum = self.0.crc().sum();
        self.0.write_all(&checksum.to_ne_bytes())?;
        self.0.flush()
    }
}

/// Reads what a [`BinaryWriter`] wrote. Every method returns `None` on damaged or truncated input.
/// Do not use any value until `verify_checksum` has succeeded.
pub struct BinaryReader<'r> {
    reader: CrcReader<BufReader<&'r mut dyn Read>>,
    /// Bounds list lengths, so that a damaged length cannot allocate more than the file's size.
    file_size: u64,
}

impl<'r> BinaryReader<'r> {
    pub fn new(reader: &'r mut dyn Read, file_size: u64) -> Self {
        Self { reader: CrcReader::new(BufReader::new(reader)), file_size }
    }

    fn read_array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        self.reader.read_exact(&mut bytes).ok()?;
        Some(bytes)
    }

    pub fn read_list<T: Pod>(&mut self) -> Option<Vec<T>> {
        let count = u64::from_ne_bytes(self.read_array()?);
        if count > self.file_size / size_of::<T>() as u64 {
            return None;
        }
        let mut items = vec![T::zeroed(); count as usize];
        self.reader.read_exact(bytemuck::cast_slice_mut(&mut items)).ok()?;
        Some(items)
    }

    pub fn read_bools(&mut self) -> Option<Vec<bool>> {
        Some(self.read_list::<u8>()?.into_iter().map(|flag| flag != 0).collect())
    }

    pub fn read_string(&mut self) -> Option<String> {
        String::from_utf8(self.read_list()?).ok()
    }

    pub fn read_json<T: DeserializeOwned>(&mut self) -> Option<T> {
        serde_json::from_slice(&self.read_list::<u8>()?).ok()
    }

    /// Reads the final checksum, and returns `None` unless it matches everything read so far.
    pub fn verify_checksum(mut self) -> Option<()> {
        let checksum = self.reader.crc().sum();
        (self.read_array()? == checksum.to_ne_bytes()).then_some(())
    }
}
