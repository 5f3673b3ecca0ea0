//! A machine whose disks are in memory. It can fail any call, die, and lose power.

mod disk;
mod volume;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use crate::base::{Error, ErrorKind, Result};
use crate::disk::{Attributes, Disk, Kind, Opener, Root, TargetPath};
use test_support::Files;
use volume::Number;
pub use volume::Volume;

#[derive(Debug, Clone, Copy)]
pub enum Fault {
    /// One call fails.
    Error(io::ErrorKind),
    /// That call and all after it fail: on the disk, the same as a killed process.
    Death,
}

/// A call that a disk was given.
#[derive(Debug, Clone)]
pub struct Call {
    /// The last name of the disk's place.
    pub disk: String,
    pub verb: &'static str,
    pub path: String,
}

impl Call {
    pub fn writes(&self) -> bool {
        !matches!(self.verb, "inspect" | "list" | "read" | "lock")
    }
}

/// Everything that is stored, which can be saved and put back.
#[derive(Clone, Default)]
pub struct Disks {
    volumes: Vec<Volume>,
    /// The volume and the folder that each place shows.
    places: BTreeMap<PathBuf, (usize, Number)>,
    clock: u64,
}

#[derive(Default)]
struct State {
    disks: Disks,
    locked: BTreeSet<(usize, Number)>,
    fault: Option<(usize, Fault)>,
    calls: Vec<Call>,
}

#[derive(Clone, Default)]
pub struct Machine(Arc<Mutex<State>>);

impl std::fmt::Debug for Machine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a machine in memory")
    }
}

impl Opener for Machine {
    fn open(&self, place: &Path) -> Result<Arc<dyn Disk>> {
        let absent = || Error::new(ErrorKind::NotFound, format!("{} is absent", place.display()));
        let (volume, top) = *self.state().disks.places.get(place).ok_or_else(absent)?;
        Ok(Arc::new(disk::MemoryDisk { machine: self.clone(), place: place.into(), volume, top }))
    }

    fn open_or_create(&self, place: &Path) -> Result<Arc<dyn Disk>> {
        self.open(place)
    }
}

/// A whole second of 1970 is a time that a test has set, and so a part of the file's state.
fn stated_time(attributes: &Attributes) -> String {
    let since =
        attributes.modified.and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
    let stated =
        since.filter(|since| since.subsec_nanos() == 0 && (1..10_000).contains(&since.as_secs()));
    stated.map(|since| format!(" of {}", since.as_secs())).unwrap_or_default()
}

impl Machine {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    /// Puts an empty volume at a place.
    pub fn mount(&self, place: &Path) {
        self.state().disks.volumes.push(Volume::default());
        let volume = self.state().disks.volumes.len() - 1;
        self.add_top(place, volume);
    }

    /// Makes `place` an empty folder on the volume of `other`.
    pub fn share(&self, place: &Path, other: &Path) {
        let volume = self.state().disks.places[other].0;
        self.add_top(place, volume);
    }

    fn add_top(&self, place: &Path, volume: usize) {
        let disks = &mut self.state().disks;
        let top = disks.volumes[volume].allocate(Kind::Folder, b"", Attributes::with_mode(0o755));
        disks.volumes[volume].tops.push(top);
        disks.places.insert(place.into(), (volume, top));
    }

    /// Exchanges what two places show.
    pub fn swap(&self, one: &Path, other: &Path) {
        let places = &mut self.state().disks.places;
        let first = places[one];
        let second = places[other];
        places.extend([(one.into(), second), (other.into(), first)]);
    }

    pub fn volume<T>(&self, place: &Path, work: impl FnOnce(&mut Volume) -> T) -> T {
        let disks = &mut self.state().disks;
        work(&mut disks.volumes[disks.places[place].0])
    }

    pub fn save(&self) -> Disks {
        self.state().disks.clone()
    }

    pub fn restore(&self, saved: &Disks) {
        self.state().disks.clone_from(saved);
    }

    /// Runs `work` with a fault at its n-th call. Also returns every call that it made.
    pub fn inject<T>(
        &self,
        at: Option<(usize, Fault)>,
        work: impl FnOnce() -> T,
    ) -> (T, Vec<Call>) {
        self.state().fault = at;
        self.state().calls.clear();
        let result = work();
        let mut state = self.state();
        state.fault = None;
        for volume in state.disks.volumes.iter_mut().filter(|volume| volume.is_whole) {
            volume.cut_power(|_| false);
        }
        (result, std::mem::take(&mut state.calls))
    }

    pub fn unflushed(&self) -> usize {
        self.state().disks.volumes.iter().map(Volume::unflushed).sum()
    }

    pub fn flush(&self) {
        self.state().disks.volumes.iter_mut().for_each(Volume::flush_all);
    }

    /// `survives` is asked of each write that was not flushed, by its number.
    pub fn cut_power(&self, mut survives: impl FnMut(usize) -> bool) {
        let mut first = 0;
        for volume in &mut self.state().disks.volumes {
            let count = volume.unflushed();
            volume.cut_power(|number| survives(first + number));
            first += count;
        }
    }

    /// Writes a file as its user would, making the folders above it.
    pub fn put(&self, place: &Path, path: &str, contents: impl AsRef<[u8]>) {
        let root = Root::from(self.open(place).unwrap());
        let path = TargetPath::default().own(path);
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
        let disks = &self.state().disks;
        let (volume, top) = disks.places[place];
        let inodes = &disks.volumes[volume].inodes;
        let mut all = Files::new();
        let mut pending = vec![(String::new(), top)];
        while let Some((prefix, folder)) = pending.pop() {
            for (name, &number) in &inodes[folder].names {
                let inode = &inodes[number];
                let path = format!("{prefix}{name}");
                let mode = inode.attributes.mode.unwrap_or(0);
                let state = match inode.kind {
                    Kind::Folder => (format!("folder {mode:o}"), Vec::new()),
                    Kind::File => (
                        format!("file {mode:o}{}", stated_time(&inode.attributes)),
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
