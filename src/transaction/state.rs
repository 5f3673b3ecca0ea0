//! Enough of what is at a path to tell whether it has changed since.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::base::checksum::Algorithm;
use crate::base::{Monitor, Result};
use crate::disk::{Kind, Root, TargetPath};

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
pub type Written = HashMap<TargetPath, PathState>;

impl PathState {
    pub fn on_disk(root: &Root, path: &TargetPath, monitor: &Monitor) -> Result<Self> {
        Ok(match root.kind(path)? {
            None => Self::Absent,
            Some(Kind::Folder) => Self::Folder,
            Some(Kind::Special) => Self::Special,
            Some(Kind::Link) => Self::Link(root.read_link(path)?),
            Some(Kind::File) => {
                let sum = Algorithm::Blake3.of_reader(root.open_file(path)?, monitor);
                Self::File(sum.map_err(|error| error.within(root.show(path)))?.hex)
            }
        })
    }
}
