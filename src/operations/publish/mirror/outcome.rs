//! What a run of `mirror` has done.

use std::path::Path;

use crate::base::{Error, text};
use crate::operations::change::destination::WriteLog;
use crate::systems::{ChangeReport, PackageRef};

#[derive(Default)]
pub struct MirrorOutcome {
    pub copied: Vec<PackageRef>,
    pub unchanged: Vec<PackageRef>,
    /// With any of these, the index and the files that it names are as they were.
    pub problems: Vec<Error>,
    pub report: ChangeReport,
    pub log: WriteLog,
}

impl MirrorOutcome {
    pub fn summary(&self, folder: &Path) -> String {
        let copied = text::pluralise(self.copied.len(), "package");
        let folder = folder.display();
        match self.unchanged.len() {
            _ if !self.problems.is_empty() => {
                format!(
                    "Nothing that {folder} offered has changed. The next run goes on from here."
                )
            }
            0 => format!("Copied {copied} to {folder}."),
            count => {
                format!(
                    "Copied {copied} to {folder}, which had {} already.",
                    text::format_count(count)
                )
            }
        }
    }
}
