//! What the preflight found out about a change.

use serde::Serialize;

use super::sizes::{Gauge, Growth};
use crate::base::{Error, ErrorKind, Warning, WarningKind, text};
use crate::transaction::{Need, Strategy};

/// Whether the change can be undone afterwards.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case", tag = "state", content = "reason")]
pub enum UndoProspect {
    Possible,
    /// The user said so.
    Declined,
    Impossible(String),
    /// An undo is not undone in turn, and a refused change has nothing to undo.
    #[default]
    Needless,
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
    pub space: Vec<Need>,
    pub growth: Option<Growth>,
    pub capacity: Option<Gauge>,
    pub undo: UndoProspect,
    #[serde(rename = "method")]
    pub strategy: Strategy,
    /// The edited files that go, as their system's users write them.
    pub edited: Vec<String>,
    /// The files that go and that no package owns.
    pub unowned: Vec<String>,
    /// What goes and may have been edited, with no checksum to tell.
    #[serde(skip)]
    pub(super) unchecked: Vec<String>,
}

impl Preflight {
    /// The refusal of a change that would lose what no package can bring back, if this one would.
    pub fn refuse_without_undo(&self, cause: &str) -> Option<Error> {
        let files = [&self.edited[..], &self.unowned, &self.unchecked].concat();
        if files.is_empty() {
            return None;
        }
        let message =
            format!("{} would be lost, with no copy for undo: {cause}", text::list(&files));
        Some(Error::new(ErrorKind::NoUndo, message).hint("add --no-undo to go on all the same"))
    }

    pub(super) fn warn(&mut self, kind: WarningKind, message: String) {
        self.warnings.push(Warning::new(kind, message));
    }
}

pub fn no_undo_warning(cause: &str) -> Warning {
    Warning::new(WarningKind::NoUndo, format!("this change cannot be undone: {cause}"))
}
