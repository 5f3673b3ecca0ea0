//! Drawing helpers that several views share.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Paragraph};
use tui_input::Input;
use unicode_segmentation::UnicodeSegmentation;
use unicode_width::UnicodeWidthStr;

use super::document::{Document, fit_to_width, styled_span};
use super::hints::{with_keys, with_keys_after_first_clause};
use crate::base::Error;
use crate::tui::keys::KeyAction;
use crate::tui::layout::content_area;
use crate::tui::state::{App, Loadable, Scroll};
use crate::tui::theme::Theme;

/// The screen width from which the panel is shown beside the list, instead of in its place.
pub const SIDE_BY_SIDE_MIN_WIDTH: u16 = 100;

pub fn empty_doc(area: Rect, first_visible: usize) -> Document {
    Document::new(area.width.into(), first_visible, area.height.into())
}

pub fn bordered_block(theme: &Theme, focused: bool) -> Block<'static> {
    Block::bordered().border_type(BorderType::Rounded).border_style(if focused {
        theme.accent
    } else {
        theme.dim
    })
}

/// Draws a scroll bar on the right border of `area`, if the content does not fit.
pub fn draw_scrollbar(
    frame: &mut Frame<'_>,
    area: Rect,
    first_visible: usize,
    line_count: usize,
    style: Style,
) {
    let height = usize::from(content_area(area).height);
    if line_count <= height || height == 0 {
        return;
    }
    let size = (height * height / line_count).max(1);
    let start = (first_visible * (height - size)).div_ceil(line_count - height).min(height - size);
    for y in start..start + size {
        frame.render_widget(
            Span::styled("┃", style),
            Rect::new(area.right() - 1, area.y + 1 + y as u16, 1, 1),
        );
    }
}

/// Draws a document inside a bordered box, with its scroll bar and its selected link.
pub fn draw_doc(
    frame: &mut Frame<'_>,
    app: &App,
    area: Rect,
    doc: Document,
    scroll: Scroll,
    focused: bool,
) {
    let inner = content_area(area);
    let selected = if focused {
        scroll
            .selected_link(&doc.links, area.height.saturating_sub(2).into())
            .map(|(line, _)| *line)
    } else {
        None
    };
    draw_scrollbar(
        frame,
        area,
        scroll.first_visible,
        doc.line_count,
        if focused { app.theme.accent } else { app.theme.dim },
    );
    frame.render_widget(Paragraph::new(doc.visible_lines), inner);
    if let Some(line) = selected {
        highlight_line(
            frame,
            app,
            Rect { y: inner.y + (line - scroll.first_visible) as u16, height: 1, ..inner },
        );
    }
}

/// Draws the selection bar. The whole line gets one colour, because in reverse video each text
/// colour would become a different background.
pub fn highlight_line(frame: &mut Frame<'_>, app: &App, line: Rect) {
    let padded = Rect { x: line.x.saturating_sub(1), width: line.width + 2, ..line };
    frame.buffer_mut().set_style(padded, app.theme.selected.patch(app.theme.accent));
}

pub fn push_error(app: &App, doc: &mut Document, error: &Error) {
    let theme = &app.theme;
    doc.push_hanging(styled_span("✗ ", theme.danger), &error.message, theme.danger, None);
    if let Some(hint) = &error.hint {
        doc.push_hanging(styled_span("  ", theme.dim), &with_keys(app, hint), theme.dim, None);
    }
}

pub fn push_warning(app: &App, doc: &mut Document, message: &str, style: Style) {
    doc.push_hanging(
        styled_span("! ", style),
        &with_keys_after_first_clause(app, message),
        style,
        None,
    );
}

/// Returns the value if it has loaded. Otherwise adds the error or a "Working…" line to the page.
pub fn ready_or_placeholder<'a, T>(
    app: &App,
    doc: &mut Document,
    load: &'a Loadable<T>,
) -> Option<&'a T> {
    match load {
        Loadable::Ready(value) => return Some(value),
        Loadable::Failed(error) => push_error(app, doc, error),
        Loadable::NotStarted | Loadable::Loading(_) => doc.push_text("Working…", app.theme.dim),
    }
    None
}

/// Returns the filled and the empty part of a progress bar that is `width` columns wide.
pub fn gauge_spans(
    theme: &Theme,
    done: u64,
    total: u64,
    width: usize,
    style: Style,
) -> [Span<'static>; 2] {
    let filled = ((done as f64 / total.max(1) as f64 * width as f64).round() as usize).min(width);
    [styled_span("█".repeat(filled), style), styled_span("░".repeat(width - filled), theme.dim)]
}

/// Draws two texts on one line, and leaves `right` out if they would overlap.
pub fn draw_left_and_right(frame: &mut Frame<'_>, area: Rect, left: Line<'_>, right: Line<'_>) {
    if left.width() + right.width() <= area.width.into() {
        frame.render_widget(right.right_aligned(), area);
    }
    frame.render_widget(left, area);
}

/// Returns the search field and the column of its cursor. `placeholder` is shown dimmed after the
/// text.
pub fn search_field(
    app: &App,
    input: &Input,
    placeholder: &str,
    room: usize,
) -> (Line<'static>, usize) {
    let key =
        styled_span(format!(" {} ", app.keymap.key_name(KeyAction::Search)), app.theme.accent);
    let scroll = input.visual_scroll(room);
    let mut typed = input.value();
    let mut skipped = 0;
    while skipped < scroll
        && let Some(first) = typed.graphemes(true).next()
    {
        typed = &typed[first.len()..];
        skipped += first.width();
    }
    let shown = typed.width().min(room);
    let cursor = key.width() + input.visual_cursor().saturating_sub(scroll);
    let placeholder = styled_span(
        fit_to_width(placeholder, placeholder.width().min(room - shown)) + " ",
        app.theme.dim,
    );
    (
        Line::from(vec![key, styled_span(fit_to_width(typed, shown), app.theme.bold), placeholder]),
        cursor,
    )
}
