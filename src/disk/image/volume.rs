//! A mounted FAT volume, by paths.

use std::collections::HashMap;
use std::io;

use hadris_fat::CacheOptions;
use hadris_fat::sync::FatFs;
use hadris_fat_raw::{Geometry, MAX_DIR_ENTRIES, RootLocation, Slot};
use hadris_fs::{
    Attributes as Flags, DirCursor, Extent, FileType, MountOptions, Name, NodeId, RenameMode,
    SetAttr,
};

use super::audit::{Audit, SLOT_SIZE};
use super::drive::{DeviceError, DriveRange, to_io_error};
use super::entries::{DetachedEntry, free_chains};
use super::partitions::Partition;
use super::{names, times};
use crate::base::error::none_if_not_found;
use crate::base::{Error, text};
use crate::disk::interface::{Attributes, FileKind, Stat};
use crate::disk::path::TargetPath;

/// What an entry is called until it is given a name that the library would not store plainly.
const PLACEHOLDER_NAME: &str = "PAWL$NEW.$$$";
const MAX_CACHED_ENTRIES: usize = 4096;
/// More unreadable slots than this in one folder mean that its chain is broken.
const MAX_SKIPPED_SLOTS: usize = 256;
/// The archive bit is not among them: whatever is written gets it.
const PRESERVED_FLAGS: Flags = Flags::READ_ONLY.union(Flags::HIDDEN).union(Flags::SYSTEM);

type Fat = FatFs<DriveRange>;

pub struct FatVolume {
    pub fat: Fat,
    pub geometry: Geometry,
    range: DriveRange,
    /// What is wrong with its place in the image.
    placement_problem: Option<String>,
    audit: Option<Audit>,
    /// Each is pinned.
    folder_nodes: HashMap<TargetPath, NodeId>,
    /// The chains of old files that stay taken until the commit, if that is wanted.
    preserved_chains: Option<Vec<u32>>,
}

fn find_placement_problem(
    drive: &DriveRange,
    all: &[Partition],
    own: &Partition,
    size: u64,
) -> Option<String> {
    let end = own.start + size;
    let overlaps = |other: &&Partition| {
        other.number != own.number && other.start < end && own.start < other.start + other.size
    };
    if let Some(damage) = drive.lock_drive().container_damage() {
        Some(damage.into())
    } else if end > drive.size {
        Some(format!("the image is cut short by {}", text::format_size(end - drive.size)))
    } else if size > own.size {
        Some("its file system is larger than its partition".into())
    } else {
        Some(format!("it overlaps partition {}", all.iter().find(overlaps)?.number?))
    }
}

impl FatVolume {
    pub fn mount(drive: &DriveRange, all: &[Partition], own: &Partition) -> io::Result<Self> {
        let geometry = own.geometry.clone().map_err(Error::invalid)?;
        let window = drive.with_range(own.start, geometry.data_end());
        let fat = Fat::mount(window.clone(), MountOptions::new().with_clock(&times::LocalClock))
            .map_err(|failure| to_io_error(failure.into()))?
            .with_cache(CacheOptions::new().with_directory_entries(MAX_CACHED_ENTRIES));
        let misfit = find_placement_problem(drive, all, own, window.size);
        Ok(Self {
            fat,
            geometry,
            range: window,
            placement_problem: misfit,
            audit: None,
            folder_nodes: HashMap::new(),
            preserved_chains: None,
        })
    }

    /// Of the volume as it was before any write.
    pub fn audit(&mut self) -> io::Result<&Audit> {
        let audit = match (self.audit.take(), &self.placement_problem) {
            (Some(done), _) => done,
            (None, Some(misfit)) => Audit { damage: Some(misfit.clone()), ..Audit::default() },
            (None, None) => Audit::run(&self.range, &self.geometry)?,
        };
        Ok(self.audit.insert(audit))
    }

    pub fn cached_audit(&self) -> Option<&Audit> {
        self.audit.as_ref()
    }

