//! The packages of a target and its sources, grouped into one row per name.
//!
//! A system loads a [`Listing`] for the installed packages and one for each source, and a
//! [`Catalog`] combines them. It hands out two cheap views: a [`Package`] is one version from one
//! listing, and a [`Row`] is all the packages with one name. [`RelationGraph`] answers questions
//! about dependencies, and [`search`] ranks rows for a query. Whatever differs between systems,
//! such as how versions compare, comes from their [`RelationRules`].

mod details;
mod graph;
mod listing;
mod package;
mod package_change;
mod relation;
mod row;
mod row_order;
pub mod search;

use std::sync::OnceLock;

use crate::base::{Error, ErrorKind, Fingerprint, Result};
pub use details::{PackageDetails, SearchField};
pub use graph::{Edge, RelationGraph};
pub use listing::{
    EagerListingBuilder, InstallLocation, Listing, ListingBuilder, ListingIndex, Origin,
    PackageFlags, PackageHeader,
};
pub use package::Package;
pub use package_change::PackageChange;
pub use relation::{Operator, Relation, RelationKind, RelationRules};
pub use row::{Row, RowStatus};
pub use row_order::RowOrder;

/// Identifies a package within one catalog. Ids count through the listings in order, so the
/// installed packages have the lowest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PackageId(pub u32);

/// Identifies a row within one catalog. Ids follow the order of the rows' names.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RowId(pub u32);

/// All the packages known for one target: those installed, and those that its sources offer.
///
/// A catalog is built when a target is opened and its packages never change, so ids stay valid for
/// as long as it lives. They mean nothing in another catalog.
pub struct Catalog {
    pub rules: &'static RelationRules,
    /// The listing of installed packages, followed by one listing for each source.
    listings: Vec<Listing>,
    /// The id of each listing's first package.
    listing_starts: Vec<u32>,
    architecture: Option<&'static str>,
    row_order: RowOrder,
    graph: OnceLock<RelationGraph>,
    digest: OnceLock<String>,
}

impl Catalog {
    pub fn new(
        rules: &'static RelationRules,
        installed: Listing,
        sources: Vec<Listing>,
        architecture: Option<&'static str>,
    ) -> Self {
        Self::with_row_order(RowOrder::compute, rules, installed, sources, architecture)
    }

    /// Builds a catalog whose row order comes from `order_rows`, which can load it from the cache.
    /// The catalog passed to `order_rows` has its packages, but no rows yet.
    pub fn with_row_order(
        order_rows: impl FnOnce(&Self) -> RowOrder,
        rules: &'static RelationRules,
        installed: Listing,
        sources: Vec<Listing>,
        architecture: Option<&'static str>,
    ) -> Self {
        let best_priority = sources.iter().filter_map(|source| source.priority).min();
        let mut listings: Vec<_> = std::iter::once(installed).chain(sources).collect();
        let mut listing_starts = Vec::new();
        let mut count = 0;
        for listing in &mut listings {
            listing.priority = listing.priority.or(best_priority);
            listing_starts.push(count);
            count += listing.len() as u32;
        }
        let catalog = Self {
            rules,
            listings,
            listing_starts,
            architecture,
            row_order: RowOrder::default(),
            graph: OnceLock::new(),
            digest: OnceLock::new(),
        };
        Self { row_order: order_rows(&catalog), ..catalog }
    }

    pub fn package_count(&self) -> usize {
        self.listings.iter().map(Listing::len).sum()
    }

