//! The header, the status line and the footer.

use std::ops::Range;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};

use super::doc::{fit, plain, span};
use super::parts::{WIDE, gauge};
use crate::base::text;
use crate::fetch::Freshness;
use crate::operations::proposal::Proposal;
use crate::tui::keys::Action;
use crate::tui::state::{App, Focus, Load, Page, PanelTab};
use crate::worker::TabId;

const BRAND: &str = " pawl ";
const LONGEST_TITLE: usize = 16;

fn target_label(app: &App, id: TabId) -> Span<'static> {
    let style =
        if id == app.current { app.theme.accent.patch(app.theme.selected) } else { app.theme.dim };
    span(format!(" {} {} ", id + 1, fit(app.tabs[id].title(), LONGEST_TITLE).trim_end()), style)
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

/// `right` is left out where it would run into `left`.
fn both_ends(frame: &mut Frame<'_>, area: Rect, left: Line<'_>, right: Line<'_>) {
    if left.width() + right.width() <= area.width.into() {
        frame.render_widget(right.right_aligned(), area);
    }
    frame.render_widget(left, area);
}

pub fn header(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let (tab, theme) = (app.tab(), &app.theme);
    let labels = target_spots(app).into_iter().map(|(_, id)| target_label(app, id));
    let left = Line::from_iter([span(BRAND, theme.bold)].into_iter().chain(labels));
    let mut right = Vec::new();
    if let Some(data) = &tab.data {
        let oldest = data.snapshot.sources.iter().filter_map(|source| source.fetched).min();
        right.push(span(text::counted(data.visible_count, "package"), theme.dim));
        right
            .extend(oldest.map(|time| span(format!(", index {} old", text::age(time)), theme.dim)));
    }
    let badges = [(tab.environment.demo, "DEMO"), (tab.environment.offline, "OFFLINE")]
        .into_iter()
        .filter(|(shown, _)| *shown);
    let badges: Vec<_> = badges
        .flat_map(|(_, word)| {
            [plain(" "), span(format!(" {word} "), theme.warning.patch(theme.selected))]
        })
        .collect();
    while left.width() + right.iter().chain(&badges).map(Span::width).sum::<usize>()
        >= area.width.into()
        && right.pop().is_some()
    {}
    both_ends(
        frame,
        area,
        left,
        Line::from_iter(right.into_iter().chain(badges).chain([plain(" ")])),
    );
}

pub fn status(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let (tab, theme) = (app.tab(), &app.theme);
    let key = |action| app.keys.name(action);
    let room = usize::from(area.width).saturating_sub(2);
    let cancel =
        || Line::from(vec![span(key(Action::Cancel), theme.accent), span(" cancel ", theme.dim)]);
    let say = |words: String, style| {
        (Line::from(span(format!(" {}", fit(&words, room).trim_end()), style)), Line::default())
    };
    let checking = tab.opening.is_some() && tab.freshness != Freshness::Cached;
    let problem = tab
        .subject()
        .and_then(|row| tab.broken.get(&row.id))
        .filter(|_| tab.focus != Focus::Panel && area.width < WIDE);
    let (left, right) = match (&app.applying, &app.flash, tab.snapshot()) {
        (Some(_), ..) if app.quitting => say(
            format!(
                "Quitting when the job ends. {} again cancels it; {} stays.",
                key(Action::Quit),
                key(Action::Back)
            ),
            theme.warning,
        ),
        (_, Some(flash), _) => say(flash.clone(), theme.warning),
        (Some(applying), ..) => {
            let progress = applying.job.progress();
            let mut spans =
                vec![plain(format!(" {}  ", fit(&progress.label, room / 2).trim_end()))];
            spans.extend(gauge(
                theme,
                progress.done,
                progress.total,
                (room / 5).min(30),
                theme.accent,
            ));
            spans.extend(
                progress
                    .bytes_per_second
                    .map(|rate| span(format!("  {}/s", text::size(rate)), theme.dim)),
            );
            (Line::from(spans), cancel())
        }
        _ if checking => (say("Asking the sources…".into(), theme.dim).0, cancel()),
        _ if !matches!(app.page, Page::Browse) => Default::default(),
        (.., Some(snapshot)) => {
            let failed = snapshot.sources.iter().find(|source| source.failure.is_some());
            let others = snapshot.warnings.len() + snapshot.skipped.len();
            if let Some(problem) = problem {
                say(problem.message.clone(), theme.danger)
            } else if let Some(source) = failed {
                let cached = source.fetched.map_or("has no cached index".into(), |time| {
                    format!("its cached index is {} old", text::age(time))
                });
                let state = if source.location.path().is_some() {
                    "failed".into()
                } else {
                    format!("is unreachable, and {cached}")
                };
                say(
                    format!("{} {state}. {} tells more.", source.name, key(Action::Sources)),
                    theme.warning,
                )
            } else if others > 0 {
                say(
                    format!(
                        "{} about the target and its sources: {} shows them.",
                        text::counted(others, "warning"),
                        key(Action::Sources)
                    ),
                    theme.warning,
                )
            } else if tab.environment.demo {
                say(
                    format!(
                        "A demo: installs are real, but stay in its own folder. {} adds your own disk.",
                        key(Action::AddDisk)
                    ),
                    theme.dim,
                )
            } else if snapshot.target.has_root() {
                say(
                    format!(
                        "{} at {}",
                        snapshot.target.system.profile().title,
                        snapshot.target.root.name()
                    ),
                    theme.dim,
                )
            } else {
                say(
                    format!(
                        "Only looking: there is no target. {} adds your disk.",
                        key(Action::AddDisk)
                    ),
                    theme.dim,
                )
            }
        }
        _ => Default::default(),
    };
    both_ends(frame, area, left, right);
}

