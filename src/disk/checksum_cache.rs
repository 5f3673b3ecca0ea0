//! Remembers the checksums of files, so that one change reads each file only once.
//!
//! A change checks the old files when it is planned, and again under the lock. The second check
//! can reuse a checksum if the file's [`ChangeStamp`] shows that nothing has touched it since.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use super::path::TargetPath;
use crate::base::checksum::Algorithm;
use crate::base::{Checksum, Result};

/// Longer than a tick of the clock that the kernel stamps files with. A file that changed more
/// recently than this could change again and keep its stamp.
const CLOCK_TICK: Duration = Duration::from_millis(20);

/// How long a checksum is trusted. A write through a memory mapping may leave the stamp as it was,
/// so a file is read again if the user has taken time to confirm.
const MAX_AGE: Duration = Duration::from_secs(1);

/// Identifies one state of a file. Unlike the modification time, a program cannot set it back.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ChangeStamp {
    pub inode: u64,
    pub size: u64,
    /// The inode's change time, `ctime`.
    pub changed: SystemTime,
}

#[derive(Default)]
pub(super) struct ChecksumCache(Mutex<HashMap<TargetPath, (ChangeStamp, Checksum, Instant)>>);

impl ChecksumCache {
    /// Returns the remembered checksum if `stamp` still matches, and otherwise calls `compute`.
    pub fn get_or_compute(
        &self,
        path: &TargetPath,
        stamp: Option<ChangeStamp>,
        algorithm: Algorithm,
        compute: impl FnOnce() -> Result<Checksum>,
    ) -> Result<Checksum> {
        let is_settled =
            |stamp: &ChangeStamp| stamp.changed.elapsed().is_ok_and(|age| age > CLOCK_TICK);
        let Some(stamp) = stamp.filter(is_settled) else { return compute() };
        let entries = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((known_stamp, checksum, read_at)) = entries().get(path)
            && read_at.elapsed() < MAX_AGE
            && (*known_stamp, checksum.algorithm) == (stamp, algorithm)
        {
            return Ok(checksum.clone());
        }
        let checksum = compute()?;
        entries().insert(path.clone(), (stamp, checksum.clone(), Instant::now()));
        Ok(checksum)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_checksum_is_reused_only_for_the_same_settled_stamp() {
        let cache = ChecksumCache::default();
        let path = TargetPath::from_static("a");
        let lookup = |stamp, current: &str| {
            let compute = || Ok(Checksum::new(Algorithm::Blake3, current));
            cache.get_or_compute(&path, stamp, Algorithm::Blake3, compute).unwrap().hex
        };
        let stamp_at = |changed| Some(ChangeStamp { inode: 1, size: 1, changed });
        let hour = Duration::from_secs(3600);
        let old = stamp_at(SystemTime::now() - 2 * hour);
        assert_eq!(lookup(old, "aa"), "aa");
        let set_read_time = |time| cache.0.lock().unwrap().get_mut(&path).unwrap().2 = time;
        set_read_time(Instant::now() + hour);
        assert_eq!(lookup(old, "bb"), "aa");
        set_read_time(Instant::now() - MAX_AGE);
        assert_eq!(lookup(old, "bb"), "bb");
        assert_eq!(lookup(stamp_at(SystemTime::now() - hour), "cc"), "cc");
        for untrusted in [None, stamp_at(SystemTime::now() + hour)] {
            assert_eq!([lookup(untrusted, "dd"), lookup(untrusted, "ee")], ["dd", "ee"]);
        }
    }
}
