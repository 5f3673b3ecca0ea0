//! A cache file that holds one value, which is used only while its inputs are unchanged.

use std::path::PathBuf;
use std::sync::LazyLock;
use std::{fs, io};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::atomic::replace_file;
use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::base::{Fingerprint, limits};

/// With fewer packages than this, computing a result is as fast as reading it from the cache.
pub const MIN_PACKAGES_TO_CACHE: usize = 1000;

/// Identifies this build by its version and its executable's size and time. The version alone is
/// not enough, since two builds of one version may rank and plan differently.
static BUILD_ID: LazyLock<String> = LazyLock::new(|| {
    let metadata = std::env::current_exe().and_then(fs::metadata).ok();
    Fingerprint::of((
        env!("CARGO_PKG_VERSION"),
        metadata.map(|metadata| (metadata.len(), metadata.modified().ok())),
    ))
});

/// A file that holds one value, under a key that represents everything the value depends on. A file
/// that has another key, is damaged, or was written by another build of pawl counts as empty.
#[derive(Clone)]
pub struct CacheSlot(PathBuf);

impl CacheSlot {
    pub(super) fn new(path: PathBuf) -> Self {
        Self(path)
    }

    pub fn load_value<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        self.load(key, |reader| reader.read_json())
    }

    pub fn store_value(&self, key: &str, value: &impl Serialize) {
        self.store(key, |writer| writer.write_json(value));
    }

    pub(super) fn clear(&self) {
        _ = fs::remove_file(&self.0);
    }

    pub fn exists(&self) -> bool {
        self.0.is_file()
    }

    /// Reads the value with `read`, or returns `None` unless the slot holds an intact value for
    /// `key`.
    pub fn load<T>(
        &self,
        key: &str,
        read: impl FnOnce(&mut BinaryReader<'_>) -> Option<T>,
    ) -> Option<T> {
        self.load_if_key(|stored_key| stored_key == key, read)
    }

    /// Like [`Self::load`], but `accepts_key` decides whether the stored key is still valid.
    pub fn load_if_key<T>(
        &self,
        accepts_key: impl FnOnce(String) -> bool,
        read: impl FnOnce(&mut BinaryReader<'_>) -> Option<T>,
    ) -> Option<T> {
        let mut file = limits::open_regular_file(&self.0).ok()?;
        let size = file.metadata().ok()?.len();
        let mut reader = BinaryReader::new(&mut file, size);
        if reader.read_string()? != *BUILD_ID || !accepts_key(reader.read_string()?) {
            return None;
        }
        let result = read(&mut reader)?;
        log::debug!("read {}", self.0.display());
        reader.verify_checksum().map(|()| result)
    }

    /// Replaces the value. A failure is only logged, since it merely makes the next run slower.
    pub fn store(&self, key: &str, write: impl FnOnce(&mut BinaryWriter<'_>) -> io::Result<()>) {
        let stored = replace_file(&self.0, |file| {
            let mut writer = BinaryWriter::new(file);
            writer.write_str(&BUILD_ID)?;
            writer.write_str(key)?;
            write(&mut writer)?;
            Ok(writer.finish()?)
        });
        if let Err(error) = stored {
            log::warn!("{error}");
        }
    }
}
