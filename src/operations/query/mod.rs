//! Answers questions about a snapshot: search, package contents, comparisons and checks.

pub mod audit;
pub mod compare;
pub mod edits;
pub mod inspect;
pub mod reading;
pub mod search;
pub mod verify;
