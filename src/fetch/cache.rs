//! The cache folder. Everything in it can be downloaded or computed again.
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
    /// Small downloads, each with the validator for a conditional request.
    Responses,
    /// Data that pawl has computed from indexes and packages.
    Derived,
    /// File lists from earlier releases, which `clean` deletes. File lists are now derived data.
    OldFileLists,
}

/// The cache folder's path. This type names the entries in it and deletes those no longer needed.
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

    /// Returns the path of the entry for `subject`. Related entries add an extension to this path.
    pub fn entry_path(&self, section: CacheSection, subject: &str) -> PathBuf {
        self.section_folder(section).join(hashed_name(subject))
    }

    /// Returns the slot for one kind of derived data about `subject`.
    pub fn derived_slot(&self, kind: &str, subject: &str) -> CacheSlot {
        CacheSlot::new(self.entry_path(CacheSection::Derived, subject).with_extension(kind))
    }

    /// Creates a temporary folder in the cache. If a crash leaves it behind, `clean` deletes it.
    pub fn create_temp_folder(&self) -> Result<TempDir> {
        let parent = self.section_folder(CacheSection::Packages);
        create_folders(&parent)?;
        tempfile::Builder::new()
            .prefix(TEMP_FILE_PREFIX)
            .tempdir_in(&parent)
            .cannot("create a folder in", &parent)
    }

    /// Lists the entries of a section whose names show that pawl created them.
    fn managed_entries(&self, section: CacheSection) -> Result<Vec<PathBuf>> {
        let folder = self.section_folder(section);
        let mut entries = if folder.is_dir() { list_folder(&folder)? } else { Vec::new() };
        entries.retain(|path| {
            let name = file_name(path);
            let (key, extension) = name.split_once('.').unwrap_or((&name, ""));
            // A user's packages may be named by a hash too, but they have an extension.
            let has_expected_extension =
                section != CacheSection::Packages || matches!(extension, "" | "part");
            name.starts_with(TEMP_FILE_PREFIX) || is_hashed_name(key) && has_expected_extension
        });
        Ok(entries)
    }

    /// Deletes old derived data, and the temporary files that interrupted runs left among it.
    pub fn remove_expired(&self) {
        for path in self.managed_entries(CacheSection::Derived).unwrap_or_default() {
            let modified = path.metadata().and_then(|metadata| metadata.modified());
            let age = modified.ok().and_then(|time| time.elapsed().ok());
            let is_temporary = file_name(&path).starts_with(TEMP_FILE_PREFIX);
            if age > Some(if is_temporary { HOUR } else { DERIVED_LIFETIME }) {
                _ = fs::remove_file(path);
            }
        }
    }

    /// Returns the size of the downloaded packages that [`Self::clean`] would delete.
    pub fn package_bytes(&self) -> Result<u64> {
        let mut bytes = 0;
        for entry in self.managed_entries(CacheSection::Packages)? {
            visit_unused(&entry, &mut |_, metadata| {
                bytes += if metadata.is_dir() { 0 } else { metadata.len() };
                Ok(())
            })?;
        }
        Ok(bytes)
    }

    /// Deletes everything except the indexes, which are the fallback for unreachable sources.
    pub fn clean(&self) -> Result<()> {
        let mut delete = |path: &Path, metadata: &fs::Metadata| {
            if metadata.is_dir() {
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
            // Keep the packages folder, since another pawl may be about to download into it.
            if !entries.is_empty() && section != CacheSection::Packages {
                _ = fs::remove_dir(self.section_folder(section));
            }
        }
        Ok(())
    }
}

/// Visits an entry and everything in it, children first. Skips downloads that are in progress.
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
    let metadata = path.symlink_metadata().cannot("read", path)?;
    if metadata.is_dir() {
        list_folder(path)?.iter().try_for_each(|child| visit_unused(child, visit))?;
    }
    visit(path, &metadata)
}
