//! Something that the user should know, and that stops nothing.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Error;
use super::text::redact_credentials;

/// The `kind` of a warning in JSON output, so the names are a promise.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum WarningKind {
    /// A file that the user changed.
    EditedFile,
    /// A file that no package owns is replaced.
    UnownedFile,
    /// A file that the system needs to start is removed.
    BootFile,
    NoUndo,
    /// The history or the marks cannot be read or written.
    History,
    /// The disk, or a drive, may not be the one that pawl remembers.
    Identity,
    /// A change was interrupted, or left something to tidy.
    Recovery,
    /// The disk is too full for a journal.
    Space,
    Hardware,
    Dependency,
    Alternative,
    /// A package's record is, or will be, incomplete.
    Record,
    /// The system finishes the work when it next starts.
    NextBoot,
    Script,
    Build,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Warning {
    pub kind: WarningKind,
    pub message: String,
}

impl Warning {
    pub fn new(kind: WarningKind, message: impl Into<String>) -> Self {
        Self { kind, message: redact_credentials(message) }
    }

    /// For an error that stops nothing yet.
    pub fn from_error(kind: WarningKind, error: &Error) -> Self {
        match &error.hint {
            Some(hint) => Self::new(kind, format!("{error}; {hint}")),
            None => Self::new(kind, error.to_string()),
        }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.message.fmt(f)
    }
}

/// Keeps the first of each.
pub fn remove_duplicates<T: Clone + Eq + std::hash::Hash>(items: &mut Vec<T>) {
    super::remove_duplicates_by(items, T::clone);
}
