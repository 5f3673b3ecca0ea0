//! Moving within a page, and between the list and the panel.

use crate::catalog::RowId;
use crate::tui::layout::{FocusedPage, ScreenLayout, content_area};
use crate::tui::state::{App, Focus, Link, Page, PanelTab, Scroll};

/// How far a page key moves.
pub fn lines_per_page(layout: &ScreenLayout) -> isize {
    let area =
        layout.focused_page.as_ref().map_or(content_area(layout.areas.list), |page| page.area);
    area.height.max(2) as isize - 1
}

pub fn selected_link(app: &App, layout: &ScreenLayout) -> Option<Link> {
    layout.selected_link(app.active_scroll()).cloned()
}

/// Goes to the next link in view, and scrolls when there is none.
pub fn move_one_step(app: &mut App, layout: &ScreenLayout, down: bool) {
    let lines = if down { 1 } else { -1 };
    let Some(page) = &layout.focused_page else {
        return app.current_tab_mut().move_selection(lines);
    };
    let now = app.active_scroll();
    let from = page.selected_link(now).map(|(line, _)| *line);
    let next_link = |top: usize| {
        let links = page.links.iter().map(|(line, _)| *line);
        let in_view = links.filter(|line| (top..top + page.height()).contains(line));
        if down {
            in_view.filter(|&line| Some(line) > from).min()
        } else {
            in_view.filter(|&line| from.is_none_or(|from| line < from)).max()
        }
    };
    let scroll = match next_link(now.first_visible) {
        Some(chosen) => Scroll { selected_line: chosen, ..now },
        None => {
            let top = now.first_visible.saturating_add_signed(lines).min(page.max_scroll());
            Scroll { first_visible: top, selected_line: next_link(top).or(from).unwrap_or(top) }
        }
    };
    scroll_to(app, page, scroll);
}

pub fn move_by_lines(app: &mut App, layout: &ScreenLayout, lines: isize) {
    let Some(page) = &layout.focused_page else {
        return app.current_tab_mut().move_selection(lines);
    };
    let Scroll { first_visible: top, selected_line: chosen } = app.active_scroll();
    let top = top.saturating_add_signed(lines).min(page.max_scroll());
    scroll_to(
        app,
        page,
        Scroll {
            first_visible: top,
            selected_line: chosen.saturating_add_signed(lines).min(page.line_count),
        },
    );
}

fn scroll_to(app: &mut App, page: &FocusedPage, scroll: Scroll) {
    *app.active_scroll_mut() = scroll;
    if let Page::Output { follow_tail: follows } = &mut app.page {
        *follows = scroll.first_visible >= page.max_scroll();
    }
}

/// A page can shrink under its scroll position, by a resize or a fold. Returns whether it moved.
pub fn clamp_scroll(app: &mut App, layout: &ScreenLayout) -> bool {
    let Some(page) = &layout.focused_page else { return false };
    let was = app.active_scroll().first_visible;
    let follows = matches!(app.page, Page::Output { follow_tail: true });
    let top = if follows { page.max_scroll() } else { was.min(page.max_scroll()) };
    app.active_scroll_mut().first_visible = top;
    top != was
}

pub fn go_back(app: &mut App) {
    let browsing = matches!(app.page, Page::Browse);
    let was_quitting = std::mem::take(&mut app.quitting);
    let tab = &mut app.tabs[app.current_tab_id];
    match tab.focus {
        _ if was_quitting => {}
        _ if !browsing => {
            let is_help = matches!(app.page, Page::Help);
            let is_over_it = |(page, _): &mut (Page, Scroll)| {
                is_help && (matches!(page, Page::Viewer(_)) || tab.focus != Focus::Panel)
            };
            (app.page, app.scroll) =
                app.previous_page.take_if(is_over_it).unwrap_or((Page::Browse, Scroll::default()));
        }
        Focus::Panel if tab.panel.back_stack.len() > 1 => _ = tab.panel.back_stack.pop(),
        Focus::Panel | Focus::Search => {
            tab.focus = Focus::List;
            if let Some((page, scroll)) = app.previous_page.take() {
                (app.page, app.scroll) = (page, scroll);
            }
        }
        Focus::List => tab.clear_search(),
    }
}

/// From a page to a package's panel.
pub fn go_to_package(app: &mut App, row: RowId) {
    app.push_page(Page::Browse);
    app.current_tab_mut().show_in_panel(row);
}

pub fn open_panel(app: &mut App) {
    let tab = app.current_tab_mut();
    if let Some(&row) = tab.rows().get(tab.selected) {
        (tab.focus, tab.panel.back_stack) = (Focus::Panel, vec![row]);
        app.previous_page = None;
    }
}

/// `pick` is given the position of the current tab, and how many there are.
pub fn switch_panel_tab(
    app: &mut App,
    layout: &ScreenLayout,
    pick: impl Fn(usize, usize) -> usize,
) {
    if layout.areas.panel.is_empty() {
        open_panel(app);
    }
    let tab = app.current_tab_mut();
    let Some(all) = tab.active_row().map(PanelTab::available_for) else { return };
    let now = all.iter().position(|&one| one == tab.panel.tab).unwrap_or(0);
    tab.panel.switch_tab(all[pick(now, all.len())]);
}
