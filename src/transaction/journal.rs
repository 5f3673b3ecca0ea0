//! The list of renames that a commit makes, and the way back from any point in it.
//!
//! Whether an operation has happened is read off the disk, never recorded. So taking them back
//! can itself be interrupted and repeated.

use serde::{Deserialize, Serialize};

use super::history::History;
use super::stored::{Stored, parse_stored};
use crate::base::{Result, limits};
use crate::disk::{Attributes, Kind, Lock, Root, TargetPath, WORK_FOLDER};

const DRAFT: &str = "JOURNAL.NEW";
/// While this exists, the commit counts as not made.
const OPEN: &str = "JOURNAL";
const DONE: &str = "DONE";
/// Lists the work folders on other file systems.
const AREAS: &str = "AREAS";

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", tag = "do")]
pub(super) enum Operation {
    /// `contents` has each folder before what it holds.
    AddFolder {
        path: TargetPath,
        staged: TargetPath,
        contents: Vec<TargetPath>,
    },
    DropFolder {
        path: TargetPath,
        attributes: Attributes,
    },
    /// Takes write access from a new folder, once it is filled.
    Seal {
        path: TargetPath,
        mode: u32,
    },
    Add {
        path: TargetPath,
        staged: TargetPath,
    },
    /// `kept` already holds the old file, so `path` is never missing.
    Replace {
        path: TargetPath,
        staged: TargetPath,
        kept: TargetPath,
    },
    Remove {
        path: TargetPath,
        kept: TargetPath,
    },
}

impl Operation {
    fn perform(&self, root: &Root) -> Result<()> {
        match self {
            Self::DropFolder { path, .. } => root.remove_empty_folder(path),
            Self::Seal { path, mode } => root.set_folder(path, &Attributes::with_mode(*mode)),
            Self::Add { path, staged }
            | Self::AddFolder { path, staged, .. }
            | Self::Replace { path, staged, .. } => root.rename(staged, path),
            Self::Remove { path, kept } => root.rename(path, kept),
        }
    }

