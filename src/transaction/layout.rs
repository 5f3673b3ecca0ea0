//! Where each change is staged, and the space that this takes.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use super::content::Content;
use super::tree::{Change, Node, Tree};
use super::workspace::work_folder;
use crate::base::{Error, ErrorKind, Result, text};
use crate::disk::{FileRef, Kind, Root, TargetPath};

/// A change's line in the journal, without its path.
const JOURNAL_LINE_BYTES: u64 = 80;
/// The checksum or the destination that the journal has for a new file or link.
const STATE_BYTES: u64 = 100;
const FOLDER_ENTRY_BYTES: u64 = 32;

/// A change, and the top of the volume that it happens on.
pub(super) struct Placed<'t> {
    pub change: Change<'t>,
    pub top: TargetPath,
    pub staged: TargetPath,
    /// The position of the outermost new folder that holds it.
    pub carrier: Option<usize>,
    /// A file that the commit removes, and that is moved here instead of being copied.
    pub moved_from: Option<TargetPath>,
    /// It is such a file.
    pub is_moved_away: bool,
}

impl<'t> Placed<'t> {
    fn new(
        change: Change<'t>,
        top: TargetPath,
        staged: TargetPath,
        carrier: Option<usize>,
    ) -> Self {
        Self { change, top, staged, carrier, moved_from: None, is_moved_away: false }
    }
}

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
}

impl Need {
    pub fn shortage(&self) -> Option<Error> {
        let free = self.free.filter(|&free| free < self.needed)?;
        let (needed, free) = (text::size(self.needed), text::size(free));
        let message = format!("{} has {free} free, and this needs {needed}", self.place);
        let hint = "new files are written before old ones are removed; free some space first";
        Some(Error::new(ErrorKind::NoSpace, message).hint(hint))
    }
}

pub struct Layout<'t> {
    pub(super) root: &'t Root,
    pub(super) placed: Vec<Placed<'t>>,
}

impl<'t> Layout<'t> {
    pub fn of(tree: &'t Tree<'_>) -> Result<Self> {
        let (root, mut placed) = (tree.root(), Vec::<Placed<'t>>::new());
        let mut tops = HashMap::<TargetPath, TargetPath>::new();
        let mut new_folders = HashMap::<&TargetPath, usize>::new();
        for (position, change) in tree.changes()?.into_iter().enumerate() {
            let parent = change.path.parent();
            if matches!(change.after, Node::Folder(_)) {
                new_folders.insert(change.path, position);
            }
            // A new folder is staged with its contents, so that one rename puts them all in place.
            if let Some(&at) = new_folders.get(&parent) {
                let (top, staged) =
                    (placed[at].top.clone(), placed[at].staged.own(change.path.name()));
                let carrier = placed[at].carrier.or(Some(at));
                placed.push(Placed::new(change, top, staged, carrier));
                continue;
            }
            let top = top_of(root, &parent, &mut tops)?;
            let staged = work_folder(&top).own(format_args!("N{position}"));
            placed.push(Placed::new(change, top, staged, None));
        }
        find_moves(tree, &mut placed)?;
        Ok(Self { root, placed })
    }

    /// Each folder before its contents.
    pub fn changes(&self) -> impl DoubleEndedIterator<Item = &Change<'t>> + Clone {
        self.placed.iter().map(|placed| &placed.change)
    }

    /// The tops of the volumes that change, other than the main one.
    pub fn other_tops(&self) -> Vec<TargetPath> {
        let all = self.placed.iter().map(|placed| &placed.top);
        let mut tops: Vec<_> = all.filter(|top| !top.is_root()).collect();
        tops.sort_unstable();
        tops.dedup();
        tops.into_iter().cloned().collect()
    }

    pub fn check_writable(&self) -> Result<()> {
        let outermost = self.placed.iter().filter(|placed| placed.carrier.is_none());
        let mut folders: Vec<_> = outermost.map(|placed| placed.change.path.parent()).collect();
        folders.extend(self.other_tops());
        if !folders.is_empty() {
            folders.push(TargetPath::default());
        }
        folders.sort_unstable();
        folders.dedup();
        folders.iter().try_for_each(|folder| self.root.check_writable(folder))
    }

    pub fn needs(&self) -> Result<Vec<Need>> {
        let mut needs = BTreeMap::<u64, Need>::new();
        for top in [TargetPath::default()].into_iter().chain(self.other_tops()) {
            let (device, space) = (self.root.volume(&top)?.device, self.root.space(&top)?);
            let block = space.map_or(1, |space| space.block);
            let (place, free) = (self.root.show(&top), space.map(|space| space.free));
            let need = needs.entry(device).or_insert(Need { device, place, needed: 0, free });
            need.needed = need.needed.saturating_add(self.bytes_on(&top, block));
        }
        Ok(needs.into_values().filter(|_| !self.placed.is_empty()).collect())
    }

    fn bytes_on(&self, top: &TargetPath, block: u64) -> u64 {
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
        let work_folder = names.max(1).next_multiple_of(block);
        staged.saturating_add(work_folder + control.next_multiple_of(block))
    }
}

/// Pairs each file of a new folder with the removed file that it is, if that one's folder stays.
fn find_moves(tree: &Tree<'_>, placed: &mut [Placed<'_>]) -> Result<()> {
    for at in 0..placed.len() {
        let Node::File(Content::File { file: FileRef::OnDisk(root, from), .. }, attributes) =
            placed[at].change.after
        else {
            continue;
        };
        // The changes are in the order of their paths.
        let Ok(source) = placed.binary_search_by(|other| other.change.path.cmp(from)) else {
            continue;
        };
        let (old, new) = (&placed[source], &placed[at]);
        let is_removed = matches!(old.change.after, Node::Absent) && !old.is_moved_away;
        let is_same = root.name() == tree.root().name()
            && old.change.before.is_some_and(|found| found.attributes == *attributes);
        if is_removed
            && is_same
            && new.carrier.is_some()
            && new.top == old.top
            && tree.kind(&from.parent())? == Some(Kind::Folder)
        {
            (placed[source].is_moved_away, placed[at].moved_from) = (true, Some(from.clone()));
        }
    }
    Ok(())
}

/// `known` remembers the answer for each folder on the way.
fn top_of(
    root: &Root,
    folder: &TargetPath,
    known: &mut HashMap<TargetPath, TargetPath>,
) -> Result<TargetPath> {
    if let Some(top) = known.get(folder) {
        return Ok(top.clone());
    }
    let is_top = folder.is_root()
        || root.has_drive(folder)
        || root.volume(folder)? != root.volume(&folder.parent())?;
    let top = if is_top { folder.clone() } else { top_of(root, &folder.parent(), known)? };
    known.insert(folder.clone(), top.clone());
    Ok(top)
}
