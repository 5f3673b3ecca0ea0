//! The work folders of one commit: one at the top of each volume that it touches.
//!
//! The main one holds the files that say how far the commit has come. docs/safety.md has the order.

use serde::{Deserialize, Serialize};

use super::flushes;
use super::journal::Journal;
use crate::base::{Error, ErrorKind, Result, limits, versioned_json};
use crate::disk::{Attributes, Root, TargetPath, WORK_FOLDER};

const NEW_JOURNAL_FILE: &str = "JOURNAL.NEW";
/// While this exists, the commit counts as not made.
const ACTIVE_JOURNAL_FILE: &str = "JOURNAL";
const DONE_FILE: &str = "DONE";
/// Lists the work folders on other volumes.
const VOLUME_LIST_FILE: &str = "AREAS";
/// While this exists, so does each of those, unless its volume is absent.
const VOLUMES_READY_FILE: &str = "AREAS.ALL";
/// In each of those: the token of the commit that it is a part of.
const TOKEN_FILE: &str = "PART";

#[derive(Default, Serialize, Deserialize)]
struct VolumeList {
    #[serde(rename = "tops")]
    volume_roots: Vec<TargetPath>,
    /// Absent in older lists, whose work folders have no `PART` file either.
    #[serde(default)]
    token: Option<String>,
}

pub(super) fn work_folder(top: &TargetPath) -> TargetPath {
    top.join_unchecked(WORK_FOLDER)
}

fn main_work_folder() -> TargetPath {
    work_folder(&TargetPath::default())
}

fn control_file(name: &str) -> TargetPath {
    main_work_folder().join_unchecked(name)
}

/// Whether a commit is under way on the target, or was when pawl stopped.
pub fn is_interrupted(root: &Root) -> Result<bool> {
    Ok(root.has_interrupted_flush()? || has_workspace(root)?)
}

pub(super) fn has_workspace(root: &Root) -> Result<bool> {
    root.is_folder(&main_work_folder())
}

pub(super) struct Workspace<'r> {
    root: &'r Root,
    other_volumes: VolumeList,
}

impl<'r> Workspace<'r> {
    pub fn new(root: &'r Root, tops: Vec<TargetPath>, token: &str) -> Self {
        Self { root, other_volumes: VolumeList { volume_roots: tops, token: Some(token.into()) } }
    }

    /// That of an interrupted commit.
    pub fn open_existing(root: &'r Root) -> Result<Self> {
        let bytes =
            root.read_optional(&control_file(VOLUME_LIST_FILE), limits::MAX_RECORD_BYTES)?;
        // A list that is cut short was never followed by the folders that it names.
        let areas = bytes.and_then(|bytes| versioned_json::parse(&bytes, VOLUME_LIST_FILE).ok());
        Ok(Self { root, other_volumes: areas.unwrap_or_default() })
    }

    fn write(&self, path: &TargetPath, bytes: &[u8]) -> Result<()> {
        self.root.write(path, &Attributes::default(), bytes)
    }

    fn read_token(&self, top: &TargetPath) -> Result<Option<Vec<u8>>> {
        self.root
            .read_optional(&work_folder(top).join_unchecked(TOKEN_FILE), limits::MAX_TEXT_BYTES)
    }

    /// Whether the work folder on a volume holds files of a commit whose journal is elsewhere.
    pub fn belongs_to_another_disk(&self, top: &TargetPath) -> Result<bool> {
        Ok(self.read_token(top)?.is_some() && self.root.list(&work_folder(top))?.len() > 1)
    }

    /// Fails if a volume is in use by another commit, before this one has made anything.
    pub fn check_not_in_use(&self) -> Result<()> {
        for top in [&TargetPath::default()].into_iter().chain(&self.other_volumes.volume_roots) {
            let folder = work_folder(top);
            if !self.root.exists(&folder)? {
                continue;
            }
            // The last trace of a commit that ended while this volume was away.
            if self.root.is_folder(&folder)?
                && self.root.list(&folder)?.iter().all(|name| name == TOKEN_FILE)
            {
                self.root.remove_folder_recursively(&folder)?;
                continue;
            }
            let message =
                format!("{} holds part of another change", self.root.display_path(&folder));
            return Err(Error::new(ErrorKind::Busy, message)
                .hint("open the target that the change was made on, so that it is finished"));
        }
        Ok(())
    }

