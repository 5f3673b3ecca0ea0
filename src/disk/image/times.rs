//! Converts FAT timestamps, which are in local time and have no time zone. The FAT library works
//! in UTC, so it is given the local time as if that were UTC.

use std::time::SystemTime;

use hadris_fs::{Clock, DateTime, NoClock};
use jiff::Timestamp;
use jiff::tz::Offset;

use crate::base::platform;

pub fn to_fat(time: SystemTime) -> DateTime {
    let time = Timestamp::try_from(time).unwrap_or_default();
    let local_time = time.as_second() + i64::from(platform::time_zone().to_offset(time).seconds());
    DateTime::from_unix_seconds(local_time).unwrap_or(NoClock::TIME)
}

pub fn from_fat(time: DateTime) -> Option<SystemTime> {
    let local_time = Offset::UTC.to_datetime(Timestamp::from_second(time.unix_seconds()).ok()?);
    local_time.to_zoned_datetime(platform::time_zone()).ok()?.timestamp().try_into().ok()
}

/// The clock that the FAT library uses to timestamp new entries.
pub struct LocalClock;

impl Clock for LocalClock {
    fn now(&self) -> DateTime {
        to_fat(SystemTime::now())
    }
}

/// A clock that always gives the same time, in UTC.
struct FixedClock(DateTime);

impl Clock for FixedClock {
    fn now(&self) -> DateTime {
        self.0
    }
}

/// Returns the real clock, or one that stands at `fixed_time`. The FAT library needs a `'static`
/// clock, so the few bytes of a fixed one are leaked.
pub fn clock_for(fixed_time: Option<Timestamp>) -> &'static dyn Clock {
    let Some(time) = fixed_time else { return &LocalClock };
    let time = DateTime::from_unix_seconds(time.as_second()).unwrap_or(NoClock::TIME);
    Box::leak(Box::new(FixedClock(time)))
}
