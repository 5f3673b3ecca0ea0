//! Opens a target and reads it.
//!
//! A [`TargetSpec`] is a target as the user configured it. Opening it gives a [`Target`], whose
//! system is known and whose interrupted change, if any, has been recovered. Loading that gives a
//! [`Snapshot`] of its installed packages, its sources and its history.
//!
//! Opening uses [`detect`] to find the system and [`recover`] to deal with an interrupted commit.
//! Loading uses [`scan`] to read the installed packages and find the disk's ledger.
//! [`result_cache`] stores slow results that are derived from a snapshot's catalog.

pub mod context;
pub mod detect;
mod drives;
mod environment;
mod pending_entry;
pub mod recover;
pub mod result_cache;
pub mod scan;
mod snapshot;
mod target;

pub use drives::open_root;
pub use environment::Environment;
pub use snapshot::Snapshot;
pub use target::{Target, TargetSpec, no_target_error};
