//! A fake machine with in-memory disks, which can simulate errors, crashes and power cuts.
//!
//! A [`FakeMachine`] mounts folders of [`MemoryVolume`]s at host paths, and opens each as a `Disk`.
//! It logs every [`DiskCall`], so a test can run a command again with a [`Fault`] at any of them.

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

/// A failure to inject at one disk call.
#[derive(Debug, Clone, Copy)]
pub enum Fault {
    /// One call fails.
    Error(io::ErrorKind),
    /// The call and all later ones fail, which leaves the disk as a killed process would.
    Crash,
}

/// One logged call to a disk.
#[derive(Debug, Clone)]
pub struct DiskCall {
    /// The last component of the disk's host path.
    pub disk_name: String,
    pub operation: &'static str,
    pub path: String,
}

impl DiskCall {
    pub fn is_write(&self) -> bool {
        !matches!(self.operation, "inspect" | "list" | "read" | "lock")
    }
}

/// The contents of all the machine's volumes, which a test can save and restore.
#[derive(Clone, Default)]
pub struct StorageState {
    volumes: Vec<MemoryVolume>,
    /// The volume's index and the folder's inode that are mounted at each host path.
    mounts: BTreeMap<PathBuf, (usize, InodeNumber)>,
    /// Counts calls, so that each new file gets a later time.
    clock: u64,
}

#[derive(Default)]
struct MachineState {
    storage: StorageState,
    locked_folders: BTreeSet<(usize, InodeNumber)>,
    /// The fault to inject, with the index in `calls` at which it happens.
    fault: Option<(usize, Fault)>,
    calls: Vec<DiskCall>,
}

/// A `DiskOpener` for in-memory disks. Clones share the same state.
#[derive(Clone, Default)]
pub struct FakeMachine(Arc<Mutex<MachineState>>);

impl std::fmt::Debug for FakeMachine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a machine in memory")
    }
}

impl DiskOpener for FakeMachine {
    fn open(&self, host_path: &Path) -> Result<Arc<dyn Disk>> {
        let absent =
            || Error::new(ErrorKind::NotFound, format!("{} is absent", host_path.display()));
        let (volume, root_inode) =
            *self.state().storage.mounts.get(host_path).ok_or_else(absent)?;
        Ok(Arc::new(disk::MemoryDisk {
            machine: self.clone(),
            host_path: host_path.into(),
            volume,
            root_inode,
        }))
    }

    fn open_or_create(&self, host_path: &Path) -> Result<Arc<dyn Disk>> {
        self.open(host_path)
    }
}

/// Formats a file's time if a test set it, so that comparisons include it. Such times are whole
/// seconds early in 1970, which the machine's clock does not produce.
fn explicit_time_suffix(attributes: &Attributes) -> String {
    let since =
        attributes.modified.and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
    let explicit =
        since.filter(|since| since.subsec_nanos() == 0 && (1..10_000).contains(&since.as_secs()));
    explicit.map(|since| format!(" of {}", since.as_secs())).unwrap_or_default()
}

impl FakeMachine {
    fn state(&self) -> MutexGuard<'_, MachineState> {
        self.0.lock().unwrap()
    }

    /// Mounts a new, empty volume at `host_path`.
    pub fn mount(&self, host_path: &Path) {
        self.state().storage.volumes.push(MemoryVolume::default());
        let volume = self.state().storage.volumes.len() - 1;
        self.add_mount(host_path, volume);
    }

    /// Makes `host_path` an empty folder on the volume of `other`.
    pub fn mount_on_same_volume(&self, host_path: &Path, other: &Path) {
        let volume = self.state().storage.mounts[other].0;
        self.add_mount(host_path, volume);
    }

    fn add_mount(&self, host_path: &Path, volume: usize) {
        let storage = &mut self.state().storage;
        let root_inode =
            storage.volumes[volume].allocate(FileKind::Folder, b"", Attributes::with_mode(0o755));
        storage.volumes[volume].root_inodes.push(root_inode);
        storage.mounts.insert(host_path.into(), (volume, root_inode));
    }

    /// Exchanges the disks that are mounted at two paths.
    pub fn swap_mounts(&self, one: &Path, other: &Path) {
        let mounts = &mut self.state().storage.mounts;
        let first = mounts[one];
        let second = mounts[other];
        mounts.extend([(one.into(), second), (other.into(), first)]);
    }

    pub fn with_volume<T>(&self, host_path: &Path, work: impl FnOnce(&mut MemoryVolume) -> T) -> T {
        let storage = &mut self.state().storage;
        work(&mut storage.volumes[storage.mounts[host_path].0])
    }

    pub fn save_storage(&self) -> StorageState {
        self.state().storage.clone()
    }

    pub fn restore_storage(&self, saved: &StorageState) {
        self.state().storage.clone_from(saved);
    }

    /// Runs `work`, with a fault at the call of the given index. Also returns every call that it
    /// made.
    pub fn run_with_fault<T>(
        &self,
        fault: Option<(usize, Fault)>,
        work: impl FnOnce() -> T,
    ) -> (T, Vec<DiskCall>) {
        self.state().fault = fault;
        self.state().calls.clear();
        let result = work();
        let mut state = self.state();
        state.fault = None;
        // A transactional volume's unflushed writes are lost when the process ends.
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

    /// Simulates a power cut. `survives` gets the index of each unflushed write, across all
    /// volumes.
    pub fn cut_power(&self, mut survives: impl FnMut(usize) -> bool) {
        let mut first = 0;
        for volume in &mut self.state().storage.volumes {
            let count = volume.unflushed_write_count();
            volume.cut_power(|number| survives(first + number));
            first += count;
        }
    }

    /// Writes a file as its user would, making the folders above it.
    pub fn write_file(&self, host_path: &Path, path: &str, contents: impl AsRef<[u8]>) {
        let root = Root::from(self.open(host_path).unwrap());
        let path = TargetPath::default().join_unchecked(path);
        for folder in path.ancestors().collect::<Vec<_>>().iter().rev() {
            if !root.exists(folder).unwrap() {
                root.make_folder(folder).unwrap();
            }
        }
        root.remove_file(&path).unwrap();
        root.write(&path, &Attributes::default(), contents.as_ref()).unwrap();
    }

    /// Returns the files at `host_path`, in the form that `test_support::files` gives for a real
    /// folder.
    pub fn files(&self, host_path: &Path) -> Files {
        let storage = &self.state().storage;
        let (volume, root_inode) = storage.mounts[host_path];
        let inodes = &storage.volumes[volume].inodes;
        let mut files = Files::new();
        let mut pending = vec![(String::new(), root_inode)];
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
                files.insert(path, state);
            }
        }
        files
    }
}
