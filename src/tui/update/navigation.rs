//! Moves the selection and the scroll position, and moves between pages, the list and the panel.

use crate::catalog::RowId;
use crate::tui::layout::{FocusedPage, ScreenLayout, content_area};
use crate::tui::state::{App, Focus, Link, Page, PanelTab, Scroll};

/// Returns how many lines Page Up and Page Down move.
pub fn lines_per_page(layout: &ScreenLayout) -> isize {
    let area =
        layout.focused_page.as_ref().map_or(content_area(layout.areas.list), |page| page.area);
    area.height.max(2) as isize - 1
}

pub fn selected_link(app: &App, layout: &ScreenLayout) -> Option<Link> {
    layout.selected_link(app.active_scroll()).cloned()
}

/// Handles Up or Down: selects the next visible link, or scrolls by a line if there is none.
pub fn move_one_step(app: &mut App, layout: &ScreenLayout, down: bool) {
    let lines = if down { 1 } else { -1 };
    let Some(page) = &layout.focused_page else {
        return app.current_tab_mut().move_selection(lines);
    };
    let current = app.active_scroll();
    let from = page.selected_link(current).map(|(line, _)| *line);
    let next_link = |first_visible: usize| {
        let links = page.links.iter().map(|(line, _)| *line);
        let in_view =
            links.filter(|line| (first_visible..first_visible + page.height()).contains(line));
        if down {
            in_view.filter(|&line| Some(line) > from).min()
        } else {
            in_view.filter(|&line| from.is_none_or(|from| line < from)).max()
        }
    };
    let scroll = match next_link(current.first_visible) {
        Some(selected_line) => Scroll { selected_line, ..current },
        None => {
            let first_visible =
                current.first_visible.saturating_add_signed(lines).min(page.max_scroll());
            Scroll {
                first_visible,
                selected_line: next_link(first_visible).or(from).unwrap_or(first_visible),
            }
        }
    };
    scroll_to(app, page, scroll);
}

pub fn move_by_lines(app: &mut App, layout: &ScreenLayout, lines: isize) {
    let Some(page) = &layout.focused_page else {
        return app.current_tab_mut().move_selection(lines);
    };
    let Scroll { first_visible, selected_line } = app.active_scroll();
    let first_visible = first_visible.saturating_add_signed(lines).min(page.max_scroll());
    scroll_to(
        app,
        page,
        Scroll {
            first_visible,
            selected_line: selected_line.saturating_add_signed(lines).min(page.line_count),
        },
    );
}

fn scroll_to(app: &mut App, page: &FocusedPage, scroll: Scroll) {
    *app.active_scroll_mut() = scroll;
    if let Page::Output { follow_tail } = &mut app.page {
        *follow_tail = scroll.first_visible >= page.max_scroll();
    }
}

/// Keeps the scroll position within a page that has shrunk after a resize or a fold. Returns true
/// if the position changed.
pub fn clamp_scroll(app: &mut App, layout: &ScreenLayout) -> bool {
    let Some(page) = &layout.focused_page else { return false };
    let previous = app.active_scroll().first_visible;
    let follow_tail = matches!(app.page, Page::Output { follow_tail: true });
    let first_visible =
        if follow_tail { page.max_scroll() } else { previous.min(page.max_scroll()) };
    app.active_scroll_mut().first_visible = first_visible;
    first_visible != previous
}

/// Handles Esc by undoing the innermost thing: a pending quit, a page, a followed link, the panel's
/// focus, or the search.
pub fn go_back(app: &mut App) {
    let browsing = matches!(app.page, Page::Browse);
    let was_quitting = std::mem::take(&mut app.quitting);
    let tab = &mut app.tabs[app.current_tab_id];
    match tab.focus {
        _ if was_quitting => {}
        _ if !browsing => {
            // Help returns to the page that it covered. The exception is a Problems page from which
            // the user had already gone on to the panel.
            let is_help = matches!(app.page, Page::Help);
            let returns_to = |(page, _): &mut (Page, Scroll)| {
                is_help && (matches!(page, Page::Viewer(_)) || tab.focus != Focus::Panel)
            };
            (app.page, app.scroll) =
                app.previous_page.take_if(returns_to).unwrap_or((Page::Browse, Scroll::default()));
        }
        Focus::Panel if tab.panel.back_stack.len() > 1 => _ = tab.panel.back_stack.pop(),
        Focus::Panel | Focus::Search => {
            tab.focus = Focus::List;
            if let Some((page, scroll)) = app.previous_page.take() {
                app.page = page;
                app.scroll = scroll;
            }
        }
        Focus::List => tab.clear_search(),
    }
}

/// Opens a package's panel from another page.
pub fn go_to_package(app: &mut App, row: RowId) {
    app.push_page(Page::Browse);
    app.current_tab_mut().show_in_panel(row);
}

pub fn open_panel(app: &mut App) {
    let tab = app.current_tab_mut();
    if let Some(&row) = tab.rows().get(tab.selected) {
        tab.focus = Focus::Panel;
        tab.panel.back_stack = vec![row];
        app.previous_page = None;
    }
}

/// Switches the panel's tab. `pick` gets the current index and the number of tabs, and returns the
/// new index.
pub fn switch_panel_tab(
    app: &mut App,
    layout: &ScreenLayout,
    pick: impl Fn(usize, usize) -> usize,
) {
    if layout.areas.panel.is_empty() {
        open_panel(app);
    }
    let tab = app.current_tab_mut();
    let Some(panel_tabs) = tab.active_row().map(PanelTab::available_for) else { return };
    let current = panel_tabs.iter().position(|&other| other == tab.panel.tab).unwrap_or(0);
    tab.panel.switch_tab(panel_tabs[pick(current, panel_tabs.len())]);
}
