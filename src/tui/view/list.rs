//! The list of packages, with the search field in its frame.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;
use unicode_segmentation::UnicodeSegmentation;
use unicode_width::UnicodeWidthStr;

use super::doc::{Doc, fit, span};
use super::parts::{blank, draw_scrollbar, error, frame_of, highlight};
use crate::base::text::{self, inert};
use crate::catalog::search::highlights;
use crate::catalog::{Place, Row, Standing};
use crate::plan::Wish;
use crate::tui::keys::Action;
use crate::tui::layout::inside;
use crate::tui::state::{App, Focus, Sort};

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
    let (tab, theme, standing) = (app.tab(), &app.theme, row.standing());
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

fn version_of(row: Row<'_>) -> String {
    match (row.installed(), row.standing()) {
        (Some(installed), Standing::Upgradable) => {
            format!("{} > {}", installed.version, row.shown().version)
        }
        (installed, _) => installed.unwrap_or(row.shown()).version.to_owned(),
    }
}

/// `positions` count characters, and a letter's accents must stay in its span.
fn marked(
    text: &str,
    width: usize,
    positions: &[usize],
    usual: Style,
    matched: Style,
) -> Vec<Span<'static>> {
    let (mut spans, mut at) = (Vec::<Span>::new(), 0);
    for piece in fit(text, width).graphemes(true) {
        let style = if positions.contains(&at) { matched } else { usual };
        at += piece.chars().count();
        match spans.last_mut().filter(|last| last.style == style) {
            Some(last) => last.content.to_mut().push_str(piece),
            None => spans.push(Span::styled(piece.to_owned(), style)),
        }
    }
    spans
}

fn rows(app: &App, doc: &mut Doc) {
    let (tab, theme) = (app.tab(), &app.theme);
    let Some(data) = &tab.data else { return };
    // The columns depend on the width alone, so that they stand still while the list scrolls.
    let sizes = if tab.sort == Sort::Size { 9 } else { 0 };
    let room = doc.width.saturating_sub(2 + sizes);
    let (names, versions) = if room < 44 {
        (room * 11 / 20, room - room * 11 / 20)
    } else {
        ((room * 2 / 7).clamp(17, 32), (room / 4).clamp(11, 22))
    };
    let (summaries, words) =
        (room - names - versions, tab.query.as_ref().map_or("", |query| &query.words));
    doc.many(tab.rows.len(), |position| {
        let row = data.snapshot.catalog.row(tab.rows[position]);
        let (name, summary) = (inert(row.name()), inert(row.shown().summary));
        let (in_name, in_summary) = highlights(words, &name, &summary);
        let mut spans = vec![symbol(app, row)];
        spans.extend(marked(
            &name,
            names.saturating_sub(1),
            &in_name,
            if row.installed().is_some() { theme.bold } else { Style::new() },
            theme.matched,
        ));
        // An upgrade's two versions may take room from the summary.
        let version = version_of(row);
        let borrowed = if version.contains(" > ") {
            (version.width() + 1).saturating_sub(versions).min(summaries)
        } else {
            0
        };
        spans.push(span(
            format!(" {} ", fit(&version, (versions + borrowed).saturating_sub(1))),
            theme.dim,
        ));
        let size = Some(data.sizes[row.id.0 as usize])
            .filter(|&size| size > 0)
            .map(text::size)
            .unwrap_or_default();
        spans.extend((sizes > 0).then(|| span(format!("{size:>8} "), theme.dim)));
        spans.extend(marked(
            &summary,
            summaries - borrowed,
            &in_summary,
            Style::new(),
            theme.matched,
        ));
        (spans, None)
    });
}

fn why_empty(app: &App, doc: &mut Doc) {
    let (tab, theme) = (app.tab(), &app.theme);
    if let Some(cause) = tab.failure.as_ref().or(tab.query_error.as_ref()) {
        return error(theme, doc, cause);
    }
    let Some(data) = &tab.data else {
        return doc.text("Reading the target and its sources…", theme.dim);
    };
    let waits =
        tab.query.as_ref().is_some_and(|query| query.asks_for_broken() || query.needs_graph())
            && tab.judging.is_some();
    let failure = data.snapshot.sources.iter().find_map(|source| source.failure.as_ref());
    let words = match failure {
        _ if waits => "Working out the dependencies…".into(),
        _ if data.visible_count > 0 => format!(
            "Nothing matches \"{}\". {} clears the search.",
            tab.input.value(),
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
}

pub fn draw(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let (tab, theme, inner) = (app.tab(), &app.theme, inside(area));
    let total = tab.data.as_ref().map_or(0, |data| data.visible_count);
    let sorted = ["", "by state, ", "by size, "][tab.sort as usize];
    let count = format!(" {sorted}{} of {} ", text::count(tab.rows.len()), text::count(total));
    let room = usize::from(area.width).saturating_sub(count.width() + 8).max(1);
    let scroll = tab.input.visual_scroll(room);
    let mut skipped = 0;
    let typed: String = tab
        .input
        .value()
        .graphemes(true)
        .skip_while(|piece| (skipped < scroll, skipped += piece.width()).0)
        .collect();
    let field = match tab.input.value() {
        "" if tab.focus != Focus::Search => span("search ", theme.dim),
        _ => span(fit(&typed, (typed.width() + 1).min(room + 1)), theme.bold),
    };
    let title =
        Line::from(vec![span(format!(" {} ", app.keys.name(Action::Search)), theme.accent), field]);
    let field_start = title.spans[0].width() + 1;
    let block = frame_of(theme, tab.focus != Focus::Panel)
        .title(title)
        .title(Line::from(span(count, theme.dim)).right_aligned());
    frame.render_widget(block, area);

    let mut doc = blank(inner, tab.top);
    if tab.rows.is_empty() {
        why_empty(app, &mut doc)
    } else {
        rows(app, &mut doc)
    }
    frame.render_widget(Paragraph::new(doc.visible), inner);
    draw_scrollbar(frame, area, tab.top, tab.rows.len(), theme.dim);
    if !tab.rows.is_empty() && !inner.is_empty() {
        highlight(
            frame,
            app,
            Rect { y: inner.y + tab.selected.saturating_sub(tab.top) as u16, height: 1, ..inner },
        );
    }
    if tab.focus == Focus::Search {
        let column = field_start + tab.input.visual_cursor().saturating_sub(scroll);
        frame.set_cursor_position((area.x + (column as u16).min(area.width - 1), area.y));
    }
}
