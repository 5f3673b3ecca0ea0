//! The work folders of one commit: one at the top of each volume that it touches.
//!
//! The main one holds the files that say how far the commit has come. docs/safety.md has the order.

use serde::{Deserialize, Serialize};

use super::flushes;
use super::journal::Journal;
use crate::base::{Error, ErrorKind, Result, limits, stored};
use crate::disk::{Attributes, Root, TargetPath, WORK_FOLDER};

const DRAFT: &str = "JOURNAL.NEW";
/// While this exists, the commit counts as not made.
const OPEN: &str = "JOURNAL";
const DONE: &str = "DONE";
/// Lists the work folders on other volumes.
const AREAS: &str = "AREAS";
/// While this exists, so does each of those, unless its volume is absent.
const ALL_THERE: &str = "AREAS.ALL";
/// In each of those: the token of the commit that it is a part of.
const PART: &str = "PART";

#[derive(Default, Serialize, Deserialize)]
struct AreaList {
    tops: Vec<TargetPath>,
    /// Absent in older lists, whose work folders have no `PART` file either.
    #[serde(default)]
    token: Option<String>,
}

pub(super) fn work_folder(top: &TargetPath) -> TargetPath {
    top.own(WORK_FOLDER)
}

fn main_folder() -> TargetPath {
    work_folder(&TargetPath::default())
}

fn control_file(name: &str) -> TargetPath {
    main_folder().own(name)
}

/// Whether a commit is under way on the target, or was when pawl stopped.
pub fn is_interrupted(root: &Root) -> Result<bool> {
    Ok(root.has_interrupted_flush()? || has_workspace(root)?)
}

pub(super) fn has_workspace(root: &Root) -> Result<bool> {
    root.is_folder(&main_folder())
}

pub(super) struct Workspace<'r> {
    root: &'r Root,
    areas: AreaList,
}

impl<'r> Workspace<'r> {
    pub fn new(root: &'r Root, tops: Vec<TargetPath>, token: &str) -> Self {
        Self { root, areas: AreaList { tops, token: Some(token.into()) } }
    }

    /// That of an interrupted commit.
    pub fn found(root: &'r Root) -> Result<Self> {
        let bytes = root.read_optional(&control_file(AREAS), limits::RECORD_BYTES)?;
        // A list that is cut short was never followed by the folders that it names.
        let areas = bytes.and_then(|bytes| stored::parse(&bytes, AREAS).ok());
        Ok(Self { root, areas: areas.unwrap_or_default() })
    }

    fn write(&self, path: &TargetPath, bytes: &[u8]) -> Result<()> {
        self.root.write(path, &Attributes::default(), bytes)
    }

    fn part_of(&self, top: &TargetPath) -> Result<Option<Vec<u8>>> {
        self.root.read_optional(&work_folder(top).own(PART), limits::TEXT_BYTES)
    }

    /// Whether the work folder on a volume holds files of a commit whose journal is elsewhere.
    pub fn serves_another_disk(&self, top: &TargetPath) -> Result<bool> {
        Ok(self.part_of(top)?.is_some() && self.root.list(&work_folder(top))?.len() > 1)
    }

    /// Fails if a volume is in use by another commit, before this one has made anything.
    pub fn check_vacant(&self) -> Result<()> {
        for top in [&TargetPath::default()].into_iter().chain(&self.areas.tops) {
            let folder = work_folder(top);
            if !self.root.exists(&folder)? {
                continue;
            }
            // The last trace of a commit that ended while this volume was away.
            if self.root.is_folder(&folder)?
                && self.root.list(&folder)?.iter().all(|name| name == PART)
            {
                self.root.remove_whole_folder(&folder)?;
                continue;
            }
            let message = format!("{} holds part of another change", self.root.show(&folder));
            return Err(Error::new(ErrorKind::Busy, message)
                .hint("open the target that the change was made on, so that it is finished"));
        }
        Ok(())
    }

    /// The other folders are listed durably before they are made, so that none is ever lost.
    pub fn create(&self) -> Result<()> {
        self.root.make_folder(&main_folder())?;
        if self.areas.tops.is_empty() {
            return Ok(());
        }
        self.write(&control_file(AREAS), &stored::to_bytes(&self.areas)?)?;
        self.root.flush_volume(&TargetPath::default())?;
        for top in &self.areas.tops {
            let folder = work_folder(top);
            let token = self.areas.token.as_deref();
            self.root.make_folder(&folder)?;
            self.write(&folder.own(PART), token.unwrap_or_default().as_bytes())?;
            self.root.flush_volume(top)?;
        }
        self.write(&control_file(ALL_THERE), b"")?;
        self.flush_marks()
    }

