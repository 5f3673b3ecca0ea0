//! Commands that change a target: plan, show, ask, apply.

use std::path::Path;
use std::sync::Arc;

use serde_json::json;

use super::arguments::{AlsoRemove, Consent, RemovalFlags};
use super::console::padded;
use super::{Cli, Fine, Need, as_file, only_package};
use crate::base::{Error, ErrorKind, Result, limits, text};
use crate::fetch::Freshness;
use crate::operations::propose::{Intent, Proposal, propose, unaccepted};
use crate::operations::{Snapshot, apply, inspect, lists, unpack};
use crate::plan::{Removal, Request, StepSummary, WayOut, Wish};

pub struct InstallFlags {
    pub no_deps: bool,
    pub reinstall: bool,
    pub rebuild: bool,
    pub home: bool,
}

/// As a shell needs it.
pub fn quoted(word: &str) -> String {
    let plain =
        !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "-_./:=+@,".contains(c));
    if plain { word.to_owned() } else { shlex::try_quote(word).unwrap_or_default().into_owned() }
}

fn removals(names: &[String], flags: &RemovalFlags) -> Vec<Wish> {
    let how = match flags {
        RemovalFlags { force: true, .. } => Removal::Force,
        RemovalFlags { cascade: true, .. } => Removal::Cascade,
        _ => Removal::Checked,
    };
    names.iter().map(|name| Wish::Remove { name: name.clone(), how }).collect()
}

impl Cli {
    pub(super) fn install(
        &mut self,
        packages: &[String],
        flags: InstallFlags,
        also: &AlsoRemove,
        consent: &Consent,
    ) -> Result<Fine> {
        let files: Vec<_> = packages.iter().filter_map(|argument| as_file(argument)).collect();
        let snapshot = self.load(Need::BOTH, files.clone(), |spec| {
            spec.settings.home |= flags.home;
            spec.settings.rebuild = packages
                .iter()
                .filter(|_| flags.rebuild)
                .filter_map(|text| Wish::install(text).name().map(str::to_owned))
                .collect();
        })?;
        let wish = |argument: &String| {
            let wish = match as_file(argument)
                .and_then(|file| files.iter().position(|known| *known == file))
            {
                Some(source) => {
                    Wish::install(only_package(&snapshot, source, &files[source])?.name)
                        .only_from(Some(source))
                }
                None => Wish::install(argument),
            };
            Ok(wish.alone(flags.no_deps).again(flags.reinstall || flags.rebuild))
        };
        let wishes = packages.iter().map(wish).collect::<Result<Vec<_>>>()?;
        self.change(snapshot, [wishes, removals(&also.remove, &also.how)].concat(), consent)
    }

    pub(super) fn remove(
        &mut self,
        names: &[String],
        how: &RemovalFlags,
        consent: &Consent,
    ) -> Result<Fine> {
        let snapshot = self.open(Need::MOSTLY_TARGET)?;
        self.change(snapshot, removals(names, how), consent)
    }

    pub(super) fn upgrade(
        &mut self,
        names: &[String],
        also: &AlsoRemove,
        consent: &Consent,
    ) -> Result<Fine> {
        let snapshot = self.open(Need::BOTH)?;
        let mut wishes: Vec<_> =
            names.iter().map(|name| Wish::Upgrade { name: name.clone() }).collect();
        wishes.extend(names.is_empty().then_some(Wish::UpgradeAll));
        self.change(snapshot, [wishes, removals(&also.remove, &also.how)].concat(), consent)
    }

    pub(super) fn autoremove(&mut self, consent: &Consent) -> Result<Fine> {
        let snapshot = self.open(Need::TARGET)?;
        self.change(snapshot, vec![Wish::Autoremove], consent)
    }

    pub(super) fn import(&mut self, file: &Path, consent: &Consent) -> Result<Fine> {
        let bytes = match file.to_str() {
            Some("-") => limits::read_all(std::io::stdin(), limits::TEXT_BYTES)?,
            _ => {
                limits::read_file(&super::typed_path(&file.to_string_lossy()), limits::TEXT_BYTES)?
            }
        };
        let request = lists::parse_list(&bytes).map_err(|error| error.within(file.display()))?;
        let snapshot = self.open(Need::BOTH)?;
        self.change(snapshot, request.wishes, consent)
    }

    pub(super) fn undo(&mut self, consent: &Consent) -> Result<Fine> {
        let snapshot = self.open(Need::TARGET)?;
        self.carry_out(snapshot, Intent::Undo, consent)
    }

