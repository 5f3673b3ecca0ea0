//! The result of a run of `mirror`.

use std::path::Path;

use crate::base::{Error, text};
use crate::operations::change::destination::WriteLog;
use crate::systems::{ChangeReport, PackageRef};

/// The packages that a run copied, found unchanged or failed to fetch.
#[derive(Default)]
pub struct MirrorOutcome {
    pub copied: Vec<PackageRef>,
    pub unchanged: Vec<PackageRef>,
    /// The packages that failed. If there are any, the index and the files it lists are unchanged.
    pub problems: Vec<Error>,
    pub report: ChangeReport,
    pub log: WriteLog,
}

impl MirrorOutcome {
    /// Returns the closing message for the user.
    pub fn summary(&self, folder: &Path) -> String {
        let copied = text::pluralise(self.copied.len(), "package");
        let folder = folder.display();
        if !self.problems.is_empty() {
            return format!(
                "The packages available from {folder} are unchanged. Run the command again to \
                 resume."
            );
        }
        match self.unchanged.len() {
            0 => format!("Copied {copied} to {folder}."),
            count => {
                format!(
                    "Copied {copied} to {folder}, which already had {}.",
                    text::format_count(count)
                )
            }
        }
    }
}
