//! [`FolderDisk`] on Unix. Every call starts from a descriptor of the root, and follows no link.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::{Duration, SystemTime};

use rustix::fs::{Access, AtFlags, Dir, FileType, Mode, OFlags};

use super::beneath::{self, TRAVERSE_FLAGS};
use super::file_id;
use super::names::CaseProbe;
use super::writer::{FolderFileWriter, set_owner_and_mode};
use crate::base::error::none_if_not_found;
use crate::base::{Error, join_scoped_thread, platform};
use crate::disk::checksum_cache::ChangeStamp;
use crate::disk::interface::{
    Attributes, Disk, FileId, FileKind, FileWriter, FreeSpace, LockGuard, ReadSeek, Stat, VolumeId,
};
use crate::disk::path::TargetPath;
#[cfg(target_os = "linux")]
use {super::xattr, crate::disk::interface::ExtendedAttribute};

const LIST_FLAGS: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY);
/// Without `NONBLOCK`, opening a named pipe would wait for ever.
const READ_FLAGS: OFlags = OFlags::RDONLY.union(OFlags::NONBLOCK).union(OFlags::NOCTTY);

/// A cap on the block size. Some file systems report far more than a small file takes on them.
const MAX_BLOCK_SIZE: u64 = 32 << 10;
const MAX_INDIVIDUAL_FLUSHES: usize = 100;
const FLUSH_THREADS: usize = 8;

/// A folder on this machine, used as a [`Disk`].
///
/// The root is reopened for each call, and the call fails if a different folder is now at its path,
/// for example because removable media was swapped.
pub struct FolderDisk {
    host_path: PathBuf,
    /// The device and inode numbers that `host_path` had when the disk was opened.
    root_identity: (u64, u64),
    /// The open root. It is only alive while a guard from `lock` or `keep_open` is, so that an idle
    /// pawl does not prevent unmounting.
    root_handle: Mutex<Weak<File>>,
    case_probe: CaseProbe,
}

/// Opens a folder, and returns it with its device and inode numbers.
fn open_root(host_path: &Path) -> io::Result<(File, (u64, u64))> {
    let root =
        File::from(rustix::fs::open(host_path, TRAVERSE_FLAGS | OFlags::CLOEXEC, Mode::empty())?);
    let metadata = root.metadata()?;
    Ok((root, (metadata.dev(), metadata.ino())))
}

impl FolderDisk {
    pub fn open(host_path: &Path) -> io::Result<Self> {
        let (_, root_identity) = open_root(host_path)?;
        Ok(Self {
            host_path: host_path.to_owned(),
            root_identity,
            root_handle: Mutex::default(),
            case_probe: CaseProbe::default(),
        })
    }

    /// Returns the open root, reopening it if necessary. Fails if the disk has been swapped.
    fn root_handle(&self) -> io::Result<Arc<File>> {
        if let Some(root) =
            self.root_handle.lock().unwrap_or_else(PoisonError::into_inner).upgrade()
        {
            return Ok(root);
        }
        match none_if_not_found(open_root(&self.host_path))? {
            Some((root, identity)) if identity == self.root_identity => Ok(Arc::new(root)),
            _ => Err(super::disk_swapped_error()),
        }
    }

    fn open_with_flags(&self, path: &TargetPath, flags: OFlags) -> io::Result<File> {
        beneath::open(self.root_handle()?.as_fd(), path.as_str(), flags, Mode::empty())
            .map(File::from)
    }

    /// Opens the folder that contains `path`, and returns it with the last component of `path`.
    fn open_parent<'p>(&self, path: &'p TargetPath) -> io::Result<(OwnedFd, &'p str)> {
        beneath::check_stays_beneath(path.as_str())?;
        let name = if path.is_root() { "." } else { path.name() };
        Ok((self.open_with_flags(&path.parent(), TRAVERSE_FLAGS)?.into(), name))
    }
}

/// Returns the id of an open file or folder. The path is only needed on Windows.
pub fn file_id_of(opened: &File, _path: &Path) -> io::Result<FileId> {
    file_id::from_file(opened)
}

struct FolderLock {
    folder: File,
    _root_handle: Arc<File>,
}

