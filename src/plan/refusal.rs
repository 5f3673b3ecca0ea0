//! Why a package cannot be installed: the full explanation, and its root cause.

use std::fmt;

use crate::base::{Error, text};

/// The single fact behind a refusal. Packages that the same fix would help have equal causes.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum RootCause {
    /// Nothing provides this name.
    Missing(String),
    /// This name is provided, but not in a version that can be used.
    NoSuitableVersion(String),
    /// Two packages conflict. The names are sorted.
    Conflict(String, String),
    /// These packages depend on each other. The names are sorted.
    Cycle(Vec<String>),
    /// The package cannot be read.
    Unreadable,
    /// No single relation is to blame.
    ComplexConflict,
}

impl RootCause {
    pub fn conflict(one: &str, other: &str) -> Self {
        Self::Conflict(one.min(other).into(), one.max(other).into())
    }
}

impl fmt::Display for RootCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing(name) => write!(f, "Nothing provides {name}"),
            Self::NoSuitableVersion(name) => write!(f, "No suitable version of {name}"),
            Self::Conflict(one, other) => write!(f, "{one} conflicts with {other}"),
            Self::Cycle(names) => write!(f, "{} depend on each other", text::format_list(names)),
            Self::Unreadable => write!(f, "The package cannot be read"),
            Self::ComplexConflict => write!(f, "Its dependencies cannot be installed together"),
        }
    }
}

/// Why a package cannot be installed, as a message for the user and as a cause to group by.
#[derive(Debug, Clone)]
pub struct Refusal {
    pub problem: Error,
    pub cause: RootCause,
}
