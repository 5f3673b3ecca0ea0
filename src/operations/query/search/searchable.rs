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

/// The data that some filters need, and that can change while the snapshot stays the same.
#[derive(Clone, Copy)]
pub struct FilterInputs<'a> {
    pub broken_rows: &'a BrokenRows,
    /// `None` until the query's `file:` patterns have been searched for.
    pub file_matches: Option<&'a FileMatches>,
    pub queued_rows: &'a [RowId],
}

impl Cacheable for WordIndex {
    const FILE_EXTENSION: &str = "words";

    fn write_to_cache(&self, writer: &mut BinaryWriter<'_>) -> io::Result<()> {
        self.write_to(writer)
    }

    fn read_from_cache(reader: &mut BinaryReader<'_>) -> Option<Self> {
        Self::read_from(reader)
    }
}

fn load_word_index(snapshot: &Snapshot, monitor: &Monitor) -> Result<WordIndex> {
    // The result's type selects the cache file. `""` means that it depends only on the catalog.
    snapshot.cached_result("").load_or_compute(|| WordIndex::new(&snapshot.catalog, monitor))
}

/// A snapshot, with the indexes and per-row data needed to list and search its packages.
///
/// Creating one prepares only what the first list needs. The word index and the facets are slow to
/// build for a large catalog, so they are added later by [`Self::load_full_text_indexes`], which
/// can run on another thread. A search never waits for them, and uses whatever is ready.
pub struct SearchableSnapshot {
    pub snapshot: Arc<Snapshot>,
    pub columns: ListColumns,
    /// True while `columns` has not been written to the cache.
    needs_caching: AtomicBool,
    word_index: OnceLock<WordIndex>,
    facets: OnceLock<Facets>,
    /// The number of rows that are not hidden by default.
    pub visible_count: usize,
    /// The length of the longest `OLD > NEW` version text among the available upgrades.
    pub upgrade_column_width: usize,
}

