//! Makes one commit, and keeps the ledger in step with it.
//!
//! The target matters more than its history: where the ledger cannot be written the commit goes on
//! and says so, unless it would lose a file that only the ledger could bring back.

use super::preflight::{self, Method, Preflight, UndoProspect};
use crate::base::{Error, ErrorKind, Monitor, Result, Warning, WarningKind};
use crate::disk::Lock;
use crate::ledger::{self, Entry, Ledger, PathChange, Pending, Saved, StoreLock};
use crate::operations::open::context::TargetContext;
use crate::operations::open::recover;
use crate::plan::Marks;
use crate::transaction::{self, CommitObserver, Direct, Layout, Written};

pub struct Recorded {
    /// The history entry, if one was written.
    pub entry: Option<u64>,
    pub warnings: Vec<Warning>,
}

/// A change that has passed its preflight.
pub struct Commit<'a> {
    pub context: &'a TargetContext<'a>,
    pub ledger: &'a Ledger,
    pub layout: &'a Layout<'a>,
    pub preflight: &'a Preflight,
    pub entry: &'a Entry,
    /// Fails if the marks no longer allow the change.
    pub check_marks: &'a dyn Fn(&Marks) -> Result<()>,
    pub lock: &'a Lock,
}

impl Commit<'_> {
    /// A disk may have less room than it states. Then the commit is tried again with less.
    pub fn run(&self) -> Result<Recorded> {
        let (mut method, mut warnings) = (self.preflight.method, Vec::new());
        let mut keeps_undo = self.preflight.undo == UndoProspect::Possible;
        loop {
            let mut recorder = Recorder::new(self, keeps_undo, warnings);
            let error = match recorder.commit(method) {
                Ok(()) => return Ok(recorder.finish()),
                Err(error) => error,
            };
            if recorder.is_left_to_next_run
                || transaction::is_interrupted(self.context.cx.root).unwrap_or(true)
            {
                return Err(error);
            }
            match recorder.way_round(error, method) {
                Ok(next) => method = next,
                Err(error) => {
                    recorder.abandon();
                    return Err(error);
                }
            }
            (keeps_undo, warnings) = (recorder.keeps_undo, recorder.warnings);
        }
    }
}

struct Recorder<'a> {
    commit: &'a Commit<'a>,
    entry: Entry,
    keeps_undo: bool,
    pending: Option<Pending>,
    saved: Option<Saved>,
    changes: Vec<PathChange>,
    /// Held from the last look at the marks until the entry is settled.
    store_lock: Option<StoreLock>,
    /// A direct removal has begun, and the pending entry says how to finish it.
    is_left_to_next_run: bool,
    warnings: Vec<Warning>,
}

impl<'a> Recorder<'a> {
    fn new(commit: &'a Commit<'a>, keeps_undo: bool, warnings: Vec<Warning>) -> Self {
        Self {
            commit,
            entry: Entry { token: transaction::new_token(), ..commit.entry.clone() },
            keeps_undo,
            pending: None,
            saved: None,
            changes: Vec::new(),
            store_lock: None,
            is_left_to_next_run: false,
            warnings,
        }
    }

    fn give_up_undo(&mut self, cause: &Error) -> Result<()> {
        if cause.is_cancelled() {
            return Err(cause.clone());
        }
        if std::mem::take(&mut self.keeps_undo) {
            if let Some(refusal) = self.commit.preflight.refuse_without_undo(&cause.message) {
                return Err(refusal);
            }
            self.warnings.push(preflight::no_undo_warning(&cause.message));
        }
        Ok(())
    }

    fn shares_volume(&self) -> bool {
        let root = self.commit.context.cx.root;
        self.pending
            .as_ref()
            .is_some_and(|pending| pending.shares_volume_with(root).unwrap_or(false))
    }

    /// How to try again after a failure, if there is a way that needs less room.
    fn way_round(&mut self, error: Error, method: Method) -> Result<Method> {
        if error.kind != ErrorKind::NoSpace || method == Method::Direct {
            return Err(error);
        }
        if self.keeps_undo && self.shares_volume() {
            return self.give_up_undo(&error).map(|()| method);
        }
        if preflight::only_removes(self.commit.entry, self.commit.layout) {
            Ok(Method::Direct)
        } else {
            Err(error)
        }
    }

    /// After a rollback. What fails here, the next run sees to.
    fn abandon(mut self) {
        let (Commit { context, ledger, .. }, Some(pending)) = (self.commit, self.pending.take())
        else {
            return;
        };
        let held =
            self.store_lock.take().map_or_else(|| context.store.lock(&Monitor::default()), Ok);
        if let (Ok(held), Ok((_, now))) = (held, context.sight()) {
            _ = ledger.abandon(&pending, &now, &held);
        }
    }

    /// What is left of it now, the next run drops.
    fn discard(&mut self) {
        if let Some(pending) = self.pending.take() {
            _ = pending.discard();
        }
    }

