//! The pages that ask for a path: adding a disk, and sending the queue to a mirror.

use ratatui::style::Style;
use ratatui::text::Span;
use tui_input::Input;
use unicode_width::UnicodeWidthStr;

use super::doc::{Doc, plain, span};
use super::parts::error;
use crate::base::location::file_name;
use crate::base::text;
use crate::tui::state::{App, MirrorPrompt, Setup, Spot, Stage};

fn field(
    app: &App,
    setup: &Setup,
    spot: Spot,
    lead: Span<'static>,
    width: usize,
) -> Vec<Span<'static>> {
    let input = if spot == Spot::Name { &setup.name } else { &setup.input };
    typed(app, input, setup.spot() == spot, lead, width)
}

/// Its end stays in view when it is longer than the line.
fn typed(
    app: &App,
    input: &Input,
    has_focus: bool,
    lead: Span<'static>,
    width: usize,
) -> Vec<Span<'static>> {
    let letters: Vec<_> = input.value().chars().chain([' ']).collect();
    let (before, rest) = letters.split_at(input.cursor().min(letters.len() - 1));
    let mut before: String = before.iter().collect();
    while before.width() + lead.width() + 1 > width && !before.is_empty() {
        before.remove(0);
    }
    let cursor = if has_focus { app.theme.selected } else { Style::new() };
    vec![
        lead,
        span(before, app.theme.bold),
        span(rest[0].to_string(), cursor),
        span(rest[1..].iter().collect::<String>(), app.theme.bold),
    ]
}

pub fn fill(app: &App, setup: &Setup, doc: &mut Doc) {
    let theme = &app.theme;
    let pointer =
        |position: usize| span(if position == setup.cursor { "› " } else { "  " }, theme.accent);
    let style = |position: usize| {
        if position == setup.cursor { theme.accent.patch(theme.bold) } else { Style::new() }
    };
    match &setup.stage {
        Stage::Folder => {
            doc.text("Which folder or disk image holds the system?", theme.bold);
            doc.text(
                "A Haiku volume, a DOS drive or image, a KISS root, an OpenComputers \
                 disk or a whole Minecraft save. An empty folder will do too.",
                theme.dim,
            );
            doc.gap();
            doc.line(field(app, setup, Spot::Path, pointer(0), doc.width));
            if !setup.suggestions().is_empty() {
                doc.gap();
                doc.text("Or one that is on this machine:", theme.dim);
            }
            let in_view = setup.suggestions().iter().zip(1..).skip(setup.cursor.saturating_sub(4));
            for (disk, position) in in_view {
                doc.hanging(pointer(position), &disk.to_string_lossy(), style(position), None);
            }
        }
        Stage::Pick(candidates) => {
            let is_empty = candidates.windows(2).all(|pair| pair[0].root == pair[1].root);
            doc.text(
                if is_empty {
                    "The folder is empty. Which system is it for?"
                } else {
                    "Which disk?"
                },
                theme.bold,
            );
            // The cursor is not a link, so the list is moved to keep it in view.
            for (position, candidate) in
                candidates.iter().enumerate().skip(setup.cursor.saturating_sub(10))
            {
                let disk = format!(
                    "  {}, {}",
                    file_name(&candidate.root),
                    text::counted(candidate.installed, "package")
                );
                doc.line(vec![
                    pointer(position),
                    span(candidate.system.profile().title, style(position)),
                    span(if is_empty { "" } else { &disk }, theme.dim),
                ]);
            }
        }
        Stage::Sources(candidate, sources) => {
            let system = candidate.system.profile().title;
            let installed = text::counted(candidate.installed, "package");
            doc.text(
                &format!("{system}, with {installed} installed. Where shall more come from?"),
                theme.bold,
            );
            doc.text("No address is contacted until you have chosen it and saved.", theme.dim);
            doc.gap();
            for (position, (source, chosen)) in sources.iter().enumerate() {
                let words = format!("[{}] {}", if *chosen { 'x' } else { ' ' }, source.location);
                doc.hanging(pointer(position), &words, style(position), None);
            }
            let fields = [
                (Spot::Path, "A folder or an address: "),
                (Spot::Name, "A name for its tab, if you like: "),
            ];
            for ((spot, label), position) in fields.into_iter().zip(sources.len()..) {
                let mut line = vec![pointer(position)];
                line.extend(field(
                    app,
                    setup,
                    spot,
                    span(label, style(position)),
                    doc.width.saturating_sub(2),
                ));
                doc.line(line);
            }
            let last = sources.len() + fields.len();
            doc.line(vec![pointer(last), span("Save and open", style(last))]);
        }
    }
    doc.gap();
    match &setup.error {
        Some(cause) => error(theme, doc, &crate::base::Error { hint: None, ..cause.clone() }),
        None => doc.many(setup.completions.len(), |at| {
            (vec![plain("  "), span(&setup.completions[at], theme.dim)], None)
        }),
    }
}

pub fn fill_mirror(app: &App, prompt: &MirrorPrompt, doc: &mut Doc) {
    let theme = &app.theme;
    doc.text(&format!("Where shall {} be copied to?", text::list(&prompt.names)), theme.bold);
    doc.text(
        "The folder gets these packages and all that they need, and is then a source for another machine. \
         For SvarDOS it may be a disk image. Nothing is installed or removed.",
        theme.dim,
    );
    doc.gap();
    doc.line(typed(app, &prompt.input, true, span("› ", theme.accent), doc.width));
    doc.gap();
    doc.many(prompt.completions.len(), |at| {
        (vec![plain("  "), span(&prompt.completions[at], theme.dim)], None)
    });
}
