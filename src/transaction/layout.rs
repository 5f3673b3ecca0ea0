//! Where each change is staged.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::content::Content;
use super::tree::{Change, Node, Tree};
use super::workspace::work_folder;
use crate::base::Result;
use crate::disk::{FileRef, Kind, Root, TargetPath};

/// Threads that write in one folder wait for each other, and the longer the more names it has.
const CHANGES_IN_A_BAY: usize = 128;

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

    pub fn replaces_a_file(&self) -> bool {
        let before = self.change.before.map(|found| found.kind);
        before == Some(Kind::File) && self.change.after.kind() == before
    }
}

pub struct Layout<'t> {
    pub(super) root: &'t Root,
    pub(super) placed: Vec<Placed<'t>>,
    /// The folder of the native tool's records, if the disk is a target.
    database: Option<TargetPath>,
    /// Folders within the work folders, which a large commit stages in.
    pub(super) bays: BTreeSet<TargetPath>,
    /// Read-only folders that the commit opens while it runs, with their modes.
    pub(super) sealed: BTreeMap<TargetPath, u32>,
}

impl<'t> Layout<'t> {
    pub fn of(tree: &'t Tree<'_>, database: Option<TargetPath>) -> Result<Self> {
        let root = tree.root();
        let mut placed = Vec::<Placed<'t>>::new();
        let mut tops = HashMap::<TargetPath, TargetPath>::new();
        let mut new_folders = HashMap::<&TargetPath, usize>::new();
        let changes = tree.changes()?;
        let mut bays = BTreeSet::new();
        let has_bays = changes.len() > 2 * CHANGES_IN_A_BAY && root.allows_parallel_writes();
        for (position, change) in changes.into_iter().enumerate() {
            let parent = change.path.parent();
            if matches!(change.after, Node::Folder(_)) {
                new_folders.insert(change.path, position);
            }
            // A new folder is staged with its contents, so that one rename puts them all in place.
            if let Some(&at) = new_folders.get(&parent) {
                let top = placed[at].top.clone();
                let staged = placed[at].staged.own(change.path.name());
                let carrier = placed[at].carrier.or(Some(at));
                placed.push(Placed::new(change, top, staged, carrier));
                continue;
            }
            let top = top_of(root, &parent, &mut tops)?;
            let mut folder = work_folder(&top);
            if has_bays && change.after.kind().is_some() {
                folder = folder.own(format_args!("B{}", position / CHANGES_IN_A_BAY));
                bays.insert(folder.clone());
            }
            let staged = folder.own(format_args!("N{position}"));
            placed.push(Placed::new(change, top, staged, None));
        }
        find_moves(tree, &mut placed)?;
        let sealed = find_sealed(tree, &placed)?;
        Ok(Self { root, placed, database, bays, sealed })
    }

    pub(super) fn is_in_database(&self, path: &TargetPath) -> bool {
        self.database.as_ref().is_some_and(|folder| path.below(folder).is_some())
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

    /// If not, the commit makes nothing durable but its own files and folders.
    pub fn flushes_its_volume(&self) -> bool {
        let is_small = (1..=self.root.flushed_singly()).contains(&self.placed.len());
        // What is in a folder that its owner may not enter cannot be flushed by name.
        let seals = self.changes().any(|change| change.sealing_mode().is_some());
        !is_small || seals || !self.sealed.is_empty() || !self.other_tops().is_empty()
    }

    pub fn check_writable(&self) -> Result<()> {
        let outermost = self.placed.iter().filter(|placed| placed.carrier.is_none());
        let mut folders: Vec<_> = outermost.map(|placed| placed.change.path.parent()).collect();
        folders.retain(|folder| !self.sealed.contains_key(folder));
        folders.extend(self.other_tops());
        if !self.placed.is_empty() {
            folders.push(TargetPath::default());
        }
        folders.sort_unstable();
        folders.dedup();
        folders.iter().try_for_each(|folder| self.root.check_writable(folder))
    }
}

fn find_sealed(tree: &Tree<'_>, placed: &[Placed<'_>]) -> Result<BTreeMap<TargetPath, u32>> {
    let parents: BTreeSet<_> = placed.iter().map(|placed| placed.change.path.parent()).collect();
    let mut sealed = BTreeMap::new();
    for folder in parents.into_iter().filter(|folder| tree.may_unseal(folder)) {
        if let Some(found) = tree.on_disk(&folder)?.filter(|found| found.kind == Kind::Folder)
            && let Some(mode) = found.attributes.mode.filter(|mode| mode & 0o200 == 0)
            && tree.root().is_sealed(&folder)
        {
            sealed.insert(folder, mode);
        }
    }
    Ok(sealed)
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
        let old = &placed[source];
        let new = &placed[at];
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
