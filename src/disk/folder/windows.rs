//! A folder on Windows. Each call first opens the folders above its path, in a way that keeps
//! them from being renamed, so it follows no link or junction.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io;
use std::os::windows::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::SystemTime;

use super::names::{self, CaseProbe};
use super::windows_lock;
use super::writer::{NewFile, where_supported};

use crate::base::error::optional;
use crate::base::platform::{ACCESS_DENIED, SHARING_VIOLATION};
use crate::base::{Error, ErrorKind, platform};
use crate::disk::interface::{
    Attributes, Disk, FileId, FileKind, FreeSpace, LockGuard, Reader, Stat, VolumeId, Writer,
};
use crate::disk::path::TargetPath;

// The values of winnt.h and winbase.h.
const FILE_LIST_DIRECTORY: u32 = 0x1;
const FILE_ADD_FILE: u32 = 0x2;
const FILE_ADD_SUBDIRECTORY: u32 = 0x4;
const FILE_READ_ATTRIBUTES: u32 = 0x80;
const SHARE_ALL_BUT_DELETE: u32 = 0x3;
const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;
const FILE_FLAG_OPEN_REPARSE_POINT: u32 = 0x0020_0000;

/// What stands for the read-only attribute, so that undo and rollback restore it.
const READ_ONLY_MODE: u32 = 0o444;

pub struct FolderDisk {
    host_path: PathBuf,
    root_identity: WindowsFileId,
    /// Open only while it is locked, so that an idle pawl does not keep a card from being ejected.
    root_handle: Mutex<Weak<File>>,
    /// Windows flushes a whole volume only for an administrator, so these are flushed one by one.
    changed_folders: Mutex<BTreeSet<TargetPath>>,
    /// Those that could not be removed because they were in use.
    busy_folders: Mutex<BTreeSet<TargetPath>>,
    case_probe: CaseProbe,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct WindowsFileId {
    volume_serial: u64,
    /// Some network drives have none, or a new one for each handle.
    file_index: Option<u64>,
}

impl WindowsFileId {
    fn from_file(folder: &File) -> io::Result<Self> {
        let found = winapi_util::file::information(folder)?;
        let file = Some(found.file_index()).filter(|&index| index != 0);
        Ok(Self { volume_serial: found.volume_serial_number(), file_index: file })
    }

    fn to_file_id(self, path: &Path) -> io::Result<FileId> {
        let Self { volume_serial: volume, file_index: file } = self;
        Ok(match file {
            Some(file) => FileId {
                persistent: Some(format!("file {file}, volume {volume:08X}")),
                transient: (volume, file),
            },
            None => {
                let path = platform::real_path(path)?.to_string_lossy().to_uppercase();
                let number = BuildHasherDefault::<DefaultHasher>::new().hash_one(path);
                FileId { persistent: None, transient: (volume, number) }
            }
        })
    }
}

/// Of a file that is open, and is at `path`.
pub fn file_id_of(opened: &File, path: &Path) -> io::Result<FileId> {
    let now = WindowsFileId::from_file(opened)?;
    let again = WindowsFileId::from_file(&open_handle(path, 0, 0)?)?;
    WindowsFileId { file_index: now.file_index.filter(|_| now == again), ..now }.to_file_id(path)
}

/// A path whose folders stay what they are until this is dropped.
struct PinnedPath {
    path: PathBuf,
    _root_handle: Arc<File>,
    _ancestors: Vec<File>,
}

fn open_handle(path: &Path, access: u32, flags: u32) -> io::Result<File> {
    File::options()
        .access_mode(access | FILE_READ_ATTRIBUTES)
        .share_mode(SHARE_ALL_BUT_DELETE)
        .custom_flags(FILE_FLAG_BACKUP_SEMANTICS | flags)
        .open(path)
}

fn open_folder(path: &Path, access: u32, flags: u32) -> io::Result<File> {
    let folder = open_handle(path, access, flags)?;
    if folder.metadata()?.is_dir() { Ok(folder) } else { Err(io::ErrorKind::NotADirectory.into()) }
}

/// Does what a read-only file at `path` would stand in the way of.
fn with_read_only_cleared(path: &Path, action: impl Fn() -> io::Result<()>) -> io::Result<()> {
    let found = path.symlink_metadata().ok();
    let guarded = found.filter(|found| !found.is_symlink() && found.permissions().readonly());
    let Some(guarded) = guarded else { return platform::retry_while_locked(action) };
    let mut open = guarded.permissions();
    #[allow(clippy::permissions_set_readonly_false, reason = "the warning is about Unix")]
    open.set_readonly(false);
    fs::set_permissions(path, open)?;
    platform::retry_while_locked(action)
        .inspect_err(|_| _ = fs::set_permissions(path, guarded.permissions()))
}

fn add_in_use_hint(error: io::Error) -> io::Error {
    if !matches!(error.raw_os_error(), Some(ACCESS_DENIED | SHARING_VIOLATION)) {
        return error;
    }
    Error::from(error)
        .hint("another program may have it open; quit the emulator or the game, and try again")
        .into()
}

impl FolderDisk {
    pub fn open(place: &Path) -> io::Result<Self> {
        let identity = || WindowsFileId::from_file(&open_folder(place, FILE_LIST_DIRECTORY, 0)?);
        let mut root_identity = identity()?;
        let again = identity()?;
        if root_identity != again {
            root_identity.file_index = None;
        }
        Ok(Self {
            host_path: place.to_owned(),
            root_identity,
            root_handle: Mutex::default(),
            changed_folders: Mutex::default(),
            busy_folders: Mutex::default(),
            case_probe: CaseProbe::default(),
        })
    }

