//! Explains why a package is installed, and finds the dependencies that are no longer needed.

use std::collections::HashSet;
use std::collections::{BTreeSet, HashMap, VecDeque};

use super::{Planner, Step};
use crate::catalog::{PackageFlags, PackageId, RelationKind};

/// Why a package is installed, as `pawl why` reports it.
#[derive(Debug, Clone, Default)]
pub struct InstallExplanation {
    /// The shortest chain of names from another, explicitly installed package to this one. Empty
    /// if there is none.
    pub dependency_chain: Vec<String>,
    /// True unless pawl installed the package as a dependency.
    pub is_explicit: bool,
    /// The installed packages that need it directly.
    pub needed_by: Vec<String>,
}

impl InstallExplanation {
    /// Returns the explanation as a sentence about the package called `name`.
    pub fn describe(&self, name: &str) -> String {
        match (&self.dependency_chain[..], self.is_explicit) {
            ([first, rest @ ..], false) => {
                format!(
                    "{first} was installed explicitly, and depends on {}",
                    rest.join(", which depends on ")
                )
            }
            ([first, rest @ ..], true) => {
                format!(
                    "{name} was installed explicitly; also, {first} depends on {}",
                    rest.join(", which depends on ")
                )
            }
            ([], true) => format!("{name} was installed explicitly"),
            ([], false) => {
                format!("{name} was installed as a dependency, and is no longer needed")
            }
        }
    }
}

impl Planner<'_> {
    /// Returns true unless pawl installed this package as a dependency.
    pub fn is_explicit(&self, id: PackageId) -> bool {
        !self.marks.is_automatic(&self.catalog.package(id))
    }

    /// Searches breadth-first from `roots` through installed dependencies and supplements. Maps
    /// each package reached to the one that led to it, and each root to `None`.
    /// The search does not enter the packages in `excluded`.
    fn reachable_from(
        &self,
        roots: impl Iterator<Item = PackageId>,
        excluded: &HashSet<PackageId>,
    ) -> HashMap<PackageId, Option<PackageId>> {
        let mut pending: VecDeque<_> = roots.collect();
        let mut parents: HashMap<_, _> = pending.iter().map(|&id| (id, None)).collect();
        while let Some(id) = pending.pop_front() {
            let needed = self
                .graph
                .edges_of_kind(id, RelationKind::Requires)
                .flat_map(|edge| self.installed_providers(edge));
            let supplements =
                self.graph.incoming_edges(id, RelationKind::Supplements).map(|edge| edge.package);
            for next in
                needed.chain(supplements).filter(|&next| self.catalog.package(next).is_installed())
            {
                if excluded.contains(&next) {
                    continue;
                }
                parents.entry(next).or_insert_with(|| {
                    pending.push_back(next);
                    Some(id)
                });
            }
        }
        parents
    }

    pub fn explain_why_installed(&self, installed: PackageId) -> InstallExplanation {
        let name = |id| self.catalog.package(id).name.to_owned();
        let explicit_packages = self
            .catalog
            .installed()
            .map(|package| package.id)
            .filter(|&id| id != installed && self.is_explicit(id));
        let parents = self.reachable_from(explicit_packages, &HashSet::new());
        let start = parents.contains_key(&installed).then_some(installed);
        let mut chain: Vec<_> = std::iter::successors(start, |id| parents[id]).map(name).collect();
        chain.reverse();
        InstallExplanation {
            dependency_chain: chain,
            is_explicit: self.is_explicit(installed),
            needed_by: self.installed_dependents(installed),
        }
    }

    /// Returns the sorted names of the installed packages that depend directly on this one.
    pub fn installed_dependents(&self, installed: PackageId) -> Vec<String> {
        let dependents = self
            .graph
            .incoming_edges(installed, RelationKind::Requires)
            .filter(|edge| {
                self.catalog.package(edge.package).is_installed()
                    && self.installed_providers(edge).any(|id| id == installed)
            })
            .map(|edge| self.catalog.package(edge.package));
        let names: BTreeSet<_> = dependents.map(|package| package.name).collect();
        names.into_iter().map(str::to_owned).collect()
    }

    /// Returns the installed dependencies that no explicit, held or protected package needs any
    /// more. The packages in `extra_roots` count as needed too.
    pub(super) fn unused_packages(&self, extra_roots: &[PackageId]) -> Vec<PackageId> {
        self.unused_after(extra_roots, &[])
    }

    /// Returns the names of the dependencies that are needed now, and will not be after `steps`.
    pub fn newly_unused_after(&self, steps: &[Step]) -> Vec<String> {
        if steps.iter().all(|step| step.outgoing().is_none()) {
            return Vec::new();
        }
        let already_unused: HashSet<_> =
            self.unused_packages(self.boot_critical).into_iter().collect();
        let unused = self.unused_after(self.boot_critical, steps).into_iter();
        unused
            .filter(|id| !already_unused.contains(id))
            .map(|id| self.catalog.package(id).name.to_owned())
            .collect()
    }

    /// Like [`Self::unused_packages`], for the packages that remain once `steps` have run.
    fn unused_after(&self, extra_roots: &[PackageId], steps: &[Step]) -> Vec<PackageId> {
        let outgoing: HashSet<_> = steps.iter().filter_map(Step::outgoing).collect();
        let remaining =
            || self.catalog.installed().filter(|package| !outgoing.contains(&package.id));
        let roots = remaining().filter(|package| {
            self.is_explicit(package.id)
                || self.marks.held.contains(package.name)
                || package.flags.contains(PackageFlags::PROTECTED)
                || extra_roots.contains(&package.id)
        });
        let roots = roots.map(|package| package.id).chain(steps.iter().filter_map(Step::incoming));
        let needed = self.reachable_from(roots, &outgoing);
        remaining().map(|package| package.id).filter(|id| !needed.contains_key(id)).collect()
    }
}
