//! The rows that `is:broken` keeps, and that the list marks.

use crate::base::{Error, Monitor, Result};
use crate::catalog::RowId;
use crate::operations::Snapshot;
use crate::plan::Request;

/// The rows that cannot be installed, or are installed and unwell.
pub type Broken = std::collections::HashMap<RowId, Error>;

pub fn broken(snapshot: &Snapshot, queue: &Request, monitor: &Monitor) -> Result<Broken> {
    let (catalog, planner) = (&snapshot.catalog, snapshot.planner());
    let refused = planner
        .refusals_after(queue, monitor)?
        .into_iter()
        .map(|(id, refusal)| (catalog.row_of(id), refusal.problem));
    let unwell = planner
        .audit()
        .into_iter()
        .map(|finding| finding.problem)
        .chain(snapshot.damage.iter().cloned());
    Ok(refused
        .chain(
            unwell
                .filter_map(|problem| Some((catalog.find(problem.package.as_ref()?)?.id, problem))),
        )
        .collect())
}
