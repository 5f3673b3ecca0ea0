//! The space that a commit takes while it runs, and that the target has in use.

use std::collections::BTreeMap;

use serde::Serialize;

use super::layout::Layout;
use super::tree::{Node, Tree};
use crate::base::{Error, ErrorKind, Result, text};
use crate::disk::{Kind, Stat, TargetPath, WORK_FOLDER};

/// A change's line in the journal, without its path.
const JOURNAL_LINE_BYTES: u64 = 80;
/// The checksum or the destination that the journal has for a new file or link.
const STATE_BYTES: u64 = 100;
const FOLDER_ENTRY_BYTES: u64 = 32;

/// What a commit takes of one device while it runs.
#[derive(Debug, Clone, Serialize)]
pub struct Need {
    #[serde(skip)]
    pub device: u64,
    /// As messages give it.
    pub place: String,
    pub needed: u64,
    /// `None` where the file system does not tell.
    pub free: Option<u64>,
    /// The room of what is removed counts towards it.
    #[serde(skip)]
    pub is_net: bool,
}

impl Need {
    pub fn shortage(&self) -> Option<Error> {
        let free = self.free.filter(|&free| free < self.needed)?;
        let (needed, free) = (text::size(self.needed), text::size(free));
        let message = format!("{} has {free} free, and this needs {needed}", self.place);
        let hint = if self.is_net {
            "free some space first"
        } else {
            "new files are written before old ones are removed; free some space first"
        };
        Some(Error::new(ErrorKind::NoSpace, message).hint(hint))
    }
}

/// The names that leave a folder, and those that come.
#[derive(Default)]
struct Traffic<'t> {
    gone: Vec<&'t str>,
    new: Vec<&'t str>,
}

impl Layout<'_> {
    /// Fails if a folder cannot hold its new names.
    pub fn needs(&self) -> Result<Vec<Need>> {
        let mut needs = BTreeMap::<u64, Need>::new();
        if self.placed.is_empty() {
            return Ok(Vec::new());
        }
        let (whole_tops, is_net) = (self.root.whole_tops(), self.is_in_place);
        for top in [TargetPath::default()].into_iter().chain(self.other_tops()) {
            let (device, space) = (self.root.volume(&top)?.device, self.root.space(&top)?);
            let block = space.map_or(1, |space| space.block);
            let folders = if whole_tops.contains(&top) { self.growth_of_folders(&top)? } else { 0 };
            let needed = if is_net {
                let (added, freed) = self.bytes_in_place(block);
                added.saturating_add(folders).saturating_sub(freed)
            } else {
                self.bytes_staged(&top, block).saturating_add(folders)
            };
            let (place, free) = (self.root.show(&top), space.map(|space| space.free));
            let need =
                needs.entry(device).or_insert(Need { device, place, needed: 0, free, is_net });
            need.needed = need.needed.saturating_add(needed);
        }
        Ok(needs.into_values().collect())
    }

    /// Of a commit in place.
    pub(super) fn has_room_for_old_and_new(&self) -> Result<bool> {
        let top = TargetPath::default();
        let Some(space) = self.root.space(&top)? else { return Ok(false) };
        let (added, _) = self.bytes_in_place(space.block);
        Ok(added > 0 && added.saturating_add(self.growth_of_folders(&top)?) <= space.free)
    }

    fn growth_of_folders(&self, top: &TargetPath) -> Result<u64> {
        let mut folders = BTreeMap::<TargetPath, Traffic<'_>>::new();
        if !self.is_in_place {
            folders.entry(top.clone()).or_default().new.push(WORK_FOLDER);
        }
        for placed in self.placed.iter().filter(|placed| placed.top == *top) {
            let (path, after) = (placed.change.path, placed.change.after.kind());
            let traffic = folders.entry(path.parent()).or_default();
            match (placed.change.before, after) {
                (None, _) => traffic.new.push(path.name()),
                (Some(_), None) if self.is_in_place => traffic.gone.push(path.name()),
                _ => {}
            }
            if after == Some(Kind::Folder) {
                folders.entry(path.clone()).or_default();
            }
        }
        let mut growth = 0;
        for (folder, Traffic { gone, new }) in &folders {
            growth +=
                self.root.on_whole("add to", folder, |disk, at| disk.growth(at, gone, new))?;
        }
        Ok(growth)
    }

    /// What the new files take, and what the old files and folders give back.
    fn bytes_in_place(&self, block: u64) -> (u64, u64) {
        let (mut added, mut freed) = (0u64, 0);
        for change in self.changes() {
            if let Node::File(content, _) = change.after {
                added = added.saturating_add(content.size().next_multiple_of(block));
            }
            freed += match change.before {
                Some(old) if old.kind == Kind::Folder => block,
                old => old.map_or(0, |old| old.size.next_multiple_of(block)),
            };
        }
        (added, freed)
    }

    fn bytes_staged(&self, top: &TargetPath, block: u64) -> u64 {
        let (mut staged, mut names, mut journal) = (0u64, 0, 0);
        for placed in &self.placed {
            let path_bytes = placed.change.path.as_str().len() as u64;
            let (size, state_bytes) = match placed.change.after {
                Node::Absent => (0, 0),
                _ if placed.moved_from.is_some() => (0, STATE_BYTES + 3 * path_bytes),
                Node::Folder(_) => (1, 0),
                Node::Link(_) => (0, STATE_BYTES + path_bytes),
                Node::File(content, _) => (content.size(), STATE_BYTES + path_bytes),
            };
            journal += JOURNAL_LINE_BYTES + path_bytes + state_bytes;
            if placed.top == *top {
                staged = staged.saturating_add(size.next_multiple_of(block));
                names += FOLDER_ENTRY_BYTES;
            }
        }
        let control = if top.is_root() { journal } else { 1 };
        let work_folder = names.max(1).next_multiple_of(block) + self.bays.len() as u64 * block;
        staged.saturating_add(work_folder + control.next_multiple_of(block))
    }
}

impl Tree<'_> {
    /// The space in use on the main drive now and after the changes. `cost` turns a size into
    /// the space that a file takes; a folder costs as an empty file does.
    pub fn space_used(&self, cost: impl Fn(u64) -> u64) -> Result<(u64, u64)> {
        let of = |found: Stat| cost(if found.kind == Kind::File { found.size } else { 0 });
        let (mut now, mut folders) = (0u64, vec![TargetPath::default()]);
        while let Some(folder) = folders.pop() {
            for name in self.root().list(&folder)? {
                let Ok(path) = folder.child(&name) else { continue };
                let Some(found) = self.root().stat(&path)? else { continue };
                now += of(found);
                if found.kind == Kind::Folder {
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
