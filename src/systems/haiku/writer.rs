//! Writes the container of an HPKG or an HPKR as a stream, compressing on every core.

use std::io::{self, Seek, SeekFrom, Write};

use rayon::prelude::*;

use super::encode::{self, Attribute};
use super::heap::{CHUNK, Compression, INDEX_HEADER, PACKAGE_HEADER};

const CHUNKS_FOR_A_CORE: usize = 16;
const VERSION: u64 = 2;
const MINOR_VERSION: u64 = 1;
const ZSTD_LEVEL: i32 = 15;

/// A value of a header, and its width in bytes.
type Field = (u64, usize);

/// What is written to it goes into the heap.
pub struct Container<W> {
    out: W,
    header_size: u64,
    compression: Compression,
    waiting: Vec<u8>,
    /// Of each chunk that has been written.
    stored_sizes: Vec<usize>,
    /// Uncompressed, so far.
    pub heap_size: u64,
}

fn compress(chunk: &[u8], compression: Compression) -> io::Result<Vec<u8>> {
    let small = match compression {
        Compression::None => return Ok(chunk.to_vec()),
        Compression::Zstd => zstd::bulk::compress(chunk, ZSTD_LEVEL)?,
        Compression::Zlib => {
            let mut encoder =
                flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::best());
            encoder.write_all(chunk)?;
            encoder.finish()?
        }
    };
    // A reader tells a stored chunk by its size alone.
    Ok(if small.len() < chunk.len() { small } else { chunk.to_vec() })
}

impl<W: Write + Seek> Container<W> {
    fn new(mut out: W, header_size: u64, compression: Compression) -> io::Result<Self> {
        out.write_all(&vec![0; header_size as usize])?;
        Ok(Self {
            out,
            header_size,
            compression,
            waiting: Vec::new(),
            stored_sizes: Vec::new(),
            heap_size: 0,
        })
    }

    pub fn for_package(out: W, compression: Compression) -> io::Result<Self> {
        Self::new(out, PACKAGE_HEADER, compression)
    }

    fn write_chunks(&mut self, bytes: usize) -> io::Result<()> {
        let compression = self.compression;
        let chunks =
            self.waiting[..bytes].par_chunks(CHUNK).map(|chunk| compress(chunk, compression));
        for stored in chunks.collect::<io::Result<Vec<_>>>()? {
            self.out.write_all(&stored)?;
            self.stored_sizes.push(stored.len());
        }
        self.waiting.drain(..bytes);
        Ok(())
    }

    /// `own` is the format's own part of the header.
    fn finish(mut self, magic: &[u8; 4], own: &[Field]) -> io::Result<W> {
        self.write_chunks(self.waiting.len())?;
        // The last chunk's size follows from the others.
        self.stored_sizes.pop();
        if self.compression != Compression::None {
            let table: Vec<_> = self
                .stored_sizes
                .iter()
                .flat_map(|size| ((size - 1) as u16).to_be_bytes())
                .collect();
            self.out.write_all(&table)?;
        }
        let total = self.out.stream_position()?;
        let common = [
            (self.header_size, 2),
            (VERSION, 2),
            (total, 8),
            (MINOR_VERSION, 2),
            (self.compression as u64, 2),
            (CHUNK as u64, 4),
            (total - self.header_size, 8),
            (self.heap_size, 8),
        ];
        let mut header = magic.to_vec();
        for (value, width) in common.iter().chain(own) {
            header.extend(&value.to_be_bytes()[8 - width..]);
        }
        self.out.seek(SeekFrom::Start(0))?;
        self.out.write_all(&header)?;
        Ok(self.out)
    }

    /// After the data of its files.
    pub fn finish_package(
        mut self,
        entries: &[Attribute],
        attributes: &[Attribute],
    ) -> io::Result<W> {
        let toc = encode::section(entries);
        let attributes = encode::section(attributes);
        self.write_all(&toc.bytes)?;
        self.write_all(&attributes.bytes)?;
        let own = [
            (attributes.bytes.len() as u64, 4),
            (attributes.strings_length, 4),
            (attributes.strings_count, 4),
            (0, 4),
            (toc.bytes.len() as u64, 8),
            (toc.strings_length, 8),
            (toc.strings_count, 8),
        ];
        self.finish(b"hpkg", &own)
    }
}

impl<W: Write + Seek> Write for Container<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let batch = CHUNK * CHUNKS_FOR_A_CORE * rayon::current_num_threads();
        let taken = bytes.len().min(batch - self.waiting.len());
        self.waiting.extend(&bytes[..taken]);
        self.heap_size += taken as u64;
        if self.waiting.len() == batch {
            self.write_chunks(batch)?;
        }
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// `info` is the repository's own description, as a flattened message.
pub fn index(info: &[u8], packages: &[Attribute], compression: Compression) -> io::Result<Vec<u8>> {
    let mut container = Container::new(io::Cursor::new(Vec::new()), INDEX_HEADER, compression)?;
    let packages = encode::section(packages);
    container.write_all(info)?;
    container.write_all(&packages.bytes)?;
    let own = [
        (info.len() as u64, 4),
        (0, 4),
        (packages.bytes.len() as u64, 8),
        (packages.strings_length, 8),
        (packages.strings_count, 8),
    ];
    Ok(container.finish(b"hpkr", &own)?.into_inner())
}
