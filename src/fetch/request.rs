//! One request, through its proxies and redirects, and what its reply means.

use std::io::Read;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use ureq::Body;
use ureq::http::Response;

use super::address::{Address, basic_auth_header};
use super::agents::shared_agent;
use super::content_encoding::decode_body;
use super::failure::{RequestFailure, Retry};
use super::proxy::Proxy;
use crate::base::{Error, ErrorKind};

const MAX_REDIRECTS: usize = 10;

/// By which a server tells whether a file is as it was.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CacheValidator {
    Tag(String),
    Modified(String),
}

#[derive(Clone)]
pub struct HttpRequest {
    pub address: Address,
    /// How much of the file is here already.
    pub resume_offset: u64,
    /// Of that part, or else of a whole copy.
    pub validator: Option<CacheValidator>,
    pub timeout: Duration,
    /// Return the body as it was sent, whatever encoding the server claims for it.
    pub skip_decoding: bool,
}

#[derive(Clone)]
pub struct ResponseHead {
    /// The body follows what is here already.
    pub is_continuation: bool,
    /// Of the whole file.
    pub total_length: Option<u64>,
    pub validator: Option<CacheValidator>,
    /// A part that is asked for by that validator would fit onto this body.
    pub is_resumable: bool,
    /// The encoding that the server claims for the body, such as `gzip`.
    pub encoding: Option<String>,
}

pub enum HttpResponse {
    NotModified,
    Body(ResponseHead, Box<dyn Read>),
}

fn header<'r>(response: &'r Response<Body>, name: &str) -> Option<&'r str> {
    str::from_utf8(response.headers().get(name)?.as_bytes()).ok().map(str::trim)
}

/// The two obsolete forms are still to be accepted.
fn parse_date(text: &str) -> Option<Timestamp> {
    let obsolete = ["%A, %d-%b-%y %T GMT", "%a %b %e %T %Y"].into_iter().find_map(|form| {
        let civil = jiff::civil::DateTime::strptime(form, text).ok()?;
        Some(civil.to_zoned_datetime(jiff::tz::TimeZone::UTC).ok()?.timestamp())
    });
    obsolete.or_else(|| jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok())
}

/// By the server's clock, since that of an old machine may be years off.
fn seconds_until(response: &Response<Body>, date: &str) -> Option<i64> {
    let now = header(response, "date").and_then(parse_date).unwrap_or_else(Timestamp::now);
    Some(parse_date(date)?.as_second() - now.as_second())
}

fn retry_after(response: &Response<Body>) -> Duration {
    let seconds = header(response, "retry-after")
        .and_then(|text| text.parse().ok().or_else(|| seconds_until(response, text)));
    Duration::from_secs(seconds.unwrap_or(0).max(0) as u64)
}

fn validator_of(response: &Response<Body>) -> Option<CacheValidator> {
    // A file that has just been written could be written again within the same second.
    let is_settled = |date: &&str| seconds_until(response, date).is_some_and(|seconds| seconds < 0);
    let modified = header(response, "last-modified").filter(is_settled);
    let tag = header(response, "etag").filter(|tag| !tag.is_empty());
    tag.map(|tag| CacheValidator::Tag(tag.into()))
        .or(modified.map(|date| CacheValidator::Modified(date.into())))
}

/// How the server says that it has compressed the file, though it was asked not to.
fn encoding_of(response: &Response<Body>) -> Option<String> {
    let codings = ["content-encoding", "transfer-encoding"]
        .into_iter()
        .flat_map(|name| response.headers().get_all(name))
        .map(|line| line.to_str().unwrap_or("something else"));
    let mut codings: Vec<_> = codings
        .flat_map(|list| list.split(','))
        .map(|one| one.trim().to_ascii_lowercase().replace("x-", ""))
        .collect();
    codings.retain(|coding| !matches!(&**coding, "" | "identity" | "none" | "chunked"));
    (!codings.is_empty()).then(|| codings.join(", "))
}

/// The start of a partial reply, and the length of the whole file.
fn content_range(response: &Response<Body>) -> Option<(u64, Option<u64>)> {
    let (range, length) =
        header(response, "content-range")?.strip_prefix("bytes ")?.split_once('/')?;
    Some((range.split_once('-')?.0.parse().ok()?, length.parse().ok()))
}

