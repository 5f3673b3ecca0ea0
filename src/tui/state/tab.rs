//! One target's list: its search, its selection and its queue.

use std::cmp::Reverse;
use std::sync::Arc;

use tui_input::Input;

use super::load::Load;
use super::panel::Panel;
use super::search::Search;
use crate::base::{Error, Monitor, Warning};
use crate::catalog::{Row, RowId};
use crate::fetch::Freshness;
use crate::operations::open::{Environment, Snapshot, TargetSpec};
use crate::operations::query::search::{self, Broken, Findings, Query, Searchable, State};
use crate::plan::{self, Marks, Wish};
use crate::systems::System;
use crate::worker::{Job, Lane, TabId, Worker};

/// What a tab shows first.
pub enum Start {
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
pub enum Sort {
    /// Or by best match, while there are words to match.
    Name,
    State,
    Size,
}

pub struct Tab {
    pub id: TabId,
    pub spec: TargetSpec,
    pub environment: Environment,
    pub start: Option<Start>,
    pub detected: Load<Option<&'static dyn System>>,
    pub data: Option<Arc<Searchable>>,
    pub opening: Option<Job<Arc<Searchable>>>,
    /// Of the reading that is under way, or else of the last.
    pub freshness: Freshness,
    /// What is being read comes from the cache, and the sources are to be asked next.
    pub check_next: bool,
    pub failure: Option<Error>,
    /// All that any reading of the target had to tell. A recovery is told by one of them only.
    pub notices: Vec<Warning>,
    /// The notices are on the screen, until they are dismissed.
    pub has_news: bool,
    pub search: Search,
    pub selected: usize,
    /// The row to select once it is in the list again, when more has been read.
    sought: Option<RowId>,
    pub top: usize,
    pub sort: Sort,
    pub focus: Focus,
    pub queue: Vec<Wish>,
    pub broken: Broken,
    pub judging: Option<Job<Broken>>,
    pub needs_judging: bool,
    /// Holds that are being set or lifted.
    pub holding: Vec<Job<Marks>>,
    pub panel: Panel,
}

impl Tab {
    pub fn new(id: TabId, spec: TargetSpec, environment: Environment) -> Self {
        Self {
            id,
            spec,
            environment,
            start: None,
            detected: Load::Unasked,
            data: None,
            opening: None,
            freshness: Freshness::Cached,
            holding: Vec::new(),
            check_next: false,
            failure: None,
            notices: Vec::new(),
            has_news: false,
            search: Search::default(),
            selected: 0,
            sought: None,
            top: 0,
            sort: Sort::Name,
            focus: Focus::List,
            queue: Vec::new(),
            broken: Broken::new(),
            judging: None,
            needs_judging: false,
            panel: Panel::default(),
        }
    }

    /// The target's name and its system's, unless the one says the other.
    pub fn titles(&self) -> (&str, Option<&str>) {
        let opened = self.snapshot().map(|snapshot| snapshot.target.system);
        let system = opened.or(self.spec.system).or(self.detected.ready().copied().flatten());
        let name = &self.spec.name;
        let title = system.map(|system| system.profile().title);
        if name.is_empty() {
            return (title.unwrap_or("sources"), None);
        }
        (name, title.filter(|title| !name.to_lowercase().starts_with(&title.to_lowercase())))
    }

    /// For its label, before it is first opened.
    pub fn detect(&mut self, worker: &mut Worker) {
        if self.spec.system.is_none() {
            let spec = self.spec.clone();
            self.detected.ask(worker, Lane::Open(self.id), move |_| Ok(spec.known_system()));
        }
    }

    pub fn snapshot(&self) -> Option<&Arc<Snapshot>> {
        self.data.as_ref().map(|data| &data.snapshot)
    }

    pub fn open(&mut self, worker: &mut Worker, freshness: Freshness) {
        let spec = self.spec.clone();
        let environment = self.environment.clone();
        self.freshness = freshness;
        self.opening = Some(worker.start(Lane::Open(self.id), move |monitor| {
            Ok(Arc::new(Searchable::new(Snapshot::open(&spec, &environment, freshness, monitor)?)))
        }));
    }

    /// The package that keys act on: the panel's if it has the focus, and else the selection.
    pub fn subject(&self) -> Option<Row<'_>> {
        let followed = self.panel.trail.last().filter(|_| self.focus == Focus::Panel);
        Some(self.snapshot()?.catalog.row(*followed.or(self.rows().get(self.selected))?))
    }

    /// Takes a new snapshot, and finds by name what the user was looking at.
    pub fn adopt(&mut self, data: Arc<Searchable>) {
        let old = self.data.replace(data.clone());
        let catalog = &data.snapshot.catalog;
        let renumber =
            |row: &RowId| Some(catalog.find(old.as_ref()?.snapshot.catalog.row(*row).name())?.id);
        let selected = self.rows().get(self.selected).and_then(renumber);
        self.panel.trail = self.panel.trail.iter().filter_map(renumber).collect();
        self.panel.showing = None;
        self.queue.retain(|wish| !matches!(wish, Wish::Remove { name, .. } if catalog.find_installed(name).is_none()));
        (self.failure, self.needs_judging, self.judging) = (None, true, None);
        self.broken.clear();
        self.search.forget();
        self.find_rows();
        self.select(selected);

        let asked = match &self.start {
            Some(Start::Package(name)) => catalog.find(name),
            Some(Start::File)
                if data.snapshot.sources.first().is_some_and(|file| file.packages == 1) =>
            {
                catalog.offered_by(0).next().map(|only| only.row())
            }
            _ => None,
        };
        if let Some(row) = asked {
            self.start = None;
            self.go_to(row.id);
        } else if !self.check_next
            && let Some(Start::Package(name)) = self.start.take()
        {
            self.search.input = Input::new(name);
        }
    }

