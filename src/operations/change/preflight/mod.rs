//! The preflight stage: checks a change as far as possible without writing anything.
//!
//! The change is described on a tree, and each submodule checks one aspect of it: drives, space,
//! lost files, or the safety of an undo. The findings are collected in a [`Preflight`]. Both front
//! ends show it before they ask for confirmation, and the commit runs the checks again under the
//! lock. [`retry_until_it_fits`] is the only place where a change is retried on a full disk.

mod drives;
mod fallback;
mod lost_files;
mod other_packages;
mod report;
mod sizes;
mod space;
mod undo_checks;

use super::change_set::{ChangeSet, CommitSpec, require_last_undoable};
use crate::base::warning::remove_duplicates;
use crate::base::{Error, ErrorKind, Result};
use crate::disk::FileKind;
use crate::ledger::{HistoryEntry, Ledger};
use crate::operations::open::context::TargetContext;
use crate::plan::StepAction;
use crate::systems::ChangeReport;
use crate::transaction::{IdenticalFiles, StagingPlan, Strategy, Tree};
use fallback::{AllowedFallbacks, SpaceFallback};
pub use report::{Preflight, UndoAvailability, no_undo_warning};
pub use sizes::CapacityUsage;

/// The result of a preflight, with the tree that describes the checked change.
pub struct CheckedChange<'r> {
    pub preflight: Preflight,
    pub tree: Tree<'r>,
    pub identical_files: IdenticalFiles,
    /// The messages that the packages ask to have shown once they are installed.
    pub package_messages: Vec<String>,
    allowed_fallbacks: AllowedFallbacks,
}

/// How an attempt to write a checked change ended.
pub enum AttemptOutcome {
    Finished,
    /// The disk had less room than it reported, and the target has been rolled back.
    OutOfSpace {
        error: Error,
        /// True if the undo copy was on the target's volume, so that omitting it may free space.
        undo_shares_disk: bool,
    },
}

/// Checks a change without making it. Fails only if cancelled. Anything else that prevents the
/// change is listed in the result's `problems`.
pub fn preflight<'r>(
    context: &TargetContext<'r>,
    ledger: &Ledger,
    commit: &CommitSpec,
) -> Result<CheckedChange<'r>> {
    retry_until_it_fits(context, ledger, commit, |_| Ok(AttemptOutcome::Finished))
}

/// Checks the change, and calls `attempt` if it has no problems. If either finds the disk too full,
/// this tries again with a commit that needs less space (see `SpaceFallback`). Returns the last
/// check, whose `problems` the caller must still inspect.
pub fn retry_until_it_fits<'r>(
    context: &TargetContext<'r>,
    ledger: &Ledger,
    commit: &CommitSpec,
    mut attempt: impl FnMut(&CheckedChange<'r>) -> Result<AttemptOutcome>,
) -> Result<CheckedChange<'r>> {
    let mut fallback = SpaceFallback::default();
    // Set once an attempt that kept Haiku's boot states has run out of space. The user was shown no
    // warning about losing those states, so a smaller commit must not delete any.
    let mut error_with_boot_states: Option<Error> = None;
    loop {
        let checked = check_with_fallback(context, ledger, commit, &fallback)?;
        let problems = &checked.preflight.problems;
        if !problems.is_empty() {
            let is_out_of_space = problems.iter().any(|problem| problem.kind == ErrorKind::NoSpace);
            match fallback.next_fallback(checked.allowed_fallbacks) {
                Some(next) if is_out_of_space => fallback = next,
                _ => return Ok(checked),
            }
            continue;
        }
        if let Some(error) = &error_with_boot_states
            && fallback.skip_boot_state
            && removes_a_folder(&checked.tree)?
        {
            return Err(error.clone());
        }
        let AttemptOutcome::OutOfSpace { error, undo_shares_disk } = attempt(&checked)? else {
            return Ok(checked);
        };
        if !fallback.skip_boot_state {
            error_with_boot_states = Some(error.clone());
        }
        if undo_shares_disk {
            fallback.no_undo_reason = Some(error.message);
        } else {
            fallback = fallback.next_fallback(checked.allowed_fallbacks).ok_or(error)?;
        }
    }
}

fn removes_a_folder(tree: &Tree<'_>) -> Result<bool> {
    Ok(tree
        .changes()?
        .iter()
        .any(|change| change.before.is_some_and(|old| old.kind == FileKind::Folder)))
}

/// True if the change only removes things. No other kind of change may skip the journal.
fn is_removal_only(entry: &HistoryEntry, staging: &StagingPlan<'_>) -> bool {
    if entry.steps.is_empty() {
        return staging.changes().all(|change| change.after.kind().is_none());
    }
    entry.steps.iter().all(|step| step.action == StepAction::Remove)
}

