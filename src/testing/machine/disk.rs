//! One place of the machine as a `Disk`. Each call is counted, and may be made to fail.

use std::io::ErrorKind::{
    AlreadyExists, DirectoryNotEmpty, IsADirectory, NotADirectory, NotFound, PermissionDenied,
    StorageFull, WouldBlock,
};
use std::io::{self, Cursor};
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use super::volume::{BLOCK, Number, Slot, Volume, Write};
use super::{Call, Fault, Machine};
use crate::base::Error;
use crate::base::error::optional;
use crate::base::location::file_name;
use crate::disk::interface::{self, Guard, Imprint, Reader, Space, Stat, Whole, Writer};
use crate::disk::{Aftermath, Attributes, Disk, Kind, TargetPath};

#[derive(Clone)]
pub struct MemoryDisk {
    pub machine: Machine,
    pub place: PathBuf,
    pub volume: usize,
    pub top: Number,
}

/// The volume during one call.
struct View<'a> {
    volume: &'a mut Volume,
    top: Number,
    now: SystemTime,
}

impl View<'_> {
    fn find(&self, path: &TargetPath) -> io::Result<Number> {
        let mut at = self.top;
        for name in path.components() {
            at = *self.volume.inodes[at].names.get(name).ok_or(NotFound)?;
        }
        Ok(at)
    }

    fn find_kind(&self, path: &TargetPath, kind: Kind) -> io::Result<Number> {
        let number = self.find(path)?;
        match self.volume.inodes[number].kind {
            found if found == kind => Ok(number),
            Kind::Folder => Err(IsADirectory.into()),
            _ => Err(NotADirectory.into()),
        }
    }

    fn slot(&self, path: &TargetPath) -> io::Result<Slot> {
        Ok((self.find_kind(&path.parent(), Kind::Folder)?, path.name().to_owned()))
    }

    fn name(&mut self, path: &TargetPath, number: Number) -> io::Result<()> {
        if self.find(path).is_ok() {
            return Err(AlreadyExists.into());
        }
        let slots = vec![(self.slot(path)?, Some(number))];
        self.volume.write(Write::Names { slots, emptied: None });
        Ok(())
    }

    fn add(&mut self, path: &TargetPath, kind: Kind, bytes: &[u8]) -> io::Result<Number> {
        let mode = Some(if kind == Kind::File { 0o644 } else { 0o755 });
        let attributes = Attributes { mode, modified: Some(self.now), ..Attributes::default() };
        let number = self.volume.allocate(kind, bytes, attributes);
        self.name(path, number).map(|()| number)
    }

    fn reserve(&self, blocks: u64) -> io::Result<()> {
        match self.volume.free() {
            Some(free) if free < blocks * BLOCK => Err(StorageFull.into()),
            _ => Ok(()),
        }
    }

    fn set(&mut self, number: Number, wanted: &Attributes) {
        let old = self.volume.inodes[number].attributes;
        let mode = if self.volume.like_fat { old.mode } else { wanted.mode.or(old.mode) };
        let attributes = Attributes { mode, modified: wanted.modified.or(old.modified), ..old };
        self.volume.write(Write::Attributes(number, attributes));
    }
}

