//! [`ImageSession`], the state that all volumes of one image file share.

use std::collections::btree_map::{BTreeMap, Entry};
use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hadris_fs::Clock;

use super::drive::{DriveRange, VirtualDrive};
use super::host_file::HostFile;
use super::journal::ImageJournal;
use super::lock;
use super::overlay::Overlay;
use super::partitions::{self, Partition};
use super::times::LocalClock;
use super::volume::FatVolume;
use crate::base::error::none_if_not_found;
use crate::base::location::file_name;
use crate::base::platform::{self, ChangeIndicators};
use crate::base::{Error, ErrorKind, IoContext, Result};
use crate::disk::folder::{self, FolderDisk};
use crate::disk::interface::{Disk, FileId, LockGuard, RecoveryOutcome};
use crate::disk::root::Root;

/// The word that stands for the image's path in the hints of errors.
///
/// The code that parses an image (`partitions`, `vhd` and `unsupported`) does not know its path, so
/// it writes hints such as "unpack it with `unzip FILE`". `ImageSession::open` replaces every
/// occurrence with the shell-quoted path, so those hints must not use the word for anything else.
const PATH_PLACEHOLDER: &str = "FILE";

/// The parsed image and its buffered writes. Dropping it discards the writes.
struct MountedImage {
    /// The file's size and times when it was mounted, for detecting writes by other programs.
    change_indicators: ChangeIndicators,
    drive: DriveRange,
    partitions: Vec<Partition>,
    /// The volumes that have been used so far, by partition number. A bare volume has no number.
    volumes: BTreeMap<Option<u32>, FatVolume>,
}

#[derive(Default)]
struct SessionState {
    /// `None` until the next call mounts the image.
    mounted: Option<MountedImage>,
    /// Counts the mounts. A `NodeId` is only valid in the mount that produced it, so file handles
    /// use this to notice a remount.
    mount_generation: u64,
    is_locked: bool,
}

/// An open image file. The `ImageDisk`s for its volumes share one session, so they are locked
/// together and their writes are committed together.
///
/// The image is mounted on demand. It is unmounted by a commit, by locking or unlocking, and, while
/// it is unlocked, whenever the file changes.
pub struct ImageSession {
    host_file: Arc<HostFile>,
    pub(super) file_id: FileId,
    pub(super) journal: ImageJournal,
    /// Gives new entries their times.
    clock: &'static dyn Clock,
    /// True for the temporary file of a new image. A failure discards it, so it needs no journal.
    is_draft: bool,
    state: Mutex<SessionState>,
}

/// Holds the image's lock. Dropping it discards any uncommitted writes, and unlocks.
struct SessionLock {
    session: Arc<ImageSession>,
    file: Arc<File>,
}

impl Drop for SessionLock {
    fn drop(&mut self) {
        let mut state = self.session.state();
        state.mounted = None;
        state.is_locked = false;
        lock::release(&self.file);
    }
}

fn image_changed_error() -> Error {
    Error::new(ErrorKind::Stale, "another program wrote to the image while pawl was using it")
}

impl ImageSession {
    /// Opens an image file. Fails unless it has a FAT volume. In the hint of an error,
    /// `PATH_PLACEHOLDER` is replaced with the file's path.
    pub fn open(file: &Path) -> Result<Arc<Self>> {
        Self::open_with(file, &LocalClock, false)
    }

    pub(super) fn open_draft(file: &Path, clock: &'static dyn Clock) -> Result<Arc<Self>> {
        Self::open_with(file, clock, true)
    }

    fn open_with(file: &Path, clock: &'static dyn Clock, is_draft: bool) -> Result<Arc<Self>> {
        if !file.metadata().cannot("open", file)?.is_file() {
            let message = format!("{} is neither a folder nor an image file", file.display());
            return Err(Error::invalid(message).hint(
                "mount the card or drive and use the mounted folder, or copy it to a file with dd",
            ));
        }
        let open = || {
            let host_file = Arc::new(HostFile::new(platform::real_path(file)?));
            let parent: Arc<dyn Disk> = Arc::new(FolderDisk::open(&parent_folder(&host_file))?);
            let journal = ImageJournal::beside(Root::from(parent), &file_name(&host_file.path));
            let file_id = folder::file_id_of(&*host_file.handle()?, &host_file.path)?;
            let session =
                Self { host_file, file_id, journal, clock, is_draft, state: Mutex::default() };
            session.partitions().map(|_| Arc::new(session))
        };
        open().cannot("open", file).map_err(|error| {
            let name = file.to_string_lossy();
            let quoted = shlex::try_quote(&name).unwrap_or_default();
            let hint = error.hint.as_ref().map(|hint| hint.replace(PATH_PLACEHOLDER, &quoted));
            Error { hint, ..error }
        })
    }

    /// Returns true if `file` is this session's image, after resolving links.
    pub fn is_for_file(&self, file: &Path) -> bool {
        platform::real_path(file).is_ok_and(|file| file == self.host_file.path)
    }

    fn state(&self) -> MutexGuard<'_, SessionState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Fails if `file` is not the file that the session was opened on.
    fn check_same_file(&self, file: &File) -> io::Result<()> {
        let is_same =
            folder::file_id_of(file, &self.host_file.path)?.transient == self.file_id.transient;
        if is_same { Ok(()) } else { Err(folder::disk_swapped_error()) }
    }

