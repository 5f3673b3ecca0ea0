//! A removal on a disk that is too full for a work folder: the files are deleted outright.
//!
//! There is no way back, so it is finished instead. The list of its steps can be stored on another
//! disk, and run again from the start at any time.

use serde::{Deserialize, Serialize};

use super::layout::Layout;
use super::state::{PathState, Written};
use super::tree::Node;
use crate::base::checksum::Algorithm;
use crate::base::{Monitor, Result, Warning, WarningKind, limits, text};
use crate::disk::{Attributes, Kind, Lock, Root, TargetPath, WORK_FOLDER};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", tag = "do")]
enum Step {
    Delete {
        path: TargetPath,
        was: PathState,
    },
    /// A list of packages, written once there is room.
    Rewrite {
        path: TargetPath,
        was: PathState,
        bytes: Vec<u8>,
        attributes: Attributes,
    },
    DropFolder {
        path: TargetPath,
    },
}

#[derive(Serialize, Deserialize)]
pub struct Direct {
    steps: Vec<Step>,
    /// Of the volumes other than the main one.
    tops: Vec<TargetPath>,
}

impl Direct {
    pub(super) fn can_do(layout: &Layout<'_>) -> bool {
        layout.sealed.is_empty()
            && layout.changes().all(|change| match (change.before, change.after) {
                (_, Node::Absent) => true,
                (Some(old), Node::File(content, _)) => {
                    old.kind == Kind::File && content.size() <= limits::TEXT_BYTES
                }
                _ => false,
            })
    }

    /// The package database goes last, so that a package which is half gone is still listed.
    pub(super) fn plan(layout: &Layout<'_>, monitor: &Monitor) -> Result<Self> {
        let mut files = vec![];
        let mut records = vec![];
        let mut lists = vec![];
        let mut folders = vec![];
        for change in layout.changes().rev() {
            let path = change.path.clone();
            let was = PathState::on_disk(layout.root, &path, monitor)?;
            let is_record = layout.is_in_database(&path);
            match change.after {
                Node::File(content, attributes) => {
                    let bytes = content.bytes(limits::TEXT_BYTES)?;
                    let attributes = *attributes;
                    lists.push(Step::Rewrite { path, was, bytes, attributes });
                }
                _ if was == PathState::Folder => folders.push(Step::DropFolder { path }),
                _ if is_record => records.push(Step::Delete { path, was }),
                _ => files.push(Step::Delete { path, was }),
            }
        }
        let steps = [files, records, lists, folders].into_iter().flatten().collect();
        Ok(Self { steps, tops: layout.other_tops() })
    }

    pub fn tops(&self) -> &[TargetPath] {
        &self.tops
    }

    pub fn written(&self) -> Written {
        let state = |step: &Step| match step {
            Step::Rewrite { path, bytes, .. } => Some((path.clone(), state_of(bytes))),
            _ => None,
        };
        self.steps.iter().filter_map(state).collect()
    }

    /// Whether the disk shows this very removal under way. One that shows none of it may be a
    /// clone, or have had the package installed again; so may one with another record.
    pub fn has_begun(&self, root: &Root, database: Option<&TargetPath>) -> Result<bool> {
        let mut has_begun = false;
        for step in &self.steps {
            let (Step::Delete { path, was } | Step::Rewrite { path, was, .. }) = step else {
                continue;
            };
            let now = PathState::on_disk(root, path, &Monitor::default())?;
            let is_done = match step {
                Step::Rewrite { bytes, .. } => now == state_of(bytes),
                _ => now == PathState::Absent,
            };
            let is_record = database.is_some_and(|folder| path.below(folder).is_some());
            if is_record && !is_done && now != *was {
                return Ok(false);
            }
            has_begun |= is_done;
        }
        Ok(has_begun)
    }

    /// Returns the files that have changed since it was planned, which stay.
    pub fn run(&self, root: &Root, _lock: &Lock) -> Result<Vec<TargetPath>> {
        let monitor = Monitor::default();
        let mut changed = Vec::new();
        for step in &self.steps {
            match step {
                Step::Delete { path, was } => match PathState::on_disk(root, path, &monitor)? {
                    PathState::Absent => {}
                    now if now == *was => root.remove_file(path)?,
                    _ => changed.push(path.clone()),
                },
                Step::Rewrite { path, was, bytes, attributes } => {
                    let draft = path.parent().own(WORK_FOLDER);
                    root.remove_file(&draft)?;
                    match PathState::on_disk(root, path, &monitor)? {
                        now if now == *was => {
                            // Some file systems give the space back only when they are flushed.
                            root.flush_volumes(&self.tops)?;
                            root.write(&draft, attributes, bytes)?;
                            root.flush(&draft)?;
                            root.rename(&draft, path)?;
                        }
                        now if now == state_of(bytes) => {}
                        _ => changed.push(path.clone()),
                    }
                }
                Step::DropFolder { path } => {
                    if root.is_folder(path)? && root.list(path)?.is_empty() {
                        root.drop_folder(path)?;
                    }
                }
            }
        }
        root.flush_volumes(&self.tops)?;
        Ok(changed)
    }
}

fn state_of(bytes: &[u8]) -> PathState {
    PathState::File(Algorithm::Blake3.of_bytes(bytes).hex)
}

/// Names the files that a direct removal left, because they had changed.
pub fn spared_warning(root: &Root, changed: &[TargetPath]) -> Option<Warning> {
    let shown: Vec<_> = changed.iter().map(|path| root.show(path)).collect();
    let message = format!("left as it is, for having changed meanwhile: {}", text::list(&shown));
    (!shown.is_empty()).then(|| Warning::new(WarningKind::EditedFile, message))
}
