//! One HTTP(S) download, with its retries.

use std::fs::File;
use std::io::{self, Read, Write};
use std::sync::OnceLock;
use std::sync::mpsc::{RecvTimeoutError, SyncSender, sync_channel};
use std::time::Duration;

use ureq::tls::{PemItem, RootCerts, TlsConfig, parse_pem};
use ureq::{Agent, Proxy};

use super::Fetcher;
use crate::base::{Error, ErrorKind, Result, limits};

const ATTEMPTS: u32 = 4;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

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

/// The file is open for appending.
impl Sink for File {
    fn length(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn restart(&mut self) -> io::Result<()> {
        self.set_len(0)
    }
}

struct Failure {
    error: Error,
    /// The least pause before another try, if one could help.
    retry_after: Option<Duration>,
}

impl Failure {
    fn network(cause: impl Into<String>, passing: bool) -> Self {
        Self::new(ErrorKind::Unreachable, cause, passing)
    }

    fn new(kind: ErrorKind, cause: impl Into<String>, passing: bool) -> Self {
        let retry_after = passing.then_some(Duration::ZERO);
        Self { error: Error::new(kind, cause), retry_after }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, retry_after: None }
    }
}

impl From<ureq::Error> for Failure {
    fn from(error: ureq::Error) -> Self {
        use io::ErrorKind::{ConnectionRefused, InvalidData, UnexpectedEof};
        match error {
            ureq::Error::Timeout(_) => Self::network("the server did not answer in time", true),
            ureq::Error::RequireHttpsOnly(to) => {
                Self::network(format!("refused a redirect from HTTPS to plain HTTP ({to})"), false)
            }
            ureq::Error::Io(error) if error.kind() == UnexpectedEof => {
                Self::network("the connection was cut", true)
            }
            ureq::Error::Io(error) => {
                // A bad certificate arrives as invalid data.
                let passing = !matches!(error.kind(), ConnectionRefused | InvalidData);
                Self::network(Error::from(error).message, passing)
            }
            ureq::Error::Protocol(error) => Self::network(format!("bad reply: {error}"), true),
            other => Self::network(other.to_string(), false),
        }
    }
}

enum Piece {
    /// The reply began: whether it continues what we have, and the length of its body.
    Head {
        continues: bool,
        length: Option<u64>,
    },
    Body(Vec<u8>),
    End,
    Failed(Failure),
}

/// Fills `sink` from `url`. Returns whether the result was joined from several replies.
pub fn get(
    fetcher: &Fetcher,
    url: &str,
    sink: &mut dyn Sink,
    limit: u64,
    resume: bool,
) -> Result<bool> {
    fetcher.require_network(url)?;
    let mut attempt = 1;
    loop {
        log::debug!("GET {url}, attempt {attempt}");
        let failure = match try_once(fetcher, url, sink, limit, resume) {
            Ok(joined) => return Ok(joined),
            Err(failure) => failure,
        };
        log::warn!("{url}: {}", failure.error);
        let Some(least) = failure.retry_after.filter(|_| attempt < ATTEMPTS) else {
            return Err(failure.error.within(format_args!("cannot download {url}")));
        };
        fetcher.monitor.sleep((FIRST_PAUSE * 3u32.pow(attempt - 1)).clamp(least, LONGEST_PAUSE))?;
        attempt += 1;
    }
}

fn try_once(
    fetcher: &Fetcher,
    url: &str,
    sink: &mut dyn Sink,
    limit: u64,
    resume: bool,
) -> Result<bool, Failure> {
    let unwritable = |error| Error::from(error).within("cannot write to the cache");
    let mut have = if resume { sink.length().map_err(unwritable)? } else { 0 };
    // The socket is read on a thread of its own, so that a silent server cannot delay a cancel.
    let (sender, pieces) = sync_channel(4);
    let (address, timeout) = (url.to_owned(), fetcher.timeout);
    std::thread::spawn(move || {
        let last =
            stream(&address, have, timeout, &sender).map_or_else(Piece::Failed, |()| Piece::End);
        _ = sender.send(last);
    });
    let mut joined = false;
    loop {
        fetcher.monitor.check()?;
        let coming = match pieces.recv_timeout(Duration::from_millis(50)) {
            Ok(Piece::Head { continues, length }) => {
                joined = continues;
                if !continues {
                    sink.restart().map_err(unwritable)?;
                    have = 0;
                }
                length.unwrap_or(0)
            }
            Ok(Piece::Body(bytes)) => {
                sink.write_all(&bytes).map_err(unwritable)?;
                have += bytes.len() as u64;
                fetcher.monitor.transferred(bytes.len() as u64);
                0
            }
            Ok(Piece::End) => return Ok(joined),
            Ok(Piece::Failed(failure)) => return Err(failure),
            Err(RecvTimeoutError::Timeout) => continue,
            Err(RecvTimeoutError::Disconnected) => {
                return Err(Failure::network("the connection was lost", true));
            }
        };
        if have.saturating_add(coming) > limit {
            return Err(limits::too_large("it", limit).into());
        }
    }
}

