//! One pass over a volume's tables and folders, which says whether it is safe to write.
//!
//! The library's checker goes on after a fault, and can take hours on a crafted image. This stops
//! at the first, so it looks at each cluster once.

use std::collections::HashSet;
use std::io;
use std::ops::Range;

use hadris_fat_raw::{ChainError, Geometry, MAX_DIR_ENTRIES, RootLocation, ShortEntry, Slot};

use super::drive::DriveRange;
use super::names;
use super::random_access::aligned_chunks;
use crate::base::{limits, text};

pub const SLOT_SIZE: u64 = 32;
const COMPARE_CHUNK_SIZE: u64 = 64 << 10;

#[derive(Default)]
pub struct Audit {
    /// Clusters that nothing leads to are no damage: they only take room.
    pub damage: Option<String>,
    pub free_clusters: u64,
    /// DOS does not see them, until the end mark before them is taken for a new entry.
    pub has_entries_past_end_marker: bool,
    /// Where the drive has the boot sector, the FATs and the folders.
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
    pub fn run(window: &DriveRange, geometry: &Geometry) -> io::Result<Self> {
        let mut walk = Auditor {
            range: window,
            geometry,
            fat: Vec::new(),
            visited_clusters: Vec::new(),
            folders: Vec::new(),
            audit: Self::default(),
        };
        match walk.read_fat().and_then(|()| walk.check_all_folders()) {
            Ok(()) => Ok(walk.audit),
            Err(AuditError::Damage(damage)) => Ok(Self { damage: Some(damage), ..walk.audit }),
            Err(AuditError::Io(error)) => Err(error),
        }
    }
}

struct AuditedFolder {
    /// Its parent's position among the folders, and its entry there. The top has none.
    parent: Option<(usize, ShortEntry)>,
    /// Where it is on the volume, until it has been read.
    extents: Vec<Range<u64>>,
}

struct Auditor<'a> {
    range: &'a DriveRange,
    geometry: &'a Geometry,
    fat: Vec<u8>,
    /// A bit for each cluster that a chain has reached.
    visited_clusters: Vec<u8>,
    folders: Vec<AuditedFolder>,
    audit: Audit,
}

impl Auditor<'_> {
    fn record_table_range(&mut self, part: Range<u64>) {
        self.audit.tables.push(self.range.start + part.start..self.range.start + part.end);
    }

    fn fat_entry(&self, cluster: u32) -> u32 {
        let kind = self.geometry.kind();
        let cluster = u64::from(cluster);
        kind.decode(cluster, &self.fat[kind.entry_offset(cluster) as usize..]) & kind.mask()
    }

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
        let first = kind.entry_offset(2);
        let mut second = Vec::new();
        let entries = &self.fat[first as usize..];
        for (at, part) in
            aligned_chunks(geometry.fat_copy(1) + first, entries.len(), COMPARE_CHUNK_SIZE)
        {
            second.resize(part.len(), 0);
            self.range.read(at, &mut second)?;
            if second != entries[part] {
                return Err(AuditError::Damage("its two FATs differ".into()));
            }
        }
        Ok(())
    }

    /// Takes the clusters of a chain, or says what is wrong with it.
    fn follow_chain(&mut self, first: u32) -> Result<Vec<u32>, &'static str> {
        let mut chain = Vec::new();
        let last = self.geometry.max_cluster();
        if !(2..=last).contains(&first) {
            return Err("starts outside the volume");
        }
        let mut next = Some(first);
        while let Some(cluster) = next {
            let byte = &mut self.visited_clusters[cluster as usize / 8];
            let bit = 1 << (cluster % 8);
            if *byte & bit != 0 {
                return Err(if chain.contains(&cluster) {
                    "has a loop in its chain of clusters"
                } else {
                    "is cross-linked: it shares a cluster with another file or folder"
                });
            }
            *byte |= bit;
            chain.push(cluster);
            next = match self.geometry.kind().next(self.fat_entry(cluster), last) {
                Ok(next) => next,
                Err(ChainError::Bad) => return Err("lies in a cluster that is marked as bad"),
                Err(_) => return Err("is cut short: its chain of clusters is broken"),
            };
        }
        Ok(chain)
    }

    fn add_folder(
        &mut self,
        within: Option<(usize, ShortEntry)>,
        first: u32,
    ) -> Result<(), &'static str> {
        let chain = self.follow_chain(first)?;
        let size = u64::from(self.geometry.cluster_size());
        if chain.len() as u64 * size > u64::from(MAX_DIR_ENTRIES) * SLOT_SIZE {
            return Err("is longer than a folder can be");
        }
        let starts = chain.into_iter().filter_map(|cluster| self.geometry.cluster_offset(cluster));
        self.folders.push(AuditedFolder {
            parent: within,
            extents: starts.map(|at| at..at + size).collect(),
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
            return Err("is cut short: it has fewer clusters than its size needs");
        }
        Ok(())
    }

    fn entry_path(&self, folder: usize, entry: ShortEntry) -> String {
        let above = |&(folder, _): &(usize, _)| self.folders[folder].parent;
        let entries = std::iter::successors(Some((folder, entry)), above).take(limits::MAX_DEPTH);
        entries.fold(String::new(), |path, (_, entry)| {
            format!("\\{}{path}", names::display_short_name(&entry))
        })
    }

    fn check_all_folders(&mut self) -> Result<(), AuditError> {
        match self.geometry.root() {
            RootLocation::Fixed { start, size } => {
                let whole = start..start + size;
                self.folders.push(AuditedFolder { parent: None, extents: vec![whole] });
            }
            RootLocation::Cluster(first) => self
                .add_folder(None, first)
                .map_err(|fault| AuditError::Damage(format!("its top folder {fault}")))?,
        }
        let mut next = 0;
        while next < self.folders.len() {
            self.check_folder(next)?;
            next += 1;
        }
        Ok(())
    }

    fn check_folder(&mut self, folder: usize) -> Result<(), AuditError> {
        let mut seen = HashSet::new();
        let mut has_ended = false;
        for part in std::mem::take(&mut self.folders[folder].extents) {
            let mut bytes = vec![0; (part.end - part.start) as usize];
            self.range.read(part.start, &mut bytes)?;
            self.record_table_range(part);
            for slot in bytes.as_chunks().0.iter().map(Slot::parse) {
                match slot {
                    Slot::End => has_ended = true,
                    _ if has_ended => self.audit.has_entries_past_end_marker = true,
                    Slot::Short(entry) if entry.is_visible() => {
                        let checked = check_name(&entry, &mut seen)
                            .and_then(|()| self.check_entry(folder, entry));
                        checked.map_err(|fault| {
                            AuditError::Damage(format!(
                                "{} {fault}",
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

fn check_name(entry: &ShortEntry, seen: &mut HashSet<[u8; 11]>) -> Result<(), &'static str> {
    if entry.name().iter().any(|byte| matches!(byte, b'/' | 0)) {
        return Err("has a name that no file can have");
    }
    if seen.insert(entry.name()) { Ok(()) } else { Err("is in its folder twice") }
}
