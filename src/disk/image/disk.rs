//! [`ImageDisk`], the `Disk` that is one FAT volume of an image.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::floppy::MAX_FLOPPY_SIZE;
use super::handles::{ImageFileHandle, ImageFileWriter, PinnedNode};
use super::session::ImageSession;
use super::volume::FatVolume;
use super::write_blocker::WriteBlocker;
use super::{names, partitions, saved_entry};
use crate::base::{Error, Fingerprint, IoContext, Result};
use crate::disk::interface::{
    self, Attributes, Disk, ExtendedAttribute, FileId, FileKind, FileWriter, FreeSpace, LockGuard,
    ReadSeek, RecoveryOutcome, Stat, TransactionalDisk,
};
use crate::disk::path::TargetPath;

/// One FAT volume of an image file. It is a [`TransactionalDisk`]: writes are buffered in the
/// session until a flush commits them. It refuses writes if it is unlocked or damaged.
pub struct ImageDisk {
    session: Arc<ImageSession>,
    /// The partition number, or `None` if the image has no partition table.
    partition: Option<u32>,
    /// The path by which messages refer to the volume.
    host_path: PathBuf,
}

fn links_unsupported_error() -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, "FAT does not support symbolic links")
}

/// Audits the volume, and returns the error to report if it must not be written.
fn damage_error(volume: &mut FatVolume) -> io::Result<Option<Error>> {
    Ok(volume.audit()?.damage.as_ref().map(WriteBlocker::to_error))
}

impl ImageDisk {
    /// Opens partition `number`, or the only FAT volume if that is `None`. `host_path` is only used
    /// in messages.
    pub fn open(session: Arc<ImageSession>, number: Option<u32>, host_path: &Path) -> Result<Self> {
        let select = || Ok(partitions::select(&session.partitions()?, number)?.number);
        let partition = select().cannot("open", host_path)?;
        Ok(Self { session, partition, host_path: host_path.to_owned() })
    }

    fn with_volume<T>(
        &self,
        action: impl FnOnce(&mut FatVolume) -> io::Result<T>,
    ) -> io::Result<T> {
        self.session.with_volume(self.partition, |volume, _| action(volume))
    }

    /// Calls `action` with the volume and the mount generation, if it is locked and undamaged.
    fn with_writable_volume<T>(
        &self,
        action: impl FnOnce(&mut FatVolume, u64) -> io::Result<T>,
    ) -> io::Result<T> {
        if !self.session.is_locked() {
            return Err(io::Error::other("the image is not locked"));
        }
        self.session.with_volume(self.partition, |volume, generation| match damage_error(volume)? {
            Some(damage) => Err(damage.into()),
            None => action(volume, generation),
        })
    }

    fn file_handle(&self, path: &TargetPath, node: PinnedNode) -> ImageFileHandle {
        let session = self.session.clone();
        let partition = self.partition;
        ImageFileHandle { session, partition, path: path.clone(), node, position: 0 }
    }

    /// Returns a number that distinguishes this volume from every other open volume.
    fn device_id(&self) -> u64 {
        let key = (self.session.file_id.transient, self.partition);
        BuildHasherDefault::<DefaultHasher>::new().hash_one(key)
    }
}

impl Disk for ImageDisk {
    fn display_path(&self, path: &TargetPath) -> String {
        let mut host_path = self.host_path.clone();
        host_path.extend(path.components());
        host_path.display().to_string()
    }

    fn stat(&self, path: &TargetPath) -> io::Result<Option<Stat>> {
        self.with_volume(|volume| volume.stat(path))
    }

    fn list(&self, folder: &TargetPath) -> io::Result<Vec<String>> {
        self.with_volume(|volume| volume.list(folder))
    }

    fn open(&self, file: &TargetPath) -> io::Result<Box<dyn ReadSeek>> {
        let node = self.session.with_volume(self.partition, |volume, generation| {
            Ok(PinnedNode { id: volume.find_node(file)?, generation })
        })?;
        Ok(Box::new(self.file_handle(file, node)))
    }

    fn read_link(&self, _: &TargetPath) -> io::Result<String> {
        Err(links_unsupported_error())
    }

    fn volume_id(&self, _: &TargetPath) -> io::Result<interface::VolumeId> {
        Ok(interface::VolumeId { device: self.device_id(), mount: 0 })
    }

    fn free_space(&self, _: &TargetPath) -> io::Result<Option<FreeSpace>> {
        self.with_volume(|volume| {
            let cluster_size = u64::from(volume.geometry.cluster_size());
            Ok(Some(FreeSpace {
                free_bytes: volume.audit()?.free_clusters * cluster_size,
                block_size: cluster_size,
            }))
        })
    }

    /// Combines the file's id with the volume's serial number. Neither is enough alone: a copy of
    /// the file has the same serial number, and a reformatted volume is in the same file.
    fn file_id(&self, _: &TargetPath) -> io::Result<FileId> {
        let serial = self.with_volume(|volume| Ok(volume.geometry.volume_serial().unwrap_or(0)))?;
        let partition = self.partition.unwrap_or(0);
        let add_volume = |file| format!("{file}, partition {partition}, serial {serial:08X}");
        let persistent = self.session.file_id.persistent.as_ref().map(add_volume);
        Ok(FileId { persistent, transient: (self.device_id(), 0) })
    }

