//! One error type: the thing, the cause and the next step.

use super::text::redact_credentials;

use std::fmt::Display;
use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The `kind` of a problem in JSON output, so the names are a promise.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ErrorKind {
    Usage,
    Cancelled,
    NotFound,
    NotInstalled,
    Invalid,
    Limit,
    Io,
    /// No answer came from the server.
    Unreachable,
    /// The server answered, and not with what was asked for.
    Network,
    Checksum,
    Busy,
    Stale,
    /// pawl cannot tell which disk this is, or it is another than the one that is needed.
    UnknownDisk,
    UnmetDependency,
    Conflict,
    Cycle,
    Needed,
    Held,
    Protected,
    Licence,
    NoSpace,
    /// A file would be lost, because undo cannot keep it.
    NoUndo,
    FileConflict,
    MissingFile,
    ChangedFile,
    Damaged,
    Build,
    Script,
}

/// A failure or a refusal. It serialises as a `problem` of the JSON output.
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

    /// Hints at the one of `known` that `typed` was probably meant to be, if there is one.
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

    /// Names the package at fault, unless a deeper layer already has.
    pub fn for_package(mut self, package: &str) -> Self {
        self.package.get_or_insert_with(|| package.into());
        self
    }

    /// Puts the file or address that was being read in front of the cause.
    pub fn context(mut self, thing: impl Display) -> Self {
        if !self.is_cancelled() {
            self.message = format!("{}: {}", redact_credentials(thing.to_string()), self.message);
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
            Ok(ours) => return ours,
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

/// Lets our errors travel through `Read` and `Write` and come out whole.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        io::Error::other(error)
    }
}

pub trait IoContext<T> {
    /// Words a failure as "cannot VERB PATH: cause".
    fn cannot(self, verb: &str, path: impl AsRef<Path>) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn cannot(self, verb: &str, path: impl AsRef<Path>) -> Result<T> {
        self.map_err(|error| {
            Error::from(error).context(format_args!("cannot {verb} {}", path.as_ref().display()))
        })
    }
}

/// Turns "no such file" into `None`. A file where a folder should be counts as the same.
pub fn none_if_not_found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    use io::ErrorKind::{NotADirectory, NotFound};
    match result {
        Ok(value) => Ok(Some(value)),
        Err(error) if matches!(error.kind(), NotFound | NotADirectory) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Keeps the first of those that say the same.
pub fn remove_duplicate_errors<T>(items: &mut Vec<T>, problem_of: impl Fn(&T) -> &Error) {
    super::remove_duplicates_by(items, |item| problem_of(item).message.clone());
}
