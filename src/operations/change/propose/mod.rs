//! Works out a proposal. Nothing is written in the target.

mod packages;
mod proposer;
mod wrecks;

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
    monitor.phase("Planning", 0);
    let proposer = Proposer { snapshot, ask, monitor };
    let out_of_reach = snapshot.target.cannot_be_changed();
    if let Some(reason) = out_of_reach.or(snapshot.waiting.clone()) {
        return Ok(proposer.refused(vec![reason], Vec::new()));
    }
    match &ask.command {
        ChangeCommand::Packages(request) => match proposer.wrecks(request)? {
            Some(proposal) => Ok(proposal),
            None => proposer.packages(&proposer.with_force(request)),
        },
        ChangeCommand::DropStates(keep) => proposer.drop_states(*keep),
        ChangeCommand::Undo(_) | ChangeCommand::Skip => match snapshot.ledger.last_undoable()? {
            Some(last) => proposer.undo(&last),
            None => Ok(proposer.nothing_to_undo()),
        },
        ChangeCommand::Swap { package, path } => {
            let entry = HistoryEntry {
                title: format!("alternatives {package} {path}"),
                ..HistoryEntry::default()
            };
            let work = ChangeSet::Swap { package: package.clone(), path: path.clone() };
            proposer.other(work, format!("Put {package}'s {path} in place"), entry)
        }
    }
}
