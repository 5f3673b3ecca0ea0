//! The plan stage: turns a [`ChangeRequest`] into a [`Proposal`]. Nothing is written in the target.
//!
//! [`propose`] dispatches on the kind of request to a method of `Proposer`. Package requests go
//! through the planner (`packages`), except for the removal of packages that cannot be read
//! (`unreadable_packages`). Undo, skip, swap and dropping boot states need no plan (`proposer`).

mod packages;
mod proposer;
mod unreadable_packages;

use std::sync::Arc;

use super::change_set::ChangeSet;
use super::proposal::{ChangeCommand, ChangeRequest, Proposal};
use crate::base::{Monitor, Result};
use crate::ledger::HistoryEntry;
use crate::operations::open::Snapshot;
use proposer::Proposer;

/// Works out what `request` would do to the target, and runs the preflight on it.
///
/// A change that cannot be made is `Ok(Proposal::Refused)`. `Err` means that no proposal could be
/// worked out, for example because the user cancelled.
pub fn propose(
    snapshot: &Arc<Snapshot>,
    request: &ChangeRequest,
    monitor: &Monitor,
) -> Result<Proposal> {
    snapshot.target.require_root()?;
    monitor.start_phase("Planning", 0);
    let proposer = Proposer { snapshot, request, monitor };
    let read_only_reason = snapshot.target.read_only_reason();
    if let Some(reason) = read_only_reason.or(snapshot.pending_recovery.clone()) {
        return Ok(proposer.refused(vec![reason], Vec::new()));
    }
    match &request.command {
        ChangeCommand::Packages(packages) => {
            match proposer.propose_removing_unreadable(packages)? {
                Some(proposal) => Ok(proposal),
                None => proposer.propose_package_changes(&proposer.apply_force_setting(packages)),
            }
        }
        ChangeCommand::DropBootStates(keep) => proposer.propose_dropping_boot_states(*keep),
        ChangeCommand::Undo(_) | ChangeCommand::Skip => match snapshot.ledger.last_undoable()? {
            Some(last) => proposer.propose_undo_or_skip(&last),
            None => Ok(proposer.nothing_to_undo()),
        },
        ChangeCommand::Swap { package, path } => {
            let entry = HistoryEntry {
                title: format!("alternatives {package} {path}"),
                ..HistoryEntry::default()
            };
            let changes = ChangeSet::Swap { package: package.clone(), path: path.clone() };
            proposer.propose_without_plan(
                changes,
                format!("Switch {path} to the alternative from {package}"),
                entry,
            )
        }
    }
}
