//! The header and the footer.

use std::ops::Range;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};

use super::doc::{fit, plain, span};
use super::parts::both_ends;
use crate::base::text;

use crate::operations::change::proposal::Proposal;
use crate::tui::keys::Action;
use crate::tui::state::{App, Focus, Link, Load, Page, Spot, Tab};
use crate::worker::TabId;

const BRAND: &str = " pawl ";
/// The first hint to give way.
const README: &str = "readme";
const LONGEST_TITLE: usize = 16;

fn target_label(app: &App, id: TabId) -> Span<'static> {
    let style =
        if id == app.current { app.theme.accent.patch(app.theme.selected) } else { app.theme.dim };
    let (name, system) = app.tabs[id].titles();
    let system = system.map(|system| format!(" ({system})")).unwrap_or_default();
    span(format!(" {} {}{system} ", id + 1, fit(name, LONGEST_TITLE).trim_end()), style)
}

/// The columns of each target's label. Where they do not all fit, the current one still does.
pub fn target_spots(app: &App) -> Vec<(Range<u16>, TabId)> {
    let width = |id| target_label(app, id).width();
    let room = usize::from(app.area.width).saturating_sub(BRAND.len());
    let first = (0..app.current)
        .find(|&first| (first..=app.current).map(width).sum::<usize>() <= room)
        .unwrap_or(app.current);
    let mut end = BRAND.len() as u16;
    let spot = |id| {
        let start = std::mem::replace(&mut end, 0);
        end = start.saturating_add(width(id) as u16);
        (start..end, id)
    };
    (first..app.tabs.len()).map(spot).collect()
}

/// Longest first. The list has the count too, so the index's age is the last to go.
fn facts(tab: &Tab) -> Vec<String> {
    let Some(data) = &tab.data else { return Vec::new() };
    let count = text::counted(data.visible_count, "package");
    match data.snapshot.sources.iter().filter_map(|source| source.fetched).min().map(text::age) {
        Some(age) => vec![
            format!("{count}, index {age} old"),
            format!("index {age} old"),
            format!("{age} old"),
        ],
        None => vec![count],
    }
}

pub fn header(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let tab = app.tab();
    let theme = &app.theme;
    let labels = target_spots(app).into_iter().map(|(_, id)| target_label(app, id));
    let left = Line::from_iter([span(BRAND, theme.bold)].into_iter().chain(labels));
    let badges = [(tab.environment.demo, "DEMO"), (tab.environment.offline, "OFFLINE")]
        .into_iter()
        .filter(|(shown, _)| *shown);
    let badges: Vec<_> = badges
        .flat_map(|(_, word)| {
            [plain(" "), span(format!(" {word} "), theme.warning.patch(theme.selected))]
        })
        .collect();
    let room = usize::from(area.width)
        .saturating_sub(left.width() + badges.iter().map(Span::width).sum::<usize>());
    let right =
        facts(tab).into_iter().find(|words| words.len() < room).map(|words| span(words, theme.dim));
    both_ends(
        frame,
        area,
        left,
        Line::from_iter(right.into_iter().chain(badges).chain([plain(" ")])),
    );
}

