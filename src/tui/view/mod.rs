//! Draws the state, and tells where it has put things. Nothing here changes the state.

mod bars;
mod confirm;
mod doc;
mod files;
mod list;
mod marks;
mod pages;
mod panel;
mod parts;
mod problems;
mod setup;
mod status;
mod steps;
mod viewer;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout as Split, Rect};
use ratatui::text::Line;
use ratatui::widgets::Paragraph;

use crate::tui::keys::Action;
use crate::tui::layout::{Areas, Focused, Layout, inside};
use crate::tui::state::{App, Focus, Page};
use doc::{Doc, span};
use parts::{WIDE, blank, draw_doc, frame_of};

const LIVE_OUTPUT_LINES: usize = 6;

pub fn areas(app: &App) -> Areas {
    let browsing = matches!(app.page, Page::Browse);
    let pane = match (&app.result, &app.applying) {
        (Some(_), _) if browsing => pages::result(app, inside(app.area).width, 0).length + 2,
        _ if browsing && app.tab().has_news => pages::notices(app, inside(app.area)).length + 2,
        (_, Some(_)) if browsing && !app.output.is_empty() => LIVE_OUTPUT_LINES + 2,
        _ => 0,
    };
    let pane = Constraint::Length(pane.min(usize::from(app.area.height / 2)) as u16);
    let one = Constraint::Length(1);
    let [header, body, pane, status, footer] =
        Split::vertical([one, Constraint::Fill(1), pane, one, one]).areas(app.area);
    let mut areas = Areas { header, pane, status, footer, ..Areas::default() };
    if !browsing {
        areas.page = body;
    } else if body.width >= WIDE {
        [areas.list, areas.panel] =
            Split::horizontal([Constraint::Percentage(50), Constraint::Fill(1)]).areas(body);
    } else if app.tab().focus == Focus::Panel {
        areas.panel = body;
    } else {
        areas.list = body;
    }
    areas
}

fn fill_page(app: &App, doc: &mut Doc) {
    match &app.page {
        Page::Browse => panel::fill(app, doc),
        Page::Confirm(state) => confirm::fill(app, state, doc),
        Page::Setup(state) => setup::fill(app, state, doc),
        Page::Mirror(prompt) => setup::fill_mirror(app, prompt, doc),
        Page::Viewer(_) => {}
        _ => pages::fill(app, doc),
    }
}

pub fn measure(app: &App) -> Layout {
    let areas = areas(app);
    let focused = match app.page {
        Page::Browse if app.tab().focus != Focus::Panel => None,
        Page::Browse => Some(inside(areas.panel)),
        _ => Some(inside(areas.page)),
    };
    let focused = focused.map(|area| {
        let above = app.scroll().top.saturating_sub(1);
        let mut doc = Doc::new(area.width.into(), above, usize::from(area.height) + 2);
        fill_page(app, &mut doc);
        Focused { area, length: doc.length, links: doc.links }
    });
    let targets = bars::target_spots(app);
    let panel_tabs = panel::tab_spots(app, areas.panel);
    Layout { areas, focused, targets, panel_tabs }
}

pub fn draw(app: &App, layout: &Layout, frame: &mut Frame<'_>) {
    let areas = &layout.areas;
    let theme = &app.theme;
    bars::header(app, frame, areas.header);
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
            frame_of(theme, true).title(span(format!(" {} ", pages::title(app)), theme.bold)),
            areas.page,
        );
        let mut doc = blank(inside(areas.page), app.scroll.top);
        fill_page(app, &mut doc);
        draw_doc(frame, app, areas.page, doc, app.scroll, true);
    }
    if !areas.pane.is_empty() {
        draw_pane(app, frame, areas.pane);
    }
    status::draw(app, frame, areas.status);
    bars::footer(app, layout.chosen_link(app.scroll()), frame, areas.footer);
    theme.simplify(frame.buffer_mut());
}

fn draw_pane(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let theme = &app.theme;
    let inner = inside(area);
    let (title, style, doc) = match &app.result {
        Some(outcome) => {
            let (title, style) = match outcome.problems.first() {
                None => ("Done", theme.good),
                Some(problem) if problem.is_cancelled() => ("Cancelled", theme.warning),
                Some(_) => ("Failed", theme.danger),
            };
            (title, style, pages::result(app, inner.width, inner.height))
        }
        None if app.tab().has_news => ("Notice", theme.warning, pages::notices(app, inner)),
        None => {
            let mut doc = blank(inner, app.output.len().saturating_sub(inner.height.into()));
            pages::output(app, &mut doc);
            ("Output", theme.dim, doc)
        }
    };
    let more = (doc.length > inner.height.into())
        .then(|| format!(" {} shows all ", app.keys.name(Action::Output)));
    let block = frame_of(theme, false)
        .border_style(style)
        .title(span(format!(" {title} "), style.patch(theme.bold)));
    frame.render_widget(
        block.title_bottom(Line::from(span(more.unwrap_or_default(), theme.dim)).right_aligned()),
        area,
    );
    frame.render_widget(Paragraph::new(doc.visible), inner);
}
