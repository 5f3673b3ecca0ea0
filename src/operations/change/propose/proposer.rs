//! What every kind of proposal shares, and the proposals that need no plan.

use std::sync::Arc;

use crate::base::{Error, ErrorKind, Monitor, Result, text};
use crate::ledger::{HistoryEntry, Transaction};
use crate::operations::change::change_set::{ChangeSet, CommitSpec};
use crate::operations::change::preflight::{Preflight, preflight};
use crate::operations::change::proposal::{
    ChangeCommand, ChangeRequest, Preview, PreviewKind, Proposal, ProposalContext, Resolution,
};
use crate::operations::change::{clean, elevate};
use crate::operations::open::Snapshot;

pub(super) struct Proposer<'a> {
    pub snapshot: &'a Arc<Snapshot>,
    pub ask: &'a ChangeRequest,
    pub monitor: &'a Monitor,
}

impl Proposer<'_> {
    pub fn context(&self, notes: Vec<String>) -> ProposalContext {
        ProposalContext { snapshot: self.snapshot.clone(), notes }
    }

    pub fn nothing(&self, notes: Vec<String>) -> Proposal {
        Proposal::Nothing {
            context: self.context(notes),
            promoted: Vec::new(),
            has_undecided: false,
        }
    }

    pub fn refused(&self, problems: Vec<Error>, resolutions: Vec<Resolution>) -> Proposal {
        Proposal::Refused {
            context: self.context(Vec::new()),
            problems,
            resolutions,
            preview: None,
        }
    }

    pub fn spec(&self, changes: ChangeSet, entry: HistoryEntry) -> CommitSpec {
        let is_for_root = elevate::needs_root(&self.snapshot.target);
        CommitSpec { is_for_root, ..CommitSpec::new(changes, entry, self.ask.keep_undo) }
    }

    pub fn preflight(&self, commit: &CommitSpec) -> Result<Preflight> {
        let target = &self.snapshot.target;
        let fetcher = target.glance(self.monitor);
        Ok(preflight(&target.target_context(&fetcher), &self.snapshot.ledger, commit)?.preflight)
    }

    pub fn verdict(&self, preview: Preview, notes: Vec<String>) -> Proposal {
        let context = self.context(notes);
        let problems = preview.preflight.problems.clone();
        if problems.is_empty() {
            return Proposal::Ready { context, preview };
        }
        let resolutions = self.resolutions_for(&problems, &preview.commit.entry);
        Proposal::Refused { context, problems, resolutions, preview: Some(preview) }
    }

    /// For the problems of a preflight.
    pub fn resolutions_for(&self, problems: &[Error], entry: &HistoryEntry) -> Vec<Resolution> {
        let all_are =
            |kinds: &[ErrorKind]| problems.iter().all(|problem| kinds.contains(&problem.kind));
        let resolution = |title: String, effect: &str, ask: ChangeRequest| {
            let steps =
                if ask.command == ChangeCommand::Skip { Vec::new() } else { entry.steps.clone() };
            vec![Resolution { title, effect: effect.into(), ask, steps }]
        };
        let lasting = [
            ErrorKind::Conflict,
            ErrorKind::NotInstalled,
            ErrorKind::Needed,
            ErrorKind::ChangedFile,
            ErrorKind::NotFound,
            ErrorKind::Held,
        ];
        match &self.ask.command {
            _ if all_are(&[ErrorKind::NoUndo]) => {
                let ask = ChangeRequest { keep_undo: false, ..self.ask.clone() };
                resolution(
                    "Go on without undo".into(),
                    "what it replaces or removes is gone for good",
                    ask,
                )
            }
            ChangeCommand::Undo(lifted) if all_are(&[ErrorKind::Held]) => {
                let held: Vec<String> = problems
                    .iter()
                    .filter_map(|problem| problem.package.as_deref())
                    .map(str::to_owned)
                    .collect();
                let ask = ChangeCommand::Undo([&lifted[..], &held].concat()).into();
                resolution(format!("Lift the hold on {}", text::list(&held)), "and undo", ask)
            }
            ChangeCommand::Undo(_) if all_are(&lasting) => {
                let effect = "it stays as it is, and undo goes on to the one before";
                let last = self.snapshot.ledger.last_undoable().ok().flatten();
                let number = last.map(|last| last.number).unwrap_or_default();
                resolution(
                    format!("Pass over transaction {number}"),
                    effect,
                    ChangeCommand::Skip.into(),
                )
            }
            _ => Vec::new(),
        }
    }

    pub fn other(
        &self,
        changes: ChangeSet,
        heading: String,
        entry: HistoryEntry,
    ) -> Result<Proposal> {
        let commit = self.spec(changes, entry);
        let preflight = self.preflight(&commit)?;
        Ok(self.verdict(
            Preview { kind: PreviewKind::Other { heading }, commit, preflight },
            Vec::new(),
        ))
    }

    pub fn drop_states(&self, keep: usize) -> Result<Proposal> {
        let (states, bytes) = clean::oldest_states(self.snapshot, keep)?;
        if states.is_empty() {
            let notes = vec!["there is no old state to drop".into()];
            return Ok(self.nothing(notes));
        }
        let heading =
            format!("Drop {}, of {}", text::counted(states.len(), "old state"), text::size(bytes));
        let entry =
            HistoryEntry { title: format!("clean --states {keep}"), ..HistoryEntry::default() };
        self.other(ChangeSet::DropStates(keep), heading, entry)
    }

    pub fn nothing_to_undo(&self) -> Proposal {
        let ledger = &self.snapshot.ledger;
        if let Some(doubt) = ledger.doubt() {
            return self.refused(vec![doubt], Vec::new());
        }
        let mut notes = vec!["there is no transaction to undo".to_owned()];
        if ledger.replaces_a_known_disk() {
            notes.push(
                "pawl knew another disk at this path, and its history stays with that disk".into(),
            );
        }
        self.nothing(notes)
    }

    pub fn undo(&self, last: &Transaction) -> Result<Proposal> {
        let which = format!("{} ({})", last.number, last.first().title);
        let ChangeCommand::Undo(lifted) = &self.ask.command else {
            let entry = HistoryEntry {
                title: format!("skip {which}"),
                skips: Some(last.id),
                ..HistoryEntry::default()
            };
            return self.other(
                ChangeSet::Skip(last.id),
                format!("Pass over transaction {which}"),
                entry,
            );
        };
        let entry = HistoryEntry {
            title: format!("undo {which}"),
            lifted: lifted.clone(),
            ..last.reversed()
        };
        self.other(ChangeSet::Undo(last.id), format!("Take back transaction {which}"), entry)
    }
}
