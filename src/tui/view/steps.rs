//! Steps as a table, for Confirm and the history.

use ratatui::text::Span;

use super::doc::{fit, plain, span};
use crate::base::text;
use crate::plan::{Action, StepSummary};
use crate::tui::theme::Theme;

const ACTION_WIDTH: usize = 10;
const SIZE_WIDTH: usize = 8;

/// The widths that fit a list of steps.
pub struct Columns {
    names: usize,
    versions: usize,
    has_sizes: bool,
    reasons: usize,
}

impl Columns {
    pub fn new<'a>(
        steps: impl Iterator<Item = &'a StepSummary> + Clone,
        has_sizes: bool,
        width: usize,
    ) -> Self {
        let widest = |of: fn(&StepSummary) -> usize, most: usize| {
            steps.clone().map(of).max().unwrap_or(0).min(most) + 1
        };
        let names = widest(|step| step.name.len(), width / 4);
        let versions = widest(|step| step.versions().len(), width / 3);
        let sizes = if has_sizes { SIZE_WIDTH + 1 } else { 0 };
        let reasons = width.saturating_sub(ACTION_WIDTH + names + versions + sizes + 2);
        Self { names, versions, has_sizes, reasons }
    }

    /// A removal that nobody asked for `stands_out`.
    pub fn line(
        &self,
        theme: &Theme,
        step: &StepSummary,
        size: Option<u64>,
        stands_out: bool,
    ) -> Vec<Span<'static>> {
        let loud = theme.danger.patch(theme.bold);
        let (word, style) = match step.action {
            _ if stands_out => ("! REMOVE", loud),
            Action::Install | Action::Reinstall => (step.action.word(), theme.good),
            Action::Upgrade | Action::Downgrade => (step.action.word(), theme.warning),
            Action::Remove => (step.action.word(), theme.danger),
        };
        let size = size.map(text::size).unwrap_or_default();
        vec![
            span(fit(word, ACTION_WIDTH), style),
            span(fit(&step.name, self.names) + " ", if stands_out { loud } else { theme.bold }),
            plain(fit(&step.versions(), self.versions)),
            span(
                if self.has_sizes { format!("{size:>SIZE_WIDTH$}  ") } else { " ".into() },
                theme.dim,
            ),
            span(
                fit(&step.remarks(), self.reasons),
                if stands_out { theme.danger } else { theme.dim },
            ),
        ]
    }
}

/// `Install 12, remove 1`
pub fn tally(steps: &[StepSummary]) -> String {
    let part = |action: Action| {
        let count = steps.iter().filter(|step| step.action == action).count();
        (count > 0).then(|| format!("{} {count}", action.word()))
    };
    text::capitalised(&Action::ALL.into_iter().filter_map(part).collect::<Vec<_>>().join(", "))
}
