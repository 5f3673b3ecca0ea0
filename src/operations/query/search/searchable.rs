//! Runs a query on a snapshot.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use super::broken::BrokenRows;
use super::columns::ListColumns;
use super::facets::Facets;
use super::file_matches::FileMatches;
use super::query::{Filter, FilterCondition, Query, StateFilter, source_slug};
use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::base::{Monitor, Result};
use crate::catalog::search::{Excerpt, MatchHighlights, SearchResults, SearchTerm, WordIndex};
use crate::catalog::{Package, PackageFlags, PackageId, RelationKind, RowId, RowStatus};
use crate::operations::open::Snapshot;
use crate::operations::open::result_cache::Cacheable;

/// What some filters go by, and what changes while a snapshot stays the same.
#[derive(Clone, Copy)]
pub struct FilterInputs<'a> {
    pub broken_rows: &'a BrokenRows,
    pub file_matches: Option<&'a FileMatches>,
}

impl Cacheable for WordIndex {
    const FILE_EXTENSION: &str = "words";

    fn write_to_cache(&self, packer: &mut BinaryWriter<'_>) -> io::Result<()> {
        self.write_to(packer)
    }

    fn read_from_cache(unpacker: &mut BinaryReader<'_>) -> Option<Self> {
        Self::read_from(unpacker)
    }
}

fn load_word_index(snapshot: &Snapshot, monitor: &Monitor) -> Result<WordIndex> {
    snapshot.cached_result("").load_or_compute(|| WordIndex::new(&snapshot.catalog, monitor))
}

/// A snapshot with what a list needs, worked out once for every row.
pub struct SearchableSnapshot {
    pub snapshot: Arc<Snapshot>,
    pub columns: ListColumns,
    /// The columns are not in the cache yet.
    needs_caching: AtomicBool,
    /// These two take long on a large index, so the first list does not wait for them.
    word_index: OnceLock<WordIndex>,
    facets: OnceLock<Facets>,
    pub visible_count: usize,
    /// The length of the longest `OLD > NEW`.
    pub upgrade_column_width: usize,
}

impl SearchableSnapshot {
    pub fn new(snapshot: Arc<Snapshot>) -> Self {
        let catalog = &snapshot.catalog;
        let recalled = snapshot.cached_result("").load_cached();
        let is_fresh = AtomicBool::new(recalled.is_none());
        let columns = recalled.unwrap_or_else(|| ListColumns::new(catalog));
        let visible_count = columns.hidden.iter().filter(|&&hidden| !hidden).count();
        let upgrade =
            |old: Package<'_>| Some(old.version.len() + 3 + old.available_upgrade()?.version.len());
        let widest_upgrade = catalog.installed().filter_map(upgrade).max().unwrap_or(0);
        let (words, facets) = Default::default();
        Self {
            snapshot,
            columns,
            needs_caching: is_fresh,
            word_index: words,
            facets,
            visible_count,
            upgrade_column_width: widest_upgrade,
        }
    }

    fn save_to_cache(&self) {
        self.snapshot.catalog.write_cache();
        if self.needs_caching.swap(false, Ordering::Relaxed) {
            self.snapshot.cached_result("").store(&self.columns);
        }
    }

    /// Reads the provides, descriptions and licences. Until then they match nothing.
    pub fn load_full_text_indexes(&self, monitor: &Monitor) -> Result<()> {
        self.columns.index.build_letter_masks();
        self.save_to_cache();
        self.snapshot.catalog.warm_up();
        if self.word_index.get().is_none() {
            _ = self.word_index.set(load_word_index(&self.snapshot, monitor)?);
        }
        self.load_facets(monitor).map(drop)
    }