    fn begin(&mut self) -> Result<()> {
        let Commit { context, ledger, layout, lock, .. } = self.commit;
        let monitor = context.cx.monitor();
        let pending = ledger.begin(&mut self.entry, lock, &context.store.lock(monitor)?)?;
        let pending = self.pending.insert(pending);
        if self.keeps_undo {
            monitor.phase("Saving what undo needs", 0);
            self.saved = Some(pending.save_old_files(context.cx.root, layout, monitor)?);
        }
        Ok(())
    }

    fn commit(&mut self, method: Method) -> Result<()> {
        if let Err(error) = self.begin() {
            self.give_up_undo(&error)?;
        }
        if method == Method::Direct {
            return self.remove_directly();
        }
        let Commit { context, layout, lock, .. } = self.commit;
        let (token, rescue_dir) = (self.entry.token.clone(), recover::rescue_dir(&context.store));
        let untidy =
            transaction::commit(layout, &token, lock, &rescue_dir, self, context.cx.monitor())?;
        self.warnings.extend(untidy);
        Ok(())
    }

    fn remove_directly(&mut self) -> Result<()> {
        let Commit { context, layout, lock, .. } = self.commit;
        let (root, monitor) = (context.cx.root, context.cx.monitor());
        let direct =
            Direct::plan(layout, context.system.database(&context.cx.tree())?.as_ref(), monitor)?;
        self.staged(&direct.written())?;
        monitor.check()?;
        self.performed()?;
        monitor.phase("Removing", 0);
        if let Some(Err(error)) = self.pending.as_ref().map(|pending| pending.note_direct(&direct))
        {
            self.discard();
            self.give_up_undo(&error)?;
        }
        self.is_left_to_next_run = self.pending.is_some();
        let hint = if self.is_left_to_next_run {
            "the removal is half done, and the next run of pawl will finish it"
        } else {
            "the removal is half done; run it again to finish it"
        };
        let changed = direct.run(root, lock).map_err(|error| error.hint(hint))?;
        self.warnings.extend(recover::spared(root, &changed));
        Ok(())
    }

    fn finish(mut self) -> Recorded {
        let entry = self.settle();
        if let Err(error) = &entry {
            let message = format!("this change is not in the history: {error}");
            self.warnings.push(Warning::new(WarningKind::History, message));
        }
        Recorded { entry: entry.ok(), warnings: self.warnings }
    }

    fn settle(&mut self) -> Result<u64> {
        let Commit { context, ledger, lock, .. } = self.commit;
        // The commit stands, so nothing here is to be cancelled.
        let lock_store = || context.store.lock(&Monitor::default());
        let (held, (_, after)) = (self.store_lock.take(), context.sight()?);
        if let Some(pending) = self.pending.take() {
            match ledger.settle(&pending, &after, &held.map_or_else(lock_store, Ok)?) {
                Err(error) if !pending.is_whole() => {
                    if self.keeps_undo {
                        self.warnings.push(preflight::no_undo_warning(&error.message));
                    }
                }
                settled => {
                    return settled.map_err(|error| error.within("the next run tries again"));
                }
            }
        } else {
            drop(held);
        }
        // There may be room now that the old files have gone.
        let held = lock_store()?;
        let pending = ledger.begin(&mut self.entry, lock, &held)?;
        pending
            .write(&self.entry, &self.changes)
            .and_then(|()| pending.flush())
            .inspect_err(|_| _ = pending.discard())?;
        ledger.settle(&pending, &after, &held)
    }
}

impl CommitObserver for Recorder<'_> {
    fn staged(&mut self, written: &Written) -> Result<()> {
        let Commit { context, layout, .. } = self.commit;
        self.changes = ledger::list_changes(context.cx.root, layout, self.saved.take(), written)?;
        let Some(pending) = &self.pending else { return Ok(()) };
        // A flush of the target's volume covers these files, if they are on it.
        let flush = || {
            if layout.flushes_its_volume() && self.shares_volume() {
                Ok(())
            } else {
                pending.flush()
            }
        };
        if let Err(error) = pending.write(&self.entry, &self.changes).and_then(|()| flush()) {
            self.discard();
            self.give_up_undo(&error)?;
        }
        Ok(())
    }

    fn performed(&mut self) -> Result<()> {
        let Commit { context, ledger, check_marks, .. } = self.commit;
        if self.pending.as_ref().is_some_and(|pending| !pending.is_whole()) {
            self.discard();
            let message = format!("its copy in {} has gone", context.store.place.display());
            self.give_up_undo(&Error::new(ErrorKind::NotFound, message))?;
        }
        self.store_lock = context.store.lock(&Monitor::default()).ok();
        let marks = self.pending.as_ref().map_or_else(|| ledger.again().marks(), Pending::marks);
        marks.map_or(Ok(()), |marks| check_marks(&marks))
    }
}
