//! The status line: a job's progress, or the one thing that is most worth saying.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Line;

use super::doc::{fit, plain, span};
use super::parts::{WIDE, both_ends, gauge, search_field};
use crate::base::monitor::Progress;
use crate::base::text;

use crate::operations::open::Snapshot;
use crate::tui::keys::Action;
use crate::tui::state::{App, Completions, Focus, Page};

enum Status {
    Words(String, Style),
    /// Of a job that can be cancelled.
    Progress(Progress),
}

fn status(app: &App) -> Option<Status> {
    let tab = app.tab();
    let theme = &app.theme;
    if (app.applying.is_some() || app.mirroring.is_some()) && app.quitting {
        let quit = app.keys.name(Action::Quit);
        let back = app.keys.name(Action::Back);
        let words = format!("Quitting when the job ends. {quit} again cancels it; {back} stays.");
        return Some(Status::Words(words, theme.warning));
    }
    if let Some(flash) = &app.flash {
        return Some(Status::Words(flash.clone(), theme.warning));
    }
    if let Some(monitor) = app.job_monitor() {
        return Some(Status::Progress(monitor.progress()));
    }
    let snapshot = tab.snapshot().filter(|_| matches!(app.page, Page::Browse))?;
    let (words, style) = about_the_search(app).unwrap_or_else(|| about_the_target(app, snapshot));
    Some(Status::Words(words, style))
}

fn about_the_search(app: &App) -> Option<(String, Style)> {
    let tab = app.tab();
    let theme = &app.theme;
    let unseen = tab.search.file_matches.ready().and_then(|files| files.caveat());
    let remarks: Vec<_> = tab
        .search
        .found
        .guess()
        .iter()
        .chain(&unseen)
        .map(|remark| text::sentence(remark))
        .collect();
    if !remarks.is_empty() {
        return Some((remarks.join(" "), theme.warning));
    }
    if let Some(awaited) = tab.search.awaited().filter(|_| !tab.rows().is_empty()) {
        return Some((awaited.into(), theme.dim));
    }
    let is_panel_hidden = tab.focus != Focus::Panel && app.area.width < WIDE;
    let problem = tab.broken.get(&tab.subject()?.id).filter(|_| is_panel_hidden)?;
    Some((problem.message.clone(), theme.danger))
}

fn about_the_target(app: &App, snapshot: &Snapshot) -> (String, Style) {
    let theme = &app.theme;
    let target = &snapshot.target;
    let sources = app.keys.name(Action::Sources);
    let add = app.keys.name(Action::AddDisk);
    if let Some(source) = snapshot.sources.iter().find(|source| source.failure.is_some()) {
        let state = match source.fetched {
            _ if source.location.path().is_some() => "failed".into(),
            Some(time) => {
                format!("is unreachable, and its cached index is {} old", text::age(time))
            }
            None => "is unreachable, and has no cached index".into(),
        };
        return (format!("{} {state}. {sources} tells more.", source.name), theme.warning);
    }
    let warnings = snapshot.warnings.len() + snapshot.skipped.len();
    if warnings > 0 {
        let warnings = text::counted(warnings, "warning");
        let words = format!("{warnings} about the target and its sources: {sources} shows them.");
        return (words, theme.warning);
    }
    let words = if app.tab().environment.demo {
        format!("A demo: installs are real, but stay in its own folder. {add} adds your own disk.")
    } else if target.has_root() {
        format!("{} at {}", target.system.profile().title, target.root.name())
    } else {
        format!("Only looking: there is no target. {add} adds your disk.")
    };
    (words, theme.dim)
}

/// Unless there is a guess or a job to tell of.
fn completions(app: &App, room: usize) -> Option<Line<'static>> {
    let tab = app.tab();
    let theme = &app.theme;
    let Completions { words, taken, .. } = &tab.search.completions;
    let is_typing = matches!(app.page, Page::Browse) && tab.focus == Focus::Search;
    let has_news = tab.search.found.guess().is_some() || app.job_monitor().is_some();
    let is_about_files =
        words.first()?.contains("file:") && tab.search.file_matches.ready().is_some();
    if !is_typing || has_news || is_about_files && taken.is_none() {
        return None;
    }
    let label = |at: usize| {
        let style =
            if *taken == Some(at) { theme.accent.patch(theme.selected) } else { theme.accent };
        // A value goes without its filter's name, which is in the field.
        let value =
            words[at].split_once(':').map(|(_, value)| value).filter(|value| !value.is_empty());
        [plain(" "), span(value.unwrap_or(&words[at]), style), plain(" ")]
    };
    let width = |at| Line::from_iter(label(at)).width();
    let last = taken.unwrap_or(0);
    let first =
        (0..last).find(|&first| (first..=last).map(width).sum::<usize>() <= room).unwrap_or(last);
    Some(Line::from_iter((first..words.len()).flat_map(label)))
}

pub fn draw(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let theme = &app.theme;
    let room = usize::from(area.width).saturating_sub(2);
    if let Some(input) = app.reading().and_then(|reading| reading.typing.as_ref()) {
        let (line, cursor) = search_field(app, input, "", room.saturating_sub(2).max(1));
        frame.render_widget(line, area);
        return frame.set_cursor_position((
            area.x + (cursor as u16).min(area.width.saturating_sub(1)),
            area.y,
        ));
    }
    if let Some(line) = completions(app, room) {
        return frame.render_widget(line, area);
    }
    match status(app) {
        None => {}
        Some(Status::Words(words, style)) => {
            frame.render_widget(span(format!(" {}", fit(&words, room).trim_end()), style), area)
        }
        Some(Status::Progress(Progress { label, done, total, bytes_per_second })) => {
            let mut spans = vec![plain(format!(" {}  ", fit(&label, room / 2).trim_end()))];
            if total > 0 {
                spans.extend(gauge(theme, done, total, (room / 5).min(30), theme.accent));
            }
            let rate = bytes_per_second.map(|rate| format!("  {}/s", text::size(rate)));
            spans.extend(rate.map(|rate| span(rate, theme.dim)));
            let cancel =
                [span(app.keys.name(Action::Cancel), theme.accent), span(" cancel ", theme.dim)];
            both_ends(frame, area, Line::from(spans), Line::from_iter(cancel));
        }
    }
}
