//! Finishes what an earlier run left half done, before anything is read from a target.

use crate::base::{Error, ErrorKind, Result, Warning, WarningKind};
use crate::disk::{Root, TargetPath, WriteLock};
use crate::ledger::{self, Store};
use crate::transaction::{self, RecoveryResult, RescueDir};

pub fn rescue_dir(store: &Store) -> RescueDir {
    RescueDir { disk_opener: store.disk_opener.clone(), host_path: store.host_path.clone() }
}

fn recovery_warning(message: impl Into<String>) -> Option<Warning> {
    Some(Warning::new(WarningKind::Recovery, message))
}

fn recover(root: &Root, lock: &WriteLock, store: &Store) -> Result<RecoveryResult> {
    let written_by = |token: &str| ledger::find_written_states(store, token);
    transaction::recover(root, lock, &rescue_dir(store), &written_by)
        .map_err(|error| error.context("cannot recover from an interrupted change"))
}

fn describe_recovery(recovery: RecoveryResult) -> Option<Warning> {
    const ROLLED_BACK: &str = "an earlier change was interrupted, and has been rolled back";
    match recovery {
        RecoveryResult::NotNeeded => None,
        RecoveryResult::RolledBack(None) => recovery_warning(ROLLED_BACK),
        RecoveryResult::RolledBack(Some(set_aside)) => {
            recovery_warning(format!("{ROLLED_BACK}; {set_aside}"))
        }
        RecoveryResult::Finished => recovery_warning(
            "an earlier change was interrupted at its very end, and has been finished",
        ),
        RecoveryResult::OutdatedJournal(words) => {
            recovery_warning(format!("an earlier change was interrupted, but {words}"))
        }
        RecoveryResult::Blocked(reason) => {
            Some(Warning::from_error(WarningKind::Recovery, &reason))
        }
    }
}

/// For a writer, which cannot go on while the recovery waits.
pub fn before_writing(root: &Root, lock: &WriteLock, store: &Store) -> Result<Option<Warning>> {
    match recover(root, lock, store)? {
        RecoveryResult::Blocked(reason) => Err(reason),
        recovery => Ok(describe_recovery(recovery)),
    }
}

/// For a reader, which goes on with whatever cannot be recovered yet. Also returns the reason, if
/// the target must not be changed.
pub fn before_reading(root: &Root, store: &Store) -> Result<(Option<Warning>, Option<Error>)> {
    if !transaction::is_interrupted(root)? {
        return Ok((None, None));
    }
    let lock = match root.lock() {
        // It is not interrupted, only under way.
        Err(error) if error.kind == ErrorKind::Busy => {
            return Ok((recovery_warning(format!("{error}, and may be changing")), None));
        }
        lock => lock?,
    };
    // Half of a change looks like damage, which the recovery mends.
    if root
        .check_writable(&TargetPath::default())
        .is_err_and(|error| error.kind != ErrorKind::Damaged)
    {
        let message =
            "an earlier change was interrupted; pawl will recover once it can write the target";
        return Ok((recovery_warning(message), None));
    }
    let recovery = recover(root, &lock, store)?;
    let waiting =
        if let RecoveryResult::Blocked(reason) = &recovery { Some(reason.clone()) } else { None };
    Ok((describe_recovery(recovery), waiting))
}

/// Settles an image's own journal, and leaves its work folders to the targets that they belong to.
/// What stands in the way of that is told when the target is opened.
pub fn image_journal_only(image: &Root) -> Option<Warning> {
    image
        .as_transactional()?
        .has_interrupted_flush()
        .ok()
        .filter(|&is_interrupted| is_interrupted)?;
    describe_recovery(transaction::recover_interrupted_flushes(image, &image.lock().ok()?).ok()?)
}
