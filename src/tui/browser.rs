//! Connects `update` to `view`, independently of a real terminal, so that tests can drive both.

use ratatui::Frame;
use ratatui::layout::{Rect, Size};

use super::layout::ScreenLayout;
use super::state::App;
use super::{update, view};
use crate::base::platform::JobControl;
use crate::worker;

/// An event that the main loop receives from another thread.
pub enum Message {
    Input(crossterm::event::Event),
    Worker(worker::WorkerEvent),
    /// pawl received a termination signal, or the terminal was closed.
    Terminate,
    JobControl(JobControl),
}

/// The browser's state, with the layout of the screen that the user last saw.
pub struct Browser {
    pub app: App,
    layout: ScreenLayout,
}

impl From<App> for Browser {
    fn from(app: App) -> Self {
        Self { app, layout: ScreenLayout::default() }
    }
}

impl Browser {
    pub fn handle(&mut self, message: Message) {
        match message {
            Message::Input(event) => {
                // Earlier keys of the same burst may not have been drawn yet, so bring the rows and
                // the layout up to date. Typing in the search field needs neither, and skips that
                // work.
                if !update::is_search_edit(&self.app, &event) {
                    update::focus_panel_under_mouse(&mut self.app, &self.layout, &event);
                    self.prepare_frame(self.app.area.as_size());
                }
                update::on_input(&mut self.app, &self.layout, event);
            }
            Message::Worker(event) => update::on_worker_event(&mut self.app, event),
            Message::Terminate => update::terminate(&mut self.app),
            // The main loop handles this, since it owns the terminal.
            Message::JobControl(_) => {}
        }
    }

    /// Brings the state and the layout up to date for a screen of this size. Call it before `draw`.
    pub fn prepare_frame(&mut self, size: Size) {
        self.app.area = Rect::new(0, 0, size.width, size.height);
        let areas = view::compute_areas(&self.app);
        update::prepare_frame(&mut self.app, &areas);
        self.layout = view::measure_layout(&self.app);
        if update::clamp_scroll(&mut self.app, &self.layout) {
            self.layout = view::measure_layout(&self.app);
        }
    }

    pub fn draw(&self, frame: &mut Frame<'_>) {
        // Skip the frame if the terminal was resized after `prepare_frame`. Another will follow.
        if frame.area() == self.app.area {
            view::draw(&self.app, &self.layout, frame);
        }
    }
}
