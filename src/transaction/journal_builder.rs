//! Turns staged changes into journal operations, in an order that is safe to interrupt.

use std::collections::{HashMap, HashSet};

use super::journal::JournalOperation;
use super::stage::{WriteMode, write_and_hash};
use super::staging_plan::{StagedChange, StagingPlan};
use super::tree::{Node, PathDiff};
use super::workspace::work_folder;
use crate::base::{ErrorKind, Monitor, Result};
use crate::disk::{Attributes, FileKind, Root, Stat, TargetPath};

/// Without hard links, a file up to this size is backed up by copying, so that it is never missing.
const MAX_BACKUP_COPY_BYTES: u64 = 1 << 20;

/// Returns the operations that put the staged files in place. Also backs up, in the work folder,
/// the files that they replace.
///
/// Additions run before replacements, and removals after them. So a replaced file that lists other
/// files, such as a package's manifest, names only files that exist, during both the commit and a
/// rollback.
pub(super) fn prepare_journal_operations(
    staging: &StagingPlan<'_>,
    monitor: &Monitor,
) -> Result<Vec<JournalOperation>> {
    let mut builder = JournalBuilder::new(staging, monitor);
    for (position, staged) in staging.staged_changes.iter().enumerate() {
        builder.push_change(position, staged)?;
    }
    builder.push_read_only_folders();
    Ok(builder.phases.into_operations())
}

/// The operations of a journal, grouped into phases that run in the order of these fields.
#[derive(Default)]
struct Phases {
    /// Makes read-only folders writable.
    make_writable: Vec<JournalOperation>,
    /// Removes what is in the way: a file where a folder goes, or a folder where a file goes.
    clear: Vec<JournalOperation>,
    add: Vec<JournalOperation>,
    replace: Vec<JournalOperation>,
    /// Removes or moves the remaining old paths.
    remove: Vec<JournalOperation>,
    /// Gives restrictive folders their final modes.
    restore_modes: Vec<JournalOperation>,
}

impl Phases {
    fn into_operations(mut self) -> Vec<JournalOperation> {
        // Changes arrive in path order, but these phases must handle contents before their folder.
        self.clear.reverse();
        self.remove.reverse();
        self.restore_modes.reverse();
        [self.make_writable, self.clear, self.add, self.replace, self.remove, self.restore_modes]
            .into_iter()
            .flatten()
            .collect()
    }
}

/// Sorts the changes of a plan into [`Phases`]. The changes must be pushed in path order.
struct JournalBuilder<'a> {
    staging: &'a StagingPlan<'a>,
    monitor: &'a Monitor,
    phases: Phases,
    /// The paths that the `clear` phase removes. Their contents must be removed in that phase too.
    cleared_paths: HashSet<TargetPath>,
    /// The paths inside each outermost new folder, by the position of that folder's change.
    new_folder_contents: HashMap<usize, Vec<TargetPath>>,
}

impl<'a> JournalBuilder<'a> {
    fn new(staging: &'a StagingPlan<'a>, monitor: &'a Monitor) -> Self {
        let mut new_folder_contents = HashMap::<usize, Vec<_>>::new();
        for staged in &staging.staged_changes {
            if let Some(parent) = staged.staged_parent {
                new_folder_contents.entry(parent).or_default().push(staged.change.path.clone());
            }
        }
        Self {
            staging,
            monitor,
            phases: Phases::default(),
            cleared_paths: HashSet::new(),
            new_folder_contents,
        }
    }

    fn push_change(&mut self, position: usize, staged: &StagedChange<'_>) -> Result<()> {
        let change = &staged.change;
        // The source of a move is removed by the `Move` of its destination.
        if staged.is_move_source {
            return Ok(());
        }
        if let Some(from) = &staged.moved_from {
            self.phases.remove.push(JournalOperation::Move {
                from: from.clone(),
                path: change.path.clone(),
                staged: staged.staged_path.clone(),
            });
            return Ok(());
        }
        if change.identical_checksum.is_some() {
            self.push_new_time(change);
            return Ok(());
        }
        if let Some(before) = &change.before {
            let backup =
                work_folder(&staged.volume_root).join_unchecked(format_args!("O{position}"));
            if before.kind != FileKind::Folder
                && matches!(change.after, Node::File(..) | Node::Link(_))
            {
                return self.push_replacement(staged, before, backup);
            }
            self.push_removal(change, before, backup);
        }
        self.push_addition(position, staged);
        Ok(())
    }