    #[inline]
    pub fn package(&self, id: PackageId) -> Package<'_> {
        let listing = self.listing_starts.partition_point(|&start| start <= id.0) - 1;
        let position = (id.0 - self.listing_starts[listing]) as usize;
        let header = self.listings[listing].header(position);
        Package { catalog: self, id, listing_index: listing, position, header }
    }

    pub fn packages(&self) -> impl Iterator<Item = Package<'_>> {
        (0..self.package_count() as u32).map(|id| self.package(PackageId(id)))
    }

    pub fn installed(&self) -> impl Iterator<Item = Package<'_>> {
        self.packages().take(self.listings[0].len())
    }

    /// Iterates over the packages of one source. The first source has index 0.
    pub fn source_packages(&self, source: usize) -> impl Iterator<Item = Package<'_>> {
        let start = self.listing_starts[source + 1];
        (0..self.listings[source + 1].len() as u32)
            .map(move |position| self.package(PackageId(start + position)))
    }

    pub fn row(&self, id: RowId) -> Row<'_> {
        Row {
            catalog: self,
            id,
            package_ids: self.row_order.packages_in(&self.row_order.row_ranges[id.0 as usize]),
        }
    }

    pub fn row_of(&self, package: PackageId) -> RowId {
        self.row_order.row_by_package[package.0 as usize]
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row<'_>> {
        (0..self.row_order.row_ranges.len() as u32).map(|id| self.row(RowId(id)))
    }

    /// Finds the row with exactly this name or, failing that, with this name in lower case.
    pub fn find_row(&self, name: &str) -> Option<Row<'_>> {
        let find_exact = |name: &str| {
            let name_of = |row| self.package(self.row_order.packages_in(row)[0]).name;
            self.row_order.row_ranges.binary_search_by(|row| name_of(row).cmp(name)).ok()
        };
        find_exact(name)
            .or_else(|| find_exact(&name.to_lowercase()))
            .map(|index| self.row(RowId(index as u32)))
    }

    pub fn find_installed(&self, name: &str) -> Option<Package<'_>> {
        self.find_row(name)?.installed()
    }

    /// Finds an installed package, or fails. For an unknown name, the error suggests a similar one.
    pub fn require_installed(&self, name: &str) -> Result<Package<'_>> {
        self.find_installed(name).ok_or_else(|| {
            let error = Error::new(ErrorKind::NotInstalled, format!("{name} is not installed"));
            let error = error.for_package(name);
            if self.find_row(name).is_some() {
                return error;
            }
            error.suggest_similar(name, self.installed().map(|package| package.name))
        })
    }

    pub fn not_found_error(&self, name: &str) -> Error {
        let hint = match self.listings.len() {
            1 => "this target has no sources; add one with --source, or with `pawl source add`"
                .to_owned(),
            _ => format!("run `pawl search {name}` to look for it"),
        };
        let error = Error::new(ErrorKind::NotFound, format!("there is no package named {name}"));
        error.for_package(name).hint(hint).suggest_similar(name, self.rows().map(|row| row.name()))
    }

    /// Returns the relation graph. The first call decodes every relation, which is slow, so the UI
    /// thread uses [`Self::graph_if_built`] instead.
    pub fn graph(&self) -> &RelationGraph {
        self.graph.get_or_init(|| RelationGraph::new(self))
    }

    pub fn graph_if_built(&self) -> Option<&RelationGraph> {
        self.graph.get()
    }

    /// Returns a cache key for results derived from this catalog. Two catalogs of one system with
    /// the same digest give the same answer to every search and plan.
    pub fn digest(&self) -> &str {
        self.digest.get_or_init(|| {
            let mut digest = Fingerprint::default();
            digest.add(self.architecture);
            self.listings.iter().for_each(|listing| listing.add_to_digest(&mut digest));
            digest.to_hex()
        })
    }

    /// Writes any newly parsed listings to the cache.
    pub fn write_cache(&self) {
        self.listings.iter().for_each(Listing::write_cache);
    }

    /// Does the work that the listings have deferred, so that later queries do not wait for it.
    pub fn warm_up(&self) {
        self.listings.iter().for_each(|listing| listing.index().warm_up());
    }

    /// Returns the target's architecture, if it is known.
    pub fn architecture(&self) -> Option<&'static str> {
        self.architecture
    }
}