impl HttpRequest {
    pub fn send(&self) -> Result<HttpResponse, RequestFailure> {
        let (response, last) = self.follow_redirects()?;
        let status = response.status();
        let answered = format!("the server answered {status}");
        let encoding = encoding_of(&response);
        let packing = encoding
            .clone()
            .filter(|claimed| !self.skip_decoding && !self.is_gzip_file(claimed, &last));
        let is_wanted_part = packing.is_none()
            && content_range(&response).is_some_and(|(start, _)| start == self.resume_offset);
        let continues = match status.as_u16() {
            200 | 203 => false,
            206 if is_wanted_part => self.resume_offset > 0,
            // What is here is already too long, or the part that came does not fit onto it.
            206 | 416 if self.resume_offset > 0 => {
                return Self { resume_offset: 0, validator: None, ..self.clone() }.send();
            }
            304 if self.last_modified_differs(&response) => {
                return Self { validator: None, ..self.clone() }.send();
            }
            304 if self.resume_offset == 0 && self.validator.is_some() => {
                return Ok(HttpResponse::NotModified);
            }
            404 | 410 => return Err(Error::new(ErrorKind::NotFound, answered).into()),
            407 => return Err(RequestFailure::from_proxy_status(407)),
            408 | 429 | 500..600 => {
                return Err(RequestFailure {
                    retry: Retry::After(retry_after(&response)),
                    ..RequestFailure::refused(answered)
                });
            }
            _ => return Err(RequestFailure::refused(answered)),
        };
        let length = match content_range(&response).filter(|_| status == 206) {
            Some((_, whole)) => whole,
            None => response.body().content_length().filter(|_| packing.is_none()),
        };
        let validator = validator_of(&response);
        let is_weak = matches!(&validator, Some(CacheValidator::Tag(tag)) if tag.starts_with("W/"));
        let is_resumable = validator.is_some() && !is_weak && packing.is_none();
        let body = decode_body(response.into_body().into_reader(), packing.as_deref())?;
        Ok(HttpResponse::Body(
            ResponseHead {
                is_continuation: continues,
                total_length: length,
                validator,
                is_resumable,
                encoding,
            },
            body,
        ))
    }

    /// An older file that has been put back is also "not modified since".
    fn last_modified_differs(&self, response: &Response<Body>) -> bool {
        let Some(CacheValidator::Modified(ours)) = &self.validator else { return false };
        header(response, "last-modified").is_some_and(|theirs| theirs != ours)
    }

    /// Servers often say `gzip` of a file that is one, and send it as it is.
    fn is_gzip_file(&self, encoding: &str, last: &Address) -> bool {
        let has_gzip_name = |address: &Address| {
            [".gz", ".tgz"].iter().any(|ending| address.uri.path().ends_with(ending))
        };
        encoding == "gzip" && (has_gzip_name(&self.address) || has_gzip_name(last))
    }

    /// The last reply, and where it came from. Each hop chooses its own proxy.
    fn follow_redirects(&self) -> Result<(Response<Body>, Address), RequestFailure> {
        let mut address = self.address.clone();
        for _ in 0..=MAX_REDIRECTS {
            let proxy = Proxy::for_address(&address)?;
            let response =
                self.send_once(&address, proxy.as_ref()).map_err(|failure| match &proxy {
                    Some(proxy) => RequestFailure {
                        error: failure.error.context(format_args!("through {proxy}")),
                        ..failure
                    },
                    None => failure,
                })?;
            let is_redirect = matches!(response.status().as_u16(), 301..=303 | 307 | 308);
            let Some(to) = header(&response, "location").filter(|_| is_redirect) else {
                return Ok((response, address));
            };
            let next = address.resolve_redirect(to)?;
            match next.scheme() {
                "http" if address.is_https() => {
                    let cause =
                        format!("refused a redirect from HTTPS to plain HTTP ({})", next.uri);
                    return Err(RequestFailure::unreachable(cause, Retry::Never));
                }
                "http" | "https" => address = next,
                _ => {
                    return Err(RequestFailure::refused(format!(
                        "refused a redirect to {}",
                        next.uri
                    )));
                }
            }
        }
        Err(RequestFailure::unreachable("too many redirects", Retry::Never))
    }

    fn send_once(
        &self,
        address: &Address,
        proxy: Option<&Proxy>,
    ) -> Result<Response<Body>, RequestFailure> {
        let forwarder = proxy
            .filter(|proxy| proxy.forwards_without_tunnel(address))
            .map(|proxy| &proxy.address);
        let is_secure = address.is_https() || proxy.is_some_and(|proxy| proxy.address.is_https());
        let agent = shared_agent(is_secure, forwarder.is_some())?;
        let mut request = match forwarder {
            Some(via) => agent
                .get(format!("{}://{}/{}", via.scheme(), via.authority(), address.uri))
                .header("Host", address.authority()),
            None => agent.get(address.uri.clone()),
        };
        let condition = self.validator.as_ref().map(|validator| match validator {
            CacheValidator::Tag(text) | CacheValidator::Modified(text)
                if self.resume_offset > 0 =>
            {
                ("If-Range", text.clone())
            }
            CacheValidator::Tag(tag) => ("If-None-Match", tag.clone()),
            CacheValidator::Modified(date) => ("If-Modified-Since", date.clone()),
        });
        let headers = [
            Some(("Accept-Encoding", "identity".to_owned())),
            (self.resume_offset > 0).then(|| ("Range", format!("bytes={}-", self.resume_offset))),
            condition,
            address.credentials.as_deref().map(|ours| ("Authorization", basic_auth_header(ours))),
            forwarder
                .and_then(|via| via.credentials.as_deref())
                .map(|ours| ("Proxy-Authorization", basic_auth_header(ours))),
        ];
        for (name, value) in headers.into_iter().flatten() {
            request = request.header(name, value);
        }
        let tunnel = proxy.filter(|_| forwarder.is_none()).map(Proxy::as_tunnel).transpose()?;
        let timeout = Some(self.timeout);
        let config =
            request.config().proxy(tunnel).timeout_resolve(timeout).timeout_connect(timeout);
        Ok(config.timeout_per_read(timeout).timeout_per_write(timeout).build().call()?)
    }
}
