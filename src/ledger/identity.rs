//! Which disk a state folder is about, and how far a disk that is seen resembles it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::observation::{DiskObservation, RecordStamp};
use crate::disk::TargetPath;

pub const IDENTITY: &str = "identity.json";
/// The oldest of pawl's own records are forgotten past this many.
const OWN_RECORDS: usize = 1000;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Identity {
    /// The disk as it last was.
    pub seen: DiskObservation,
    /// Records that pawl wrote on it, oldest first. Only it, and copies of it, have those.
    pub own: Vec<RecordStamp>,
    /// The imprint that each other drive had when pawl last wrote on it.
    pub drives: BTreeMap<TargetPath, String>,
    #[serde(rename = "kin")]
    pub related: Option<RelatedDisk>,
    /// A restored copy has taken the state folder's contents, and goes on from them.
    pub has_successor: bool,
    /// Unix time in nanoseconds at which `seen` last changed.
    pub updated: i128,
}

/// Another state folder, which this disk has no claim to unless the user says so.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RelatedDisk {
    #[serde(rename = "book")]
    pub state_dir: String,
    /// Where that state folder's disk was.
    pub place: String,
    /// That state folder's last entry then. This disk's own are numbered after it, so the two can be joined.
    pub last_entry: u64,
    #[serde(rename = "bond")]
    pub relationship: Relationship,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Relationship {
    /// This is a copy, and the original is still there.
    Copy,
    /// This may be that disk. Its holds are heeded meanwhile, since a hold deletes nothing.
    Doubt { holds: BTreeSet<String> },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Similarity {
    Other,
    Unsure,
    /// Its files come from that disk: it is a copy, or it has been restored or carried over.
    Descendant,
    Same,
}

fn both_are(one: &Option<String>, other: &Option<String>) -> bool {
    one.is_some() && one == other
}

impl Identity {
    pub fn record(&mut self, now: &DiskObservation) {
        self.seen = now.clone();
        self.has_successor = false;
        self.updated = jiff::Timestamp::now().as_nanosecond();
    }

    pub fn add_own<'a>(&mut self, names: impl Iterator<Item = &'a str>) {
        self.own.extend(names.filter_map(|name| self.seen.packages.get(name)).cloned());
        self.own.drain(..self.own.len().saturating_sub(OWN_RECORDS));
    }

    /// The time of the newest record of pawl's that the disk has.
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

    /// Whether the disk has a record that pawl has since removed or replaced. It is then an older
    /// copy, or a twin that was taken for this disk.
    pub fn is_rewound_in(&self, now: &DiskObservation) -> bool {
        self.own.iter().any(|stamp| now.has_record(stamp) && !self.seen.has_record(stamp))
    }

    pub fn similarity(&self, now: &DiskObservation) -> Similarity {
        let (seen, overlap) = (&self.seen, self.seen.overlap(now));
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
