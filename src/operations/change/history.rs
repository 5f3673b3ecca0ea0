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
    self, HistoryEntry, Ledger, OldAttributes, PathChange, Pending, SavedUndoData, StoreLock,
};
use crate::operations::open::context::TargetContext;
use crate::transaction::{self, Commit, CommitObserver, DirectRemoval, StagingPlan, WrittenStates};

/// Writes the history entry and the undo data of one commit, over all attempts to make it.
pub struct HistoryWriter<'a> {
    context: &'a TargetContext<'a>,
    ledger: &'a Ledger,
    preconditions: &'a Preconditions,
    /// The lock on the target.
    lock: &'a WriteLock,
    entry: HistoryEntry,
    /// `None` if the data folder could not be written.
    pending: Option<Pending>,
    /// Whether the current attempt saves the old files for undo.
    keeps_undo: bool,
    /// The paths that the commit changes. Filled in once the new files are staged.
    changes: Vec<PathChange>,
    /// The lock on the data folder, held from the last check of the marks until the entry has its
    /// number.
    store_lock: Option<StoreLock>,
    /// True once a direct removal has begun and the pending entry records how to finish it.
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
            staging: commit.staging_plan,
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

    /// True if a failed commit could not be rolled back, so that the next run must recover it.
    pub fn needs_recovery(&self) -> bool {
        self.is_direct_removal_recorded
            || transaction::is_interrupted(self.context.cx.root).unwrap_or(true)
    }

    /// Deletes the undo copy of a failed attempt. Returns true if the copy was on the target's
    /// volume, where it competed with the commit for space.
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

    /// Drops the entry of a commit that failed, unless recovery needs it. Errors are ignored,
    /// because the next run cleans up.
    pub fn abandon(mut self) {
        let Some(pending) = self.pending.take() else { return };
        if self.needs_recovery() {
            return;
        }
        if let (Ok(store_lock), Ok((_, current_state))) =
            (self.take_store_lock(), self.context.read_current_state())
        {
            _ = self.ledger.abandon_entry(&pending, &current_state, &store_lock);
        }
    }

    /// Deletes the pending entry. Errors are ignored, because the next run cleans up.
    fn discard_pending_entry(&mut self) {
        if let Some(pending) = self.pending.take() {
            _ = pending.discard();
        }
    }

    /// Returns the store lock, acquiring it if it is not held. The commit is over by now, so the
    /// wait cannot be cancelled.
    fn take_store_lock(&mut self) -> Result<StoreLock> {
        self.store_lock.take().map_or_else(|| self.context.store.lock(&Monitor::default()), Ok)
    }

    /// Numbers the entry of a successful commit, and returns its id. If the history cannot be
    /// written, adds a warning and returns `None`.
    pub fn finish(mut self, warnings: &mut Vec<Warning>) -> Option<u64> {
        let entry = self.finalise_entry();
        warnings.append(&mut self.warnings);
        if let Err(error) = &entry {
            let message = format!("cannot save this change in the history: {error}");
            warnings.push(Warning::new(WarningKind::History, message));
        }
        entry.ok()
    }

    /// Finishes the pending entry. If it was lost, writes a new entry that has no undo data.
    fn finalise_entry(&mut self) -> Result<u64> {
        let (_, after) = self.context.read_current_state()?;
        if let Some(pending) = self.pending.take() {
            let store_lock = self.take_store_lock()?;
            match self.ledger.finish_entry(&pending, &after, &store_lock) {
                Err(error) if !pending.is_intact() => {
                    if self.keeps_undo {
                        self.warnings.push(no_undo_warning(&error.message));
                    }
                }
                result => {
                    return result.map_err(|error| {
                        error.context("pawl will try again the next time it runs")
                    });
                }
            }
        }
        // There is no pending entry, so try to write one now. Deleting the old files may have freed
        // space in the data folder. Taking the lock again recreates that folder if it is missing.
        self.store_lock = None;
        let store_lock = self.take_store_lock()?;
        let pending = self.ledger.begin_entry(&mut self.entry, self.lock, &store_lock)?;
        pending
            .write(&self.entry, &self.changes)
            .and_then(|()| pending.flush())
            .inspect_err(|_| _ = pending.discard())?;
        self.ledger.finish_entry(&pending, &after, &store_lock)
    }
}

/// Updates the pending history entry as one commit attempt passes through its phases.
struct HistoryObserver<'o, 'a> {
    history: &'o mut HistoryWriter<'a>,
    staging: &'o StagingPlan<'o>,
    preflight: &'o Preflight,
    saved_old_files: Option<SavedUndoData>,
    /// The file attributes to restore if this commit is an undo.
    old_attributes: OldAttributes,
}

impl HistoryObserver<'_, '_> {
    fn begin_pending_entry(&mut self) -> Result<()> {
        let HistoryWriter { context, ledger, lock, entry, pending, keeps_undo, .. } = self.history;
        let monitor = context.cx.monitor();
        *pending = None;
        let new_entry = ledger.begin_entry(entry, lock, &context.store.lock(monitor)?)?;
        let pending = pending.insert(new_entry);
        if *keeps_undo {
            monitor.start_phase("Saving files for undo", 0);
            self.saved_old_files =
                Some(pending.save_old_files(context.cx.root, self.staging, monitor)?);
        }
        Ok(())
    }

    /// Continues without undo after a ledger error, unless that would lose a user's file.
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
            self.staging,
            self.saved_old_files.take(),
            written,
        )?;
        let Some(pending) = &history.pending else { return Ok(()) };
        // The commit's flush of the target's volume also covers these files, if they are on it.
        let flush = || {
            if self.staging.needs_volume_flush() && history.shares_volume_with_target() {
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
            let message = format!("its copy in {} no longer exists", store.host_path.display());
            self.continue_without_undo(&Error::new(ErrorKind::NotFound, message))?;
        }
        let history = &mut *self.history;
        // Restore attributes before the commit point, so that a crash cannot leave a completed undo
        // without them.
        history.warnings.extend(self.old_attributes.restore(history.context.cx.root));
        // A failure to lock must not block the commit. The lock is tried again when it finishes.
        history.store_lock = store.lock(&Monitor::default()).ok();
        let marks = match &history.pending {
            Some(pending) => pending.marks(),
            None => history.ledger.reloaded().marks(),
        };
        // Unreadable marks do not block the commit.
        let Ok(marks) = marks else { return Ok(()) };
        history.preconditions.check_marks(&marks)
    }

    fn record_direct_removal(&mut self, removal: &DirectRemoval) -> Result<bool> {
        if let Some(pending) = &self.history.pending
            && let Err(error) = pending.save_direct_removal(removal)
        {
            self.history.discard_pending_entry();
            self.continue_without_undo(&error)?;
        }
        self.history.is_direct_removal_recorded = self.history.pending.is_some();
        Ok(self.history.is_direct_removal_recorded)
    }
}
