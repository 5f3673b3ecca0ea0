//! Reads a target's current state: what is installed, which disk it is, and its ledger.

use super::context::TargetContext;
use super::pending_entry;
use crate::base::{Error, ErrorKind, Fingerprint, Result, Warning, WarningKind};
use crate::catalog::Listing;
use crate::disk::WriteLock;
use crate::ledger::{DiskObservation, Ledger};
use crate::transaction;

/// The state of a target at one moment, without its sources.
pub struct TargetScan {
    pub installed: Listing,
    pub ledger: Ledger,
    /// A digest of everything on the target that a plan depends on.
    pub fingerprint: String,
    /// Warnings about a recovery, or about which disk this is.
    pub notices: Vec<Warning>,
    /// If set, an interrupted removal cannot be finished yet, and the target must not be changed.
    pub pending_recovery: Option<Error>,
}

/// Returns a digest that changes whenever anything on the target that a plan depends on does.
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
    /// Returns an empty scan, for browsing sources without a disk.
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

    /// Scans the target. This also resolves a pending history entry if it can, or else updates the
    /// disk's recorded identity. Pass the target's `lock` if the caller already holds it.
    pub fn run(context: &TargetContext<'_>, lock: Option<&WriteLock>) -> Result<Self> {
        let root = context.cx.root;
        let monitor = context.cx.monitor();
        let (mut installed, observation) = context.read_current_state()?;
        let mut ledger = Ledger::find(&context.store, root, observation);
        let mut notices = Vec::new();
        let mut pending_recovery = None;
        if matches!(ledger.pending_entry(), Ok(Some(_))) {
            // If another pawl process holds the lock, the entry belongs to its running change.
            let new_lock = if lock.is_none() { root.lock().ok() } else { None };
            if let Some(lock) = lock.or(new_lock.as_ref())
                && !transaction::is_interrupted(root)?
            {
                if let Err(error) = pending_entry::resolve(context, lock, &mut notices) {
                    let error = error
                        .context("an earlier change was interrupted, and cannot be recovered yet");
                    notices.push(Warning::from_error(WarningKind::Recovery, &error));
                    if error.kind == ErrorKind::Busy {
                        pending_recovery = Some(error);
                    }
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
                .map(|error| Warning::from_error(WarningKind::Identity, &error)),
        );
        let DiskObservation { system, host_path, file_id, packages, .. } = &ledger.observation;
        log::info!(
            "{system} at {host_path}: {} packages, imprint {file_id:?}, state {:?}",
            packages.len(),
            ledger.id_and_folder()
        );
        let fingerprint = fingerprint(&installed, &ledger.observation);
        Ok(Self { installed, ledger, fingerprint, notices, pending_recovery })
    }
}
