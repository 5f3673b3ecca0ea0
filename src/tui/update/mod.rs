//! Changes the state, for a key or for a job's result. Of the screen it knows only the `Layout`.

mod actions;
mod answers;
mod confirming;
mod field;
mod folding;
mod input;
mod mirroring;
mod moving;
mod pages;
mod setup;
mod viewing;
mod wishes;

use crate::tui::layout::{Areas, inside};
use crate::tui::state::App;
pub use answers::on_worker;
pub use input::{focus_under_mouse, is_typing, on_input};
pub use moving::keep_in_page;

/// Does the work that a burst of events has left, once.
pub fn catch_up(app: &mut App, areas: &Areas) {
    // A page may have been covered by another when its result came.
    answers::collect_page(app);
    viewing::catch_up(app, areas);
    let tab = &mut app.tabs[app.current];
    tab.find_rows();
    tab.keep_in_view(inside(areas.list).height.into());
    tab.ask_for_what_is_shown(&mut app.worker, !areas.panel.is_empty());
}

pub fn terminate(app: &mut App) {
    app.quitting = true;
    if let Some(applying) = &app.applying {
        applying.job.monitor().cancel();
    }
}
