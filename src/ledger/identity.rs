//! The stored identity of a disk, and how closely an observed disk matches it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::observation::{DiskObservation, RecordStamp};
use crate::disk::TargetPath;

pub const IDENTITY: &str = "identity.json";
/// The oldest of pawl's own records are forgotten past this many.
const OWN_RECORDS: usize = 1000;

/// What pawl needs to recognise a disk again. It is the `identity.json` of the disk's state folder,
/// and is updated after each commit and whenever the disk is seen to have changed.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Identity {
    /// The latest observation of the disk.
    pub seen: DiskObservation,
    /// The records that pawl wrote on this disk, oldest first. Only the disk and its copies have
    /// them.
    pub own: Vec<RecordStamp>,
    /// The imprint that each other drive had when pawl last wrote on it.
    pub drives: BTreeMap<TargetPath, String>,
    #[serde(rename = "kin")]
    pub related: Option<RelatedDisk>,
    /// True once a restored copy has inherited this state. The original may only have been
    /// unplugged, so the state is kept.
    pub has_successor: bool,
    /// Unix time in nanoseconds at which `seen` last changed.
    pub updated: i128,
}

/// Another known disk that this one resembles. Its history is used only after `pawl disk same`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RelatedDisk {
    #[serde(rename = "book")]
    pub state_dir: String,
    /// The path at which the other disk was seen.
    pub place: String,
    /// The id of the other disk's last entry at that time. This disk's entries are numbered after
    /// it, so that the two histories can be joined.
    pub last_entry: u64,
    #[serde(rename = "bond")]
    pub relationship: Relationship,
}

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
    Unsure,
    /// The disk's files come from the known disk: it is a copy, a restored backup, or was moved to
    /// another file system.
    Descendant,
    Same,
}

fn both_are(one: &Option<String>, other: &Option<String>) -> bool {
    one.is_some() && one == other
}

impl Identity {
    /// Makes `now` the latest observation.
    pub fn record(&mut self, now: &DiskObservation) {
        self.seen = now.clone();
        self.has_successor = false;
        self.updated = jiff::Timestamp::now().as_nanosecond();
    }

    /// Notes that pawl has just written the records of these packages.
    pub fn add_own<'a>(&mut self, names: impl Iterator<Item = &'a str>) {
        self.own.extend(names.filter_map(|name| self.seen.packages.get(name)).cloned());
        self.own.drain(..self.own.len().saturating_sub(OWN_RECORDS));
    }

    /// The time of the newest record in `now` that pawl wrote on this disk.
    pub fn newest_own_in(&self, now: &DiskObservation) -> Option<SystemTime> {
        self.own.iter().rev().find(|stamp| now.has_record(stamp))?.time
    }

    pub fn has_top_of(&self, now: &DiskObservation) -> bool {
        both_are(&self.seen.top_imprint, &now.top_imprint)
    }

    pub fn is_unchanged_in(&self, now: &DiskObservation) -> bool {
        if let (Some(then), Some(now)) = (&self.seen.empty_database, &now.empty_database) {
            return then.matches(now);
        }
        let overlap = self.seen.overlap(now);
        overlap.most > 0 && overlap.records == overlap.most
    }

    /// True if `now` has a record that pawl has since removed or replaced. It is then an older
    /// copy, or a clone that was mistaken for this disk.
    pub fn is_rewound_in(&self, now: &DiskObservation) -> bool {
        self.own.iter().any(|stamp| now.has_record(stamp) && !self.seen.has_record(stamp))
    }

    pub fn similarity(&self, now: &DiskObservation) -> Similarity {
        let seen = &self.seen;
        let overlap = self.seen.overlap(now);
        if seen.system != now.system {
            return Similarity::Other;
        }
        let has_imprint = both_are(&seen.imprint, &now.imprint)
            && seen.database.is_some() == now.database.is_some();
        // Another disk's files may have been copied over this one's.
        let is_disjoint = overlap.names == 0
            || overlap.records == 0
                && overlap.names * 2 < overlap.most
                && overlap.names < seen.packages.len();
        let is_replaced = is_disjoint && !seen.packages.is_empty() && !now.packages.is_empty();
        if has_imprint && !is_replaced {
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
        // One record may have been carried over by hand, so the others must not speak against it.
        let has_own = self.newest_own_in(now).is_some() && overlap.records * 2 >= overlap.versions;
        if has_own || self.is_unchanged_in(now) {
            return Similarity::Descendant;
        }
        let is_in_its_place = seen.place == now.place || self.has_top_of(now);
        let is_alike = if is_in_its_place {
            let was_empty = seen.database.is_none() && self.has_top_of(now);
            has_imprint || was_empty || overlap.versions * 2 >= overlap.most
        } else {
            overlap.most > 0 && overlap.versions == overlap.most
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
