//! What the worker's events do to the state.

use std::sync::Arc;

use super::pages::ask_for_page;
use super::{confirming, viewing};
use crate::base::{Error, ErrorKind, Result};
use crate::fetch::Freshness;
use crate::operations::change::apply::Outcome;
use crate::operations::change::proposal::ChangeCommand;
use crate::operations::open::{Environment, TargetSpec};
use crate::operations::query::search::Searchable;
use crate::tui::keys::Action;
use crate::tui::state::{App, Applying, Confirm, Load, Page, Subject, Tab, finish};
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

pub fn on_worker(app: &mut App, event: Event) {
    match event {
        Event::Line(line) => print(app, line),
        // Only the loop that owns the terminal can lend it.
        Event::Progress | Event::Terminal(..) => {}
        Event::Done(lane) => {
            app.worker.finished(lane);
            collect_applied(app);
            (0..app.tabs.len()).for_each(|id| collect_tab(app, id));
            collect_page(app);
            if let Some(result) = finish(&mut app.adding) {
                on_added(app, result);
            }
            if let Some(result) = finish(&mut app.mirroring) {
                app.result = Some(result.unwrap_or_else(|error| Outcome {
                    problems: vec![error],
                    ..Outcome::default()
                }));
            }
        }
    }
}

fn print(app: &mut App, line: String) {
    app.output.push_back(line);
    app.output.drain(..app.output.len().saturating_sub(OUTPUT_LINES));
}

fn collect_tab(app: &mut App, id: TabId) {
    let tab = &mut app.tabs[id];
    if tab.panel.collect() {
        tab.search.forget_files();
    }
    tab.detected.collect();
    tab.search.forget_completions();
    if tab.search.collect() {
        tab.search_deeper();
    }
    match finish(&mut tab.judging) {
        Some(Ok(broken)) => {
            tab.broken = broken;
            if tab.search_needs_judging() {
                tab.search_deeper();
            }
        }
        Some(Err(error)) => app.flash = Some(error.message),
        None => {}
    }
    while let Some(result) = tab.holding.first().and_then(|job| job.take_result()) {
        drop(tab.holding.remove(0));
        if let Err(error) = result {
            app.flash = Some(error.message);
        }
        tab.open(&mut app.worker, Freshness::Cached);
    }
    if let Some(result) = finish(&mut tab.opening) {
        on_opened(app, id, result);
    }
}

pub fn collect_page(app: &mut App) {
    if let Page::Confirm(confirm) = &mut app.page {
        match finish(&mut confirm.downloading) {
            Some(Ok(())) => plan_again(
                app,
                "The packages have been downloaded, and nothing else has been done.",
            ),
            Some(Err(error)) => app.flash = Some(error.message),
            None => {}
        }
    }
    let is_stale = match &mut app.page {
        Page::Confirm(confirm) => {
            confirm.unfolded.values_mut().for_each(|files| _ = files.collect());
            is_found_stale(&mut confirm.proposal)
        }
        Page::Groups(load) => is_found_stale(load),
        Page::Problems(problems) => {
            problems.of_sources.collect();
            is_found_stale(&mut problems.of_target)
        }
        Page::History(load) => is_found_stale(load),
        Page::Alternatives(load) => is_found_stale(load),
        Page::Viewer(_) => return viewing::collect(app),
        Page::Setup(setup) => return setup.collect(),
        Page::Mirror(prompt) => return prompt.collect(),
        _ => false,
    };
    let tab = &mut app.tabs[app.current];
    if is_stale && tab.opening.is_none() {
        tab.open(&mut app.worker, Freshness::Cached);
    }
}

