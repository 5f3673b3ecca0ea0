//! Finds the state folder of a disk. Nothing is written here; `binding` acts on the result.
//!
//! Each stored identity is compared with the observed disk, and the candidates are tried from the
//! best match down. Before a match is accepted, pawl looks for the candidate's own disk at its last
//! path:
//!
//! - If that disk is there and is not this one, this disk is a copy, and starts with no history.
//! - If it is nowhere to be found, this disk is that one, or has been restored from it.
//! - If only package names and versions agree, pawl is in doubt, and leaves the choice to the user.
//!
//! docs/disks.md gives the same rules from the user's side.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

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
    /// The state folder is this disk's own.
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

/// The sort key of a candidate. Greater is better, and the fields are compared in this order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    similarity: Similarity,
    /// Both `is_current` and `is_at_same_path` hold.
    is_current_at_same_path: bool,
    /// `is_unchanged` holds, and no restored copy has inherited the candidate's state.
    is_current: bool,
    /// The disk has exactly the records that the candidate last had.
    is_unchanged: bool,
    /// The time of the newest record on the disk that pawl wrote for this candidate.
    newest_own_record_time: Option<SystemTime>,
    /// The candidate was last seen at the disk's path.
    is_at_same_path: bool,
    /// When the candidate's identity was last updated, so that the most recent wins a tie.
    updated: i128,
}

/// Matches one observed disk against the identities in the store.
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
        let last = &identity.last_observation;
        let is_in_place = identity.has_same_root_file_id(self.observation)
            || last.root_file_id.is_none()
                && last.host_path == self.observation.host_path
                && self.observation.database.is_some();
        if similarity == Similarity::Same || !is_in_place || last.system != self.observation.system
        {
            return Ok(similarity);
        }
        // An interrupted commit may have changed everything by which the disk was recognised.
        let pending = Pending::new(state_dir, self.store);
        let was_interrupted_here = pending.exists()?
            && (identity.has_same_root_file_id(self.observation)
                || pending.was_committed(self.root)?);
        Ok(if was_interrupted_here { Similarity::Same } else { similarity })
    }

    /// Drops candidates that match the disk's file id when another has better evidence.
    fn drop_weaker_candidates(&self, candidates: &mut Vec<Candidate>) {
        let has_own_record = |candidate: &Candidate| {
            candidate.identity.newest_own_record_time(self.observation).is_some()
        };
        if candidates.iter().any(has_own_record) {
            // A disk that pawl knows has been copied over this one.
            candidates.retain(|candidate| {
                let last = &candidate.identity.last_observation;
                let has_pending_entry =
                    Pending::new(&candidate.state_dir, self.store).exists().unwrap_or(true);
                has_own_record(candidate)
                    || last.packages.is_empty()
                    || last.overlap(self.observation).same_records > 0
                    || has_pending_entry
            });
        }
        // A backup that pawl has only read has been moved to its original's path. Drop the backup's
        // empty state, so that the original's is used.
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

    fn rank(&self, candidate: &Candidate) -> Rank {
        let identity = &candidate.identity;
        let is_at_same_path = identity.last_observation.host_path == self.observation.host_path;
        let is_unchanged = identity.is_unchanged_in(self.observation);
        let is_current = is_unchanged && !identity.has_successor;
        Rank {
            similarity: candidate.similarity,
            is_current_at_same_path: is_current && is_at_same_path,
            is_current,
            is_unchanged,
            newest_own_record_time: identity.newest_own_record_time(self.observation),
            is_at_same_path,
            updated: identity.updated,
        }
    }

    /// True if the disk at `host_path` is a clone with its own state, which does not fit this disk.
    fn is_distinct_clone_at(&self, host_path: &str, clones: &[Identity]) -> bool {
        let Ok(disk) = self.store.disk_opener.open(host_path.as_ref()) else { return false };
        let root = Root::from(disk);
        let mut others = clones.iter().filter(|clone| !clone.is_unchanged_in(self.observation));
        others.any(|clone| {
            clone
                .last_observation
                .count_matching_records(&root)
                .is_ok_and(|count| count == clone.last_observation.packages.len())
        })
    }

    /// Applies the rules in the module comment to `candidates`, which are sorted best first. A
    /// `legacy` state folder is tried before any candidate that is less than `Same`.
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
            // Once the disk is known to be a copy, it can only own a state folder that was last
            // seen at its path and has no successor.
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
                .filter(|host_path| !(is_exact && self.is_distinct_clone_at(host_path, &clones)));
            let lacks_file_ids =
                identity.last_observation.file_id.is_none() && self.observation.file_id.is_none();
            match (similarity, elsewhere) {
                (Similarity::Unsure, None) if has_history_or_holds(&state_dir) => {
                    return Ok(Recognition::Unknown(Some(related_disk_in_doubt(
                        &state_dir,
                        &identity.last_observation.host_path,
                    )?)));
                }
                (Similarity::Unsure | Similarity::Other, _) => {}
                (_, Some(host_path)) if related.is_none() => {
                    related = Some(new_related_disk(&state_dir, &host_path, Relationship::Copy)?)
                }
                (_, Some(_)) => {}
                (Similarity::Descendant, None) if !lacks_file_ids || identity.has_successor => {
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

    /// Returns the current path of a disk that was once observed. Looks at its last path and, with
    /// `search_siblings`, in the folders beside that. The disk being recognised does not count.
    pub fn find_elsewhere(&self, last: &DiskObservation, search_siblings: bool) -> Option<String> {
        let is_there = |host_path: &PathBuf| {
            let root = Root::from(self.store.disk_opener.open(host_path).ok()?);
            let is_this_one = root.file_id(&TargetPath::default()).ok()?.transient
                == self.observation.transient_root_id;
            Some(!is_this_one && last.is_disk_at(&root).ok()?)
        };
        let mut host_paths = vec![PathBuf::from(&last.host_path)];
        // Without a file id, a backup beside the disk would be mistaken for the disk.
        if search_siblings && last.file_id.is_some() {
            host_paths.extend(self.sibling_folders(last.host_path.as_ref()).unwrap_or_default());
        }
        let found = host_paths.into_iter().find(|host_path| is_there(host_path) == Some(true))?;
        Some(found.to_string_lossy().into_owned())
    }

    fn sibling_folders(&self, host_path: &Path) -> Option<Vec<PathBuf>> {
        let parent = host_path.parent()?;
        let names = Root::from(self.store.disk_opener.open(parent).ok()?)
            .list(&TargetPath::default())
            .ok()?;
        Some(names.iter().take(MAX_SIBLING_FOLDERS).map(|name| parent.join(name)).collect())
    }
}

fn has_history_or_holds(state_dir: &StateDir) -> bool {
    let has_history =
        state_dir.transactions().map_or(true, |all| all.iter().any(Transaction::is_in_effect));
    has_history || state_dir.marks().is_ok_and(|marks| !marks.held.is_empty())
}

pub fn new_related_disk(
    state_dir: &StateDir,
    host_path: &str,
    relationship: Relationship,
) -> Result<RelatedDisk> {
    let last_entry = state_dir.entry_ids()?.last().copied().unwrap_or(0);
    Ok(RelatedDisk {
        state_dir: state_dir.name().into(),
        host_path: host_path.into(),
        last_entry,
        relationship,
    })
}

fn related_disk_in_doubt(state_dir: &StateDir, host_path: &str) -> Result<RelatedDisk> {
    new_related_disk(
        state_dir,
        host_path,
        Relationship::Doubt { holds: state_dir.marks().unwrap_or_default().held },
    )
}
