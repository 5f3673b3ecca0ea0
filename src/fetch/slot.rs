//! One cached value in one file, which is used only while what it was made from is unchanged.

use std::path::PathBuf;
use std::sync::LazyLock;
use std::{fs, io};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::atomic::replace_file;
use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::base::{Fingerprint, limits};

/// With fewer packages than this, working a result out is as fast as reading it from the cache.
pub const MIN_PACKAGES_TO_CACHE: usize = 1000;

/// Two builds of one version may rank and decide differently, so the program's own file stands for it.
static BUILD_ID: LazyLock<String> = LazyLock::new(|| {
    let found = std::env::current_exe().and_then(fs::metadata).ok();
    Fingerprint::of((
        env!("CARGO_PKG_VERSION"),
        found.map(|found| (found.len(), found.modified().ok())),
    ))
});

/// A file that holds one value, with a key that stands for everything the value depends on. A file
/// that has another key, is damaged, or was written by another build of pawl counts as empty.
#[derive(Clone)]
pub struct CacheSlot(PathBuf);

impl CacheSlot {
    pub(super) fn new(path: PathBuf) -> Self {
        Self(path)
    }

    pub fn load_value<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        self.load(key, |unpacker| unpacker.read_json())
    }

    pub fn store_value(&self, key: &str, value: &impl Serialize) {
        self.store(key, |packer| packer.write_json(value));
    }

    pub(super) fn clear(&self) {
        _ = fs::remove_file(&self.0);
    }

    pub fn exists(&self) -> bool {
        self.0.is_file()
    }

    pub fn load<T>(
        &self,
        key: &str,
        read: impl FnOnce(&mut BinaryReader<'_>) -> Option<T>,
    ) -> Option<T> {
        self.load_if_key(|found| found == key, read)
    }

    pub fn load_if_key<T>(
        &self,
        takes_key: impl FnOnce(String) -> bool,
        read: impl FnOnce(&mut BinaryReader<'_>) -> Option<T>,
    ) -> Option<T> {
        let mut file = limits::open_regular_file(&self.0).ok()?;
        let size = file.metadata().ok()?.len();
        let mut unpacker = BinaryReader::new(&mut file, size);
        if unpacker.read_string()? != *BUILD_ID || !takes_key(unpacker.read_string()?) {
            return None;
        }
        let result = read(&mut unpacker)?;
        log::debug!("read {}", self.0.display());
        unpacker.verify_checksum().map(|()| result)
    }

    /// Without it the next run is slower, and that is all, so a failure is only logged.
    pub fn store(&self, key: &str, write: impl FnOnce(&mut BinaryWriter<'_>) -> io::Result<()>) {
        let stored = replace_file(&self.0, |file| {
            let mut packer = BinaryWriter::new(file);
            packer.write_str(&BUILD_ID)?;
            packer.write_str(key)?;
            write(&mut packer)?;
            Ok(packer.finish()?)
        });
        if let Err(error) = stored {
            log::warn!("{error}");
        }
    }
}