    fn folder_node(&mut self, path: &TargetPath) -> io::Result<NodeId> {
        if let Some(&known) = self.folder_nodes.get(path) {
            return Ok(known);
        }
        let mut node = self.fat.root();
        let mut at = TargetPath::default();
        for name in path.components() {
            at = at.join_unchecked(name);
            node = match self.folder_nodes.get(&at) {
                Some(&known) => known,
                None => self.fat.lookup(node, Name::new(name)).map_err(to_io_error)?,
            };
            self.folder_nodes.insert(at.clone(), node);
        }
        Ok(node)
    }

    fn clear_folder_nodes(&mut self) {
        self.folder_nodes.drain().for_each(|(_, node)| self.fat.forget(node, 1));
    }

    /// The node is pinned.
    pub fn find_node(&mut self, path: &TargetPath) -> io::Result<NodeId> {
        if path.is_root() {
            return Ok(self.fat.root());
        }
        let folder = self.folder_node(&path.parent())?;
        self.fat.lookup(folder, Name::new(path.name())).map_err(to_io_error)
    }

    pub fn stat(&mut self, path: &TargetPath) -> io::Result<Option<Stat>> {
        let Some(node) = none_if_not_found(self.find_node(path))? else { return Ok(None) };
        let found = self.fat.stat(node);
        self.fat.forget(node, 1);
        let found = found.map_err(to_io_error)?;
        let attributes = Attributes {
            modified: found.modified().and_then(times::from_fat),
            flags: Some((found.attributes().bits() & PRESERVED_FLAGS.bits()) as u8),
            ..Attributes::default()
        };
        let kind =
            if found.file_type() == FileType::Dir { FileKind::Folder } else { FileKind::File };
        Ok(Some(Stat { kind, size: found.len(), attributes }))
    }

    /// An entry whose name no path can have is passed over. The audit names it.
    pub fn list(&mut self, folder: &TargetPath) -> io::Result<Vec<String>> {
        let folder = self.folder_node(folder)?;
        let mut cursor = DirCursor::from_raw(0);
        let mut names = vec![];
        let mut passed_over = 0;
        loop {
            match self.fat.readdir(folder, cursor) {
                Ok(None) => return Ok(names),
                Ok(Some(entry)) => {
                    names.push(String::from_utf8_lossy(entry.name().as_bytes()).into_owned());
                    cursor = entry.next_cursor();
                }
                Err(error)
                    if error.kind() == hadris_io::ErrorKind::Corrupt
                        && passed_over < MAX_SKIPPED_SLOTS =>
                {
                    cursor = DirCursor::from_raw(cursor.into_raw() + 1);
                    passed_over += 1;
                }
                Err(error) => return Err(to_io_error(error)),
            }
        }
    }

    /// From now on, no new file gets the clusters of an old one.
    pub fn preserve_old_file_data(&mut self) {
        self.preserved_chains.get_or_insert_default();
    }

    /// Leaves a file with no clusters.
    pub fn truncate(&mut self, file: &TargetPath) -> io::Result<()> {
        let node = self.find_node(file)?;
        let Some(spared) = &mut self.preserved_chains else {
            let emptied = self.fat.truncate(node, 0).map_err(to_io_error);
            self.fat.forget(node, 1);
            return emptied;
        };
        let mut taken = DetachedEntry::detach(&mut self.fat, &self.range, node)?;
        let kind = self.geometry.kind();
        if taken.entry.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        spared.extend(Some(taken.entry.first_cluster(kind)).filter(|&first| first != 0));
        taken.entry.set_first_cluster(kind, 0);
        taken.entry.set_size(0);
        taken.write_back(&mut self.fat, &self.range)
    }

    /// Puts all that it holds back in the drive.
    pub fn finish(mut self) -> io::Result<()> {
        self.fat.sync().map_err(to_io_error)?;
        free_chains(self.range, self.geometry, &self.preserved_chains.unwrap_or_default())
            .map_err(to_io_error)
    }

    /// A new entry takes the place of a folder's end mark, which would bring back what lies past it.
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

    /// `make` gives a node the name in the folder, and pins it.
    fn add_entry(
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
        let mut entry = [Extent::new(0, 0)];
        self.fat.records(node, &mut entry).map_err(to_io_error)?;
        self.range.patch(entry[0].offset(), &bytes)?;
        self.fat.clear_cache();
        Ok(node)
    }

