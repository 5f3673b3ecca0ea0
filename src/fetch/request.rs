//! Sends one HTTP request through any proxy and redirects, and interprets the response.

use std::io::Read;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use ureq::Body;
use ureq::http::Response;

use super::address::{Address, basic_auth_header};
use super::agents::{AgentOptions, shared_agent};
use super::content_encoding::decode_body;
use super::failure::{RequestFailure, Retry, is_retryable_status};
use super::proxy::Proxy;
use crate::base::{Error, ErrorKind};

const MAX_REDIRECTS: usize = 10;

/// A value that lets the server tell whether a file has changed since it was downloaded.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CacheValidator {
    /// The `ETag` header.
    Tag(String),
    /// The `Last-Modified` header.
    Modified(String),
}

/// One attempt to GET a file, or the rest of it.
#[derive(Clone)]
pub struct HttpRequest {
    pub address: Address,
    /// The number of bytes already downloaded. Zero requests the whole file.
    pub resume_offset: u64,
    /// The validator of the partial download if resuming, and otherwise of a complete cached copy.
    pub validator: Option<CacheValidator>,
    pub timeout: Duration,
    /// Return the body as it was sent, whatever encoding the server claims for it.
    pub skip_decoding: bool,
}

/// What a successful response's status and headers say about its body.
#[derive(Clone)]
pub struct ResponseHead {
    /// True if the body continues from `resume_offset`, instead of starting from the beginning.
    pub is_continuation: bool,
    /// The length of the whole file, if it is known.
    pub total_length: Option<u64>,
    pub validator: Option<CacheValidator>,
    /// True if a range request with `validator` could continue this body.
    pub is_resumable: bool,
    /// The encoding that the server claims for the body, such as `gzip`.
    pub encoding: Option<String>,
}

/// A successful response.
pub enum HttpResponse {
    NotModified,
    Body(ResponseHead, Box<dyn Read>),
}

fn header<'r>(response: &'r Response<Body>, name: &str) -> Option<&'r str> {
    str::from_utf8(response.headers().get(name)?.as_bytes()).ok().map(str::trim)
}

/// Parses an HTTP date, including the two obsolete formats that clients must still accept.
fn parse_date(text: &str) -> Option<Timestamp> {
    let obsolete = ["%A, %d-%b-%y %T GMT", "%a %b %e %T %Y"].into_iter().find_map(|format| {
        let civil = jiff::civil::DateTime::strptime(format, text).ok()?;
        Some(civil.to_zoned_datetime(jiff::tz::TimeZone::UTC).ok()?.timestamp())
    });
    obsolete.or_else(|| jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok())
}

/// Returns the seconds until `date`, negative if it is past. This uses the server's clock where
/// possible, since an old machine's may be years off.
fn seconds_until(response: &Response<Body>, date: &str) -> Option<i64> {
    let now = header(response, "date").and_then(parse_date).unwrap_or_else(Timestamp::now);
    Some(parse_date(date)?.as_second() - now.as_second())
}

fn retry_after(response: &Response<Body>) -> Duration {
    let seconds = header(response, "retry-after")
        .and_then(|text| text.parse().ok().or_else(|| seconds_until(response, text)));
    Duration::from_secs(seconds.unwrap_or(0).max(0) as u64)
}

/// Returns the response's `ETag` or, failing that, its `Last-Modified` date if that is reliable.
fn validator_of(response: &Response<Body>) -> Option<CacheValidator> {
    // A file that has just been written could be written again within the same second.
    let is_in_past = |date: &&str| seconds_until(response, date).is_some_and(|seconds| seconds < 0);
    let modified = header(response, "last-modified").filter(is_in_past);
    let tag = header(response, "etag").filter(|tag| !tag.is_empty());
    tag.map(|tag| CacheValidator::Tag(tag.into()))
        .or(modified.map(|date| CacheValidator::Modified(date.into())))
}

/// Returns the compression that the server claims to have applied, although pawl asked for none.
fn encoding_of(response: &Response<Body>) -> Option<String> {
    let codings = ["content-encoding", "transfer-encoding"]
        .into_iter()
        .flat_map(|name| response.headers().get_all(name))
        .map(|line| line.to_str().unwrap_or("something else"));
    let mut codings: Vec<_> = codings
        .flat_map(|list| list.split(','))
        .map(|coding| coding.trim().to_ascii_lowercase().replace("x-", ""))
        .collect();
    codings.retain(|coding| !matches!(&**coding, "" | "identity" | "none" | "chunked"));
    (!codings.is_empty()).then(|| codings.join(", "))
}

/// Parses `Content-Range` into the offset of this part and the length of the whole file, if known.
fn content_range(response: &Response<Body>) -> Option<(u64, Option<u64>)> {
    let (range, length) =
        header(response, "content-range")?.strip_prefix("bytes ")?.split_once('/')?;
    Some((range.split_once('-')?.0.parse().ok()?, length.parse().ok()))
}

