//! The packages of a target and its sources, one row per name.

mod details;
mod graph;
mod listing;
mod relation;
pub mod search;

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::OnceLock;

use rayon::prelude::*;

use crate::base::{Error, ErrorKind, Result};
pub use details::Details;
pub use graph::{Edge, Graph};
pub use listing::{Flags, Header, Index, Listing, ListingBuilder, Origin, PlainIndex};
pub use relation::{Operator, Relation, RelationKind, Rules};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PackageId(pub u32);

/// A name: its installed package and all that the sources offer under it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RowId(pub u32);

/// How the installed version stands to those of the sources.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    Damaged,
    Upgradable,
    /// A source has another version, and the two have no order.
    Differs,
    /// A source has only older versions.
    Ahead,
    Installed,
    Available,
}

pub struct Catalog {
    pub rules: &'static Rules,
    /// The installed packages first, then each source.
    listings: Vec<Listing>,
    /// The id of each listing's first package.
    starts: Vec<u32>,
    architecture: Option<&'static str>,
    /// All packages by name; within a name the installed one, then the best offer, lead.
    order: Vec<PackageId>,
    rows: Vec<Range<u32>>,
    row_of: Vec<RowId>,
    graph: OnceLock<Graph>,
}

impl Catalog {
    pub fn new(
        rules: &'static Rules,
        installed: Listing,
        sources: Vec<Listing>,
        architecture: Option<&'static str>,
    ) -> Self {
        let listings: Vec<_> = std::iter::once(installed).chain(sources).collect();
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
        let mut catalog =
            Self { rules, listings, starts, architecture, order, rows, row_of, graph };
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
            let priority = self.listings[package.listing].priority;
            (!package.is_installed(), package.is_foreign(), shadowing, priority)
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

#[derive(Clone, Copy)]
pub struct Package<'c> {
    catalog: &'c Catalog,
    pub id: PackageId,
    listing: usize,
    position: usize,
    header: Header<'c>,
}

impl<'c> std::ops::Deref for Package<'c> {
    type Target = Header<'c>;

    fn deref(&self) -> &Header<'c> {
        &self.header
    }
}

impl<'c> Package<'c> {
    pub fn is_installed(&self) -> bool {
        self.listing == 0
    }

    /// Its place among the catalog's sources, unless it is the installed one.
    pub fn source(&self) -> Option<usize> {
        self.listing.checked_sub(1)
    }

    pub fn source_name(&self) -> &'c str {
        &self.catalog.listings[self.listing].name
    }

    /// Built for another architecture than the target's.
    pub fn is_foreign(&self) -> bool {
        let both = self.architecture.zip(self.catalog.architecture);
        !self.is_installed() && both.is_some_and(|(ours, target)| ours != target)
    }

    pub fn row(&self) -> Row<'c> {
        self.catalog.row(self.catalog.row_of(self.id))
    }

    fn index(&self) -> &'c dyn Index {
        self.catalog.listings[self.listing].index()
    }

    pub fn each_relation(&self, visit: &mut dyn FnMut(&Relation<'_>)) {
        self.index().relations(self.position, visit);
    }

    pub fn relations(&self) -> Vec<Relation<'static>> {
        let mut all = Vec::new();
        self.each_relation(&mut |relation| all.push(relation.owned()));
        all
    }

    pub fn details(&self) -> Details {
        self.index().details(self.position)
    }

    pub fn origin(&self) -> Origin {
        self.index().origin(self.position)
    }

    /// Whether going from `installed` to this package is an upgrade.
    pub fn upgrades(&self, installed: &Package<'_>) -> bool {
        let rules = self.catalog.rules;
        match (rules.compare)(self.version, installed.version) {
            Some(order) => order.is_gt(),
            None => rules.first_source_wins,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Row<'c> {
    catalog: &'c Catalog,
    pub id: RowId,
    members: &'c [PackageId],
}

impl<'c> Row<'c> {
    pub fn members(&self) -> &'c [PackageId] {
        self.members
    }

    pub fn name(&self) -> &'c str {
        self.catalog.package(self.members[0]).name
    }

    pub fn installed(&self) -> Option<Package<'c>> {
        // Asked of every row at the start, so it goes by the id and spares the look-up.
        let (first, catalog) = (self.members[0], self.catalog);
        ((first.0 as usize) < catalog.listings[0].len()).then(|| catalog.package(first))
    }

    /// What the sources offer, best first.
    pub fn offers(&self) -> impl Iterator<Item = Package<'c>> + use<'c> {
        let catalog = self.catalog;
        self.members.iter().map(|&id| catalog.package(id)).filter(|found| !found.is_installed())
    }

    /// The package that stands for the name: the best offer, or else the installed one.
    pub fn shown(&self) -> Package<'c> {
        let usable = self.offers().find(|offer| !offer.is_foreign());
        usable.unwrap_or_else(|| self.catalog.package(self.members[0]))
    }

    pub fn upgrade(&self) -> Option<Package<'c>> {
        let installed = self.installed()?;
        Some(self.shown()).filter(|offer| offer.upgrades(&installed))
    }

    /// The version that `show` and the panel describe: the installed one, unless a source has one
    /// that is newer, or may be.
    pub fn described(&self) -> Package<'c> {
        let differs = |installed: &Package<'_>| {
            (self.catalog.rules.compare)(self.shown().version, installed.version).is_none()
        };
        self.upgrade()
            .or(self.installed().filter(|installed| !differs(installed)))
            .unwrap_or(self.shown())
    }

    pub fn standing(&self) -> Standing {
        let Some(installed) = self.installed() else { return Standing::Available };
        let order = |offer: Package| (self.catalog.rules.compare)(offer.version, installed.version);
        let has_only_older = |listing| {
            self.offers()
                .filter(|offer| offer.listing == listing)
                .all(|offer| order(offer) == Some(Ordering::Less))
        };
        let comparable = !self.catalog.rules.first_source_wins;
        if installed.flags.has(Flags::DAMAGED) {
            Standing::Damaged
        } else if self.upgrade().is_some() {
            Standing::Upgradable
        } else if order(self.shown()).is_none() {
            Standing::Differs
        } else if comparable && self.offers().any(|offer| has_only_older(offer.listing)) {
            Standing::Ahead
        } else {
            Standing::Installed
        }
    }
}
