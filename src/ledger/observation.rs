//! The facts by which pawl tells one disk from another, without storing anything on the disk.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::base::Result;
use crate::disk::{Root, TargetPath};

/// The version of an installed package, and the modification time of its native record.
///
/// The time tells one install from another of the same version, and most ways of copying a disk
/// preserve it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, Hash)]
pub struct RecordStamp {
    pub name: String,
    pub version: String,
    /// The path of the native record.
    pub record: TargetPath,
    pub time: Option<SystemTime>,
}

/// The units to which archives and file systems round times, each with the largest resulting error.
const TIME_ROUNDINGS: [(Duration, Duration); 4] = [
    (Duration::from_secs(1), Duration::from_secs(2)),
    (Duration::from_millis(10), Duration::from_millis(10)),
    (Duration::from_micros(1), Duration::from_micros(1)),
    (Duration::from_nanos(100), Duration::from_nanos(100)),
];

impl RecordStamp {
    pub fn read(root: &Root, name: &str, version: &str, record: TargetPath) -> Result<Self> {
        let time = root.stat(&record)?.and_then(|stat| stat.attributes.modified);
        Ok(Self { name: name.into(), version: version.into(), record, time })
    }

    /// True if `now` is this record or a copy of it, allowing for a rounded time.
    pub(super) fn matches(&self, now: &Self) -> bool {
        let since_epoch =
            |time: Option<SystemTime>| time?.duration_since(SystemTime::UNIX_EPOCH).ok();
        let (Some(old_time), Some(new_time)) = (since_epoch(self.time), since_epoch(now.time))
        else {
            return false;
        };
        let is_rounded = |(unit, error): (Duration, Duration)| {
            let is_multiple = |time: Duration| time.as_nanos().is_multiple_of(unit.as_nanos());
            is_multiple(new_time) && !is_multiple(old_time) && new_time.abs_diff(old_time) < error
        };
        self.version == now.version
            && (old_time == new_time || TIME_ROUNDINGS.into_iter().any(is_rounded))
    }
}

/// What a disk looked like at one moment. `TargetContext::observe` makes it, and the latest one is
/// stored in the disk's `Identity`.
///
/// It holds two kinds of evidence. A persistent *file id* is a value that no copy shares, such as a
/// folder's inode number and birth time, so it identifies the disk itself. Record stamps survive
/// copying, so they show that one disk descends from another.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct DiskObservation {
    pub system: String,
    /// Where this machine has the disk, with links resolved.
    #[serde(rename = "place")]
    pub host_path: String,
    /// The folder of the native tool's records, if it exists yet. It is a good anchor: no tool
    /// recreates it, and moving another disk's files in replaces it too.
    pub database: Option<TargetPath>,
    /// The persistent file id of the database folder, or of the root if there is no database.
    #[serde(rename = "imprint")]
    pub file_id: Option<String>,
    /// The persistent file id of the root folder.
    #[serde(rename = "top_imprint")]
    pub root_file_id: Option<String>,
    /// The installed packages, by name.
    pub packages: BTreeMap<String, RecordStamp>,
    /// A stamp of the database folder, which is the only evidence when no package is installed.
    #[serde(rename = "empty_database")]
    pub empty_database_stamp: Option<RecordStamp>,
    /// The persistent file id of each other drive.
    #[serde(skip)]
    pub drive_file_ids: BTreeMap<TargetPath, String>,
    /// A value that changes on every write, on disks that provide one.
    #[serde(skip)]
    pub revision: String,
    /// Identifies the root folder only while it stays mounted, and so is not stored.
    #[serde(skip)]
    pub(super) transient_root_id: (u64, u64),
}

/// How many packages two observations have in common: by name, by version too, and by record stamp.
pub(super) struct Overlap {
    /// The number of packages in the larger observation.
    pub larger_count: usize,
    pub same_names: usize,
    pub same_versions: usize,
    pub same_records: usize,
}

impl DiskObservation {
    pub fn read(
        root: &Root,
        system: &str,
        host_path: String,
        database: Option<TargetPath>,
        packages: Vec<RecordStamp>,
    ) -> Result<Self> {
        let root_id = root.file_id(&TargetPath::default())?;
        let file_id = match &database {
            Some(database) => root.file_id(database)?.persistent,
            None => root_id.persistent.clone(),
        };
        let empty_database_stamp = match &database {
            Some(folder) if packages.is_empty() => {
                Some(RecordStamp::read(root, "", "", folder.clone())?)
            }
            _ => None,
        };
        let mut drive_file_ids = BTreeMap::new();
        for drive in root.drive_roots() {
            drive_file_ids
                .extend(root.file_id(drive)?.persistent.map(|file_id| (drive.clone(), file_id)));
        }
        Ok(Self {
            system: system.into(),
            host_path,
            database,
            file_id,
            root_file_id: root_id.persistent,
            packages: packages.into_iter().map(|stamp| (stamp.name.clone(), stamp)).collect(),
            empty_database_stamp,
            drive_file_ids,
            revision: root.revision()?,
            transient_root_id: root_id.transient,
        })
    }

    pub(super) fn has_record(&self, stamp: &RecordStamp) -> bool {
        self.packages.get(&stamp.name).is_some_and(|now| stamp.matches(now))
    }

    /// True if the package is missing, or its record is older than `stamp`.
    pub(super) fn is_record_missing_or_older(&self, stamp: &RecordStamp) -> bool {
        self.packages
            .get(&stamp.name)
            .is_none_or(|now| now.time < stamp.time && !stamp.matches(now))
    }

    pub(super) fn overlap(&self, now: &Self) -> Overlap {
        let pairs =
            self.packages.values().filter_map(|then| Some((then, now.packages.get(&then.name)?)));
        Overlap {
            larger_count: self.packages.len().max(now.packages.len()),
            same_names: pairs.clone().count(),
            same_versions: pairs.clone().filter(|(then, now)| then.version == now.version).count(),
            same_records: pairs.filter(|(then, now)| then.matches(now)).count(),
        }
    }

    /// True if the observed disk is now at `root`.
    pub(super) fn is_disk_at(&self, root: &Root) -> Result<bool> {
        let folder = self.database.clone().unwrap_or_default();
        if !root.is_folder(&folder)? {
            return Ok(false);
        }
        if self.file_id.is_some() {
            return Ok(root.file_id(&folder)?.persistent == self.file_id);
        }
        Ok(self.count_matching_records(root)? > 0
            || self.packages.is_empty() && self.database.is_some())
    }

    /// Counts the observed records that `root` has.
    pub(super) fn count_matching_records(&self, root: &Root) -> Result<usize> {
        let mut count = 0;
        for then in self.packages.values() {
            let now = RecordStamp::read(root, &then.name, &then.version, then.record.clone())?;
            count += usize::from(then.matches(&now));
        }
        Ok(count)
    }

    /// Compares only the fields that are stored.
    pub(super) fn stored_fields_equal(&self, other: &Self) -> bool {
        let drive_file_ids = self.drive_file_ids.clone();
        let revision = self.revision.clone();
        *self
            == Self {
                drive_file_ids,
                revision,
                transient_root_id: self.transient_root_id,
                ..other.clone()
            }
    }
}
