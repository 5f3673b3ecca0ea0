//! The container that HPKG and HPKR share: a header, and a heap in separately compressed chunks.

use std::io::Read;
use std::ops::Range;
use std::path::Path;

use crate::base::{Error, Result, joined, limits};

pub const CHUNK: usize = 64 << 10;
pub const PACKAGE_HEADER: u64 = 80;
pub const INDEX_HEADER: u64 = 72;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    None,
    Zlib,
    Zstd,
}

pub fn starts_with(path: &Path, magic: &[u8; 4]) -> bool {
    let mut head = [0; 4];
    limits::open_file(path).and_then(|mut file| file.read_exact(&mut head)).is_ok()
        && head == *magic
}

/// A big-endian field of a header.
pub fn field(header: &[u8], at: usize, width: usize) -> Result<u64> {
    let bytes =
        header.get(at..at + width).ok_or_else(|| Error::invalid("its header is cut short"))?;
    Ok(bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}

pub struct Heap {
    compression: Compression,
    /// Uncompressed.
    pub size: u64,
    /// Where each chunk starts in the file, and where the last one ends.
    bounds: Vec<u64>,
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
        let start = field(header, 4, 2)?;
        let version = field(header, 6, 2)?;
        if version != 2 {
            return Err(Error::invalid(format!(
                "it has format version {version}, and pawl reads version 2"
            )));
        }
        let compression = match field(header, 18, 2)? {
            0 => Compression::None,
            1 => Compression::Zlib,
            2 => Compression::Zstd,
            other => {
                return Err(Error::invalid(format!(
                    "it has compression {other}, which pawl lacks"
                )));
            }
        };
        let packed = field(header, 24, 8)?;
        let size = field(header, 32, 8)?;
        if size > limits::PACKAGE_BYTES {
            return Err(limits::too_large("its unpacked size", limits::PACKAGE_BYTES));
        }
        if field(header, 8, 8)?.max(packed.saturating_add(start)) > file_size {
            return Err(Error::invalid("it is cut short"));
        }
        let damaged = || Error::invalid("its table of chunks is damaged");
        let count = size.div_ceil(CHUNK as u64);
        let mut bounds = vec![start];
        if compression == Compression::None {
            if packed != size {
                return Err(damaged());
            }
            bounds.extend((1..=count).map(|chunk| start + size.min(chunk * CHUNK as u64)));
        } else if count > 0 {
            let table = start + packed.checked_sub(2 * (count - 1)).ok_or_else(damaged)?;
            let mut at = start;
            for pair in read(table..start + packed)?.as_chunks::<2>().0 {
                at += u64::from(u16::from_be_bytes(*pair)) + 1;
                bounds.push(at);
            }
            if at >= table || table - at > CHUNK as u64 || field(header, 20, 4)? != CHUNK as u64 {
                return Err(damaged());
            }
            bounds.push(table);
        }
        Ok(Self { compression, size, bounds })
    }

    /// Where a chunk lies in the file.
    pub fn stored(&self, chunk: usize) -> Range<u64> {
        self.bounds[chunk]..self.bounds[chunk + 1]
    }

    pub fn chunk_size(&self, chunk: usize) -> usize {
        (self.size - chunk as u64 * CHUNK as u64).min(CHUNK as u64) as usize
    }

    /// `out` has the chunk's uncompressed size.
    pub fn inflate(&self, inflater: &mut Inflater, stored: &[u8], out: &mut [u8]) -> Result<()> {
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
    pub fn inflate_all(&self, file: &[u8]) -> Result<Vec<u8>> {
        if self.size > limits::INDEX_BYTES {
            return Err(limits::too_large("its inflated size", limits::INDEX_BYTES));
        }
        let mut heap = vec![0; self.size as usize];
        let share = heap.len().div_ceil(CHUNK).div_ceil(rayon::current_num_threads()).max(1);
        let inflate = |part: usize, out: &mut [u8]| {
            let mut inflater = Inflater::default();
            out.chunks_mut(CHUNK).zip(part * share..).try_for_each(|(out, chunk)| {
                let Range { start, end } = self.stored(chunk);
                self.inflate(&mut inflater, &file[start as usize..end as usize], out)
            })
        };
        // Not on rayon's threads: they may all be waiting for this very heap.
        std::thread::scope(|scope| {
            let parts = heap.chunks_mut(share * CHUNK).enumerate();
            let threads: Vec<_> =
                parts.map(|(part, out)| scope.spawn(move || inflate(part, out))).collect();
            threads.into_iter().try_for_each(joined)
        })?;
        Ok(heap)
    }
}

/// Decompressors, kept from chunk to chunk.
#[derive(Default)]
pub struct Inflater {
    zlib: Option<flate2::Decompress>,
    zstd: Option<zstd::bulk::Decompressor<'static>>,
}
