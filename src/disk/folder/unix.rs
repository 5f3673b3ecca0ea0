//! A folder on Unix. Every call starts from a descriptor of its top, and follows no link.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::{Duration, SystemTime};

use rustix::fs::{Access, AtFlags, Dir, FileType, Mode, OFlags};

use super::beneath::{self, PASS_THROUGH};
use super::imprint;
use super::names::CaseProbe;
use super::writer::{NewFile, set_owner_and_mode};
use crate::base::error::optional;
use crate::base::{Error, joined, platform};
use crate::disk::interface::{
    Attributes, Disk, Guard, Imprint, Kind, Reader, Space, Stat, Volume, Writer,
};
use crate::disk::path::TargetPath;
#[cfg(target_os = "linux")]
use {super::xattr, crate::disk::interface::ExtendedAttribute};

const LISTING: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY);
/// Opening a named pipe would otherwise wait for ever.
const READING: OFlags = OFlags::RDONLY.union(OFlags::NONBLOCK).union(OFlags::NOCTTY);

/// Some file systems state a far larger block than a small file takes on them.
const LARGEST_BLOCK: u64 = 32 << 10;
const FLUSHED_SINGLY: usize = 100;
const FLUSHES_AT_ONCE: usize = 8;

pub struct Folder {
    place: PathBuf,
    /// The device and the inode that were at `place` when it was opened.
    first_seen: (u64, u64),
    /// Open only while it is locked or kept open, so that an idle pawl does not keep a disk mounted.
    top: Mutex<Weak<File>>,
    case: CaseProbe,
}

fn open_top(place: &Path) -> io::Result<(File, (u64, u64))> {
    let top = File::from(rustix::fs::open(place, PASS_THROUGH | OFlags::CLOEXEC, Mode::empty())?);
    let found = top.metadata()?;
    Ok((top, (found.dev(), found.ino())))
}

impl Folder {
    pub fn open(place: &Path) -> io::Result<Self> {
        let (_, first_seen) = open_top(place)?;
        Ok(Self {
            place: place.to_owned(),
            first_seen,
            top: Mutex::default(),
            case: CaseProbe::default(),
        })
    }

    fn top(&self) -> io::Result<Arc<File>> {
        if let Some(held) = self.top.lock().unwrap_or_else(PoisonError::into_inner).upgrade() {
            return Ok(held);
        }
        match optional(open_top(&self.place))? {
            Some((top, seen)) if seen == self.first_seen => Ok(Arc::new(top)),
            _ => Err(super::swapped()),
        }
    }

    fn open_as(&self, path: &TargetPath, flags: OFlags) -> io::Result<File> {
        beneath::open(self.top()?.as_fd(), path.as_str(), flags, Mode::empty()).map(File::from)
    }

    /// The folder that holds `path`, and its name there.
    fn entry<'p>(&self, path: &'p TargetPath) -> io::Result<(OwnedFd, &'p str)> {
        beneath::check(path.as_str())?;
        let name = if path.is_root() { "." } else { path.name() };
        Ok((self.open_as(&path.parent(), PASS_THROUGH)?.into(), name))
    }
}

/// Of a file or a folder that is open.
pub fn imprint_of(opened: &File, _path: &Path) -> io::Result<Imprint> {
    imprint::of(opened)
}

struct Locked {
    folder: File,
    _top: Arc<File>,
}

impl Drop for Locked {
    /// Closing is not enough while a child that was just forked shares the descriptor.
    fn drop(&mut self) {
        platform::unlock(&self.folder);
    }
}

