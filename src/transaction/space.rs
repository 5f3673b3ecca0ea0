//! The space that a commit takes while it runs, and that the target has in use.

use std::collections::BTreeMap;

use serde::Serialize;

use super::staging_plan::StagingPlan;
use super::tree::{Node, PathDiff, Tree};
use crate::base::{Error, ErrorKind, Result, text};
use crate::disk::{FileKind, Root, Stat, TargetPath, WORK_FOLDER};

/// A change's line in the journal, without its path.
const JOURNAL_LINE_BYTES: u64 = 80;
/// The checksum or the destination that the journal has for a new file or link.
const STATE_BYTES: u64 = 100;
const FOLDER_ENTRY_BYTES: u64 = 32;

/// What a commit takes of one device while it runs.
#[derive(Debug, Clone, Serialize)]
pub struct SpaceRequirement {
    #[serde(skip)]
    pub device: u64,
    /// As messages give it.
    #[serde(rename = "place")]
    pub display_path: String,
    pub needed: u64,
    /// `None` where the file system does not tell.
    pub free: Option<u64>,
    /// The room of what is removed counts towards it.
    #[serde(skip)]
    pub counts_freed_space: bool,
}

impl SpaceRequirement {
    pub fn shortage_error(&self) -> Option<Error> {
        let free = self.free.filter(|&free| free < self.needed)?;
        let needed = text::format_size(self.needed);
        let free = text::format_size(free);
        let message = format!("{} has {free} free, and this needs {needed}", self.display_path);
        let hint = if self.counts_freed_space {
            "free some space first"
        } else {
            "new files are written before old ones are removed; free some space first"
        };
        Some(Error::new(ErrorKind::NoSpace, message).hint(hint))
    }
}

/// The names that leave and enter each folder. On FAT, a folder grows to hold new names, and the
/// top folder of a small disk cannot.
#[derive(Default)]
pub(super) struct FolderEntryChanges<'t>(BTreeMap<TargetPath, EntryNames<'t>>);

#[derive(Default)]
struct EntryNames<'t> {
    removed: Vec<&'t str>,
    added: Vec<&'t str>,
}

impl<'t> FolderEntryChanges<'t> {
    /// Counts the name of a change that creates one.
    pub fn record_change(&mut self, change: &PathDiff<'t>) {
        let names = self.0.entry(change.path.parent()).or_default();
        if change.before.is_none() {
            names.added.push(change.path.name());
        }
        if change.after.kind() == Some(FileKind::Folder) {
            self.0.entry(change.path.clone()).or_default();
        }
    }

    /// Counts a name that is gone before the new ones come.
    pub fn record_removal(&mut self, path: &'t TargetPath) {
        self.0.entry(path.parent()).or_default().removed.push(path.name());
    }

    /// The bytes by which the folders grow. Fails if one cannot hold its new names.
    pub fn growth_bytes(&self, root: &Root) -> Result<u64> {
        self.0
            .iter()
            .map(|(folder, names)| root.folder_growth(folder, &names.removed, &names.added))
            .sum()
    }
}

/// What a journaled commit takes on each device, with the old and the new files side by side.
pub(super) fn staging_space_required(layout: &StagingPlan<'_>) -> Result<Vec<SpaceRequirement>> {
    let root = layout.root;
    let mut needs = BTreeMap::<u64, SpaceRequirement>::new();
    for top in [TargetPath::default()].into_iter().chain(layout.other_volume_roots()) {
        let device = root.volume_id(&top)?.device;
        let space = root.free_space(&top)?;
        let mut traffic = FolderEntryChanges::default();
        traffic.0.entry(top.clone()).or_default().added.push(WORK_FOLDER);
        for placed in layout.staged_changes.iter().filter(|placed| placed.volume_root == top) {
            traffic.record_change(&placed.change);
        }
        let staged = layout.bytes_staged(&top, space.map_or(1, |space| space.block_size));
        let free = space.map(|space| space.free_bytes);
        let need = needs.entry(device).or_insert(SpaceRequirement {
            device,
            display_path: root.display_path(&top),
            needed: 0,
            free,
            counts_freed_space: false,
        });
        need.needed =
            need.needed.saturating_add(staged).saturating_add(traffic.growth_bytes(root)?);
    }
    Ok(needs.into_values().collect())
}

impl StagingPlan<'_> {
    fn bytes_staged(&self, top: &TargetPath, block: u64) -> u64 {
        let mut staged = 0u64;
        let mut names = 0;
        let mut journal = 0;
        for placed in &self.staged_changes {
            let path_bytes = placed.change.path.as_str().len() as u64;
            let (size, state_bytes) = match placed.change.after {
                Node::Absent => (0, 0),
                _ if placed.moved_from.is_some() => (0, STATE_BYTES + 3 * path_bytes),
                Node::Folder(_) => (1, 0),
                Node::Link(_) => (0, STATE_BYTES + path_bytes),
                Node::File(content, _) => (content.size(), STATE_BYTES + path_bytes),
            };
            journal += JOURNAL_LINE_BYTES + path_bytes + state_bytes;
            if placed.volume_root == *top {
                staged = staged.saturating_add(size.next_multiple_of(block));
                names += FOLDER_ENTRY_BYTES;
            }
        }
        let control = if top.is_root() { journal } else { 1 };
        let work_folder = names.max(1).next_multiple_of(block) + self.shards.len() as u64 * block;
        staged.saturating_add(work_folder + control.next_multiple_of(block))
    }
}

impl Tree<'_> {
    /// The space in use on the main drive now and after the changes. `cost` turns a size into
    /// the space that a file takes; a folder costs as an empty file does.
    pub fn space_used_before_and_after(&self, cost: impl Fn(u64) -> u64) -> Result<(u64, u64)> {
        let of = |found: Stat| cost(if found.kind == FileKind::File { found.size } else { 0 });
        let mut now = 0u64;
        let mut folders = vec![TargetPath::default()];
        while let Some(folder) = folders.pop() {
            for name in self.root().list(&folder)? {
                let Ok(path) = folder.child(&name) else { continue };
                let Some(found) = self.root().stat(&path)? else { continue };
                now += of(found);
                if found.kind == FileKind::Folder {
                    folders.push(path);
                }
            }
        }
        let mut after = now;
        for change in self.changes()? {
            if change.path.ancestors().last().is_some_and(|top| self.root().has_drive(&top)) {
                continue;
            }
            after += match change.after {
                Node::Absent => 0,
                Node::File(content, _) => cost(content.size()),
                _ => cost(0),
            };
            after = after.saturating_sub(change.before.map_or(0, of));
        }
        Ok((now, after))
    }
}
