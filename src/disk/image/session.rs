//! One image file and the volumes of it that are in use, which share its lock and its commits.

use std::collections::btree_map::{BTreeMap, Entry};
use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::drive::{Drive, Window};
use super::host::HostFile;
use super::journal::Journal;
use super::lock;
use super::overlay::Overlay;
use super::partitions::{self, Partition};
use super::volume::Volume;
use crate::base::error::optional;
use crate::base::location::file_name;
use crate::base::platform::{self, Signs};
use crate::base::{Error, ErrorKind, IoContext, Result};
use crate::disk::folder::{self, Folder};
use crate::disk::interface::{Aftermath, Disk, Guard, Imprint};
use crate::disk::root::Root;

/// What has been read of the file, and written since.
struct Mounted {
    /// Of the file when it was read.
    signs: Signs,
    drive: Window,
    partitions: Vec<Partition>,
    volumes: BTreeMap<Option<u32>, Volume>,
}

#[derive(Default)]
struct State {
    mounted: Option<Mounted>,
    /// Counts the mounts, since a node of one means nothing to the next.
    mounts: u64,
    is_locked: bool,
}

pub struct Session {
    host: Arc<HostFile>,
    pub(super) imprint: Imprint,
    pub(super) journal: Journal,
    state: Mutex<State>,
}

struct Locked(Arc<Session>, Arc<File>);

impl Drop for Locked {
    fn drop(&mut self) {
        let mut state = self.0.state();
        (state.mounted, state.is_locked) = (None, false);
        lock::release(&self.1);
    }
}

fn changed() -> Error {
    Error::new(ErrorKind::Stale, "another program has written to the image meanwhile")
}

impl Session {
    /// Fails unless the file has a FAT volume.
    pub fn open(file: &Path) -> Result<Arc<Self>> {
        if !file.metadata().cannot("open", file)?.is_file() {
            let message = format!("{} is neither a folder nor an image file", file.display());
            return Err(Error::invalid(message).hint(
                "mount a card or a drive and name that folder, or copy it to a file with dd",
            ));
        }
        let open = || {
            let host = Arc::new(HostFile::new(platform::real_path(file)?));
            let beside: Arc<dyn Disk> = Arc::new(Folder::open(&folder_of(&host))?);
            let journal = Journal::beside(Root::from(beside), &file_name(&host.path));
            let imprint = folder::imprint_of(&*host.handle()?, &host.path)?;
            let session = Self { host, imprint, journal, state: Mutex::default() };
            session.partitions().map(|_| Arc::new(session))
        };
        open().cannot("open", file).map_err(|error| {
            let name = file.to_string_lossy();
            let quoted = shlex::try_quote(&name).unwrap_or_default();
            Error { hint: error.hint.as_ref().map(|hint| hint.replace("FILE", &quoted)), ..error }
        })
    }

