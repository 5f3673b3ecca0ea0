//! Text in which some characters stand out. Marks are positions, in characters.

use ratatui::style::Style;
use ratatui::text::Span;
use unicode_segmentation::UnicodeSegmentation;
use unicode_width::UnicodeWidthStr;

use crate::base::text::escape_controls;
use crate::tui::theme::Theme;

/// Cut or padded to exactly `width` columns.
pub fn highlight_matches(
    text: &str,
    marks: &[usize],
    width: usize,
    usual: Style,
    theme: &Theme,
) -> Vec<Span<'static>> {
    let is_cut = escape_controls(text).width() > width;
    let room = if is_cut { width.saturating_sub(1) } else { width };
    let mut spans = Vec::<Span>::new();
    let mut at = 0;
    let mut used = 0;
    // A letter's accents must stay in its span.
    for piece in text.graphemes(true) {
        let shown = escape_controls(piece);
        let style = if marks.contains(&at) { theme.matched } else { usual };
        if used + shown.width() > room {
            break;
        }
        at += piece.chars().count();
        used += shown.width();
        match spans.last_mut().filter(|last| last.style == style) {
            Some(last) => last.content.to_mut().push_str(&shown),
            None => spans.push(Span::styled(shown.into_owned(), style)),
        }
    }
    let ending = if room < width { "…" } else { "" };
    spans.push(Span::styled(format!("{ending:<0$}", width - used), usual));
    spans
}

/// Like `marked`. Where the first run of marks would be cut off, the text's start is left out.
pub fn highlight_matches_in_view(
    text: &str,
    marks: &[usize],
    width: usize,
    usual: Style,
    theme: &Theme,
) -> Vec<Span<'static>> {
    let letters: Vec<_> = text.chars().collect();
    let first = marks.iter().min().copied();
    let first = first.unwrap_or(0).min(letters.len());
    let end = (first..letters.len()).find(|at| !marks.contains(at)).unwrap_or(letters.len());
    let columns =
        |from: usize, to: usize| escape_controls(&String::from_iter(&letters[from..to])).width();
    let closing = usize::from(end < letters.len());
    if columns(0, end) + closing <= width || columns(0, letters.len()) <= width {
        return highlight_matches(text, marks, width, usual, theme);
    }
    // From the start of a word, with a little of what follows the marks.
    let starts_word = |&at: &usize| matches!(letters[at - 1], ' ' | '/' | '\\');
    let fits =
        |&at: &usize| 1 + columns(at, (end + width / 4).min(letters.len())) + closing <= width;
    let nearby = first.saturating_sub(width).max(1)..=first;
    let start = nearby.filter(starts_word).find(fits).unwrap_or(first);
    let lead = if start > 0 { "…" } else { "" };
    let rest = lead.to_owned() + &String::from_iter(&letters[start..]);
    let shift = |&mark: &usize| Some(mark.checked_sub(start)? + usize::from(start > 0));
    highlight_matches(
        &rest,
        &marks.iter().filter_map(shift).collect::<Vec<_>>(),
        width,
        usual,
        theme,
    )
}
