//! The commit stage: one commit, from the checks under the lock to the scripts after it.

use serde::{Deserialize, Serialize};

use super::change_set::{ChangeSet, CommitSpec, stale_plan_error};
use super::history::HistoryWriter;
use super::preconditions::Preconditions;
use super::preflight::{self, AttemptOutcome, CheckedChange, Preflight, UndoAvailability};
use crate::base::{ErrorKind, IoContext, Monitor, Result, WarningKind, text};
use crate::disk::WriteLock;
use crate::ledger::Ledger;
use crate::operations::open::context::TargetContext;
use crate::operations::open::recover;
use crate::operations::open::scan::{self, TargetScan};
use crate::systems::ChangeReport;
use crate::transaction::{self, Commit, StagingPlan};

/// The result of a successful commit.
#[derive(Serialize, Deserialize)]
pub struct CommitOutcome {
    /// The id of its history entry, if one could be written.
    pub entry: Option<u64>,
    pub report: ChangeReport,
    /// The fingerprint of the target afterwards. Without one, the plan's next commit is refused.
    pub fingerprint: Option<String>,
}

/// Checks that the target has not changed since planning, then makes the change and records it in
/// the history.
pub fn commit(
    context: &TargetContext<'_>,
    mut spec: CommitSpec,
    preconditions: &Preconditions,
    lock: &WriteLock,
) -> Result<CommitOutcome> {
    let cx = &context.cx;
    let mut report = ChangeReport::default();
    report.warnings.extend(recover::before_writing(cx.root, lock, &context.store)?);
    let TargetScan { installed, ledger, fingerprint, pending_recovery, .. } =
        TargetScan::run(context, Some(lock))?;
    if let Some(reason) = pending_recovery {
        return Err(reason);
    }
    if fingerprint != preconditions.fingerprint {
        return Err(stale_plan_error("the target has changed"));
    }
    if let Ok(marks) = ledger.marks() {
        preconditions.check_marks(&marks)?;
    }
    spec.entry.broken_relations_before = Some(context.find_broken_relations(installed));
    cx.monitor().start_phase("Checking files", 0);

    // Scripts run only once the change is known to be possible. They may alter the packages, and
    // their altered copies live in `scratch` until the commit is over.
    let scripts = context.system.capabilities().commit_scripts;
    let mut scratch = None;
    if let Some(scripts) = scripts
        && spec.entry.ran_scripts
    {
        require_passed(&preflight::preflight(context, &ledger, &spec)?.preflight, preconditions)?;
        let folder = tempfile::tempdir().cannot("create a folder in", std::env::temp_dir())?;
        if let ChangeSet::Packages(steps) = &mut spec.changes {
            scripts.before_commit(cx, steps, scratch.insert(folder).path(), &mut report)?;
        }
    }

    let mut history = HistoryWriter::new(context, &ledger, preconditions, lock);
    let written = preflight::retry_until_it_fits(context, &ledger, &spec, |checked| {
        require_passed(&checked.preflight, preconditions)?;
        attempt_commit(context, checked, &spec, &mut history, lock)
    });
    let passed = written.and_then(|checked| {
        require_passed(&checked.preflight, preconditions)?;
        Ok(checked)
    });
    let checked = match passed {
        Ok(checked) => checked,
        Err(error) => {
            history.abandon();
            return Err(error);
        }
    };
    report.warnings.extend(checked.preflight.warnings);
    report.output.extend(checked.package_messages);
    let entry = history.finish(&mut report.warnings);
    if let (ChangeSet::Packages(steps), Some(scripts)) = (&spec.changes, scripts) {
        scripts.after_commit(cx, steps, &mut report);
    }
    Ok(finish_commit(context, entry, report))
}

/// Fails if the preflight found a problem or, with undo declined, an edited file that the user has
/// not agreed to lose.
fn require_passed(preflight: &Preflight, preconditions: &Preconditions) -> Result<()> {
    if let Some(problem) = preflight.problems.first() {
        return Err(problem.clone());
    }
    let newly_edited: Vec<_> =
        preflight.edited.iter().filter(|file| !preconditions.edited.contains(file)).collect();
    if preflight.undo == UndoAvailability::Declined && !newly_edited.is_empty() {
        return Err(stale_plan_error(&format!("{} changed", text::format_list(&newly_edited))));
    }
    Ok(())
}

/// Makes one attempt to write the checked change. A full disk is reported as `OutOfSpace` only if
/// the attempt was rolled back, so that it is safe to retry.
fn attempt_commit(
    context: &TargetContext<'_>,
    checked: &CheckedChange<'_>,
    spec: &CommitSpec,
    history: &mut HistoryWriter<'_>,
    lock: &WriteLock,
) -> Result<AttemptOutcome> {
    let cx = &context.cx;
    let mut staging = StagingPlan::new(&checked.tree, context.system.database_folder(&cx.tree())?)?;
    staging.mark_identical_files(&checked.identical_files);
    let token = transaction::new_commit_token();
    let commit = Commit {
        staging_plan: &staging,
        strategy: checked.preflight.strategy,
        token: &token,
        lock,
        rescue_dir: &recover::rescue_dir(&context.store),
        monitor: cx.monitor(),
    };
    let Err(error) = history.commit_and_record(&commit, spec, &checked.preflight) else {
        return Ok(AttemptOutcome::Finished);
    };
    if error.kind != ErrorKind::NoSpace || history.needs_recovery() {
        return Err(error);
    }
    let undo_shares_disk = history.delete_undo_copy();
    Ok(AttemptOutcome::OutOfSpace { error, undo_shares_disk })
}

/// Takes the target's new fingerprint, and adds the output and warnings to the history entry.
/// Errors here do not fail the commit, which has already been made.
fn finish_commit(
    context: &TargetContext<'_>,
    entry: Option<u64>,
    mut report: ChangeReport,
) -> CommitOutcome {
    let Ok((installed, observation)) = context.read_current_state() else {
        return CommitOutcome { entry, report, fingerprint: None };
    };
    let fingerprint = Some(scan::fingerprint(&installed, &observation));
    let mut lines = report.output.clone();
    lines.extend(report.warnings.iter().map(|warning| format!("warning: {warning}")));
    if let Some(id) = entry
        && !lines.is_empty()
    {
        let ledger = Ledger::find(&context.store, context.cx.root, observation);
        if let Err(error) = ledger.append_output(id, &lines, &Monitor::default()) {
            report.warn(
                WarningKind::History,
                format!("cannot save the output in the history: {error}"),
            );
        }
    }
    CommitOutcome { entry, report, fingerprint }
}
