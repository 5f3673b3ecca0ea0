//! The findings of a preflight.

use serde::Serialize;

use super::sizes::{CapacityUsage, SizeChange};
use crate::base::{Error, ErrorKind, Warning, WarningKind, text};
use crate::transaction::{SpaceRequirement, Strategy};

/// Whether the change can be undone afterwards.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case", tag = "state", content = "reason")]
pub enum UndoAvailability {
    Possible,
    /// The user chose not to keep undo data.
    Declined,
    /// The undo data cannot be saved, for the given reason.
    Impossible(String),
    /// The change is itself an undo or a skip, or was refused before undo was considered.
    #[default]
    #[serde(rename = "needless")]
    NotApplicable,
}

/// The problems, warnings and commit strategy of a change.
///
/// The change may be committed only if `problems` is empty. This type is serialised as `preflight`
/// in JSON output.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Preflight {
    #[serde(skip)]
    pub problems: Vec<Error>,
    #[serde(skip)]
    pub warnings: Vec<Warning>,
    /// False if the checks were partial, because some packages are not yet downloaded or built, or
    /// because only root can read some files.
    pub complete: bool,
    /// The space that the commit needs on each device.
    pub space: Vec<SpaceRequirement>,
    /// `None` if the checks stopped before the sizes were known.
    pub growth: Option<SizeChange>,
    /// Present only for a target that has a configured capacity.
    pub capacity: Option<CapacityUsage>,
    pub undo: UndoAvailability,
    #[serde(rename = "method")]
    pub strategy: Strategy,
    /// The display paths of the edited files that the change replaces or deletes.
    pub edited: Vec<String>,
    /// The display paths of the files that the change replaces or deletes, and that do not belong
    /// to an outgoing package.
    pub unowned: Vec<String>,
    /// The lost files that may have been edited, but have no checksum to confirm it.
    #[serde(skip)]
    pub(super) possibly_edited: Vec<String>,
}

impl Preflight {
    /// Returns an error if, without undo, the change would lose files that no package can restore.
    /// `cause` says why undo is unavailable.
    pub fn data_loss_error(&self, cause: &str) -> Option<Error> {
        let files = [&self.edited[..], &self.unowned, &self.possibly_edited].concat();
        if files.is_empty() {
            return None;
        }
        let message = format!(
            "{} would be lost, and cannot be saved for undo: {cause}",
            text::format_list(&files)
        );
        Some(Error::new(ErrorKind::NoUndo, message).hint("add --no-undo to continue anyway"))
    }

    pub(super) fn warn(&mut self, kind: WarningKind, message: String) {
        self.warnings.push(Warning::new(kind, message));
    }
}

pub fn no_undo_warning(cause: &str) -> Warning {
    Warning::new(WarningKind::NoUndo, format!("this change cannot be undone: {cause}"))
}
