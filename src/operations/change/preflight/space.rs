//! Whether the change fits on the target, and what undo needs in the data folder.

use super::report::{Preflight, UndoAvailability};
use super::sizes::{CapacityUsage, SizeChange};
use crate::base::{Result, WarningKind, text};
use crate::ledger::{self, old_files_size};
use crate::operations::change::change_set::{ChangeSet, CommitSpec};
use crate::operations::open::context::TargetContext;
use crate::transaction::{SpaceRequirement, StagingPlan, Strategy, Tree};

pub(super) fn check(
    context: &TargetContext<'_>,
    commit: &CommitSpec,
    tree: &Tree<'_>,
    layout: &StagingPlan<'_>,
    found: &mut Preflight,
) -> Result<()> {
    if let Some(capacity) = context.cx.settings.capacity {
        let (now, after) =
            tree.space_used_before_and_after(context.system.profile().size_on_disk)?;
        let gauge = CapacityUsage { now, after, capacity, is_complete: found.complete };
        found.capacity = Some(gauge);
        // An undo brings back what was there, over the capacity or not.
        if !gauge.fits() && !matches!(commit.changes, ChangeSet::Undo(_)) {
            found.problems.push(gauge.over_capacity_error());
        }
    }
    found.growth = Some(SizeChange::from_staging_plan(layout));
    found.space = found.strategy.space_required(layout)?;
    if found.strategy == Strategy::Direct {
        let message = "the disk is too full for a journal, so the files are deleted one by one";
        found.warn(WarningKind::Space, message.into());
    } else {
        found.problems.extend(found.space.iter().filter_map(SpaceRequirement::shortage_error));
    }
    Ok(())
}

/// What the packages that the layout leaves out have on the disk now.
fn bytes_replaced_by_unfetched(context: &TargetContext<'_>, commit: &CommitSpec) -> u64 {
    let tree = context.cx.tree();
    let outgoing = commit.replaced_by_unfetched();
    let files = outgoing.flat_map(|old| context.system.owned_files(&tree, old).unwrap_or_default());
    files
        .filter_map(|file| {
            Some(context.cx.root.stat(&tree.find_existing(&file.path).ok()??).ok()??.size)
        })
        .sum()
}

pub(super) fn undo_availability(
    context: &TargetContext<'_>,
    commit: &CommitSpec,
    layout: &StagingPlan<'_>,
    needs: &[SpaceRequirement],
) -> UndoAvailability {
    let store = &context.store;
    let old = old_files_size(layout) + bytes_replaced_by_unfetched(context, commit);
    if old > store.undo_limit {
        let old = text::format_size(old);
        let limit = text::format_size(store.undo_limit);
        return UndoAvailability::Impossible(format!(
            "that takes {old}, and undo_limit is {limit}"
        ));
    }
    let mut need = match store.space_required(old, ledger::estimate_changes_file_size(layout)) {
        Ok(need) => need,
        Err(error) => return UndoAvailability::Impossible(error.message),
    };
    let by_commit: u64 =
        needs.iter().filter(|other| other.device == need.device).map(|other| other.needed).sum();
    need.free = need.free.map(|free| free.saturating_sub(by_commit));
    match need.free {
        Some(free) if free < need.needed => {
            let needed = text::format_size(need.needed);
            let free = text::format_size(free);
            UndoAvailability::Impossible(format!(
                "that takes {needed}, and {} has {free} to spare",
                need.display_path
            ))
        }
        _ => UndoAvailability::Possible,
    }
}
