//! Turns keys, pastes and the mouse into actions.

use crossterm::event::{
    Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers, MouseButton, MouseEvent, MouseEventKind,
};
use ratatui::layout::Position;

use super::actions::{act, follow};
use super::confirming::take_way_out;
use super::field::edit;
use super::mirroring::on_mirror_input;
use super::moving::{jump, open_panel, switch_panel_tab};
use super::setup::on_setup_input;
use super::viewing;
use crate::tui::keys::{Action, Scope};
use crate::tui::layout::{Layout, Spots, inside};
use crate::tui::state::{App, Focus, Page};

const WHEEL_LINES: isize = 3;

/// Whether an event only edits the search, and so has no need of the rows or the layout.
pub fn is_typing(app: &App, event: &Event) -> bool {
    let code = event.as_key_event().map(|key| key.code);
    let edits = matches!(code, Some(KeyCode::Char(_) | KeyCode::Backspace | KeyCode::Delete));
    edits && matches!(app.page, Page::Browse) && app.tab().focus == Focus::Search
}

/// A click or the wheel over the panel gives it the focus, before the layout is measured for it.
pub fn focus_under_mouse(app: &mut App, layout: &Layout, event: &Event) {
    let Event::Mouse(mouse) = event else { return };
    let is_on_panel = layout.areas.panel.contains(Position::new(mouse.column, mouse.row));
    if is_on_panel && wheel_lines(mouse).is_some() && app.tab().focus != Focus::Panel {
        open_panel(app);
    }
}

/// Zero for a click, and `None` for what means nothing.
fn wheel_lines(mouse: &MouseEvent) -> Option<isize> {
    match mouse.kind {
        MouseEventKind::ScrollUp => Some(-WHEEL_LINES),
        MouseEventKind::ScrollDown => Some(WHEEL_LINES),
        MouseEventKind::Down(MouseButton::Left) => Some(0),
        _ => None,
    }
}

pub fn on_input(app: &mut App, layout: &Layout, event: Event) {
    match &event {
        Event::Key(key) if key.kind == KeyEventKind::Release => {}
        Event::Key(key) => {
            app.flash = None;
            on_key(app, layout, key, &event);
        }
        Event::Paste(_) if matches!(app.page, Page::Setup(_)) => on_setup_input(app, &event),
        Event::Paste(_) if matches!(app.page, Page::Mirror(_)) => on_mirror_input(app, &event),
        Event::Paste(_) if matches!(app.page, Page::Viewer(_)) => viewing::on_typing(app, &event),
        // Outside a field a paste is a search, and never a run of commands.
        Event::Paste(_) if matches!(app.page, Page::Browse) => {
            app.tab_mut().focus = Focus::Search;
            edit(&mut app.tab_mut().search.input, &event);
        }
        Event::Mouse(mouse) => on_mouse(app, layout, mouse),
        _ => {}
    }
}

fn on_key(app: &mut App, layout: &Layout, key: &KeyEvent, event: &Event) {
    if key.code == KeyCode::Char('c') && key.modifiers == KeyModifiers::CONTROL {
        return act(app, layout, Action::Quit);
    }
    if matches!(app.page, Page::Setup(_)) {
        return on_setup_input(app, event);
    }
    if matches!(app.page, Page::Mirror(_)) {
        return on_mirror_input(app, event);
    }
    if matches!(app.page, Page::Browse) && app.tab().focus == Focus::Search {
        return match key.code {
            KeyCode::Tab | KeyCode::BackTab
                if app.tab_mut().search.take_completion(key.code == KeyCode::BackTab) => {}
            KeyCode::Enter | KeyCode::Tab => app.tab_mut().focus = Focus::List,
            KeyCode::Esc => app.tab_mut().clear_search(),
            KeyCode::Up => act(app, layout, Action::Up),
            KeyCode::Down => act(app, layout, Action::Down),
            KeyCode::PageUp => act(app, layout, Action::PageUp),
            KeyCode::PageDown => act(app, layout, Action::PageDown),
            KeyCode::F(1) => act(app, layout, Action::Help),
            _ => edit(&mut app.tab_mut().search.input, event),
        };
    }
    if app.reading().is_some_and(|reading| reading.typing.is_some()) {
        return viewing::on_typing(app, event);
    }
    let scope = if matches!(app.page, Page::Viewer(_)) { Scope::Viewer } else { Scope::Browser };
    match (app.keys.action(key, scope), key.code) {
        (Some(action), _) => act(app, layout, action),
        (None, KeyCode::Char(digit @ '1'..='9')) => {
            let number = digit as usize - '1' as usize;
            if matches!(app.page, Page::Confirm(_)) {
                take_way_out(app, number)
            } else {
                app.switch_to(number)
            }
        }
        _ => {}
    }
}

fn on_mouse(app: &mut App, layout: &Layout, mouse: &MouseEvent) {
    let at = Position::new(mouse.column, mouse.row);
    let areas = &layout.areas;
    let Some(wheel) = wheel_lines(mouse) else { return };
    let under = |spots: &Spots| {
        let spot = spots.iter().find(|(columns, _)| wheel == 0 && columns.contains(&at.x));
        spot.map(|(_, number)| *number)
    };
    let list = inside(areas.list);
    if areas.header.contains(at) {
        return under(&layout.targets).into_iter().for_each(|id| app.switch_to(id));
    }
    if areas.list.contains(at) {
        let tab = app.tab_mut();
        let clicked = (wheel == 0 && list.contains(at))
            .then(|| tab.top + usize::from(at.y - list.y))
            .filter(|&row| row < tab.rows().len());
        let again = clicked == Some(tab.selected) && tab.focus == Focus::List;
        tab.focus = if wheel == 0 && at.y == areas.list.y { Focus::Search } else { Focus::List };
        tab.selected = clicked.unwrap_or(tab.selected);
        tab.move_by(wheel);
        return if again {
            open_panel(app)
        };
    }
    if areas.panel.contains(at) && at.y == areas.panel.y {
        if let Some(position) = under(&layout.panel_tabs) {
            switch_panel_tab(app, layout, |_, _| position);
        }
        return;
    }
    if app.reading().is_some() {
        return viewing::scroll(app, wheel);
    }
    let Some(page) = layout.focused.as_ref().filter(|page| page.area.contains(at)) else { return };
    if wheel != 0 {
        return jump(app, layout, wheel);
    }
    let line = app.scroll().top + usize::from(at.y - page.area.y);
    let again = page.chosen(app.scroll()).filter(|(chosen, _)| *chosen == line);
    app.scroll_mut().chosen = line;
    if let Some((_, link)) = again {
        follow(app, Some(link.clone()));
    }
}
