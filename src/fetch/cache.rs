//! The cache folder: everything in it can be downloaded or worked out again.
//!
//! Each entry is named by a hash of its subject, such as its address. The user may point
//! `cache_folder` at a folder that is already in use, so pawl deletes only entries with such names.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::TempDir;

use super::slot::CacheSlot;
use crate::base::atomic::{TEMP_FILE_PREFIX, create_folders};
use crate::base::checksum::{hashed_name, is_hashed_name};
use crate::base::location::{file_name, list_folder};
use crate::base::{IoContext, Result, platform};

const HOUR: Duration = Duration::from_secs(3600);
/// Derived data of this age most likely belongs to a source that is no longer used.
const DERIVED_LIFETIME: Duration = HOUR.saturating_mul(24 * 30);

/// A subfolder of the cache.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CacheSection {
    /// Downloaded packages.
    Packages,
    /// The last good index of each source, and notes that `clean` must keep.
    Indexes,
    /// Small downloads, each with the validator that lets its server say that it is unchanged.
    Responses,
    /// What pawl has worked out from indexes and packages.
    Derived,
    /// No longer written: lists of files are now derived data.
    OldFileLists,
}

#[derive(Debug, Clone)]
pub struct Cache(PathBuf);

impl Cache {
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self(folder.into())
    }

    fn section_folder(&self, section: CacheSection) -> PathBuf {
        self.0.join(match section {
            CacheSection::Packages => "packages",
            CacheSection::Indexes => "indexes",
            CacheSection::Responses => "replies",
            CacheSection::Derived => "derived",
            CacheSection::OldFileLists => "file-lists",
        })
    }

    /// The entry for `subject`. Related entries add an extension to it.
    pub fn entry_path(&self, section: CacheSection, subject: &str) -> PathBuf {
        self.section_folder(section).join(hashed_name(subject))
    }

    /// The slot for one kind of derived data about `subject`.
    pub fn derived_slot(&self, kind: &str, subject: &str) -> CacheSlot {
        CacheSlot::new(self.entry_path(CacheSection::Derived, subject).with_extension(kind))
    }

    /// A temporary folder on the cache's disk. If a crash leaves it behind, `clean` deletes it.
    pub fn create_temp_folder(&self) -> Result<TempDir> {
        let parent = self.section_folder(CacheSection::Packages);
        create_folders(&parent)?;
        tempfile::Builder::new()
            .prefix(TEMP_FILE_PREFIX)
            .tempdir_in(&parent)
            .cannot("create a folder in", &parent)
    }

    /// The entries of a section that pawl made.
    fn managed_entries(&self, section: CacheSection) -> Result<Vec<PathBuf>> {
        let folder = self.section_folder(section);
        let mut entries = if folder.is_dir() { list_folder(&folder)? } else { Vec::new() };
        entries.retain(|path| {
            let name = file_name(path);
            let (key, extension) = name.split_once('.').unwrap_or((&name, ""));
            // A user's packages may be named by a hash too, but they have an extension.
            let is_own_kind = section != CacheSection::Packages || matches!(extension, "" | "part");
            name.starts_with(TEMP_FILE_PREFIX) || is_hashed_name(key) && is_own_kind
        });
        Ok(entries)
    }

    /// Deletes old derived data, and the drafts of runs that were interrupted.
    pub fn remove_expired(&self) {
        for path in self.managed_entries(CacheSection::Derived).unwrap_or_default() {
            let modified = path.metadata().and_then(|found| found.modified());
            let age = modified.ok().and_then(|time| time.elapsed().ok());
            let is_draft = file_name(&path).starts_with(TEMP_FILE_PREFIX);
            if age > Some(if is_draft { HOUR } else { DERIVED_LIFETIME }) {
                _ = fs::remove_file(path);
            }
        }
    }

    /// The size of the downloaded packages that [`Self::clean`] would delete.
    pub fn package_bytes(&self) -> Result<u64> {
        let mut bytes = 0;
        for entry in self.managed_entries(CacheSection::Packages)? {
            visit_unused(&entry, &mut |_, found| {
                bytes += if found.is_dir() { 0 } else { found.len() };
                Ok(())
            })?;
        }
        Ok(bytes)
    }

    /// Deletes everything but the indexes, which stand in for sources that are out of reach.
    pub fn clean(&self) -> Result<()> {
        let mut delete = |path: &Path, found: &fs::Metadata| {
            if found.is_dir() {
                // The folder stays if a download is under way in it.
                _ = fs::remove_dir(path);
                return Ok(());
            }
            fs::remove_file(path).cannot("remove", path)
        };
        for section in [
            CacheSection::Packages,
            CacheSection::Responses,
            CacheSection::Derived,
            CacheSection::OldFileLists,
        ] {
            let entries = self.managed_entries(section)?;
            entries.iter().try_for_each(|entry| visit_unused(entry, &mut delete))?;
            // Another pawl may be about to start a download in the folder of packages.
            if !entries.is_empty() && section != CacheSection::Packages {
                _ = fs::remove_dir(self.section_folder(section));
            }
        }
        Ok(())
    }
}

/// Visits an entry and all that it holds, contents first. Skips downloads that are under way.
fn visit_unused(
    path: &Path,
    visit: &mut dyn FnMut(&Path, &fs::Metadata) -> Result<()>,
) -> Result<()> {
    let is_partial = path.extension().is_some_and(|extension| extension == "part");
    if is_partial
        && File::open(path).is_ok_and(|file| matches!(platform::try_lock(&file), Ok(false)))
    {
        return Ok(());
    }
    let found = path.symlink_metadata().cannot("read", path)?;
    if found.is_dir() {
        list_folder(path)?.iter().try_for_each(|inner| visit_unused(inner, visit))?;
    }
    visit(path, &found)
}
