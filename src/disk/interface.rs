//! The [`Disk`] and [`TransactionalDisk`] traits, and the types that their methods use.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::checksum_cache::ChangeStamp;
use super::path::TargetPath;
use crate::base::Error;

/// The type of an entry in a folder.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FileKind {
    File,
    Folder,
    /// A symbolic link.
    Link,
    /// A device, a pipe or a socket.
    Special,
}

/// A Unix user id and group id, in that order.
pub type Owner = (u32, u32);

/// A Linux extended attribute (xattr), such as a capability or an access control list. A FAT image
/// offers each file's directory entry as one, so that undo can restore it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ExtendedAttribute {
    pub name: Vec<u8>,
    pub value: Vec<u8>,
}

/// The metadata of a file or folder. When it is written, a field that is `None`, or that the file
/// system cannot store, is left at the file system's default.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Attributes {
    /// Unix permission bits, including set-user-ID, set-group-ID and sticky.
    pub mode: Option<u32>,
    pub modified: Option<SystemTime>,
    pub owner: Option<Owner>,
    /// DOS's read-only, hidden and system bits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub flags: Option<u8>,
}

impl Attributes {
    /// Returns attributes that set only the mode. Any file-type bits in `mode` are dropped.
    pub fn with_mode(mode: u32) -> Self {
        Self { mode: Some(mode & 0o7777), ..Self::default() }
    }

    pub fn is_executable(&self) -> bool {
        self.mode.is_some_and(|mode| mode & 0o111 != 0)
    }

    /// Sets the modification time, in seconds since 1970. A time that is out of range is `None`.
    pub fn with_modified_seconds(self, seconds: Option<u64>) -> Self {
        let since_epoch = seconds.map(Duration::from_secs);
        Self {
            modified: since_epoch
                .and_then(|since_epoch| SystemTime::UNIX_EPOCH.checked_add(since_epoch)),
            ..self
        }
    }
}

/// The type, size and attributes of an entry, as returned by [`Disk::stat`].
#[derive(Debug, Clone, Copy)]
pub struct Stat {
    pub kind: FileKind,
    pub size: u64,
    pub attributes: Attributes,
    /// `None` if the disk cannot show reliably whether a file has changed.
    pub change_stamp: Option<ChangeStamp>,
}

/// Identifies a mounted file system. A rename only works between paths with the same id.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct VolumeId {
    /// Volumes on the same device share their free space and are flushed together.
    pub device: u64,
    /// Tells bind mounts of one device apart. It is 0 where the platform has no mount ids.
    pub mount: u64,
}

/// The space that is available on a volume.
#[derive(Debug, Clone, Copy)]
pub struct FreeSpace {
    pub free_bytes: u64,
    /// The allocation unit in bytes. A file occupies a whole number of blocks.
    pub block_size: u64,
}

/// Distinguishes a folder or an image from every other one, including copies of it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FileId {
    /// An id that survives moves and remounts. `None` if the file system offers no such id.
    pub persistent: Option<String>,
    /// An id that is only valid for the current mount, such as the device and inode numbers. It is
    /// equal for two paths that lead to the same folder now.
    pub transient: (u64, u64),
}

/// A file that is open for reading.
pub trait ReadSeek: Read + Seek + Send {}

impl<T: Read + Seek + Send> ReadSeek for T {}

/// Returns the position that a [`Seek::seek`] from `current` leads to. `file_size` is only called
/// for a seek from the end. Fails if the position would be negative or overflow.
pub(super) fn resolve_seek(
    to: SeekFrom,
    current: u64,
    file_size: impl FnOnce() -> io::Result<u64>,
) -> io::Result<u64> {
    let position = match to {
        SeekFrom::Start(position) => Some(position),
        SeekFrom::Current(offset) => current.checked_add_signed(offset),
        SeekFrom::End(offset) => file_size()?.checked_add_signed(offset),
    };
    Ok(position.ok_or(io::ErrorKind::InvalidInput)?)
}

/// A file that is being written.
pub trait FileWriter: Write {
    /// Applies the attributes that were given when the file was created, and closes it.
    fn finish(self: Box<Self>) -> io::Result<()>;
}

/// Holds a lock until it is dropped.
pub type LockGuard = Box<dyn Send + Sync>;

