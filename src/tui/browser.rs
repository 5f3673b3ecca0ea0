//! Joins the two halves: a message goes to `update`, and the state then goes to `view`.

use ratatui::Frame;
use ratatui::layout::{Rect, Size};

use super::layout::ScreenLayout;
use super::state::App;
use super::{update, view};
use crate::worker;

pub enum Message {
    Input(crossterm::event::Event),
    Worker(worker::WorkerEvent),
    /// A signal, or the terminal has gone.
    Terminate,
}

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
                // The keys before this one may have come in the same burst, and not been drawn.
                if !update::is_search_edit(&self.app, &event) {
                    update::focus_panel_under_mouse(&mut self.app, &self.layout, &event);
                    self.prepare_frame(self.app.area.as_size());
                }
                update::on_input(&mut self.app, &self.layout, event);
            }
            Message::Worker(event) => update::on_worker_event(&mut self.app, event),
            Message::Terminate => update::terminate(&mut self.app),
        }
    }

    /// Makes the state fit a screen of this size, before a frame is drawn.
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
        // The terminal can change its size between the layout and this frame.
        if frame.area() == self.app.area {
            view::draw(&self.app, &self.layout, frame);
        }
    }
}
