//! Classifies failed requests: what went wrong, and whether a retry could help.

use std::io;
use std::time::Duration;

use ureq::http::StatusCode;

use crate::base::{Error, ErrorKind};

/// Whether a failed request is worth retrying.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Retry {
    Never,
    /// Retry after waiting at least this long.
    After(Duration),
    /// Retry, but count this as two attempts, since each costs the whole timeout.
    TimedOut,
}

/// Returns true for the HTTP statuses that report a temporary problem: request timeout, too many
/// requests, and all server errors.
pub fn is_retryable_status(status: u16) -> bool {
    matches!(status, 408 | 429 | 500..600)
}

/// The error from one request, and whether to retry it.
pub struct RequestFailure {
    pub error: Error,
    pub retry: Retry,
}

impl RequestFailure {
    /// Returns a connection failure that a retry may fix.
    pub fn transient(cause: impl Into<String>) -> Self {
        Self::unreachable(cause, Retry::After(Duration::ZERO))
    }

    pub fn unreachable(cause: impl Into<String>, retry: Retry) -> Self {
        Self { error: Error::new(ErrorKind::Unreachable, cause), retry }
    }

    /// Returns the failure for an error status that came from a proxy, and not from the server.
    pub fn from_proxy_status(status: u16) -> Self {
        let status_text =
            StatusCode::from_u16(status).map_or(status.to_string(), |status| status.to_string());
        let failure = Self::transient(format!("the proxy answered {status_text}"));
        if status == 407 {
            failure
                .error
                .hint("put USER:PASSWORD@ before the host in the proxy environment variable")
                .into()
        } else if is_retryable_status(status) {
            failure
        } else {
            failure.error.into()
        }
    }

    /// Returns the failure for an unusable response that a retry would only repeat.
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
                Self::transient("the connection was closed early")
            }
            // A bad certificate arrives as invalid data.
            ureq::Error::Io(error)
                if matches!(
                    error.kind(),
                    ConnectionRefused | InvalidData | InvalidInput | PermissionDenied
                ) =>
            {
                let error = Error::new(ErrorKind::Unreachable, Error::from(error).message);
                with_certificate_hint(error).into()
            }
            ureq::Error::Io(error) => Self::transient(Error::from(error).message),
            ureq::Error::ConnectProxyFailed(reason) => {
                // ureq reports the status only in its message, which ends like `407/407`.
                let status = reason.rsplit('/').next().and_then(|status| status.parse().ok());
                status.map_or_else(|| Self::transient(reason), Self::from_proxy_status)
            }
            ureq::Error::Protocol(error) => Self::transient(format!("bad reply: {error}")),
            other => Self::unreachable(other.to_string(), Retry::Never),
        }
    }
}

/// Explains how to fix the common certificate errors, and returns any other error unchanged.
fn with_certificate_hint(error: Error) -> Error {
    if error.message.contains("UnknownIssuer") {
        error.hint(
            "add its certificate authority to the system's certificates, or point \
             SSL_CERT_FILE at it",
        )
    } else if error.message.contains("CaUsedAsEndEntity") {
        Error::new(ErrorKind::Unreachable, "the server's certificate is marked as a CA certificate")
            .hint("create it again with basicConstraints=CA:FALSE, and point SSL_CERT_FILE at it")
    } else {
        error
    }
}
