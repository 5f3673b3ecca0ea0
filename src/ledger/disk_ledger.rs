//! The view of one disk's marks and history that the rest of pawl uses.

use super::binding;
use super::entry::{HistoryEntry, Transaction};
use super::identity::{IDENTITY_FILE, Identity, RelatedDisk, Relationship};
use super::observation::DiskObservation;
use super::pending::Pending;
use super::recognise::{Recogniser, Recognition, new_related_disk};
use super::state_dir::{ENTRY_FILE, StateDir};
use super::store::{KnownDisk, Store, StoreLock};
use super::undo_data::PathChange;
use crate::base::{Error, ErrorKind, Monitor, Result, Warning, WarningKind};
use crate::disk::{Root, TargetPath, WriteLock};
use crate::plan::{Marks, StepAction};
use crate::transaction::PathState;

/// Reads and updates what pawl remembers about one disk.
///
/// [`Ledger::find`] makes one whenever a target is opened, and again under the lock before a
/// commit. Marks and history are read from the store on each call. Methods that write create the
/// disk's state folder if it has none.
#[derive(Clone)]
pub struct Ledger {
    pub store: Store,
    root: Root,
    pub observation: DiskObservation,
    /// If recognition failed, every read fails too, instead of answering as if the disk had no
    /// history.
    recognition: Result<Recognition>,
    /// Warnings for the user that came up while recognising the disk.
    pub notices: Vec<Warning>,
}

impl Ledger {
    /// A ledger with no state, for commands that have no real target.
    pub fn empty(store: &Store, root: &Root) -> Self {
        let store = store.clone();
        let root = root.clone();
        let recognition = Ok(Recognition::Unknown(None));
        Self {
            store,
            root,
            observation: DiskObservation::default(),
            recognition,
            notices: Vec::new(),
        }
    }

    /// Recognises the disk. This writes nothing.
    pub fn find(store: &Store, root: &Root, observation: DiskObservation) -> Self {
        let mut ledger = Self { observation, ..Self::empty(store, root) };
        let found = ledger.recogniser().recognise();
        for error in found.iter().flat_map(|(_, unreadable)| unreadable) {
            let message = format!("ignoring the unreadable saved state of one disk: {error}");
            ledger.notices.push(Warning::new(WarningKind::History, message));
        }
        ledger.recognition = found.map(|(recognition, _)| recognition);
        ledger
    }

    /// Records a disk that pawl has just made. Without this, it could be taken for a copy of another
    /// disk whose records have the same times.
    pub fn register_new_disk(
        store: &Store,
        observation: &DiskObservation,
        monitor: &Monitor,
    ) -> Result<()> {
        let lock = store.lock(monitor)?;
        binding::ensure_state_dir(store, Recognition::Unknown(None), observation, &lock).map(drop)
    }

