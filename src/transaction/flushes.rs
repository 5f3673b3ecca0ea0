//! What a small commit flushes in place of its whole volume, and what a large one flushes early.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::sync_channel;

use super::journal::JournalOperation;

use crate::base::{Result, join_scoped_thread};
use crate::disk::{FileKind, Root, TargetPath};

const BYTES_BETWEEN_FLUSHES: u64 = 8 << 20;

/// Has the disk write while `work` goes on, so that the commit's own flush finds little left.
/// `work` tells how many bytes each file of its has.
pub(super) fn with_background_flush<T>(
    root: &Root,
    is_large: bool,
    work: impl FnOnce(&(dyn Fn(u64) + Sync)) -> Result<T>,
) -> Result<T> {
    let written = &AtomicU64::new(0);
    if root.max_individual_flushes() == 0 || !is_large {
        return work(&|_| {});
    }
    let (ask, asked) = sync_channel(0);
    std::thread::scope(|scope| {
        // The system tells of a failed write once, so a failure here is the commit's.
        let flusher = scope.spawn(|| {
            asked.into_iter().try_for_each(|()| root.flush_volume(&TargetPath::default()))
        });
        let done = work(&move |bytes| {
            if written.fetch_add(bytes, Ordering::Relaxed) + bytes >= BYTES_BETWEEN_FLUSHES
                && ask.try_send(()).is_ok()
            {
                written.store(0, Ordering::Relaxed);
            }
        });
        let flushed = join_scoped_thread(flusher);
        done.and_then(|done| flushed.map(|()| done))
    })
}

/// A folder, all that it holds, and its own name. A link is kept by its folder.
pub(super) fn paths_to_flush_for_folder(
    root: &Root,
    folder: &TargetPath,
) -> Result<Vec<TargetPath>> {
    let mut all = vec![folder.parent()];
    let mut pending = vec![folder.clone()];
    while let Some(path) = pending.pop() {
        match root.kind(&path)? {
            Some(FileKind::Folder) => {
                pending.extend(root.list(&path)?.iter().map(|name| path.join_unchecked(name)))
            }
            Some(FileKind::File) => {}
            _ => continue,
        }
        all.push(path);
    }
    Ok(all)
}

/// All whose names or attributes the operations have changed, and that is still there.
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
    let mut there = Vec::new();
    for path in touched {
        if matches!(root.kind(&path)?, Some(FileKind::File | FileKind::Folder)) {
            there.push(path);
        }
    }
    Ok(there)
}
