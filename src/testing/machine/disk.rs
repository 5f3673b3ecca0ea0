//! Implements `Disk` for one mount of the fake machine. Each call is logged, and can be made to
//! fail.

use std::io::ErrorKind::{
    AlreadyExists, DirectoryNotEmpty, IsADirectory, NotADirectory, NotFound, PermissionDenied,
    StorageFull, WouldBlock,
};
use std::io::{self, Cursor};
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use super::volume::{AtomicWrite, BLOCK_BYTES, EntryKey, InodeNumber, MemoryVolume};
use super::{DiskCall, FakeMachine, Fault};
use crate::base::Error;
use crate::base::error::none_if_not_found;
use crate::base::location::file_name;
use crate::disk::interface::{
    self, FileId, FileWriter, FreeSpace, LockGuard, ReadSeek, Stat, TransactionalDisk,
};
use crate::disk::{Attributes, Disk, FileKind, RecoveryOutcome, TargetPath};

/// A `Disk` whose root is one folder of a [`MemoryVolume`].
#[derive(Clone)]
pub struct MemoryDisk {
    pub machine: FakeMachine,
    pub host_path: PathBuf,
    pub volume: usize,
    pub root_inode: InodeNumber,
}

/// Access to the disk's volume for the duration of one call.
struct VolumeView<'a> {
    volume: &'a mut MemoryVolume,
    root_inode: InodeNumber,
    now: SystemTime,
}

impl VolumeView<'_> {
    fn lookup(&self, path: &TargetPath) -> io::Result<InodeNumber> {
        let mut inode = self.root_inode;
        for name in path.components() {
            inode = *self.volume.inodes[inode].entries.get(name).ok_or(NotFound)?;
        }
        Ok(inode)
    }

    fn lookup_kind(&self, path: &TargetPath, kind: FileKind) -> io::Result<InodeNumber> {
        let number = self.lookup(path)?;
        match self.volume.inodes[number].kind {
            found if found == kind => Ok(number),
            FileKind::Folder => Err(IsADirectory.into()),
            _ => Err(NotADirectory.into()),
        }
    }

    fn entry_key(&self, path: &TargetPath) -> io::Result<EntryKey> {
        Ok((self.lookup_kind(&path.parent(), FileKind::Folder)?, path.name().to_owned()))
    }

    fn link(&mut self, path: &TargetPath, number: InodeNumber) -> io::Result<()> {
        if self.lookup(path).is_ok() {
            return Err(AlreadyExists.into());
        }
        let entries = vec![(self.entry_key(path)?, Some(number))];
        self.volume.write(AtomicWrite::Entries { entries, removed_folder: None });
        Ok(())
    }

    fn create_inode(
        &mut self,
        path: &TargetPath,
        kind: FileKind,
        bytes: &[u8],
    ) -> io::Result<InodeNumber> {
        let mode = Some(if kind == FileKind::File { 0o644 } else { 0o755 });
        let attributes = Attributes { mode, modified: Some(self.now), ..Attributes::default() };
        let number = self.volume.allocate(kind, bytes, attributes);
        self.link(path, number).map(|()| number)
    }

    fn check_free_blocks(&self, blocks: u64) -> io::Result<()> {
        match self.volume.free_bytes() {
            Some(free) if free < blocks * BLOCK_BYTES => Err(StorageFull.into()),
            _ => Ok(()),
        }
    }

    fn set_attributes(&mut self, number: InodeNumber, new: &Attributes) {
        let old = self.volume.inodes[number].attributes;
        let mode = if self.volume.has_fat_limits { old.mode } else { new.mode.or(old.mode) };
        let attributes = Attributes { mode, modified: new.modified.or(old.modified), ..old };
        self.volume.write(AtomicWrite::Attributes(number, attributes));
    }
}

