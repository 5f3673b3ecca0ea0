//! The in-place strategy, for a change that lies wholly on one disk image.
//!
//! An image buffers every write until a flush applies them all at once. So the commit needs no work
//! folder, and can reuse the room of the files that it removes, which matters on a floppy.

use super::content::Content;
use super::observer::CommitObserver;
use super::space::{FolderEntryChanges, SpaceRequirement};
use super::stage::{self, WriteTo};
use super::staging_plan::{StagedChange, StagingPlan};
use super::tree::Node;
use crate::base::{Monitor, Result};
use crate::disk::{FileKind, FileRef, TargetPath};

pub(super) fn is_possible(layout: &StagingPlan<'_>) -> bool {
    // Old files are deleted first, so nothing that is read later may be among them: neither the
    // source of a copy, nor a link that the history still has to record.
    let fits = |placed: &StagedChange<'_>| {
        let is_copy = matches!(
            placed.change.after,
            Node::File(Content::File { file: FileRef::OnDisk(..), .. }, _)
        );
        let was_link = placed.change.before.is_some_and(|found| found.kind == FileKind::Link);
        placed.volume_root.is_root() && !is_copy && !was_link
    };
    layout.root.as_transactional().is_some() && layout.staged_changes.iter().all(fits)
}

/// The bytes that a commit takes and gives back, in whole blocks.
struct SpaceBalance {
    added: u64,
    freed: u64,
    /// `None` where the file system does not tell.
    free: Option<u64>,
}

impl SpaceBalance {
    fn measure(layout: &StagingPlan<'_>) -> Result<Self> {
        let space = layout.root.free_space(&TargetPath::default())?;
        let block = space.map_or(1, |space| space.block_size);
        let mut traffic = FolderEntryChanges::default();
        let mut balance = Self { added: 0, freed: 0, free: space.map(|space| space.free_bytes) };
        for change in layout.changes() {
            traffic.record_change(change);
            if change.after.kind().is_none() {
                traffic.record_removal(change.path);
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
        balance.added = balance.added.saturating_add(traffic.growth_bytes(layout.root)?);
        Ok(balance)
    }
}

pub(super) fn space_required(layout: &StagingPlan<'_>) -> Result<SpaceRequirement> {
    let SpaceBalance { added, freed, free } = SpaceBalance::measure(layout)?;
    Ok(SpaceRequirement {
        device: layout.root.volume_id(&TargetPath::default())?.device,
        display_path: layout.root.display_name(),
        needed: added.saturating_sub(freed),
        free,
        counts_freed_space: true,
    })
}

/// After a failure, the buffered writes are discarded and the image is as it was.
pub(super) fn commit(
    layout: &StagingPlan<'_>,
    observer: &mut dyn CommitObserver,
    monitor: &Monitor,
) -> Result<()> {
    let result = write_changes(layout, observer, monitor);
    if let (Err(_), Some(image)) = (&result, layout.root.as_transactional()) {
        image.discard_writes();
    }
    result
}

fn write_changes(
    layout: &StagingPlan<'_>,
    observer: &mut dyn CommitObserver,
    monitor: &Monitor,
) -> Result<()> {
    let root = layout.root;
    let top = TargetPath::default();
    let SpaceBalance { added, free, .. } = SpaceBalance::measure(layout)?;
    // If there is room for both, the new files stay off the old ones' clusters. Then even a
    // program that ignores the image's journal finds the old files whole after a crash.
    if added > 0 && free.is_some_and(|free| added <= free) {
        root.with_transactional("write", &top, |image, _| image.preserve_old_file_data())?;
    }
    for placed in layout.staged_changes.iter().rev() {
        let path = placed.change.path;
        match placed.change.before {
            None => {}
            Some(old) if old.kind == FileKind::Folder => root.remove_empty_folder(path)?,
            Some(old) if placed.replaces_file() => {
                root.overwrite(path, &old.attributes, |_| Ok(()))?
            }
            Some(_) => root.remove_file(path)?,
        }
    }
    observer.on_staged(&stage::write_new_files(layout, WriteTo::FinalPaths, monitor)?)?;
    monitor.check_cancelled()?;
    monitor.start_phase("Committing", 0);
    observer.before_commit_point()?;
    root.flush_volume(&top)
}
