//! A removal on a disk that is too full for a work folder: the files are deleted outright.
//!
//! Such a removal cannot be rolled back, so an interrupted one is finished instead. Its steps can
//! be stored on another disk, and are safe to run again from the start at any time.

use serde::{Deserialize, Serialize};

use super::path_state::{PathState, WrittenStates};
use super::staging_plan::StagingPlan;
use super::tree::Node;
use crate::base::checksum::Algorithm;
use crate::base::{Monitor, Result, Warning, WarningKind, limits, text};
use crate::disk::{Attributes, FileKind, Root, TargetPath, WORK_FOLDER, WriteLock};

/// One step of a direct removal. A file that no longer matches `old_state` is left alone.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", tag = "do")]
enum RemovalStep {
    Delete {
        path: TargetPath,
        #[serde(rename = "was")]
        old_state: PathState,
    },
    /// Replaces a small file, such as a list of packages, once the deletions have freed space.
    Rewrite {
        path: TargetPath,
        #[serde(rename = "was")]
        old_state: PathState,
        bytes: Vec<u8>,
        attributes: Attributes,
    },
    /// Removes a folder if it is empty.
    DropFolder { path: TargetPath },
}

/// The steps of a removal that runs without a journal. The ledger stores this before the first
/// step, so that the next run can finish the removal after a crash.
#[derive(Serialize, Deserialize)]
pub struct DirectRemoval {
    steps: Vec<RemovalStep>,
    /// The roots of the volumes that change, other than the main one.
    #[serde(rename = "tops")]
    other_volume_roots: Vec<TargetPath>,
}

impl DirectRemoval {
    /// True if the commit only deletes paths and replaces small files, none in a read-only folder.
    pub(super) fn is_possible(staging: &StagingPlan<'_>) -> bool {
        staging.read_only_folders.is_empty()
            && staging.changes().all(|change| match (change.before, change.after) {
                (_, Node::Absent) => true,
                (Some(old), Node::File(content, _)) => {
                    old.kind == FileKind::File && content.size() <= limits::MAX_TEXT_BYTES
                }
                _ => false,
            })
    }

    /// Lists the steps. The package database's records are deleted after the other files, so that a
    /// half-removed package is still listed as installed.
    pub(super) fn plan(staging: &StagingPlan<'_>, monitor: &Monitor) -> Result<Self> {
        let mut files = vec![];
        let mut records = vec![];
        let mut rewrites = vec![];
        let mut folders = vec![];
        for change in staging.changes().rev() {
            let path = change.path.clone();
            let old_state = PathState::read_from_disk(staging.root, &path, monitor)?;
            let is_record = staging.is_in_database(&path);
            match change.after {
                Node::File(content, attributes) => {
                    let bytes = content.read_all(limits::MAX_TEXT_BYTES)?;
                    let attributes = *attributes;
                    rewrites.push(RemovalStep::Rewrite { path, old_state, bytes, attributes });
                }
                _ if old_state == PathState::Folder => {
                    folders.push(RemovalStep::DropFolder { path })
                }
                _ if is_record => records.push(RemovalStep::Delete { path, old_state }),
                _ => files.push(RemovalStep::Delete { path, old_state }),
            }
        }
        let steps = [files, records, rewrites, folders].into_iter().flatten().collect();
        Ok(Self { steps, other_volume_roots: staging.other_volume_roots() })
    }

    pub fn other_volume_roots(&self) -> &[TargetPath] {
        &self.other_volume_roots
    }

    /// Returns the new state of each file that the removal rewrites.
    pub fn written_states(&self) -> WrittenStates {
        let state = |step: &RemovalStep| match step {
            RemovalStep::Rewrite { path, bytes, .. } => Some((path.clone(), file_state_of(bytes))),
            _ => None,
        };
        self.steps.iter().filter_map(state).collect()
    }

    /// True if the disk shows that this removal has started: at least one step is done, and no
    /// record in `database` has been changed by anything else.
    ///
    /// Otherwise the disk may be a clone, or the package may have been installed again, so the
    /// removal must not be finished.
    pub fn has_begun(&self, root: &Root, database: Option<&TargetPath>) -> Result<bool> {
        let mut has_begun = false;
        for step in &self.steps {
            let (RemovalStep::Delete { path, old_state }
            | RemovalStep::Rewrite { path, old_state, .. }) = step
            else {
                continue;
            };
            let current = PathState::read_from_disk(root, path, &Monitor::default())?;
            let is_done = match step {
                RemovalStep::Rewrite { bytes, .. } => current == file_state_of(bytes),
                _ => current == PathState::Absent,
            };
            let is_record = database.is_some_and(|folder| path.strip_prefix(folder).is_some());
            if is_record && !is_done && current != *old_state {
                return Ok(false);
            }
            has_begun |= is_done;
        }
        Ok(has_begun)
    }

    /// Runs the steps that are not done yet. Returns the files that were left alone because they
    /// have changed since the removal was planned.
    pub fn run(&self, root: &Root, _lock: &WriteLock) -> Result<Vec<TargetPath>> {
        let monitor = Monitor::default();
        let mut changed = Vec::new();
        for step in &self.steps {
            match step {
                RemovalStep::Delete { path, old_state } => {
                    match PathState::read_from_disk(root, path, &monitor)? {
                        PathState::Absent => {}
                        current if current == *old_state => root.remove_file(path)?,
                        _ => changed.push(path.clone()),
                    }
                }
                RemovalStep::Rewrite { path, old_state, bytes, attributes } => {
                    let temp_path = path.parent().join_unchecked(WORK_FOLDER);
                    root.remove_file(&temp_path)?;
                    match PathState::read_from_disk(root, path, &monitor)? {
                        current if current == *old_state => {
                            // Some file systems give the space back only when they are flushed.
                            root.flush_volumes(&self.other_volume_roots)?;
                            root.write(&temp_path, attributes, bytes)?;
                            root.flush(&temp_path)?;
                            root.rename(&temp_path, path)?;
                        }
                        current if current == file_state_of(bytes) => {}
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

/// Returns a warning that names the changed files which [`DirectRemoval::run`] left, if any.
pub fn preserved_files_warning(root: &Root, changed: &[TargetPath]) -> Option<Warning> {
    let display_paths: Vec<_> = changed.iter().map(|path| root.display_path(path)).collect();
    let message = format!(
        "kept because of changes made during the removal: {}",
        text::format_list(&display_paths)
    );
    (!display_paths.is_empty()).then(|| Warning::new(WarningKind::EditedFile, message))
}