/// The widths of these fields differ from one system to the next.
#[allow(clippy::unnecessary_cast)]
fn stat_of(found: &rustix::fs::Stat) -> Stat {
    let kind = match FileType::from_raw_mode(found.st_mode) {
        FileType::RegularFile => Kind::File,
        FileType::Directory => Kind::Folder,
        FileType::Symlink => Kind::Link,
        _ => Kind::Special,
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

impl Disk for Folder {
    fn show(&self, path: &TargetPath) -> String {
        let whole =
            if path.is_root() { self.place.clone() } else { self.place.join(path.as_str()) };
        whole.display().to_string()
    }

    fn stat(&self, path: &TargetPath) -> io::Result<Option<Stat>> {
        let Some((folder, name)) = optional(self.entry(path))? else { return Ok(None) };
        let found = rustix::fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW);
        Ok(optional(found.map_err(io::Error::from))?.as_ref().map(stat_of))
    }

    fn list(&self, folder: &TargetPath) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in Dir::new(self.open_as(folder, LISTING)?)? {
            let name = entry?.file_name().to_string_lossy().into_owned();
            if name != "." && name != ".." {
                names.push(name);
            }
        }
        Ok(names)
    }

    fn open(&self, file: &TargetPath) -> io::Result<Box<dyn Reader>> {
        let file = self.open_as(file, READING)?;
        if !file.metadata()?.is_file() {
            return Err(Error::invalid("it is not a regular file").into());
        }
        Ok(Box::new(file))
    }

    fn read_link(&self, link: &TargetPath) -> io::Result<String> {
        let (folder, name) = self.entry(link)?;
        let text = rustix::fs::readlinkat(folder, name, Vec::new())?.into_string();
        Ok(text.map_err(|_| Error::invalid("it is not UTF-8"))?)
    }

    fn volume(&self, folder: &TargetPath) -> io::Result<Volume> {
        let folder = self.open_as(folder, PASS_THROUGH)?;
        // Two bind mounts of one device refuse renames too, and only the mount's number shows it.
        #[cfg(target_os = "linux")]
        let mount =
            rustix::fs::statx(&folder, "", AtFlags::EMPTY_PATH, rustix::fs::StatxFlags::MNT_ID)
                .map_or(0, |found| found.stx_mnt_id);
        #[cfg(not(target_os = "linux"))]
        let mount = 0;
        Ok(Volume { device: folder.metadata()?.dev(), mount })
    }

    fn space(&self, folder: &TargetPath) -> io::Result<Option<Space>> {
        let Ok(found) = rustix::fs::fstatvfs(self.open_as(folder, PASS_THROUGH)?) else {
            return Ok(None);
        };
        let blocks = if platform::is_superuser() { found.f_bfree } else { found.f_bavail };
        let free = blocks.saturating_mul(found.f_frsize);
        Ok((found.f_blocks > 0)
            .then_some(Space { free, block: found.f_frsize.clamp(1, LARGEST_BLOCK) }))
    }

    fn imprint(&self, folder: &TargetPath) -> io::Result<Imprint> {
        imprint::of(&self.open_as(folder, PASS_THROUGH)?)
    }

    fn ignores_case(&self) -> bool {
        self.case.ignores_case(self)
    }

    fn is_sealed(&self, folder: &TargetPath) -> bool {
        let is_denied = self
            .check_writable(folder)
            .is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied);
        let found = || self.open_as(folder, PASS_THROUGH)?.metadata();
        is_denied && found().is_ok_and(|found| found.uid() == rustix::process::geteuid().as_raw())
    }

    fn check_writable(&self, folder: &TargetPath) -> io::Result<()> {
        let folder = self.open_as(folder, PASS_THROUGH)?;
        let wanted = Access::WRITE_OK | Access::EXEC_OK;
        Ok(rustix::fs::accessat(folder, ".", wanted, AtFlags::empty())?)
    }

    fn lock(&self, folder: &TargetPath) -> io::Result<Guard> {
        let top = self.top()?;
        let folder = self.open_as(folder, LISTING)?;
        if !platform::try_lock(&folder)? {
            let holder = platform::lock_holder(&folder).unwrap_or_else(|| "another pawl".into());
            return Err(io::Error::new(io::ErrorKind::WouldBlock, holder));
        }
        *self.top.lock().unwrap_or_else(PoisonError::into_inner) = Arc::downgrade(&top);
        Ok(Box::new(Locked { folder, _top: top }))
    }

    fn create(&self, file: &TargetPath, attributes: &Attributes) -> io::Result<Box<dyn Writer>> {
        // A secret must not be readable while it is written.
        let mode = Mode::from_raw_mode((attributes.mode.unwrap_or(0o666) & 0o777) as _);
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL;
        let file = beneath::open(self.top()?.as_fd(), file.as_str(), flags, mode)?.into();
        Ok(Box::new(NewFile { file, attributes: *attributes }))
    }

    fn make_folder(&self, folder: &TargetPath) -> io::Result<()> {
        let (parent, name) = self.entry(folder)?;
        Ok(rustix::fs::mkdirat(parent, name, Mode::from_raw_mode(0o777))?)
    }

    fn set_folder(&self, folder: &TargetPath, attributes: &Attributes) -> io::Result<()> {
        match self.open_as(folder, LISTING) {
            // Its owner may not list it. The kernel's name for a descriptor is no link to swap.
            #[cfg(target_os = "linux")]
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                use std::os::fd::AsRawFd;
                let Some(mode) = attributes.mode else { return Ok(()) };
                let folder = self.open_as(folder, PASS_THROUGH)?;
                let name = format!("/proc/self/fd/{}", folder.as_raw_fd());
                Ok(rustix::fs::chmod(name, Mode::from_raw_mode(mode))?)
            }
            opened => set_owner_and_mode(&opened?, attributes),
        }
    }

    fn make_link(&self, link: &TargetPath, destination: &str) -> io::Result<()> {
        let (folder, name) = self.entry(link)?;
        Ok(rustix::fs::symlinkat(destination, folder, name)?)
    }

    fn hard_link(&self, from: &TargetPath, to: &TargetPath) -> io::Result<bool> {
        let (old_folder, old) = self.entry(from)?;
        let (new_folder, new) = self.entry(to)?;
        Ok(rustix::fs::linkat(old_folder, old, new_folder, new, AtFlags::empty()).is_ok())
    }

    fn rename(&self, from: &TargetPath, to: &TargetPath) -> io::Result<()> {
        let (old_folder, old) = self.entry(from)?;
        let (new_folder, new) = self.entry(to)?;
        Ok(rustix::fs::renameat(old_folder, old, new_folder, new)?)
    }

    fn remove_file(&self, path: &TargetPath) -> io::Result<()> {
        let Some((folder, name)) = optional(self.entry(path))? else { return Ok(()) };
        let removed = rustix::fs::unlinkat(folder, name, AtFlags::empty());
        optional(removed.map_err(io::Error::from)).map(drop)
    }

    fn remove_folder(&self, folder: &TargetPath) -> io::Result<()> {
        let (parent, name) = self.entry(folder)?;
        Ok(rustix::fs::unlinkat(parent, name, AtFlags::REMOVEDIR)?)
    }

    fn flush(&self, path: &TargetPath) -> io::Result<()> {
        // BFS's fsync writes a file's data, and neither its journal nor the drive's cache.
        if cfg!(target_os = "haiku") {
            return self.flush_volume(&path.parent());
        }
        match self.open_as(path, READING)?.sync_all() {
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
            let shares = paths.chunks(paths.len().div_ceil(FLUSHES_AT_ONCE).max(1));
            let threads: Vec<_> =
                shares.map(|share| scope.spawn(|| share.iter().try_for_each(flush))).collect();
            threads.into_iter().try_for_each(joined)
        })
    }

    fn keep_open(&self) -> Option<Guard> {
        let top = self.top().ok()?;
        *self.top.lock().unwrap_or_else(PoisonError::into_inner) = Arc::downgrade(&top);
        Some(Box::new(top))
    }

    fn flushed_singly(&self) -> usize {
        if cfg!(target_os = "linux") { FLUSHED_SINGLY } else { 0 }
    }

    /// Elsewhere, pawl cannot ask for a file's extended attributes.
    fn sets_times(&self) -> bool {
        cfg!(target_os = "linux")
    }

    #[cfg(target_os = "linux")]
    fn is_bare(&self, file: &TargetPath) -> bool {
        let Ok(file) = self.open_as(file, READING) else { return false };
        xattr::list(&file).is_ok_and(|attributes| attributes.is_empty())
            && file.metadata().is_ok_and(|found| found.nlink() == 1)
    }

    #[cfg(target_os = "linux")]
    fn extended_attributes(&self, path: &TargetPath) -> io::Result<Vec<ExtendedAttribute>> {
        match self.open_as(path, READING) {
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
        let file = self.open_as(path, READING)?;
        xattr::set(&file, attribute)?;
        file.sync_all()
    }

    fn set_time(&self, file: &TargetPath, time: SystemTime) -> io::Result<()> {
        super::writer::where_supported(self.open_as(file, READING)?.set_modified(time))
    }

    fn flush_volume(&self, folder: &TargetPath) -> io::Result<()> {
        let folder = self.open_as(folder, LISTING)?;
        #[cfg(target_os = "linux")]
        return Ok(rustix::fs::syncfs(folder)?);
        #[cfg(not(target_os = "linux"))]
        {
            rustix::fs::sync();
            super::writer::where_supported(folder.sync_all())
        }
    }
}
