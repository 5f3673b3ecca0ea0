//! Reads the heap, which is everything after the header in an HPKG or HPKR file.
//!
//! The heap is one run of bytes, cut into 64 KiB chunks that are compressed separately, so any part
//! can be read without the rest. A compressed heap ends with a table that gives the stored size of
//! every chunk but the last, each as a big-endian `u16` that holds the size minus one.

use std::io::Read;
use std::ops::Range;
use std::path::Path;

use super::header::{self, FORMAT_VERSION, HPKG_MAGIC};
use crate::base::{Error, Result, join_scoped_thread, limits};

/// The uncompressed size of every chunk but the last.
pub const CHUNK_SIZE: usize = 64 << 10;
/// The size in bytes of one entry in the table of chunk sizes.
const CHUNK_TABLE_ENTRY_SIZE: usize = 2;

/// How a heap's chunks are compressed. Each discriminant is the number that the header stores.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    None = 0,
    Zlib = 1,
    Zstd = 2,
}

impl Compression {
    fn from_number(number: u64) -> Option<Self> {
        [Self::None, Self::Zlib, Self::Zstd].into_iter().find(|&known| known as u64 == number)
    }
}

/// Returns whether `path` is a readable, regular file that starts with `magic`.
pub fn file_has_magic(path: &Path, magic: &[u8; 4]) -> bool {
    let mut head = [0; 4];
    limits::open_regular_file(path).and_then(|mut file| file.read_exact(&mut head)).is_ok()
        && head == *magic
}

/// The layout of a file's heap: where each chunk is stored, and how it is compressed.
///
/// A `Heap` holds none of the data. [`Heap::open`] checks that every chunk lies within the file.
pub struct Heap {
    compression: Compression,
    pub uncompressed_size: u64,
    /// The file offset of each chunk, and then the offset at which the last chunk ends.
    chunk_offsets: Vec<u64>,
}

impl Heap {
    /// Validates a file's header and locates its chunks. `read_range` returns the given bytes of
    /// the file, and is called only for the table of chunk sizes.
    pub fn open(
        header: &[u8],
        magic: &[u8; 4],
        file_size: u64,
        read_range: impl FnOnce(Range<u64>) -> Result<Vec<u8>>,
    ) -> Result<Self> {
        if !header.starts_with(magic) {
            let what = if magic == HPKG_MAGIC { "package" } else { "repository index" };
            return Err(Error::invalid(format!("it is not a Haiku {what}")));
        }
        let start = header::HEADER_SIZE.read(header)?;
        let version = header::VERSION.read(header)?;
        if version != FORMAT_VERSION {
            return Err(Error::invalid(format!(
                "it has format version {version}, but pawl only reads version 2"
            )));
        }
        let number = header::HEAP_COMPRESSION.read(header)?;
        let Some(compression) = Compression::from_number(number) else {
            return Err(Error::invalid(format!(
                "it uses compression type {number}, which is not supported"
            )));
        };
        let compressed_size = header::HEAP_COMPRESSED_SIZE.read(header)?;
        let size = header::HEAP_UNCOMPRESSED_SIZE.read(header)?;
        if size > limits::MAX_PACKAGE_BYTES {
            return Err(limits::too_large("its unpacked size", limits::MAX_PACKAGE_BYTES));
        }
        if header::FILE_SIZE.read(header)?.max(compressed_size.saturating_add(start)) > file_size {
            return Err(Error::invalid("it is truncated"));
        }
        let damaged = || Error::invalid("its chunk table is damaged");
        let chunk_count = size.div_ceil(CHUNK_SIZE as u64);
        let mut chunk_offsets = vec![start];
        if compression == Compression::None {
            if compressed_size != size {
                return Err(damaged());
            }
            chunk_offsets
                .extend((1..=chunk_count).map(|chunk| start + size.min(chunk * CHUNK_SIZE as u64)));
        } else if chunk_count > 0 {
            let table_size = CHUNK_TABLE_ENTRY_SIZE as u64 * (chunk_count - 1);
            let table_start =
                start + compressed_size.checked_sub(table_size).ok_or_else(damaged)?;
            let table = read_range(table_start..start + compressed_size)?;
            let mut offset = start;
            for entry in table.as_chunks::<CHUNK_TABLE_ENTRY_SIZE>().0 {
                offset += u64::from(u16::from_be_bytes(*entry)) + 1;
                chunk_offsets.push(offset);
            }
            // The last chunk takes up the rest of the space before the table.
            if offset >= table_start
                || table_start - offset > CHUNK_SIZE as u64
                || header::HEAP_CHUNK_SIZE.read(header)? != CHUNK_SIZE as u64
            {
                return Err(damaged());
            }
            chunk_offsets.push(table_start);
        }
        Ok(Self { compression, uncompressed_size: size, chunk_offsets })
    }

