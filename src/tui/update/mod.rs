//! Changes the state, for a key or for a job's result. Of the screen it knows only the `Layout`.

mod actions;
mod confirm;
mod folding;
mod input;
mod mirror;
mod navigation;
mod pages;
mod queue;
mod setup;
mod text_field;
mod viewer;
mod worker_events;

use crate::tui::layout::{ScreenAreas, content_area};
use crate::tui::state::App;
pub use input::{focus_panel_under_mouse, is_search_edit, on_input};
pub use navigation::clamp_scroll;
pub use worker_events::on_worker_event;

/// Does the work that a burst of events has left, once.
pub fn prepare_frame(app: &mut App, areas: &ScreenAreas) {
    // A page may have been covered by another when its result came.
    worker_events::poll_page_jobs(app);
    viewer::prepare_frame(app, areas);
    let tab = &mut app.tabs[app.current_tab_id];
    tab.update_search_results();
    tab.scroll_to_selection(content_area(areas.list).height.into());
    tab.start_jobs_for_view(&mut app.worker, !areas.panel.is_empty());
}

pub fn terminate(app: &mut App) {
    app.quitting = true;
    if let Some(applying) = &app.running_change {
        applying.job.monitor().cancel();
    }
}