    pub fn go_to(&mut self, row: RowId) {
        (self.focus, self.panel.trail) = (Focus::Panel, vec![row]);
        self.select(Some(row));
    }

    fn select(&mut self, row: Option<RowId>) {
        let position = row.and_then(|row| self.rows().iter().position(|&other| other == row));
        self.selected = position.unwrap_or(self.selected);
        self.sought = row.filter(|_| position.is_none());
    }

    /// Finds the rows again, for a reason other than typing, and keeps the selection.
    pub fn search_afresh(&mut self) {
        let selected = self.sought.or(self.rows().get(self.selected).copied());
        self.search.query = None;
        self.find_rows();
        self.select(selected);
    }

    /// The same, when there is more to go by. Whoever is typing waits for the best match.
    pub fn search_deeper(&mut self) {
        let is_on_best = self.selected == 0 && self.focus == Focus::Search;
        self.search_afresh();
        if is_on_best {
            self.selected = 0;
        }
    }

    /// The selected package stays selected among all the others.
    pub fn clear_search(&mut self) {
        self.focus = Focus::List;
        if !self.search.input.value_and_reset().is_empty() {
            self.search_afresh();
        }
    }

    /// Brings the rows up to date with what has been typed. Keys that came in one burst cost one search.
    pub fn find_rows(&mut self) {
        let Some(data) = &self.data else { return };
        let parsed = Query::parse(self.search.input.value());
        self.search.error = parsed.as_ref().err().cloned();
        let Ok(query) = parsed else {
            (self.search.query, self.search.found) = Default::default();
            return;
        };
        if self.search.query.as_ref() == Some(&query) {
            return;
        }
        self.search.prepare_for(&query);
        let mut found = data.search(&query, self.findings(), false);
        match self.sort {
            Sort::Name => {}
            Sort::State => found.rows.sort_by_key(|row| data.columns.standings[row.0 as usize]),
            Sort::Size => found.rows.sort_by_key(|row| Reverse(data.columns.sizes[row.0 as usize])),
        }
        self.search.found = found;
        if self.search.query.replace(query).is_some() {
            (self.selected, self.top, self.sought) = (0, 0, None);
        }
    }

    pub fn rows(&self) -> &[RowId] {
        &self.search.found.rows
    }

    /// `None` while they are being worked out.
    pub fn verdicts(&self) -> Option<&Broken> {
        (self.judging.is_none() && !self.needs_judging).then_some(&self.broken)
    }

    pub fn search_for(&mut self, text: String) {
        (self.search.input, self.focus) = (Input::new(text), Focus::List);
    }

    pub fn findings(&self) -> Findings<'_> {
        Findings { broken: &self.broken, files: self.search.file_matches.ready() }
    }

    /// Whether the query goes by the verdicts or the graph, which judging brings.
    pub fn search_needs_judging(&self) -> bool {
        let query = self.search.query.as_ref();
        query.is_some_and(|query| query.asks_for(State::Broken) || query.needs_graph())
    }

    pub fn move_by(&mut self, rows: isize) {
        if rows != 0 {
            self.sought = None;
        }
        self.selected =
            self.selected.saturating_add_signed(rows).min(self.rows().len().saturating_sub(1));
    }

    pub fn keep_in_view(&mut self, height: usize) {
        self.move_by(0);
        let lowest = self.rows().len().saturating_sub(height);
        self.top = self
            .top
            .min(lowest)
            .min(self.selected)
            .max((self.selected + 1).saturating_sub(height.max(1)));
    }

    pub fn queued(&self, name: &str) -> Option<&Wish> {
        self.queue
            .iter()
            .find(|wish| wish.name() == Some(name) && !matches!(wish, Wish::Release { .. }))
    }

    pub fn set_queue(&mut self, queue: Vec<Wish>) {
        self.needs_judging |= queue != self.queue;
        self.queue = queue;
    }

    /// The queue with this wish, in place of any other about the same package.
    pub fn queue_with(&self, wish: Wish) -> Vec<Wish> {
        let others = self.queue.iter().filter(|other| {
            **other != wish && (wish.name().is_none() || other.name() != wish.name())
        });
        others.cloned().chain([wish.clone()]).collect()
    }

    pub fn ask_for_what_is_shown(&mut self, worker: &mut Worker, panel_is_shown: bool) {
        let Some(data) = &self.data else { return };
        let snapshot = data.snapshot.clone();
        self.search.ask(worker, self.id, data);
        if self.focus == Focus::Search {
            self.search.find_completions(data);
        }
        let subject = self.subject().map(|row| row.id);
        self.panel.show(subject.map(|row| snapshot.catalog.row(row)));
        if panel_is_shown {
            self.panel.ask(worker, self.id, &snapshot);
        }
        if std::mem::take(&mut self.needs_judging) {
            let queue = plan::Request { wishes: self.queue.clone() };
            let judge = move |monitor: &Monitor| search::broken(&snapshot, &queue, monitor);
            self.judging = Some(worker.start(Lane::Judge(self.id), judge));
        }
    }
}
