//! Turns keys, pastes and the mouse into actions.

use crossterm::event::{
    Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers, MouseButton, MouseEvent, MouseEventKind,
};
use ratatui::layout::Position;
use tui_input::backend::crossterm::EventHandler;
use tui_input::{Input, InputRequest};

use super::app::{App, Page};
use super::keys::Action;
use super::tab::Focus;
use super::view::{self, Areas};

const LONGEST_INPUT: usize = 1024;
const WHEEL_LINES: isize = 3;

pub fn edit(input: &mut Input, event: &Event) {
    match event {
        Event::Paste(text) => {
            let room = LONGEST_INPUT.saturating_sub(input.value().len());
            for c in text.trim().chars().take(room) {
                input.handle(InputRequest::InsertChar(if c.is_control() { ' ' } else { c }));
            }
        }
        _ => _ = input.handle_event(event),
    }
}

impl App {
    pub(super) fn on_input(&mut self, event: Event) {
        match &event {
            Event::Key(key) if key.kind == KeyEventKind::Release => {}
            Event::Key(key) => {
                self.flash = None;
                self.on_key(key, &event);
            }
            Event::Paste(_) if matches!(self.page, Page::Setup(_)) => self.on_setup_input(&event),
            // Outside a field a paste is a search, and never a run of commands.
            Event::Paste(_) if matches!(self.page, Page::Browse) => {
                self.tab_mut().focus = Focus::Search;
                edit(&mut self.tab_mut().input, &event);
            }
            Event::Mouse(mouse) => self.on_mouse(mouse),
            _ => {}
        }
    }

    fn on_key(&mut self, key: &KeyEvent, event: &Event) {
        if key.code == KeyCode::Char('c') && key.modifiers == KeyModifiers::CONTROL {
            return self.act(Action::Quit);
        }
        if matches!(self.page, Page::Setup(_)) {
            return self.on_setup_input(event);
        }
        if matches!(self.page, Page::Browse) && self.tab().focus == Focus::Search {
            return match key.code {
                KeyCode::Enter | KeyCode::Tab => self.tab_mut().focus = Focus::List,
                KeyCode::Esc => self.tab_mut().clear_search(),
                KeyCode::Up => self.act(Action::Up),
                KeyCode::Down => self.act(Action::Down),
                KeyCode::PageUp => self.act(Action::PageUp),
                KeyCode::PageDown => self.act(Action::PageDown),
                KeyCode::F(1) => self.act(Action::Help),
                _ => edit(&mut self.tab_mut().input, event),
            };
        }
        match (self.keys.action(key), key.code) {
            (Some(action), _) => self.act(action),
            (None, KeyCode::Char(digit @ '1'..='9')) => {
                let number = digit as usize - '1' as usize;
                if matches!(self.page, Page::Confirm(_)) {
                    self.take_way_out(number)
                } else {
                    self.switch_to(number)
                }
            }
            _ => {}
        }
    }

    fn on_mouse(&mut self, mouse: &MouseEvent) {
        let (at, areas) = (Position::new(mouse.column, mouse.row), Areas::of(self));
        let wheel = match mouse.kind {
            MouseEventKind::ScrollUp => -WHEEL_LINES,
            MouseEventKind::ScrollDown => WHEEL_LINES,
            MouseEventKind::Down(MouseButton::Left) => 0,
            _ => return,
        };
        let under = |spots: Vec<(std::ops::Range<u16>, usize)>| {
            spots
                .into_iter()
                .find(|(columns, _)| wheel == 0 && columns.contains(&at.x))
                .map(|(_, number)| number)
        };
        let list = view::inside(areas.list);
        if areas.header.contains(at) {
            return under(view::target_spots(self)).into_iter().for_each(|id| self.switch_to(id));
        }
        if areas.list.contains(at) {
            let tab = self.tab_mut();
            let clicked = (wheel == 0 && list.contains(at))
                .then(|| tab.top + usize::from(at.y - list.y))
                .filter(|&row| row < tab.rows.len());
            let again = clicked == Some(tab.selected) && tab.focus == Focus::List;
            tab.focus =
                if wheel == 0 && at.y == areas.list.y { Focus::Search } else { Focus::List };
            tab.selected = clicked.unwrap_or(tab.selected);
            tab.move_by(wheel);
            return if again {
                self.open_panel()
            };
        }
        if areas.panel.contains(at) {
            if self.tab().focus != Focus::Panel {
                self.open_panel();
            }
            if at.y == areas.panel.y {
                let tab = under(view::panel_tab_spots(self, areas.panel));
                return tab.into_iter().for_each(|position| self.switch_panel_tab(|_, _| position));
            }
        }
        let Some((area, scroll)) = view::scrolled(self).filter(|(area, _)| area.contains(at))
        else {
            return;
        };
        if wheel != 0 {
            return self.jump(wheel);
        }
        let (line, doc) =
            (scroll.top + usize::from(at.y - area.y), view::focused_doc(self, scroll.top));
        self.scroll_mut().chosen = line;
        if doc.chosen(scroll).is_some_and(|(chosen, _)| *chosen == line) {
            self.follow();
        }
    }
}
