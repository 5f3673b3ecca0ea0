//! Which packages a user's word may mean.

use std::collections::BTreeSet;

use super::Planner;
use crate::base::{Error, ErrorKind, Result, text};
use crate::catalog::{Flags, Package};

impl<'c> Planner<'c> {
    /// What a user's word may mean, best first; the installed package leads where it fits.
    pub fn candidates(
        &self,
        name: &str,
        version: Option<&str>,
        source: Option<usize>,
    ) -> Result<Vec<Package<'c>>> {
        let catalog = self.catalog;
        let mut all: Vec<_> = match catalog.find(name) {
            Some(row) => row.members().iter().map(|&id| catalog.package(id)).collect(),
            None => {
                let providers: BTreeSet<_> =
                    self.graph.provides_of(name).map(|edge| edge.package).collect();
                let mut providers: Vec<_> =
                    providers.into_iter().map(|id| catalog.package(id)).collect();
                providers.retain(|package| !package.flags.has(Flags::ON_REQUEST));
                providers.sort_by_key(|package| self.preference(package, name));
                providers
            }
        };
        let Some(first) = all.first().copied() else { return Err(catalog.not_found(name)) };
        let mut versions: Vec<_> = all.iter().map(|package| package.version).collect();
        versions.dedup();
        all.retain(|package| !package.is_foreign());
        if all.is_empty() {
            let (theirs, ours) = (
                first.architecture.unwrap_or_default(),
                catalog.architecture().unwrap_or_default(),
            );
            let message = format!("{name} is built for {theirs}, and the target is {ours}");
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        if source.is_some() {
            let offered = |version| {
                all.iter().any(|other| other.source() == source && other.version == version)
            };
            let keep: Vec<_> = all
                .iter()
                .map(|package| {
                    package.source() == source || package.is_installed() && offered(package.version)
                })
                .collect();
            let mut keep = keep.into_iter();
            all.retain(|_| keep.next().unwrap_or(false));
        }
        if let Some(version) = version {
            // `1.2` also means `1.2-3`, where the rest is a revision.
            let exact = all.iter().any(|package| package.version.eq_ignore_ascii_case(version));
            let base = |full: &'c str| {
                if exact { full } else { full.rsplit_once('-').map_or(full, |(base, _)| base) }
            };
            all.retain(|package| base(package.version).eq_ignore_ascii_case(version));
        }
        if all.is_empty() {
            let message = format!(
                "no source has {name} {}; there is {}",
                version.unwrap_or_default(),
                text::list(&versions)
            );
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        Ok(all)
    }

    /// Orders the providers of `name`: lower is better.
    pub(super) fn preference(&self, package: &Package<'_>, name: &str) -> impl Ord + use<> {
        let row = package.row();
        let rank = row.members().iter().position(|&id| id == package.id);
        let newest = row.shown().source();
        (
            !package.is_installed(),
            row.installed().is_none(),
            package.name != name,
            newest,
            row.id,
            rank,
        )
    }
}
