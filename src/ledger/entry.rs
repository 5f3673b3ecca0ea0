//! The records that make up a disk's history.

use serde::{Deserialize, Serialize};

use crate::plan::audit::BrokenRelation;
use crate::plan::{Marks, StepSummary};

/// A change to one package's entry in `Marks::automatic`. `None` means that it is not marked.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct MarkChange {
    pub name: String,
    pub before: Option<String>,
    pub after: Option<String>,
}

/// The record of one commit: its steps, and how it changed the marks.
///
/// It is stored as `entry.json`, and enters the history only after the commit has succeeded.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct HistoryEntry {
    pub id: u64,
    /// The first entry of the same plan, when builds split it over several commits.
    pub continues: Option<u64>,
    /// The id of the transaction that this commit undid.
    pub undoes: Option<u64>,
    /// The commit's unique name, which its journal also holds.
    pub token: String,
    /// Unix time.
    pub time: i64,
    pub title: String,
    pub steps: Vec<StepSummary>,
    /// The number of steps in the whole plan, over all of its commits. Zero if it is not known.
    #[serde(default)]
    pub planned_steps: usize,
    pub marks: Vec<MarkChange>,
    /// Holds that the plan removed. In an undo's entry, these are the holds that it puts back.
    #[serde(rename = "released")]
    pub unheld_by_plan: Vec<String>,
    /// Holds that were removed so that an undo could run.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[serde(rename = "lifted")]
    pub unheld_by_undo: Vec<String>,
    /// The id of a transaction that `undo --skip` has told undo to pass over.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub skips: Option<u64>,
    /// The dependency problems that existed before the commit. Older entries lack this field.
    #[serde(default)]
    #[serde(rename = "flaws")]
    pub broken_relations_before: Option<Vec<BrokenRelation>>,
    /// True if the commit ran package scripts, whose effects undo cannot reverse.
    pub ran_scripts: bool,
    pub output: Vec<String>,
}

impl HistoryEntry {
    /// Applies this entry's changes of install reasons and holds to `marks`.
    pub(super) fn apply_to(&self, marks: &mut Marks) {
        for MarkChange { name, after, .. } in &self.marks {
            match after {
                Some(version) => marks.automatic.insert(name.clone(), version.clone()),
                None => marks.automatic.remove(name),
            };
        }
        marks.held.retain(|name| !self.unheld_by_undo.contains(name));
        for name in &self.unheld_by_plan {
            match self.undoes {
                Some(_) => marks.held.insert(name.clone()),
                None => marks.held.remove(name),
            };
        }
    }
}

/// Everything that one command did, which is the unit of `history` and `undo`.
///
/// It is usually one commit. A KISS plan with builds is several, since a build needs its
/// dependencies installed first. `entries` is never empty.
#[derive(Debug, Clone)]
pub struct Transaction {
    /// The id of the first entry.
    pub id: u64,
    /// The number that the user sees. Unlike ids, these have no gaps after a plan of several
    /// commits.
    pub number: u64,
    pub entries: Vec<HistoryEntry>,
    pub undone: bool,
    pub skipped: bool,
}

impl Transaction {
    pub fn first_entry(&self) -> &HistoryEntry {
        &self.entries[0]
    }

    pub fn steps(&self) -> impl DoubleEndedIterator<Item = &StepSummary> {
        self.entries.iter().flat_map(|entry| &entry.steps)
    }

    pub fn output(&self) -> impl Iterator<Item = &String> {
        self.entries.iter().flat_map(|entry| &entry.output)
    }

    /// Builds the history entry for undoing this transaction. The caller adds the title.
    pub fn undo_entry(&self) -> HistoryEntry {
        let reason = format!("undoes transaction {}", self.number);
        let marks = self.entries.iter().flat_map(|entry| &entry.marks).rev().cloned();
        HistoryEntry {
            undoes: Some(self.id),
            steps: self.steps().rev().map(|step| step.reversed(&reason)).collect(),
            marks: marks
                .map(|mark| MarkChange { before: mark.after, after: mark.before, name: mark.name })
                .collect(),
            unheld_by_plan: self
                .entries
                .iter()
                .flat_map(|entry| entry.unheld_by_plan.clone())
                .collect(),
            ..HistoryEntry::default()
        }
    }

    /// Returns a remark such as `failed after 1 of 2 steps`, if only part of the plan was
    /// committed.
    pub fn partial_failure(&self) -> Option<String> {
        let committed = self.steps().count();
        let planned = self.first_entry().planned_steps;
        (committed < planned).then(|| format!("failed after {committed} of {planned} steps"))
    }

    /// True if undo may choose this transaction.
    pub fn can_be_undone(&self) -> bool {
        self.is_in_effect() && !self.skipped && self.first_entry().skips.is_none()
    }

    /// True unless this transaction has been undone, or is itself an undo.
    pub fn is_in_effect(&self) -> bool {
        !self.undone && self.first_entry().undoes.is_none()
    }
}