impl SearchableSnapshot {
    /// Prepares a snapshot for listing, using cached columns if there are any.
    pub fn new(snapshot: Arc<Snapshot>) -> Self {
        let catalog = &snapshot.catalog;
        let cached_columns = snapshot.cached_result("").load_cached();
        let needs_caching = AtomicBool::new(cached_columns.is_none());
        let columns = cached_columns.unwrap_or_else(|| ListColumns::new(catalog));
        let visible_count = columns.hidden.iter().filter(|&&hidden| !hidden).count();
        let upgrade_width = |old: Package<'_>| {
            Some(old.version.len() + " > ".len() + old.available_upgrade()?.version.len())
        };
        let upgrade_column_width = catalog.installed().filter_map(upgrade_width).max().unwrap_or(0);
        Self {
            snapshot,
            columns,
            needs_caching,
            word_index: OnceLock::new(),
            facets: OnceLock::new(),
            visible_count,
            upgrade_column_width,
        }
    }

    fn save_to_cache(&self) {
        self.snapshot.catalog.write_cache();
        if self.needs_caching.swap(false, Ordering::Relaxed) {
            self.snapshot.cached_result("").store(&self.columns);
        }
    }

    /// Does the work that `new` defers: writes the caches, and loads the word index and the facets.
    pub fn load_full_text_indexes(&self, monitor: &Monitor) -> Result<()> {
        self.columns.index.build_letter_masks();
        self.save_to_cache();
        self.snapshot.catalog.warm_up();
        if self.word_index.get().is_none() {
            _ = self.word_index.set(load_word_index(&self.snapshot, monitor)?);
        }
        self.load_facets(monitor).map(drop)
    }

    /// Prepares a snapshot for a single query, loading only the indexes that the query needs.
    pub fn for_query(snapshot: &Arc<Snapshot>, query: &Query, monitor: &Monitor) -> Result<Self> {
        let load_words = || {
            if query.needs_word_index() {
                load_word_index(snapshot, monitor).map(Some)
            } else {
                Ok(None)
            }
        };
        let (searchable, word_index) = rayon::join(|| Self::new(snapshot.clone()), load_words);
        searchable.save_to_cache();
        if let Some(word_index) = word_index? {
            _ = searchable.word_index.set(word_index);
        }
        if query.needs_facets() {
            searchable.load_facets(monitor)?;
        }
        if query.needs_graph() {
            snapshot.catalog.graph();
        }
        Ok(searchable)
    }

    /// Returns, for each result row, an excerpt of any match in a field that the list does not
    /// show, such as the description or a file name.
    pub fn hidden_match_excerpts(
        &self,
        results: &SearchResults,
        inputs: FilterInputs<'_>,
    ) -> Vec<Option<Excerpt>> {
        let rows_with_hidden_matches = self
            .word_index
            .get()
            .map(|word_index| results.rows_with_hidden_matches(word_index))
            .unwrap_or_default();
        let terms_for =
            |row| if rows_with_hidden_matches.contains(&row) { &results.terms[..] } else { &[] };
        let excerpt_for = |&row| self.match_highlights(row, terms_for(row), inputs).excerpt;
        results.rows.iter().map(excerpt_for).collect()
    }

    /// Returns the matches that put a row in the results. Descriptions are searched only if the
    /// word index is loaded, so this never waits for them to be read.
    pub fn match_highlights(
        &self,
        row: RowId,
        terms: &[SearchTerm],
        inputs: FilterInputs<'_>,
    ) -> MatchHighlights {
        let search_hidden_fields = self.word_index.get().is_some();
        let highlights =
            MatchHighlights::for_row(self.snapshot.catalog.row(row), terms, search_hidden_fields);
        let file = inputs.file_matches.and_then(|files| files.best_match_for(row));
        MatchHighlights {
            excerpt: file.map(|found| found.excerpt.clone()).or(highlights.excerpt),
            ..highlights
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

    /// Returns the rows that match the query, best first. `include_hidden_rows` includes the rows
    /// that are hidden by default.
    pub fn search(
        &self,
        query: &Query,
        inputs: FilterInputs<'_>,
        include_hidden_rows: bool,
    ) -> SearchResults {
        let mask = self.filter_mask(query, inputs, include_hidden_rows);
        let mut results = self.columns.index.search(&query.terms, self.word_index.get(), &mask);
        // With no words to rank by, rank by how well the file names match.
        if query.plain_text.is_empty()
            && let Some(files) = inputs.file_matches
        {
            results
                .rows
                .sort_by_cached_key(|&row| files.best_match_for(row).map(|found| found.rank));
        }
        results
    }

    /// Returns, for each row, whether it passes all of the query's filters.
    pub(super) fn filter_mask(
        &self,
        query: &Query,
        inputs: FilterInputs<'_>,
        include_hidden_rows: bool,
    ) -> Vec<bool> {
        let include_hidden_rows =
            include_hidden_rows || query.has_state_filter(StateFilter::SourceCode);
        let mut mask: Vec<_> =
            self.columns.hidden.iter().map(|hidden| include_hidden_rows || !hidden).collect();
        // A hidden package is shown if the user types its exact name.
        if let Some(named) = self.snapshot.catalog.find_row(&query.plain_text) {
            mask[named.id.0 as usize] = true;
        }
        for FilterCondition { filter, negated } in &query.conditions {
            // A filter whose data is not ready yet excludes every row, even if it is negated.
            let Some(matching) = self.mask_for_filter(filter, inputs) else {
                return vec![false; mask.len()];
            };
            for (is_included, matches) in mask.iter_mut().zip(matching) {
                *is_included &= matches != *negated;
            }
            // A package whose files are unknown passes neither `file:` nor `!file:`.
            if let (Filter::File(_), Some(files)) = (filter, inputs.file_matches) {
                files.unread_rows.iter().for_each(|row| mask[row.0 as usize] = false);
            }
        }
        mask
    }

    fn mask_of_rows(&self, rows: impl IntoIterator<Item = RowId>) -> Vec<bool> {
        let mut matching = vec![false; self.columns.hidden.len()];
        rows.into_iter().for_each(|row| matching[row.0 as usize] = true);
        matching
    }

    fn mask_of_packages(&self, packages: impl Iterator<Item = PackageId>) -> Vec<bool> {
        self.mask_of_rows(packages.map(|package| self.snapshot.catalog.row_of(package)))
    }

    /// Returns, for each row, whether it matches `filter`. `None` if the data is not ready yet.
    fn mask_for_filter(&self, filter: &Filter, inputs: FilterInputs<'_>) -> Option<Vec<bool>> {
        let catalog = &self.snapshot.catalog;
        Some(match filter {
            Filter::Is(state) => self.mask_for_state(*state, inputs),
            Filter::Provides(name) => self.mask_of_packages(
                catalog.graph_if_built()?.provides_named(name).map(|edge| edge.package),
            ),
            Filter::Needs(name) => {
                let graph = catalog.graph_if_built()?;
                // Include the packages that require something that the named package provides.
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
            Filter::Licence { slug, is_exact } => {
                let candidates = self.facets_if_loaded()?.licences_matching(slug);
                let licences = candidates.filter(|(known, _)| !is_exact || *known == slug);
                self.mask_of_rows(licences.flat_map(|(_, licence)| licence.rows.iter().copied()))
            }
            Filter::File(pattern) => {
                self.mask_of_rows(inputs.file_matches?.rows_matching(pattern)?)
            }
            Filter::Tag(tag) => {
                let has_tag = |tags: &str| tags.split(' ').any(|known| known.starts_with(tag));
                let tagged = catalog.packages().filter(|package| has_tag(package.tags));
                self.mask_of_packages(tagged.map(|package| package.id))
            }
        })
    }

    fn mask_for_state(&self, state: StateFilter, inputs: FilterInputs<'_>) -> Vec<bool> {
        let Snapshot { catalog, marks, .. } = &*self.snapshot;
        let mask_by_status =
            |test: fn(RowStatus) -> bool| self.columns.statuses.iter().copied().map(test).collect();
        match state {
            StateFilter::Installed => mask_by_status(|status| status != RowStatus::Available),
            StateFilter::Available => mask_by_status(|status| status == RowStatus::Available),
            StateFilter::Upgradable => mask_by_status(|status| status == RowStatus::Upgradable),
            StateFilter::Broken => self.mask_of_rows(inputs.broken_rows.keys().copied()),
            StateFilter::Queued => self.mask_of_rows(inputs.queued_rows.iter().copied()),
            StateFilter::Held => {
                let held = catalog.installed().filter(|package| marks.held.contains(package.name));
                self.mask_of_packages(held.map(|package| package.id))
            }
            StateFilter::SourceCode => {
                let source_code = catalog
                    .packages()
                    .filter(|package| package.flags.contains(PackageFlags::ON_REQUEST));
                self.mask_of_packages(source_code.map(|package| package.id))
            }
        }
    }

    /// Returns the positions of the sources whose slug equals `slug` or, if there are none, starts
    /// with it.
    fn sources_matching(&self, slug: &str) -> impl Iterator<Item = usize> {
        let slugs: Vec<_> =
            self.snapshot.sources.iter().map(|source| source_slug(&source.name)).collect();
        let has_exact_match = slugs.iter().any(|known| known == slug);
        (0..slugs.len()).filter(move |&position| {
            slugs[position] == slug || !has_exact_match && slugs[position].starts_with(slug)
        })
    }
}
