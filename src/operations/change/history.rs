//! The history stage: keeps the ledger in step with a commit.
//!
//! The entry is written before the commit as *pending*, and gets its number afterwards. The target
//! matters more than its history, so if the ledger cannot be written the commit goes on with a
//! warning. The exception is a commit that would lose a file that only undo could bring back.

use super::change_set::{ChangeSet, CommitSpec, require_last_undoable};
use super::preconditions::Preconditions;
use super::preflight::{Preflight, UndoAvailability, no_undo_warning};
use crate::base::{Error, ErrorKind, Monitor, Result, Warning, WarningKind};
use crate::disk::WriteLock;
use crate::ledger::{
    self, HistoryEntry, Ledger, OldAttributes, PathChange, Pending, Saved, StoreLock,
};
use crate::operations::open::context::TargetContext;
use crate::transaction::{self, Commit, CommitObserver, DirectRemoval, StagingPlan, WrittenStates};

/// Writes the history entry and the undo data of one commit, over all attempts to make it.
pub struct HistoryWriter<'a> {
    context: &'a TargetContext<'a>,
    ledger: &'a Ledger,
    preconditions: &'a Preconditions,
    lock: &'a WriteLock,
    entry: HistoryEntry,
    /// `None` if the data folder could not be written.
    pending: Option<Pending>,
    keeps_undo: bool,
    changes: Vec<PathChange>,
    /// Held from the last check of the holds until the entry has its number.
    store_lock: Option<StoreLock>,
    /// A direct removal has begun, and the pending entry says how to finish it.
    is_direct_removal_recorded: bool,
    warnings: Vec<Warning>,
}

impl<'a> HistoryWriter<'a> {
    pub fn new(
        context: &'a TargetContext<'a>,
        ledger: &'a Ledger,
        preconditions: &'a Preconditions,
        lock: &'a WriteLock,
    ) -> Self {
        Self {
            context,
            ledger,
            preconditions,
            lock,
            entry: HistoryEntry::default(),
            pending: None,
            keeps_undo: false,
            changes: Vec::new(),
            store_lock: None,
            is_direct_removal_recorded: false,
            warnings: Vec::new(),
        }
    }

    /// Starts a pending entry, copies the old files for undo, and runs the commit.
    pub fn commit_and_record(
        &mut self,
        commit: &Commit<'_>,
        spec: &CommitSpec,
        preflight: &Preflight,
    ) -> Result<()> {
        let old_attributes = match spec.changes {
            ChangeSet::Undo(id) => {
                OldAttributes::load(self.ledger, &require_last_undoable(self.ledger, id)?)?
            }
            _ => OldAttributes::default(),
        };
        self.entry = HistoryEntry { token: commit.token.into(), ..spec.entry.clone() };
        self.keeps_undo = preflight.undo == UndoAvailability::Possible;
        self.store_lock = None;
        self.warnings.clear();
        let mut observer = HistoryObserver {
            history: self,
            layout: commit.layout,
            preflight,
            saved_old_files: None,
            old_attributes,
        };
        if let Err(error) = observer.begin_pending_entry() {
            observer.continue_without_undo(&error)?;
        }
        let warnings = commit.run(&mut observer)?;
        self.warnings.extend(warnings);
        Ok(())
    }

    /// True if a failed commit could not be rolled back, so that the next run must settle it.
    pub fn needs_recovery(&self) -> bool {
        self.is_direct_removal_recorded
            || transaction::is_interrupted(self.context.cx.root).unwrap_or(true)
    }

    /// Deletes the undo copy of a failed attempt. Returns true if it took room on the target's disk.
    pub fn delete_undo_copy(&mut self) -> bool {
        if let Some(pending) = &self.pending {
            _ = pending.delete_old_files();
        }
        self.keeps_undo && self.shares_volume_with_target()
    }

    fn shares_volume_with_target(&self) -> bool {
        let root = self.context.cx.root;
        self.pending
            .as_ref()
            .is_some_and(|pending| pending.shares_volume_with(root).unwrap_or(false))
    }

    /// Drops the entry of a commit that failed. Errors are ignored, because the next run cleans up.
    pub fn abandon(mut self) {
        let Some(pending) = self.pending.take() else { return };
        if self.needs_recovery() {
            return;
        }
        if let (Ok(held), Ok((_, now))) =
            (self.take_store_lock(), self.context.read_current_state())
        {
            _ = self.ledger.abandon_entry(&pending, &now, &held);
        }
    }

    /// Deletes the pending entry. Errors are ignored, because the next run cleans up.
    fn discard_pending_entry(&mut self) {
        if let Some(pending) = self.pending.take() {
            _ = pending.discard();
        }
    }

    /// The commit is over by now, so waiting for the lock cannot be cancelled.
    fn take_store_lock(&mut self) -> Result<StoreLock> {
        self.store_lock.take().map_or_else(|| self.context.store.lock(&Monitor::default()), Ok)
    }

