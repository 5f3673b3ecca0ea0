//! Checks in one pass over a volume's FATs and folders whether it is safe to write.
//!
//! The FAT library's own checker continues after a problem, and can take hours on a crafted image.
//! This one stops at the first problem, so it visits each cluster at most once.

use std::collections::HashSet;
use std::io;
use std::ops::Range;

use hadris_fat_raw::{ChainError, Geometry, MAX_DIR_ENTRIES, RootLocation, ShortEntry, Slot};

use super::drive::DriveRange;
use super::names;
use super::random_access::aligned_chunks;
use super::write_blocker::WriteBlocker;
use crate::base::{limits, text};

/// The size in bytes of one slot of a folder.
pub const SLOT_SIZE: u64 = 32;
const COMPARE_CHUNK_SIZE: u64 = 64 << 10;

/// The result of checking a volume. If there is damage, the other fields may be incomplete.
#[derive(Default)]
pub struct Audit {
    /// The first problem that was found. Lost clusters do not count, since they only waste space.
    pub damage: Option<WriteBlocker>,
    pub free_clusters: u64,
    /// True if a folder has stale entries after its end marker. DOS ignores them until a new entry
    /// overwrites the marker.
    pub has_entries_past_end_marker: bool,
    /// The byte ranges on the drive of the boot sector, the FATs and the folders.
    pub tables: Vec<Range<u64>>,
}

enum AuditError {
    Damage(String),
    Io(io::Error),
}

impl From<io::Error> for AuditError {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl Audit {
    /// Audits the volume in `range`. Damage is part of the result, and only I/O errors fail.
    pub fn run(range: &DriveRange, geometry: &Geometry) -> io::Result<Self> {
        let mut auditor = Auditor {
            range,
            geometry,
            fat: Vec::new(),
            visited_clusters: Vec::new(),
            folders: Vec::new(),
            audit: Self::default(),
        };
        match auditor.read_fat().and_then(|()| auditor.check_all_folders()) {
            Ok(()) => Ok(auditor.audit),
            Err(AuditError::Damage(damage)) => {
                Ok(Self { damage: Some(WriteBlocker::damaged_volume(&damage)), ..auditor.audit })
            }
            Err(AuditError::Io(error)) => Err(error),
        }
    }
}

/// A folder that the audit has found.
struct AuditedFolder {
    /// The parent's index in `Auditor::folders`, and this folder's entry in it. The root has none.
    parent: Option<(usize, ShortEntry)>,
    /// The folder's byte ranges on the volume. Emptied once the folder has been checked.
    extents: Vec<Range<u64>>,
}

/// The state of an audit in progress.
struct Auditor<'a> {
    range: &'a DriveRange,
    geometry: &'a Geometry,
    /// The bytes of the active FAT.
    fat: Vec<u8>,
    /// A bit for each cluster that a chain has reached.
    visited_clusters: Vec<u8>,
    /// Every folder found so far. It also serves as the queue of the breadth-first walk.
    folders: Vec<AuditedFolder>,
    audit: Audit,
}

