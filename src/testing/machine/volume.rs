//! A file system in memory that knows which of its writes a power cut could lose.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::disk::{Attributes, Kind};

pub type Number = usize;
pub const BLOCK: u64 = 512;

#[derive(Clone)]
pub struct Inode {
    pub kind: Kind,
    /// A file's contents, or a link's destination.
    pub bytes: Arc<Vec<u8>>,
    pub names: BTreeMap<String, Number>,
    pub attributes: Attributes,
}

/// A name in a folder.
pub type Slot = (Number, String);

/// What reaches the medium whole or not at all.
#[derive(Clone)]
pub enum Write {
    Contents(Number, Arc<Vec<u8>>),
    Attributes(Number, Attributes),
    /// A rename has two. `emptied` is a folder that this removes.
    Names {
        slots: Vec<(Slot, Option<Number>)>,
        emptied: Option<Number>,
    },
}

impl Write {
    fn apply(&self, inodes: &mut [Inode]) {
        match self {
            Self::Contents(number, bytes) => inodes[*number].bytes = bytes.clone(),
            Self::Attributes(number, attributes) => inodes[*number].attributes = *attributes,
            Self::Names { slots, .. } => {
                for ((folder, name), number) in slots {
                    match number {
                        Some(number) => inodes[*folder].names.insert(name.clone(), *number),
                        None => inodes[*folder].names.remove(name),
                    };
                }
            }
        }
    }

    fn slots(&self) -> impl Iterator<Item = &Slot> {
        let slots = if let Self::Names { slots, .. } = self { &slots[..] } else { &[] };
        slots.iter().map(|(slot, _)| slot)
    }

    fn touches(&self, inode: Number) -> bool {
        match self {
            Self::Contents(number, _) | Self::Attributes(number, _) => *number == inode,
            Self::Names { .. } => self.slots().any(|(folder, _)| *folder == inode),
        }
    }

    /// The only order that is kept: among the writes to one name, and of a folder's removal after
    /// that of its contents.
    fn builds_on(&self, earlier: &Self) -> bool {
        let Self::Names { emptied, .. } = self else { return false };
        earlier.slots().any(|slot| Some(slot.0) == *emptied || self.slots().any(|own| own == slot))
    }
}

#[derive(Clone, Default)]
pub struct Volume {
    /// As programs see them.
    pub inodes: Vec<Inode>,
    /// As the medium has them.
    flushed: Vec<Inode>,
    unflushed: Vec<Write>,
    pub tops: Vec<Number>,
    pub capacity: Option<u64>,
    /// It has no links and no modes.
    pub like_fat: bool,
    /// It commits as a whole, so what is not flushed dies with its process.
    pub is_whole: bool,
    /// However small a commit is.
    pub is_flushed_whole: bool,
}

impl Volume {
    /// It has no name yet, so it changes nothing.
    pub fn allocate(&mut self, kind: Kind, bytes: &[u8], attributes: Attributes) -> Number {
        let inode =
            Inode { kind, bytes: bytes.to_vec().into(), names: BTreeMap::new(), attributes };
        self.inodes.push(inode.clone());
        self.flushed.push(inode);
        self.inodes.len() - 1
    }

    pub fn write(&mut self, write: Write) {
        write.apply(&mut self.inodes);
        self.unflushed.push(write);
    }

    pub fn unflushed(&self) -> usize {
        self.unflushed.len()
    }

    /// Brings the chosen writes to the medium, with those that they build on.
    fn persist(&mut self, mut chosen: Vec<bool>) {
        let writes = std::mem::take(&mut self.unflushed);
        for at in (0..writes.len()).rev() {
            let later = (at + 1..writes.len()).filter(|&later| chosen[later]);
            let is_needed = later.into_iter().any(|later| writes[later].builds_on(&writes[at]));
            chosen[at] |= is_needed;
        }
        for (write, chosen) in writes.into_iter().zip(chosen) {
            if chosen { write.apply(&mut self.flushed) } else { self.unflushed.push(write) }
        }
    }

    pub fn flush(&mut self, inode: Number) {
        self.persist(self.unflushed.iter().map(|write| write.touches(inode)).collect());
    }

    pub fn flush_all(&mut self) {
        self.unflushed.clear();
        self.flushed.clone_from(&self.inodes);
    }

    /// `survives` is asked of each write that was not flushed.
    pub fn cut_power(&mut self, survives: impl FnMut(usize) -> bool) {
        self.persist((0..self.unflushed.len()).map(survives).collect());
        self.unflushed.clear();
        self.inodes.clone_from(&self.flushed);
    }

    pub fn used(&self) -> u64 {
        let mut seen = BTreeSet::new();
        let mut pending = self.tops.clone();
        let mut blocks = 0;
        while let Some(number) = pending.pop() {
            let inode = &self.inodes[number];
            if seen.insert(number) {
                pending.extend(inode.names.values());
                blocks += match inode.kind {
                    Kind::Folder => 1,
                    _ => (inode.bytes.len() as u64).div_ceil(BLOCK),
                };
            }
        }
        blocks * BLOCK
    }

    pub fn free(&self) -> Option<u64> {
        self.capacity.map(|capacity| capacity.saturating_sub(self.used()))
    }
}
