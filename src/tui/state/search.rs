//! The state of a tab's search: the typed text, the results, and the indexes that load in the
//! background.

use std::sync::Arc;

use tui_input::Input;

use super::loadable::Loadable;
use crate::base::Error;
use crate::catalog::search::SearchResults;
use crate::operations::query::search::{
    FileLists, FileMatches, Query, SearchableSnapshot, complete_filter,
};
use crate::worker::{Lane, TabId, Worker};

/// The possible completions of the last word in the search field.
#[derive(Default)]
pub struct Completions {
    pub words: Vec<String>,
    /// The index of the completion that Tab has inserted.
    pub selected: Option<usize>,
    /// The search text for which `words` were computed.
    for_input: Option<String>,
}

/// Names and summaries can be searched at once. Descriptions, relations and file lists are indexed
/// by jobs, and the search is run again as each of them arrives.
#[derive(Default)]
pub struct SearchState {
    pub completions: Completions,
    pub input: Input,
    /// The query that `results` belongs to. Setting it to `None` makes the search run again.
    pub query: Option<Query>,
    /// Why the typed text is not a valid query.
    pub error: Option<Error>,
    pub results: SearchResults,
    /// The job that indexes provides, descriptions and licences.
    pub full_text_index: Loadable<()>,
    /// The job that builds the relation graph. The check for broken packages builds it too, but not
    /// when its result comes from the cache.
    relation_graph: Loadable<()>,
    /// The files of every package, loaded when a `file:` filter is first used.
    pub file_lists: Loadable<Arc<FileLists>>,
    pub file_matches: Loadable<FileMatches>,
    /// The `file:` patterns that `file_matches` belongs to.
    file_patterns: Vec<String>,
}

impl SearchState {
    /// Clears everything but the typed text. Row ids are not valid in a new snapshot.
    pub fn reset_results(&mut self) {
        *self = Self { input: std::mem::take(&mut self.input), ..Self::default() };
    }

    /// Reloads the file lists when they are next needed, because a package has been downloaded.
    pub fn invalidate_file_lists(&mut self) {
        self.file_lists = Loadable::NotStarted;
        self.file_matches = Loadable::NotStarted;
    }

    /// Discards the file matches if the query's `file:` patterns have changed.
    pub fn update_file_patterns(&mut self, query: &Query) {
        let patterns = query.file_patterns();
        if patterns == self.file_patterns {
            return;
        }
        self.file_patterns = patterns;
        self.file_matches = Loadable::NotStarted;
        if self.file_lists.error().is_some() {
            self.file_lists = Loadable::NotStarted;
        }
    }

    /// Returns the last word of the search, if the cursor is at the end of the field.
    pub fn last_word(&self) -> Option<&str> {
        let text = self.input.value();
        let is_at_end = self.input.cursor() == text.chars().count();
        let is_unescaped = |&(index, _): &(usize, &str)| !text[..index].ends_with('\\');
        let start = text.rmatch_indices(' ').find(is_unescaped).map_or(0, |(index, _)| index + 1);
        is_at_end.then(|| &text[start..])
    }

    pub fn update_completions(&mut self, searchable: &SearchableSnapshot) {
        let Some(word) = self.last_word() else {
            self.completions = Completions::default();
            return;
        };
        if self.completions.for_input.as_deref() != Some(self.input.value()) {
            let words = complete_filter(searchable, self.file_matches.ready(), word);
            self.completions =
                Completions { words, selected: None, for_input: Some(self.input.value().into()) };
        }
    }

    /// Recomputes the completions, since more data has loaded, unless the user is cycling through
    /// them.
    pub fn invalidate_completions(&mut self) {
        if self.completions.selected.is_none() {
            self.completions.for_input = None;
        }
    }

    /// Replaces the last word with the next or previous completion. Returns false if there are
    /// none.
    pub fn cycle_completion(&mut self, backwards: bool) -> bool {
        let Completions { words, selected, .. } = &self.completions;
        let Some(word) = self.last_word() else { return false };
        if words.is_empty() {
            return false;
        }
        let next = match selected.or(words.iter().position(|known| known == word)) {
            Some(current) if backwards => (current + words.len() - 1) % words.len(),
            Some(current) => (current + 1) % words.len(),
            None if backwards => words.len() - 1,
            None => 0,
        };
        let text =
            self.input.value().strip_suffix(word).unwrap_or_default().to_owned() + &words[next];
        // With several completions, the next Tab moves on to the next one. With only one, it starts
        // completing the new text.
        if words.len() > 1 {
            self.completions.selected = Some(next);
            self.completions.for_input = Some(text.clone());
        }
        self.input = Input::new(text);
        true
    }

    pub fn start_jobs(
        &mut self,
        worker: &mut Worker,
        tab_id: TabId,
        searchable: &Arc<SearchableSnapshot>,
    ) {
        let searchable_for_job = searchable.clone();
        self.full_text_index.ensure_started(worker, Lane::BuildIndex(tab_id), move |monitor| {
            searchable_for_job.load_full_text_indexes(monitor)
        });
        let snapshot = searchable.snapshot.clone();
        self.relation_graph.ensure_started(worker, Lane::BuildIndex(tab_id), move |_| {
            snapshot.catalog.graph();
            Ok(())
        });
        if self.file_patterns.is_empty() {
            return;
        }
        let snapshot = searchable.snapshot.clone();
        let Some(lists) = self.file_lists.ready().cloned() else {
            return self.file_lists.ensure_started(
                worker,
                Lane::FileSearch(tab_id),
                move |monitor| FileLists::read(&snapshot, monitor).map(Arc::new),
            );
        };
        let patterns = self.file_patterns.clone();
        self.file_matches.ensure_started(worker, Lane::FileSearch(tab_id), move |monitor| {
            FileMatches::find(&snapshot, &lists, &patterns, monitor)
        });
    }

    /// Stores the results of finished jobs. Returns true if the current query should be run again.
    pub fn poll_jobs(&mut self) -> bool {
        self.file_lists.poll();
        let has_new_index = self.full_text_index.poll();
        let has_new_files = self.file_matches.poll();
        let needs_full_text = |query: &Query| query.needs_word_index() || query.needs_facets();
        let has_needed_graph =
            self.relation_graph.poll() && self.query.as_ref().is_some_and(Query::needs_graph);
        has_new_files
            || has_needed_graph
            || has_new_index && self.query.as_ref().is_some_and(needs_full_text)
    }

    /// Returns a message if the results are incomplete because an index is still loading.
    pub fn loading_message(&self) -> Option<&'static str> {
        let query = self.query.as_ref()?;
        let files_are_known =
            self.file_matches.ready().is_some() || self.file_lists.error().is_some();
        if !self.file_patterns.is_empty() && !files_are_known {
            return Some("Searching the file lists…");
        }
        let needs_full_text = query.needs_word_index() || query.needs_facets();
        (needs_full_text && matches!(self.full_text_index, Loadable::Loading(_)))
            .then_some("Reading the descriptions…")
    }
}
