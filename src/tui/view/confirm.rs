//! The page on which a change is read before it is made.

use ratatui::style::Style;
use ratatui::text::Span;

use super::doc::{Doc, fit, fit_end, plain, span};
use super::parts::{error, gauge, loaded};
use super::steps::{Columns, tally};
use crate::base::{Error, ErrorKind, Warning, WarningKind, text};
use crate::operations::change::preflight::{Gauge, UndoProspect};
use crate::operations::change::proposal::{Licence, Preview, PreviewKind, Proposal, Resolution};
use crate::operations::change::step_files::{Fate, StepFiles};
use crate::plan::Action;
use crate::tui::keys;
use crate::tui::state::{App, Confirm, Link};
use crate::tui::theme::Theme;

fn refusal(app: &App, problems: &[Error], resolutions: &[Resolution], doc: &mut Doc) {
    let theme = &app.theme;
    for problem in problems {
        // These hints name flags of the command line, and the ways out say the same in keys.
        let hint = match problem.kind {
            ErrorKind::Protected if problem.package.is_some() => Some(format!(
                "{} removes it all the same",
                app.keys.name(keys::Action::ForceRemove)
            )),
            ErrorKind::Needed | ErrorKind::Held | ErrorKind::NoUndo if !resolutions.is_empty() => {
                None
            }
            _ => problem.hint.clone(),
        };
        error(theme, doc, &Error { hint, ..problem.clone() });
    }
    doc.gap();
    if !resolutions.is_empty() {
        doc.text("Ways out, best first", theme.bold);
    }
    for (resolution, number) in resolutions.iter().zip(1..=9) {
        let key = span(format!(" {number}  "), theme.accent.patch(theme.bold));
        doc.hanging(key, &resolution.title, Style::new(), None);
        doc.hanging(plain("    "), &resolution.effect, theme.dim, None);
    }
}

fn heading(theme: &Theme, preview: &Preview, doc: &mut Doc) {
    let (steps, packages) = match &preview.kind {
        PreviewKind::Other { heading } => return doc.text(heading, theme.bold),
        PreviewKind::Packages(packages) => (&preview.commit.entry.steps, packages),
    };
    let incoming =
        steps.iter().zip(&packages.sizes).filter(|(step, _)| step.action != Action::Remove);
    let sizes: Vec<_> = incoming.map(|(_, size)| *size).collect();
    let at_least = if sizes.contains(&None) { "at least " } else { "" };
    let size = match sizes.iter().flatten().sum() {
        0 => String::new(),
        total => format!("  {at_least}{} of packages", text::size(total)),
    };
    doc.line(vec![span(tally(steps), theme.bold), span(size, theme.dim)]);
}

/// What needs a decision comes before a list of steps that may run off the page.
fn cautions(theme: &Theme, preview: &Preview, doc: &mut Doc) {
    let packages = preview.packages();
    let steps = &preview.commit.entry.steps;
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

fn label(theme: &Theme, words: &str) -> Span<'static> {
    span(fit(words, 10), theme.dim)
}

fn download_link(app: &App, lead: Span<'static>, what: &str, doc: &mut Doc) {
    let key = span(app.keys.name(keys::Action::Open), app.theme.accent);
    doc.link(vec![lead, key, plain(format!(" downloads {what}"))], Some(Link::Download));
}

fn space(app: &App, preview: &Preview, doc: &mut Doc) {
    let theme = &app.theme;
    let unseen = preview
        .packages()
        .into_iter()
        .flat_map(|packages| &packages.unseen)
        .map(|&at| &preview.commit.entry.steps[at]);
    let (to_build, to_download): (Vec<_>, Vec<_>) = unseen.partition(|step| step.build);
    let count = to_build.len() + to_download.len();
    let until = if to_build.is_empty() { "downloaded" } else { "built" };
    let words = match preview.preflight.capacity.map(Gauge::growth).or(preview.preflight.growth) {
        None => return,
        Some(growth) if count == 0 => growth.to_string(),
        Some(_) if count == preview.commit.entry.steps.len() => format!("not known until {until}"),
        Some(growth) => {
            format!("{growth}, without {} yet to be {until}", text::counted(count, "package"))
        }
    };
    doc.hanging(label(theme, "Space"), &words, Style::new(), None);
    if let Some(space) = preview.preflight.capacity {
        let style = if space.fits() { theme.good } else { theme.danger };
        let mut line = vec![label(theme, "")];
        line.extend(gauge(theme, space.after, space.capacity, (doc.width / 5).min(24), style));
        line.push(plain(format!("  {space}")));
        doc.line(line);
    }
    if !to_download.is_empty() && !app.tab().environment.offline {
        let what = format!(
            "{} now, to tell; nothing is installed",
            text::counted(to_download.len(), "package")
        );
        download_link(app, label(theme, ""), &what, doc);
    }
}

