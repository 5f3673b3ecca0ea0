//! What the history says of a commit.

use serde::{Deserialize, Serialize};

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
pub struct Entry {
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
    /// Holds that the plan lifted.
    pub released: Vec<String>,
    pub ran_scripts: bool,
    pub output: Vec<String>,
}

impl Entry {
    pub(super) fn apply_to(&self, marks: &mut Marks) {
        for MarkChange { name, after, .. } in &self.marks {
            match after {
                Some(version) => marks.automatic.insert(name.clone(), version.clone()),
                None => marks.automatic.remove(name),
            };
        }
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
    pub id: u64,
    pub entries: Vec<Entry>,
    pub undone: bool,
}

impl Transaction {
    pub fn first(&self) -> &Entry {
        &self.entries[0]
    }

    pub fn steps(&self) -> impl DoubleEndedIterator<Item = &StepSummary> {
        self.entries.iter().flat_map(|entry| &entry.steps)
    }

    pub fn output(&self) -> impl Iterator<Item = &String> {
        self.entries.iter().flat_map(|entry| &entry.output)
    }

    /// Whether it still shapes the target, and so is something to undo.
    pub fn stands(&self) -> bool {
        !self.undone && self.first().undoes.is_none()
    }
}
