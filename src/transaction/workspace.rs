//! The work folders of a journaled commit: one at the root of each volume that it changes.
//!
//! A rename cannot cross volumes, so each volume stages its own files. The main volume's work
//! folder also holds the control files, whose names record how far the commit has come. `commit.rs`
//! explains the order in which they are written.

use serde::{Deserialize, Serialize};

use super::flushes;
use super::journal::Journal;
use crate::base::{Error, ErrorKind, Result, limits, versioned_json};
use crate::disk::{Attributes, Root, TargetPath, WORK_FOLDER};

/// The journal while it is being written. Recovery ignores this file.
const NEW_JOURNAL_FILE: &str = "JOURNAL.NEW";
/// The journal of a commit that may have changed the target. If it exists, recovery rolls back.
const ACTIVE_JOURNAL_FILE: &str = "JOURNAL";
/// The journal after the commit point. If it exists, recovery keeps the new state.
const DONE_FILE: &str = "DONE";
/// Lists the other volumes that have work folders, as a [`VolumeList`].
const VOLUME_LIST_FILE: &str = "AREAS";
/// Exists only while every listed work folder does. If one is missing then, its volume is absent.
const VOLUMES_READY_FILE: &str = "AREAS.ALL";
/// In the work folder of each other volume: holds the token of the commit that owns the folder.
const TOKEN_FILE: &str = "PART";

/// The volumes that a commit changes besides the main one, and the commit's token.
#[derive(Default, Serialize, Deserialize)]
struct VolumeList {
    #[serde(rename = "tops")]
    volume_roots: Vec<TargetPath>,
    /// Absent in older lists, whose work folders have no `PART` file either.
    #[serde(default)]
    token: Option<String>,
}

pub(super) fn work_folder(volume_root: &TargetPath) -> TargetPath {
    volume_root.join_unchecked(WORK_FOLDER)
}

fn main_work_folder() -> TargetPath {
    work_folder(&TargetPath::default())
}

fn control_file(name: &str) -> TargetPath {
    main_work_folder().join_unchecked(name)
}

/// True if a commit is running on the target, or was interrupted and has not been recovered.
pub fn is_interrupted(root: &Root) -> Result<bool> {
    Ok(root.has_interrupted_flush()? || has_workspace(root)?)
}

pub(super) fn has_workspace(root: &Root) -> Result<bool> {
    root.is_folder(&main_work_folder())
}

/// A handle on the work folders and control files of one commit. A commit gets it from `new`, and
/// recovery from `open_existing`; neither writes anything.
pub(super) struct Workspace<'r> {
    root: &'r Root,
    other_volumes: VolumeList,
}

impl<'r> Workspace<'r> {
    pub fn new(root: &'r Root, other_volume_roots: Vec<TargetPath>, token: &str) -> Self {
        Self {
            root,
            other_volumes: VolumeList {
                volume_roots: other_volume_roots,
                token: Some(token.into()),
            },
        }
    }

    /// Opens the workspace that an interrupted commit left behind.
    pub fn open_existing(root: &'r Root) -> Result<Self> {
        let bytes =
            root.read_optional(&control_file(VOLUME_LIST_FILE), limits::MAX_RECORD_BYTES)?;
        // A truncated list counts as empty: the folders are made only after the list is durable.
        let volume_list =
            bytes.and_then(|bytes| versioned_json::parse(&bytes, VOLUME_LIST_FILE).ok());
        Ok(Self { root, other_volumes: volume_list.unwrap_or_default() })
    }

    fn write(&self, path: &TargetPath, bytes: &[u8]) -> Result<()> {
        self.root.write(path, &Attributes::default(), bytes)
    }

    fn read_token(&self, volume_root: &TargetPath) -> Result<Option<Vec<u8>>> {
        self.root.read_optional(
            &work_folder(volume_root).join_unchecked(TOKEN_FILE),
            limits::MAX_TEXT_BYTES,
        )
    }

