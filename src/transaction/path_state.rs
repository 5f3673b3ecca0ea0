//! Enough of what is at a path to tell whether it has changed since.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::base::checksum::Algorithm;
use crate::base::{Monitor, Result};
use crate::disk::{FileKind, Root, TargetPath};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum PathState {
    Absent,
    Folder,
    /// With its BLAKE3.
    File(String),
    Link(String),
    /// A device, a pipe or a socket, which pawl never writes.
    Special,
}

/// What a commit puts at each path that gets a file or a link.
pub type WrittenStates = HashMap<TargetPath, PathState>;

impl PathState {
    pub fn read_from_disk(root: &Root, path: &TargetPath, monitor: &Monitor) -> Result<Self> {
        Ok(match root.kind(path)? {
            None => Self::Absent,
            Some(FileKind::Folder) => Self::Folder,
            Some(FileKind::Special) => Self::Special,
            Some(FileKind::Link) => Self::Link(root.read_link(path)?),
            Some(FileKind::File) => {
                let sum = Algorithm::Blake3.hash_reader(root.open_file(path)?, monitor);
                Self::File(sum.map_err(|error| error.context(root.display_path(path)))?.hex)
            }
        })
    }
}
