//! Tells that files are as they were, without reading them.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::error::optional;
use super::platform;

/// FAT keeps times this coarsely, so a younger file could change and keep its time.
const TICK: Duration = Duration::from_secs(2);

/// A digest of each file's path, size and times, or of its absence.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Stamp(u64);

impl Stamp {
    /// `None` where it could not be trusted.
    pub fn of(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Option<Self> {
        let mut hasher = DefaultHasher::new();
        for path in paths {
            path.as_ref().as_os_str().hash(&mut hasher);
            let Some(found) = optional(path.as_ref().metadata()).ok()? else { continue };
            let modified = found.modified().ok()?;
            if modified.elapsed().is_ok_and(|age| age < TICK) {
                return None;
            }
            (found.len(), modified, platform::changed_at(&found)).hash(&mut hasher);
        }
        Some(Self(hasher.finish()))
    }
}