    /// True if a volume's work folder holds files of a commit whose journal is on another disk.
    pub fn belongs_to_another_disk(&self, volume_root: &TargetPath) -> Result<bool> {
        Ok(self.read_token(volume_root)?.is_some()
            && self.root.list(&work_folder(volume_root))?.len() > 1)
    }

    /// Fails if another commit has a work folder on one of the volumes. Call this before `create`.
    pub fn check_not_in_use(&self) -> Result<()> {
        for volume_root in
            [&TargetPath::default()].into_iter().chain(&self.other_volumes.volume_roots)
        {
            let folder = work_folder(volume_root);
            if !self.root.exists(&folder)? {
                continue;
            }
            // A folder with at most a token is left over from a commit that ended while this volume
            // was absent.
            if self.root.is_folder(&folder)?
                && self.root.list(&folder)?.iter().all(|name| name == TOKEN_FILE)
            {
                self.root.remove_folder_recursively(&folder)?;
                continue;
            }
            let message = format!(
                "{} contains part of another unfinished change",
                self.root.display_path(&folder)
            );
            return Err(Error::new(ErrorKind::Busy, message)
                .hint("open the target that the change was made on, so that pawl can finish it"));
        }
        Ok(())
    }

    /// Creates the work folders. Those on other volumes are listed durably before they are made, so
    /// that recovery can always find them.
    pub fn create(&self) -> Result<()> {
        self.root.make_folder(&main_work_folder())?;
        if self.other_volumes.volume_roots.is_empty() {
            return Ok(());
        }
        self.write(
            &control_file(VOLUME_LIST_FILE),
            &versioned_json::to_bytes(&self.other_volumes)?,
        )?;
        self.root.flush_volume(&TargetPath::default())?;
        for volume_root in &self.other_volumes.volume_roots {
            let folder = work_folder(volume_root);
            let token = self.other_volumes.token.as_deref();
            self.root.make_folder(&folder)?;
            self.write(&folder.join_unchecked(TOKEN_FILE), token.unwrap_or_default().as_bytes())?;
            self.root.flush_volume(volume_root)?;
        }
        self.write(&control_file(VOLUMES_READY_FILE), b"")?;
        self.flush_control_files()
    }

    /// True if the volume has a work folder that belongs to this commit.
    fn owns_work_folder(&self, volume_root: &TargetPath) -> Result<bool> {
        match &self.other_volumes.token {
            Some(token) => {
                Ok(self.read_token(volume_root)?.is_some_and(|stored| stored == token.as_bytes()))
            }
            None => self.root.is_folder(&work_folder(volume_root)),
        }
    }

    /// Returns the first volume that the commit has files on, and that is not mounted now.
    pub fn find_absent_volume(&self) -> Result<Option<&TargetPath>> {
        // Older commits, which have no token, did not write `VOLUMES_READY_FILE` either.
        let marker = if self.other_volumes.token.is_some() {
            VOLUMES_READY_FILE
        } else {
            ACTIVE_JOURNAL_FILE
        };
        if !self.root.exists(&control_file(marker))? {
            return Ok(None);
        }
        for volume_root in &self.other_volumes.volume_roots {
            if !self.owns_work_folder(volume_root)? {
                return Ok(Some(volume_root));
            }
        }
        Ok(None)
    }

    fn flush_volumes(&self) -> Result<()> {
        self.root.flush_volumes(&self.other_volumes.volume_roots)
    }

    fn flush_control_files(&self) -> Result<()> {
        self.root.flush(&main_work_folder())
    }

    fn read_journal(&self, name: &str) -> Result<Option<Journal>> {
        let path = control_file(name);
        let bytes = self.root.read_optional(&path, limits::MAX_PACKAGE_BYTES)?;
        bytes
            .map(|bytes| {
                versioned_json::parse_up_to_version(
                    Journal::NEWEST_FORMAT,
                    &bytes,
                    &self.root.display_path(&path),
                )
            })
            .transpose()
    }

    /// Returns the journal of a commit that may have changed the target, and must be rolled back.
    pub fn read_active_journal(&self) -> Result<Option<Journal>> {
        self.read_journal(ACTIVE_JOURNAL_FILE)
    }

