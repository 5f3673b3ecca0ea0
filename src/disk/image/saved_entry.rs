//! Saves and restores everything that a folder stores about a file, except where its data is: the
//! 8.3 name, the long name, the attributes and the DOS times.
//!
//! An image offers this as an extended attribute of the file, so that undo saves and restores it
//! like any other.

use std::io;

use hadris_fat_raw::lfn::Assembler;
use hadris_fat_raw::{LFN_UNITS_PER_ENTRY, ShortEntry, Slot};
use hadris_fs::{Extent, Name, RenameMode};

use super::audit::SLOT_SIZE;
use super::drive::to_io_error;
use super::entries::DetachedEntry;
use super::names;
use super::random_access::SECTOR_SIZE;
use super::volume::{FatVolume, PLACEHOLDER_NAME};
use crate::base::error::none_if_not_found;
use crate::disk::path::TargetPath;

/// The name of the extended attribute. Its value is the entry's slots, as they are on the disk.
pub const ATTRIBUTE_NAME: &[u8] = b"the FAT directory entry";

const MAX_LONG_NAME_LENGTH: usize = 255;
/// The offset in a long name's slot of the checksum of the 8.3 name that it belongs to.
const CHECKSUM_OFFSET: usize = 13;

type SlotBytes = [u8; SLOT_SIZE as usize];

/// Returns the offset on the volume of the short entry of `path`.
fn entry_offset(volume: &mut FatVolume, path: &TargetPath) -> io::Result<u64> {
    let node = volume.find_node(path)?;
    let mut records = [Extent::new(0, 0)];
    let result = volume.fat.records(node, &mut records);
    volume.fat.forget(node, 1);
    result.map(|_| records[0].offset()).map_err(to_io_error)
}

/// Returns the offsets and bytes of the slots of `path`: those of its long name, then its entry.
fn find_slots(volume: &mut FatVolume, path: &TargetPath) -> io::Result<Vec<(u64, SlotBytes)>> {
    let offset = entry_offset(volume, path)?;
    let read_slot = |offset| {
        let mut bytes = SlotBytes::default();
        volume.range.read(offset, &mut bytes).map(|()| bytes)
    };
    let entry_bytes = read_slot(offset)?;
    let Slot::Short(entry) = Slot::parse(&entry_bytes) else {
        return Err(io::ErrorKind::NotFound.into());
    };
    let is_long_name = |bytes: &SlotBytes| matches!(Slot::parse(bytes), Slot::Long(long) if long.checksum() == entry.lfn_checksum());
    // Most files have no long name, which can usually be seen without reading the whole folder.
    if !offset.is_multiple_of(SECTOR_SIZE) && !is_long_name(&read_slot(offset - SLOT_SIZE)?) {
        return Ok(vec![(offset, entry_bytes)]);
    }
    let folder = volume.folder_node(&path.parent())?;
    let all = volume.read_slots(folder)?;
    let last = all.iter().position(|slot| slot.0 == offset).ok_or(io::ErrorKind::NotFound)?;
    let long_count = all[..last].iter().rev().take_while(|slot| is_long_name(&slot.1)).count();
    Ok(all[last - long_count..=last].to_vec())
}

pub fn save(volume: &mut FatVolume, path: &TargetPath) -> io::Result<Vec<u8>> {
    Ok(find_slots(volume, path)?.into_iter().flat_map(|(_, bytes)| bytes).collect())
}

/// Returns true if `name` belongs to another entry in the folder of `path`.
fn is_taken(volume: &mut FatVolume, path: &TargetPath, name: &str) -> io::Result<bool> {
    let other = none_if_not_found(entry_offset(volume, &path.parent().join_unchecked(name)))?;
    let own = entry_offset(volume, path)?;
    Ok(other.is_some_and(|other| other != own))
}

fn decode_long_name(slots: &[SlotBytes], entry: &ShortEntry) -> Option<String> {
    let mut assembler = Assembler::new();
    for slot in slots {
        if let Slot::Long(long) = Slot::parse(slot) {
            assembler.push(&long);
        }
    }
    assembler.finish(entry.lfn_checksum()).map(String::from_utf16_lossy)
}

/// Renames `path` to a temporary name that has `long_count` slots of long name, and returns that
/// path. This makes the FAT library find the room for them.
fn resize_entry(
    volume: &mut FatVolume,
    path: &TargetPath,
    long_count: usize,
) -> io::Result<TargetPath> {
    let length = (long_count * LFN_UNITS_PER_ENTRY).min(MAX_LONG_NAME_LENGTH);
    let name =
        if long_count == 0 { PLACEHOLDER_NAME.into() } else { format!("{:+<length$}", "pawl") };
    let temporary = path.parent().join_unchecked(&name);
    let folder = volume.folder_node(&path.parent())?;
    let old_name = volume.library_name(folder, path.name());
    let node = volume.add_entry(&temporary, |fat, folder, name| {
        fat.rename(folder, Name::new(&*old_name), folder, name, RenameMode::NoReplace)?;
        fat.lookup(folder, name)
    })?;
    volume.fat.forget(node, 1);
    Ok(temporary)
}

/// Gives `path` the names, attributes and times that [`save`] returned.
pub fn restore(volume: &mut FatVolume, path: &TargetPath, saved: &[u8]) -> io::Result<()> {
    let invalid = || io::Error::new(io::ErrorKind::InvalidData, "the saved entry is damaged");
    let (entry_bytes, long_slots) = saved.as_chunks().0.split_last().ok_or_else(invalid)?;
    let Slot::Short(mut entry) = Slot::parse(entry_bytes) else { return Err(invalid()) };
    if let Some(long_name) = decode_long_name(long_slots, &entry)
        && is_taken(volume, path, &long_name)?
    {
        let message = format!("another file is now called {long_name}");
        return Err(io::Error::new(io::ErrorKind::AlreadyExists, message));
    }
    // A file that is known by its long name may have lost its 8.3 alias to a newer file.
    if is_taken(volume, path, &names::display_short_name(&entry))? {
        let node = volume.find_node(path)?;
        entry.set_name(DetachedEntry::detach(&mut volume.fat, &volume.range, node)?.entry.name());
    }
    volume.clear_folder_nodes();
    let mut path = path.clone();
    let mut slots = find_slots(volume, &path)?;
    if slots.len() != long_slots.len() + 1 {
        path = resize_entry(volume, &path, long_slots.len())?;
        slots = find_slots(volume, &path)?;
    }
    let node = volume.find_node(&path)?;
    let mut current = DetachedEntry::detach(&mut volume.fat, &volume.range, node)?;
    let kind = volume.geometry.kind();
    entry.set_first_cluster(kind, current.entry.first_cluster(kind));
    entry.set_size(current.entry.size());
    for (&(offset, _), mut bytes) in slots.iter().zip(long_slots.iter().copied()) {
        bytes[CHECKSUM_OFFSET] = entry.lfn_checksum();
        volume.range.patch(offset, &bytes)?;
    }
    current.entry = entry;
    current.write_back(&mut volume.fat, &volume.range)
}