    /// The node is pinned.
    pub fn create(&mut self, file: &TargetPath) -> io::Result<NodeId> {
        self.add_entry(file, |fat, folder, name| fat.create(folder, name, &SetAttr::new()))
    }

    pub fn make_folder(&mut self, path: &TargetPath) -> io::Result<()> {
        let node =
            self.add_entry(path, |fat, folder, name| fat.mkdir(folder, name, &SetAttr::new()))?;
        self.folder_nodes.insert(path.clone(), node);
        Ok(())
    }

    /// Also unpins the node.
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

    /// A file that is replaced keeps its entry, and so its long name.
    pub fn rename(&mut self, from: &TargetPath, to: &TargetPath) -> io::Result<()> {
        let mut is_file = |path| {
            Ok::<_, io::Error>(self.stat(path)?.is_some_and(|found| found.kind == FileKind::File))
        };
        if is_file(from)? && is_file(to)? {
            let mut take = |path| {
                self.find_node(path)
                    .and_then(|node| DetachedEntry::detach(&mut self.fat, &self.range, node))
            };
            let mut new = take(from)?;
            let mut old = take(to)?;
            new.swap_contents(&mut old);
            new.write_back(&mut self.fat, &self.range)?;
            old.write_back(&mut self.fat, &self.range)?;
            return self.remove_file(from);
        }
        self.clear_folder_nodes();
        let old_folder = self.folder_node(&from.parent())?;
        let old_name = Name::new(from.name());
        let node = self.add_entry(to, |fat, folder, name| {
            fat.rename(old_folder, old_name, folder, name, RenameMode::Replace)?;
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
        none_if_not_found(self.fat.unlink(folder, Name::new(path.name())).map_err(to_io_error))
            .map(drop)
    }

    pub fn remove_folder(&mut self, path: &TargetPath) -> io::Result<()> {
        self.clear_folder_nodes();
        let parent = self.folder_node(&path.parent())?;
        self.fat.rmdir(parent, Name::new(path.name())).map_err(to_io_error)
    }

    /// Each slot of a folder, with where it is.
    fn read_slots(&mut self, folder: NodeId) -> io::Result<Vec<(u64, [u8; SLOT_SIZE as usize])>> {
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

    /// How many entries a folder has room for, and how many of them are in use.
    fn count_slots(&mut self, folder: NodeId) -> io::Result<(u64, u64)> {
        let slots = self.read_slots(folder)?;
        let before_the_end =
            slots.iter().map(|(_, bytes)| Slot::parse(bytes)).take_while(|slot| *slot != Slot::End);
        Ok((slots.len() as u64, before_the_end.filter(|slot| *slot != Slot::Free).count() as u64))
    }

    /// The bytes by which a folder grows. It need not be there yet.
    pub fn folder_growth(
        &mut self,
        folder: &TargetPath,
        gone: &[&str],
        new: &[&str],
    ) -> io::Result<u64> {
        /// For `.` and `..`.
        const DOT_ENTRY_SLOTS: u64 = 2;
        let exists = self.stat(folder)?.is_some_and(|found| found.kind == FileKind::Folder);
        let (room, used) = if exists {
            self.folder_node(folder).and_then(|node| self.count_slots(node))?
        } else {
            (0, DOT_ENTRY_SLOTS)
        };
        let slots = |list: &[&str]| list.iter().map(|name| names::slots_needed(name)).sum::<u64>();
        let staying = used.saturating_sub(slots(gone));
        let wanted = slots(new);
        let is_fixed =
            folder.is_root() && matches!(self.geometry.root(), RootLocation::Fixed { .. });
        let most = if is_fixed { room } else { MAX_DIR_ENTRIES.into() };
        if staying + wanted > most {
            let which = if folder.is_root() { "its top folder" } else { "the folder" };
            let free = most - staying;
            let message =
                format!("{which} has {free} of its {most} entries free, and this needs {wanted}");
            return Err(io::Error::new(io::ErrorKind::StorageFull, message));
        }
        let lacking = (staying + wanted).saturating_sub(room) * SLOT_SIZE;
        Ok(lacking.next_multiple_of(self.geometry.cluster_size().into()))
    }
}