    /// True if the commit has passed its commit point.
    pub fn is_done(&self) -> Result<bool> {
        Ok(self.read_journal(DONE_FILE)?.is_some())
    }

    /// Writes the journal under its draft name, which `perform` then activates.
    pub fn write_new_journal(&self, journal: &Journal) -> Result<()> {
        self.write(
            &control_file(NEW_JOURNAL_FILE),
            &versioned_json::to_bytes_with_version(journal.required_format(), journal)?,
        )
    }

    /// Activates the journal, runs its operations and flushes them. The new state is then durable,
    /// but recovery still rolls it back until `mark_done` has been called.
    pub fn perform(&self, journal: &Journal, flush_whole_volumes: bool) -> Result<()> {
        let flush = |paths: &dyn Fn() -> Result<Vec<TargetPath>>| {
            if flush_whole_volumes { self.flush_volumes() } else { self.root.flush_each(&paths()?) }
        };
        // The staged files and the journal must be durable before the journal becomes active.
        flush(&|| flushes::paths_to_flush_for_folder(self.root, &main_work_folder()))?;
        self.root.rename(&control_file(NEW_JOURNAL_FILE), &control_file(ACTIVE_JOURNAL_FILE))?;
        // The journal must be durably active before the first operation.
        self.flush_control_files()?;
        journal.operations.iter().try_for_each(|operation| operation.perform(self.root))?;
        // Every operation must be durable before the commit point.
        flush(&|| flushes::paths_touched_by(self.root, &journal.operations))
    }

    /// Renames the journal to `DONE`. This is the commit point.
    pub fn mark_done(&self) -> Result<()> {
        self.root.rename(&control_file(ACTIVE_JOURNAL_FILE), &control_file(DONE_FILE))?;
        // A failed flush discards buffered writes, including `DONE`. Flush now, so that such a
        // failure counts as a failed commit.
        self.root.flush_buffered_writes()
    }

    /// Ends a rollback: makes the restored state durable, and only then deletes the journal.
    pub fn mark_rolled_back(&self) -> Result<()> {
        self.flush_volumes()?;
        self.root.remove_file(&control_file(ACTIVE_JOURNAL_FILE))
    }

    /// Deletes the work folders. The control files are flushed first: if a power cut could bring
    /// the active journal back, the old files would still be needed.
    pub fn clean_up(&self) -> Result<()> {
        self.flush_control_files()?;
        if !self.other_volumes.volume_roots.is_empty() {
            self.clean_up_other_volumes()?;
        }
        self.root.remove_folder_recursively(&main_work_folder())?;
        self.root.flush_buffered_writes()
    }

    /// Deletes the work folders on other volumes. Each keeps its token file until
    /// `VOLUMES_READY_FILE` is gone, so that recovery never mistakes a clean volume for an absent
    /// one.
    fn clean_up_other_volumes(&self) -> Result<()> {
        let mut emptied_volumes = Vec::new();
        for volume_root in &self.other_volumes.volume_roots {
            let folder = work_folder(volume_root);
            if !self.root.is_folder(&folder)? {
                continue;
            }
            let mut names = self.root.list(&folder)?;
            names.retain(|name| name != TOKEN_FILE);
            if !names.is_empty() && !self.owns_work_folder(volume_root)? {
                continue;
            }
            for path in names.iter().map(|name| folder.join_unchecked(name)) {
                self.root.remove_folder_recursively(&path)?;
                self.root.remove_file(&path)?;
            }
            self.root.flush(&folder)?;
            emptied_volumes.push(volume_root);
        }
        self.root.remove_file(&control_file(VOLUMES_READY_FILE))?;
        self.flush_control_files()?;
        emptied_volumes.into_iter().try_for_each(|volume_root| {
            self.root.remove_folder_recursively(&work_folder(volume_root))
        })?;
        // An earlier run may have removed a folder and crashed before it could flush.
        for volume_root in &self.other_volumes.volume_roots {
            if self.root.is_folder(volume_root)? {
                self.root.flush(volume_root)?;
            }
        }
        Ok(())
    }
}
