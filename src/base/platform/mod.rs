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
#[derive(Debug, Clone, PartialEq, Hash)]
pub struct ChangeIndicators {
    size: i128,
    pub modified: i128,
    /// Unlike `modified`, no program can set it back.
    status_changed: i128,
}

#[cfg(not(target_os = "haiku"))]
pub fn time_zone() -> jiff::tz::TimeZone {
    jiff::tz::TimeZone::system()
}

/// Haiku has no zoneinfo files, so its C library is asked for today's offset.
#[cfg(target_os = "haiku")]
pub fn time_zone() -> jiff::tz::TimeZone {
    let seconds = time::UtcOffset::current_local_offset().map_or(0, |here| here.whole_seconds());
    jiff::tz::Offset::from_seconds(seconds).unwrap_or(jiff::tz::Offset::UTC).to_time_zone()
}

/// A path in the form that names a history with no identity file: on Windows, starting with `\\?\`.
pub fn verbatim_path(place: &str) -> String {
    let verbatim = cfg!(windows).then(|| std::fs::canonicalize(place).ok()).flatten();
    verbatim.map_or(place.into(), |path| path.to_string_lossy().into_owned())
}
