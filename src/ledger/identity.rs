//! The stored identity of a disk, and how closely an observed disk matches it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::observation::{DiskObservation, RecordStamp};
use crate::disk::TargetPath;

pub const IDENTITY_FILE: &str = "identity.json";
/// The oldest of pawl's own records are forgotten past this many.
const MAX_OWN_RECORDS: usize = 1000;

/// What pawl needs to recognise a disk again. It is the `identity.json` of the disk's state folder,
/// and is updated after each commit and whenever the disk is seen to have changed.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Identity {
    /// The latest observation of the disk.
    #[serde(rename = "seen")]
    pub last_observation: DiskObservation,
    /// The records that pawl wrote on this disk, oldest first. Only the disk and its copies have
    /// them.
    #[serde(rename = "own")]
    pub own_records: Vec<RecordStamp>,
    /// The persistent file id that each other drive had when pawl last wrote on it.
    pub drives: BTreeMap<TargetPath, String>,
    #[serde(rename = "kin")]
    pub related: Option<RelatedDisk>,
    /// True once a restored copy has inherited this state. The original may only have been
    /// unplugged, so the state is kept.
    pub has_successor: bool,
    /// Unix time in nanoseconds at which `last_observation` was last set.
    pub updated: i128,
}

/// Another known disk that this one resembles. Its history is used only after `pawl disk same`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RelatedDisk {
    /// The name of the other disk's state folder.
    #[serde(rename = "book")]
    pub state_dir: String,
    /// The path at which the other disk was seen.
    #[serde(rename = "place")]
    pub host_path: String,
    /// The id of the other disk's last entry at that time. This disk's entries are numbered after
    /// it, so that the two histories can be joined.
    pub last_entry: u64,
    #[serde(rename = "bond")]
    pub relationship: Relationship,
}

/// How this disk relates to a [`RelatedDisk`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Relationship {
    /// This disk is a copy, and the original still exists.
    Copy,
    /// This may be the other disk. Its holds apply meanwhile, since a hold can delete nothing.
    Doubt { holds: BTreeSet<String> },
}

/// How closely an observed disk matches an identity, from least to most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Similarity {
    Other,
    /// The package names and versions are alike, but nothing proves a common origin.
    Unsure,
    /// The disk's files come from the known disk: it is a copy, a restored backup, or was moved to
    /// another file system.
    Descendant,
    Same,
}

fn are_known_and_equal(one: &Option<String>, other: &Option<String>) -> bool {
    one.is_some() && one == other
}

impl Identity {
    /// Makes `now` the latest observation.
    pub fn set_observation(&mut self, now: &DiskObservation) {
        self.last_observation = now.clone();
        self.has_successor = false;
        self.updated = jiff::Timestamp::now().as_nanosecond();
    }

    /// Notes that pawl has just written the records of these packages.
    pub fn add_own_records<'a>(&mut self, names: impl Iterator<Item = &'a str>) {
        self.own_records
            .extend(names.filter_map(|name| self.last_observation.packages.get(name)).cloned());
        self.own_records.drain(..self.own_records.len().saturating_sub(MAX_OWN_RECORDS));
    }

    /// The time of the newest record in `now` that pawl wrote on this disk.
    pub fn newest_own_record_time(&self, now: &DiskObservation) -> Option<SystemTime> {
        self.own_records.iter().rev().find(|stamp| now.has_record(stamp))?.time
    }

    pub fn has_same_root_file_id(&self, now: &DiskObservation) -> bool {
        are_known_and_equal(&self.last_observation.root_file_id, &now.root_file_id)
    }

    /// True if `now` has exactly the package records that were last observed.
    pub fn is_unchanged_in(&self, now: &DiskObservation) -> bool {
        if let (Some(then), Some(now)) =
            (&self.last_observation.empty_database_stamp, &now.empty_database_stamp)
        {
            return then.matches(now);
        }
        let overlap = self.last_observation.overlap(now);
        overlap.larger_count > 0 && overlap.same_records == overlap.larger_count
    }

    /// True if `now` has a record that pawl has since removed or replaced. It is then an older
    /// copy, or a clone that was mistaken for this disk.
    pub fn has_outdated_own_record_in(&self, now: &DiskObservation) -> bool {
        self.own_records
            .iter()
            .any(|stamp| now.has_record(stamp) && !self.last_observation.has_record(stamp))
    }

    /// Compares `now` with the last observation. The strongest evidence is tried first: the file
    /// id, then record stamps, then package names and versions.
    pub fn similarity(&self, now: &DiskObservation) -> Similarity {
        let last = &self.last_observation;
        let overlap = self.last_observation.overlap(now);
        if last.system != now.system {
            return Similarity::Other;
        }
        let has_same_file_id = are_known_and_equal(&last.file_id, &now.file_id)
            && last.database.is_some() == now.database.is_some();
        // Another disk's files may have been copied over this one's.
        let is_disjoint = overlap.same_names == 0
            || overlap.same_records == 0
                && overlap.same_names * 2 < overlap.larger_count
                && overlap.same_names < last.packages.len();
        let is_replaced = is_disjoint && !last.packages.is_empty() && !now.packages.is_empty();
        if has_same_file_id && !is_replaced {
            return Similarity::Same;
        }
        if now.database.is_none() {
            return Similarity::Other;
        }
        if self.has_successor {
            return if self.is_unchanged_in(now) {
                Similarity::Descendant
            } else {
                Similarity::Other
            };
        }
        // A single record may have been copied by hand, so at least half of the packages with the
        // same version must have the same record too.
        let has_own_record = self.newest_own_record_time(now).is_some()
            && overlap.same_records * 2 >= overlap.same_versions;
        if has_own_record || self.is_unchanged_in(now) {
            return Similarity::Descendant;
        }
        let is_in_same_place = last.host_path == now.host_path || self.has_same_root_file_id(now);
        let is_alike = if is_in_same_place {
            let was_empty = last.database.is_none() && self.has_same_root_file_id(now);
            has_same_file_id || was_empty || overlap.same_versions * 2 >= overlap.larger_count
        } else {
            overlap.larger_count > 0 && overlap.same_versions == overlap.larger_count
        };
        if is_alike { Similarity::Unsure } else { Similarity::Other }
    }
}

#[cfg(test)]
mod tests {
    use super::Identity;

    #[test]
    fn the_stored_field_names_are_those_of_format_1() {
        let mut stored = serde_json::to_value(Identity::default()).unwrap();
        assert!(stored.get("kin").is_some());
        stored["kin"] = serde_json::json!({
            "book": "disk-1", "place": "/mnt", "last_entry": 2, "bond": { "doubt": { "holds": ["a"] } }
        });
        let identity: Identity = serde_json::from_value(stored.clone()).unwrap();
        assert_eq!(serde_json::to_value(identity).unwrap(), stored);
    }
}
