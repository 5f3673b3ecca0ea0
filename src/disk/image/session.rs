//! One image file and the volumes of it that are in use, which share its lock and its commits.

use std::collections::btree_map::{BTreeMap, Entry};
use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::drive::{DriveRange, VirtualDrive};
use super::host_file::HostFile;
use super::journal::ImageJournal;
use super::lock;
use super::overlay::Overlay;
use super::partitions::{self, Partition};
use super::volume::FatVolume;
use crate::base::error::none_if_not_found;
use crate::base::location::file_name;
use crate::base::platform::{self, ChangeIndicators};
use crate::base::{Error, ErrorKind, IoContext, Result};
use crate::disk::folder::{self, FolderDisk};
use crate::disk::interface::{Disk, FileId, LockGuard, RecoveryOutcome};
use crate::disk::root::Root;

/// What has been read of the file, and written since.
struct MountedImage {
    /// Of the file when it was read.
    change_indicators: ChangeIndicators,
    drive: DriveRange,
    partitions: Vec<Partition>,
    volumes: BTreeMap<Option<u32>, FatVolume>,
}

#[derive(Default)]
struct SessionState {
    mounted: Option<MountedImage>,
    /// Counts the mounts, since a node of one means nothing to the next.
    mount_generation: u64,
    is_locked: bool,
}

pub struct ImageSession {
    host_file: Arc<HostFile>,
    pub(super) file_id: FileId,
    pub(super) journal: ImageJournal,
    state: Mutex<SessionState>,
}

struct SessionLock(Arc<ImageSession>, Arc<File>);

impl Drop for SessionLock {
    fn drop(&mut self) {
        let mut state = self.0.state();
        (state.mounted, state.is_locked) = (None, false);
        lock::release(&self.1);
    }
}

fn image_changed_error() -> Error {
    Error::new(ErrorKind::Stale, "another program has written to the image meanwhile")
}

