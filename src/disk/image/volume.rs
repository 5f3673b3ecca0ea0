//! [`FatVolume`], which offers path-based operations on top of the `hadris` FAT library.
//!
//! The library refers to files by `NodeId`. Looking up or creating a node *pins* it, which keeps
//! the id valid until `forget` unpins it. A folder is an array of 32-byte *slots*. Each file takes
//! one slot for its short entry, and more if it has a long name.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io;

use hadris_fat::CacheOptions;
use hadris_fat::sync::FatFs;
use hadris_fat_raw::{Geometry, MAX_DIR_ENTRIES, RootLocation, Slot};
use hadris_fs::{
    Attributes as Flags, Clock, DirCursor, Extent, FileType, MountOptions, Name, NodeId,
    RenameMode, SetAttr,
};

use super::audit::{Audit, SLOT_SIZE};
use super::drive::{DeviceError, DriveRange, to_io_error};
use super::entries::{DetachedEntry, free_chains};
use super::partitions::Partition;
use super::write_blocker::WriteBlocker;
use super::{names, times};
use crate::base::error::none_if_not_found;
use crate::base::{Error, text};
use crate::disk::interface::{Attributes, FileKind, Stat};
use crate::disk::path::TargetPath;

/// A temporary name for a new entry whose real name is patched in afterwards. See `add_entry`.
pub const PLACEHOLDER_NAME: &str = "PAWL$NEW.$$$";
const MAX_CACHED_ENTRIES: usize = 4096;
/// More unreadable slots than this in one folder mean that its chain is broken.
const MAX_SKIPPED_SLOTS: usize = 256;
/// The DOS flags that `stat` reports. The archive bit is left out, as every written file gets it.
const PRESERVED_FLAGS: Flags = Flags::READ_ONLY.union(Flags::HIDDEN).union(Flags::SYSTEM);

type Fat = FatFs<DriveRange>;

/// A mounted FAT volume. The session creates it on first use, and calls `finish` before a commit.
pub struct FatVolume {
    pub fat: Fat,
    pub geometry: Geometry,
    pub range: DriveRange,
    /// A problem with how the volume fits in the image, such as overlapping another partition.
    placement_problem: Option<WriteBlocker>,
    audit: Option<Audit>,
    /// A cache of the folders that have been looked up. Each node is pinned.
    folder_nodes: HashMap<TargetPath, NodeId>,
    /// The first clusters of old files whose chains stay allocated until `finish`. `None` unless
    /// `preserve_old_file_data` was called.
    preserved_chains: Option<Vec<u32>>,
}

/// Describes why a volume of `size` bytes in `partition` is unsafe to write because of its position
/// or its container. Returns `None` if there is no such problem.
fn find_placement_problem(
    drive: &DriveRange,
    partitions: &[Partition],
    partition: &Partition,
    size: u64,
) -> Option<WriteBlocker> {
    let end = partition.start + size;
    let overlaps = |other: &&Partition| {
        other.number != partition.number
            && other.start < end
            && partition.start < other.start + other.size
    };
    if let Some(blocker) = &drive.lock_drive().write_blocker {
        return Some(blocker.clone());
    }
    if end > drive.size {
        let reason = format!("the image is truncated by {}", text::format_size(end - drive.size));
        // Pad to the end of the last partition, or to the volume's size as its boot sector gives it.
        let partition_ends = partitions.iter().map(|other| other.start.saturating_add(other.size));
        let full_size = partition_ends.fold(partition.start + partition.formatted_size, u64::max);
        let hint = format!(
            "if only its unused end was cut off, pad a raw image to its full size with \
             `truncate -s {full_size} IMAGE`; otherwise get a complete copy"
        );
        return Some(WriteBlocker::damage(&reason, &hint));
    }
    let reason = if size > partition.size {
        "its file system is larger than its partition".into()
    } else {
        format!("it overlaps partition {}", partitions.iter().find(overlaps)?.number?)
    };
    Some(WriteBlocker::damage(&reason, "make a backup, then repair its partition table"))
}

impl FatVolume {
    /// Mounts `partition`. `partitions` is the whole table, which is checked for overlaps.
    pub fn mount(
        drive: &DriveRange,
        partitions: &[Partition],
        partition: &Partition,
        clock: &'static dyn Clock,
    ) -> io::Result<Self> {
        let geometry = partition.geometry.clone().map_err(Error::invalid)?;
        let mut range = drive.with_range(partition.start, geometry.data_end());
        range.assumed_format = partition.assumed_format;
        let options =
            MountOptions::new().with_clock(clock).with_code_page(&names::CaselessCodePage);
        let fat = Fat::mount(range.clone(), options)
            .map_err(|error| to_io_error(error.into()))?
            .with_cache(CacheOptions::new().with_directory_entries(MAX_CACHED_ENTRIES));
        let problem = find_placement_problem(drive, partitions, partition, range.size);
        Ok(Self {
            fat,
            geometry,
            range,
            placement_problem: problem,
            audit: None,
            folder_nodes: HashMap::new(),
            preserved_chains: None,
        })
    }

