//! A summary of what is at a path, for detecting later changes to it.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::base::checksum::Algorithm;
use crate::base::{Monitor, Result};
use crate::disk::{FileKind, Root, TargetPath};

/// The kind of thing at a path, and its contents. Modes, owners and times are not included.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum PathState {
    Absent,
    Folder,
    /// A file, with its BLAKE3 checksum in hex.
    File(String),
    /// A symbolic link, with its destination.
    Link(String),
    /// A device, a pipe or a socket, which pawl never writes.
    Special,
}

/// The new state of each path at which a commit writes a file or a link.
pub type WrittenStates = HashMap<TargetPath, PathState>;

impl PathState {
    /// Returns the current state of `path`. A file is read in full to hash it.
    pub fn read_from_disk(root: &Root, path: &TargetPath, monitor: &Monitor) -> Result<Self> {
        Ok(match root.kind(path)? {
            None => Self::Absent,
            Some(FileKind::Folder) => Self::Folder,
            Some(FileKind::Special) => Self::Special,
            Some(FileKind::Link) => Self::Link(root.read_link(path)?),
            Some(FileKind::File) => {
                let checksum = Algorithm::Blake3.hash_reader(root.open_file(path)?, monitor);
                Self::File(checksum.map_err(|error| error.context(root.display_path(path)))?.hex)
            }
        })
    }
}