    fn root_handle(&self) -> io::Result<Arc<File>> {
        if let Some(held) =
            self.root_handle.lock().unwrap_or_else(PoisonError::into_inner).upgrade()
        {
            return Ok(held);
        }
        let top = optional(open_folder(&self.host_path, FILE_LIST_DIRECTORY, 0))?
            .ok_or_else(super::disk_swapped_error)?;
        let now = WindowsFileId::from_file(&top)?;
        let first = self.root_identity;
        let is_same = now.volume_serial == first.volume_serial
            && (first.file_index.is_none() || now.file_index == first.file_index);
        if is_same { Ok(Arc::new(top)) } else { Err(super::disk_swapped_error()) }
    }

    /// Nothing is found under a name that Windows would take for another.
    fn pin(&self, path: &TargetPath) -> io::Result<PinnedPath> {
        let top = self.root_handle()?;
        let mut whole = self.host_path.clone();
        let mut above = Vec::new();
        for (depth, name) in path.components().enumerate() {
            if let Some(fault) =
                names::invalid_name_reason(name).or((name == "..").then_some("it leads out"))
            {
                return Err(io::Error::new(io::ErrorKind::NotFound, fault));
            }
            if depth > 0 {
                above.push(open_folder(&whole, FILE_LIST_DIRECTORY, FILE_FLAG_OPEN_REPARSE_POINT)?);
            }
            whole.push(name);
        }
        Ok(PinnedPath { path: whole, _root_handle: top, _ancestors: above })
    }

    /// For a call that adds a name to a folder, or takes one from it.
    fn pin_and_mark_changed(&self, path: &TargetPath) -> io::Result<PinnedPath> {
        self.changed_folders().insert(path.parent());
        self.pin(path)
    }

    fn changed_folders(&self) -> MutexGuard<'_, BTreeSet<TargetPath>> {
        self.changed_folders.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn pin_and_open_folder(
        &self,
        folder: &TargetPath,
        access: u32,
    ) -> io::Result<(PinnedPath, File)> {
        let pinned = self.pin(folder)?;
        let opened = open_folder(
            &pinned.path,
            access,
            if folder.is_root() { 0 } else { FILE_FLAG_OPEN_REPARSE_POINT },
        )?;
        Ok((pinned, opened))
    }
}

impl Disk for FolderDisk {
    fn show(&self, path: &TargetPath) -> String {
        let place = self.host_path.display().to_string();
        if path.is_root() {
            return place;
        }
        format!("{}\\{}", place.trim_end_matches('\\'), path.as_str().replace('/', "\\"))
    }

