//! The journal: the list of operations, mostly renames, that put a staged commit in place.
//!
//! The journal is stored before its first operation runs, and is never updated. Each operation
//! holds enough for `rollback.rs` to see from the disk whether it ran, and to reverse it.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::path_state::WrittenStates;
use crate::base::Result;
use crate::disk::{Attributes, Root, TargetPath};

/// One step of a journaled commit.
///
/// `path` is the path in the target that changes. `staged` is where the new file waits in the work
/// folder, and `backup` is where the old file is kept there until the commit is done.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", tag = "do")]
pub(super) enum JournalOperation {
    /// Renames a staged folder into place. `contents` lists the final path of everything in it,
    /// parents first.
    AddFolder { path: TargetPath, staged: TargetPath, contents: Vec<TargetPath> },
    /// Removes an empty folder. A rollback recreates it with `attributes`.
    DropFolder { path: TargetPath, attributes: Attributes },
    /// Gives the owner write access to a read-only folder. `mode` is the folder's original mode.
    #[serde(rename = "unseal")]
    MakeWritable { path: TargetPath, mode: u32 },
    /// Sets the final, restrictive mode of a folder that was new or made writable, once it is full.
    #[serde(rename = "seal")]
    RestoreMode { path: TargetPath, mode: u32 },
    /// Renames a staged file or link to a path where nothing is.
    Add { path: TargetPath, staged: TargetPath },
    /// Renames a staged file or link over the old one. `backup` is already a hard link to the old
    /// file or a copy of it, so `path` is never missing.
    Replace {
        path: TargetPath,
        staged: TargetPath,
        #[serde(rename = "kept")]
        backup: TargetPath,
    },
    /// Renames a file or link to `backup`.
    Remove {
        path: TargetPath,
        #[serde(rename = "kept")]
        backup: TargetPath,
    },
    /// Sets the modification time of a file that already has its new contents.
    #[serde(rename = "retime")]
    SetTime { path: TargetPath, old: SystemTime, new: SystemTime },
    /// Moves an existing file into a folder that this commit adds. `staged` is where the file would
    /// be if that folder were still in the work folder, as it may be after a power cut.
    Move { from: TargetPath, path: TargetPath, staged: TargetPath },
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
            Self::Remove { path, backup } => root.rename(path, backup),
            Self::SetTime { path, new, .. } => root.set_modified_time(path, *new),
            Self::Move { from, path, .. } => root.rename(from, path),
        }
    }
}

/// The stored record of a journaled commit.
#[derive(Serialize, Deserialize)]
pub(super) struct Journal {
    /// The commit's unique name.
    pub token: String,
    /// In the order in which they run.
    pub operations: Vec<JournalOperation>,
    /// Lets a rollback tell the commit's own files from later edits. Older journals lack this.
    #[serde(default)]
    pub written: Option<WrittenStates>,
}

impl Journal {
    /// Format 2 added `MakeWritable`, which is stored as `unseal`.
    pub const NEWEST_FORMAT: u32 = 2;

    /// Returns the oldest format that can hold this journal, so that an older pawl can recover most
    /// commits.
    pub fn required_format(&self) -> u32 {
        let makes_writable = self
            .operations
            .iter()
            .any(|operation| matches!(operation, JournalOperation::MakeWritable { .. }));
        if makes_writable { 2 } else { 1 }
    }
}
