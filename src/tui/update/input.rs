//! Routes keys, pastes and mouse events to the focused text field, or turns them into actions.

use crossterm::event::{
    Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers, MouseButton, MouseEvent, MouseEventKind,
};
use ratatui::layout::Position;

use super::actions::{follow_link, handle_action, quit};
use super::confirm::choose_resolution;
use super::mirror::on_mirror_input;
use super::navigation::{move_by_lines, open_panel, switch_panel_tab};
use super::setup::on_setup_input;
use super::text_field::edit_field;
use super::viewer;
use crate::tui::keys::{KeyAction, KeyScope};
use crate::tui::layout::{ScreenLayout, TabLabels, content_area, scrollbar_position};
use crate::tui::state::{App, Focus, Page};

const WHEEL_LINES: isize = 3;

/// True if the event only edits the search text, and so does not depend on the rows or the layout.
pub fn is_search_edit(app: &App, event: &Event) -> bool {
    let edits = event.as_key_event().is_some_and(|key| {
        matches!(key.code, KeyCode::Char(_) | KeyCode::Backspace | KeyCode::Delete)
            && !key.modifiers.contains(KeyModifiers::CONTROL)
    });
    edits && matches!(app.page, Page::Browse) && app.current_tab().focus == Focus::Search
}

/// Focuses the panel on a click or a wheel event over it. This runs before the layout is measured,
/// because only the focused page is measured.
pub fn focus_panel_under_mouse(app: &mut App, layout: &ScreenLayout, event: &Event) {
    let Event::Mouse(mouse) = event else { return };
    let is_on_panel = layout.areas.panel.contains(Position::new(mouse.column, mouse.row));
    if is_on_panel && mouse_scroll_lines(mouse).is_some() && app.current_tab().focus != Focus::Panel
    {
        open_panel(app);
    }
}

/// Returns how many lines a mouse event scrolls: zero for a left click, `None` for one to ignore.
fn mouse_scroll_lines(mouse: &MouseEvent) -> Option<isize> {
    match mouse.kind {
        MouseEventKind::ScrollUp => Some(-WHEEL_LINES),
        MouseEventKind::ScrollDown => Some(WHEEL_LINES),
        MouseEventKind::Down(MouseButton::Left) => Some(0),
        _ => None,
    }
}

pub fn on_input(app: &mut App, layout: &ScreenLayout, event: Event) {
    match &event {
        Event::Key(key) if key.kind == KeyEventKind::Release => {}
        Event::Key(key) => {
            app.flash_message = None;
            on_key(app, layout, key, &event);
        }
        Event::Paste(_) if matches!(app.page, Page::Setup(_)) => on_setup_input(app, &event),
        Event::Paste(_) if matches!(app.page, Page::Mirror(_)) => on_mirror_input(app, &event),
        Event::Paste(_) if matches!(app.page, Page::Viewer(_)) => {
            viewer::on_search_input(app, &event)
        }
        // Text that is pasted outside a field goes into the search. It must never run as key
        // commands.
        Event::Paste(_) if matches!(app.page, Page::Browse) => {
            app.current_tab_mut().focus = Focus::Search;
            edit_field(&mut app.current_tab_mut().search.input, &event);
        }
        Event::Mouse(mouse) => on_mouse(app, layout, mouse),
        _ => {}
    }
}

fn on_key(app: &mut App, layout: &ScreenLayout, key: &KeyEvent, event: &Event) {
    let is_ctrl = key.modifiers == KeyModifiers::CONTROL;
    let action = app.keymap.action_for(key, KeyScope::Browser);
    let was_asking_to_quit = std::mem::take(&mut app.asking_to_quit);
    if is_ctrl && key.code == KeyCode::Char('c') {
        return quit(app);
    }
    if was_asking_to_quit {
        // Any other key only answers "no", so that it does nothing unexpected.
        if matches!(action, Some(KeyAction::Quit | KeyAction::Apply)) {
            quit(app);
        }
        return;
    }
    // With Ctrl, suspending also works in a text field.
    if is_ctrl && action == Some(KeyAction::Suspend) {
        return handle_action(app, layout, KeyAction::Suspend);
    }
    if matches!(app.page, Page::Setup(_)) {
        return on_setup_input(app, event);
    }
    if matches!(app.page, Page::Mirror(_)) {
        return on_mirror_input(app, event);
    }
    if matches!(app.page, Page::Browse) && app.current_tab().focus == Focus::Search {
        return match key.code {
            KeyCode::Tab | KeyCode::BackTab
                if app.current_tab_mut().search.cycle_completion(key.code == KeyCode::BackTab) => {}
            KeyCode::Enter | KeyCode::Tab => app.current_tab_mut().focus = Focus::List,
            KeyCode::Esc => app.current_tab_mut().clear_search(),
            KeyCode::Up => handle_action(app, layout, KeyAction::Up),
            KeyCode::Down => handle_action(app, layout, KeyAction::Down),
            KeyCode::PageUp => handle_action(app, layout, KeyAction::PageUp),
            KeyCode::PageDown => handle_action(app, layout, KeyAction::PageDown),
            KeyCode::Char('p') if is_ctrl => handle_action(app, layout, KeyAction::Up),
            KeyCode::Char('n') if is_ctrl => handle_action(app, layout, KeyAction::Down),
            KeyCode::F(1) => handle_action(app, layout, KeyAction::Help),
            _ => edit_field(&mut app.current_tab_mut().search.input, event),
        };
    }
    if app.file_view().is_some_and(|view| view.search_input.is_some()) {
        return viewer::on_search_input(app, event);
    }
    let scope =
        if matches!(app.page, Page::Viewer(_)) { KeyScope::Viewer } else { KeyScope::Browser };
    match (app.keymap.action_for(key, scope), key.code) {
        (Some(action), _) => handle_action(app, layout, action),
        // A digit picks a resolution on the Confirm page, and a tab anywhere else.
        (None, KeyCode::Char(digit @ '1'..='9')) => {
            let number = digit as usize - '1' as usize;
            if matches!(app.page, Page::Confirm(_)) {
                choose_resolution(app, number)
            } else {
                app.switch_to_tab(number)
            }
        }
        _ => {}
    }
}

