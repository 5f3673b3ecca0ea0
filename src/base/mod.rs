//! The types and helpers that every other module shares. This module imports none of the others.
//!
//! - [`Error`] and [`Warning`] report problems, each with a kind that appears in JSON output.
//! - [`Monitor`] lets a long-running job report progress and notice that it has been cancelled.
//! - [`Location`] is a path or a URL to read from, and [`Checksum`] verifies what was read.
//! - `limits` bounds untrusted input, `decode` and `encoding` turn bytes into text, and `text`
//!   formats values for display.
//! - `atomic`, `versioned_json` and `binary` write pawl's own files. `file_stamp` and
//!   [`Fingerprint`] detect when cached data is out of date.
//! - `platform` hides the differences between Unix and Windows.

pub mod atomic;
pub mod binary;
pub mod checksum;
pub mod debug_log;
pub mod decode;
pub mod encoding;
pub mod error;
pub mod file_stamp;
pub mod fingerprint;
pub mod limits;
pub mod location;
pub mod monitor;
pub mod platform;
pub mod text;
pub mod versioned_json;
pub mod warning;

pub use checksum::Checksum;
pub use error::{Error, ErrorKind, IoContext, Result};
pub use fingerprint::Fingerprint;
pub use location::Location;
pub use monitor::Monitor;
pub use warning::{Warning, WarningKind};

/// Waits for a thread's result. If the thread panicked, resumes the panic in the calling thread.
pub fn join_scoped_thread<T>(thread: std::thread::ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Removes every item whose key an earlier item already has, preserving the order of the rest.
pub fn remove_duplicates_by<T, K: Eq + std::hash::Hash>(
    items: &mut Vec<T>,
    key_of: impl Fn(&T) -> K,
) {
    let mut seen_keys = std::collections::HashSet::new();
    items.retain(|item| seen_keys.insert(key_of(item)));
}
