//! Changes the state in response to input and to finished jobs.
//!
//! [`on_input`] turns a key or a click into an action (`input`, then `actions`), and
//! [`on_worker_event`] stores the results of jobs. The other files each handle one page or task.
//! Nothing here draws, and all that it knows about the screen is the `ScreenLayout`.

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

/// Does the work that is needed once for each frame, however many events came before it: running
/// the search, scrolling to the selection, and starting the jobs for what is about to be shown.
pub fn prepare_frame(app: &mut App, areas: &ScreenAreas) {
    // A page misses its job's result if Help or the viewer was covering it at the time.
    worker_events::poll_page_jobs(app);
    viewer::prepare_frame(app, areas);
    let tab = &mut app.tabs[app.current_tab_id];
    tab.update_search_results();
    tab.scroll_to_selection(content_area(areas.list).height.into());
    tab.start_jobs_for_view(&mut app.worker, !areas.panel.is_empty());
}

/// Handles a termination signal: cancels the jobs that write, and quits when they have stopped.
pub fn terminate(app: &mut App) {
    app.quitting = true;
    if let Some(change) = &app.running_change {
        change.job.monitor().cancel();
    }
    if let Some(job) = &app.mirror_job {
        job.monitor().cancel();
    }
}
