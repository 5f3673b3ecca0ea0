//! A scrolling page of lines, some of which can be chosen. Only the visible ones are made.

use std::ops::Range;

use ratatui::style::Style;
use ratatui::text::{Line, Span};
use unicode_segmentation::UnicodeSegmentation;
use unicode_width::UnicodeWidthStr;

use crate::base::text::escape_controls;
use crate::tui::state::Link;

/// Every text that reaches the screen passes through here, and is made inert.
pub fn styled_span(text: impl AsRef<str>, style: Style) -> Span<'static> {
    Span::styled(escape_controls(text.as_ref()).into_owned(), style)
}

pub fn plain_span(text: impl AsRef<str>) -> Span<'static> {
    styled_span(text, Style::new())
}

/// Cuts or pads to exactly `width` columns.
pub fn fit_to_width(text: &str, width: usize) -> String {
    let text = escape_controls(text);
    let room = if text.width() > width { width.saturating_sub(1) } else { width };
    let mut used = 0;
    let fits = |piece: &&str| {
        used += piece.width();
        used <= room
    };
    let mut fitted: String = text.graphemes(true).take_while(fits).collect();
    if room < width {
        fitted.push('…');
    }
    let padding = width.saturating_sub(fitted.width());
    fitted + &" ".repeat(padding)
}

/// Like `fit`, for a path, whose end says the most.
pub fn fit_keeping_end(text: &str, width: usize) -> String {
    let text = escape_controls(text);
    if text.width() <= width {
        return fit_to_width(&text, width);
    }
    let mut used = 1;
    let fits = |(_, piece): &(usize, &str)| {
        used += piece.width();
        used <= width
    };
    let start =
        text.grapheme_indices(true).rev().take_while(fits).last().map_or(text.len(), |(at, _)| at);
    fit_to_width(&format!("…{}", &text[start..]), width)
}

/// Breaks at spaces, and inside a word that is longer than a line.
fn wrap(text: &str, width: usize) -> Vec<String> {
    // Most lines of a long page are short and plain.
    if text.len() <= width && text.bytes().all(|byte| (b' '..0x7f).contains(&byte)) {
        return vec![text.to_owned()];
    }
    let mut lines = vec![String::new()];
    let mut used = 0;
    for word in escape_controls(text).split_inclusive(' ') {
        let whole = word.trim_end().width() <= width;
        for piece in if whole { vec![word] } else { word.graphemes(true).collect() } {
            if used > 0 && used + piece.trim_end().width() > width {
                lines.push(String::new());
                used = 0;
            }
            lines.last_mut().into_iter().for_each(|line| line.push_str(piece));
            used += piece.width();
        }
    }
    lines
}

pub struct Document {
    pub width: usize,
    visible_range: Range<usize>,
    /// How many lines there are in all.
    pub line_count: usize,
    pub visible_lines: Vec<Line<'static>>,
    /// Those in the window, with their line numbers.
    pub links: Vec<(usize, Link)>,
}

impl Document {
    pub fn new(width: usize, top: usize, height: usize) -> Self {
        Self {
            width: width.max(1),
            visible_range: top..top.saturating_add(height),
            line_count: 0,
            visible_lines: Vec::new(),
            links: Vec::new(),
        }
    }

    /// `make` is called only for the lines in the window.
    pub fn push_lines(
        &mut self,
        count: usize,
        mut make: impl FnMut(usize) -> (Vec<Span<'static>>, Option<Link>),
    ) {
        for number in self.visible_range.start.max(self.line_count)
            ..self.visible_range.end.min(self.line_count + count)
        {
            let (spans, link) = make(number - self.line_count);
            self.visible_lines.push(Line::from(spans));
            self.links.extend(link.map(|link| (number, link)));
        }
        self.line_count += count;
    }

    pub fn push_link(&mut self, spans: Vec<Span<'static>>, link: Option<Link>) {
        let mut only = Some((spans, link));
        self.push_lines(1, |_| only.take().unwrap_or_default());
    }

    pub fn push_line(&mut self, spans: Vec<Span<'static>>) {
        self.push_link(spans, None);
    }

    /// A blank line, unless it would be the first.
    pub fn push_blank_line(&mut self) {
        self.push_lines(usize::from(self.line_count > 0), |_| Default::default());
    }

    /// Wrapped text, with `lead` before its first line and as many spaces before the others.
    pub fn push_hanging(
        &mut self,
        lead: Span<'static>,
        text: &str,
        style: Style,
        mut link: Option<Link>,
    ) {
        let indent = lead.width();
        let mut lead = Some(lead);
        let room = self.width.saturating_sub(indent).max(8);
        for line in text.lines() {
            for piece in wrap(line, room) {
                let lead = lead.take().unwrap_or_else(|| Span::raw(" ".repeat(indent)));
                self.push_link(vec![lead, Span::styled(piece, style)], link.take());
            }
        }
    }

    pub fn push_text(&mut self, text: &str, style: Style) {
        self.push_hanging(Span::raw(""), text, style, None);
    }

    /// Lines as they are, such as a script's.
    pub fn push_verbatim(&mut self, text: &str, style: impl Fn(&str) -> Style) {
        let lines: Vec<_> = text.lines().collect();
        self.push_lines(lines.len(), |at| {
            (vec![plain_span("  "), styled_span(lines[at], style(lines[at]))], None)
        });
    }
}
