//! Draws the pages that are simple lists: Help, Groups, History, Alternatives, Sources and Output.

use ratatui::style::Style;

use super::document::{Document, fit_to_width, plain_span, styled_span};
use super::list::SYMBOL_LEGEND;
use super::steps::StepTable;
use super::widgets::{push_error, ready_or_placeholder};
use super::{outcome, problems};
use crate::base::text;
use crate::ledger::Transaction;
use crate::operations::query::search::FilterGroupSection;
use crate::systems::Alternative;
use crate::tui::keys::{BINDING_GROUPS, KeyAction};
use crate::tui::state::{App, Link, Page};

const HELP_COLUMN_WIDTH: usize = 38;
const HELP_KEY_WIDTH: usize = 10;
const FILTER_HELP: &str = "is:installed  is:upgradable  is:available  is:broken  is:held  is:queued  is:source  \
     provides:cmd:gcc  needs:lib:libz  file:dosmid.cfg  licence:mit  source:NAME  cat:games  hw:286\n\
     !word excludes  'word matches exactly  ^word starts a name  word$ ends it";

pub fn title(app: &App) -> String {
    let name = match &app.page {
        Page::Confirm(state) => {
            let target = state
                .proposal
                .ready()
                .map(|proposal| proposal.context().snapshot.target.name.as_str());
            return format!(
                "Confirm: {}",
                target.unwrap_or(app.current_tab().name_and_system_title().0)
            );
        }
        Page::Browse | Page::Viewer(_) | Page::Help => "Help",
        Page::Groups(_) => "Filter",
        Page::Problems(_) => "Problems",
        Page::History(_) => "History",
        Page::Alternatives(_) => "Alternatives",
        Page::Sources => "Sources",
        Page::Output { .. } => "Output",
        Page::Setup(setup) if setup.is_for_current_target => "Change the sources",
        Page::Setup(_) => "Add a target",
        Page::Mirror(_) => "Mirror",
    };
    name.to_owned()
}

pub fn fill(app: &App, doc: &mut Document) {
    let theme = &app.theme;
    match &app.page {
        Page::Groups(load) => {
            if let Some(sections) = ready_or_placeholder(app, doc, load) {
                fill_groups(app, doc, sections);
            }
        }
        Page::Problems(state) => problems::fill(app, state, doc),
        Page::History(load) => {
            if let Some(transactions) = ready_or_placeholder(app, doc, load) {
                fill_history(app, doc, transactions);
            }
        }
        Page::Alternatives(load) => {
            if let Some(alternatives) = ready_or_placeholder(app, doc, load) {
                fill_alternatives(app, doc, alternatives);
            }
        }
        Page::Sources => fill_sources(app, doc),
        Page::Output { .. } => {
            fill_output(app, doc);
            outcome::fill(app, doc);
            if doc.line_count == 0 {
                doc.push_text("No job has printed anything yet.", theme.dim);
            }
        }
        _ => fill_help(app, doc),
    }
}

fn fill_help(app: &App, doc: &mut Document) {
    let theme = &app.theme;
    let keys =
        |action| app.keymap.key_names(action).collect::<Vec<_>>().join(" ").replace("ctrl-", "^");
    let groups = BINDING_GROUPS.map(|(title, bindings)| {
        (
            title,
            bindings
                .iter()
                .map(|binding| (keys(binding.action), binding.description))
                .collect::<Vec<_>>(),
        )
    });
    let legend = (
        "In the list",
        SYMBOL_LEGEND.map(|(symbol, description)| (symbol.to_owned(), description)).into(),
    );
    let groups: Vec<_> = groups.into_iter().chain([legend]).collect();
    for side_by_side in groups.chunks((doc.width / HELP_COLUMN_WIDTH).max(1)) {
        doc.push_line(
            side_by_side
                .iter()
                .map(|(title, _)| styled_span(fit_to_width(title, HELP_COLUMN_WIDTH), theme.bold))
                .collect(),
        );
        for index in 0..side_by_side.iter().map(|(_, entries)| entries.len()).max().unwrap_or(0) {
            let cells = side_by_side.iter().flat_map(|(_, entries)| {
                let (keys, description) = entries.get(index).cloned().unwrap_or_default();
                [
                    styled_span(fit_to_width(&keys, HELP_KEY_WIDTH), theme.accent),
                    plain_span(fit_to_width(description, HELP_COLUMN_WIDTH - HELP_KEY_WIDTH)),
                ]
            });
            doc.push_line(cells.collect());
        }
        doc.push_blank_line();
    }
    doc.push_text("Filters to type in the search", theme.bold);
    doc.push_text(FILTER_HELP, Style::new());
}

