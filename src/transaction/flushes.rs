//! Keeps the flushes of a commit fast.
//!
//! Flushing a whole volume also waits for other programs' writes, so a small commit flushes only
//! the paths that are listed here. A large commit flushes the volume, and starts while it writes.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::sync_channel;

use super::journal::JournalOperation;

use crate::base::{Result, join_scoped_thread};
use crate::disk::{FileKind, Root, TargetPath};

const BYTES_BETWEEN_FLUSHES: u64 = 8 << 20;

/// Runs `work` while another thread flushes the main volume every few megabytes, so that the
/// commit's own flush has little left to do.
///
/// `work` gets a callback, to call with the size of each file that it writes. No thread is started
/// for a small commit, or on a disk that does not offer the choice of flushing single files.
pub(super) fn with_background_flush<T>(
    root: &Root,
    is_large: bool,
    work: impl FnOnce(&(dyn Fn(u64) + Sync)) -> Result<T>,
) -> Result<T> {
    let unflushed_bytes = &AtomicU64::new(0);
    if root.max_individual_flushes() == 0 || !is_large {
        return work(&|_| {});
    }
    // The channel has no buffer, so `try_send` succeeds only while the flusher is idle.
    let (sender, requests) = sync_channel(0);
    std::thread::scope(|scope| {
        // The OS reports a failed write only once, so an error here must fail the commit.
        let flusher = scope.spawn(|| {
            requests.into_iter().try_for_each(|()| root.flush_volume(&TargetPath::default()))
        });
        let result = work(&move |bytes| {
            if unflushed_bytes.fetch_add(bytes, Ordering::Relaxed) + bytes >= BYTES_BETWEEN_FLUSHES
                && sender.try_send(()).is_ok()
            {
                unflushed_bytes.store(0, Ordering::Relaxed);
            }
        });
        let flushed = join_scoped_thread(flusher);
        let value = result?;
        flushed?;
        Ok(value)
    })
}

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
