//! Saves what a commit overwrites, so that undo can restore it.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::base::checksum::{Algorithm, HashingReader};
use crate::base::{IoContext, Monitor, Result, versioned_json};
use crate::disk::{Attributes, FileKind, Root, TargetPath};
use crate::transaction::{Node, PathDiff, PathState, StagingPlan, WrittenStates};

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

    pub(super) fn may_match(&self, now: &PathState) -> bool {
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
    #[serde(rename = "extended")]
    pub(super) extended_attributes_range: Option<Range<u64>>,
}

/// The size of all the files that a commit replaces or removes.
pub fn old_files_size(layout: &StagingPlan<'_>) -> u64 {
    let old = layout.changes().filter_map(|change| change.before);
    old.filter(|found| found.kind == FileKind::File).map(|found| found.size).sum()
}

/// Estimates the size of a commit's `changes.json`.
pub fn estimate_changes_file_size(layout: &StagingPlan<'_>) -> u64 {
    const LINE_BYTES: u64 = 300;
    layout.changes().map(|change| LINE_BYTES + change.path.as_str().len() as u64).sum()
}

/// Reads what is now at each changed path, and copies the files to `pack` if it is given.
fn read_old_states(
    root: &Root,
    layout: &StagingPlan<'_>,
    mut pack: Option<&mut dyn Write>,
    monitor: &Monitor,
) -> Result<Vec<Before>> {
    let mut befores = Vec::new();
    let mut offset = 0;
    for PathDiff { path, before, identical_checksum: identical, .. } in layout.changes() {
        befores.push(match before {
            None => Before::Absent,
            Some(found) if found.kind == FileKind::Folder => Before::Folder(found.attributes),
            Some(found) if found.kind == FileKind::Link => Before::Link(root.read_link(path)?),
            Some(found) => {
                let mut size = 0;
                let mut blake3 = String::new();
                if let Some(pack) = &mut pack {
                    let mut save = |old: &mut dyn Read| {
                        monitor.copy(old, pack).cannot("save", root.display_path(path))
                    };
                    let mut reader = root.open_file(path)?;
                    (size, blake3) = match identical {
                        Some(known) => (save(&mut reader)?, known.clone()),
                        None => {
                            let mut old =
                                HashingReader { reader, hasher: Algorithm::Blake3.hasher() };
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
    old_states: Vec<Before>,
    extended_attribute_ranges: HashMap<TargetPath, Range<u64>>,
}

pub(super) fn write_undo_data(
    root: &Root,
    layout: &StagingPlan<'_>,
    pack: &mut dyn Write,
    monitor: &Monitor,
) -> Result<Saved> {
    let befores = read_old_states(root, layout, Some(pack), monitor)?;
    let size_of = |before: &Before| if let Before::File { size, .. } = before { *size } else { 0 };
    let mut offset: u64 = befores.iter().map(size_of).sum();
    let mut extended = HashMap::new();
    for change in layout.changes() {
        // An identical file stays in place only if it has no extended attributes.
        if change.identical_checksum.is_some()
            || change.before.is_none_or(|old| old.kind == FileKind::Link)
        {
            continue;
        }
        let attributes = root.extended_attributes(change.path)?;
        if !attributes.is_empty() {
            let bytes = versioned_json::to_unversioned_json(&attributes)?;
            pack.write_all(&bytes).cannot("save", root.display_path(change.path))?;
            let end = offset + bytes.len() as u64;
            extended.insert(change.path.clone(), offset..end);
            offset = end;
        }
    }
    Ok(Saved { old_states: befores, extended_attribute_ranges: extended })
}

/// Builds the list for `changes.json`. Call this before the commit renames anything, since it reads
/// the old links.
pub fn list_path_changes(
    root: &Root,
    layout: &StagingPlan<'_>,
    saved: Option<Saved>,
    written: &WrittenStates,
) -> Result<Vec<PathChange>> {
    let Saved { old_states: befores, extended_attribute_ranges: extended } = match saved {
        Some(saved) => saved,
        None => Saved {
            old_states: read_old_states(root, layout, None, &Monitor::default())?,
            extended_attribute_ranges: HashMap::new(),
        },
    };
    let change = |(change, before): (&PathDiff<'_>, Before)| {
        let after = match change.after {
            Node::Folder(_) => PathState::Folder,
            _ => written.get(change.path).cloned().unwrap_or(PathState::Absent),
        };
        PathChange {
            path: change.path.clone(),
            before,
            after,
            extended_attributes_range: extended.get(change.path).cloned(),
        }
    };
    Ok(layout.changes().zip(befores).map(change).collect())
}
