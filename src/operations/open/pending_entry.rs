//! Resolves the pending history entry that an interrupted change left behind.

use super::context::TargetContext;
use super::recover::recovery_warning;
use crate::base::{Error, ErrorKind, Result, Warning, WarningKind};
use crate::disk::WriteLock;
use crate::ledger::{HistoryEntry, Ledger};
use crate::transaction::{DirectRemoval, preserved_files_warning};

/// Finishes an interrupted direct removal, if there is one, and then adds the pending entry to the
/// history or drops it, depending on whether its change was committed.
///
/// The ledger is read again, since the commit may have ended while the lock was being taken.
pub fn resolve(
    context: &TargetContext<'_>,
    lock: &WriteLock,
    notices: &mut Vec<Warning>,
) -> Result<()> {
    let mut ledger = Ledger::find(&context.store, context.cx.root, context.read_current_state()?.1);
    let Some(pending) = ledger.pending_entry()? else { return Ok(()) };
    let entry = pending.read_entry().ok();
    let direct_removal = pending.read_direct_removal()?;
    if let Some(direct_removal) = &direct_removal {
        notices.extend(finish_removal(context, &ledger, direct_removal, lock)?);
        ledger.observation = context.read_current_state()?.1;
    }
    let was_committed = ledger.recover_entry(&pending, lock, context.cx.monitor())?;
    if !was_committed
        && direct_removal.is_none()
        && let Some(entry) = entry
    {
        notices.extend(rollback_warnings(context, &entry)?);
    }
    Ok(())
}

/// Completes a direct removal, which has no journal and so cannot be rolled back. Gives it up if
/// this disk shows no sign of it, and fails with `Busy` if one of its drives is absent.
fn finish_removal(
    context: &TargetContext<'_>,
    ledger: &Ledger,
    direct_removal: &DirectRemoval,
    lock: &WriteLock,
) -> Result<Vec<Warning>> {
    let root = context.cx.root;
    let is_absent = |volume_root: &&_| {
        ledger.is_different_drive(volume_root) || !root.is_folder(volume_root).unwrap_or(false)
    };
    if let Some(volume_root) = direct_removal.other_volume_roots().iter().find(is_absent) {
        let message = format!("drive {volume_root} is needed, but is not mounted");
        return Err(Error::new(ErrorKind::Busy, message).hint("mount it, then run pawl again"));
    }
    if !direct_removal.has_begun(root, ledger.observation.database.as_ref())? {
        let message = "an earlier removal was interrupted, and has been abandoned because this \
            disk shows no sign of it; if it was on another disk, run `pawl check` there";
        return Ok(vec![recovery_warning(message)]);
    }
    let changed = direct_removal.run(root, lock)?;
    let finished = recovery_warning("an earlier removal was interrupted, and has been finished");
    Ok([finished].into_iter().chain(preserved_files_warning(root, &changed)).collect())
}

/// Reports that a change was rolled back, and any relations that have broken since it began. The
/// native tool may have relied on the half-made change before it was rolled back.
fn rollback_warnings(context: &TargetContext<'_>, entry: &HistoryEntry) -> Result<Vec<Warning>> {
    let Some(broken_before) = &entry.broken_relations_before else { return Ok(Vec::new()) };
    let mut notices = vec![recovery_warning(format!("`pawl {}` was not applied", entry.title))];
    let broken_now = context
        .find_broken_relations(context.system.load_installed(&context.cx, &context.cx.tree())?);
    for relation in broken_now.iter().filter(|relation| !broken_before.contains(relation)) {
        notices.push(Warning::new(
            WarningKind::Dependency,
            format!("{relation}; run `pawl check` to see how to fix it"),
        ));
    }
    Ok(notices)
}
