//! The header and the footer.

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
/// The first hint to give way.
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

/// The columns of each target's label. Where they do not all fit, the current one still does.
pub fn target_label_columns(app: &App) -> Vec<(Range<u16>, TabId)> {
    let width = |id| target_label(app, id).width();
    let room = usize::from(app.area.width).saturating_sub(BRAND.len());
    let first = (0..app.current_tab_id)
        .find(|&first| (first..=app.current_tab_id).map(width).sum::<usize>() <= room)
        .unwrap_or(app.current_tab_id);
    let mut end = BRAND.len() as u16;
    let spot = |id| {
        let start = std::mem::replace(&mut end, 0);
        end = start.saturating_add(width(id) as u16);
        (start..end, id)
    };
    (first..app.tabs.len()).map(spot).collect()
}

/// Longest first. The list has the count too, so the index's age is the last to go.
fn header_summaries(tab: &Tab) -> Vec<String> {
    let Some(data) = &tab.searchable else { return Vec::new() };
    let count = text::pluralise(data.visible_count, "package");
    match data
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
        .find(|words| words.len() < room)
        .map(|words| styled_span(words, theme.dim));
    draw_left_and_right(
        frame,
        area,
        left,
        Line::from_iter(right.into_iter().chain(badges).chain([plain_span(" ")])),
    );
}

fn key_hints(app: &App, link: Option<&Link>) -> Vec<(String, String)> {
    use KeyAction::*;
    let tab = app.current_tab();
    let fixed = |pairs: &[(&str, &str)]| {
        pairs.iter().map(|(key, words)| ((*key).to_owned(), (*words).to_owned())).collect()
    };
    let confirm = format!("confirm ({})", tab.queue.len());
    let queue = [(ConfirmQueue, &*confirm)].into_iter().filter(|_| !tab.queue.is_empty());
    let installed = tab.active_row().is_some_and(|row| row.installed().is_some());
    let change = match tab.active_row() {
        Some(row) if row.available_upgrade().is_some() => {
            vec![(Upgrade, "upgrade"), (Remove, "remove")]
        }
        _ if installed => vec![(Remove, "remove")],
        _ => vec![(Install, "install")],
    };
    let mut extra = Vec::new();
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
            let complete = [("tab", "complete")]
                .into_iter()
                .filter(|_| !tab.search.completions.words.is_empty());
            let signs = [
                ("enter", "keep"),
                ("!", "not"),
                ("'", "exact"),
                ("^", "start"),
                ("$", "end"),
                ("esc", "clear"),
            ];
            return fixed(&complete.chain(signs).collect::<Vec<_>>());
        }
        Page::Confirm(state) => match state.proposal.ready().map(|proposal| &**proposal) {
            Some(Proposal::Refused { resolutions, .. }) => {
                match resolutions.len().min(9) {
                    0 => {}
                    1 => extra.push(("1".into(), "take a way out".into())),
                    ways => extra.push((format!("1-{ways}"), "take a way out".into())),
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
            Some(reading) if reading.search_input.is_some() => {
                let bytes = [("cd 21", "is bytes")].into_iter().filter(|_| reading.is_hex);
                return fixed(
                    &bytes.chain([("enter", "find"), ("esc", "cancel")]).collect::<Vec<_>>(),
                );
            }
            Some(reading) => {
                let next =
                    [(NextMatch, "next")].into_iter().filter(|_| !reading.search_text.is_empty());
                let shape = match reading.is_hex {
                    true => vec![(ToggleHex, "text")],
                    false => vec![
                        (ToggleWrap, if reading.wrap_lines { "unwrap" } else { "wrap" }),
                        (ToggleHex, "hex"),
                        (NextEncoding, "encoding"),
                    ],
                };
                [(Search, "search")]
                    .into_iter()
                    .chain(next)
                    .chain(shape)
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
    extra.extend(
        actions
            .into_iter()
            .map(|(action, words)| (app.keymap.key_name(action).to_owned(), words.to_owned())),
    );
    extra
}

pub fn draw_footer(app: &App, link: Option<&Link>, frame: &mut Frame<'_>, area: Rect) {
    let mut hints = key_hints(app, link);
    // The last two are the ways to help and out, so the first ones go when there is no room.
    while hints.len() > 2
        && hints.iter().map(|(key, words)| key.len() + words.len() + 3).sum::<usize>()
            > usize::from(area.width) + 1
    {
        let spare = hints.iter().position(|(_, words)| words == README_HINT);
        hints.remove(spare.unwrap_or(if hints.len() > 3 { 1 } else { 2 }));
    }
    let spans = hints.into_iter().flat_map(|(key, words)| {
        [
            styled_span(format!(" {key}"), app.theme.accent),
            styled_span(format!(" {words} "), app.theme.dim),
        ]
    });
    frame.render_widget(Line::from_iter(spans), area);
}