    /// The other folders are listed durably before they are made, so that none is ever lost.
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
        for top in &self.other_volumes.volume_roots {
            let folder = work_folder(top);
            let token = self.other_volumes.token.as_deref();
            self.root.make_folder(&folder)?;
            self.write(&folder.join_unchecked(TOKEN_FILE), token.unwrap_or_default().as_bytes())?;
            self.root.flush_volume(top)?;
        }
        self.write(&control_file(VOLUMES_READY_FILE), b"")?;
        self.flush_control_files()
    }

    fn owns_work_folder(&self, top: &TargetPath) -> Result<bool> {
        match &self.other_volumes.token {
            Some(token) => Ok(self.read_token(top)?.is_some_and(|part| part == token.as_bytes())),
            None => self.root.is_folder(&work_folder(top)),
        }
    }

    /// The first volume that the commit has files on, and that is not there now.
    pub fn find_absent_volume(&self) -> Result<Option<&TargetPath>> {
        let sign = if self.other_volumes.token.is_some() {
            VOLUMES_READY_FILE
        } else {
            ACTIVE_JOURNAL_FILE
        };
        if !self.root.exists(&control_file(sign))? {
            return Ok(None);
        }
        for top in &self.other_volumes.volume_roots {
            if !self.owns_work_folder(top)? {
                return Ok(Some(top));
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

    /// The journal of a commit that has begun to change the target, and does not count.
    pub fn read_active_journal(&self) -> Result<Option<Journal>> {
        self.read_journal(ACTIVE_JOURNAL_FILE)
    }

    pub fn is_done(&self) -> Result<bool> {
        Ok(self.read_journal(DONE_FILE)?.is_some())
    }

    pub fn write_new_journal(&self, journal: &Journal) -> Result<()> {
        self.write(
            &control_file(NEW_JOURNAL_FILE),
            &versioned_json::to_bytes_with_version(journal.required_format(), journal)?,
        )
    }

    /// Performs the journal. The new state is then on the disk, and does not count yet.
    pub fn perform(&self, journal: &Journal, flushes_volumes: bool) -> Result<()> {
        let flush = |paths: &dyn Fn() -> Result<Vec<TargetPath>>| {
            if flushes_volumes { self.flush_volumes() } else { self.root.flush_each(&paths()?) }
        };
        flush(&|| flushes::paths_to_flush_for_folder(self.root, &main_work_folder()))?;
        self.root.rename(&control_file(NEW_JOURNAL_FILE), &control_file(ACTIVE_JOURNAL_FILE))?;
        self.flush_control_files()?;
        journal.operations.iter().try_for_each(|operation| operation.perform(self.root))?;
        flush(&|| flushes::paths_touched_by(self.root, &journal.operations))
    }

    /// The moment at which the commit counts.
    pub fn mark_done(&self) -> Result<()> {
        self.root.rename(&control_file(ACTIVE_JOURNAL_FILE), &control_file(DONE_FILE))?;
        // A failed flush discards buffered writes, including `DONE`. Flush now, so that such a
        // failure counts as a failed commit.
        self.root.flush_buffered_writes()
    }

    pub fn mark_rolled_back(&self) -> Result<()> {
        self.flush_volumes()?;
        self.root.remove_file(&control_file(ACTIVE_JOURNAL_FILE))
    }

    /// The old files go only once the mark that ends the commit is sure to outlive a power cut.
    pub fn clean_up(&self) -> Result<()> {
        self.flush_control_files()?;
        if !self.other_volumes.volume_roots.is_empty() {
            self.clean_up_other_volumes()?;
        }
        self.root.remove_folder_recursively(&main_work_folder())?;
        self.root.flush_buffered_writes()
    }

    /// Each folder keeps its token until it is empty, so that a volume which is absent is told
    /// from one that is done.
    fn clean_up_other_volumes(&self) -> Result<()> {
        let mut ours = Vec::new();
        for top in &self.other_volumes.volume_roots {
            let folder = work_folder(top);
            if !self.root.is_folder(&folder)? {
                continue;
            }
            let mut names = self.root.list(&folder)?;
            names.retain(|name| name != TOKEN_FILE);
            if !names.is_empty() && !self.owns_work_folder(top)? {
                continue;
            }
            for path in names.iter().map(|name| folder.join_unchecked(name)) {
                self.root.remove_folder_recursively(&path)?;
                self.root.remove_file(&path)?;
            }
            self.root.flush(&folder)?;
            ours.push(top);
        }
        self.root.remove_file(&control_file(VOLUMES_READY_FILE))?;
        self.flush_control_files()?;
        ours.into_iter()
            .try_for_each(|top| self.root.remove_folder_recursively(&work_folder(top)))?;
        // An earlier run may have removed a folder, and died before it could flush.
        for top in &self.other_volumes.volume_roots {
            if self.root.is_folder(top)? {
                self.root.flush(top)?;
            }
        }
        Ok(())
    }
}
