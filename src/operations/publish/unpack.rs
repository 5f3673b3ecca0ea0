//! Extracts packages' contents into a folder that is no target, such as a compiler's sysroot.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::operations::change::destination::{Access, Destination, Effects, WriteLog};
use crate::operations::open::Snapshot;

use crate::base::{Error, ErrorKind, Monitor, Result};
use crate::catalog::{Flags, Package, PackageId, RelationKind};

use crate::fetch::few_at_a_time;
use crate::plan::{Request, Wish};
use crate::systems::{self, FetchedPackage, PackageRef, Report};
use crate::transaction::Tree;

/// The package and all that it needs to run, installed or not, each before what needs it.
fn with_dependencies(snapshot: &Snapshot, package: Package<'_>) -> Result<Vec<PackageId>> {
    let catalog = &snapshot.catalog;
    let graph = snapshot.catalog.graph();
    let wish =
        Wish::install(&format!("{}={}", package.name, package.version)).only_from(package.source());
    let plan = snapshot.planner().plan(&Request { wishes: vec![wish] });
    if let Some(problem) = plan.problems.into_iter().next() {
        return Err(problem);
    }
    let planned: BTreeSet<_> = plan.steps.iter().filter_map(|step| step.incoming()).collect();
    let mut found = vec![package.id];
    let mut next = 0;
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

/// Packages that have been fetched and can now be unpacked.
pub struct Unpacking<'s> {
    snapshot: &'s Snapshot,
    /// Each package with its file. An installed package that no source offers has none, and its
    /// files are copied from the target.
    packages: Vec<(PackageRef, Option<PathBuf>)>,
}

impl<'s> Unpacking<'s> {
    pub fn fetch(
        snapshot: &'s Snapshot,
        package: Package<'_>,
        dependencies: bool,
        monitor: &Monitor,
    ) -> Result<Self> {
        let ids =
            if dependencies { with_dependencies(snapshot, package)? } else { vec![package.id] };
        let target = &snapshot.target;
        let fetcher = target.fetcher(monitor);
        monitor.phase("Fetching", ids.len() as u64);
        let packages = few_at_a_time(&ids, |&id| {
            let package = snapshot.catalog.package(id);
            let is_same =
                |offer: &Package<'_>| package.is_installed() && offer.version == package.version;
            let offered = package.row().offers().find(is_same).unwrap_or(package);
            if offered.flags.has(Flags::NEEDS_BUILD) {
                let message =
                    format!("{} has not been built, so there is nothing to unpack", offered.name);
                return Err(Error::new(ErrorKind::Build, message));
            }
            let package = PackageRef::from(offered);
            let payload = if package.installed {
                None
            } else {
                Some(target.system.fetch(
                    &target.context(&fetcher),
                    &package,
                    &mut Report::default(),
                )?)
            };
            monitor.advance(1);
            Ok((package, payload))
        })?;
        Ok(Self { snapshot, packages })
    }

    pub fn packages(&self) -> impl Iterator<Item = &PackageRef> {
        self.packages.iter().map(|(package, _)| package)
    }

    /// Says what [`Self::write`] would do.
    pub fn preview(&self, into: &Path, monitor: &Monitor) -> Result<(Effects, WriteLog)> {
        let destination =
            Destination::open(&self.snapshot.target.environment, into, Access::Preview)?;
        let effects = destination.check(&self.describe(&destination, monitor)?, monitor)?;
        Ok((effects, destination.into_log()))
    }

    pub fn write(&self, into: &Path, monitor: &Monitor) -> Result<WriteLog> {
        let destination =
            Destination::open(&self.snapshot.target.environment, into, Access::Write)?;
        destination.commit(&self.describe(&destination, monitor)?, monitor)?;
        Ok(destination.into_log())
    }

    fn describe<'d>(&self, destination: &'d Destination, monitor: &Monitor) -> Result<Tree<'d>> {
        let target = &self.snapshot.target;
        let fetcher = target.glance(monitor);
        let cx = target.context(&fetcher);
        let mut tree = destination.tree(cx.case_blind);
        for (package, payload) in self.packages.iter().cloned() {
            match payload {
                Some(payload) => {
                    target.system.unpack(&cx, &FetchedPackage { package, payload }, &mut tree)?
                }
                None => systems::unpack_members(
                    target.system.installed_members(&cx.tree(), &package)?,
                    &mut tree,
                )?,
            }
        }
        Ok(tree)
    }
}
