//! The header, with a tab for each target, and the footer, with hints about keys.

use std::ops::Range;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};

use super::document::{fit_to_width, plain_span, styled_span};
use super::widgets::draw_left_and_right;
use crate::base::text;
use crate::operations::change::proposal::Proposal;
use crate::tui::keys::KeyAction;
use crate::tui::state::{App, Focus, Link, Loadable, Page, SetupControl, Tab};
use crate::worker::TabId;

const BRAND: &str = " pawl ";
/// The hint that is dropped first when the footer is too narrow.
const README_HINT: &str = "readme";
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

/// Returns the footer's hints for the current page and selection, as pairs of a key and a label.
fn key_hints(app: &App, link: Option<&Link>) -> Vec<(String, String)> {
    use KeyAction::*;
    let tab = app.current_tab();
    let fixed = |pairs: &[(&str, &str)]| {
        pairs.iter().map(|(key, label)| ((*key).to_owned(), (*label).to_owned())).collect()
    };
    let confirm = format!("confirm ({})", tab.queue.len());
    let queue = (!tab.queue.is_empty()).then_some((ConfirmQueue, &*confirm));
    let installed = tab.active_row().is_some_and(|row| row.installed().is_some());
    let change = match tab.active_row() {
        Some(row) if row.available_upgrade().is_some() => {
            vec![(Upgrade, "upgrade"), (Remove, "remove")]
        }
        _ if installed => vec![(Remove, "remove")],
        _ => vec![(Install, "install")],
    };
    let mut hints_before = Vec::new();
    let actions: Vec<(KeyAction, &str)> = match &app.page {
        Page::Setup(setup) if setup.focused_control() == SetupControl::NameField => {
            return fixed(&[("enter", "go on"), ("esc", "back")]);
        }
        Page::Setup(setup) if setup.is_on_text_field() => {
            return fixed(&[("tab", "complete"), ("enter", "go on"), ("esc", "back")]);
        }
        Page::Mirror(_) => {
            return fixed(&[("tab", "complete"), ("enter", "copy"), ("esc", "back")]);
        }
        Page::Setup(_) => {
            return fixed(&[("up down", "move"), ("enter", "choose"), ("esc", "back")]);
        }
        Page::Browse if tab.focus == Focus::Search => {
            let complete =
                (!tab.search.completions.words.is_empty()).then_some(("tab", "complete"));
            let syntax = [
                ("enter", "keep"),
                ("!", "not"),
                ("'", "exact"),
                ("^", "start"),
                ("$", "end"),
                ("esc", "clear"),
            ];
            return fixed(&complete.into_iter().chain(syntax).collect::<Vec<_>>());
        }
        Page::Confirm(state) => match state.proposal.ready().map(|proposal| &**proposal) {
            Some(Proposal::Refused { resolutions, .. }) => {
                match resolutions.len().min(9) {
                    0 => {}
                    1 => hints_before.push(("1".into(), "take a way out".into())),
                    count => hints_before.push((format!("1-{count}"), "take a way out".into())),
                }
                vec![(Decline, "go back")]
            }
            Some(Proposal::Ready { preview, .. }) => {
                let has_licences =
                    preview.package_plan().is_some_and(|packages| !packages.licences.is_empty());
                let apply =
                    (Apply, if has_licences { "accept the licences and apply" } else { "apply" });
                let files = matches!(link, Some(Link::Foldable(_))).then_some((Open, "its files"));
                [apply].into_iter().chain(files).chain([(Decline, "go back")]).collect()
            }
            _ => vec![(Decline, "go back")],
        },
        Page::Browse if app.last_outcome.is_some() || app.current_tab().has_unread_notices => {
            vec![(Open, "dismiss"), (Output, "output"), (Undo, "undo")]
                .into_iter()
                .chain(queue)
                .chain([(Help, "help"), (Quit, "quit")])
                .collect()
        }
        Page::Browse if tab.focus == Focus::Panel => {
            let on_link = match link {
                Some(Link::File(_)) => vec![(Open, "view")],
                Some(Link::Foldable(_)) => vec![(Open, "fold or unfold")],
                Some(Link::Dependency(..)) => vec![(Open, "follow"), (Unfold, "unfold")],
                Some(Link::Row(_)) => vec![(Open, "follow")],
                Some(Link::Version(_)) => vec![(Open, "show")],
                _ => Vec::new(),
            };
            [(NextPanelTab, "next tab")]
                .into_iter()
                .chain(on_link)
                .chain([(OpenManual, README_HINT)])
                .chain(change)
                .chain(queue)
                .chain([(Back, "back"), (Help, "help")])
                .collect()
        }
        Page::Browse => {
            [(Search, "search"), (Open, "open"), (Groups, "groups"), (OpenManual, README_HINT)]
                .into_iter()
                .chain(change)
                .chain([(ToggleQueued, "queue")])
                .chain(queue)
                .chain([(Help, "help"), (Quit, "quit")])
                .collect()
        }
        Page::Alternatives(Loadable::Ready(all)) if all.is_empty() => vec![(Back, "back")],
        Page::Problems(_) => {
            let on_link = match link {
                Some(Link::Fix(..)) => vec![(Open, "fix"), (ToggleQueued, "queue the fix")],
                Some(Link::Row(_)) => vec![(Open, "go to the package")],
                Some(_) => vec![(Open, "fold or unfold")],
                None => Vec::new(),
            };
            on_link.into_iter().chain(queue).chain([(Back, "back")]).collect()
        }
        Page::Viewer(_) => match app.file_view() {
            None => vec![(Back, "back")],
            Some(view) if view.search_input.is_some() => {
                let bytes = view.is_hex.then_some(("cd 21", "is bytes"));
                let hints = bytes.into_iter().chain([("enter", "find"), ("esc", "cancel")]);
                return fixed(&hints.collect::<Vec<_>>());
            }
            Some(view) => {
                let next = (!view.search_text.is_empty()).then_some((NextMatch, "next"));
                let mode_hints = match view.is_hex {
                    true => vec![(ToggleHex, "text")],
                    false => vec![
                        (ToggleWrap, if view.wrap_lines { "unwrap" } else { "wrap" }),
                        (ToggleHex, "hex"),
                        (NextEncoding, "encoding"),
                    ],
                };
                [(Search, "search")]
                    .into_iter()
                    .chain(next)
                    .chain(mode_hints)
                    .chain([(Back, "back"), (Help, "help")])
                    .collect()
            }
        },
        Page::Groups(_) => vec![(Open, "list them"), (Back, "back")],
        Page::History(_) => vec![(Undo, "undo the last"), (Back, "back")],
        Page::Alternatives(_) => vec![(Open, "put in place"), (Back, "back")],
        Page::Sources => vec![(Refresh, "refresh"), (Back, "back")],
        Page::Help | Page::Output { .. } => vec![(Down, "scroll"), (Back, "back")],
    };
    hints_before.extend(
        actions
            .into_iter()
            .map(|(action, label)| (app.keymap.key_name(action).to_owned(), label.to_owned())),
    );
    hints_before
}

pub fn draw_footer(app: &App, link: Option<&Link>, frame: &mut Frame<'_>, area: Rect) {
    let mut hints = key_hints(app, link);
    // Drop hints until the rest fit. The last two, such as help and quit, go last.
    while hints.len() > 2
        && hints.iter().map(|(key, label)| key.len() + label.len() + 3).sum::<usize>()
            > usize::from(area.width) + 1
    {
        let readme = hints.iter().position(|(_, label)| label == README_HINT);
        hints.remove(readme.unwrap_or(if hints.len() > 3 { 1 } else { 2 }));
    }
    let spans = hints.into_iter().flat_map(|(key, label)| {
        [
            styled_span(format!(" {key}"), app.theme.accent),
            styled_span(format!(" {label} "), app.theme.dim),
        ]
    });
    frame.render_widget(Line::from_iter(spans), area);
}
