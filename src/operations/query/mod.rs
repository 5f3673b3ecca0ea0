//! Answers questions about a snapshot: search, package contents, comparisons and checks.
//!
//! Nothing here writes in the target, though some queries download packages or fill the cache.
//!
//! - [`search`] finds packages by words, filters and file names.
//! - [`inspect`] reports one package's details, dependents and files.
//! - [`reading`] reads the files inside a package.
//! - [`compare`] shows what an upgrade would change.
//! - [`audit`] finds the problems of a target or its sources, for `pawl check`.
//! - [`verify`] finds missing and changed files, using [`edits`] to detect the changes.

pub mod audit;
pub mod compare;
pub mod edits;
pub mod inspect;
pub mod reading;
pub mod search;
pub mod verify;
