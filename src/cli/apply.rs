//! The flow of every command that changes a target: show the proposal, ask for confirmation, apply
//! it, and report the result.

use std::sync::Arc;

use serde_json::json;

use super::arguments::ApplyFlags;
use super::console::pad_to_width;
use super::{Cli, Succeeded, with_version_syntax_hint};
use crate::base::warning::remove_duplicates;
use crate::base::{Error, ErrorKind, Result, Warning, text};
use crate::fetch::Freshness;
use crate::operations::change::apply::{ChangeOutcome, apply};
use crate::operations::change::proposal::{
    ChangeCommand, ChangeRequest, Preview, PreviewKind, Proposal,
};
use crate::operations::change::propose::propose;
use crate::operations::open::Snapshot;
use crate::plan::StepAction;
use crate::plan::StepSummary;

/// Quotes a word, if necessary, so that the user can paste it into a shell.
pub fn shell_quote(word: &str) -> String {
    let is_plain =
        |c: char| c.is_alphanumeric() || "-_./:=+@,".contains(c) || std::path::is_separator(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        word.to_owned()
    } else if cfg!(windows) {
        // Double quotes are the only quoting that both cmd and PowerShell understand.
        format!("\"{word}\"")
    } else {
        shlex::try_quote(word).unwrap_or_default().into_owned()
    }
}

/// Returns the line that ends a successful change. It starts with `Done.`, which scripts look for.
fn success_line(command: &ChangeCommand, steps: &[StepSummary]) -> String {
    match command.describe_finished(steps) {
        Some(sentence) => format!("Done. {sentence}"),
        None => "Done.".into(),
    }
}

