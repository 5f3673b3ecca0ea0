//! Saves what a commit overwrites, so that undo can restore it.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::base::checksum::{Algorithm, Hashing};
use crate::base::{IoContext, Monitor, Result, stored};
use crate::disk::{Attributes, Kind, Root, TargetPath};
use crate::transaction::{Change, Layout, Node, PathState, Written};

/// What was at a path before a commit.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Before {
    Absent,
    Folder(Attributes),
    /// `offset` is the file's position in the entry's `old.bin`. `blake3` is empty if it was not
    /// saved.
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

/// One line of an entry's `changes.json`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PathChange {
    pub path: TargetPath,
    pub(super) before: Before,
    pub after: PathState,
    /// Where the old extended attributes are in the entry's old files, as JSON. They are kept there
    /// because that file is private, as they may be.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) extended: Option<Range<u64>>,
}

/// The size of all the files that a commit replaces or removes.
pub fn old_bytes(layout: &Layout<'_>) -> u64 {
    let old = layout.changes().filter_map(|change| change.before);
    old.filter(|found| found.kind == Kind::File).map(|found| found.size).sum()
}

/// Estimates the size of a commit's `changes.json`.
pub fn list_bytes(layout: &Layout<'_>) -> u64 {
    const LINE_BYTES: u64 = 300;
    layout.changes().map(|change| LINE_BYTES + change.path.as_str().len() as u64).sum()
}

/// Reads what is now at each changed path, and copies the files to `pack` if it is given.
fn befores(
    root: &Root,
    layout: &Layout<'_>,
    mut pack: Option<&mut dyn Write>,
    monitor: &Monitor,
) -> Result<Vec<Before>> {
    let mut befores = Vec::new();
    let mut offset = 0;
    for Change { path, before, identical, .. } in layout.changes() {
        befores.push(match before {
            None => Before::Absent,
            Some(found) if found.kind == Kind::Folder => Before::Folder(found.attributes),
            Some(found) if found.kind == Kind::Link => Before::Link(root.read_link(path)?),
            Some(found) => {
                let mut size = 0;
                let mut blake3 = String::new();
                if let Some(pack) = &mut pack {
                    let mut save = |old: &mut dyn Read| {
                        monitor.copy(old, pack).cannot("save", root.show(path))
                    };
                    let mut reader = root.open_file(path)?;
                    (size, blake3) = match identical {
                        Some(known) => (save(&mut reader)?, known.clone()),
                        None => {
                            let mut old = Hashing { reader, hasher: Algorithm::Blake3.hasher() };
                            (save(&mut old)?, old.hasher.finish().hex)
                        }
                    };
                }
                let file = Before::File { attributes: found.attributes, offset, size, blake3 };
                offset += size;
                file
            }
        });
    }
    Ok(befores)
}

/// The positions of the saved files and attributes in an entry's `old.bin`.
pub struct Saved {
    befores: Vec<Before>,
    extended: HashMap<TargetPath, Range<u64>>,
}

pub(super) fn save(
    root: &Root,
    layout: &Layout<'_>,
    pack: &mut dyn Write,
    monitor: &Monitor,
) -> Result<Saved> {
    let befores = befores(root, layout, Some(pack), monitor)?;
    let size_of = |before: &Before| if let Before::File { size, .. } = before { *size } else { 0 };
    let mut offset: u64 = befores.iter().map(size_of).sum();
    let mut extended = HashMap::new();
    for change in layout.changes() {
        // An identical file stays in place only if it has no extended attributes.
        if change.identical.is_some() || change.before.is_none_or(|old| old.kind == Kind::Link) {
            continue;
        }
        let attributes = root.extended_attributes(change.path)?;
        if !attributes.is_empty() {
            let bytes = stored::to_json(&attributes)?;
            pack.write_all(&bytes).cannot("save", root.show(change.path))?;
            let end = offset + bytes.len() as u64;
            extended.insert(change.path.clone(), offset..end);
            offset = end;
        }
    }
    Ok(Saved { befores, extended })
}

/// Builds the list for `changes.json`. Call this before the commit renames anything, since it reads
/// the old links.
pub fn list_changes(
    root: &Root,
    layout: &Layout<'_>,
    saved: Option<Saved>,
    written: &Written,
) -> Result<Vec<PathChange>> {
    let Saved { befores, extended } = match saved {
        Some(saved) => saved,
        None => Saved {
            befores: befores(root, layout, None, &Monitor::default())?,
            extended: HashMap::new(),
        },
    };
    let change = |(change, before): (&Change<'_>, Before)| {
        let after = match change.after {
            Node::Folder(_) => PathState::Folder,
            _ => written.get(change.path).cloned().unwrap_or(PathState::Absent),
        };
        PathChange {
            path: change.path.clone(),
            before,
            after,
            extended: extended.get(change.path).cloned(),
        }
    };
    Ok(layout.changes().zip(befores).map(change).collect())
}
