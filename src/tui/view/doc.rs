//! A scrolling page of lines, some of which can be chosen. Only the visible ones are made.

use std::ops::Range;

use ratatui::style::Style;
use ratatui::text::{Line, Span};
use unicode_segmentation::UnicodeSegmentation;
use unicode_width::UnicodeWidthStr;

use crate::base::text::inert;
use crate::tui::state::Link;

/// Every text that reaches the screen passes through here, and is made inert.
pub fn span(text: impl AsRef<str>, style: Style) -> Span<'static> {
    Span::styled(inert(text.as_ref()).into_owned(), style)
}

pub fn plain(text: impl AsRef<str>) -> Span<'static> {
    span(text, Style::new())
}

/// Cuts or pads to exactly `width` columns.
pub fn fit(text: &str, width: usize) -> String {
    let text = inert(text);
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
pub fn fit_end(text: &str, width: usize) -> String {
    let text = inert(text);
    if text.width() <= width {
        return fit(&text, width);
    }
    let mut used = 1;
    let fits = |(_, piece): &(usize, &str)| {
        used += piece.width();
        used <= width
    };
    let start =
        text.grapheme_indices(true).rev().take_while(fits).last().map_or(text.len(), |(at, _)| at);
    fit(&format!("…{}", &text[start..]), width)
}

/// Breaks at spaces, and inside a word that is longer than a line.
fn wrap(text: &str, width: usize) -> Vec<String> {
    // Most lines of a long page are short and plain.
    if text.len() <= width && text.bytes().all(|byte| (b' '..0x7f).contains(&byte)) {
        return vec![text.to_owned()];
    }
    let mut lines = vec![String::new()];
    let mut used = 0;
    for word in inert(text).split_inclusive(' ') {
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

pub struct Doc {
    pub width: usize,
    window: Range<usize>,
    /// How many lines there are in all.
    pub length: usize,
    pub visible: Vec<Line<'static>>,
    /// Those in the window, with their line numbers.
    pub links: Vec<(usize, Link)>,
}

impl Doc {
    pub fn new(width: usize, top: usize, height: usize) -> Self {
        Self {
            width: width.max(1),
            window: top..top.saturating_add(height),
            length: 0,
            visible: Vec::new(),
            links: Vec::new(),
        }
    }

    /// `make` is called only for the lines in the window.
    pub fn many(
        &mut self,
        count: usize,
        mut make: impl FnMut(usize) -> (Vec<Span<'static>>, Option<Link>),
    ) {
        for number in self.window.start.max(self.length)..self.window.end.min(self.length + count) {
            let (spans, link) = make(number - self.length);
            self.visible.push(Line::from(spans));
            self.links.extend(link.map(|link| (number, link)));
        }
        self.length += count;
    }

    pub fn link(&mut self, spans: Vec<Span<'static>>, link: Option<Link>) {
        let mut only = Some((spans, link));
        self.many(1, |_| only.take().unwrap_or_default());
    }

    pub fn line(&mut self, spans: Vec<Span<'static>>) {
        self.link(spans, None);
    }

    /// A blank line, unless it would be the first.
    pub fn gap(&mut self) {
        self.many(usize::from(self.length > 0), |_| Default::default());
    }

    /// Wrapped text, with `lead` before its first line and as many spaces before the others.
    pub fn hanging(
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
                self.link(vec![lead, Span::styled(piece, style)], link.take());
            }
        }
    }

    pub fn text(&mut self, text: &str, style: Style) {
        self.hanging(Span::raw(""), text, style, None);
    }

    /// Lines as they are, such as a script's.
    pub fn verbatim(&mut self, text: &str, style: impl Fn(&str) -> Style) {
        let lines: Vec<_> = text.lines().collect();
        self.many(lines.len(), |at| (vec![plain("  "), span(lines[at], style(lines[at]))], None));
    }
}