fn fill_groups(app: &App, doc: &mut Document, sections: &[FilterGroupSection]) {
    let theme = &app.theme;
    let name_width = (doc.width / 2).min(40);
    if sections.is_empty() {
        doc.push_text("There are no packages to filter.", theme.dim);
    }
    for FilterGroupSection { title, groups } in sections {
        doc.push_blank_line();
        doc.push_text(title, theme.bold);
        doc.push_lines(groups.len(), |index| {
            let group = &groups[index];
            let counted = format!(
                "{:>7}  {}  ",
                text::format_count(group.count),
                fit_to_width(&group.name, name_width)
            );
            (
                vec![plain_span(counted), styled_span(&group.filter, theme.dim)],
                Some(Link::Filter(group.filter.clone())),
            )
        });
    }
}

fn fill_history(app: &App, doc: &mut Document, transactions: &[Transaction]) {
    let theme = &app.theme;
    if transactions.is_empty() {
        doc.push_text("pawl has not changed this target yet.", theme.dim);
    }
    let next_to_undo = transactions
        .iter()
        .rfind(|transaction| transaction.can_be_undone())
        .map(|transaction| transaction.id);
    for transaction in transactions.iter().rev() {
        let mut remarks: Vec<_> = transaction.partial_failure().into_iter().collect();
        if transaction.undone {
            remarks.push("undone".into());
        } else if transaction.skipped {
            remarks.push("skipped by undo".into());
        } else if next_to_undo == Some(transaction.id) {
            remarks.push(format!("press {} to undo", app.keymap.key_name(KeyAction::Undo)));
        }
        let state = format!("  {}", remarks.join("; "));
        doc.push_blank_line();
        let first = transaction.first_entry();
        let room = doc.width.saturating_sub(24 + state.len());
        doc.push_lines(1, |_| {
            let heading = [
                styled_span(
                    format!("{}  {}  ", transaction.number, text::format_date(first.time)),
                    theme.dim,
                ),
                styled_span(fit_to_width(&first.title, room).trim_end(), theme.bold),
            ];
            (heading.into_iter().chain([styled_span(&state, theme.accent)]).collect(), None)
        });
        let steps: Vec<_> = transaction.steps().collect();
        let table = StepTable::new(steps.iter().copied(), false, doc.width);
        doc.push_lines(steps.len(), |index| {
            (table.row_spans(theme, steps[index], None, false), None)
        });
        transaction.output().for_each(|line| doc.push_verbatim(line, |_| theme.dim));
    }
}

fn fill_alternatives(app: &App, doc: &mut Document, all: &[Alternative]) {
    let theme = &app.theme;
    if all.is_empty() {
        doc.push_text(
            "There are no alternatives. In KISS, when two packages have the same file, one is active and the other is listed here.",
            theme.dim,
        );
    }
    let width = doc.width * 2 / 5;
    doc.push_lines(all.len(), |index| {
        let Alternative { package, path, active } = all[index].clone();
        let active_text = format!(" Active: {}.", active.as_deref().unwrap_or("none"));
        (
            vec![
                plain_span(fit_to_width(&path, width)),
                styled_span(active_text, theme.dim),
                styled_span(format!(" Alternative: {package}"), theme.bold),
            ],
            Some(Link::SwapAlternative { package, path }),
        )
    });
}

fn fill_sources(app: &App, doc: &mut Document) {
    let Some(snapshot) = app.current_tab().snapshot() else { return };
    let theme = &app.theme;
    if snapshot.sources.is_empty() {
        doc.push_text(
            &format!("This target has no sources, so there is nothing to install from. Press {} to add one.", app.keymap.key_name(KeyAction::Open)),
            theme.dim,
        );
    }
    for source in &snapshot.sources {
        doc.push_blank_line();
        let age = source
            .fetched_at
            .map(|time| format!(", index {} old", text::format_age(time)))
            .unwrap_or_default();
        doc.push_line(vec![
            styled_span(&source.name, theme.bold),
            styled_span(
                format!("  {}{age}", text::pluralise(source.package_count, "package version")),
                theme.dim,
            ),
        ]);
        doc.push_text(&source.location.to_string(), Style::new());
        source.failure.iter().for_each(|failure| push_error(app, doc, failure));
    }
    doc.push_blank_line();
    for (source, motd) in snapshot.unique_motds() {
        doc.push_text(&format!("From {source}"), theme.bold);
        doc.push_hanging(plain_span("  "), motd, Style::new(), None);
        doc.push_blank_line();
    }
    let earlier =
        app.current_tab().notices.iter().filter(|notice| !snapshot.notices.contains(notice));
    for warning in earlier
        .map(ToString::to_string)
        .chain(snapshot.warnings.iter().cloned())
        .chain(snapshot.skipped_packages.iter().map(|error| format!("skipped a package: {error}")))
        .take(1000)
    {
        doc.push_hanging(styled_span("! ", theme.warning), &warning, Style::new(), None);
    }
}

pub fn fill_output(app: &App, doc: &mut Document) {
    doc.push_lines(app.output.len(), |index| (vec![plain_span(&app.output[index])], None));
}
