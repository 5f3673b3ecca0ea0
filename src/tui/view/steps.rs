//! Steps as a table, for Confirm and the history.

use ratatui::text::Span;

use super::document::{fit_to_width, plain_span, styled_span};
use crate::base::text;
use crate::plan::{StepAction, StepSummary};
use crate::tui::theme::Theme;

const ACTION_WIDTH: usize = 10;
const SIZE_WIDTH: usize = 8;

/// The widths that fit a list of steps.
pub struct StepTable {
    name_width: usize,
    version_width: usize,
    has_sizes: bool,
    reason_width: usize,
}

impl StepTable {
    pub fn new<'a>(
        steps: impl Iterator<Item = &'a StepSummary> + Clone,
        has_sizes: bool,
        width: usize,
    ) -> Self {
        let widest = |of: fn(&StepSummary) -> usize, most: usize| {
            steps.clone().map(of).max().unwrap_or(0).min(most) + 1
        };
        let names = widest(|step| step.name.len(), width / 4);
        let versions = widest(|step| step.display_versions().len(), width / 3);
        let sizes = if has_sizes { SIZE_WIDTH + 1 } else { 0 };
        let reasons = width.saturating_sub(ACTION_WIDTH + names + versions + sizes + 2);
        Self { name_width: names, version_width: versions, has_sizes, reason_width: reasons }
    }

    /// A removal that nobody asked for `stands_out`.
    pub fn row_spans(
        &self,
        theme: &Theme,
        step: &StepSummary,
        size: Option<u64>,
        stands_out: bool,
    ) -> Vec<Span<'static>> {
        let loud = theme.danger.patch(theme.bold);
        let (word, style) = match step.action {
            _ if stands_out => ("! REMOVE", loud),
            StepAction::Install | StepAction::Reinstall => (step.action.verb(), theme.good),
            StepAction::Upgrade | StepAction::Downgrade => (step.action.verb(), theme.warning),
            StepAction::Remove => (step.action.verb(), theme.danger),
        };
        let size = size.map(text::format_size).unwrap_or_default();
        vec![
            styled_span(fit_to_width(word, ACTION_WIDTH), style),
            styled_span(
                fit_to_width(&step.name, self.name_width) + " ",
                if stands_out { loud } else { theme.bold },
            ),
            plain_span(fit_to_width(&step.display_versions(), self.version_width)),
            styled_span(
                if self.has_sizes { format!("{size:>SIZE_WIDTH$}  ") } else { " ".into() },
                theme.dim,
            ),
            styled_span(
                fit_to_width(&step.display_reason(), self.reason_width),
                if stands_out { theme.danger } else { theme.dim },
            ),
        ]
    }
}

/// `Install 12, remove 1`
pub fn summarise_actions(steps: &[StepSummary]) -> String {
    let part = |action: StepAction| {
        let count = steps.iter().filter(|step| step.action == action).count();
        (count > 0).then(|| format!("{} {count}", action.verb()))
    };
    text::capitalised(&StepAction::ALL.into_iter().filter_map(part).collect::<Vec<_>>().join(", "))
}
