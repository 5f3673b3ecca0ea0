//! Opens the Confirm page with a proposal, and applies the change once the user confirms it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::navigation::go_back;
use crate::base::{Monitor, Result};
use crate::fetch::Freshness;
use crate::operations::change::apply;
use crate::operations::change::proposal::{ChangeCommand, ChangeRequest, Proposal};
use crate::operations::change::propose::propose;
use crate::operations::change::step_files::step_files;
use crate::operations::open::Snapshot;
use crate::plan::{self, RequestItem};
use crate::tui::state::{App, ConfirmPage, ConfirmTarget, Loadable, Page, RunningChange};
use crate::worker::{Lane, Worker};

/// Opens Confirm for a package request, which should include the items of the queue.
pub fn confirm_items(app: &mut App, items: Vec<RequestItem>) {
    confirm_on_current_target(
        app,
        ChangeCommand::Packages(plan::Request { items }),
        Some(app.current_tab().queue.items().to_vec()),
    );
}

pub fn confirm_on_current_target(
    app: &mut App,
    command: ChangeCommand,
    queue: Option<Vec<RequestItem>>,
) {
    if let Some(snapshot) = app.current_tab().snapshot() {
        self::open_confirm_page(
            app,
            ConfirmTarget::Loaded(snapshot.clone()),
            command.into(),
            queue,
            None,
        );
    }
}

/// Opens Confirm and starts the job that makes its proposal. `queue` and `note` are as in
/// [`ConfirmPage`].
pub fn open_confirm_page(
    app: &mut App,
    target: ConfirmTarget,
    request: ChangeRequest,
    queue: Option<Vec<RequestItem>>,
    note: Option<String>,
) {
    let job_target = target.clone();
    let job_request = request.clone();
    let job = app
        .worker
        .start(Lane::Page, move |monitor| build_proposal(job_target, &job_request, monitor));
    let proposal = Loadable::Loading(job);
    let unfolded_steps = BTreeMap::new();
    app.show_page(Page::Confirm(Box::new(ConfirmPage {
        target,
        request,
        proposal,
        original_queue: queue,
        note,
        download_job: None,
        unfolded_steps,
    })));
}

fn build_proposal(
    target: ConfirmTarget,
    request: &ChangeRequest,
    monitor: &Monitor,
) -> Result<Arc<Proposal>> {
    let snapshot = match target {
        ConfirmTarget::Loaded(snapshot) => {
            snapshot.require_unchanged(monitor).map(|()| snapshot)?
        }
        ConfirmTarget::Unloaded(spec, environment) => {
            Snapshot::open(&spec, &environment, Freshness::UseCached, monitor)?
        }
    };
    propose(&snapshot, request, monitor).map(Arc::new)
}

/// Downloads the plan's packages. The plan is then made again, with their sizes and files.
pub fn start_download(app: &mut App) {
    let Page::Confirm(confirm) = &mut app.page else { return };
    let Some(proposal) = confirm.proposal.ready().cloned() else { return };
    confirm.download_job =
        Some(app.worker.start(Lane::Contents(app.current_tab_id), move |monitor| {
            apply::download_to_cache(&proposal, monitor)
        }));
    app.current_tab_mut().search.invalidate_file_lists();
}

/// Unfolds a step, and starts listing its files if its package has been downloaded.
pub fn unfold_step(confirm: &mut ConfirmPage, worker: &mut Worker, position: usize) {
    let Some(proposal) = confirm.proposal.ready().cloned() else { return };
    let files = confirm.unfolded_steps.entry(position).or_default();
    if proposal.preview().is_some_and(|preview| !preview.is_step_unfetched(position)) {
        files.ensure_started(worker, Lane::Page, move |monitor| {
            step_files(&proposal, position, monitor)
        });
    }
}

/// Replaces a refused request with the resolution at index `number`.
pub fn choose_resolution(app: &mut App, number: usize) {
    let Page::Confirm(confirm) = &app.page else { return };
    if let Some(resolution) =
        confirm.proposal.ready().and_then(|proposal| proposal.resolutions().get(number))
    {
        self::open_confirm_page(
            app,
            confirm.target.clone(),
            resolution.request.clone(),
            confirm.original_queue.clone(),
            Some(resolution.title.clone()),
        );
    }
}

/// Starts applying the proposal on the Confirm page, unless it was refused or a change is running.
pub fn start_apply(app: &mut App) {
    let Page::Confirm(confirm) = &app.page else { return };
    let Some(proposal) = confirm
        .proposal
        .ready()
        .filter(|proposal| !matches!(***proposal, Proposal::Refused { .. }))
        .cloned()
    else {
        return;
    };
    if matches!(&*proposal, Proposal::NothingToDo { to_mark_explicit, .. } if to_mark_explicit.is_empty())
    {
        return go_back(app);
    }
    if app.running_change.is_some() {
        app.flash_message =
            Some("Another change is running. Apply this one when it has finished.".into());
        return;
    }
    let Page::Confirm(mut confirm) = std::mem::replace(&mut app.page, Page::Browse) else {
        return;
    };
    confirm.download_job = None;
    if confirm.original_queue.is_some() {
        app.current_tab_mut().set_queue(Vec::new());
    }
    app.output.clear();
    app.last_change = None;
    let job = app.worker.start(Lane::Write, move |monitor| Ok(apply::apply(&proposal, monitor)));
    app.running_change = Some(RunningChange {
        job,
        tab_id: app.current_tab_id,
        confirm_page: confirm,
        outcome: None,
    });
}
