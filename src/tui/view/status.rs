//! Draws the status line: a job's progress, the search's completions, or the most important
//! message.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Line;

use super::document::{fit_to_width, plain_span, styled_span};
use super::widgets::{SIDE_BY_SIDE_MIN_WIDTH, draw_left_and_right, gauge_spans, search_field};
use crate::base::monitor::Progress;
use crate::base::text;
use crate::operations::open::Snapshot;
use crate::tui::keys::KeyAction;
use crate::tui::state::{App, Completions, Focus, Page};

enum StatusLine {
    Text(String, Style),
    /// The progress of a job that the user can cancel.
    Progress(Progress),
}

/// Picks what the status line shows. The checks are in order of importance.
fn current_status(app: &App) -> Option<StatusLine> {
    let tab = app.current_tab();
    let theme = &app.theme;
    if app.asking_to_quit {
        let changes = text::pluralise(app.queued_count(), "queued change");
        let yes = app.keymap.key_name(KeyAction::Apply);
        let no = app.keymap.key_name(KeyAction::Decline);
        let question = format!("Quit and discard {changes}? Press {yes} to quit, or {no} to stay.");
        return Some(StatusLine::Text(question, theme.warning.patch(theme.bold)));
    }
    if (app.running_change.is_some() || app.mirror_job.is_some()) && app.quitting {
        let quit = app.keymap.key_name(KeyAction::Quit);
        let back = app.keymap.key_name(KeyAction::Back);
        let message =
            format!("Quitting when the job ends. Press {quit} to cancel it, or {back} to stay.");
        return Some(StatusLine::Text(message, theme.warning));
    }
    if let Some(flash) = &app.flash_message {
        return Some(StatusLine::Text(flash.clone(), theme.warning));
    }
    if let Some(monitor) = app.job_monitor() {
        return Some(StatusLine::Progress(monitor.progress()));
    }
    if !matches!(app.page, Page::Browse) {
        return None;
    }
    let snapshot = tab.snapshot()?;
    let (message, style) = search_status(app).unwrap_or_else(|| target_status(app, snapshot));
    Some(StatusLine::Text(message, style))
}

/// Returns a remark about the search results. Failing that, returns the selected package's problem
/// if the panel that would show it is hidden, or the hidden field in which the package matched.
fn search_status(app: &App) -> Option<(String, Style)> {
    let tab = app.current_tab();
    let theme = &app.theme;
    let unread_note =
        tab.search.file_matches.ready().and_then(|files| files.unread_packages_note());
    let remarks: Vec<_> = tab
        .search
        .results
        .correction_notice()
        .iter()
        .chain(&unread_note)
        .map(|remark| text::to_sentence(remark))
        .collect();
    if !remarks.is_empty() {
        return Some((remarks.join(" "), theme.warning));
    }
    if let Some(loading) = tab.search.loading_message()
        && !tab.rows().is_empty()
    {
        return Some((loading.into(), theme.dim));
    }
    let is_panel_hidden = tab.focus != Focus::Panel && app.area.width < SIDE_BY_SIDE_MIN_WIDTH;
    let row = tab.active_row()?.id;
    if is_panel_hidden && let Some(problem) = tab.broken_rows.get(&row) {
        return Some((problem.message.clone(), theme.danger));
    }
    let highlights = tab.searchable.as_ref()?.match_highlights(
        row,
        &tab.search.results.terms,
        tab.filter_inputs(),
    );
    let excerpt = highlights.excerpt?;
    Some((format!("Matched in {}: {}", excerpt.field, excerpt.text), theme.dim))
}

