//! Runs a commit: makes the disk match a tree, or leaves it as it was.
//!
//! The usual strategy is the journaled one. Each volume that changes gets a work folder,
//! `PAWLWORK.TMP`, so that every file can be moved in or out by an atomic rename. The steps are:
//!
//! 1. **Stage.** Write the new files and folders into the work folder, and back up each file that
//!    will be replaced. Write the journal as `JOURNAL.NEW`. The user's files are still untouched.
//! 2. **Activate the journal.** Flush all of that, rename the journal to `JOURNAL`, and flush its
//!    folder.
//! 3. **Apply.** Run the journal's operations, which rename new files into place and old ones into
//!    the work folder.
//! 4. **Commit.** Flush what changed, and rename `JOURNAL` to `DONE`. This is the commit point.
//! 5. **Clean up.** Flush the folder of `DONE`, then delete the work folders with the old files.
//!
//! A power cut may lose any write that has not been flushed, so each of the four flushes guards one
//! ordering:
//!
//! - The first puts the new data on the disk before any name in the target points to it.
//! - The second makes the journal durable before the first rename, so every rename can be reversed.
//! - The third makes every rename durable before the commit counts.
//! - The fourth makes `DONE` durable before the old files, which a rollback would need, are
//!   deleted.
//!
//! After a crash, `recovery.rs` rolls the commit back if `JOURNAL` exists, and otherwise only
//! deletes the work folders. An error before the commit point runs the same recovery at once.
//!
//! The other two strategies are explained in `in_place.rs` and `direct_removal.rs`.

use super::direct_removal::{self, DirectRemoval};
use super::in_place;
use super::journal::Journal;
use super::journal_builder;
use super::observer::CommitObserver;
use super::recovery::{RecoveryResult, recover};
use super::rescue_dir::RescueDir;
use super::stage::{self, WriteTo};
use super::staging_plan::StagingPlan;
use super::strategy::Strategy;
use super::workspace::Workspace;
use crate::base::{Error, Monitor, Result, Warning, WarningKind};
use crate::disk::WriteLock;

/// Returns a unique name for a commit, made of the process id and the time.
pub fn new_commit_token() -> String {
    format!("{}-{}", std::process::id(), jiff::Timestamp::now().as_nanosecond())
}

/// One attempt to apply a [`StagingPlan`] to a locked disk.
///
/// A journaled or in-place commit is all or nothing, even across a crash. A direct removal cannot
/// be rolled back, and is finished later if it is interrupted.
pub struct Commit<'a> {
    pub staging_plan: &'a StagingPlan<'a>,
    pub strategy: Strategy,
    /// The commit's unique name, from [`new_commit_token`].
    pub token: &'a str,
    pub lock: &'a WriteLock,
    /// Where a rollback saves files that someone else has changed during the commit.
    pub rescue_dir: &'a RescueDir,
    pub monitor: &'a Monitor,
}

impl Commit<'_> {
    /// Runs the commit, and returns its warnings. The user can cancel until the first visible
    /// change; from then on the commit runs to its end.
    pub fn run(&self, observer: &mut dyn CommitObserver) -> Result<Vec<Warning>> {
        match self.strategy {
            Strategy::Journaled => self.run_journaled(observer),
            Strategy::InPlace => {
                in_place::commit(self.staging_plan, observer, self.monitor).map(|()| Vec::new())
            }
            Strategy::Direct => self.run_direct(observer),
        }
    }

    /// Follows the five steps in the module comment.
    fn run_journaled(&self, observer: &mut dyn CommitObserver) -> Result<Vec<Warning>> {
        let Self { staging_plan: staging, token, monitor, .. } = *self;
        let workspace = Workspace::new(staging.root, staging.other_volume_roots(), token);
        workspace.check_not_in_use()?;
        let mut try_commit = || {
            // Step 1: stage.
            workspace.create()?;
            let written = stage::write_new_files(staging, WriteTo::WorkFolder, monitor)?;
            let operations = journal_builder::prepare_journal_operations(staging, monitor)?;
            let journal = Journal { token: token.into(), operations, written: Some(written) };
            workspace.write_new_journal(&journal)?;
            if let Some(written) = &journal.written {
                observer.on_staged(written)?;
            }
            monitor.check_cancelled()?;

            // Steps 2 to 4: activate the journal, apply it, and commit.
            monitor.start_phase("Committing", 0);
            workspace.perform(&journal, staging.needs_volume_flush())?;
            observer.before_commit_point()?;
            workspace.mark_done()
        };
        if let Err(error) = try_commit() {
            let recovery = recover(staging.root, self.lock, self.rescue_dir, &|_| None);
            return Err(with_recovery_hint(error, recovery));
        }
        // Step 5: clean up. The commit has succeeded, so a failure here is only a warning.
        let warning = workspace.clean_up().err().map(|error| {
            Warning::new(
                WarningKind::Recovery,
                format!("pawl will clean up the next time it runs: {error}"),
            )
        });
        Ok(warning.into_iter().collect())
    }

    fn run_direct(&self, observer: &mut dyn CommitObserver) -> Result<Vec<Warning>> {
        let root = self.staging_plan.root;
        let removal = DirectRemoval::plan(self.staging_plan, self.monitor)?;
        observer.on_staged(&removal.written_states())?;
        self.monitor.check_cancelled()?;
        observer.before_commit_point()?;
        self.monitor.start_phase("Removing", 0);
        let hint = if observer.record_direct_removal(&removal)? {
            "the removal is incomplete, and pawl will finish it the next time it runs"
        } else {
            "the removal is incomplete; run it again to finish it"
        };
        let changed = removal.run(root, self.lock).map_err(|error| error.hint(hint))?;
        Ok(direct_removal::preserved_files_warning(root, &changed).into_iter().collect())
    }
}

/// Adds a hint to a failed commit's error, which says what state the rollback left the target in.
fn with_recovery_hint(error: Error, recovery: Result<RecoveryResult>) -> Error {
    match recovery {
        Err(recovery_error) | Ok(RecoveryResult::Blocked(recovery_error)) => error.hint(format!(
            "pawl will finish rolling back the next time it runs ({recovery_error})"
        )),
        Ok(RecoveryResult::RolledBack(Some(rescue_message))) => {
            error.hint(format!("the change has been rolled back; {rescue_message}"))
        }
        Ok(_) if error.hint.is_some() => error,
        Ok(_) => error.hint("the target was not changed"),
    }
}
