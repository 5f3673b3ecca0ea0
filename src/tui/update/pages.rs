//! Opens the pages whose contents the worker has to find.

use crate::operations::query::{audit, inspect, search};
use crate::plan::Request;
use crate::tui::keys::KeyAction;
use crate::tui::state::{App, Loadable, Page, ProblemsPage};
use crate::worker::Lane;

pub fn load_page(app: &mut App, action: KeyAction) {
    let Some(data) = app.current_tab().searchable.clone() else { return };
    let snapshot = data.snapshot.clone();
    let queue = Request { items: app.current_tab().queue.clone() };
    let known = app.current_tab().broken_rows_if_ready().cloned();
    let worker = &mut app.worker;
    let page = match action {
        KeyAction::Problems => {
            let shared = snapshot.clone();
            let of_target =
                worker.start(Lane::Page, move |monitor| audit::target_problems(&shared, monitor));
            let of_sources = worker.start(Lane::Page, move |monitor| {
                audit::source_problems_by_cause(&snapshot, monitor)
            });
            let of_target = Loadable::Loading(of_target);
            let of_sources = Loadable::Loading(of_sources);
            Page::Problems(Box::new(ProblemsPage {
                target_problems: of_target,
                source_problems: of_sources,
                unfolded_causes: Default::default(),
            }))
        }
        KeyAction::Groups => {
            Page::Groups(Loadable::Loading(worker.start(Lane::Page, move |monitor| {
                let broken = known
                    .map_or_else(|| search::find_broken_rows(&snapshot, &queue, monitor), Ok)?;
                search::filter_groups(&data, &broken, monitor)
            })))
        }
        KeyAction::History => {
            Page::History(Loadable::Loading(worker.start(Lane::Page, move |monitor| {
                snapshot.current_ledger(monitor)?.transactions()
            })))
        }
        _ => Page::Alternatives(Loadable::Loading(
            worker.start(Lane::Page, move |_| inspect::list_alternatives(&snapshot)),
        )),
    };
    app.show_page(page);
}