    pub(super) fn alternatives(
        &mut self,
        swap: Option<(String, String)>,
        consent: &Consent,
    ) -> Result<Fine> {
        let snapshot = self.open(Need::TARGET)?;
        if let Some((package, path)) = swap {
            return self.carry_out(snapshot, Intent::Swap { package, path }, consent);
        }
        let alternatives = inspect::alternatives(&snapshot)?;
        self.console.value(&alternatives);
        if alternatives.is_empty() && !self.options.json {
            self.console.remark("note", "no two installed packages have the same file");
        }
        for one in &alternatives {
            self.console.say(format_args!(
                "{} {}{}",
                one.package,
                one.path,
                one.active
                    .as_ref()
                    .map(|active| format!("  (in place: {active})"))
                    .unwrap_or_default()
            ));
        }
        Ok(true)
    }

    pub(super) fn hold(&mut self, names: &[String], held: bool) -> Result<Fine> {
        let snapshot = self.open(Need::TARGET)?;
        let marks = lists::set_held(&snapshot, names, held, &self.console.monitor)?;
        self.console.value(&json!({ "held": marks.held }));
        names.iter().for_each(|name| {
            self.console.say(format_args!("{name} is {}.", if held { "held" } else { "not held" }))
        });
        Ok(true)
    }

    pub(super) fn unpack(
        &mut self,
        subject: &str,
        into: &Path,
        dependencies: bool,
    ) -> Result<Fine> {
        let (snapshot, id) = self.open_on(subject, false)?;
        self.cancel_on_signal();
        let unpacked = unpack::unpack(
            &snapshot,
            snapshot.catalog.package(id),
            into,
            dependencies,
            &self.console.monitor,
        )?;
        self.console.value(
            &unpacked
                .iter()
                .map(|package| json!({ "name": package.name, "version": package.version }))
                .collect::<Vec<_>>(),
        );
        unpacked.iter().for_each(|package| {
            self.console.say(format_args!(
                "Unpacked {} {} into {}",
                package.name,
                package.version,
                into.display()
            ))
        });
        Ok(true)
    }

    /// The command that makes a request on the same target.
    pub(super) fn command_line(&self, snapshot: &Snapshot, request: &Request) -> String {
        let (options, target) = (&self.options, &snapshot.target);
        let file_of = |source: usize| {
            (source < target.file_count).then(|| target.sources[source].location.to_string())
        };
        let valued = [
            ("--config", &options.config),
            ("--target", &options.target),
            ("--root", &options.root),
            ("--system", &options.system),
        ];
        let valued = valued
            .into_iter()
            .filter_map(|(flag, value)| Some((flag, value.as_ref()?)))
            .chain(options.source.iter().map(|source| ("--source", source)));
        let mut words = request.arguments(file_of);
        words.extend(
            valued
                .flat_map(|(flag, value)| [flag.to_owned(), value.clone()])
                .chain(options.offline.then(|| "--offline".into())),
        );
        words.iter().fold("pawl".to_owned(), |line, word| format!("{line} {}", quoted(word)))
    }

    pub(super) fn steps(&mut self, steps: &[StepSummary], indent: &str) {
        let (names, versions) = steps.iter().fold((0, 0), |(names, versions), step| {
            (step.name.len().max(names), step.versions().len().max(versions))
        });
        for step in steps {
            let (name, versions) = (padded(&step.name, names), padded(&step.versions(), versions));
            self.console.say(format_args!(
                "{indent}{:9}  {name}  {versions}  {}{}",
                step.action.word(),
                step.reason,
                if step.build { " (to be built)" } else { "" }
            ));
        }
    }

    fn change(
        &mut self,
        snapshot: Arc<Snapshot>,
        mut wishes: Vec<Wish>,
        consent: &Consent,
    ) -> Result<Fine> {
        wishes.extend(consent.unhold.iter().map(|name| Wish::Release { name: name.clone() }));
        self.carry_out(snapshot, Intent::Change(Request { wishes }), consent)
    }

    /// With `--json` the plan is told on standard error, but only to someone who will be asked.
    fn show_proposal(&mut self, proposal: &Proposal, will_ask: bool) {
        if will_ask && self.options.json {
            proposal.entry.steps.iter().for_each(|step| {
                self.console
                    .remark(step.action.word(), &format!("{} {}", step.name, step.versions()))
            });
        }
        if let Intent::Swap { package, path } = &proposal.intent {
            self.console.say(format_args!("swap {path} to {package}"));
        }
        self.steps(&proposal.entry.steps, "");
        proposal
            .scripts
            .iter()
            .for_each(|script| self.console.say(format_args!("will run   {script}")));
        if let Some(gauge) = proposal.gauge {
            self.console.say(gauge);
        }
        proposal.plan.notes.iter().for_each(|note| self.console.remark("note", note));
        self.console.warn_all(proposal.edited.iter().chain(&proposal.warnings));
    }

