//! Where each change is staged.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::content::Content;
use super::tree::{Node, PathDiff, Tree};
use super::workspace::work_folder;
use crate::base::Result;
use crate::disk::{FileKind, FileRef, Root, TargetPath};

/// Threads that write in one folder wait for each other, and the longer the more names it has.
const CHANGES_PER_SHARD: usize = 128;

/// A change, and the top of the volume that it happens on.
pub(super) struct StagedChange<'t> {
    pub change: PathDiff<'t>,
    pub volume_root: TargetPath,
    pub staged_path: TargetPath,
    /// The position of the outermost new folder that holds it.
    pub staged_parent: Option<usize>,
    /// A file that the commit removes, and that is moved here instead of being copied.
    pub moved_from: Option<TargetPath>,
    /// It is such a file.
    pub is_move_source: bool,
}

impl<'t> StagedChange<'t> {
    fn new(
        change: PathDiff<'t>,
        top: TargetPath,
        staged: TargetPath,
        carrier: Option<usize>,
    ) -> Self {
        Self {
            change,
            volume_root: top,
            staged_path: staged,
            staged_parent: carrier,
            moved_from: None,
            is_move_source: false,
        }
    }

    pub fn replaces_file(&self) -> bool {
        let before = self.change.before.map(|found| found.kind);
        before == Some(FileKind::File) && self.change.after.kind() == before
    }
}

pub struct StagingPlan<'t> {
    pub(super) root: &'t Root,
    pub(super) staged_changes: Vec<StagedChange<'t>>,
    /// The folder of the native tool's records, if the disk is a target.
    database_folder: Option<TargetPath>,
    /// Folders within the work folders, which a large commit stages in.
    pub(super) shards: BTreeSet<TargetPath>,
    /// Read-only folders that the commit opens while it runs, with their modes.
    pub(super) read_only_folders: BTreeMap<TargetPath, u32>,
}

impl<'t> StagingPlan<'t> {
    pub fn new(tree: &'t Tree<'_>, database: Option<TargetPath>) -> Result<Self> {
        let root = tree.root();
        let mut placed = Vec::<StagedChange<'t>>::new();
        let mut tops = HashMap::<TargetPath, TargetPath>::new();
        let mut new_folders = HashMap::<&TargetPath, usize>::new();
        let changes = tree.changes()?;
        let mut bays = BTreeSet::new();
        let has_bays = changes.len() > 2 * CHANGES_PER_SHARD && root.allows_parallel_writes();
        for (position, change) in changes.into_iter().enumerate() {
            let parent = change.path.parent();
            if matches!(change.after, Node::Folder(_)) {
                new_folders.insert(change.path, position);
            }
            // A new folder is staged with its contents, so that one rename puts them all in place.
            if let Some(&at) = new_folders.get(&parent) {
                let top = placed[at].volume_root.clone();
                let staged = placed[at].staged_path.join_unchecked(change.path.name());
                let carrier = placed[at].staged_parent.or(Some(at));
                placed.push(StagedChange::new(change, top, staged, carrier));
                continue;
            }
            let top = find_volume_root(root, &parent, &mut tops)?;
            let mut folder = work_folder(&top);
            if has_bays && change.after.kind().is_some() {
                folder = folder.join_unchecked(format_args!("B{}", position / CHANGES_PER_SHARD));
                bays.insert(folder.clone());
            }
            let staged = folder.join_unchecked(format_args!("N{position}"));
            placed.push(StagedChange::new(change, top, staged, None));
        }
        mark_moves(tree, &mut placed)?;
        let sealed = find_read_only_folders(tree, &placed)?;
        Ok(Self {
            root,
            staged_changes: placed,
            database_folder: database,
            shards: bays,
            read_only_folders: sealed,
        })
    }

    pub(super) fn is_in_database(&self, path: &TargetPath) -> bool {
        self.database_folder.as_ref().is_some_and(|folder| path.strip_prefix(folder).is_some())
    }

