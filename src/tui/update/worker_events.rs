//! What the worker's events do to the state.

use std::sync::Arc;

use super::pages::load_page;
use super::{confirm, viewer};
use crate::base::{Error, ErrorKind, Result};
use crate::fetch::Freshness;
use crate::operations::change::apply::ChangeOutcome;
use crate::operations::change::proposal::ChangeCommand;
use crate::operations::open::{Environment, TargetSpec};
use crate::operations::query::search::SearchableSnapshot;
use crate::tui::keys::KeyAction;
use crate::tui::state::{
    App, ConfirmPage, ConfirmTarget, Loadable, Page, RunningChange, Tab, take_job_result,
};
use crate::worker::{TabId, WorkerEvent};

const MAX_OUTPUT_LINES: usize = 20_000;

/// Whether the job comes back to Confirm.
fn needs_reconfirmation(outcome: &ChangeOutcome) -> bool {
    [ErrorKind::Stale, ErrorKind::NoUndo].into_iter().any(|kind| outcome.was_stopped_by(kind))
}

/// Takes in a page's result. One that came too late is asked for again once the target is read.
fn poll_and_reset_if_stale<T>(load: &mut Loadable<T>) -> bool {
    let is_stale = |error: &Error| error.kind == ErrorKind::Stale;
    if !load.poll() || !load.error().is_some_and(is_stale) {
        return false;
    }
    *load = Loadable::NotStarted;
    true
}

pub fn on_worker_event(app: &mut App, event: WorkerEvent) {
    match event {
        WorkerEvent::OutputLine(line) => append_output_line(app, line),
        // Only the loop that owns the terminal can lend it.
        WorkerEvent::Progress | WorkerEvent::SuspendTerminal(..) => {}
        WorkerEvent::Done(lane) => {
            app.worker.mark_finished(lane);
            poll_running_change(app);
            (0..app.tabs.len()).for_each(|id| poll_tab_jobs(app, id));
            poll_page_jobs(app);
            if let Some(result) = take_job_result(&mut app.add_target_job) {
                on_target_added(app, result);
            }
            if let Some(result) = take_job_result(&mut app.mirror_job) {
                app.last_outcome = Some(result.unwrap_or_else(|error| ChangeOutcome {
                    problems: vec![error],
                    ..ChangeOutcome::default()
                }));
            }
        }
    }
}

fn append_output_line(app: &mut App, line: String) {
    app.output.push_back(line);
    app.output.drain(..app.output.len().saturating_sub(MAX_OUTPUT_LINES));
}

fn poll_tab_jobs(app: &mut App, id: TabId) {
    let tab = &mut app.tabs[id];
    if tab.panel.poll_jobs() {
        tab.search.invalidate_file_lists();
    }
    tab.detected_system.poll();
    tab.search.invalidate_completions();
    if tab.search.poll_jobs() {
        tab.rerun_search_with_new_data();
    }
    match take_job_result(&mut tab.broken_check_job) {
        Some(Ok(broken)) => {
            tab.broken_rows = broken;
            if tab.search_needs_broken_check() {
                tab.rerun_search_with_new_data();
            }
        }
        Some(Err(error)) => app.flash_message = Some(error.message),
        None => {}
    }
    while let Some(result) = tab.hold_jobs.first().and_then(|job| job.take_result()) {
        drop(tab.hold_jobs.remove(0));
        if let Err(error) = result {
            app.flash_message = Some(error.message);
        }
        tab.start_open_job(&mut app.worker, Freshness::UseCached);
    }
    if let Some(result) = take_job_result(&mut tab.open_job) {
        on_target_opened(app, id, result);
    }
}

pub fn poll_page_jobs(app: &mut App) {
    if let Page::Confirm(confirm) = &mut app.page {
        match take_job_result(&mut confirm.download_job) {
            Some(Ok(())) => {
                replan(app, "The packages have been downloaded, and nothing else has been done.")
            }
            Some(Err(error)) => app.flash_message = Some(error.message),
            None => {}
        }
    }
    let is_stale = match &mut app.page {
        Page::Confirm(confirm) => {
            confirm.unfolded_steps.values_mut().for_each(|files| _ = files.poll());
            poll_and_reset_if_stale(&mut confirm.proposal)
        }
        Page::Groups(load) => poll_and_reset_if_stale(load),
        Page::Problems(problems) => {
            problems.source_problems.poll();
            poll_and_reset_if_stale(&mut problems.target_problems)
        }
        Page::History(load) => poll_and_reset_if_stale(load),
        Page::Alternatives(load) => poll_and_reset_if_stale(load),
        Page::Viewer(_) => return viewer::poll_jobs(app),
        Page::Setup(setup) => return setup.poll_jobs(),
        Page::Mirror(prompt) => return prompt.poll_jobs(),
        _ => false,
    };
    let tab = &mut app.tabs[app.current_tab_id];
    if is_stale && tab.open_job.is_none() {
        tab.start_open_job(&mut app.worker, Freshness::UseCached);
    }
}

