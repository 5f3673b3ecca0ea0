//! One HTTP(S) download, with its retries.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::sync::mpsc::{RecvTimeoutError, SyncSender, sync_channel};
use std::time::Duration;

use super::Fetcher;
use super::address::Address;
use super::failure::{RequestFailure, Retry};
use super::request::{CacheValidator, HttpRequest, HttpResponse, ResponseHead};
use crate::base::{Error, Result, limits};

/// How many tries in a row may fail to bring the download any further.
pub const DEFAULT_MAX_ATTEMPTS: u32 = 4;
const INITIAL_BACKOFF: Duration = Duration::from_millis(100);
/// A server that asks for more is left alone.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(60);

/// Where a body goes. A retry may have to start it again.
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

/// The file's position is at its end.
impl BodySink for File {
    fn length(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn reset(&mut self) -> io::Result<()> {
        self.set_len(0).and_then(|()| self.rewind())
    }
}

/// What there is of the file already.
#[derive(Clone, Copy)]
pub enum LocalCopy<'a> {
    Absent,
    /// What the sink holds may be its start, and a checksum will vouch for the whole. The body is
    /// not decoded, because the checksum is a better guide than the server's headers.
    Partial,
    Complete(&'a CacheValidator),
}

pub enum DownloadResult {
    /// The copy is still good, and the sink was left alone.
    NotModified,
    Downloaded {
        was_resumed: bool,
        validator: Option<CacheValidator>,
        /// The encoding that the server claimed for the body.
        encoding: Option<String>,
    },
}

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
    /// Of the reply that the sink's bytes came from.
    head: Option<ResponseHead>,
}

fn cache_write_error(error: io::Error) -> Error {
    Error::from(error).context("cannot write to the cache")
}

pub fn get(
    fetcher: &Fetcher,
    url: &str,
    sink: &mut dyn BodySink,
    limit: u64,
    having: LocalCopy<'_>,
) -> Result<DownloadResult> {
    fetcher.require_network(url)?;
    let run = |sink| {
        Download {
            fetcher,
            address: Address::parse(url)?,
            sink,
            max_bytes: limit,
            local_copy: having,
            head: None,
        }
        .run()
    };
    run(sink).map_err(|error| error.context(format_args!("cannot download {url}")))
}

impl Download<'_> {
    fn run(mut self) -> Result<DownloadResult> {
        let mut failures = 0;
        let mut furthest = self.sink.length().map_err(cache_write_error)?;
        loop {
            log::debug!("GET {}", self.address.uri);
            let RequestFailure { error, retry: outlook } = match self.try_once() {
                Ok(got) => return Ok(got),
                Err(failure) => failure,
            };
            log::warn!("{}: {error}", self.address.uri);
            let reached = self.sink.length().map_err(cache_write_error)?;
            let (least, weight) = match outlook {
                Retry::Never => return Err(error),
                Retry::After(least) => (least, 1),
                Retry::TimedOut => (Duration::ZERO, 2),
            };
            failures = if reached > furthest { 0 } else { failures + weight };
            furthest = furthest.max(reached);
            if least > MAX_RETRY_AFTER {
                return Err(error.hint(format!(
                    "it asks to be tried again in {} min",
                    least.as_secs().div_ceil(60)
                )));
            }
            if failures >= self.fetcher.max_attempts {
                return Err(error);
            }
            if !least.is_zero() {
                let host = self.address.host();
                let seconds = least.as_secs();
                self.fetcher
                    .monitor
                    .set_label_immediately(format!("Waiting {seconds} s, as {host} asks"));
            }
            self.fetcher
                .monitor
                .sleep((INITIAL_BACKOFF * 3u32.pow(failures.saturating_sub(1))).max(least))?;
        }
    }

    /// Pieces are joined only where a checksum or the server vouches that they belong together.
    fn next_request(&self) -> Result<HttpRequest> {
        let have = self.sink.length().map_err(cache_write_error)?;
        let (from, validator) = match (&self.head, self.local_copy) {
            (_, LocalCopy::Partial) => (have, None),
            (Some(head), _) if head.is_resumable && have > 0 => (have, head.validator.clone()),
            (None, LocalCopy::Complete(validator)) => (0, Some(validator.clone())),
            _ => (0, None),
        };
        Ok(HttpRequest {
            address: self.address.clone(),
            resume_offset: from,
            validator,
            timeout: self.fetcher.timeout,
            skip_decoding: matches!(self.local_copy, LocalCopy::Partial),
        })
    }

    fn try_once(&mut self) -> Result<DownloadResult, RequestFailure> {
        let request = self.next_request()?;
        let monitor = &self.fetcher.monitor;
        let mut have = request.resume_offset;
        let mut length = None;
        // The socket is read on a thread of its own, so that a silent server cannot delay a cancel.
        let (sender, pieces) = sync_channel(4);
        std::thread::spawn(move || {
            _ = sender.send(stream_response(&request, &sender).unwrap_or_else(StreamEvent::Failed))
        });
        loop {
            monitor.check_cancelled()?;
            match pieces.recv_timeout(Duration::from_millis(50)) {
                Ok(StreamEvent::NotModified) => return Ok(DownloadResult::NotModified),
                Ok(StreamEvent::Head(head)) => {
                    if !head.is_continuation {
                        self.sink.reset().map_err(cache_write_error)?;
                        have = 0;
                    }
                    (length, self.head) = (head.total_length, Some(head));
                }
                Ok(StreamEvent::Chunk(bytes)) => {
                    self.sink.write_all(&bytes).map_err(cache_write_error)?;
                    have += bytes.len() as u64;
                    monitor.record_transfer(bytes.len() as u64);
                }
                // A server may send less of a range than was asked for.
                Ok(StreamEvent::End) if length.is_some_and(|length| have < length) => {
                    return Err(RequestFailure::transient("the connection was cut"));
                }
                Ok(StreamEvent::End) => {
                    let head = self.head.take();
                    let is_joined = head.as_ref().is_some_and(|head| head.is_continuation);
                    return Ok(DownloadResult::Downloaded {
                        was_resumed: is_joined,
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
            if length.unwrap_or(0).max(have) > self.max_bytes {
                return Err(limits::too_large("it", self.max_bytes).into());
            }
        }
    }
}

/// Returns the last piece.
fn stream_response(
    request: &HttpRequest,
    out: &SyncSender<StreamEvent>,
) -> Result<StreamEvent, RequestFailure> {
    let HttpResponse::Body(head, mut body) = request.send()? else {
        return Ok(StreamEvent::NotModified);
    };
    let mut piece = StreamEvent::Head(head);
    while out.send(piece).is_ok() {
        let mut bytes = vec![0; 64 << 10];
        let count = body.read(&mut bytes).map_err(ureq::Error::from)?;
        if count == 0 {
            break;
        }
        bytes.truncate(count);
        piece = StreamEvent::Chunk(bytes);
    }
    Ok(StreamEvent::End)
}
