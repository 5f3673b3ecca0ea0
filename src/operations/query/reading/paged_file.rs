//! Random access to a file of any size, in bounded memory and without a temporary copy on disk.

use std::collections::VecDeque;
use std::io::Read;
use std::ops::Range;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use crate::base::{Error, Monitor, Result, limits};
use crate::transaction::Content;

const CHUNK_BYTES: u64 = 256 << 10;

/// The number of recent chunks to keep, which sets how far back a compressed file can be read
/// without decompressing it again from the start.
const MAX_BUFFERED_CHUNKS: usize = 128;

/// The nominal size of a [`FileWindow`].
const WINDOW_BYTES: u64 = 2 << 20;

/// The part of a file that is in memory: the bytes around the position being viewed.
#[derive(Default)]
pub struct FileWindow {
    /// The file offset of the first byte.
    pub start: u64,
    pub bytes: Vec<u8>,
}

impl FileWindow {
    pub fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    /// Returns the bytes in a range of file offsets, cut off at the window's end. Empty if the
    /// range starts before the window.
    pub fn get(&self, range: Range<u64>) -> &[u8] {
        let index_of = |offset: u64| (offset.clamp(self.start, self.end()) - self.start) as usize;
        if range.start < self.start {
            &[]
        } else {
            &self.bytes[index_of(range.start)..index_of(range.end)]
        }
    }

    /// Whether the window extends far enough on both sides of `offset` that no new one is needed.
    /// `size` is the size of the file.
    pub fn has_margin_around(&self, offset: u64, size: u64) -> bool {
        self.start <= offset.saturating_sub(WINDOW_BYTES / 4)
            && self.end() >= size.min(offset + WINDOW_BYTES / 4)
    }
}

/// Reads a file that allows only sequential access, such as a compressed archive member.
///
/// An archive passes a member's reader to a callback, so the reader cannot be stored. Instead, a
/// thread stays inside that callback and sends chunks over a bounded channel.
struct ChunkStream {
    receiver: Receiver<Result<Vec<u8>>>,
    /// Cancels the thread when the stream is dropped.
    monitor: Monitor,
    /// The most recently received chunks, in file order.
    buffered_chunks: VecDeque<Vec<u8>>,
    /// The file offset of the first buffered chunk.
    buffer_start: u64,
}

impl ChunkStream {
    fn spawn(content: Content) -> Self {
        let (sender, receiver) = sync_channel(2);
        let monitor = Monitor::default();
        let thread_monitor = monitor.clone();
        std::thread::spawn(move || {
            let is_verified_at_end = matches!(&content, Content::Member { archive, .. } if archive.needs_full_read_to_verify());
            // If the archive is verified only at its end, hold back the last chunk until then.
            let mut remaining_bytes = content.size();
            let mut last_chunk = None;
            let result = Content::read_each(&[&content], &thread_monitor, |_, reader| {
                loop {
                    let chunk = limits::read_all(reader.take(CHUNK_BYTES), CHUNK_BYTES)?;
                    remaining_bytes = remaining_bytes.saturating_sub(chunk.len() as u64);
                    if chunk.is_empty() || is_verified_at_end && remaining_bytes == 0 {
                        last_chunk = Some(chunk).filter(|chunk| !chunk.is_empty());
                        return Ok(());
                    }
                    sender.send(Ok(chunk)).map_err(|_| Error::cancelled())?;
                }
            });
            // The receiver asks for this message only if it still needs bytes. Without a held-back
            // chunk, that means that the file is shorter than its stated size.
            let last_message =
                result.and_then(|()| last_chunk.ok_or_else(|| Error::invalid("it is truncated")));
            _ = sender.send(last_message);
        });
        Self { receiver, monitor, buffered_chunks: VecDeque::new(), buffer_start: 0 }
    }

    fn buffer_end(&self) -> u64 {
        self.buffer_start + self.buffered_chunks.iter().map(|chunk| chunk.len() as u64).sum::<u64>()
    }

    /// Waits until `range` has been received, and returns it. The range must not start before
    /// `buffer_start`.
    fn read(&mut self, range: Range<u64>, monitor: &Monitor) -> Result<Vec<u8>> {
        while self.buffer_end() < range.end {
            monitor.check_cancelled()?;
            match self.receiver.recv_timeout(Duration::from_millis(50)) {
                Ok(chunk) => self.buffered_chunks.push_back(chunk?),
                Err(RecvTimeoutError::Timeout) => continue,
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Error::invalid("the rest of it cannot be read"));
                }
            }
            if self.buffered_chunks.len() > MAX_BUFFERED_CHUNKS {
                self.buffer_start +=
                    self.buffered_chunks.pop_front().map_or(0, |chunk| chunk.len() as u64);
            }
            monitor.set_position(self.buffer_end());
        }
        let mut bytes = Vec::new();
        let mut chunk_start = self.buffer_start;
        for chunk in &self.buffered_chunks {
            let index_of =
                |offset: u64| offset.saturating_sub(chunk_start).min(chunk.len() as u64) as usize;
            bytes.extend_from_slice(&chunk[index_of(range.start)..index_of(range.end)]);
            chunk_start += chunk.len() as u64;
        }
        Ok(bytes)
    }
}

impl Drop for ChunkStream {
    fn drop(&mut self) {
        self.monitor.cancel();
    }
}

/// A file that can be read at any offset, even if it is compressed inside an archive.
pub struct PagedFile {
    content: Content,
    /// Started on the first read, and only if `content` does not support random access.
    stream: Mutex<Option<ChunkStream>>,
}

impl From<Content> for PagedFile {
    fn from(content: Content) -> Self {
        Self { content, stream: Mutex::new(None) }
    }
}

impl PagedFile {
    pub fn size(&self) -> u64 {
        self.content.size()
    }

    /// Reads a range, clamped to the file's size. The range must be small, about a window at most,
    /// so that it fits in the stream's buffer.
    pub(super) fn read(&self, range: Range<u64>, monitor: &Monitor) -> Result<Vec<u8>> {
        let range = range.start.min(self.size())..range.end.min(self.size());
        let bytes = match self.content.read_range(range.clone()) {
            Some(bytes) => bytes?,
            None => self.read_sequentially(range.clone(), monitor)?,
        };
        if bytes.len() as u64 == range.end - range.start {
            Ok(bytes)
        } else {
            Err(Error::invalid("the file has become shorter since it was listed"))
        }
    }

    fn read_sequentially(&self, range: Range<u64>, monitor: &Monitor) -> Result<Vec<u8>> {
        let mut slot = self.stream.lock().unwrap_or_else(PoisonError::into_inner);
        // A stream cannot seek backwards, so restart it if the range has left its buffer.
        slot.take_if(|stream| stream.buffer_start > range.start);
        let result = slot
            .get_or_insert_with(|| ChunkStream::spawn(self.content.clone()))
            .read(range, monitor);
        // Discard a stream that failed. After a cancelled read, it is still usable.
        if result.as_ref().is_err_and(|error| !error.is_cancelled()) {
            *slot = None;
        }
        result
    }

    /// Reads a window that is roughly centred on `offset`.
    pub fn window_around(&self, offset: u64, monitor: &Monitor) -> Result<FileWindow> {
        // Align the start, so that it never splits a hex row or a wide character.
        let start = offset.saturating_sub(WINDOW_BYTES / 2) / CHUNK_BYTES * CHUNK_BYTES;
        monitor.start_phase("Reading", self.size());
        Ok(FileWindow { start, bytes: self.read(start..offset + WINDOW_BYTES / 2, monitor)? })
    }
}
