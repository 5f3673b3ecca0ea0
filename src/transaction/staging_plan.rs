//! Decides where in the work folders each change of a commit is staged.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::content::Content;
use super::tree::{Node, PathDiff, Tree};
use super::workspace::work_folder;
use crate::base::Result;
use crate::disk::{FileKind, FileRef, Root, TargetPath};

/// One change of a commit, with the place where it is staged.
pub(super) struct StagedChange<'t> {
    pub change: PathDiff<'t>,
    /// The root of the volume that the path is on, which has the work folder for this change.
    pub volume_root: TargetPath,
    /// Where the new file, folder or link is written before it is renamed into place.
    pub staged_path: TargetPath,
    /// The position of the outermost new folder that contains this path, if any. The change is then
    /// put in place by that folder's rename.
    pub staged_parent: Option<usize>,
    /// A file that the commit removes, and that is moved to this path instead of being copied.
    pub moved_from: Option<TargetPath>,
    /// True if this removed file is the source of another change's `moved_from`.
    pub is_move_source: bool,
}

impl<'t> StagedChange<'t> {
    fn new(
        change: PathDiff<'t>,
        volume_root: TargetPath,
        staged_path: TargetPath,
        staged_parent: Option<usize>,
    ) -> Self {
        Self {
            change,
            volume_root,
            staged_path,
            staged_parent,
            moved_from: None,
            is_move_source: false,
        }
    }

    /// True if the path is a regular file both before and after.
    pub fn replaces_file(&self) -> bool {
        let before = self.change.before.map(|stat| stat.kind);
        before == Some(FileKind::File) && self.change.after.kind() == before
    }
}

/// The differences between a [`Tree`] and the disk, and where each will be staged.
///
/// Making a plan writes nothing. The preflight uses one to check space and write access, and a
/// commit then carries one out.
pub struct StagingPlan<'t> {
    pub(super) root: &'t Root,
    /// Sorted by path. The "position" of a change is its index here.
    pub(super) staged_changes: Vec<StagedChange<'t>>,
    /// The folder of the native tool's records, if the disk is a target.
    database_folder: Option<TargetPath>,
    /// Read-only folders that the commit makes writable while it runs, with their original modes.
    pub(super) read_only_folders: BTreeMap<TargetPath, u32>,
}

impl<'t> StagingPlan<'t> {
    /// Plans the tree's changes. The change at position 7 is staged as `N7` in its volume's work
    /// folder.
    pub fn new(tree: &'t Tree<'_>, database_folder: Option<TargetPath>) -> Result<Self> {
        let root = tree.root();
        let mut staged_changes = Vec::<StagedChange<'t>>::new();
        let mut volume_roots = HashMap::<TargetPath, TargetPath>::new();
        let mut new_folders = HashMap::<&TargetPath, usize>::new();
        let changes = tree.changes()?;
        for (position, change) in changes.into_iter().enumerate() {
            let parent = change.path.parent();
            if matches!(change.after, Node::Folder(_)) {
                new_folders.insert(change.path, position);
            }
            // A new folder is staged with its contents, so that one rename puts them all in place.
            if let Some(&parent_position) = new_folders.get(&parent) {
                let volume_root = staged_changes[parent_position].volume_root.clone();
                let staged_path =
                    staged_changes[parent_position].staged_path.join_unchecked(change.path.name());
                let staged_parent =
                    staged_changes[parent_position].staged_parent.or(Some(parent_position));
                staged_changes.push(StagedChange::new(
                    change,
                    volume_root,
                    staged_path,
                    staged_parent,
                ));
                continue;
            }
            let volume_root = find_volume_root(root, &parent, &mut volume_roots)?;
            let staged_path = work_folder(&volume_root).join_unchecked(format_args!("N{position}"));
            staged_changes.push(StagedChange::new(change, volume_root, staged_path, None));
        }
        mark_moves(tree, &mut staged_changes)?;
        let read_only_folders = find_read_only_folders(tree, &staged_changes)?;
        Ok(Self { root, staged_changes, database_folder, read_only_folders })
    }

    pub(super) fn is_in_database(&self, path: &TargetPath) -> bool {
        self.database_folder.as_ref().is_some_and(|folder| path.strip_prefix(folder).is_some())
    }

