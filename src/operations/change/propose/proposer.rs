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
    pub request: &'a ChangeRequest,
    pub monitor: &'a Monitor,
}

impl Proposer<'_> {
    pub fn proposal_context(&self, notes: Vec<String>) -> ProposalContext {
        ProposalContext { snapshot: self.snapshot.clone(), notes }
    }

    pub fn nothing_to_do(&self, notes: Vec<String>) -> Proposal {
        Proposal::NothingToDo {
            context: self.proposal_context(notes),
            to_mark_explicit: Vec::new(),
            has_unordered_versions: false,
        }
    }

    pub fn refused(&self, problems: Vec<Error>, resolutions: Vec<Resolution>) -> Proposal {
        Proposal::Refused {
            context: self.proposal_context(Vec::new()),
            problems,
            resolutions,
            preview: None,
        }
    }

    pub fn commit_spec(&self, changes: ChangeSet, entry: HistoryEntry) -> CommitSpec {
        let is_for_root = elevate::needs_root(&self.snapshot.target);
        CommitSpec {
            will_run_as_root: is_for_root,
            ..CommitSpec::new(changes, entry, self.request.keep_undo)
        }
    }

    pub fn run_preflight(&self, commit: &CommitSpec) -> Result<Preflight> {
        let target = &self.snapshot.target;
        let fetcher = target.offline_fetcher(self.monitor);
        Ok(preflight(&target.target_context(&fetcher), &self.snapshot.ledger, commit)?.preflight)
    }

    pub fn ready_or_refused(&self, preview: Preview, notes: Vec<String>) -> Proposal {
        let context = self.proposal_context(notes);
        let problems = preview.preflight.problems.clone();
        if problems.is_empty() {
            return Proposal::Ready { context, preview };
        }
        let resolutions = self.resolutions_for_preflight_problems(&problems, &preview.commit.entry);
        Proposal::Refused { context, problems, resolutions, preview: Some(preview) }
    }

    /// For the problems of a preflight.
    pub fn resolutions_for_preflight_problems(
        &self,
        problems: &[Error],
        entry: &HistoryEntry,
    ) -> Vec<Resolution> {
        let all_are =
            |kinds: &[ErrorKind]| problems.iter().all(|problem| kinds.contains(&problem.kind));
        let resolution = |title: String, effect: &str, ask: ChangeRequest| {
            let steps =
                if ask.command == ChangeCommand::Skip { Vec::new() } else { entry.steps.clone() };
            vec![Resolution { title, effect: effect.into(), request: ask, steps }]
        };
        let lasting = [
            ErrorKind::Conflict,
            ErrorKind::NotInstalled,
            ErrorKind::Needed,
            ErrorKind::ChangedFile,
            ErrorKind::NotFound,
            ErrorKind::Held,
        ];
        match &self.request.command {
            _ if all_are(&[ErrorKind::NoUndo]) => {
                let ask = ChangeRequest { keep_undo: false, ..self.request.clone() };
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
                resolution(
                    format!("Lift the hold on {}", text::format_list(&held)),
                    "and undo",
                    ask,
                )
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

    pub fn propose_without_plan(
        &self,
        changes: ChangeSet,
        heading: String,
        entry: HistoryEntry,
    ) -> Result<Proposal> {
        let commit = self.commit_spec(changes, entry);
        let preflight = self.run_preflight(&commit)?;
        Ok(self.ready_or_refused(
            Preview { kind: PreviewKind::Other { heading }, commit, preflight },
            Vec::new(),
        ))
    }

    pub fn propose_dropping_boot_states(&self, keep: usize) -> Result<Proposal> {
        let (states, bytes) = clean::boot_states_to_drop(self.snapshot, keep)?;
        if states.is_empty() {
            let notes = vec!["there is no old state to drop".into()];
            return Ok(self.nothing_to_do(notes));
        }
        let heading = format!(
            "Drop {}, of {}",
            text::pluralise(states.len(), "old state"),
            text::format_size(bytes)
        );
        let entry =
            HistoryEntry { title: format!("clean --states {keep}"), ..HistoryEntry::default() };
        self.propose_without_plan(ChangeSet::DropBootStates(keep), heading, entry)
    }

    pub fn nothing_to_undo(&self) -> Proposal {
        let ledger = &self.snapshot.ledger;
        if let Some(doubt) = ledger.uncertain_identity_error() {
            return self.refused(vec![doubt], Vec::new());
        }
        let mut notes = vec!["there is no transaction to undo".to_owned()];
        if ledger.replaces_known_disk() {
            notes.push(
                "pawl knew another disk at this path, and its history stays with that disk".into(),
            );
        }
        self.nothing_to_do(notes)
    }

    pub fn propose_undo_or_skip(&self, last: &Transaction) -> Result<Proposal> {
        let which = format!("{} ({})", last.number, last.first_entry().title);
        let ChangeCommand::Undo(lifted) = &self.request.command else {
            let entry = HistoryEntry {
                title: format!("skip {which}"),
                skips: Some(last.id),
                ..HistoryEntry::default()
            };
            return self.propose_without_plan(
                ChangeSet::Skip(last.id),
                format!("Pass over transaction {which}"),
                entry,
            );
        };
        let entry = HistoryEntry {
            title: format!("undo {which}"),
            unheld_by_undo: lifted.clone(),
            ..last.undo_entry()
        };
        self.propose_without_plan(
            ChangeSet::Undo(last.id),
            format!("Take back transaction {which}"),
            entry,
        )
    }
}
