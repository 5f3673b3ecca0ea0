//! Moving within a page, and between the list and the panel.

use crate::catalog::RowId;
use crate::tui::layout::{Focused, Layout, inside};
use crate::tui::state::{App, Focus, Link, Page, PanelTab, Scroll};

/// How far a page key moves.
pub fn page_lines(layout: &Layout) -> isize {
    let area = layout.focused.as_ref().map_or(inside(layout.areas.list), |page| page.area);
    area.height.max(2) as isize - 1
}

pub fn chosen_link(app: &App, layout: &Layout) -> Option<Link> {
    layout.chosen_link(app.scroll()).cloned()
}

/// Goes to the next link in view, and scrolls when there is none.
pub fn step(app: &mut App, layout: &Layout, down: bool) {
    let lines = if down { 1 } else { -1 };
    let Some(page) = &layout.focused else { return app.tab_mut().move_by(lines) };
    let now = app.scroll();
    let from = page.chosen(now).map(|(line, _)| *line);
    let next_link = |top: usize| {
        let links = page.links.iter().map(|(line, _)| *line);
        let in_view = links.filter(|line| (top..top + page.height()).contains(line));
        if down {
            in_view.filter(|&line| Some(line) > from).min()
        } else {
            in_view.filter(|&line| from.is_none_or(|from| line < from)).max()
        }
    };
    let scroll = match next_link(now.top) {
        Some(chosen) => Scroll { chosen, ..now },
        None => {
            let top = now.top.saturating_add_signed(lines).min(page.lowest_top());
            Scroll { top, chosen: next_link(top).or(from).unwrap_or(top) }
        }
    };
    scroll_to(app, page, scroll);
}

pub fn jump(app: &mut App, layout: &Layout, lines: isize) {
    let Some(page) = &layout.focused else { return app.tab_mut().move_by(lines) };
    let Scroll { top, chosen } = app.scroll();
    let top = top.saturating_add_signed(lines).min(page.lowest_top());
    scroll_to(
        app,
        page,
        Scroll { top, chosen: chosen.saturating_add_signed(lines).min(page.length) },
    );
}

fn scroll_to(app: &mut App, page: &Focused, scroll: Scroll) {
    *app.scroll_mut() = scroll;
    if let Page::Output { follows } = &mut app.page {
        *follows = scroll.top >= page.lowest_top();
    }
}

/// A page can shrink under its scroll position, by a resize or a fold. Returns whether it moved.
pub fn keep_in_page(app: &mut App, layout: &Layout) -> bool {
    let Some(page) = &layout.focused else { return false };
    let was = app.scroll().top;
    let follows = matches!(app.page, Page::Output { follows: true });
    let top = if follows { page.lowest_top() } else { was.min(page.lowest_top()) };
    app.scroll_mut().top = top;
    top != was
}

pub fn go_back(app: &mut App) {
    let browsing = matches!(app.page, Page::Browse);
    let was_quitting = std::mem::take(&mut app.quitting);
    let tab = &mut app.tabs[app.current];
    match tab.focus {
        _ if was_quitting => {}
        _ if !browsing => {
            let is_help = matches!(app.page, Page::Help);
            let is_over_it = |(page, _): &mut (Page, Scroll)| {
                is_help && (matches!(page, Page::Viewer(_)) || tab.focus != Focus::Panel)
            };
            (app.page, app.scroll) =
                app.came_from.take_if(is_over_it).unwrap_or((Page::Browse, Scroll::default()));
        }
        Focus::Panel if tab.panel.trail.len() > 1 => _ = tab.panel.trail.pop(),
        Focus::Panel | Focus::Search => {
            tab.focus = Focus::List;
            if let Some((page, scroll)) = app.came_from.take() {
                (app.page, app.scroll) = (page, scroll);
            }
        }
        Focus::List => tab.clear_search(),
    }
}

/// From a page to a package's panel.
pub fn visit(app: &mut App, row: RowId) {
    app.show_over(Page::Browse);
    app.tab_mut().go_to(row);
}

pub fn open_panel(app: &mut App) {
    let tab = app.tab_mut();
    if let Some(&row) = tab.rows().get(tab.selected) {
        (tab.focus, tab.panel.trail) = (Focus::Panel, vec![row]);
        app.came_from = None;
    }
}

/// `pick` is given the position of the current tab, and how many there are.
pub fn switch_panel_tab(app: &mut App, layout: &Layout, pick: impl Fn(usize, usize) -> usize) {
    if layout.areas.panel.is_empty() {
        open_panel(app);
    }
    let tab = app.tab_mut();
    let Some(all) = tab.subject().map(PanelTab::all_for) else { return };
    let now = all.iter().position(|&one| one == tab.panel.tab).unwrap_or(0);
    tab.panel.switch(all[pick(now, all.len())]);
}