    /// Returns the audit of the volume as it was before any write. It runs once per mount.
    pub fn audit(&mut self) -> io::Result<&Audit> {
        let audit = match (self.audit.take(), &self.placement_problem) {
            (Some(audit), _) => audit,
            (None, Some(problem)) => Audit { damage: Some(problem.clone()), ..Audit::default() },
            (None, None) => Audit::run(&self.range, &self.geometry)?,
        };
        Ok(self.audit.insert(audit))
    }

    /// Returns the audit if it has already run, which it has if the volume was written.
    pub fn cached_audit(&self) -> Option<&Audit> {
        self.audit.as_ref()
    }

    /// Returns the name by which the FAT library knows `name` in `folder`. An entry whose 8.3 name
    /// has exactly these bytes wins over a long name.
    pub fn library_name<'n>(&mut self, folder: NodeId, name: &'n str) -> Cow<'n, str> {
        if let Some(short_name) = names::to_library_short_name(name)
            && let Ok(node) = self.fat.lookup(folder, Name::new(&short_name))
        {
            self.fat.forget(node, 1);
            return short_name.into();
        }
        name.into()
    }

    fn lookup(&mut self, folder: NodeId, name: &str) -> io::Result<NodeId> {
        let name = self.library_name(folder, name);
        self.fat.lookup(folder, Name::new(&*name)).map_err(to_io_error)
    }

    /// Returns the node of a folder, and caches it and its ancestors. The cache owns the pins.
    pub fn folder_node(&mut self, path: &TargetPath) -> io::Result<NodeId> {
        if let Some(&cached) = self.folder_nodes.get(path) {
            return Ok(cached);
        }
        let mut node = self.fat.root();
        let mut ancestor = TargetPath::default();
        for name in path.components() {
            ancestor = ancestor.join_unchecked(name);
            node = match self.folder_nodes.get(&ancestor) {
                Some(&cached) => cached,
                None => self.lookup(node, name)?,
            };
            self.folder_nodes.insert(ancestor.clone(), node);
        }
        Ok(node)
    }

    pub fn clear_folder_nodes(&mut self) {
        self.folder_nodes.drain().for_each(|(_, node)| self.fat.forget(node, 1));
    }

    /// Looks up a file or folder, and returns its node, pinned.
    pub fn find_node(&mut self, path: &TargetPath) -> io::Result<NodeId> {
        if path.is_root() {
            return Ok(self.fat.root());
        }
        let folder = self.folder_node(&path.parent())?;
        self.lookup(folder, path.name())
    }

    pub fn stat(&mut self, path: &TargetPath) -> io::Result<Option<Stat>> {
        let Some(node) = none_if_not_found(self.find_node(path))? else { return Ok(None) };
        let metadata = self.fat.stat(node);
        self.fat.forget(node, 1);
        let metadata = metadata.map_err(to_io_error)?;
        let attributes = Attributes {
            modified: metadata.modified().and_then(times::from_fat),
            flags: Some((metadata.attributes().bits() & PRESERVED_FLAGS.bits()) as u8),
            ..Attributes::default()
        };
        let kind =
            if metadata.file_type() == FileType::Dir { FileKind::Folder } else { FileKind::File };
        Ok(Some(Stat { kind, size: metadata.len(), attributes, change_stamp: None }))
    }

    /// Returns the names in a folder. Skips entries with invalid names, which the audit reports.
    pub fn list(&mut self, folder: &TargetPath) -> io::Result<Vec<String>> {
        let folder = self.folder_node(folder)?;
        let mut cursor = DirCursor::from_raw(0);
        let mut names = vec![];
        let mut skipped_slots = 0;
        loop {
            match self.fat.readdir(folder, cursor) {
                Ok(None) => return Ok(names),
                Ok(Some(entry)) => {
                    names.push(names::from_library_name(entry.name().as_bytes()));
                    cursor = entry.next_cursor();
                }
                Err(error)
                    if error.kind() == hadris_io::ErrorKind::Corrupt
                        && skipped_slots < MAX_SKIPPED_SLOTS =>
                {
                    cursor = DirCursor::from_raw(cursor.into_raw() + 1);
                    skipped_slots += 1;
                }
                Err(error) => return Err(to_io_error(error)),
            }
        }
    }

    /// Stops new files from reusing the clusters of old ones until `finish`.
    pub fn preserve_old_file_data(&mut self) {
        self.preserved_chains.get_or_insert_default();
    }

    /// Empties a file. Its clusters are freed now, or in `finish` if old data is being preserved.
    pub fn truncate(&mut self, file: &TargetPath) -> io::Result<()> {
        let node = self.find_node(file)?;
        let Some(preserved) = &mut self.preserved_chains else {
            let result = self.fat.truncate(node, 0).map_err(to_io_error);
            self.fat.forget(node, 1);
            return result;
        };
        let mut detached = DetachedEntry::detach(&mut self.fat, &self.range, node)?;
        let kind = self.geometry.kind();
        if detached.entry.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        let first_cluster = detached.entry.first_cluster(kind);
        if first_cluster != 0 {
            preserved.push(first_cluster);
        }
        detached.entry.set_first_cluster(kind, 0);
        detached.entry.set_size(0);
        detached.write_back(&mut self.fat, &self.range)
    }

    /// Writes the library's cached changes to the drive, and frees the preserved chains.
    pub fn finish(mut self) -> io::Result<()> {
        self.fat.sync().map_err(to_io_error)?;
        free_chains(self.range, self.geometry, &self.preserved_chains.unwrap_or_default())
            .map_err(to_io_error)
    }

    /// Zeroes any slots after a folder's end marker. A new entry overwrites the marker, which would
    /// otherwise make stale entries after it visible again.
    fn clear_slots_past_end(&mut self, folder: NodeId) -> io::Result<()> {
        let mut has_ended = false;
        for (offset, bytes) in self.read_slots(folder)? {
            if has_ended && Slot::parse(&bytes) != Slot::End {
                self.range.patch(offset, &[0; SLOT_SIZE as usize])?;
            }
            has_ended |= Slot::parse(&bytes) == Slot::End;
        }
        self.fat.clear_cache();
        Ok(())
    }

    /// Adds the entry for `path`, and returns its pinned node. `make` must create the given name in
    /// the given folder, and return the pinned node.
    ///
    /// The library would store a long name for a non-ASCII 8.3 name, which DOS does not. Such an
    /// entry is created as `PLACEHOLDER_NAME`, and its name is then patched on the drive.
    pub fn add_entry(
        &mut self,
        path: &TargetPath,
        make: impl FnOnce(&mut Fat, NodeId, &Name) -> Result<NodeId, DeviceError>,
    ) -> io::Result<NodeId> {
        let folder = self.folder_node(&path.parent())?;
        if self.audit()?.has_entries_past_end_marker {
            self.clear_slots_past_end(folder)?;
        }
        let Some(bytes) = names::encode_non_ascii_short_name(path.name()) else {
            return make(&mut self.fat, folder, Name::new(path.name())).map_err(to_io_error);
        };
        if self.stat(path)?.is_some() {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        let node = make(&mut self.fat, folder, Name::new(PLACEHOLDER_NAME)).map_err(to_io_error)?;
        let mut records = [Extent::new(0, 0)];
        self.fat.records(node, &mut records).map_err(to_io_error)?;
        self.range.patch(records[0].offset(), &bytes)?;
        self.fat.clear_cache();
        Ok(node)
    }

    /// Creates an empty file, and returns its node, pinned.
    pub fn create(&mut self, file: &TargetPath) -> io::Result<NodeId> {
        self.add_entry(file, |fat, folder, name| fat.create(folder, name, &SetAttr::new()))
    }

    pub fn make_folder(&mut self, path: &TargetPath) -> io::Result<()> {
        let node =
            self.add_entry(path, |fat, folder, name| fat.mkdir(folder, name, &SetAttr::new()))?;
        self.folder_nodes.insert(path.clone(), node);
        Ok(())
    }

    /// Sets the modification time and the DOS flags of `node`, and unpins it even if that fails.
    pub fn set_attributes_and_unpin(
        &mut self,
        node: NodeId,
        kind: FileKind,
        attributes: &Attributes,
    ) -> io::Result<()> {
        let mut changes = SetAttr::new();
        if let Some(time) = attributes.modified {
            changes = changes.with_modified(times::to_fat(time));
        }
        if let Some(flags) = attributes.flags {
            let archive = if kind == FileKind::File { Flags::ARCHIVE } else { Flags::NONE };
            changes =
                changes.with_attributes(Flags::from_bits_truncate(flags.into()).union(archive));
        }
        let result = self.fat.setattr(node, &changes).map_err(to_io_error);
        self.fat.forget(node, 1);
        result
    }

    /// Renames a file or folder. A file that is replaced keeps its entry, and so its long name: the
    /// two entries swap contents, and `from` is then removed.
    pub fn rename(&mut self, from: &TargetPath, to: &TargetPath) -> io::Result<()> {
        let mut is_file = |path| {
            Ok::<_, io::Error>(self.stat(path)?.is_some_and(|stat| stat.kind == FileKind::File))
        };
        if is_file(from)? && is_file(to)? {
            let mut detach = |path| {
                self.find_node(path)
                    .and_then(|node| DetachedEntry::detach(&mut self.fat, &self.range, node))
            };
            let mut source = detach(from)?;
            let mut destination = detach(to)?;
            source.swap_contents(&mut destination);
            source.write_back(&mut self.fat, &self.range)?;
            destination.write_back(&mut self.fat, &self.range)?;
            return self.remove_file(from);
        }
        self.clear_folder_nodes();
        let old_folder = self.folder_node(&from.parent())?;
        let old_name = self.library_name(old_folder, from.name());
        let node = self.add_entry(to, |fat, folder, name| {
            fat.rename(old_folder, Name::new(&*old_name), folder, name, RenameMode::Replace)?;
            fat.lookup(folder, name)
        })?;
        self.fat.forget(node, 1);
        Ok(())
    }

    pub fn remove_file(&mut self, path: &TargetPath) -> io::Result<()> {
        let Some(folder) = none_if_not_found(self.folder_node(&path.parent()))? else {
            return Ok(());
        };
        if self.preserved_chains.is_some() {
            none_if_not_found(self.truncate(path))?;
        }
        let name = self.library_name(folder, path.name());
        none_if_not_found(self.fat.unlink(folder, Name::new(&*name)).map_err(to_io_error)).map(drop)
    }

    pub fn remove_folder(&mut self, path: &TargetPath) -> io::Result<()> {
        self.clear_folder_nodes();
        let parent = self.folder_node(&path.parent())?;
        let name = self.library_name(parent, path.name());
        self.fat.rmdir(parent, Name::new(&*name)).map_err(to_io_error)
    }

    /// Returns each slot of a folder, as its offset on the volume and its bytes.
    pub fn read_slots(
        &mut self,
        folder: NodeId,
    ) -> io::Result<Vec<(u64, [u8; SLOT_SIZE as usize])>> {
        let mut slots = Vec::new();
        let mut extent = [Extent::new(0, 0)];
        while slots.len() < MAX_DIR_ENTRIES as usize
            && self
                .fat
                .extents(folder, slots.len() as u64 * SLOT_SIZE, &mut extent)
                .map_err(to_io_error)?
                > 0
        {
            let mut bytes =
                vec![0; extent[0].len().min(u64::from(MAX_DIR_ENTRIES) * SLOT_SIZE) as usize];
            self.range.read(extent[0].offset(), &mut bytes)?;
            slots.extend(
                (extent[0].offset()..)
                    .step_by(SLOT_SIZE as usize)
                    .zip(bytes.as_chunks().0.iter().copied()),
            );
        }
        Ok(slots)
    }

    /// Returns the number of slots that a folder has room for, and the number that are in use.
    fn count_slots(&mut self, folder: NodeId) -> io::Result<(u64, u64)> {
        let slots = self.read_slots(folder)?;
        let before_end =
            slots.iter().map(|(_, bytes)| Slot::parse(bytes)).take_while(|slot| *slot != Slot::End);
        Ok((slots.len() as u64, before_end.filter(|slot| *slot != Slot::Free).count() as u64))
    }

    /// Returns the number of bytes by which `folder` grows if these names are removed and added.
    /// The folder need not exist yet. Fails if it cannot hold that many entries.
    pub fn folder_growth(
        &mut self,
        folder: &TargetPath,
        removed: &[&str],
        added: &[&str],
    ) -> io::Result<u64> {
        /// The slots that `.` and `..` take in a new folder.
        const DOT_ENTRY_SLOTS: u64 = 2;
        let exists = self.stat(folder)?.is_some_and(|stat| stat.kind == FileKind::Folder);
        let (capacity, used) = if exists {
            self.folder_node(folder).and_then(|node| self.count_slots(node))?
        } else {
            (0, DOT_ENTRY_SLOTS)
        };
        let slots_for =
            |list: &[&str]| list.iter().map(|name| names::slots_needed(name)).sum::<u64>();
        let remaining = used.saturating_sub(slots_for(removed));
        let needed = slots_for(added);
        // The root folder of FAT12 and FAT16 cannot grow.
        let is_fixed =
            folder.is_root() && matches!(self.geometry.root(), RootLocation::Fixed { .. });
        let max_slots = if is_fixed { capacity } else { MAX_DIR_ENTRIES.into() };
        if remaining + needed > max_slots {
            let description = if folder.is_root() { "its root directory" } else { "the folder" };
            let free = max_slots.saturating_sub(remaining);
            let message = format!(
                "{description} has {free} of its {max_slots} entries free, but this change needs \
                 {needed}"
            );
            return Err(io::Error::new(io::ErrorKind::StorageFull, message));
        }
        let extra_bytes = (remaining + needed).saturating_sub(capacity) * SLOT_SIZE;
        Ok(extra_bytes.next_multiple_of(self.geometry.cluster_size().into()))
    }
}
