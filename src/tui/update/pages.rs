//! Opens the pages whose contents the worker has to find.

use crate::operations::{audit, inspect};
use crate::tui::keys::Action;
use crate::tui::state::{App, Load, Page};
use crate::worker::Lane;

pub fn ask_for_page(app: &mut App, action: Action) {
    let Some(snapshot) = app.tab().snapshot().cloned() else { return };
    let worker = &mut app.worker;
    let page = match action {
        Action::Problems => Page::Problems(Load::Waiting(
            worker.start(Lane::Page, move |monitor| audit::target(&snapshot, monitor)),
        )),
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
