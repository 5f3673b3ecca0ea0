//! The way back from any point of a journal.
//!
//! Whether an operation has happened is read off the disk, never recorded, so a rollback can itself
//! be interrupted and repeated. Weeks may have passed since the crash: whatever is in the way and is
//! not the commit's own goes to the refuge first.

use super::journal::{Journal, Operation};
use super::rescue_dir::RescueDir;
use super::state::PathState;
use crate::base::{Monitor, Result};
use crate::disk::{Attributes, Kind, Root, TargetPath};

pub(super) struct Rollback<'a> {
    pub root: &'a Root,
    pub journal: &'a Journal,
    pub rescue_dir: &'a RescueDir,
}

impl Rollback<'_> {
    pub fn run(&self) -> Result<()> {
        self.journal.operations.iter().rev().try_for_each(|operation| self.take_back(operation))
    }

    fn take_back(&self, operation: &Operation) -> Result<()> {
        let root = self.root;
        match operation {
            Operation::AddFolder { path, staged, contents } => {
                if root.exists(staged)? || !root.is_folder(path)? {
                    return Ok(());
                }
                // Piece by piece, so that what somebody else has put there since stays.
                contents.iter().rev().chain([path]).try_for_each(|path| self.take_away(path))
            }
            Operation::DropFolder { path, attributes } => {
                self.require_folder(path)?;
                root.set_folder(path, attributes)
            }
            Operation::Seal { path, mode } if root.is_folder(path)? => {
                root.set_folder(path, &Attributes::with_mode(mode | 0o700))
            }
            Operation::Unseal { path, mode } if root.is_folder(path)? => {
                root.set_folder(path, &Attributes::with_mode(*mode))
            }
            Operation::Add { path, staged } if !root.exists(staged)? => match root.kind(path)? {
                Some(Kind::File | Kind::Link) => {
                    self.rescue_if_changed(path)?;
                    root.rename(path, staged)
                }
                // Says that this is taken back, before an older file returns to the path.
                _ => {
                    root.write(staged, &Attributes::default(), b"")?;
                    root.flush(&staged.parent())
                }
            },
            Operation::Replace { path, staged, kept } if !root.exists(staged)? => {
                self.put_back(kept, path)
            }
            Operation::Remove { path, kept } => self.put_back(kept, path),
            Operation::Retime { path, old, new } => match root.stat(path)? {
                Some(now) if now.kind == Kind::File && now.attributes.modified == Some(*new) => {
                    root.set_time(path, *old)
                }
                _ => Ok(()),
            },
            Operation::Move { from, path, staged } => {
                self.put_back(path, from)?;
                self.put_back(staged, from)?;
                // The folder that it has left goes next, and must not take it along in a power cut.
                self.require_folder(&from.parent())?;
                root.flush(&from.parent())
            }
            Operation::Seal { .. }
            | Operation::Unseal { .. }
            | Operation::Add { .. }
            | Operation::Replace { .. } => Ok(()),
        }
    }

    /// Removes a file, a link or an empty folder.
    fn take_away(&self, path: &TargetPath) -> Result<()> {
        match self.root.kind(path)? {
            Some(Kind::File | Kind::Link) => {
                self.rescue_if_changed(path)?;
                self.root.remove_file(path)
            }
            Some(Kind::Folder) if self.root.list(path)?.is_empty() => self.root.drop_folder(path),
            _ => Ok(()),
        }
    }

    fn put_back(&self, kept: &TargetPath, path: &TargetPath) -> Result<()> {
        if !self.root.exists(kept)? {
            return Ok(());
        }
        self.require_folder(&path.parent())?;
        match self.root.kind(path)? {
            Some(Kind::Folder) => self.evict_folder(path)?,
            Some(_) => self.rescue_if_changed(path)?,
            None => {}
        }
        self.root.rename(kept, path)
    }

    fn evict_folder(&self, folder: &TargetPath) -> Result<()> {
        let mut pending = vec![folder.clone()];
        while let Some(path) = pending.pop() {
            if self.root.is_folder(&path)? {
                pending.extend(self.root.list(&path)?.iter().map(|name| path.own(name)));
            } else {
                self.rescue_if_changed(&path)?;
            }
        }
        self.root.remove_whole_folder(folder)
    }

    fn require_folder(&self, folder: &TargetPath) -> Result<()> {
        match self.root.kind(folder)? {
            Some(Kind::Folder) => return Ok(()),
            Some(_) => {
                self.rescue_if_changed(folder)?;
                self.root.remove_file(folder)?;
            }
            None => self.require_folder(&folder.parent())?,
        }
        self.root.make_folder(folder)?;
        // A file that is moved into a folder which a power cut then loses would go with it.
        self.root.flush(&folder.parent())
    }

    fn rescue_if_changed(&self, path: &TargetPath) -> Result<()> {
        let ours = self.journal.written.as_ref().and_then(|written| written.get(path));
        // A rollback is not to be cancelled.
        if ours == Some(&PathState::on_disk(self.root, path, &Monitor::default())?) {
            return Ok(());
        }
        self.rescue_dir
            .keep(&self.journal.token, self.root, std::slice::from_ref(path))
            .map(drop)
            .map_err(|error| {
                let path = self.root.show(path);
                error.within(format_args!("{path} has changed since, and cannot be set aside"))
            })
    }
}