    /// Returns the changes in path order, so each folder comes before its contents.
    pub fn changes(&self) -> impl DoubleEndedIterator<Item = &PathDiff<'t>> + Clone {
        self.staged_changes.iter().map(|staged| &staged.change)
    }

    /// Returns the roots of the volumes that change, other than the main one.
    pub fn other_volume_roots(&self) -> Vec<TargetPath> {
        let all = self.staged_changes.iter().map(|staged| &staged.volume_root);
        let mut volume_roots: Vec<_> = all.filter(|volume_root| !volume_root.is_root()).collect();
        volume_roots.sort_unstable();
        volume_roots.dedup();
        volume_roots.into_iter().cloned().collect()
    }

    /// True if the commit flushes whole volumes. Otherwise it flushes only its own files and
    /// folders, and makes nothing else durable.
    pub fn needs_volume_flush(&self) -> bool {
        let is_small =
            (1..=self.root.max_individual_flushes()).contains(&self.staged_changes.len());
        // Files in a folder that its owner may not enter cannot be opened to be flushed.
        let has_restrictive_folder =
            self.changes().any(|change| change.restrictive_folder_mode().is_some());
        !is_small
            || has_restrictive_folder
            || !self.read_only_folders.is_empty()
            || !self.other_volume_roots().is_empty()
    }

    /// Fails unless the user may write in every existing folder that the commit has to write in.
    pub fn check_writable(&self) -> Result<()> {
        let outermost = self.staged_changes.iter().filter(|staged| staged.staged_parent.is_none());
        let mut folders: Vec<_> = outermost.map(|staged| staged.change.path.parent()).collect();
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

/// Returns the mode of each read-only folder that the commit writes in and may make writable.
fn find_read_only_folders(
    tree: &Tree<'_>,
    changes: &[StagedChange<'_>],
) -> Result<BTreeMap<TargetPath, u32>> {
    let parents: BTreeSet<_> = changes.iter().map(|staged| staged.change.path.parent()).collect();
    let mut read_only = BTreeMap::new();
    for folder in parents.into_iter().filter(|folder| tree.can_make_writable(folder)) {
        if let Some(stat) = tree.stat_on_disk(&folder)?.filter(|stat| stat.kind == FileKind::Folder)
            && let Some(mode) = stat.attributes.mode.filter(|mode| mode & 0o200 == 0)
            && tree.root().is_read_only_by_mode(&folder)
        {
            read_only.insert(folder, mode);
        }
    }
    Ok(read_only)
}

/// Turns a copy and a removal of the same file into a move, which needs no space.
///
/// This applies only if the file goes into a new folder on the same volume, keeps its attributes,
/// and leaves a folder that stays. Haiku moves packages into an old state in this way.
fn mark_moves(tree: &Tree<'_>, changes: &mut [StagedChange<'_>]) -> Result<()> {
    for position in 0..changes.len() {
        let Node::File(Content::File { file: FileRef::OnDisk(root, from), .. }, attributes) =
            changes[position].change.after
        else {
            continue;
        };
        // The changes are sorted by path.
        let Ok(source) = changes.binary_search_by(|other| other.change.path.cmp(from)) else {
            continue;
        };
        let old = &changes[source];
        let new = &changes[position];
        let is_removed = matches!(old.change.after, Node::Absent) && !old.is_move_source;
        let is_same_file = root.display_name() == tree.root().display_name()
            && old.change.before.is_some_and(|stat| stat.attributes == *attributes);
        if is_removed
            && is_same_file
            && new.staged_parent.is_some()
            && new.volume_root == old.volume_root
            && tree.kind(&from.parent())? == Some(FileKind::Folder)
        {
            changes[source].is_move_source = true;
            changes[position].moved_from = Some(from.clone());
        }
    }
    Ok(())
}

/// Returns the root of the drive or mount that `folder` is on. `cache` remembers the answer for
/// each folder on the way up.
fn find_volume_root(
    root: &Root,
    folder: &TargetPath,
    cache: &mut HashMap<TargetPath, TargetPath>,
) -> Result<TargetPath> {
    if let Some(volume_root) = cache.get(folder) {
        return Ok(volume_root.clone());
    }
    let is_volume_root = folder.is_root()
        || root.has_drive(folder)
        || root.volume_id(folder)? != root.volume_id(&folder.parent())?;
    let volume_root = if is_volume_root {
        folder.clone()
    } else {
        find_volume_root(root, &folder.parent(), cache)?
    };
    cache.insert(folder.clone(), volume_root.clone());
    Ok(volume_root)
}
