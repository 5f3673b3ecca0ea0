//! Every call that differs between Unix and Windows.

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
pub use unix::*;
#[cfg(windows)]
pub use windows::*;

/// What writing to a file alters. Times are in nanoseconds since 1970.
#[derive(Hash)]
pub struct Signs {
    size: i128,
    pub modified: i128,
    /// Unlike `modified`, no program can set it back.
    changed: i128,
}
