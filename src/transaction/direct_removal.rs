//! A removal on a disk that is too full for a work folder: the files are deleted outright.
//!
//! There is no way back, so it is finished instead. The list of its steps can be stored on another
//! disk, and run again from the start at any time.

use serde::{Deserialize, Serialize};

use super::path_state::{PathState, WrittenStates};
use super::staging_plan::StagingPlan;
use super::tree::Node;
use crate::base::checksum::Algorithm;
use crate::base::{Monitor, Result, Warning, WarningKind, limits, text};
use crate::disk::{Attributes, FileKind, Root, TargetPath, WORK_FOLDER, WriteLock};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", tag = "do")]
enum RemovalStep {
    Delete {
        path: TargetPath,
        #[serde(rename = "was")]
        old_state: PathState,
    },
    /// A list of packages, written once there is room.
    Rewrite {
        path: TargetPath,
        #[serde(rename = "was")]
        old_state: PathState,
        bytes: Vec<u8>,
        attributes: Attributes,
    },
    DropFolder {
        path: TargetPath,
    },
}

#[derive(Serialize, Deserialize)]
pub struct DirectRemoval {
    steps: Vec<RemovalStep>,
    /// Of the volumes other than the main one.
    #[serde(rename = "tops")]
    other_volume_roots: Vec<TargetPath>,
}

impl DirectRemoval {
    pub(super) fn is_possible(layout: &StagingPlan<'_>) -> bool {
        layout.read_only_folders.is_empty()
            && layout.changes().all(|change| match (change.before, change.after) {
                (_, Node::Absent) => true,
                (Some(old), Node::File(content, _)) => {
                    old.kind == FileKind::File && content.size() <= limits::MAX_TEXT_BYTES
                }
                _ => false,
            })
    }

    /// The package database goes last, so that a package which is half gone is still listed.
    pub(super) fn plan(layout: &StagingPlan<'_>, monitor: &Monitor) -> Result<Self> {
        let mut files = vec![];
        let mut records = vec![];
        let mut lists = vec![];
        let mut folders = vec![];
        for change in layout.changes().rev() {
            let path = change.path.clone();
            let was = PathState::read_from_disk(layout.root, &path, monitor)?;
            let is_record = layout.is_in_database(&path);
            match change.after {
                Node::File(content, attributes) => {
                    let bytes = content.read_all(limits::MAX_TEXT_BYTES)?;
                    let attributes = *attributes;
                    lists.push(RemovalStep::Rewrite { path, old_state: was, bytes, attributes });
                }
                _ if was == PathState::Folder => folders.push(RemovalStep::DropFolder { path }),
                _ if is_record => records.push(RemovalStep::Delete { path, old_state: was }),
                _ => files.push(RemovalStep::Delete { path, old_state: was }),
            }
        }
        let steps = [files, records, lists, folders].into_iter().flatten().collect();
        Ok(Self { steps, other_volume_roots: layout.other_volume_roots() })
    }

    pub fn other_volume_roots(&self) -> &[TargetPath] {
        &self.other_volume_roots
    }

    pub fn written_states(&self) -> WrittenStates {
        let state = |step: &RemovalStep| match step {
            RemovalStep::Rewrite { path, bytes, .. } => Some((path.clone(), file_state_of(bytes))),
            _ => None,
        };
        self.steps.iter().filter_map(state).collect()
    }

    /// Whether the disk shows this very removal under way. One that shows none of it may be a
    /// clone, or have had the package installed again; so may one with another record.
    pub fn has_begun(&self, root: &Root, database: Option<&TargetPath>) -> Result<bool> {
        let mut has_begun = false;
        for step in &self.steps {
            let (RemovalStep::Delete { path, old_state: was }
            | RemovalStep::Rewrite { path, old_state: was, .. }) = step
            else {
                continue;
            };
            let now = PathState::read_from_disk(root, path, &Monitor::default())?;
            let is_done = match step {
                RemovalStep::Rewrite { bytes, .. } => now == file_state_of(bytes),
                _ => now == PathState::Absent,
            };
            let is_record = database.is_some_and(|folder| path.strip_prefix(folder).is_some());
            if is_record && !is_done && now != *was {
                return Ok(false);
            }
            has_begun |= is_done;
        }
        Ok(has_begun)
    }

    /// Returns the files that have changed since it was planned, which stay.
    pub fn run(&self, root: &Root, _lock: &WriteLock) -> Result<Vec<TargetPath>> {
        let monitor = Monitor::default();
        let mut changed = Vec::new();
        for step in &self.steps {
            match step {
                RemovalStep::Delete { path, old_state: was } => {
                    match PathState::read_from_disk(root, path, &monitor)? {
                        PathState::Absent => {}
                        now if now == *was => root.remove_file(path)?,
                        _ => changed.push(path.clone()),
                    }
                }
                RemovalStep::Rewrite { path, old_state: was, bytes, attributes } => {
                    let draft = path.parent().join_unchecked(WORK_FOLDER);
                    root.remove_file(&draft)?;
                    match PathState::read_from_disk(root, path, &monitor)? {
                        now if now == *was => {
                            // Some file systems give the space back only when they are flushed.
                            root.flush_volumes(&self.other_volume_roots)?;
                            root.write(&draft, attributes, bytes)?;
                            root.flush(&draft)?;
                            root.rename(&draft, path)?;
                        }
                        now if now == file_state_of(bytes) => {}
                        _ => changed.push(path.clone()),
                    }
                }
                RemovalStep::DropFolder { path } => {
                    if root.is_folder(path)? && root.list(path)?.is_empty() {
                        root.remove_folder_unless_busy(path)?;
                    }
                }
            }
        }
        root.flush_volumes(&self.other_volume_roots)?;
        Ok(changed)
    }
}

fn file_state_of(bytes: &[u8]) -> PathState {
    PathState::File(Algorithm::Blake3.hash_bytes(bytes).hex)
}

/// Names the files that a direct removal left, because they had changed.
pub fn preserved_files_warning(root: &Root, changed: &[TargetPath]) -> Option<Warning> {
    let shown: Vec<_> = changed.iter().map(|path| root.display_path(path)).collect();
    let message =
        format!("left as it is, for having changed meanwhile: {}", text::format_list(&shown));
    (!shown.is_empty()).then(|| Warning::new(WarningKind::EditedFile, message))
}
