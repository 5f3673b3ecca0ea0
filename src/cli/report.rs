//! The commands that report on a whole target: `check`, `verify` and `history`.

use serde_json::json;

use super::load::LoadOptions;
use super::{Cli, Succeeded};
use crate::base::{Error, Result, text};
use crate::operations::change::proposal::ChangeCommand;
use crate::operations::query::{audit, verify};
use crate::plan::Request;

impl Cli {
    /// Prints each problem with its hint, or `success_message` if there are none.
    fn report_problems(
        &mut self,
        problems: &[Error],
        success_message: String,
    ) -> Result<Succeeded> {
        self.console.print_json(&json!({ "problems": problems }));
        for problem in problems {
            self.console.print_line(&problem.message);
            problem.hint.iter().for_each(|hint| self.console.print_line(format_args!("  {hint}")));
        }
        self.console.print_line(if problems.is_empty() {
            success_message
        } else {
            format!("{} found.", text::pluralise(problems.len(), "problem"))
        });
        Ok(problems.is_empty())
    }

    pub(super) fn check(&mut self, available: bool) -> Result<Succeeded> {
        if available {
            let snapshot = self.load_snapshot(LoadOptions::SOURCES)?;
            if let Some(base) = snapshot.assumed_base() {
                let note = format!("there is no target, so the base system ({base}) is assumed");
                self.console.print_diagnostic("note", &note);
            }
            let problems = audit::source_problems(&snapshot, &self.console.monitor)?;
            return self.report_problems(
                &problems,
                "Every package in the sources can be installed.".into(),
            );
        }
        let snapshot = self.load_snapshot(LoadOptions::TARGET_AND_CACHED_SOURCES)?;
        let findings = audit::target_problems(&snapshot, &self.console.monitor)?;
        let with_fix = |finding: crate::plan::audit::TargetProblem| match finding.fix_items() {
            Some(items) => finding.problem.hint(format!(
                "fix: {}",
                self.command_line_for(
                    &snapshot,
                    &ChangeCommand::Packages(Request { items }).into()
                )
            )),
            None => finding.problem,
        };
        let problems: Vec<_> = findings.into_iter().map(with_fix).collect();
        self.report_problems(
            &problems,
            format!(
                "No problems found in {}.",
                text::pluralise(snapshot.catalog.installed().count(), "package")
            ),
        )
    }

    pub(super) fn verify(&mut self, names: &[String]) -> Result<Succeeded> {
        let snapshot = self.load_snapshot(LoadOptions::TARGET_AND_CACHED_SOURCES)?;
        let problems = verify::verify(&snapshot, names, &self.console.monitor)?;
        let count =
            if names.is_empty() { snapshot.catalog.installed().count() } else { names.len() };
        self.report_problems(
            &problems,
            format!("No missing or changed files in {}.", text::pluralise(count, "package")),
        )
    }

    pub(super) fn history(&mut self) -> Result<Succeeded> {
        let transactions = self.load_snapshot(LoadOptions::TARGET_ONLY)?.ledger.transactions()?;
        let number_of =
            |id| Some(transactions.iter().find(|transaction| transaction.id == id)?.number);
        let as_json = transactions.iter().map(|transaction| {
            let steps: Vec<_> = transaction.steps().collect();
            let output: Vec<_> = transaction.output().collect();
            json!({
                "id": transaction.number,
                "time": transaction.first_entry().time,
                "title": transaction.first_entry().title,
                "undone": transaction.undone,
                "skipped": transaction.skipped,
                "undoes": transaction.first_entry().undoes.and_then(number_of),
                "steps": steps,
                "output": output,
            })
        });
        self.console.print_json(&as_json.collect::<Vec<_>>());
        for transaction in &transactions {
            self.console.print_line(format_args!(
                "{}  {}  {}{}{}",
                transaction.number,
                text::format_date(transaction.first_entry().time),
                transaction.first_entry().title,
                transaction
                    .partial_failure()
                    .map(|remark| format!("  ({remark})"))
                    .unwrap_or_default(),
                if transaction.undone {
                    "  (undone)"
                } else if transaction.skipped {
                    "  (skipped)"
                } else {
                    ""
                }
            ));
            self.show_steps(&transaction.steps().cloned().collect::<Vec<_>>(), "    ");
            transaction.output().for_each(|line| self.console.print_indented("    | ", line));
        }
        if transactions.is_empty() {
            self.console.print_line("pawl has not changed this target yet.");
        }
        Ok(true)
    }
}
