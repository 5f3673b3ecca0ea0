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
    Attributes, Disk, Guard, Imprint, Kind, Reader, Space, Stat, Volume, Writer,
};
use crate::disk::path::TargetPath;

// The values of winnt.h and winbase.h.
const LIST: u32 = 0x1;
const ADD_FILE: u32 = 0x2;
const ADD_FOLDER: u32 = 0x4;
const READ_ATTRIBUTES: u32 = 0x80;
const SHARE_ALL_BUT_DELETE: u32 = 0x3;
const MAY_BE_FOLDER: u32 = 0x0200_0000;
const NO_FOLLOW: u32 = 0x0020_0000;

/// What stands for the read-only attribute, so that undo and rollback restore it.
const READ_ONLY_MODE: u32 = 0o444;

pub struct Folder {
    place: PathBuf,
    first_seen: Identity,
    /// Open only while it is locked, so that an idle pawl does not keep a card from being ejected.
    top: Mutex<Weak<File>>,
    /// Windows flushes a whole volume only for an administrator, so these are flushed one by one.
    changed_folders: Mutex<BTreeSet<TargetPath>>,
    /// Those that could not be removed because they were in use.
    held_folders: Mutex<BTreeSet<TargetPath>>,
    case: CaseProbe,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Identity {
    volume: u64,
    /// Some network drives have none, or a new one for each handle.
    file: Option<u64>,
}

impl Identity {
    fn of(folder: &File) -> io::Result<Self> {
        let found = winapi_util::file::information(folder)?;
        let file = Some(found.file_index()).filter(|&index| index != 0);
        Ok(Self { volume: found.volume_serial_number(), file })
    }

    fn imprint(self, path: &Path) -> io::Result<Imprint> {
        let Self { volume, file } = self;
        Ok(match file {
            Some(file) => Imprint {
                lasting: Some(format!("file {file}, volume {volume:08X}")),
                passing: (volume, file),
            },
            None => {
                let path = platform::real_path(path)?.to_string_lossy().to_uppercase();
                let number = BuildHasherDefault::<DefaultHasher>::new().hash_one(path);
                Imprint { lasting: None, passing: (volume, number) }
            }
        })
    }
}

/// Of a file that is open, and is at `path`.
pub fn imprint_of(opened: &File, path: &Path) -> io::Result<Imprint> {
    let now = Identity::of(opened)?;
    let again = Identity::of(&open_with(path, 0, 0)?)?;
    Identity { file: now.file.filter(|_| now == again), ..now }.imprint(path)
}

/// A path whose folders stay what they are until this is dropped.
struct Pinned {
    path: PathBuf,
    _top: Arc<File>,
    _above: Vec<File>,
}

fn open_with(path: &Path, access: u32, flags: u32) -> io::Result<File> {
    File::options()
        .access_mode(access | READ_ATTRIBUTES)
        .share_mode(SHARE_ALL_BUT_DELETE)
        .custom_flags(MAY_BE_FOLDER | flags)
        .open(path)
}

fn open_folder(path: &Path, access: u32, flags: u32) -> io::Result<File> {
    let folder = open_with(path, access, flags)?;
    if folder.metadata()?.is_dir() { Ok(folder) } else { Err(io::ErrorKind::NotADirectory.into()) }
}

/// Does what a read-only file at `path` would stand in the way of.
fn despite_read_only(path: &Path, action: impl Fn() -> io::Result<()>) -> io::Result<()> {
    let found = path.symlink_metadata().ok();
    let guarded = found.filter(|found| !found.is_symlink() && found.permissions().readonly());
    let Some(guarded) = guarded else { return platform::patiently(action) };
    let mut open = guarded.permissions();
    #[allow(clippy::permissions_set_readonly_false, reason = "the warning is about Unix")]
    open.set_readonly(false);
    fs::set_permissions(path, open)?;
    platform::patiently(action)
        .inspect_err(|_| _ = fs::set_permissions(path, guarded.permissions()))
}

fn explain_if_held(error: io::Error) -> io::Error {
    if !matches!(error.raw_os_error(), Some(ACCESS_DENIED | SHARING_VIOLATION)) {
        return error;
    }
    Error::from(error)
        .hint("another program may have it open; quit the emulator or the game, and try again")
        .into()
}

impl Folder {
    pub fn open(place: &Path) -> io::Result<Self> {
        let identity = || Identity::of(&open_folder(place, LIST, 0)?);
        let mut first_seen = identity()?;
        let again = identity()?;
        if first_seen != again {
            first_seen.file = None;
        }
        Ok(Self {
            place: place.to_owned(),
            first_seen,
            top: Mutex::default(),
            changed_folders: Mutex::default(),
            held_folders: Mutex::default(),
            case: CaseProbe::default(),
        })
    }

