//! Finds files that already have their new contents, so that a commit need not rewrite them.

use std::collections::HashMap;

use super::parallel::read_each_parallel;
use super::staging_plan::StagingPlan;
use super::tree::{Node, PathDiff};
use crate::base::checksum::Algorithm;
use crate::base::{Monitor, Result, platform};
use crate::disk::{Attributes, FileKind, TargetPath};

/// Whether a new file would have the mode and the owner that the old one has. `user` is the owner of
/// a file that names none.
fn has_same_mode_and_owner(old: &Attributes, new: &Attributes, user: (u32, u32)) -> bool {
    let mode = new.mode.unwrap_or(0o666 & !platform::umask());
    old.mode == Some(mode) && old.owner.is_none_or(|old| old == new.owner.unwrap_or(user))
}

/// The files that already have their new contents, mode and owner, with their BLAKE3 checksums.
#[derive(Default)]
pub struct IdenticalFiles(HashMap<TargetPath, String>);

impl IdenticalFiles {
    /// Has the commit rewrite this file after all, so that it is saved for undo.
    pub fn exclude(&mut self, path: &TargetPath) {
        self.0.remove(path);
    }
}

impl StagingPlan<'_> {
    /// Finds the files that the commit can leave in place, setting only their modification times.
    ///
    /// A file with no explicit time is rewritten anyway, since it must get the current time. So are
    /// the package database's files, because the ledger tells disks apart by their times.
    pub fn find_identical_files(&self, monitor: &Monitor) -> Result<IdenticalFiles> {
        let root = self.root;
        let user = platform::effective_uid_and_gid();
        let mut contents = Vec::new();
        let mut candidates = Vec::new();
        for PathDiff { path, before, after, .. } in self.changes() {
            if let (Some(old), Node::File(content, new)) = (before, after)
                && (old.kind, old.size) == (FileKind::File, content.size())
                && old.attributes.modified.and(new.modified).is_some()
                && has_same_mode_and_owner(&old.attributes, new, user)
                && !self.is_in_database(path)
                && root.can_set_modified_time(path)
            {
                contents.push(content);
                candidates.push((*path, old));
            }
        }
        let identical = read_each_parallel(&contents, monitor, |indices, reader| {
            // If an archive has several hard links to this content, only the first is compared.
            // The others are always rewritten.
            let (path, stat) = candidates[indices[0]];
            let new = Algorithm::Blake3.hash_reader(reader, monitor)?;
            let old = root.cached_checksum(path, stat, Algorithm::Blake3, monitor);
            let is_identical =
                old.is_ok_and(|old| old == new) && root.has_no_hard_links_or_xattrs(path);
            Ok(is_identical.then(|| (path.clone(), new.hex)))
        })?;
        Ok(IdenticalFiles(identical.into_iter().flatten().collect()))
    }

    /// Sets `identical_checksum` on the changes to these files.
    pub fn mark_identical_files(&mut self, identical: &IdenticalFiles) {
        for staged in &mut self.staged_changes {
            staged.change.identical_checksum = identical.0.get(staged.change.path).cloned();
        }
    }
}
