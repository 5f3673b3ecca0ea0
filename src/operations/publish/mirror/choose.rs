//! Which of the sources' packages go into a mirror.
//!
//! A mirror is for another machine, so what is installed here does not count, and what it holds
//! need not fit together.

use std::collections::BTreeSet;

use crate::base::{Error, ErrorKind, Result, WarningKind, text};
use crate::catalog::{Edge, Package, PackageId};
use crate::operations::open::Snapshot;
use crate::plan::{Bound, Request, Wish};
use crate::systems::Report;

pub(super) struct Chooser<'s> {
    pub snapshot: &'s Snapshot,
    /// The positions of the sources that may be copied from.
    pub sources: BTreeSet<usize>,
}

impl<'s> Chooser<'s> {
    fn is_offered(&self, package: &Package<'_>) -> bool {
        package.source().is_some_and(|source| self.sources.contains(&source))
    }

    /// The best of each name first.
    pub fn all(&self) -> Vec<Package<'s>> {
        self.snapshot
            .catalog
            .rows()
            .flat_map(|row| row.offers())
            .filter(|offer| self.is_offered(offer))
            .collect()
    }

    fn named(&self, word: &str) -> Result<Package<'s>> {
        let (name, bound) = Bound::split(word);
        let candidates = self.snapshot.planner().candidates(name, bound.as_ref(), None);
        let candidates = candidates.map_err(|error| self.snapshot.explain_absence(error))?;
        let absent =
            || Error::new(ErrorKind::NotFound, format!("no other source has {word}")).of(name);
        candidates.into_iter().find(|package| self.is_offered(package)).ok_or_else(absent)
    }

    /// `planned` is what an install here would bring, which the solver has seen to fit together.
    fn provider(&self, need: &Edge, planned: &BTreeSet<PackageId>) -> Option<Package<'s>> {
        let catalog = &self.snapshot.catalog;
        let graph = self.snapshot.catalog.graph();
        let fitting: BTreeSet<_> = graph.providers(need).collect();
        let mut ranked =
            self.snapshot.planner().candidates(graph.name(need), None, None).unwrap_or_default();
        ranked.extend(fitting.iter().map(|&id| catalog.package(id)));
        ranked.retain(|package| {
            fitting.contains(&package.id) && self.is_offered(package) && !package.is_foreign()
        });
        ranked.iter().find(|package| planned.contains(&package.id)).or(ranked.first()).copied()
    }

    /// With all that they need to run and to be built.
    pub fn with_needs(&self, words: &[String], report: &mut Report) -> Result<Vec<Package<'s>>> {
        let graph = self.snapshot.catalog.graph();
        let mut chosen = Vec::new();
        let mut taken = BTreeSet::new();
        let mut unmet = BTreeSet::new();
        for word in words {
            let package = self.named(word)?;
            let mut next = chosen.len();
            let wish = Wish::install(&format!("{}={}", package.name, package.version))
                .only_from(package.source());
            let plan = self.snapshot.planner().plan(&Request { wishes: vec![wish] });
            let mut planned: BTreeSet<_> =
                plan.steps.iter().filter_map(|step| step.incoming()).collect();
            planned.insert(package.id);
            chosen.extend(taken.insert(package.id).then_some(package));
            while let Some(package) = chosen.get(next).copied() {
                for need in graph.needs(package.id) {
                    match self.provider(need, &planned) {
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
                    text::list(&unmet)
                ),
            );
        }
        Ok(chosen)
    }
}