    pub fn is_of(&self, file: &Path) -> bool {
        platform::real_path(file).is_ok_and(|file| file == self.host.path)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn check_same(&self, file: &File) -> io::Result<()> {
        let is_same = folder::imprint_of(file, &self.host.path)?.passing == self.imprint.passing;
        if is_same { Ok(()) } else { Err(folder::swapped()) }
    }

    fn mount(&self, file: &File, signs: Signs) -> io::Result<Mounted> {
        self.check_same(file)?;
        let overlay = Overlay::over(self.host.clone(), &folder_of(&self.host))?;
        let drive = Window::from(Drive::open(overlay)?);
        let partitions = partitions::read(&drive)?;
        Ok(Mounted { signs, drive, partitions, volumes: BTreeMap::new() })
    }

    /// Unless it is locked, the file is read anew whenever it has changed. `work` is also told the
    /// number of the mount.
    fn look<T>(&self, work: impl FnOnce(&mut Mounted, u64) -> io::Result<T>) -> io::Result<T> {
        let state = &mut *self.state();
        let file = optional(self.host.handle())?.ok_or_else(folder::swapped)?;
        if !state.is_locked {
            let signs = platform::signs_of(&file)?;
            state.mounted.take_if(|mounted| mounted.signs != signs);
        }
        let mounted = match &mut state.mounted {
            Some(mounted) => mounted,
            empty => {
                state.mounts += 1;
                empty.insert(self.mount(&file, platform::signs_of(&file)?)?)
            }
        };
        work(mounted, state.mounts)
    }

    pub fn partitions(&self) -> io::Result<Vec<Partition>> {
        self.look(|mounted, _| Ok(mounted.partitions.clone()))
    }

    /// `work` is also told the number of the mount.
    pub(super) fn volume<T>(
        &self,
        number: Option<u32>,
        work: impl FnOnce(&mut Volume, u64) -> io::Result<T>,
    ) -> io::Result<T> {
        self.look(|Mounted { drive, partitions, volumes, .. }, mount| {
            let volume = match volumes.entry(number) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(empty) => {
                    let partition = partitions::choose(partitions, number)?;
                    empty.insert(Volume::mount(drive, partitions, partition)?)
                }
            };
            work(volume, mount)
        })
    }

    pub(super) fn signs(&self) -> io::Result<Signs> {
        self.look(|mounted, _| Ok(mounted.signs.clone()))
    }

    pub(super) fn is_locked(&self) -> bool {
        self.state().is_locked
    }

    pub(super) fn lock(self: &Arc<Self>) -> io::Result<Guard> {
        let mut state = self.state();
        let file = optional(lock::take(&self.host.path))?.ok_or_else(folder::swapped)?;
        // A write within the file system's tick leaves no sign, so nothing that was read counts.
        (state.mounted, state.is_locked) = (None, true);
        Ok(Box::new(Locked(self.clone(), self.host.adopt(file))))
    }

    pub(super) fn check_writable(&self) -> io::Result<()> {
        if self.host.path.metadata()?.permissions().readonly() {
            return Err(Error::new(ErrorKind::Io, "the image is write-protected").into());
        }
        // On Windows, pawl's own lock would refuse this.
        if !(cfg!(windows) && self.is_locked()) {
            match File::options().write(true).open(&self.host.path) {
                Err(error) if lock::is_read_only(&error) => return Err(error),
                _ => {}
            }
        }
        Ok(self.journal.check_writable()?)
    }

    pub(super) fn discard(&self) {
        self.state().mounted = None;
    }

    /// Puts all writes in the file. If that fails, they are forgotten.
    pub(super) fn commit(&self) -> io::Result<()> {
        let mut state = self.state();
        let written = state.mounted.take_if(|mounted| !mounted.drive.drive().file.is_empty());
        let Some(Mounted { signs, drive, volumes, .. }) = written else { return Ok(()) };
        let first_sector = 0..super::medium::SECTOR;
        let mut tables = vec![first_sector];
        for volume in volumes.into_values() {
            tables.extend(volume.past_audit().iter().flat_map(|audit| audit.tables.clone()));
            volume.finish()?;
        }
        if platform::signs_of(&*self.host.handle()?)? != signs {
            return Err(changed().into());
        }
        // It may have been renamed or replaced, and the journal would then be beside another file.
        self.check_same(&optional(File::open(&self.host.path))?.ok_or_else(folder::swapped)?)?;
        let drive = &mut *drive.drive();
        let tables = drive.tables_in_file(tables);
        Ok(self.journal.commit(&mut drive.file, tables)?)
    }

    /// It must be locked.
    pub(super) fn recover(&self) -> io::Result<Aftermath> {
        let mut state = self.state();
        self.check_same(&*self.host.handle()?)?;
        state.mounted = None;
        Ok(self.journal.recover(self.host.clone())?)
    }
}

fn folder_of(host: &HostFile) -> std::path::PathBuf {
    host.path.parent().unwrap_or(&host.path).to_owned()
}
