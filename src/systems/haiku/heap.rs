//! The container that HPKG and HPKR share: a header, and a heap in separately compressed chunks.

use std::io::Read;
use std::ops::Range;
use std::path::Path;

use crate::base::{Error, Result, join_scoped_thread, limits};

pub const CHUNK_SIZE: usize = 64 << 10;
pub const HPKG_HEADER_SIZE: u64 = 80;
pub const HPKR_HEADER_SIZE: u64 = 72;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    None,
    Zlib,
    Zstd,
}

pub fn file_has_magic(path: &Path, magic: &[u8; 4]) -> bool {
    let mut head = [0; 4];
    limits::open_regular_file(path).and_then(|mut file| file.read_exact(&mut head)).is_ok()
        && head == *magic
}

/// A big-endian field of a header.
pub fn header_field(header: &[u8], at: usize, width: usize) -> Result<u64> {
    let bytes =
        header.get(at..at + width).ok_or_else(|| Error::invalid("its header is cut short"))?;
    Ok(bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}

pub struct Heap {
    compression: Compression,
    /// Uncompressed.
    pub uncompressed_size: u64,
    /// Where each chunk starts in the file, and where the last one ends.
    chunk_offsets: Vec<u64>,
}

impl Heap {
    /// `read` gives a range of the file.
    pub fn open(
        header: &[u8],
        magic: &[u8; 4],
        file_size: u64,
        read: impl FnOnce(Range<u64>) -> Result<Vec<u8>>,
    ) -> Result<Self> {
        if !header.starts_with(magic) {
            let what = if magic == b"hpkg" { "package" } else { "repository index" };
            return Err(Error::invalid(format!("it is not a Haiku {what}")));
        }
        let start = header_field(header, 4, 2)?;
        let version = header_field(header, 6, 2)?;
        if version != 2 {
            return Err(Error::invalid(format!(
                "it has format version {version}, and pawl reads version 2"
            )));
        }
        let compression = match header_field(header, 18, 2)? {
            0 => Compression::None,
            1 => Compression::Zlib,
            2 => Compression::Zstd,
            other => {
                return Err(Error::invalid(format!(
                    "it has compression {other}, which pawl lacks"
                )));
            }
        };
        let packed = header_field(header, 24, 8)?;
        let size = header_field(header, 32, 8)?;
        if size > limits::MAX_PACKAGE_BYTES {
            return Err(limits::too_large("its unpacked size", limits::MAX_PACKAGE_BYTES));
        }
        if header_field(header, 8, 8)?.max(packed.saturating_add(start)) > file_size {
            return Err(Error::invalid("it is cut short"));
        }
        let damaged = || Error::invalid("its table of chunks is damaged");
        let count = size.div_ceil(CHUNK_SIZE as u64);
        let mut bounds = vec![start];
        if compression == Compression::None {
            if packed != size {
                return Err(damaged());
            }
            bounds.extend((1..=count).map(|chunk| start + size.min(chunk * CHUNK_SIZE as u64)));
        } else if count > 0 {
            let table = start + packed.checked_sub(2 * (count - 1)).ok_or_else(damaged)?;
            let mut at = start;
            for pair in read(table..start + packed)?.as_chunks::<2>().0 {
                at += u64::from(u16::from_be_bytes(*pair)) + 1;
                bounds.push(at);
            }
            if at >= table
                || table - at > CHUNK_SIZE as u64
                || header_field(header, 20, 4)? != CHUNK_SIZE as u64
            {
                return Err(damaged());
            }
            bounds.push(table);
        }
        Ok(Self { compression, uncompressed_size: size, chunk_offsets: bounds })
    }

    /// Where a chunk lies in the file.
    pub fn chunk_file_range(&self, chunk: usize) -> Range<u64> {
        self.chunk_offsets[chunk]..self.chunk_offsets[chunk + 1]
    }

    pub fn uncompressed_chunk_size(&self, chunk: usize) -> usize {
        (self.uncompressed_size - chunk as u64 * CHUNK_SIZE as u64).min(CHUNK_SIZE as u64) as usize
    }

    /// `out` has the chunk's uncompressed size.
    pub fn decompress_chunk(
        &self,
        inflater: &mut ChunkDecompressor,
        stored: &[u8],
        out: &mut [u8],
    ) -> Result<()> {
        let written = match self.compression {
            // A chunk that would not shrink is stored as it is.
            _ if stored.len() == out.len() => {
                out.copy_from_slice(stored);
                Some(out.len())
            }
            Compression::None => None,
            Compression::Zlib => {
                let zlib = inflater.zlib.get_or_insert_with(|| flate2::Decompress::new(true));
                zlib.reset(true);
                let status = zlib.decompress(stored, out, flate2::FlushDecompress::Finish);
                matches!(status, Ok(flate2::Status::StreamEnd)).then(|| zlib.total_out() as usize)
            }
            Compression::Zstd => {
                inflater.zstd.get_or_insert_default().decompress_to_buffer(stored, out).ok()
            }
        };
        if written == Some(out.len()) {
            Ok(())
        } else {
            Err(Error::invalid("a compressed chunk is damaged"))
        }
    }

    /// The whole heap of a file that is in memory, on every core.
    pub fn decompress_all(&self, file: &[u8]) -> Result<Vec<u8>> {
        if self.uncompressed_size > limits::MAX_INDEX_BYTES {
            return Err(limits::too_large("its inflated size", limits::MAX_INDEX_BYTES));
        }
        let mut heap = vec![0; self.uncompressed_size as usize];
        let share = heap.len().div_ceil(CHUNK_SIZE).div_ceil(rayon::current_num_threads()).max(1);
        let inflate = |part: usize, out: &mut [u8]| {
            let mut inflater = ChunkDecompressor::default();
            out.chunks_mut(CHUNK_SIZE).zip(part * share..).try_for_each(|(out, chunk)| {
                let Range { start, end } = self.chunk_file_range(chunk);
                self.decompress_chunk(&mut inflater, &file[start as usize..end as usize], out)
            })
        };
        // Not on rayon's threads: they may all be waiting for this very heap.
        std::thread::scope(|scope| {
            let parts = heap.chunks_mut(share * CHUNK_SIZE).enumerate();
            let threads: Vec<_> =
                parts.map(|(part, out)| scope.spawn(move || inflate(part, out))).collect();
            threads.into_iter().try_for_each(join_scoped_thread)
        })?;
        Ok(heap)
    }
}

/// Decompressors, kept from chunk to chunk.
#[derive(Default)]
pub struct ChunkDecompressor {
    zlib: Option<flate2::Decompress>,
    zstd: Option<zstd::bulk::Decompressor<'static>>,
}
