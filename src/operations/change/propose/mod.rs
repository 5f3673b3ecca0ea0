//! Works out a proposal. Nothing is written in the target.

mod packages;
mod wrecks;

use std::sync::Arc;

use super::preflight::{Job, Preflight, preflight};
use super::proposal::{Ask, Change, Detour, Intent, Preview, Proposal, Setting};
use super::work::Work;
use super::{clean, elevate};
use crate::base::{Error, ErrorKind, Monitor, Result, text};
use crate::ledger::{Entry, Transaction};
use crate::operations::open::Snapshot;
use crate::systems::Task;

struct Proposer<'a> {
    snapshot: &'a Arc<Snapshot>,
    ask: &'a Ask,
    monitor: &'a Monitor,
}

pub fn propose(snapshot: &Arc<Snapshot>, ask: &Ask, monitor: &Monitor) -> Result<Proposal> {
    snapshot.target.require_root()?;
    monitor.phase("Planning", 0);
    let proposer = Proposer { snapshot, ask, monitor };
    let out_of_reach = snapshot.target.cannot_be_changed();
    if let Some(reason) = out_of_reach.or(snapshot.waiting.clone()) {
        return Ok(proposer.refused(vec![reason], Vec::new()));
    }
    match &ask.intent {
        Intent::Change(request) => match proposer.wrecks(request)? {
            Some(proposal) => Ok(proposal),
            None => proposer.packages(&proposer.with_force(request)),
        },
        Intent::DropStates(keep) => proposer.drop_states(*keep),
        Intent::Undo(_) | Intent::Skip => match snapshot.ledger.last_standing()? {
            Some(last) => proposer.undo(&last),
            None => Ok(proposer.nothing_to_undo()),
        },
        Intent::Swap { package, path } => {
            let entry =
                Entry { title: format!("alternatives {package} {path}"), ..Entry::default() };
            let work = Work::Swap { package: package.clone(), path: path.clone() };
            proposer.other(work, format!("Put {package}'s {path} in place"), entry)
        }
    }
}

impl Proposer<'_> {
    fn setting(&self, notes: Vec<String>) -> Setting {
        Setting { snapshot: self.snapshot.clone(), notes }
    }

    fn nothing(&self, notes: Vec<String>) -> Proposal {
        Proposal::Nothing {
            setting: self.setting(notes),
            promoted: Vec::new(),
            has_undecided: false,
        }
    }

    fn refused(&self, problems: Vec<Error>, detours: Vec<Detour>) -> Proposal {
        Proposal::Refused { setting: self.setting(Vec::new()), problems, detours, preview: None }
    }

    fn preflight(&self, work: &Work, entry: &Entry, unseen: &[Task]) -> Result<Preflight> {
        let (target, fetcher) = (&self.snapshot.target, self.snapshot.target.glance(self.monitor));
        let (keep_undo, is_for_root) = (self.ask.keep_undo, elevate::needs_root(target));
        let job = Job { work, entry, unseen, keep_undo, is_for_root, is_full: false };
        Ok(preflight(&target.site(&fetcher), &self.snapshot.ledger, &job)?.preflight)
    }

    fn verdict(
        &self,
        change: Change,
        entry: Entry,
        preflight: Preflight,
        notes: Vec<String>,
    ) -> Proposal {
        let (setting, problems) = (self.setting(notes), preflight.problems.clone());
        let preview = Preview { change, entry, preflight, keep_undo: self.ask.keep_undo };
        if problems.is_empty() {
            return Proposal::Ready { setting, preview };
        }
        let detours = self.detours_round(&problems, &preview.entry);
        Proposal::Refused { setting, problems, detours, preview: Some(preview) }
    }

    /// For the problems of a preflight.
    fn detours_round(&self, problems: &[Error], entry: &Entry) -> Vec<Detour> {
        let all_are =
            |kinds: &[ErrorKind]| problems.iter().all(|problem| kinds.contains(&problem.kind));
        let detour = |title: String, effect: &str, ask: Ask| {
            let steps = if ask.intent == Intent::Skip { Vec::new() } else { entry.steps.clone() };
            vec![Detour { title, effect: effect.into(), ask, steps }]
        };
        let lasting = [
            ErrorKind::Conflict,
            ErrorKind::NotInstalled,
            ErrorKind::Needed,
            ErrorKind::ChangedFile,
            ErrorKind::NotFound,
            ErrorKind::Held,
        ];
        match &self.ask.intent {
            _ if all_are(&[ErrorKind::NoUndo]) => {
                let ask = Ask { keep_undo: false, ..self.ask.clone() };
                detour(
                    "Go on without undo".into(),
                    "what it replaces or removes is gone for good",
                    ask,
                )
            }
            Intent::Undo(lifted) if all_are(&[ErrorKind::Held]) => {
                let held: Vec<String> = problems
                    .iter()
                    .filter_map(|problem| problem.package.as_deref())
                    .map(str::to_owned)
                    .collect();
                let ask = Intent::Undo([&lifted[..], &held].concat()).into();
                detour(format!("Lift the hold on {}", text::list(&held)), "and undo", ask)
            }
            Intent::Undo(_) if all_are(&lasting) => {
                let effect = "it stays as it is, and undo goes on to the one before";
                let last = self.snapshot.ledger.last_standing().ok().flatten();
                let number = last.map(|last| last.number).unwrap_or_default();
                detour(format!("Pass over transaction {number}"), effect, Intent::Skip.into())
            }
            _ => Vec::new(),
        }
    }

    fn other(&self, work: Work, heading: String, entry: Entry) -> Result<Proposal> {
        let preflight = self.preflight(&work, &entry, &[])?;
        Ok(self.verdict(Change::Other { work, heading }, entry, preflight, Vec::new()))
    }

    fn drop_states(&self, keep: usize) -> Result<Proposal> {
        let (states, bytes) = clean::oldest_states(self.snapshot, keep)?;
        if states.is_empty() {
            let notes = vec!["there is no old state to drop".into()];
            return Ok(self.nothing(notes));
        }
        let heading =
            format!("Drop {}, of {}", text::counted(states.len(), "old state"), text::size(bytes));
        let entry = Entry { title: format!("clean --states {keep}"), ..Entry::default() };
        self.other(Work::DropStates(keep), heading, entry)
    }

    fn nothing_to_undo(&self) -> Proposal {
        let ledger = &self.snapshot.ledger;
        if let Some(doubt) = ledger.doubt() {
            return self.refused(vec![doubt], Vec::new());
        }
        let mut notes = vec!["there is no transaction to undo".to_owned()];
        if ledger.has_taken_anothers_place() {
            notes.push(
                "pawl knew another disk at this path, and its history stays with that disk".into(),
            );
        }
        self.nothing(notes)
    }

    fn undo(&self, last: &Transaction) -> Result<Proposal> {
        let which = format!("{} ({})", last.number, last.first().title);
        let Intent::Undo(lifted) = &self.ask.intent else {
            let entry =
                Entry { title: format!("skip {which}"), skips: Some(last.id), ..Entry::default() };
            return self.other(
                Work::Skip(last.id),
                format!("Pass over transaction {which}"),
                entry,
            );
        };
        let entry =
            Entry { title: format!("undo {which}"), lifted: lifted.clone(), ..last.reversed() };
        self.other(Work::Undo(last.id), format!("Take back transaction {which}"), entry)
    }
}
