//! Why a package is installed, and which ones no longer have a reason.

use std::collections::{BTreeSet, HashMap, VecDeque};

use super::Planner;
use crate::catalog::{Flags, PackageId, RelationKind};

#[derive(Debug, Clone, Default)]
pub struct Why {
    /// From a package that was asked for down to this one. Empty if none leads here.
    pub chain: Vec<String>,
    /// It was asked for itself, or at least not installed by pawl as a dependency.
    pub asked_for: bool,
    /// The installed packages that need it directly.
    pub needed_by: Vec<String>,
}

impl Why {
    pub fn sentence(&self, name: &str) -> String {
        match (&self.chain[..], self.asked_for) {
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
    pub fn is_asked_for(&self, id: PackageId) -> bool {
        !self.marks.is_automatic(&self.catalog.package(id))
    }

    /// Each installed package that `roots` keep there, and the one that keeps it.
    fn kept_by(
        &self,
        roots: impl Iterator<Item = PackageId>,
    ) -> HashMap<PackageId, Option<PackageId>> {
        let mut pending: VecDeque<_> = roots.collect();
        let mut parents: HashMap<_, _> = pending.iter().map(|&id| (id, None)).collect();
        while let Some(id) = pending.pop_front() {
            let needed =
                self.graph.edges_of(id, RelationKind::Requires).flat_map(|edge| self.serving(edge));
            let supplements =
                self.graph.incoming(id, RelationKind::Supplements).map(|edge| edge.package);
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

    pub fn why(&self, installed: PackageId) -> Why {
        let name = |id| self.catalog.package(id).name.to_owned();
        let others = self
            .catalog
            .installed()
            .map(|package| package.id)
            .filter(|&id| id != installed && self.is_asked_for(id));
        let parents = self.kept_by(others);
        let start = Some(installed).filter(|id| parents.contains_key(id));
        let mut chain: Vec<_> = std::iter::successors(start, |id| parents[id]).map(name).collect();
        chain.reverse();
        Why { chain, asked_for: self.is_asked_for(installed), needed_by: self.needed_by(installed) }
    }

    /// The installed packages that need it directly.
    pub fn needed_by(&self, installed: PackageId) -> Vec<String> {
        let dependents = self
            .graph
            .incoming(installed, RelationKind::Requires)
            .filter(|edge| {
                self.catalog.package(edge.package).is_installed()
                    && self.serving(edge).any(|id| id == installed)
            })
            .map(|edge| self.catalog.package(edge.package));
        let names: BTreeSet<_> = dependents.map(|package| package.name).collect();
        names.into_iter().map(str::to_owned).collect()
    }

    /// What pawl installed as a dependency and nothing needs any more, were it not for `also_kept`.
    pub(super) fn unused(&self, also_kept: &[PackageId]) -> Vec<PackageId> {
        let roots = self.catalog.installed().filter(|package| {
            self.is_asked_for(package.id)
                || self.marks.held.contains(package.name)
                || package.flags.has(Flags::PROTECTED)
                || also_kept.contains(&package.id)
        });
        let kept = self.kept_by(roots.map(|package| package.id));
        self.catalog
            .installed()
            .map(|package| package.id)
            .filter(|id| !kept.contains_key(id))
            .collect()
    }
}
