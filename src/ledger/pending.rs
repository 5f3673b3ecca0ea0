//! The history entry of a commit that is under way.
//!
//! The entry is written before the commit and joins the history after it, so the history never
//! shows a change that did not happen. Only the holder of the target's lock touches it.

use super::entry::HistoryEntry;
use super::state_dir::{ENTRY_FILE, StateDir, UNDO_DATA_FILE};
use super::store::{Store, StoreLock};
use super::undo_data::{self, PathChange, SavedUndoData};
use crate::base::{Error, ErrorKind, Monitor, Result};
use crate::disk::{Attributes, Root, TargetPath};
use crate::plan::Marks;
use crate::transaction::{DirectRemoval, PathState, StagingPlan, WrittenStates};

const PENDING_FOLDER: &str = "pending";
const DIRECT_REMOVAL_FILE: &str = "direct.json";

/// A disk's `pending` folder. If pawl stops while it exists, the next run looks at the target to
/// decide whether to keep the entry or discard it.
pub struct Pending {
    pub(super) state_dir: StateDir,
    folder: StateDir,
    undo_limit: u64,
}

impl Pending {
    pub(super) fn new(state_dir: &StateDir, store: &Store) -> Self {
        let folder = state_dir.subdir(PENDING_FOLDER);
        Self { state_dir: state_dir.clone(), folder, undo_limit: store.undo_limit }
    }

    pub(super) fn exists(&self) -> Result<bool> {
        self.folder.exists()
    }

    /// Creates an empty `pending` folder, replacing any that was left behind.
    pub(super) fn begin(self) -> Result<Self> {
        self.discard()?;
        self.folder.ensure_exists()?;
        Ok(self)
    }

    /// Deletes the entry. A direct removal's steps go first, so that no later run can resume them.
    pub fn discard(&self) -> Result<()> {
        self.folder.root.remove_file(&self.folder.path(DIRECT_REMOVAL_FILE))?;
        self.folder.root.remove_folder_recursively(&self.folder.folder)
    }

    pub fn delete_old_files(&self) -> Result<()> {
        self.folder.root.remove_file(&self.folder.path(UNDO_DATA_FILE))
    }

    /// Copies every file that the commit will replace or remove.
    pub fn save_old_files(
        &self,
        root: &Root,
        staging: &StagingPlan<'_>,
        monitor: &Monitor,
    ) -> Result<SavedUndoData> {
        let store_root = &self.folder.root;
        let path = self.folder.path(UNDO_DATA_FILE);
        // The old files may be secret, so after an elevated commit only root may read the copy.
        let saved = store_root.create(&path, &Attributes::with_mode(0o600), |undo_file| {
            undo_data::write_undo_data(root, staging, undo_file, monitor)
        });
        saved.inspect_err(|_| _ = store_root.remove_file(&path))
    }

    /// False if the entry is known to be missing, as when the data folder was deleted during the
    /// commit.
    pub fn is_intact(&self) -> bool {
        match self.folder.root.exists(&self.folder.path(ENTRY_FILE)) {
            Ok(exists) => exists,
            Err(error) => error.kind != ErrorKind::Stale,
        }
    }

    pub fn marks(&self) -> Result<Marks> {
        self.state_dir.marks()
    }

    /// Stores the steps of a removal that has no journal, so that the next run can finish it.
    pub fn save_direct_removal(&self, removal: &DirectRemoval) -> Result<()> {
        self.flush()?;
        self.folder.write_atomically(DIRECT_REMOVAL_FILE, removal)
    }

    pub fn read_direct_removal(&self) -> Result<Option<DirectRemoval>> {
        self.folder.read(DIRECT_REMOVAL_FILE)
    }

    pub fn write(&self, entry: &HistoryEntry, changes: &[PathChange]) -> Result<()> {
        self.folder.write_changes(changes)?;
        self.folder.write(ENTRY_FILE, entry)
    }

    /// Whether a flush of the target's main volume covers these files.
    pub fn shares_volume_with(&self, root: &Root) -> Result<bool> {
        let main_volume = TargetPath::default();
        Ok(self.folder.root.volume_id(&self.folder.folder)?.device
            == root.volume_id(&main_volume)?.device)
    }

