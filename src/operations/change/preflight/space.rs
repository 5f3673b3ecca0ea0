//! Whether the change fits on the target, and what undo needs in the data folder.

use super::report::{Preflight, UndoProspect};
use super::sizes::{Gauge, Growth};
use crate::base::{Result, WarningKind, text};
use crate::ledger::{self, old_bytes};
use crate::operations::change::change_set::{ChangeSet, CommitSpec};
use crate::operations::open::context::TargetContext;
use crate::transaction::{Layout, Need, Strategy, Tree};

pub(super) fn check(
    context: &TargetContext<'_>,
    commit: &CommitSpec,
    tree: &Tree<'_>,
    layout: &Layout<'_>,
    found: &mut Preflight,
) -> Result<()> {
    if let Some(capacity) = context.cx.settings.capacity {
        let (now, after) = tree.space_used(context.system.profile().space_taken)?;
        let gauge = Gauge { now, after, capacity, is_whole: found.complete };
        found.capacity = Some(gauge);
        // An undo brings back what was there, over the capacity or not.
        if !gauge.fits() && !matches!(commit.changes, ChangeSet::Undo(_)) {
            found.problems.push(gauge.overflow());
        }
    }
    found.growth = Some(Growth::of(layout));
    found.space = found.strategy.needs(layout)?;
    if found.strategy == Strategy::Direct {
        let message = "the disk is too full for a journal, so the files are deleted one by one";
        found.warn(WarningKind::Space, message.into());
    } else {
        found.problems.extend(found.space.iter().filter_map(Need::shortage));
    }
    Ok(())
}

/// What the packages that the layout leaves out have on the disk now.
fn unseen_bytes(context: &TargetContext<'_>, commit: &CommitSpec) -> u64 {
    let tree = context.cx.tree();
    let outgoing = commit.replaced_later();
    let files = outgoing.flat_map(|old| context.system.owned_files(&tree, old).unwrap_or_default());
    files
        .filter_map(|file| Some(context.cx.root.stat(&tree.find(&file.path).ok()??).ok()??.size))
        .sum()
}

pub(super) fn undo_prospect(
    context: &TargetContext<'_>,
    commit: &CommitSpec,
    layout: &Layout<'_>,
    needs: &[Need],
) -> UndoProspect {
    let store = &context.store;
    let old = old_bytes(layout) + unseen_bytes(context, commit);
    if old > store.undo_limit {
        let old = text::size(old);
        let limit = text::size(store.undo_limit);
        return UndoProspect::Impossible(format!("that takes {old}, and undo_limit is {limit}"));
    }
    let mut need = match store.need(old, ledger::list_bytes(layout)) {
        Ok(need) => need,
        Err(error) => return UndoProspect::Impossible(error.message),
    };
    let by_commit: u64 =
        needs.iter().filter(|other| other.device == need.device).map(|other| other.needed).sum();
    need.free = need.free.map(|free| free.saturating_sub(by_commit));
    match need.free {
        Some(free) if free < need.needed => {
            let needed = text::size(need.needed);
            let free = text::size(free);
            UndoProspect::Impossible(format!(
                "that takes {needed}, and {} has {free} to spare",
                need.place
            ))
        }
        _ => UndoProspect::Possible,
    }
}
