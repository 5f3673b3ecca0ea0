//! The list of renames that a commit makes.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::path_state::WrittenStates;
use crate::base::Result;
use crate::disk::{Attributes, Root, TargetPath};

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", tag = "do")]
pub(super) enum JournalOperation {
    /// `contents` has each folder before what it holds.
    AddFolder {
        path: TargetPath,
        staged: TargetPath,
        contents: Vec<TargetPath>,
    },
    DropFolder {
        path: TargetPath,
        attributes: Attributes,
    },
    /// Gives its owner write access to a read-only folder. `mode` is the one that it had.
    #[serde(rename = "unseal")]
    MakeWritable {
        path: TargetPath,
        mode: u32,
    },
    /// Takes write access from a new or unsealed folder, once it is filled.
    #[serde(rename = "seal")]
    RestoreMode {
        path: TargetPath,
        mode: u32,
    },
    Add {
        path: TargetPath,
        staged: TargetPath,
    },
    /// `kept` already holds the old file, so `path` is never missing.
    Replace {
        path: TargetPath,
        staged: TargetPath,
        #[serde(rename = "kept")]
        backup: TargetPath,
    },
    Remove {
        path: TargetPath,
        #[serde(rename = "kept")]
        backup: TargetPath,
    },
    /// Of a file that stays.
    #[serde(rename = "retime")]
    SetTime {
        path: TargetPath,
        old: SystemTime,
        new: SystemTime,
    },
    /// Into a new folder. `staged` is where `path` is while that folder is not in its place.
    Move {
        from: TargetPath,
        path: TargetPath,
        staged: TargetPath,
    },
}

impl JournalOperation {
    pub fn perform(&self, root: &Root) -> Result<()> {
        match self {
            Self::DropFolder { path, .. } => root.remove_folder_unless_busy(path),
            Self::MakeWritable { path, mode } => {
                root.set_folder_attributes(path, &Attributes::with_mode(mode | 0o700))
            }
            Self::RestoreMode { path, mode } => {
                root.set_folder_attributes(path, &Attributes::with_mode(*mode))
            }
            Self::Add { path, staged }
            | Self::AddFolder { path, staged, .. }
            | Self::Replace { path, staged, .. } => root.rename(staged, path),
            Self::Remove { path, backup: kept } => root.rename(path, kept),
            Self::SetTime { path, new, .. } => root.set_modified_time(path, *new),
            Self::Move { from, path, .. } => root.rename(from, path),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Journal {
    /// Names the commit.
    pub token: String,
    pub operations: Vec<JournalOperation>,
    /// Tells the commit's own files from later edits. Older journals lack this field.
    #[serde(default)]
    pub written: Option<WrittenStates>,
}

impl Journal {
    /// Format 2 added the `unseal` operation.
    pub const NEWEST_FORMAT: u32 = 2;

    /// The oldest format that can hold this journal, so that an older pawl can recover most commits.
    pub fn required_format(&self) -> u32 {
        let unseals = self
            .operations
            .iter()
            .any(|operation| matches!(operation, JournalOperation::MakeWritable { .. }));
        if unseals { 2 } else { 1 }
    }
}