    /// Returns the range of the file in which a chunk is stored.
    pub fn chunk_file_range(&self, chunk: usize) -> Range<u64> {
        self.chunk_offsets[chunk]..self.chunk_offsets[chunk + 1]
    }

    pub fn uncompressed_chunk_size(&self, chunk: usize) -> usize {
        (self.uncompressed_size - chunk as u64 * CHUNK_SIZE as u64).min(CHUNK_SIZE as u64) as usize
    }

    /// Decompresses one chunk into `out`, whose length must be the chunk's uncompressed size.
    pub fn decompress_chunk(
        &self,
        decompressor: &mut ChunkDecompressor,
        stored: &[u8],
        out: &mut [u8],
    ) -> Result<()> {
        // A chunk that compression would not shrink is stored uncompressed.
        if stored.len() == out.len() {
            out.copy_from_slice(stored);
            return Ok(());
        }
        let written = match self.compression {
            Compression::None => None,
            Compression::Zlib => {
                let zlib = decompressor.zlib.get_or_insert_with(|| flate2::Decompress::new(true));
                zlib.reset(true);
                let status = zlib.decompress(stored, out, flate2::FlushDecompress::Finish);
                matches!(status, Ok(flate2::Status::StreamEnd)).then(|| zlib.total_out() as usize)
            }
            Compression::Zstd => {
                decompressor.zstd.get_or_insert_default().decompress_to_buffer(stored, out).ok()
            }
        };
        if written == Some(out.len()) {
            Ok(())
        } else {
            Err(Error::invalid("a compressed chunk is damaged"))
        }
    }

    /// Decompresses the whole heap of a file that is in memory, using every core.
    pub fn decompress_all(&self, file: &[u8]) -> Result<Vec<u8>> {
        if self.uncompressed_size > limits::MAX_INDEX_BYTES {
            return Err(limits::too_large("its inflated size", limits::MAX_INDEX_BYTES));
        }
        let mut heap = vec![0; self.uncompressed_size as usize];
        let chunks_per_thread =
            heap.len().div_ceil(CHUNK_SIZE).div_ceil(rayon::current_num_threads()).max(1);
        let decompress_part = |part: usize, out: &mut [u8]| {
            let mut decompressor = ChunkDecompressor::default();
            out.chunks_mut(CHUNK_SIZE).zip(part * chunks_per_thread..).try_for_each(
                |(out, chunk)| {
                    let Range { start, end } = self.chunk_file_range(chunk);
                    self.decompress_chunk(
                        &mut decompressor,
                        &file[start as usize..end as usize],
                        out,
                    )
                },
            )
        };
        // Rayon's threads may all be blocked waiting for this heap, so use separate threads.
        std::thread::scope(|scope| {
            let parts = heap.chunks_mut(chunks_per_thread * CHUNK_SIZE).enumerate();
            let threads: Vec<_> =
                parts.map(|(part, out)| scope.spawn(move || decompress_part(part, out))).collect();
            threads.into_iter().try_for_each(join_scoped_thread)
        })?;
        Ok(heap)
    }
}

/// Decompression state, created on first use and reused from one chunk to the next.
#[derive(Default)]
pub struct ChunkDecompressor {
    zlib: Option<flate2::Decompress>,
    zstd: Option<zstd::bulk::Decompressor<'static>>,
}