impl Drop for FolderLock {
    /// Unlocks explicitly. Closing is not enough while a newly forked child shares the descriptor.
    fn drop(&mut self) {
        platform::unlock(&self.folder);
    }
}

// The casts are needed because the widths of these fields differ between platforms.
#[allow(clippy::unnecessary_cast)]
fn convert_stat(stat: &rustix::fs::Stat) -> Stat {
    let kind = match FileType::from_raw_mode(stat.st_mode) {
        FileType::RegularFile => FileKind::File,
        FileType::Directory => FileKind::Folder,
        FileType::Symlink => FileKind::Link,
        _ => FileKind::Special,
    };
    // serde cannot write a time before 1970.
    let since_epoch =
        Duration::new((stat.st_mtime as i64).max(0) as u64, stat.st_mtime_nsec as u32);
    let attributes = Attributes {
        mode: Some(stat.st_mode as u32 & 0o7777),
        modified: SystemTime::UNIX_EPOCH.checked_add(since_epoch),
        owner: Some((stat.st_uid as u32, stat.st_gid as u32)),
        flags: None,
    };
    let size = stat.st_size as u64;
    let changed = Duration::new((stat.st_ctime as i64).max(0) as u64, stat.st_ctime_nsec as u32);
    // A time in whole hundredths of a second suggests FAT or another file system with coarse times.
    let change_stamp = SystemTime::UNIX_EPOCH
        .checked_add(changed)
        .filter(|_| !changed.subsec_nanos().is_multiple_of(10_000_000))
        .map(|changed| ChangeStamp { inode: stat.st_ino as u64, size, changed });
    Stat { kind, size, attributes, change_stamp }
}

impl Disk for FolderDisk {
    fn display_path(&self, path: &TargetPath) -> String {
        let host_path = if path.is_root() {
            self.host_path.clone()
        } else {
            self.host_path.join(path.as_str())
        };
        host_path.display().to_string()
    }

