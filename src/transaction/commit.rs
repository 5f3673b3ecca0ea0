//! Makes the target look like a tree, or leaves it as it was.

use super::direct_removal::{self, DirectRemoval};
use super::in_place;
use super::journal::Journal;
use super::observer::CommitObserver;
use super::recovery::{RecoveryResult, recover};
use super::rescue_dir::RescueDir;
use super::stage::{self, WriteTo};
use super::staging_plan::StagingPlan;
use super::strategy::Strategy;
use super::workspace::Workspace;
use crate::base::{Error, Monitor, Result, Warning, WarningKind};
use crate::disk::WriteLock;

/// A name for a commit that no other has.
pub fn new_commit_token() -> String {
    format!("{}-{}", std::process::id(), jiff::Timestamp::now().as_nanosecond())
}

/// One attempt to write a layout to a locked disk.
pub struct Commit<'a> {
    pub layout: &'a StagingPlan<'a>,
    pub strategy: Strategy,
    pub token: &'a str,
    pub lock: &'a WriteLock,
    pub rescue_dir: &'a RescueDir,
    pub monitor: &'a Monitor,
}

impl Commit<'_> {
    /// The user can cancel until the first visible change. From then on the commit runs to its end.
    pub fn run(&self, observer: &mut dyn CommitObserver) -> Result<Vec<Warning>> {
        match self.strategy {
            Strategy::Journaled => self.run_journaled(observer),
            Strategy::InPlace => {
                in_place::commit(self.layout, observer, self.monitor).map(|()| Vec::new())
            }
            Strategy::Direct => self.run_direct(observer),
        }
    }

    fn run_journaled(&self, observer: &mut dyn CommitObserver) -> Result<Vec<Warning>> {
        let Self { layout, token, monitor, .. } = *self;
        let workspace = Workspace::new(layout.root, layout.other_volume_roots(), token);
        workspace.check_not_in_use()?;
        let mut attempt = || {
            workspace.create()?;
            let written = stage::write_new_files(layout, WriteTo::WorkFolder, monitor)?;
            let operations = stage::prepare_journal_operations(layout, monitor)?;
            let journal = Journal { token: token.into(), operations, written: Some(written) };
            workspace.write_new_journal(&journal)?;
            journal.written.iter().try_for_each(|written| observer.on_staged(written))?;
            monitor.check_cancelled()?;
            monitor.start_phase("Committing", 0);
            workspace.perform(&journal, layout.needs_volume_flush())?;
            observer.before_commit_point()?;
            workspace.mark_done()
        };
        if let Err(error) = attempt() {
            let recovery = recover(layout.root, self.lock, self.rescue_dir, &|_| None);
            return Err(with_recovery_hint(error, recovery));
        }
        let untidy = workspace.clean_up().err().map(|error| {
            Warning::new(
                WarningKind::Recovery,
                format!("the next run of pawl will tidy up: {error}"),
            )
        });
        Ok(untidy.into_iter().collect())
    }

    fn run_direct(&self, observer: &mut dyn CommitObserver) -> Result<Vec<Warning>> {
        let root = self.layout.root;
        let removal = DirectRemoval::plan(self.layout, self.monitor)?;
        observer.on_staged(&removal.written_states())?;
        self.monitor.check_cancelled()?;
        observer.before_commit_point()?;
        self.monitor.start_phase("Removing", 0);
        let hint = if observer.record_direct_removal(&removal)? {
            "the removal is half done, and the next run of pawl will finish it"
        } else {
            "the removal is half done; run it again to finish it"
        };
        let changed = removal.run(root, self.lock).map_err(|error| error.hint(hint))?;
        Ok(direct_removal::preserved_files_warning(root, &changed).into_iter().collect())
    }
}

fn with_recovery_hint(error: Error, recovery: Result<RecoveryResult>) -> Error {
    match recovery {
        Err(second) | Ok(RecoveryResult::Blocked(second)) => {
            error.hint(format!("the next run of pawl will finish rolling back ({second})"))
        }
        Ok(RecoveryResult::RolledBack(Some(set_aside))) => {
            error.hint(format!("the change has been rolled back; {set_aside}"))
        }
        Ok(_) if error.hint.is_some() => error,
        Ok(_) => error.hint("the target is as it was"),
    }
}
