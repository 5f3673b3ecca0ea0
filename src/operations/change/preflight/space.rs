//! Checks that a change fits on the target, and that its undo data fits in the data folder.

use super::report::{Preflight, UndoAvailability};
use super::sizes::{CapacityUsage, SizeChange};
use crate::base::{Result, WarningKind, text};
use crate::disk::TargetPath;
use crate::ledger::{self, old_files_size};
use crate::operations::change::change_set::{ChangeSet, CommitSpec};
use crate::operations::open::context::TargetContext;
use crate::transaction::{SpaceRequirement, StagingPlan, Strategy, Tree};

/// Records the change's sizes, and refuses it if it exceeds the capacity or the free space.
pub(super) fn check(
    context: &TargetContext<'_>,
    commit: &CommitSpec,
    tree: &Tree<'_>,
    staging: &StagingPlan<'_>,
    preflight: &mut Preflight,
) -> Result<()> {
    if let Some(capacity) = context.cx.settings.capacity {
        let (now, after) =
            tree.space_used_before_and_after(context.system.profile().size_on_disk)?;
        let usage = CapacityUsage { now, after, capacity, is_complete: preflight.complete };
        preflight.capacity = Some(usage);
        // An undo restores an earlier state, even one that was over capacity.
        if !usage.fits() && !matches!(commit.changes, ChangeSet::Undo(_)) {
            preflight.problems.push(usage.over_capacity_error());
        }
    }
    preflight.growth = Some(SizeChange::from_staging_plan(staging));
    preflight.space = preflight.strategy.space_required(staging)?;
    if preflight.strategy == Strategy::Direct {
        let message = "the disk is too full for a journal, so the files are deleted one by one";
        preflight.warn(WarningKind::Space, message.into());
    } else {
        preflight
            .problems
            .extend(preflight.space.iter().filter_map(SpaceRequirement::shortage_error));
    }
    Ok(())
}

/// Returns the current size on disk of the packages that the unfetched steps will replace.
fn bytes_replaced_by_unfetched(context: &TargetContext<'_>, commit: &CommitSpec) -> u64 {
    let tree = context.cx.tree();
    let outgoing = commit.replaced_by_unfetched();
    let files = outgoing.flat_map(|old| context.system.owned_files(&tree, old).unwrap_or_default());
    files
        .filter_map(|file| {
            let path = tree.find_existing(&file.path).ok().flatten()?;
            let metadata = context.cx.root.stat(&path).ok().flatten()?;
            Some(metadata.size)
        })
        .sum()
}

/// Decides whether the change can be undone. A package that is not yet downloaded or built may leave
/// most of its files identical, so its size only causes a warning. The commit checks again.
pub(super) fn check_undo(
    context: &TargetContext<'_>,
    commit: &CommitSpec,
    staging: &StagingPlan<'_>,
    preflight: &mut Preflight,
) -> UndoAvailability {
    let known_size = old_files_size(staging);
    let largest_size = known_size + bytes_replaced_by_unfetched(context, commit);
    let at_worst = undo_availability(context, largest_size, staging, &preflight.space);
    let keeps_identical_files = context.cx.root.can_set_modified_time(&TargetPath::default());
    if let UndoAvailability::Impossible(cause) = &at_worst
        && keeps_identical_files
        && undo_availability(context, known_size, staging, &preflight.space)
            == UndoAvailability::Possible
    {
        let message = format!("this change may not be undoable: if every file changes, {cause}");
        preflight.warn(WarningKind::Space, message);
        return UndoAvailability::Possible;
    }
    at_worst
}

/// Decides whether `old_size` bytes of old files can be saved. They must be within `undo_limit`, and fit
/// in the data folder after the commit has taken its own space on the same device.
fn undo_availability(
    context: &TargetContext<'_>,
    old_size: u64,
    staging: &StagingPlan<'_>,
    commit_requirements: &[SpaceRequirement],
) -> UndoAvailability {
    let store = &context.store;
    if old_size > store.undo_limit {
        let old_size = text::format_size(old_size);
        let limit = text::format_size(store.undo_limit);
        return UndoAvailability::Impossible(format!(
            "saving the old files takes {old_size}, but undo_limit is {limit}"
        ));
    }
    let mut requirement =
        match store.space_required(old_size, ledger::estimate_changes_file_size(staging)) {
            Ok(requirement) => requirement,
            Err(error) => return UndoAvailability::Impossible(error.message),
        };
    let used_by_commit: u64 = commit_requirements
        .iter()
        .filter(|other| other.device == requirement.device)
        .map(|other| other.needed)
        .sum();
    requirement.free = requirement.free.map(|free| free.saturating_sub(used_by_commit));
    match requirement.free {
        Some(free) if free < requirement.needed => {
            let needed = text::format_size(requirement.needed);
            let free = text::format_size(free);
            UndoAvailability::Impossible(format!(
                "saving the old files takes {needed}, but {} has only {free} available",
                requirement.display_path
            ))
        }
        _ => UndoAvailability::Possible,
    }
}
