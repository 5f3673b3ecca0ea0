//! What pawl asks of anything that holds files.

use std::io::{self, Read, Seek, Write};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::path::TargetPath;
use crate::base::Error;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FileKind {
    File,
    Folder,
    Link,
    /// A device, a pipe or a socket.
    Special,
}

/// A user and a group.
pub type Owner = (u32, u32);

/// Such as a capability or an access control list.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ExtendedAttribute {
    pub name: Vec<u8>,
    pub value: Vec<u8>,
}

/// What is `None`, or beyond the file system, is left to the file system.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Attributes {
    pub mode: Option<u32>,
    pub modified: Option<SystemTime>,
    pub owner: Option<Owner>,
    /// DOS's read-only, hidden and system bits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub flags: Option<u8>,
}

impl Attributes {
    pub fn with_mode(mode: u32) -> Self {
        Self { mode: Some(mode & 0o7777), ..Self::default() }
    }

    pub fn is_executable(&self) -> bool {
        self.mode.is_some_and(|mode| mode & 0o111 != 0)
    }

    pub fn with_modified_seconds(self, seconds: Option<u64>) -> Self {
        let since = seconds.map(Duration::from_secs);
        Self { modified: since.and_then(|since| SystemTime::UNIX_EPOCH.checked_add(since)), ..self }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Stat {
    pub kind: FileKind,
    pub size: u64,
    pub attributes: Attributes,
}

/// One mounted file system. A rename works only within one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct VolumeId {
    /// Volumes on one device share its space and its flushes.
    pub device: u64,
    pub mount: u64,
}

#[derive(Debug, Clone, Copy)]
pub struct FreeSpace {
    pub free_bytes: u64,
    /// A file takes a whole number of these.
    pub block_size: u64,
}

/// What tells a folder from every other, a copy of it included.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FileId {
    /// Outlasts a move and a new mount. `None` where the file system keeps nothing that does.
    pub persistent: Option<String>,
    /// Equal for two paths that lead to one folder now.
    pub transient: (u64, u64),
}

pub trait ReadSeek: Read + Seek + Send {}

impl<T: Read + Seek + Send> ReadSeek for T {}

/// A new file.
pub trait FileWriter: Write {
    /// Gives the file its attributes.
    fn finish(self: Box<Self>) -> io::Result<()>;
}

/// Holds a lock until it is dropped.
pub type LockGuard = Box<dyn Send + Sync>;

/// A tree of files.
///
/// No method follows a link, at the end of a path or on the way, so none leaves the disk. What is
/// below a link is not there. A disk keeps nothing open between calls, unless it is locked.
///
/// A power cut may lose any write that has not been flushed, and keep later ones.
pub trait Disk: Send + Sync {
    /// The path as messages give it.
    fn display_path(&self, path: &TargetPath) -> String;

    fn stat(&self, path: &TargetPath) -> io::Result<Option<Stat>>;

    fn list(&self, folder: &TargetPath) -> io::Result<Vec<String>>;

    fn open(&self, file: &TargetPath) -> io::Result<Box<dyn ReadSeek>>;

    fn read_link(&self, link: &TargetPath) -> io::Result<String>;

    fn volume_id(&self, folder: &TargetPath) -> io::Result<VolumeId>;

    /// `None` where the file system does not tell.
    fn free_space(&self, folder: &TargetPath) -> io::Result<Option<FreeSpace>>;

    fn file_id(&self, folder: &TargetPath) -> io::Result<FileId>;

    fn check_writable(&self, folder: &TargetPath) -> io::Result<()>;

    /// Leaves no file behind, and dies with its process. If another has it, the error is
    /// `WouldBlock`, and its text names the holder.
    fn lock(&self, folder: &TargetPath) -> io::Result<LockGuard>;

    /// Fails if anything is there.
    fn create(&self, file: &TargetPath, attributes: &Attributes)
    -> io::Result<Box<dyn FileWriter>>;

    fn make_folder(&self, folder: &TargetPath) -> io::Result<()>;

    /// Sets the owner, the mode and the flags.
    fn set_folder_attributes(&self, folder: &TargetPath, attributes: &Attributes)
    -> io::Result<()>;

    fn make_link(&self, link: &TargetPath, destination: &str) -> io::Result<()>;

    /// Returns false where the file system will not.
    fn hard_link(&self, from: &TargetPath, to: &TargetPath) -> io::Result<bool>;

