//! What the worker's events do to the state.

use std::sync::Arc;

use super::app::{App, Confirm, Job, Load, Page};
use super::keys::Action;
use super::panel::Related;
use super::tab::Tab;
use crate::base::{Error, ErrorKind, Result};
use crate::fetch::Freshness;
use crate::operations::apply::Outcome;
use crate::operations::proposal::Intent;
use crate::operations::search::Searchable;
use crate::worker::{Answer, Event, Subject, TabId, Ticket};

const OUTPUT_LINES: usize = 20_000;

/// Ends the wait of the load that this ticket belongs to, if any still does.
fn fill<T>(load: &mut Load<T>, ticket: Ticket, value: Result<T>) {
    if load.awaits(ticket) {
        *load = value.map_or_else(Load::Failed, Load::Ready);
    }
}

/// Whether the job comes back to Confirm.
fn is_asked_again(outcome: &Outcome) -> bool {
    [ErrorKind::Stale, ErrorKind::NoUndo].into_iter().any(|kind| outcome.was_stopped_by(kind))
}

impl App {
    pub(super) fn on_worker(&mut self, event: Event) {
        match event {
            Event::Progress(ticket, progress) => {
                if let Some(job) = self.job.as_mut().filter(|job| job.ticket == ticket) {
                    job.progress = progress;
                }
            }
            Event::Line(line) => self.print(line),
            // Only the loop that owns the terminal can lend it.
            Event::Terminal(..) => {}
            Event::Done(ticket, result) => {
                self.worker.finished(ticket);
                let opened = self
                    .tabs
                    .iter()
                    .position(|tab| tab.opening.is_some_and(|(awaited, _)| awaited == ticket));
                match (result, opened) {
                    (Ok(Answer::Opened(data)), Some(tab)) => self.on_opened(tab, Ok(data)),
                    (Err(error), Some(tab)) => self.on_opened(tab, Err(error)),
                    (Ok(answer), _) => self.on_answer(ticket, answer),
                    (Err(error), None) => self.on_failure(ticket, error),
                }
            }
        }
    }

    fn print(&mut self, line: String) {
        self.output.push_back(line);
        self.output.drain(..self.output.len().saturating_sub(OUTPUT_LINES));
    }

    fn on_answer(&mut self, ticket: Ticket, answer: Answer) {
        let tab = &mut self.tabs[self.current];
        match (answer, &mut self.page) {
            (Answer::Judged(broken), _) if tab.judging == Some(ticket) => {
                (tab.broken, tab.judging) = (broken, None);
                if tab
                    .query
                    .as_ref()
                    .is_some_and(|query| query.asks_for_broken() || query.needs_graph())
                {
                    tab.search_afresh();
                }
            }
            (Answer::Inspected(found), _) => fill(&mut tab.panel.inspection, ticket, Ok(found)),
            (Answer::Related { dependents, why }, _) => {
                fill(&mut tab.panel.related, ticket, Ok(Related { dependents, why }))
            }
            (Answer::Files(files), _) => fill(&mut tab.panel.files, ticket, Ok(files)),
            (Answer::Compared(comparison), _) => {
                fill(&mut tab.panel.comparison, ticket, Ok(comparison))
            }
            (Answer::Proposed(proposal), Page::Confirm(confirm)) => {
                fill(&mut confirm.proposal, ticket, Ok(proposal))
            }
            (Answer::Audited(findings), Page::Problems(load)) => fill(load, ticket, Ok(findings)),
            (Answer::History(transactions), Page::History(load)) => {
                fill(load, ticket, Ok(transactions))
            }
            (Answer::Alternatives(alternatives), Page::Alternatives(load)) => {
                fill(load, ticket, Ok(alternatives))
            }
            (Answer::Completed(folders), Page::Setup(setup)) => setup.on_completed(ticket, folders),
            (Answer::Probed(candidates), Page::Setup(setup)) => setup.on_probed(ticket, candidates),
            (Answer::Applied(outcome), _) => self.on_applied(outcome),
            (Answer::Held, _) => tab.open(&mut self.worker, Freshness::Cached),
            (Answer::TargetAdded(spec, mut environment), _) => {
                environment.offline = tab.environment.offline;
                self.flash =
                    Some(format!("{} is saved in your config, and opens from now on.", spec.name));
                self.tabs.push(Tab::new(self.tabs.len(), *spec, environment));
                self.switch_to(self.tabs.len() - 1);
            }
            _ => {}
        }
    }

