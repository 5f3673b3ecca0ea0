//! What the preflight found out about a change.

use serde::Serialize;

use super::sizes::{CapacityUsage, SizeChange};
use crate::base::{Error, ErrorKind, Warning, WarningKind, text};
use crate::transaction::{SpaceRequirement, Strategy};

/// Whether the change can be undone afterwards.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case", tag = "state", content = "reason")]
pub enum UndoAvailability {
    Possible,
    /// The user said so.
    Declined,
    Impossible(String),
    /// An undo is not undone in turn, and a refused change has nothing to undo.
    #[default]
    #[serde(rename = "needless")]
    NotApplicable,
}

/// The problems, warnings and commit strategy of a change. It serialises as `preflight` in JSON output.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Preflight {
    #[serde(skip)]
    pub problems: Vec<Error>,
    #[serde(skip)]
    pub warnings: Vec<Warning>,
    /// False if it leaves out packages that are yet to be downloaded or built.
    pub complete: bool,
    pub space: Vec<SpaceRequirement>,
    pub growth: Option<SizeChange>,
    pub capacity: Option<CapacityUsage>,
    pub undo: UndoAvailability,
    #[serde(rename = "method")]
    pub strategy: Strategy,
    /// The edited files that go, as their system's users write them.
    pub edited: Vec<String>,
    /// The files that go and that no package owns.
    pub unowned: Vec<String>,
    /// What goes and may have been edited, with no checksum to tell.
    #[serde(skip)]
    pub(super) possibly_edited: Vec<String>,
}

impl Preflight {
    /// The refusal of a change that would lose what no package can bring back, if this one would.
    pub fn data_loss_error(&self, cause: &str) -> Option<Error> {
        let files = [&self.edited[..], &self.unowned, &self.possibly_edited].concat();
        if files.is_empty() {
            return None;
        }
        let message =
            format!("{} would be lost, with no copy for undo: {cause}", text::format_list(&files));
        Some(Error::new(ErrorKind::NoUndo, message).hint("add --no-undo to go on all the same"))
    }

    pub(super) fn warn(&mut self, kind: WarningKind, message: String) {
        self.warnings.push(Warning::new(kind, message));
    }
}

pub fn no_undo_warning(cause: &str) -> Warning {
    Warning::new(WarningKind::NoUndo, format!("this change cannot be undone: {cause}"))
}