    fn check_writable(&self, _: &TargetPath) -> io::Result<()> {
        self.session.check_writable()?;
        match self.with_volume(damage_error)? {
            Some(damage) => Err(damage.into()),
            None => Ok(()),
        }
    }

    fn lock(&self, _: &TargetPath) -> io::Result<LockGuard> {
        self.session.lock()
    }

    fn create(
        &self,
        file: &TargetPath,
        attributes: &Attributes,
    ) -> io::Result<Box<dyn FileWriter>> {
        let node = self.with_writable_volume(|volume, generation| {
            Ok(PinnedNode { id: volume.create(file)?, generation })
        })?;
        let handle = self.file_handle(file, node);
        Ok(Box::new(ImageFileWriter { handle, attributes: *attributes }))
    }

    fn make_folder(&self, folder: &TargetPath) -> io::Result<()> {
        self.with_writable_volume(|volume, _| volume.make_folder(folder))
    }

    fn set_folder_attributes(
        &self,
        folder: &TargetPath,
        attributes: &Attributes,
    ) -> io::Result<()> {
        self.with_writable_volume(|volume, _| {
            let node = volume.find_node(folder)?;
            volume.set_attributes_and_unpin(node, FileKind::Folder, attributes)
        })
    }

    fn make_link(&self, _: &TargetPath, _: &str) -> io::Result<()> {
        Err(links_unsupported_error())
    }

    fn hard_link(&self, _: &TargetPath, _: &TargetPath) -> io::Result<bool> {
        Ok(false)
    }

    fn rename(&self, from: &TargetPath, to: &TargetPath) -> io::Result<()> {
        self.with_writable_volume(|volume, _| volume.rename(from, to))
    }

    fn remove_file(&self, path: &TargetPath) -> io::Result<()> {
        self.with_writable_volume(|volume, _| volume.remove_file(path))
    }

    fn remove_folder(&self, folder: &TargetPath) -> io::Result<()> {
        self.with_writable_volume(|volume, _| volume.remove_folder(folder))
    }

    fn flush(&self, _: &TargetPath) -> io::Result<()> {
        self.session.commit()
    }

    fn flush_volume(&self, _: &TargetPath) -> io::Result<()> {
        self.session.commit()
    }

    fn extended_attributes(&self, path: &TargetPath) -> io::Result<Vec<ExtendedAttribute>> {
        let value = self.with_volume(|volume| saved_entry::save(volume, path))?;
        Ok(vec![ExtendedAttribute { name: saved_entry::ATTRIBUTE_NAME.into(), value }])
    }

    fn set_extended_attribute(
        &self,
        path: &TargetPath,
        attribute: &ExtendedAttribute,
    ) -> io::Result<()> {
        if attribute.name != saved_entry::ATTRIBUTE_NAME {
            return Err(io::ErrorKind::Unsupported.into());
        }
        self.with_writable_volume(|volume, _| saved_entry::restore(volume, path, &attribute.value))
    }

    fn is_floppy(&self) -> bool {
        let is_small = |volume: &mut FatVolume| Ok(volume.range.size <= MAX_FLOPPY_SIZE);
        self.partition.is_none() && self.with_volume(is_small).unwrap_or(false)
    }

    fn ignores_case(&self) -> bool {
        true
    }

    fn invalid_name_reason(&self, name: &str) -> Option<&'static str> {
        names::invalid_name_reason(name)
    }

    fn as_transactional(&self) -> Option<&dyn TransactionalDisk> {
        Some(self)
    }
}

impl TransactionalDisk for ImageDisk {
    fn discard_writes(&self) {
        self.session.discard_writes();
    }

    fn overwrite(
        &self,
        file: &TargetPath,
        attributes: &Attributes,
    ) -> io::Result<Box<dyn FileWriter>> {
        let node = self.with_writable_volume(|volume, generation| {
            volume.truncate(file)?;
            Ok(PinnedNode { id: volume.find_node(file)?, generation })
        })?;
        let handle = self.file_handle(file, node);
        Ok(Box::new(ImageFileWriter { handle, attributes: *attributes }))
    }

    fn preserve_old_file_data(&self) -> io::Result<()> {
        self.with_writable_volume(|volume, _| {
            volume.preserve_old_file_data();
            Ok(())
        })
    }

    fn folder_growth(
        &self,
        folder: &TargetPath,
        removed: &[&str],
        added: &[&str],
    ) -> io::Result<u64> {
        self.with_volume(|volume| volume.folder_growth(folder, removed, added))
    }

    fn is_locked(&self) -> bool {
        self.session.is_locked()
    }

    fn find_damage(&self) -> io::Result<Option<Error>> {
        self.with_volume(damage_error)
    }

    fn revision(&self) -> io::Result<String> {
        Ok(Fingerprint::of(self.session.change_indicators()?))
    }

    fn has_interrupted_flush(&self) -> io::Result<bool> {
        Ok(self.session.journal.exists()?)
    }

    fn recover(&self) -> io::Result<RecoveryOutcome> {
        self.session.recover()
    }
}
