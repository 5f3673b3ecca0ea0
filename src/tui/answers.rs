//! What the worker's events do to the state.

use std::sync::Arc;

use super::app::{App, Applying, Confirm, Page, Subject};
use super::keys::Action;
use super::load::{Load, finish};
use super::tab::Tab;
use crate::base::{Error, ErrorKind, Result};
use crate::fetch::Freshness;
use crate::operations::apply::Outcome;
use crate::operations::proposal::Intent;
use crate::operations::search::Searchable;
use crate::operations::{Environment, TargetSpec};
use crate::worker::{Event, TabId};

const OUTPUT_LINES: usize = 20_000;

/// Whether the job comes back to Confirm.
fn is_asked_again(outcome: &Outcome) -> bool {
    [ErrorKind::Stale, ErrorKind::NoUndo].into_iter().any(|kind| outcome.was_stopped_by(kind))
}

/// Takes in a page's result. One that came too late is asked for again once the target is read.
fn is_found_stale<T>(load: &mut Load<T>) -> bool {
    let is_stale = |error: &Error| error.kind == ErrorKind::Stale;
    if !load.collect() || !load.failure().is_some_and(is_stale) {
        return false;
    }
    *load = Load::Unasked;
    true
}

impl App {
    pub(super) fn on_worker(&mut self, event: Event) {
        match event {
            Event::Line(line) => self.print(line),
            // Only the loop that owns the terminal can lend it.
            Event::Progress | Event::Terminal(..) => {}
            Event::Done(lane) => {
                self.worker.finished(lane);
                self.collect_applied();
                (0..self.tabs.len()).for_each(|id| self.collect_tab(id));
                self.collect_page();
                if let Some(result) = finish(&mut self.adding) {
                    self.on_added(result);
                }
            }
        }
    }

    fn print(&mut self, line: String) {
        self.output.push_back(line);
        self.output.drain(..self.output.len().saturating_sub(OUTPUT_LINES));
    }

    fn collect_tab(&mut self, id: TabId) {
        let tab = &mut self.tabs[id];
        tab.panel.collect();
        match finish(&mut tab.judging) {
            Some(Ok(broken)) => {
                tab.broken = broken;
                let query = tab.query.as_ref();
                if query.is_some_and(|query| query.asks_for_broken() || query.needs_graph()) {
                    tab.search_afresh();
                }
            }
            Some(Err(error)) => self.flash = Some(error.message),
            None => {}
        }
        while let Some(result) = tab.holding.first().and_then(|job| job.take_result()) {
            drop(tab.holding.remove(0));
            if let Err(error) = result {
                self.flash = Some(error.message);
            }
            tab.open(&mut self.worker, Freshness::Cached);
        }
        if let Some(result) = finish(&mut tab.opening) {
            self.on_opened(id, result);
        }
    }

    fn collect_page(&mut self) {
        let is_stale = match &mut self.page {
            Page::Confirm(confirm) => is_found_stale(&mut confirm.proposal),
            Page::Problems(load) => is_found_stale(load),
            Page::History(load) => is_found_stale(load),
            Page::Alternatives(load) => is_found_stale(load),
            Page::Setup(setup) => return setup.collect(),
            _ => false,
        };
        let tab = &mut self.tabs[self.current];
        if is_stale && tab.opening.is_none() {
            tab.open(&mut self.worker, Freshness::Cached);
        }
    }

    fn on_added(&mut self, result: Result<(TargetSpec, Environment)>) {
        match (result, &mut self.page) {
            (Ok((spec, environment)), _) => {
                let offline = self.tab().environment.offline;
                self.flash =
                    Some(format!("{} is saved in your config, and opens from now on.", spec.name));
                self.tabs.push(Tab::new(
                    self.tabs.len(),
                    spec,
                    Environment { offline, ..environment },
                ));
                self.switch_to(self.tabs.len() - 1);
            }
            (Err(error), Page::Setup(setup)) => setup.error = Some(error),
            (Err(error), _) => self.flash = Some(error.message),
        }
    }

