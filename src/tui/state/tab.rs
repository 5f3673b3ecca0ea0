//! The state of one target's tab: its snapshot, search, selection and queue.

use std::cmp::Reverse;
use std::sync::Arc;

use tui_input::Input;

use super::loadable::Loadable;
use super::panel::Panel;
use super::queue::Queue;
use super::search::SearchState;
use crate::base::{Error, Monitor, Warning};
use crate::catalog::{Row, RowId};
use crate::fetch::Freshness;
use crate::operations::open::{Environment, Snapshot, TargetSpec};
use crate::operations::query::search::{
    self, BrokenRows, FilterInputs, Query, SearchableSnapshot, StateFilter,
};
use crate::plan::{self, Marks, RequestItem};
use crate::systems::System;
use crate::worker::{Job, Lane, TabId, Worker};

/// What a tab shows when it first opens.
pub enum InitialView {
    List,
    /// The panel of the package file that was named on the command line, if it holds one package.
    File,
    /// The panel of the package with this name, or a search for the name if there is no such
    /// package.
    Package(String),
}

/// The part of `Page::Browse` that receives keys.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Focus {
    List,
    Search,
    Panel,
}

/// The order of the package list.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SortOrder {
    /// By name, or by relevance while the search has words.
    Name,
    State,
    Size,
}

impl SortOrder {
    /// Returns the order that the sort key switches to.
    pub fn next(self) -> Self {
        match self {
            Self::Name => Self::State,
            Self::State => Self::Size,
            Self::Size => Self::Name,
        }
    }
}

/// One target in the browser.
///
/// A snapshot never changes, so after every change or refresh the tab loads a new one and finds the
/// user's position in it again by package name.
pub struct Tab {
    pub id: TabId,
    pub spec: TargetSpec,
    pub environment: Environment,
    pub initial_view: Option<InitialView>,
    /// The target's system, for the tab's label before the target has been loaded.
    pub detected_system: Loadable<Option<&'static dyn System>>,
    /// The current snapshot. `None` until the target has been loaded.
    pub searchable: Option<Arc<SearchableSnapshot>>,
    pub open_job: Option<Job<Arc<SearchableSnapshot>>>,
    /// The freshness of the load that is running, or else of the last one.
    pub freshness: Freshness,
    /// The running load uses the cache, and must be followed by one that checks the sources.
    pub check_sources_next: bool,
    pub open_error: Option<Error>,
    /// The notices of every load so far. A recovery is reported by one load only, so they are kept.
    pub notices: Vec<Warning>,
    /// True while the notices are on the screen, until the user dismisses them.
    pub has_unread_notices: bool,
    pub search: SearchState,
    /// An index into [`Self::rows`].
    pub selected: usize,
    /// A row to select if it reappears in the results, as it may when more indexes have loaded.
    pending_selection: Option<RowId>,
    /// The row that was selected when the search last had no words. It is selected again when the
    /// words go, as they do when `is` becomes the filter `is:installed`.
    selection_before_words: Option<RowId>,
    pub first_visible: usize,
    pub sort: SortOrder,
    pub focus: Focus,
    pub queue: Queue,
    /// The packages that cannot be installed or have a problem, taking the queue into account.
    pub broken_rows: BrokenRows,
    pub broken_check_job: Option<Job<BrokenRows>>,
    /// The snapshot or the queue has changed since `broken_rows` was computed.
    pub needs_broken_check: bool,
    /// The jobs that are setting or removing holds, oldest first.
    pub hold_jobs: Vec<Job<Marks>>,
    pub panel: Panel,
}

impl Tab {
    pub fn new(id: TabId, spec: TargetSpec, environment: Environment) -> Self {
        Self {
            id,
            spec,
            environment,
            initial_view: None,
            detected_system: Loadable::NotStarted,
            searchable: None,
            open_job: None,
            freshness: Freshness::UseCached,
            hold_jobs: Vec::new(),
            check_sources_next: false,
            open_error: None,
            notices: Vec::new(),
            has_unread_notices: false,
            search: SearchState::default(),
            selected: 0,
            pending_selection: None,
            selection_before_words: None,
            first_visible: 0,
            sort: SortOrder::Name,
            focus: Focus::List,
            queue: Queue::default(),
            broken_rows: BrokenRows::new(),
            broken_check_job: None,
            needs_broken_check: false,
            panel: Panel::default(),
        }
    }

