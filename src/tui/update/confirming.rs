//! Confirm: asking for a proposal, and applying it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::moving::go_back;
use crate::base::{Monitor, Result};
use crate::fetch::Freshness;
use crate::operations::change::apply;
use crate::operations::change::proposal::{ChangeCommand, ChangeRequest, Proposal};
use crate::operations::change::propose::propose;
use crate::operations::change::step_files::step_files;
use crate::operations::open::Snapshot;
use crate::plan::{self, Wish};
use crate::tui::state::{App, Applying, Confirm, Load, Page, Subject};
use crate::worker::{Lane, Worker};

pub fn confirm_queue(app: &mut App, wishes: Vec<Wish>) {
    confirm_here(
        app,
        ChangeCommand::Packages(plan::Request { wishes }),
        Some(app.tab().queue.clone()),
    );
}

pub fn confirm_here(app: &mut App, command: ChangeCommand, queue: Option<Vec<Wish>>) {
    if let Some(snapshot) = app.tab().snapshot() {
        self::confirm(app, Subject::Loaded(snapshot.clone()), command.into(), queue, None);
    }
}

pub fn confirm(
    app: &mut App,
    subject: Subject,
    ask: ChangeRequest,
    queue: Option<Vec<Wish>>,
    note: Option<String>,
) {
    let about = subject.clone();
    let asked = ask.clone();
    let job = app.worker.start(Lane::Page, move |monitor| proposal_for(about, &asked, monitor));
    let proposal = Load::Waiting(job);
    let unfolded = BTreeMap::new();
    app.show(Page::Confirm(Box::new(Confirm {
        subject,
        ask,
        proposal,
        queue,
        note,
        downloading: None,
        unfolded,
    })));
}

fn proposal_for(subject: Subject, ask: &ChangeRequest, monitor: &Monitor) -> Result<Arc<Proposal>> {
    let snapshot = match subject {
        Subject::Loaded(snapshot) => snapshot.require_current(monitor).map(|()| snapshot)?,
        Subject::Unread(spec, environment) => {
            Snapshot::open(&spec, &environment, Freshness::Cached, monitor)?
        }
    };
    propose(&snapshot, ask, monitor).map(Arc::new)
}

/// Fetches the plan's packages, so that the next plan can tell what they hold.
pub fn download(app: &mut App) {
    let Page::Confirm(confirm) = &mut app.page else { return };
    let Some(proposal) = confirm.proposal.ready().cloned() else { return };
    confirm.downloading =
        Some(app.worker.start(Lane::Contents(app.current), move |monitor| {
            apply::download(&proposal, monitor)
        }));
    app.tab_mut().search.forget_files();
}

pub fn unfold_step(confirm: &mut Confirm, worker: &mut Worker, position: usize) {
    let Some(proposal) = confirm.proposal.ready().cloned() else { return };
    let files = confirm.unfolded.entry(position).or_default();
    if proposal.preview().is_some_and(|preview| !preview.is_unseen(position)) {
        files.ask(worker, Lane::Page, move |monitor| step_files(&proposal, position, monitor));
    }
}

pub fn take_way_out(app: &mut App, number: usize) {
    let Page::Confirm(confirm) = &app.page else { return };
    if let Some(way) =
        confirm.proposal.ready().and_then(|proposal| proposal.resolutions().get(number))
    {
        self::confirm(
            app,
            confirm.subject.clone(),
            way.ask.clone(),
            confirm.queue.clone(),
            Some(way.title.clone()),
        );
    }
}

pub fn apply(app: &mut App) {
    let Page::Confirm(confirm) = &app.page else { return };
    let Some(proposal) = confirm
        .proposal
        .ready()
        .filter(|proposal| !matches!(***proposal, Proposal::Refused { .. }))
        .cloned()
    else {
        return;
    };
    if matches!(&*proposal, Proposal::Nothing { promoted, .. } if promoted.is_empty()) {
        return go_back(app);
    }
    if app.applying.is_some() {
        return app.flash =
            Some("Another job is running. This one can be applied when it ends.".into());
    }
    let Page::Confirm(mut confirm) = std::mem::replace(&mut app.page, Page::Browse) else {
        return;
    };
    confirm.downloading = None;
    if confirm.queue.is_some() {
        app.tab_mut().set_queue(Vec::new());
    }
    app.output.clear();
    app.result = None;
    let job = app.worker.start(Lane::Write, move |monitor| Ok(apply::apply(&proposal, monitor)));
    app.applying = Some(Applying { job, tab: app.current, confirm, outcome: None });
}
