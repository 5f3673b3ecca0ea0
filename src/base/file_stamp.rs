//! Tells that files are as they were, without reading them.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::error::none_if_not_found;
use super::platform;

/// FAT keeps times this coarsely, so a younger file could change and keep its time.
const MTIME_RESOLUTION_NANOS: i128 = 2_000_000_000;

/// A digest of each file's path, size and times, or of its absence.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct FileStamp(u64);

impl FileStamp {
    pub fn of_file(path: &Path) -> Option<Self> {
        let path = std::path::absolute(path).ok()?;
        FileStampBuilder::open(path.parent()?)?.stamp_files([path.file_name()?])
    }
}

/// Stamps many files of one folder.
pub struct FileStampBuilder {
    dir: platform::OpenFolder,
    /// Has taken in the folder's path.
    hasher: DefaultHasher,
    now_nanos: i128,
}

impl FileStampBuilder {
    pub fn open(folder: &Path) -> Option<Self> {
        let dir = platform::open_folder(folder).ok()?;
        let mut hasher = DefaultHasher::new();
        folder.hash(&mut hasher);
        Some(Self { dir, hasher, now_nanos: jiff::Timestamp::now().as_nanosecond() })
    }

    /// `None` where it could not be trusted.
    pub fn stamp_files(
        &self,
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
    ) -> Option<FileStamp> {
        let mut hasher = self.hasher.clone();
        for path in paths {
            let signs =
                none_if_not_found(platform::change_indicators_at(&self.dir, path.as_ref())).ok()?;
            if signs.as_ref().is_some_and(|signs| {
                (self.now_nanos - signs.modified).abs() < MTIME_RESOLUTION_NANOS
            }) {
                return None;
            }
            (path.as_ref().as_os_str(), signs).hash(&mut hasher);
        }
        Some(FileStamp(hasher.finish()))
    }
}