    /// Replaces a file or a link at `to`, in one step.
    fn rename(&self, from: &TargetPath, to: &TargetPath) -> io::Result<()>;

    /// Removes a file or a link, if it is there.
    fn remove_file(&self, path: &TargetPath) -> io::Result<()>;

    /// Removes an empty folder. The error is `Busy` if it has to stay because it is in use.
    fn remove_folder(&self, folder: &TargetPath) -> io::Result<()>;

    /// Makes a file's contents, or a folder's names, outlast a power cut.
    fn flush(&self, path: &TargetPath) -> io::Result<()>;

    /// The same for all that was written on the volume of `folder`.
    fn flush_volume(&self, folder: &TargetPath) -> io::Result<()>;

    /// Makes each call cheaper for as long as the guard lives, and keeps the disk mounted.
    fn keep_open(&self) -> Option<LockGuard> {
        None
    }

    /// Like `flush` on each.
    fn flush_each(&self, paths: &[TargetPath]) -> io::Result<()> {
        paths.iter().try_for_each(|path| self.flush(path))
    }

    /// How many files are better flushed one by one than with their volume, which takes as long as
    /// other programs' writes do.
    fn max_individual_flushes(&self) -> usize {
        0
    }

    /// Whether it has `is_bare` and `set_time`.
    fn can_set_modified_time(&self) -> bool {
        false
    }

    /// Whether a file has no more than a new one would: no second name, and no extended attribute.
    fn has_no_hard_links_or_xattrs(&self, _file: &TargetPath) -> bool {
        false
    }

    /// Those of a file or a folder that the user may read. Only Linux folders have any.
    fn extended_attributes(&self, _path: &TargetPath) -> io::Result<Vec<ExtendedAttribute>> {
        Ok(Vec::new())
    }

    fn set_extended_attribute(
        &self,
        _path: &TargetPath,
        _attribute: &ExtendedAttribute,
    ) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// True if only a folder's mode keeps this user from writing in it, and they may change that.
    fn is_read_only_by_mode(&self, _folder: &TargetPath) -> bool {
        false
    }

    /// Of a file's last change.
    fn set_modified_time(&self, _file: &TargetPath, _time: SystemTime) -> io::Result<()> {
        Ok(())
    }

    /// Whether `a` and `A` are one name to it.
    fn ignores_case(&self) -> bool {
        false
    }

    /// Why nothing on it can have this name.
    fn invalid_name_reason(&self, _name: &str) -> Option<&'static str> {
        None
    }

    fn as_transactional(&self) -> Option<&dyn TransactionalDisk> {
        None
    }
}

/// A disk that commits as a whole. It keeps every write aside, where only this process sees it,
/// until a flush makes them all count at once, or fails and forgets them. It is written only while
/// it is locked.
pub trait TransactionalDisk {
    /// Forgets every write since the last flush.
    fn discard_writes(&self);

    /// Empties a file, which keeps its place and its names.
    fn overwrite(
        &self,
        file: &TargetPath,
        attributes: &Attributes,
    ) -> io::Result<Box<dyn FileWriter>>;

    /// Until the next flush, no new file gets the room of an old one. Half of that flush then
    /// leaves every old file as it was, even to a program that knows nothing of recovery.
    fn preserve_old_file_data(&self) -> io::Result<()>;

    /// The bytes by which a folder, or a new one, grows as these names go and come. Fails if it
    /// cannot hold them.
    fn folder_growth(&self, folder: &TargetPath, gone: &[&str], new: &[&str]) -> io::Result<u64>;

    /// Through itself, or another volume that shares its lock.
    fn is_locked(&self) -> bool;

    /// Why it must not be written.
    fn find_damage(&self) -> io::Result<Option<Error>>;

    /// Differs after any write by any program.
    fn revision(&self) -> io::Result<String>;

    /// Whether a flush is under way, or was when pawl stopped.
    fn has_interrupted_flush(&self) -> io::Result<bool>;

    /// Settles an interrupted flush. It must be locked.
    fn recover(&self) -> io::Result<RecoveryOutcome>;
}

/// What became of an interrupted flush.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RecoveryOutcome {
    Untouched,
    RolledBack,
    Finished,
    /// The disk has been used or replaced since, so it is left alone. Its journal is now here.
    Outdated(String),
}
