//! Opens the pages whose contents are loaded by a job: Problems, Groups, History and Alternatives.

use crate::operations::query::{audit, inspect, search};
use crate::plan::Request;
use crate::tui::keys::KeyAction;
use crate::tui::state::{App, Loadable, Page, ProblemsPage};
use crate::worker::Lane;

/// Opens the page that `action` names, and starts loading its contents.
pub fn load_page(app: &mut App, action: KeyAction) {
    let Some(searchable) = app.current_tab().searchable.clone() else { return };
    let snapshot = searchable.snapshot.clone();
    let queue = Request { items: app.current_tab().queue.items().to_vec() };
    let known_broken = app.current_tab().broken_rows_if_ready().cloned();
    let worker = &mut app.worker;
    let page = match action {
        KeyAction::Problems => {
            let snapshot_for_job = snapshot.clone();
            let target_problems = worker.start(Lane::Page, move |monitor| {
                audit::target_problems(&snapshot_for_job, monitor)
            });
            let source_problems = worker.start(Lane::Page, move |monitor| {
                audit::source_problems_by_cause(&snapshot, monitor)
            });
            let target_problems = Loadable::Loading(target_problems);
            let source_problems = Loadable::Loading(source_problems);
            Page::Problems(Box::new(ProblemsPage {
                target_problems,
                source_problems,
                unfolded_causes: Default::default(),
            }))
        }
        KeyAction::Groups => {
            Page::Groups(Loadable::Loading(worker.start(Lane::Page, move |monitor| {
                let broken = known_broken
                    .map_or_else(|| search::find_broken_rows(&snapshot, &queue, monitor), Ok)?;
                search::filter_groups(&searchable, &broken, monitor)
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
