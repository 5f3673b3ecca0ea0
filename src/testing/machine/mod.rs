//! A machine whose disks are in memory. It can fail any call, die, and lose power.

mod disk;
mod volume;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use crate::base::{Error, ErrorKind, Result};
use crate::disk::{Attributes, Disk, DiskOpener, FileKind, Root, TargetPath};
use test_support::Files;
use volume::InodeNumber;
pub use volume::MemoryVolume;

#[derive(Debug, Clone, Copy)]
pub enum Fault {
    /// One call fails.
    Error(io::ErrorKind),
    /// That call and all after it fail: on the disk, the same as a killed process.
    Crash,
}

/// A call that a disk was given.
#[derive(Debug, Clone)]
pub struct DiskCall {
    /// The last name of the disk's place.
    pub disk_name: String,
    pub operation: &'static str,
    pub path: String,
}

impl DiskCall {
    pub fn is_write(&self) -> bool {
        !matches!(self.operation, "inspect" | "list" | "read" | "lock")
    }
}

/// Everything that is stored, which can be saved and put back.
#[derive(Clone, Default)]
pub struct StorageState {
    volumes: Vec<MemoryVolume>,
    /// The volume and the folder that each place shows.
    mounts: BTreeMap<PathBuf, (usize, InodeNumber)>,
    clock: u64,
}

#[derive(Default)]
struct MachineState {
    storage: StorageState,
    locked_folders: BTreeSet<(usize, InodeNumber)>,
    fault: Option<(usize, Fault)>,
    calls: Vec<DiskCall>,
}

#[derive(Clone, Default)]
pub struct FakeMachine(Arc<Mutex<MachineState>>);

impl std::fmt::Debug for FakeMachine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a machine in memory")
    }
}

impl DiskOpener for FakeMachine {
    fn open(&self, place: &Path) -> Result<Arc<dyn Disk>> {
        let absent = || Error::new(ErrorKind::NotFound, format!("{} is absent", place.display()));
        let (volume, top) = *self.state().storage.mounts.get(place).ok_or_else(absent)?;
        Ok(Arc::new(disk::MemoryDisk {
            machine: self.clone(),
            host_path: place.into(),
            volume,
            root_inode: top,
        }))
    }

    fn open_or_create(&self, place: &Path) -> Result<Arc<dyn Disk>> {
        self.open(place)
    }
}

/// A whole second of 1970 is a time that a test has set, and so a part of the file's state.
fn explicit_time_suffix(attributes: &Attributes) -> String {
    let since =
        attributes.modified.and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
    let stated =
        since.filter(|since| since.subsec_nanos() == 0 && (1..10_000).contains(&since.as_secs()));
    stated.map(|since| format!(" of {}", since.as_secs())).unwrap_or_default()
}

impl FakeMachine {
    fn state(&self) -> MutexGuard<'_, MachineState> {
        self.0.lock().unwrap()
    }

    /// Puts an empty volume at a place.
    pub fn mount(&self, place: &Path) {
        self.state().storage.volumes.push(MemoryVolume::default());
        let volume = self.state().storage.volumes.len() - 1;
        self.add_mount(place, volume);
    }

    /// Makes `place` an empty folder on the volume of `other`.
    pub fn mount_on_same_volume(&self, place: &Path, other: &Path) {
        let volume = self.state().storage.mounts[other].0;
        self.add_mount(place, volume);
    }

    fn add_mount(&self, place: &Path, volume: usize) {
        let disks = &mut self.state().storage;
        let top =
            disks.volumes[volume].allocate(FileKind::Folder, b"", Attributes::with_mode(0o755));
        disks.volumes[volume].root_inodes.push(top);
        disks.mounts.insert(place.into(), (volume, top));
    }

    /// Exchanges what two places show.
    pub fn swap_mounts(&self, one: &Path, other: &Path) {
        let places = &mut self.state().storage.mounts;
        let first = places[one];
        let second = places[other];
        places.extend([(one.into(), second), (other.into(), first)]);
    }

    pub fn with_volume<T>(&self, place: &Path, work: impl FnOnce(&mut MemoryVolume) -> T) -> T {
        let disks = &mut self.state().storage;
        work(&mut disks.volumes[disks.mounts[place].0])
    }

    pub fn save_storage(&self) -> StorageState {
        self.state().storage.clone()
    }

    pub fn restore_storage(&self, saved: &StorageState) {
        self.state().storage.clone_from(saved);
    }

    /// Runs `work` with a fault at its n-th call. Also returns every call that it made.
    pub fn run_with_fault<T>(
        &self,
        at: Option<(usize, Fault)>,
        work: impl FnOnce() -> T,
    ) -> (T, Vec<DiskCall>) {
        self.state().fault = at;
        self.state().calls.clear();
        let result = work();
        let mut state = self.state();
        state.fault = None;
        for volume in state.storage.volumes.iter_mut().filter(|volume| volume.is_transactional) {
            volume.cut_power(|_| false);
        }
        (result, std::mem::take(&mut state.calls))
    }

    pub fn unflushed_write_count(&self) -> usize {
        self.state().storage.volumes.iter().map(MemoryVolume::unflushed_write_count).sum()
    }

    pub fn flush(&self) {
        self.state().storage.volumes.iter_mut().for_each(MemoryVolume::flush_all);
    }

    /// `survives` is asked of each write that was not flushed, by its number.
    pub fn cut_power(&self, mut survives: impl FnMut(usize) -> bool) {
        let mut first = 0;
        for volume in &mut self.state().storage.volumes {
            let count = volume.unflushed_write_count();
            volume.cut_power(|number| survives(first + number));
            first += count;
        }
    }

    /// Writes a file as its user would, making the folders above it.
    pub fn write_file(&self, place: &Path, path: &str, contents: impl AsRef<[u8]>) {
        let root = Root::from(self.open(place).unwrap());
        let path = TargetPath::default().join_unchecked(path);
        for folder in path.ancestors().collect::<Vec<_>>().iter().rev() {
            if !root.exists(folder).unwrap() {
                root.make_folder(folder).unwrap();
            }
        }
        root.remove_file(&path).unwrap();
        root.write(&path, &Attributes::default(), contents.as_ref()).unwrap();
    }

    /// In the form that `common::files` gives for a real folder.
    pub fn files(&self, place: &Path) -> Files {
        let disks = &self.state().storage;
        let (volume, top) = disks.mounts[place];
        let inodes = &disks.volumes[volume].inodes;
        let mut all = Files::new();
        let mut pending = vec![(String::new(), top)];
        while let Some((prefix, folder)) = pending.pop() {
            for (name, &number) in &inodes[folder].entries {
                let inode = &inodes[number];
                let path = format!("{prefix}{name}");
                let mode = inode.attributes.mode.unwrap_or(0);
                let state = match inode.kind {
                    FileKind::Folder => (format!("folder {mode:o}"), Vec::new()),
                    FileKind::File => (
                        format!("file {mode:o}{}", explicit_time_suffix(&inode.attributes)),
                        inode.bytes.to_vec(),
                    ),
                    _ => (format!("link to {}", String::from_utf8_lossy(&inode.bytes)), Vec::new()),
                };
                pending.push((format!("{path}/"), number));
                all.insert(path, state);
            }
        }
        all
    }
}
