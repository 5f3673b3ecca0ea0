//! Runs one HTTP(S) download, retrying with backoff and resuming where that is safe.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::sync::mpsc::{RecvTimeoutError, SyncSender, sync_channel};
use std::time::Duration;

use super::Fetcher;
use super::address::Address;
use super::failure::{RequestFailure, Retry};
use super::request::{CacheValidator, HttpRequest, HttpResponse, ResponseHead};
use crate::base::{Error, Result, limits};

/// How many attempts in a row may make no progress before a download fails.
pub const DEFAULT_MAX_ATTEMPTS: u32 = 4;
const INITIAL_BACKOFF: Duration = Duration::from_millis(100);
/// If a server asks for a longer wait than this, the download fails instead.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(60);

/// The destination of a response body. It can be emptied, since a retry may have to start again.
pub trait BodySink: Write {
    fn length(&self) -> io::Result<u64>;
    fn reset(&mut self) -> io::Result<()>;
}

impl BodySink for Vec<u8> {
    fn length(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }

    fn reset(&mut self) -> io::Result<()> {
        self.clear();
        Ok(())
    }
}

/// The file must be positioned at its end.
impl BodySink for File {
    fn length(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn reset(&mut self) -> io::Result<()> {
        self.set_len(0).and_then(|()| self.rewind())
    }
}

/// How much of the file the caller already has.
#[derive(Clone, Copy)]
pub enum LocalCopy<'a> {
    Absent,
    /// The sink may hold the start of the file, and the caller will verify the result by checksum.
    /// The body is not decoded, because the checksum is a better guide than the server's headers.
    Partial,
    /// The caller has a cached copy, which the server can confirm with this validator.
    Complete(&'a CacheValidator),
}

/// The outcome of a successful download.
pub enum DownloadResult {
    /// The cached copy is still current, and nothing was written to the sink.
    NotModified,
    Downloaded {
        /// True if the last response was appended to data that the sink already held.
        was_resumed: bool,
        validator: Option<CacheValidator>,
        /// The encoding that the server claimed for the body.
        encoding: Option<String>,
    },
}

/// A message from the thread that reads the socket.
enum StreamEvent {
    NotModified,
    Head(ResponseHead),
    Chunk(Vec<u8>),
    End,
    Failed(RequestFailure),
}

struct Download<'a> {
    fetcher: &'a Fetcher,
    address: Address,
    sink: &'a mut dyn BodySink,
    max_bytes: u64,
    local_copy: LocalCopy<'a>,
    /// The head of the response that the sink's bytes came from.
    head: Option<ResponseHead>,
}

fn cache_write_error(error: io::Error) -> Error {
    Error::from(error).context("cannot write to the cache")
}

/// Downloads `url` into `sink`, with retries. Fails if the file is larger than `limit` bytes.
pub fn get(
    fetcher: &Fetcher,
    url: &str,
    sink: &mut dyn BodySink,
    limit: u64,
    local_copy: LocalCopy<'_>,
) -> Result<DownloadResult> {
    fetcher.require_network(url)?;
    let run = |sink| {
        Download {
            fetcher,
            address: Address::parse(url)?,
            sink,
            max_bytes: limit,
            local_copy,
            head: None,
        }
        .run()
    };
    run(sink).map_err(|error| error.context(format_args!("cannot download {url}")))
}

