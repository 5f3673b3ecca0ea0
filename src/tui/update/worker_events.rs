//! Stores the results of finished jobs in the state.
//!
//! The worker only reports that some job has finished. Each result goes to its own handle, so this
//! module then polls every handle in the state.

use std::path::Path;
use std::sync::Arc;

use super::pages::load_page;
use super::{confirm, setup, viewer};
use crate::base::{Error, ErrorKind, Result, text};
use crate::config::Config;
use crate::fetch::Freshness;
use crate::operations::change::apply::ChangeOutcome;
use crate::operations::change::proposal::ChangeCommand;
use crate::operations::open::{Environment, TargetSpec};
use crate::operations::query::search::SearchableSnapshot;
use crate::tui::keys::KeyAction;
use crate::tui::state::{
    App, ConfirmPage, ConfirmTarget, FinishedChange, Loadable, Page, RunningChange, Tab,
    take_job_result,
};
use crate::worker::{TabId, WorkerEvent};

const MAX_OUTPUT_LINES: usize = 20_000;

/// True if a change stopped for a reason that the user can accept on the Confirm page: the target
/// had changed, or there was no room for undo data.
fn needs_reconfirmation(outcome: &ChangeOutcome) -> bool {
    [ErrorKind::Stale, ErrorKind::NoUndo].into_iter().any(|kind| outcome.was_stopped_by(kind))
}

/// Polls a page's job. If it failed because the snapshot was out of date, resets it and returns
/// true. The page is then loaded again once the target has been reloaded.
fn poll_and_reset_if_stale<T>(load: &mut Loadable<T>) -> bool {
    let is_stale = |error: &Error| error.kind == ErrorKind::Stale;
    if !load.poll() || !load.error().is_some_and(is_stale) {
        return false;
    }
    *load = Loadable::NotStarted;
    true
}

/// Shows `error` on a page that was waiting for the target to be reloaded.
fn fail_if_waiting<T>(load: &mut Loadable<T>, error: Error) {
    if matches!(load, Loadable::NotStarted) {
        *load = Loadable::Failed(error);
    }
}

pub fn on_worker_event(app: &mut App, event: WorkerEvent) {
    match event {
        WorkerEvent::OutputLine(line) => append_output_line(app, line),
        // Progress only needs a redraw. The main loop handles suspending, since it owns the
        // terminal.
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
                let outcome = result.unwrap_or_else(failed_outcome);
                if app.quitting {
                    app.unseen_mirror_outcome = Some(outcome);
                } else {
                    app.last_change = Some(FinishedChange { outcome, origin: None });
                }
            }
        }
    }
}

fn failed_outcome(error: Error) -> ChangeOutcome {
    ChangeOutcome { problems: vec![error], ..ChangeOutcome::default() }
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
            Some(Ok(())) => replan(app, "Downloaded the packages. Nothing is installed yet."),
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
        Page::Setup(_) => return setup::poll_jobs(app),
        Page::Mirror(prompt) => return prompt.poll_jobs(),
        _ => false,
    };
    let tab = &mut app.tabs[app.current_tab_id];
    if is_stale && tab.open_job.is_none() {
        tab.start_open_job(&mut app.worker, Freshness::UseCached);
    }
}

/// Switches to a target that was just saved. If it already has a tab, that tab is reloaded.
fn show_saved_target(app: &mut App, spec: TargetSpec, environment: Environment) {
    let same_root =
        app.tabs.iter().filter(|tab| tab.spec.root == spec.root && !tab.environment.is_demo);
    let existing = same_root.min_by_key(|tab| tab.spec.name != spec.name).map(|tab| tab.id);
    let sources = spec
        .sources
        .as_ref()
        .map(|sources| format!(", with {}", text::pluralise(sources.len(), "source")));
    app.flash_message = Some(format!(
        "Saved the target {} in your config{}.",
        spec.name,
        sources.unwrap_or_default()
    ));
    let id = existing.unwrap_or(app.tabs.len());
    match app.tabs.get_mut(id) {
        Some(tab) => {
            tab.spec = spec;
            tab.start_open_job(&mut app.worker, Freshness::UseCached);
            tab.check_sources_next = true;
        }
        None => app.tabs.push(Tab::new(id, spec, environment)),
    }
    app.switch_to_tab(id);
}

fn on_target_added(app: &mut App, result: Result<(TargetSpec, Environment)>) {
    match (result, &mut app.page) {
        (Ok((spec, environment)), _) => {
            let environment =
                Environment { offline: app.current_tab().environment.offline, ..environment };
            show_saved_target(app, spec, environment);
        }
        (Err(error), Page::Setup(setup)) => setup.error = Some(error),
        (Err(error), _) => app.flash_message = Some(error.message),
    }
}

