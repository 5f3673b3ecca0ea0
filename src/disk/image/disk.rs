//! One volume of an image, behind the `Disk` trait.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hadris_fs::NodeId;

use super::handles::{Handle, NewFile};
use super::session::Session;
use super::volume::Volume;
use super::{names, partitions};
use crate::base::{Error, ErrorKind, Fingerprint, IoContext, Result};
use crate::disk::interface::{
    self, Aftermath, Attributes, Disk, Guard, Imprint, Kind, Reader, Space, Stat, Whole, Writer,
};
use crate::disk::path::TargetPath;

pub struct Image {
    session: Arc<Session>,
    partition: Option<u32>,
    place: PathBuf,
}

fn no_links() -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, "FAT has no symbolic links")
}

fn damage_of(volume: &mut Volume) -> io::Result<Option<Error>> {
    let error = |damage: &String| {
        Error::new(
            ErrorKind::Damaged,
            format!("it is damaged, so pawl will not write to it: {damage}"),
        )
        .hint("keep a copy, and mend it with CHKDSK, SCANDISK or fsck.fat")
    };
    Ok(volume.audit()?.damage.as_ref().map(error))
}

impl Image {
    /// The partition with this number, or the only FAT volume. Messages call it `place`.
    pub fn open(session: Arc<Session>, number: Option<u32>, place: &Path) -> Result<Self> {
        let choose = || Ok(partitions::choose(&session.partitions()?, number)?.number);
        let partition = choose().cannot("open", place)?;
        Ok(Self { session, partition, place: place.to_owned() })
    }

    fn read<T>(&self, work: impl FnOnce(&mut Volume) -> io::Result<T>) -> io::Result<T> {
        self.session.volume(self.partition, |volume, _| work(volume))
    }

    fn write<T>(&self, work: impl FnOnce(&mut Volume, u64) -> io::Result<T>) -> io::Result<T> {
        if !self.session.is_locked() {
            return Err(io::Error::other("the image is not locked"));
        }
        self.session.volume(self.partition, |volume, mount| match damage_of(volume)? {
            Some(damage) => Err(damage.into()),
            None => work(volume, mount),
        })
    }

    fn handle(&self, path: &TargetPath, node: (NodeId, u64)) -> Handle {
        let session = self.session.clone();
        let partition = self.partition;
        Handle { session, partition, path: path.clone(), node, position: 0 }
    }

    /// Tells it from every other volume that is open.
    fn number(&self) -> u64 {
        let key = (self.session.imprint.passing, self.partition);
        BuildHasherDefault::<DefaultHasher>::new().hash_one(key)
    }
}

impl Disk for Image {
    fn show(&self, path: &TargetPath) -> String {
        let mut whole = self.place.clone();
        whole.extend(path.components());
        whole.display().to_string()
    }

    fn stat(&self, path: &TargetPath) -> io::Result<Option<Stat>> {
        self.read(|volume| volume.stat(path))
    }

    fn list(&self, folder: &TargetPath) -> io::Result<Vec<String>> {
        self.read(|volume| volume.list(folder))
    }

    fn open(&self, file: &TargetPath) -> io::Result<Box<dyn Reader>> {
        let node =
            self.session.volume(self.partition, |volume, mount| Ok((volume.find(file)?, mount)))?;
        Ok(Box::new(self.handle(file, node)))
    }

    fn read_link(&self, _: &TargetPath) -> io::Result<String> {
        Err(no_links())
    }

    fn volume(&self, _: &TargetPath) -> io::Result<interface::Volume> {
        Ok(interface::Volume { device: self.number(), mount: 0 })
    }

    fn space(&self, _: &TargetPath) -> io::Result<Option<Space>> {
        self.read(|volume| {
            let block = u64::from(volume.geometry.cluster_size());
            Ok(Some(Space { free: volume.audit()?.free_clusters * block, block }))
        })
    }

