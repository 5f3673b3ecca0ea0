//! Draws the Problems page: the target's problems with their fixes, and the packages in the sources
//! that cannot be installed, grouped by cause.

use ratatui::style::Style;

use super::document::{Document, plain_span, styled_span};
use super::widgets::ready_or_placeholder;
use crate::base::text;
use crate::operations::open::Snapshot;
use crate::operations::query::audit::BlockedPackages;
use crate::plan::audit::TargetProblem;
use crate::plan::{Request, RequestItem};
use crate::tui::state::{App, Link, ProblemsPage};

/// How many packages are listed under a cause while it is folded.
const PACKAGES_SHOWN_WHEN_FOLDED: usize = 3;

pub fn fill(app: &App, state: &ProblemsPage, doc: &mut Document) {
    let Some(snapshot) = app.current_tab().snapshot() else { return };
    let theme = &app.theme;
    if snapshot.target.has_root() {
        doc.push_text("In the target", theme.bold);
        if let Some(problems) = ready_or_placeholder(app, doc, &state.target_problems) {
            fill_target_problems(app, doc, problems);
        }
    }
    if !snapshot.sources.is_empty() {
        doc.push_blank_line();
        doc.push_text("In the sources", theme.bold);
        if let Some(groups) = ready_or_placeholder(app, doc, &state.source_problems) {
            fill_source_problems(app, snapshot, state, groups, doc);
        }
    }
}

fn fill_target_problems(app: &App, doc: &mut Document, problems: &[TargetProblem]) {
    let theme = &app.theme;
    if problems.is_empty() {
        doc.push_text(
            "No problems: every dependency is met, nothing \
             conflicts, and no file is missing or has two owners.",
            theme.good,
        );
    }
    for TargetProblem { problem, fix, location } in problems {
        doc.push_hanging(styled_span("✗ ", theme.danger), &problem.message, Style::new(), None);
        let Some(fix) = fix else { continue };
        let queued =
            fix.name().and_then(|name| app.current_tab().queue.item_for(name)) == Some(fix);
        let label = match fix {
            RequestItem::Install { name, reinstall: true, .. } => format!("reinstall {name}"),
            RequestItem::Remove { name, .. } => {
                format!("remove {name} and the packages that depend on it")
            }
            _ => Request { items: vec![fix.clone()] }.to_cli_arguments(|_| None).join(" "),
        };
        doc.push_link(
            vec![
                styled_span(if queued { "  + queued: " } else { "  fix: " }, theme.accent),
                plain_span(label),
            ],
            Some(Link::Fix(fix.clone(), *location)),
        );
    }
}

fn fill_source_problems(
    app: &App,
    snapshot: &Snapshot,
    state: &ProblemsPage,
    groups: &[BlockedPackages],
    doc: &mut Document,
) {
    let theme = &app.theme;
    if groups.is_empty() {
        return doc.push_text("Every package can be installed.", theme.good);
    }
    let total = text::pluralise(groups.iter().map(|group| group.problems.len()).sum(), "package");
    doc.push_text(
        &format!("{total} cannot be installed, for {}.", text::pluralise(groups.len(), "reason")),
        theme.dim,
    );
    for (position, BlockedPackages { cause, problems }) in groups.iter().enumerate() {
        let folds = problems.len() > PACKAGES_SHOWN_WHEN_FOLDED + 1;
        let shown = if folds && !state.unfolded_causes.contains(&position) {
            PACKAGES_SHOWN_WHEN_FOLDED
        } else {
            problems.len()
        };
        doc.push_blank_line();
        doc.push_lines(1, |_| {
            let count =
                styled_span(format!("  {}", text::pluralise(problems.len(), "package")), theme.dim);
            (
                vec![
                    styled_span("✗ ", theme.danger),
                    styled_span(cause.to_string(), theme.bold),
                    count,
                ],
                None,
            )
        });
        for problem in &problems[..shown] {
            let row = problem.package.as_deref().and_then(|name| snapshot.catalog.find_row(name));
            doc.push_hanging(
                styled_span("  · ", theme.dim),
                &problem.message,
                Style::new(),
                row.map(|row| Link::Row(row.id)),
            );
        }
        if folds {
            let label = match problems.len() - shown {
                0 => "  ▾ show fewer".into(),
                rest => format!("  ▸ {} more", text::format_count(rest)),
            };
            doc.push_link(vec![styled_span(label, theme.accent)], Some(Link::Foldable(position)));
        }
    }
}