    /// Updates the modification time of a file that already has its new contents.
    fn push_new_time(&mut self, change: &PathDiff<'_>) {
        if let Some(old) = change.before.and_then(|stat| stat.attributes.modified)
            && let Node::File(_, attributes) = change.after
            && let Some(new) = attributes.modified
            && old != new
        {
            self.phases.replace.push(JournalOperation::SetTime {
                path: change.path.clone(),
                old,
                new,
            });
        }
    }

    /// Replaces a file or link by another. Without a backup the old one is renamed away first, so
    /// the path is missing for a moment.
    fn push_replacement(
        &mut self,
        staged: &StagedChange<'_>,
        before: &Stat,
        backup: TargetPath,
    ) -> Result<()> {
        let path = staged.change.path.clone();
        let staged = staged.staged_path.clone();
        if try_back_up(self.staging.root, &path, before, &backup, self.monitor)? {
            self.phases.replace.push(JournalOperation::Replace { path, staged, backup });
        } else {
            self.phases.replace.push(JournalOperation::Remove { path: path.clone(), backup });
            self.phases.replace.push(JournalOperation::Add { path, staged });
        }
        Ok(())
    }

    /// Removes what is at a path: before the additions if it is in their way, and otherwise after.
    fn push_removal(&mut self, change: &PathDiff<'_>, before: &Stat, backup: TargetPath) {
        let path = change.path.clone();
        let operation = if before.kind == FileKind::Folder {
            // A rollback recreates a read-only folder as writable, so that it can refill it.
            let writable_mode = self.staging.read_only_folders.get(&path).map(|mode| mode | 0o700);
            let mode = writable_mode.or(before.attributes.mode);
            JournalOperation::DropFolder {
                path,
                attributes: Attributes { mode, ..before.attributes },
            }
        } else {
            JournalOperation::Remove { path, backup }
        };
        let is_in_the_way =
            change.after.kind().is_some() || self.cleared_paths.contains(&change.path.parent());
        if is_in_the_way {
            self.cleared_paths.insert(change.path.clone());
            self.phases.clear.push(operation);
        } else {
            self.phases.remove.push(operation);
        }
    }

    /// Puts the change's new file, link or folder in place, if it has one.
    fn push_addition(&mut self, position: usize, staged: &StagedChange<'_>) {
        let change = &staged.change;
        if let Some(mode) = change.restrictive_folder_mode() {
            self.phases
                .restore_modes
                .push(JournalOperation::RestoreMode { path: change.path.clone(), mode });
        }
        // A path inside a new folder is put in place by that folder's rename.
        if staged.staged_parent.is_some() {
            return;
        }
        let path = change.path.clone();
        let staged = staged.staged_path.clone();
        match change.after {
            Node::Absent => {}
            Node::Folder(_) => {
                let contents = self.new_folder_contents.remove(&position).unwrap_or_default();
                self.phases.add.push(JournalOperation::AddFolder { path, staged, contents });
            }
            Node::File(..) | Node::Link(_) => {
                self.phases.add.push(JournalOperation::Add { path, staged })
            }
        }
    }

    /// Makes each read-only folder writable first, and restores its mode last unless it is removed.
    fn push_read_only_folders(&mut self) {
        let changes = &self.staging.staged_changes;
        for (path, &mode) in &self.staging.read_only_folders {
            self.phases
                .make_writable
                .push(JournalOperation::MakeWritable { path: path.clone(), mode });
            // The changes are sorted by path, and an existing folder is among them only if it goes.
            let is_removed =
                changes.binary_search_by(|staged| staged.change.path.cmp(path)).is_ok();
            if !is_removed {
                self.phases
                    .restore_modes
                    .push(JournalOperation::RestoreMode { path: path.clone(), mode });
            }
        }
    }
}

/// Makes `backup` a hard link to `path`, or else a copy of it. Returns false if there are no hard
/// links, and `path` is not a regular file, is too large to copy, or does not fit.
fn try_back_up(
    root: &Root,
    path: &TargetPath,
    stat: &Stat,
    backup: &TargetPath,
    monitor: &Monitor,
) -> Result<bool> {
    if root.try_hard_link(path, backup)? {
        return Ok(true);
    }
    if stat.kind != FileKind::File || stat.size > MAX_BACKUP_COPY_BYTES {
        return Ok(false);
    }
    let mut original = root.open_file(path)?;
    match write_and_hash(root, backup, WriteMode::Create, &stat.attributes, &mut original, monitor)
    {
        Ok(_) => Ok(true),
        Err(error) if error.kind == ErrorKind::NoSpace => root.remove_file(backup).map(|()| false),
        Err(error) => Err(error),
    }
}
