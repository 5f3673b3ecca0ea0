//! The packages of a target and its sources, one row per name.

mod arrangement;
mod details;
mod graph;
mod listing;
mod package;
mod package_change;
mod relation;
mod row;
pub mod search;

use std::sync::OnceLock;

use crate::base::{Error, ErrorKind, Fingerprint, Result};
pub use arrangement::Arrangement;
pub use details::{Details, Said};
pub use graph::{Edge, Graph};
pub use listing::{Flags, Header, Index, Listing, ListingBuilder, Origin, Place, PlainIndex};
pub use package::Package;
pub use package_change::PackageChange;
pub use relation::{Operator, Relation, RelationKind, Rules};
pub use row::{Row, Standing};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PackageId(pub u32);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RowId(pub u32);

pub struct Catalog {
    pub rules: &'static Rules,
    /// The installed packages first, then each source.
    listings: Vec<Listing>,
    /// The id of each listing's first package.
    starts: Vec<u32>,
    architecture: Option<&'static str>,
    arrangement: Arrangement,
    graph: OnceLock<Graph>,
    digest: OnceLock<String>,
}

impl Catalog {
    pub fn new(
        rules: &'static Rules,
        installed: Listing,
        sources: Vec<Listing>,
        architecture: Option<&'static str>,
    ) -> Self {
        Self::arranged_by(Arrangement::of, rules, installed, sources, architecture)
    }

    /// `arrange` gets a catalog that has its packages, and no rows yet.
    pub fn arranged_by(
        arrange: impl FnOnce(&Self) -> Arrangement,
        rules: &'static Rules,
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
        let catalog = Self { rules, listings, starts, architecture, arrangement, graph, digest };
        Self { arrangement: arrange(&catalog), ..catalog }
    }

    pub fn package_count(&self) -> usize {
        self.listings.iter().map(Listing::len).sum()
    }

    #[inline]
    pub fn package(&self, id: PackageId) -> Package<'_> {
        let listing = self.starts.partition_point(|&start| start <= id.0) - 1;
        let position = (id.0 - self.starts[listing]) as usize;
        let header = self.listings[listing].header(position);
        Package { catalog: self, id, listing, position, header }
    }

    pub fn packages(&self) -> impl Iterator<Item = Package<'_>> {
        (0..self.package_count() as u32).map(|id| self.package(PackageId(id)))
    }

    pub fn installed(&self) -> impl Iterator<Item = Package<'_>> {
        self.packages().take(self.listings[0].len())
    }

    pub fn offered_by(&self, source: usize) -> impl Iterator<Item = Package<'_>> {
        let start = self.starts[source + 1];
        (0..self.listings[source + 1].len() as u32)
            .map(move |at| self.package(PackageId(start + at)))
    }

    pub fn row(&self, id: RowId) -> Row<'_> {
        Row {
            catalog: self,
            id,
            members: self.arrangement.members(&self.arrangement.rows[id.0 as usize]),
        }
    }

    pub fn row_of(&self, package: PackageId) -> RowId {
        self.arrangement.row_of[package.0 as usize]
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row<'_>> {
        (0..self.arrangement.rows.len() as u32).map(|id| self.row(RowId(id)))
    }

    /// The row with exactly this name, or else with this name in lower case.
    pub fn find(&self, name: &str) -> Option<Row<'_>> {
        let exact = |name: &str| {
            let first = |row| self.package(self.arrangement.members(row)[0]).name;
            self.arrangement.rows.binary_search_by(|row| first(row).cmp(name)).ok()
        };
        exact(name).or_else(|| exact(&name.to_lowercase())).map(|at| self.row(RowId(at as u32)))
    }

    pub fn find_installed(&self, name: &str) -> Option<Package<'_>> {
        self.find(name)?.installed()
    }

    pub fn require_installed(&self, name: &str) -> Result<Package<'_>> {
        self.find_installed(name).ok_or_else(|| {
            let error = Error::new(ErrorKind::NotInstalled, format!("{name} is not installed"));
            let known = self.find(name).is_some();
            error
                .of(name)
                .suggest(name, self.installed().filter(|_| !known).map(|package| package.name))
        })
    }

    pub fn not_found(&self, name: &str) -> Error {
        let hint = match self.listings.len() {
            1 => "this target has no sources; give one with --source".to_owned(),
            _ => format!("run `pawl search {name}` to look for it"),
        };
        let error = Error::new(ErrorKind::NotFound, format!("there is no package named {name}"));
        error.of(name).hint(hint).suggest(name, self.rows().map(|row| row.name()))
    }

    /// Decodes every relation on first use, so the screen asks `ready_graph` instead.
    pub fn graph(&self) -> &Graph {
        self.graph.get_or_init(|| Graph::new(self))
    }

    pub fn ready_graph(&self) -> Option<&Graph> {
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
    pub fn keep(&self) {
        self.listings.iter().for_each(Listing::keep);
    }

    pub fn warm_up(&self) {
        self.listings.iter().for_each(|listing| listing.index().warm_up());
    }

    pub fn architecture(&self) -> Option<&'static str> {
        self.architecture
    }
}