/// Returns a warning about the target or its sources, or else says where the target is.
fn target_status(app: &App, snapshot: &Snapshot) -> (String, Style) {
    let theme = &app.theme;
    let target = &snapshot.target;
    let sources = app.keymap.key_name(KeyAction::Sources);
    let add = app.keymap.key_name(KeyAction::AddDisk);
    if let Some(source) = snapshot.sources.iter().find(|source| source.failure.is_some()) {
        let state = match source.fetched_at {
            _ if source.location.as_path().is_some() => "failed".into(),
            Some(time) => {
                format!("is unreachable, and its cached index is {} old", text::format_age(time))
            }
            None => "is unreachable, and has no cached index".into(),
        };
        return (format!("{} {state}. Press {sources} for details.", source.name), theme.warning);
    }
    let warnings = snapshot.warnings.len() + snapshot.skipped_packages.len();
    if warnings > 0 {
        let warnings = text::pluralise(warnings, "warning");
        let message =
            format!("{warnings} about the target and its sources. Press {sources} to see them.");
        return (message, theme.warning);
    }
    let message = if app.current_tab().environment.is_demo {
        format!("This demo changes only its own folder. Press {add} to add your own target.")
    } else if target.has_root() {
        format!("{} at {}", target.system.profile().title, target.root.display_name())
    } else if let Some(base) = snapshot.assumed_base() {
        format!("No target, so the base system ({base}) is assumed. Press {add} to add one.")
    } else {
        format!("Browsing without a target. Press {add} to add one.")
    };
    (message, theme.dim)
}

/// Returns the completions for the search field, unless a spelling correction or a job's progress
/// needs the line.
fn completions_line(app: &App, room: usize) -> Option<Line<'static>> {
    let tab = app.current_tab();
    let theme = &app.theme;
    let Completions { words, selected, .. } = &tab.search.completions;
    let is_typing = matches!(app.page, Page::Browse) && tab.focus == Focus::Search;
    let has_other_status =
        tab.search.results.correction_notice().is_some() || app.job_monitor().is_some();
    let is_about_files =
        words.first()?.contains("file:") && tab.search.file_matches.ready().is_some();
    if !is_typing || has_other_status || is_about_files && selected.is_none() {
        return None;
    }
    let label = |index: usize| {
        let style = if *selected == Some(index) {
            theme.accent.patch(theme.selected)
        } else {
            theme.accent
        };
        // Show only the value, since the filter's name is already in the field.
        let value =
            words[index].split_once(':').map(|(_, value)| value).filter(|value| !value.is_empty());
        [plain_span(" "), styled_span(value.unwrap_or(&words[index]), style), plain_span(" ")]
    };
    let width = |index| Line::from_iter(label(index)).width();
    let last = selected.unwrap_or(0);
    let first =
        (0..last).find(|&first| (first..=last).map(width).sum::<usize>() <= room).unwrap_or(last);
    Some(Line::from_iter((first..words.len()).flat_map(label)))
}

pub fn draw(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let theme = &app.theme;
    let room = usize::from(area.width).saturating_sub(2);
    if let Some(input) = app.file_view().and_then(|view| view.search_input.as_ref()) {
        let (line, cursor) = search_field(app, input, "", room.saturating_sub(2).max(1));
        frame.render_widget(line, area);
        return frame.set_cursor_position((
            area.x + (cursor as u16).min(area.width.saturating_sub(1)),
            area.y,
        ));
    }
    if let Some(line) = completions_line(app, room) {
        return frame.render_widget(line, area);
    }
    match current_status(app) {
        None => {}
        Some(StatusLine::Text(message, style)) => frame.render_widget(
            styled_span(format!(" {}", fit_to_width(&message, room).trim_end()), style),
            area,
        ),
        Some(StatusLine::Progress(Progress { label, done, total, bytes_per_second })) => {
            let mut spans =
                vec![plain_span(format!(" {}  ", fit_to_width(&label, room / 2).trim_end()))];
            if total > 0 {
                spans.extend(gauge_spans(theme, done, total, (room / 5).min(30), theme.accent));
            }
            let rate = bytes_per_second.map(|rate| format!("  {}/s", text::format_size(rate)));
            spans.extend(rate.map(|rate| styled_span(rate, theme.dim)));
            let cancel = [
                styled_span(app.keymap.key_name(KeyAction::CancelJob), theme.accent),
                styled_span(" cancel ", theme.dim),
            ];
            draw_left_and_right(frame, area, Line::from(spans), Line::from_iter(cancel));
        }
    }
}
