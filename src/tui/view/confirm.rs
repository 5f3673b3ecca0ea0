//! Draws the Confirm page: the plan with its warnings, or the reasons why it was refused.

use ratatui::style::Style;
use ratatui::text::Span;

use super::document::{Document, fit_keeping_end, fit_to_width, plain_span, styled_span};
use super::hints::with_keys_after_first_clause;
use super::steps::{StepTable, summarise_actions};
use super::widgets::{gauge_spans, push_error, push_warning, ready_or_placeholder};
use crate::base::{Error, ErrorKind, Warning, WarningKind, text};
use crate::operations::change::preflight::{CapacityUsage, UndoAvailability};
use crate::operations::change::proposal::{
    LicenceAgreement, Preview, PreviewKind, Proposal, Resolution,
};
use crate::operations::change::step_files::{FileAction, StepFiles};
use crate::plan::StepAction;
use crate::tui::keys;
use crate::tui::state::{App, ConfirmPage, Link};
use crate::tui::theme::Theme;

fn fill_refusal(app: &App, problems: &[Error], resolutions: &[Resolution], doc: &mut Document) {
    let theme = &app.theme;
    for problem in problems {
        // The usual hints for these errors name command-line flags. Name a key instead, or leave
        // the hint out if the resolutions below already cover it.
        let hint = match problem.kind {
            ErrorKind::Protected if problem.package.is_some() => Some(format!(
                "to remove it anyway, go back and press {}",
                app.keymap.key_name(keys::KeyAction::ForceRemove)
            )),
            ErrorKind::Needed | ErrorKind::Held | ErrorKind::NoUndo if !resolutions.is_empty() => {
                None
            }
            _ => problem.hint.clone(),
        };
        push_error(app, doc, &Error { hint, ..problem.clone() });
    }
    doc.push_blank_line();
    if !resolutions.is_empty() {
        doc.push_text("Suggestions, best first", theme.bold);
    }
    for (resolution, number) in resolutions.iter().zip(1..=9) {
        let key = styled_span(format!(" {number}  "), theme.accent.patch(theme.bold));
        doc.push_hanging(key, &resolution.title, Style::new(), None);
        doc.push_hanging(plain_span("    "), &resolution.effect, theme.dim, None);
    }
}

fn fill_heading(theme: &Theme, preview: &Preview, doc: &mut Document) {
    let (steps, packages) = match &preview.kind {
        PreviewKind::Other { heading } => return doc.push_text(heading, theme.bold),
        PreviewKind::Packages(packages) => (&preview.commit.entry.steps, packages),
    };
    let incoming =
        steps.iter().zip(&packages.sizes).filter(|(step, _)| step.action != StepAction::Remove);
    let sizes: Vec<_> = incoming.map(|(_, size)| *size).collect();
    let at_least = if sizes.contains(&None) { "at least " } else { "" };
    let size = match sizes.iter().flatten().sum() {
        0 => String::new(),
        total => format!("  {at_least}{} of packages", text::format_size(total)),
    };
    doc.push_line(vec![
        styled_span(summarise_actions(steps), theme.bold),
        styled_span(size, theme.dim),
    ]);
}

/// Adds the warnings. They go above the steps, which may be too many to fit on the screen.
fn fill_warnings(app: &App, preview: &Preview, doc: &mut Document) {
    let theme = &app.theme;
    let packages = preview.package_plan();
    let steps = &preview.commit.entry.steps;
    let is_unrequested =
        |index: &usize| packages.is_some_and(|packages| packages.is_unrequested_removal(*index));
    let unrequested: Vec<_> =
        (0..steps.len()).filter(is_unrequested).map(|index| &steps[index].name).collect();
    if !unrequested.is_empty() {
        let message =
            format!("Also removes {}, which you did not ask for.", text::format_list(&unrequested));
        doc.push_hanging(
            styled_span("! ", theme.danger),
            &message,
            theme.danger.patch(theme.bold),
            None,
        );
    }
    for Warning { kind, message } in &preview.preflight.warnings {
        let style = if *kind == WarningKind::BootFile { theme.danger } else { theme.warning };
        push_warning(app, doc, message, style);
    }
    if preview.preflight.undo == UndoAvailability::Declined {
        doc.push_hanging(
            styled_span("! ", theme.warning),
            "This cannot be undone.",
            theme.warning,
            None,
        );
    }
    for LicenceAgreement { package, licence_names: names, texts } in
        packages.iter().flat_map(|packages| &packages.licences)
    {
        let below = if texts.is_empty() { "" } else { " Its text is below." };
        let message = format!("Applying accepts the licence of {package}: {names}.{below}");
        doc.push_hanging(styled_span("! ", theme.warning), &message, theme.warning, None);
    }
}

