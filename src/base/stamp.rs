//! Tells that files are as they were, without reading them.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::error::optional;
use super::platform;

/// FAT keeps times this coarsely, so a younger file could change and keep its time.
const TICK_NANOS: i128 = 2_000_000_000;

/// A digest of each file's path, size and times, or of its absence.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Stamp(u64);

impl Stamp {
    pub fn of_file(path: &Path) -> Option<Self> {
        let path = std::path::absolute(path).ok()?;
        Stamper::open(path.parent()?)?.stamp([path.file_name()?])
    }
}

/// Stamps many files of one folder.
pub struct Stamper {
    dir: platform::OpenFolder,
    /// Has taken in the folder's path.
    hasher: DefaultHasher,
    now: i128,
}

impl Stamper {
    pub fn open(folder: &Path) -> Option<Self> {
        let dir = platform::open_folder(folder).ok()?;
        let mut hasher = DefaultHasher::new();
        folder.hash(&mut hasher);
        Some(Self { dir, hasher, now: jiff::Timestamp::now().as_nanosecond() })
    }

    /// `None` where it could not be trusted.
    pub fn stamp(&self, paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Option<Stamp> {
        let mut hasher = self.hasher.clone();
        for path in paths {
            let signs = optional(platform::signs_in(&self.dir, path.as_ref())).ok()?;
            if signs.as_ref().is_some_and(|signs| (self.now - signs.modified).abs() < TICK_NANOS) {
                return None;
            }
            (path.as_ref().as_os_str(), signs).hash(&mut hasher);
        }
        Some(Stamp(hasher.finish()))
    }
}