    fn stat(&self, path: &TargetPath) -> io::Result<Option<Stat>> {
        let Some(pinned) = optional(self.pin(path))? else { return Ok(None) };
        let found =
            if path.is_root() { pinned.path.metadata() } else { pinned.path.symlink_metadata() };
        let Some(found) = optional(found)? else { return Ok(None) };
        let kind = match found.file_type() {
            kind if kind.is_symlink() => FileKind::Link,
            kind if kind.is_dir() => FileKind::Folder,
            _ => FileKind::File,
        };
        let attributes = Attributes {
            mode: (kind == FileKind::File && found.permissions().readonly())
                .then_some(READ_ONLY_MODE),
            // serde cannot write a time before 1970.
            modified: found.modified().ok().map(|time| time.max(SystemTime::UNIX_EPOCH)),
            owner: None,
            flags: None,
        };
        Ok(Some(Stat { kind, size: found.len(), attributes }))
    }

    fn list(&self, folder: &TargetPath) -> io::Result<Vec<String>> {
        let (pinned, _held) = self.pin_and_open_folder(folder, FILE_LIST_DIRECTORY)?;
        let entries = pinned.path.read_dir()?;
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    /// Opened without `FILE_FLAG_OPEN_REPARSE_POINT`, which would keep a file in the cloud from being fetched.
    fn open(&self, file: &TargetPath) -> io::Result<Box<dyn Reader>> {
        let pinned = self.pin(file)?;
        if !pinned.path.symlink_metadata()?.is_file() {
            return Err(Error::invalid("it is not a regular file").into());
        }
        Ok(Box::new(
            platform::retry_while_locked(|| File::open(&pinned.path)).map_err(add_in_use_hint)?,
        ))
    }

    fn read_link(&self, link: &TargetPath) -> io::Result<String> {
        let destination = self.pin(link)?.path.read_link()?;
        let text = destination.to_str().ok_or_else(|| Error::invalid("it is not Unicode"))?;
        Ok(if destination.has_root() { text.into() } else { text.replace('\\', "/") })
    }

    /// A volume that is mounted on a folder counts as a link, so only the top can be another.
    fn volume(&self, folder: &TargetPath) -> io::Result<VolumeId> {
        Ok(VolumeId {
            device: WindowsFileId::from_file(
                &self.pin_and_open_folder(folder, FILE_LIST_DIRECTORY)?.1,
            )?
            .volume_serial,
            mount: 0,
        })
    }

    fn space(&self, _: &TargetPath) -> io::Result<Option<FreeSpace>> {
        let found = fs4::statvfs(&self.host_path).ok().filter(|found| found.total_space() > 0);
        Ok(found.map(|found| FreeSpace {
            free: found.available_space(),
            block: found.allocation_granularity().max(1),
        }))
    }

    fn file_id(&self, folder: &TargetPath) -> io::Result<FileId> {
        let (pinned, opened) = self.pin_and_open_folder(folder, FILE_LIST_DIRECTORY)?;
        let now = WindowsFileId::from_file(&opened)?;
        WindowsFileId { file_index: self.root_identity.file_index.and(now.file_index), ..now }
            .to_file_id(&pinned.path)
    }

    fn ignores_case(&self) -> bool {
        self.case_probe.ignores_case(self)
    }

    fn name_fault(&self, name: &str) -> Option<&'static str> {
        names::invalid_name_reason(name)
    }

    /// Windows checks the rights and the write protection when a folder is opened.
    fn check_writable(&self, folder: &TargetPath) -> io::Result<()> {
        self.pin_and_open_folder(folder, FILE_ADD_FILE | FILE_ADD_SUBDIRECTORY).map(drop)
    }

