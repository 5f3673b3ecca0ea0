//! Estimates the space that a commit needs while it runs, and measures the space that a target
//! uses.

use std::collections::BTreeMap;

use serde::Serialize;

use super::staging_plan::StagingPlan;
use super::tree::{Node, PathDiff, Tree};
use crate::base::{Error, ErrorKind, Result, text};
use crate::disk::{FileKind, Root, Stat, TargetPath, WORK_FOLDER};

/// The estimated size of one change in the journal, not counting its path.
const JOURNAL_LINE_BYTES: u64 = 80;
/// The estimated size of a new file's checksum, or a new link's destination, in the journal.
const STATE_BYTES: u64 = 100;
/// The size of one directory entry on FAT.
const FOLDER_ENTRY_BYTES: u64 = 32;

/// The space that a commit needs on one device while it runs, and the space that is free, in bytes.
#[derive(Debug, Clone, Serialize)]
pub struct SpaceRequirement {
    #[serde(skip)]
    pub device: u64,
    /// The name of the device's folder in messages.
    #[serde(rename = "place")]
    pub display_path: String,
    pub needed: u64,
    /// `None` if the file system does not report its free space.
    pub free: Option<u64>,
    /// True if `needed` is a net figure, from which the space of removed files has been subtracted.
    #[serde(skip)]
    pub counts_freed_space: bool,
}

impl SpaceRequirement {
    /// Returns the error to report if the device is known to have too little free space.
    pub fn shortage_error(&self) -> Option<Error> {
        let free = self.free.filter(|&free| free < self.needed)?;
        let needed = text::format_size(self.needed);
        let free = text::format_size(free);
        let message =
            format!("{} has {free} free, but this change needs {needed}", self.display_path);
        let hint = if self.counts_freed_space {
            "free some space first"
        } else {
            "new files are written before old ones are removed; free some space first"
        };
        Some(Error::new(ErrorKind::NoSpace, message).hint(hint))
    }
}

/// The names that are removed from and added to each folder. On FAT, a folder grows to hold new
/// names, and the root folder of a small disk cannot grow.
#[derive(Default)]
pub(super) struct FolderEntryChanges<'t>(BTreeMap<TargetPath, EntryNames<'t>>);

#[derive(Default)]
struct EntryNames<'t> {
    removed: Vec<&'t str>,
    added: Vec<&'t str>,
}

impl<'t> FolderEntryChanges<'t> {
    /// Records the name that a change adds, if any, and the folder that it creates, if any.
    pub fn record_change(&mut self, change: &PathDiff<'t>) {
        let names = self.0.entry(change.path.parent()).or_default();
        if change.before.is_none() {
            names.added.push(change.path.name());
        }
        if change.after.kind() == Some(FileKind::Folder) {
            self.0.entry(change.path.clone()).or_default();
        }
    }

    /// Records a name that is removed before the new ones are added, so that its entry is free.
    pub fn record_removal(&mut self, path: &'t TargetPath) {
        self.0.entry(path.parent()).or_default().removed.push(path.name());
    }

    /// Returns the bytes by which the folders grow. Fails if one cannot hold its new names.
    pub fn growth_bytes(&self, root: &Root) -> Result<u64> {
        self.0
            .iter()
            .map(|(folder, names)| root.folder_growth(folder, &names.removed, &names.added))
            .sum()
    }
}

/// Returns the space that a journaled commit needs on each device. The old files are not deleted
/// until the end, so nothing is subtracted for them.
pub(super) fn staging_space_required(staging: &StagingPlan<'_>) -> Result<Vec<SpaceRequirement>> {
    let root = staging.root;
    let mut by_device = BTreeMap::<u64, SpaceRequirement>::new();
    for volume_root in [TargetPath::default()].into_iter().chain(staging.other_volume_roots()) {
        let device = root.volume_id(&volume_root)?.device;
        let space = root.free_space(&volume_root)?;
        let mut entry_changes = FolderEntryChanges::default();
        entry_changes.0.entry(volume_root.clone()).or_default().added.push(WORK_FOLDER);
        for staged_change in staging
            .staged_changes
            .iter()
            .filter(|staged_change| staged_change.volume_root == volume_root)
        {
            entry_changes.record_change(&staged_change.change);
        }
        let staged = staging.bytes_staged(&volume_root, space.map_or(1, |space| space.block_size));
        let free = space.map(|space| space.free_bytes);
        let requirement = by_device.entry(device).or_insert(SpaceRequirement {
            device,
            display_path: root.display_path(&volume_root),
            needed: 0,
            free,
            counts_freed_space: false,
        });
        requirement.needed = requirement
            .needed
            .saturating_add(staged)
            .saturating_add(entry_changes.growth_bytes(root)?);
    }
    Ok(by_device.into_values().collect())
}

impl StagingPlan<'_> {
    /// Estimates the size of one volume's work folder, with the staged files and control files.
    fn bytes_staged(&self, volume_root: &TargetPath, block: u64) -> u64 {
        let mut staged_bytes = 0u64;
        let mut entry_bytes = 0;
        let mut journal_bytes = 0;
        for staged_change in &self.staged_changes {
            let path_bytes = staged_change.change.path.as_str().len() as u64;
            let (size, state_bytes) = match staged_change.change.after {
                Node::Absent => (0, 0),
                _ if staged_change.moved_from.is_some() => (0, STATE_BYTES + 3 * path_bytes),
                _ if staged_change.change.identical_checksum.is_some() => {
                    (0, STATE_BYTES + path_bytes)
                }
                Node::Folder(_) => (1, 0),
                Node::Link(_) => (0, STATE_BYTES + path_bytes),
                Node::File(content, _) => (content.size(), STATE_BYTES + path_bytes),
            };
            journal_bytes += JOURNAL_LINE_BYTES + path_bytes + state_bytes;
            if staged_change.volume_root == *volume_root {
                staged_bytes = staged_bytes.saturating_add(size.next_multiple_of(block));
                entry_bytes += FOLDER_ENTRY_BYTES;
            }
        }
        // The main volume holds the journal. Any other holds only a token, which takes one block.
        let control_file_bytes = if volume_root.is_root() { journal_bytes } else { 1 };
        let work_folder_bytes = entry_bytes.max(1).next_multiple_of(block);
        staged_bytes.saturating_add(work_folder_bytes + control_file_bytes.next_multiple_of(block))
    }
}

impl Tree<'_> {
    /// Returns the bytes in use on the main drive, before and after the tree's changes. `cost`
    /// turns a file's size into the space that it takes; a folder costs the same as an empty file.
    pub fn space_used_before_and_after(&self, cost: impl Fn(u64) -> u64) -> Result<(u64, u64)> {
        let cost_of = |stat: Stat| cost(if stat.kind == FileKind::File { stat.size } else { 0 });
        let mut before = 0u64;
        let mut folders = vec![TargetPath::default()];
        while let Some(folder) = folders.pop() {
            for name in self.root().list(&folder)? {
                let Ok(path) = folder.child(&name) else { continue };
                let Some(stat) = self.root().stat(&path)? else { continue };
                before += cost_of(stat);
                if stat.kind == FileKind::Folder {
                    folders.push(path);
                }
            }
        }
        let mut after = before;
        for change in self.changes()? {
            if change
                .path
                .ancestors()
                .last()
                .is_some_and(|volume_root| self.root().has_drive(&volume_root))
            {
                continue;
            }
            after += match change.after {
                Node::Absent => 0,
                Node::File(content, _) => cost(content.size()),
                _ => cost(0),
            };
            after = after.saturating_sub(change.before.map_or(0, cost_of));
        }
        Ok((before, after))
    }
}
