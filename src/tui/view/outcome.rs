//! Draws the pane below the list: the result of the last change, or the notices from loading a
//! target.

use ratatui::layout::Rect;
use ratatui::style::Style;

use super::document::{Document, plain_span, styled_span};
use super::widgets::{push_error, push_warning};
use crate::base::{Error, text};
use crate::operations::change::apply::ChangeOutcome;
use crate::tui::keys::KeyAction;
use crate::tui::state::App;

/// How many of the last lines of a failed job's log are shown with its error.
const LOG_LINES: usize = 5;

/// Adds the result of the last change, if there is one.
pub fn fill(app: &App, doc: &mut Document) {
    let Some(change) = &app.last_change else { return };
    let outcome = &change.outcome;
    let theme = &app.theme;
    for problem in &outcome.problems {
        // The hint goes above the log, which may not fit in the pane.
        let (first_line, log) = problem.message.split_once('\n').unwrap_or((&problem.message, ""));
        push_error(app, doc, &Error { message: first_line.into(), ..problem.clone() });
        let lines: Vec<_> = log.lines().collect();
        for line in &lines[lines.len().saturating_sub(LOG_LINES)..] {
            doc.push_line(vec![plain_span(line)]);
        }
    }
    let did_something = outcome.problems.is_empty() || !outcome.committed_steps.is_empty();
    if let Some((command, _)) = &change.origin
        && did_something
    {
        let summary = command.describe_finished(&outcome.committed_steps);
        let summary = summary.as_deref().unwrap_or("Applied the change.");
        doc.push_hanging(styled_span("✓ ", theme.good), summary, Style::new(), None);
    }
    for warning in &outcome.report.warnings {
        push_warning(app, doc, &warning.message, theme.warning);
    }
    if change.was_made_on(app.current_tab_id) {
        fill_next_steps(app, outcome, doc);
    }
}

fn fill_next_steps(app: &App, outcome: &ChangeOutcome, doc: &mut Document) {
    let key = |action| app.keymap.key_name(action);
    let mut lines = Vec::new();
    if !outcome.problems.is_empty() && !app.current_tab().queue.is_empty() {
        lines.push(format!(
            "The changes are still queued. Press {} to try again.",
            key(KeyAction::ConfirmQueue)
        ));
    }
    if !outcome.newly_unused.is_empty() {
        lines.push(format!(
            "No longer needed: {}. Press {} to remove unused dependencies.",
            text::format_list(&outcome.newly_unused),
            key(KeyAction::Autoremove)
        ));
    }
    if outcome.kept_in_boot_state {
        lines.push(format!(
            "No space was freed, because removed packages stay in a boot state \
             that the boot menu can go back to. Press {} to delete the old states.",
            key(KeyAction::DeleteBootStates)
        ));
    }
    for line in lines {
        doc.push_text(&line, app.theme.dim);
    }
}

pub fn notices_doc(app: &App, area: Rect) -> Document {
    let mut doc = Document::new(area.width.into(), 0, area.height.into());
    for notice in &app.current_tab().notices {
        push_warning(app, &mut doc, &notice.message, app.theme.warning);
    }
    doc
}

/// Returns the result of the last change, followed by the output of its scripts.
pub fn outcome_doc(app: &App, width: u16, height: u16) -> Document {
    let mut doc = Document::new(width.into(), 0, height.into());
    fill(app, &mut doc);
    for line in app.last_change.iter().flat_map(|change| &change.outcome.report.output) {
        doc.push_text(line, Style::new());
    }
    doc
}
