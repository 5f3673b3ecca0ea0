//! The pages that are plain lists: help, problems, history, alternatives, sources and output.

use ratatui::style::Style;

use super::doc::{Doc, fit, plain, span};
use super::list::LEGEND;
use super::parts::{error, loaded};
use super::problems;
use super::steps::{Columns, tally};
use crate::base::text;
use crate::ledger::Transaction;
use crate::operations::query::search::Section;

use crate::systems::Alternative;
use crate::tui::keys::{Action, GROUPS};
use crate::tui::state::{App, Link, Page};
use ratatui::layout::Rect;

const HELP_COLUMN: usize = 38;
const FILTERS: &str = "is:installed  is:upgradable  is:available  is:broken  is:held  is:source  \
     provides:cmd:gcc  needs:lib:libz  file:dosmid.cfg  licence:mit  source:NAME  cat:games  hw:286\n\
     !word leaves out  'word is exact  ^word starts a name  word$ ends one";

pub fn title(app: &App) -> String {
    let name = match &app.page {
        Page::Confirm(state) => {
            let target = state
                .proposal
                .ready()
                .map(|proposal| proposal.context().snapshot.target.name.as_str());
            return format!("Confirm: {}", target.unwrap_or(app.tab().titles().0));
        }
        Page::Browse | Page::Viewer(_) | Page::Help => "Help",
        Page::Groups(_) => "Groups",
        Page::Problems(_) => "Problems",
        Page::History(_) => "History",
        Page::Alternatives(_) => "Alternatives",
        Page::Sources => "Sources",
        Page::Output { .. } => "Output",
        Page::Setup(_) => "Add a disk",
        Page::Mirror(_) => "Mirror",
    };
    name.to_owned()
}

pub fn fill(app: &App, doc: &mut Doc) {
    let theme = &app.theme;
    match &app.page {
        Page::Groups(load) => {
            loaded(theme, doc, load).into_iter().for_each(|all| groups(app, doc, all))
        }
        Page::Problems(state) => problems::fill(app, state, doc),
        Page::History(load) => {
            loaded(theme, doc, load).into_iter().for_each(|all| history(app, doc, all))
        }
        Page::Alternatives(load) => {
            loaded(theme, doc, load).into_iter().for_each(|all| alternatives(app, doc, all))
        }
        Page::Sources => sources(app, doc),
        Page::Output { .. } => {
            output(app, doc);
            outcome(app, doc);
            if doc.length == 0 {
                doc.text("No job has printed anything yet.", theme.dim);
            }
        }
        _ => help(app, doc),
    }
}

fn help(app: &App, doc: &mut Doc) {
    let theme = &app.theme;
    let keys = |action| app.keys.names(action).collect::<Vec<_>>().join(" ");
    let groups = GROUPS.map(|(title, bindings)| {
        (
            title,
            bindings
                .iter()
                .map(|(action, _, _, words)| (keys(*action), *words))
                .collect::<Vec<_>>(),
        )
    });
    let legend = ("In the list", LEGEND.map(|(symbol, words)| (symbol.to_owned(), words)).into());
    let groups: Vec<_> = groups.into_iter().chain([legend]).collect();
    for side_by_side in groups.chunks((doc.width / HELP_COLUMN).max(1)) {
        doc.line(
            side_by_side
                .iter()
                .map(|(title, _)| span(fit(title, HELP_COLUMN), theme.bold))
                .collect(),
        );
        for at in 0..side_by_side.iter().map(|(_, entries)| entries.len()).max().unwrap_or(0) {
            let cells = side_by_side.iter().flat_map(|(_, entries)| {
                let (keys, words) = entries.get(at).cloned().unwrap_or_default();
                [span(fit(&keys, 9), theme.accent), plain(fit(words, HELP_COLUMN - 9))]
            });
            doc.line(cells.collect());
        }
        doc.gap();
    }
    doc.text("Filters, typed in the search", theme.bold);
    doc.text(FILTERS, Style::new());
}

fn groups(app: &App, doc: &mut Doc, sections: &[Section]) {
    let theme = &app.theme;
    let names = (doc.width / 2).min(40);
    if sections.is_empty() {
        doc.text("There are no packages to make groups of.", theme.dim);
    }
    for Section { title, groups } in sections {
        doc.gap();
        doc.text(title, theme.bold);
        doc.many(groups.len(), |at| {
            let group = &groups[at];
            let counted = format!("{:>7}  {}  ", text::count(group.count), fit(&group.name, names));
            (
                vec![plain(counted), span(&group.filter, theme.dim)],
                Some(Link::Filter(group.filter.clone())),
            )
        });
    }
}