fn label_span(theme: &Theme, message: &str) -> Span<'static> {
    styled_span(fit_to_width(message, 10), theme.dim)
}

fn push_download_link(app: &App, prefix: Span<'static>, what: &str, doc: &mut Document) {
    let key = styled_span(app.keymap.key_name(keys::KeyAction::Open), app.theme.accent);
    doc.push_link(
        vec![prefix, key, plain_span(format!(" downloads {what}"))],
        Some(Link::Download),
    );
}

/// Adds the change in disk usage, and an offer to download the packages whose size is not yet
/// known.
fn fill_space_usage(app: &App, preview: &Preview, doc: &mut Document) {
    let theme = &app.theme;
    let unfetched = preview
        .package_plan()
        .into_iter()
        .flat_map(|packages| &packages.unfetched_positions)
        .map(|&index| &preview.commit.entry.steps[index]);
    let (to_build, to_download): (Vec<_>, Vec<_>) = unfetched.partition(|step| step.needs_build);
    let count = to_build.len() + to_download.len();
    let until = if to_build.is_empty() { "downloaded" } else { "built" };
    let message = match preview
        .preflight
        .capacity
        .map(CapacityUsage::size_change)
        .or(preview.preflight.growth)
    {
        None => return,
        Some(growth) if count == 0 => growth.to_string(),
        Some(_) if count == preview.commit.entry.steps.len() => format!("unknown until {until}"),
        Some(growth) => {
            format!(
                "{growth}, not counting {} yet to be {until}",
                text::pluralise(count, "package")
            )
        }
    };
    doc.push_hanging(label_span(theme, "Space"), &message, Style::new(), None);
    if let Some(space) = preview.preflight.capacity {
        let style = if space.fits() { theme.good } else { theme.danger };
        let mut line = vec![label_span(theme, "")];
        line.extend(gauge_spans(
            theme,
            space.after,
            space.capacity,
            (doc.width / 5).min(24),
            style,
        ));
        line.push(plain_span(format!("  {space}")));
        doc.push_line(line);
    }
    if !to_download.is_empty() && !app.current_tab().environment.offline {
        let what = format!(
            "{} to find out, without installing",
            text::pluralise(to_download.len(), "package")
        );
        push_download_link(app, label_span(theme, ""), &what, doc);
    }
}

fn fill_step_files(theme: &Theme, files: &StepFiles, doc: &mut Document) {
    let verb_and_style = |action| match action {
        FileAction::Removed => ("removes", theme.danger),
        FileAction::Replaced => ("replaces", theme.warning),
        FileAction::Added => ("adds", theme.good),
    };
    let counts = files.chunk_by(|a, b| a.0 == b.0).map(|run| {
        format!("{} {}", verb_and_style(run[0].0).0, text::pluralise(run.len(), "file"))
    });
    let counts = Some(counts.collect::<Vec<_>>()).filter(|counts| !counts.is_empty());
    doc.push_line(vec![
        plain_span("    "),
        styled_span(
            counts.map_or("changes no files".into(), |counts| text::format_list(&counts)),
            theme.dim,
        ),
    ]);
    let width = doc.width.saturating_sub(13);
    doc.push_lines(files.len(), |index| {
        let (verb, style) = verb_and_style(files[index].0);
        (
            vec![
                styled_span(format!("    {verb:9}"), style),
                plain_span(fit_keeping_end(&files[index].1, width)),
            ],
            None,
        )
    });
}

