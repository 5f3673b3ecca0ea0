//! The `Disk` for a folder on Windows.
//!
//! Windows has no `openat`. Instead, each call first opens every folder above its path without
//! following links, and holds them open so that they cannot be renamed. The path then cannot lead
//! through a link or a junction. This is called pinning the path.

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
use super::writer::{FolderFileWriter, ignore_unsupported};

use crate::base::error::none_if_not_found;
use crate::base::platform::{ACCESS_DENIED, SHARING_VIOLATION};
use crate::base::{Error, ErrorKind, platform};
use crate::disk::interface::{
    Attributes, Disk, FileId, FileKind, FileWriter, FreeSpace, LockGuard, ReadSeek, Stat, VolumeId,
};
use crate::disk::path::TargetPath;

// These values come from winnt.h and winbase.h.
const FILE_LIST_DIRECTORY: u32 = 0x1;
const FILE_ADD_FILE: u32 = 0x2;
const FILE_ADD_SUBDIRECTORY: u32 = 0x4;
const FILE_READ_ATTRIBUTES: u32 = 0x80;
const SHARE_ALL_BUT_DELETE: u32 = 0x3;
const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;
const FILE_FLAG_OPEN_REPARSE_POINT: u32 = 0x0020_0000;

/// The mode that represents Windows's read-only attribute, so that undo and rollback restore it.
const READ_ONLY_MODE: u32 = 0o444;

