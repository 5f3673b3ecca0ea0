//! Keeps the ledger in step with one commit.

use super::site::Site;
use super::survey;
use crate::base::{Error, Monitor, Result, Warning, WarningKind, text};
use crate::disk::{Lock, Root};
use crate::ledger::{Entry, Ledger, Pending, StoreLock, old_bytes};
use crate::transaction::{self, Follower, Layout, Refuge, Written};

pub struct Recorded {
    /// The history entry, if one was written.
    pub entry: Option<u64>,
    pub warnings: Vec<Warning>,
}

struct Recorder<'a> {
    root: &'a Root,
    layout: &'a Layout<'a>,
    ledger: &'a Ledger,
    entry: Entry,
    pending: Result<Pending>,
    lock: Option<StoreLock>,
    monitor: &'a Monitor,
}

impl Follower for Recorder<'_> {
    fn staged(&mut self, written: &Written) -> Result<()> {
        let Ok(pending) = &self.pending else { return Ok(()) };
        let write = || {
            pending.write(&self.entry, &pending.list_changes(self.root, self.layout, written)?)?;
            if pending.shares_volume_with(self.root)? { Ok(()) } else { pending.flush() }
        };
        if let Err(error) = write() {
            _ = pending.discard();
            self.pending = Err(error);
        }
        Ok(())
    }

    fn performed(&mut self) -> Result<()> {
        self.lock = self.ledger.store.lock(self.monitor).ok();
        Ok(())
    }
}

pub fn commit(
    site: &Site<'_>,
    layout: &Layout<'_>,
    ledger: &Ledger,
    mut entry: Entry,
    lock: &Lock,
    monitor: &Monitor,
) -> Result<Recorded> {
    let root = site.cx.root;
    let (store, token, mut warnings) = (&ledger.store, transaction::new_token(), Vec::new());
    entry.token.clone_from(&token);
    let mut pending = store.lock(monitor).and_then(|held| ledger.begin(&mut entry, lock, &held));
    if let (Ok(pending), None) = (&mut pending, entry.undoes) {
        let needed = old_bytes(layout);
        let saved = if needed > store.undo_limit {
            let (needed, limit) = (text::size(needed), text::size(store.undo_limit));
            Err(Error::invalid(format!("that takes {needed}, and undo_limit is {limit}")))
        } else {
            pending.save_old_files(root, layout, monitor)
        };
        if let Err(error) = saved {
            warnings.push(Warning::new(
                WarningKind::NoUndo,
                format!("this change cannot be undone: {error}"),
            ));
        }
    }
    let mut recorder = Recorder { root, layout, ledger, entry, pending, lock: None, monitor };
    let refuge = Refuge { disks: store.disks.clone(), place: store.place.clone() };
    match transaction::commit(layout, &token, lock, &refuge, &mut recorder, monitor) {
        Ok(untidy) => warnings.extend(untidy),
        Err(error) => {
            if let (Ok(pending), Ok(false)) = (&recorder.pending, transaction::is_interrupted(root))
            {
                _ = pending.discard();
            }
            return Err(error);
        }
    }
    let held = recorder.lock.map_or_else(|| store.lock(monitor), Ok);
    let settled = recorder
        .pending
        .and_then(|pending| ledger.settle(&pending, &survey::sight(site)?.1, &held?));
    if let Err(error) = &settled {
        warnings.push(Warning::new(
            WarningKind::History,
            format!("the history could not be written: {error}"),
        ));
    }
    Ok(Recorded { entry: settled.ok(), warnings })
}
