//! What is typed into a tab's search, and what has been found for it.

use std::sync::Arc;

use tui_input::Input;

use super::loadable::Loadable;
use crate::base::Error;
use crate::catalog::search::SearchResults;
use crate::operations::query::search::{
    FileLists, FileMatches, Query, SearchableSnapshot, complete_filter,
};
use crate::worker::{Lane, TabId, Worker};

/// What the last word of the search could go on to be.
#[derive(Default)]
pub struct Completions {
    pub words: Vec<String>,
    /// The one that Tab has put in.
    pub selected: Option<usize>,
    /// The text of the field that they belong to.
    for_input: Option<String>,
}

#[derive(Default)]
pub struct SearchState {
    pub completions: Completions,
    pub input: Input,
    /// What `found` is the result of. `None` when it has to be found afresh.
    pub query: Option<Query>,
    pub error: Option<Error>,
    pub results: SearchResults,
    /// The reading of the provides, descriptions and licences.
    pub full_text_index: Loadable<()>,
    /// The decoding of every relation, which verdicts from the cache do not bring.
    relation_graph: Loadable<()>,
    /// Read for the first `file:`.
    pub file_lists: Loadable<Arc<FileLists>>,
    pub file_matches: Loadable<FileMatches>,
    /// What `file_matches` is about.
    file_patterns: Vec<String>,
}

impl SearchState {
    /// Drops all that was found, since its rows are those of another snapshot.
    pub fn reset_results(&mut self) {
        *self = Self { input: std::mem::take(&mut self.input), ..Self::default() };
    }

    /// One more package can be looked into.
    pub fn invalidate_file_lists(&mut self) {
        (self.file_lists, self.file_matches) = (Loadable::NotStarted, Loadable::NotStarted);
    }

    /// Drops the files that were found, unless this query asks for the same.
    pub fn update_file_patterns(&mut self, query: &Query) {
        let patterns = query.file_patterns();
        if patterns == self.file_patterns {
            return;
        }
        (self.file_patterns, self.file_matches) = (patterns, Loadable::NotStarted);
        if self.file_lists.error().is_some() {
            self.file_lists = Loadable::NotStarted;
        }
    }

    /// The word that the cursor ends, if the cursor ends the field.
    pub fn last_word(&self) -> Option<&str> {
        let text = self.input.value();
        let is_at_end = self.input.cursor() == text.chars().count();
        let parts_words = |&(at, _): &(usize, &str)| !text[..at].ends_with('\\');
        let start = text.rmatch_indices(' ').find(parts_words).map_or(0, |(at, _)| at + 1);
        is_at_end.then(|| &text[start..])
    }

    pub fn update_completions(&mut self, data: &SearchableSnapshot) {
        let Some(word) = self.last_word() else { return self.completions = Completions::default() };
        if self.completions.for_input.as_deref() != Some(self.input.value()) {
            let words = complete_filter(data, self.file_matches.ready(), word);
            self.completions =
                Completions { words, selected: None, for_input: Some(self.input.value().into()) };
        }
    }

    /// There may be more, now that more has been read.
    pub fn invalidate_completions(&mut self) {
        if self.completions.selected.is_none() {
            self.completions.for_input = None;
        }
    }

    /// Puts in the next completion, or the one before. Returns whether there is any.
    pub fn cycle_completion(&mut self, backwards: bool) -> bool {
        let Completions { words, selected: taken, .. } = &self.completions;
        let Some(word) = self.last_word().filter(|_| !words.is_empty()) else { return false };
        let next = match taken.or(words.iter().position(|known| known == word)) {
            Some(now) if backwards => (now + words.len() - 1) % words.len(),
            Some(now) => (now + 1) % words.len(),
            None if backwards => words.len() - 1,
            None => 0,
        };
        let text =
            self.input.value().strip_suffix(word).unwrap_or_default().to_owned() + &words[next];
        // Among several, Tab steps on. After the only one, it completes what follows.
        if words.len() > 1 {
            (self.completions.selected, self.completions.for_input) =
                (Some(next), Some(text.clone()));
        }
        self.input = Input::new(text);
        true
    }

    pub fn start_jobs(&mut self, worker: &mut Worker, tab: TabId, data: &Arc<SearchableSnapshot>) {
        let shared = data.clone();
        self.full_text_index.ensure_started(worker, Lane::BuildIndex(tab), move |monitor| {
            shared.load_full_text_indexes(monitor)
        });
        let snapshot = data.snapshot.clone();
        self.relation_graph.ensure_started(worker, Lane::BuildIndex(tab), move |_| {
            snapshot.catalog.graph();
            Ok(())
        });
        if self.file_patterns.is_empty() {
            return;
        }
        let snapshot = data.snapshot.clone();
        let Some(lists) = self.file_lists.ready().cloned() else {
            return self.file_lists.ensure_started(worker, Lane::FileSearch(tab), move |monitor| {
                FileLists::read(&snapshot, monitor).map(Arc::new)
            });
        };
        let patterns = self.file_patterns.clone();
        self.file_matches.ensure_started(worker, Lane::FileSearch(tab), move |monitor| {
            FileMatches::find(&snapshot, &lists, &patterns, monitor)
        });
    }

    /// Returns whether the query now has more to go by.
    pub fn poll_jobs(&mut self) -> bool {
        self.file_lists.poll();
        let is_deeper = self.full_text_index.poll();
        let has_files = self.file_matches.poll();
        let looks_deep = |query: &Query| query.needs_word_index() || query.needs_facets();
        let is_related =
            self.relation_graph.poll() && self.query.as_ref().is_some_and(Query::needs_graph);
        has_files || is_related || is_deeper && self.query.as_ref().is_some_and(looks_deep)
    }

    /// What keeps the rows from being all that match, in words.
    pub fn loading_message(&self) -> Option<&'static str> {
        let query = self.query.as_ref()?;
        let files_are_known =
            self.file_matches.ready().is_some() || self.file_lists.error().is_some();
        if !self.file_patterns.is_empty() && !files_are_known {
            return Some("Looking into the packages…");
        }
        let looks_deep = query.needs_word_index() || query.needs_facets();
        (looks_deep && matches!(self.full_text_index, Loadable::Loading(_)))
            .then_some("Reading the descriptions…")
    }
}