    fn stat(&self, path: &TargetPath) -> io::Result<Option<Stat>> {
        let Some((folder, name)) = none_if_not_found(self.open_parent(path))? else {
            return Ok(None);
        };
        let stat = rustix::fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW);
        Ok(none_if_not_found(stat.map_err(io::Error::from))?.as_ref().map(convert_stat))
    }

    fn list(&self, folder: &TargetPath) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in Dir::new(self.open_with_flags(folder, LIST_FLAGS)?)? {
            let name = entry?.file_name().to_string_lossy().into_owned();
            if name != "." && name != ".." {
                names.push(name);
            }
        }
        Ok(names)
    }

    fn open(&self, file: &TargetPath) -> io::Result<Box<dyn ReadSeek>> {
        let file = self.open_with_flags(file, READ_FLAGS)?;
        if !file.metadata()?.is_file() {
            return Err(Error::invalid("it is not a regular file").into());
        }
        Ok(Box::new(file))
    }

    fn read_link(&self, link: &TargetPath) -> io::Result<String> {
        let (folder, name) = self.open_parent(link)?;
        let text = rustix::fs::readlinkat(folder, name, Vec::new())?.into_string();
        Ok(text.map_err(|_| Error::invalid("it is not UTF-8"))?)
    }

    fn volume_id(&self, folder: &TargetPath) -> io::Result<VolumeId> {
        let folder = self.open_with_flags(folder, TRAVERSE_FLAGS)?;
        // A rename also fails between two bind mounts of one device. Only the mount id shows that.
        #[cfg(target_os = "linux")]
        let mount =
            rustix::fs::statx(&folder, "", AtFlags::EMPTY_PATH, rustix::fs::StatxFlags::MNT_ID)
                .map_or(0, |stat| stat.stx_mnt_id);
        #[cfg(not(target_os = "linux"))]
        let mount = 0;
        Ok(VolumeId { device: folder.metadata()?.dev(), mount })
    }

    fn free_space(&self, folder: &TargetPath) -> io::Result<Option<FreeSpace>> {
        let Ok(stat) = rustix::fs::fstatvfs(self.open_with_flags(folder, TRAVERSE_FLAGS)?) else {
            return Ok(None);
        };
        let blocks = if platform::is_superuser() { stat.f_bfree } else { stat.f_bavail };
        let free_bytes = blocks.saturating_mul(stat.f_frsize);
        Ok((stat.f_blocks > 0).then_some(FreeSpace {
            free_bytes,
            block_size: stat.f_frsize.clamp(1, MAX_BLOCK_SIZE),
        }))
    }

    fn file_id(&self, folder: &TargetPath) -> io::Result<FileId> {
        file_id::from_file(&self.open_with_flags(folder, TRAVERSE_FLAGS)?)
    }

    fn ignores_case(&self) -> bool {
        self.case_probe.ignores_case(self)
    }

    fn is_read_only_by_mode(&self, folder: &TargetPath) -> bool {
        let is_denied = self
            .check_writable(folder)
            .is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied);
        let metadata = || self.open_with_flags(folder, TRAVERSE_FLAGS)?.metadata();
        is_denied
            && metadata()
                .is_ok_and(|metadata| metadata.uid() == rustix::process::geteuid().as_raw())
    }

    fn check_writable(&self, folder: &TargetPath) -> io::Result<()> {
        let folder = self.open_with_flags(folder, TRAVERSE_FLAGS)?;
        let access = Access::WRITE_OK | Access::EXEC_OK;
        Ok(rustix::fs::accessat(folder, ".", access, AtFlags::empty())?)
    }

    fn lock(&self, folder: &TargetPath) -> io::Result<LockGuard> {
        let root = self.root_handle()?;
        let folder = self.open_with_flags(folder, LIST_FLAGS)?;
        if !platform::try_lock(&folder)? {
            let holder =
                platform::lock_holder(&folder).unwrap_or_else(|| "another pawl process".into());
            return Err(io::Error::new(io::ErrorKind::WouldBlock, holder));
        }
        *self.root_handle.lock().unwrap_or_else(PoisonError::into_inner) = Arc::downgrade(&root);
        Ok(Box::new(FolderLock { folder, _root_handle: root }))
    }

    fn create(
        &self,
        file: &TargetPath,
        attributes: &Attributes,
    ) -> io::Result<Box<dyn FileWriter>> {
        // Set the mode from the start, so that a secret is not readable while it is being written.
        let mode = Mode::from_raw_mode((attributes.mode.unwrap_or(0o666) & 0o777) as _);
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL;
        let file = beneath::open(self.root_handle()?.as_fd(), file.as_str(), flags, mode)?.into();
        Ok(Box::new(FolderFileWriter { file, attributes: *attributes }))
    }

    fn make_folder(&self, folder: &TargetPath) -> io::Result<()> {
        let (parent, name) = self.open_parent(folder)?;
        Ok(rustix::fs::mkdirat(parent, name, Mode::from_raw_mode(0o777))?)
    }

    fn set_folder_attributes(
        &self,
        folder: &TargetPath,
        attributes: &Attributes,
    ) -> io::Result<()> {
        match self.open_with_flags(folder, LIST_FLAGS) {
            // The mode does not let the owner list the folder. Change it through `/proc/self/fd`,
            // which, unlike the folder's path, cannot be swapped for a link meanwhile.
            #[cfg(target_os = "linux")]
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                use std::os::fd::AsRawFd;
                let Some(mode) = attributes.mode else { return Ok(()) };
                let folder = self.open_with_flags(folder, TRAVERSE_FLAGS)?;
                let name = format!("/proc/self/fd/{}", folder.as_raw_fd());
                Ok(rustix::fs::chmod(name, Mode::from_raw_mode(mode))?)
            }
            opened => set_owner_and_mode(&opened?, attributes),
        }
    }

    fn make_link(&self, link: &TargetPath, destination: &str) -> io::Result<()> {
        let (folder, name) = self.open_parent(link)?;
        Ok(rustix::fs::symlinkat(destination, folder, name)?)
    }

    fn hard_link(&self, from: &TargetPath, to: &TargetPath) -> io::Result<bool> {
        let (old_folder, old_name) = self.open_parent(from)?;
        let (new_folder, new_name) = self.open_parent(to)?;
        Ok(rustix::fs::linkat(old_folder, old_name, new_folder, new_name, AtFlags::empty()).is_ok())
    }

    fn rename(&self, from: &TargetPath, to: &TargetPath) -> io::Result<()> {
        let (old_folder, old_name) = self.open_parent(from)?;
        let (new_folder, new_name) = self.open_parent(to)?;
        Ok(rustix::fs::renameat(old_folder, old_name, new_folder, new_name)?)
    }

    fn remove_file(&self, path: &TargetPath) -> io::Result<()> {
        let Some((folder, name)) = none_if_not_found(self.open_parent(path))? else {
            return Ok(());
        };
        let removed = rustix::fs::unlinkat(folder, name, AtFlags::empty());
        none_if_not_found(removed.map_err(io::Error::from)).map(drop)
    }

    fn remove_folder(&self, folder: &TargetPath) -> io::Result<()> {
        let (parent, name) = self.open_parent(folder)?;
        Ok(rustix::fs::unlinkat(parent, name, AtFlags::REMOVEDIR)?)
    }

    fn flush(&self, path: &TargetPath) -> io::Result<()> {
        // BFS's fsync writes a file's data, but flushes neither its journal nor the drive's cache.
        if cfg!(target_os = "haiku") {
            return self.flush_volume(&path.parent());
        }
        match self.open_with_flags(path, READ_FLAGS)?.sync_all() {
            // Some network and FUSE file systems cannot flush a folder.
            Err(error) if platform::is_unsupported(&error) => Ok(()),
            other => other,
        }
    }

    /// Flushes in parallel, so that the file system can batch the files into one journal commit.
    fn flush_each(&self, paths: &[TargetPath]) -> io::Result<()> {
        let flush = |path: &TargetPath| match self.flush(path) {
            // A package may have a file that its owner cannot read, and so cannot open to flush.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                self.flush_volume(&TargetPath::default())
            }
            other => other,
        };
        std::thread::scope(|scope| {
            let batches = paths.chunks(paths.len().div_ceil(FLUSH_THREADS).max(1));
            let threads: Vec<_> =
                batches.map(|batch| scope.spawn(|| batch.iter().try_for_each(flush))).collect();
            threads.into_iter().try_for_each(join_scoped_thread)
        })
    }

    fn keep_open(&self) -> Option<LockGuard> {
        let root = self.root_handle().ok()?;
        *self.root_handle.lock().unwrap_or_else(PoisonError::into_inner) = Arc::downgrade(&root);
        Some(Box::new(root))
    }

    fn max_individual_flushes(&self) -> usize {
        if cfg!(target_os = "linux") { MAX_INDIVIDUAL_FLUSHES } else { 0 }
    }

    /// True only on Linux, since pawl cannot read extended attributes on other platforms.
    fn can_set_modified_time(&self) -> bool {
        cfg!(target_os = "linux")
    }

    #[cfg(target_os = "linux")]
    fn has_no_hard_links_or_xattrs(&self, file: &TargetPath) -> bool {
        let Ok(file) = self.open_with_flags(file, READ_FLAGS) else { return false };
        xattr::list(&file).is_ok_and(|attributes| attributes.is_empty())
            && file.metadata().is_ok_and(|metadata| metadata.nlink() == 1)
    }

    #[cfg(target_os = "linux")]
    fn extended_attributes(&self, path: &TargetPath) -> io::Result<Vec<ExtendedAttribute>> {
        match self.open_with_flags(path, READ_FLAGS) {
            // Not an error, since a user may remove an empty folder that they cannot read.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(Vec::new()),
            opened => xattr::list(&opened?),
        }
    }

    #[cfg(target_os = "linux")]
    fn set_extended_attribute(
        &self,
        path: &TargetPath,
        attribute: &ExtendedAttribute,
    ) -> io::Result<()> {
        xattr::set(&self.open_with_flags(path, READ_FLAGS)?, attribute)
    }

    fn set_modified_time(&self, file: &TargetPath, time: SystemTime) -> io::Result<()> {
        super::writer::ignore_unsupported(
            self.open_with_flags(file, READ_FLAGS)?.set_modified(time),
        )
    }

    fn flush_volume(&self, folder: &TargetPath) -> io::Result<()> {
        let folder = self.open_with_flags(folder, LIST_FLAGS)?;
        #[cfg(target_os = "linux")]
        return Ok(rustix::fs::syncfs(folder)?);
        #[cfg(not(target_os = "linux"))]
        {
            rustix::fs::sync();
            super::writer::ignore_unsupported(folder.sync_all())
        }
    }
}
