//! Draws the package list, with the search field in its top border.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;
use unicode_width::UnicodeWidthStr;

use super::document::{Document, fit_to_width, styled_span};
use super::highlight::{highlight_matches, highlight_matches_in_view};
use super::widgets::{
    bordered_block, draw_scrollbar, empty_doc, highlight_line, push_error, search_field,
};
use crate::base::text;
use crate::catalog::search::MatchHighlights;
use crate::catalog::{Row, RowStatus};
use crate::operations::query::search::SearchableSnapshot;
use crate::plan::RequestItem;
use crate::tui::keys::KeyAction;
use crate::tui::layout::content_area;
use crate::tui::state::{App, Focus, SortOrder, Tab};
use crate::tui::theme::Theme;

/// A narrower summary column shows no excerpt. The status line still has the selected row's.
const MIN_WIDTH_FOR_EXCERPT: usize = 32;

/// The status symbols and their meanings, for the help page.
pub const SYMBOL_LEGEND: [(&str, &str); 9] = [
    ("●", "installed"),
    ("↑", "upgrade available"),
    ("◆", "newer than the sources"),
    ("≠", "differs from the sources"),
    ("=", "held"),
    ("+", "queued: install or upgrade"),
    ("−", "queued: remove"),
    ("✗", "cannot be installed"),
    ("!", "in conflict, or damaged"),
];

/// Returns the symbol in front of a package. A queued change takes precedence over a problem, and a
/// problem over a hold or the installed state.
pub fn status_symbol(app: &App, row: Row<'_>) -> Span<'static> {
    let tab = app.current_tab();
    let theme = &app.theme;
    let status = row.status();
    let held = status != RowStatus::Available
        && tab.snapshot().is_some_and(|snapshot| snapshot.marks.held.contains(row.name()));
    let (symbol, style) =
        match (tab.queue.item_for(row.name()), tab.broken_rows.get(&row.id), status) {
            (Some(RequestItem::Remove { .. }), ..) => ("−", theme.danger),

            _ if tab.queue.contains(row.id) => ("+", theme.accent),
            (_, Some(problem), RowStatus::Available)
                if problem.kind != crate::base::ErrorKind::Conflict =>
            {
                ("✗", theme.danger)
            }
            (_, Some(_), _) | (_, _, RowStatus::Damaged) => ("!", theme.warning),
            _ if held => ("=", theme.warning),
            (_, _, RowStatus::Upgradable) => ("↑", theme.warning),
            (_, _, RowStatus::VersionDiffers) => ("≠", theme.warning),
            (_, _, RowStatus::NewerThanSource) => ("◆", theme.good),
            (_, _, RowStatus::Installed) => ("●", theme.good),
            (_, _, RowStatus::Available) => (" ", theme.dim),
        };
    styled_span(format!("{symbol} "), style)
}

/// Returns the version, or `old > new` for an upgrade. If both do not fit, the old one is
/// shortened.
fn version_cell(row: Row<'_>, width: usize) -> String {
    let Some((old, new)) = row.installed().zip(row.available_upgrade()) else {
        return fit_to_width(row.installed().unwrap_or(row.display_package()).version, width);
    };
    let new = format!("> {}", new.version);
    match width.saturating_sub(new.width() + 1) {
        room if room >= old.version.width().min(3) => {
            fit_to_width(&format!("{} {new}", fit_to_width(old.version, room).trim_end()), width)
        }
        _ => fit_to_width(&new, width),
    }
}

/// The widths of the list's columns. They do not depend on the visible rows, so they stay the same
/// while the list scrolls. A hidden column has a width of zero.
struct ColumnWidths {
    names: usize,
    versions: usize,
    sizes: usize,
    summaries: usize,
}

fn column_widths(tab: &Tab, searchable: &SearchableSnapshot, width: usize) -> ColumnWidths {
    let sizes = if tab.sort == SortOrder::Size { 9 } else { 0 };
    let room = width.saturating_sub(2 + sizes);
    if room < 44 {
        let names = room * 11 / 20;
        return ColumnWidths { names, versions: room - names, sizes, summaries: 0 };
    }
    let names = (room * 2 / 7).clamp(17, 32);
    let default_width = (room / 5).clamp(11, 22);
    let versions =
        (searchable.upgrade_column_width + 1).clamp(default_width, default_width.max(room / 3));
    ColumnWidths { names, versions, sizes, summaries: room - names - versions }
}

/// Returns the summary. If the search matched a field that the list does not show, an excerpt of
/// that follows in the rest of the column.
fn summary_cell(
    theme: &Theme,
    row: Row<'_>,
    highlights: &MatchHighlights,
    width: usize,
) -> Vec<Span<'static>> {
    let summary = row.summary();
    let summary_spans = |width| {
        highlight_matches_in_view(summary, &highlights.in_summary, width, Style::new(), theme)
    };
    let excerpt = match &highlights.excerpt {
        Some(excerpt) if width >= MIN_WIDTH_FOR_EXCERPT => excerpt,
        _ => return summary_spans(width),
    };
    let summary_width = summary.width().min(width * 3 / 5);
    let mut spans = summary_spans(summary_width);
    spans.push(styled_span(" · ", theme.dim));
    let excerpt_width = width - summary_width - 3;
    spans.extend(highlight_matches_in_view(
        &excerpt.text,
        &excerpt.highlighted_chars,
        excerpt_width,
        theme.dim,
        theme,
    ));
    spans
}

