//! Warnings: problems that the user should know about, but that do not stop an operation.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Error;
use super::text::redact_credentials;

/// The category of a [`Warning`]. It is the `kind` in JSON output, so scripts depend on the
/// variant names.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum WarningKind {
    /// A file that the user has edited is affected.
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
    /// A change was interrupted, or left files to clean up.
    Recovery,
    /// The disk is too full for a journal.
    Space,
    Hardware,
    Dependency,
    Alternative,
    /// A package's record is, or will be, incomplete.
    Record,
    /// The system will finish the change at its next boot.
    NextBoot,
    Script,
    Build,
}

/// A non-fatal problem to show to the user. The constructors redact credentials from the message.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Warning {
    pub kind: WarningKind,
    pub message: String,
}

impl Warning {
    pub fn new(kind: WarningKind, message: impl Into<String>) -> Self {
        Self { kind, message: redact_credentials(message) }
    }

    /// Reports a non-fatal error as a warning, with the error's hint appended.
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

/// Removes every item that equals an earlier one, preserving the order of the rest.
pub fn remove_duplicates<T: Clone + Eq + std::hash::Hash>(items: &mut Vec<T>) {
    super::remove_duplicates_by(items, T::clone);
}