fn hints(app: &App, link: Option<&Link>) -> Vec<(String, String)> {
    use Action::*;
    let tab = app.tab();
    let fixed = |pairs: &[(&str, &str)]| {
        pairs.iter().map(|(key, words)| ((*key).to_owned(), (*words).to_owned())).collect()
    };
    let confirm = format!("confirm ({})", tab.queue.len());
    let queue = [(Confirm, &*confirm)].into_iter().filter(|_| !tab.queue.is_empty());
    let installed = tab.subject().is_some_and(|row| row.installed().is_some());
    let change = match tab.subject() {
        Some(row) if row.upgrade().is_some() => vec![(Upgrade, "upgrade"), (Remove, "remove")],
        _ if installed => vec![(Remove, "remove")],
        _ => vec![(Install, "install")],
    };
    let mut extra = Vec::new();
    let actions: Vec<(Action, &str)> = match &app.page {
        Page::Setup(setup) if setup.spot() == Spot::Name => {
            return fixed(&[("enter", "go on"), ("esc", "back")]);
        }
        Page::Setup(setup) if setup.is_typing() => {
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
                    preview.packages().is_some_and(|packages| !packages.licences.is_empty());
                let apply =
                    (Apply, if has_licences { "accept the licences and apply" } else { "apply" });
                let files = matches!(link, Some(Link::Folding(_))).then_some((Open, "its files"));
                [apply].into_iter().chain(files).chain([(Decline, "go back")]).collect()
            }
            _ => vec![(Decline, "go back")],
        },
        Page::Browse if app.result.is_some() || app.tab().has_news => {
            vec![(Open, "dismiss"), (Output, "output"), (Undo, "undo")]
                .into_iter()
                .chain(queue)
                .chain([(Help, "help"), (Quit, "quit")])
                .collect()
        }
        Page::Browse if tab.focus == Focus::Panel => {
            let on_link = match link {
                Some(Link::File(_)) => vec![(Open, "view")],
                Some(Link::Folding(_)) => vec![(Open, "fold or unfold")],
                Some(Link::Branch(..)) => vec![(Open, "follow"), (Unfold, "unfold")],
                Some(Link::Row(_)) => vec![(Open, "follow")],
                Some(Link::Version(_)) => vec![(Open, "show")],
                _ => Vec::new(),
            };
            [(NextTab, "next tab")]
                .into_iter()
                .chain(on_link)
                .chain([(Manual, README)])
                .chain(change)
                .chain(queue)
                .chain([(Back, "back"), (Help, "help")])
                .collect()
        }
        Page::Browse => [(Search, "search"), (Open, "open"), (Groups, "groups"), (Manual, README)]
            .into_iter()
            .chain(change)
            .chain([(Queue, "queue")])
            .chain(queue)
            .chain([(Help, "help"), (Quit, "quit")])
            .collect(),

        Page::Alternatives(Load::Ready(all)) if all.is_empty() => vec![(Back, "back")],
        Page::Problems(_) => {
            let on_link = match link {
                Some(Link::Fix(..)) => vec![(Open, "fix"), (Queue, "queue the fix")],
                Some(Link::Row(_)) => vec![(Open, "go to the package")],
                Some(_) => vec![(Open, "fold or unfold")],
                None => Vec::new(),
            };
            on_link.into_iter().chain(queue).chain([(Back, "back")]).collect()
        }
        Page::Viewer(_) => match app.reading() {
            None => vec![(Back, "back")],
            Some(reading) if reading.typing.is_some() => {
                let bytes = [("cd 21", "is bytes")].into_iter().filter(|_| reading.is_hex);
                return fixed(
                    &bytes.chain([("enter", "find"), ("esc", "cancel")]).collect::<Vec<_>>(),
                );
            }
            Some(reading) => {
                let next = [(NextMatch, "next")].into_iter().filter(|_| !reading.sought.is_empty());
                let shape = match reading.is_hex {
                    true => vec![(Hex, "text")],
                    false => vec![
                        (Wrap, if reading.wraps { "unwrap" } else { "wrap" }),
                        (Hex, "hex"),
                        (Encoding, "encoding"),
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
            .map(|(action, words)| (app.keys.name(action).to_owned(), words.to_owned())),
    );
    extra
}

pub fn footer(app: &App, link: Option<&Link>, frame: &mut Frame<'_>, area: Rect) {
    let mut hints = hints(app, link);
    // The last two are the ways to help and out, so the first ones go when there is no room.
    while hints.len() > 2
        && hints.iter().map(|(key, words)| key.len() + words.len() + 3).sum::<usize>()
            > usize::from(area.width) + 1
    {
        let spare = hints.iter().position(|(_, words)| words == README);
        hints.remove(spare.unwrap_or(if hints.len() > 3 { 1 } else { 2 }));
    }
    let spans = hints.into_iter().flat_map(|(key, words)| {
        [span(format!(" {key}"), app.theme.accent), span(format!(" {words} "), app.theme.dim)]
    });
    frame.render_widget(Line::from_iter(spans), area);
}
