//! What the history says of a commit.

use serde::{Deserialize, Serialize};

use crate::plan::audit::Flaw;
use crate::plan::{Marks, StepSummary};

/// A package's entry in `Marks::automatic`, before and after.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct MarkChange {
    pub name: String,
    pub before: Option<String>,
    pub after: Option<String>,
}

/// One commit.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct HistoryEntry {
    pub id: u64,
    /// The first entry of the same plan, when builds split it over several commits.
    pub continues: Option<u64>,
    /// The transaction that this one took back.
    pub undoes: Option<u64>,
    pub token: String,
    /// Unix time.
    pub time: i64,
    pub title: String,
    pub steps: Vec<StepSummary>,
    pub marks: Vec<MarkChange>,
    /// Holds that the plan lifted, or that its undo puts back.
    pub released: Vec<String>,
    /// Holds that an undo lifted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lifted: Vec<String>,
    /// The transaction that undo is to pass over from now on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub skips: Option<u64>,
    /// The dependency problems that existed before the commit. Older entries lack this field.
    #[serde(default)]
    pub flaws: Option<Vec<Flaw>>,
    pub ran_scripts: bool,
    pub output: Vec<String>,
}

impl HistoryEntry {
    pub(super) fn apply_to(&self, marks: &mut Marks) {
        for MarkChange { name, after, .. } in &self.marks {
            match after {
                Some(version) => marks.automatic.insert(name.clone(), version.clone()),
                None => marks.automatic.remove(name),
            };
        }
        marks.held.retain(|name| !self.lifted.contains(name));
        for name in &self.released {
            match self.undoes {
                Some(_) => marks.held.insert(name.clone()),
                None => marks.held.remove(name),
            };
        }
    }
}

/// The entries of one plan.
#[derive(Debug, Clone)]
pub struct Transaction {
    /// That of its first entry.
    pub id: u64,
    /// What the user knows it by.
    pub number: u64,
    pub entries: Vec<HistoryEntry>,
    pub undone: bool,
    pub skipped: bool,
}

impl Transaction {
    pub fn first(&self) -> &HistoryEntry {
        &self.entries[0]
    }

    pub fn steps(&self) -> impl DoubleEndedIterator<Item = &StepSummary> {
        self.entries.iter().flat_map(|entry| &entry.steps)
    }

    pub fn output(&self) -> impl Iterator<Item = &String> {
        self.entries.iter().flat_map(|entry| &entry.output)
    }

    /// The entry of its undo, without a title.
    pub fn reversed(&self) -> HistoryEntry {
        let reason = format!("undoes transaction {}", self.number);
        let marks = self.entries.iter().flat_map(|entry| &entry.marks).rev().cloned();
        HistoryEntry {
            undoes: Some(self.id),
            steps: self.steps().rev().map(|step| step.reversed(&reason)).collect(),
            marks: marks
                .map(|mark| MarkChange { before: mark.after, after: mark.before, name: mark.name })
                .collect(),
            released: self.entries.iter().flat_map(|entry| entry.released.clone()).collect(),
            ..HistoryEntry::default()
        }
    }

    /// Whether it is something to undo.
    pub fn can_be_undone(&self) -> bool {
        self.is_in_effect() && !self.skipped && self.first().skips.is_none()
    }

    /// Whether it still shapes the target.
    pub fn is_in_effect(&self) -> bool {
        !self.undone && self.first().undoes.is_none()
    }
}
