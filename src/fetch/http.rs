//! One HTTP(S) download, with its retries.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::sync::mpsc::{RecvTimeoutError, SyncSender, sync_channel};
use std::time::Duration;

use super::Fetcher;
use super::address::Address;
use super::exchange::{Head, Reply, Request, Validator};
use super::failure::{Failure, Outlook};
use crate::base::{Error, Result, limits};

/// How many tries in a row may fail to bring the download any further.
pub const ATTEMPTS: u32 = 4;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// A server that asks for more is left alone.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// Where a body goes. A retry may have to start it again.
pub trait Sink: Write {
    fn length(&self) -> io::Result<u64>;
    fn restart(&mut self) -> io::Result<()>;
}

impl Sink for Vec<u8> {
    fn length(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }

    fn restart(&mut self) -> io::Result<()> {
        self.clear();
        Ok(())
    }
}

/// The file's position is at its end.
impl Sink for File {
    fn length(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn restart(&mut self) -> io::Result<()> {
        self.set_len(0).and_then(|()| self.rewind())
    }
}

/// What there is of the file already.
#[derive(Clone, Copy)]
pub enum Having<'a> {
    Nothing,
    /// What the sink holds may be its start, and a checksum will vouch for the whole. The body is
    /// not decoded, because the checksum is a better guide than the server's headers.
    Start,
    Copy(&'a Validator),
}

pub enum Got {
    /// The copy is still good, and the sink was left alone.
    Unchanged,
    Whole {
        is_joined: bool,
        validator: Option<Validator>,
        /// The encoding that the server claimed for the body.
        encoding: Option<String>,
    },
}

enum Piece {
    Unchanged,
    Head(Head),
    Body(Vec<u8>),
    End,
    Failed(Failure),
}

struct Download<'a> {
    fetcher: &'a Fetcher,
    address: Address,
    sink: &'a mut dyn Sink,
    limit: u64,
    having: Having<'a>,
    /// Of the reply that the sink's bytes came from.
    head: Option<Head>,
}

fn unwritable(error: io::Error) -> Error {
    Error::from(error).within("cannot write to the cache")
}

pub fn get(
    fetcher: &Fetcher,
    url: &str,
    sink: &mut dyn Sink,
    limit: u64,
    having: Having<'_>,
) -> Result<Got> {
    fetcher.require_network(url)?;
    let run = |sink| {
        Download { fetcher, address: Address::parse(url)?, sink, limit, having, head: None }.run()
    };
    run(sink).map_err(|error| error.within(format_args!("cannot download {url}")))
}

impl Download<'_> {
    fn run(mut self) -> Result<Got> {
        let mut failures = 0;
        let mut furthest = self.sink.length().map_err(unwritable)?;
        loop {
            log::debug!("GET {}", self.address.uri);
            let Failure { error, outlook } = match self.try_once() {
                Ok(got) => return Ok(got),
                Err(failure) => failure,
            };
            log::warn!("{}: {error}", self.address.uri);
            let reached = self.sink.length().map_err(unwritable)?;
            let (least, weight) = match outlook {
                Outlook::Lasting => return Err(error),
                Outlook::Passing(least) => (least, 1),
                Outlook::Silent => (Duration::ZERO, 2),
            };
            failures = if reached > furthest { 0 } else { failures + weight };
            furthest = furthest.max(reached);
            if least > LONGEST_PAUSE {
                return Err(error.hint(format!(
                    "it asks to be tried again in {} min",
                    least.as_secs().div_ceil(60)
                )));
            }
            if failures >= self.fetcher.attempts {
                return Err(error);
            }
            if !least.is_zero() {
                let host = self.address.host();
                let seconds = least.as_secs();
                self.fetcher.monitor.announce(format!("Waiting {seconds} s, as {host} asks"));
            }
            self.fetcher
                .monitor
                .sleep((FIRST_PAUSE * 3u32.pow(failures.saturating_sub(1))).max(least))?;
        }
    }

    /// Pieces are joined only where a checksum or the server vouches that they belong together.
    fn next_request(&self) -> Result<Request> {
        let have = self.sink.length().map_err(unwritable)?;
        let (from, validator) = match (&self.head, self.having) {
            (_, Having::Start) => (have, None),
            (Some(head), _) if head.is_resumable && have > 0 => (have, head.validator.clone()),
            (None, Having::Copy(validator)) => (0, Some(validator.clone())),
            _ => (0, None),
        };
        Ok(Request {
            address: self.address.clone(),
            from,
            validator,
            timeout: self.fetcher.timeout,
            raw: matches!(self.having, Having::Start),
        })
    }

    fn try_once(&mut self) -> Result<Got, Failure> {
        let request = self.next_request()?;
        let monitor = &self.fetcher.monitor;
        let mut have = request.from;
        let mut length = None;
        // The socket is read on a thread of its own, so that a silent server cannot delay a cancel.
        let (sender, pieces) = sync_channel(4);
        std::thread::spawn(move || {
            _ = sender.send(stream(&request, &sender).unwrap_or_else(Piece::Failed))
        });
        loop {
            monitor.check()?;
            match pieces.recv_timeout(Duration::from_millis(50)) {
                Ok(Piece::Unchanged) => return Ok(Got::Unchanged),
                Ok(Piece::Head(head)) => {
                    if !head.continues {
                        self.sink.restart().map_err(unwritable)?;
                        have = 0;
                    }
                    (length, self.head) = (head.length, Some(head));
                }
                Ok(Piece::Body(bytes)) => {
                    self.sink.write_all(&bytes).map_err(unwritable)?;
                    have += bytes.len() as u64;
                    monitor.transferred(bytes.len() as u64);
                }
                // A server may send less of a range than was asked for.
                Ok(Piece::End) if length.is_some_and(|length| have < length) => {
                    return Err(Failure::passing("the connection was cut"));
                }
                Ok(Piece::End) => {
                    let head = self.head.take();
                    let is_joined = head.as_ref().is_some_and(|head| head.continues);
                    return Ok(Got::Whole {
                        is_joined,
                        encoding: head.as_ref().and_then(|head| head.encoding.clone()),
                        validator: head.and_then(|head| head.validator),
                    });
                }
                Ok(Piece::Failed(failure)) => return Err(failure),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Failure::passing("the connection was lost"));
                }
            }
            if length.unwrap_or(0).max(have) > self.limit {
                return Err(limits::too_large("it", self.limit).into());
            }
        }
    }
}

/// Returns the last piece.
fn stream(request: &Request, out: &SyncSender<Piece>) -> Result<Piece, Failure> {
    let Reply::Body(head, mut body) = request.send()? else { return Ok(Piece::Unchanged) };
    let mut piece = Piece::Head(head);
    while out.send(piece).is_ok() {
        let mut bytes = vec![0; 64 << 10];
        let count = body.read(&mut bytes).map_err(ureq::Error::from)?;
        if count == 0 {
            break;
        }
        bytes.truncate(count);
        piece = Piece::Body(bytes);
    }
    Ok(Piece::End)
}