    /// Each folder before its contents.
    pub fn changes(&self) -> impl DoubleEndedIterator<Item = &PathDiff<'t>> + Clone {
        self.staged_changes.iter().map(|placed| &placed.change)
    }

    /// The tops of the volumes that change, other than the main one.
    pub fn other_volume_roots(&self) -> Vec<TargetPath> {
        let all = self.staged_changes.iter().map(|placed| &placed.volume_root);
        let mut tops: Vec<_> = all.filter(|top| !top.is_root()).collect();
        tops.sort_unstable();
        tops.dedup();
        tops.into_iter().cloned().collect()
    }

    /// If not, the commit makes nothing durable but its own files and folders.
    pub fn needs_volume_flush(&self) -> bool {
        let is_small =
            (1..=self.root.max_individual_flushes()).contains(&self.staged_changes.len());
        // What is in a folder that its owner may not enter cannot be flushed by name.
        let seals = self.changes().any(|change| change.restrictive_folder_mode().is_some());
        !is_small
            || seals
            || !self.read_only_folders.is_empty()
            || !self.other_volume_roots().is_empty()
    }

    pub fn check_writable(&self) -> Result<()> {
        let outermost = self.staged_changes.iter().filter(|placed| placed.staged_parent.is_none());
        let mut folders: Vec<_> = outermost.map(|placed| placed.change.path.parent()).collect();
        folders.retain(|folder| !self.read_only_folders.contains_key(folder));
        folders.extend(self.other_volume_roots());
        if !self.staged_changes.is_empty() {
            folders.push(TargetPath::default());
        }
        folders.sort_unstable();
        folders.dedup();
        folders.iter().try_for_each(|folder| self.root.check_writable(folder))
    }
}

fn find_read_only_folders(
    tree: &Tree<'_>,
    placed: &[StagedChange<'_>],
) -> Result<BTreeMap<TargetPath, u32>> {
    let parents: BTreeSet<_> = placed.iter().map(|placed| placed.change.path.parent()).collect();
    let mut sealed = BTreeMap::new();
    for folder in parents.into_iter().filter(|folder| tree.can_make_writable(folder)) {
        if let Some(found) =
            tree.stat_on_disk(&folder)?.filter(|found| found.kind == FileKind::Folder)
            && let Some(mode) = found.attributes.mode.filter(|mode| mode & 0o200 == 0)
            && tree.root().is_read_only_by_mode(&folder)
        {
            sealed.insert(folder, mode);
        }
    }
    Ok(sealed)
}

/// Pairs each file of a new folder with the removed file that it is, if that one's folder stays.
fn mark_moves(tree: &Tree<'_>, placed: &mut [StagedChange<'_>]) -> Result<()> {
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
        let is_removed = matches!(old.change.after, Node::Absent) && !old.is_move_source;
        let is_same = root.display_name() == tree.root().display_name()
            && old.change.before.is_some_and(|found| found.attributes == *attributes);
        if is_removed
            && is_same
            && new.staged_parent.is_some()
            && new.volume_root == old.volume_root
            && tree.kind(&from.parent())? == Some(FileKind::Folder)
        {
            (placed[source].is_move_source, placed[at].moved_from) = (true, Some(from.clone()));
        }
    }
    Ok(())
}

/// `known` remembers the answer for each folder on the way.
fn find_volume_root(
    root: &Root,
    folder: &TargetPath,
    known: &mut HashMap<TargetPath, TargetPath>,
) -> Result<TargetPath> {
    if let Some(top) = known.get(folder) {
        return Ok(top.clone());
    }
    let is_top = folder.is_root()
        || root.has_drive(folder)
        || root.volume_id(folder)? != root.volume_id(&folder.parent())?;
    let top =
        if is_top { folder.clone() } else { find_volume_root(root, &folder.parent(), known)? };
    known.insert(folder.clone(), top.clone());
    Ok(top)
}
