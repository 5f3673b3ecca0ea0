//! Parses HTTP(S) URLs and resolves redirects.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use ureq::http::Uri;

use crate::base::{Error, Result};

/// Characters to percent-encode in a URL. Servers send them unescaped in redirects, and browsers
/// accept that.
const URL_ENCODE_SET: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`').add(b'\\').add(b'^');

/// A parsed URL, with its credentials split off so that `uri` is safe to log.
#[derive(Debug, Clone)]
pub struct Address {
    /// The URL without its user name, password and fragment.
    pub uri: Uri,
    /// `USER:PASSWORD`, still percent-encoded.
    pub credentials: Option<String>,
}

/// Builds the value of a Basic `Authorization` header from percent-encoded `USER:PASSWORD`.
pub fn basic_auth_header(credentials: &str) -> String {
    let mut bytes: Vec<_> = percent_decode_str(credentials).collect();
    if !credentials.contains(':') {
        bytes.push(b':');
    }
    format!("Basic {}", BASE64_STANDARD.encode(bytes))
}

impl Address {
    pub fn parse(url: &str) -> Result<Self> {
        let invalid = || Error::invalid("it is not a valid address");
        let (scheme, rest) = url.split_once("://").ok_or_else(invalid)?;
        let host_start =
            rest[..rest.find('/').unwrap_or(rest.len())].rfind('@').map_or(0, |offset| offset + 1);
        let (credentials, rest) = rest.split_at(host_start);
        let rest = utf8_percent_encode(rest.split('#').next().unwrap_or_default(), URL_ENCODE_SET);
        let uri: Uri =
            format!("{}://{rest}", scheme.to_ascii_lowercase()).parse().map_err(|_| invalid())?;
        let host = uri.host().filter(|host| !host.is_empty()).ok_or_else(invalid)?;
        let port = uri.authority().map_or("", |authority| &authority.as_str()[host.len()..]);
        if port.len() > 1 && uri.port().is_none() {
            return Err(invalid().hint("in a password, write a slash as %2F"));
        }
        Ok(Self { uri, credentials: credentials.strip_suffix('@').map(str::to_owned) })
    }

    pub fn scheme(&self) -> &str {
        self.uri.scheme_str().unwrap_or_default()
    }

    pub fn is_https(&self) -> bool {
        self.scheme() == "https"
    }

    /// Returns the host, including the brackets of an IPv6 address.
    pub fn host(&self) -> &str {
        self.uri.host().unwrap_or_default()
    }

    /// Returns the host, followed by the port if the URL has one.
    pub fn authority(&self) -> &str {
        self.uri.authority().map_or("", |authority| authority.as_str())
    }

    pub fn port(&self) -> u16 {
        self.uri.port_u16().unwrap_or(if self.is_https() { 443 } else { 80 })
    }

    /// Resolves a redirect's `Location` header against this address. Credentials are carried over
    /// only to the same scheme, host and port.
    pub fn resolve_redirect(&self, location: &str) -> Result<Self> {
        let scheme = self.scheme();
        let authority = self.authority();
        let path = self.uri.path();
        let has_scheme =
            location.split_once("://").is_some_and(|(start, _)| !start.contains(['/', '?', '#']));
        let url = match location.as_bytes() {
            _ if has_scheme => location.to_owned(),
            [b'/', b'/', ..] => format!("{scheme}:{location}"),
            [b'?', ..] => format!("{scheme}://{authority}{path}{location}"),
            [b'/', ..] => format!("{scheme}://{authority}{}", remove_dot_segments(location)),
            _ => {
                let folder = &path[..path.rfind('/').map_or(0, |offset| offset + 1)];
                format!(
                    "{scheme}://{authority}{}",
                    remove_dot_segments(&format!("{folder}{location}"))
                )
            }
        };
        let mut next = Self::parse(&url)
            .map_err(|error| error.context(format_args!("a redirect to {location}")))?;
        let is_same_server = next.scheme() == scheme
            && next.port() == self.port()
            && next.host().eq_ignore_ascii_case(self.host());
        if is_same_server && next.credentials.is_none() {
            next.credentials.clone_from(&self.credentials);
        }
        Ok(next)
    }
}

/// Resolves `.` and `..` in an absolute path, leaving any query or fragment unchanged.
fn remove_dot_segments(target: &str) -> String {
    let (path, query) = target.split_at(target.find(['?', '#']).unwrap_or(target.len()));
    let mut segments = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => _ = segments.pop(),
            _ => segments.push(segment),
        }
    }
    if path.ends_with("/.") || path.ends_with("/..") {
        segments.push("");
    }
    format!("/{}{query}", segments.join("/"))
}

#[cfg(test)]
mod tests {
    use super::Address;

    #[test]
    fn a_redirect_is_resolved_and_keeps_the_password_only_on_its_server() {
        let from = Address::parse("http://me:p%40ss@a/b/c/d?q").unwrap();
        for (location, url, keeps_credentials) in [
            ("g", "http://a/b/c/g", true),
            ("../../../g h?x=../y#z", "http://a/g%20h?x=../y", true),
            ("..", "http://a/b/", true),
            ("?y=http://z", "http://a/b/c/d?y=http://z", true),
            ("/é", "http://a/%C3%A9", true),
            ("HTTP://A:80/", "http://A:80/", true),
            ("//a:81/g", "http://a:81/g", false),
            ("https://a/g", "https://a/g", false),
        ] {
            let next = from.resolve_redirect(location).unwrap();
            assert_eq!(
                (&*next.uri.to_string(), next.credentials.is_some()),
                (url, keeps_credentials)
            );
        }
    }
}
