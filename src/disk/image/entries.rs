//! Direct edits of folder entries and cluster chains, for which `FatFs` has no methods.

use std::io;

use hadris_fat::sync::FatFs;
use hadris_fat_raw::io::{BlockBuf, Held, sync as raw};
use hadris_fat_raw::{Geometry, ShortEntry, Slot};
use hadris_fs::{Extent, NodeId};

use super::drive::{DeviceError, DriveRange, to_io_error};
use super::random_access::SECTOR_SIZE;

/// A copy of a file's short entry, to be edited and written back without the FAT library's help.
pub struct DetachedEntry {
    /// The entry's offset on the volume.
    offset: u64,
    pub entry: ShortEntry,
}

impl DetachedEntry {
    /// Reads the entry of `node`. Removes all of the node's pins, including those of other holders,
    /// because the library's cached copy is about to become stale.
    pub fn detach(
        fat: &mut FatFs<DriveRange>,
        range: &DriveRange,
        node: NodeId,
    ) -> io::Result<Self> {
        let mut records = [Extent::new(0, 0)];
        let mut bytes = [0; 32];
        fat.fsync(node).and_then(|()| fat.records(node, &mut records)).map_err(to_io_error)?;
        fat.forget(node, u64::MAX);
        range.read(records[0].offset(), &mut bytes)?;
        match Slot::parse(&bytes) {
            Slot::Short(entry) => Ok(Self { offset: records[0].offset(), entry }),
            _ => Err(io::ErrorKind::NotFound.into()),
        }
    }

    /// Writes the entry to the volume, and clears the library's cache so that it sees the change.
    pub fn write_back(self, fat: &mut FatFs<DriveRange>, range: &DriveRange) -> io::Result<()> {
        range.patch(self.offset, &self.entry.encode())?;
        fat.clear_cache();
        Ok(())
    }

    /// Swaps everything in the two entries except their names.
    pub fn swap_contents(&mut self, other: &mut Self) {
        let named_as = |mut entry: ShortEntry, name: &ShortEntry| {
            entry.set_name(name.name());
            entry.set_nt_case(name.nt_case());
            entry
        };
        (self.entry, other.entry) =
            (named_as(other.entry, &self.entry), named_as(self.entry, &other.entry));
    }
}

/// Frees the chains that start at `first_clusters`. This bypasses `FatFs`, which must already have
/// been synced and must not be used afterwards.
pub fn free_chains(
    mut range: DriveRange,
    geometry: Geometry,
    first_clusters: &[u32],
) -> Result<(), DeviceError> {
    if first_clusters.is_empty() {
        return Ok(());
    }
    let block: Option<BlockBuf<[u8; SECTOR_SIZE as usize]>> = BlockBuf::new(SECTOR_SIZE as usize);
    let Some(mut block) = block else { return Ok(()) };
    let mut fat = raw::read_fat(&mut range, &mut block, geometry)?;
    for &first in first_clusters {
        raw::free_chain(&mut range, &mut block, &mut fat, &mut Held::new(first, 0), first)?;
    }
    raw::write_fs_info(&mut range, &mut block, &mut fat)?;
    raw::clear_dirty(&mut range, &mut block, &mut fat)
}
