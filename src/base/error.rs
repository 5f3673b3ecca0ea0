//! pawl's single error type, and helpers that convert I/O errors to it.

use super::text::redact_credentials;

use std::fmt::Display;
use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The category of an [`Error`]. It is the `kind` of a problem in JSON output, so scripts depend
/// on the variant names.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ErrorKind {
    Usage,
    Cancelled,
    NotFound,
    NotInstalled,
    Invalid,
    /// The input exceeds one of the bounds in `limits`.
    Limit,
    Io,
    /// The server did not respond.
    Unreachable,
    /// The server responded, but not with the requested file.
    Network,
    Checksum,
    Busy,
    /// The target has changed since pawl read it.
    Stale,
    /// pawl cannot identify the disk, or it is not the expected one.
    UnknownDisk,
    UnmetDependency,
    Conflict,
    Cycle,
    /// Another package depends on what would be removed.
    Needed,
    Held,
    /// The change is refused to protect the system, such as removing a base package.
    Protected,
    Licence,
    NoSpace,
    /// A file would be lost, because it cannot be saved for undo.
    NoUndo,
    FileConflict,
    MissingFile,
    ChangedFile,
    Damaged,
    Build,
    Script,
}

/// A failure or a refusal. It serialises as a `problem` of the JSON output.
///
/// The message names what failed and why, and the hint suggests the next step. The constructors
/// and builder methods redact credentials from any URL in either.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Error {
    pub kind: ErrorKind,
    pub package: Option<Box<str>>,
    pub message: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hint: Option<String>,
}

impl Error {
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, package: None, message: redact_credentials(message), hint: None }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub fn cancelled() -> Self {
        Self::new(ErrorKind::Cancelled, "cancelled")
    }

    pub fn is_cancelled(&self) -> bool {
        self.kind == ErrorKind::Cancelled
    }

    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(redact_credentials(hint));
        self
    }

    /// Sets a "did you mean" hint if `typed` looks like a typo of one of `known`.
    pub fn suggest_similar<'a>(
        self,
        typed: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        match super::text::closest_match(typed, known) {
            Some(nearest) => self.hint(format!("did you mean {nearest}?")),
            None => self,
        }
    }

    /// Records which package the error concerns, unless one is recorded already.
    pub fn for_package(mut self, package: &str) -> Self {
        self.package.get_or_insert_with(|| package.into());
        self
    }

    /// Prefixes the message with `subject`, such as the file or URL that was being read. A
    /// cancellation is left unchanged.
    pub fn context(mut self, subject: impl Display) -> Self {
        if !self.is_cancelled() {
            self.message = format!("{}: {}", redact_credentials(subject.to_string()), self.message);
        }
        self
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        let error = match error.downcast::<Error>() {
            Ok(wrapped) => return wrapped,
            Err(error) => error,
        };
        let text = error.to_string();
        let cause = text.split(" (os error").next().unwrap_or_default();
        match error.kind() {
            io::ErrorKind::NotFound => Self::new(ErrorKind::NotFound, cause),
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                Self::new(ErrorKind::NoSpace, cause)
            }
            io::ErrorKind::UnexpectedEof => Self::invalid("the data ends too early"),
            io::ErrorKind::InvalidData | io::ErrorKind::InvalidInput => Self::invalid(cause),
            _ => Self::new(ErrorKind::Io, cause),
        }
    }
}

/// Wraps an `Error` so that it can pass through `Read` and `Write`. Converting back recovers it.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        io::Error::other(error)
    }
}

/// Adds the failed action and its path to an I/O error.
pub trait IoContext<T> {
    /// Converts the error to one that reads "cannot VERB PATH: cause".
    fn cannot(self, verb: &str, path: impl AsRef<Path>) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn cannot(self, verb: &str, path: impl AsRef<Path>) -> Result<T> {
        self.map_err(|error| {
            Error::from(error).context(format_args!("cannot {verb} {}", path.as_ref().display()))
        })
    }
}

/// Turns "no such file" into `None`. "Not a directory" also counts as not found.
pub fn none_if_not_found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    use io::ErrorKind::{NotADirectory, NotFound};
    match result {
        Ok(value) => Ok(Some(value)),
        Err(error) if matches!(error.kind(), NotFound | NotADirectory) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Removes every item whose error has the same message as an earlier item's.
pub fn remove_duplicate_errors<T>(items: &mut Vec<T>, error_of: impl Fn(&T) -> &Error) {
    super::remove_duplicates_by(items, |item| error_of(item).message.clone());
}
