//! One target's list: its search, its selection and its queue.

use std::cmp::Reverse;
use std::sync::Arc;

use tui_input::Input;

use super::loadable::Loadable;
use super::panel::Panel;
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

/// What a tab shows first.
pub enum InitialView {
    List,
    /// On the package of the file that was named, if it holds only one.
    File,
    Package(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Focus {
    List,
    Search,
    Panel,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SortOrder {
    /// Or by best match, while there are words to match.
    Name,
    State,
    Size,
}

pub struct Tab {
    pub id: TabId,
    pub spec: TargetSpec,
    pub environment: Environment,
    pub initial_view: Option<InitialView>,
    pub detected_system: Loadable<Option<&'static dyn System>>,
    pub searchable: Option<Arc<SearchableSnapshot>>,
    pub open_job: Option<Job<Arc<SearchableSnapshot>>>,
    /// Of the reading that is under way, or else of the last.
    pub freshness: Freshness,
    /// What is being read comes from the cache, and the sources are to be asked next.
    pub check_sources_next: bool,
    pub open_error: Option<Error>,
    /// All that any reading of the target had to tell. A recovery is told by one of them only.
    pub notices: Vec<Warning>,
    /// The notices are on the screen, until they are dismissed.
    pub has_unread_notices: bool,
    pub search: SearchState,
    pub selected: usize,
    /// The row to select once it is in the list again, when more has been read.
    pending_selection: Option<RowId>,
    pub first_visible: usize,
    pub sort: SortOrder,
    pub focus: Focus,
    pub queue: Vec<RequestItem>,
    pub broken_rows: BrokenRows,
    pub broken_check_job: Option<Job<BrokenRows>>,
    pub needs_broken_check: bool,
    /// Holds that are being set or lifted.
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
            first_visible: 0,
            sort: SortOrder::Name,
            focus: Focus::List,
            queue: Vec::new(),
            broken_rows: BrokenRows::new(),
            broken_check_job: None,
            needs_broken_check: false,
            panel: Panel::default(),
        }
    }

    /// The target's name and its system's, unless the one says the other.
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

    /// For its label, before it is first opened.
    pub fn start_system_detection(&mut self, worker: &mut Worker) {
        if self.spec.system.is_none() {
            let spec = self.spec.clone();
            self.detected_system
                .ensure_started(worker, Lane::Open(self.id), move |_| Ok(spec.known_system()));
        }
    }

    pub fn snapshot(&self) -> Option<&Arc<Snapshot>> {
        self.searchable.as_ref().map(|data| &data.snapshot)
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

    /// The package that keys act on: the panel's if it has the focus, and else the selection.
    pub fn active_row(&self) -> Option<Row<'_>> {
        let followed = self.panel.back_stack.last().filter(|_| self.focus == Focus::Panel);
        Some(self.snapshot()?.catalog.row(*followed.or(self.rows().get(self.selected))?))
    }

    /// Takes a new snapshot, and finds by name what the user was looking at.
    pub fn replace_snapshot(&mut self, data: Arc<SearchableSnapshot>) {
        let old = self.searchable.replace(data.clone());
        let catalog = &data.snapshot.catalog;
        let renumber = |row: &RowId| {
            Some(catalog.find_row(old.as_ref()?.snapshot.catalog.row(*row).name())?.id)
        };
        let selected = self.rows().get(self.selected).and_then(renumber);
        self.panel.back_stack = self.panel.back_stack.iter().filter_map(renumber).collect();
        self.panel.current_package = None;
        self.queue.retain(|wish| !matches!(wish, RequestItem::Remove { name, .. } if catalog.find_installed(name).is_none()));
        (self.open_error, self.needs_broken_check, self.broken_check_job) = (None, true, None);
        self.broken_rows.clear();
        self.search.reset_results();
        self.update_search_results();
        self.select(selected);

        let asked = match &self.initial_view {
            Some(InitialView::Package(name)) => catalog.find_row(name),
            Some(InitialView::File)
                if data.snapshot.sources.first().is_some_and(|file| file.package_count == 1) =>
            {
                catalog.source_packages(0).next().map(|only| only.row())
            }
            _ => None,
        };
        if let Some(row) = asked {
            self.initial_view = None;
            self.show_in_panel(row.id);
        } else if !self.check_sources_next
            && let Some(InitialView::Package(name)) = self.initial_view.take()
        {
            self.search.input = Input::new(name);
        }
    }

    pub fn show_in_panel(&mut self, row: RowId) {
        (self.focus, self.panel.back_stack) = (Focus::Panel, vec![row]);
        self.select(Some(row));
    }

    fn select(&mut self, row: Option<RowId>) {
        let position = row.and_then(|row| self.rows().iter().position(|&other| other == row));
        self.selected = position.unwrap_or(self.selected);
        self.pending_selection = row.filter(|_| position.is_none());
    }

    /// Finds the rows again, for a reason other than typing, and keeps the selection.
    pub fn rerun_search(&mut self) {
        let selected = self.pending_selection.or(self.rows().get(self.selected).copied());
        self.search.query = None;
        self.update_search_results();
        self.select(selected);
    }

    /// The same, when there is more to go by. Whoever is typing waits for the best match.
    pub fn rerun_search_with_new_data(&mut self) {
        let is_on_best = self.selected == 0 && self.focus == Focus::Search;
        self.rerun_search();
        if is_on_best {
            self.selected = 0;
        }
    }

    /// The selected package stays selected among all the others.
    pub fn clear_search(&mut self) {
        self.focus = Focus::List;
        if !self.search.input.value_and_reset().is_empty() {
            self.rerun_search();
        }
    }

    /// Brings the rows up to date with what has been typed. Keys that came in one burst cost one search.
    pub fn update_search_results(&mut self) {
        let Some(data) = &self.searchable else { return };
        let parsed = Query::parse(self.search.input.value());
        self.search.error = parsed.as_ref().err().cloned();
        let Ok(query) = parsed else {
            (self.search.query, self.search.results) = Default::default();
            return;
        };
        if self.search.query.as_ref() == Some(&query) {
            return;
        }
        self.search.update_file_patterns(&query);
        let mut found = data.search(&query, self.filter_inputs(), false);
        match self.sort {
            SortOrder::Name => {}
            SortOrder::State => found.rows.sort_by_key(|row| data.columns.statuses[row.0 as usize]),
            SortOrder::Size => {
                found.rows.sort_by_key(|row| Reverse(data.columns.sizes[row.0 as usize]))
            }
        }
        self.search.results = found;
        if self.search.query.replace(query).is_some() {
            (self.selected, self.first_visible, self.pending_selection) = (0, 0, None);
        }
    }

    pub fn rows(&self) -> &[RowId] {
        &self.search.results.rows
    }

    /// `None` while they are being worked out.
    pub fn broken_rows_if_ready(&self) -> Option<&BrokenRows> {
        (self.broken_check_job.is_none() && !self.needs_broken_check).then_some(&self.broken_rows)
    }

    pub fn set_search_text(&mut self, text: String) {
        (self.search.input, self.focus) = (Input::new(text), Focus::List);
    }

    pub fn filter_inputs(&self) -> FilterInputs<'_> {
        FilterInputs {
            broken_rows: &self.broken_rows,
            file_matches: self.search.file_matches.ready(),
        }
    }