impl Cli {
    /// Returns a `pawl` command line that makes `request`, with the same target options as this
    /// run.
    pub(super) fn command_line_for(&self, snapshot: &Snapshot, request: &ChangeRequest) -> String {
        let options = &self.options;
        let target = &snapshot.target;
        let package_file = |source: usize| {
            (source < target.package_file_count)
                .then(|| target.sources[source].location.to_string())
        };
        let mut words = match &request.command {
            ChangeCommand::Packages(packages) => packages.to_cli_arguments(package_file),
            ChangeCommand::Undo(unheld) => {
                let flags = unheld.iter().flat_map(|name| ["--unhold".into(), name.clone()]);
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
        // A request records a rebuild as a reinstall, which alone would use the cached package.
        if !target.settings.rebuild.is_empty() {
            words
                .iter_mut()
                .filter(|word| *word == "--reinstall")
                .for_each(|word| *word = "--rebuild".into());
        }
        if !request.keep_undo {
            words.push("--no-undo".into());
        }
        let single_valued = [
            ("--config", &options.config),
            ("--target", &options.target),
            ("--root", &options.root),
            ("--partition", &options.partition.map(|number| number.to_string())),
            ("--system", &options.system),
        ];
        let single_valued =
            single_valued.into_iter().filter_map(|(flag, value)| Some((flag, value.as_ref()?)));
        for (flag, value) in
            single_valued.chain(options.source.iter().map(|source| ("--source", source)))
        {
            words.extend([flag.to_owned(), text::redact_credentials(value)]);
        }
        if options.offline {
            words.push("--offline".into());
        }
        words.iter().fold("pawl".to_owned(), |line, word| format!("{line} {}", shell_quote(word)))
    }

    /// Prints the steps of a plan as a table.
    pub(super) fn show_steps(&mut self, steps: &[StepSummary], indent: &str) {
        let name_width = steps.iter().map(|step| step.name.len()).max().unwrap_or(0);
        let version_width =
            steps.iter().map(|step| step.display_versions().len()).max().unwrap_or(0);
        for step in steps {
            let name = pad_to_width(&step.name, name_width);
            let versions = pad_to_width(&step.display_versions(), version_width);
            let action = step.action.verb();
            let reason = &step.reason;
            let build = if step.needs_build { " (to be built)" } else { "" };
            let source =
                step.source.as_ref().map(|name| format!(" (from {name})")).unwrap_or_default();
            let location = if step.location.is_system() { "" } else { " (in home)" };
            self.console.print_line(format_args!(
                "{indent}{action:9}  {name}  {versions}  {reason}{build}{location}{source}"
            ));
        }
    }

    /// Proposes, confirms and applies a change. If the target changes between the proposal and the
    /// commit, this reloads it and starts again with a new proposal.
    pub(super) fn run_change(
        &mut self,
        mut snapshot: Arc<Snapshot>,
        command: ChangeCommand,
        apply_flags: &ApplyFlags,
    ) -> Result<Succeeded> {
        let monitor = self.console.monitor.clone();
        let request = ChangeRequest { command, keep_undo: !apply_flags.no_undo };
        let mut stale_error: Option<Error> = None;
        loop {
            let proposal = propose(&snapshot, &request, &monitor)?;
            self.show_proposal(&proposal, !apply_flags.yes && !apply_flags.dry_run);
            let mut problems = match &proposal {
                Proposal::Refused { problems, .. } => {
                    problems.iter().cloned().map(with_version_syntax_hint).collect()
                }
                _ => Vec::new(),
            };
            // With --yes nobody reviews the new plan, and it may differ from the expected one.
            // Stop.
            if apply_flags.yes {
                problems.extend(stale_error.take());
            }
            if let Proposal::Ready { preview, .. } = &proposal
                && problems.is_empty()
                && !apply_flags.dry_run
            {
                problems.extend(self.confirm_change(&snapshot, preview, apply_flags).err());
            }
            if apply_flags.dry_run || !problems.is_empty() {
                return Ok(self.report_result(&proposal, &problems, None));
            }
            self.cancel_on_signal();
            let outcome = apply(&proposal, &monitor);
            if !outcome.was_stopped_by(ErrorKind::Stale) {
                self.show_outcome(&request.command, &proposal, &outcome);
                return Ok(self.report_result(&proposal, &outcome.problems, Some(&outcome)));
            }
            self.console.print_diagnostic(
                "note",
                "the target changed after the plan was made, so pawl is making a new plan",
            );
            let hint = "review the new plan above, then run the command again to apply it";
            stale_error = outcome.problems.into_iter().next().map(|problem| problem.hint(hint));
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
            Proposal::NothingToDo { has_unordered_versions: true, .. } => self.console.print_line(
                "Nothing was changed, because pawl cannot tell which version is newer.",
            ),
            Proposal::NothingToDo { .. } => self.console.print_line("Nothing to do."),
            _ => {}
        }
    }

    /// Prints the plan. With `--json` standard output is reserved, so the steps go to standard
    /// error, and only if the user will be asked to confirm them.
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
        if let Some(usage) = preview.preflight.capacity {
            self.console.print_line(usage);
        }
    }

    /// Asks about any licences and then about the change. Returns an error unless the user agrees.
    fn confirm_change(
        &mut self,
        snapshot: &Snapshot,
        preview: &Preview,
        apply_flags: &ApplyFlags,
    ) -> Result<()> {
        let declined = || Error::new(ErrorKind::Cancelled, "nothing was changed");
        if !apply_flags.yes && !self.console.is_interactive() {
            let message = "cannot ask for confirmation without a terminal, so nothing was changed";
            return Err(Error::new(ErrorKind::Cancelled, message)
                .hint("add --yes to apply the change, or --dry-run to preview it"));
        }
        let licences = match preview.package_plan() {
            Some(packages) if !apply_flags.accept_licences => &packages.licences[..],
            _ => &[],
        };
        for licence in licences {
            if apply_flags.yes {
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
        let question = format!("Apply these changes to {}?", snapshot.target.root.display_name());
        if apply_flags.yes || self.console.ask_yes_no(&question) { Ok(()) } else { Err(declined()) }
    }

    fn show_outcome(
        &mut self,
        command: &ChangeCommand,
        proposal: &Proposal,
        outcome: &ChangeOutcome,
    ) {
        outcome.report.output.iter().for_each(|line| self.console.print_line(line));
        let new_warnings =
            outcome.report.warnings.iter().filter(|warning| !proposal.warnings().contains(warning));
        self.console.warn_all(new_warnings.map(|warning| &warning.message));
        if outcome.problems.is_empty() && matches!(proposal, Proposal::Ready { .. }) {
            self.console.print_line(success_line(command, &outcome.committed_steps));
            self.show_next_steps(outcome);
        } else if !outcome.committed_steps.is_empty() {
            let has_removed =
                outcome.committed_steps.iter().any(|step| step.action == StepAction::Remove);
            let how = if has_removed { ", without the removals," } else { "" };
            let note = format!(
                "the change was only partly applied ({}); run the same command again{how} to finish it",
                StepSummary::describe_finished(&outcome.committed_steps)
            );
            self.console.print_diagnostic("note", &note);
            if has_removed {
                let note = "`pawl check` lists any package that this left broken, and `pawl undo` takes it all back";
                self.console.print_diagnostic("note", note);
            }
        }
    }

    fn show_next_steps(&mut self, outcome: &ChangeOutcome) {
        if !outcome.newly_unused.is_empty() {
            let names = text::format_list(&outcome.newly_unused);
            let note =
                format!("no longer needed: {names}; `pawl autoremove` removes unused dependencies");
            self.console.print_diagnostic("note", &note);
        }
        if outcome.kept_in_boot_state {
            let note = "no space was freed, because removed packages stay in a boot state; \
                        `pawl clean --states 0` deletes the old states";
            self.console.print_diagnostic("note", note);
        }
    }

    /// Prints the JSON result, the problems and their resolutions. `outcome` is `None` if pawl did
    /// not try to apply the change.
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
        let resolutions_json = resolutions.iter().map(|(resolution, command)| {
json!({ "title": resolution.title, "command": command, "steps": resolution.steps })
});
        let outcome_warnings = outcome.iter().flat_map(|outcome| &outcome.report.warnings);
        let mut warnings: Vec<&Warning> =
            snapshot.notices.iter().chain(proposal.warnings()).chain(outcome_warnings).collect();
        remove_duplicates(&mut warnings);
        let mut value = json!({
            "steps": proposal.steps(),
            "problems": problems,
            "ways_out": resolutions_json.collect::<Vec<_>>(),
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
                "suggestion",
                &format!("{} ({})\n    {command}", resolution.title, resolution.effect),
            );
        }
        problems.is_empty()
    }
}
