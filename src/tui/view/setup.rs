//! Draws the two pages that ask for a path: the form that adds a target, and the mirror prompt.

use ratatui::style::Style;
use ratatui::text::Span;
use tui_input::Input;
use unicode_width::UnicodeWidthStr;

use super::document::{Document, plain_span, styled_span};
use super::widgets::push_error;
use crate::base::location::file_name;
use crate::base::text;
use crate::tui::state::{App, MirrorPrompt, SetupControl, SetupPage, SetupStage};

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

pub fn fill(app: &App, setup: &SetupPage, doc: &mut Document) {
    let theme = &app.theme;
    let pointer = |position: usize| {
        styled_span(if position == setup.cursor { "› " } else { "  " }, theme.accent)
    };
    let style = |position: usize| {
        if position == setup.cursor { theme.accent.patch(theme.bold) } else { Style::new() }
    };
    match &setup.stage {
        SetupStage::EnterFolder => {
            doc.push_text("Which folder or disk image holds the system?", theme.bold);
            doc.push_text(
                "A Haiku volume, a DOS drive or image, a KISS root, an OpenComputers \
                 disk or a whole Minecraft save. An empty folder will do too.",
                theme.dim,
            );
            doc.push_blank_line();
            doc.push_line(setup_field_spans(
                app,
                setup,
                SetupControl::PathField,
                pointer(0),
                doc.width,
            ));
            if !setup.suggestions().is_empty() {
                doc.push_blank_line();
                doc.push_text("Or one that is on this machine:", theme.dim);
            }
            let in_view = setup.suggestions().iter().zip(1..).skip(setup.cursor.saturating_sub(4));
            for (disk, position) in in_view {
                doc.push_hanging(pointer(position), &disk.to_string_lossy(), style(position), None);
            }
        }
        SetupStage::PickCandidate(candidates) => {
            // An empty folder is listed once for each system that it could be.
            let is_empty_folder = candidates.windows(2).all(|pair| pair[0].root == pair[1].root);
            doc.push_text(
                if is_empty_folder {
                    "The folder is empty. Which system is it for?"
                } else {
                    "Which disk?"
                },
                theme.bold,
            );
            // These lines are not links, so the page does not scroll. Skip some to keep the cursor
            // in view.
            for (position, candidate) in
                candidates.iter().enumerate().skip(setup.cursor.saturating_sub(10))
            {
                let disk = format!(
                    "  {}, {}",
                    file_name(&candidate.root),
                    text::pluralise(candidate.installed_count, "package")
                );
                doc.push_line(vec![
                    pointer(position),
                    styled_span(candidate.system.profile().title, style(position)),
                    styled_span(if is_empty_folder { "" } else { &disk }, theme.dim),
                ]);
            }
        }
        SetupStage::ChooseSources(candidate, sources) => {
            let system = candidate.system.profile().title;
            let installed = text::pluralise(candidate.installed_count, "package");
            doc.push_text(
                &format!("{system}, with {installed} installed. Where shall more come from?"),
                theme.bold,
            );
            doc.push_text("No address is contacted until you have chosen it and saved.", theme.dim);
            doc.push_blank_line();
            for (position, (source, chosen)) in sources.iter().enumerate() {
                let checkbox = format!("[{}] {}", if *chosen { 'x' } else { ' ' }, source.location);
                doc.push_hanging(pointer(position), &checkbox, style(position), None);
            }
            let fields = [
                (SetupControl::PathField, "A folder or an address: "),
                (SetupControl::NameField, "A name for its tab, if you like: "),
            ];
            for ((control, label), position) in fields.into_iter().zip(sources.len()..) {
                let mut line = vec![pointer(position)];
                line.extend(setup_field_spans(
                    app,
                    setup,
                    control,
                    styled_span(label, style(position)),
                    doc.width.saturating_sub(2),
                ));
                doc.push_line(line);
            }
            let last = sources.len() + fields.len();
            doc.push_line(vec![pointer(last), styled_span("Save and open", style(last))]);
        }
    }
    doc.push_blank_line();
    match &setup.error {
        Some(error) => push_error(theme, doc, &crate::base::Error { hint: None, ..error.clone() }),
        None => doc.push_lines(setup.completions.len(), |at| {
            (vec![plain_span("  "), styled_span(&setup.completions[at], theme.dim)], None)
        }),
    }
}

pub fn fill_mirror(app: &App, prompt: &MirrorPrompt, doc: &mut Document) {
    let theme = &app.theme;
    doc.push_text(
        &format!("Where shall {} be copied to?", text::format_list(&prompt.package_names)),
        theme.bold,
    );
    doc.push_text(
        "The folder gets these packages and all that they need, and is then a source for another machine. \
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
