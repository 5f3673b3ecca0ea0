//! Which packages a user's word may mean.

use std::collections::BTreeSet;

use super::{Planner, VersionConstraint};
use crate::base::{Error, ErrorKind, Result, text};
use crate::catalog::{Operator, Package, PackageFlags, PackageId, RelationKind};

fn not_found(message: String) -> Error {
    Error::new(ErrorKind::NotFound, message)
}

impl<'c> Planner<'c> {
    /// What a user's word may mean, best first; the installed package leads where it fits.
    pub fn candidates(
        &self,
        name: &str,
        bound: Option<&VersionConstraint>,
        source: Option<usize>,
    ) -> Result<Vec<Package<'c>>> {
        if let Some(bound) = bound.filter(|bound| {
            bound.operator != Operator::Equal
                && (bound.version.is_empty() || bound.version.contains([',', '<', '>', '=']))
        }) {
            return Err(Error::invalid(format!(
                "{name}{bound} is not a name with one bound, such as {name}>=2"
            )));
        }
        let mut all = self.packages_or_providers(name);
        let Some(first) = all.first().copied() else {
            return Err(self.catalog.not_found_error(name));
        };
        let mut versions: Vec<_> = all.iter().map(|package| package.version).collect();
        versions.dedup();
        all.retain(|package| !package.is_foreign_architecture());
        if all.is_empty() {
            let theirs = first.architecture.unwrap_or_default();
            let ours = self.catalog.architecture().unwrap_or_default();
            return Err(not_found(format!(
                "{name} is built for {theirs}, and the target is {ours}"
            )));
        }
        if source.is_some() {
            let offered: Vec<_> = all
                .iter()
                .filter(|offer| offer.source_index() == source)
                .map(|offer| offer.version)
                .collect();
            all.retain(|package| {
                package.source_index() == source
                    || package.is_installed() && offered.contains(&package.version)
            });
        }
        if let Some(bound) = bound {
            self.retain_matching_versions(&mut all, name, bound);
        }
        if all.is_empty() {
            let wanted = bound.map(VersionConstraint::to_string).unwrap_or_default();
            let wanted = wanted.trim_start_matches('=');
            let versions = text::format_list(&versions);
            return Err(not_found(format!("no source has {name} {wanted}; there is {versions}")));
        }
        Ok(all)
    }

    /// The packages of that name, or else those that provide it.
    fn packages_or_providers(&self, name: &str) -> Vec<Package<'c>> {
        let ids = match self.catalog.find_row(name) {
            Some(row) => row.package_ids().to_vec(),
            None => {
                let providers: BTreeSet<_> =
                    self.graph.provides_named(name).map(|edge| edge.package).collect();
                let is_usual = |id: &PackageId| {
                    !self.catalog.package(*id).flags.contains(PackageFlags::ON_REQUEST)
                };
                let mut providers: Vec<_> = providers.into_iter().filter(is_usual).collect();
                self.sort_providers(&mut providers, name);
                providers
            }
        };
        ids.into_iter().map(|id| self.catalog.package(id)).collect()
    }

    fn retain_matching_versions(
        &self,
        all: &mut Vec<Package<'c>>,
        name: &str,
        VersionConstraint { operator, version }: &VersionConstraint,
    ) {
        let rules = self.catalog.rules;
        let is_a_package = self.catalog.find_row(name).is_some();
        let provides_it = |package: &Package<'_>| {
            let provides = self.graph.edges_of_kind(package.id, RelationKind::Provides);
            provides
                .map(|edge| self.graph.relation(edge))
                .filter(|provide| provide.name == name)
                .any(|provide| {
                    let oldest = provide.compatible_version.as_deref();
                    provide.version.as_ref().is_some_and(|(_, own)| {
                        (rules.provide_satisfies)(own, oldest, *operator, version)
                    })
                })
        };
        let has_exact = all.iter().any(|package| package.version.eq_ignore_ascii_case(version));
        // `1.2` also means `1.2-3`, where the rest is a revision.
        let is_that = |full: &str| {
            let base = full.rsplit_once('-').filter(|_| !has_exact).map_or(full, |(base, _)| base);
            base.eq_ignore_ascii_case(version)
        };
        all.retain(|package| match operator {
            Operator::Equal => is_that(package.version) || !is_a_package && provides_it(package),
            _ if is_a_package => rules.version_satisfies(package.version, *operator, version),
            _ => provides_it(package),
        });
    }

    /// Best first, as libsolv has it: what is installed, then by the source's priority, with those
    /// last that another of them replaces.
    pub(super) fn sort_providers(&self, providers: &mut [PackageId], name: &str) {
        let all = providers.to_vec();
        providers.sort_by_cached_key(|&id| {
            let package = self.catalog.package(id);
            let row = self.catalog.package(id).row();
            let is_replaced = self.graph.incoming_edges(id, RelationKind::Replaces).any(|edge| {
                let rival = self.catalog.package(edge.package);
                all.contains(&rival.id)
                    && rival.row().id != row.id
                    && rival.priority() == package.priority()
            });
            let rank = row.package_ids().iter().position(|&member| member == id);
            let is_at_hand = (!package.is_installed(), row.installed().is_none());
            (
                is_at_hand,
                package.priority(),
                is_replaced,
                package.name != name,
                row.display_package().source_index(),
                row.id,
                rank,
            )
        });
    }
}
