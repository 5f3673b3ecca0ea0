//! The list of renames that a commit makes.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::state::Written;
use crate::base::Result;
use crate::disk::{Attributes, Root, TargetPath};

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", tag = "do")]
pub(super) enum Operation {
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
    Unseal {
        path: TargetPath,
        mode: u32,
    },
    /// Takes write access from a new or unsealed folder, once it is filled.
    Seal {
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
        kept: TargetPath,
    },
    Remove {
        path: TargetPath,
        kept: TargetPath,
    },
    /// Of a file that stays.
    Retime {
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

impl Operation {
    pub fn perform(&self, root: &Root) -> Result<()> {
        match self {
            Self::DropFolder { path, .. } => root.drop_folder(path),
            Self::Unseal { path, mode } => {
                root.set_folder(path, &Attributes::with_mode(mode | 0o700))
            }
            Self::Seal { path, mode } => root.set_folder(path, &Attributes::with_mode(*mode)),
            Self::Add { path, staged }
            | Self::AddFolder { path, staged, .. }
            | Self::Replace { path, staged, .. } => root.rename(staged, path),
            Self::Remove { path, kept } => root.rename(path, kept),
            Self::Retime { path, new, .. } => root.set_time(path, *new),
            Self::Move { from, path, .. } => root.rename(from, path),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Journal {
    /// Names the commit.
    pub token: String,
    pub operations: Vec<Operation>,
    /// Tells the commit's own files from later edits. Older journals lack this field.
    #[serde(default)]
    pub written: Option<Written>,
}

impl Journal {
    /// Format 2 added the `unseal` operation.
    pub const NEWEST_FORMAT: u32 = 2;

    /// The oldest format that can hold this journal, so that an older pawl can recover most commits.
    pub fn format(&self) -> u32 {
        let unseals =
            self.operations.iter().any(|operation| matches!(operation, Operation::Unseal { .. }));
        if unseals { 2 } else { 1 }
    }
}
