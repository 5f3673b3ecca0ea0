//! Why a package cannot be installed, with the one fact that it comes down to.

use std::fmt;

use crate::base::{Error, text};

/// Equal for all the packages that one mend would help.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum RootCause {
    Missing(String),
    /// It is provided, in no version that can be taken.
    NoSuitableVersion(String),
    /// The two names, in order.
    Conflict(String, String),
    /// The names, in order.
    Cycle(Vec<String>),
    Unreadable,
    /// No single relation is at fault.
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
            Self::NoSuitableVersion(name) => write!(f, "No version of {name} fits"),
            Self::Conflict(one, other) => write!(f, "{one} conflicts with {other}"),
            Self::Cycle(names) => write!(f, "{} need each other", text::format_list(names)),
            Self::Unreadable => write!(f, "The package cannot be read"),
            Self::ComplexConflict => write!(f, "What it needs cannot be installed together"),
        }
    }
}

#[derive(Debug, Clone)]
pub struct Refusal {
    pub problem: Error,
    pub cause: RootCause,
}
