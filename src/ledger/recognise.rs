//! Finds the state folder of a disk. Nothing is written here; `binding` acts on the result.
//!
//! Each stored identity is compared with the observed disk, and the candidates are tried from the best
//! match down. Before a match is accepted, pawl looks for the candidate's own disk at its last path:
//!
//! - If that disk is there and is not this one, this disk is a copy, and starts with no history.
//! - If it is nowhere to be found, this disk is that one, or has been restored from it.
//! - If only package names and versions agree, pawl is in doubt, and leaves the choice to the user.
//!
//! docs/disks.md gives the same rules from the user's side.

use std::path::{Path, PathBuf};

use super::entry::Transaction;
use super::identity::{IDENTITY_FILE, Identity, RelatedDisk, Relationship, Similarity};
use super::legacy;
use super::observation::DiskObservation;
use super::pending::Pending;
use super::state_dir::StateDir;
use super::store::Store;
use crate::base::{Error, ErrorKind, Result};
use crate::disk::{Root, TargetPath};

/// How many folders beside a disk's last path are checked, in case the disk was only renamed.
const MAX_SIBLING_FOLDERS: usize = 500;

/// The result of looking for a disk's state folder.
#[derive(Clone)]
pub enum Recognition {
    Known(StateDir, Identity),
    /// The disk descends from the one that this state belongs to, which cannot be found.
    Restored(StateDir, Identity),
    /// The state folder is this disk's, but predates identity files.
    Legacy(StateDir),
    /// The disk has no state yet. It may resemble another.
    Unknown(Option<RelatedDisk>),
}

struct Candidate {
    state_dir: StateDir,
    identity: Identity,
    similarity: Similarity,
}

pub struct Recogniser<'a> {
    pub store: &'a Store,
    pub root: &'a Root,
    pub observation: &'a DiskObservation,
}

