//! Selects which of the sources' packages go into a mirror.
//!
//! A mirror is for another machine, so the packages installed here do not count, and the mirrored
//! packages need not be installable together.

use std::collections::BTreeSet;

use crate::base::{Error, ErrorKind, Result, WarningKind, text};
use crate::catalog::{Edge, Package, PackageId};
use crate::operations::open::Snapshot;
use crate::plan::{Request, RequestItem, VersionConstraint};
use crate::systems::ChangeReport;

/// Selects packages from a subset of a snapshot's sources.
pub(super) struct PackageSelector<'s> {
    pub snapshot: &'s Snapshot,
    /// The positions of the sources that may be copied from.
    pub source_positions: BTreeSet<usize>,
}

impl<'s> PackageSelector<'s> {
    fn is_from_allowed_source(&self, package: &Package<'_>) -> bool {
        package.source_index().is_some_and(|source| self.source_positions.contains(&source))
    }

    /// Returns every package of the allowed sources, with the preferred version of each name first.
    pub fn all_packages(&self) -> Vec<Package<'s>> {
        self.snapshot
            .catalog
            .rows()
            .flat_map(|row| row.offers())
            .filter(|offer| self.is_from_allowed_source(offer))
            .collect()
    }

    /// Finds the best package for `word`, which is a name with an optional version constraint.
    fn find_by_name(&self, word: &str) -> Result<Package<'s>> {
        let (name, constraint) = VersionConstraint::split_from_name(word);
        let candidates = self.snapshot.planner().candidates(name, constraint.as_ref(), None);
        let candidates = candidates.map_err(|error| self.snapshot.explain_not_found(error))?;
        let not_found = || {
            Error::new(ErrorKind::NotFound, format!("no other source has {word}")).for_package(name)
        };
        candidates
            .into_iter()
            .find(|package| self.is_from_allowed_source(package))
            .ok_or_else(not_found)
    }

    /// Picks the package to mirror for a requirement. Prefers those in `planned`, which an install
    /// here would choose, because the solver has found them to be compatible.
    fn best_provider(
        &self,
        requirement: &Edge,
        planned: &BTreeSet<PackageId>,
    ) -> Option<Package<'s>> {
        let catalog = &self.snapshot.catalog;
        let graph = self.snapshot.catalog.graph();
        let providers: BTreeSet<_> = graph.providers(requirement).collect();
        let mut ranked = self
            .snapshot
            .planner()
            .candidates(graph.name(requirement), None, None)
            .unwrap_or_default();
        ranked.extend(providers.iter().map(|&id| catalog.package(id)));
        ranked.retain(|package| {
            providers.contains(&package.id)
                && self.is_from_allowed_source(package)
                && !package.is_foreign_architecture()
        });
        ranked.iter().find(|package| planned.contains(&package.id)).or(ranked.first()).copied()
    }

    /// Selects the named packages and, recursively, their runtime and build dependencies. A
    /// dependency that no source provides causes a warning.
    pub fn select_with_dependencies(
        &self,
        words: &[String],
        report: &mut ChangeReport,
    ) -> Result<Vec<Package<'s>>> {
        let graph = self.snapshot.catalog.graph();
        let mut selected = Vec::new();
        let mut selected_ids = BTreeSet::new();
        let mut unmet = BTreeSet::new();
        for word in words {
            let package = self.find_by_name(word)?;
            let mut next = selected.len();
            let item = RequestItem::install(&format!("{}={}", package.name, package.version))
                .with_source(package.source_index());
            let plan = self.snapshot.planner().plan(&Request { items: vec![item] });
            let mut planned: BTreeSet<_> =
                plan.steps.iter().filter_map(|step| step.incoming()).collect();
            planned.insert(package.id);
            if selected_ids.insert(package.id) {
                selected.push(package);
            }
            while let Some(package) = selected.get(next).copied() {
                for requirement in graph.requirements(package.id) {
                    let Some(provider) = self.best_provider(requirement, &planned) else {
                        unmet.insert(graph.name(requirement));
                        continue;
                    };
                    if selected_ids.insert(provider.id) {
                        selected.push(provider);
                    }
                }
                next += 1;
            }
        }
        if !unmet.is_empty() {
            let unmet: Vec<_> = unmet.into_iter().collect();
            report.warn(
                WarningKind::Dependency,
                format!(
                    "no source has {}, so users of the mirror must already have it installed",
                    text::format_list(&unmet)
                ),
            );
        }
        Ok(selected)
    }
}