    fn result(
        &mut self,
        proposal: &Proposal,
        steps: &[StepSummary],
        problems: &[Error],
        more: serde_json::Value,
    ) -> Fine {
        let commands: Vec<_> = proposal
            .plan
            .ways_out
            .iter()
            .map(|way| self.command_line(&proposal.snapshot, &way.request))
            .collect();
        let summaries =
            |way: &WayOut| way.steps.iter().map(|step| step.summary.clone()).collect::<Vec<_>>();
        let ways = proposal.plan.ways_out.iter().zip(&commands).map(|(way, command)| {
            json!({
                "title": way.title,
                "command": command,
                "steps": summaries(way),
            })
        });
        let warnings: Vec<_> = proposal.edited.iter().chain(&proposal.warnings).collect();
        let mut value = json!({
            "steps": steps,
            "problems": problems,
            "ways_out": ways.collect::<Vec<_>>(),
            "notes": proposal.plan.notes,
            "warnings": warnings,
            "applied": false,
        });
        more.as_object().into_iter().flatten().for_each(|(key, item)| value[key] = item.clone());
        self.console.value(&value);
        problems.iter().for_each(|problem| self.console.error(problem));
        for (way, command) in proposal.plan.ways_out.iter().zip(commands) {
            self.console
                .remark("way out", &format!("{} ({})\n    {command}", way.title, way.effect()));
        }
        problems.is_empty()
    }

    fn carry_out(
        &mut self,
        mut snapshot: Arc<Snapshot>,
        intent: Intent,
        consent: &Consent,
    ) -> Result<Fine> {
        let (monitor, will_ask) = (self.console.monitor.clone(), !consent.yes && !consent.dry_run);
        let mut stale = None;
        loop {
            let proposal = propose(
                snapshot.clone(),
                intent.clone(),
                !consent.yes || consent.dry_run,
                &monitor,
            )?;
            self.show_proposal(&proposal, will_ask);
            let (steps, mut problems) = (&proposal.entry.steps, proposal.plan.problems.clone());
            if proposal.is_empty() && problems.is_empty() {
                self.console.say("Nothing to do.");
            }
            // Whoever said --yes has not seen this second plan either, but they expected the first.
            problems.extend(stale.take().filter(|_| consent.yes));
            if problems.is_empty() && !consent.dry_run && !proposal.is_empty() {
                problems.extend(self.ask(&proposal, consent).err());
            }
            if consent.dry_run || !problems.is_empty() {
                return Ok(self.result(&proposal, steps, &problems, json!({})));
            }
            self.cancel_on_signal();
            let outcome = apply::apply(&proposal, &monitor);
            if outcome.is_stale() && outcome.done.is_empty() {
                self.console
                    .remark("note", "the target changed meanwhile, so the plan is made again");
                stale = outcome.problems.into_iter().next().map(|problem| {
                    problem.hint("the plan above is the new one; run the command again to apply it")
                });
                snapshot =
                    Arc::new(Snapshot::load(snapshot.target.clone(), Freshness::Cached, &monitor)?);
                continue;
            }
            outcome.report.output.iter().for_each(|line| self.console.say(line));
            self.console.warn_all(
                outcome
                    .report
                    .warnings
                    .iter()
                    .map(|warning| &warning.message)
                    .filter(|warning| !proposal.warnings.contains(warning)),
            );
            if outcome.problems.is_empty() && !proposal.is_empty() {
                self.console.say("Done.");
            } else if !outcome.done.is_empty() {
                let done: Vec<_> = outcome.done.iter().map(|step| &step.name).collect();
                self.console.remark(
                    "note",
                    &format!(
                        "{} went through; run the same command again for the rest",
                        text::list(&done)
                    ),
                );
            }
            let warnings: std::collections::BTreeSet<_> = proposal
                .edited
                .iter()
                .chain(&proposal.warnings)
                .chain(outcome.report.warnings.iter().map(|warning| &warning.message))
                .collect();
            let more = json!({
                "applied": outcome.problems.is_empty(),
                "done": outcome.done,
                "skipped": outcome.skipped,
                "output": outcome.report.output,
                "warnings": warnings,
            });
            return Ok(self.result(&proposal, steps, &outcome.problems, more));
        }
    }

    fn ask(&mut self, proposal: &Proposal, consent: &Consent) -> Result<()> {
        let declined = || Error::new(ErrorKind::Cancelled, "nothing was changed");
        if !consent.yes && !self.console.can_ask() {
            return Err(Error::new(
                ErrorKind::Cancelled,
                "there is no terminal to ask on, so nothing was changed",
            )
            .hint("add --yes to go ahead, or --dry-run to only look"));
        }
        for licence in proposal.licences.iter().filter(|_| !consent.accept_licences) {
            if consent.yes {
                return Err(unaccepted(licence));
            }
            licence.texts.iter().for_each(|(title, text)| {
                self.console.remark("licence", &format!("{title}\n{text}"))
            });
            if !self
                .console
                .ask(&format!("Accept the licence of {} ({})?", licence.package, licence.names))
            {
                return Err(declined());
            }
        }
        let question = format!("Apply this to {}?", proposal.snapshot.target.root.name());
        if consent.yes || self.console.ask(&question) { Ok(()) } else { Err(declined()) }
    }
}
