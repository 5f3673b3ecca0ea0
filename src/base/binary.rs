//! Lists of numbers and texts in a file, read straight into place.
//!
//! It is for this machine's cache alone: numbers are in its byte order. A checksum ends the file.

use std::io::{self, BufReader, BufWriter, Read, Write};

use bytemuck::Pod;
use flate2::{CrcReader, CrcWriter};
use serde::Serialize;
use serde::de::DeserializeOwned;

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

    /// For what is small, or seldom there.
    pub fn write_json(&mut self, value: &impl Serialize) -> io::Result<()> {
        self.write_list(&serde_json::to_vec(value)?)
    }

    pub fn finish(mut self) -> io::Result<()> {
        let sum = self.0.crc().sum();
        self.0.write_all(&sum.to_ne_bytes()).and_then(|()| self.0.flush())
    }
}

/// Nothing that it gives may be used before `finish` has found the file whole.
pub struct BinaryReader<'r> {
    reader: CrcReader<BufReader<&'r mut dyn Read>>,
    /// So that a damaged length asks for no more memory than the file could fill.
    file_size: u64,
}

impl<'r> BinaryReader<'r> {
    pub fn new(reader: &'r mut dyn Read, size: u64) -> Self {
        Self { reader: CrcReader::new(BufReader::new(reader)), file_size: size }
    }

    fn read_array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        self.reader.read_exact(&mut bytes).ok().map(|()| bytes)
    }

    pub fn read_list<T: Pod>(&mut self) -> Option<Vec<T>> {
        let count = Some(u64::from_ne_bytes(self.read_array()?))
            .filter(|&count| count <= self.file_size / size_of::<T>() as u64)?;
        let mut items = vec![T::zeroed(); count as usize];
        self.reader.read_exact(bytemuck::cast_slice_mut(&mut items)).ok().map(|()| items)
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

    pub fn verify_checksum(mut self) -> Option<()> {
        let sum = self.reader.crc().sum();
        (self.read_array()? == sum.to_ne_bytes()).then_some(())
    }
}
