//! Every call that differs between Unix and Windows.
//!
//! `unix.rs` and `windows.rs` provide the same functions, and this module re-exports one set.
//! Shared behaviour is documented in `unix.rs`. Many of the Windows versions do nothing.

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
pub use unix::*;
#[cfg(windows)]
pub use windows::*;

/// The metadata that changes when a file is written. Times are in nanoseconds since 1970.
#[derive(Debug, Clone, PartialEq, Hash)]
pub struct ChangeIndicators {
    size: i128,
    pub modified: i128,
    /// The Unix ctime, which unlike `modified` cannot be set back. Always zero on Windows.
    status_changed: i128,
}

#[cfg(not(target_os = "haiku"))]
pub fn time_zone() -> jiff::tz::TimeZone {
    jiff::tz::TimeZone::system()
}

/// Returns a fixed zone with the C library's current offset, since Haiku has no zoneinfo files.
#[cfg(target_os = "haiku")]
pub fn time_zone() -> jiff::tz::TimeZone {
    let seconds =
        time::UtcOffset::current_local_offset().map_or(0, |offset| offset.whole_seconds());
    jiff::tz::Offset::from_seconds(seconds).unwrap_or(jiff::tz::Offset::UTC).to_time_zone()
}

/// Returns the form of `path` that is hashed to name the history of a disk with no identity file.
/// On Windows this is the canonical path, starting with `\\?\`. Elsewhere `path` is unchanged.
pub fn verbatim_path(path: &str) -> String {
    if cfg!(windows)
        && let Ok(canonical) = std::fs::canonicalize(path)
    {
        return canonical.to_string_lossy().into_owned();
    }
    path.into()
}

/// A request from the shell's job control.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(windows, allow(dead_code, reason = "only Unix signals produce it"))]
pub enum JobControl {
    /// `SIGTSTP`: restore the terminal and stop.
    Suspend,
    /// `SIGCONT`: the process was stopped, and the shell may have reset the terminal meanwhile.
    Continue,
}
