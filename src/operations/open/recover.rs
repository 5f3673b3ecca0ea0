//! Finishes what an earlier run left half done, before anything is read from a target.

use crate::base::{Error, ErrorKind, Result, Warning, WarningKind};
use crate::disk::{Lock, Root, TargetPath};
use crate::ledger::{self, Store};
use crate::transaction::{self, Recovery, RescueDir};

pub fn rescue_dir(store: &Store) -> RescueDir {
    RescueDir { disks: store.disks.clone(), place: store.place.clone() }
}

fn notice(message: impl Into<String>) -> Option<Warning> {
    Some(Warning::new(WarningKind::Recovery, message))
}

fn recover(root: &Root, lock: &Lock, store: &Store) -> Result<Recovery> {
    let written_by = |token: &str| ledger::written_by(store, token);
    transaction::recover(root, lock, &rescue_dir(store), &written_by)
        .map_err(|error| error.within("cannot recover from an interrupted change"))
}

fn words_for(recovery: Recovery) -> Option<Warning> {
    const ROLLED_BACK: &str = "an earlier change was interrupted, and has been rolled back";
    match recovery {
        Recovery::Needless => None,
        Recovery::RolledBack(None) => notice(ROLLED_BACK),
        Recovery::RolledBack(Some(set_aside)) => notice(format!("{ROLLED_BACK}; {set_aside}")),
        Recovery::Finished => {
            notice("an earlier change was interrupted at its very end, and has been finished")
        }
        Recovery::Outdated(words) => {
            notice(format!("an earlier change was interrupted, but {words}"))
        }
        Recovery::Waiting(reason) => Some(Warning::of(WarningKind::Recovery, &reason)),
    }
}

/// For a writer, which cannot go on while the recovery waits.
pub fn before_writing(root: &Root, lock: &Lock, store: &Store) -> Result<Option<Warning>> {
    match recover(root, lock, store)? {
        Recovery::Waiting(reason) => Err(reason),
        recovery => Ok(words_for(recovery)),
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
            return Ok((notice(format!("{error}, and may be changing")), None));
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
        return Ok((notice(message), None));
    }
    let recovery = recover(root, &lock, store)?;
    let waiting =
        if let Recovery::Waiting(reason) = &recovery { Some(reason.clone()) } else { None };
    Ok((words_for(recovery), waiting))
}

/// Settles an image's own journal, and leaves its work folders to the targets that they belong to.
/// What stands in the way of that is told when the target is opened.
pub fn image_alone(image: &Root) -> Option<Warning> {
    image.as_whole()?.is_interrupted().ok().filter(|&is_interrupted| is_interrupted)?;
    words_for(transaction::recover_flushes(image, &image.lock().ok()?).ok()?)
}