impl Auditor<'_> {
    fn record_table_range(&mut self, extent: Range<u64>) {
        self.audit.tables.push(self.range.start + extent.start..self.range.start + extent.end);
    }

    fn fat_entry(&self, cluster: u32) -> u32 {
        let kind = self.geometry.kind();
        let cluster = u64::from(cluster);
        kind.decode(cluster, &self.fat[kind.entry_offset(cluster) as usize..]) & kind.mask()
    }

    /// Loads the active FAT, counts the free clusters, and compares it with the second copy.
    fn read_fat(&mut self) -> Result<(), AuditError> {
        let geometry = self.geometry;
        let kind = self.geometry.kind();
        let length = kind.entry_offset(geometry.max_cluster().into()) + kind.entry_len() as u64;
        if length > limits::MAX_FAT_BYTES {
            let limit = text::format_size(limits::MAX_FAT_BYTES);
            return Err(AuditError::Damage(format!("its FAT is larger than the limit of {limit}")));
        }
        self.fat = vec![0; length as usize];
        self.range.read(geometry.fat_copy(geometry.active_fat()), &mut self.fat)?;
        self.visited_clusters = vec![0; geometry.max_cluster() as usize / 8 + 1];
        let free = (2..=geometry.max_cluster()).filter(|&cluster| self.fat_entry(cluster) == 0);
        self.audit.free_clusters = free.count() as u64;

        self.record_table_range(0..geometry.fat_start());
        for copy in 0..geometry.fat_count() {
            self.record_table_range(geometry.fat_copy(copy)..geometry.fat_copy(copy) + length);
        }
        if geometry.copies() < 2 {
            return Ok(());
        }
        // The first two entries are flags, which some systems set in one copy only.
        let first_offset = kind.entry_offset(2);
        let mut second_copy = Vec::new();
        let entries = &self.fat[first_offset as usize..];
        for (offset, extent) in
            aligned_chunks(geometry.fat_copy(1) + first_offset, entries.len(), COMPARE_CHUNK_SIZE)
        {
            second_copy.resize(extent.len(), 0);
            self.range.read(offset, &mut second_copy)?;
            if second_copy != entries[extent] {
                return Err(AuditError::Damage("its two FATs differ".into()));
            }
        }
        Ok(())
    }

    /// Returns the clusters of a chain, and marks them as visited. An error here and in the methods
    /// below is the rest of a sentence that starts with the file's path.
    fn follow_chain(&mut self, first: u32) -> Result<Vec<u32>, &'static str> {
        let mut chain = Vec::new();
        let max_cluster = self.geometry.max_cluster();
        if !(2..=max_cluster).contains(&first) {
            return Err("starts outside the volume");
        }
        let mut next = Some(first);
        while let Some(cluster) = next {
            let byte = &mut self.visited_clusters[cluster as usize / 8];
            let bit = 1 << (cluster % 8);
            if *byte & bit != 0 {
                return Err(if chain.contains(&cluster) {
                    "has a loop in its cluster chain"
                } else {
                    "is cross-linked: it shares a cluster with another file or folder"
                });
            }
            *byte |= bit;
            chain.push(cluster);
            next = match self.geometry.kind().next(self.fat_entry(cluster), max_cluster) {
                Ok(next) => next,
                Err(ChainError::Bad) => return Err("uses a cluster that is marked as bad"),
                Err(_) => return Err("is truncated: its cluster chain is broken"),
            };
        }
        Ok(chain)
    }

    /// Checks the chain of a folder that starts at cluster `first`, and queues the folder.
    fn add_folder(
        &mut self,
        parent: Option<(usize, ShortEntry)>,
        first: u32,
    ) -> Result<(), &'static str> {
        let chain = self.follow_chain(first)?;
        let size = u64::from(self.geometry.cluster_size());
        if chain.len() as u64 * size > u64::from(MAX_DIR_ENTRIES) * SLOT_SIZE {
            return Err("is larger than a folder can be");
        }
        let starts = chain.into_iter().filter_map(|cluster| self.geometry.cluster_offset(cluster));
        self.folders.push(AuditedFolder {
            parent,
            extents: starts.map(|offset| offset..offset + size).collect(),
        });
        Ok(())
    }

    fn check_entry(&mut self, folder: usize, entry: ShortEntry) -> Result<(), &'static str> {
        let first = entry.first_cluster(self.geometry.kind());
        if entry.is_dir() {
            return self.add_folder(Some((folder, entry)), first);
        }
        let clusters = if first == 0 { 0 } else { self.follow_chain(first)?.len() };
        if clusters < entry.size().div_ceil(self.geometry.cluster_size()) as usize {
            return Err("is truncated: it has fewer clusters than its size needs");
        }
        Ok(())
    }

    /// Formats the DOS path of `entry`, which is in the folder with the index `folder`.
    fn entry_path(&self, folder: usize, entry: ShortEntry) -> String {
        let parent_of = |&(folder, _): &(usize, _)| self.folders[folder].parent;
        let entries =
            std::iter::successors(Some((folder, entry)), parent_of).take(limits::MAX_DEPTH);
        entries.fold(String::new(), |path, (_, entry)| {
            format!("\\{}{path}", names::display_short_name(&entry))
        })
    }

    fn check_all_folders(&mut self) -> Result<(), AuditError> {
        match self.geometry.root() {
            RootLocation::Fixed { start, size } => {
                let extent = start..start + size;
                self.folders.push(AuditedFolder { parent: None, extents: vec![extent] });
            }
            RootLocation::Cluster(first) => self
                .add_folder(None, first)
                .map_err(|problem| AuditError::Damage(format!("its root directory {problem}")))?,
        }
        let mut next = 0;
        while next < self.folders.len() {
            self.check_folder(next)?;
            next += 1;
        }
        Ok(())
    }

    fn check_folder(&mut self, folder: usize) -> Result<(), AuditError> {
        let mut seen_names = HashSet::new();
        let mut has_ended = false;
        for extent in std::mem::take(&mut self.folders[folder].extents) {
            let mut bytes = vec![0; (extent.end - extent.start) as usize];
            self.range.read(extent.start, &mut bytes)?;
            self.record_table_range(extent);
            for slot in bytes.as_chunks().0.iter().map(Slot::parse) {
                match slot {
                    Slot::End => has_ended = true,
                    _ if has_ended => self.audit.has_entries_past_end_marker = true,
                    Slot::Short(entry) if entry.is_visible() => {
                        let result = check_name(&entry, &mut seen_names)
                            .and_then(|()| self.check_entry(folder, entry));
                        result.map_err(|problem| {
                            AuditError::Damage(format!(
                                "{} {problem}",
                                self.entry_path(folder, entry)
                            ))
                        })?;
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }
}

/// Fails if an entry's short name is invalid or is in `seen_names`, and otherwise adds it there.
fn check_name(entry: &ShortEntry, seen_names: &mut HashSet<[u8; 11]>) -> Result<(), &'static str> {
    if entry.name().iter().any(|byte| matches!(byte, b'/' | 0)) {
        return Err("has an invalid name");
    }
    if seen_names.insert(entry.name()) { Ok(()) } else { Err("appears twice in its folder") }
}
