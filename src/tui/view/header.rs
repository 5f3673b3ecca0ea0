//! Draws the header, which has a tab for each target.

use std::ops::Range;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};

use super::document::{fit_to_width, plain_span, styled_span};
use super::widgets::draw_left_and_right;
use crate::base::text;
use crate::tui::state::{App, Tab};
use crate::worker::TabId;

const BRAND: &str = " pawl ";
const MAX_TITLE_WIDTH: usize = 16;

fn target_label(app: &App, id: TabId) -> Span<'static> {
    let style = if id == app.current_tab_id {
        app.theme.accent.patch(app.theme.selected)
    } else {
        app.theme.dim
    };
    let (name, system) = app.tabs[id].name_and_system_title();
    let is_demo_among_real =
        app.tabs[id].environment.is_demo && app.tabs.iter().any(|tab| !tab.environment.is_demo);
    let note = if is_demo_among_real { Some("demo") } else { system };
    let note = note.map(|note| format!(" ({note})")).unwrap_or_default();
    styled_span(
        format!(" {} {}{note} ", id + 1, fit_to_width(name, MAX_TITLE_WIDTH).trim_end()),
        style,
    )
}

/// Returns the screen columns of each target's label. If they do not all fit, the first ones are
/// left out until the current one does.
pub fn target_label_columns(app: &App) -> Vec<(Range<u16>, TabId)> {
    let width = |id| target_label(app, id).width();
    let badges_width: usize = badges(app).iter().map(Span::width).sum();
    let room = usize::from(app.area.width).saturating_sub(BRAND.len() + badges_width + 1);
    let first = (0..app.current_tab_id)
        .find(|&first| (first..=app.current_tab_id).map(width).sum::<usize>() <= room)
        .unwrap_or(app.current_tab_id);
    let mut end = BRAND.len() as u16;
    let columns = |id| {
        let start = end;
        end = start.saturating_add(width(id) as u16);
        (start..end, id)
    };
    (first..app.tabs.len()).map(columns).collect()
}

/// Returns versions of the text at the right of the header, longest first. The list shows the
/// package count too, so the short versions keep the age of the index instead.
fn header_summaries(tab: &Tab) -> Vec<String> {
    let Some(searchable) = &tab.searchable else { return Vec::new() };
    let count = text::pluralise(searchable.visible_count, "package");
    match searchable
        .snapshot
        .sources
        .iter()
        .filter_map(|source| source.fetched_at)
        .min()
        .map(text::format_age)
    {
        Some(age) => vec![
            format!("{count}, index {age} old"),
            format!("index {age} old"),
            format!("{age} old"),
        ],
        None => vec![count],
    }
}

/// Returns the DEMO and OFFLINE badges that apply to the current tab.
fn badges(app: &App) -> Vec<Span<'static>> {
    let environment = &app.current_tab().environment;
    let style = app.theme.warning.patch(app.theme.selected);
    [(environment.is_demo, " DEMO "), (environment.offline, " OFFLINE ")]
        .into_iter()
        .filter(|(shown, _)| *shown)
        .flat_map(|(_, badge)| [plain_span(" "), styled_span(badge, style)])
        .collect()
}

pub fn draw_header(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let tab = app.current_tab();
    let theme = &app.theme;
    let labels = target_label_columns(app).into_iter().map(|(_, id)| target_label(app, id));
    let left = Line::from_iter([styled_span(BRAND, theme.bold)].into_iter().chain(labels));
    let badges = badges(app);
    let room = usize::from(area.width)
        .saturating_sub(left.width() + badges.iter().map(Span::width).sum::<usize>());
    let right = header_summaries(tab)
        .into_iter()
        .find(|summary| summary.len() < room)
        .map(|summary| styled_span(summary, theme.dim));
    draw_left_and_right(
        frame,
        area,
        left,
        Line::from_iter(right.into_iter().chain(badges).chain([plain_span(" ")])),
    );
}
