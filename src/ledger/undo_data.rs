//! What a commit overwrites, as it is recorded for undo.

use std::io::Write;

use serde::{Deserialize, Serialize};

use crate::base::checksum::{Algorithm, Hashing};
use crate::base::{IoContext, Monitor, Result};
use crate::disk::{Attributes, Kind, Root, TargetPath};
use crate::transaction::{Change, Layout, Node, PathState, Written};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Before {
    Absent,
    Folder(Attributes),
    /// `offset` is in the entry's old files. A file that was not saved has no checksum.
    File {
        attributes: Attributes,
        offset: u64,
        size: u64,
        blake3: String,
    },
    Link(String),
}

impl Before {
    pub(super) fn state(&self) -> PathState {
        match self {
            Self::Absent => PathState::Absent,
            Self::Folder(_) => PathState::Folder,
            Self::File { blake3, .. } => PathState::File(blake3.clone()),
            Self::Link(destination) => PathState::Link(destination.clone()),
        }
    }

    pub(super) fn may_be(&self, now: &PathState) -> bool {
        match (self, now) {
            (Self::File { blake3, .. }, PathState::File(_)) if blake3.is_empty() => true,
            _ => self.state() == *now,
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PathChange {
    pub path: TargetPath,
    pub(super) before: Before,
    pub after: PathState,
}

/// The size of all the files that a commit replaces or removes.
pub fn old_bytes(layout: &Layout<'_>) -> u64 {
    let old = layout.changes().filter_map(|change| change.before);
    old.filter(|found| found.kind == Kind::File).map(|found| found.size).sum()
}

/// What is at each path now. The files are copied to `pack`, if it is given.
pub(super) fn befores(
    root: &Root,
    layout: &Layout<'_>,
    mut pack: Option<&mut dyn Write>,
    monitor: &Monitor,
) -> Result<Vec<Before>> {
    let (mut befores, mut offset) = (Vec::new(), 0);
    for Change { path, before, .. } in layout.changes() {
        befores.push(match before {
            None => Before::Absent,
            Some(found) if found.kind == Kind::Folder => Before::Folder(found.attributes),
            Some(found) if found.kind == Kind::Link => Before::Link(root.read_link(path)?),
            Some(found) => {
                let (mut size, mut blake3) = (0, String::new());
                if let Some(pack) = &mut pack {
                    let hasher = Algorithm::Blake3.hasher();
                    let mut old = Hashing { reader: root.open_file(path)?, hasher };
                    size = monitor.copy(&mut old, pack).cannot("save", root.show(path))?;
                    blake3 = old.hasher.finish().hex;
                }
                let file = Before::File { attributes: found.attributes, offset, size, blake3 };
                offset += size;
                file
            }
        });
    }
    Ok(befores)
}

pub(super) fn path_changes(
    layout: &Layout<'_>,
    befores: Vec<Before>,
    written: &Written,
) -> Vec<PathChange> {
    let change = |(change, before): (&Change<'_>, Before)| {
        let after = match change.after {
            Node::Folder(_) => PathState::Folder,
            _ => written.get(change.path).cloned().unwrap_or(PathState::Absent),
        };
        PathChange { path: change.path.clone(), before, after }
    };
    layout.changes().zip(befores).map(change).collect()
}
