//! The way back from any point of a journal.
//!
//! Whether an operation has happened is read off the disk, never recorded, so a rollback can itself
//! be interrupted and repeated. Weeks may have passed since the crash: whatever is in the way and is
//! not the commit's own goes to the refuge first.

use super::journal::{Journal, JournalOperation};
use super::path_state::PathState;
use super::rescue_dir::RescueDir;
use crate::base::{Monitor, Result};
use crate::disk::{Attributes, FileKind, Root, TargetPath};

pub(super) struct Rollback<'a> {
    pub root: &'a Root,
    pub journal: &'a Journal,
    pub rescue_dir: &'a RescueDir,
}

impl Rollback<'_> {
    pub fn run(&self) -> Result<()> {
        self.journal.operations.iter().rev().try_for_each(|operation| self.revert(operation))
    }

    fn revert(&self, operation: &JournalOperation) -> Result<()> {
        let root = self.root;
        match operation {
            JournalOperation::AddFolder { path, staged, contents } => {
                if root.exists(staged)? || !root.is_folder(path)? {
                    return Ok(());
                }
                // Piece by piece, so that what somebody else has put there since stays.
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
                    // Says that this is taken back, before an older file returns to the path.
                    _ => {
                        root.write(staged, &Attributes::default(), b"")?;
                        root.flush(&staged.parent())
                    }
                }
            }
            JournalOperation::Replace { path, staged, backup: kept } if !root.exists(staged)? => {
                self.move_back(kept, path)
            }
            JournalOperation::Remove { path, backup: kept } => self.move_back(kept, path),
            JournalOperation::SetTime { path, old, new } => match root.stat(path)? {
                Some(now)
                    if now.kind == FileKind::File && now.attributes.modified == Some(*new) =>
                {
                    root.set_modified_time(path, *old)
                }
                _ => Ok(()),
            },
            JournalOperation::Move { from, path, staged } => {
                self.move_back(path, from)?;
                self.move_back(staged, from)?;
                // The folder that it has left goes next, and must not take it along in a power cut.
                self.ensure_folder(&from.parent())?;
                root.flush(&from.parent())
            }
            JournalOperation::RestoreMode { .. }
            | JournalOperation::MakeWritable { .. }
            | JournalOperation::Add { .. }
            | JournalOperation::Replace { .. } => Ok(()),
        }
    }

    /// Removes a file, a link or an empty folder.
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

    fn move_back(&self, kept: &TargetPath, path: &TargetPath) -> Result<()> {
        if !self.root.exists(kept)? {
            return Ok(());
        }
        self.ensure_folder(&path.parent())?;
        match self.root.kind(path)? {
            Some(FileKind::Folder) => self.rescue_and_remove_folder(path)?,
            Some(_) => self.rescue_if_changed(path)?,
            None => {}
        }
        self.root.rename(kept, path)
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
        // A file that is moved into a folder which a power cut then loses would go with it.
        self.root.flush(&folder.parent())
    }

    fn rescue_if_changed(&self, path: &TargetPath) -> Result<()> {
        let ours = self.journal.written.as_ref().and_then(|written| written.get(path));
        // A rollback is not to be cancelled.
        if ours == Some(&PathState::read_from_disk(self.root, path, &Monitor::default())?) {
            return Ok(());
        }
        self.rescue_dir
            .save_copies(&self.journal.token, self.root, std::slice::from_ref(path))
            .map(drop)
            .map_err(|error| {
                let path = self.root.display_path(path);
                error.context(format_args!("{path} has changed since, and cannot be set aside"))
            })
    }
}