/// Runs the checks once, for a commit with the given fallbacks. Fails only if cancelled.
fn check_with_fallback<'r>(
    context: &TargetContext<'r>,
    ledger: &Ledger,
    commit: &CommitSpec,
    fallback: &SpaceFallback,
) -> Result<CheckedChange<'r>> {
    let is_complete = commit.unfetched.is_empty();
    let steps = commit.changes.steps();
    let is_removal =
        is_complete && !steps.is_empty() && steps.iter().all(|step| step.change.is_removal());
    let mut checked = CheckedChange {
        preflight: Preflight { complete: is_complete, ..Preflight::default() },
        tree: context.cx.tree(),
        identical_files: IdenticalFiles::default(),
        package_messages: Vec::new(),
        allowed_fallbacks: AllowedFallbacks {
            can_skip_boot_state: is_removal && context.system.capabilities().boot_states.is_some(),
            can_skip_journal: false,
        },
    };
    match run_checks(context, ledger, commit, fallback, &mut checked) {
        Ok(()) => {}
        Err(error) if error.is_cancelled() => return Err(error),
        // Root may be able to read what this user cannot, and checks again before committing.
        Err(error) if error.kind == ErrorKind::Io && commit.will_run_as_root => {
            checked.preflight.complete = false
        }
        Err(error) => checked.preflight.problems.push(error),
    }
    remove_duplicates(&mut checked.preflight.warnings);
    log::info!(
        "preflight of `{}`, with {:?}: {:?}",
        commit.entry.title,
        commit.entry.steps,
        checked.preflight
    );
    Ok(checked)
}

/// Describes the change on `checked.tree`, and records the findings in `checked.preflight`. An
/// `Err` is a problem that prevents the remaining checks from running.
fn run_checks(
    context: &TargetContext<'_>,
    ledger: &Ledger,
    commit: &CommitSpec,
    fallback: &SpaceFallback,
    checked: &mut CheckedChange<'_>,
) -> Result<()> {
    let CheckedChange { preflight, tree, identical_files, package_messages, allowed_fallbacks } =
        checked;
    let _keep_open = context.cx.root.keep_open();
    let undone = match &commit.changes {
        ChangeSet::Undo(id) => Some(require_last_undoable(ledger, *id)?),
        _ => None,
    };
    if let Some(undone) = &undone {
        preflight.problems =
            undo_checks::check_installed_packages(context, ledger, undone, &commit.entry)?;
    }
    drives::check(context, ledger, commit, undone.as_ref(), preflight)?;
    if !preflight.problems.is_empty() {
        return Ok(());
    }

    let mut report = ChangeReport::default();
    if let Err(error) =
        commit.changes.describe(context, ledger, fallback.skip_boot_state, tree, &mut report)
    {
        report.file_conflicts.push(error);
    }
    // A conflicting file may belong to a package that an unfetched step replaces, and the new
    // version may no longer contain it. The check at commit time decides.
    if commit.replaced_by_unfetched().next().is_some() {
        report.file_conflicts.retain(|conflict| conflict.kind != ErrorKind::FileConflict);
    }
    if let Some(last) = report.file_conflicts.pop() {
        preflight.problems.append(&mut report.file_conflicts);
        return Err(last);
    }
    *package_messages = report.output;
    if preflight.complete {
        preflight.warnings.append(&mut report.warnings);
    }
    if let Some(undone) = &undone {
        other_packages::preserve_needed_files(context, undone, tree, preflight)?;
        other_packages::check_alternatives(context, undone, tree, preflight)?;
        undo_checks::check_relations(context, undone, tree, preflight)?;
    }

    let mut staging = StagingPlan::new(tree, context.system.database_folder(&context.cx.tree())?)?;
    *identical_files = staging.find_identical_files(context.cx.monitor())?;
    let before = tree.without_changes();
    let unowned = lost_files::find_lost_unowned_files(context, commit, &before, &staging)?;
    // Only a package's own file can be had again by reinstalling, so the user's are always saved.
    if matches!(commit.changes, ChangeSet::Packages(_)) {
        unowned.iter().for_each(|path| identical_files.exclude(path));
    }
    staging.mark_identical_files(identical_files);
    allowed_fallbacks.can_skip_journal =
        is_removal_only(&commit.entry, &staging) && Strategy::can_skip_journal(&staging);
    preflight.strategy =
        Strategy::choose(&staging, fallback.skip_journal && allowed_fallbacks.can_skip_journal);
    lost_files::warn_about_removed_boot_files(context, commit, tree, preflight)?;
    space::check(context, commit, tree, &staging, preflight)?;
    if matches!(
        commit.changes,
        ChangeSet::Packages(_) | ChangeSet::Swap { .. } | ChangeSet::DropBootStates(_)
    ) {
        preflight.undo = if !commit.keep_undo {
            UndoAvailability::Declined
        } else if let Some(cause) = &fallback.no_undo_reason {
            UndoAvailability::Impossible(cause.clone())
        } else {
            space::check_undo(context, commit, &staging, preflight)
        };
        lost_files::find_edited_and_unowned_files(
            context, ledger, commit, &before, &staging, unowned, preflight,
        )?;
    }
    if let UndoAvailability::Impossible(cause) = preflight.undo.clone() {
        match preflight.data_loss_error(&cause) {
            Some(refusal) => preflight.problems.push(refusal),
            None => preflight.warnings.push(no_undo_warning(&cause)),
        }
    }
    if commit.will_run_as_root { Ok(()) } else { staging.check_writable() }
}