fn fill_rows(app: &App, doc: &mut Document) {
    let tab = app.current_tab();
    let theme = &app.theme;
    let Some(searchable) = &tab.searchable else { return };
    let ColumnWidths { names, versions, sizes, summaries } =
        column_widths(tab, searchable, doc.width);
    doc.push_lines(tab.rows().len(), |position| {
        let row = searchable.snapshot.catalog.row(tab.rows()[position]);
        let highlights =
            searchable.match_highlights(row.id, &tab.search.results.terms, tab.filter_inputs());
        let style = if row.installed().is_some() { theme.bold } else { Style::new() };
        let mut spans = vec![status_symbol(app, row)];
        spans.extend(highlight_matches(
            row.name(),
            &highlights.in_name,
            names.saturating_sub(1),
            style,
            theme,
        ));
        spans.push(styled_span(
            format!(" {} ", version_cell(row, versions.saturating_sub(1))),
            theme.dim,
        ));
        if sizes > 0 {
            let size = Some(searchable.columns.sizes[row.id.0 as usize]).filter(|&size| size > 0);
            spans.push(styled_span(
                format!("{:>8} ", size.map(text::format_size).unwrap_or_default()),
                theme.dim,
            ));
        }
        spans.extend(summary_cell(theme, row, &highlights, summaries));
        (spans, None)
    });
}

/// Explains why the list is empty.
fn fill_empty_message(app: &App, doc: &mut Document) {
    let tab = app.current_tab();
    let theme = &app.theme;
    if let Some(error) =
        tab.open_error.as_ref().or(tab.search.error.as_ref()).or(tab.search.file_lists.error())
    {
        return push_error(app, doc, error);
    }
    let Some(searchable) = &tab.searchable else {
        return doc.push_text("Reading the target and its sources…", theme.dim);
    };
    if let Some(loading) = tab.search.loading_message() {
        return doc.push_text(loading, theme.dim);
    }
    if tab.broken_check_job.is_some() && tab.search_needs_broken_check() {
        return doc.push_text("Checking dependencies…", theme.dim);
    }
    let failure = searchable.snapshot.sources.iter().find_map(|source| source.failure.as_ref());
    let message = match failure {
        _ if searchable.visible_count > 0 => format!(
            "Nothing matches \"{}\". Press {} to clear the search.",
            tab.search.input.value(),
            app.keymap.key_name(KeyAction::Back)
        ),
        _ if tab.open_job.is_some() => "Downloading the index…".into(),
        Some(failure) => return push_error(app, doc, failure),
        None if searchable.snapshot.sources.is_empty() => {
            format!(
                "Nothing is installed, and this target has no sources. Press {} to add one.",
                app.keymap.key_name(KeyAction::Sources)
            )
        }
        None => {
            format!(
                "The sources have no packages for this target. Press {} to change them.",
                app.keymap.key_name(KeyAction::Sources)
            )
        }
    };
    doc.push_text(&message, theme.dim);
    if let Some(query) =
        tab.search.query.as_ref().filter(|query| query.plain_text.contains(['.', '/', '\\']))
    {
        doc.push_text(&format!("To look for a file, type file:{}", query.plain_text), theme.dim);
    }
}