impl HttpRequest {
    /// Sends the request. If the server cannot resume, or gives a doubtful "not modified", this
    /// requests the whole file instead.
    pub fn send(&self) -> Result<HttpResponse, RequestFailure> {
        let (response, final_address) = self.follow_redirects()?;
        let status = response.status();
        let message = format!("the server answered {status}");
        let encoding = encoding_of(&response);
        let encoding_to_decode = encoding
            .clone()
            .filter(|claimed| !self.skip_decoding && !self.is_gzip_file(claimed, &final_address));
        let is_wanted_part = encoding_to_decode.is_none()
            && content_range(&response).is_some_and(|(start, _)| start == self.resume_offset);
        let is_continuation = match status.as_u16() {
            200 | 203 => false,
            206 if is_wanted_part => self.resume_offset > 0,
            // The partial download is too long, or the returned range does not continue it.
            206 | 416 if self.resume_offset > 0 => {
                return Self { resume_offset: 0, validator: None, ..self.clone() }.send();
            }
            304 if self.last_modified_differs(&response) => {
                return Self { validator: None, ..self.clone() }.send();
            }
            304 if self.resume_offset == 0 && self.validator.is_some() => {
                return Ok(HttpResponse::NotModified);
            }
            404 | 410 => return Err(Error::new(ErrorKind::NotFound, message).into()),
            407 => return Err(RequestFailure::from_proxy_status(407)),
            code if is_retryable_status(code) => {
                return Err(RequestFailure {
                    retry: Retry::After(retry_after(&response)),
                    ..RequestFailure::refused(message)
                });
            }
            _ => return Err(RequestFailure::refused(message)),
        };
        let range = if status == 206 { content_range(&response) } else { None };
        let total_length = match range {
            Some((_, total_length)) => total_length,
            None if encoding_to_decode.is_none() => response.body().content_length(),
            // `Content-Length` counts the encoded bytes, so the decoded length is unknown.
            None => None,
        };
        let validator = validator_of(&response);
        let is_weak = matches!(&validator, Some(CacheValidator::Tag(tag)) if tag.starts_with("W/"));
        let is_resumable = validator.is_some() && !is_weak && encoding_to_decode.is_none();
        let body = decode_body(response.into_body().into_reader(), encoding_to_decode.as_deref())?;
        Ok(HttpResponse::Body(
            ResponseHead { is_continuation, total_length, validator, is_resumable, encoding },
            body,
        ))
    }

    /// Returns true if the server's date differs from the cached one. A server also answers "not
    /// modified" when the file has been replaced by an older one.
    fn last_modified_differs(&self, response: &Response<Body>) -> bool {
        let Some(CacheValidator::Modified(cached_date)) = &self.validator else { return false };
        header(response, "last-modified").is_some_and(|server_date| server_date != cached_date)
    }

    /// Returns true if the file itself is a gzip archive. Servers often label such a file as
    /// `gzip`-encoded while sending it unchanged, so it must not be decoded.
    fn is_gzip_file(&self, encoding: &str, final_address: &Address) -> bool {
        let has_gzip_name = |address: &Address| {
            [".gz", ".tgz"].iter().any(|extension| address.uri.path().ends_with(extension))
        };
        encoding == "gzip" && (has_gzip_name(&self.address) || has_gzip_name(final_address))
    }

    /// Returns the final response and the address it came from. Each hop chooses its own proxy.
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
            let next = match header(&response, "location") {
                Some(location) if is_redirect => address.resolve_redirect(location)?,
                _ => return Ok((response, address)),
            };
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
        let forward_proxy = proxy
            .filter(|proxy| proxy.forwards_without_tunnel(address))
            .map(|proxy| &proxy.address);
        let uses_tls = address.is_https() || proxy.is_some_and(|proxy| proxy.address.is_https());
        let agent =
            shared_agent(AgentOptions { uses_tls, uses_forward_proxy: forward_proxy.is_some() })?;
        let mut request = match forward_proxy {
            Some(proxy_address) => agent
                .get(format!(
                    "{}://{}/{}",
                    proxy_address.scheme(),
                    proxy_address.authority(),
                    address.uri
                ))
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
            address
                .credentials
                .as_deref()
                .map(|credentials| ("Authorization", basic_auth_header(credentials))),
            forward_proxy
                .and_then(|proxy_address| proxy_address.credentials.as_deref())
                .map(|credentials| ("Proxy-Authorization", basic_auth_header(credentials))),
        ];
        for (name, value) in headers.into_iter().flatten() {
            request = request.header(name, value);
        }
        let tunnel = match proxy {
            Some(proxy) if forward_proxy.is_none() => Some(proxy.as_tunnel()?),
            _ => None,
        };
        let timeout = Some(self.timeout);
        let config =
            request.config().proxy(tunnel).timeout_resolve(timeout).timeout_connect(timeout);
        Ok(config.timeout_per_read(timeout).timeout_per_write(timeout).build().call()?)
    }
}