    /// Whether the query goes by the verdicts or the graph, which judging brings.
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
        let lowest = self.rows().len().saturating_sub(height);
        self.first_visible = self
            .first_visible
            .min(lowest)
            .min(self.selected)
            .max((self.selected + 1).saturating_sub(height.max(1)));
    }

    pub fn queued_item(&self, name: &str) -> Option<&RequestItem> {
        self.queue
            .iter()
            .find(|wish| wish.name() == Some(name) && !matches!(wish, RequestItem::Unhold { .. }))
    }

    pub fn set_queue(&mut self, queue: Vec<RequestItem>) {
        self.needs_broken_check |= queue != self.queue;
        self.queue = queue;
    }

    /// The queue with this wish, in place of any other about the same package.
    pub fn queue_with(&self, wish: RequestItem) -> Vec<RequestItem> {
        let others = self.queue.iter().filter(|other| {
            **other != wish && (wish.name().is_none() || other.name() != wish.name())
        });
        others.cloned().chain([wish.clone()]).collect()
    }

    pub fn start_jobs_for_view(&mut self, worker: &mut Worker, panel_is_shown: bool) {
        let Some(data) = &self.searchable else { return };
        let snapshot = data.snapshot.clone();
        self.search.start_jobs(worker, self.id, data);
        if self.focus == Focus::Search {
            self.search.update_completions(data);
        }
        let subject = self.active_row().map(|row| row.id);
        self.panel.show_row(subject.map(|row| snapshot.catalog.row(row)));
        if panel_is_shown {
            self.panel.start_jobs(worker, self.id, &snapshot);
        }
        if std::mem::take(&mut self.needs_broken_check) {
            let queue = plan::Request { items: self.queue.clone() };
            let judge =
                move |monitor: &Monitor| search::find_broken_rows(&snapshot, &queue, monitor);
            self.broken_check_job = Some(worker.start(Lane::CheckRelations(self.id), judge));
        }
    }
}
