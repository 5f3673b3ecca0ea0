//! The history entry of a commit that is under way.
//!
//! The entry is written before the commit and gets its number after it, so the history never shows a
//! change that did not happen. Only the holder of the target's lock touches it.

use super::entry::HistoryEntry;
use super::state_dir::{CHANGES, ENTRY, OLD_FILES, StateDir};
use super::store::{Store, StoreLock};
use super::undo_data::{self, PathChange, Saved};
use crate::base::{Error, ErrorKind, Monitor, Result};
use crate::disk::{Attributes, Root, TargetPath};
use crate::plan::Marks;
use crate::transaction::{Direct, Layout, PathState, Written};

const PENDING: &str = "pending";
const DIRECT: &str = "direct.json";

/// A disk's `pending` folder. If pawl stops while it exists, the next run looks at the target to
/// decide whether to keep the entry or discard it.
pub struct Pending {
    pub(super) state_dir: StateDir,
    folder: StateDir,
    undo_limit: u64,
}

impl Pending {
    pub(super) fn of(state_dir: &StateDir, store: &Store) -> Self {
        let folder = state_dir.subdir(PENDING);
        Self { state_dir: state_dir.clone(), folder, undo_limit: store.undo_limit }
    }

    pub(super) fn exists(&self) -> Result<bool> {
        self.folder.exists()
    }

    pub(super) fn begin(self) -> Result<Self> {
        self.discard()?;
        self.folder.make()?;
        Ok(self)
    }

    pub fn discard(&self) -> Result<()> {
        self.folder.root.remove_file(&self.folder.path(DIRECT))?;
        self.folder.root.remove_whole_folder(&self.folder.folder)
    }

    pub fn drop_old_files(&self) -> Result<()> {
        self.folder.root.remove_file(&self.folder.path(OLD_FILES))
    }

    /// Copies every file that the commit will replace or remove.
    pub fn save_old_files(
        &self,
        root: &Root,
        layout: &Layout<'_>,
        monitor: &Monitor,
    ) -> Result<Saved> {
        let here = &self.folder.root;
        let path = self.folder.path(OLD_FILES);
        // The old files may be secret, so after an elevated commit only root may read the copy.
        let saved = here.create(&path, &Attributes::with_mode(0o600), |pack| {
            undo_data::save(root, layout, pack, monitor)
        });
        saved.inspect_err(|_| _ = here.remove_file(&path))
    }

    /// False if the entry is known to be missing, as when the data folder was deleted during the
    /// commit.
    pub fn is_whole(&self) -> bool {
        match self.folder.root.exists(&self.folder.path(ENTRY)) {
            Ok(exists) => exists,
            Err(error) => error.kind != ErrorKind::Stale,
        }
    }

    pub fn marks(&self) -> Result<Marks> {
        self.state_dir.marks()
    }

    /// Stores the steps of a removal that has no journal, so that the next run can finish it.
    pub fn note_direct(&self, direct: &Direct) -> Result<()> {
        self.flush()?;
        self.folder.replace(DIRECT, direct)
    }

    pub fn direct(&self) -> Result<Option<Direct>> {
        self.folder.read(DIRECT)
    }

    pub fn write(&self, entry: &HistoryEntry, changes: &[PathChange]) -> Result<()> {
        self.folder.write(CHANGES, changes)?;
        self.folder.write(ENTRY, entry)
    }

    /// Whether a flush of the target's main volume covers these files.
    pub fn shares_volume_with(&self, root: &Root) -> Result<bool> {
        let top = TargetPath::default();
        Ok(self.folder.root.volume(&self.folder.folder)?.device == root.volume(&top)?.device)
    }

    pub fn flush(&self) -> Result<()> {
        let mut paths: Vec<_> =
            self.folder.names()?.iter().map(|name| self.folder.path(name)).collect();
        paths.push(self.folder.folder.clone());
        self.folder.root.flush_each(&paths)
    }

    /// Returns `None` if the entry is incomplete, which means that its commit never began.
    fn read(&self) -> Result<Option<(HistoryEntry, Vec<PathChange>)>> {
        let read = || Ok(self.folder.read(ENTRY)?.zip(self.folder.read(CHANGES)?));
        read().or_else(|error: Error| match error.kind {
            ErrorKind::Invalid => Ok(None),
            _ => Err(error),
        })
    }

    /// True if the target shows the commit of an entry that was left behind. The journal cannot
    /// tell, since a pawl on another machine may have recovered the target.
    pub(super) fn was_made(&self, root: &Root) -> Result<bool> {
        let Some((entry, changes)) = self.read()? else { return Ok(false) };
        if entry.skips.is_some() {
            return Ok(true);
        }
        let mut as_before = 0;
        let mut as_after = 0;
        for change in changes.iter().filter(|change| change.before.state() != change.after) {
            let now = PathState::on_disk(root, &change.path, &Monitor::default())?;
            if now == change.after {
                as_after += 1;
            } else if change.before.may_be(&now) {
                as_before += 1;
            }
        }
        Ok(as_after > as_before)
    }

    pub fn entry(&self) -> Result<HistoryEntry> {
        self.folder.read(ENTRY)?.ok_or_else(|| {
            let gone = self.folder.root.show(&self.folder.folder);
            Error::new(ErrorKind::NotFound, format!("{gone} has gone"))
        })
    }

    pub(super) fn touches(&self, folder: &TargetPath) -> Result<bool> {
        let changes: Vec<PathChange> = self.folder.read(CHANGES)?.unwrap_or_default();
        Ok(changes.iter().any(|change| change.path.below(folder).is_some()))
    }

    /// Moves the entry into the history, and applies its marks.
    pub(super) fn settle(&self, entry: &HistoryEntry, _lock: &StoreLock) -> Result<u64> {
        self.state_dir.change_marks(|marks| entry.apply_to(marks))?;
        self.state_dir.root.rename(&self.folder.folder, &self.state_dir.entry(entry.id).folder)?;
        // These errors can be ignored: the next run repeats a lost rename, and the next commit trims.
        _ = self.state_dir.root.flush(&self.state_dir.folder);
        _ = self.state_dir.root.remove_file(&self.state_dir.entry(entry.id).path(DIRECT));
        _ = self.trim(entry.undoes);
        Ok(entry.id)
    }

    /// Deletes the saved files of the transaction that was just undone, and of the oldest entries
    /// beyond the undo limit.
    fn trim(&self, undone: Option<u64>) -> Result<()> {
        let mut total = 0u64;
        for id in self.state_dir.ids()?.into_iter().rev() {
            let path = self.state_dir.entry(id).path(OLD_FILES);
            let Some(found) = self.state_dir.root.stat(&path)? else { continue };
            // Undo goes back in order, so no later entry is still in effect.
            let is_spent = undone.is_some_and(|undone| id >= undone);
            if !is_spent {
                total += found.size;
            }
            if is_spent || total > self.undo_limit {
                self.state_dir.root.remove_file(&path)?;
            }
        }
        Ok(())
    }
}

/// Finds what the commit with this token wrote. Older journals do not record that themselves.
pub fn written_by(store: &Store, token: &str) -> Option<Written> {
    store.state_dirs().ok()?.iter().find_map(|state_dir| {
        let (entry, changes) = Pending::of(state_dir, store).read().ok()??;
        let states = changes.into_iter().map(|change| (change.path, change.after));
        (entry.token == token).then(|| states.collect())
    })
}