    fn top(&self) -> io::Result<Arc<File>> {
        if let Some(held) = self.top.lock().unwrap_or_else(PoisonError::into_inner).upgrade() {
            return Ok(held);
        }
        let top = optional(open_folder(&self.place, LIST, 0))?.ok_or_else(super::swapped)?;
        let now = Identity::of(&top)?;
        let first = self.first_seen;
        let is_same =
            now.volume == first.volume && (first.file.is_none() || now.file == first.file);
        if is_same { Ok(Arc::new(top)) } else { Err(super::swapped()) }
    }

    /// Nothing is found under a name that Windows would take for another.
    fn pin(&self, path: &TargetPath) -> io::Result<Pinned> {
        let top = self.top()?;
        let mut whole = self.place.clone();
        let mut above = Vec::new();
        for (depth, name) in path.components().enumerate() {
            if let Some(fault) = names::fault(name).or((name == "..").then_some("it leads out")) {
                return Err(io::Error::new(io::ErrorKind::NotFound, fault));
            }
            if depth > 0 {
                above.push(open_folder(&whole, LIST, NO_FOLLOW)?);
            }
            whole.push(name);
        }
        Ok(Pinned { path: whole, _top: top, _above: above })
    }

    /// For a call that adds a name to a folder, or takes one from it.
    fn pin_to_change(&self, path: &TargetPath) -> io::Result<Pinned> {
        self.changed_folders().insert(path.parent());
        self.pin(path)
    }

    fn changed_folders(&self) -> MutexGuard<'_, BTreeSet<TargetPath>> {
        self.changed_folders.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn folder(&self, folder: &TargetPath, access: u32) -> io::Result<(Pinned, File)> {
        let pinned = self.pin(folder)?;
        let opened =
            open_folder(&pinned.path, access, if folder.is_root() { 0 } else { NO_FOLLOW })?;
        Ok((pinned, opened))
    }
}

impl Disk for Folder {
    fn show(&self, path: &TargetPath) -> String {
        let place = self.place.display().to_string();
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
            kind if kind.is_symlink() => Kind::Link,
            kind if kind.is_dir() => Kind::Folder,
            _ => Kind::File,
        };
        let attributes = Attributes {
            mode: (kind == Kind::File && found.permissions().readonly()).then_some(READ_ONLY_MODE),
            // serde cannot write a time before 1970.
            modified: found.modified().ok().map(|time| time.max(SystemTime::UNIX_EPOCH)),
            owner: None,
            flags: None,
        };
        Ok(Some(Stat { kind, size: found.len(), attributes }))
    }

