//! Draws the two pages that ask for a path: the form that adds a target, and the mirror prompt.

use ratatui::style::Style;
use ratatui::text::Span;
use tui_input::Input;
use unicode_width::UnicodeWidthStr;

use super::document::{Document, plain_span, styled_span};
use super::widgets::push_error;
use crate::base::location::file_name;
use crate::base::{Error, text};
use crate::config::new_disk::NewDisk;
use crate::tui::state::{
    App, Candidate, MirrorPrompt, SetupControl, SetupPage, SetupStage, SourceChoice,
};

fn setup_field_spans(
    app: &App,
    setup: &SetupPage,
    control: SetupControl,
    prefix: Span<'static>,
    width: usize,
) -> Vec<Span<'static>> {
    let input =
        if control == SetupControl::NameField { &setup.name_input } else { &setup.path_input };
    input_spans(app, input, setup.focused_control() == control, prefix, width)
}

/// Returns a text field with its cursor. If the text is too long, its start is cut off so that the
/// cursor stays in view.
fn input_spans(
    app: &App,
    input: &Input,
    has_focus: bool,
    prefix: Span<'static>,
    width: usize,
) -> Vec<Span<'static>> {
    let chars: Vec<_> = input.value().chars().chain([' ']).collect();
    let (before, rest) = chars.split_at(input.cursor().min(chars.len() - 1));
    let mut before: String = before.iter().collect();
    while before.width() + prefix.width() + 1 > width && !before.is_empty() {
        before.remove(0);
    }
    let cursor = if has_focus { app.theme.selected } else { Style::new() };
    vec![
        prefix,
        styled_span(before, app.theme.bold),
        styled_span(rest[0].to_string(), cursor),
        styled_span(rest[1..].iter().collect::<String>(), app.theme.bold),
    ]
}

/// Returns the marker in front of a line, and the style of its text.
fn line_style(app: &App, setup: &SetupPage, control: SetupControl) -> (Span<'static>, Style) {
    let theme = &app.theme;
    if setup.focused_control() == control {
        (styled_span("› ", theme.accent), theme.accent.patch(theme.bold))
    } else {
        (plain_span("  "), Style::new())
    }
}

pub fn fill(app: &App, setup: &SetupPage, doc: &mut Document) {
    match &setup.stage {
        SetupStage::EnterFolder if setup.is_for_current_target => {}
        SetupStage::EnterFolder => fill_folder_stage(app, setup, doc),
        SetupStage::PickCandidate(candidates) => fill_candidates(app, setup, candidates, doc),
        SetupStage::ChooseSources(candidate, choices) => {
            fill_sources_stage(app, setup, candidate, choices, doc)
        }
    }
    doc.push_blank_line();
    match &setup.error {
        // The hints of these errors are about command-line flags.
        Some(error) => push_error(app, doc, &Error { hint: None, ..error.clone() }),
        None => doc.push_lines(setup.completions.len(), |index| {
            (vec![plain_span("  "), styled_span(&setup.completions[index], app.theme.dim)], None)
        }),
    }
}

fn fill_folder_stage(app: &App, setup: &SetupPage, doc: &mut Document) {
    let theme = &app.theme;
    doc.push_text("Which folder or disk image do you want to manage?", theme.bold);
    doc.push_text(
        "It can be a Haiku volume, a DOS drive or image, a KISS root, an OpenComputers disk or \
         a whole Minecraft save. To create a folder, or a DOS image such as dos.img, \
         type a name that does not exist yet.",
        theme.dim,
    );
    doc.push_blank_line();
    let (marker, _) = line_style(app, setup, SetupControl::PathField);
    doc.push_line(setup_field_spans(app, setup, SetupControl::PathField, marker, doc.width));
    if !setup.suggestions().is_empty() {
        doc.push_blank_line();
        doc.push_text("Or choose one that was found on this machine:", theme.dim);
    }
    // These lines are not links, so the page does not scroll. Skip some to keep the cursor in view.
    for (index, disk) in setup.suggestions().iter().enumerate().skip(setup.cursor.saturating_sub(4))
    {
        let (marker, style) = line_style(app, setup, SetupControl::Choice(index));
        doc.push_hanging(marker, &disk.to_string_lossy(), style, None);
    }
}

