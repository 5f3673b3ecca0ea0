//! Settles the history entry that an interrupted change left behind.

use super::context::TargetContext;
use crate::base::{Error, ErrorKind, Result, Warning, WarningKind};
use crate::disk::WriteLock;
use crate::ledger::{HistoryEntry, Ledger};
use crate::transaction::{DirectRemoval, preserved_files_warning};

fn recovery_warning(message: impl Into<String>) -> Warning {
    Warning::new(WarningKind::Recovery, message)
}

/// Looks again, since the commit may have ended while the lock was being taken.
pub fn resolve(
    context: &TargetContext<'_>,
    lock: &WriteLock,
    notices: &mut Vec<Warning>,
) -> Result<()> {
    let mut ledger = Ledger::find(&context.store, context.cx.root, context.read_current_state()?.1);
    let Some(pending) = ledger.pending_entry()? else { return Ok(()) };
    let entry = pending.read_entry().ok();
    let direct = pending.read_direct_removal()?;
    if let Some(direct) = &direct {
        notices.extend(finish_removal(context, &ledger, direct, lock)?);
        ledger.observation = context.read_current_state()?.1;
    }
    let was_made = ledger.recover_entry(&pending, lock, context.cx.monitor())?;
    if let (Some(entry), None, false) = (entry, direct, was_made) {
        notices.extend(rollback_warnings(context, &entry)?);
    }
    Ok(())
}

fn finish_removal(
    context: &TargetContext<'_>,
    ledger: &Ledger,
    direct: &DirectRemoval,
    lock: &WriteLock,
) -> Result<Vec<Warning>> {
    let root = context.cx.root;
    let is_absent =
        |top: &&_| ledger.is_different_drive(top) || !root.is_folder(top).unwrap_or(false);
    if let Some(top) = direct.other_volume_roots().iter().find(is_absent) {
        let message = format!("it waits for drive {top}, which is absent");
        return Err(Error::new(ErrorKind::Busy, message).hint("mount it, then run pawl again"));
    }
    if !direct.has_begun(root, ledger.observation.database.as_ref())? {
        let message = "an earlier removal was interrupted, and is given up, since this disk does not show it; \
                       if it was on another disk, run `pawl check` there";
        return Ok(vec![recovery_warning(message)]);
    }
    let changed = direct.run(root, lock)?;
    let finished = recovery_warning("an earlier removal was interrupted, and has been finished");
    Ok([finished].into_iter().chain(preserved_files_warning(root, &changed)).collect())
}

/// The native tool may have built on the half-made change before it was rolled back.
fn rollback_warnings(context: &TargetContext<'_>, entry: &HistoryEntry) -> Result<Vec<Warning>> {
    let Some(before) = &entry.broken_relations_before else { return Ok(Vec::new()) };
    let mut notices = vec![recovery_warning(format!("`pawl {}` was not carried out", entry.title))];
    let now = context
        .find_broken_relations(context.system.load_installed(&context.cx, &context.cx.tree())?);
    for flaw in now.iter().filter(|flaw| !before.contains(flaw)) {
        notices.push(Warning::new(
            WarningKind::Dependency,
            format!("{flaw}; `pawl check` tells the fix"),
        ));
    }
    Ok(notices)
}
