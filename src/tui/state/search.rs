//! What is typed into a tab's search, and what has been found for it.

use std::sync::Arc;

use tui_input::Input;

use super::load::Load;
use crate::base::Error;
use crate::catalog::search::Ranked;
use crate::operations::query::search::{FileLists, FileMatches, Query, Searchable, complete};
use crate::worker::{Lane, TabId, Worker};

/// What the last word of the search could go on to be.
#[derive(Default)]
pub struct Completions {
    pub words: Vec<String>,
    /// The one that Tab has put in.
    pub taken: Option<usize>,
    /// The text of the field that they belong to.
    typed: Option<String>,
}

#[derive(Default)]
pub struct Search {
    pub completions: Completions,
    pub input: Input,
    /// What `found` is the result of. `None` when it has to be found afresh.
    pub query: Option<Query>,
    pub error: Option<Error>,
    pub found: Ranked,
    /// The reading of the provides, descriptions and licences.
    pub deepening: Load<()>,
    /// The decoding of every relation, which verdicts from the cache do not bring.
    relating: Load<()>,
    /// Read for the first `file:`.
    pub file_lists: Load<Arc<FileLists>>,
    pub file_matches: Load<FileMatches>,
    /// What `file_matches` is about.
    patterns: Vec<String>,
}

impl Search {
    /// Drops all that was found, since its rows are those of another snapshot.
    pub fn forget(&mut self) {
        *self = Self { input: std::mem::take(&mut self.input), ..Self::default() };
    }

    /// One more package can be looked into.
    pub fn forget_files(&mut self) {
        (self.file_lists, self.file_matches) = (Load::Unasked, Load::Unasked);
    }

    /// Drops the files that were found, unless this query asks for the same.
    pub fn prepare_for(&mut self, query: &Query) {
        let patterns = query.file_patterns();
        if patterns == self.patterns {
            return;
        }
        (self.patterns, self.file_matches) = (patterns, Load::Unasked);
        if self.file_lists.failure().is_some() {
            self.file_lists = Load::Unasked;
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

    pub fn find_completions(&mut self, data: &Searchable) {
        let Some(word) = self.last_word() else { return self.completions = Completions::default() };
        if self.completions.typed.as_deref() != Some(self.input.value()) {
            let words = complete(data, self.file_matches.ready(), word);
            self.completions =
                Completions { words, taken: None, typed: Some(self.input.value().into()) };
        }
    }

    /// There may be more, now that more has been read.
    pub fn forget_completions(&mut self) {
        if self.completions.taken.is_none() {
            self.completions.typed = None;
        }
    }

    /// Puts in the next completion, or the one before. Returns whether there is any.
    pub fn take_completion(&mut self, backwards: bool) -> bool {
        let Completions { words, taken, .. } = &self.completions;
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
            (self.completions.taken, self.completions.typed) = (Some(next), Some(text.clone()));
        }
        self.input = Input::new(text);
        true
    }

    pub fn ask(&mut self, worker: &mut Worker, tab: TabId, data: &Arc<Searchable>) {
        let shared = data.clone();
        self.deepening.ask(worker, Lane::Index(tab), move |monitor| shared.deepen(monitor));
        let snapshot = data.snapshot.clone();
        self.relating.ask(worker, Lane::Index(tab), move |_| {
            snapshot.catalog.graph();
            Ok(())
        });
        if self.patterns.is_empty() {
            return;
        }
        let snapshot = data.snapshot.clone();
        let Some(lists) = self.file_lists.ready().cloned() else {
            return self.file_lists.ask(worker, Lane::Files(tab), move |monitor| {
                FileLists::read(&snapshot, monitor).map(Arc::new)
            });
        };
        let patterns = self.patterns.clone();
        self.file_matches.ask(worker, Lane::Files(tab), move |monitor| {
            FileMatches::find(&snapshot, &lists, &patterns, monitor)
        });
    }

    /// Returns whether the query now has more to go by.
    pub fn collect(&mut self) -> bool {
        self.file_lists.collect();
        let is_deeper = self.deepening.collect();
        let has_files = self.file_matches.collect();
        let looks_deep = |query: &Query| query.needs_words() || query.needs_facets();
        let is_related =
            self.relating.collect() && self.query.as_ref().is_some_and(Query::needs_graph);
        has_files || is_related || is_deeper && self.query.as_ref().is_some_and(looks_deep)
    }

    /// What keeps the rows from being all that match, in words.
    pub fn awaited(&self) -> Option<&'static str> {
        let query = self.query.as_ref()?;
        let files_are_known =
            self.file_matches.ready().is_some() || self.file_lists.failure().is_some();
        if !self.patterns.is_empty() && !files_are_known {
            return Some("Looking into the packages…");
        }
        let looks_deep = query.needs_words() || query.needs_facets();
        (looks_deep && matches!(self.deepening, Load::Waiting(_)))
            .then_some("Reading the descriptions…")
    }
}
