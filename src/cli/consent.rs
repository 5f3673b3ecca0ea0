//! What every command that changes a target goes through: plan, show, ask, apply, report.

use std::sync::Arc;

use serde_json::json;

use super::arguments::Consent;
use super::console::padded;
use super::{Cli, Fine};
use crate::base::warning::drop_repeats;
use crate::base::{Error, ErrorKind, Result, Warning, text};
use crate::fetch::Freshness;
use crate::operations::change::apply::{Outcome, apply};
use crate::operations::change::proposal::{
    ChangeCommand, ChangeRequest, Preview, PreviewKind, Proposal,
};
use crate::operations::change::propose::propose;
use crate::operations::open::Snapshot;
use crate::plan::StepSummary;

/// As a shell needs it.
pub fn quoted(word: &str) -> String {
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
    pub(super) fn command_line(&self, snapshot: &Snapshot, ask: &ChangeRequest) -> String {
        let options = &self.options;
        let target = &snapshot.target;
        let file_of = |source: usize| {
            (source < target.file_count).then(|| target.sources[source].location.to_string())
        };
        let mut words = match &ask.command {
            ChangeCommand::Packages(request) => request.arguments(file_of),
            ChangeCommand::Undo(lifted) => {
                let flags = lifted.iter().flat_map(|name| ["--unhold".into(), name.clone()]);
                ["undo".into()].into_iter().chain(flags).collect()
            }
            ChangeCommand::DropStates(keep) => {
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
            words.extend([flag.to_owned(), text::without_passwords(value)]);
        }
        if options.offline {
            words.push("--offline".into());
        }
        words.iter().fold("pawl".to_owned(), |line, word| format!("{line} {}", quoted(word)))
    }

    pub(super) fn steps(&mut self, steps: &[StepSummary], indent: &str) {
        let names = steps.iter().map(|step| step.name.len()).max().unwrap_or(0);
        let versions = steps.iter().map(|step| step.versions().len()).max().unwrap_or(0);
        for step in steps {
            let name = padded(&step.name, names);
            let versions = padded(&step.versions(), versions);
            let action = step.action.word();
            let reason = &step.reason;
            let build = if step.build { " (to be built)" } else { "" };
            let place = if step.location.is_system() { "" } else { " (in home)" };
            self.console.say(format_args!(
                "{indent}{action:9}  {name}  {versions}  {reason}{build}{place}"
            ));
        }
    }

    pub(super) fn carry_out(
        &mut self,
        mut snapshot: Arc<Snapshot>,
        command: ChangeCommand,
        consent: &Consent,
    ) -> Result<Fine> {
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
                problems.extend(self.ask(&snapshot, preview, consent).err());
            }
            if consent.dry_run || !problems.is_empty() {
                return Ok(self.result(&proposal, &problems, None));
            }
            self.cancel_on_signal();
            let outcome = apply(&proposal, &monitor);
            if !outcome.was_stopped_by(ErrorKind::Stale) {
                self.show_outcome(&proposal, &outcome);
                return Ok(self.result(&proposal, &outcome.problems, Some(&outcome)));
            }
            self.console.remark("note", "the target changed meanwhile, so the plan is made again");
            let hint = "the plan above is the new one; run the command again to apply it";
            stale = outcome.problems.into_iter().next().map(|problem| problem.hint(hint));
            let target = Arc::new(snapshot.target.reopen(&monitor)?);
            snapshot = Arc::new(Snapshot::load(target, Freshness::Cached, &monitor)?);
            self.console.warn_all(snapshot.notices.iter().map(|notice| &notice.message));
        }
    }

    fn show_proposal(&mut self, proposal: &Proposal, will_ask: bool) {
        if let Some(preview) = proposal.preview() {
            self.show_preview(preview, will_ask);
        }
        proposal.context().notes.iter().for_each(|note| self.console.remark("note", note));
        self.console.warn_all(proposal.warnings().iter().map(|warning| &warning.message));
        match proposal {
            Proposal::Nothing { has_undecided: true, .. } => {
                self.console.say("A version differs, and is left for you to decide.")
            }
            Proposal::Nothing { .. } => self.console.say("Nothing to do."),
            _ => {}
        }
    }

    /// With `--json` the plan is told on standard error, but only to someone who will be asked.
    fn show_preview(&mut self, preview: &Preview, will_ask: bool) {
        if will_ask && self.options.json {
            for step in &preview.commit.entry.steps {
                self.console
                    .remark(step.action.word(), &format!("{} {}", step.name, step.versions()));
            }
        }
        self.steps(&preview.commit.entry.steps, "");
        match &preview.kind {
            PreviewKind::Other { heading } if preview.commit.entry.steps.is_empty() => {
                self.console.say(heading)
            }
            PreviewKind::Other { .. } => {}
            PreviewKind::Packages(packages) => {
                packages
                    .scripts
                    .iter()
                    .for_each(|script| self.console.say(format_args!("will run   {script}")));
            }
        }
        if let Some(gauge) = preview.preflight.capacity {
            self.console.say(gauge);
        }
    }

    fn ask(&mut self, snapshot: &Snapshot, preview: &Preview, consent: &Consent) -> Result<()> {
        let declined = || Error::new(ErrorKind::Cancelled, "nothing was changed");
        if !consent.yes && !self.console.can_ask() {
            let message = "there is no terminal to ask on, so nothing was changed";
            return Err(Error::new(ErrorKind::Cancelled, message)
                .hint("add --yes to go ahead, or --dry-run to only look"));
        }
        let licences = match preview.packages() {
            Some(packages) if !consent.accept_licences => &packages.licences[..],
            _ => &[],
        };
        for licence in licences {
            if consent.yes {
                return Err(licence.unaccepted());
            }
            for (title, text) in &licence.texts {
                self.console.remark("licence", &format!("{title}\n{text}"));
            }
            if !self
                .console
                .ask(&format!("Accept the licence of {} ({})?", licence.package, licence.names))
            {
                return Err(declined());
            }
        }
        let question = format!("Apply this to {}?", snapshot.target.root.name());
        if consent.yes || self.console.ask(&question) { Ok(()) } else { Err(declined()) }
    }

    fn show_outcome(&mut self, proposal: &Proposal, outcome: &Outcome) {
        outcome.report.output.iter().for_each(|line| self.console.say(line));
        let news =
            outcome.report.warnings.iter().filter(|warning| !proposal.warnings().contains(warning));
        self.console.warn_all(news.map(|warning| &warning.message));
        if outcome.problems.is_empty() && matches!(proposal, Proposal::Ready { .. }) {
            self.console.say("Done.");
        } else if !outcome.done.is_empty() {
            let done: Vec<_> = outcome.done.iter().map(|step| &step.name).collect();
            let note = format!(
                "{} went through; run the same command again for the rest",
                text::list(&done)
            );
            self.console.remark("note", &note);
        }
    }

    /// `outcome` is there after an attempt.
    fn result(
        &mut self,
        proposal: &Proposal,
        problems: &[Error],
        outcome: Option<&Outcome>,
    ) -> Fine {
        let snapshot = &proposal.context().snapshot;
        let resolutions = proposal.resolutions().iter();
        let resolutions: Vec<_> = resolutions
            .map(|resolution| (resolution, self.command_line(snapshot, &resolution.ask)))
            .collect();
        let ways_out = resolutions.iter().map(|(resolution, command)| json!({ "title": resolution.title, "command": command, "steps": resolution.steps }));
        let later = outcome.iter().flat_map(|outcome| &outcome.report.warnings);
        let mut warnings: Vec<&Warning> =
            snapshot.notices.iter().chain(proposal.warnings()).chain(later).collect();
        drop_repeats(&mut warnings);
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
            value["done"] = json!(outcome.done);
            value["skipped"] = json!(outcome.skipped);
            value["output"] = json!(outcome.report.output);
        }
        self.console.value(&value);
        problems.iter().for_each(|problem| self.console.error(problem));
        for (resolution, command) in &resolutions {
            self.console.remark(
                "way out",
                &format!("{} ({})\n    {command}", resolution.title, resolution.effect),
            );
        }
        problems.is_empty()
    }
}