impl ImageSession {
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
            let beside: Arc<dyn Disk> = Arc::new(FolderDisk::open(&parent_folder(&host))?);
            let journal = ImageJournal::beside(Root::from(beside), &file_name(&host.path));
            let imprint = folder::file_id_of(&*host.handle()?, &host.path)?;
            let session =
                Self { host_file: host, file_id: imprint, journal, state: Mutex::default() };
            session.partitions().map(|_| Arc::new(session))
        };
        open().cannot("open", file).map_err(|error| {
            let name = file.to_string_lossy();
            let quoted = shlex::try_quote(&name).unwrap_or_default();
            Error { hint: error.hint.as_ref().map(|hint| hint.replace("FILE", &quoted)), ..error }
        })
    }

    pub fn is_for_file(&self, file: &Path) -> bool {
        platform::real_path(file).is_ok_and(|file| file == self.host_file.path)
    }

    fn state(&self) -> MutexGuard<'_, SessionState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn check_same_file(&self, file: &File) -> io::Result<()> {
        let is_same =
            folder::file_id_of(file, &self.host_file.path)?.transient == self.file_id.transient;
        if is_same { Ok(()) } else { Err(folder::disk_swapped_error()) }
    }

    fn mount(&self, file: &File, signs: ChangeIndicators) -> io::Result<MountedImage> {
        self.check_same_file(file)?;
        let overlay = Overlay::new(self.host_file.clone(), &parent_folder(&self.host_file))?;
        let drive = DriveRange::from(VirtualDrive::open(overlay)?);
        let partitions = partitions::read(&drive)?;
        Ok(MountedImage { change_indicators: signs, drive, partitions, volumes: BTreeMap::new() })
    }

    /// Unless it is locked, the file is read anew whenever it has changed. `work` is also told the
    /// number of the mount.
    fn with_mounted<T>(
        &self,
        work: impl FnOnce(&mut MountedImage, u64) -> io::Result<T>,
    ) -> io::Result<T> {
        let state = &mut *self.state();
        let file =
            none_if_not_found(self.host_file.handle())?.ok_or_else(folder::disk_swapped_error)?;
        if !state.is_locked {
            let signs = platform::change_indicators_of(&file)?;
            state.mounted.take_if(|mounted| mounted.change_indicators != signs);
        }
        let mounted = match &mut state.mounted {
            Some(mounted) => mounted,
            empty => {
                state.mount_generation += 1;
                empty.insert(self.mount(&file, platform::change_indicators_of(&file)?)?)
            }
        };
        work(mounted, state.mount_generation)
    }

    pub fn partitions(&self) -> io::Result<Vec<Partition>> {
        self.with_mounted(|mounted, _| Ok(mounted.partitions.clone()))
    }

    /// `work` is also told the number of the mount.
    pub(super) fn with_volume<T>(
        &self,
        number: Option<u32>,
        work: impl FnOnce(&mut FatVolume, u64) -> io::Result<T>,
    ) -> io::Result<T> {
        self.with_mounted(|MountedImage { drive, partitions, volumes, .. }, mount| {
            let volume = match volumes.entry(number) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(empty) => {
                    let partition = partitions::select(partitions, number)?;
                    empty.insert(FatVolume::mount(drive, partitions, partition)?)
                }
            };
            work(volume, mount)
        })
    }

    pub(super) fn change_indicators(&self) -> io::Result<ChangeIndicators> {
        self.with_mounted(|mounted, _| Ok(mounted.change_indicators.clone()))
    }

    pub(super) fn is_locked(&self) -> bool {
        self.state().is_locked
    }

    pub(super) fn lock(self: &Arc<Self>) -> io::Result<LockGuard> {
        let mut state = self.state();
        let file = none_if_not_found(lock::acquire(&self.host_file.path))?
            .ok_or_else(folder::disk_swapped_error)?;
        // A write within the file system's tick leaves no sign, so nothing that was read counts.
        (state.mounted, state.is_locked) = (None, true);
        Ok(Box::new(SessionLock(self.clone(), self.host_file.share_handle(file))))
    }

    pub(super) fn check_writable(&self) -> io::Result<()> {
        if self.host_file.path.metadata()?.permissions().readonly() {
            return Err(Error::new(ErrorKind::Io, "the image is write-protected").into());
        }
        // On Windows, pawl's own lock would refuse this.
        if !(cfg!(windows) && self.is_locked()) {
            match File::options().write(true).open(&self.host_file.path) {
                Err(error) if lock::is_read_only_error(&error) => return Err(error),
                _ => {}
            }
        }
        Ok(self.journal.check_writable()?)
    }

    pub(super) fn discard_writes(&self) {
        self.state().mounted = None;
    }

    /// Puts all writes in the file. If that fails, they are forgotten.
    pub(super) fn commit(&self) -> io::Result<()> {
        let mut state = self.state();
        let written =
            state.mounted.take_if(|mounted| !mounted.drive.lock_drive().overlay.has_no_writes());
        let Some(MountedImage { change_indicators: signs, drive, volumes, .. }) = written else {
            return Ok(());
        };
        let first_sector = 0..super::random_access::SECTOR_SIZE;
        let mut tables = vec![first_sector];
        for volume in volumes.into_values() {
            tables.extend(volume.cached_audit().iter().flat_map(|audit| audit.tables.clone()));
            volume.finish()?;
        }
        if platform::change_indicators_of(&*self.host_file.handle()?)? != signs {
            return Err(image_changed_error().into());
        }
        // It may have been renamed or replaced, and the journal would then be beside another file.
        self.check_same_file(
            &none_if_not_found(File::open(&self.host_file.path))?
                .ok_or_else(folder::disk_swapped_error)?,
        )?;
        let drive = &mut *drive.lock_drive();
        let tables = drive.table_ranges_in_file(tables);
        Ok(self.journal.commit(&mut drive.overlay, tables)?)
    }

    /// It must be locked.
    pub(super) fn recover(&self) -> io::Result<RecoveryOutcome> {
        let mut state = self.state();
        self.check_same_file(&*self.host_file.handle()?)?;
        state.mounted = None;
        Ok(self.journal.recover(self.host_file.clone())?)
    }
}

fn parent_folder(host: &HostFile) -> std::path::PathBuf {
    host.path.parent().unwrap_or(&host.path).to_owned()
}
