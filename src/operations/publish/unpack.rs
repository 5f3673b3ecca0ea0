//! Extracts packages' contents into a folder that is not a target, such as a compiler's sysroot.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::base::{Error, ErrorKind, Monitor, Result};
use crate::catalog::{Package, PackageFlags, PackageId, RelationKind};
use crate::fetch::map_concurrently;
use crate::operations::change::destination::{
    Destination, DestinationAccess, WriteLog, WritePreview,
};
use crate::operations::open::Snapshot;
use crate::plan::{Request, RequestItem};
use crate::systems::{self, ChangeReport, FetchedPackage, PackageRef};
use crate::transaction::Tree;

/// Returns the package and all of its runtime dependencies, installed or not. The order is reverse
/// breadth-first, so the package itself comes last.
fn dependency_closure(snapshot: &Snapshot, package: Package<'_>) -> Result<Vec<PackageId>> {
    let catalog = &snapshot.catalog;
    let graph = snapshot.catalog.graph();
    let item = RequestItem::install(&format!("{}={}", package.name, package.version))
        .with_source(package.source_index());
    let plan = snapshot.planner().plan(&Request { items: vec![item] });
    if let Some(problem) = plan.problems.into_iter().next() {
        return Err(problem);
    }
    let planned: BTreeSet<_> = plan.steps.iter().filter_map(|step| step.incoming()).collect();
    let mut closure = vec![package.id];
    let mut next = 0;
    while let Some(&id) = closure.get(next) {
        for edge in graph.edges_of_kind(id, RelationKind::Requires) {
            let provider = graph
                .providers(edge)
                .filter(|&id| planned.contains(&id) || catalog.package(id).is_installed())
                .max();
            let is_new = |id: &PackageId| {
                !closure.iter().any(|&known| catalog.row_of(known) == catalog.row_of(*id))
            };
            closure.extend(provider.filter(is_new));
        }
        next += 1;
    }
    closure.reverse();
    Ok(closure)
}

/// Packages that have been fetched and can now be unpacked.
pub struct UnpackJob<'s> {
    snapshot: &'s Snapshot,
    /// Each package with its file. An installed package that no source offers has none, and its
    /// files are copied from the target.
    packages: Vec<(PackageRef, Option<PathBuf>)>,
}

impl<'s> UnpackJob<'s> {
    /// Fetches the package, and optionally its runtime dependencies. Fails if one needs a build.
    pub fn fetch(
        snapshot: &'s Snapshot,
        package: Package<'_>,
        with_dependencies: bool,
        monitor: &Monitor,
    ) -> Result<Self> {
        let ids = if with_dependencies {
            dependency_closure(snapshot, package)?
        } else {
            vec![package.id]
        };
        let target = &snapshot.target;
        let fetcher = target.fetcher(monitor);
        monitor.start_phase("Fetching", ids.len() as u64);
        let packages = map_concurrently(&ids, |&id| {
            let package = snapshot.catalog.package(id);
            let is_installed_version =
                |offer: &Package<'_>| package.is_installed() && offer.version == package.version;
            let offered = package.row().offers().find(is_installed_version).unwrap_or(package);
            if offered.flags.contains(PackageFlags::NEEDS_BUILD) {
                let message =
                    format!("{} has not been built, so there is nothing to unpack", offered.name);
                return Err(Error::new(ErrorKind::Build, message));
            }
            let package = PackageRef::from(offered);
            let payload = if package.installed {
                None
            } else {
                Some(target.system.fetch(
                    &target.system_context(&fetcher),
                    &package,
                    &mut ChangeReport::default(),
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

    /// Returns what [`Self::write`] would do, without doing it.
    pub fn preview(&self, folder: &Path, monitor: &Monitor) -> Result<(WritePreview, WriteLog)> {
        let destination = Destination::open(
            &self.snapshot.target.environment,
            folder,
            DestinationAccess::Preview,
        )?;
        let preview = destination.preflight(&self.describe(&destination, monitor)?, monitor)?;
        Ok((preview, destination.into_log()))
    }

    /// Extracts all of the packages into `folder` in one commit.
    pub fn write(&self, folder: &Path, monitor: &Monitor) -> Result<WriteLog> {
        let destination =
            Destination::open(&self.snapshot.target.environment, folder, DestinationAccess::Write)?;
        destination.commit(&self.describe(&destination, monitor)?, monitor)?;
        Ok(destination.into_log())
    }

    fn describe<'d>(&self, destination: &'d Destination, monitor: &Monitor) -> Result<Tree<'d>> {
        let target = &self.snapshot.target;
        let fetcher = target.offline_fetcher(monitor);
        let cx = target.system_context(&fetcher);
        let mut tree = destination.tree(cx.case_insensitive);
        for (package, payload) in self.packages.iter().cloned() {
            match payload {
                Some(payload) => {
                    target.system.unpack(&cx, &FetchedPackage { package, payload }, &mut tree)?
                }
                None => systems::unpack_entries(
                    target.system.installed_entries(&cx.tree(), &package)?,
                    &mut tree,
                )?,
            }
        }
        Ok(tree)
    }
}
