//! Runs a query on a snapshot.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use super::broken::Broken;
use super::columns::Columns;
use super::facets::Facets;
use super::files::FileMatches;
use super::query::{Condition, Filter, Query, State, source_slug};
use crate::base::packed::{Packer, Unpacker};
use crate::base::{Monitor, Result};
use crate::catalog::search::{Evidence, Excerpt, Ranked, Term, WordIndex};
use crate::catalog::{Flags, Package, PackageId, RelationKind, RowId, Standing};
use crate::operations::open::Snapshot;
use crate::operations::open::kept::Kept;

/// What some filters go by, and what changes while a snapshot stays the same.
#[derive(Clone, Copy)]
pub struct Findings<'a> {
    pub broken: &'a Broken,
    pub files: Option<&'a FileMatches>,
}

impl Kept for WordIndex {
    const KIND: &str = "words";

    fn pack(&self, packer: &mut Packer<'_>) -> io::Result<()> {
        self.pack(packer)
    }

    fn unpack(unpacker: &mut Unpacker<'_>) -> Option<Self> {
        Self::unpack(unpacker)
    }
}

fn words_of(snapshot: &Snapshot, monitor: &Monitor) -> Result<WordIndex> {
    snapshot.keeping("").recall_or(|| WordIndex::new(&snapshot.catalog, monitor))
}

/// A snapshot with what a list needs, worked out once for every row.
pub struct Searchable {
    pub snapshot: Arc<Snapshot>,
    pub columns: Columns,
    /// The columns are not in the cache yet.
    is_fresh: AtomicBool,
    /// These two take long on a large index, so the first list does not wait for them.
    words: OnceLock<WordIndex>,
    facets: OnceLock<Facets>,
    pub visible_count: usize,
    /// The length of the longest `OLD > NEW`.
    pub widest_upgrade: usize,
}

impl Searchable {
    pub fn new(snapshot: Arc<Snapshot>) -> Self {
        let catalog = &snapshot.catalog;
        let recalled = snapshot.keeping("").recall();
        let is_fresh = AtomicBool::new(recalled.is_none());
        let columns = recalled.unwrap_or_else(|| Columns::new(catalog));
        let visible_count = columns.hidden.iter().filter(|&&hidden| !hidden).count();
        let upgrade = |old: Package<'_>| Some(old.version.len() + 3 + old.upgrade()?.version.len());
        let widest_upgrade = catalog.installed().filter_map(upgrade).max().unwrap_or(0);
        let (words, facets) = Default::default();
        Self { snapshot, columns, is_fresh, words, facets, visible_count, widest_upgrade }
    }

    fn keep(&self) {
        self.snapshot.catalog.keep();
        if self.is_fresh.swap(false, Ordering::Relaxed) {
            self.snapshot.keeping("").keep(&self.columns);
        }
    }

    /// Reads the provides, descriptions and licences. Until then they match nothing.
    pub fn deepen(&self, monitor: &Monitor) -> Result<()> {
        self.columns.index.note_initials();
        self.keep();
        self.snapshot.catalog.warm_up();
        if self.words.get().is_none() {
            _ = self.words.set(words_of(&self.snapshot, monitor)?);
        }
        self.facets(monitor).map(drop)
    }

    /// With only as much read as this query looks at.
    pub fn for_query(snapshot: &Arc<Snapshot>, query: &Query, monitor: &Monitor) -> Result<Self> {
        let words = || query.needs_words().then(|| words_of(snapshot, monitor)).transpose();
        let (data, words) = rayon::join(|| Self::new(snapshot.clone()), words);
        data.keep();
        words?.into_iter().for_each(|words| _ = data.words.set(words));
        if query.needs_facets() {
            data.facets(monitor)?;
        }
        if query.needs_graph() {
            snapshot.catalog.graph();
        }
        Ok(data)
    }

    /// What each row has matched out of sight.
    pub fn hidden_matches(&self, ranked: &Ranked, findings: Findings<'_>) -> Vec<Option<Excerpt>> {
        let mentioned = self.words.get().map(|words| ranked.mentioned(words)).unwrap_or_default();
        let terms_for = |row| if mentioned.contains(&row) { &ranked.terms[..] } else { &[] };
        let hidden = |&row| self.evidence(row, terms_for(row), findings).hidden;
        ranked.rows.iter().map(hidden).collect()
    }

    /// Why a row is in the list. It never waits for the descriptions to be read.
    pub fn evidence(&self, row: RowId, terms: &[Term], findings: Findings<'_>) -> Evidence {
        let looks_deep = self.words.get().is_some();
        let evidence = Evidence::of(self.snapshot.catalog.row(row), terms, looks_deep);
        let file = findings.files.and_then(|files| files.best_of(row));
        Evidence { hidden: file.map(|found| found.excerpt.clone()).or(evidence.hidden), ..evidence }
    }

    pub(super) fn facets(&self, monitor: &Monitor) -> Result<&Facets> {
        if let Some(facets) = self.facets.get() {
            return Ok(facets);
        }
        let facets =
            self.snapshot.keeping("").recall_or(|| Facets::new(&self.snapshot.catalog, monitor))?;
        Ok(self.facets.get_or_init(|| facets))
    }

