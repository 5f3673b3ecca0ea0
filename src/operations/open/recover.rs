//! Finishes or rolls back a commit that an earlier run left half done, before a target is used.

use crate::base::{Error, ErrorKind, Result, Warning, WarningKind};
use crate::disk::{Root, TargetPath, WriteLock};
use crate::ledger::{self, Store};
use crate::transaction::{self, RecoveryResult, RescueDir};

/// Returns the folder on this machine in which a transaction can save copies of the user's files.
pub fn rescue_dir(store: &Store) -> RescueDir {
    RescueDir { disk_opener: store.disk_opener.clone(), host_path: store.host_path.clone() }
}

pub(super) fn recovery_warning(message: impl Into<String>) -> Warning {
    Warning::new(WarningKind::Recovery, message)
}

fn recover(root: &Root, lock: &WriteLock, store: &Store) -> Result<RecoveryResult> {
    let find_written_states = |token: &str| ledger::find_written_states(store, token);
    transaction::recover(root, lock, &rescue_dir(store), &find_written_states)
        .map_err(|error| error.context("cannot recover from an interrupted change"))
}

fn describe_recovery(recovery: RecoveryResult) -> Option<Warning> {
    const ROLLED_BACK: &str = "an earlier change was interrupted, and has been rolled back";
    let warning = match recovery {
        RecoveryResult::NotNeeded => return None,
        RecoveryResult::RolledBack(None) => recovery_warning(ROLLED_BACK),
        RecoveryResult::RolledBack(Some(set_aside)) => {
            recovery_warning(format!("{ROLLED_BACK}; {set_aside}"))
        }
        RecoveryResult::Finished => recovery_warning(
            "an earlier change was interrupted in its last step, and has been finished",
        ),
        RecoveryResult::OutdatedJournal(details) => {
            recovery_warning(format!("an earlier change was interrupted, but {details}"))
        }
        RecoveryResult::Blocked(reason) => Warning::from_error(WarningKind::Recovery, &reason),
    };
    Some(warning)
}

/// Recovers the target before a write, and returns a notice of what was done, if anything. Fails if
/// the recovery is blocked, since writing must then wait.
pub fn before_writing(root: &Root, lock: &WriteLock, store: &Store) -> Result<Option<Warning>> {
    match recover(root, lock, store)? {
        RecoveryResult::Blocked(reason) => Err(reason),
        recovery => Ok(describe_recovery(recovery)),
    }
}

/// Recovers the target before a read, if possible. Reading goes on even if the recovery must wait.
///
/// Returns a notice for the user and, if the recovery is blocked, the reason why the target must
/// not be changed.
pub fn before_reading(root: &Root, store: &Store) -> Result<(Option<Warning>, Option<Error>)> {
    if !transaction::is_interrupted(root)? {
        return Ok((None, None));
    }
    let lock = match root.lock() {
        // Another process holds the lock, so its change is still running and was not interrupted.
        Err(error) if error.kind == ErrorKind::Busy => {
            return Ok((
                Some(recovery_warning(format!("{error}, so its contents may be changing"))),
                None,
            ));
        }
        lock => lock?,
    };
    // A half-made change can look like damage, which the recovery fixes, so ignore that error.
    if root
        .check_writable(&TargetPath::default())
        .is_err_and(|error| error.kind != ErrorKind::Damaged)
    {
        let message =
            "an earlier change was interrupted; pawl will recover it once the target is writable";
        return Ok((Some(recovery_warning(message)), None));
    }
    let recovery = recover(root, &lock, store)?;
    let blocked_reason =
        if let RecoveryResult::Blocked(reason) = &recovery { Some(reason.clone()) } else { None };
    Ok((describe_recovery(recovery), blocked_reason))
}

/// Recovers an image from its own journal, and leaves the work folders in it to the targets that
/// they belong to. Errors are ignored here, because opening the target reports them.
pub fn image_journal_only(image: &Root) -> Option<Warning> {
    if !image.as_transactional()?.has_interrupted_flush().ok()? {
        return None;
    }
    describe_recovery(transaction::recover_interrupted_flushes(image, &image.lock().ok()?).ok()?)
}
