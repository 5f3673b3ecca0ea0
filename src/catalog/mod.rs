//! The packages of a target and its sources, one row per name.

mod details;
mod graph;
mod listing;
mod package;
mod relation;
mod row;
pub mod search;

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::OnceLock;

use rayon::prelude::*;

use crate::base::{Error, ErrorKind, Result};
pub use details::{Details, Said};
pub use graph::{Edge, Graph};
pub use listing::{Flags, Header, Index, Listing, ListingBuilder, Origin, Place, PlainIndex};
pub use package::Package;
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
    /// All packages by name; within a name the installed ones, then the best offer, lead.
    order: Vec<PackageId>,
    rows: Vec<Range<u32>>,
    row_of: Vec<RowId>,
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
        let best = sources.iter().filter_map(|source| source.priority).min();
        let mut listings: Vec<_> = std::iter::once(installed).chain(sources).collect();
        listings.iter_mut().for_each(|listing| listing.priority = listing.priority.or(best));
        let mut named = Vec::with_capacity(listings.iter().map(Listing::len).sum());
        let mut starts = Vec::new();
        for listing in &listings {
            let start = named.len() as u32;
            starts.push(start);
            named.extend(
                listing.headers().zip(start..).map(|(header, id)| (sort_key(header.name), id)),
            );
        }
        // An index is mostly in order already, which only the stable sort profits from.
        named.par_sort();
        let mut row_of = vec![RowId(0); named.len()];
        let mut rows: Vec<Range<u32>> = Vec::with_capacity(named.len());
        for group in named.chunk_by(|a, b| a.0 == b.0) {
            for &(_, id) in group {
                row_of[id as usize] = RowId(rows.len() as u32);
            }
            let start = rows.last().map_or(0, |row| row.end);
            rows.push(start..start + group.len() as u32);
        }
        let order = named.into_iter().map(|(_, id)| PackageId(id)).collect();
        let graph = OnceLock::new();
        let mut catalog = Self {
            rules,
            listings,
            starts,
            architecture,
            order,
            rows,
            row_of,
            graph,
            digest: OnceLock::new(),
        };
        catalog.rank_offers();
        catalog
    }

    /// An insertion sort, because some versions have no order and `sort` needs a total one.
    fn rank_offers(&mut self) {
        for row in 0..self.rows.len() {
            let Range { start, end } = self.rows[row];
            for next in start as usize + 1..end as usize {
                let package = self.order[next];
                let ranked = &self.order[start as usize..next];
                let place = ranked.partition_point(|&other| !self.is_better(package, other));
                self.order[start as usize + place..=next].rotate_right(1);
            }
        }
    }

    fn is_better(&self, a: PackageId, b: PackageId) -> bool {
        let rank = |id| {
            let package = self.package(id);
            let shadowing = if self.rules.first_source_wins { package.listing } else { 0 };
            (
                !package.is_installed(),
                package.place(),
                package.is_foreign(),
                shadowing,
                package.priority(),
            )
        };
        let newer = || (self.rules.compare)(self.package(a).version, self.package(b).version);
        rank(a).cmp(&rank(b)).then_with(|| newer().unwrap_or(Ordering::Equal).reverse()).is_lt()
    }

    #[inline]
    pub fn package(&self, id: PackageId) -> Package<'_> {
        let listing = self.starts.partition_point(|&start| start <= id.0) - 1;
        let position = (id.0 - self.starts[listing]) as usize;
        let header = self.listings[listing].header(position);
        Package { catalog: self, id, listing, position, header }
    }

    pub fn packages(&self) -> impl Iterator<Item = Package<'_>> {
        (0..self.order.len() as u32).map(|id| self.package(PackageId(id)))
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
        let Range { start, end } = self.rows[id.0 as usize];
        Row { catalog: self, id, members: &self.order[start as usize..end as usize] }
    }

    pub fn row_of(&self, package: PackageId) -> RowId {
        self.row_of[package.0 as usize]
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row<'_>> {
        (0..self.rows.len() as u32).map(|id| self.row(RowId(id)))
    }

    /// The row with exactly this name, or else with this name in lower case.
    pub fn find(&self, name: &str) -> Option<Row<'_>> {
        let exact = |name: &str| {
            let first = |row: &Range<u32>| self.package(self.order[row.start as usize]).name;
            self.rows.binary_search_by(|row| first(row).cmp(name)).ok()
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
            let mut hasher = blake3::Hasher::new();
            hasher.update(self.architecture.unwrap_or_default().as_bytes());
            self.listings.iter().for_each(|listing| listing.add_to_digest(&mut hasher));
            hasher.finalize().to_string()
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

/// Sorts as the name does. The number settles most comparisons without a look at the text.
fn sort_key(name: &str) -> (u64, &str) {
    let mut head = [0; 8];
    head.iter_mut().zip(name.bytes()).for_each(|(place, byte)| *place = byte);
    (u64::from_be_bytes(head), name)
}
