//! A file's rows, under a line that tells where in it they are.

use std::ops::Range;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Borders, Paragraph};

use super::doc::{fit_end, span};
use super::parts::{blank, loaded};
use crate::base::text;
use crate::tui::layout::{below_title, inside};
use crate::tui::state::{App, Glyph, Reading, Rows, Shape, Viewer};
use crate::tui::theme::Theme;

/// A match that starts this far above the screen may reach into it.
const LONGEST_MATCH: u64 = 4096;

struct Painter<'a> {
    theme: &'a Theme,
    reading: &'a Reading,
    rows: Rows<'a>,
    /// In order.
    matches: Vec<Range<u64>>,
}

/// Joins what has the style of the last span to it, so that an accent stays with its letter.
fn push(spans: &mut Vec<Span<'static>>, text: &str, style: Style) {
    match spans.last_mut().filter(|last| last.style == style) {
        Some(last) => last.content.to_mut().push_str(text),
        None => spans.push(span(text, style)),
    }
}

impl Painter<'_> {
    fn style_at(&self, offset: u64, usual: Style) -> Style {
        let next = self.matches.get(self.matches.partition_point(|found| found.end <= offset));
        match next.filter(|found| found.contains(&offset)) {
            Some(found) if Some(found.start) == self.reading.found => {
                self.theme.matched.patch(self.theme.selected)
            }
            Some(_) => self.theme.matched,
            None => usual,
        }
    }

    fn text(&self, start: u64) -> Line<'static> {
        let mut cells = Vec::new();
        let mut spans = Vec::new();
        self.rows.lay_out(start, &mut cells);
        let shown = self.reading.column..self.reading.column + self.rows.width;
        for cell in cells
            .iter()
            .filter(|cell| cell.column + cell.width > shown.start && cell.column <= shown.end)
        {
            let cut = shown.start.saturating_sub(cell.column);
            let (text, usual) = match cell.glyph {
                Glyph::Letter(letter) if cut == 0 => (letter.to_string(), Style::new()),
                Glyph::Control(letter) if cut == 0 => {
                    (text::inert(&letter.to_string()).into_owned(), self.theme.dim)
                }
                _ => (" ".repeat(cell.width - cut), Style::new()),
            };
            push(&mut spans, &text, self.style_at(cell.offset, usual));
        }
        Line::from(spans)
    }

    fn hex(&self, start: u64) -> Line<'static> {
        let shape = self.rows.hex();
        let mut spans = Vec::new();
        for (byte, piece) in
            shape.pieces(start, self.rows.window.get(start..start + shape.length as u64))
        {
            let style =
                byte.map_or(self.theme.dim, |at| self.style_at(start + at as u64, Style::new()));
            push(&mut spans, &piece, style);
        }
        Line::from(spans)
    }
}

/// `CP437  12% of 3.4 KB`
fn whereabouts(reading: &Reading, end: u64) -> String {
    let rows = reading.rows();
    let how = match rows.shape {
        Shape::Hex => "hex".into(),
        Shape::Wrapped => reading.encoding.name().into(),
        Shape::Unwrapped => {
            format!("{}, from column {}", reading.encoding.name(), reading.column + 1)
        }
    };
    let part = match (reading.top, end >= rows.size) {
        (0, true) => "all".into(),
        (_, true) => "end".into(),
        _ => format!("{}%", u128::from(end) * 100 / u128::from(rows.size)),
    };
    format!(" {how}  {part} of {} ", text::size(rows.size))
}

pub fn draw(app: &App, viewer: &Viewer, frame: &mut Frame<'_>, area: Rect) {
    let theme = &app.theme;
    let body = below_title(area);
    let rule = Block::new().borders(Borders::TOP).border_style(theme.accent);
    let package = span(format!(" {} ", viewer.package), theme.dim);
    let mut doc = blank(inside(area), 0);
    let Some(reading) = loaded(theme, &mut doc, &viewer.reading) else {
        frame.render_widget(rule.title(package), area);
        return frame.render_widget(Paragraph::new(doc.visible), inside(area));
    };
    let rows = reading.rows();
    let mut starts: Vec<_> = rows.from(reading.top).take(usize::from(body.height) + 1).collect();
    let end = starts.get(usize::from(body.height)).copied().unwrap_or(rows.window.end());
    starts.truncate(body.height.into());

    let right = span(whereabouts(reading, end), theme.dim);
    let room = usize::from(area.width).saturating_sub(package.width() + right.width() + 3);
    let path = span(format!("{} ", fit_end(&reading.path, room).trim_end()), theme.bold);
    frame.render_widget(
        rule.title(Line::from(vec![package, path])).title(Line::from(right).right_aligned()),
        area,
    );

    let from = reading.top.saturating_sub(LONGEST_MATCH).max(rows.window.start);
    let around = rows.window.get(from..end + LONGEST_MATCH);
    let matches = reading.needle().map(|needle| needle.places(around, from)).unwrap_or_default();
    let painter = Painter { theme, reading, rows, matches };
    let row = |start| if reading.is_hex { painter.hex(start) } else { painter.text(start) };
    let mut lines: Vec<_> = starts.into_iter().map(row).collect();
    if painter.rows.size == 0 {
        lines.push(Line::from(span(" The file is empty.", theme.dim)));
    }
    frame.render_widget(Paragraph::new(lines), body);
}