/// A folder of this machine, as a disk.
pub struct FolderDisk {
    host_path: PathBuf,
    /// The folder's id when it was opened, to notice if another disk takes its place.
    root_identity: WindowsFileId,
    /// The root folder's handle. It is open only while the disk is locked, so that an idle pawl
    /// does not stop a memory card from being ejected.
    root_handle: Mutex<Weak<File>>,
    /// The folders whose entries have changed. Only an administrator may flush a whole volume on
    /// Windows, so these are flushed one by one.
    changed_folders: Mutex<BTreeSet<TargetPath>>,
    /// The folders that could not be removed because another program was using them.
    busy_folders: Mutex<BTreeSet<TargetPath>>,
    case_probe: CaseProbe,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct WindowsFileId {
    volume_serial: u64,
    /// `None` on network drives that have no file index, or give a new one for each handle.
    file_index: Option<u64>,
}

impl WindowsFileId {
    fn from_file(folder: &File) -> io::Result<Self> {
        let metadata = winapi_util::file::information(folder)?;
        let file = Some(metadata.file_index()).filter(|&index| index != 0);
        Ok(Self { volume_serial: metadata.volume_serial_number(), file_index: file })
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

/// Returns the id of an open file. `path` is opened again to check that its file index is stable.
pub fn file_id_of(opened: &File, path: &Path) -> io::Result<FileId> {
    let current = WindowsFileId::from_file(opened)?;
    let reopened = WindowsFileId::from_file(&open_handle(path, 0, 0)?)?;
    let file_index = if current == reopened { current.file_index } else { None };
    WindowsFileId { file_index, ..current }.to_file_id(path)
}

/// A host path whose ancestor folders cannot be renamed or replaced until this is dropped.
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

/// Runs `action` with the read-only attribute of `path` cleared, since Windows will not replace or
/// delete a read-only file. The attribute is restored if the action fails.
fn with_read_only_cleared(path: &Path, action: impl Fn() -> io::Result<()>) -> io::Result<()> {
    let metadata = path.symlink_metadata().ok();
    let read_only =
        metadata.filter(|metadata| !metadata.is_symlink() && metadata.permissions().readonly());
    let Some(read_only) = read_only else { return platform::retry_while_locked(action) };
    let mut open = read_only.permissions();
    #[allow(clippy::permissions_set_readonly_false, reason = "the warning is about Unix")]
    open.set_readonly(false);
    fs::set_permissions(path, open)?;
    platform::retry_while_locked(action)
        .inspect_err(|_| _ = fs::set_permissions(path, read_only.permissions()))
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
    pub fn open(host_path: &Path) -> io::Result<Self> {
        let identity =
            || WindowsFileId::from_file(&open_folder(host_path, FILE_LIST_DIRECTORY, 0)?);
        let mut root_identity = identity()?;
        let reopened = identity()?;
        if root_identity != reopened {
            root_identity.file_index = None;
        }
        Ok(Self {
            host_path: host_path.to_owned(),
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
        let root = none_if_not_found(open_folder(&self.host_path, FILE_LIST_DIRECTORY, 0))?
            .ok_or_else(super::disk_swapped_error)?;
        let current = WindowsFileId::from_file(&root)?;
        let first = self.root_identity;
        let is_same = current.volume_serial == first.volume_serial
            && (first.file_index.is_none() || current.file_index == first.file_index);
        if is_same { Ok(Arc::new(root)) } else { Err(super::disk_swapped_error()) }
    }

    /// Opens the folders above `path`. A name that Windows would treat as another one, such as a
    /// device name, is reported as not found.
    fn pin(&self, path: &TargetPath) -> io::Result<PinnedPath> {
        let root = self.root_handle()?;
        let mut host_path = self.host_path.clone();
        let mut ancestors = Vec::new();
        for (depth, name) in path.components().enumerate() {
            if let Some(reason) = names::invalid_name_reason(name)
                .or((name == "..").then_some("the path leads outside the target"))
            {
                return Err(io::Error::new(io::ErrorKind::NotFound, reason));
            }
            if depth > 0 {
                ancestors.push(open_folder(
                    &host_path,
                    FILE_LIST_DIRECTORY,
                    FILE_FLAG_OPEN_REPARSE_POINT,
                )?);
            }
            host_path.push(name);
        }
        Ok(PinnedPath { path: host_path, _root_handle: root, _ancestors: ancestors })
    }

    /// Pins a path that is about to be added or removed, and notes that its folder needs a flush.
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
    fn display_path(&self, path: &TargetPath) -> String {
        let host_path = self.host_path.display().to_string();
        if path.is_root() {
            return host_path;
        }
        format!("{}\\{}", host_path.trim_end_matches('\\'), path.as_str().replace('/', "\\"))
    }

    fn stat(&self, path: &TargetPath) -> io::Result<Option<Stat>> {
        let Some(pinned) = none_if_not_found(self.pin(path))? else { return Ok(None) };
        let metadata =
            if path.is_root() { pinned.path.metadata() } else { pinned.path.symlink_metadata() };
        let Some(metadata) = none_if_not_found(metadata)? else { return Ok(None) };
        let kind = match metadata.file_type() {
            kind if kind.is_symlink() => FileKind::Link,
            kind if kind.is_dir() => FileKind::Folder,
            _ => FileKind::File,
        };
        let attributes = Attributes {
            mode: (kind == FileKind::File && metadata.permissions().readonly())
                .then_some(READ_ONLY_MODE),
            // serde cannot write a time before 1970.
            modified: metadata.modified().ok().map(|time| time.max(SystemTime::UNIX_EPOCH)),
            owner: None,
            flags: None,
        };
        Ok(Some(Stat { kind, size: metadata.len(), attributes, change_stamp: None }))
    }

    fn list(&self, folder: &TargetPath) -> io::Result<Vec<String>> {
        let (pinned, _held) = self.pin_and_open_folder(folder, FILE_LIST_DIRECTORY)?;
        let entries = pinned.path.read_dir()?;
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    /// Opens the file without `FILE_FLAG_OPEN_REPARSE_POINT`, which would stop Windows from
    /// downloading a file that is stored in the cloud.
    fn open(&self, file: &TargetPath) -> io::Result<Box<dyn ReadSeek>> {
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
        let text = destination.to_str().ok_or_else(|| Error::invalid("it is not valid Unicode"))?;
        Ok(if destination.has_root() { text.into() } else { text.replace('\\', "/") })
    }

    /// A volume that is mounted on a folder counts as a link, so the whole disk is on one volume.
    fn volume_id(&self, folder: &TargetPath) -> io::Result<VolumeId> {
        Ok(VolumeId {
            device: WindowsFileId::from_file(
                &self.pin_and_open_folder(folder, FILE_LIST_DIRECTORY)?.1,
            )?
            .volume_serial,
            mount: 0,
        })
    }

    fn free_space(&self, _: &TargetPath) -> io::Result<Option<FreeSpace>> {
        let metadata =
            fs4::statvfs(&self.host_path).ok().filter(|metadata| metadata.total_space() > 0);
        Ok(metadata.map(|metadata| FreeSpace {
            free_bytes: metadata.available_space(),
            block_size: metadata.allocation_granularity().max(1),
        }))
    }

    fn file_id(&self, folder: &TargetPath) -> io::Result<FileId> {
        let (pinned, opened) = self.pin_and_open_folder(folder, FILE_LIST_DIRECTORY)?;
        let current = WindowsFileId::from_file(&opened)?;
        WindowsFileId {
            file_index: self.root_identity.file_index.and(current.file_index),
            ..current
        }
        .to_file_id(&pinned.path)
    }

    fn ignores_case(&self) -> bool {
        self.case_probe.ignores_case(self)
    }

    fn invalid_name_reason(&self, name: &str) -> Option<&'static str> {
        names::invalid_name_reason(name)
    }

    /// Opens the folder for writing, which makes Windows check permissions and write protection.
    fn check_writable(&self, folder: &TargetPath) -> io::Result<()> {
        self.pin_and_open_folder(folder, FILE_ADD_FILE | FILE_ADD_SUBDIRECTORY).map(drop)
    }

    /// Also holds the root folder open, so that it cannot be renamed or ejected while locked.
    fn lock(&self, folder: &TargetPath) -> io::Result<LockGuard> {
        let (volume, file) = self.file_id(folder)?.transient;
        let root = self.root_handle()?;
        let lock = windows_lock::acquire(&format!("{volume:08x}-{file:016x}"))?;
        *self.root_handle.lock().unwrap_or_else(PoisonError::into_inner) = Arc::downgrade(&root);
        Ok(Box::new((lock, root)))
    }

    fn create(
        &self,
        file: &TargetPath,
        attributes: &Attributes,
    ) -> io::Result<Box<dyn FileWriter>> {
        let file = File::create_new(&self.pin_and_mark_changed(file)?.path)?;
        Ok(Box::new(FolderFileWriter { file, attributes: *attributes }))
    }

    fn make_folder(&self, folder: &TargetPath) -> io::Result<()> {
        let pinned = self.pin_and_mark_changed(folder)?;
        platform::retry_while_locked(|| fs::create_dir(&pinned.path))
    }

    /// Does nothing, since Windows folders have no Unix mode or owner.
    fn set_folder_attributes(&self, _: &TargetPath, _: &Attributes) -> io::Result<()> {
        Ok(())
    }

    fn make_link(&self, _: &TargetPath, _: &str) -> io::Result<()> {
        Err(Error::new(ErrorKind::Io, "pawl can only create symbolic links on Unix systems").into())
    }

    /// Makes no hard links, since Windows could not remove one while a program has the original
    /// open.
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
        let Some(pinned) = none_if_not_found(self.pin_and_mark_changed(path))? else {
            return Ok(());
        };
        let Some(metadata) = none_if_not_found(pinned.path.symlink_metadata())? else {
            return Ok(());
        };
        if metadata.file_type().is_symlink_dir() {
            return platform::retry_while_locked(|| fs::remove_dir(&pinned.path));
        }
        none_if_not_found(with_read_only_cleared(&pinned.path, || fs::remove_file(&pinned.path)))
            .map(drop)
    }

    fn remove_folder(&self, folder: &TargetPath) -> io::Result<()> {
        let pinned = self.pin_and_mark_changed(folder)?;
        if !pinned.path.symlink_metadata()?.is_dir() {
            return Err(io::ErrorKind::NotADirectory.into());
        }
        // Windows cannot remove a program's current folder, and so cannot remove its ancestors
        // either.
        let mut held = self.busy_folders.lock().unwrap_or_else(PoisonError::into_inner);
        held.remove(folder);
        let removed = with_read_only_cleared(&pinned.path, || fs::remove_dir(&pinned.path));
        let is_held = |error: &io::Error| {
            error.raw_os_error() == Some(SHARING_VIOLATION)
                || held.iter().any(|inner| inner.strip_prefix(folder).is_some())
        };
        if removed.as_ref().is_err_and(is_held) {
            held.insert(folder.clone());
            return Err(Error::new(ErrorKind::Busy, "another program is using it").into());
        }
        removed
    }

    /// Flushes folders only, since files are flushed when they are written. Network drives cannot
    /// flush a folder, which is not an error.
    fn flush(&self, path: &TargetPath) -> io::Result<()> {
        if self.stat(path)?.is_some_and(|metadata| metadata.kind != FileKind::Folder) {
            return Ok(());
        }
        ignore_unsupported(
            self.pin_and_open_folder(path, FILE_ADD_FILE).and_then(|(_, folder)| folder.sync_all()),
        )
    }

    fn flush_volume(&self, folder: &TargetPath) -> io::Result<()> {
        let changed = self.changed_folders().clone();
        for folder in changed.iter().chain([folder]) {
            // The folder may have been removed since it was changed.
            none_if_not_found(self.flush(folder))?;
            self.changed_folders().remove(folder);
        }
        Ok(())
    }
}
