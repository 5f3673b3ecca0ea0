//! The in-place strategy, for a change that lies wholly on one disk image.
//!
//! An image buffers every write until a flush applies them all at once. So the commit needs no work
//! folder, and can reuse the space of the files that it removes, which matters on a floppy.

use super::content::Content;
use super::observer::CommitObserver;
use super::space::{FolderEntryChanges, SpaceRequirement};
use super::stage::{self, WriteTo};
use super::staging_plan::{StagedChange, StagingPlan};
use super::tree::Node;
use crate::base::{Monitor, Result};
use crate::disk::{FileKind, FileRef, TargetPath};

/// True if every change is on the main disk, that disk is an image, and no old file is needed
/// later.
pub(super) fn is_possible(staging: &StagingPlan<'_>) -> bool {
    // Old files are deleted first, so nothing that is read later may be among them: neither the
    // source of a copy, nor a link that the history still has to record.
    let is_supported = |staged: &StagedChange<'_>| {
        let is_copy = matches!(
            staged.change.after,
            Node::File(Content::File { file: FileRef::OnDisk(..), .. }, _)
        );
        let was_link = staged.change.before.is_some_and(|stat| stat.kind == FileKind::Link);
        staged.volume_root.is_root() && !is_copy && !was_link
    };
    staging.root.as_transactional().is_some() && staging.staged_changes.iter().all(is_supported)
}

/// The bytes that a commit allocates and frees, rounded up to whole blocks.
struct SpaceBalance {
    added: u64,
    freed: u64,
    /// The free bytes before the commit, or `None` if the file system does not report them.
    free: Option<u64>,
}

impl SpaceBalance {
    fn measure(staging: &StagingPlan<'_>) -> Result<Self> {
        let space = staging.root.free_space(&TargetPath::default())?;
        let block = space.map_or(1, |space| space.block_size);
        let mut entry_changes = FolderEntryChanges::default();
        let mut balance = Self { added: 0, freed: 0, free: space.map(|space| space.free_bytes) };
        for change in staging.changes() {
            entry_changes.record_change(change);
            if change.after.kind().is_none() {
                entry_changes.record_removal(change.path);
            }
            if let Node::File(content, _) = change.after {
                balance.added =
                    balance.added.saturating_add(content.size().next_multiple_of(block));
            }
            balance.freed += match change.before {
                Some(old) if old.kind == FileKind::Folder => block,
                old => old.map_or(0, |old| old.size.next_multiple_of(block)),
            };
        }
        balance.added = balance.added.saturating_add(entry_changes.growth_bytes(staging.root)?);
        Ok(balance)
    }
}

/// Returns the net space that the commit needs: what it adds, less what it frees.
pub(super) fn space_required(staging: &StagingPlan<'_>) -> Result<SpaceRequirement> {
    let SpaceBalance { added, freed, free } = SpaceBalance::measure(staging)?;
    Ok(SpaceRequirement {
        device: staging.root.volume_id(&TargetPath::default())?.device,
        display_path: staging.root.display_name(),
        needed: added.saturating_sub(freed),
        free,
        counts_freed_space: true,
    })
}

/// Runs an in-place commit. On failure the buffered writes are discarded, so the image is
/// unchanged.
pub(super) fn commit(
    staging: &StagingPlan<'_>,
    observer: &mut dyn CommitObserver,
    monitor: &Monitor,
) -> Result<()> {
    let result = write_changes(staging, observer, monitor);
    if let (Err(_), Some(image)) = (&result, staging.root.as_transactional()) {
        image.discard_writes();
    }
    result
}

/// Removes the old files, writes the new ones and flushes. The flush is the commit point.
fn write_changes(
    staging: &StagingPlan<'_>,
    observer: &mut dyn CommitObserver,
    monitor: &Monitor,
) -> Result<()> {
    let root = staging.root;
    let volume_root = TargetPath::default();
    let SpaceBalance { added, free, .. } = SpaceBalance::measure(staging)?;
    // If there is room for both, the new files stay off the old ones' clusters. Then even a
    // program that ignores the image's journal finds the old files intact after a crash.
    if added > 0 && free.is_some_and(|free| added <= free) {
        root.with_transactional("write", &volume_root, |image, _| image.preserve_old_file_data())?;
    }
    // In reverse path order, so that a folder is emptied before it is removed.
    for staged in staging.staged_changes.iter().rev() {
        let path = staged.change.path;
        match staged.change.before {
            None => {}
            Some(old) if old.kind == FileKind::Folder => root.remove_empty_folder(path)?,
            Some(old) if staged.replaces_file() => {
                root.overwrite(path, &old.attributes, |_| Ok(()))?
            }
            Some(_) => root.remove_file(path)?,
        }
    }
    observer.on_staged(&stage::write_new_files(staging, WriteTo::FinalPaths, monitor)?)?;
    monitor.check_cancelled()?;
    monitor.start_phase("Committing", 0);
    observer.before_commit_point()?;
    root.flush_volume(&volume_root)
}
