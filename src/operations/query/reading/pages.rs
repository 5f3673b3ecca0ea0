//! Any part of a file of any size, in bounded memory and with no copy on a disk.

use std::collections::VecDeque;
use std::io::Read;
use std::ops::Range;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use crate::base::{Error, Monitor, Result, limits};
use crate::transaction::Content;

const CHUNK: u64 = 256 << 10;

/// How far back a compressed file can be read without starting it again.
const CHUNKS_KEPT: usize = 128;

const WINDOW: u64 = 2 << 20;

/// The bytes around the place that is being read.
#[derive(Default)]
pub struct Window {
    pub start: u64,
    pub bytes: Vec<u8>,
}

impl Window {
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
    pub fn is_around(&self, offset: u64, size: u64) -> bool {
        self.start <= offset.saturating_sub(WINDOW / 4)
            && self.end() >= size.min(offset + WINDOW / 4)
    }
}

/// An archive hands a member to a callback, so a thread stays within that to be read from.
struct Stream {
    coming: Receiver<Result<Vec<u8>>>,
    monitor: Monitor,
    /// The last chunks that came.
    kept: VecDeque<Vec<u8>>,
    /// Where the first of them starts.
    start: u64,
}

impl Stream {
    fn of(content: Content) -> Self {
        let (sender, coming) = sync_channel(2);
        let monitor = Monitor::default();
        let theirs = monitor.clone();
        std::thread::spawn(move || {
            let is_checked =
                matches!(&content, Content::Member { archive, .. } if archive.checks_each_member());
            // The last chunk waits for the archive's verdict.
            let mut left = content.size();
            let mut last = None;
            let read = Content::read_each(&[&content], &theirs, |_, reader| {
                loop {
                    let chunk = limits::read_all(reader.take(CHUNK), CHUNK)?;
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
        Self { coming, monitor, kept: VecDeque::new(), start: 0 }
    }

    fn end(&self) -> u64 {
        self.start + self.kept.iter().map(|chunk| chunk.len() as u64).sum::<u64>()
    }

    fn read(&mut self, range: Range<u64>, monitor: &Monitor) -> Result<Vec<u8>> {
        while self.end() < range.end {
            monitor.check()?;
            match self.coming.recv_timeout(Duration::from_millis(50)) {
                Ok(chunk) => self.kept.push_back(chunk?),
                Err(RecvTimeoutError::Timeout) => continue,
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Error::invalid("it cannot be read on"));
                }
            }
            if self.kept.len() > CHUNKS_KEPT {
                self.start += self.kept.pop_front().map_or(0, |chunk| chunk.len() as u64);
            }
            monitor.reach(self.end());
        }
        let mut bytes = Vec::new();
        let mut at = self.start;
        for chunk in &self.kept {
            let inside = |offset: u64| offset.saturating_sub(at).min(chunk.len() as u64) as usize;
            bytes.extend_from_slice(&chunk[inside(range.start)..inside(range.end)]);
            at += chunk.len() as u64;
        }
        Ok(bytes)
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.monitor.cancel();
    }
}

pub struct Pages {
    content: Content,
    stream: Mutex<Option<Stream>>,
}

impl From<Content> for Pages {
    fn from(content: Content) -> Self {
        Self { content, stream: Mutex::new(None) }
    }
}

impl Pages {
    pub fn size(&self) -> u64 {
        self.content.size()
    }

    /// The range is no longer than a window, and is cut to the file's size.
    pub(super) fn read(&self, range: Range<u64>, monitor: &Monitor) -> Result<Vec<u8>> {
        let range = range.start.min(self.size())..range.end.min(self.size());
        let bytes = match self.content.part(range.clone()) {
            Some(bytes) => bytes?,
            None => self.read_in_order(range.clone(), monitor)?,
        };
        if bytes.len() as u64 == range.end - range.start {
            Ok(bytes)
        } else {
            Err(Error::invalid("the file has become shorter since it was listed"))
        }
    }

    fn read_in_order(&self, range: Range<u64>, monitor: &Monitor) -> Result<Vec<u8>> {
        let mut slot = self.stream.lock().unwrap_or_else(PoisonError::into_inner);
        slot.take_if(|stream| stream.start > range.start);
        let read =
            slot.get_or_insert_with(|| Stream::of(self.content.clone())).read(range, monitor);
        slot.take_if(|_| read.as_ref().is_err_and(|error| !error.is_cancelled()));
        read
    }

    pub fn window_around(&self, offset: u64, monitor: &Monitor) -> Result<Window> {
        // Aligned, so that a row of bytes or a wide character is never cut.
        let start = offset.saturating_sub(WINDOW / 2) / CHUNK * CHUNK;
        monitor.phase("Reading", self.size());
        Ok(Window { start, bytes: self.read(start..offset + WINDOW / 2, monitor)? })
    }
}
