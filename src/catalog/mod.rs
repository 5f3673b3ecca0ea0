//! The packages of a target and its sources, one row per name.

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

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PackageId(pub u32);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RowId(pub u32);

pub struct Catalog {
    pub rules: &'static RelationRules,
    /// The installed packages first, then each source.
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

    /// `arrange` gets a catalog that has its packages, and no rows yet.
    pub fn with_row_order(
        arrange: impl FnOnce(&Self) -> RowOrder,
        rules: &'static RelationRules,
        installed: Listing,
        sources: Vec<Listing>,
        architecture: Option<&'static str>,
    ) -> Self {
        let best = sources.iter().filter_map(|source| source.priority).min();
        let mut listings: Vec<_> = std::iter::once(installed).chain(sources).collect();
        let mut starts = Vec::new();
        let mut count = 0;
        for listing in &mut listings {
            listing.priority = listing.priority.or(best);
            starts.push(count);
            count += listing.len() as u32;
        }
        let (arrangement, graph, digest) = Default::default();
        let catalog = Self {
            rules,
            listings,
            listing_starts: starts,
            architecture,
            row_order: arrangement,
            graph,
            digest,
        };
        Self { row_order: arrange(&catalog), ..catalog }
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

    pub fn source_packages(&self, source: usize) -> impl Iterator<Item = Package<'_>> {
        let start = self.listing_starts[source + 1];
        (0..self.listings[source + 1].len() as u32)
            .map(move |at| self.package(PackageId(start + at)))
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

    /// The row with exactly this name, or else with this name in lower case.
    pub fn find_row(&self, name: &str) -> Option<Row<'_>> {
        let exact = |name: &str| {
            let first = |row| self.package(self.row_order.packages_in(row)[0]).name;
            self.row_order.row_ranges.binary_search_by(|row| first(row).cmp(name)).ok()
        };
        exact(name).or_else(|| exact(&name.to_lowercase())).map(|at| self.row(RowId(at as u32)))
    }

    pub fn find_installed(&self, name: &str) -> Option<Package<'_>> {
        self.find_row(name)?.installed()
    }

    pub fn require_installed(&self, name: &str) -> Result<Package<'_>> {
        self.find_installed(name).ok_or_else(|| {
            let error = Error::new(ErrorKind::NotInstalled, format!("{name} is not installed"));
            let known = self.find_row(name).is_some();
            error.for_package(name).suggest_similar(
                name,
                self.installed().filter(|_| !known).map(|package| package.name),
            )
        })
    }

    pub fn not_found_error(&self, name: &str) -> Error {
        let hint = match self.listings.len() {
            1 => "this target has no sources; give one with --source".to_owned(),
            _ => format!("run `pawl search {name}` to look for it"),
        };
        let error = Error::new(ErrorKind::NotFound, format!("there is no package named {name}"));
        error.for_package(name).hint(hint).suggest_similar(name, self.rows().map(|row| row.name()))
    }

    /// Decodes every relation on first use, so the screen asks `ready_graph` instead.
    pub fn graph(&self) -> &RelationGraph {
        self.graph.get_or_init(|| RelationGraph::new(self))
    }

    pub fn graph_if_built(&self) -> Option<&RelationGraph> {
        self.graph.get()
    }

    /// Equal for two catalogs of one system that give every search and every plan the same answer.
    pub fn digest(&self) -> &str {
        self.digest.get_or_init(|| {
            let mut digest = Fingerprint::default();
            digest.add(self.architecture);
            self.listings.iter().for_each(|listing| listing.add_to_digest(&mut digest));
            digest.to_hex()
        })
    }

    /// Writes into the cache what was parsed anew.
    pub fn write_cache(&self) {
        self.listings.iter().for_each(Listing::write_cache);
    }

    pub fn warm_up(&self) {
        self.listings.iter().for_each(|listing| listing.index().warm_up());
    }

    pub fn architecture(&self) -> Option<&'static str> {
        self.architecture
    }
}