fn fill_candidates(app: &App, setup: &SetupPage, candidates: &[Candidate], doc: &mut Document) {
    // An empty folder is listed once for each system that it could be.
    let is_empty_folder =
        candidates.windows(2).all(|pair| pair[0].detected.root == pair[1].detected.root);
    let question = match candidates.first().and_then(|first| first.new_disk) {
        Some(NewDisk::Folder) => {
            "The folder does not exist yet. Which system should it be created for?"
        }
        Some(NewDisk::Image { .. }) => {
            "The image does not exist yet. Which size should it be created with?"
        }
        None if is_empty_folder => "The folder is empty. Which system is it for?",
        None => "This holds several systems. Which one do you want?",
    };
    doc.push_text(question, app.theme.bold);
    for (index, candidate) in candidates.iter().enumerate().skip(setup.cursor.saturating_sub(10)) {
        let detected = &candidate.detected;
        let (marker, style) = line_style(app, setup, SetupControl::Choice(index));
        if let Some(NewDisk::Image { size, description, .. }) = candidate.new_disk {
            let size = styled_span(format!("{size:<7}"), style);
            doc.push_line(vec![marker, size, styled_span(description, app.theme.dim)]);
            continue;
        }
        let mut line = vec![marker, styled_span(detected.system.profile().title, style)];
        if !is_empty_folder {
            let packages = text::pluralise(detected.installed_count, "package");
            line.push(styled_span(
                format!("  {}, {packages}", file_name(&detected.root)),
                app.theme.dim,
            ));
        }
        doc.push_line(line);
    }
}

fn checkbox(is_ticked: bool, label: impl std::fmt::Display) -> String {
    format!("[{}] {label}", if is_ticked { 'x' } else { ' ' })
}

fn fill_sources_stage(
    app: &App,
    setup: &SetupPage,
    candidate: &Candidate,
    choices: &[SourceChoice],
    doc: &mut Document,
) {
    let theme = &app.theme;
    let heading = match &candidate.saved_name {
        Some(name) if setup.is_for_current_target => format!("Choose the sources of {name}."),
        Some(name) => format!("This is already your target {name}. Saving updates its sources."),
        None if candidate.new_disk.is_some() => format!(
            "{} will be a new {} target. Where should packages come from?",
            file_name(&candidate.detected.root),
            candidate.detected.system.profile().title,
        ),
        None => format!(
            "{}, with {} installed. Where should packages come from?",
            candidate.detected.system.profile().title,
            text::pluralise(candidate.detected.installed_count, "package")
        ),
    };
    doc.push_text(&heading, theme.bold);
    doc.push_text("pawl contacts a server only after you tick it and save.", theme.dim);
    doc.push_blank_line();
    for control in setup.controls() {
        let (marker, style) = line_style(app, setup, control);
        let label = match control {
            SetupControl::Choice(index) => {
                let SourceChoice { source, is_ticked } = &choices[index];
                doc.push_hanging(marker, &checkbox(*is_ticked, &source.location), style, None);
                continue;
            }
            SetupControl::BootableCheckbox => {
                let is_ticked =
                    matches!(candidate.new_disk, Some(NewDisk::Image { is_bootable: true, .. }));
                let label = "Make it bootable, with the kernel and shell from these sources";
                doc.push_hanging(marker, &checkbox(is_ticked, label), style, None);
                continue;
            }
            SetupControl::SaveButton => {
                let label = match candidate.new_disk {
                    _ if app.add_target_job.is_some() => "Working…",
                    Some(_) => "Create and open",
                    None if setup.is_for_current_target => "Save",
                    None => "Save and open",
                };
                doc.push_line(vec![marker, styled_span(label, style)]);
                continue;
            }
            SetupControl::PathField => "Add a folder or URL: ",
            SetupControl::NameField => "Target name (optional): ",
        };
        let mut line = vec![marker];
        line.extend(setup_field_spans(
            app,
            setup,
            control,
            styled_span(label, style),
            doc.width.saturating_sub(2),
        ));
        doc.push_line(line);
    }
}

pub fn fill_mirror(app: &App, prompt: &MirrorPrompt, doc: &mut Document) {
    let theme = &app.theme;
    doc.push_text(
        &format!("Which folder should {} be copied to?", text::format_list(&prompt.package_names)),
        theme.bold,
    );
    doc.push_text(
        "The packages and their dependencies are copied there, to be a source for another machine. \
         For SvarDOS it may be a disk image. Nothing is installed or removed.",
        theme.dim,
    );
    doc.push_blank_line();
    doc.push_line(input_spans(
        app,
        &prompt.input,
        true,
        styled_span("› ", theme.accent),
        doc.width,
    ));
    doc.push_blank_line();
    doc.push_lines(prompt.completions.len(), |at| {
        (vec![plain_span("  "), styled_span(&prompt.completions[at], theme.dim)], None)
    });
}
