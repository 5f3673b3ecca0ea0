//! Commands that report on a target as a whole.

use std::io::{self, Write};

use serde_json::json;

use super::{Cli, LoadOptions, Succeeded, arguments};
use crate::base::{Error, Result, text};
use crate::operations::change::proposal::ChangeCommand;
use crate::operations::query::{audit, verify};
use crate::plan::Request;

impl Cli {
    fn report_problems(&mut self, problems: &[Error], all_well: String) -> Result<Succeeded> {
        self.console.print_json(&json!({ "problems": problems }));
        for problem in problems {
            self.console.print_line(&problem.message);
            problem.hint.iter().for_each(|hint| self.console.print_line(format_args!("  {hint}")));
        }
        self.console.print_line(if problems.is_empty() {
            all_well
        } else {
            format!("{} found.", text::pluralise(problems.len(), "problem"))
        });
        Ok(problems.is_empty())
    }

    pub(super) fn check(&mut self, available: bool) -> Result<Succeeded> {
        if available {
            let snapshot = self.load_snapshot(LoadOptions::SOURCES)?;
            let problems = audit::source_problems(&snapshot, &self.console.monitor)?;
            return self.report_problems(
                &problems,
                "Every package of the sources can be installed.".into(),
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
                "No problems among {}.",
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
        let number_of = |id| Some(transactions.iter().find(|one| one.id == id)?.number);
        let as_json = transactions.iter().map(|one| {
            let steps: Vec<_> = one.steps().collect();
            let output: Vec<_> = one.output().collect();
            json!({
                "id": one.number,
                "time": one.first_entry().time,
                "title": one.first_entry().title,
                "undone": one.undone,
                "skipped": one.skipped,
                "undoes": one.first_entry().undoes.and_then(number_of),
                "steps": steps,
                "output": output,
            })
        });
        self.console.print_json(&as_json.collect::<Vec<_>>());
        for one in &transactions {
            self.console.print_line(format_args!(
                "{}  {}  {}{}",
                one.number,
                text::format_date(one.first_entry().time),
                one.first_entry().title,
                if one.undone {
                    "  (undone)"
                } else if one.skipped {
                    "  (passed over)"
                } else {
                    ""
                }
            ));
            self.show_steps(&one.steps().cloned().collect::<Vec<_>>(), "    ");
            one.output().for_each(|line| self.console.print_indented("    | ", line));
        }
        if transactions.is_empty() {
            self.console.print_line("pawl has not changed this target yet.");
        }
        Ok(true)
    }
}

/// One page, with a section for each command's own options.
pub fn write_man_page(out: &mut dyn Write) -> io::Result<()> {
    let grammar = arguments::clap_command().disable_help_subcommand(true);
    let page = clap_mangen::Man::new(grammar.clone());
    let mut text = Vec::new();
    page.render_title(&mut text)?;
    page.render_name_section(&mut text)?;
    page.render_synopsis_section(&mut text)?;
    page.render_options_section(&mut text)?;
    writeln!(text, ".SH COMMANDS")?;
    for command in <arguments::Arguments as clap::CommandFactory>::command()
        .get_subcommands()
        .filter(|command| !command.is_hide_set())
    {
        let help = command
            .clone()
            .bin_name(format!("pawl {}", command.get_name()))
            .disable_help_flag(true)
            .disable_help_subcommand(true)
            .term_width(72)
            .render_help()
            .to_string();
        writeln!(text, ".SS {}\n.nf", command.get_name())?;
        help.lines().try_for_each(|line| writeln!(text, "\\&{}", line.replace('\\', "\\e")))?;
        writeln!(text, ".fi")?;
    }
    writeln!(text, ".SH EXAMPLES\n.nf")?;
    let examples = grammar.get_after_help().map(ToString::to_string).unwrap_or_default();
    examples.lines().skip(1).try_for_each(|line| writeln!(text, "\\&{}", line.trim_start()))?;
    writeln!(text, ".fi")?;
    out.write_all(&text)
}
