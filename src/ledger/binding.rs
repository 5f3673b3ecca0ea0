//! Gives a recognised disk a state folder to write in: its own, a new one, or a copy of its
//! original's.

use std::collections::HashSet;

use super::entry::Transaction;
use super::identity::{IDENTITY_FILE, Identity, RelatedDisk, Relationship};
use super::legacy;
use super::observation::DiskObservation;
use super::recognise::Recognition;
use super::state_dir::{MARKS_FILE, StateDir, UNDO_DATA_FILE};
use super::store::{Store, StoreLock};
use crate::base::checksum::hashed_name;
use crate::base::{Monitor, Result};
use crate::disk::Attributes;
use crate::plan::{Marks, StepAction};
use crate::transaction::new_commit_token;

/// Returns the disk's state folder, creating it if needed. The identity is written last, so a
/// folder that is only half made matches no disk.
pub fn ensure_state_dir(
    store: &Store,
    recognition: Recognition,
    now: &DiskObservation,
    _lock: &StoreLock,
) -> Result<(StateDir, Identity)> {
    let (state_dir, identity) = match recognition {
        Recognition::Known(state_dir, identity) => return Ok((state_dir, identity)),
        Recognition::Legacy(state_dir) => {
            let identity = legacy::build_identity(&state_dir, now)?;
            (state_dir, identity)
        }
        // The old state folder is kept, in case its disk was only unplugged.
        Recognition::Restored(old, original) => {
            let state_dir = new_state_dir(store)?;
            copy_entries(&old, &state_dir, u64::MAX)?;
            state_dir.write_atomically(MARKS_FILE, inherited_marks(&old, &original, now)?)?;
            let mut identity = original.clone();
            identity.set_observation(now);
            state_dir.write_atomically(IDENTITY_FILE, &identity)?;
            old.write_atomically(IDENTITY_FILE, Identity { has_successor: true, ..original })?;
            return Ok((state_dir, identity));
        }
        Recognition::Unknown(related) => {
            let state_dir = new_state_dir(store)?;
            if let Some(RelatedDisk { relationship: Relationship::Doubt { holds }, .. }) = &related
            {
                state_dir.update_marks(|marks| marks.held.clone_from(holds))?;
            }
            let mut identity = Identity { related, ..Identity::default() };
            identity.set_observation(now);
            (state_dir, identity)
        }
    };
    state_dir.write_atomically(IDENTITY_FILE, &identity)?;
    Ok((state_dir, identity))
}

/// Returns the marks of `old` that also hold for a copy of its disk, whenever that copy was made. A
/// package that was ever removed or requested may have been there for another reason at the time.
fn marks_valid_for_copies(old: &StateDir) -> Result<Marks> {
    let mut marks = old.marks()?;
    for entry in old.transactions()?.iter().flat_map(|transaction| &transaction.entries) {
        let removals = entry.steps.iter().filter(|step| step.action == StepAction::Remove);
        for step in removals {
            marks.automatic.retain(|key, _| Marks::name_from_key(key) != step.name);
        }
        for mark in entry.marks.iter().filter(|mark| mark.after.is_none()) {
            marks.automatic.remove(&mark.name);
        }
    }
    Ok(marks)
}

/// Returns the marks that a restored disk inherits. Another tool may have installed a package that
/// pawl marked only later, so the disk must also have the exact record that pawl last saw.
pub fn inherited_marks(
    old: &StateDir,
    original: &Identity,
    restored: &DiskObservation,
) -> Result<Marks> {
    let mut marks = marks_valid_for_copies(old)?;
    marks.automatic.retain(|key, _| {
        original
            .last_observation
            .packages
            .get(Marks::name_from_key(key))
            .is_some_and(|record| restored.has_record(record))
    });
    Ok(marks)
}

fn new_state_dir(store: &Store) -> Result<StateDir> {
    let state_dir =
        store.state_root()?.subdir(&format!("disk-{}", &hashed_name(&new_commit_token())[..8]));
    state_dir.ensure_exists()?;
    Ok(state_dir)
}

/// Copies the history up to entry `last`. Files in entries are never changed in place, so they can
/// be hard links.
fn copy_entries(from: &StateDir, to: &StateDir, last: u64) -> Result<()> {
    let root = &to.root;
    for id in from.entry_ids()?.into_iter().filter(|&id| id <= last) {
        let old = from.entry_dir(id);
        let new = to.entry_dir(id);
        new.ensure_exists()?;
        for name in old.list_names()? {
            let source = old.path(&name);
            let copy = new.path(&name);
            root.remove_file(&copy)?;
            if root.try_hard_link(&source, &copy)? {
                continue;
            }
            let mut file = match root.open_file(&source) {
                // After a commit that ran as root, only root can read the saved files.
                Err(_) if name == UNDO_DATA_FILE => continue,
                opened => opened?,
            };
            let mode = root.stat(&source)?.and_then(|stat| stat.attributes.mode);
            root.create(&copy, &Attributes { mode, ..Attributes::default() }, |out| {
                Ok(Monitor::default().copy(&mut file, out)?)
            })?;
        }
    }
    root.flush_volume(&to.folder)
}

/// Puts the related disk's history in front of this disk's own, and adds the marks that came from
/// it.
pub fn merge_related_history(
    state_dir: &StateDir,
    identity: &mut Identity,
    old: &StateDir,
    related: &RelatedDisk,
    _lock: &StoreLock,
) -> Result<()> {
    let Marks { held, mut automatic } = marks_valid_for_copies(old)?;
    copy_entries(old, state_dir, related.last_entry)?;
    let transactions = state_dir.transactions()?;
    let names = |is_inherited: bool| -> HashSet<&str> {
        let selected = transactions
            .iter()
            .filter(|transaction| (transaction.id <= related.last_entry) == is_inherited);
        selected.flat_map(Transaction::steps).map(|step| step.name.as_str()).collect()
    };
    let inherited = names(true);
    let changed_since = names(false);
    automatic.retain(|key, _| {
        let name = Marks::name_from_key(key);
        inherited.contains(name) && !changed_since.contains(name)
    });
    state_dir.update_marks(|marks| {
        marks.automatic.extend(automatic);
        // A `Doubt` has already copied its holds here, and the user may have removed some since.
        if related.relationship == Relationship::Copy {
            marks.held.extend(held);
        }
    })?;
    identity.add_own_records(inherited.into_iter());
    identity.related = None;
    state_dir.write_atomically(IDENTITY_FILE, &*identity)?;
    match old.read::<Identity>(IDENTITY_FILE)? {
        Some(original) if related.relationship != Relationship::Copy => {
            old.write_atomically(IDENTITY_FILE, Identity { has_successor: true, ..original })
        }
        _ => Ok(()),
    }
}

/// Records that this is not the related disk. Any holds that were taken over in doubt are dropped.
pub fn dismiss_related(
    state_dir: &StateDir,
    identity: &mut Identity,
    _lock: &StoreLock,
) -> Result<()> {
    if let Some(RelatedDisk { relationship: Relationship::Doubt { holds }, .. }) =
        identity.related.take()
    {
        state_dir.update_marks(|marks| marks.held.retain(|name| !holds.contains(name)))?;
    }
    state_dir.write_atomically(IDENTITY_FILE, &*identity)
}
