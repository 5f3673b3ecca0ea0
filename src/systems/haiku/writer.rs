//! Writes HPKG and HPKR files as a stream, compressing the heap on every core.

use std::io::{self, Seek, SeekFrom, Write};

use rayon::prelude::*;

use super::encode::{self, Attribute, EncodedSection};
use super::header::{
    self, FORMAT_VERSION, HPKG_HEADER_SIZE, HPKG_MAGIC, HPKR_HEADER_SIZE, HPKR_MAGIC, HeaderField,
    SectionFields,
};
use super::heap::{CHUNK_SIZE, Compression};

/// The number of chunks to buffer for each thread before a batch is compressed.
const CHUNKS_PER_THREAD: usize = 16;
const FORMAT_MINOR_VERSION: u64 = 1;
const ZSTD_LEVEL: i32 = 15;

/// Writes the container that both formats share: a header and a heap.
///
/// Bytes that are passed to [`Write`] are appended to the heap. The header depends on the final
/// sizes, so it is written as zeros at first and filled in when the file is finished.
pub struct ContainerWriter<W> {
    out: W,
    header_size: u64,
    compression: Compression,
    /// Heap bytes that have not yet been compressed and written.
    pending_bytes: Vec<u8>,
    /// The size in the file of each chunk written so far.
    stored_chunk_sizes: Vec<usize>,
    /// The uncompressed size of the heap so far, which is the heap offset of the next byte.
    pub heap_size: u64,
}

/// Returns the header fields that describe `section`, each with its value.
fn section_values(fields: SectionFields, section: &EncodedSection) -> [(HeaderField, u64); 3] {
    [
        (fields.length, section.bytes.len() as u64),
        (fields.strings_length, section.strings_length),
        (fields.strings_count, section.strings_count),
    ]
}

fn compress_chunk(chunk: &[u8], compression: Compression) -> io::Result<Vec<u8>> {
    let compressed = match compression {
        Compression::None => return Ok(chunk.to_vec()),
        Compression::Zstd => zstd::bulk::compress(chunk, ZSTD_LEVEL)?,
        Compression::Zlib => {
            let mut encoder =
                flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::best());
            encoder.write_all(chunk)?;
            encoder.finish()?
        }
    };
    // A reader recognises an uncompressed chunk only by its size, so a compressed one must be
    // smaller.
    Ok(if compressed.len() < chunk.len() { compressed } else { chunk.to_vec() })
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

    /// Starts an HPKG file. Write the files' data, and then call [`Self::finish_package`].
    pub fn for_package(out: W, compression: Compression) -> io::Result<Self> {
        Self::new(out, HPKG_HEADER_SIZE, compression)
    }

    /// Compresses and writes the first `length` pending bytes.
    fn write_chunks(&mut self, length: usize) -> io::Result<()> {
        let compression = self.compression;
        let chunks = self.pending_bytes[..length]
            .par_chunks(CHUNK_SIZE)
            .map(|chunk| compress_chunk(chunk, compression));
        for stored in chunks.collect::<io::Result<Vec<_>>>()? {
            self.out.write_all(&stored)?;
            self.stored_chunk_sizes.push(stored.len());
        }
        self.pending_bytes.drain(..length);
        Ok(())
    }

    /// Writes the remaining chunks, the table of chunk sizes and the header. `format_values` has
    /// the header fields that are specific to the format. Reserved fields are left as zero.
    fn finish(mut self, magic: &[u8; 4], format_values: &[(HeaderField, u64)]) -> io::Result<W> {
        self.write_chunks(self.pending_bytes.len())?;
        // The table omits the last chunk, whose size a reader derives from the others.
        self.stored_chunk_sizes.pop();
        if self.compression != Compression::None {
            let table: Vec<_> = self
                .stored_chunk_sizes
                .iter()
                // Each is stored minus one, so that a full 64 KiB chunk fits in 16 bits.
                .flat_map(|size| ((size - 1) as u16).to_be_bytes())
                .collect();
            self.out.write_all(&table)?;
        }
        let file_size = self.out.stream_position()?;
        let common_values = [
            (header::HEADER_SIZE, self.header_size),
            (header::VERSION, FORMAT_VERSION),
            (header::FILE_SIZE, file_size),
            (header::MINOR_VERSION, FORMAT_MINOR_VERSION),
            (header::HEAP_COMPRESSION, self.compression as u64),
            (header::HEAP_CHUNK_SIZE, CHUNK_SIZE as u64),
            (header::HEAP_COMPRESSED_SIZE, file_size - self.header_size),
            (header::HEAP_UNCOMPRESSED_SIZE, self.heap_size),
        ];
        let mut header_bytes = magic.to_vec();
        header_bytes.resize(self.header_size as usize, 0);
        for &(field, value) in common_values.iter().chain(format_values) {
            field.write(&mut header_bytes, value);
        }
        self.out.seek(SeekFrom::Start(0))?;
        self.out.write_all(&header_bytes)?;
        Ok(self.out)
    }

    /// Appends the table of contents (`entries`) and the package's `attributes`, and completes the
    /// file. Call this after writing the data of all files.
    pub fn finish_package(
        mut self,
        entries: &[Attribute],
        attributes: &[Attribute],
    ) -> io::Result<W> {
        let toc = encode::encode_section(entries);
        let attributes = encode::encode_section(attributes);
        self.write_all(&toc.bytes)?;
        self.write_all(&attributes.bytes)?;
        let values = [
            section_values(header::package::ATTRIBUTES, &attributes),
            section_values(header::package::TOC, &toc),
        ];
        self.finish(HPKG_MAGIC, values.as_flattened())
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

/// Returns the bytes of an index. `info` is the repository's description as a flattened BMessage,
/// and `packages` has one [`encode::package_attribute`] for each package.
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
    let mut values = vec![(header::index::INFO_LENGTH, info.len() as u64)];
    values.extend(section_values(header::index::PACKAGES, &packages));
    Ok(container.finish(HPKR_MAGIC, &values)?.into_inner())
}
