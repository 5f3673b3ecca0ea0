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
    let system = system.map(|system| format!(" ({system})")).unwrap_or_default();
    styled_span(
        format!(" {} {}{system} ", id + 1, fit_to_width(name, MAX_TITLE_WIDTH).trim_end()),
        style,
    )
}

/// Returns the screen columns of each target's label. If they do not all fit, the first ones are
/// left out until the current one does.
pub fn target_label_columns(app: &App) -> Vec<(Range<u16>, TabId)> {
    let width = |id| target_label(app, id).width();
    let room = usize::from(app.area.width).saturating_sub(BRAND.len());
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

pub fn draw_header(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let tab = app.current_tab();
    let theme = &app.theme;
    let labels = target_label_columns(app).into_iter().map(|(_, id)| target_label(app, id));
    let left = Line::from_iter([styled_span(BRAND, theme.bold)].into_iter().chain(labels));
    let badges = [(tab.environment.is_demo, "DEMO"), (tab.environment.offline, "OFFLINE")]
        .into_iter()
        .filter(|(shown, _)| *shown);
    let badges: Vec<_> = badges
        .flat_map(|(_, word)| {
            [plain_span(" "), styled_span(format!(" {word} "), theme.warning.patch(theme.selected))]
        })
        .collect();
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
