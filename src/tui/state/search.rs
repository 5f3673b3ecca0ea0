//! What is typed into a tab's search, and what has been found for it.

use std::sync::Arc;

use tui_input::Input;

use super::load::Load;
use crate::base::Error;
use crate::catalog::search::Ranked;
use crate::operations::search::{FileLists, FileMatches, Query, Searchable};
use crate::worker::{Lane, TabId, Worker};

#[derive(Default)]
pub struct Search {
    pub input: Input,
    /// What `found` is the result of. `None` when it has to be found afresh.
    pub query: Option<Query>,
    pub error: Option<Error>,
    pub found: Ranked,
    /// The reading of the provides, descriptions and licences.
    pub deepening: Load<()>,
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

    pub fn ask(&mut self, worker: &mut Worker, tab: TabId, data: &Arc<Searchable>) {
        let shared = data.clone();
        self.deepening.ask(worker, Lane::Index(tab), move |monitor| shared.deepen(monitor));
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
        let (is_deeper, has_files) = (self.deepening.collect(), self.file_matches.collect());
        let looks_deep = |query: &Query| query.needs_words() || query.needs_facets();
        has_files || is_deeper && self.query.as_ref().is_some_and(looks_deep)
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