fn stream(url: &str, from: u64, timeout: Duration, out: &SyncSender<Piece>) -> Result<(), Failure> {
    let mut request = agent()?.get(url);
    if from > 0 {
        request = request.header("Range", format!("bytes={from}-"));
    }
    let response = request
        .config()
        .https_only(url.starts_with("https:"))
        .proxy(proxy_for(url))
        .timeout_resolve(Some(timeout))
        .timeout_connect(Some(timeout))
        .timeout_per_read(Some(timeout))
        .timeout_per_write(Some(timeout))
        .build()
        .call()?;
    let status = response.status();
    let header = |name| response.headers().get(name).and_then(|value| value.to_str().ok());
    let answered = format!("the server answered {status}");
    let continues = match status.as_u16() {
        200 => false,
        206 if from > 0 => true,
        // What we have is already as long as the file, and wrong.
        416 if from > 0 => return stream(url, 0, timeout, out),
        404 | 410 => return Err(Error::new(ErrorKind::NotFound, answered).into()),
        408 | 429 | 500..600 => {
            let seconds = header("retry-after").and_then(|text| text.parse().ok()).unwrap_or(0);
            let retry_after = Some(Duration::from_secs(seconds).min(LONGEST_PAUSE));
            return Err(Failure {
                retry_after,
                ..Failure::new(ErrorKind::Network, answered, true)
            });
        }
        _ => return Err(Failure::new(ErrorKind::Network, answered, false)),
    };
    let mut piece = Piece::Head { continues, length: response.body().content_length() };
    let mut body = response.into_body().into_reader();
    while out.send(piece).is_ok() {
        let mut bytes = vec![0; 64 << 10];
        let count = body.read(&mut bytes).map_err(ureq::Error::from)?;
        if count == 0 {
            break;
        }
        bytes.truncate(count);
        piece = Piece::Body(bytes);
    }
    Ok(())
}

/// Chooses by scheme, as curl does; ureq alone would send HTTP through `https_proxy`.
fn proxy_for(url: &str) -> Option<Proxy> {
    if Proxy::try_from_env()?.is_no_proxy(&url.parse().ok()?) {
        return None;
    }
    let for_scheme = if url.starts_with("https:") { "https_proxy" } else { "http_proxy" };
    let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
    let address = [for_scheme, "all_proxy"]
        .into_iter()
        .find_map(|name| variable(name).or_else(|| variable(&name.to_uppercase())))?;
    Proxy::new(&address).ok()
}

fn agent() -> Result<&'static Agent> {
    static AGENT: OnceLock<Result<Agent>> = OnceLock::new();
    let make = || {
        let config = Agent::config_builder()
            .user_agent(concat!("pawl/", env!("CARGO_PKG_VERSION")))
            .http_status_as_error(false)
            .tls_config(TlsConfig::builder().root_certs(root_certificates()?).build());
        Ok(config.build().into())
    };
    AGENT.get_or_init(make).as_ref().map_err(Error::clone)
}

fn root_certificates() -> Result<RootCerts> {
    let Some(path) = std::env::var_os("SSL_CERT_FILE").filter(|path| !path.is_empty()) else {
        return Ok(RootCerts::WebPki);
    };
    let pem = limits::read_file(path.as_ref(), limits::TEXT_BYTES)
        .map_err(|error| Error::invalid(error.message).within("SSL_CERT_FILE"))?;
    let certificates: Vec<_> = parse_pem(&pem)
        .filter_map(|item| match item {
            Ok(PemItem::Certificate(certificate)) => Some(certificate.to_owned()),
            _ => None,
        })
        .collect();
    Ok(RootCerts::new_with_certs(&certificates))
}