impl MemoryDisk {
    /// Logs a call, and runs `work` unless the injected fault applies to this call.
    fn run_call<T>(
        &self,
        operation: &'static str,
        path: &TargetPath,
        work: impl FnOnce(&mut VolumeView<'_>) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut state = self.machine.state();
        let call_index = state.calls.len();
        state.calls.push(DiskCall {
            disk_name: file_name(&self.host_path),
            operation,
            path: path.to_string(),
        });
        match state.fault {
            Some((fault_index, Fault::Error(kind))) if call_index == fault_index => {
                return Err(kind.into());
            }
            Some((fault_index, Fault::Crash)) if call_index >= fault_index => {
                return Err(io::Error::other("it died"));
            }
            _ => {}
        }
        let storage = &mut state.storage;
        storage.clock += 1;
        let now = SystemTime::UNIX_EPOCH + Duration::from_nanos(storage.clock * 1_000_000_007);
        work(&mut VolumeView {
            volume: &mut storage.volumes[self.volume],
            root_inode: self.root_inode,
            now,
        })
    }
}

struct MemoryFileWriter {
    disk: MemoryDisk,
    path: TargetPath,
    inode: InodeNumber,
    attributes: Attributes,
}

impl io::Write for MemoryFileWriter {
    fn write(&mut self, more: &[u8]) -> io::Result<usize> {
        self.disk.run_call("write", &self.path, |view| {
            let old = &view.volume.inodes[self.inode].bytes;
            let bytes = [&old[..], more].concat();
            let blocks = |bytes: &[u8]| (bytes.len() as u64).div_ceil(BLOCK_BYTES);
            view.check_free_blocks(blocks(&bytes) - blocks(old))?;
            view.volume.write(AtomicWrite::Contents(self.inode, bytes.into()));
            Ok(more.len())
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl FileWriter for MemoryFileWriter {
    fn finish(self: Box<Self>) -> io::Result<()> {
        self.disk.run_call("finish", &self.path, |view| {
            view.set_attributes(self.inode, &self.attributes);
            Ok(())
        })
    }
}

struct MemoryLockGuard(FakeMachine, (usize, InodeNumber));

impl Drop for MemoryLockGuard {
    fn drop(&mut self) {
        self.0.state().locked_folders.remove(&self.1);
    }
}

impl TransactionalDisk for MemoryDisk {
    fn discard_writes(&self) {
        self.machine.state().storage.volumes[self.volume].cut_power(|_| false);
    }

    fn overwrite(
        &self,
        file: &TargetPath,
        attributes: &Attributes,
    ) -> io::Result<Box<dyn FileWriter>> {
        self.remove_file(file).and_then(|()| self.create(file, attributes))
    }

    fn preserve_old_file_data(&self) -> io::Result<()> {
        Ok(())
    }

    fn folder_growth(&self, _: &TargetPath, _: &[&str], _: &[&str]) -> io::Result<u64> {
        Ok(0)
    }

    fn is_locked(&self) -> bool {
        self.machine.state().locked_folders.contains(&(self.volume, self.root_inode))
    }

    fn find_damage(&self) -> io::Result<Option<Error>> {
        Ok(None)
    }

    fn revision(&self) -> io::Result<String> {
        Ok(String::new())
    }

    fn has_interrupted_flush(&self) -> io::Result<bool> {
        Ok(false)
    }

    fn recover(&self) -> io::Result<RecoveryOutcome> {
        Ok(RecoveryOutcome::Untouched)
    }
}

impl Disk for MemoryDisk {
    fn as_transactional(&self) -> Option<&dyn TransactionalDisk> {
        self.machine.state().storage.volumes[self.volume].is_transactional.then_some(self)
    }

    fn display_path(&self, path: &TargetPath) -> String {
        self.host_path.join(path.as_str()).display().to_string().trim_end_matches('/').to_owned()
    }

    fn stat(&self, path: &TargetPath) -> io::Result<Option<Stat>> {
        self.run_call("inspect", path, |view| {
            let inode = view.lookup(path).ok().map(|number| &view.volume.inodes[number]);
            Ok(inode.map(|inode| Stat {
                kind: inode.kind,
                size: inode.bytes.len() as u64,
                attributes: inode.attributes,
                change_stamp: None,
            }))
        })
    }

    fn list(&self, folder: &TargetPath) -> io::Result<Vec<String>> {
        self.run_call("list", folder, |view| {
            let folder = &view.volume.inodes[view.lookup_kind(folder, FileKind::Folder)?];
            Ok(folder.entries.keys().cloned().collect())
        })
    }

    fn open(&self, file: &TargetPath) -> io::Result<Box<dyn ReadSeek>> {
        self.run_call("read", file, |view| {
            let bytes = view.volume.inodes[view.lookup_kind(file, FileKind::File)?].bytes.to_vec();
            Ok(Box::new(Cursor::new(bytes)) as _)
        })
    }

    fn read_link(&self, link: &TargetPath) -> io::Result<String> {
        self.run_call("read", link, |view| {
            let bytes = &view.volume.inodes[view.lookup_kind(link, FileKind::Link)?].bytes;
            Ok(String::from_utf8_lossy(bytes).into_owned())
        })
    }

    fn volume_id(&self, folder: &TargetPath) -> io::Result<interface::VolumeId> {
        self.run_call("inspect", folder, |view| view.lookup_kind(folder, FileKind::Folder))?;
        Ok(interface::VolumeId { device: self.volume as u64, mount: 0 })
    }

    fn free_space(&self, folder: &TargetPath) -> io::Result<Option<FreeSpace>> {
        self.run_call("inspect", folder, |view| {
            Ok(view
                .volume
                .free_bytes()
                .map(|free| FreeSpace { free_bytes: free, block_size: BLOCK_BYTES }))
        })
    }

    fn file_id(&self, folder: &TargetPath) -> io::Result<FileId> {
        self.run_call("inspect", folder, |view| {
            let transient =
                (self.volume as u64, view.lookup_kind(folder, FileKind::Folder)? as u64);
            let persistent = (!view.volume.has_fat_limits).then(|| format!("{transient:?}"));
            Ok(FileId { persistent, transient })
        })
    }

    fn check_writable(&self, folder: &TargetPath) -> io::Result<()> {
        self.run_call("inspect", folder, |view| {
            view.lookup_kind(folder, FileKind::Folder).map(drop)
        })
    }

    fn lock(&self, folder: &TargetPath) -> io::Result<LockGuard> {
        let number =
            self.run_call("lock", folder, |view| view.lookup_kind(folder, FileKind::Folder))?;
        if !self.machine.state().locked_folders.insert((self.volume, number)) {
            return Err(io::Error::new(WouldBlock, "another pawl"));
        }
        Ok(Box::new(MemoryLockGuard(self.machine.clone(), (self.volume, number))))
    }

    fn create(
        &self,
        file: &TargetPath,
        attributes: &Attributes,
    ) -> io::Result<Box<dyn FileWriter>> {
        let number =
            self.run_call("create", file, |view| view.create_inode(file, FileKind::File, b""))?;
        let disk = self.clone();
        let path = file.clone();
        Ok(Box::new(MemoryFileWriter { disk, path, inode: number, attributes: *attributes }))
    }

    fn make_folder(&self, folder: &TargetPath) -> io::Result<()> {
        self.run_call("create", folder, |view| {
            view.check_free_blocks(1)?;
            view.create_inode(folder, FileKind::Folder, b"").map(drop)
        })
    }

    fn set_folder_attributes(
        &self,
        folder: &TargetPath,
        attributes: &Attributes,
    ) -> io::Result<()> {
        self.run_call("set", folder, |view| {
            let number = view.lookup_kind(folder, FileKind::Folder)?;
            view.set_attributes(number, &Attributes { modified: None, ..*attributes });
            Ok(())
        })
    }

    fn make_link(&self, link: &TargetPath, destination: &str) -> io::Result<()> {
        self.run_call("create", link, |view| {
            if view.volume.has_fat_limits {
                return Err(PermissionDenied.into());
            }
            view.check_free_blocks(1)?;
            view.create_inode(link, FileKind::Link, destination.as_bytes()).map(drop)
        })
    }

    fn hard_link(&self, from: &TargetPath, to: &TargetPath) -> io::Result<bool> {
        self.run_call("keep", from, |view| {
            if view.volume.has_fat_limits {
                return Ok(false);
            }
            view.link(to, view.lookup(from)?).map(|()| true)
        })
    }

    fn rename(&self, from: &TargetPath, to: &TargetPath) -> io::Result<()> {
        self.run_call("rename", to, |view| {
            let number = view.lookup(from)?;
            if let Ok(replaced) = view.lookup(to) {
                // As in POSIX, renaming one hard link of a file onto another does nothing.
                if replaced == number {
                    return Ok(());
                }
                if [number, replaced]
                    .iter()
                    .any(|&inode| view.volume.inodes[inode].kind == FileKind::Folder)
                {
                    return Err(IsADirectory.into());
                }
            }
            let entries = vec![(view.entry_key(from)?, None), (view.entry_key(to)?, Some(number))];
            view.volume.write(AtomicWrite::Entries { entries, removed_folder: None });
            Ok(())
        })
    }

    fn remove_file(&self, path: &TargetPath) -> io::Result<()> {
        self.run_call("remove", path, |view| {
            let Some(number) = none_if_not_found(view.lookup(path))? else { return Ok(()) };
            if view.volume.inodes[number].kind == FileKind::Folder {
                return Err(IsADirectory.into());
            }
            let entries = vec![(view.entry_key(path)?, None)];
            view.volume.write(AtomicWrite::Entries { entries, removed_folder: None });
            Ok(())
        })
    }

    fn remove_folder(&self, folder: &TargetPath) -> io::Result<()> {
        self.run_call("remove", folder, |view| {
            let number = view.lookup_kind(folder, FileKind::Folder)?;
            if !view.volume.inodes[number].entries.is_empty() {
                return Err(DirectoryNotEmpty.into());
            }
            let entries = vec![(view.entry_key(folder)?, None)];
            view.volume.write(AtomicWrite::Entries { entries, removed_folder: Some(number) });
            Ok(())
        })
    }

    fn flush(&self, path: &TargetPath) -> io::Result<()> {
        self.run_call("flush", path, |view| {
            view.lookup(path).map(|number| view.volume.flush(number))
        })
    }

    fn max_individual_flushes(&self) -> usize {
        if self.machine.state().storage.volumes[self.volume].always_flushes_volume { 0 } else { 40 }
    }

    fn can_set_modified_time(&self) -> bool {
        self.as_transactional().is_none()
    }

    /// Behaves as for a user who owns every folder and is not root.
    fn is_read_only_by_mode(&self, _: &TargetPath) -> bool {
        true
    }

    fn has_no_hard_links_or_xattrs(&self, _: &TargetPath) -> bool {
        true
    }

    fn set_modified_time(&self, file: &TargetPath, time: SystemTime) -> io::Result<()> {
        self.run_call("set", file, |view| {
            let number = view.lookup_kind(file, FileKind::File)?;
            view.set_attributes(
                number,
                &Attributes { modified: Some(time), ..Attributes::default() },
            );
            Ok(())
        })
    }

    fn flush_volume(&self, folder: &TargetPath) -> io::Result<()> {
        self.run_call("flush all", folder, |view| {
            view.lookup_kind(folder, FileKind::Folder).map(|_| view.volume.flush_all())
        })
    }
}
