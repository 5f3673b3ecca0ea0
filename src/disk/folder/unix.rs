//! A folder on Unix. Every call starts from a descriptor of its top, and follows no link.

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
use crate::disk::interface::{
    Attributes, Disk, FileId, FileKind, FileWriter, FreeSpace, LockGuard, ReadSeek, Stat, VolumeId,
};
use crate::disk::path::TargetPath;
#[cfg(target_os = "linux")]
use {super::xattr, crate::disk::interface::ExtendedAttribute};

const LIST_FLAGS: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY);
/// Opening a named pipe would otherwise wait for ever.
const READ_FLAGS: OFlags = OFlags::RDONLY.union(OFlags::NONBLOCK).union(OFlags::NOCTTY);

/// Some file systems state a far larger block than a small file takes on them.
const MAX_BLOCK_SIZE: u64 = 32 << 10;
const MAX_INDIVIDUAL_FLUSHES: usize = 100;
const FLUSH_THREADS: usize = 8;

pub struct FolderDisk {
    host_path: PathBuf,
    /// The device and the inode that were at `place` when it was opened.
    root_identity: (u64, u64),
    /// Open only while it is locked or kept open, so that an idle pawl does not keep a disk mounted.
    root_handle: Mutex<Weak<File>>,
    case_probe: CaseProbe,
}

fn open_root(place: &Path) -> io::Result<(File, (u64, u64))> {
    let top = File::from(rustix::fs::open(place, TRAVERSE_FLAGS | OFlags::CLOEXEC, Mode::empty())?);
    let found = top.metadata()?;
    Ok((top, (found.dev(), found.ino())))
}

impl FolderDisk {
    pub fn open(place: &Path) -> io::Result<Self> {
        let (_, first_seen) = open_root(place)?;
        Ok(Self {
            host_path: place.to_owned(),
            root_identity: first_seen,
            root_handle: Mutex::default(),
            case_probe: CaseProbe::default(),
        })
    }

    fn root_handle(&self) -> io::Result<Arc<File>> {
        if let Some(held) =
            self.root_handle.lock().unwrap_or_else(PoisonError::into_inner).upgrade()
        {
            return Ok(held);
        }
        match none_if_not_found(open_root(&self.host_path))? {
            Some((top, seen)) if seen == self.root_identity => Ok(Arc::new(top)),
            _ => Err(super::disk_swapped_error()),
        }
    }

    fn open_with_flags(&self, path: &TargetPath, flags: OFlags) -> io::Result<File> {
        beneath::open(self.root_handle()?.as_fd(), path.as_str(), flags, Mode::empty())
            .map(File::from)
    }

    /// The folder that holds `path`, and its name there.
    fn open_parent<'p>(&self, path: &'p TargetPath) -> io::Result<(OwnedFd, &'p str)> {
        beneath::check_stays_beneath(path.as_str())?;
        let name = if path.is_root() { "." } else { path.name() };
        Ok((self.open_with_flags(&path.parent(), TRAVERSE_FLAGS)?.into(), name))
    }
}

/// Of a file or a folder that is open.
pub fn file_id_of(opened: &File, _path: &Path) -> io::Result<FileId> {
    file_id::from_file(opened)
}

struct FolderLock {
    folder: File,
    _root_handle: Arc<File>,
}

impl Drop for FolderLock {
    /// Closing is not enough while a child that was just forked shares the descriptor.
    fn drop(&mut self) {
        platform::unlock(&self.folder);
    }
}

/// The widths of these fields differ from one system to the next.
#[allow(clippy::unnecessary_cast)]
fn convert_stat(found: &rustix::fs::Stat) -> Stat {
    let kind = match FileType::from_raw_mode(found.st_mode) {
        FileType::RegularFile => FileKind::File,
        FileType::Directory => FileKind::Folder,
        FileType::Symlink => FileKind::Link,
        _ => FileKind::Special,
    };
    // serde cannot write a time before 1970.
    let since = Duration::new((found.st_mtime as i64).max(0) as u64, found.st_mtime_nsec as u32);
    let attributes = Attributes {
        mode: Some(found.st_mode as u32 & 0o7777),
        modified: SystemTime::UNIX_EPOCH.checked_add(since),
        owner: Some((found.st_uid as u32, found.st_gid as u32)),
        flags: None,
    };
    Stat { kind, size: found.st_size as u64, attributes }
}

impl Disk for FolderDisk {
    fn display_path(&self, path: &TargetPath) -> String {
        let whole = if path.is_root() {
            self.host_path.clone()
        } else {
            self.host_path.join(path.as_str())
        };
        whole.display().to_string()
    }

