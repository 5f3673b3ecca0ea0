//! The conditions that must still hold when a confirmed plan is committed.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::change_set::stale_plan_error;
use crate::base::Result;
use crate::plan::{Marks, StepSummary};

/// The facts that the user relied on when confirming. If one no longer holds, the commit fails with
/// `ErrorKind::Stale`, and the change has to be planned again.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Preconditions {
    /// The fingerprint of the target that the plan was made for.
    pub fingerprint: String,
    /// The packages that the plan has yet to change, and that were not held.
    pub unheld: BTreeSet<String>,
    /// The packages that autoremove will remove, which must still be marked as automatic.
    pub unused: Vec<String>,
    /// The edited files that the user was told would be replaced or deleted.
    pub edited: Vec<String>,
}

impl Preconditions {
    /// Fails if, since planning, an affected package was held or an unused one was marked explicit.
    pub fn check_marks(&self, marks: &Marks) -> Result<()> {
        if let Some(name) = self.unheld.intersection(&marks.held).next() {
            return Err(stale_plan_error(&format!("{name} has been put on hold")).for_package(name));
        }
        match self.unused.iter().find(|name| !marks.automatic.contains_key(*name)) {
            Some(name) => {
                Err(stale_plan_error(&format!("{name} has been marked as installed explicitly"))
                    .for_package(name))
            }
            None => Ok(()),
        }
    }

    /// Updates the preconditions for the plan's next commit. `fingerprint` is the target's new
    /// fingerprint. If it is `None`, the next commit is refused as stale.
    pub fn advance(&mut self, committed_steps: &[StepSummary], fingerprint: Option<String>) {
        let is_remaining = |name: &String| !committed_steps.iter().any(|step| step.name == *name);
        self.unheld.retain(is_remaining);
        self.unused.retain(is_remaining);
        self.fingerprint = fingerprint.unwrap_or_default();
    }
}
