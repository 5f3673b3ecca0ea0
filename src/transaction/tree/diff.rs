//! Lists the differences between a tree and the disk, which are what a commit has to write.

use super::node::Node;
use super::overlay::Tree;
use crate::base::Result;
use crate::disk::{FileKind, Stat, TargetPath};

/// One path that a commit changes, with its old and new state.
pub struct PathDiff<'t> {
    pub path: &'t TargetPath,
    /// `None` if the disk has nothing at this path.
    pub before: Option<Stat>,
    pub after: &'t Node,
    /// The file's BLAKE3 checksum, if it already has its new contents and so is left in place. Only
    /// `StagingPlan::mark_identical_files` sets this.
    pub identical_checksum: Option<String>,
}

impl PathDiff<'_> {
    /// Returns the mode of a new folder, if it denies the owner any access. Such a mode can be set
    /// only after the folder has been filled.
    pub(in crate::transaction) fn restrictive_folder_mode(&self) -> Option<u32> {
        let Node::Folder(attributes) = self.after else { return None };
        attributes.mode.filter(|mode| mode & 0o700 != 0o700)
    }
}

impl Tree<'_> {
    /// Returns the differences from the disk in path order, so each folder precedes its contents.
    /// A folder that exists both before and after is not a difference, whatever its attributes.
    pub fn changes(&self) -> Result<Vec<PathDiff<'_>>> {
        let mut changes = Vec::new();
        for (path, after) in &self.overlay {
            let before = self.stat_on_disk(path)?;
            let kinds = (before.map(|stat| stat.kind), after.kind());
            if !matches!(kinds, (None, None) | (Some(FileKind::Folder), Some(FileKind::Folder))) {
                changes.push(PathDiff { path, before, after, identical_checksum: None });
            }
        }
        Ok(changes)
    }
}