fn on_target_added(app: &mut App, result: Result<(TargetSpec, Environment)>) {
    match (result, &mut app.page) {
        (Ok((spec, environment)), _) => {
            let offline = app.current_tab().environment.offline;
            app.flash_message =
                Some(format!("{} is saved in your config, and opens from now on.", spec.name));
            app.tabs.push(Tab::new(app.tabs.len(), spec, Environment { offline, ..environment }));
            app.switch_to_tab(app.tabs.len() - 1);
        }
        (Err(error), Page::Setup(setup)) => setup.error = Some(error),
        (Err(error), _) => app.flash_message = Some(error.message),
    }
}

fn poll_running_change(app: &mut App) {
    let Some(applying) = &mut app.running_change else { return };
    let outcome = match applying.job.take_result() {
        Some(Ok(outcome)) => outcome,
        Some(Err(error)) => ChangeOutcome { problems: vec![error], ..ChangeOutcome::default() },
        None => return,
    };
    let tab = &mut app.tabs[applying.tab_id];
    // What did not go through stays queued, so that it can be resumed.
    let is_over = outcome.problems.is_empty() || needs_reconfirmation(&outcome);
    if let ChangeCommand::Packages(request) = &applying.confirm_page.request.command
        && applying.confirm_page.original_queue.is_some()
        && !is_over
    {
        tab.set_queue(request.items.clone());
    }
    applying.outcome = Some(outcome);
    tab.start_open_job(&mut app.worker, Freshness::UseCached);
}

fn on_target_opened(app: &mut App, id: TabId, result: Result<Arc<SearchableSnapshot>>) {
    let tab = &mut app.tabs[id];
    let refreshed = tab.freshness == Freshness::Refresh;
    let is_remote = |data: &SearchableSnapshot| {
        data.snapshot.sources.iter().any(|source| source.location.as_path().is_none())
    };
    tab.check_sources_next &= !tab.environment.offline && result.as_deref().is_ok_and(is_remote);
    let failure = result.as_ref().err().cloned();
    match result {
        Ok(data) => {
            for notice in &data.snapshot.notices {
                if !tab.notices.contains(notice) {
                    tab.notices.push(notice.clone());
                    tab.has_unread_notices = true;
                }
            }
            if refreshed {
                let mut words = "The sources have been read again.".to_owned();
                if !data.snapshot.unique_motds().is_empty() {
                    words += &format!(
                        " {} shows their message.",
                        app.keymap.key_name(KeyAction::Sources)
                    );
                }
                app.flash_message = Some(words);
            }
            tab.replace_snapshot(data);
            // The problems link to rows of the snapshot that has gone.
            app.previous_page
                .take_if(|(page, _)| id == app.current_tab_id && matches!(page, Page::Problems(_)));
        }
        Err(error) if tab.searchable.is_some() => app.flash_message = Some(error.message),
        Err(error) => tab.open_error = Some(error),
    }
    if std::mem::take(&mut tab.check_sources_next) {
        tab.start_open_job(&mut app.worker, Freshness::Revalidate);
    }
    if let Some(RunningChange { outcome: Some(outcome), confirm_page: confirm, .. }) =
        app.running_change.take_if(|job| job.tab_id == id && job.outcome.is_some() && !app.quitting)
    {
        if needs_reconfirmation(&outcome) && id == app.current_tab_id && failure.is_none() {
            return reconfirm(app, confirm, &outcome);
        }
        let lines =
            outcome.report.output.iter().filter(|line| {
                !app.output.iter().rev().take(200).any(|shown| line.ends_with(shown))
            });
        lines
            .cloned()
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|line| append_output_line(app, line));
        app.last_outcome = Some(outcome);
    }
    match (&mut app.page, failure) {
        _ if id != app.current_tab_id => {}
        (Page::Confirm(confirm), Some(failure)) => confirm.proposal = Loadable::Failed(failure),
        (Page::History(load), Some(failure)) if matches!(load, Loadable::NotStarted) => {
            *load = Loadable::Failed(failure)
        }
        (Page::Confirm(_), None) => {
            replan(app, "The target or its sources have been read again, and so has this plan.")
        }
        (Page::Groups(_), None) => load_page(app, KeyAction::Groups),
        (Page::Problems(_), None) => load_page(app, KeyAction::Problems),
        (Page::History(_), None) => load_page(app, KeyAction::History),
        _ => {}
    }
}

fn reconfirm(app: &mut App, mut confirm: Box<ConfirmPage>, outcome: &ChangeOutcome) {
    let unsaved = outcome.problems.iter().find(|problem| problem.kind == ErrorKind::NoUndo);
    let note = match unsaved {
        Some(problem) => {
            confirm.request.keep_undo = false;
            format!("Nothing was applied: {problem}. This is the same plan without undo.")
        }
        None => {
            "The target changed meanwhile, so nothing was applied. This is the new plan.".into()
        }
    };
    (app.page, app.flash_message) = (Page::Confirm(confirm), None);
    replan(app, &note);
}

fn replan(app: &mut App, note: &str) {
    let (Page::Confirm(confirm), Some(snapshot)) = (&app.page, app.current_tab().snapshot()) else {
        return;
    };
    let subject = if let ConfirmTarget::Loaded(_) = confirm.target {
        ConfirmTarget::Loaded(snapshot.clone())
    } else {
        confirm.target.clone()
    };
    confirm::open_confirm_page(
        app,
        subject,
        confirm.request.clone(),
        confirm.original_queue.clone(),
        Some(note.into()),
    );
}
