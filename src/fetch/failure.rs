//! Why a request failed, and whether another try could help.

use std::io;
use std::time::Duration;

use ureq::http::StatusCode;

use crate::base::{Error, ErrorKind};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Retry {
    Never,
    /// With the least pause before another try.
    After(Duration),
    /// Another try would cost the whole timeout again.
    TimedOut,
}

pub struct RequestFailure {
    pub error: Error,
    pub retry: Retry,
}

impl RequestFailure {
    pub fn transient(cause: impl Into<String>) -> Self {
        Self::unreachable(cause, Retry::After(Duration::ZERO))
    }

    pub fn unreachable(cause: impl Into<String>, outlook: Retry) -> Self {
        Self { error: Error::new(ErrorKind::Unreachable, cause), retry: outlook }
    }

    /// A proxy has answered for itself.
    pub fn from_proxy_status(status: u16) -> Self {
        let words =
            StatusCode::from_u16(status).map_or(status.to_string(), |status| status.to_string());
        let failure = Self::transient(format!("the proxy answered {words}"));
        match status {
            407 => failure
                .error
                .hint("put USER:PASSWORD@ before the host in the proxy's variable")
                .into(),
            408 | 429 | 500..600 => failure,
            _ => failure.error.into(),
        }
    }

    /// The server has answered, and will answer the same again.
    pub fn refused(cause: impl Into<String>) -> Self {
        Error::new(ErrorKind::Network, cause).into()
    }
}

impl From<Error> for RequestFailure {
    fn from(error: Error) -> Self {
        Self { error, retry: Retry::Never }
    }
}

impl From<ureq::Error> for RequestFailure {
    fn from(error: ureq::Error) -> Self {
        use io::ErrorKind::{
            ConnectionRefused, InvalidData, InvalidInput, PermissionDenied, UnexpectedEof,
        };
        match error {
            ureq::Error::Timeout(_) => {
                Self::unreachable("the server did not answer in time", Retry::TimedOut)
            }
            ureq::Error::Io(error) if error.kind() == UnexpectedEof => {
                Self::transient("the connection was cut")
            }
            // A bad certificate arrives as invalid data.
            ureq::Error::Io(error)
                if matches!(
                    error.kind(),
                    ConnectionRefused | InvalidData | InvalidInput | PermissionDenied
                ) =>
            {
                let mut failure = Self::unreachable(Error::from(error).message, Retry::Never);
                if failure.error.message.contains("UnknownIssuer") {
                    failure.error = failure.error.hint("add its authority to the system's certificates, or name it in SSL_CERT_FILE");
                } else if failure.error.message.contains("CaUsedAsEndEntity") {
                    failure.error = Error::new(ErrorKind::Unreachable, "the server's certificate is marked as an authority's")
.hint("make it again with basicConstraints=CA:FALSE, and name it in SSL_CERT_FILE");
                }
                failure
            }
            ureq::Error::Io(error) => Self::transient(Error::from(error).message),
            ureq::Error::ConnectProxyFailed(why) => {
                // ureq gives the status only in words, which end in `407/407`.
                let status = why.rsplit('/').next().and_then(|status| status.parse().ok());
                status.map_or_else(|| Self::transient(why), Self::from_proxy_status)
            }
            ureq::Error::Protocol(error) => Self::transient(format!("bad reply: {error}")),
            other => Self::unreachable(other.to_string(), Retry::Never),
        }
    }
}