/// A tree of files: a folder on this machine, or a volume in an image.
///
/// A `Disk` comes from a `DiskOpener`, and is normally used through a
/// `Root`. Paths are relative to the disk's root. Every implementation guarantees:
///
/// - No method follows a symbolic link, in any component of a path, so no call can leave the disk.
///   A path below a link is treated as missing.
/// - Nothing stays open between calls unless a guard from `lock` or `keep_open` is alive, so the
///   user can unmount a disk while pawl is idle.
///
/// Writes are not durable or ordered until they are flushed: a power cut may lose one write and
/// keep a later one.
pub trait Disk: Send + Sync {
    /// Formats `path` for messages, including the disk's location on the host.
    fn display_path(&self, path: &TargetPath) -> String;

    /// Returns the metadata of `path`, or `None` if it does not exist.
    fn stat(&self, path: &TargetPath) -> io::Result<Option<Stat>>;

    /// Returns the names in a folder, in no particular order and without `.` and `..`.
    fn list(&self, folder: &TargetPath) -> io::Result<Vec<String>>;

    /// Opens a regular file for reading.
    fn open(&self, file: &TargetPath) -> io::Result<Box<dyn ReadSeek>>;

    /// Returns the destination of a symbolic link, exactly as it is stored.
    fn read_link(&self, link: &TargetPath) -> io::Result<String>;

    /// Identifies the mounted file system that holds `folder`.
    fn volume_id(&self, folder: &TargetPath) -> io::Result<VolumeId>;

    /// Returns the free space on the volume of `folder`, or `None` if it is not reported.
    fn free_space(&self, folder: &TargetPath) -> io::Result<Option<FreeSpace>>;

    /// Returns the identity of `folder`. An image returns that of its volume for any path.
    fn file_id(&self, folder: &TargetPath) -> io::Result<FileId>;

    /// Fails if the current user cannot write in `folder`. Writes nothing itself.
    fn check_writable(&self, folder: &TargetPath) -> io::Result<()>;

    /// Takes an exclusive lock on `folder`, without waiting for its holder. The lock leaves no file
    /// behind, and is released when the guard is dropped or the process dies.
    ///
    /// If the lock is already held, the error is `WouldBlock` and its text names the holder.
    fn lock(&self, folder: &TargetPath) -> io::Result<LockGuard>;

    /// Creates a file, which gets `attributes` in [`FileWriter::finish`]. Fails if the path exists.
    fn create(&self, file: &TargetPath, attributes: &Attributes)
    -> io::Result<Box<dyn FileWriter>>;

    /// Creates a folder. Fails if the path exists or its parent does not.
    fn make_folder(&self, folder: &TargetPath) -> io::Result<()>;

    /// Sets a folder's owner, mode and DOS flags.
    fn set_folder_attributes(&self, folder: &TargetPath, attributes: &Attributes)
    -> io::Result<()>;

    /// Creates a symbolic link that points to `destination`.
    fn make_link(&self, link: &TargetPath, destination: &str) -> io::Result<()>;

    /// Creates `to` as a hard link to `from`. Returns false if the file system refuses.
    fn hard_link(&self, from: &TargetPath, to: &TargetPath) -> io::Result<bool>;

    /// Renames `from` to `to` on the same volume, atomically replacing any file or link at `to`.
    fn rename(&self, from: &TargetPath, to: &TargetPath) -> io::Result<()>;

    /// Removes a file or a link. Succeeds if the path does not exist.
    fn remove_file(&self, path: &TargetPath) -> io::Result<()>;

    /// Removes an empty folder. The error is `Busy` if it has to stay because it is in use.
    fn remove_folder(&self, folder: &TargetPath) -> io::Result<()>;

    /// Makes a file's contents, or a folder's entries, durable against a power cut.
    fn flush(&self, path: &TargetPath) -> io::Result<()>;

    /// Makes all writes to the volume of `folder` durable against a power cut.
    fn flush_volume(&self, folder: &TargetPath) -> io::Result<()>;

    /// Keeps the disk's root open while the guard lives, which makes each call cheaper but prevents
    /// unmounting. Returns `None` if the disk cannot be kept open, or gains nothing from it.
    fn keep_open(&self) -> Option<LockGuard> {
        None
    }

    /// Flushes each of `paths`, possibly in parallel.
    fn flush_each(&self, paths: &[TargetPath]) -> io::Result<()> {
        paths.iter().try_for_each(|path| self.flush(path))
    }

