//! Extracts packages' contents into a folder that is no target, such as a compiler's sysroot.

use std::collections::BTreeSet;
use std::path::Path;

use crate::operations::change::outside::Outside;
use crate::operations::open::Snapshot;

use crate::base::{Error, ErrorKind, Monitor, Result};
use crate::catalog::{Flags, Package, PackageId, RelationKind};

use crate::fetch::few_at_a_time;
use crate::plan::{Request, Wish};
use crate::systems::{self, FetchedPackage, PackageRef, Report};
use crate::transaction::Tree;

/// The package and all that it needs to run, installed or not, each before what needs it.
fn with_dependencies(snapshot: &Snapshot, package: Package<'_>) -> Result<Vec<PackageId>> {
    let (catalog, graph) = (&snapshot.catalog, snapshot.catalog.graph());
    let wish =
        Wish::install(&format!("{}={}", package.name, package.version)).only_from(package.source());
    let plan = snapshot.planner().plan(&Request { wishes: vec![wish] });
    if let Some(problem) = plan.problems.into_iter().next() {
        return Err(problem);
    }
    let planned: BTreeSet<_> = plan.steps.iter().filter_map(|step| step.incoming()).collect();
    let (mut found, mut next) = (vec![package.id], 0);
    while let Some(&id) = found.get(next) {
        for edge in graph.edges_of(id, RelationKind::Requires) {
            let provider = graph
                .providers(edge)
                .filter(|&id| planned.contains(&id) || catalog.package(id).is_installed())
                .max();
            let is_new = |id: &PackageId| {
                !found.iter().any(|&known| catalog.row_of(known) == catalog.row_of(*id))
            };
            found.extend(provider.filter(is_new));
        }
        next += 1;
    }
    found.reverse();
    Ok(found)
}

/// Returns the packages that were unpacked.
pub fn unpack(
    snapshot: &Snapshot,
    package: Package<'_>,
    into: &Path,
    dependencies: bool,
    monitor: &Monitor,
) -> Result<Vec<PackageRef>> {
    let ids = if dependencies { with_dependencies(snapshot, package)? } else { vec![package.id] };
    let (target, fetcher) = (&snapshot.target, snapshot.target.fetcher(monitor));
    let cx = target.context(&fetcher);
    monitor.phase("Fetching", ids.len() as u64);
    let deliveries = few_at_a_time(&ids, |&id| {
        let package = snapshot.catalog.package(id);
        let offered = package
            .row()
            .offers()
            .find(|offer| package.is_installed() && offer.version == package.version)
            .unwrap_or(package);
        if offered.flags.has(Flags::NEEDS_BUILD) {
            return Err(Error::new(
                ErrorKind::Build,
                format!("{} has not been built, so there is nothing to unpack", offered.name),
            ));
        }
        let package = PackageRef::from(offered);
        let payload = if package.installed {
            None
        } else {
            Some(target.system.fetch(&cx, &package, &mut Report::default())?)
        };
        monitor.advance(1);
        Ok((package, payload))
    })?;

    Outside::with(&target.environment, into, |outside| {
        let mut tree = Tree::new(&outside.root, cx.case_blind);
        for (package, payload) in deliveries.iter().cloned() {
            match payload {
                Some(payload) => {
                    target.system.unpack(&cx, &FetchedPackage { package, payload }, &mut tree)?
                }
                // No source has it, so the target's own copy serves.
                None => {
                    let members = target.system.installed_members(&cx.tree(), &package)?;
                    systems::unpack_members(members, &mut tree)?;
                }
            }
        }

        outside.commit(&tree, monitor)
    })?;
    Ok(deliveries.into_iter().map(|(package, _)| package).collect())
}
