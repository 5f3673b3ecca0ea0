//! Draws the state. Nothing here changes it.

mod bars;
mod confirm;
mod list;
mod pages;
mod panel;
mod setup;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Margin, Rect};
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Paragraph};

use super::app::{App, Page};
use super::doc::{Doc, Scroll, span};
use super::load::Load;
use super::tab::Focus;
use super::theme::Theme;
use crate::base::Error;
pub use bars::target_spots;
pub use panel::panel_tab_spots;

/// From this width on, the panel stands beside the list.
const WIDE: u16 = 100;
const LIVE_OUTPUT_LINES: usize = 6;

/// Where everything is. What is not shown has an empty area.
#[derive(Default)]
pub struct Areas {
    pub header: Rect,
    pub list: Rect,
    pub panel: Rect,
    page: Rect,
    /// A running job's output, or a finished job's result.
    pane: Rect,
    status: Rect,
    footer: Rect,
}

impl Areas {
    pub fn of(app: &App) -> Self {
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
            Layout::vertical([one, Constraint::Fill(1), pane, one, one]).areas(app.area);
        let mut areas = Self { header, pane, status, footer, ..Self::default() };
        if !browsing {
            areas.page = body;
        } else if body.width >= WIDE {
            [areas.list, areas.panel] =
                Layout::horizontal([Constraint::Percentage(50), Constraint::Fill(1)]).areas(body);
        } else if app.tab().focus == Focus::Panel {
            areas.panel = body;
        } else {
            areas.list = body;
        }
        areas
    }
}

/// Within a frame and its padding.
pub fn inside(area: Rect) -> Rect {
    area.inner(Margin::new(2, 1))
}

/// The area and the position of the page that has the focus, unless the list has it.
pub fn scrolled(app: &App) -> Option<(Rect, Scroll)> {
    match (&app.page, Areas::of(app)) {
        (Page::Browse, areas) => {
            (app.tab().focus == Focus::Panel).then(|| (inside(areas.panel), app.tab().panel.scroll))
        }
        (_, areas) => Some((inside(areas.page), app.scroll)),
    }
}

fn blank(area: Rect, top: usize) -> Doc {
    Doc::new(area.width.into(), top, area.height.into())
}

/// The page that has the focus, as it is with `top` as its first line.
pub fn focused_doc(app: &App, top: usize) -> Doc {
    let mut doc = blank(scrolled(app).unwrap_or_default().0, top);
    match &app.page {
        Page::Browse => panel::fill(app, &mut doc),
        Page::Confirm(state) => confirm::fill(app, state, &mut doc),
        Page::Setup(state) => setup::fill(app, state, &mut doc),
        _ => pages::fill(app, &mut doc),
    }
    doc
}

fn frame_of(theme: &Theme, focused: bool) -> Block<'static> {
    Block::bordered().border_type(BorderType::Rounded).border_style(if focused {
        theme.accent
    } else {
        theme.dim
    })
}

fn draw_scrollbar(frame: &mut Frame<'_>, area: Rect, top: usize, length: usize, style: Style) {
    let height = usize::from(inside(area).height);
    if length <= height || height == 0 {
        return;
    }
    let size = (height * height / length).max(1);
    let start = (top * (height - size)).div_ceil(length - height).min(height - size);
    for y in start..start + size {
        frame.render_widget(
            Span::styled("┃", style),
            Rect::new(area.right() - 1, area.y + 1 + y as u16, 1, 1),
        );
    }
}

fn draw_doc(frame: &mut Frame<'_>, app: &App, area: Rect, doc: Doc, scroll: Scroll, focused: bool) {
    let (inner, chosen) =
        (inside(area), doc.chosen(scroll).map(|(line, _)| *line).filter(|_| focused));
    draw_scrollbar(
        frame,
        area,
        scroll.top,
        doc.length,
        if focused { app.theme.accent } else { app.theme.dim },
    );
    frame.render_widget(Paragraph::new(doc.visible), inner);
    if let Some(line) = chosen {
        highlight(frame, app, Rect { y: inner.y + (line - scroll.top) as u16, height: 1, ..inner });
    }
}

/// One colour for the whole line: reversed, each of its own would become a background.
fn highlight(frame: &mut Frame<'_>, app: &App, line: Rect) {
    let padded = Rect { x: line.x.saturating_sub(1), width: line.width + 2, ..line };
    frame.buffer_mut().set_style(padded, app.theme.selected.patch(app.theme.accent));
}

fn error(theme: &Theme, doc: &mut Doc, error: &Error) {
    doc.hanging(span("✗ ", theme.danger), &error.message, theme.danger, None);
    error.hint.iter().for_each(|hint| doc.hanging(span("  ", theme.dim), hint, theme.dim, None));
}

/// The value, or else a line on why there is none yet.
fn loaded<'a, T>(theme: &Theme, doc: &mut Doc, load: &'a Load<T>) -> Option<&'a T> {
    match load {
        Load::Ready(value) => return Some(value),
        Load::Failed(cause) => error(theme, doc, cause),
        Load::Unasked | Load::Waiting(_) => doc.text("Working…", theme.dim),
    }
    None
}

fn gauge(theme: &Theme, done: u64, total: u64, width: usize, style: Style) -> [Span<'static>; 2] {
    let filled = ((done as f64 / total.max(1) as f64 * width as f64).round() as usize).min(width);
    [span("█".repeat(filled), style), span("░".repeat(width - filled), theme.dim)]
}

pub fn draw(app: &App, frame: &mut Frame<'_>) {
    let (areas, theme) = (Areas::of(app), &app.theme);
    // The terminal can change its size between the layout and this frame.
    if frame.area() != app.area {
        return;
    }
    bars::header(app, frame, areas.header);
    if !areas.list.is_empty() {
        list::draw(app, frame, areas.list);
    }
    if !areas.panel.is_empty() {
        panel::draw(app, frame, areas.panel);
    }
    if !areas.page.is_empty() {
        frame.render_widget(
            frame_of(theme, true).title(span(format!(" {} ", pages::title(app)), theme.bold)),
            areas.page,
        );
        draw_doc(frame, app, areas.page, focused_doc(app, app.scroll.top), app.scroll, true);
    }
    if !areas.pane.is_empty() {
        draw_pane(app, frame, areas.pane);
    }
    bars::status(app, frame, areas.status);
    bars::footer(app, frame, areas.footer);
    theme.simplify(frame.buffer_mut());
}

fn draw_pane(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let (theme, inner) = (&app.theme, inside(area));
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
        .then(|| format!(" {} shows all ", app.keys.name(super::keys::Action::Output)));
    let block = frame_of(theme, false)
        .border_style(style)
        .title(span(format!(" {title} "), style.patch(theme.bold)));
    frame.render_widget(
        block.title_bottom(Line::from(span(more.unwrap_or_default(), theme.dim)).right_aligned()),
        area,
    );
    frame.render_widget(Paragraph::new(doc.visible), inner);
}
