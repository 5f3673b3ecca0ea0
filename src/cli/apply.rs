//! What every command that changes a target goes through: plan, show, ask, apply, report.

use std::sync::Arc;

use serde_json::json;

use super::arguments::ApplyFlags;
use super::console::pad_to_width;
use super::{Cli, Succeeded};
use crate::base::warning::remove_duplicates;
use crate::base::{Error, ErrorKind, Result, Warning, text};
use crate::fetch::Freshness;
use crate::operations::change::apply::{ChangeOutcome, apply};
use crate::operations::change::proposal::{
    ChangeCommand, ChangeRequest, Preview, PreviewKind, Proposal,
};
use crate::operations::change::propose::propose;
use crate::operations::open::Snapshot;
use crate::plan::StepSummary;

/// As a shell needs it.
pub fn shell_quote(word: &str) -> String {
    let is_plain =
        |c: char| c.is_alphanumeric() || "-_./:=+@,".contains(c) || std::path::is_separator(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        word.to_owned()
    } else if cfg!(windows) {
        // The one way of quoting that cmd and PowerShell share.
        format!("\"{word}\"")
    } else {
        shlex::try_quote(word).unwrap_or_default().into_owned()
    }
}

impl Cli {
    /// The command that asks for something on the same target.
    pub(super) fn command_line_for(&self, snapshot: &Snapshot, ask: &ChangeRequest) -> String {
        let options = &self.options;
        let target = &snapshot.target;
        let file_of = |source: usize| {
            (source < target.package_file_count)
                .then(|| target.sources[source].location.to_string())
        };
        let mut words = match &ask.command {
            ChangeCommand::Packages(request) => request.to_cli_arguments(file_of),
            ChangeCommand::Undo(lifted) => {
                let flags = lifted.iter().flat_map(|name| ["--unhold".into(), name.clone()]);
                ["undo".into()].into_iter().chain(flags).collect()
            }
            ChangeCommand::DropBootStates(keep) => {
                vec!["clean".into(), "--states".into(), keep.to_string()]
            }
            ChangeCommand::Skip => vec!["undo".into(), "--skip".into()],
            ChangeCommand::Swap { package, path } => {
                vec!["alternatives".into(), package.clone(), path.clone()]
            }
        };
        if !ask.keep_undo {
            words.push("--no-undo".into());
        }
        let single = [
            ("--config", &options.config),
            ("--target", &options.target),
            ("--root", &options.root),
            ("--partition", &options.partition.map(|number| number.to_string())),
            ("--system", &options.system),
        ];
        let single = single.into_iter().filter_map(|(flag, value)| Some((flag, value.as_ref()?)));
        for (flag, value) in single.chain(options.source.iter().map(|source| ("--source", source)))
        {
            words.extend([flag.to_owned(), text::redact_credentials(value)]);
        }
        if options.offline {
            words.push("--offline".into());
        }
        words.iter().fold("pawl".to_owned(), |line, word| format!("{line} {}", shell_quote(word)))
    }

    pub(super) fn show_steps(&mut self, steps: &[StepSummary], indent: &str) {
        let names = steps.iter().map(|step| step.name.len()).max().unwrap_or(0);
        let versions = steps.iter().map(|step| step.display_versions().len()).max().unwrap_or(0);
        for step in steps {
            let name = pad_to_width(&step.name, names);
            let versions = pad_to_width(&step.display_versions(), versions);
            let action = step.action.verb();
            let reason = &step.reason;
            let build = if step.needs_build { " (to be built)" } else { "" };
            let place = if step.location.is_system() { "" } else { " (in home)" };
            self.console.print_line(format_args!(
                "{indent}{action:9}  {name}  {versions}  {reason}{build}{place}"
            ));
        }
    }

    pub(super) fn run_change(
        &mut self,
        mut snapshot: Arc<Snapshot>,
        command: ChangeCommand,
        consent: &ApplyFlags,
    ) -> Result<Succeeded> {
        let monitor = self.console.monitor.clone();
        let ask = ChangeRequest { command, keep_undo: !consent.no_undo };
        let mut stale: Option<Error> = None;
        loop {
            let proposal = propose(&snapshot, &ask, &monitor)?;
            self.show_proposal(&proposal, !consent.yes && !consent.dry_run);
            let mut problems = match &proposal {
                Proposal::Refused { problems, .. } => problems.clone(),
                _ => Vec::new(),
            };
            // Whoever said --yes has not seen this second plan either, but they expected the first.
            if consent.yes {
                problems.extend(stale.take());
            }
            if let Proposal::Ready { preview, .. } = &proposal
                && problems.is_empty()
                && !consent.dry_run
            {
                problems.extend(self.confirm_change(&snapshot, preview, consent).err());
            }
            if consent.dry_run || !problems.is_empty() {
                return Ok(self.report_result(&proposal, &problems, None));
            }
            self.cancel_on_signal();
            let outcome = apply(&proposal, &monitor);
            if !outcome.was_stopped_by(ErrorKind::Stale) {
                self.show_outcome(&proposal, &outcome);
                return Ok(self.report_result(&proposal, &outcome.problems, Some(&outcome)));
            }
            self.console.print_diagnostic(
                "note",
                "the target changed meanwhile, so the plan is made again",
            );
            let hint = "the plan above is the new one; run the command again to apply it";
            stale = outcome.problems.into_iter().next().map(|problem| problem.hint(hint));
            let target = Arc::new(snapshot.target.reopen(&monitor)?);
            snapshot = Arc::new(Snapshot::load(target, Freshness::UseCached, &monitor)?);
            self.console.warn_all(snapshot.notices.iter().map(|notice| &notice.message));
        }
    }