/// Handles a click or the wheel. A click selects a line, and a second click on it opens it.
fn on_mouse(app: &mut App, layout: &ScreenLayout, mouse: &MouseEvent) {
    let pointer = Position::new(mouse.column, mouse.row);
    let areas = &layout.areas;
    let is_press_or_drag = matches!(
        mouse.kind,
        MouseEventKind::Down(MouseButton::Left) | MouseEventKind::Drag(MouseButton::Left)
    );
    if is_press_or_drag && on_scrollbar(app, layout, pointer) {
        return;
    }
    let Some(wheel) = mouse_scroll_lines(mouse) else { return };
    if areas.footer.contains(pointer) {
        let clicked = layout.footer_keys.iter().find(|(columns, _)| columns.contains(&pointer.x));
        if wheel == 0
            && let Some((_, key)) = clicked
        {
            on_input(app, layout, Event::Key(*key));
        }
        return;
    }
    let clicked_label = |labels: &TabLabels| {
        let label = labels.iter().find(|(columns, _)| wheel == 0 && columns.contains(&pointer.x));
        label.map(|(_, number)| *number)
    };
    let list = content_area(areas.list);
    if areas.header.contains(pointer) {
        if let Some(id) = clicked_label(&layout.target_labels) {
            app.switch_to_tab(id);
        }
        return;
    }
    if areas.list.contains(pointer) {
        let tab = app.current_tab_mut();
        let clicked = (wheel == 0 && list.contains(pointer))
            .then(|| tab.first_visible + usize::from(pointer.y - list.y))
            .filter(|&row| row < tab.rows().len());
        let clicked_again = clicked == Some(tab.selected) && tab.focus == Focus::List;
        tab.focus =
            if wheel == 0 && pointer.y == areas.list.y { Focus::Search } else { Focus::List };
        tab.selected = clicked.unwrap_or(tab.selected);
        tab.move_selection(wheel);
        if clicked_again {
            open_panel(app);
        }
        return;
    }
    if areas.panel.contains(pointer) && pointer.y == areas.panel.y {
        if let Some(position) = clicked_label(&layout.panel_tab_labels) {
            switch_panel_tab(app, layout, |_, _| position);
        }
        return;
    }
    if app.file_view().is_some() {
        return viewer::scroll_by(app, wheel);
    }
    let Some(page) = layout.focused_page.as_ref().filter(|page| page.area.contains(pointer)) else {
        return;
    };
    if wheel != 0 {
        return move_by_lines(app, layout, wheel);
    }
    let line = app.active_scroll().first_visible + usize::from(pointer.y - page.area.y);
    let clicked_again =
        page.selected_link(app.active_scroll()).filter(|(selected, _)| *selected == line);
    app.active_scroll_mut().selected_line = line;
    if let Some((_, link)) = clicked_again {
        follow_link(app, Some(link.clone()));
    }
}

/// If `pointer` is on the scroll bar of the list or of the focused page, scrolls to the matching
/// part of it and returns true.
fn on_scrollbar(app: &mut App, layout: &ScreenLayout, pointer: Position) -> bool {
    let list = content_area(layout.areas.list);
    if let Some(first) = scrollbar_position(list, app.current_tab().rows().len(), pointer) {
        let tab = app.current_tab_mut();
        tab.move_selection(first as isize - tab.first_visible as isize);
        tab.first_visible = first;
        return true;
    }
    let Some(page) = &layout.focused_page else { return false };
    let Some(first) = scrollbar_position(page.area, page.line_count, pointer) else { return false };
    move_by_lines(app, layout, first as isize - app.active_scroll().first_visible as isize);
    true
}