    pub fn flush(&self) -> Result<()> {
        let mut paths: Vec<_> =
            self.folder.list_names()?.iter().map(|name| self.folder.path(name)).collect();
        paths.push(self.folder.folder.clone());
        self.folder.root.flush_each(&paths)
    }

    /// Returns `None` if the entry is incomplete, which means that its commit never began.
    fn read(&self) -> Result<Option<(HistoryEntry, Vec<PathChange>)>> {
        let read = || Ok(self.folder.read(ENTRY_FILE)?.zip(self.folder.read_changes()?));
        read().or_else(|error: Error| match error.kind {
            ErrorKind::Invalid => Ok(None),
            _ => Err(error),
        })
    }

    /// True if the target shows the commit of an entry that was left behind. The journal cannot
    /// tell, since a pawl on another machine may have recovered the target.
    pub(super) fn was_committed(&self, root: &Root) -> Result<bool> {
        let Some((entry, changes)) = self.read()? else { return Ok(false) };
        if entry.skips.is_some() {
            return Ok(true);
        }
        let mut unchanged_count = 0;
        let mut changed_count = 0;
        for change in changes.iter().filter(|change| change.before.state() != change.after) {
            let current = PathState::read_from_disk(root, &change.path, &Monitor::default())?;
            if current == change.after {
                changed_count += 1;
            } else if change.before.may_match(&current) {
                unchanged_count += 1;
            }
        }
        Ok(changed_count > unchanged_count)
    }

    pub fn read_entry(&self) -> Result<HistoryEntry> {
        self.folder.read(ENTRY_FILE)?.ok_or_else(|| {
            let folder = self.folder.root.display_path(&self.folder.folder);
            Error::new(ErrorKind::NotFound, format!("{folder} no longer exists"))
        })
    }

    pub(super) fn has_changes_under(&self, folder: &TargetPath) -> Result<bool> {
        let changes: Vec<PathChange> = self.folder.read_changes()?.unwrap_or_default();
        Ok(changes.iter().any(|change| change.path.strip_prefix(folder).is_some()))
    }

    /// Moves the entry into the history, applies its marks, and returns its id.
    pub(super) fn move_into_history(&self, entry: &HistoryEntry, _lock: &StoreLock) -> Result<u64> {
        self.state_dir.update_marks(|marks| entry.apply_to(marks))?;
        self.state_dir
            .root
            .rename(&self.folder.folder, &self.state_dir.entry_dir(entry.id).folder)?;
        // These errors can be ignored: the next run repeats a lost rename, and the next commit
        // trims.
        _ = self.state_dir.root.flush(&self.state_dir.folder);
        _ = self
            .state_dir
            .root
            .remove_file(&self.state_dir.entry_dir(entry.id).path(DIRECT_REMOVAL_FILE));
        _ = self.trim_undo_data(entry.undoes);
        Ok(entry.id)
    }

    /// Deletes the saved files of the transaction that was just undone, and of the oldest entries
    /// beyond the undo limit.
    fn trim_undo_data(&self, undone: Option<u64>) -> Result<()> {
        let mut total = 0u64;
        for id in self.state_dir.entry_ids()?.into_iter().rev() {
            let path = self.state_dir.entry_dir(id).path(UNDO_DATA_FILE);
            let Some(stat) = self.state_dir.root.stat(&path)? else { continue };
            // Undo goes back in order, so no later entry is still in effect.
            let is_undone = undone.is_some_and(|undone| id >= undone);
            if !is_undone {
                total += stat.size;
            }
            if is_undone || total > self.undo_limit {
                self.state_dir.root.remove_file(&path)?;
            }
        }
        Ok(())
    }
}

/// Finds what the commit with this token wrote. Older journals do not record that themselves.
pub fn find_written_states(store: &Store, token: &str) -> Option<WrittenStates> {
    store.state_dirs().ok()?.iter().find_map(|state_dir| {
        let (entry, changes) = Pending::new(state_dir, store).read().ok()??;
        let states = changes.into_iter().map(|change| (change.path, change.after));
        (entry.token == token).then(|| states.collect())
    })
}
