//! One cached value in one file, which is used only while what it was made from is unchanged.

use std::path::PathBuf;
use std::sync::LazyLock;
use std::{fs, io};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::atomic::replace_file;
use crate::base::packed::{Packer, Unpacker};
use crate::base::{Fingerprint, limits};

/// With fewer packages than this, working a result out is as fast as reading it from the cache.
pub const WORTH_KEEPING: usize = 1000;

/// Two builds of one version may rank and decide differently, so the program's own file stands for it.
static THIS_BUILD: LazyLock<String> = LazyLock::new(|| {
    let found = std::env::current_exe().and_then(fs::metadata).ok();
    Fingerprint::of((
        env!("CARGO_PKG_VERSION"),
        found.map(|found| (found.len(), found.modified().ok())),
    ))
});

/// A file that holds one value, with a key that stands for everything the value depends on. A file
/// that has another key, is damaged, or was written by another build of pawl counts as empty.
#[derive(Clone)]
pub struct Slot(PathBuf);

impl Slot {
    pub(super) fn at(path: PathBuf) -> Self {
        Self(path)
    }

    pub fn load_value<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        self.load(key, |unpacker| unpacker.value())
    }

    pub fn store_value(&self, key: &str, value: &impl Serialize) {
        self.store(key, |packer| packer.value(value));
    }

    pub(super) fn clear(&self) {
        _ = fs::remove_file(&self.0);
    }

    pub fn is_filled(&self) -> bool {
        self.0.is_file()
    }

    pub fn load<T>(
        &self,
        key: &str,
        read: impl FnOnce(&mut Unpacker<'_>) -> Option<T>,
    ) -> Option<T> {
        self.load_if(|found| found == key, read)
    }

    pub fn load_if<T>(
        &self,
        takes_key: impl FnOnce(String) -> bool,
        read: impl FnOnce(&mut Unpacker<'_>) -> Option<T>,
    ) -> Option<T> {
        let mut file = limits::open_file(&self.0).ok()?;
        let size = file.metadata().ok()?.len();
        let mut unpacker = Unpacker::new(&mut file, size);
        if unpacker.text()? != *THIS_BUILD || !takes_key(unpacker.text()?) {
            return None;
        }
        let result = read(&mut unpacker)?;
        log::debug!("read {}", self.0.display());
        unpacker.finish().map(|()| result)
    }

    /// Without it the next run is slower, and that is all, so a failure is only logged.
    pub fn store(&self, key: &str, write: impl FnOnce(&mut Packer<'_>) -> io::Result<()>) {
        let stored = replace_file(&self.0, |file| {
            let mut packer = Packer::new(file);
            packer.text(&THIS_BUILD)?;
            packer.text(key)?;
            write(&mut packer)?;
            Ok(packer.finish()?)
        });
        if let Err(error) = stored {
            log::warn!("{error}");
        }
    }
}
