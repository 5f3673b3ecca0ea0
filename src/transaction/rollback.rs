//! Reverses a journal, however many of its operations have run.
//!
//! The operations are reverted last to first. The journal does not record progress, so each one is
//! checked against the disk: if a staged file is still in the work folder, it was never put in
//! place, and if a removed file is there, it must be moved back. Reverting an operation twice is
//! harmless, so a rollback can itself be interrupted and run again.
//!
//! Weeks may have passed since the crash, and the user may have changed files meanwhile. Before the
//! rollback deletes or overwrites a file, it compares the file with the checksum in the journal.
//! Any file that the commit did not write is first copied to the [`RescueDir`]. If that copy fails,
//! the rollback stops.

use super::journal::{Journal, JournalOperation};
use super::path_state::PathState;
use super::rescue_dir::RescueDir;
use crate::base::{Monitor, Result};
use crate::disk::{Attributes, FileKind, Root, TargetPath};

/// The rollback of one journal. The caller must hold the target's lock.
pub(super) struct Rollback<'a> {
    pub root: &'a Root,
    pub journal: &'a Journal,
    pub rescue_dir: &'a RescueDir,
}

impl Rollback<'_> {
    pub fn run(&self) -> Result<()> {
        self.journal.operations.iter().rev().try_for_each(|operation| self.revert(operation))
    }

    /// Reverses one operation, or does nothing if the disk shows that it has not run.
    fn revert(&self, operation: &JournalOperation) -> Result<()> {
        let root = self.root;
        match operation {
            JournalOperation::AddFolder { path, staged, contents } => {
                if root.exists(staged)? || !root.is_folder(path)? {
                    return Ok(());
                }
                // Remove only what the commit added, so that files put there since then stay.
                contents
                    .iter()
                    .rev()
                    .chain([path])
                    .try_for_each(|path| self.remove_added_path(path))
            }
            JournalOperation::DropFolder { path, attributes } => {
                self.ensure_folder(path)?;
                root.set_folder_attributes(path, attributes)
            }
            JournalOperation::RestoreMode { path, mode } if root.is_folder(path)? => {
                root.set_folder_attributes(path, &Attributes::with_mode(mode | 0o700))
            }
            JournalOperation::MakeWritable { path, mode } if root.is_folder(path)? => {
                root.set_folder_attributes(path, &Attributes::with_mode(*mode))
            }
            JournalOperation::Add { path, staged } if !root.exists(staged)? => {
                match root.kind(path)? {
                    Some(FileKind::File | FileKind::Link) => {
                        self.rescue_if_changed(path)?;
                        root.rename(path, staged)
                    }
                    // The added file is gone. Put an empty file at `staged` to mark this as
                    // reverted, or a repeated rollback would take away the older file that may be
                    // about to return to `path`.
                    _ => {
                        root.write(staged, &Attributes::default(), b"")?;
                        root.flush(&staged.parent())
                    }
                }
            }
            JournalOperation::Replace { path, staged, backup } if !root.exists(staged)? => {
                self.move_back(backup, path)
            }
            JournalOperation::Remove { path, backup } => self.move_back(backup, path),
            JournalOperation::SetTime { path, old, new } => match root.stat(path)? {
                Some(stat)
                    if stat.kind == FileKind::File && stat.attributes.modified == Some(*new) =>
                {
                    root.set_modified_time(path, *old)
                }
                _ => Ok(()),
            },
            JournalOperation::Move { from, path, staged } => {
                // The file is at `staged` if a power cut lost the rename of its new folder.
                self.move_back(path, from)?;
                self.move_back(staged, from)?;
                // The new folder is removed next. Flush first, or a power cut could lose the move
                // and delete the file with that folder.
                self.ensure_folder(&from.parent())?;
                root.flush(&from.parent())
            }
            JournalOperation::RestoreMode { .. }
            | JournalOperation::MakeWritable { .. }
            | JournalOperation::Add { .. }
            | JournalOperation::Replace { .. } => Ok(()),
        }
    }

    /// Removes a file, a link or an empty folder that the commit added.
    fn remove_added_path(&self, path: &TargetPath) -> Result<()> {
        match self.root.kind(path)? {
            Some(FileKind::File | FileKind::Link) => {
                self.rescue_if_changed(path)?;
                self.root.remove_file(path)
            }
            Some(FileKind::Folder) if self.root.list(path)?.is_empty() => {
                self.root.remove_folder_unless_busy(path)
            }
            _ => Ok(()),
        }
    }

    /// Renames `from` to `path` if `from` exists, after rescuing whatever is in the way.
    fn move_back(&self, from: &TargetPath, path: &TargetPath) -> Result<()> {
        if !self.root.exists(from)? {
            return Ok(());
        }
        self.ensure_folder(&path.parent())?;
        match self.root.kind(path)? {
            Some(FileKind::Folder) => self.rescue_and_remove_folder(path)?,
            Some(_) => self.rescue_if_changed(path)?,
            None => {}
        }
        self.root.rename(from, path)
    }

    fn rescue_and_remove_folder(&self, folder: &TargetPath) -> Result<()> {
        let mut pending = vec![folder.clone()];
        while let Some(path) = pending.pop() {
            if self.root.is_folder(&path)? {
                pending.extend(self.root.list(&path)?.iter().map(|name| path.join_unchecked(name)));
            } else {
                self.rescue_if_changed(&path)?;
            }
        }
        self.root.remove_folder_recursively(folder)
    }

    /// Makes `folder` and its parents exist, after rescuing and removing any file in their place.
    fn ensure_folder(&self, folder: &TargetPath) -> Result<()> {
        match self.root.kind(folder)? {
            Some(FileKind::Folder) => return Ok(()),
            Some(_) => {
                self.rescue_if_changed(folder)?;
                self.root.remove_file(folder)?;
            }
            None => self.ensure_folder(&folder.parent())?,
        }
        self.root.make_folder(folder)?;
        // If a power cut lost this folder, it would also lose the files that are moved into it.
        self.root.flush(&folder.parent())
    }

    /// Copies `path` to the rescue folder, unless it is exactly what the commit wrote there.
    fn rescue_if_changed(&self, path: &TargetPath) -> Result<()> {
        let written_state = self.journal.written.as_ref().and_then(|written| written.get(path));
        // A fresh monitor is used because a rollback must not be cancelled.
        if written_state == Some(&PathState::read_from_disk(self.root, path, &Monitor::default())?)
        {
            return Ok(());
        }
        self.rescue_dir
            .save_copies(&self.journal.token, self.root, std::slice::from_ref(path))
            .map(drop)
            .map_err(|error| {
                let path = self.root.display_path(path);
                error
                    .context(format_args!("{path} has changed since then, and cannot be backed up"))
            })
    }
}