fn history(app: &App, doc: &mut Doc, transactions: &[Transaction]) {
    let theme = &app.theme;
    if transactions.is_empty() {
        doc.text("pawl has not changed this target yet.", theme.dim);
    }
    let next = transactions
        .iter()
        .rfind(|transaction| transaction.can_be_undone())
        .map(|transaction| transaction.id);
    for transaction in transactions.iter().rev() {
        let state = match transaction.undone {
            true => "  undone".into(),
            false if transaction.skipped => "  passed over".into(),
            false if next == Some(transaction.id) => {
                format!("  {} undoes this", app.keys.name(Action::Undo))
            }
            false => String::new(),
        };
        doc.gap();
        let first = transaction.first();
        let room = doc.width.saturating_sub(24 + state.len());
        doc.many(1, |_| {
            let heading = [
                span(format!("{}  {}  ", transaction.number, text::date(first.time)), theme.dim),
                span(fit(&first.title, room).trim_end(), theme.bold),
            ];
            (heading.into_iter().chain([span(&state, theme.accent)]).collect(), None)
        });
        let steps: Vec<_> = transaction.steps().collect();
        let columns = Columns::new(steps.iter().copied(), false, doc.width);
        doc.many(steps.len(), |at| (columns.line(theme, steps[at], None, false), None));
        transaction.output().for_each(|line| doc.verbatim(line, |_| theme.dim));
    }
}

fn alternatives(app: &App, doc: &mut Doc, all: &[Alternative]) {
    let theme = &app.theme;
    if all.is_empty() {
        doc.text(
            "There are none. In KISS, a file that two packages both have leaves one waiting here.",
            theme.dim,
        );
    }
    let width = doc.width * 2 / 5;
    doc.many(all.len(), |at| {
        let Alternative { package, path, active } = all[at].clone();
        let now =
            active.map_or("nothing is in place".into(), |active| format!("{active}'s is in place"));
        (
            vec![
                plain(fit(&path, width)),
                span(format!(" {package}'s waits"), theme.bold),
                span(format!("; {now}"), theme.dim),
            ],
            Some(Link::Swap { package, path }),
        )
    });
}

fn sources(app: &App, doc: &mut Doc) {
    let (Some(snapshot), theme) = (app.tab().snapshot(), &app.theme) else { return };
    if snapshot.sources.is_empty() {
        doc.text(
            "This target has no sources. Give it one with --source, or with `pawl source add`.",
            theme.dim,
        );
    }
    for source in &snapshot.sources {
        doc.gap();
        let age = source
            .fetched
            .map(|time| format!(", index {} old", text::age(time)))
            .unwrap_or_default();
        doc.line(vec![
            span(&source.name, theme.bold),
            span(format!("  {}{age}", text::counted(source.packages, "package")), theme.dim),
        ]);
        doc.text(&source.location.to_string(), Style::new());
        source.failure.iter().for_each(|failure| error(theme, doc, failure));
    }
    doc.gap();
    for (source, motd) in snapshot.motds() {
        doc.text(&format!("From {source}"), theme.bold);
        doc.hanging(plain("  "), motd, Style::new(), None);
        doc.gap();
    }
    let earlier = app.tab().notices.iter().filter(|notice| !snapshot.notices.contains(notice));
    for warning in earlier
        .map(ToString::to_string)
        .chain(snapshot.warnings.iter().cloned())
        .chain(snapshot.skipped.iter().map(|fault| format!("skipped a package: {fault}")))
        .take(1000)
    {
        doc.hanging(span("! ", theme.warning), &warning, Style::new(), None);
    }
}

pub fn output(app: &App, doc: &mut Doc) {
    doc.many(app.output.len(), |at| (vec![plain(&app.output[at])], None));
}

/// A failure's hint comes before the end of its log, which may not all fit.
fn outcome(app: &App, doc: &mut Doc) {
    let (Some(outcome), theme) = (&app.result, &app.theme) else { return };
    for problem in &outcome.problems {
        let (first, log) = problem.message.split_once('\n').unwrap_or((&problem.message, ""));
        error(theme, doc, &crate::base::Error { message: first.into(), ..problem.clone() });
        let lines: Vec<_> = log.lines().collect();
        lines[lines.len().saturating_sub(5)..].iter().for_each(|line| doc.line(vec![plain(line)]));
    }
    if !outcome.done.is_empty() {
        let names: Vec<_> = outcome.done.iter().rev().map(|step| &step.name).collect();
        doc.hanging(
            span("● ", theme.good),
            &format!("{}: {}", tally(&outcome.done), text::list(&names)),
            Style::new(),
            None,
        );
    } else if outcome.problems.is_empty() && outcome.report.output.is_empty() {
        doc.text("It went through.", Style::new());
    }
    if !outcome.problems.is_empty() && !app.tab().queue.is_empty() {
        doc.text(
            &format!(
                "The request is still queued: {} takes it up again.",
                app.keys.name(Action::Confirm)
            ),
            theme.dim,
        );
    }
    outcome.report.warnings.iter().for_each(|warning| {
        doc.hanging(span("! ", theme.warning), &warning.message, theme.warning, None)
    });
}

pub fn notices(app: &App, area: Rect) -> Doc {
    let mut doc = Doc::new(area.width.into(), 0, area.height.into());
    let style = app.theme.warning;
    for notice in &app.tab().notices {
        doc.hanging(span("! ", style), &notice.message, style, None);
    }
    doc
}

pub fn result(app: &App, width: u16, height: u16) -> Doc {
    let mut doc = Doc::new(width.into(), 0, height.into());
    outcome(app, &mut doc);
    app.result
        .iter()
        .flat_map(|outcome| &outcome.report.output)
        .for_each(|line| doc.text(line, Style::new()));
    doc
}