    fn show_proposal(&mut self, proposal: &Proposal, will_ask: bool) {
        if let Some(preview) = proposal.preview() {
            self.show_preview(preview, will_ask);
        }
        proposal
            .context()
            .notes
            .iter()
            .for_each(|note| self.console.print_diagnostic("note", note));
        self.console.warn_all(proposal.warnings().iter().map(|warning| &warning.message));
        match proposal {
            Proposal::NothingToDo { has_unordered_versions: true, .. } => {
                self.console.print_line("A version differs, and is left for you to decide.")
            }
            Proposal::NothingToDo { .. } => self.console.print_line("Nothing to do."),
            _ => {}
        }
    }

    /// With `--json` the plan is told on standard error, but only to someone who will be asked.
    fn show_preview(&mut self, preview: &Preview, will_ask: bool) {
        if will_ask && self.options.json {
            for step in &preview.commit.entry.steps {
                self.console.print_diagnostic(
                    step.action.verb(),
                    &format!("{} {}", step.name, step.display_versions()),
                );
            }
        }
        self.show_steps(&preview.commit.entry.steps, "");
        match &preview.kind {
            PreviewKind::Other { heading } if preview.commit.entry.steps.is_empty() => {
                self.console.print_line(heading)
            }
            PreviewKind::Other { .. } => {}
            PreviewKind::Packages(packages) => {
                packages.scripts.iter().for_each(|script| {
                    self.console.print_line(format_args!("will run   {script}"))
                });
            }
        }
        if let Some(gauge) = preview.preflight.capacity {
            self.console.print_line(gauge);
        }
    }

    fn confirm_change(
        &mut self,
        snapshot: &Snapshot,
        preview: &Preview,
        consent: &ApplyFlags,
    ) -> Result<()> {
        let declined = || Error::new(ErrorKind::Cancelled, "nothing was changed");
        if !consent.yes && !self.console.is_interactive() {
            let message = "there is no terminal to ask on, so nothing was changed";
            return Err(Error::new(ErrorKind::Cancelled, message)
                .hint("add --yes to go ahead, or --dry-run to only look"));
        }
        let licences = match preview.package_plan() {
            Some(packages) if !consent.accept_licences => &packages.licences[..],
            _ => &[],
        };
        for licence in licences {
            if consent.yes {
                return Err(licence.not_accepted_error());
            }
            for (title, text) in &licence.texts {
                self.console.print_diagnostic("licence", &format!("{title}\n{text}"));
            }
            if !self.console.ask_yes_no(&format!(
                "Accept the licence of {} ({})?",
                licence.package, licence.licence_names
            )) {
                return Err(declined());
            }
        }
        let question = format!("Apply this to {}?", snapshot.target.root.display_name());
        if consent.yes || self.console.ask_yes_no(&question) { Ok(()) } else { Err(declined()) }
    }

    fn show_outcome(&mut self, proposal: &Proposal, outcome: &ChangeOutcome) {
        outcome.report.output.iter().for_each(|line| self.console.print_line(line));
        let news =
            outcome.report.warnings.iter().filter(|warning| !proposal.warnings().contains(warning));
        self.console.warn_all(news.map(|warning| &warning.message));
        if outcome.problems.is_empty() && matches!(proposal, Proposal::Ready { .. }) {
            self.console.print_line("Done.");
        } else if !outcome.committed_steps.is_empty() {
            let done: Vec<_> = outcome.committed_steps.iter().map(|step| &step.name).collect();
            let note = format!(
                "{} went through; run the same command again for the rest",
                text::format_list(&done)
            );
            self.console.print_diagnostic("note", &note);
        }
    }

    /// `outcome` is there after an attempt.
    fn report_result(
        &mut self,
        proposal: &Proposal,
        problems: &[Error],
        outcome: Option<&ChangeOutcome>,
    ) -> Succeeded {
        let snapshot = &proposal.context().snapshot;
        let resolutions = proposal.resolutions().iter();
        let resolutions: Vec<_> = resolutions
            .map(|resolution| (resolution, self.command_line_for(snapshot, &resolution.request)))
            .collect();
        let ways_out = resolutions.iter().map(|(resolution, command)| json!({ "title": resolution.title, "command": command, "steps": resolution.steps }));
        let later = outcome.iter().flat_map(|outcome| &outcome.report.warnings);
        let mut warnings: Vec<&Warning> =
            snapshot.notices.iter().chain(proposal.warnings()).chain(later).collect();
        remove_duplicates(&mut warnings);
        let mut value = json!({
            "steps": proposal.steps(),
            "problems": problems,
            "ways_out": ways_out.collect::<Vec<_>>(),
            "notes": proposal.context().notes,
            "warnings": warnings.iter().map(|warning| &warning.message).collect::<Vec<_>>(),
            "typed_warnings": warnings,
            "preflight": proposal.preview().map(|preview| &preview.preflight),
            "applied": outcome.is_some() && problems.is_empty(),
        });
        if let Some(outcome) = outcome {
            value["done"] = json!(outcome.committed_steps);
            value["skipped"] = json!(outcome.skipped_packages);
            value["output"] = json!(outcome.report.output);
        }
        self.console.print_json(&value);
        problems.iter().for_each(|problem| self.console.print_error(problem));
        for (resolution, command) in &resolutions {
            self.console.print_diagnostic(
                "way out",
                &format!("{} ({})\n    {command}", resolution.title, resolution.effect),
            );
        }
        problems.is_empty()
    }
}