    /// With only as much read as this query looks at.
    pub fn for_query(snapshot: &Arc<Snapshot>, query: &Query, monitor: &Monitor) -> Result<Self> {
        let words =
            || query.needs_word_index().then(|| load_word_index(snapshot, monitor)).transpose();
        let (data, words) = rayon::join(|| Self::new(snapshot.clone()), words);
        data.save_to_cache();
        words?.into_iter().for_each(|words| _ = data.word_index.set(words));
        if query.needs_facets() {
            data.load_facets(monitor)?;
        }
        if query.needs_graph() {
            snapshot.catalog.graph();
        }
        Ok(data)
    }

    /// What each row has matched out of sight.
    pub fn hidden_match_excerpts(
        &self,
        ranked: &SearchResults,
        findings: FilterInputs<'_>,
    ) -> Vec<Option<Excerpt>> {
        let mentioned = self
            .word_index
            .get()
            .map(|words| ranked.rows_with_hidden_matches(words))
            .unwrap_or_default();
        let terms_for = |row| if mentioned.contains(&row) { &ranked.terms[..] } else { &[] };
        let hidden = |&row| self.match_highlights(row, terms_for(row), findings).excerpt;
        ranked.rows.iter().map(hidden).collect()
    }

    /// Why a row is in the list. It never waits for the descriptions to be read.
    pub fn match_highlights(
        &self,
        row: RowId,
        terms: &[SearchTerm],
        findings: FilterInputs<'_>,
    ) -> MatchHighlights {
        let looks_deep = self.word_index.get().is_some();
        let evidence = MatchHighlights::for_row(self.snapshot.catalog.row(row), terms, looks_deep);
        let file = findings.file_matches.and_then(|files| files.best_match_for(row));
        MatchHighlights {
            excerpt: file.map(|found| found.excerpt.clone()).or(evidence.excerpt),
            ..evidence
        }
    }

    pub(super) fn load_facets(&self, monitor: &Monitor) -> Result<&Facets> {
        if let Some(facets) = self.facets.get() {
            return Ok(facets);
        }
        let facets = self
            .snapshot
            .cached_result("")
            .load_or_compute(|| Facets::new(&self.snapshot.catalog, monitor))?;
        Ok(self.facets.get_or_init(|| facets))
    }

    pub(super) fn facets_if_loaded(&self) -> Option<&Facets> {
        self.facets.get()
    }

    pub fn search(
        &self,
        query: &Query,
        findings: FilterInputs<'_>,
        with_hidden: bool,
    ) -> SearchResults {
        let admitted = self.filter_mask(query, findings, with_hidden);
        let mut ranked = self.columns.index.search(&query.terms, self.word_index.get(), &admitted);
        if let Some(files) = findings.file_matches.filter(|_| query.plain_text.is_empty()) {
            ranked
                .rows
                .sort_by_cached_key(|&row| files.best_match_for(row).map(|found| found.rank));
        }
        ranked
    }

    /// For each row, whether the filters let it through.
    pub(super) fn filter_mask(
        &self,
        query: &Query,
        findings: FilterInputs<'_>,
        with_hidden: bool,
    ) -> Vec<bool> {
        let with_hidden = with_hidden || query.has_state_filter(StateFilter::SourceCode);
        let mut admitted: Vec<_> =
            self.columns.hidden.iter().map(|hidden| with_hidden || !hidden).collect();
        // Typing a hidden package's whole name is asking for it.
        if let Some(named) = self.snapshot.catalog.find_row(&query.plain_text) {
            admitted[named.id.0 as usize] = true;
        }
        for FilterCondition { filter, negated } in &query.conditions {
            // What is not known yet lets nothing through, whichever way it is asked.
            let Some(matching) = self.mask_for_filter(filter, findings) else {
                return vec![false; admitted.len()];
            };
            for (is_admitted, matches) in admitted.iter_mut().zip(matching) {
                *is_admitted &= matches != *negated;
            }
            if let (Filter::File(_), Some(files)) = (filter, findings.file_matches) {
                files.unread_rows.iter().for_each(|row| admitted[row.0 as usize] = false);
            }
        }
        admitted
    }

