//! Draws the file viewer: the visible rows, under a title line with the position in the file.

use std::ops::Range;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Borders, Paragraph};

use super::document::{fit_keeping_end, styled_span};
use super::widgets::{empty_doc, ready_or_placeholder};
use crate::base::text;
use crate::tui::layout::{area_below_title, content_area};
use crate::tui::state::{App, DisplayMode, FileView, Glyph, RowLayout, ViewerPage};
use crate::tui::theme::Theme;

/// How far beyond the visible rows to look for matches, since one may reach into view from outside.
const MAX_MATCH_BYTES: u64 = 4096;

/// Turns rows of the file into styled lines.
struct RowRenderer<'a> {
    theme: &'a Theme,
    file_view: &'a FileView,
    row_layout: RowLayout<'a>,
    /// The search matches near the visible rows, sorted by offset.
    matches: Vec<Range<u64>>,
}

/// Appends text to the last span if it has the same style. That keeps a combining accent in the
/// same span as its letter.
fn push_merged_span(spans: &mut Vec<Span<'static>>, text: &str, style: Style) {
    match spans.last_mut().filter(|last| last.style == style) {
        Some(last) => last.content.to_mut().push_str(text),
        None => spans.push(styled_span(text, style)),
    }
}

impl RowRenderer<'_> {
    fn style_at(&self, offset: u64, base_style: Style) -> Style {
        let next = self.matches.get(self.matches.partition_point(|found| found.end <= offset));
        match next.filter(|found| found.contains(&offset)) {
            Some(found) if Some(found.start) == self.file_view.current_match => {
                self.theme.matched.patch(self.theme.selected)
            }
            Some(_) => self.theme.matched,
            None => base_style,
        }
    }

    fn text_row(&self, start: u64) -> Line<'static> {
        let mut cells = Vec::new();
        let mut spans = Vec::new();
        self.row_layout.lay_out_row(start, &mut cells);
        let visible_columns =
            self.file_view.first_column..self.file_view.first_column + self.row_layout.width;
        for cell in cells.iter().filter(|cell| {
            cell.column + cell.width > visible_columns.start && cell.column <= visible_columns.end
        }) {
            let cut = visible_columns.start.saturating_sub(cell.column);
            let (text, base_style) = match cell.glyph {
                Glyph::Printable(c) if cut == 0 => (c.to_string(), Style::new()),
                Glyph::Control(c) if cut == 0 => {
                    (text::escape_controls(&c.to_string()).into_owned(), self.theme.dim)
                }
                _ => (" ".repeat(cell.width - cut), Style::new()),
            };
            push_merged_span(&mut spans, &text, self.style_at(cell.offset, base_style));
        }
        Line::from(spans)
    }

    fn hex_row(&self, start: u64) -> Line<'static> {
        let format = self.row_layout.hex_layout();
        let mut spans = Vec::new();
        for (byte, piece) in format.format_row(
            start,
            self.row_layout.window.get(start..start + format.bytes_per_row as u64),
        ) {
            let style = byte
                .map_or(self.theme.dim, |index| self.style_at(start + index as u64, Style::new()));
            push_merged_span(&mut spans, &piece, style);
        }
        Line::from(spans)
    }
}

/// Returns a label such as `CP437  12% of 3.4 KB`. `end` is the offset after the last visible row.
fn position_label(view: &FileView, end: u64) -> String {
    let rows = view.row_layout();
    let mode = match rows.mode {
        DisplayMode::Hex => "hex".into(),
        DisplayMode::Wrapped => view.encoding.name().into(),
        DisplayMode::Unwrapped => {
            format!("{}, from column {}", view.encoding.name(), view.first_column + 1)
        }
    };
    let position = match (view.top_offset, end >= rows.file_size) {
        (0, true) => "all".into(),
        (_, true) => "end".into(),
        _ => format!("{}%", u128::from(end) * 100 / u128::from(rows.file_size)),
    };
    format!(" {mode}  {position} of {} ", text::format_size(rows.file_size))
}

pub fn draw(app: &App, viewer: &ViewerPage, frame: &mut Frame<'_>, area: Rect) {
    let theme = &app.theme;
    let body = area_below_title(area);
    let border = Block::new().borders(Borders::TOP).border_style(theme.accent);
    let package = styled_span(format!(" {} ", viewer.package_name), theme.dim);
    let mut doc = empty_doc(content_area(area), 0);
    let Some(view) = ready_or_placeholder(app, &mut doc, &viewer.file_view) else {
        frame.render_widget(border.title(package), area);
        return frame.render_widget(Paragraph::new(doc.visible_lines), content_area(area));
    };
    let rows = view.row_layout();
    let mut starts: Vec<_> =
        rows.row_starts_from(view.top_offset).take(usize::from(body.height) + 1).collect();
    let end = starts.get(usize::from(body.height)).copied().unwrap_or(rows.window.end());
    starts.truncate(body.height.into());

    let right = styled_span(position_label(view, end), theme.dim);
    let room = usize::from(area.width).saturating_sub(package.width() + right.width() + 3);
    let path =
        styled_span(format!("{} ", fit_keeping_end(&view.path, room).trim_end()), theme.bold);
    frame.render_widget(
        border.title(Line::from(vec![package, path])).title(Line::from(right).right_aligned()),
        area,
    );

    let from = view.top_offset.saturating_sub(MAX_MATCH_BYTES).max(rows.window.start);
    let around = rows.window.get(from..end + MAX_MATCH_BYTES);
    let matches =
        view.search_needle().map(|needle| needle.match_ranges(around, from)).unwrap_or_default();
    let renderer = RowRenderer { theme, file_view: view, row_layout: rows, matches };
    let row = |start| if view.is_hex { renderer.hex_row(start) } else { renderer.text_row(start) };
    let mut lines: Vec<_> = starts.into_iter().map(row).collect();
    if renderer.row_layout.file_size == 0 {
        lines.push(Line::from(styled_span(" The file is empty.", theme.dim)));
    }
    frame.render_widget(Paragraph::new(lines), body);
}