    /// The top is held too, so that it is not renamed or ejected meanwhile.
    fn lock(&self, folder: &TargetPath) -> io::Result<LockGuard> {
        let (volume, file) = self.file_id(folder)?.transient;
        let top = self.root_handle()?;
        let lock = windows_lock::acquire(&format!("{volume:08x}-{file:016x}"))?;
        *self.root_handle.lock().unwrap_or_else(PoisonError::into_inner) = Arc::downgrade(&top);
        Ok(Box::new((lock, top)))
    }

    fn create(&self, file: &TargetPath, attributes: &Attributes) -> io::Result<Box<dyn Writer>> {
        let file = File::create_new(&self.pin_and_mark_changed(file)?.path)?;
        Ok(Box::new(NewFile { file, attributes: *attributes }))
    }

    fn make_folder(&self, folder: &TargetPath) -> io::Result<()> {
        let pinned = self.pin_and_mark_changed(folder)?;
        platform::retry_while_locked(|| fs::create_dir(&pinned.path))
    }

    /// Folders have no mode and no numbered owner here.
    fn set_folder(&self, _: &TargetPath, _: &Attributes) -> io::Result<()> {
        Ok(())
    }

    fn make_link(&self, _: &TargetPath, _: &str) -> io::Result<()> {
        Err(Error::new(ErrorKind::Io, "pawl makes symbolic links only on Unix systems").into())
    }

    /// A second name could not be removed while a program holds the file by its first.
    fn hard_link(&self, _: &TargetPath, _: &TargetPath) -> io::Result<bool> {
        Ok(false)
    }

    fn rename(&self, from: &TargetPath, to: &TargetPath) -> io::Result<()> {
        let from = self.pin_and_mark_changed(from)?;
        let to = self.pin_and_mark_changed(to)?;
        with_read_only_cleared(&to.path, || fs::rename(&from.path, &to.path))
            .map_err(add_in_use_hint)
    }

    fn remove_file(&self, path: &TargetPath) -> io::Result<()> {
        let Some(pinned) = optional(self.pin_and_mark_changed(path))? else { return Ok(()) };
        let Some(found) = optional(pinned.path.symlink_metadata())? else { return Ok(()) };
        if found.file_type().is_symlink_dir() {
            return platform::retry_while_locked(|| fs::remove_dir(&pinned.path));
        }
        optional(with_read_only_cleared(&pinned.path, || fs::remove_file(&pinned.path))).map(drop)
    }

    fn remove_folder(&self, folder: &TargetPath) -> io::Result<()> {
        let pinned = self.pin_and_mark_changed(folder)?;
        if !pinned.path.symlink_metadata()?.is_dir() {
            return Err(io::ErrorKind::NotADirectory.into());
        }
        // A folder that is some program's current one stays, and so do those above it.
        let mut held = self.busy_folders.lock().unwrap_or_else(PoisonError::into_inner);
        held.remove(folder);
        let removed = with_read_only_cleared(&pinned.path, || fs::remove_dir(&pinned.path));
        let is_held = |error: &io::Error| {
            error.raw_os_error() == Some(SHARING_VIOLATION)
                || held.iter().any(|inner| inner.below(folder).is_some())
        };
        if removed.as_ref().is_err_and(is_held) {
            held.insert(folder.clone());
            return Err(Error::new(ErrorKind::Busy, "a program is at work in it").into());
        }
        removed
    }

    /// A file was flushed when it was finished. Network drives cannot flush a folder.
    fn flush(&self, path: &TargetPath) -> io::Result<()> {
        if self.stat(path)?.is_some_and(|found| found.kind != FileKind::Folder) {
            return Ok(());
        }
        where_supported(
            self.pin_and_open_folder(path, FILE_ADD_FILE).and_then(|(_, folder)| folder.sync_all()),
        )
    }

    fn flush_volume(&self, folder: &TargetPath) -> io::Result<()> {
        let changed = self.changed_folders().clone();
        for folder in changed.iter().chain([folder]) {
            // It may have been removed since.
            optional(self.flush(folder))?;
            self.changed_folders().remove(folder);
        }
        Ok(())
    }
}
