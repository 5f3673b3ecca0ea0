//! The problems of the target with their fixes, and those of its sources by their causes.

use ratatui::style::Style;

use super::doc::{Doc, plain, span};
use super::parts::loaded;
use crate::base::text;
use crate::operations::open::Snapshot;
use crate::operations::query::audit::Blockage;
use crate::plan::audit::Finding;
use crate::plan::{Request, Wish};
use crate::tui::state::{App, Link, Problems};

/// How many of a cause's packages are shown while it is folded.
const SHOWN: usize = 3;

pub fn fill(app: &App, state: &Problems, doc: &mut Doc) {
    let (Some(snapshot), theme) = (app.tab().snapshot(), &app.theme) else { return };
    if snapshot.target.has_root() {
        doc.text("In the target", theme.bold);
        if let Some(findings) = loaded(theme, doc, &state.of_target) {
            of_target(app, doc, findings);
        }
    }
    if !snapshot.sources.is_empty() {
        doc.gap();
        doc.text("In the sources", theme.bold);
        if let Some(blockages) = loaded(theme, doc, &state.of_sources) {
            of_sources(app, snapshot, state, blockages, doc);
        }
    }
}

fn of_target(app: &App, doc: &mut Doc, findings: &[Finding]) {
    let theme = &app.theme;
    if findings.is_empty() {
        doc.text(
            "No problems: every dependency is met, nothing \
             conflicts, and no file is missing or has two owners.",
            theme.good,
        );
    }
    for Finding { problem, fix, place } in findings {
        doc.hanging(span("✗ ", theme.danger), &problem.message, Style::new(), None);
        let Some(fix) = fix else { continue };
        let queued = fix.name().and_then(|name| app.tab().queued(name)) == Some(fix);
        let words = match fix {
            Wish::Install { name, reinstall: true, .. } => format!("install {name} again"),
            Wish::Remove { name, .. } => format!("remove {name} and what needs it"),
            _ => Request { wishes: vec![fix.clone()] }.arguments(|_| None).join(" "),
        };
        doc.link(
            vec![span(if queued { "  + queued: " } else { "  fix: " }, theme.accent), plain(words)],
            Some(Link::Fix(fix.clone(), *place)),
        );
    }
}

fn of_sources(app: &App, snapshot: &Snapshot, state: &Problems, all: &[Blockage], doc: &mut Doc) {
    let theme = &app.theme;
    if all.is_empty() {
        return doc.text("Every package can be installed.", theme.good);
    }
    let total = text::counted(all.iter().map(|blockage| blockage.problems.len()).sum(), "package");
    doc.text(
        &format!("{total} cannot be installed, for {}.", text::counted(all.len(), "reason")),
        theme.dim,
    );
    for (position, Blockage { cause, problems }) in all.iter().enumerate() {
        let folds = problems.len() > SHOWN + 1;
        let shown =
            if folds && !state.unfolded.contains(&position) { SHOWN } else { problems.len() };
        doc.gap();
        doc.many(1, |_| {
            let count = span(format!("  {}", text::counted(problems.len(), "package")), theme.dim);
            (vec![span("✗ ", theme.danger), span(cause.to_string(), theme.bold), count], None)
        });
        for problem in &problems[..shown] {
            let row = problem.package.as_deref().and_then(|name| snapshot.catalog.find(name));
            doc.hanging(
                span("  · ", theme.dim),
                &problem.message,
                Style::new(),
                row.map(|row| Link::Row(row.id)),
            );
        }
        if folds {
            let words = match problems.len() - shown {
                0 => "  ▾ show fewer".into(),
                rest => format!("  ▸ {} more", text::count(rest)),
            };
            doc.link(vec![span(words, theme.accent)], Some(Link::Folding(position)));
        }
    }
}