    /// Numbers the entry of a commit that was made, and returns its id.
    pub fn finish(mut self, warnings: &mut Vec<Warning>) -> Option<u64> {
        let entry = self.finalise_entry();
        warnings.append(&mut self.warnings);
        if let Err(error) = &entry {
            let message = format!("this change is not in the history: {error}");
            warnings.push(Warning::new(WarningKind::History, message));
        }
        entry.ok()
    }

    fn finalise_entry(&mut self) -> Result<u64> {
        let (_, after) = self.context.read_current_state()?;
        if let Some(pending) = self.pending.take() {
            let held = self.take_store_lock()?;
            match self.ledger.finish_entry(&pending, &after, &held) {
                Err(error) if !pending.is_intact() => {
                    if self.keeps_undo {
                        self.warnings.push(no_undo_warning(&error.message));
                    }
                }
                settled => {
                    return settled.map_err(|error| error.context("the next run tries again"));
                }
            }
        }
        // There is no pending entry. The data folder may have room now that the old files are gone,
        // or may have to be made again, which taking the lock afresh does.
        self.store_lock = None;
        let held = self.take_store_lock()?;
        let pending = self.ledger.begin_entry(&mut self.entry, self.lock, &held)?;
        pending
            .write(&self.entry, &self.changes)
            .and_then(|()| pending.flush())
            .inspect_err(|_| _ = pending.discard())?;
        self.ledger.finish_entry(&pending, &after, &held)
    }
}

/// Follows one attempt.
struct HistoryObserver<'o, 'a> {
    history: &'o mut HistoryWriter<'a>,
    layout: &'o StagingPlan<'o>,
    preflight: &'o Preflight,
    saved_old_files: Option<Saved>,
    /// Those that an undo puts back.
    old_attributes: OldAttributes,
}

impl HistoryObserver<'_, '_> {
    fn begin_pending_entry(&mut self) -> Result<()> {
        let HistoryWriter { context, ledger, lock, entry, pending, keeps_undo, .. } = self.history;
        let monitor = context.cx.monitor();
        *pending = None;
        let begun = ledger.begin_entry(entry, lock, &context.store.lock(monitor)?)?;
        let pending = pending.insert(begun);
        if *keeps_undo {
            monitor.start_phase("Saving what undo needs", 0);
            self.saved_old_files =
                Some(pending.save_old_files(context.cx.root, self.layout, monitor)?);
        }
        Ok(())
    }

    /// Goes on without undo after the ledger failed, unless that would lose a user's file.
    fn continue_without_undo(&mut self, cause: &Error) -> Result<()> {
        if cause.is_cancelled() {
            return Err(cause.clone());
        }
        if std::mem::take(&mut self.history.keeps_undo) {
            if let Some(refusal) = self.preflight.data_loss_error(&cause.message) {
                return Err(refusal);
            }
            self.history.warnings.push(no_undo_warning(&cause.message));
        }
        Ok(())
    }
}

impl CommitObserver for HistoryObserver<'_, '_> {
    fn on_staged(&mut self, written: &WrittenStates) -> Result<()> {
        let history = &mut *self.history;
        history.changes = ledger::list_path_changes(
            history.context.cx.root,
            self.layout,
            self.saved_old_files.take(),
            written,
        )?;
        let Some(pending) = &history.pending else { return Ok(()) };
        // The commit's flush of the target's volume also covers these files, if they are on it.
        let flush = || {
            if self.layout.needs_volume_flush() && history.shares_volume_with_target() {
                Ok(())
            } else {
                pending.flush()
            }
        };
        if let Err(error) = pending.write(&history.entry, &history.changes).and_then(|()| flush()) {
            history.discard_pending_entry();
            self.continue_without_undo(&error)?;
        }
        Ok(())
    }

    fn before_commit_point(&mut self) -> Result<()> {
        let store = &self.history.context.store;
        if self.history.pending.as_ref().is_some_and(|pending| !pending.is_intact()) {
            self.history.discard_pending_entry();
            let message = format!("its copy in {} has gone", store.host_path.display());
            self.continue_without_undo(&Error::new(ErrorKind::NotFound, message))?;
        }
        let history = &mut *self.history;
        // The commit does not count yet, so a crash cannot leave an undo without its attributes.
        history.warnings.extend(self.old_attributes.restore(history.context.cx.root));
        history.store_lock = store.lock(&Monitor::default()).ok();
        let marks = history
            .pending
            .as_ref()
            .map_or_else(|| history.ledger.reloaded().marks(), Pending::marks);
        marks.map_or(Ok(()), |marks| history.preconditions.check_marks(&marks))
    }

    fn record_direct_removal(&mut self, removal: &DirectRemoval) -> Result<bool> {
        if let Some(Err(error)) =
            self.history.pending.as_ref().map(|pending| pending.save_direct_removal(removal))
        {
            self.history.discard_pending_entry();
            self.continue_without_undo(&error)?;
        }
        self.history.is_direct_removal_recorded = self.history.pending.is_some();
        Ok(self.history.is_direct_removal_recorded)
    }
}