fn on_added(app: &mut App, result: Result<(TargetSpec, Environment)>) {
    match (result, &mut app.page) {
        (Ok((spec, environment)), _) => {
            let offline = app.tab().environment.offline;
            app.flash =
                Some(format!("{} is saved in your config, and opens from now on.", spec.name));
            app.tabs.push(Tab::new(app.tabs.len(), spec, Environment { offline, ..environment }));
            app.switch_to(app.tabs.len() - 1);
        }
        (Err(error), Page::Setup(setup)) => setup.error = Some(error),
        (Err(error), _) => app.flash = Some(error.message),
    }
}

fn collect_applied(app: &mut App) {
    let Some(applying) = &mut app.applying else { return };
    let outcome = match applying.job.take_result() {
        Some(Ok(outcome)) => outcome,
        Some(Err(error)) => Outcome { problems: vec![error], ..Outcome::default() },
        None => return,
    };
    let tab = &mut app.tabs[applying.tab];
    // What did not go through stays queued, so that it can be resumed.
    let is_over = outcome.problems.is_empty() || is_asked_again(&outcome);
    if let ChangeCommand::Packages(request) = &applying.confirm.ask.command
        && applying.confirm.queue.is_some()
        && !is_over
    {
        tab.set_queue(request.wishes.clone());
    }
    applying.outcome = Some(outcome);
    tab.open(&mut app.worker, Freshness::Cached);
}

fn on_opened(app: &mut App, id: TabId, result: Result<Arc<Searchable>>) {
    let tab = &mut app.tabs[id];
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
                    words += &format!(" {} shows their message.", app.keys.name(Action::Sources));
                }
                app.flash = Some(words);
            }
            tab.adopt(data);
            // The problems link to rows of the snapshot that has gone.
            app.came_from
                .take_if(|(page, _)| id == app.current && matches!(page, Page::Problems(_)));
        }
        Err(error) if tab.data.is_some() => app.flash = Some(error.message),
        Err(error) => tab.failure = Some(error),
    }
    if std::mem::take(&mut tab.check_next) {
        tab.open(&mut app.worker, Freshness::Checked);
    }
    if let Some(Applying { outcome: Some(outcome), confirm, .. }) =
        app.applying.take_if(|job| job.tab == id && job.outcome.is_some() && !app.quitting)
    {
        if is_asked_again(&outcome) && id == app.current && failure.is_none() {
            return ask_again(app, confirm, &outcome);
        }
        let lines =
            outcome.report.output.iter().filter(|line| {
                !app.output.iter().rev().take(200).any(|shown| line.ends_with(shown))
            });
        lines.cloned().collect::<Vec<_>>().into_iter().for_each(|line| print(app, line));
        app.result = Some(outcome);
    }
    match (&mut app.page, failure) {
        _ if id != app.current => {}
        (Page::Confirm(confirm), Some(failure)) => confirm.proposal = Load::Failed(failure),
        (Page::History(load), Some(failure)) if matches!(load, Load::Unasked) => {
            *load = Load::Failed(failure)
        }
        (Page::Confirm(_), None) => {
            plan_again(app, "The target or its sources have been read again, and so has this plan.")
        }
        (Page::Groups(_), None) => ask_for_page(app, Action::Groups),
        (Page::Problems(_), None) => ask_for_page(app, Action::Problems),
        (Page::History(_), None) => ask_for_page(app, Action::History),
        _ => {}
    }
}

fn ask_again(app: &mut App, mut confirm: Box<Confirm>, outcome: &Outcome) {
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
    (app.page, app.flash) = (Page::Confirm(confirm), None);
    plan_again(app, &note);
}

fn plan_again(app: &mut App, note: &str) {
    let (Page::Confirm(confirm), Some(snapshot)) = (&app.page, app.tab().snapshot()) else {
        return;
    };
    let subject = if let Subject::Loaded(_) = confirm.subject {
        Subject::Loaded(snapshot.clone())
    } else {
        confirm.subject.clone()
    };
    confirming::confirm(
        app,
        subject,
        confirm.ask.clone(),
        confirm.queue.clone(),
        Some(note.into()),
    );
}
