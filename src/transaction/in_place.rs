//! The in-place strategy, for a change that lies wholly on one disk image.
//!
//! An image buffers every write until a flush applies them all at once. So the commit needs no work
//! folder, and can reuse the room of the files that it removes, which matters on a floppy.

use super::content::Content;
use super::layout::{Layout, Placed};
use super::observer::CommitObserver;
use super::space::{FolderTraffic, Need};
use super::stage::{self, WriteTo};
use super::tree::Node;
use crate::base::{Monitor, Result};
use crate::disk::{FileRef, Kind, TargetPath};

pub(super) fn is_possible(layout: &Layout<'_>) -> bool {
    // Old files are deleted first, so nothing that is read later may be among them: neither the
    // source of a copy, nor a link that the history still has to record.
    let fits = |placed: &Placed<'_>| {
        let is_copy = matches!(
            placed.change.after,
            Node::File(Content::File { file: FileRef::OnDisk(..), .. }, _)
        );
        let was_link = placed.change.before.is_some_and(|found| found.kind == Kind::Link);
        placed.top.is_root() && !is_copy && !was_link
    };
    layout.root.as_whole().is_some() && layout.placed.iter().all(fits)
}

/// The bytes that a commit takes and gives back, in whole blocks.
struct Balance {
    added: u64,
    freed: u64,
    /// `None` where the file system does not tell.
    free: Option<u64>,
}

impl Balance {
    fn of(layout: &Layout<'_>) -> Result<Self> {
        let space = layout.root.space(&TargetPath::default())?;
        let block = space.map_or(1, |space| space.block);
        let mut traffic = FolderTraffic::default();
        let mut balance = Self { added: 0, freed: 0, free: space.map(|space| space.free) };
        for change in layout.changes() {
            traffic.add(change);
            if change.after.kind().is_none() {
                traffic.remove(change.path);
            }
            if let Node::File(content, _) = change.after {
                balance.added =
                    balance.added.saturating_add(content.size().next_multiple_of(block));
            }
            balance.freed += match change.before {
                Some(old) if old.kind == Kind::Folder => block,
                old => old.map_or(0, |old| old.size.next_multiple_of(block)),
            };
        }
        balance.added = balance.added.saturating_add(traffic.growth(layout.root)?);
        Ok(balance)
    }
}

pub(super) fn need(layout: &Layout<'_>) -> Result<Need> {
    let Balance { added, freed, free } = Balance::of(layout)?;
    Ok(Need {
        device: layout.root.volume(&TargetPath::default())?.device,
        place: layout.root.name(),
        needed: added.saturating_sub(freed),
        free,
        is_net: true,
    })
}

/// After a failure, the buffered writes are discarded and the image is as it was.
pub(super) fn commit(
    layout: &Layout<'_>,
    observer: &mut dyn CommitObserver,
    monitor: &Monitor,
) -> Result<()> {
    let result = write(layout, observer, monitor);
    if let (Err(_), Some(image)) = (&result, layout.root.as_whole()) {
        image.discard();
    }
    result
}

fn write(layout: &Layout<'_>, observer: &mut dyn CommitObserver, monitor: &Monitor) -> Result<()> {
    let root = layout.root;
    let top = TargetPath::default();
    let Balance { added, free, .. } = Balance::of(layout)?;
    // If there is room for both, the new files stay off the old ones' clusters. Then even a
    // program that ignores the image's journal finds the old files whole after a crash.
    if added > 0 && free.is_some_and(|free| added <= free) {
        root.on_whole("write", &top, |image, _| image.spare_old_files())?;
    }
    for placed in layout.placed.iter().rev() {
        let path = placed.change.path;
        match placed.change.before {
            None => {}
            Some(old) if old.kind == Kind::Folder => root.remove_empty_folder(path)?,
            Some(old) if placed.replaces_a_file() => {
                root.overwrite(path, &old.attributes, |_| Ok(()))?
            }
            Some(_) => root.remove_file(path)?,
        }
    }
    observer.staged(&stage::stage(layout, WriteTo::FinalPaths, monitor)?)?;
    monitor.check()?;
    monitor.phase("Committing", 0);
    observer.performed()?;
    root.flush_volume(&top)
}
