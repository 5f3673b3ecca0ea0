//! Draws the state. Nothing here changes it.
//!
//! [`compute_areas`] divides the screen, [`measure_layout`] tells `update` where the links are, and
//! [`draw`] draws a frame. Most pages are a `fill` function that pushes lines into a `Document`.
//! The same function serves for measuring and for drawing, so the two always agree.

mod confirm;
mod document;
mod files;
mod footer;
mod header;
mod highlight;
mod hints;
mod list;
mod outcome;
mod pages;
mod panel;
mod problems;
mod setup;
mod status;
mod steps;
mod viewer;
mod widgets;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout as Split, Rect};
use ratatui::text::Line;
use ratatui::widgets::Paragraph;

use crate::tui::keys::KeyAction;
use crate::tui::layout::{FocusedPage, ScreenAreas, ScreenLayout, content_area};
use crate::tui::state::{App, Focus, Page};
use document::{Document, styled_span};
use widgets::{SIDE_BY_SIDE_MIN_WIDTH, bordered_block, draw_doc, empty_doc};

/// How many lines of a running job's output are shown below the list.
const LIVE_OUTPUT_LINES: usize = 6;

/// Divides the screen. A narrow one shows either the list or the panel, and a wide one both.
pub fn compute_areas(app: &App) -> ScreenAreas {
    let browsing = matches!(app.page, Page::Browse);
    let pane = match (&app.last_change, &app.running_change) {
        (Some(_), _) if browsing => {
            outcome::outcome_doc(app, content_area(app.area).width, 0).line_count + 2
        }
        _ if browsing && app.current_tab().has_unread_notices => {
            outcome::notices_doc(app, content_area(app.area)).line_count + 2
        }
        (_, Some(_)) if browsing && !app.output.is_empty() => LIVE_OUTPUT_LINES + 2,
        _ => 0,
    };
    let pane = Constraint::Length(pane.min(usize::from(app.area.height / 2)) as u16);
    let one_line = Constraint::Length(1);
    let [header, body, pane, status, footer] =
        Split::vertical([one_line, Constraint::Fill(1), pane, one_line, one_line]).areas(app.area);
    let mut areas =
        ScreenAreas { header, output_pane: pane, status, footer, ..ScreenAreas::default() };
    if !browsing {
        areas.page = body;
    } else if body.width >= SIDE_BY_SIDE_MIN_WIDTH {
        [areas.list, areas.panel] =
            Split::horizontal([Constraint::Percentage(50), Constraint::Fill(1)]).areas(body);
    } else if app.current_tab().focus == Focus::Panel {
        areas.panel = body;
    } else {
        areas.list = body;
    }
    areas
}

fn fill_page(app: &App, doc: &mut Document) {
    match &app.page {
        Page::Browse => panel::fill(app, doc),
        Page::Confirm(state) => confirm::fill(app, state, doc),
        Page::Setup(state) => setup::fill(app, state, doc),
        Page::Mirror(prompt) => setup::fill_mirror(app, prompt, doc),
        Page::Viewer(_) => {}
        _ => pages::fill(app, doc),
    }
}

/// Works out the areas, the tab labels and the links of the focused page, without drawing.
pub fn measure_layout(app: &App) -> ScreenLayout {
    let areas = compute_areas(app);
    let focused_page = match app.page {
        Page::Browse if app.current_tab().focus != Focus::Panel => None,
        Page::Browse => Some(content_area(areas.panel)),
        _ => Some(content_area(areas.page)),
    };
    let focused_page = focused_page.map(|area| {
        // Include one line beyond each edge, so that Up and Down can move to a link that scrolls
        // in.
        let first_line = app.active_scroll().first_visible.saturating_sub(1);
        let mut doc = Document::new(area.width.into(), first_line, usize::from(area.height) + 2);
        fill_page(app, &mut doc);
        FocusedPage { area, line_count: doc.line_count, links: doc.links }
    });
    let target_labels = header::target_label_columns(app);
    let panel_tab_labels = panel::tab_label_columns(app, areas.panel);
    let mut layout = ScreenLayout {
        areas,
        focused_page,
        target_labels,
        panel_tab_labels,
        footer_keys: Vec::new(),
    };
    layout.footer_keys = footer::clickable_keys(app, layout.selected_link(app.active_scroll()));
    layout
}

pub fn draw(app: &App, layout: &ScreenLayout, frame: &mut Frame<'_>) {
    let areas = &layout.areas;
    let theme = &app.theme;
    header::draw_header(app, frame, areas.header);
    if !areas.list.is_empty() {
        list::draw(app, frame, areas.list);
    }
    if !areas.panel.is_empty() {
        panel::draw(app, frame, areas.panel);
    }
    if let Page::Viewer(state) = &app.page {
        viewer::draw(app, state, frame, areas.page);
    } else if !areas.page.is_empty() {
        frame.render_widget(
            bordered_block(theme, true)
                .title(styled_span(format!(" {} ", pages::title(app)), theme.bold)),
            areas.page,
        );
        let mut doc = empty_doc(content_area(areas.page), app.scroll.first_visible);
        fill_page(app, &mut doc);
        draw_doc(frame, app, areas.page, doc, app.scroll, true);
    }
    if !areas.output_pane.is_empty() {
        draw_output_pane(app, frame, areas.output_pane);
    }
    status::draw(app, frame, areas.status);
    footer::draw(app, layout.selected_link(app.active_scroll()), frame, areas.footer);
    theme.apply_ascii_fallbacks(frame.buffer_mut());
}

/// Draws the pane below the list: the last result, unread notices, or a running job's output.
fn draw_output_pane(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let theme = &app.theme;
    let inner = content_area(area);
    let (title, style, doc) = match &app.last_change {
        Some(change) => {
            let (title, style) = match change.outcome.problems.first() {
                None => ("Done", theme.good),
                Some(problem) if problem.is_cancelled() => ("Cancelled", theme.warning),
                Some(_) => ("Failed", theme.danger),
            };
            let title = match &change.origin {
                Some((_, tab)) if *tab != app.current_tab_id => {
                    format!("{title} on {}", app.tabs[*tab].spec.name)
                }
                _ => title.into(),
            };
            (title, style, outcome::outcome_doc(app, inner.width, inner.height))
        }
        None if app.current_tab().has_unread_notices => {
            ("Notice".into(), theme.warning, outcome::notices_doc(app, inner))
        }
        None => {
            let mut doc = empty_doc(inner, app.output.len().saturating_sub(inner.height.into()));
            pages::fill_output(app, &mut doc);
            ("Output".into(), theme.dim, doc)
        }
    };
    let more = (doc.line_count > inner.height.into())
        .then(|| format!(" Press {} for all of it ", app.keymap.key_name(KeyAction::Output)));
    let block = bordered_block(theme, false)
        .border_style(style)
        .title(styled_span(format!(" {title} "), style.patch(theme.bold)));
    frame.render_widget(
        block.title_bottom(
            Line::from(styled_span(more.unwrap_or_default(), theme.dim)).right_aligned(),
        ),
        area,
    );
    frame.render_widget(Paragraph::new(doc.visible_lines), inner);
}