    /// Returns the largest number of files for which `flush_each` is preferable to `flush_volume`,
    /// which also has to wait for the writes of other programs.
    fn max_individual_flushes(&self) -> usize {
        0
    }

    /// Returns true if the disk implements `has_no_hard_links_or_xattrs` and `set_modified_time`.
    /// A commit needs both to keep a file whose contents are unchanged instead of rewriting it.
    fn can_set_modified_time(&self) -> bool {
        false
    }

    /// Returns true if a file is known to have a single name and no extended attributes, as a newly
    /// created file would.
    fn has_no_hard_links_or_xattrs(&self, _file: &TargetPath) -> bool {
        false
    }

    /// Returns the extended attributes of a file or folder, or none if the user may not read it.
    /// Only images, and folder disks on Linux, have extended attributes.
    fn extended_attributes(&self, _path: &TargetPath) -> io::Result<Vec<ExtendedAttribute>> {
        Ok(Vec::new())
    }

    /// Sets one extended attribute of a file or folder.
    fn set_extended_attribute(
        &self,
        _path: &TargetPath,
        _attribute: &ExtendedAttribute,
    ) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Returns true if only the folder's mode stops the current user from writing in it, and the
    /// user is allowed to change that mode.
    fn is_read_only_by_mode(&self, _folder: &TargetPath) -> bool {
        false
    }

    /// Sets a file's modification time. See `can_set_modified_time`.
    fn set_modified_time(&self, _file: &TargetPath, _time: SystemTime) -> io::Result<()> {
        Ok(())
    }

    /// Returns true if the disk treats `a` and `A` as the same name.
    fn ignores_case(&self) -> bool {
        false
    }

    /// Returns true for the image of a floppy.
    fn is_floppy(&self) -> bool {
        false
    }

    /// Returns why the disk cannot store a file called `name`, or `None` if it can.
    fn invalid_name_reason(&self, _name: &str) -> Option<&'static str> {
        None
    }

    /// Returns this disk as a [`TransactionalDisk`], if it is one.
    fn as_transactional(&self) -> Option<&dyn TransactionalDisk> {
        None
    }
}

/// A disk whose flushes are atomic, such as an image.
///
/// Writes are buffered, and only this process sees them. A flush either applies all of them or
/// fails and discards them. The disk can only be written while it is locked.
pub trait TransactionalDisk {
    /// Discards every write since the last flush.
    fn discard_writes(&self);

    /// Truncates an existing file and opens it for writing. The file keeps its entry in the folder,
    /// and so its long and short names.
    fn overwrite(
        &self,
        file: &TargetPath,
        attributes: &Attributes,
    ) -> io::Result<Box<dyn FileWriter>>;

    /// Stops new files from reusing the space of old ones until the next flush. If that flush is
    /// interrupted, the old files are intact even for a program that does not run recovery.
    fn preserve_old_file_data(&self) -> io::Result<()>;

    /// Returns the number of bytes by which `folder` grows if these names are removed and added.
    /// The folder need not exist yet. Fails if it cannot hold that many entries.
    fn folder_growth(
        &self,
        folder: &TargetPath,
        removed: &[&str],
        added: &[&str],
    ) -> io::Result<u64>;

    /// Returns true if this process has locked the disk, or another volume that shares its lock.
    fn is_locked(&self) -> bool;

    /// Returns the damage that makes the disk unsafe to write, or `None` if it is sound.
    fn find_damage(&self) -> io::Result<Option<Error>>;

    /// Returns a token that changes whenever any program writes to the disk.
    fn revision(&self) -> io::Result<String>;

    /// Returns true if a flush is in progress, or was when an earlier run of pawl stopped.
    fn has_interrupted_flush(&self) -> io::Result<bool>;

    /// Recovers from an interrupted flush, if there was one. The disk must be locked.
    fn recover(&self) -> io::Result<RecoveryOutcome>;
}

/// The result of recovering from an interrupted flush.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RecoveryOutcome {
    /// No flush was interrupted, or it had not changed the disk yet.
    Untouched,
    /// The flush was partly applied, and has been undone.
    RolledBack,
    /// The flush was fully applied, and has been kept.
    Finished,
    /// The disk has been modified or replaced since the flush, so it was left alone. Holds the path
    /// to which the journal was moved.
    Outdated(String),
}