impl Download<'_> {
    /// Makes attempts until one succeeds or too many fail in a row. An attempt that gets further
    /// than any before it resets the count.
    fn run(mut self) -> Result<DownloadResult> {
        let mut failures = 0;
        let mut max_length = self.sink.length().map_err(cache_write_error)?;
        loop {
            log::debug!("GET {}", self.address.uri);
            let RequestFailure { error, retry } = match self.try_once() {
                Ok(result) => return Ok(result),
                Err(failure) => failure,
            };
            log::warn!("{}: {error}", self.address.uri);
            let length_now = self.sink.length().map_err(cache_write_error)?;
            let (min_delay, weight) = match retry {
                Retry::Never => return Err(error),
                Retry::After(min_delay) => (min_delay, 1),
                Retry::TimedOut => (Duration::ZERO, 2),
            };
            failures = if length_now > max_length { 0 } else { failures + weight };
            max_length = max_length.max(length_now);
            if min_delay > MAX_RETRY_AFTER {
                return Err(error.hint(format!(
                    "try again in {} min, as the server asks",
                    min_delay.as_secs().div_ceil(60)
                )));
            }
            if failures >= self.fetcher.max_attempts {
                return Err(error);
            }
            if !min_delay.is_zero() {
                let host = self.address.host();
                let seconds = min_delay.as_secs();
                self.fetcher.monitor.set_label_immediately(format!(
                    "Waiting {seconds} s before retrying, as {host} asks"
                ));
            }
            self.fetcher
                .monitor
                .sleep((INITIAL_BACKOFF * 3u32.pow(failures.saturating_sub(1))).max(min_delay))?;
        }
    }

    /// Builds the next request. It resumes only if a checksum or the server's validator can confirm
    /// that the parts belong to the same file.
    fn next_request(&self) -> Result<HttpRequest> {
        let received = self.sink.length().map_err(cache_write_error)?;
        let (resume_offset, validator) = match (&self.head, self.local_copy) {
            (_, LocalCopy::Partial) => (received, None),
            (Some(head), _) if head.is_resumable && received > 0 => {
                (received, head.validator.clone())
            }
            (None, LocalCopy::Complete(validator)) => (0, Some(validator.clone())),
            _ => (0, None),
        };
        Ok(HttpRequest {
            address: self.address.clone(),
            resume_offset,
            validator,
            timeout: self.fetcher.timeout,
            skip_decoding: matches!(self.local_copy, LocalCopy::Partial),
        })
    }

    fn try_once(&mut self) -> Result<DownloadResult, RequestFailure> {
        let request = self.next_request()?;
        let monitor = &self.fetcher.monitor;
        let mut received = request.resume_offset;
        let mut total_length = None;
        // Read the socket on another thread, so that a silent server cannot delay cancellation.
        let (sender, events) = sync_channel(4);
        std::thread::spawn(move || {
            _ = sender.send(stream_response(&request, &sender).unwrap_or_else(StreamEvent::Failed))
        });
        loop {
            monitor.check_cancelled()?;
            match events.recv_timeout(Duration::from_millis(50)) {
                Ok(StreamEvent::NotModified) => return Ok(DownloadResult::NotModified),
                Ok(StreamEvent::Head(head)) => {
                    if !head.is_continuation {
                        self.sink.reset().map_err(cache_write_error)?;
                        received = 0;
                    }
                    total_length = head.total_length;
                    self.head = Some(head);
                }
                Ok(StreamEvent::Chunk(bytes)) => {
                    self.sink.write_all(&bytes).map_err(cache_write_error)?;
                    received += bytes.len() as u64;
                    monitor.record_transfer(bytes.len() as u64);
                }
                // A server may send less of a range than was asked for.
                Ok(StreamEvent::End)
                    if total_length.is_some_and(|total_length| received < total_length) =>
                {
                    return Err(RequestFailure::transient("the connection was closed early"));
                }
                Ok(StreamEvent::End) => {
                    let head = self.head.take();
                    let was_resumed = head.as_ref().is_some_and(|head| head.is_continuation);
                    return Ok(DownloadResult::Downloaded {
                        was_resumed,
                        encoding: head.as_ref().and_then(|head| head.encoding.clone()),
                        validator: head.and_then(|head| head.validator),
                    });
                }
                Ok(StreamEvent::Failed(failure)) => return Err(failure),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(RequestFailure::transient("the connection was lost"));
                }
            }
            if total_length.unwrap_or(0).max(received) > self.max_bytes {
                return Err(limits::too_large("it", self.max_bytes).into());
            }
        }
    }
}

/// Sends the request and streams its head and body to `sender`. Returns the final event, which the
/// caller sends.
fn stream_response(
    request: &HttpRequest,
    sender: &SyncSender<StreamEvent>,
) -> Result<StreamEvent, RequestFailure> {
    let HttpResponse::Body(head, mut body) = request.send()? else {
        return Ok(StreamEvent::NotModified);
    };
    let mut event = StreamEvent::Head(head);
    while sender.send(event).is_ok() {
        let mut bytes = vec![0; 64 << 10];
        let count = body.read(&mut bytes).map_err(ureq::Error::from)?;
        if count == 0 {
            break;
        }
        bytes.truncate(count);
        event = StreamEvent::Chunk(bytes);
    }
    Ok(StreamEvent::End)
}
