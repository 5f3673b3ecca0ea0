//! Finds the rows that `is:broken` matches, and that the package list marks as broken.

use std::io;

use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::base::{Error, Monitor, Result};
use crate::catalog::{Catalog, RowId};
use crate::operations::open::Snapshot;
use crate::operations::open::result_cache::Cacheable;
use crate::plan::Request;

/// The rows that cannot be installed, or are installed and have a problem, each with the reason.
pub type BrokenRows = std::collections::HashMap<RowId, Error>;

impl Cacheable for BrokenRows {
    const FILE_EXTENSION: &str = "verdicts";

    fn write_to_cache(&self, writer: &mut BinaryWriter<'_>) -> io::Result<()> {
        writer.write_json(&self.iter().map(|(row, problem)| (row.0, problem)).collect::<Vec<_>>())
    }

    fn read_from_cache(reader: &mut BinaryReader<'_>) -> Option<Self> {
        Some(
            reader
                .read_json::<Vec<_>>()?
                .into_iter()
                .map(|(row, problem)| (RowId(row), problem))
                .collect(),
        )
    }
}

fn pair_with_row(catalog: &Catalog, problem: Error) -> Option<(RowId, Error)> {
    Some((catalog.find_row(problem.package.as_ref()?)?.id, problem))
}

/// Finds the broken rows, taking into account the changes in the browser's `queue`.
pub fn find_broken_rows(
    snapshot: &Snapshot,
    queue: &Request,
    monitor: &Monitor,
) -> Result<BrokenRows> {
    let catalog = &snapshot.catalog;
    let compute = || {
        let planner = snapshot.planner();
        let refused = planner.refusals_with_queue(queue, monitor)?.into_iter();
        let installed_problems = planner
            .audit()
            .into_iter()
            .filter_map(|finding| pair_with_row(catalog, finding.problem));
        Ok(refused
            .map(|(id, refusal)| (catalog.row_of(id), refusal.problem))
            .chain(installed_problems)
            .collect())
    };
    // A queue lasts only for one session, so a result that depends on one is not worth caching.
    let mut broken: BrokenRows = if queue.items.is_empty() {
        snapshot.cached_result(&snapshot.planner_inputs_digest()).load_or_compute(compute)?
    } else {
        compute()?
    };
    broken.extend(
        snapshot.damage.iter().filter_map(|problem| pair_with_row(catalog, problem.clone())),
    );
    Ok(broken)
}