    /// Returns the target's name, and its system's title unless the name already starts with that.
    pub fn name_and_system_title(&self) -> (&str, Option<&str>) {
        let opened = self.snapshot().map(|snapshot| snapshot.target.system);
        let system =
            opened.or(self.spec.system).or(self.detected_system.ready().copied().flatten());
        let name = &self.spec.name;
        let title = system.map(|system| system.profile().title);
        if name.is_empty() {
            return (title.unwrap_or("sources"), None);
        }
        (name, title.filter(|title| !name.to_lowercase().starts_with(&title.to_lowercase())))
    }

    /// Detects the system in the background, to label a tab that has not been opened yet.
    pub fn start_system_detection(&mut self, worker: &mut Worker) {
        if self.spec.system.is_none() {
            let spec = self.spec.clone();
            self.detected_system
                .ensure_started(worker, Lane::Open(self.id), move |_| Ok(spec.known_system()));
        }
    }

    pub fn snapshot(&self) -> Option<&Arc<Snapshot>> {
        self.searchable.as_ref().map(|searchable| &searchable.snapshot)
    }

    pub fn start_open_job(&mut self, worker: &mut Worker, freshness: Freshness) {
        let spec = self.spec.clone();
        let environment = self.environment.clone();
        self.freshness = freshness;
        self.open_job = Some(worker.start(Lane::Open(self.id), move |monitor| {
            Ok(Arc::new(SearchableSnapshot::new(Snapshot::open(
                &spec,
                &environment,
                freshness,
                monitor,
            )?)))
        }));
    }

