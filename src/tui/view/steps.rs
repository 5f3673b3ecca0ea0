//! Formats the steps of a plan as a table, for the Confirm and History pages.

use ratatui::text::Span;

use super::document::{fit_to_width, plain_span, styled_span};
use crate::base::text;
use crate::plan::{StepAction, StepSummary};
use crate::tui::theme::Theme;

const ACTION_WIDTH: usize = 10;
const SIZE_WIDTH: usize = 8;

/// The column widths for one list of steps.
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
        let widest = |measure: fn(&StepSummary) -> usize, max_width: usize| {
            steps.clone().map(measure).max().unwrap_or(0).min(max_width) + 1
        };
        let name_width = widest(|step| step.name.len(), width / 4);
        let version_width = widest(|step| step.display_versions().len(), width / 3);
        let sizes = if has_sizes { SIZE_WIDTH + 1 } else { 0 };
        let reason_width =
            width.saturating_sub(ACTION_WIDTH + name_width + version_width + sizes + 2);
        Self { name_width, version_width, has_sizes, reason_width }
    }

    /// Returns one row of the table. A removal that the user did not ask for is made to stand out.
    pub fn row_spans(
        &self,
        theme: &Theme,
        step: &StepSummary,
        size: Option<u64>,
        is_unrequested_removal: bool,
    ) -> Vec<Span<'static>> {
        let alert_style = theme.danger.patch(theme.bold);
        let (verb, style) = match step.action {
            _ if is_unrequested_removal => ("! REMOVE", alert_style),
            StepAction::Install | StepAction::Reinstall => (step.action.verb(), theme.good),
            StepAction::Upgrade | StepAction::Downgrade => (step.action.verb(), theme.warning),
            StepAction::Remove => (step.action.verb(), theme.danger),
        };
        let size = size.map(text::format_size).unwrap_or_default();
        vec![
            styled_span(fit_to_width(verb, ACTION_WIDTH), style),
            styled_span(
                fit_to_width(&step.name, self.name_width) + " ",
                if is_unrequested_removal { alert_style } else { theme.bold },
            ),
            plain_span(fit_to_width(&step.display_versions(), self.version_width)),
            styled_span(
                if self.has_sizes { format!("{size:>SIZE_WIDTH$}  ") } else { " ".into() },
                theme.dim,
            ),
            styled_span(
                fit_to_width(&step.display_reason(), self.reason_width),
                if is_unrequested_removal { theme.danger } else { theme.dim },
            ),
        ]
    }
}

/// Counts the steps by action, as in `Install 12, remove 1`.
pub fn summarise_actions(steps: &[StepSummary]) -> String {
    let part = |action: StepAction| {
        let count = steps.iter().filter(|step| step.action == action).count();
        (count > 0).then(|| format!("{} {count}", action.verb()))
    };
    text::capitalised(&StepAction::ALL.into_iter().filter_map(part).collect::<Vec<_>>().join(", "))
}
