//! Why a package is installed, and which ones no longer have a reason.

use std::collections::{BTreeSet, HashMap, VecDeque};

use super::Planner;
use crate::catalog::{PackageFlags, PackageId, RelationKind};

#[derive(Debug, Clone, Default)]
pub struct InstallExplanation {
    /// From a package that was asked for down to this one. Empty if none leads here.
    pub dependency_chain: Vec<String>,
    /// It was asked for itself, or at least not installed by pawl as a dependency.
    pub is_explicit: bool,
    /// The installed packages that need it directly.
    pub needed_by: Vec<String>,
}

impl InstallExplanation {
    pub fn describe(&self, name: &str) -> String {
        match (&self.dependency_chain[..], self.is_explicit) {
            ([first, rest @ ..], false) => {
                format!("{first} was asked for, and needs {}", rest.join(", which needs "))
            }
            ([first, rest @ ..], true) => {
                format!("{name} was asked for; also {first} needs {}", rest.join(", which needs "))
            }
            ([], true) => format!("{name} was asked for, or was there before pawl"),
            ([], false) => {
                format!("{name} came as a dependency, and nothing that was asked for needs it now")
            }
        }
    }
}

impl Planner<'_> {
    pub fn is_explicit(&self, id: PackageId) -> bool {
        !self.marks.is_automatic(&self.catalog.package(id))
    }

    /// Each installed package that `roots` keep there, and the one that keeps it.
    fn reachable_from(
        &self,
        roots: impl Iterator<Item = PackageId>,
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
        let others = self
            .catalog
            .installed()
            .map(|package| package.id)
            .filter(|&id| id != installed && self.is_explicit(id));
        let parents = self.reachable_from(others);
        let start = Some(installed).filter(|id| parents.contains_key(id));
        let mut chain: Vec<_> = std::iter::successors(start, |id| parents[id]).map(name).collect();
        chain.reverse();
        InstallExplanation {
            dependency_chain: chain,
            is_explicit: self.is_explicit(installed),
            needed_by: self.installed_dependents(installed),
        }
    }

    /// The installed packages that need it directly.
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

    /// What pawl installed as a dependency and nothing needs any more, were it not for `also_kept`.
    pub(super) fn unused_packages(&self, also_kept: &[PackageId]) -> Vec<PackageId> {
        let roots = self.catalog.installed().filter(|package| {
            self.is_explicit(package.id)
                || self.marks.held.contains(package.name)
                || package.flags.contains(PackageFlags::PROTECTED)
                || also_kept.contains(&package.id)
        });
        let kept = self.reachable_from(roots.map(|package| package.id));
        self.catalog
            .installed()
            .map(|package| package.id)
            .filter(|id| !kept.contains_key(id))
            .collect()
    }
}