fn fill_steps(app: &App, state: &ConfirmPage, preview: &Preview, doc: &mut Document) {
    let theme = &app.theme;
    let steps = &preview.commit.entry.steps;
    let packages = preview.package_plan();
    let sizes = packages.map_or(&[][..], |packages| &packages.sizes);
    let table = StepTable::new(
        steps.iter(),
        sizes.iter().any(Option::is_some),
        doc.width.saturating_sub(2),
    );
    for (index, step) in steps.iter().enumerate() {
        let unfolded = state.unfolded_steps.get(&index);
        doc.push_lines(1, |_| {
            let is_unrequested =
                packages.is_some_and(|packages| packages.is_unrequested_removal(index));
            let mut line =
                vec![styled_span(if unfolded.is_some() { "▾ " } else { "▸ " }, theme.accent)];
            line.extend(table.row_spans(
                theme,
                step,
                sizes.get(index).copied().flatten(),
                is_unrequested,
            ));
            (line, Some(Link::Foldable(index)))
        });
        match unfolded {
            None => {}
            Some(_) if step.needs_build => {
                doc.push_text("    Its files are not known until it is built.", theme.dim)
            }
            Some(_) if preview.is_step_unfetched(index) => {
                doc.push_text("    Its files are not known until it is downloaded.", theme.dim)
            }
            Some(load) => ready_or_placeholder(app, doc, load)
                .into_iter()
                .for_each(|files| fill_step_files(theme, files, doc)),
        }
    }
}

fn fill_details(app: &App, state: &ConfirmPage, preview: &Preview, doc: &mut Document) {
    let theme = &app.theme;
    let packages = preview.package_plan();
    if let Some(packages) = packages.filter(|packages| !packages.scripts.is_empty()) {
        doc.push_hanging(
            label_span(theme, "Will run"),
            &packages.scripts.join("; "),
            Style::new(),
            None,
        );
    }
    fill_space_usage(app, preview, doc);
    doc.push_blank_line();
    fill_steps(app, state, preview, doc);
    let licences = packages.iter().flat_map(|packages| &packages.licences);
    for (title, text) in licences.flat_map(|licence| &licence.texts) {
        doc.push_blank_line();
        doc.push_text(title, theme.bold);
        doc.push_text(text, Style::new());
    }
}

pub fn fill(app: &App, state: &ConfirmPage, doc: &mut Document) {
    let theme = &app.theme;
    state.note.iter().for_each(|note| doc.push_text(note, theme.accent));
    let Some(proposal) = ready_or_placeholder(app, doc, &state.proposal) else { return };
    match &**proposal {
        Proposal::NothingToDo { has_unordered_versions: true, .. } => {
            doc.push_text("A source has a different version, and pawl cannot tell which is newer. Install it explicitly if you want it.", theme.bold)
        }
        Proposal::NothingToDo { .. } => doc.push_text("There is nothing to do.", theme.bold),
        Proposal::Refused { problems, resolutions, .. } => {
            fill_refusal(app, problems, resolutions, doc)
        }
        Proposal::Ready { preview, .. } => fill_heading(theme, preview, doc),
    }
    let preview = proposal.preview();
    let context = proposal.context();
    if let Some(preview) = preview {
        if let Some(uncertainty) = context.snapshot.ledger.uncertain_identity_error() {
            doc.push_hanging(
                styled_span("! ", theme.warning),
                &uncertainty.message,
                theme.warning,
                None,
            );
        }
        fill_warnings(app, preview, doc);
    }
    context
        .notes
        .iter()
        .for_each(|note| doc.push_text(&with_keys_after_first_clause(app, note), theme.dim));
    if let Some(preview) = preview {
        fill_details(app, state, preview, doc);
    }
}