/// If the running change has ended, stores its outcome and starts reloading its target.
fn poll_running_change(app: &mut App) {
    let Some(change) = &mut app.running_change else { return };
    let Some(result) = change.job.take_result() else { return };
    let outcome = result.unwrap_or_else(failed_outcome);
    let tab = &mut app.tabs[change.tab_id];
    // After a failure the request goes back into the queue, so that the user can retry it. Anything
    // that was queued while the change ran stays queued too.
    if let ChangeCommand::Packages(request) = &change.confirm_page.request.command
        && let Some(original_queue) = &change.confirm_page.original_queue
        && !outcome.problems.is_empty()
    {
        let queued_meanwhile = tab.queue.items().to_vec();
        let restored = if needs_reconfirmation(&outcome) { original_queue } else { &request.items };
        tab.set_queue(restored.clone());
        for item in queued_meanwhile {
            tab.set_queue(tab.queue.items_with(item));
        }
    }
    change.outcome = Some(outcome);
    tab.start_open_job(&mut app.worker, Freshness::UseCached);
}

/// Whether the config now gives the tab's target another root or other sources.
fn differs_from_config(tab: &Tab, config_path: Option<&Path>) -> bool {
    if tab.environment.is_demo {
        return false;
    }
    let Ok(config) = Config::load(config_path, true) else { return false };
    config
        .find_target(&tab.spec.name)
        .is_ok_and(|saved| saved.root != tab.spec.root || saved.sources != tab.spec.sources)
}

/// Handles the end of a load: switches the tab to the new snapshot, shows the result of a change
/// that was waiting for it, and reloads the current page.
fn on_target_opened(app: &mut App, id: TabId, result: Result<Arc<SearchableSnapshot>>) {
    let tab = &mut app.tabs[id];
    let refreshed = tab.freshness == Freshness::Refresh;
    let has_remote_source = |searchable: &SearchableSnapshot| {
        searchable.snapshot.sources.iter().any(|source| source.location.as_path().is_none())
    };
    tab.check_sources_next &=
        !tab.environment.offline && result.as_deref().is_ok_and(has_remote_source);
    let failure = result.as_ref().err().cloned();
    match result {
        Ok(searchable) => {
            for notice in &searchable.snapshot.notices {
                if !tab.notices.contains(notice) {
                    tab.notices.push(notice.clone());
                    tab.has_unread_notices = true;
                }
            }
            if refreshed {
                let mut message = "Refreshed the sources.".to_owned();
                if !searchable.snapshot.unique_motds().is_empty() {
                    message += &format!(
                        " Press {} to read their message.",
                        app.keymap.key_name(KeyAction::Sources)
                    );
                }
                if differs_from_config(tab, app.config_path.as_deref()) {
                    message =
                        "Refreshed. This target differs in your config; restart pawl to use that."
                            .into();
                }
                app.flash_message = Some(message);
            }
            tab.replace_snapshot(searchable);
            // A Problems page links to rows of the old snapshot, so the user cannot go back to it.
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
        // Add the report's lines to the output, except those that were already shown live.
        let was_shown =
            |line: &String| app.output.iter().rev().take(200).any(|shown| line.ends_with(shown));
        let new_lines: Vec<_> =
            outcome.report.output.iter().filter(|line| !was_shown(line)).cloned().collect();
        for line in new_lines {
            append_output_line(app, line);
        }
        let origin = Some((confirm.request.command, id));
        app.last_change = Some(FinishedChange { outcome, origin });
    }
    match (&mut app.page, failure) {
        _ if id != app.current_tab_id => {}
        (Page::Confirm(confirm), Some(failure)) => confirm.proposal = Loadable::Failed(failure),
        (Page::History(load), Some(failure)) => fail_if_waiting(load, failure),
        (Page::Groups(load), Some(failure)) => fail_if_waiting(load, failure),
        (Page::Alternatives(load), Some(failure)) => fail_if_waiting(load, failure),
        (Page::Problems(page), Some(failure)) => {
            fail_if_waiting(&mut page.target_problems, failure)
        }
        (Page::Alternatives(_), None) => load_page(app, KeyAction::Alternatives),
        (Page::Confirm(_), None) => {
            replan(app, "The target or its sources were reloaded, so this plan was updated.")
        }
        (Page::Groups(_), None) => load_page(app, KeyAction::Groups),
        (Page::Problems(_), None) => load_page(app, KeyAction::Problems),
        (Page::History(_), None) => load_page(app, KeyAction::History),
        _ => {}
    }
}

/// Returns to Confirm with a new plan, and a note on why the change was not applied.
fn reconfirm(app: &mut App, mut confirm: Box<ConfirmPage>, outcome: &ChangeOutcome) {
    let undo_problem = outcome.problems.iter().find(|problem| problem.kind == ErrorKind::NoUndo);
    let note = match undo_problem {
        Some(problem) => {
            confirm.request.keep_undo = false;
            format!("Nothing was applied: {problem}. This is the same plan without undo.")
        }
        None => "Nothing was applied, because the target changed. This is the new plan.".into(),
    };
    app.page = Page::Confirm(confirm);
    app.flash_message = None;
    replan(app, &note);
}

/// Makes the Confirm page's proposal again from the current snapshot.
fn replan(app: &mut App, note: &str) {
    let (Page::Confirm(confirm), Some(snapshot)) = (&app.page, app.current_tab().snapshot()) else {
        return;
    };
    let target = if let ConfirmTarget::Loaded(_) = confirm.target {
        ConfirmTarget::Loaded(snapshot.clone())
    } else {
        confirm.target.clone()
    };
    confirm::open_confirm_page(
        app,
        target,
        confirm.request.clone(),
        confirm.original_queue.clone(),
        Some(note.into()),
    );
}
