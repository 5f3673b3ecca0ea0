//! Chooses the proxy for an address from environment variables, following curl's rules.

use std::net::IpAddr;

use super::address::Address;
use crate::base::{Error, Result};

const SCHEMES: [&str; 6] = ["http", "https", "socks4", "socks4a", "socks5", "socks5h"];

/// A proxy, and the environment variable that configured it.
pub struct Proxy {
    /// The proxy's address, which always includes a port.
    pub address: Address,
    env_var: &'static str,
}

impl std::fmt::Display for Proxy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the proxy {} of {}", self.address.authority(), self.env_var)
    }
}

/// Returns the name and value of the first of these variables that is set and not blank.
fn first_set_env_var(names: &[&'static str]) -> Option<(&'static str, String)> {
    let value = |name| std::env::var(name).ok().filter(|value| !value.trim().is_empty());
    names.iter().find_map(|&name| Some((name, value(name)?)))
}

impl Proxy {
    /// Returns the proxy to use for `address`, or `None` to connect directly.
    pub fn for_address(address: &Address) -> Result<Option<Self>> {
        // Like curl, ignore HTTP_PROXY, since a web server sets it from a visitor's header.
        let names: &[_] = if address.is_https() {
            &["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"]
        } else {
            &["http_proxy", "all_proxy", "ALL_PROXY"]
        };
        let (_, no_proxy) = first_set_env_var(&["no_proxy", "NO_PROXY"]).unwrap_or_default();
        let Some((variable, value)) = first_set_env_var(names) else { return Ok(None) };
        if matches_no_proxy(&no_proxy, address) {
            return Ok(None);
        }
        Self::parse(variable, value.trim()).map(Some)
    }

    /// Parses a proxy variable. The value may contain a password, so errors never quote it.
    fn parse(variable: &'static str, value: &str) -> Result<Self> {
        let invalid = |reason: &str| {
            Error::invalid(format!("{variable} {reason}")).hint(format!(
                "use the form SCHEME://HOST:PORT, where SCHEME is one of {}",
                SCHEMES.join(", ")
            ))
        };
        let (scheme, rest) = value.split_once("://").unwrap_or(("http", value));
        let scheme = if scheme.eq_ignore_ascii_case("socks") { "socks4" } else { scheme };
        if !SCHEMES.iter().any(|known| known.eq_ignore_ascii_case(scheme)) {
            return Err(invalid("has an unsupported scheme"));
        }
        let parsed = Address::parse(&format!("{scheme}://{rest}"))
            .map_err(|_| invalid("is not a valid address"))?;
        let port = parsed.uri.port_u16().unwrap_or(if parsed.is_https() { 443 } else { 1080 });
        let uri = Address::parse(&format!("{scheme}://{}:{port}", parsed.host()))?.uri;
        Ok(Self { address: Address { uri, ..parsed }, env_var: variable })
    }

    /// Returns true if the proxy is sent the request itself, instead of a request for a tunnel.
    /// HTTP proxies get plain HTTP this way, because many allow tunnels only to port 443.
    pub fn forwards_without_tunnel(&self, address: &Address) -> bool {
        self.address.scheme().starts_with("http") && !address.is_https()
    }

    /// Converts to ureq's proxy type, which opens a CONNECT or SOCKS tunnel.
    pub fn as_tunnel(&self) -> Result<ureq::Proxy> {
        let user = self.address.credentials.as_ref().map(|credentials| {
            let (name, password) = credentials.split_once(':').unwrap_or((credentials, ""));
            format!(
                "{}:{}@",
                normalise_percent_encoding(name),
                normalise_percent_encoding(password)
            )
        });
        let scheme = self.address.scheme();
        let authority = self.address.authority();
        ureq::Proxy::new(&format!("{scheme}://{}{authority}", user.unwrap_or_default()))
            .map_err(|_| Error::invalid(format!("{self} has an invalid user name or password")))
    }
}

/// Percent-encodes `text` exactly once, whether or not it was already encoded.
fn normalise_percent_encoding(text: &str) -> String {
    let bytes: Vec<_> = percent_encoding::percent_decode_str(text).collect();
    percent_encoding::percent_encode(&bytes, percent_encoding::NON_ALPHANUMERIC).to_string()
}

/// Returns true if `address` matches a `no_proxy` list. Besides curl's syntax, this accepts
/// `*.example.org` and `HOST:PORT`, as other tools do.
fn matches_no_proxy(list: &str, address: &Address) -> bool {
    let host = address.host().trim_matches(['[', ']']).trim_end_matches('.').to_ascii_lowercase();
    let ip = host.parse::<IpAddr>().ok();
    list.split([',', ' ', '\t']).filter(|entry| !entry.is_empty()).any(|entry| {
        let (pattern, port) = split_port(entry);
        let matches = match ip {
            _ if pattern == "*" => true,
            Some(ip) => is_in_network(ip, pattern),
            None => is_in_domain(&host, pattern),
        };
        matches && port.is_none_or(|port| port == address.port())
    })
}

fn split_port(entry: &str) -> (&str, Option<u16>) {
    let split =
        entry.rsplit_once(':').filter(|(host, _)| host.ends_with(']') || !host.contains(':'));
    match split.and_then(|(host, port)| Some((host, port.parse().ok()?))) {
        Some((host, port)) => (host, Some(port)),
        None => (entry, None),
    }
}

fn is_in_domain(host: &str, pattern: &str) -> bool {
    let domain = pattern.trim_start_matches('*').trim_matches('.').to_ascii_lowercase();
    !domain.is_empty()
        && host.strip_suffix(&domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

/// Returns true if `ip` matches `pattern`, which is an IP address or a network in CIDR notation.
fn is_in_network(ip: IpAddr, pattern: &str) -> bool {
    let (network, length) = pattern
        .split_once('/')
        .map_or((pattern, None), |(network, length)| (network, Some(length)));
    let (difference, width) = match (ip, network.trim_matches(['[', ']']).parse()) {
        (IpAddr::V4(address), Ok(IpAddr::V4(network))) => {
            (u128::from(address.to_bits() ^ network.to_bits()), 32)
        }
        (IpAddr::V6(address), Ok(IpAddr::V6(network))) => {
            (address.to_bits() ^ network.to_bits(), 128)
        }
        _ => return false,
    };
    let common_bits = difference.leading_zeros() - (128 - width);
    length.map_or(Ok(width), str::parse).is_ok_and(|length| length <= common_bits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_proxy_accepts_the_common_formats() {
        let cases: [(&str, &[&str], &[&str]); 3] = [
            (
                "http://Repo.example.org.:81/",
                &[
                    "*",
                    "example.org",
                    ".EXAMPLE.org.",
                    "*.example.org",
                    "a, b\trepo.example.org",
                    "example.org:81",
                ],
                &["", ".", "ample.org", "x.repo.example.org", "example.org:80", "repo"],
            ),
            (
                "http://127.0.0.1/",
                &["127.0.0.1", "127.0.0.0/8", "127.0.0.1:80", "0.0.0.0/0"],
                &["0.0.1", "127.0.1.0/24", "127.0.0.1/33", "::1", "localhost"],
            ),
            (
                "http://[::1]:81/",
                &["::1", "[::1]", "[::1]:81", "::/64"],
                &["::2", "[::1]:80", "fe80::/10"],
            ),
        ];
        for (url, matching_lists, other_lists) in cases {
            let address = Address::parse(url).unwrap();
            matching_lists
                .iter()
                .for_each(|list| assert!(matches_no_proxy(list, &address), "{list}"));
            other_lists
                .iter()
                .for_each(|list| assert!(!matches_no_proxy(list, &address), "{list}"));
        }
    }
}
