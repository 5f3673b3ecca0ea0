//! Which proxy an address goes through, by curl's rules for the environment.

use std::net::IpAddr;

use super::address::Address;
use crate::base::{Error, Result};

const SCHEMES: [&str; 6] = ["http", "https", "socks4", "socks4a", "socks5", "socks5h"];

pub struct Proxy {
    /// With its port.
    pub address: Address,
    env_var: &'static str,
}

impl std::fmt::Display for Proxy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the proxy {} of {}", self.address.authority(), self.env_var)
    }
}

fn first_set_env_var(names: &[&'static str]) -> Option<(&'static str, String)> {
    let value = |name| std::env::var(name).ok().filter(|value| !value.trim().is_empty());
    names.iter().find_map(|&name| Some((name, value(name)?)))
}

impl Proxy {
    pub fn for_address(address: &Address) -> Result<Option<Self>> {
        // curl leaves out HTTP_PROXY, since a web server sets it from a visitor's header.
        let names: &[_] = match address.is_https() {
            true => &["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"],
            false => &["http_proxy", "all_proxy", "ALL_PROXY"],
        };
        let exceptions = first_set_env_var(&["no_proxy", "NO_PROXY"]).unwrap_or_default().1;
        let chosen = first_set_env_var(names).filter(|_| !matches_no_proxy(&exceptions, address));
        chosen.map(|(variable, value)| Self::parse(variable, value.trim())).transpose()
    }

    /// The value may hold a password, so no error repeats it.
    fn parse(variable: &'static str, value: &str) -> Result<Self> {
        let invalid = |why: &str| {
            Error::invalid(format!("{variable} {why}")).hint(format!(
                "write SCHEME://HOST:PORT, where SCHEME is one of {}",
                SCHEMES.join(", ")
            ))
        };
        let (scheme, rest) = value.split_once("://").unwrap_or(("http", value));
        let scheme = if scheme.eq_ignore_ascii_case("socks") { "socks4" } else { scheme };
        if !SCHEMES.iter().any(|known| known.eq_ignore_ascii_case(scheme)) {
            return Err(invalid("names a kind of proxy that pawl does not know"));
        }
        let given = Address::parse(&format!("{scheme}://{rest}"))
            .map_err(|_| invalid("is not an address"))?;
        let port = given.uri.port_u16().unwrap_or(if given.is_https() { 443 } else { 1080 });
        let uri = Address::parse(&format!("{scheme}://{}:{port}", given.host()))?.uri;
        Ok(Self { address: Address { uri, ..given }, env_var: variable })
    }

    /// Such a proxy is asked for a plain address itself. Many allow a tunnel only to port 443.
    pub fn forwards_without_tunnel(&self, address: &Address) -> bool {
        self.address.scheme().starts_with("http") && !address.is_https()
    }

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
        ureq::Proxy::new(&format!("{scheme}://{}{authority}", user.unwrap_or_default())).map_err(
            |_| Error::invalid(format!("{self} has a user or a password that cannot be used")),
        )
    }
}

/// Whether or not it was encoded before.
fn normalise_percent_encoding(text: &str) -> String {
    let bytes: Vec<_> = percent_encoding::percent_decode_str(text).collect();
    percent_encoding::percent_encode(&bytes, percent_encoding::NON_ALPHANUMERIC).to_string()
}

/// Beyond what curl reads, `*.example.org` and `HOST:PORT` are understood, as other tools have them.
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
    let rest = host.strip_suffix(&domain).filter(|_| !domain.is_empty());
    rest.is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

fn is_in_network(ip: IpAddr, pattern: &str) -> bool {
    let (network, length) = pattern
        .split_once('/')
        .map_or((pattern, None), |(network, length)| (network, Some(length)));
    let (difference, width) = match (ip, network.trim_matches(['[', ']']).parse()) {
        (IpAddr::V4(ours), Ok(IpAddr::V4(theirs))) => {
            (u128::from(ours.to_bits() ^ theirs.to_bits()), 32)
        }
        (IpAddr::V6(ours), Ok(IpAddr::V6(theirs))) => (ours.to_bits() ^ theirs.to_bits(), 128),
        _ => return false,
    };
    let alike = difference.leading_zeros() - (128 - width);
    length.map_or(Ok(width), str::parse).is_ok_and(|length| length <= alike)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_proxy_is_read_in_its_usual_spellings() {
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
        for (url, excepting, others) in cases {
            let address = Address::parse(url).unwrap();
            excepting.iter().for_each(|list| assert!(matches_no_proxy(list, &address), "{list}"));
            others.iter().for_each(|list| assert!(!matches_no_proxy(list, &address), "{list}"));
        }
    }
}