fn files_of_step(theme: &Theme, files: &StepFiles, doc: &mut Doc) {
    let words = |fate| match fate {
        Fate::Removed => ("removes", theme.danger),
        Fate::Replaced => ("replaces", theme.warning),
        Fate::Added => ("adds", theme.good),
    };
    let counts = files
        .chunk_by(|a, b| a.0 == b.0)
        .map(|run| format!("{} {}", words(run[0].0).0, text::counted(run.len(), "file")));
    let counts = Some(counts.collect::<Vec<_>>()).filter(|counts| !counts.is_empty());
    doc.line(vec![
        plain("    "),
        span(counts.map_or("changes no file".into(), |counts| text::list(&counts)), theme.dim),
    ]);
    let width = doc.width.saturating_sub(13);
    doc.many(files.len(), |at| {
        let (word, style) = words(files[at].0);
        (vec![span(format!("    {word:9}"), style), plain(fit_end(&files[at].1, width))], None)
    });
}

fn steps(app: &App, state: &Confirm, preview: &Preview, doc: &mut Doc) {
    let theme = &app.theme;
    let steps = &preview.commit.entry.steps;
    let packages = preview.packages();
    let sizes = packages.map_or(&[][..], |packages| &packages.sizes);
    let columns =
        Columns::new(steps.iter(), sizes.iter().any(Option::is_some), doc.width.saturating_sub(2));
    for (at, step) in steps.iter().enumerate() {
        let unfolded = state.unfolded.get(&at);
        doc.many(1, |_| {
            let is_surprise = packages.is_some_and(|packages| packages.is_surprise(at));
            let mut line = vec![span(if unfolded.is_some() { "▾ " } else { "▸ " }, theme.accent)];
            line.extend(columns.line(theme, step, sizes.get(at).copied().flatten(), is_surprise));
            (line, Some(Link::Folding(at)))
        });
        match unfolded {
            None => {}
            Some(_) if step.build => {
                doc.text("    Its files are known only once it is built.", theme.dim)
            }
            Some(_) if preview.is_unseen(at) => {
                doc.text("    Its files are known once it is downloaded.", theme.dim)
            }
            Some(load) => loaded(theme, doc, load)
                .into_iter()
                .for_each(|files| files_of_step(theme, files, doc)),
        }
    }
}

fn details(app: &App, state: &Confirm, preview: &Preview, doc: &mut Doc) {
    let theme = &app.theme;
    let packages = preview.packages();
    if let Some(packages) = packages.filter(|packages| !packages.scripts.is_empty()) {
        doc.hanging(label(theme, "Will run"), &packages.scripts.join("; "), Style::new(), None);
    }
    space(app, preview, doc);
    doc.gap();
    steps(app, state, preview, doc);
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
        Proposal::Refused { problems, resolutions, .. } => refusal(app, problems, resolutions, doc),
        Proposal::Ready { preview, .. } => heading(theme, preview, doc),
    }
    let preview = proposal.preview();
    let setting = proposal.context();
    if let Some(preview) = preview {
        if let Some(doubt) = setting.snapshot.ledger.doubt() {
            doc.hanging(span("! ", theme.warning), &doubt.message, theme.warning, None);
        }
        cautions(theme, preview, doc);
    }
    setting.notes.iter().for_each(|note| doc.text(note, theme.dim));
    if let Some(preview) = preview {
        details(app, state, preview, doc);
    }
}
