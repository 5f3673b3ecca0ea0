//! Confirm: asking for a proposal, and applying it.

use std::sync::Arc;

use super::moving::go_back;
use crate::fetch::Freshness;
use crate::operations::proposal::{Ask, Intent, Proposal};
use crate::operations::propose::propose;
use crate::operations::{Snapshot, apply};
use crate::plan::{self, Wish};
use crate::tui::state::{App, Applying, Confirm, Load, Page, Subject};
use crate::worker::Lane;

pub fn confirm_queue(app: &mut App, wishes: Vec<Wish>) {
    confirm_here(app, Intent::Change(plan::Request { wishes }), Some(app.tab().queue.clone()));
}

pub fn confirm_here(app: &mut App, intent: Intent, queue: Option<Vec<Wish>>) {
    if let Some(snapshot) = app.tab().snapshot() {
        self::confirm(app, Subject::Loaded(snapshot.clone()), intent.into(), queue, None);
    }
}

pub fn confirm(
    app: &mut App,
    subject: Subject,
    ask: Ask,
    queue: Option<Vec<Wish>>,
    note: Option<String>,
) {
    let (about, asked) = (subject.clone(), ask.clone());
    let proposal = Load::Waiting(app.worker.start(Lane::Page, move |monitor| {
        let snapshot = match about {
            Subject::Loaded(snapshot) => snapshot.require_current(monitor).map(|()| snapshot)?,
            Subject::Unread(spec, environment) => {
                Snapshot::open(&spec, &environment, Freshness::Cached, monitor)?
            }
        };
        propose(&snapshot, &asked, monitor).map(Arc::new)
    }));
    app.show(Page::Confirm(Box::new(Confirm { subject, ask, proposal, queue, note })));
}

pub fn take_way_out(app: &mut App, number: usize) {
    let Page::Confirm(confirm) = &app.page else { return };
    if let Some(way) = confirm.proposal.ready().and_then(|proposal| proposal.detours().get(number))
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
    let Page::Confirm(confirm) = std::mem::replace(&mut app.page, Page::Browse) else {
        return;
    };
    if confirm.queue.is_some() {
        app.tab_mut().set_queue(Vec::new());
    }
    app.output.clear();
    app.result = None;
    let job = app.worker.start(Lane::Write, move |monitor| Ok(apply::apply(&proposal, monitor)));
    app.applying = Some(Applying { job, tab: app.current, confirm, outcome: None });
}