impl MemoryDisk {
    fn call<T>(
        &self,
        verb: &'static str,
        path: &TargetPath,
        work: impl FnOnce(&mut View<'_>) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut state = self.machine.state();
        let number = state.calls.len();
        state.calls.push(Call { disk: file_name(&self.place), verb, path: path.to_string() });
        match state.fault {
            Some((at, Fault::Error(kind))) if number == at => return Err(kind.into()),
            Some((at, Fault::Death)) if number >= at => return Err(io::Error::other("it died")),
            _ => {}
        }
        let disks = &mut state.disks;
        disks.clock += 1;
        let now = SystemTime::UNIX_EPOCH + Duration::from_nanos(disks.clock * 1_000_000_007);
        work(&mut View { volume: &mut disks.volumes[self.volume], top: self.top, now })
    }
}

struct NewFile {
    disk: MemoryDisk,
    path: TargetPath,
    number: Number,
    attributes: Attributes,
}

impl io::Write for NewFile {
    fn write(&mut self, more: &[u8]) -> io::Result<usize> {
        self.disk.call("write", &self.path, |view| {
            let old = &view.volume.inodes[self.number].bytes;
            let bytes = [&old[..], more].concat();
            let blocks = |bytes: &[u8]| (bytes.len() as u64).div_ceil(BLOCK);
            view.reserve(blocks(&bytes) - blocks(old))?;
            view.volume.write(Write::Contents(self.number, bytes.into()));
            Ok(more.len())
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Writer for NewFile {
    fn finish(self: Box<Self>) -> io::Result<()> {
        self.disk.call("finish", &self.path, |view| {
            view.set(self.number, &self.attributes);
            Ok(())
        })
    }
}

struct Locked(Machine, (usize, Number));

impl Drop for Locked {
    fn drop(&mut self) {
        self.0.state().locked.remove(&self.1);
    }
}

impl Whole for MemoryDisk {
    fn discard(&self) {
        self.machine.state().disks.volumes[self.volume].cut_power(|_| false);
    }

    fn overwrite(&self, file: &TargetPath, attributes: &Attributes) -> io::Result<Box<dyn Writer>> {
        self.remove_file(file).and_then(|()| self.create(file, attributes))
    }

    fn spare_old_files(&self) -> io::Result<()> {
        Ok(())
    }

    fn growth(&self, _: &TargetPath, _: &[&str], _: &[&str]) -> io::Result<u64> {
        Ok(0)
    }

    fn is_locked(&self) -> bool {
        self.machine.state().locked.contains(&(self.volume, self.top))
    }

    fn damage(&self) -> io::Result<Option<Error>> {
        Ok(None)
    }

    fn revision(&self) -> io::Result<String> {
        Ok(String::new())
    }

    fn is_interrupted(&self) -> io::Result<bool> {
        Ok(false)
    }

    fn recover(&self) -> io::Result<Aftermath> {
        Ok(Aftermath::Untouched)
    }
}

impl Disk for MemoryDisk {
    fn as_whole(&self) -> Option<&dyn Whole> {
        self.machine.state().disks.volumes[self.volume].is_whole.then_some(self)
    }

    fn show(&self, path: &TargetPath) -> String {
        self.place.join(path.as_str()).display().to_string().trim_end_matches('/').to_owned()
    }

    fn stat(&self, path: &TargetPath) -> io::Result<Option<Stat>> {
        self.call("inspect", path, |view| {
            let inode = view.find(path).ok().map(|number| &view.volume.inodes[number]);
            Ok(inode.map(|inode| Stat {
                kind: inode.kind,
                size: inode.bytes.len() as u64,
                attributes: inode.attributes,
            }))
        })
    }

    fn list(&self, folder: &TargetPath) -> io::Result<Vec<String>> {
        self.call("list", folder, |view| {
            let folder = &view.volume.inodes[view.find_kind(folder, Kind::Folder)?];
            Ok(folder.names.keys().cloned().collect())
        })
    }

    fn open(&self, file: &TargetPath) -> io::Result<Box<dyn Reader>> {
        self.call("read", file, |view| {
            let bytes = view.volume.inodes[view.find_kind(file, Kind::File)?].bytes.to_vec();
            Ok(Box::new(Cursor::new(bytes)) as _)
        })
    }

    fn read_link(&self, link: &TargetPath) -> io::Result<String> {
        self.call("read", link, |view| {
            let bytes = &view.volume.inodes[view.find_kind(link, Kind::Link)?].bytes;
            Ok(String::from_utf8_lossy(bytes).into_owned())
        })
    }

    fn volume(&self, folder: &TargetPath) -> io::Result<interface::Volume> {
        self.call("inspect", folder, |view| view.find_kind(folder, Kind::Folder))?;
        Ok(interface::Volume { device: self.volume as u64, mount: 0 })
    }

    fn space(&self, folder: &TargetPath) -> io::Result<Option<Space>> {
        self.call("inspect", folder, |view| {
            Ok(view.volume.free().map(|free| Space { free, block: BLOCK }))
        })
    }

    fn imprint(&self, folder: &TargetPath) -> io::Result<Imprint> {
        self.call("inspect", folder, |view| {
            let passing = (self.volume as u64, view.find_kind(folder, Kind::Folder)? as u64);
            let lasting = (!view.volume.like_fat).then(|| format!("{passing:?}"));
            Ok(Imprint { lasting, passing })
        })
    }

    fn check_writable(&self, folder: &TargetPath) -> io::Result<()> {
        self.call("inspect", folder, |view| view.find_kind(folder, Kind::Folder).map(drop))
    }

    fn lock(&self, folder: &TargetPath) -> io::Result<Guard> {
        let number = self.call("lock", folder, |view| view.find_kind(folder, Kind::Folder))?;
        if !self.machine.state().locked.insert((self.volume, number)) {
            return Err(io::Error::new(WouldBlock, "another pawl"));
        }
        Ok(Box::new(Locked(self.machine.clone(), (self.volume, number))))
    }

    fn create(&self, file: &TargetPath, attributes: &Attributes) -> io::Result<Box<dyn Writer>> {
        let number = self.call("create", file, |view| view.add(file, Kind::File, b""))?;
        let disk = self.clone();
        let path = file.clone();
        Ok(Box::new(NewFile { disk, path, number, attributes: *attributes }))
    }

    fn make_folder(&self, folder: &TargetPath) -> io::Result<()> {
        self.call("create", folder, |view| {
            view.reserve(1)?;
            view.add(folder, Kind::Folder, b"").map(drop)
        })
    }

    fn set_folder(&self, folder: &TargetPath, attributes: &Attributes) -> io::Result<()> {
        self.call("set", folder, |view| {
            let number = view.find_kind(folder, Kind::Folder)?;
            view.set(number, &Attributes { modified: None, ..*attributes });
            Ok(())
        })
    }

    fn make_link(&self, link: &TargetPath, destination: &str) -> io::Result<()> {
        self.call("create", link, |view| {
            if view.volume.like_fat {
                return Err(PermissionDenied.into());
            }
            view.reserve(1)?;
            view.add(link, Kind::Link, destination.as_bytes()).map(drop)
        })
    }

    fn hard_link(&self, from: &TargetPath, to: &TargetPath) -> io::Result<bool> {
        self.call("keep", from, |view| {
            if view.volume.like_fat {
                return Ok(false);
            }
            view.name(to, view.find(from)?).map(|()| true)
        })
    }

    fn rename(&self, from: &TargetPath, to: &TargetPath) -> io::Result<()> {
        self.call("rename", to, |view| {
            let number = view.find(from)?;
            if let Ok(replaced) = view.find(to) {
                // As POSIX has it, two names of one file both stay.
                if replaced == number {
                    return Ok(());
                }
                if [number, replaced].iter().any(|&at| view.volume.inodes[at].kind == Kind::Folder)
                {
                    return Err(IsADirectory.into());
                }
            }
            let slots = vec![(view.slot(from)?, None), (view.slot(to)?, Some(number))];
            view.volume.write(Write::Names { slots, emptied: None });
            Ok(())
        })
    }

    fn remove_file(&self, path: &TargetPath) -> io::Result<()> {
        self.call("remove", path, |view| {
            let Some(number) = optional(view.find(path))? else { return Ok(()) };
            if view.volume.inodes[number].kind == Kind::Folder {
                return Err(IsADirectory.into());
            }
            let slots = vec![(view.slot(path)?, None)];
            view.volume.write(Write::Names { slots, emptied: None });
            Ok(())
        })
    }

    fn remove_folder(&self, folder: &TargetPath) -> io::Result<()> {
        self.call("remove", folder, |view| {
            let number = view.find_kind(folder, Kind::Folder)?;
            if !view.volume.inodes[number].names.is_empty() {
                return Err(DirectoryNotEmpty.into());
            }
            let slots = vec![(view.slot(folder)?, None)];
            view.volume.write(Write::Names { slots, emptied: Some(number) });
            Ok(())
        })
    }

    fn flush(&self, path: &TargetPath) -> io::Result<()> {
        self.call("flush", path, |view| view.find(path).map(|number| view.volume.flush(number)))
    }

    fn flushed_singly(&self) -> usize {
        if self.machine.state().disks.volumes[self.volume].is_flushed_whole { 0 } else { 40 }
    }

    fn sets_times(&self) -> bool {
        self.as_whole().is_none()
    }

    /// As for a user who owns every folder and is not root.
    fn is_sealed(&self, _: &TargetPath) -> bool {
        true
    }

    fn is_bare(&self, _: &TargetPath) -> bool {
        true
    }

    fn set_time(&self, file: &TargetPath, time: SystemTime) -> io::Result<()> {
        self.call("set", file, |view| {
            let number = view.find_kind(file, Kind::File)?;
            view.set(number, &Attributes { modified: Some(time), ..Attributes::default() });
            Ok(())
        })
    }

    fn flush_volume(&self, folder: &TargetPath) -> io::Result<()> {
        self.call("flush all", folder, |view| {
            view.find_kind(folder, Kind::Folder).map(|_| view.volume.flush_all())
        })
    }
}
