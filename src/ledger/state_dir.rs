//! One disk's folder in the store: its marks, and a numbered folder for each commit.

use std::collections::BTreeMap;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::entry::{HistoryEntry, Transaction};
use super::undo_data::{Before, PathChange};
use crate::base::{Result, limits, platform, versioned_json};
use crate::disk::{Attributes, Root, TargetPath};
use crate::plan::Marks;

pub const MARKS_FILE: &str = "marks.json";
pub const ENTRY_FILE: &str = "entry.json";
const CHANGES_FILE: &str = "changes.json";
/// The format of a `changes.json` that lists unchanged files. Any other is written as format 1.
const CHANGES_FORMAT_WITH_UNCHANGED: u32 = 2;
/// The old contents of every file that an entry replaced or removed, one after another.
pub const UNDO_DATA_FILE: &str = "old.bin";

/// A folder in the store, with methods to read and write its versioned JSON files.
///
/// This is usually the state folder of one disk. The same type serves for its subfolders, such as a
/// history entry.
#[derive(Clone)]
pub struct StateDir {
    pub root: Root,
    pub folder: TargetPath,
}

impl StateDir {
    pub fn new(root: Root, folder: TargetPath) -> Self {
        Self { root, folder }
    }

    pub fn name(&self) -> &str {
        self.folder.name()
    }

    pub fn path(&self, name: &str) -> TargetPath {
        self.folder.join_unchecked(name)
    }

    pub fn subdir(&self, name: &str) -> Self {
        Self::new(self.root.clone(), self.path(name))
    }

    pub fn entry_dir(&self, id: u64) -> Self {
        self.subdir(&format!("{id:06}"))
    }

    pub fn exists(&self) -> Result<bool> {
        self.root.is_folder(&self.folder)
    }

    pub fn list_names(&self) -> Result<Vec<String>> {
        let mut names = if self.exists()? { self.root.list(&self.folder)? } else { Vec::new() };
        names.sort_unstable();
        Ok(names)
    }

    /// Gives new files to the data folder's owner when root writes them, so that the user can still
    /// read and replace them.
    fn new_file_attributes(&self) -> Result<Attributes> {
        let owner = if platform::is_superuser() {
            self.root.stat(&TargetPath::default())?.and_then(|stat| stat.attributes.owner)
        } else {
            None
        };
        Ok(Attributes { owner, ..Attributes::default() })
    }

    pub fn ensure_exists(&self) -> Result<()> {
        if self.exists()? {
            return Ok(());
        }
        match self.root.make_folder(&self.folder) {
            // Another pawl has just created it.
            Err(_) if self.exists()? => return Ok(()),
            result => result?,
        }
        self.root.set_folder_attributes(&self.folder, &self.new_file_attributes()?)?;
        self.root.flush(&self.folder.parent())
    }

    pub fn read<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        self.read_up_to_format(name, versioned_json::FORMAT_VERSION)
    }

    /// Reads the list of paths that this history entry's commit changed.
    pub fn read_changes(&self) -> Result<Option<Vec<PathChange>>> {
        self.read_up_to_format(CHANGES_FILE, CHANGES_FORMAT_WITH_UNCHANGED)
    }

    pub fn write_changes(&self, changes: &[PathChange]) -> Result<()> {
        if changes.iter().any(|change| matches!(change.before, Before::Unchanged { .. })) {
            let bytes =
                versioned_json::to_bytes_with_version(CHANGES_FORMAT_WITH_UNCHANGED, changes)?;
            self.root.write(&self.path(CHANGES_FILE), &self.new_file_attributes()?, &bytes)
        } else {
            self.write(CHANGES_FILE, changes)
        }
    }

    fn read_up_to_format<T: DeserializeOwned>(
        &self,
        name: &str,
        max_format: u32,
    ) -> Result<Option<T>> {
        let path = self.path(name);
        let Some(bytes) = self.root.read_optional(&path, limits::MAX_PACKAGE_BYTES)? else {
            return Ok(None);
        };
        versioned_json::parse_up_to_version(max_format, &bytes, &self.root.display_path(&path))
            .map(Some)
            .map_err(|error| match error.hint {
                Some(_) => error,
                None => error.hint("move that file away to continue without it"),
            })
    }

    pub fn write(&self, name: &str, data: impl Serialize) -> Result<()> {
        self.root.write(
            &self.path(name),
            &self.new_file_attributes()?,
            &versioned_json::to_bytes(data)?,
        )
    }

    /// Replaces a file atomically: a power cut leaves the old contents or the new.
    pub fn write_atomically(&self, name: &str, data: impl Serialize) -> Result<()> {
        let temp_name = format!("{name}.new");
        self.root.remove_file(&self.path(&temp_name))?;
        self.write(&temp_name, data)?;
        self.root.flush(&self.path(&temp_name))?;
        self.root.rename(&self.path(&temp_name), &self.path(name))?;
        self.root.flush(&self.folder)
    }

    pub fn marks(&self) -> Result<Marks> {
        Ok(self.read(MARKS_FILE)?.unwrap_or_default())
    }

    /// Updates the marks, if `change` alters them. The caller must hold the store's lock.
    pub fn update_marks(&self, change: impl FnOnce(&mut Marks)) -> Result<()> {
        let before = self.marks()?;
        let mut marks = before.clone();
        change(&mut marks);
        if marks == before { Ok(()) } else { self.write_atomically(MARKS_FILE, marks) }
    }

    /// The ids of the history entries, in ascending order.
    pub fn entry_ids(&self) -> Result<Vec<u64>> {
        let mut ids: Vec<u64> =
            self.list_names()?.iter().filter_map(|name| name.parse().ok()).collect();
        ids.sort_unstable();
        Ok(ids)
    }

    /// Reads the history, oldest first, and groups the entries of each plan into a transaction.
    pub fn transactions(&self) -> Result<Vec<Transaction>> {
        let mut transactions: BTreeMap<u64, Transaction> = BTreeMap::new();
        for id in self.entry_ids()? {
            let Some(entry) = self.entry_dir(id).read::<HistoryEntry>(ENTRY_FILE)? else {
                continue;
            };
            if let Some(undone) = entry.undoes.and_then(|id| transactions.get_mut(&id)) {
                undone.undone = true;
            }
            if let Some(skipped) = entry.skips.and_then(|id| transactions.get_mut(&id)) {
                skipped.skipped = true;
            }
            let id = entry.continues.unwrap_or(id);
            // Older entries, which lack `broken_relations_before`, were shown by id, and their
            // titles quote those ids. They keep the id as their number.
            let next = transactions.last_key_value().map_or(0, |(_, last)| last.number) + 1;
            let number = if entry.broken_relations_before.is_some() { next } else { id.max(next) };
            let empty =
                || Transaction { id, number, entries: Vec::new(), undone: false, skipped: false };
            transactions.entry(id).or_insert_with(empty).entries.push(entry);
        }
        Ok(transactions.into_values().collect())
    }
}
