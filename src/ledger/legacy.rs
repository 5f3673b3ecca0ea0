//! State folders from before identity files existed. They are named after their disk's path, so the
//! disk must be checked against the history itself.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;
use std::time::SystemTime;

use super::entry::{HistoryEntry, Transaction};
use super::identity::{Identity, Similarity};
use super::observation::DiskObservation;
use super::state_dir::{ENTRY_FILE, StateDir};
use super::undo_data::PathChange;
use crate::base::checksum::hashed_name;
use crate::base::{Error, ErrorKind, Result, platform};
use crate::disk::{Root, TargetPath};
use crate::plan::StepAction;
use crate::transaction::PathState;

const MAX_COMMIT_DURATION: Duration = Duration::from_secs(3600);
const FAT_TIME_RESOLUTION: Duration = Duration::from_secs(2);

/// Returns the name that a legacy state folder has for the disk at `host_path`.
pub fn state_dir_name(host_path: &str) -> String {
    hashed_name(&platform::verbatim_path(host_path))
}

/// Treats a damaged file as empty. `pawl history` reports it, and it must not cost the rest of the
/// state.
fn default_if_damaged<T: Default>(read: Result<T>) -> Result<T> {
    match read {
        Err(error) if error.kind == ErrorKind::Invalid => Ok(T::default()),
        other => other,
    }
}

fn read_path_changes(state_dir: &StateDir, id: u64) -> Result<Vec<PathChange>> {
    Ok(default_if_damaged(state_dir.entry_dir(id).read_changes())?.unwrap_or_default())
}

/// For each package in the history or the holds, whether it should be installed now.
fn expected_install_states(
    state_dir: &StateDir,
    in_effect: &[Transaction],
) -> Result<BTreeMap<String, bool>> {
    let mut expected = BTreeMap::new();
    expected
        .extend(default_if_damaged(state_dir.marks())?.held.into_iter().map(|name| (name, true)));
    for step in in_effect.iter().flat_map(Transaction::steps) {
        expected.insert(step.name.clone(), step.action != StepAction::Remove);
    }
    Ok(expected)
}

/// True if every folder in which an entry made changes still exists, or was removed by that entry.
fn parent_folders_exist(changes: &[PathChange], root: &Root) -> Result<bool> {
    let removed = changes.iter().filter(|change| change.after == PathState::Absent);
    let removed: HashSet<_> = removed.map(|change| &change.path).collect();
    for folder in changes.iter().map(|change| change.path.parent()) {
        if !removed.contains(&folder) && !root.is_folder(&folder)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// True if the disk's times fit the history: its database is no older than the last entry that
/// changed it, and at least half of its records are no newer.
fn times_match_history(state_dir: &StateDir, root: &Root, now: &DiskObservation) -> Result<bool> {
    let modified = |root: &Root, path: &TargetPath| {
        Ok::<_, Error>(root.stat(path)?.and_then(|stat| stat.attributes.modified))
    };
    let (Some(&id), Some(database)) = (state_dir.entry_ids()?.last(), &now.database) else {
        return Ok(true);
    };
    let last = state_dir.entry_dir(id);
    let (Some(entry), Some(written)) = (
        default_if_damaged(last.read::<HistoryEntry>(ENTRY_FILE))?,
        modified(&state_dir.root, &last.path(ENTRY_FILE))?,
    ) else {
        return Ok(true);
    };
    let started = SystemTime::UNIX_EPOCH
        + Duration::from_secs(u64::from(u32::try_from(entry.time).unwrap_or(0)));
    // The data folder was copied without its times, so they are no evidence.
    if written > started + MAX_COMMIT_DURATION {
        return Ok(true);
    }
    let altered_database =
        read_path_changes(state_dir, id)?.iter().any(|change| change.path.parent() == *database);
    if altered_database
        && modified(root, database)?.is_some_and(|time| time + FAT_TIME_RESOLUTION < started)
    {
        return Ok(false);
    }
    let is_older = |time: SystemTime| {
        let is_coarse = time
            .duration_since(SystemTime::UNIX_EPOCH)
            .is_ok_and(|since| since.subsec_nanos() == 0);
        time <= if is_coarse { written + FAT_TIME_RESOLUTION } else { written }
    };
    let older = now.packages.values().filter(|stamp| stamp.time.is_none_or(is_older)).count();
    Ok(older * 2 >= now.packages.len())
}

/// Compares the history with the disk that is now at the state folder's path.
pub fn similarity(state_dir: &StateDir, root: &Root, now: &DiskObservation) -> Result<Similarity> {
    let mut in_effect = default_if_damaged(state_dir.transactions())?;
    in_effect.retain(Transaction::is_in_effect);
    let expected = expected_install_states(state_dir, &in_effect)?;
    let is_met =
        |(name, installed): &(&String, &bool)| now.packages.contains_key(*name) == **installed;
    let met_count = expected.iter().filter(is_met).count();

    let Some(database) = &now.database else {
        // kiss deletes its database folder with the last package.
        let Some(last) = in_effect.last().and_then(|last| last.entries.last()) else {
            return Ok(Similarity::Other);
        };
        let is_same = met_count == expected.len()
            && parent_folders_exist(&read_path_changes(state_dir, last.id)?, root)?;
        return Ok(if is_same { Similarity::Same } else { Similarity::Other });
    };
    let mut wrote_anything = false;
    let mut wrote_here = false;
    for id in state_dir.entry_ids()? {
        let changes = read_path_changes(state_dir, id)?;
        wrote_anything |= !changes.is_empty();
        wrote_here |= changes.iter().any(|change| change.path.strip_prefix(database).is_some());
    }
    Ok(if wrote_anything && !wrote_here {
        Similarity::Other
    } else if met_count * 2 >= expected.len() && times_match_history(state_dir, root, now)? {
        Similarity::Same
    } else {
        Similarity::Unsure
    })
}

/// Makes the first identity for a legacy state folder. Packages that the history shows pawl
/// installing count as its own records.
pub fn build_identity(state_dir: &StateDir, now: &DiskObservation) -> Result<Identity> {
    let mut identity = Identity { drives: now.drive_file_ids.clone(), ..Identity::default() };
    identity.set_observation(now);
    let transactions = default_if_damaged(state_dir.transactions())?;
    let steps = transactions
        .iter()
        .filter(|transaction| transaction.is_in_effect())
        .flat_map(Transaction::steps);
    let still_installed = steps.filter(|step| {
        now.packages.get(&step.name).is_some_and(|stamp| stamp.version == step.version)
    });
    identity.add_own_records(still_installed.map(|step| step.name.as_str()));
    Ok(identity)
}
