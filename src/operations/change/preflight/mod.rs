//! The preflight stage: finds out all that can be known about a change without writing anything.
//!
//! Both front ends show its [`Preflight`] before they ask, and the commit runs it again under the
//! lock. [`until_it_fits`] is the only place where pawl reacts to a full disk.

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
use crate::transaction::{StagingPlan, Strategy, Tree};
use fallback::{AllowedFallbacks, SpaceFallback};
pub use report::{Preflight, UndoAvailability, no_undo_warning};
pub use sizes::CapacityUsage;

/// A preflight, with the description of the change that it judged.
pub struct CheckedChange<'r> {
    pub preflight: Preflight,
    pub tree: Tree<'r>,
    /// What the packages have to say once they are installed.
    pub package_messages: Vec<String>,
    allowed_fallbacks: AllowedFallbacks,
}

/// How an attempt to write a checked change ended.
pub enum AttemptOutcome {
    Finished,
    /// The disk had less room than it reported, and the target has been rolled back.
    OutOfSpace {
        error: Error,
        undo_shares_disk: bool,
    },
}

/// Fails only if it is cancelled. Whatever else stops the change is among the result's problems.
pub fn preflight<'r>(
    context: &TargetContext<'r>,
    ledger: &Ledger,
    commit: &CommitSpec,
) -> Result<CheckedChange<'r>> {
    retry_until_it_fits(context, ledger, commit, |_| Ok(AttemptOutcome::Finished))
}

/// Checks the change, and calls `attempt` if it has no problems. If either finds the disk too full,
/// this tries again with a commit that needs less room. Returns the last check.
pub fn retry_until_it_fits<'r>(
    context: &TargetContext<'r>,
    ledger: &Ledger,
    commit: &CommitSpec,
    mut attempt: impl FnMut(&CheckedChange<'r>) -> Result<AttemptOutcome>,
) -> Result<CheckedChange<'r>> {
    let mut fallback = SpaceFallback::default();
    // Set once an attempt that kept Haiku's old states has failed. The user was shown no warning
    // about losing them, so a smaller commit must not delete any.
    let mut failure_with_states: Option<Error> = None;
    loop {
        let checked = check_with_fallback(context, ledger, commit, &fallback)?;
        let problems = &checked.preflight.problems;
        if !problems.is_empty() {
            let lacks_room = problems.iter().any(|problem| problem.kind == ErrorKind::NoSpace);
            match fallback.next_fallback(checked.allowed_fallbacks) {
                Some(smaller) if lacks_room => fallback = smaller,
                _ => return Ok(checked),
            }
            continue;
        }
        if let Some(error) = &failure_with_states
            && fallback.skip_boot_state
            && removes_a_folder(&checked.tree)?
        {
            return Err(error.clone());
        }
        let AttemptOutcome::OutOfSpace { error, undo_shares_disk } = attempt(&checked)? else {
            return Ok(checked);
        };
        if !fallback.skip_boot_state {
            failure_with_states = Some(error.clone());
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

/// True if the change only takes things away, which is the only kind that may skip the journal.
fn is_removal_only(entry: &HistoryEntry, layout: &StagingPlan<'_>) -> bool {
    if entry.steps.is_empty() {
        return layout.changes().all(|change| change.after.kind().is_none());
    }
    entry.steps.iter().all(|step| step.action == StepAction::Remove)
}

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
        package_messages: Vec::new(),
        allowed_fallbacks: AllowedFallbacks {
            can_skip_boot_state: is_removal && context.system.capabilities().boot_states.is_some(),
            can_skip_journal: false,
        },
    };
    match run_checks(context, ledger, commit, fallback, &mut checked) {
        Ok(()) => {}
        Err(error) if error.is_cancelled() => return Err(error),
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

fn run_checks(
    context: &TargetContext<'_>,
    ledger: &Ledger,
    commit: &CommitSpec,
    fallback: &SpaceFallback,
    checked: &mut CheckedChange<'_>,
) -> Result<()> {
    let CheckedChange {
        preflight: found,
        tree,
        package_messages: output,
        allowed_fallbacks: savings,
    } = checked;
    let _open = context.cx.root.keep_open();
    let undone = match &commit.changes {
        ChangeSet::Undo(id) => Some(require_last_undoable(ledger, *id)?),
        _ => None,
    };
    if let Some(undone) = &undone {
        found.problems =
            undo_checks::check_installed_packages(context, ledger, undone, &commit.entry)?;
    }
    drives::check(context, ledger, commit, undone.as_ref(), found)?;
    if !found.problems.is_empty() {
        return Ok(());
    }

    let mut report = ChangeReport::default();
    if let Err(error) =
        commit.changes.describe(context, ledger, fallback.skip_boot_state, tree, &mut report)
    {
        report.file_conflicts.push(error);
    }
    // The file may be one that a package which is left out gives up.
    if commit.replaced_by_unfetched().next().is_some() {
        report.file_conflicts.retain(|clash| clash.kind != ErrorKind::FileConflict);
    }
    if let Some(last) = report.file_conflicts.pop() {
        found.problems.append(&mut report.file_conflicts);
        return Err(last);
    }
    *output = report.output;
    if found.complete {
        found.warnings.append(&mut report.warnings);
    }
    if let Some(undone) = &undone {
        other_packages::preserve_needed_files(context, undone, tree, found)?;
        other_packages::check_alternatives(context, undone, tree, found)?;
        undo_checks::check_relations(context, undone, tree, found)?;
    }

    let layout = StagingPlan::new(tree, None)?;
    savings.can_skip_journal =
        is_removal_only(&commit.entry, &layout) && Strategy::can_skip_journal(&layout);
    found.strategy = Strategy::choose(&layout, fallback.skip_journal && savings.can_skip_journal);
    lost_files::warn_about_removed_boot_files(context, commit, tree, found)?;
    space::check(context, commit, tree, &layout, found)?;
    if matches!(
        commit.changes,
        ChangeSet::Packages(_) | ChangeSet::Swap { .. } | ChangeSet::DropBootStates(_)
    ) {
        found.undo = match &fallback.no_undo_reason {
            _ if !commit.keep_undo => UndoAvailability::Declined,
            Some(cause) => UndoAvailability::Impossible(cause.clone()),
            None => space::undo_availability(context, commit, &layout, &found.space),
        };
        lost_files::find_edited_and_unowned_files(
            context,
            ledger,
            commit,
            (&tree.without_changes(), &layout),
            found,
        )?;
    }
    if let UndoAvailability::Impossible(cause) = found.undo.clone() {
        match found.data_loss_error(&cause) {
            Some(refusal) => found.problems.push(refusal),
            None => found.warnings.push(no_undo_warning(&cause)),
        }
    }
    if commit.will_run_as_root { Ok(()) } else { layout.check_writable() }
}
