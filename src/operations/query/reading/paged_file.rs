//! Any part of a file of any size, in bounded memory and with no copy on a disk.

use std::collections::VecDeque;
use std::io::Read;
use std::ops::Range;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use crate::base::{Error, Monitor, Result, limits};
use crate::transaction::Content;

const CHUNK_BYTES: u64 = 256 << 10;

/// How far back a compressed file can be read without starting it again.
const MAX_BUFFERED_CHUNKS: usize = 128;

const WINDOW_BYTES: u64 = 2 << 20;

/// The bytes around the place that is being read.
#[derive(Default)]
pub struct FileWindow {
    pub start: u64,
    pub bytes: Vec<u8>,
}

impl FileWindow {
    pub fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    /// As much of the range as it has.
    pub fn get(&self, range: Range<u64>) -> &[u8] {
        let inside = |offset: u64| (offset.clamp(self.start, self.end()) - self.start) as usize;
        if range.start < self.start {
            &[]
        } else {
            &self.bytes[inside(range.start)..inside(range.end)]
        }
    }

    /// Whether it reaches far enough to either side of a place, in a file of this size.
    pub fn has_margin_around(&self, offset: u64, size: u64) -> bool {
        self.start <= offset.saturating_sub(WINDOW_BYTES / 4)
            && self.end() >= size.min(offset + WINDOW_BYTES / 4)
    }
}

/// An archive hands a member to a callback, so a thread stays within that to be read from.
struct ChunkStream {
    receiver: Receiver<Result<Vec<u8>>>,
    monitor: Monitor,
    /// The last chunks that came.
    buffered_chunks: VecDeque<Vec<u8>>,
    /// Where the first of them starts.
    buffer_start: u64,
}

impl ChunkStream {
    fn spawn(content: Content) -> Self {
        let (sender, coming) = sync_channel(2);
        let monitor = Monitor::default();
        let theirs = monitor.clone();
        std::thread::spawn(move || {
            let is_checked = matches!(&content, Content::Member { archive, .. } if archive.needs_full_read_to_verify());
            // The last chunk waits for the archive's verdict.
            let mut left = content.size();
            let mut last = None;
            let read = Content::read_each(&[&content], &theirs, |_, reader| {
                loop {
                    let chunk = limits::read_all(reader.take(CHUNK_BYTES), CHUNK_BYTES)?;
                    left = left.saturating_sub(chunk.len() as u64);
                    if chunk.is_empty() || is_checked && left == 0 {
                        last = Some(chunk).filter(|chunk| !chunk.is_empty());
                        return Ok(());
                    }
                    sender.send(Ok(chunk)).map_err(|_| Error::cancelled())?;
                }
            });
            _ = sender
                .send(read.and_then(|()| last.ok_or_else(|| Error::invalid("it ends too early"))));
        });
        Self { receiver: coming, monitor, buffered_chunks: VecDeque::new(), buffer_start: 0 }
    }

    fn buffer_end(&self) -> u64 {
        self.buffer_start + self.buffered_chunks.iter().map(|chunk| chunk.len() as u64).sum::<u64>()
    }

    fn read(&mut self, range: Range<u64>, monitor: &Monitor) -> Result<Vec<u8>> {
        while self.buffer_end() < range.end {
            monitor.check_cancelled()?;
            match self.receiver.recv_timeout(Duration::from_millis(50)) {
                Ok(chunk) => self.buffered_chunks.push_back(chunk?),
                Err(RecvTimeoutError::Timeout) => continue,
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Error::invalid("it cannot be read on"));
                }
            }
            if self.buffered_chunks.len() > MAX_BUFFERED_CHUNKS {
                self.buffer_start +=
                    self.buffered_chunks.pop_front().map_or(0, |chunk| chunk.len() as u64);
            }
            monitor.set_position(self.buffer_end());
        }
        let mut bytes = Vec::new();
        let mut at = self.buffer_start;
        for chunk in &self.buffered_chunks {
            let inside = |offset: u64| offset.saturating_sub(at).min(chunk.len() as u64) as usize;
            bytes.extend_from_slice(&chunk[inside(range.start)..inside(range.end)]);
            at += chunk.len() as u64;
        }
        Ok(bytes)
    }
}

impl Drop for ChunkStream {
    fn drop(&mut self) {
        self.monitor.cancel();
    }
}

pub struct PagedFile {
    content: Content,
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

    /// The range is no longer than a window, and is cut to the file's size.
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
        slot.take_if(|stream| stream.buffer_start > range.start);
        let read = slot
            .get_or_insert_with(|| ChunkStream::spawn(self.content.clone()))
            .read(range, monitor);
        slot.take_if(|_| read.as_ref().is_err_and(|error| !error.is_cancelled()));
        read
    }

    pub fn window_around(&self, offset: u64, monitor: &Monitor) -> Result<FileWindow> {
        // Aligned, so that a row of bytes or a wide character is never cut.
        let start = offset.saturating_sub(WINDOW_BYTES / 2) / CHUNK_BYTES * CHUNK_BYTES;
        monitor.start_phase("Reading", self.size());
        Ok(FileWindow { start, bytes: self.read(start..offset + WINDOW_BYTES / 2, monitor)? })
    }
}
