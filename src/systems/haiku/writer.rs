//! Writes the container of an HPKG or an HPKR as a stream, compressing on every core.

use std::io::{self, Seek, SeekFrom, Write};

use rayon::prelude::*;

use super::encode::{self, Attribute};
use super::heap::{CHUNK_SIZE, Compression, HPKG_HEADER_SIZE, HPKR_HEADER_SIZE};

const CHUNKS_PER_THREAD: usize = 16;
const FORMAT_VERSION: u64 = 2;
const FORMAT_MINOR_VERSION: u64 = 1;
const ZSTD_LEVEL: i32 = 15;

/// A value of a header, and its width in bytes.
type HeaderField = (u64, usize);

/// What is written to it goes into the heap.
pub struct ContainerWriter<W> {
    out: W,
    header_size: u64,
    compression: Compression,
    pending_bytes: Vec<u8>,
    /// Of each chunk that has been written.
    stored_chunk_sizes: Vec<usize>,
    /// Uncompressed, so far.
    pub heap_size: u64,
}

fn compress_chunk(chunk: &[u8], compression: Compression) -> io::Result<Vec<u8>> {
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

impl<W: Write + Seek> ContainerWriter<W> {
    fn new(mut out: W, header_size: u64, compression: Compression) -> io::Result<Self> {
        out.write_all(&vec![0; header_size as usize])?;
        Ok(Self {
            out,
            header_size,
            compression,
            pending_bytes: Vec::new(),
            stored_chunk_sizes: Vec::new(),
            heap_size: 0,
        })
    }

    pub fn for_package(out: W, compression: Compression) -> io::Result<Self> {
        Self::new(out, HPKG_HEADER_SIZE, compression)
    }

    fn write_chunks(&mut self, bytes: usize) -> io::Result<()> {
        let compression = self.compression;
        let chunks = self.pending_bytes[..bytes]
            .par_chunks(CHUNK_SIZE)
            .map(|chunk| compress_chunk(chunk, compression));
        for stored in chunks.collect::<io::Result<Vec<_>>>()? {
            self.out.write_all(&stored)?;
            self.stored_chunk_sizes.push(stored.len());
        }
        self.pending_bytes.drain(..bytes);
        Ok(())
    }

    /// `own` is the format's own part of the header.
    fn finish(mut self, magic: &[u8; 4], own: &[HeaderField]) -> io::Result<W> {
        self.write_chunks(self.pending_bytes.len())?;
        // The last chunk's size follows from the others.
        self.stored_chunk_sizes.pop();
        if self.compression != Compression::None {
            let table: Vec<_> = self
                .stored_chunk_sizes
                .iter()
                .flat_map(|size| ((size - 1) as u16).to_be_bytes())
                .collect();
            self.out.write_all(&table)?;
        }
        let total = self.out.stream_position()?;
        let common = [
            (self.header_size, 2),
            (FORMAT_VERSION, 2),
            (total, 8),
            (FORMAT_MINOR_VERSION, 2),
            (self.compression as u64, 2),
            (CHUNK_SIZE as u64, 4),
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
        let toc = encode::encode_section(entries);
        let attributes = encode::encode_section(attributes);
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

impl<W: Write + Seek> Write for ContainerWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let batch = CHUNK_SIZE * CHUNKS_PER_THREAD * rayon::current_num_threads();
        let taken = bytes.len().min(batch - self.pending_bytes.len());
        self.pending_bytes.extend(&bytes[..taken]);
        self.heap_size += taken as u64;
        if self.pending_bytes.len() == batch {
            self.write_chunks(batch)?;
        }
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// `info` is the repository's own description, as a flattened message.
pub fn encode_hpkr(
    info: &[u8],
    packages: &[Attribute],
    compression: Compression,
) -> io::Result<Vec<u8>> {
    let mut container =
        ContainerWriter::new(io::Cursor::new(Vec::new()), HPKR_HEADER_SIZE, compression)?;
    let packages = encode::encode_section(packages);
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
