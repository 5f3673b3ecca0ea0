//! FAT has no time zones. The library is given what the local clock shows, as if that were UTC.

use std::time::SystemTime;

use hadris_fs::{Clock, DateTime, NoClock};
use jiff::Timestamp;
use jiff::tz::Offset;

use crate::base::platform;

pub fn to_fat(time: SystemTime) -> DateTime {
    let time = Timestamp::try_from(time).unwrap_or_default();
    let shown = time.as_second() + i64::from(platform::time_zone().to_offset(time).seconds());
    DateTime::from_unix_seconds(shown).unwrap_or(NoClock::TIME)
}

pub fn from_fat(time: DateTime) -> Option<SystemTime> {
    let shown = Offset::UTC.to_datetime(Timestamp::from_second(time.unix_seconds()).ok()?);
    shown.to_zoned_datetime(platform::time_zone()).ok()?.timestamp().try_into().ok()
}

pub struct LocalClock;

impl Clock for LocalClock {
    fn now(&self) -> DateTime {
        to_fat(SystemTime::now())
    }
}
