//! What must still be true when a confirmed plan is committed.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::change_set::stale_plan_error;
use crate::base::Result;
use crate::plan::{Marks, StepSummary};

/// The facts that the user relied on when confirming. If one no longer holds, the plan is made again.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Preconditions {
    /// The fingerprint of the target that the plan was made for.
    pub fingerprint: String,
    /// The packages that the plan has yet to change, and that were not held.
    pub unheld: BTreeSet<String>,
    /// The packages that autoremove takes, which must still be marked as automatic.
    pub unused: Vec<String>,
    /// The edited files that the user knows will go.
    pub edited: Vec<String>,
}

impl Preconditions {
    pub fn check_marks(&self, marks: &Marks) -> Result<()> {
        if let Some(name) = self.unheld.intersection(&marks.held).next() {
            return Err(stale_plan_error(&format!("{name} has been put on hold")).for_package(name));
        }
        match self.unused.iter().find(|name| !marks.automatic.contains_key(*name)) {
            Some(name) => {
                Err(stale_plan_error(&format!("{name} has been asked for")).for_package(name))
            }
            None => Ok(()),
        }
    }

    /// Moves on to the next commit of the plan.
    pub fn advance(&mut self, done: &[StepSummary], fingerprint: Option<String>) {
        let is_to_come = |name: &String| !done.iter().any(|step| step.name == *name);
        self.unheld.retain(is_to_come);
        self.unused.retain(is_to_come);
        self.fingerprint = fingerprint.unwrap_or_default();
    }
}
