//! Opens the pages whose contents the worker has to find.

use crate::operations::query::{audit, inspect, search};
use crate::plan::Request;
use crate::tui::keys::Action;
use crate::tui::state::{App, Load, Page, Problems};
use crate::worker::Lane;

pub fn ask_for_page(app: &mut App, action: Action) {
    let Some(data) = app.tab().data.clone() else { return };
    let snapshot = data.snapshot.clone();
    let queue = Request { wishes: app.tab().queue.clone() };
    let known = app.tab().verdicts().cloned();
    let worker = &mut app.worker;
    let page = match action {
        Action::Problems => {
            let shared = snapshot.clone();
            let of_target =
                worker.start(Lane::Page, move |monitor| audit::target(&shared, monitor));
            let of_sources = worker
                .start(Lane::Page, move |monitor| audit::sources_by_cause(&snapshot, monitor));
            let of_target = Load::Waiting(of_target);
            let of_sources = Load::Waiting(of_sources);
            Page::Problems(Box::new(Problems {
                of_target,
                of_sources,
                unfolded: Default::default(),
            }))
        }
        Action::Groups => Page::Groups(Load::Waiting(worker.start(Lane::Page, move |monitor| {
            let broken = known.map_or_else(|| search::broken(&snapshot, &queue, monitor), Ok)?;
            search::groups(&data, &broken, monitor)
        }))),
        Action::History => {
            Page::History(Load::Waiting(worker.start(Lane::Page, move |monitor| {
                snapshot.current_ledger(monitor)?.transactions()
            })))
        }
        _ => Page::Alternatives(Load::Waiting(
            worker.start(Lane::Page, move |_| inspect::alternatives(&snapshot)),
        )),
    };
    app.show(page);
}
