//! Finds the packages that a name in a request can mean, and ranks the providers of a name.

use std::collections::BTreeSet;

use super::{Planner, VersionConstraint};
use crate::base::{Error, ErrorKind, Result, text};
use crate::catalog::{Operator, Package, PackageFlags, PackageId, RelationKind};

fn not_found(message: String) -> Error {
    Error::new(ErrorKind::NotFound, message)
}

impl<'c> Planner<'c> {
    /// Returns the packages that match a name, a version constraint and a source index, best first.
    /// A matching installed package comes first. Fails instead of returning an empty list.
    pub fn candidates(
        &self,
        name: &str,
        constraint: Option<&VersionConstraint>,
        source: Option<usize>,
    ) -> Result<Vec<Package<'c>>> {
        if let Some(constraint) = constraint.filter(|constraint| {
            constraint.operator != Operator::Equal
                && (constraint.version.is_empty()
                    || constraint.version.contains([',', '<', '>', '=']))
        }) {
            return Err(Error::invalid(format!(
                "{name}{constraint} is not valid: use a name with one version constraint, such as \
                 {name}>=2"
            )));
        }
        let mut matches = self.packages_or_providers(name);
        let Some(first) = matches.first().copied() else {
            return Err(self.catalog.not_found_error(name));
        };
        let mut versions: Vec<_> = matches.iter().map(|package| package.version).collect();
        versions.dedup();
        matches.retain(|package| !package.is_foreign_architecture());
        if matches.is_empty() {
            let package_arch = first.architecture.unwrap_or_default();
            let target_arch = self.catalog.architecture().unwrap_or_default();
            return Err(not_found(format!(
                "{name} is built for {package_arch}, but the target is {target_arch}"
            )));
        }
        if source.is_some() {
            let offered: Vec<_> = matches
                .iter()
                .filter(|offer| offer.source_index() == source)
                .map(|offer| offer.version)
                .collect();
            matches.retain(|package| {
                package.source_index() == source
                    || package.is_installed() && offered.contains(&package.version)
            });
        }
        if let Some(constraint) = constraint {
            self.retain_matching_versions(&mut matches, name, constraint);
        }
        if matches.is_empty() {
            let requested_version =
                constraint.map(VersionConstraint::to_string).unwrap_or_default();
            let requested_version = requested_version.trim_start_matches('=');
            let versions = text::format_list(&versions);
            return Err(not_found(format!(
                "no source has {name} {requested_version}; available: {versions}"
            )));
        }
        Ok(matches)
    }

    /// Returns the packages of this name or, if there are none, the packages that provide it.
    fn packages_or_providers(&self, name: &str) -> Vec<Package<'c>> {
        let ids = match self.catalog.find_row(name) {
            Some(row) => row.package_ids().to_vec(),
            None => {
                let providers: BTreeSet<_> =
                    self.graph.provides_named(name).map(|edge| edge.package).collect();
                let is_offered_by_default = |id: &PackageId| {
                    !self.catalog.package(*id).flags.contains(PackageFlags::ON_REQUEST)
                };
                let mut providers: Vec<_> =
                    providers.into_iter().filter(is_offered_by_default).collect();
                self.sort_providers(&mut providers, name);
                providers
            }
        };
        ids.into_iter().map(|id| self.catalog.package(id)).collect()
    }

    /// Keeps the packages that meet the constraint. If `name` is only a provided name, the
    /// constraint applies to the provided version, though `=` also accepts the package's own.
    fn retain_matching_versions(
        &self,
        packages: &mut Vec<Package<'c>>,
        name: &str,
        VersionConstraint { operator, version }: &VersionConstraint,
    ) {
        let rules = self.catalog.rules;
        let is_package_name = self.catalog.find_row(name).is_some();
        let provides_match = |package: &Package<'_>| {
            let provides = self.graph.edges_of_kind(package.id, RelationKind::Provides);
            provides
                .map(|edge| self.graph.relation(edge))
                .filter(|provide| provide.name == name)
                .any(|provide| {
                    let oldest = provide.compatible_version.as_deref();
                    provide.version.as_ref().is_some_and(|(_, provided)| {
                        (rules.provide_satisfies)(provided, oldest, *operator, version)
                    })
                })
        };
        let has_exact =
            packages.iter().any(|package| package.version.eq_ignore_ascii_case(version));
        // `1.2` also matches `1.2-3`, where `-3` is a revision, unless `1.2` itself exists.
        let equals_version = |full: &str| match full.rsplit_once('-') {
            Some((base, _)) if !has_exact => base.eq_ignore_ascii_case(version),
            _ => full.eq_ignore_ascii_case(version),
        };
        packages.retain(|package| match operator {
            Operator::Equal => {
                equals_version(package.version) || !is_package_name && provides_match(package)
            }
            _ if is_package_name => rules.version_satisfies(package.version, *operator, version),
            _ => provides_match(package),
        });
    }

    /// Sorts the providers of `name` best first, as libsolv does: installed packages, then other
    /// versions of installed ones, then by source priority. Within a priority, a package that
    /// another of the providers replaces comes last, and one called `name` comes first.
    pub(super) fn sort_providers(&self, providers: &mut [PackageId], name: &str) {
        let unsorted = providers.to_vec();
        providers.sort_by_cached_key(|&id| {
            let package = self.catalog.package(id);
            let row = self.catalog.package(id).row();
            let is_replaced = self.graph.incoming_edges(id, RelationKind::Replaces).any(|edge| {
                let replacement = self.catalog.package(edge.package);
                unsorted.contains(&replacement.id)
                    && replacement.row().id != row.id
                    && replacement.priority() == package.priority()
            });
            let rank = row.package_ids().iter().position(|&member| member == id);
            // `false` sorts before `true`.
            (
                !package.is_installed(),
                row.installed().is_none(),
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
