//! A file system in memory that knows which of its writes a power cut could lose.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::disk::{Attributes, FileKind};

pub type InodeNumber = usize;
pub const BLOCK_BYTES: u64 = 512;

#[derive(Clone)]
pub struct Inode {
    pub kind: FileKind,
    /// A file's contents, or a link's destination.
    pub bytes: Arc<Vec<u8>>,
    pub entries: BTreeMap<String, InodeNumber>,
    pub attributes: Attributes,
}

/// A name in a folder.
pub type EntryKey = (InodeNumber, String);

/// A write that a power cut either keeps entirely or loses entirely.
#[derive(Clone)]
pub enum AtomicWrite {
    Contents(InodeNumber, Arc<Vec<u8>>),
    Attributes(InodeNumber, Attributes),
    /// Sets or removes names in folders; a rename has two. `removed_folder` is set if the write
    /// removes a folder.
    Entries {
        entries: Vec<(EntryKey, Option<InodeNumber>)>,
        removed_folder: Option<InodeNumber>,
    },
}

impl AtomicWrite {
    fn apply(&self, inodes: &mut [Inode]) {
        match self {
            Self::Contents(number, bytes) => inodes[*number].bytes = bytes.clone(),
            Self::Attributes(number, attributes) => inodes[*number].attributes = *attributes,
            Self::Entries { entries, .. } => {
                for ((folder, name), number) in entries {
                    match number {
                        Some(number) => inodes[*folder].entries.insert(name.clone(), *number),
                        None => inodes[*folder].entries.remove(name),
                    };
                }
            }
        }
    }

    fn entry_keys(&self) -> impl Iterator<Item = &EntryKey> {
        let entries = if let Self::Entries { entries, .. } = self { &entries[..] } else { &[] };
        entries.iter().map(|(key, _)| key)
    }

    fn touches(&self, inode: InodeNumber) -> bool {
        match self {
            Self::Contents(number, _) | Self::Attributes(number, _) => *number == inode,
            Self::Entries { .. } => self.entry_keys().any(|(folder, _)| *folder == inode),
        }
    }

    /// True if this write cannot survive a power cut without `earlier`. Only two orders are kept:
    /// among the writes to one name, and a folder's removal after that of its contents.
    fn depends_on(&self, earlier: &Self) -> bool {
        let Self::Entries { removed_folder, .. } = self else { return false };
        earlier.entry_keys().any(|key| {
            Some(key.0) == *removed_folder || self.entry_keys().any(|other| other == key)
        })
    }
}

/// An in-memory file system, with both its visible state and the state that has been flushed.
#[derive(Clone, Default)]
pub struct MemoryVolume {
    /// The state that programs see.
    pub inodes: Vec<Inode>,
    /// The state that is sure to survive a power cut.
    durable_inodes: Vec<Inode>,
    unflushed: Vec<AtomicWrite>,
    pub root_inodes: Vec<InodeNumber>,
    pub capacity: Option<u64>,
    /// True if the volume has no links, modes or persistent file ids.
    pub has_fat_limits: bool,
    /// True if the volume buffers writes as an image does, so a crash loses all unflushed ones.
    pub is_transactional: bool,
    /// True if even a small commit flushes the whole volume, and not file by file.
    pub always_flushes_volume: bool,
}

impl MemoryVolume {
    /// Creates an inode. No folder names it yet, so it can be durable at once.
    pub fn allocate(
        &mut self,
        kind: FileKind,
        bytes: &[u8],
        attributes: Attributes,
    ) -> InodeNumber {
        let inode =
            Inode { kind, bytes: bytes.to_vec().into(), entries: BTreeMap::new(), attributes };
        self.inodes.push(inode.clone());
        self.durable_inodes.push(inode);
        self.inodes.len() - 1
    }

    pub fn write(&mut self, write: AtomicWrite) {
        write.apply(&mut self.inodes);
        self.unflushed.push(write);
    }

    pub fn unflushed_write_count(&self) -> usize {
        self.unflushed.len()
    }

    /// Makes the chosen unflushed writes durable, together with the writes that they depend on.
    fn persist(&mut self, mut chosen: Vec<bool>) {
        let writes = std::mem::take(&mut self.unflushed);
        for index in (0..writes.len()).rev() {
            let later = (index + 1..writes.len()).filter(|&later| chosen[later]);
            let is_needed = later.into_iter().any(|later| writes[later].depends_on(&writes[index]));
            chosen[index] |= is_needed;
        }
        for (write, chosen) in writes.into_iter().zip(chosen) {
            if chosen { write.apply(&mut self.durable_inodes) } else { self.unflushed.push(write) }
        }
    }

    pub fn flush(&mut self, inode: InodeNumber) {
        self.persist(self.unflushed.iter().map(|write| write.touches(inode)).collect());
    }

    pub fn flush_all(&mut self) {
        self.unflushed.clear();
        self.durable_inodes.clone_from(&self.inodes);
    }

    /// Simulates a power cut. `survives` gets the index of each unflushed write.
    pub fn cut_power(&mut self, survives: impl FnMut(usize) -> bool) {
        self.persist((0..self.unflushed.len()).map(survives).collect());
        self.unflushed.clear();
        self.inodes.clone_from(&self.durable_inodes);
    }

    pub fn used_bytes(&self) -> u64 {
        let mut visited = BTreeSet::new();
        let mut pending = self.root_inodes.clone();
        let mut blocks = 0;
        while let Some(number) = pending.pop() {
            let inode = &self.inodes[number];
            if visited.insert(number) {
                pending.extend(inode.entries.values());
                blocks += match inode.kind {
                    FileKind::Folder => 1,
                    _ => (inode.bytes.len() as u64).div_ceil(BLOCK_BYTES),
                };
            }
        }
        blocks * BLOCK_BYTES
    }

    pub fn free_bytes(&self) -> Option<u64> {
        self.capacity.map(|capacity| capacity.saturating_sub(self.used_bytes()))
    }
}