    fn has_own_folder(&self, top: &TargetPath) -> Result<bool> {
        match &self.areas.token {
            Some(token) => Ok(self.part_of(top)?.is_some_and(|part| part == token.as_bytes())),
            None => self.root.is_folder(&work_folder(top)),
        }
    }

    /// The first volume that the commit has files on, and that is not there now.
    pub fn absent_volume(&self) -> Result<Option<&TargetPath>> {
        let sign = if self.areas.token.is_some() { ALL_THERE } else { OPEN };
        if !self.root.exists(&control_file(sign))? {
            return Ok(None);
        }
        for top in &self.areas.tops {
            if !self.has_own_folder(top)? {
                return Ok(Some(top));
            }
        }
        Ok(None)
    }

    fn flush_volumes(&self) -> Result<()> {
        self.root.flush_volumes(&self.areas.tops)
    }

    fn flush_marks(&self) -> Result<()> {
        self.root.flush(&main_folder())
    }

    fn read(&self, name: &str) -> Result<Option<Journal>> {
        let path = control_file(name);
        let bytes = self.root.read_optional(&path, limits::PACKAGE_BYTES)?;
        bytes
            .map(|bytes| {
                stored::parse_up_to(Journal::NEWEST_FORMAT, &bytes, &self.root.show(&path))
            })
            .transpose()
    }

    /// The journal of a commit that has begun to change the target, and does not count.
    pub fn open_journal(&self) -> Result<Option<Journal>> {
        self.read(OPEN)
    }

    pub fn is_done(&self) -> Result<bool> {
        Ok(self.read(DONE)?.is_some())
    }

    pub fn write_draft(&self, journal: &Journal) -> Result<()> {
        self.write(&control_file(DRAFT), &stored::to_bytes_as(journal.format(), journal)?)
    }

    /// Performs the journal. The new state is then on the disk, and does not count yet.
    pub fn perform(&self, journal: &Journal, flushes_volumes: bool) -> Result<()> {
        let flush = |paths: &dyn Fn() -> Result<Vec<TargetPath>>| {
            if flushes_volumes { self.flush_volumes() } else { self.root.flush_each(&paths()?) }
        };
        flush(&|| flushes::whole_folder(self.root, &main_folder()))?;
        self.root.rename(&control_file(DRAFT), &control_file(OPEN))?;
        self.flush_marks()?;
        journal.operations.iter().try_for_each(|operation| operation.perform(self.root))?;
        flush(&|| flushes::touched_by(self.root, &journal.operations))
    }

    /// The moment at which the commit counts.
    pub fn mark_done(&self) -> Result<()> {
        self.root.rename(&control_file(OPEN), &control_file(DONE))?;
        // A failed flush discards buffered writes, including `DONE`. Flush now, so that such a
        // failure counts as a failed commit.
        self.root.flush_buffered_writes()
    }

    pub fn mark_rolled_back(&self) -> Result<()> {
        self.flush_volumes()?;
        self.root.remove_file(&control_file(OPEN))
    }

    /// The old files go only once the mark that ends the commit is sure to outlive a power cut.
    pub fn clear(&self) -> Result<()> {
        self.flush_marks()?;
        if !self.areas.tops.is_empty() {
            self.clear_other_volumes()?;
        }
        self.root.remove_whole_folder(&main_folder())?;
        self.root.flush_buffered_writes()
    }

    /// Each folder keeps its token until it is empty, so that a volume which is absent is told
    /// from one that is done.
    fn clear_other_volumes(&self) -> Result<()> {
        let mut ours = Vec::new();
        for top in &self.areas.tops {
            let folder = work_folder(top);
            if !self.root.is_folder(&folder)? {
                continue;
            }
            let mut names = self.root.list(&folder)?;
            names.retain(|name| name != PART);
            if !names.is_empty() && !self.has_own_folder(top)? {
                continue;
            }
            for path in names.iter().map(|name| folder.own(name)) {
                self.root.remove_whole_folder(&path)?;
                self.root.remove_file(&path)?;
            }
            self.root.flush(&folder)?;
            ours.push(top);
        }
        self.root.remove_file(&control_file(ALL_THERE))?;
        self.flush_marks()?;
        ours.into_iter().try_for_each(|top| self.root.remove_whole_folder(&work_folder(top)))?;
        // An earlier run may have removed a folder, and died before it could flush.
        for top in &self.areas.tops {
            if self.root.is_folder(top)? {
                self.root.flush(top)?;
            }
        }
        Ok(())
    }
}