impl Recogniser<'_> {
    /// Recognises the disk. For one that is not simply known, this also returns the errors of any
    /// identities that could not be read.
    pub fn recognise(&self) -> Result<(Recognition, Vec<Error>)> {
        let mut candidates = Vec::new();
        let mut unreadable = Vec::new();
        let mut legacy = None;
        for state_dir in self.store.state_dirs()? {
            match state_dir.read::<Identity>(IDENTITY_FILE) {
                Ok(Some(identity)) => {
                    let similarity = self.similarity(&state_dir, &identity)?;
                    log::debug!(
                        "{}, last seen at {}: {similarity:?}",
                        state_dir.name(),
                        identity.last_observation.host_path
                    );
                    candidates.push(Candidate { state_dir, identity, similarity });
                }
                Ok(None)
                    if state_dir.name() == legacy::state_dir_name(&self.observation.host_path) =>
                {
                    legacy = Some(state_dir)
                }
                Ok(None) => {}
                Err(error) => unreadable.push(error),
            }
        }
        candidates.retain(|candidate| candidate.similarity != Similarity::Other);
        self.drop_weaker_candidates(&mut candidates);
        candidates.sort_by_key(|candidate| std::cmp::Reverse(self.rank(candidate)));
        let recognition = self.choose_candidate(candidates, legacy)?;
        if matches!(recognition, Recognition::Known(..)) {
            return Ok((recognition, Vec::new()));
        }
        // A temporary read error must not give the disk a second state folder.
        match unreadable.iter().find(|error| error.kind != ErrorKind::Invalid) {
            Some(error) => Err(error.clone()),
            None => Ok((recognition, unreadable)),
        }
    }

    fn similarity(&self, state_dir: &StateDir, identity: &Identity) -> Result<Similarity> {
        let similarity = identity.similarity(self.observation);
        let seen = &identity.last_observation;
        let is_in_place = identity.has_same_root_file_id(self.observation)
            || seen.root_file_id.is_none()
                && seen.host_path == self.observation.host_path
                && self.observation.database.is_some();
        if similarity == Similarity::Same || !is_in_place || seen.system != self.observation.system
        {
            return Ok(similarity);
        }
        // A commit that was cut short may have changed all that the disk was known by.
        let pending = Pending::new(state_dir, self.store);
        let is_ours = pending.exists()?
            && (identity.has_same_root_file_id(self.observation)
                || pending.was_committed(self.root)?);
        Ok(if is_ours { Similarity::Same } else { similarity })
    }

    /// Drops candidates that match the disk's imprint when another has better evidence.
    fn drop_weaker_candidates(&self, candidates: &mut Vec<Candidate>) {
        let has_own = |candidate: &Candidate| {
            candidate.identity.newest_own_record_time(self.observation).is_some()
        };
        if candidates.iter().any(has_own) {
            // A disk that pawl knows has been copied over this one.
            candidates.retain(|candidate| {
                let seen = &candidate.identity.last_observation;
                let is_under_way =
                    Pending::new(&candidate.state_dir, self.store).exists().unwrap_or(true);
                has_own(candidate)
                    || seen.packages.is_empty()
                    || seen.overlap(self.observation).same_records > 0
                    || is_under_way
            });
        }
        // A backup that was only looked at has been put in its original's place.
        candidates.retain(|Candidate { state_dir, identity, .. }| {
            let original = identity
                .related
                .as_ref()
                .filter(|related| related.relationship == Relationship::Copy);
            let has_moved_in = original
                .is_some_and(|related| related.host_path == self.observation.host_path)
                && identity.last_observation.host_path != self.observation.host_path;
            !has_moved_in || has_history_or_holds(state_dir)
        });
    }

    /// The sort key of a candidate. Higher is better.
    fn rank(&self, Candidate { identity, similarity, .. }: &Candidate) -> impl Ord + use<> {
        let is_here = identity.last_observation.host_path == self.observation.host_path;
        let is_unchanged = identity.is_unchanged_in(self.observation);
        let is_current = is_unchanged && !identity.has_successor;
        let newest_own = identity.newest_own_record_time(self.observation);
        (
            *similarity,
            is_current && is_here,
            is_current,
            is_unchanged,
            newest_own,
            is_here,
            identity.updated,
        )
    }

    /// True if the disk at `place` is a clone that has its own state, which does not fit this disk.
    fn is_distinct_clone_at(&self, place: &str, clones: &[Identity]) -> bool {
        let Ok(disk) = self.store.disk_opener.open(place.as_ref()) else { return false };
        let root = Root::from(disk);
        let mut others = clones.iter().filter(|clone| !clone.is_unchanged_in(self.observation));
        others.any(|clone| {
            clone
                .last_observation
                .count_matching_records(&root)
                .is_ok_and(|kept| kept == clone.last_observation.packages.len())
        })
    }

    fn choose_candidate(
        &self,
        candidates: Vec<Candidate>,
        mut legacy: Option<StateDir>,
    ) -> Result<Recognition> {
        let same = candidates.iter().filter(|candidate| candidate.similarity == Similarity::Same);
        let clones: Vec<_> = same.map(|candidate| candidate.identity.clone()).collect();
        let mut related = None;
        for Candidate { state_dir, identity, similarity } in candidates {
            if similarity < Similarity::Same
                && let Some(recognition) = self.recognise_legacy(legacy.take())?
            {
                return Ok(recognition);
            }
            // Once the disk is known for a copy, only a state folder that was kept of this place is its own.
            if related.is_some()
                && (identity.last_observation.host_path != self.observation.host_path
                    || identity.has_successor)
            {
                continue;
            }
            let is_exact =
                similarity == Similarity::Same && identity.is_unchanged_in(self.observation);
            let elsewhere = self
                .find_elsewhere(&identity.last_observation, similarity < Similarity::Same)
                .filter(|place| !(is_exact && self.is_distinct_clone_at(place, &clones)));
            let lacks_imprints =
                identity.last_observation.file_id.is_none() && self.observation.file_id.is_none();
            match (similarity, elsewhere) {
                (Similarity::Unsure, None) if has_history_or_holds(&state_dir) => {
                    return Ok(Recognition::Unknown(Some(related_disk_in_doubt(
                        &state_dir,
                        &identity.last_observation.host_path,
                    )?)));
                }
                (Similarity::Unsure | Similarity::Other, _) => {}
                (_, Some(place)) if related.is_none() => {
                    related = Some(new_related_disk(&state_dir, &place, Relationship::Copy)?)
                }
                (_, Some(_)) => {}
                (Similarity::Descendant, None) if !lacks_imprints || identity.has_successor => {
                    return Ok(Recognition::Restored(state_dir, identity));
                }
                (_, None)
                    if identity.has_outdated_own_record_in(self.observation)
                        && !Pending::new(&state_dir, self.store).exists()? =>
                {
                    return Ok(Recognition::Restored(state_dir, identity));
                }
                (_, None) => return Ok(Recognition::Known(state_dir, identity)),
            }
        }
        Ok(self.recognise_legacy(legacy)?.unwrap_or(Recognition::Unknown(related)))
    }

    fn recognise_legacy(&self, state_dir: Option<StateDir>) -> Result<Option<Recognition>> {
        let Some(state_dir) = state_dir else { return Ok(None) };
        Ok(match legacy::similarity(&state_dir, self.root, self.observation)? {
            Similarity::Same | Similarity::Descendant => Some(Recognition::Legacy(state_dir)),
            Similarity::Unsure => Some(Recognition::Unknown(Some(related_disk_in_doubt(
                &state_dir,
                &self.observation.host_path,
            )?))),
            Similarity::Other => None,
        })
    }

    /// Looks for a disk that was once observed, at its last path and, with `look_around`, in the
    /// folders beside that. The disk that is being recognised does not count.
    pub fn find_elsewhere(&self, seen: &DiskObservation, look_around: bool) -> Option<String> {
        let is_there = |place: &PathBuf| {
            let root = Root::from(self.store.disk_opener.open(place).ok()?);
            let is_this_one = root.file_id(&TargetPath::default()).ok()?.transient
                == self.observation.transient_root_id;
            Some(!is_this_one && seen.is_disk_at(&root).ok()?)
        };
        let mut places = vec![PathBuf::from(&seen.host_path)];
        // Without an imprint, a backup beside the disk would pass for the disk.
        if look_around && seen.file_id.is_some() {
            places.extend(self.sibling_folders(seen.host_path.as_ref()).unwrap_or_default());
        }
        let found = places.into_iter().find(|place| is_there(place) == Some(true))?;
        Some(found.to_string_lossy().into_owned())
    }

    fn sibling_folders(&self, place: &Path) -> Option<Vec<PathBuf>> {
        let parent = place.parent()?;
        let names = Root::from(self.store.disk_opener.open(parent).ok()?)
            .list(&TargetPath::default())
            .ok()?;
        Some(names.iter().take(MAX_SIBLING_FOLDERS).map(|name| parent.join(name)).collect())
    }
}

fn has_history_or_holds(state_dir: &StateDir) -> bool {
    let has_past =
        state_dir.transactions().map_or(true, |all| all.iter().any(Transaction::is_in_effect));
    has_past || state_dir.marks().is_ok_and(|marks| !marks.held.is_empty())
}

pub fn new_related_disk(
    state_dir: &StateDir,
    place: &str,
    relationship: Relationship,
) -> Result<RelatedDisk> {
    let last_entry = state_dir.entry_ids()?.last().copied().unwrap_or(0);
    Ok(RelatedDisk {
        state_dir: state_dir.name().into(),
        host_path: place.into(),
        last_entry,
        relationship,
    })
}

fn related_disk_in_doubt(state_dir: &StateDir, place: &str) -> Result<RelatedDisk> {
    new_related_disk(
        state_dir,
        place,
        Relationship::Doubt { holds: state_dir.marks().unwrap_or_default().held },
    )
}
