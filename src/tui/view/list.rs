//! The list of packages, with the search field in its frame.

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
use crate::catalog::search::{Excerpt, MatchHighlights};
use crate::catalog::{InstallLocation, Row, RowStatus};
use crate::operations::query::search::SearchableSnapshot;
use crate::plan::RequestItem;
use crate::tui::keys::KeyAction;
use crate::tui::layout::content_area;
use crate::tui::state::{App, Focus, SortOrder, Tab};
use crate::tui::theme::Theme;

/// The symbols, for the help.
pub const SYMBOL_LEGEND: [(&str, &str); 9] = [
    ("●", "installed"),
    ("↑", "a source has a newer one"),
    ("◆", "a source has an older one"),
    ("≠", "a source's version differs"),
    ("=", "held"),
    ("+", "queued to install or upgrade"),
    ("−", "queued to remove"),
    ("✗", "cannot be installed"),
    ("!", "in conflict, or damaged"),
];

pub fn status_symbol(app: &App, row: Row<'_>) -> Span<'static> {
    let tab = app.current_tab();
    let theme = &app.theme;
    let standing = row.status();
    let held = standing != RowStatus::Available
        && tab.snapshot().is_some_and(|snapshot| snapshot.marks.held.contains(row.name()));
    let (symbol, style) =
        match (tab.queued_item(row.name()), tab.broken_rows.get(&row.id), standing) {
            (Some(RequestItem::Remove { .. }), ..) => ("−", theme.danger),
            (Some(_), ..) => ("+", theme.accent),
            (_, _, RowStatus::Upgradable)
                if !held
                    && row.installed_in(InstallLocation::System).is_some()
                    && tab.queue.contains(&RequestItem::UpgradeAll) =>
            {
                ("+", theme.accent)
            }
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

/// An upgrade's old version gives way before the new one does.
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

/// Those of the name, the version, the size and the summary. They depend on no row, so that they
/// stand still while the list scrolls.
fn column_widths(tab: &Tab, data: &SearchableSnapshot, width: usize) -> [usize; 4] {
    let sizes = if tab.sort == SortOrder::Size { 9 } else { 0 };
    let room = width.saturating_sub(2 + sizes);
    if room < 44 {
        return [room * 11 / 20, room - room * 11 / 20, sizes, 0];
    }
    let names = (room * 2 / 7).clamp(17, 32);
    let usual = (room / 5).clamp(11, 22);
    let versions = (data.upgrade_column_width + 1).clamp(usual, usual.max(room / 3));
    [names, versions, sizes, room - names - versions]
}

/// What the row matched on out of sight, or else its summary.
fn summary_cell(
    theme: &Theme,
    row: Row<'_>,
    evidence: &MatchHighlights,
    width: usize,
) -> Vec<Span<'static>> {
    let Some(Excerpt { field: part, text, highlighted_chars: marks }) = &evidence.excerpt else {
        return highlight_matches_in_view(
            row.display_package().summary,
            &evidence.in_summary,
            width,
            Style::new(),
            theme,
        );
    };
    let label = if *part == "description" { "about" } else { part };
    // In a narrow column the thing itself says more than its label.
    let lead = if width >= 32 { format!("{label}: ") } else { String::new() };
    let text = highlight_matches_in_view(text, marks, width - lead.len(), theme.dim, theme);
    [styled_span(lead, theme.accent)].into_iter().chain(text).collect()
}

fn fill_rows(app: &App, doc: &mut Document) {
    let tab = app.current_tab();
    let theme = &app.theme;
    let Some(data) = &tab.searchable else { return };
    let [names, versions, sizes, summaries] = column_widths(tab, data, doc.width);
    doc.push_lines(tab.rows().len(), |position| {
        let row = data.snapshot.catalog.row(tab.rows()[position]);
        let evidence =
            data.match_highlights(row.id, &tab.search.results.terms, tab.filter_inputs());
        let style = if row.installed().is_some() { theme.bold } else { Style::new() };
        let mut spans = vec![status_symbol(app, row)];
        spans.extend(highlight_matches(
            row.name(),
            &evidence.in_name,
            names.saturating_sub(1),
            style,
            theme,
        ));
        spans.push(styled_span(
            format!(" {} ", version_cell(row, versions.saturating_sub(1))),
            theme.dim,
        ));
        if sizes > 0 {
            let size = Some(data.columns.sizes[row.id.0 as usize]).filter(|&size| size > 0);
            spans.push(styled_span(
                format!("{:>8} ", size.map(text::format_size).unwrap_or_default()),
                theme.dim,
            ));
        }
        spans.extend(summary_cell(theme, row, &evidence, summaries));
        (spans, None)
    });
}

fn fill_empty_message(app: &App, doc: &mut Document) {
    let tab = app.current_tab();
    let theme = &app.theme;
    if let Some(cause) =
        tab.open_error.as_ref().or(tab.search.error.as_ref()).or(tab.search.file_lists.error())
    {
        return push_error(theme, doc, cause);
    }
    let Some(data) = &tab.searchable else {
        return doc.push_text("Reading the target and its sources…", theme.dim);
    };
    let judging = tab.broken_check_job.as_ref().filter(|_| tab.search_needs_broken_check());
    if let Some(awaited) =
        tab.search.loading_message().or(judging.map(|_| "Working out the dependencies…"))
    {
        return doc.push_text(awaited, theme.dim);
    }
    let failure = data.snapshot.sources.iter().find_map(|source| source.failure.as_ref());
    let words = match failure {
        _ if data.visible_count > 0 => format!(
            "Nothing matches \"{}\". {} clears the search.",
            tab.search.input.value(),
            app.keymap.key_name(KeyAction::Back)
        ),
        _ if tab.open_job.is_some() => "Downloading the index…".into(),
        Some(failure) => return push_error(theme, doc, failure),
        None if data.snapshot.sources.is_empty() => {
            "Nothing is installed, and this target has no sources. \
             Give it one with --source, or with `pawl source add`."
                .into()
        }
        None => {
            "Nothing is installed, and the sources have no packages for this target.".to_owned()
        }
    };
    doc.push_text(&words, theme.dim);
    if let Some(query) =
        tab.search.query.as_ref().filter(|query| query.plain_text.contains(['.', '/', '\\']))
    {
        doc.push_text(&format!("To look for a file, type file:{}", query.plain_text), theme.dim);
    }
}

/// The rest of the likeliest completion, to be shown after the cursor.
fn completion_suffix(tab: &Tab) -> Option<&str> {
    let word =
        tab.search.last_word().filter(|word| !word.is_empty() && tab.focus == Focus::Search)?;
    let first = tab
        .search
        .completions
        .words
        .first()
        .filter(|_| tab.search.completions.selected.is_none())?;
    first
        .split_at_checked(word.len())
        .filter(|(head, _)| head.eq_ignore_ascii_case(word))
        .map(|(_, rest)| rest)
}

pub fn draw(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let tab = app.current_tab();
    let theme = &app.theme;
    let inner = content_area(area);
    let total = tab.searchable.as_ref().map_or(0, |data| data.visible_count);
    let sorted = ["", "by state, ", "by size, "][tab.sort as usize];
    let count = format!(
        " {sorted}{} of {} ",
        text::format_count(tab.rows().len()),
        text::format_count(total)
    );
    let is_idle = tab.search.input.value().is_empty() && tab.focus != Focus::Search;
    let ghost = if is_idle { "search" } else { completion_suffix(tab).unwrap_or_default() };
    let room = usize::from(area.width).saturating_sub(count.width() + 8).max(1);
    let (field, cursor) = search_field(app, &tab.search.input, ghost, room);
    let block = bordered_block(theme, tab.focus != Focus::Panel)
        .title(field)
        .title(Line::from(styled_span(count, theme.dim)).right_aligned());
    frame.render_widget(block, area);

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
