//! [`Document`], the scrollable text that every page is built from, and helpers to fit text to a
//! width.

use std::ops::Range;

use ratatui::style::Style;
use ratatui::text::{Line, Span};
use unicode_segmentation::UnicodeSegmentation;
use unicode_width::UnicodeWidthStr;

use crate::base::text::escape_controls;
use crate::tui::state::Link;

/// Makes a span with control characters escaped. Use this for all text that reaches the screen,
/// since a package could otherwise send escape sequences to the terminal.
pub fn styled_span(text: impl AsRef<str>, style: Style) -> Span<'static> {
    Span::styled(escape_controls(text.as_ref()).into_owned(), style)
}

pub fn plain_span(text: impl AsRef<str>) -> Span<'static> {
    styled_span(text, Style::new())
}

/// Pads `text` to exactly `width` columns, or cuts it off with an ellipsis.
pub fn fit_to_width(text: &str, width: usize) -> String {
    let text = escape_controls(text);
    let room = if text.width() > width { width.saturating_sub(1) } else { width };
    let mut used = 0;
    let fits = |grapheme: &&str| {
        used += grapheme.width();
        used <= room
    };
    let mut fitted: String = text.graphemes(true).take_while(fits).collect();
    if room < width {
        fitted.push('…');
    }
    let padding = width.saturating_sub(fitted.width());
    fitted + &" ".repeat(padding)
}

/// Like [`fit_to_width`], but cuts off the start. This suits paths, whose end matters most.
pub fn fit_keeping_end(text: &str, width: usize) -> String {
    let text = escape_controls(text);
    if text.width() <= width {
        return fit_to_width(&text, width);
    }
    let mut used = 1;
    let fits = |(_, grapheme): &(usize, &str)| {
        used += grapheme.width();
        used <= width
    };
    let start = text
        .grapheme_indices(true)
        .rev()
        .take_while(fits)
        .last()
        .map_or(text.len(), |(index, _)| index);
    fit_to_width(&format!("…{}", &text[start..]), width)
}

/// Wraps text at spaces. A word that is longer than a line is broken inside.
fn wrap(text: &str, width: usize) -> Vec<String> {
    // Fast path: most lines of a long page are short and pure ASCII.
    if text.len() <= width && text.bytes().all(|byte| (b' '..0x7f).contains(&byte)) {
        return vec![text.to_owned()];
    }
    let mut lines = vec![String::new()];
    let mut used = 0;
    for word in escape_controls(text).split_inclusive(' ') {
        let fits_on_a_line = word.trim_end().width() <= width;
        for grapheme in if fits_on_a_line { vec![word] } else { word.graphemes(true).collect() } {
            if used > 0 && used + grapheme.trim_end().width() > width {
                lines.push(String::new());
                used = 0;
            }
            lines.last_mut().into_iter().for_each(|line| line.push_str(grapheme));
            used += grapheme.width();
        }
    }
    lines
}

/// A page under construction, of which only the visible lines are kept.
///
/// A view pushes the whole page on every frame. Lines outside `visible_range` are only counted, so
/// a page with a hundred thousand lines still draws within a frame.
pub struct Document {
    pub width: usize,
    visible_range: Range<usize>,
    /// The number of lines pushed so far, visible or not.
    pub line_count: usize,
    pub visible_lines: Vec<Line<'static>>,
    /// The links among the visible lines, with their line numbers.
    pub links: Vec<(usize, Link)>,
}

impl Document {
    pub fn new(width: usize, first_visible: usize, height: usize) -> Self {
        Self {
            width: width.max(1),
            visible_range: first_visible..first_visible.saturating_add(height),
            line_count: 0,
            visible_lines: Vec::new(),
            links: Vec::new(),
        }
    }

    /// Adds `count` lines. `make_line` gets an index below `count`, and is called only for visible
    /// lines.
    pub fn push_lines(
        &mut self,
        count: usize,
        mut make_line: impl FnMut(usize) -> (Vec<Span<'static>>, Option<Link>),
    ) {
        for number in self.visible_range.start.max(self.line_count)
            ..self.visible_range.end.min(self.line_count + count)
        {
            let (spans, link) = make_line(number - self.line_count);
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

    /// Adds a blank line, unless the page is still empty.
    pub fn push_blank_line(&mut self) {
        self.push_lines(usize::from(self.line_count > 0), |_| Default::default());
    }

    /// Adds wrapped text with a hanging indent: `prefix` before the first line, and spaces of the
    /// same width before the others. The link belongs to the first line.
    pub fn push_hanging(
        &mut self,
        prefix: Span<'static>,
        text: &str,
        style: Style,
        mut link: Option<Link>,
    ) {
        let indent = prefix.width();
        let mut prefix = Some(prefix);
        let room = self.width.saturating_sub(indent).max(8);
        for line in text.lines() {
            for grapheme in wrap(line, room) {
                let prefix = prefix.take().unwrap_or_else(|| Span::raw(" ".repeat(indent)));
                self.push_link(vec![prefix, Span::styled(grapheme, style)], link.take());
            }
        }
    }

    pub fn push_text(&mut self, text: &str, style: Style) {
        self.push_hanging(Span::raw(""), text, style, None);
    }

    /// Adds indented lines without wrapping them, as for a diff or a script's output.
    pub fn push_verbatim(&mut self, text: &str, style: impl Fn(&str) -> Style) {
        let lines: Vec<_> = text.lines().collect();
        self.push_lines(lines.len(), |index| {
            (vec![plain_span("  "), styled_span(lines[index], style(lines[index]))], None)
        });
    }
}
