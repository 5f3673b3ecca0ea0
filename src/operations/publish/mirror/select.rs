//! Which of the sources' packages go into a mirror.
//!
//! A mirror is for another machine, so what is installed here does not count, and what it holds
//! need not fit together.

use std::collections::BTreeSet;

use crate::base::{Error, ErrorKind, Result, WarningKind, text};
use crate::catalog::{Edge, Package, PackageId};
use crate::operations::open::Snapshot;
use crate::plan::{Request, RequestItem, VersionConstraint};
use crate::systems::ChangeReport;

pub(super) struct PackageSelector<'s> {
    pub snapshot: &'s Snapshot,
    /// The positions of the sources that may be copied from.
    pub source_positions: BTreeSet<usize>,
}

impl<'s> PackageSelector<'s> {
    fn is_from_allowed_source(&self, package: &Package<'_>) -> bool {
        package.source_index().is_some_and(|source| self.source_positions.contains(&source))
    }

    /// The best of each name first.
    pub fn all_packages(&self) -> Vec<Package<'s>> {
        self.snapshot
            .catalog
            .rows()
            .flat_map(|row| row.offers())
            .filter(|offer| self.is_from_allowed_source(offer))
            .collect()
    }

    fn find_by_name(&self, word: &str) -> Result<Package<'s>> {
        let (name, bound) = VersionConstraint::split_from_name(word);
        let candidates = self.snapshot.planner().candidates(name, bound.as_ref(), None);
        let candidates = candidates.map_err(|error| self.snapshot.explain_not_found(error))?;
        let absent = || {
            Error::new(ErrorKind::NotFound, format!("no other source has {word}")).for_package(name)
        };
        candidates
            .into_iter()
            .find(|package| self.is_from_allowed_source(package))
            .ok_or_else(absent)
    }

    /// `planned` is what an install here would bring, which the solver has seen to fit together.
    fn best_provider(&self, need: &Edge, planned: &BTreeSet<PackageId>) -> Option<Package<'s>> {
        let catalog = &self.snapshot.catalog;
        let graph = self.snapshot.catalog.graph();
        let fitting: BTreeSet<_> = graph.providers(need).collect();
        let mut ranked =
            self.snapshot.planner().candidates(graph.name(need), None, None).unwrap_or_default();
        ranked.extend(fitting.iter().map(|&id| catalog.package(id)));
        ranked.retain(|package| {
            fitting.contains(&package.id)
                && self.is_from_allowed_source(package)
                && !package.is_foreign_architecture()
        });
        ranked.iter().find(|package| planned.contains(&package.id)).or(ranked.first()).copied()
    }

    /// With all that they need to run and to be built.
    pub fn select_with_dependencies(
        &self,
        words: &[String],
        report: &mut ChangeReport,
    ) -> Result<Vec<Package<'s>>> {
        let graph = self.snapshot.catalog.graph();
        let mut chosen = Vec::new();
        let mut taken = BTreeSet::new();
        let mut unmet = BTreeSet::new();
        for word in words {
            let package = self.find_by_name(word)?;
            let mut next = chosen.len();
            let wish = RequestItem::install(&format!("{}={}", package.name, package.version))
                .with_source(package.source_index());
            let plan = self.snapshot.planner().plan(&Request { items: vec![wish] });
            let mut planned: BTreeSet<_> =
                plan.steps.iter().filter_map(|step| step.incoming()).collect();
            planned.insert(package.id);
            chosen.extend(taken.insert(package.id).then_some(package));
            while let Some(package) = chosen.get(next).copied() {
                for need in graph.requirements(package.id) {
                    match self.best_provider(need, &planned) {
                        Some(provider) => {
                            chosen.extend(taken.insert(provider.id).then_some(provider))
                        }
                        None => _ = unmet.insert(graph.name(need)),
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
                    "no source has {}, so the mirror's users must have it already",
                    text::format_list(&unmet)
                ),
            );
        }
        Ok(chosen)
    }
}
