//! The list of packages, with the search field in its frame.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;

use unicode_width::UnicodeWidthStr;

use super::doc::{Doc, fit, span};
use super::marks::{marked, marked_in_view};
use super::parts::{blank, draw_scrollbar, error, frame_of, highlight, search_field};
use crate::base::text;
use crate::catalog::search::{Evidence, Excerpt};
use crate::catalog::{Place, Row, Standing};
use crate::operations::query::search::Searchable;
use crate::plan::Wish;
use crate::tui::keys::Action;
use crate::tui::layout::inside;
use crate::tui::state::{App, Focus, Sort, Tab};
use crate::tui::theme::Theme;

/// The symbols, for the help.
pub const LEGEND: [(&str, &str); 9] = [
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

pub fn symbol(app: &App, row: Row<'_>) -> Span<'static> {
    let tab = app.tab();
    let theme = &app.theme;
    let standing = row.standing();
    let held = standing != Standing::Available
        && tab.snapshot().is_some_and(|snapshot| snapshot.marks.held.contains(row.name()));
    let (symbol, style) = match (tab.queued(row.name()), tab.broken.get(&row.id), standing) {
        (Some(Wish::Remove { .. }), ..) => ("−", theme.danger),
        (Some(_), ..) => ("+", theme.accent),
        (_, _, Standing::Upgradable)
            if !held
                && row.installed_in(Place::System).is_some()
                && tab.queue.contains(&Wish::UpgradeAll) =>
        {
            ("+", theme.accent)
        }
        (_, Some(problem), Standing::Available)
            if problem.kind != crate::base::ErrorKind::Conflict =>
        {
            ("✗", theme.danger)
        }
        (_, Some(_), _) | (_, _, Standing::Damaged) => ("!", theme.warning),
        _ if held => ("=", theme.warning),
        (_, _, Standing::Upgradable) => ("↑", theme.warning),
        (_, _, Standing::Differs) => ("≠", theme.warning),
        (_, _, Standing::Ahead) => ("◆", theme.good),
        (_, _, Standing::Installed) => ("●", theme.good),
        (_, _, Standing::Available) => (" ", theme.dim),
    };
    span(format!("{symbol} "), style)
}

/// An upgrade's old version gives way before the new one does.
fn version_of(row: Row<'_>, width: usize) -> String {
    let Some((old, new)) = row.installed().zip(row.upgrade()) else {
        return fit(row.installed().unwrap_or(row.shown()).version, width);
    };
    let new = format!("> {}", new.version);
    match width.saturating_sub(new.width() + 1) {
        room if room >= old.version.width().min(3) => {
            fit(&format!("{} {new}", fit(old.version, room).trim_end()), width)
        }
        _ => fit(&new, width),
    }
}

/// Those of the name, the version, the size and the summary. They depend on no row, so that they
/// stand still while the list scrolls.
fn column_widths(tab: &Tab, data: &Searchable, width: usize) -> [usize; 4] {
    let sizes = if tab.sort == Sort::Size { 9 } else { 0 };
    let room = width.saturating_sub(2 + sizes);
    if room < 44 {
        return [room * 11 / 20, room - room * 11 / 20, sizes, 0];
    }
    let names = (room * 2 / 7).clamp(17, 32);
    let usual = (room / 5).clamp(11, 22);
    let versions = (data.widest_upgrade + 1).clamp(usual, usual.max(room / 3));
    [names, versions, sizes, room - names - versions]
}

/// What the row matched on out of sight, or else its summary.
fn remark(theme: &Theme, row: Row<'_>, evidence: &Evidence, width: usize) -> Vec<Span<'static>> {
    let Some(Excerpt { part, text, marks }) = &evidence.hidden else {
        return marked_in_view(
            row.shown().summary,
            &evidence.in_summary,
            width,
            Style::new(),
            theme,
        );
    };
    let label = if *part == "description" { "about" } else { part };
    // In a narrow column the thing itself says more than its label.
    let lead = if width >= 32 { format!("{label}: ") } else { String::new() };
    let text = marked_in_view(text, marks, width - lead.len(), theme.dim, theme);
    [span(lead, theme.accent)].into_iter().chain(text).collect()
}

fn rows(app: &App, doc: &mut Doc) {
    let tab = app.tab();
    let theme = &app.theme;
    let Some(data) = &tab.data else { return };
    let [names, versions, sizes, summaries] = column_widths(tab, data, doc.width);
    doc.many(tab.rows().len(), |position| {
        let row = data.snapshot.catalog.row(tab.rows()[position]);
        let evidence = data.evidence(row.id, &tab.search.found.terms, tab.findings());
        let style = if row.installed().is_some() { theme.bold } else { Style::new() };
        let mut spans = vec![symbol(app, row)];
        spans.extend(marked(row.name(), &evidence.in_name, names.saturating_sub(1), style, theme));
        spans.push(span(format!(" {} ", version_of(row, versions.saturating_sub(1))), theme.dim));
        if sizes > 0 {
            let size = Some(data.columns.sizes[row.id.0 as usize]).filter(|&size| size > 0);
            spans
                .push(span(format!("{:>8} ", size.map(text::size).unwrap_or_default()), theme.dim));
        }
        spans.extend(remark(theme, row, &evidence, summaries));
        (spans, None)
    });
}

fn why_empty(app: &App, doc: &mut Doc) {
    let tab = app.tab();
    let theme = &app.theme;
    if let Some(cause) =
        tab.failure.as_ref().or(tab.search.error.as_ref()).or(tab.search.file_lists.failure())
    {
        return error(theme, doc, cause);
    }
    let Some(data) = &tab.data else {
        return doc.text("Reading the target and its sources…", theme.dim);
    };
    let judging = tab.judging.as_ref().filter(|_| tab.search_needs_judging());
    if let Some(awaited) = tab.search.awaited().or(judging.map(|_| "Working out the dependencies…"))
    {
        return doc.text(awaited, theme.dim);
    }
    let failure = data.snapshot.sources.iter().find_map(|source| source.failure.as_ref());
    let words = match failure {
        _ if data.visible_count > 0 => format!(
            "Nothing matches \"{}\". {} clears the search.",
            tab.search.input.value(),
            app.keys.name(Action::Back)
        ),
        _ if tab.opening.is_some() => "Downloading the index…".into(),
        Some(failure) => return error(theme, doc, failure),
        None if data.snapshot.sources.is_empty() => {
            "Nothing is installed, and this target has no sources. \
             Give it one with --source, or with `pawl source add`."
                .into()
        }
        None => {
            "Nothing is installed, and the sources have no packages for this target.".to_owned()
        }
    };
    doc.text(&words, theme.dim);
    if let Some(query) =
        tab.search.query.as_ref().filter(|query| query.words.contains(['.', '/', '\\']))
    {
        doc.text(&format!("To look for a file, type file:{}", query.words), theme.dim);
    }
}

/// The rest of the likeliest completion, to be shown after the cursor.
fn ghost(tab: &Tab) -> Option<&str> {
    let word =
        tab.search.last_word().filter(|word| !word.is_empty() && tab.focus == Focus::Search)?;
    let first =
        tab.search.completions.words.first().filter(|_| tab.search.completions.taken.is_none())?;
    first
        .split_at_checked(word.len())
        .filter(|(head, _)| head.eq_ignore_ascii_case(word))
        .map(|(_, rest)| rest)
}

pub fn draw(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let tab = app.tab();
    let theme = &app.theme;
    let inner = inside(area);
    let total = tab.data.as_ref().map_or(0, |data| data.visible_count);
    let sorted = ["", "by state, ", "by size, "][tab.sort as usize];
    let count = format!(" {sorted}{} of {} ", text::count(tab.rows().len()), text::count(total));
    let is_idle = tab.search.input.value().is_empty() && tab.focus != Focus::Search;
    let ghost = if is_idle { "search" } else { ghost(tab).unwrap_or_default() };
    let room = usize::from(area.width).saturating_sub(count.width() + 8).max(1);
    let (field, cursor) = search_field(app, &tab.search.input, ghost, room);
    let block = frame_of(theme, tab.focus != Focus::Panel)
        .title(field)
        .title(Line::from(span(count, theme.dim)).right_aligned());
    frame.render_widget(block, area);

    let mut doc = blank(inner, tab.top);
    if tab.rows().is_empty() {
        why_empty(app, &mut doc)
    } else {
        rows(app, &mut doc)
    }
    frame.render_widget(Paragraph::new(doc.visible), inner);
    draw_scrollbar(frame, area, tab.top, tab.rows().len(), theme.dim);
    if !tab.rows().is_empty() && !inner.is_empty() {
        highlight(
            frame,
            app,
            Rect { y: inner.y + tab.selected.saturating_sub(tab.top) as u16, height: 1, ..inner },
        );
    }
    if tab.focus == Focus::Search {
        let column = 1 + cursor;
        frame.set_cursor_position((area.x + (column as u16).min(area.width - 1), area.y));
    }
}