    fn list(&self, folder: &TargetPath) -> io::Result<Vec<String>> {
        let (pinned, _held) = self.folder(folder, LIST)?;
        let entries = pinned.path.read_dir()?;
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    /// Opened without `NO_FOLLOW`, which would keep a file in the cloud from being fetched.
    fn open(&self, file: &TargetPath) -> io::Result<Box<dyn Reader>> {
        let pinned = self.pin(file)?;
        if !pinned.path.symlink_metadata()?.is_file() {
            return Err(Error::invalid("it is not a regular file").into());
        }
        Ok(Box::new(platform::patiently(|| File::open(&pinned.path)).map_err(explain_if_held)?))
    }

    fn read_link(&self, link: &TargetPath) -> io::Result<String> {
        let destination = self.pin(link)?.path.read_link()?;
        let text = destination.to_str().ok_or_else(|| Error::invalid("it is not Unicode"))?;
        Ok(if destination.has_root() { text.into() } else { text.replace('\\', "/") })
    }

    /// A volume that is mounted on a folder counts as a link, so only the top can be another.
    fn volume(&self, folder: &TargetPath) -> io::Result<Volume> {
        Ok(Volume { device: Identity::of(&self.folder(folder, LIST)?.1)?.volume, mount: 0 })
    }

    fn space(&self, _: &TargetPath) -> io::Result<Option<Space>> {
        let found = fs4::statvfs(&self.place).ok().filter(|found| found.total_space() > 0);
        Ok(found.map(|found| Space {
            free: found.available_space(),
            block: found.allocation_granularity().max(1),
        }))
    }

    fn imprint(&self, folder: &TargetPath) -> io::Result<Imprint> {
        let (pinned, opened) = self.folder(folder, LIST)?;
        let now = Identity::of(&opened)?;
        Identity { file: self.first_seen.file.and(now.file), ..now }.imprint(&pinned.path)
    }

    fn ignores_case(&self) -> bool {
        self.case.ignores_case(self)
    }

    fn name_fault(&self, name: &str) -> Option<&'static str> {
        names::fault(name)
    }

    /// Windows checks the rights and the write protection when a folder is opened.
    fn check_writable(&self, folder: &TargetPath) -> io::Result<()> {
        self.folder(folder, ADD_FILE | ADD_FOLDER).map(drop)
    }

    /// The top is held too, so that it is not renamed or ejected meanwhile.
    fn lock(&self, folder: &TargetPath) -> io::Result<Guard> {
        let (volume, file) = self.imprint(folder)?.passing;
        let top = self.top()?;
        let lock = windows_lock::take(&format!("{volume:08x}-{file:016x}"))?;
        *self.top.lock().unwrap_or_else(PoisonError::into_inner) = Arc::downgrade(&top);
        Ok(Box::new((lock, top)))
    }

    fn create(&self, file: &TargetPath, attributes: &Attributes) -> io::Result<Box<dyn Writer>> {
        let file = File::create_new(&self.pin_to_change(file)?.path)?;
        Ok(Box::new(NewFile { file, attributes: *attributes }))
    }

    fn make_folder(&self, folder: &TargetPath) -> io::Result<()> {
        let pinned = self.pin_to_change(folder)?;
        platform::patiently(|| fs::create_dir(&pinned.path))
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
        let from = self.pin_to_change(from)?;
        let to = self.pin_to_change(to)?;
        despite_read_only(&to.path, || fs::rename(&from.path, &to.path)).map_err(explain_if_held)
    }

    fn remove_file(&self, path: &TargetPath) -> io::Result<()> {
        let Some(pinned) = optional(self.pin_to_change(path))? else { return Ok(()) };
        let Some(found) = optional(pinned.path.symlink_metadata())? else { return Ok(()) };
        if found.file_type().is_symlink_dir() {
            return platform::patiently(|| fs::remove_dir(&pinned.path));
        }
        optional(despite_read_only(&pinned.path, || fs::remove_file(&pinned.path))).map(drop)
    }

    fn remove_folder(&self, folder: &TargetPath) -> io::Result<()> {
        let pinned = self.pin_to_change(folder)?;
        if !pinned.path.symlink_metadata()?.is_dir() {
            return Err(io::ErrorKind::NotADirectory.into());
        }
        // A folder that is some program's current one stays, and so do those above it.
        let mut held = self.held_folders.lock().unwrap_or_else(PoisonError::into_inner);
        held.remove(folder);
        let removed = despite_read_only(&pinned.path, || fs::remove_dir(&pinned.path));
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
        if self.stat(path)?.is_some_and(|found| found.kind != Kind::Folder) {
            return Ok(());
        }
        where_supported(self.folder(path, ADD_FILE).and_then(|(_, folder)| folder.sync_all()))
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
