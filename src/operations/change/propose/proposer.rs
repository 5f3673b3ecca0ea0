//! The [`Proposer`], with the helpers that all proposals share and the proposals that need no plan.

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

/// The inputs for making one proposal. The sibling modules add methods for package requests.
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
        CommitSpec {
            will_run_as_root: elevate::needs_root(&self.snapshot.target),
            ..CommitSpec::new(changes, entry, self.request.keep_undo)
        }
    }

    pub fn run_preflight(&self, commit: &CommitSpec) -> Result<Preflight> {
        let target = &self.snapshot.target;
        let fetcher = target.offline_fetcher(self.monitor);
        Ok(preflight(&target.target_context(&fetcher), &self.snapshot.ledger, commit)?.preflight)
    }

    /// Returns a ready proposal if the preview's preflight found no problems, or else a refusal.
    pub fn ready_or_refused(&self, preview: Preview, notes: Vec<String>) -> Proposal {
        let context = self.proposal_context(notes);
        let problems = preview.preflight.problems.clone();
        if problems.is_empty() {
            return Proposal::Ready { context, preview };
        }
        let resolutions = self.resolutions_for_preflight_problems(&problems, &preview.commit.entry);
        Proposal::Refused { context, problems, resolutions, preview: Some(preview) }
    }

    /// Suggests a request that avoids all of the preflight's problems: continuing without undo,
    /// removing the holds that block an undo, or skipping a transaction that cannot be undone.
    pub fn resolutions_for_preflight_problems(
        &self,
        problems: &[Error],
        entry: &HistoryEntry,
    ) -> Vec<Resolution> {
        let all_are =
            |kinds: &[ErrorKind]| problems.iter().all(|problem| kinds.contains(&problem.kind));
        let resolution = |title: String, effect: &str, request: ChangeRequest| {
            let steps = if request.command == ChangeCommand::Skip {
                Vec::new()
            } else {
                entry.steps.clone()
            };
            vec![Resolution { title, effect: effect.into(), request, steps }]
        };
        if all_are(&[ErrorKind::NoUndo]) {
            let request = ChangeRequest { keep_undo: false, ..self.request.clone() };
            return resolution(
                "Continue without undo".into(),
                "replaced and removed files cannot be restored",
                request,
            );
        }
        // Problems of these kinds do not go away when an undo is simply retried.
        let blocking_kinds = [
            ErrorKind::Conflict,
            ErrorKind::NotInstalled,
            ErrorKind::Needed,
            ErrorKind::ChangedFile,
            ErrorKind::NotFound,
            ErrorKind::Held,
        ];
        match &self.request.command {
            ChangeCommand::Undo(unheld) if all_are(&[ErrorKind::Held]) => {
                let held: Vec<String> = problems
                    .iter()
                    .filter_map(|problem| problem.package.as_deref())
                    .map(str::to_owned)
                    .collect();
                let request = ChangeCommand::Undo([&unheld[..], &held].concat()).into();
                resolution(
                    format!("Unhold {}", text::format_list(&held)),
                    "then undo the transaction",
                    request,
                )
            }
            ChangeCommand::Undo(_) if all_are(&blocking_kinds) => {
                let effect =
                    "its changes are kept, and the next undo applies to the transaction before it";
                let last = self.snapshot.ledger.last_undoable().ok().flatten();
                let number = last.map(|last| last.number).unwrap_or_default();
                resolution(format!("Skip transaction {number}"), effect, ChangeCommand::Skip.into())
            }
            _ => Vec::new(),
        }
    }

    /// Runs the preflight on a change that did not come from the planner, and proposes it.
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
            let notes = vec!["there are no old states to delete".into()];
            return Ok(self.nothing_to_do(notes));
        }
        let heading = format!(
            "Delete {} ({})",
            text::pluralise(states.len(), "old state"),
            text::format_size(bytes)
        );
        let entry =
            HistoryEntry { title: format!("clean --states {keep}"), ..HistoryEntry::default() };
        self.propose_without_plan(ChangeSet::DropBootStates(keep), heading, entry)
    }

    /// Returns the proposal for an undo or skip when the history has no undoable transaction.
    pub fn nothing_to_undo(&self) -> Proposal {
        let ledger = &self.snapshot.ledger;
        if let Some(error) = ledger.uncertain_identity_error() {
            return self.refused(vec![error], Vec::new());
        }
        let mut notes = vec!["there is no transaction to undo".to_owned()];
        if ledger.replaces_known_disk() {
            notes.push(
                "a different disk used to be at this path, and its history does not apply to this \
                 one"
                .into(),
            );
        }
        self.nothing_to_do(notes)
    }

    pub fn propose_undo_or_skip(&self, last: &Transaction) -> Result<Proposal> {
        let label = format!("{} ({})", last.number, last.first_entry().title);
        let ChangeCommand::Undo(unheld) = &self.request.command else {
            let entry = HistoryEntry {
                title: format!("skip {label}"),
                skips: Some(last.id),
                ..HistoryEntry::default()
            };
            return self.propose_without_plan(
                ChangeSet::Skip(last.id),
                format!("Skip transaction {label}"),
                entry,
            );
        };
        let entry = HistoryEntry {
            title: format!("undo {label}"),
            unheld_by_undo: unheld.clone(),
            ..last.undo_entry()
        };
        self.propose_without_plan(
            ChangeSet::Undo(last.id),
            format!("Undo transaction {label}"),
            entry,
        )
    }
}