    /// Returns the package that keys act on: the one in the panel if that has the focus, and
    /// otherwise the selected one.
    pub fn active_row(&self) -> Option<Row<'_>> {
        let followed = if self.focus == Focus::Panel { self.panel.back_stack.last() } else { None };
        Some(self.snapshot()?.catalog.row(*followed.or(self.rows().get(self.selected))?))
    }

    /// Switches to a new snapshot. Row ids change with it, so the selection and the panel's history
    /// are looked up again by name.
    pub fn replace_snapshot(&mut self, searchable: Arc<SearchableSnapshot>) {
        let old = self.searchable.replace(searchable.clone());
        let catalog = &searchable.snapshot.catalog;
        let renumber = |row: &RowId| {
            Some(catalog.find_row(old.as_ref()?.snapshot.catalog.row(*row).name())?.id)
        };
        let selected = self.rows().get(self.selected).and_then(renumber);
        self.panel.back_stack = self.panel.back_stack.iter().filter_map(renumber).collect();
        self.panel.current_package = None;
        self.queue = self.queue.for_snapshot(&searchable.snapshot);
        self.open_error = None;
        self.needs_broken_check = true;
        self.broken_check_job = None;
        self.broken_rows.clear();
        self.selection_before_words = None;
        self.search.reset_results();
        self.update_search_results();
        self.select(selected);

        let requested_row = match &self.initial_view {
            Some(InitialView::Package(name)) => catalog.find_row(name),
            Some(InitialView::File)
                if searchable
                    .snapshot
                    .sources
                    .first()
                    .is_some_and(|file| file.package_count == 1) =>
            {
                catalog.source_packages(0).next().map(|only| only.row())
            }
            _ => None,
        };
        if let Some(row) = requested_row {
            self.initial_view = None;
            self.show_in_panel(row.id);
        } else if !self.check_sources_next
            && let Some(InitialView::Package(name)) = self.initial_view.take()
        {
            self.search.input = Input::new(name);
        }
    }

    pub fn show_in_panel(&mut self, row: RowId) {
        self.focus = Focus::Panel;
        self.panel.back_stack = vec![row];
        self.select(Some(row));
    }

    /// Selects a row, or remembers it in `pending_selection` if it is not among the results.
    fn select(&mut self, row: Option<RowId>) {
        let position = row.and_then(|row| self.rows().iter().position(|&other| other == row));
        self.selected = position.unwrap_or(self.selected);
        self.pending_selection = if position.is_none() { row } else { None };
    }

    /// Runs the search again and keeps the same package selected.
    pub fn rerun_search(&mut self) {
        let selected = self.pending_selection.or(self.rows().get(self.selected).copied());
        self.search.query = None;
        self.update_search_results();
        self.select(selected);
    }

    /// Runs the search again after an index has loaded. A user who is still typing and has not
    /// moved the selection stays on the first result.
    pub fn rerun_search_with_new_data(&mut self) {
        let has_words =
            self.search.query.as_ref().is_some_and(|query| !query.plain_text.is_empty());
        let is_on_first_result = self.selected == 0 && self.focus == Focus::Search && has_words;
        self.rerun_search();
        if is_on_first_result {
            self.selected = 0;
        }
    }

    /// Clears the search, and keeps the same package selected in the full list.
    pub fn clear_search(&mut self) {
        self.focus = Focus::List;
        if !self.search.input.value_and_reset().is_empty() {
            self.rerun_search();
        }
    }

    /// Runs the search if its text has changed. This is called once for each frame, so that a burst
    /// of keys costs one search.
    pub fn update_search_results(&mut self) {
        let Some(searchable) = &self.searchable else { return };
        let parsed = Query::parse(self.search.input.value());
        self.search.error = parsed.as_ref().err().cloned();
        let Ok(query) = parsed else {
            self.search.query = None;
            self.search.results = Default::default();
            return;
        };
        if self.search.query.as_ref() == Some(&query) {
            return;
        }
        self.search.update_file_patterns(&query);
        let mut results = searchable.search(&query, self.filter_inputs(), false);
        match self.sort {
            SortOrder::Name => {}
            SortOrder::State => {
                results.rows.sort_by_key(|row| searchable.columns.statuses[row.0 as usize])
            }
            SortOrder::Size => {
                results.rows.sort_by_key(|row| Reverse(searchable.columns.sizes[row.0 as usize]))
            }
        }
        let selected = self.pending_selection.or(self.rows().get(self.selected).copied());
        if self.search.query.as_ref().is_some_and(|previous| previous.terms.is_empty()) {
            self.selection_before_words = selected;
        }
        self.search.results = results;
        if let Some(previous) = self.search.query.take() {
            // New words go to the best match. A change of filters keeps the same package selected.
            let wanted = if previous.terms == query.terms {
                selected
            } else if query.terms.is_empty() {
                self.selection_before_words
            } else {
                None
            };
            self.selected = 0;
            self.first_visible = 0;
            self.select(wanted);
        }
        self.search.query = Some(query);
    }

    /// Returns the rows of the list, in display order.
    pub fn rows(&self) -> &[RowId] {
        &self.search.results.rows
    }

    /// Returns the broken packages, or `None` while they are being computed.
    pub fn broken_rows_if_ready(&self) -> Option<&BrokenRows> {
        (self.broken_check_job.is_none() && !self.needs_broken_check).then_some(&self.broken_rows)
    }

    pub fn set_search_text(&mut self, text: String) {
        self.search.input = Input::new(text);
        self.focus = Focus::List;
    }

    pub fn filter_inputs(&self) -> FilterInputs<'_> {
        FilterInputs {
            broken_rows: &self.broken_rows,
            file_matches: self.search.file_matches.ready(),
            queued_rows: self.queue.rows(),
        }
    }

    /// True if the query depends on the check for broken packages, or on the graph that it builds.
    pub fn search_needs_broken_check(&self) -> bool {
        let query = self.search.query.as_ref();
        query
            .is_some_and(|query| query.has_state_filter(StateFilter::Broken) || query.needs_graph())
    }

    pub fn move_selection(&mut self, rows: isize) {
        if rows != 0 {
            self.pending_selection = None;
        }
        self.selected =
            self.selected.saturating_add_signed(rows).min(self.rows().len().saturating_sub(1));
    }

    pub fn scroll_to_selection(&mut self, height: usize) {
        self.move_selection(0);
        let max_first_visible = self.rows().len().saturating_sub(height);
        self.first_visible = self
            .first_visible
            .min(max_first_visible)
            .min(self.selected)
            .max((self.selected + 1).saturating_sub(height.max(1)));
    }

    pub fn set_queue(&mut self, items: Vec<RequestItem>) {
        let Some(searchable) = &self.searchable else { return };
        self.needs_broken_check |= items != self.queue.items();
        self.queue = Queue::new(items, &searchable.snapshot);
        if self
            .search
            .query
            .as_ref()
            .is_some_and(|query| query.has_state_filter(StateFilter::Queued))
        {
            self.rerun_search();
        }
    }

    /// Starts the jobs that load what is about to be drawn. Called before each frame.
    pub fn start_jobs_for_view(&mut self, worker: &mut Worker, panel_is_shown: bool) {
        let Some(searchable) = &self.searchable else { return };
        let snapshot = searchable.snapshot.clone();
        self.search.start_jobs(worker, self.id, searchable);
        if self.focus == Focus::Search {
            self.search.update_completions(searchable);
        }
        let active_row = self.active_row().map(|row| row.id);
        self.panel.show_row(active_row.map(|row| snapshot.catalog.row(row)));
        if panel_is_shown {
            self.panel.start_jobs(worker, self.id, &snapshot);
        }
        if std::mem::take(&mut self.needs_broken_check) {
            let queue = plan::Request { items: self.queue.items().to_vec() };
            let check =
                move |monitor: &Monitor| search::find_broken_rows(&snapshot, &queue, monitor);
            self.broken_check_job = Some(worker.start(Lane::CheckRelations(self.id), check));
        }
    }
}