/// Returns the rest of the first completion, which is shown dimmed after the cursor.
fn completion_suffix(tab: &Tab) -> Option<&str> {
    if tab.focus != Focus::Search || tab.search.completions.selected.is_some() {
        return None;
    }
    let word = tab.search.last_word().filter(|word| !word.is_empty())?;
    let first = tab.search.completions.words.first()?;
    first
        .split_at_checked(word.len())
        .filter(|(head, _)| head.eq_ignore_ascii_case(word))
        .map(|(_, rest)| rest)
}

/// Returns a line for the list's bottom border if the target has no sources, or else an empty one.
fn no_sources_notice(app: &App) -> Line<'static> {
    let tab = app.current_tab();
    if tab.rows().is_empty() || tab.snapshot().is_none_or(|snapshot| !snapshot.sources.is_empty()) {
        return Line::default();
    }
    let key = app.keymap.key_name(KeyAction::Sources);
    Line::from(styled_span(
        format!(" No sources to install from. Press {key} to add one. "),
        app.theme.warning,
    ))
}

pub fn draw(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let tab = app.current_tab();
    let theme = &app.theme;
    let inner = content_area(area);
    let total = tab.searchable.as_ref().map_or(0, |searchable| searchable.visible_count);
    let sorted = match tab.sort {
        SortOrder::Name => "",
        SortOrder::State => "by state, ",
        SortOrder::Size => "by size, ",
    };
    let count = format!(
        " {sorted}{} of {} ",
        text::format_count(tab.rows().len()),
        text::format_count(total)
    );
    let is_idle = tab.search.input.value().is_empty() && tab.focus != Focus::Search;
    let placeholder = if is_idle { "search" } else { completion_suffix(tab).unwrap_or_default() };
    let room = usize::from(area.width).saturating_sub(count.width() + 8).max(1);
    let (field, cursor) = search_field(app, &tab.search.input, placeholder, room);
    let block = bordered_block(theme, tab.focus != Focus::Panel)
        .title(field)
        .title(Line::from(styled_span(count, theme.dim)).right_aligned());
    frame.render_widget(block.title_bottom(no_sources_notice(app)), area);

    let mut doc = empty_doc(inner, tab.first_visible);
    if tab.rows().is_empty() {
        fill_empty_message(app, &mut doc)
    } else {
        fill_rows(app, &mut doc)
    }
    frame.render_widget(Paragraph::new(doc.visible_lines), inner);
    draw_scrollbar(frame, area, tab.first_visible, tab.rows().len(), theme.dim);
    if !tab.rows().is_empty() && !inner.is_empty() {
        highlight_line(
            frame,
            app,
            Rect {
                y: inner.y + tab.selected.saturating_sub(tab.first_visible) as u16,
                height: 1,
                ..inner
            },
        );
    }
    if tab.focus == Focus::Search {
        let column = 1 + cursor;
        frame.set_cursor_position((area.x + (column as u16).min(area.width - 1), area.y));
    }
}