    fn recogniser(&self) -> Recogniser<'_> {
        Recogniser { store: &self.store, root: &self.root, observation: &self.observation }
    }

    /// Stores the current observation, so that the disk is recognised next time too. Do not call
    /// this during a commit. Write errors are ignored, because the next run tries again.
    pub fn update_identity(&mut self, monitor: &Monitor) {
        let notice = match &self.recognition {
            Ok(Recognition::Known(_, identity)) if self.is_up_to_date(identity) => return,
            Ok(Recognition::Known(..) | Recognition::Legacy(_)) => None,
            Ok(Recognition::Restored(_, original)) => Some(format!(
                "this disk was restored or copied from the one at {}, so it inherits that disk's \
                 holds and history",
                original.last_observation.host_path
            )),
            Ok(Recognition::Unknown(Some(RelatedDisk {
                relationship: Relationship::Copy,
                host_path,
                ..
            }))) => Some(format!(
                "this disk is a copy of {host_path}, and starts without its holds and history; \
                 run `pawl disk same` to copy them"
            )),
            Ok(Recognition::Unknown(_)) | Err(_) => return,
        };
        self.notices.extend(notice.map(|notice| Warning::new(WarningKind::Identity, notice)));
        let write = || {
            let lock = self.store.lock(monitor)?;
            let (state_dir, mut identity) = self.ensure_state_dir(&lock)?;
            if self.is_doubt_resolved(&identity) {
                binding::dismiss_related(&state_dir, &mut identity, &lock)?;
            }
            // A commit may have begun since the disk was observed, and will update the identity.
            if !Pending::new(&state_dir, &self.store).exists()?
                && !identity.last_observation.stored_fields_equal(&self.observation)
            {
                // Drop the automatic mark of a package that is missing, since whoever installs it
                // again has asked for it. Drop it for an older record too: that comes from a
                // backup, and pawl does not know why the package was installed then.
                let is_stale = |key: &str| {
                    let then = identity.last_observation.packages.get(Marks::name_from_key(key));
                    then.is_some_and(|then| self.observation.is_record_missing_or_older(then))
                };
                _ = state_dir.update_marks(|marks| marks.automatic.retain(|key, _| !is_stale(key)));
                identity.set_observation(&self.observation);
                state_dir.write_atomically(IDENTITY_FILE, &identity)?;
            }
            Ok::<_, Error>(Recognition::Known(state_dir, identity))
        };
        if let Ok(recognition) = write() {
            self.recognition = Ok(recognition);
        }
    }

    fn is_up_to_date(&self, identity: &Identity) -> bool {
        identity.last_observation.stored_fields_equal(&self.observation)
            && !identity.has_successor
            && !self.is_doubt_resolved(identity)
    }

    /// True if the disk that this one might have been has turned up elsewhere.
    fn is_doubt_resolved(&self, identity: &Identity) -> bool {
        let Some(RelatedDisk { state_dir, relationship: Relationship::Doubt { .. }, .. }) =
            &identity.related
        else {
            return false;
        };
        let other = self
            .store
            .state_dir(state_dir)
            .and_then(|state_dir| state_dir.read::<Identity>(IDENTITY_FILE));
        matches!(other, Ok(Some(other)) if self.recogniser().find_elsewhere(&other.last_observation, true).is_some())
    }

    /// Returns the disk's state folder, creating it if needed. It recognises the disk again first,
    /// since another pawl may have created one meanwhile.
    fn ensure_state_dir(&self, lock: &StoreLock) -> Result<(StateDir, Identity)> {
        binding::ensure_state_dir(
            &self.store,
            self.recogniser().recognise()?.0,
            &self.observation,
            lock,
        )
    }

    /// True if this ledger and one that was found earlier belong to the same disk.
    pub fn is_same_disk_as(&self, earlier: &Self) -> bool {
        match (self.id_and_folder(), earlier.id_and_folder()) {
            (now, Some(then)) => now == Some(then),
            (_, None) => self.observation.root_file_id == earlier.observation.root_file_id,
        }
    }

    /// Recognises the disk again from the same observation, to pick up other runs' changes to the
    /// store.
    pub fn reloaded(&self) -> Self {
        Self::find(&self.store, &self.root, self.observation.clone())
    }

    pub(super) fn state_dir(&self) -> Result<Option<&StateDir>> {
        match self.recognition.as_ref().map_err(Clone::clone)? {
            Recognition::Known(state_dir, _)
            | Recognition::Restored(state_dir, _)
            | Recognition::Legacy(state_dir) => Ok(Some(state_dir)),
            Recognition::Unknown(_) => Ok(None),
        }
    }

    /// The disk's id, and the path of its state folder for messages.
    pub fn id_and_folder(&self) -> Option<(String, String)> {
        let state_dir = self.state_dir().ok()??;
        Some((state_dir.name().into(), state_dir.root.display_path(&state_dir.folder)))
    }

    pub fn related_disk(&self) -> Option<&RelatedDisk> {
        match self.recognition.as_ref().ok()? {
            Recognition::Known(_, identity) | Recognition::Restored(_, identity) => {
                identity.related.as_ref()
            }
            Recognition::Unknown(related) => related.as_ref(),
            Recognition::Legacy(_) => None,
        }
    }

    /// The error to show if pawl cannot tell which disk this is.
    pub fn uncertain_identity_error(&self) -> Option<Error> {
        let RelatedDisk { host_path, relationship: Relationship::Doubt { .. }, .. } =
            self.related_disk()?
        else {
            return None;
        };
        let message = format!(
            "this may not be the same disk that was last seen at {host_path}; that disk's holds \
             still apply, but its history and install reasons are not used"
        );
        let hint = "run `pawl disk same` if it is the same disk, or `pawl disk new` if it is a \
            different one";
        Some(Error::new(ErrorKind::UnknownDisk, message).hint(hint))
    }

    /// True if this disk is unknown, and another that has a history was last seen at the same path.
    pub fn replaces_known_disk(&self) -> bool {
        let known = self.store.known_disks().unwrap_or_default();
        let was_here = |disk: &KnownDisk| {
            disk.transactions > 0 && disk.host_path.as_ref() == Some(&self.observation.host_path)
        };
        self.id_and_folder().is_none() && known.iter().any(was_here)
    }

    /// Whether the drive at `drive_root` holds the disk that pawl last wrote to there. `None` if
    /// that is unknown.
    pub fn is_same_drive(&self, drive_root: &TargetPath) -> Option<bool> {
        let Ok(Recognition::Known(_, identity) | Recognition::Restored(_, identity)) =
            &self.recognition
        else {
            return None;
        };
        Some(identity.drives.get(drive_root)? == self.observation.drive_file_ids.get(drive_root)?)
    }

    pub fn is_different_drive(&self, drive_root: &TargetPath) -> bool {
        self.is_same_drive(drive_root) == Some(false)
    }

    pub fn marks(&self) -> Result<Marks> {
        if let Ok(Recognition::Restored(state_dir, original)) = &self.recognition {
            return binding::inherited_marks(state_dir, original, &self.observation);
        }
        match (self.state_dir()?, self.related_disk()) {
            (Some(state_dir), _) => state_dir.marks(),
            (None, Some(RelatedDisk { relationship: Relationship::Doubt { holds }, .. })) => {
                Ok(Marks { held: holds.clone(), ..Marks::default() })
            }
            (None, _) => Ok(Marks::default()),
        }
    }

    /// Updates the marks under the store's lock, and returns the result.
    pub fn update_marks(
        &self,
        monitor: &Monitor,
        change: impl FnOnce(&mut Marks),
    ) -> Result<Marks> {
        let lock = self.store.lock(monitor)?;
        let (state_dir, _) = self.ensure_state_dir(&lock)?;
        state_dir.update_marks(change)?;
        state_dir.marks()
    }

    /// Holds packages, and returns the new marks. These holds stay even if the user later says that
    /// this is not the related disk.
    pub fn hold(&self, names: &[&str], monitor: &Monitor) -> Result<Marks> {
        let lock = self.store.lock(monitor)?;
        let (state_dir, mut identity) = self.ensure_state_dir(&lock)?;
        state_dir
            .update_marks(|marks| marks.held.extend(names.iter().map(|&name| name.to_owned())))?;
        if let Some(RelatedDisk { relationship: Relationship::Doubt { holds }, .. }) =
            &mut identity.related
        {
            holds.retain(|name| !names.contains(&name.as_str()));
            state_dir.write_atomically(IDENTITY_FILE, &identity)?;
        }
        state_dir.marks()
    }

    /// The disk's history, oldest first.
    pub fn transactions(&self) -> Result<Vec<Transaction>> {
        self.state_dir()?.map_or(Ok(Vec::new()), StateDir::transactions)
    }

    /// The transaction that undo would take back.
    pub fn last_undoable(&self) -> Result<Option<Transaction>> {
        Ok(self.transactions()?.into_iter().rfind(Transaction::can_be_undone))
    }

    pub fn path_changes(&self, entry: u64) -> Result<Vec<PathChange>> {
        let Some(state_dir) = self.state_dir()? else { return Ok(Vec::new()) };
        Ok(state_dir.entry_dir(entry).read_changes()?.unwrap_or_default())
    }

    /// Returns the state in which pawl last left `path`, among the transactions still in effect.
    pub fn last_written_state(&self, path: &TargetPath) -> Option<PathState> {
        let transactions = self.transactions().ok()?;
        let mut entries = transactions
            .iter()
            .filter(|transaction| transaction.is_in_effect())
            .flat_map(|transaction| &transaction.entries)
            .rev();
        entries.find_map(|entry| {
            let changes = self.path_changes(entry.id).ok()?;
            changes.into_iter().find(|change| change.path == *path).map(|change| change.after)
        })
    }

    /// Adds lines to the stored output of the history entry `id`, if that entry exists.
    pub fn append_output(&self, id: u64, lines: &[String], monitor: &Monitor) -> Result<()> {
        let _lock = self.store.lock(monitor)?;
        let Some(folder) = self.state_dir()?.map(|state_dir| state_dir.entry_dir(id)) else {
            return Ok(());
        };
        let Some(mut entry) = folder.read::<HistoryEntry>(ENTRY_FILE)? else { return Ok(()) };
        entry.output.extend_from_slice(lines);
        folder.write_atomically(ENTRY_FILE, entry)
    }

    /// Starts the pending entry of a commit, and sets the id and the time of `entry`.
    pub fn begin_entry(
        &self,
        entry: &mut HistoryEntry,
        _target_lock: &WriteLock,
        lock: &StoreLock,
    ) -> Result<Pending> {
        let (state_dir, identity) = self.ensure_state_dir(lock)?;
        let inherited = identity.related.map_or(0, |related| related.last_entry);
        entry.id = state_dir.entry_ids()?.last().map_or(inherited, |&last| last.max(inherited)) + 1;
        entry.time = jiff::Timestamp::now().as_second();
        Pending::new(&state_dir, &self.store).begin()
    }

    /// Moves a pending entry into the history, and returns its id. `after` is the disk as the
    /// commit left it.
    pub fn finish_entry(
        &self,
        pending: &Pending,
        after: &DiskObservation,
        lock: &StoreLock,
    ) -> Result<u64> {
        let entry = pending.read_entry()?;
        let mut identity: Identity = pending.state_dir.read(IDENTITY_FILE)?.unwrap_or_default();
        identity.set_observation(after);
        // Undo brings old records back with their old times, which other disks may have too.
        let written = entry
            .steps
            .iter()
            .filter(|step| step.action != StepAction::Remove && entry.undoes.is_none());
        identity.add_own_records(written.map(|step| step.name.as_str()));
        for (drive_root, file_id) in &after.drive_file_ids {
            if pending.has_changes_under(drive_root)? {
                identity.drives.insert(drive_root.clone(), file_id.clone());
            }
        }
        pending.state_dir.write_atomically(IDENTITY_FILE, &identity)?;
        pending.move_into_history(&entry, lock)
    }

    /// The entry of a commit that is under way, or was when pawl stopped.
    pub fn pending_entry(&self) -> Result<Option<Pending>> {
        let (Ok(Recognition::Known(state_dir, _)) | Ok(Recognition::Legacy(state_dir))) =
            &self.recognition
        else {
            return Ok(None);
        };
        let pending = Pending::new(state_dir, &self.store);
        Ok(pending.exists()?.then_some(pending))
    }

    /// Finishes an entry that a crash left behind if the target shows its commit, and otherwise
    /// drops it. Returns true in the first case.
    pub fn recover_entry(
        &self,
        pending: &Pending,
        _target_lock: &WriteLock,
        monitor: &Monitor,
    ) -> Result<bool> {
        let was_committed = pending.was_committed(&self.root)?;
        let lock = self.store.lock(monitor)?;
        binding::ensure_state_dir(
            &self.store,
            self.recognition.clone()?,
            &self.observation,
            &lock,
        )?;
        if was_committed {
            self.finish_entry(pending, &self.observation, &lock)?;
        } else {
            self.abandon_entry(pending, &self.observation, &lock)?;
        }
        Ok(was_committed)
    }

    /// Drops the entry of a commit that failed. It stores `now` first, because a rollback may
    /// recreate the folders by which the disk is recognised.
    pub fn abandon_entry(
        &self,
        pending: &Pending,
        now: &DiskObservation,
        _lock: &StoreLock,
    ) -> Result<()> {
        pending.delete_old_files()?;
        if let Some(mut identity) = pending.state_dir.read::<Identity>(IDENTITY_FILE)?
            && !identity.last_observation.stored_fields_equal(now)
        {
            identity.set_observation(now);
            pending.state_dir.write_atomically(IDENTITY_FILE, &identity)?;
        }
        pending.discard()
    }

    /// Implements `pawl disk same`: takes over the state of the named disk, or else of the related
    /// one.
    pub fn adopt_state_of(&self, name: Option<&str>, monitor: &Monitor) -> Result<()> {
        let related = match (name, self.related_disk()) {
            (Some(name), Some(related)) if name == related.state_dir => related.clone(),
            (None, Some(related)) => related.clone(),
            (Some(name), _) => self.related_disk_named(name)?,
            (None, None) => {
                let message = "no other known disk matches this one";
                return Err(Error::new(ErrorKind::NotFound, message)
                    .hint("run `pawl disk list`, and choose one of the disks it shows"));
            }
        };
        let lock = self.store.lock(monitor)?;
        let (state_dir, mut identity) = self.ensure_state_dir(&lock)?;
        if identity.related.as_ref().is_some_and(|known| known.state_dir != related.state_dir) {
            binding::dismiss_related(&state_dir, &mut identity, &lock)?;
        }
        binding::merge_related_history(
            &state_dir,
            &mut identity,
            &self.store.state_dir(&related.state_dir)?,
            &related,
            &lock,
        )
    }

    fn related_disk_named(&self, name: &str) -> Result<RelatedDisk> {
        let other = self.store.state_dir(name)?;
        if let Some(state_dir) = self.state_dir()?
            && !state_dir.entry_ids()?.is_empty()
        {
            let message =
                "this disk already has its own history, which cannot be merged with another";
            return Err(Error::new(ErrorKind::Conflict, message));
        }
        let observation =
            other.read::<Identity>(IDENTITY_FILE)?.map(|identity| identity.last_observation);
        if let Some(observation) =
            observation.as_ref().filter(|observation| observation.system != self.observation.system)
        {
            let message = format!(
                "{name} is a {} disk, but this is a {} disk",
                observation.system, self.observation.system
            );
            return Err(Error::new(ErrorKind::Conflict, message));
        }
        new_related_disk(
            &other,
            &observation.map(|observation| observation.host_path).unwrap_or_default(),
            Relationship::Copy,
        )
    }

    /// Implements `pawl disk new`.
    pub fn dismiss_related_disk(&self, monitor: &Monitor) -> Result<()> {
        let lock = self.store.lock(monitor)?;
        let (state_dir, mut identity) = self.ensure_state_dir(&lock)?;
        binding::dismiss_related(&state_dir, &mut identity, &lock)
    }
}
