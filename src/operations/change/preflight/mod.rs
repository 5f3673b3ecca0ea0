//! The preflight stage: finds out all that can be known about a change without writing anything.
//!
//! Both front ends show its [`Preflight`] before they ask, and the commit runs it again under the
//! lock. [`until_it_fits`] is the only place where pawl reacts to a full disk.

mod bystanders;
mod drives;
mod fallback;
mod losses;
mod report;
mod sizes;
mod space;
mod undoing;

use super::change_set::{ChangeSet, CommitSpec, last_undoable};
use crate::base::warning::drop_repeats;
use crate::base::{Error, ErrorKind, Result};
use crate::disk::Kind;
use crate::ledger::{HistoryEntry, Ledger};
use crate::operations::open::context::TargetContext;
use crate::plan::Action;
use crate::systems::Report;
use crate::transaction::{Layout, Strategy, Tree};
use fallback::{Fallback, Savings};
pub use report::{Preflight, UndoProspect, no_undo_warning};
pub use sizes::Gauge;

/// A preflight, with the description of the change that it judged.
pub struct Checked<'r> {
    pub preflight: Preflight,
    pub tree: Tree<'r>,
    /// What the packages have to say once they are installed.
    pub output: Vec<String>,
    savings: Savings,
}

/// How an attempt to write a checked change ended.
pub enum Attempt {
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
) -> Result<Checked<'r>> {
    until_it_fits(context, ledger, commit, |_| Ok(Attempt::Finished))
}

/// Checks the change, and calls `attempt` if it has no problems. If either finds the disk too full,
/// this tries again with a commit that needs less room. Returns the last check.
pub fn until_it_fits<'r>(
    context: &TargetContext<'r>,
    ledger: &Ledger,
    commit: &CommitSpec,
    mut attempt: impl FnMut(&Checked<'r>) -> Result<Attempt>,
) -> Result<Checked<'r>> {
    let mut fallback = Fallback::default();
    // Set once an attempt that kept Haiku's old states has failed. The user was shown no warning
    // about losing them, so a smaller commit must not delete any.
    let mut failure_with_states: Option<Error> = None;
    loop {
        let checked = check(context, ledger, commit, &fallback)?;
        let problems = &checked.preflight.problems;
        if !problems.is_empty() {
            let lacks_room = problems.iter().any(|problem| problem.kind == ErrorKind::NoSpace);
            match fallback.smaller(checked.savings) {
                Some(smaller) if lacks_room => fallback = smaller,
                _ => return Ok(checked),
            }
            continue;
        }
        if let Some(error) = &failure_with_states
            && fallback.no_old_state
            && removes_a_folder(&checked.tree)?
        {
            return Err(error.clone());
        }
        let Attempt::OutOfSpace { error, undo_shares_disk } = attempt(&checked)? else {
            return Ok(checked);
        };
        if !fallback.no_old_state {
            failure_with_states = Some(error.clone());
        }
        if undo_shares_disk {
            fallback.no_undo_copy = Some(error.message);
        } else {
            fallback = fallback.smaller(checked.savings).ok_or(error)?;
        }
    }
}

fn removes_a_folder(tree: &Tree<'_>) -> Result<bool> {
    Ok(tree
        .changes()?
        .iter()
        .any(|change| change.before.is_some_and(|old| old.kind == Kind::Folder)))
}

/// True if the change only takes things away, which is the only kind that may skip the journal.
fn only_removes(entry: &HistoryEntry, layout: &Layout<'_>) -> bool {
    if entry.steps.is_empty() {
        return layout.changes().all(|change| change.after.kind().is_none());
    }
    entry.steps.iter().all(|step| step.action == Action::Remove)
}

fn check<'r>(
    context: &TargetContext<'r>,
    ledger: &Ledger,
    commit: &CommitSpec,
    fallback: &Fallback,
) -> Result<Checked<'r>> {
    let is_complete = commit.unfetched.is_empty();
    let steps = commit.changes.steps();
    let is_removal =
        is_complete && !steps.is_empty() && steps.iter().all(|step| step.change.is_removal());
    let mut checked = Checked {
        preflight: Preflight { complete: is_complete, ..Preflight::default() },
        tree: context.cx.tree(),
        output: Vec::new(),
        savings: Savings {
            old_state: is_removal && context.system.extras().boot_states.is_some(),
            journal: false,
        },
    };
    match run_checks(context, ledger, commit, fallback, &mut checked) {
        Ok(()) => {}
        Err(error) if error.is_cancelled() => return Err(error),
        Err(error) if error.kind == ErrorKind::Io && commit.is_for_root => {
            checked.preflight.complete = false
        }
        Err(error) => checked.preflight.problems.push(error),
    }
    drop_repeats(&mut checked.preflight.warnings);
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
    fallback: &Fallback,
    checked: &mut Checked<'_>,
) -> Result<()> {
    let Checked { preflight: found, tree, output, savings } = checked;
    let _open = context.cx.root.keep_open();
    let undone = match &commit.changes {
        ChangeSet::Undo(id) => Some(last_undoable(ledger, *id)?),
        _ => None,
    };
    if let Some(undone) = &undone {
        found.problems = undoing::objections(context, ledger, undone, &commit.entry)?;
    }
    drives::check(context, ledger, commit, undone.as_ref(), found)?;
    if !found.problems.is_empty() {
        return Ok(());
    }

    let mut report = Report::default();
    if let Err(error) =
        commit.changes.describe(context, ledger, fallback.no_old_state, tree, &mut report)
    {
        report.clashes.push(error);
    }
    // The file may be one that a package which is left out gives up.
    if commit.replaced_later().next().is_some() {
        report.clashes.retain(|clash| clash.kind != ErrorKind::FileConflict);
    }
    if let Some(last) = report.clashes.pop() {
        found.problems.append(&mut report.clashes);
        return Err(last);
    }
    *output = report.output;
    if found.complete {
        found.warnings.append(&mut report.warnings);
    }
    if let Some(undone) = &undone {
        bystanders::keep_their_files(context, undone, tree, found)?;
        bystanders::check_alternatives(context, undone, tree, found)?;
        undoing::check_relations(context, undone, tree, found)?;
    }

    let layout = Layout::of(tree, None)?;
    savings.journal = only_removes(&commit.entry, &layout) && Strategy::can_skip_journal(&layout);
    found.strategy = Strategy::choose(&layout, fallback.no_journal && savings.journal);
    losses::warn_of_boot_files(context, commit, tree, found)?;
    space::check(context, commit, tree, &layout, found)?;
    if matches!(
        commit.changes,
        ChangeSet::Packages(_) | ChangeSet::Swap { .. } | ChangeSet::DropStates(_)
    ) {
        found.undo = match &fallback.no_undo_copy {
            _ if !commit.keep_undo => UndoProspect::Declined,
            Some(cause) => UndoProspect::Impossible(cause.clone()),
            None => space::undo_prospect(context, commit, &layout, &found.space),
        };
        losses::find(context, ledger, commit, (&tree.unchanged(), &layout), found)?;
    }
    if let UndoProspect::Impossible(cause) = found.undo.clone() {
        match found.refuse_without_undo(&cause) {
            Some(refusal) => found.problems.push(refusal),
            None => found.warnings.push(no_undo_warning(&cause)),
        }
    }
    if commit.is_for_root { Ok(()) } else { layout.check_writable() }
}
