//! Highlights the characters that a search matched. Positions count characters, not bytes.

use ratatui::style::Style;
use ratatui::text::Span;
use unicode_segmentation::UnicodeSegmentation;
use unicode_width::UnicodeWidthStr;

use crate::base::text::escape_controls;
use crate::tui::theme::Theme;

/// Returns `text` with the `matched` positions highlighted, padded or cut to exactly `width`
/// columns.
pub fn highlight_matches(
    text: &str,
    matched: &[usize],
    width: usize,
    base_style: Style,
    theme: &Theme,
) -> Vec<Span<'static>> {
    let is_cut = escape_controls(text).width() > width;
    let room = if is_cut { width.saturating_sub(1) } else { width };
    let mut spans = Vec::<Span>::new();
    let mut index = 0;
    let mut used = 0;
    // Go by graphemes, so that a combining accent stays in the same span as its letter.
    for grapheme in text.graphemes(true) {
        let escaped = escape_controls(grapheme);
        let style = if matched.contains(&index) { theme.matched } else { base_style };
        if used + escaped.width() > room {
            break;
        }
        index += grapheme.chars().count();
        used += escaped.width();
        match spans.last_mut().filter(|last| last.style == style) {
            Some(last) => last.content.to_mut().push_str(&escaped),
            None => spans.push(Span::styled(escaped.into_owned(), style)),
        }
    }
    let ellipsis = if room < width { "…" } else { "" };
    spans.push(Span::styled(format!("{ellipsis:<0$}", width - used), base_style));
    spans
}

/// Like [`highlight_matches`], but if the first match would be cut off, drops the start of the text
/// to bring it into view.
pub fn highlight_matches_in_view(
    text: &str,
    matched: &[usize],
    width: usize,
    base_style: Style,
    theme: &Theme,
) -> Vec<Span<'static>> {
    let chars: Vec<_> = text.chars().collect();
    let first = matched.iter().min().copied();
    let first = first.unwrap_or(0).min(chars.len());
    let end = (first..chars.len()).find(|index| !matched.contains(index)).unwrap_or(chars.len());
    let columns =
        |from: usize, to: usize| escape_controls(&String::from_iter(&chars[from..to])).width();
    let ellipsis_width = usize::from(end < chars.len());
    if columns(0, end) + ellipsis_width <= width || columns(0, chars.len()) <= width {
        return highlight_matches(text, matched, width, base_style, theme);
    }
    // Start at a word boundary, and leave room for some text after the match.
    let starts_word = |&index: &usize| matches!(chars[index - 1], ' ' | '/' | '\\');
    let fits = |&index: &usize| {
        1 + columns(index, (end + width / 4).min(chars.len())) + ellipsis_width <= width
    };
    let nearby = first.saturating_sub(width).max(1)..=first;
    let start = nearby.filter(starts_word).find(fits).unwrap_or(first);
    let ellipsis = if start > 0 { "…" } else { "" };
    let rest = ellipsis.to_owned() + &String::from_iter(&chars[start..]);
    let shift = |&position: &usize| Some(position.checked_sub(start)? + usize::from(start > 0));
    highlight_matches(
        &rest,
        &matched.iter().filter_map(shift).collect::<Vec<_>>(),
        width,
        base_style,
        theme,
    )
}