    fn mount(&self, file: &File, change_indicators: ChangeIndicators) -> io::Result<MountedImage> {
        self.check_same_file(file)?;
        let overlay = Overlay::new(self.host_file.clone(), &parent_folder(&self.host_file))?;
        let drive = DriveRange::from(VirtualDrive::open(overlay)?);
        let partitions = partitions::read(&drive)?;
        Ok(MountedImage { change_indicators, drive, partitions, volumes: BTreeMap::new() })
    }

    /// Calls `action` with the mounted image and the mount generation, mounting it if necessary.
    /// While the image is unlocked, it is remounted whenever the file has changed.
    fn with_mounted<T>(
        &self,
        action: impl FnOnce(&mut MountedImage, u64) -> io::Result<T>,
    ) -> io::Result<T> {
        let state = &mut *self.state();
        let file =
            none_if_not_found(self.host_file.handle())?.ok_or_else(folder::disk_swapped_error)?;
        if !state.is_locked {
            let change_indicators = platform::change_indicators_of(&file)?;
            state.mounted.take_if(|mounted| mounted.change_indicators != change_indicators);
        }
        let mounted = match &mut state.mounted {
            Some(mounted) => mounted,
            unmounted => {
                state.mount_generation += 1;
                unmounted.insert(self.mount(&file, platform::change_indicators_of(&file)?)?)
            }
        };
        action(mounted, state.mount_generation)
    }

    /// Returns all of the image's partitions, including those that are not FAT.
    pub fn partitions(&self) -> io::Result<Vec<Partition>> {
        self.with_mounted(|mounted, _| Ok(mounted.partitions.clone()))
    }

    /// Calls `action` with a volume and the mount generation, mounting the volume if necessary.
    pub(super) fn with_volume<T>(
        &self,
        partition_number: Option<u32>,
        action: impl FnOnce(&mut FatVolume, u64) -> io::Result<T>,
    ) -> io::Result<T> {
        self.with_mounted(|MountedImage { drive, partitions, volumes, .. }, generation| {
            let volume = match volumes.entry(partition_number) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => {
                    let partition = partitions::select(partitions, partition_number)?;
                    entry.insert(FatVolume::mount(drive, partitions, partition, self.clock)?)
                }
            };
            action(volume, generation)
        })
    }

    pub(super) fn change_indicators(&self) -> io::Result<ChangeIndicators> {
        self.with_mounted(|mounted, _| Ok(mounted.change_indicators.clone()))
    }

    pub(super) fn is_locked(&self) -> bool {
        self.state().is_locked
    }

    /// Takes the image's lock. If it is already held, the error is `WouldBlock`.
    pub(super) fn lock(self: &Arc<Self>) -> io::Result<LockGuard> {
        let mut state = self.state();
        let file = none_if_not_found(lock::acquire(&self.host_file.path))?
            .ok_or_else(folder::disk_swapped_error)?;
        // Always remount: a write within one tick of the file system's clock leaves the change
        // indicators as they were, so anything read before the lock may be stale.
        state.mounted = None;
        state.is_locked = true;
        Ok(Box::new(SessionLock { session: self.clone(), file: self.host_file.share_handle(file) }))
    }

    /// Fails if the image is read-only, or if its journal could not be created.
    pub(super) fn check_writable(&self) -> io::Result<()> {
        if self.host_file.path.metadata()?.permissions().readonly() {
            return Err(Error::new(ErrorKind::Io, "the image is write-protected").into());
        }
        // Try opening the file for writing, except on Windows while pawl's own lock prevents that.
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

    /// Writes all buffered changes to the file through the journal. A failure discards them.
    pub(super) fn commit(&self) -> io::Result<()> {
        let mut state = self.state();
        let modified =
            state.mounted.take_if(|mounted| !mounted.drive.lock_drive().overlay.has_no_writes());
        let Some(MountedImage { change_indicators, drive, volumes, .. }) = modified else {
            return Ok(());
        };
        // The first sector holds the partition table, if there is one.
        let first_sector = 0..super::random_access::SECTOR_SIZE;
        let mut tables = vec![first_sector];
        for volume in volumes.into_values() {
            tables.extend(volume.cached_audit().iter().flat_map(|audit| audit.tables.clone()));
            volume.finish()?;
        }
        if platform::change_indicators_of(&*self.host_file.handle()?)? != change_indicators {
            return Err(image_changed_error().into());
        }
        // If the image was renamed or replaced, the journal would end up beside a different file.
        self.check_same_file(
            &none_if_not_found(File::open(&self.host_file.path))?
                .ok_or_else(folder::disk_swapped_error)?,
        )?;
        let drive = &mut *drive.lock_drive();
        if self.is_draft {
            return drive.overlay.write_through();
        }
        let tables = drive.table_ranges_in_file(tables);
        Ok(self.journal.commit(&mut drive.overlay, tables)?)
    }

    /// Recovers from an interrupted commit, if there was one. The image must be locked.
    pub(super) fn recover(&self) -> io::Result<RecoveryOutcome> {
        let mut state = self.state();
        self.check_same_file(&*self.host_file.handle()?)?;
        state.mounted = None;
        Ok(self.journal.recover(self.host_file.clone())?)
    }
}

fn parent_folder(host_file: &HostFile) -> std::path::PathBuf {
    host_file.path.parent().unwrap_or(&host_file.path).to_owned()
}
