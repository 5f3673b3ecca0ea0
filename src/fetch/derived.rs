//! What has been worked out from an index, kept for the next run.
//!
//! Each file has the key of all that it was made from. One that has another key, or is not whole,
//! counts as absent.

use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::Duration;
use std::{fs, io};

use super::{Fetcher, replace_file};
use crate::base::checksum::key_for;
use crate::base::location::{file_name, list_folder};
use crate::base::packed::{Packer, Unpacker};
use crate::base::{Fingerprint, limits};

/// The folder of the cache that holds these files.
pub const DERIVED: &str = "derived";
/// Fewer packages are read as fast as such a file is.
pub const WORTH_KEEPING: usize = 1000;

const HOUR: Duration = Duration::from_secs(3600);
const KEPT_FOR: Duration = HOUR.saturating_mul(24 * 30);

/// Two builds of one version may rank and decide differently, so the program's own file stands for it.
static THIS_BUILD: LazyLock<String> = LazyLock::new(|| {
    let found = std::env::current_exe().and_then(fs::metadata).ok();
    Fingerprint::of((
        env!("CARGO_PKG_VERSION"),
        found.map(|found| (found.len(), found.modified().ok())),
    ))
});

/// The place for one kind of result about one subject. A new result takes that of the last.
#[derive(Clone)]
pub struct Slot(PathBuf);

impl Fetcher {
    pub fn slot(&self, kind: &str, subject: &str) -> Slot {
        Slot(self.cache.join(DERIVED).join(key_for(subject)).with_extension(kind))
    }
}

impl Slot {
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
        self.drop_forgotten();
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

    /// Files that are a month old, most likely of sources that have gone, and the drafts of a run that quit.
    fn drop_forgotten(&self) {
        for path in self.0.parent().and_then(|folder| list_folder(folder).ok()).unwrap_or_default()
        {
            let age = path
                .metadata()
                .and_then(|found| found.modified())
                .ok()
                .and_then(|time| time.elapsed().ok());
            if age > Some(if file_name(&path).starts_with('.') { HOUR } else { KEPT_FOR }) {
                _ = fs::remove_file(path);
            }
        }
    }
}