    fn collect_applied(&mut self) {
        let Some(applying) = &mut self.applying else { return };
        let outcome = match applying.job.take_result() {
            Some(Ok(outcome)) => outcome,
            Some(Err(error)) => Outcome { problems: vec![error], ..Outcome::default() },
            None => return,
        };
        let tab = &mut self.tabs[applying.tab];
        // What did not go through stays queued, so that it can be resumed.
        let is_over = outcome.problems.is_empty() || is_asked_again(&outcome);
        if let Intent::Change(request) = &applying.confirm.ask.intent
            && applying.confirm.queue.is_some()
            && !is_over
        {
            tab.set_queue(request.wishes.clone());
        }
        applying.outcome = Some(outcome);
        tab.open(&mut self.worker, Freshness::Cached);
    }

    fn on_opened(&mut self, id: TabId, result: Result<Arc<Searchable>>) {
        let tab = &mut self.tabs[id];
        let refreshed = tab.freshness == Freshness::Refreshed;
        let is_remote = |data: &Searchable| {
            data.snapshot.sources.iter().any(|source| source.location.path().is_none())
        };
        tab.check_next &= !tab.environment.offline && result.as_deref().is_ok_and(is_remote);
        let failure = result.as_ref().err().cloned();
        match result {
            Ok(data) => {
                for notice in &data.snapshot.notices {
                    if !tab.notices.contains(notice) {
                        tab.notices.push(notice.clone());
                        tab.has_news = true;
                    }
                }
                if refreshed {
                    let mut words = "The sources have been read again.".to_owned();
                    if !data.snapshot.motds().is_empty() {
                        words +=
                            &format!(" {} shows their message.", self.keys.name(Action::Sources));
                    }
                    self.flash = Some(words);
                }
                tab.adopt(data);
            }
            Err(error) if tab.data.is_some() => self.flash = Some(error.message),
            Err(error) => tab.failure = Some(error),
        }
        if std::mem::take(&mut tab.check_next) {
            tab.open(&mut self.worker, Freshness::Checked);
        }
        if let Some(Applying { outcome: Some(outcome), confirm, .. }) =
            self.applying.take_if(|job| job.tab == id && job.outcome.is_some() && !self.quitting)
        {
            if is_asked_again(&outcome) && id == self.current && failure.is_none() {
                return self.ask_again(confirm, &outcome);
            }
            let lines = outcome.report.output.iter().filter(|line| {
                !self.output.iter().rev().take(200).any(|shown| line.ends_with(shown))
            });
            lines.cloned().collect::<Vec<_>>().into_iter().for_each(|line| self.print(line));
            self.result = Some(outcome);
        }
        match (&mut self.page, failure) {
            _ if id != self.current => {}
            (Page::Confirm(confirm), Some(failure)) => confirm.proposal = Load::Failed(failure),
            (Page::History(load @ Load::Unasked), Some(failure)) => *load = Load::Failed(failure),
            (Page::Confirm(_), None) => self.plan_again(
                "The target or its sources have been read again, and so has this plan.",
            ),
            (Page::Problems(_), None) => self.ask_for_page(Action::Problems),
            (Page::History(_), None) => self.ask_for_page(Action::History),
            _ => {}
        }
    }

    fn ask_again(&mut self, mut confirm: Box<Confirm>, outcome: &Outcome) {
        let unsaved = outcome.problems.iter().find(|problem| problem.kind == ErrorKind::NoUndo);
        let note = match unsaved {
            Some(problem) => {
                confirm.ask.keep_undo = false;
                format!("Nothing was applied: {problem}. This is the same plan without undo.")
            }
            None => {
                "The target changed meanwhile, so nothing was applied. This is the new plan.".into()
            }
        };
        (self.page, self.flash) = (Page::Confirm(confirm), None);
        self.plan_again(&note);
    }

    fn plan_again(&mut self, note: &str) {
        let (Page::Confirm(confirm), Some(snapshot)) = (&self.page, self.tab().snapshot()) else {
            return;
        };
        let subject = if let Subject::Loaded(_) = confirm.subject {
            Subject::Loaded(snapshot.clone())
        } else {
            confirm.subject.clone()
        };
        self.confirm(subject, confirm.ask.clone(), confirm.queue.clone(), Some(note.into()));
    }
}
