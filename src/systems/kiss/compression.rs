//! Decompresses a tarball on a background thread, while the calling thread writes files.

use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;
use std::sync::mpsc::{Receiver, sync_channel};

use crate::base::location::file_name;
use crate::base::{limits, platform};

const BLOCK_BYTES: usize = 256 << 10;
/// How many blocks the background thread may decompress ahead of the reader.
const BLOCKS_AHEAD: usize = 8;

/// Opens a decompressing reader. The format is detected from the file's first bytes, except for the
/// old LZMA format, which has no magic number. Any other file is read as it is.
fn open_decoder(path: &Path) -> io::Result<Box<dyn Read + Send>> {
    let mut file = BufReader::with_capacity(128 << 10, limits::open_regular_file(path)?);
    let window_kb = (limits::MAX_DECOMPRESSION_WINDOW_BYTES >> 10) as u32 + 1024;
    Ok(match *file.fill_buf()? {
        [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(file)),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => Box::new(bzip2::bufread::MultiBzDecoder::new(file)),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            Box::new(zstd::Decoder::with_buffer(file)?)
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            Box::new(lzma_rust2::XzReader::new_mem_limit(file, true, window_kb))
        }
        [b'L', b'Z', b'I', b'P', _, window, ..]
            if 1 << (window & 0x1f) > limits::MAX_DECOMPRESSION_WINDOW_BYTES =>
        {
            return Err(limits::too_large(
                "its compression window",
                limits::MAX_DECOMPRESSION_WINDOW_BYTES,
            )
            .into());
        }
        [b'L', b'Z', b'I', b'P', ..] => Box::new(lzma_rust2::LzipReader::new(file)),
        _ if file_name(path).ends_with(".lzma") => {
            Box::new(lzma_rust2::LzmaReader::new_mem_limit(file, window_kb, None)?)
        }
        _ => Box::new(file),
    })
}

/// A reader of a file's decompressed bytes, which a background thread produces in blocks.
pub struct BackgroundDecoder {
    blocks: Receiver<io::Result<Vec<u8>>>,
    current_block: Cursor<Vec<u8>>,
    /// True once the empty block that marks the end has arrived. If the channel closes before that,
    /// the thread has failed.
    is_finished: bool,
}

impl BackgroundDecoder {
    /// Starts the background thread, which runs until the stream ends or the decoder is dropped.
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut reader = open_decoder(path)?;
        let (sender, blocks) = sync_channel(BLOCKS_AHEAD);
        std::thread::Builder::new().spawn(move || {
            platform::lower_thread_priority();
            loop {
                let mut block = Vec::with_capacity(BLOCK_BYTES);
                let result = reader.by_ref().take(BLOCK_BYTES as u64).read_to_end(&mut block);
                // Send the bytes that were read before an error first, as the reader
                // may need no more.
                let is_connected = block.is_empty() || sender.send(Ok(block)).is_ok();
                if !matches!(result, Ok(BLOCK_BYTES)) || !is_connected {
                    _ = sender.send(result.map(|_| Vec::new()));
                    break;
                }
            }
        })?;
        Ok(Self { blocks, current_block: Cursor::default(), is_finished: false })
    }
}

impl Read for BackgroundDecoder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.current_block.fill_buf()?.is_empty() && !self.is_finished {
            let block = self
                .blocks
                .recv()
                .map_err(|_| io::Error::other("decompression stopped unexpectedly"))??;
            self.is_finished = block.is_empty();
            self.current_block = Cursor::new(block);
        }
        self.current_block.read(buffer)
    }
}