    fn mask_of_rows(&self, rows: impl IntoIterator<Item = RowId>) -> Vec<bool> {
        let mut matching = vec![false; self.columns.hidden.len()];
        rows.into_iter().for_each(|row| matching[row.0 as usize] = true);
        matching
    }

    fn mask_of_packages(&self, packages: impl Iterator<Item = PackageId>) -> Vec<bool> {
        self.mask_of_rows(packages.map(|package| self.snapshot.catalog.row_of(package)))
    }

    fn mask_for_filter(&self, filter: &Filter, findings: FilterInputs<'_>) -> Option<Vec<bool>> {
        let catalog = &self.snapshot.catalog;
        Some(match filter {
            Filter::Is(state) => self.mask_for_state(*state, findings.broken_rows),
            Filter::Provides(name) => self.mask_of_packages(
                catalog.graph_if_built()?.provides_named(name).map(|edge| edge.package),
            ),
            Filter::Needs(name) => {
                let graph = catalog.graph_if_built()?;
                // A package is also needed by whatever needs one of its provides.
                let named = catalog.find_row(name).into_iter().flat_map(|row| row.package_ids());
                let kinds = [RelationKind::Requires, RelationKind::BuildRequires];
                let through_provides =
                    named.flat_map(|&id| kinds.map(|kind| graph.incoming_edges(id, kind)));
                let edges = graph.requirements_named(name).chain(through_provides.flatten());
                self.mask_of_packages(edges.map(|edge| edge.package))
            }
            Filter::Source(name) => {
                let offers =
                    self.sources_matching(name).flat_map(|source| catalog.source_packages(source));
                self.mask_of_packages(offers.map(|offer| offer.id))
            }
            Filter::Licence { slug, is_exact: is_whole } => {
                let like = self.facets_if_loaded()?.licences_matching(slug);
                let licences = like.filter(|(known, _)| !is_whole || *known == slug);
                self.mask_of_rows(licences.flat_map(|(_, licence)| licence.rows.iter().copied()))
            }
            Filter::File(pattern) => {
                self.mask_of_rows(findings.file_matches?.rows_matching(pattern)?)
            }
            Filter::Tag(tag) => {
                let has_tag = |tags: &str| tags.split(' ').any(|known| known.starts_with(tag));
                let tagged = catalog.packages().filter(|package| has_tag(package.tags));
                self.mask_of_packages(tagged.map(|package| package.id))
            }
        })
    }

    fn mask_for_state(&self, state: StateFilter, broken: &BrokenRows) -> Vec<bool> {
        let Snapshot { catalog, marks, .. } = &*self.snapshot;
        let standing =
            |test: fn(RowStatus) -> bool| self.columns.statuses.iter().copied().map(test).collect();
        match state {
            StateFilter::Installed => standing(|standing| standing != RowStatus::Available),
            StateFilter::Available => standing(|standing| standing == RowStatus::Available),
            StateFilter::Upgradable => standing(|standing| standing == RowStatus::Upgradable),
            StateFilter::Broken => self.mask_of_rows(broken.keys().copied()),
            StateFilter::Held => {
                let held = catalog.installed().filter(|package| marks.held.contains(package.name));
                self.mask_of_packages(held.map(|package| package.id))
            }
            StateFilter::SourceCode => {
                let code = catalog
                    .packages()
                    .filter(|package| package.flags.contains(PackageFlags::ON_REQUEST));
                self.mask_of_packages(code.map(|package| package.id))
            }
        }
    }

    /// A whole name means that source alone, though it may also start another's.
    fn sources_matching(&self, slug: &str) -> impl Iterator<Item = usize> {
        let slugs: Vec<_> =
            self.snapshot.sources.iter().map(|source| source_slug(&source.name)).collect();
        let is_whole = slugs.iter().any(|known| known == slug);
        (0..slugs.len())
            .filter(move |&at| slugs[at] == slug || !is_whole && slugs[at].starts_with(slug))
    }
}
