//! Work on a file's own entry and chain, for what the library has no call.

use std::io;

use hadris_fat::sync::FatFs;
use hadris_fat_raw::io::{BlockBuf, Held, sync as raw};
use hadris_fat_raw::{Geometry, ShortEntry, Slot};
use hadris_fs::{Extent, NodeId};

use super::drive::{DeviceError, DriveRange, to_io_error};
use super::random_access::SECTOR_SIZE;

/// A file's short entry, out of the library's hands.
pub struct DetachedEntry {
    offset: u64,
    pub entry: ShortEntry,
}

impl DetachedEntry {
    /// Unpins the node for all who have it, since what the library knows of it will be wrong.
    pub fn detach(
        fat: &mut FatFs<DriveRange>,
        window: &DriveRange,
        node: NodeId,
    ) -> io::Result<Self> {
        let mut place = [Extent::new(0, 0)];
        let mut bytes = [0; 32];
        fat.fsync(node).and_then(|()| fat.records(node, &mut place)).map_err(to_io_error)?;
        fat.forget(node, u64::MAX);
        window.read(place[0].offset(), &mut bytes)?;
        match Slot::parse(&bytes) {
            Slot::Short(entry) => Ok(Self { offset: place[0].offset(), entry }),
            _ => Err(io::ErrorKind::NotFound.into()),
        }
    }

    pub fn write_back(self, fat: &mut FatFs<DriveRange>, window: &DriveRange) -> io::Result<()> {
        window.patch(self.offset, &self.entry.encode())?;
        fat.clear_cache();
        Ok(())
    }

    /// Each keeps its name, and gets all else of the other.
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

/// Frees the chains that start at these clusters. The library must be done with the volume.
pub fn free_chains(
    mut window: DriveRange,
    geometry: Geometry,
    firsts: &[u32],
) -> Result<(), DeviceError> {
    let block: Option<BlockBuf<[u8; SECTOR_SIZE as usize]>> = BlockBuf::new(SECTOR_SIZE as usize);
    let Some(mut block) = block.filter(|_| !firsts.is_empty()) else { return Ok(()) };
    let mut fat = raw::read_fat(&mut window, &mut block, geometry)?;
    for &first in firsts {
        raw::free_chain(&mut window, &mut block, &mut fat, &mut Held::new(first, 0), first)?;
    }
    raw::write_fs_info(&mut window, &mut block, &mut fat)?;
    raw::clear_dirty(&mut window, &mut block, &mut fat)
}