    fn take_back(&self, root: &Root) -> Result<()> {
        let exists = |path| root.stat(path).map(|found| found.is_some());
        let is_folder = |path| root.kind(path).map(|kind| kind == Some(Kind::Folder));
        match self {
            // Piece by piece, so that what somebody else has put there since is kept.
            Self::AddFolder { path, staged, contents } if !exists(staged)? && is_folder(path)? => {
                contents.iter().rev().chain([path]).try_for_each(|path| match root.kind(path)? {
                    Some(Kind::File | Kind::Link) => root.remove_file(path),
                    Some(Kind::Folder) if root.list(path)?.is_empty() => {
                        root.remove_empty_folder(path)
                    }
                    _ => Ok(()),
                })
            }
            Self::DropFolder { path, attributes } => {
                if !is_folder(path)? {
                    root.make_folder(path)?;
                    // A file that is moved into a folder which a power cut then loses would go with it.
                    root.flush(&path.parent())?;
                }
                root.set_folder(path, attributes)
            }
            Self::Seal { path, mode } if is_folder(path)? => {
                root.set_folder(path, &Attributes::with_mode(mode | 0o700))
            }
            Self::Add { path, staged }
                if !exists(staged)?
                    && matches!(root.kind(path)?, Some(Kind::File | Kind::Link)) =>
            {
                root.rename(path, staged)
            }
            Self::Replace { path, staged, kept } if !exists(staged)? && exists(kept)? => {
                root.rename(kept, path)
            }
            Self::Remove { path, kept } if exists(kept)? => root.rename(kept, path),
            _ => Ok(()),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Journal {
    /// Ties the journal to its entry in the history.
    pub token: String,
    pub operations: Vec<Operation>,
}

#[derive(Default, Serialize, Deserialize)]
struct AreaList {
    tops: Vec<TargetPath>,
}

/// The work folders of one transaction: one at the top of each file system that it touches.
pub(super) struct Workspace<'r> {
    root: &'r Root,
    /// The tops of the file systems other than the root's.
    tops: Vec<TargetPath>,
}

pub(super) fn work_folder(top: &TargetPath) -> TargetPath {
    top.own(WORK_FOLDER)
}

fn control_file(name: &str) -> TargetPath {
    work_folder(&TargetPath::default()).own(name)
}

impl<'r> Workspace<'r> {
    pub fn new(root: &'r Root, tops: Vec<TargetPath>) -> Self {
        Self { root, tops }
    }

    /// The other folders are listed durably before they are made, so that none is ever lost.
    pub fn create(&self) -> Result<()> {
        let main = TargetPath::default();
        self.root.make_folder(&work_folder(&main))?;
        if !self.tops.is_empty() {
            self.root.write(
                &control_file(AREAS),
                &Attributes::default(),
                &Stored::json(AreaList { tops: self.tops.clone() }),
            )?;
            self.root.flush_volume(&main)?;
        }
        self.tops.iter().try_for_each(|top| self.root.make_folder(&work_folder(top)))
    }

    fn sync(&self) -> Result<()> {
        self.root.flush_volume(&TargetPath::default())?;
        self.tops.iter().try_for_each(|top| self.root.flush_volume(top))
    }

    pub fn sync_marker(&self) -> Result<()> {
        self.root.flush(&work_folder(&TargetPath::default()))
    }

    /// Performs the journal. When this returns `Ok` the new state is on the disk and stands.
    pub fn run(&self, journal: &Journal) -> Result<()> {
        self.root.write(&control_file(DRAFT), &Attributes::default(), &Stored::json(journal))?;
        self.sync()?;
        self.root.rename(&control_file(DRAFT), &control_file(OPEN))?;
        self.sync_marker()?;
        journal.operations.iter().try_for_each(|operation| operation.perform(self.root))?;
        self.sync()?;
        self.root.rename(&control_file(OPEN), &control_file(DONE))
    }

    fn roll_back(&self, journal: &Journal) -> Result<()> {
        journal.operations.iter().rev().try_for_each(|operation| operation.take_back(self.root))?;
        self.sync()?;
        self.root.remove_file(&control_file(OPEN))
    }

    pub fn clear(&self) -> Result<()> {
        for top in &self.tops {
            self.root.remove_whole_folder(&work_folder(top))?;
            self.root.flush(top)?;
        }
        self.root.remove_whole_folder(&work_folder(&TargetPath::default()))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Recovery {
    RolledBack,
    Finished,
    /// It had not changed anything yet, or had only its own files left to remove.
    Tidied,
}

pub fn is_interrupted(root: &Root) -> Result<bool> {
    Ok(root
        .stat(&work_folder(&TargetPath::default()))?
        .is_some_and(|found| found.kind == Kind::Folder))
}

/// Brings a target whose commit was interrupted to its old state or its new one.
pub fn recover(root: &Root, _lock: &Lock, history: Option<&History>) -> Result<Option<Recovery>> {
    if !is_interrupted(root)? {
        return Ok(None);
    }
    let read = |name| {
        let path = control_file(name);
        let found = root.stat(&path)?.filter(|found| found.kind == Kind::File);
        found.map(|_| root.read(&path, limits::PACKAGE_BYTES)).transpose()
    };
    let journal = |name| {
        let shown = root.show(&control_file(name));
        read(name)?.map(|bytes| parse_stored::<Journal>(&bytes, &shown)).transpose()
    };
    // A list that is cut short was never followed by the folders that it names.
    let areas = read(AREAS)?.and_then(|bytes| parse_stored::<AreaList>(&bytes, &root.name()).ok());
    let workspace = Workspace::new(root, areas.unwrap_or_default().tops);
    for top in &workspace.tops {
        // A drive that this run's settings lack would look like work already undone.
        root.volume(top).map_err(|error| {
            error.hint("mount it or name it in the settings, then run pawl again")
        })?;
    }
    let (outcome, committed) = if let Some(open) = journal(OPEN)? {
        workspace.roll_back(&open)?;
        (Recovery::RolledBack, None)
    } else if let Some(done) = journal(DONE)? {
        (Recovery::Finished, Some(done.token))
    } else {
        (Recovery::Tidied, None)
    };
    workspace.sync_marker()?;
    if let Some(history) = history {
        // The target matters more than its history.
        _ = history.settle(committed.as_deref());
    }
    workspace.clear()?;
    Ok(Some(outcome))
}