    /// A failure goes where its answer would have, and else to the status line. None is dropped.
    fn on_failure(&mut self, ticket: Ticket, error: Error) {
        if self.job.as_ref().is_some_and(|job| job.ticket == ticket) {
            return self.on_applied(Outcome { problems: vec![error], ..Outcome::default() });
        }
        let tab = &mut self.tabs[self.current];
        if error.kind == ErrorKind::Stale && tab.opening.is_none() {
            tab.open(&mut self.worker, Freshness::Cached);
        }
        let (panel, is_stale) = (&mut tab.panel, error.kind == ErrorKind::Stale);
        match &mut self.page {
            _ if panel.inspection.awaits(ticket) => panel.inspection = Load::Failed(error),
            _ if panel.related.awaits(ticket) => panel.related = Load::Failed(error),
            _ if panel.files.awaits(ticket) => panel.files = Load::Failed(error),
            _ if panel.comparison.awaits(ticket) => panel.comparison = Load::Failed(error),
            // It is planned again once the target has been read.
            Page::Confirm(confirm) if confirm.proposal.awaits(ticket) && is_stale => {}
            Page::Confirm(confirm) if confirm.proposal.awaits(ticket) => {
                confirm.proposal = Load::Failed(error)
            }
            Page::Problems(load) if load.awaits(ticket) => *load = Load::Failed(error),
            Page::History(load) if load.awaits(ticket) => *load = Load::Failed(error),
            Page::Alternatives(load) if load.awaits(ticket) => *load = Load::Failed(error),
            Page::Setup(setup) if setup.waiting == Some(ticket) => {
                (setup.waiting, setup.error) = (None, Some(error))
            }
            // A package that is not at hand fails so in a glance, which the user has moved on from.
            _ if error.is_cancelled()
                || matches!(error.kind, ErrorKind::Unreachable | ErrorKind::Build) => {}
            _ => self.flash = Some(error.message),
        }
    }

    fn on_applied(&mut self, outcome: Outcome) {
        let Some(job) = &mut self.job else { return };
        let tab = &mut self.tabs[job.tab];
        // What did not go through stays queued, so that it can be resumed.
        let is_over = outcome.problems.is_empty() || is_asked_again(&outcome);
        if let Intent::Change(request) = &job.confirm.ask.intent
            && job.confirm.queue.is_some()
            && !is_over
        {
            tab.set_queue(request.wishes.clone());
        }
        job.outcome = Some(outcome);
        tab.open(&mut self.worker, Freshness::Cached);
    }

    fn on_opened(&mut self, id: TabId, result: Result<Arc<Searchable>>) {
        let tab = &mut self.tabs[id];
        let refreshed =
            tab.opening.take().is_some_and(|(_, freshness)| freshness == Freshness::Refreshed);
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
        if let Some(Job { outcome: Some(outcome), confirm, .. }) =
            self.job.take_if(|job| job.tab == id && job.outcome.is_some() && !self.quitting)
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
        match &mut self.page {
            _ if id != self.current => {}
            Page::Confirm(confirm) if failure.is_some() => {
                confirm.proposal = failure.map_or(Load::Unasked, Load::Failed)
            }
            _ if failure.is_some() => {}
            Page::Confirm(_) => self.plan_again(
                "The target or its sources have been read again, and so has this plan.",
            ),
            Page::Problems(_) => self.ask_for_page(Action::Problems),
            Page::History(_) => self.ask_for_page(Action::History),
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
