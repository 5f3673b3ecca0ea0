//! Lists of numbers and texts in a file, read straight into place.
//!
//! It is for this machine's cache alone: numbers are in its byte order. A checksum ends the file.

use std::io::{self, BufReader, BufWriter, Read, Write};

use bytemuck::Pod;
use flate2::{CrcReader, CrcWriter};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub struct Packer<'w>(CrcWriter<BufWriter<&'w mut dyn Write>>);

impl<'w> Packer<'w> {
    pub fn new(out: &'w mut dyn Write) -> Self {
        Self(CrcWriter::new(BufWriter::new(out)))
    }

    pub fn list<T: Pod>(&mut self, items: &[T]) -> io::Result<()> {
        self.0.write_all(&(items.len() as u64).to_ne_bytes())?;
        self.0.write_all(bytemuck::cast_slice(items))
    }

    pub fn flags(&mut self, flags: &[bool]) -> io::Result<()> {
        self.list(&flags.iter().copied().map(u8::from).collect::<Vec<_>>())
    }

    pub fn text(&mut self, text: &str) -> io::Result<()> {
        self.list(text.as_bytes())
    }

    /// For what is small, or seldom there.
    pub fn value(&mut self, value: &impl Serialize) -> io::Result<()> {
        self.list(&serde_json::to_vec(value)?)
    }

    pub fn finish(mut self) -> io::Result<()> {
        let sum = self.0.crc().sum();
        self.0.write_all(&sum.to_ne_bytes()).and_then(|()| self.0.flush())
    }
}

/// Nothing that it gives may be used before `finish` has found the file whole.
pub struct Unpacker<'r> {
    reader: CrcReader<BufReader<&'r mut dyn Read>>,
    /// So that a damaged length asks for no more memory than the file could fill.
    size: u64,
}

impl<'r> Unpacker<'r> {
    pub fn new(reader: &'r mut dyn Read, size: u64) -> Self {
        Self { reader: CrcReader::new(BufReader::new(reader)), size }
    }

    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        self.reader.read_exact(&mut bytes).ok().map(|()| bytes)
    }

    pub fn list<T: Pod>(&mut self) -> Option<Vec<T>> {
        let count = Some(u64::from_ne_bytes(self.take()?))
            .filter(|&count| count <= self.size / size_of::<T>() as u64)?;
        let mut items = vec![T::zeroed(); count as usize];
        self.reader.read_exact(bytemuck::cast_slice_mut(&mut items)).ok().map(|()| items)
    }

    pub fn flags(&mut self) -> Option<Vec<bool>> {
        Some(self.list::<u8>()?.into_iter().map(|flag| flag != 0).collect())
    }

    pub fn text(&mut self) -> Option<String> {
        String::from_utf8(self.list()?).ok()
    }

    pub fn value<T: DeserializeOwned>(&mut self) -> Option<T> {
        serde_json::from_slice(&self.list::<u8>()?).ok()
    }

    pub fn finish(mut self) -> Option<()> {
        let sum = self.reader.crc().sum();
        (self.take()? == sum.to_ne_bytes()).then_some(())
    }
}