    /// A copy of the file has the same serial number, and a new format has the same file.
    fn imprint(&self, _: &TargetPath) -> io::Result<Imprint> {
        let serial = self.read(|volume| Ok(volume.geometry.volume_serial().unwrap_or(0)))?;
        let partition = self.partition.unwrap_or(0);
        let within = |file| format!("{file}, partition {partition}, serial {serial:08X}");
        let lasting = self.session.imprint.lasting.as_ref().map(within);
        Ok(Imprint { lasting, passing: (self.number(), 0) })
    }

    fn check_writable(&self, _: &TargetPath) -> io::Result<()> {
        self.session.check_writable()?;
        self.read(damage_of)?.map_or(Ok(()), |damage| Err(damage.into()))
    }

    fn lock(&self, _: &TargetPath) -> io::Result<Guard> {
        self.session.lock()
    }

    fn create(&self, file: &TargetPath, attributes: &Attributes) -> io::Result<Box<dyn Writer>> {
        let node = self.write(|volume, mount| Ok((volume.create(file)?, mount)))?;
        Ok(Box::new(NewFile(self.handle(file, node), *attributes)))
    }

    fn make_folder(&self, folder: &TargetPath) -> io::Result<()> {
        self.write(|volume, _| volume.make_folder(folder))
    }

    fn set_folder(&self, folder: &TargetPath, attributes: &Attributes) -> io::Result<()> {
        self.write(|volume, _| {
            let node = volume.find(folder)?;
            volume.set(node, Kind::Folder, attributes)
        })
    }

    fn make_link(&self, _: &TargetPath, _: &str) -> io::Result<()> {
        Err(no_links())
    }

    fn hard_link(&self, _: &TargetPath, _: &TargetPath) -> io::Result<bool> {
        Ok(false)
    }

    fn rename(&self, from: &TargetPath, to: &TargetPath) -> io::Result<()> {
        self.write(|volume, _| volume.rename(from, to))
    }

    fn remove_file(&self, path: &TargetPath) -> io::Result<()> {
        self.write(|volume, _| volume.remove_file(path))
    }

    fn remove_folder(&self, folder: &TargetPath) -> io::Result<()> {
        self.write(|volume, _| volume.remove_folder(folder))
    }

    fn flush(&self, _: &TargetPath) -> io::Result<()> {
        self.session.commit()
    }

    fn flush_volume(&self, _: &TargetPath) -> io::Result<()> {
        self.session.commit()
    }

    fn ignores_case(&self) -> bool {
        true
    }

    fn name_fault(&self, name: &str) -> Option<&'static str> {
        names::fault(name)
    }

    fn as_whole(&self) -> Option<&dyn Whole> {
        Some(self)
    }
}

impl Whole for Image {
    fn discard(&self) {
        self.session.discard();
    }

    fn overwrite(&self, file: &TargetPath, attributes: &Attributes) -> io::Result<Box<dyn Writer>> {
        let node = self.write(|volume, mount| {
            volume.empty(file)?;
            Ok((volume.find(file)?, mount))
        })?;
        Ok(Box::new(NewFile(self.handle(file, node), *attributes)))
    }

    fn spare_old_files(&self) -> io::Result<()> {
        self.write(|volume, _| {
            volume.spare_old_files();
            Ok(())
        })
    }

    fn growth(&self, folder: &TargetPath, gone: &[&str], new: &[&str]) -> io::Result<u64> {
        self.read(|volume| volume.growth(folder, gone, new))
    }

    fn is_locked(&self) -> bool {
        self.session.is_locked()
    }

    fn damage(&self) -> io::Result<Option<Error>> {
        self.read(damage_of)
    }

    fn revision(&self) -> io::Result<String> {
        Ok(Fingerprint::of(self.session.signs()?))
    }

    fn is_interrupted(&self) -> io::Result<bool> {
        Ok(self.session.journal.exists()?)
    }

    fn recover(&self) -> io::Result<Aftermath> {
        self.session.recover()
    }
}
