//! Keeps the flushes of a commit fast.
//!
//! Flushing a whole volume also waits for other programs' writes, so a small commit flushes only
//! the paths that are listed here. A large commit flushes the volume.

use std::collections::BTreeSet;

use super::journal::JournalOperation;
use crate::base::Result;
use crate::disk::{FileKind, Root, TargetPath};

/// Lists the paths to flush to make `folder` durable: the folder, everything in it, and its parent,
/// which holds its name. Links are left out, since flushing their folder covers them.
pub(super) fn paths_to_flush_for_folder(
    root: &Root,
    folder: &TargetPath,
) -> Result<Vec<TargetPath>> {
    let mut paths = vec![folder.parent()];
    let mut pending = vec![folder.clone()];
    while let Some(path) = pending.pop() {
        match root.kind(&path)? {
            Some(FileKind::Folder) => {
                pending.extend(root.list(&path)?.iter().map(|name| path.join_unchecked(name)))
            }
            Some(FileKind::File) => {}
            _ => continue,
        }
        paths.push(path);
    }
    Ok(paths)
}

/// Lists the existing files and folders whose entries or attributes `operations` have changed.
pub(super) fn paths_touched_by(
    root: &Root,
    operations: &[JournalOperation],
) -> Result<Vec<TargetPath>> {
    let mut touched = BTreeSet::new();
    for operation in operations {
        match operation {
            JournalOperation::RestoreMode { path, .. }
            | JournalOperation::MakeWritable { path, .. }
            | JournalOperation::SetTime { path, .. } => touched.extend([path.clone()]),
            JournalOperation::DropFolder { path, .. } => touched.extend([path.parent()]),
            JournalOperation::Add { path, staged: other }
            | JournalOperation::AddFolder { path, staged: other, .. }
            | JournalOperation::Replace { path, staged: other, .. }
            | JournalOperation::Remove { path, backup: other }
            | JournalOperation::Move { path, from: other, .. } => {
                touched.extend([path.parent(), other.parent()])
            }
        }
    }
    let mut existing = Vec::new();
    for path in touched {
        if matches!(root.kind(&path)?, Some(FileKind::File | FileKind::Folder)) {
            existing.push(path);
        }
    }
    Ok(existing)
}
