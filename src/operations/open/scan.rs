//! One look at a target: what is installed, which disk it is, and what pawl remembers of that.

use super::context::TargetContext;
use super::pending_entry;
use crate::base::{Error, ErrorKind, Fingerprint, Result, Warning, WarningKind};
use crate::catalog::Listing;
use crate::disk::WriteLock;
use crate::ledger::{DiskObservation, Ledger};
use crate::transaction;

pub struct TargetScan {
    pub installed: Listing,
    pub ledger: Ledger,
    /// Stands for all that a plan depends on in the target.
    pub fingerprint: String,
    pub notices: Vec<Warning>,
    /// Why the target must not be changed, while a removal waits to be finished.
    pub pending_recovery: Option<Error>,
}

/// Changes whenever anything in the target that a plan depends on does.
pub fn fingerprint(installed: &Listing, observation: &DiskObservation) -> String {
    let mut fingerprint = Fingerprint::default();
    fingerprint.add((
        &observation.file_id,
        &observation.drive_file_ids,
        &observation.packages,
        &observation.revision,
    ));
    for (position, header) in installed.headers().enumerate() {
        fingerprint.add((header.name, header.version, header.flags));
        installed.index().for_each_relation(position, &mut |relation| fingerprint.add(relation));
    }
    fingerprint.to_hex()
}

impl TargetScan {
    /// For sources that are looked at without a target.
    pub fn empty(context: &TargetContext<'_>) -> Self {
        let installed = Listing::empty();
        let ledger = Ledger::empty(&context.store, context.cx.root);
        Self {
            installed,
            ledger,
            fingerprint: String::new(),
            notices: Vec::new(),
            pending_recovery: None,
        }
    }

    /// `lock` is the target's, if the caller has it.
    pub fn run(context: &TargetContext<'_>, lock: Option<&WriteLock>) -> Result<Self> {
        let root = context.cx.root;
        let monitor = context.cx.monitor();
        let (mut installed, observation) = context.read_current_state()?;
        let mut ledger = Ledger::find(&context.store, root, observation);
        let mut notices = Vec::new();
        let mut waiting = None;
        if matches!(ledger.pending_entry(), Ok(Some(_))) {
            // If another pawl has the lock, the entry is that one's.
            let taken = if lock.is_none() { root.lock().ok() } else { None };
            if let Some(lock) = lock.or(taken.as_ref())
                && !transaction::is_interrupted(root)?
            {
                if let Err(error) = pending_entry::resolve(context, lock, &mut notices) {
                    let error = error
                        .context("an earlier change was interrupted, and cannot be settled yet");
                    notices.push(Warning::from_error(WarningKind::Recovery, &error));
                    waiting = Some(error).filter(|error| error.kind == ErrorKind::Busy);
                }
                let observation;
                (installed, observation) = context.read_current_state()?;
                ledger = Ledger::find(&context.store, root, observation);
            }
        } else if !transaction::is_interrupted(root)? {
            ledger.update_identity(monitor);
        }
        notices.append(&mut ledger.notices);
        notices.extend(
            ledger
                .uncertain_identity_error()
                .map(|doubt| Warning::from_error(WarningKind::Identity, &doubt)),
        );
        let DiskObservation { system, host_path: place, file_id: imprint, packages, .. } =
            &ledger.observation;
        log::info!(
            "{system} at {place}: {} packages, imprint {imprint:?}, state {:?}",
            packages.len(),
            ledger.id_and_folder()
        );
        let fingerprint = fingerprint(&installed, &ledger.observation);
        Ok(Self { installed, ledger, fingerprint, notices, pending_recovery: waiting })
    }
}
