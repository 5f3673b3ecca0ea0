//! One pass over a volume's tables and folders, which says whether it is safe to write.
//!
//! The library's checker goes on after a fault, and can take hours on a crafted image. This stops
//! at the first, so it looks at each cluster once.

use std::collections::HashSet;
use std::io;
use std::ops::Range;

use hadris_fat_raw::{ChainError, Geometry, MAX_DIR_ENTRIES, RootLocation, ShortEntry, Slot};

use super::drive::Window;
use super::medium::pieces;
use super::names;
use crate::base::{limits, text};

pub const SLOT: u64 = 32;
const COMPARED_AT_ONCE: u64 = 64 << 10;

#[derive(Default)]
pub struct Audit {
    /// Clusters that nothing leads to are no damage: they only take room.
    pub damage: Option<String>,
    pub free_clusters: u64,
    /// DOS does not see them, until the end mark before them is taken for a new entry.
    pub has_entries_past_an_end: bool,
    /// Where the drive has the boot sector, the FATs and the folders.
    pub tables: Vec<Range<u64>>,
}

enum Stop {
    Damage(String),
    Failure(io::Error),
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        Self::Failure(error)
    }
}

impl Audit {
    pub fn of(window: &Window, geometry: &Geometry) -> io::Result<Self> {
        let mut walk = Walk {
            window,
            geometry,
            fat: Vec::new(),
            taken: Vec::new(),
            folders: Vec::new(),
            found: Self::default(),
        };
        match walk.read_fat().and_then(|()| walk.all_folders()) {
            Ok(()) => Ok(walk.found),
            Err(Stop::Damage(damage)) => Ok(Self { damage: Some(damage), ..walk.found }),
            Err(Stop::Failure(error)) => Err(error),
        }
    }
}

struct Folder {
    /// Its parent's position among the folders, and its entry there. The top has none.
    within: Option<(usize, ShortEntry)>,
    /// Where it is on the volume, until it has been read.
    parts: Vec<Range<u64>>,
}

struct Walk<'a> {
    window: &'a Window,
    geometry: &'a Geometry,
    fat: Vec<u8>,
    /// A bit for each cluster that a chain has reached.
    taken: Vec<u8>,
    folders: Vec<Folder>,
    found: Audit,
}

impl Walk<'_> {
    fn note_table(&mut self, part: Range<u64>) {
        self.found.tables.push(self.window.start + part.start..self.window.start + part.end);
    }

    fn entry(&self, cluster: u32) -> u32 {
        let kind = self.geometry.kind();
        let cluster = u64::from(cluster);
        kind.decode(cluster, &self.fat[kind.entry_offset(cluster) as usize..]) & kind.mask()
    }

    fn read_fat(&mut self) -> Result<(), Stop> {
        let geometry = self.geometry;
        let kind = self.geometry.kind();
        let length = kind.entry_offset(geometry.max_cluster().into()) + kind.entry_len() as u64;
        if length > limits::FAT_BYTES {
            let limit = text::size(limits::FAT_BYTES);
            return Err(Stop::Damage(format!("its FAT is larger than the limit of {limit}")));
        }
        self.fat = vec![0; length as usize];
        self.window.read(geometry.fat_copy(geometry.active_fat()), &mut self.fat)?;
        self.taken = vec![0; geometry.max_cluster() as usize / 8 + 1];
        let free = (2..=geometry.max_cluster()).filter(|&cluster| self.entry(cluster) == 0);
        self.found.free_clusters = free.count() as u64;

        self.note_table(0..geometry.fat_start());
        for copy in 0..geometry.fat_count() {
            self.note_table(geometry.fat_copy(copy)..geometry.fat_copy(copy) + length);
        }
        if geometry.copies() < 2 {
            return Ok(());
        }
        // The first two entries are flags, which some systems set in one copy only.
        let first = kind.entry_offset(2);
        let mut second = Vec::new();
        let entries = &self.fat[first as usize..];
        for (at, part) in pieces(geometry.fat_copy(1) + first, entries.len(), COMPARED_AT_ONCE) {
            second.resize(part.len(), 0);
            self.window.read(at, &mut second)?;
            if second != entries[part] {
                return Err(Stop::Damage("its two FATs differ".into()));
            }
        }
        Ok(())
    }

    /// Takes the clusters of a chain, or says what is wrong with it.
    fn follow(&mut self, first: u32) -> Result<Vec<u32>, &'static str> {
        let mut chain = Vec::new();
        let last = self.geometry.max_cluster();
        if !(2..=last).contains(&first) {
            return Err("starts outside the volume");
        }
        let mut next = Some(first);
        while let Some(cluster) = next {
            let byte = &mut self.taken[cluster as usize / 8];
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
            next = match self.geometry.kind().next(self.entry(cluster), last) {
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
        let chain = self.follow(first)?;
        let size = u64::from(self.geometry.cluster_size());
        if chain.len() as u64 * size > u64::from(MAX_DIR_ENTRIES) * SLOT {
            return Err("is longer than a folder can be");
        }
        let starts = chain.into_iter().filter_map(|cluster| self.geometry.cluster_offset(cluster));
        self.folders.push(Folder { within, parts: starts.map(|at| at..at + size).collect() });
        Ok(())
    }

    fn check_entry(&mut self, folder: usize, entry: ShortEntry) -> Result<(), &'static str> {
        let first = entry.first_cluster(self.geometry.kind());
        if entry.is_dir() {
            return self.add_folder(Some((folder, entry)), first);
        }
        let clusters = if first == 0 { 0 } else { self.follow(first)?.len() };
        if clusters < entry.size().div_ceil(self.geometry.cluster_size()) as usize {
            return Err("is cut short: it has fewer clusters than its size needs");
        }
        Ok(())
    }

    fn path_of(&self, folder: usize, entry: ShortEntry) -> String {
        let above = |&(folder, _): &(usize, _)| self.folders[folder].within;
        let entries = std::iter::successors(Some((folder, entry)), above).take(limits::DEPTH);
        entries.fold(String::new(), |path, (_, entry)| format!("\\{}{path}", names::shown(&entry)))
    }

    fn all_folders(&mut self) -> Result<(), Stop> {
        match self.geometry.root() {
            RootLocation::Fixed { start, size } => {
                let whole = start..start + size;
                self.folders.push(Folder { within: None, parts: vec![whole] });
            }
            RootLocation::Cluster(first) => self
                .add_folder(None, first)
                .map_err(|fault| Stop::Damage(format!("its top folder {fault}")))?,
        }
        let mut next = 0;
        while next < self.folders.len() {
            self.read_folder(next)?;
            next += 1;
        }
        Ok(())
    }

    fn read_folder(&mut self, folder: usize) -> Result<(), Stop> {
        let mut seen = HashSet::new();
        let mut has_ended = false;
        for part in std::mem::take(&mut self.folders[folder].parts) {
            let mut bytes = vec![0; (part.end - part.start) as usize];
            self.window.read(part.start, &mut bytes)?;
            self.note_table(part);
            for slot in bytes.as_chunks().0.iter().map(Slot::parse) {
                match slot {
                    Slot::End => has_ended = true,
                    _ if has_ended => self.found.has_entries_past_an_end = true,
                    Slot::Short(entry) if entry.is_visible() => {
                        let checked = check_name(&entry, &mut seen)
                            .and_then(|()| self.check_entry(folder, entry));
                        checked.map_err(|fault| {
                            Stop::Damage(format!("{} {fault}", self.path_of(folder, entry)))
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
