//! Saves what a commit overwrites, so that undo can restore it.

use std::collections::HashMap;
use std::io::Write;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::base::checksum::{Algorithm, HashingReader};
use crate::base::{IoContext, Monitor, Result, versioned_json};
use crate::disk::{Attributes, FileKind, Root, TargetPath};
use crate::transaction::{Node, PathDiff, PathState, StagingPlan, WrittenStates};

/// The state of a path before a commit.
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
    /// A file whose contents the commit left as they were, so that no copy was saved.
    Unchanged {
        attributes: Attributes,
        blake3: String,
    },
}

impl Before {
    pub(super) fn state(&self) -> PathState {
        match self {
            Self::Absent => PathState::Absent,
            Self::Folder(_) => PathState::Folder,
            Self::File { blake3, .. } | Self::Unchanged { blake3, .. } => {
                PathState::File(blake3.clone())
            }
            Self::Link(destination) => PathState::Link(destination.clone()),
        }
    }

    /// True if `current` could be this state. A file that was not saved matches any file.
    pub(super) fn may_match(&self, current: &PathState) -> bool {
        match (self, current) {
            (Self::File { blake3, .. }, PathState::File(_)) if blake3.is_empty() => true,
            _ => self.state() == *current,
        }
    }
}

/// One path that a commit changed, as stored in the entry's `changes.json`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PathChange {
    pub path: TargetPath,
    pub(super) before: Before,
    pub after: PathState,
    /// The byte range in `old.bin` that holds the old extended attributes, as JSON. They are stored
    /// there because they may be secret, and only that file is private.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(rename = "extended")]
    pub(super) extended_attributes_range: Option<Range<u64>>,
}

/// The size of all the files that a commit replaces or removes.
pub fn old_files_size(staging: &StagingPlan<'_>) -> u64 {
    let changed = staging.changes().filter(|change| change.identical_checksum.is_none());
    let old = changed.filter_map(|change| change.before);
    old.filter(|stat| stat.kind == FileKind::File).map(|stat| stat.size).sum()
}

/// Estimates the size of a commit's `changes.json`.
pub fn estimate_changes_file_size(staging: &StagingPlan<'_>) -> u64 {
    const LINE_BYTES: u64 = 300;
    staging.changes().map(|change| LINE_BYTES + change.path.as_str().len() as u64).sum()
}

/// Reads the current state of each changed path, and appends the files to `undo_file` if it is
/// given.
fn read_old_states(
    root: &Root,
    staging: &StagingPlan<'_>,
    mut undo_file: Option<&mut dyn Write>,
    monitor: &Monitor,
) -> Result<Vec<Before>> {
    let mut old_states = Vec::new();
    let mut offset = 0;
    for PathDiff { path, before, identical_checksum, .. } in staging.changes() {
        if let (Some(stat), Some(blake3)) = (before, identical_checksum.clone()) {
            old_states.push(Before::Unchanged { attributes: stat.attributes, blake3 });
            continue;
        }
        old_states.push(match before {
            None => Before::Absent,
            Some(stat) if stat.kind == FileKind::Folder => Before::Folder(stat.attributes),
            Some(stat) if stat.kind == FileKind::Link => Before::Link(root.read_link(path)?),
            Some(stat) => {
                let mut size = 0;
                let mut blake3 = String::new();
                if let Some(undo_file) = &mut undo_file {
                    let reader = root.open_file(path)?;
                    let mut old = HashingReader { reader, hasher: Algorithm::Blake3.hasher() };
                    size = monitor
                        .copy(&mut old, undo_file)
                        .cannot("save", root.display_path(path))?;
                    blake3 = old.hasher.finish().hex;
                }
                let file = Before::File { attributes: stat.attributes, offset, size, blake3 };
                offset += size;
                file
            }
        });
    }
    Ok(old_states)
}

/// The positions of the saved files and attributes in an entry's `old.bin`.
pub struct SavedUndoData {
    old_states: Vec<Before>,
    extended_attribute_ranges: HashMap<TargetPath, Range<u64>>,
}

/// Writes the contents of `old.bin`: first the old files, then their extended attributes.
pub(super) fn write_undo_data(
    root: &Root,
    staging: &StagingPlan<'_>,
    undo_file: &mut dyn Write,
    monitor: &Monitor,
) -> Result<SavedUndoData> {
    let old_states = read_old_states(root, staging, Some(undo_file), monitor)?;
    let size_of = |before: &Before| if let Before::File { size, .. } = before { *size } else { 0 };
    let mut offset: u64 = old_states.iter().map(size_of).sum();
    let mut extended_attribute_ranges = HashMap::new();
    for change in staging.changes() {
        // An identical file stays in place only if it has no extended attributes.
        if change.identical_checksum.is_some()
            || change.before.is_none_or(|old| old.kind == FileKind::Link)
        {
            continue;
        }
        let attributes = root.extended_attributes(change.path)?;
        if !attributes.is_empty() {
            let bytes = versioned_json::to_unversioned_json(&attributes)?;
            undo_file.write_all(&bytes).cannot("save", root.display_path(change.path))?;
            let end = offset + bytes.len() as u64;
            extended_attribute_ranges.insert(change.path.clone(), offset..end);
            offset = end;
        }
    }
    Ok(SavedUndoData { old_states, extended_attribute_ranges })
}

/// Builds the list for `changes.json`. Call this before the commit renames anything, since it reads
/// the old links.
pub fn list_path_changes(
    root: &Root,
    staging: &StagingPlan<'_>,
    saved: Option<SavedUndoData>,
    written: &WrittenStates,
) -> Result<Vec<PathChange>> {
    let SavedUndoData { old_states, extended_attribute_ranges } = match saved {
        Some(saved) => saved,
        None => SavedUndoData {
            old_states: read_old_states(root, staging, None, &Monitor::default())?,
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
            extended_attributes_range: extended_attribute_ranges.get(change.path).cloned(),
        }
    };
    Ok(staging.changes().zip(old_states).map(change).collect())
}
