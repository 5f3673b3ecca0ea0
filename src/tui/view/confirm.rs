//! The page on which a change is read before it is made.

use ratatui::style::Style;

use super::doc::{Doc, fit, plain, span};
use super::parts::{error, gauge, loaded};
use crate::base::{Error, ErrorKind, Warning, WarningKind, text};
use crate::operations::preflight::UndoProspect;
use crate::operations::proposal::{Change, Detour, Licence, Preview, Proposal};
use crate::plan::{Action, StepSummary};
use crate::tui::keys;
use crate::tui::state::{App, Confirm};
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
        let reason = step.remarks();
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

fn refusal(app: &App, problems: &[Error], detours: &[Detour], doc: &mut Doc) {
    let theme = &app.theme;
    for problem in problems {
        // These hints name flags of the command line, and the ways out say the same in keys.
        let hint = match problem.kind {
            ErrorKind::Protected if problem.package.is_some() => Some(format!(
                "{} removes it all the same",
                app.keys.name(keys::Action::ForceRemove)
            )),
            ErrorKind::Needed | ErrorKind::Held | ErrorKind::NoUndo if !detours.is_empty() => None,
            _ => problem.hint.clone(),
        };
        error(theme, doc, &Error { hint, ..problem.clone() });
    }
    doc.gap();
    if !detours.is_empty() {
        doc.text("Ways out, best first", theme.bold);
    }
    for (detour, number) in detours.iter().zip(1..=9) {
        let key = span(format!(" {number}  "), theme.accent.patch(theme.bold));
        doc.hanging(key, &detour.title, Style::new(), None);
        doc.hanging(plain("    "), &detour.effect, theme.dim, None);
    }
}

fn heading(theme: &Theme, preview: &Preview, doc: &mut Doc) {
    let (steps, packages) = match &preview.change {
        Change::Other { heading, .. } => return doc.text(heading, theme.bold),
        Change::Packages(packages) => (&preview.entry.steps, packages),
    };
    let incoming =
        steps.iter().zip(&packages.sizes).filter(|(step, _)| step.action != Action::Remove);
    let sizes: Vec<_> = incoming.map(|(_, size)| *size).collect();
    let at_least = if sizes.contains(&None) { "at least " } else { "" };
    let size = match sizes.iter().flatten().sum() {
        0 => String::new(),
        total => format!("  {at_least}{} of packages", text::size(total)),
    };
    doc.line(vec![span(tally(steps.iter()), theme.bold), span(size, theme.dim)]);
}

/// What needs a decision comes before a list of steps that may run off the page.
fn cautions(theme: &Theme, preview: &Preview, doc: &mut Doc) {
    let (packages, steps) = (preview.packages(), &preview.entry.steps);
    let is_surprise = |at: &usize| packages.is_some_and(|packages| packages.is_surprise(*at));
    let surprises: Vec<_> =
        (0..steps.len()).filter(is_surprise).map(|at| &steps[at].name).collect();
    if !surprises.is_empty() {
        let words = format!("Also removes {}, which you did not ask for.", text::list(&surprises));
        doc.hanging(span("! ", theme.danger), &words, theme.danger.patch(theme.bold), None);
    }
    for Warning { kind, message } in &preview.preflight.warnings {
        let style = if *kind == WarningKind::BootFile { theme.danger } else { theme.warning };
        doc.hanging(span("! ", style), message, style, None);
    }
    if preview.preflight.undo == UndoProspect::Declined {
        doc.hanging(span("! ", theme.warning), "This cannot be undone.", theme.warning, None);
    }
    for Licence { package, names, texts } in packages.iter().flat_map(|packages| &packages.licences)
    {
        let below = if texts.is_empty() { "" } else { " Its text is below." };
        let words = format!("Applying accepts the licence of {package}: {names}.{below}");
        doc.hanging(span("! ", theme.warning), &words, theme.warning, None);
    }
}

fn details(theme: &Theme, preview: &Preview, doc: &mut Doc) {
    let packages = preview.packages();
    if let Some(packages) = packages.filter(|packages| !packages.scripts.is_empty()) {
        doc.hanging(
            span("Will run  ", theme.dim),
            &packages.scripts.join("; "),
            Style::new(),
            None,
        );
    }
    if let Some(space) = preview.preflight.capacity {
        let style = if space.fits() { theme.good } else { theme.danger };
        let mut line = vec![span("Space     ", theme.dim)];
        line.extend(gauge(theme, space.after, space.capacity, (doc.width / 5).min(24), style));
        line.push(plain(format!("  {space}")));
        doc.line(line);
    }
    doc.gap();
    let sizes = packages.map_or(&[][..], |packages| &packages.sizes);
    let is_surprise = |at| packages.is_some_and(|packages| packages.is_surprise(at));
    steps(theme, doc, &preview.entry.steps.iter().collect::<Vec<_>>(), sizes, is_surprise);
    let licences = packages.iter().flat_map(|packages| &packages.licences);
    for (title, text) in licences.flat_map(|licence| &licence.texts) {
        doc.gap();
        doc.text(title, theme.bold);
        doc.text(text, Style::new());
    }
}

pub fn fill(app: &App, state: &Confirm, doc: &mut Doc) {
    let theme = &app.theme;
    state.note.iter().for_each(|note| doc.text(note, theme.accent));
    let Some(proposal) = loaded(theme, doc, &state.proposal) else { return };
    match &**proposal {
        Proposal::Nothing { has_undecided: true, .. } => {
            doc.text("A version differs, and is left for you to decide.", theme.bold)
        }
        Proposal::Nothing { .. } => doc.text("There is nothing to do.", theme.bold),
        Proposal::Refused { problems, detours, .. } => refusal(app, problems, detours, doc),
        Proposal::Ready { preview, .. } => heading(theme, preview, doc),
    }
    let (preview, setting) = (proposal.preview(), proposal.setting());
    if let Some(preview) = preview {
        if let Some(doubt) = setting.snapshot.ledger.doubt() {
            doc.hanging(span("! ", theme.warning), &doubt.message, theme.warning, None);
        }
        cautions(theme, preview, doc);
    }
    setting.notes.iter().for_each(|note| doc.text(note, theme.dim));
    if let Some(preview) = preview {
        details(theme, preview, doc);
    }
}
