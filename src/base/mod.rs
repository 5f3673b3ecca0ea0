//! The vocabulary that every other module shares. It imports nothing from them.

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

/// Waits for a thread's result. Its panic goes on in this one.
pub fn join_scoped_thread<T>(thread: std::thread::ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Keeps the first item with each key.
pub fn remove_duplicates_by<T, K: Eq + std::hash::Hash>(
    items: &mut Vec<T>,
    key_of: impl Fn(&T) -> K,
) {
    let mut seen = std::collections::HashSet::new();
    items.retain(|item| seen.insert(key_of(item)));
}
