//! Queries: words to match, and filters such as `is:installed`.

use std::collections::HashSet;
use std::sync::Arc;

use super::Snapshot;
use crate::base::{Error, Monitor, Result};
use crate::catalog::search::SearchIndex;
use crate::catalog::{Flags, RowId, Standing};
use crate::plan::Request;

const STATES: [&str; 6] = ["installed", "upgradable", "broken", "available", "held", "source"];

#[derive(Debug, Clone, PartialEq, Eq)]
enum Filter {
    Is(&'static str),
    Provides(String),
    Source(String),
    /// `cat:games` or `hw:286`
    Tag(String),
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Query {
    pub words: String,
    filters: Vec<Filter>,
}

impl Query {
    pub fn parse(text: &str) -> Result<Self> {
        let (mut words, mut filters) = (Vec::new(), Vec::new());
        for word in text.split_whitespace() {
            match word.split_once(':') {
                // Still being typed.
                Some(("is" | "provides" | "source" | "cat" | "hw", "")) => {}
                Some(("is", state)) => {
                    let unknown = || {
                        Error::usage(format!("is:{state} is not a filter"))
                            .hint(format!("use is:{}", STATES.join(", is:")))
                    };
                    filters.push(Filter::Is(
                        STATES
                            .into_iter()
                            .find(|known| known.starts_with(state))
                            .ok_or_else(unknown)?,
                    ));
                }
                Some(("provides", name)) => filters.push(Filter::Provides(name.into())),
                Some(("source", name)) => filters.push(Filter::Source(name.to_lowercase())),
                Some(("cat" | "hw", _)) => filters.push(Filter::Tag(word.to_lowercase())),
                _ => words.push(word),
            }
        }
        Ok(Self { words: words.join(" "), filters })
    }

    pub fn asks_for_broken(&self) -> bool {
        self.filters.contains(&Filter::Is("broken"))
    }

    pub fn needs_graph(&self) -> bool {
        self.filters.iter().any(|filter| matches!(filter, Filter::Provides(_)))
    }

    /// Whether it can only match rows that `earlier` matched.
    pub fn narrows(&self, earlier: &Self) -> bool {
        self.filters == earlier.filters && self.words.starts_with(&earlier.words)
    }
}

/// The rows that cannot be installed, or are installed and unwell.
pub type Broken = std::collections::HashMap<RowId, Error>;

pub fn broken(snapshot: &Snapshot, queue: &Request, monitor: &Monitor) -> Result<Broken> {
    let (catalog, planner) = (&snapshot.catalog, snapshot.planner());
    let refused = planner
        .refusals_after(queue, monitor)?
        .into_iter()
        .map(|(id, problem)| (catalog.row_of(id), problem));
    let unwell = planner
        .audit()
        .into_iter()
        .map(|finding| finding.problem)
        .chain(snapshot.damage.iter().cloned());
    Ok(refused
        .chain(
            unwell
                .filter_map(|problem| Some((catalog.find(problem.package.as_ref()?)?.id, problem))),
        )
        .collect())
}

/// A snapshot with what a list needs, worked out once for every row.
pub struct Searchable {
    pub snapshot: Arc<Snapshot>,
    pub index: SearchIndex,
    pub standings: Vec<Standing>,
    pub sizes: Vec<u64>,
    /// Packages of source code, and those for other architectures.
    hidden: Vec<bool>,
    pub visible_count: usize,
}

impl Searchable {
    pub fn new(snapshot: Arc<Snapshot>) -> Self {
        let catalog = &snapshot.catalog;
        let columns = || {
            let columns = catalog.rows().map(|row| {
                let (shown, standing) = (row.shown(), row.standing());
                let hidden = standing == Standing::Available
                    && (shown.flags.has(Flags::ON_REQUEST) || shown.is_foreign());
                (standing, shown.size.or_else(|| row.installed()?.size).unwrap_or(0), hidden)
            });
            columns.collect::<(Vec<_>, Vec<_>, Vec<_>)>()
        };
        let (index, (standings, sizes, hidden)) =
            rayon::join(|| SearchIndex::new(catalog), columns);
        let visible_count = hidden.iter().filter(|&&hidden| !hidden).count();
        Self { snapshot, index, standings, sizes, hidden, visible_count }
    }

    /// Best first. `within` is the result of a query that this one narrows.
    pub fn search(
        &self,
        query: &Query,
        broken: &Broken,
        within: Option<&[RowId]>,
        with_hidden: bool,
    ) -> Vec<RowId> {
        let catalog = &self.snapshot.catalog;
        let with_hidden = with_hidden || query.filters.contains(&Filter::Is("source"));
        let mut rows: Vec<_> = match within {
            Some(rows) => rows.to_vec(),
            None => (0..self.hidden.len())
                .filter(|&at| with_hidden || !self.hidden[at])
                .map(|at| RowId(at as u32))
                .collect(),
        };
        // Typing a hidden package's whole name is asking for it.
        let named = catalog
            .find(&query.words)
            .map(|row| row.id)
            .filter(|row| self.hidden[row.0 as usize] && !rows.contains(row));
        rows.extend(named);
        for filter in &query.filters {
            self.apply(filter, broken, &mut rows);
        }
        self.index.search(&query.words, rows)
    }

    fn apply(&self, filter: &Filter, broken: &Broken, rows: &mut Vec<RowId>) {
        let Snapshot { catalog, marks, sources, .. } = &*self.snapshot;
        let standing = |row: &RowId| self.standings[row.0 as usize];
        let members =
            |row: &RowId| catalog.row(*row).members().iter().map(|&id| catalog.package(id));
        match filter {
            Filter::Is("installed") => rows.retain(|row| standing(row) != Standing::Available),
            Filter::Is("available") => rows.retain(|row| standing(row) == Standing::Available),
            Filter::Is("upgradable") => rows.retain(|row| standing(row) == Standing::Upgradable),
            Filter::Is("broken") => rows.retain(|row| broken.contains_key(row)),
            Filter::Is("held") => rows.retain(|row| {
                standing(row) != Standing::Available
                    && marks.held.contains(catalog.row(*row).name())
            }),
            Filter::Is(_) => {
                rows.retain(|row| members(row).any(|package| package.flags.has(Flags::ON_REQUEST)))
            }
            Filter::Provides(name) => {
                let provides =
                    catalog.ready_graph().into_iter().flat_map(|graph| graph.provides_of(name));
                let providers: HashSet<_> =
                    provides.map(|edge| catalog.row_of(edge.package)).collect();
                rows.retain(|row| providers.contains(row));
            }
            Filter::Source(name) => {
                // A whole name means that source alone, though it may also start another's.
                let names: Vec<_> = sources
                    .iter()
                    .map(|source| source.name.to_lowercase().replace(' ', ""))
                    .collect();
                let wanted: Vec<_> =
                    names
                        .iter()
                        .map(|known| {
                            if names.contains(name) {
                                known == name
                            } else {
                                known.starts_with(name)
                            }
                        })
                        .collect();
                rows.retain(|row| {
                    members(row)
                        .any(|package| package.source().is_some_and(|source| wanted[source]))
                });
            }
            Filter::Tag(tag) => rows.retain(|row| {
                members(row)
                    .any(|package| package.tags.split(' ').any(|known| known.starts_with(tag)))
            }),
        }
    }
}
