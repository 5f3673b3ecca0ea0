//! The rows that `is:broken` keeps, and that the list marks.

use std::io;

use crate::base::packed::{Packer, Unpacker};
use crate::base::{Error, Monitor, Result};
use crate::catalog::{Catalog, RowId};
use crate::operations::open::Snapshot;
use crate::operations::open::kept::Kept;
use crate::plan::Request;

/// The rows that cannot be installed, or are installed and unwell.
pub type Broken = std::collections::HashMap<RowId, Error>;

impl Kept for Broken {
    const KIND: &str = "verdicts";

    fn pack(&self, packer: &mut Packer<'_>) -> io::Result<()> {
        packer.value(&self.iter().map(|(row, problem)| (row.0, problem)).collect::<Vec<_>>())
    }

    fn unpack(unpacker: &mut Unpacker<'_>) -> Option<Self> {
        Some(
            unpacker
                .value::<Vec<_>>()?
                .into_iter()
                .map(|(row, problem)| (RowId(row), problem))
                .collect(),
        )
    }
}

fn by_row(catalog: &Catalog, problem: Error) -> Option<(RowId, Error)> {
    Some((catalog.find(problem.package.as_ref()?)?.id, problem))
}

pub fn broken(snapshot: &Snapshot, queue: &Request, monitor: &Monitor) -> Result<Broken> {
    let catalog = &snapshot.catalog;
    let judge = || {
        let planner = snapshot.planner();
        let refused = planner.refusals_after(queue, monitor)?.into_iter();
        let unwell =
            planner.audit().into_iter().filter_map(|finding| by_row(catalog, finding.problem));
        Ok(refused
            .map(|(id, refusal)| (catalog.row_of(id), refusal.problem))
            .chain(unwell)
            .collect())
    };
    // A queue does not outlast its run.
    let mut broken: Broken = if queue.wishes.is_empty() {
        snapshot.keeping(&snapshot.premises_of_plans()).recall_or(judge)?
    } else {
        judge()?
    };
    broken.extend(snapshot.damage.iter().filter_map(|problem| by_row(catalog, problem.clone())));
    Ok(broken)
}