fn hints(app: &App) -> Vec<(String, String)> {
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
        Page::Setup(setup) if setup.is_typing() => {
            return fixed(&[("tab", "complete"), ("enter", "go on"), ("esc", "back")]);
        }
        Page::Setup(_) => {
            return fixed(&[("up down", "move"), ("enter", "choose"), ("esc", "back")]);
        }
        Page::Browse if tab.focus == Focus::Search => {
            return fixed(&[
                ("enter", "keep"),
                ("esc", "clear"),
                ("is:installed is:upgradable is:broken provides: cat:", ""),
            ]);
        }
        Page::Confirm(state) => match state.proposal.ready().map(|proposal| &**proposal) {
            Some(Proposal::Refused { detours, .. }) => {
                match detours.len().min(9) {
                    0 => {}
                    1 => extra.push(("1".into(), "take a way out".into())),
                    ways => extra.push((format!("1-{ways}"), "take a way out".into())),
                }
                vec![(Decline, "go back")]
            }
            Some(Proposal::Ready { preview, .. }) => {
                let has_licences =
                    preview.packages().is_some_and(|packages| !packages.licences.is_empty());
                vec![
                    (Apply, if has_licences { "accept the licences and apply" } else { "apply" }),
                    (Decline, "go back"),
                ]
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
            let unfold =
                [(Unfold, "unfold")].into_iter().filter(|_| tab.panel.tab == PanelTab::Needs);
            [(NextTab, "next tab"), (Open, "follow")]
                .into_iter()
                .chain(unfold)
                .chain(change)
                .chain(queue)
                .chain([(Back, "back"), (Help, "help")])
                .collect()
        }
        Page::Browse => [(Search, "search"), (Open, "open")]
            .into_iter()
            .chain(change)
            .chain([(Queue, "queue")])
            .chain(queue)
            .chain([(Help, "help"), (Quit, "quit")])
            .collect(),
        Page::Problems(Load::Ready(all)) if all.is_empty() => vec![(Back, "back")],
        Page::Alternatives(Load::Ready(all)) if all.is_empty() => vec![(Back, "back")],
        Page::Problems(_) => [(Open, "fix"), (Queue, "queue the fix")]
            .into_iter()
            .chain(queue)
            .chain([(Back, "back")])
            .collect(),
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

pub fn footer(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let mut hints = hints(app);
    // The last two are the ways to help and out, so the first ones go when there is no room.
    while hints.len() > 2
        && hints.iter().map(|(key, words)| key.len() + words.len() + 3).sum::<usize>()
            > usize::from(area.width) + 1
    {
        hints.remove(if hints.len() > 3 { 1 } else { 2 });
    }
    let spans = hints.into_iter().flat_map(|(key, words)| {
        [span(format!(" {key}"), app.theme.accent), span(format!(" {words} "), app.theme.dim)]
    });
    frame.render_widget(Line::from_iter(spans), area);
}