    fn stat(&self, path: &TargetPath) -> io::Result<Option<Stat>> {
        let Some((folder, name)) = none_if_not_found(self.open_parent(path))? else {
            return Ok(None);
        };
        let found = rustix::fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW);
        Ok(none_if_not_found(found.map_err(io::Error::from))?.as_ref().map(convert_stat))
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
        // Two bind mounts of one device refuse renames too, and only the mount's number shows it.
        #[cfg(target_os = "linux")]
        let mount =
            rustix::fs::statx(&folder, "", AtFlags::EMPTY_PATH, rustix::fs::StatxFlags::MNT_ID)
                .map_or(0, |found| found.stx_mnt_id);
        #[cfg(not(target_os = "linux"))]
        let mount = 0;
        Ok(VolumeId { device: folder.metadata()?.dev(), mount })
    }

    fn free_space(&self, folder: &TargetPath) -> io::Result<Option<FreeSpace>> {
        let Ok(found) = rustix::fs::fstatvfs(self.open_with_flags(folder, TRAVERSE_FLAGS)?) else {
            return Ok(None);
        };
        let blocks = if platform::is_superuser() { found.f_bfree } else { found.f_bavail };
        let free = blocks.saturating_mul(found.f_frsize);
        Ok((found.f_blocks > 0).then_some(FreeSpace {
            free_bytes: free,
            block_size: found.f_frsize.clamp(1, MAX_BLOCK_SIZE),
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
        let found = || self.open_with_flags(folder, TRAVERSE_FLAGS)?.metadata();
        is_denied && found().is_ok_and(|found| found.uid() == rustix::process::geteuid().as_raw())
    }

    fn check_writable(&self, folder: &TargetPath) -> io::Result<()> {
        let folder = self.open_with_flags(folder, TRAVERSE_FLAGS)?;
        let wanted = Access::WRITE_OK | Access::EXEC_OK;
        Ok(rustix::fs::accessat(folder, ".", wanted, AtFlags::empty())?)
    }

    fn lock(&self, folder: &TargetPath) -> io::Result<LockGuard> {
        let top = self.root_handle()?;
        let folder = self.open_with_flags(folder, LIST_FLAGS)?;
        if !platform::try_lock(&folder)? {
            let holder = platform::lock_holder(&folder).unwrap_or_else(|| "another pawl".into());
            return Err(io::Error::new(io::ErrorKind::WouldBlock, holder));
        }
        *self.root_handle.lock().unwrap_or_else(PoisonError::into_inner) = Arc::downgrade(&top);
        Ok(Box::new(FolderLock { folder, _root_handle: top }))
    }

    fn create(
        &self,
        file: &TargetPath,
        attributes: &Attributes,
    ) -> io::Result<Box<dyn FileWriter>> {
        // A secret must not be readable while it is written.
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
            // Its owner may not list it. The kernel's name for a descriptor is no link to swap.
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
        let (old_folder, old) = self.open_parent(from)?;
        let (new_folder, new) = self.open_parent(to)?;
        Ok(rustix::fs::linkat(old_folder, old, new_folder, new, AtFlags::empty()).is_ok())
    }

    fn rename(&self, from: &TargetPath, to: &TargetPath) -> io::Result<()> {
        let (old_folder, old) = self.open_parent(from)?;
        let (new_folder, new) = self.open_parent(to)?;
        Ok(rustix::fs::renameat(old_folder, old, new_folder, new)?)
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
        // BFS's fsync writes a file's data, and neither its journal nor the drive's cache.
        if cfg!(target_os = "haiku") {
            return self.flush_volume(&path.parent());
        }
        match self.open_with_flags(path, READ_FLAGS)?.sync_all() {
            // Some network and FUSE file systems cannot flush a folder.
            Err(error) if platform::is_unsupported(&error) => Ok(()),
            other => other,
        }
    }

    /// At once, so that the file system's journal takes them in one commit.
    fn flush_each(&self, paths: &[TargetPath]) -> io::Result<()> {
        let flush = |path: &TargetPath| match self.flush(path) {
            // A package may have a file that its owner cannot read.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                self.flush_volume(&TargetPath::default())
            }
            other => other,
        };
        std::thread::scope(|scope| {
            let shares = paths.chunks(paths.len().div_ceil(FLUSH_THREADS).max(1));
            let threads: Vec<_> =
                shares.map(|share| scope.spawn(|| share.iter().try_for_each(flush))).collect();
            threads.into_iter().try_for_each(join_scoped_thread)
        })
    }

    fn keep_open(&self) -> Option<LockGuard> {
        let top = self.root_handle().ok()?;
        *self.root_handle.lock().unwrap_or_else(PoisonError::into_inner) = Arc::downgrade(&top);
        Some(Box::new(top))
    }

    fn max_individual_flushes(&self) -> usize {
        if cfg!(target_os = "linux") { MAX_INDIVIDUAL_FLUSHES } else { 0 }
    }

    /// Elsewhere, pawl cannot ask for a file's extended attributes.
    fn can_set_modified_time(&self) -> bool {
        cfg!(target_os = "linux")
    }

    #[cfg(target_os = "linux")]
    fn has_no_hard_links_or_xattrs(&self, file: &TargetPath) -> bool {
        let Ok(file) = self.open_with_flags(file, READ_FLAGS) else { return false };
        xattr::list(&file).is_ok_and(|attributes| attributes.is_empty())
            && file.metadata().is_ok_and(|found| found.nlink() == 1)
    }

    #[cfg(target_os = "linux")]
    fn extended_attributes(&self, path: &TargetPath) -> io::Result<Vec<ExtendedAttribute>> {
        match self.open_with_flags(path, READ_FLAGS) {
            // An empty folder can be removed by someone who may not read it.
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
        let file = self.open_with_flags(path, READ_FLAGS)?;
        xattr::set(&file, attribute)?;
        file.sync_all()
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
