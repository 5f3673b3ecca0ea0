//! Works out a proposal. Nothing is written in the target.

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

pub fn propose(
    snapshot: &Arc<Snapshot>,
    ask: &ChangeRequest,
    monitor: &Monitor,
) -> Result<Proposal> {
    snapshot.target.require_root()?;
    monitor.start_phase("Planning", 0);
    let proposer = Proposer { snapshot, request: ask, monitor };
    let out_of_reach = snapshot.target.read_only_reason();
    if let Some(reason) = out_of_reach.or(snapshot.pending_recovery.clone()) {
        return Ok(proposer.refused(vec![reason], Vec::new()));
    }
    match &ask.command {
        ChangeCommand::Packages(request) => match proposer.propose_removing_unreadable(request)? {
            Some(proposal) => Ok(proposal),
            None => proposer.propose_package_changes(&proposer.apply_force_setting(request)),
        },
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
            let work = ChangeSet::Swap { package: package.clone(), path: path.clone() };
            proposer.propose_without_plan(work, format!("Put {package}'s {path} in place"), entry)
        }
    }
}
