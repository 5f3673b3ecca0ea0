//! Detects whether files have changed from their metadata, without reading their contents.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::error::none_if_not_found;
use super::platform;

/// FAT stores times in two-second steps, so a file modified more recently than this could change
/// again and keep the same time.
const MTIME_RESOLUTION_NANOS: i128 = 2_000_000_000;

/// A hash of the path, size and times of one or more files. A missing file is hashed as missing.
/// If two stamps are equal, the files are assumed to be unchanged.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct FileStamp(u64);

impl FileStamp {
    /// Stamps one file, or returns `None` if no reliable stamp can be made.
    pub fn of_file(path: &Path) -> Option<Self> {
        let path = std::path::absolute(path).ok()?;
        FileStampBuilder::open(path.parent()?)?.stamp_files([path.file_name()?])
    }
}

/// Makes stamps for many files in one folder, which is opened only once.
pub struct FileStampBuilder {
    dir: platform::OpenFolder,
    /// Already contains the folder's path, and is cloned for each stamp.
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

    /// Returns one stamp for all of `paths`, which are relative to the folder. Returns `None` if a
    /// file's metadata cannot be read, or if it was modified too recently for its time to be
    /// trusted.
    pub fn stamp_files(
        &self,
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
    ) -> Option<FileStamp> {
        let mut hasher = self.hasher.clone();
        for path in paths {
            let indicators =
                none_if_not_found(platform::change_indicators_at(&self.dir, path.as_ref())).ok()?;
            if indicators.as_ref().is_some_and(|indicators| {
                (self.now_nanos - indicators.modified).abs() < MTIME_RESOLUTION_NANOS
            }) {
                return None;
            }
            (path.as_ref().as_os_str(), indicators).hash(&mut hasher);
        }
        Some(FileStamp(hasher.finish()))
    }
}