    pub(super) fn ready_facets(&self) -> Option<&Facets> {
        self.facets.get()
    }

    pub fn search(&self, query: &Query, findings: Findings<'_>, with_hidden: bool) -> Ranked {
        let admitted = self.admitted(query, findings, with_hidden);
        let mut ranked = self.columns.index.search(&query.terms, self.words.get(), &admitted);
        if let Some(files) = findings.files.filter(|_| query.words.is_empty()) {
            ranked.rows.sort_by_cached_key(|&row| files.best_of(row).map(|found| found.fit));
        }
        ranked
    }

    /// For each row, whether the filters let it through.
    pub(super) fn admitted(
        &self,
        query: &Query,
        findings: Findings<'_>,
        with_hidden: bool,
    ) -> Vec<bool> {
        let with_hidden = with_hidden || query.asks_for(State::Source);
        let mut admitted: Vec<_> =
            self.columns.hidden.iter().map(|hidden| with_hidden || !hidden).collect();
        // Typing a hidden package's whole name is asking for it.
        if let Some(named) = self.snapshot.catalog.find(&query.words) {
            admitted[named.id.0 as usize] = true;
        }
        for Condition { filter, negated } in &query.conditions {
            // What is not known yet lets nothing through, whichever way it is asked.
            let Some(matching) = self.matching(filter, findings) else {
                return vec![false; admitted.len()];
            };
            for (is_admitted, matches) in admitted.iter_mut().zip(matching) {
                *is_admitted &= matches != *negated;
            }
            if let (Filter::File(_), Some(files)) = (filter, findings.files) {
                files.unread.iter().for_each(|row| admitted[row.0 as usize] = false);
            }
        }
        admitted
    }

    fn only(&self, rows: impl IntoIterator<Item = RowId>) -> Vec<bool> {
        let mut matching = vec![false; self.columns.hidden.len()];
        rows.into_iter().for_each(|row| matching[row.0 as usize] = true);
        matching
    }

    fn only_those_of(&self, packages: impl Iterator<Item = PackageId>) -> Vec<bool> {
        self.only(packages.map(|package| self.snapshot.catalog.row_of(package)))
    }

    fn matching(&self, filter: &Filter, findings: Findings<'_>) -> Option<Vec<bool>> {
        let catalog = &self.snapshot.catalog;
        Some(match filter {
            Filter::Is(state) => self.in_state(*state, findings.broken),
            Filter::Provides(name) => self
                .only_those_of(catalog.ready_graph()?.provides_of(name).map(|edge| edge.package)),
            Filter::Needs(name) => {
                let graph = catalog.ready_graph()?;
                // A package is also needed by whatever needs one of its provides.
                let named = catalog.find(name).into_iter().flat_map(|row| row.members());
                let kinds = [RelationKind::Requires, RelationKind::BuildRequires];
                let through_provides =
                    named.flat_map(|&id| kinds.map(|kind| graph.incoming(id, kind)));
                let edges = graph.needs_of(name).chain(through_provides.flatten());
                self.only_those_of(edges.map(|edge| edge.package))
            }
            Filter::Source(name) => {
                let offers = self.sources_like(name).flat_map(|source| catalog.offered_by(source));
                self.only_those_of(offers.map(|offer| offer.id))
            }
            Filter::Licence { slug, is_whole } => {
                let like = self.ready_facets()?.licences_like(slug);
                let licences = like.filter(|(known, _)| !is_whole || *known == slug);
                self.only(licences.flat_map(|(_, licence)| licence.rows.iter().copied()))
            }
            Filter::File(pattern) => self.only(findings.files?.rows_with(pattern)?),
            Filter::Tag(tag) => {
                let has_tag = |tags: &str| tags.split(' ').any(|known| known.starts_with(tag));
                let tagged = catalog.packages().filter(|package| has_tag(package.tags));
                self.only_those_of(tagged.map(|package| package.id))
            }
        })
    }

    fn in_state(&self, state: State, broken: &Broken) -> Vec<bool> {
        let Snapshot { catalog, marks, .. } = &*self.snapshot;
        let standing =
            |test: fn(Standing) -> bool| self.columns.standings.iter().copied().map(test).collect();
        match state {
            State::Installed => standing(|standing| standing != Standing::Available),
            State::Available => standing(|standing| standing == Standing::Available),
            State::Upgradable => standing(|standing| standing == Standing::Upgradable),
            State::Broken => self.only(broken.keys().copied()),
            State::Held => {
                let held = catalog.installed().filter(|package| marks.held.contains(package.name));
                self.only_those_of(held.map(|package| package.id))
            }
            State::Source => {
                let code =
                    catalog.packages().filter(|package| package.flags.has(Flags::ON_REQUEST));
                self.only_those_of(code.map(|package| package.id))
            }
        }
    }

    /// A whole name means that source alone, though it may also start another's.
    fn sources_like(&self, slug: &str) -> impl Iterator<Item = usize> {
        let slugs: Vec<_> =
            self.snapshot.sources.iter().map(|source| source_slug(&source.name)).collect();
        let is_whole = slugs.iter().any(|known| known == slug);
        (0..slugs.len())
            .filter(move |&at| slugs[at] == slug || !is_whole && slugs[at].starts_with(slug))
    }
}
