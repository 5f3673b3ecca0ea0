//! The page on which a change is read before it is made.

use ratatui::style::Style;

use super::{error, gauge, loaded};
use crate::base::{ErrorKind, text};
use crate::operations::propose::{Intent, Proposal};
use crate::plan::{Action, Reason, StepSummary};
use crate::tui::app::{App, Confirm};
use crate::tui::doc::{Doc, fit, plain, span};
use crate::tui::theme::Theme;

/// `stands_out` tells the removals that nobody asked for.
pub fn steps(
    theme: &Theme,
    doc: &mut Doc,
    steps: &[&StepSummary],
    sizes: &[Option<u64>],
    stands_out: impl Fn(usize) -> bool,
) {
    let widest = |of: fn(&StepSummary) -> usize, most: usize| {
        steps.iter().map(|step| of(step)).max().unwrap_or(0).min(most) + 1
    };
    let (names, versions) = (
        widest(|step| step.name.len(), doc.width / 4),
        widest(|step| step.versions().len(), doc.width / 4),
    );
    let with_sizes = sizes.iter().any(Option::is_some);
    let reasons = doc.width.saturating_sub(12 + names + versions + if with_sizes { 9 } else { 0 });
    doc.many(steps.len(), |at| {
        let step = steps[at];
        let style = match step.action {
            Action::Install | Action::Reinstall => theme.good,
            Action::Upgrade | Action::Downgrade => theme.warning,
            Action::Remove => theme.danger,
        };
        let (loud, word) = (stands_out(at), step.action.word());
        let size = sizes.get(at).copied().flatten().map(text::size).unwrap_or_default();
        let reason =
            if step.build { format!("to be built; {}", step.reason) } else { step.reason.clone() };
        let spans = vec![
            if loud {
                span("! REMOVE  ", theme.danger.patch(theme.bold))
            } else {
                span(fit(word, 10), style)
            },
            span(
                fit(&step.name, names) + " ",
                if loud { theme.danger.patch(theme.bold) } else { theme.bold },
            ),
            plain(fit(&step.versions(), versions)),
            span(if with_sizes { format!("{size:>8}  ") } else { " ".into() }, theme.dim),
            span(fit(&reason, reasons), if loud { theme.danger } else { theme.dim }),
        ];
        (spans, None)
    });
}

/// `Install 12, remove 1`
pub fn tally<'a>(steps: impl Iterator<Item = &'a StepSummary> + Clone) -> String {
    let actions =
        [Action::Install, Action::Upgrade, Action::Downgrade, Action::Reinstall, Action::Remove];
    let counts =
        actions.map(|action| (action, steps.clone().filter(|step| step.action == action).count()));
    let parts: Vec<_> = counts
        .iter()
        .filter(|(_, count)| *count > 0)
        .map(|(action, count)| format!("{} {count}", action.word()))
        .collect();
    let words = parts.join(", ");
    words.get(..1).map(|first| first.to_uppercase() + &words[1..]).unwrap_or_default()
}

fn refusal(app: &App, proposal: &Proposal, doc: &mut Doc) {
    let theme = &app.theme;
    for problem in &proposal.plan.problems {
        // These hints name flags of the command line, and the ways out say the same in keys.
        let covered = !proposal.plan.ways_out.is_empty()
            && matches!(problem.kind, ErrorKind::Needed | ErrorKind::Held);
        let hint = match problem.kind {
            ErrorKind::Protected => Some(format!(
                "{} removes it all the same",
                app.keys.name(crate::tui::keys::Action::ForceRemove)
            )),
            _ => problem.hint.clone().filter(|_| !covered),
        };
        error(theme, doc, &crate::base::Error { hint, ..problem.clone() });
    }
    doc.gap();
    if !proposal.plan.ways_out.is_empty() {
        doc.text("Ways out, best first", theme.bold);
    }
    for (way, number) in proposal.plan.ways_out.iter().zip(1..=9) {
        doc.hanging(
            span(format!(" {number}  "), theme.accent.patch(theme.bold)),
            &way.title,
            Style::new(),
            None,
        );
        doc.hanging(plain("    "), &way.effect(), theme.dim, None);
    }
}

pub fn fill(app: &App, state: &Confirm, doc: &mut Doc) {
    let theme = &app.theme;
    state.note.iter().for_each(|note| doc.text(note, theme.accent));
    let Some(proposal) = loaded(theme, doc, &state.proposal) else { return };
    let all = &proposal.entry.steps;
    if proposal.is_refused() {
        refusal(app, proposal, doc);
    } else if proposal.is_empty() {
        doc.text("There is nothing to do.", theme.bold);
    } else {
        let incoming =
            all.iter().zip(&proposal.sizes).filter(|(step, _)| step.action != Action::Remove);
        let known: Vec<_> = incoming.map(|(_, size)| *size).collect();
        let at_least = if known.contains(&None) { "at least " } else { "" };
        let size = Some(known.iter().flatten().sum())
            .filter(|&size| size > 0)
            .map(|size| format!("  {at_least}{} of packages", text::size(size)));
        let heading = match &proposal.intent {
            Intent::Change(_) => tally(all.iter()),
            Intent::Undo => proposal.entry.title.replacen("undo", "Take back transaction", 1),
            Intent::Swap { package, path } => format!("Put {package}'s {path} in place"),
        };
        doc.line(vec![span(heading, theme.bold), span(size.unwrap_or_default(), theme.dim)]);
    }

    // What needs a decision comes before a list of steps that may run off the page.
    let unasked = |at: usize| {
        proposal.plan.steps.get(at).is_some_and(|step| {
            step.new.is_none() && !matches!(step.reason, Reason::Asked | Reason::Unused)
        })
    };
    let surprises: Vec<_> =
        (0..all.len()).filter(|&at| unasked(at)).map(|at| &all[at].name).collect();
    if !surprises.is_empty() {
        doc.hanging(
            span("! ", theme.danger),
            &format!("Also removes {}, which you did not ask for.", text::list(&surprises)),
            theme.danger.patch(theme.bold),
            None,
        );
    }
    for warning in proposal.edited.iter().chain(&proposal.warnings) {
        doc.hanging(span("! ", theme.warning), warning, theme.warning, None);
    }
    for licence in &proposal.licences {
        let words = format!(
            "Applying accepts the licence of {}: {}.{}",
            licence.package,
            licence.names,
            if licence.texts.is_empty() { "" } else { " Its text is below." }
        );
        doc.hanging(span("! ", theme.warning), &words, theme.warning, None);
    }
    proposal.plan.notes.iter().for_each(|note| doc.text(note, theme.dim));
    if !proposal.scripts.is_empty() {
        doc.hanging(
            span("Will run  ", theme.dim),
            &proposal.scripts.join("; "),
            Style::new(),
            None,
        );
    }
    if let Some(space) = proposal.gauge {
        let style = if space.check().is_ok() { theme.good } else { theme.danger };
        let bar = gauge(theme, space.after, space.capacity, (doc.width / 5).min(24), style);
        doc.line(
            [span("Space     ", theme.dim)]
                .into_iter()
                .chain(bar)
                .chain([plain(format!("  {space}"))])
                .collect(),
        );
    }
    doc.gap();
    steps(theme, doc, &all.iter().collect::<Vec<_>>(), &proposal.sizes, unasked);
    for (title, text) in proposal.licences.iter().flat_map(|licence| &licence.texts) {
        doc.gap();
        doc.text(title, theme.bold);
        doc.text(text, Style::new());
    }
}
