//! [`Root`], which presents all of a target's disks as one tree.

use std::borrow::Cow;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::SystemTime;

use super::checksum_cache::ChecksumCache;
use super::interface::{
    Attributes, Disk, ExtendedAttribute, FileId, FileKind, FileWriter, FreeSpace, LockGuard,
    ReadSeek, RecoveryOutcome, Stat, TransactionalDisk, VolumeId,
};
use super::path::TargetPath;
use crate::base::checksum::Algorithm;
use crate::base::{Checksum, Error, ErrorKind, Monitor, Result, limits};

/// Proof that this process is the only writer of a target or folder. Dropping it unlocks.
pub struct WriteLock {
    _guards: Vec<LockGuard>,
}

/// A target's main disk, together with any extra drives, which appear under paths such as `D:`.
///
/// Most methods find the disk that holds a path, call the [`Disk`] method of the same purpose, and
/// turn a failure into an error that names the file. Changes are logged. Clones are cheap, and
/// share the same disks.
#[derive(Clone)]
pub struct Root {
    main: Arc<dyn Disk>,
    /// The root path of each extra drive, and its disk.
    drives: Arc<[(TargetPath, Arc<dyn Disk>)]>,
    main_letters: MainDriveLetters,
    checksums: Arc<ChecksumCache>,
}

/// What the config says about the drive letter of a target's main disk.
#[derive(Debug, Clone, Default)]
pub struct MainDriveLetters {
    /// The disk's own letter, if it is not to be detected.
    pub configured: Option<char>,
    /// The letter that the partition's place in the table suggests, if that is not C:.
    pub by_position: Option<char>,
    /// The letters of extra drives that turned out to be the main disk.
    pub aliases: Vec<char>,
}

impl From<Arc<dyn Disk>> for Root {
    fn from(main: Arc<dyn Disk>) -> Self {
        Self {
            main,
            drives: Arc::new([]),
            main_letters: MainDriveLetters::default(),
            checksums: Arc::default(),
        }
    }
}

impl Root {
    /// Sets the extra drives, each given by its drive letter.
    pub fn with_drives(self, drives: Vec<(char, Arc<dyn Disk>)>) -> Self {
        let drives =
            drives.into_iter().map(|(letter, disk)| (TargetPath::drive_root(letter), disk));
        Self { drives: drives.collect(), ..self }
    }

    pub fn with_main_letters(self, main_letters: MainDriveLetters) -> Self {
        Self { main_letters, ..self }
    }

    pub fn main_letters(&self) -> &MainDriveLetters {
        &self.main_letters
    }

    /// Returns true if the main disk is the image of a floppy.
    pub fn is_floppy(&self) -> bool {
        self.main.is_floppy()
    }

    pub fn drive_roots(&self) -> impl Iterator<Item = &TargetPath> {
        self.drives.iter().map(|(drive_root, _)| drive_root)
    }

    /// Returns the main disk, if it is transactional.
    pub fn as_transactional(&self) -> Option<&dyn TransactionalDisk> {
        self.main.as_transactional()
    }

    /// Returns the root path of each transactional disk, the main disk included.
    fn transactional_roots(&self) -> Vec<TargetPath> {
        let roots = [TargetPath::default()].into_iter().chain(self.drive_roots().cloned());
        roots.filter(|root| self.locate(root).0.as_transactional().is_some()).collect()
    }

    pub fn has_drive(&self, drive_root: &TargetPath) -> bool {
        self.drives.iter().any(|(known, _)| known == drive_root)
    }

    /// Returns true if the main disk treats `a` and `A` as the same name.
    pub fn ignores_case(&self) -> bool {
        self.main.ignores_case()
    }

    /// Fails if the last component of `path` is not a valid name on its disk.
    pub fn check_name(&self, path: &TargetPath) -> Result<()> {
        let (disk, disk_path) = self.locate(path);
        match disk.invalid_name_reason(disk_path.name()) {
            Some(reason) => {
                Err(Error::invalid(format!("cannot create {}: {reason}", self.display_path(path))))
            }
            None => Ok(()),
        }
    }

    /// Returns the disk that holds `path`, and the path relative to that disk.
    fn locate<'a>(&'a self, path: &'a TargetPath) -> (&'a dyn Disk, Cow<'a, TargetPath>) {
        for (drive_root, disk) in self.drives.iter() {
            if let Some(disk_path) = path.relative_to(drive_root) {
                return (&**disk, Cow::Owned(disk_path));
            }
        }
        (&*self.main, Cow::Borrowed(path))
    }

    /// Formats `path` for messages, including its disk's location on the host.
    pub fn display_path(&self, path: &TargetPath) -> String {
        let (disk, disk_path) = self.locate(path);
        disk.display_path(&disk_path)
    }

    /// Formats the main disk's location for messages.
    pub fn display_name(&self) -> String {
        self.main.display_path(&TargetPath::default())
    }

    fn log_and_wrap_error(&self, verb: &str, path: &TargetPath, error: io::Error) -> Error {
        let error =
            Error::from(error).context(format_args!("cannot {verb} {}", self.display_path(path)));
        log::warn!("{error}");
        error
    }

    /// Runs `action` on the disk that holds `path`. An error becomes "cannot VERB PATH: ...".
    fn call_disk<T>(
        &self,
        verb: &str,
        path: &TargetPath,
        action: impl FnOnce(&dyn Disk, &TargetPath) -> io::Result<T>,
    ) -> Result<T> {
        let (disk, disk_path) = self.locate(path);
        action(disk, &disk_path).map_err(|error| self.log_and_wrap_error(verb, path, error))
    }

    /// Like `call_disk`, but also logs the call. Used for calls that change the disk.
    fn modify_disk<T>(
        &self,
        verb: &str,
        path: &TargetPath,
        action: impl FnOnce(&dyn Disk, &TargetPath) -> io::Result<T>,
    ) -> Result<T> {
        log::debug!("{verb} {}", self.display_path(path));
        self.call_disk(verb, path, action)
    }

    pub fn stat(&self, path: &TargetPath) -> Result<Option<Stat>> {
        self.call_disk("inspect", path, |disk, path| disk.stat(path))
    }

    pub fn kind(&self, path: &TargetPath) -> Result<Option<FileKind>> {
        Ok(self.stat(path)?.map(|stat| stat.kind))
    }

    pub fn exists(&self, path: &TargetPath) -> Result<bool> {
        Ok(self.stat(path)?.is_some())
    }

    pub fn is_folder(&self, path: &TargetPath) -> Result<bool> {
        Ok(self.kind(path)? == Some(FileKind::Folder))
    }

    pub fn list(&self, folder: &TargetPath) -> Result<Vec<String>> {
        self.call_disk("list", folder, |disk, path| disk.list(path))
    }

    pub fn open_file(&self, path: &TargetPath) -> Result<Box<dyn ReadSeek>> {
        self.call_disk("read", path, |disk, path| disk.open(path))
    }

    /// Reads a whole file. Fails if it is larger than `limit` bytes.
    pub fn read(&self, path: &TargetPath, limit: u64) -> Result<Vec<u8>> {
        limits::read_all(self.open_file(path)?, limit)
            .map_err(|error| error.context(self.display_path(path)))
    }

    /// Like `read`, but returns `None` if `path` is missing or is not a regular file.
    pub fn read_optional(&self, path: &TargetPath, limit: u64) -> Result<Option<Vec<u8>>> {
        match self.kind(path)? {
            Some(FileKind::File) => self.read(path, limit).map(Some),
            _ => Ok(None),
        }
    }

    /// Returns a file's checksum. The file is not read again if `stat`, which must be recent, shows
    /// that it has not changed since an earlier call.
    pub fn cached_checksum(
        &self,
        path: &TargetPath,
        stat: &Stat,
        algorithm: Algorithm,
        monitor: &Monitor,
    ) -> Result<Checksum> {
        self.checksums.get_or_compute(path, stat.change_stamp, algorithm, || {
            algorithm.hash_reader(self.open_file(path)?, monitor)
        })
    }

    pub fn read_link(&self, path: &TargetPath) -> Result<String> {
        self.call_disk("read the link", path, |disk, path| disk.read_link(path))
    }

    pub fn check_writable(&self, folder: &TargetPath) -> Result<()> {
        self.call_disk("write in", folder, |disk, path| disk.check_writable(path))
    }

    pub fn volume_id(&self, folder: &TargetPath) -> Result<VolumeId> {
        self.call_disk("inspect", folder, |disk, path| disk.volume_id(path))
    }

    pub fn free_space(&self, folder: &TargetPath) -> Result<Option<FreeSpace>> {
        self.call_disk("inspect", folder, |disk, path| disk.free_space(path))
    }

    pub fn file_id(&self, folder: &TargetPath) -> Result<FileId> {
        self.call_disk("inspect", folder, |disk, path| disk.file_id(path))
    }

    /// Locks the main disk and every transactional drive, since those can only be written while
    /// locked. A drive is skipped if it shares a lock that is already held.
    pub fn lock(&self) -> Result<WriteLock> {
        let mut guards = vec![self.acquire_lock(&TargetPath::default())?];
        for (drive_root, disk) in self.drives.iter() {
            if disk.as_transactional().is_some_and(|disk| !disk.is_locked()) {
                guards.push(self.acquire_lock(drive_root)?);
            }
        }
        Ok(WriteLock { _guards: guards })
    }

    /// Locks a single folder.
    pub fn lock_folder(&self, folder: &TargetPath) -> Result<WriteLock> {
        Ok(WriteLock { _guards: vec![self.acquire_lock(folder)?] })
    }

    fn acquire_lock(&self, folder: &TargetPath) -> Result<LockGuard> {
        let (disk, disk_path) = self.locate(folder);
        disk.lock(&disk_path).map_err(|error| {
            if error.kind() != io::ErrorKind::WouldBlock {
                return self.log_and_wrap_error("lock", folder, error);
            }
            let hint = match disk.as_transactional() {
                Some(_) => "quit that program, or eject the image from it, then try again",
                None => "wait for it to finish, then try again",
            };
            Error::new(
                ErrorKind::Busy,
                format!("{} is in use by {error}", self.display_path(folder)),
            )
            .hint(hint)
        })
    }

    /// Runs `action` on the disk that holds `path`. Fails if that disk is not transactional.
    /// `verb` goes in the error message: "cannot VERB PATH".
    pub fn with_transactional<T>(
        &self,
        verb: &str,
        path: &TargetPath,
        action: impl FnOnce(&dyn TransactionalDisk, &TargetPath) -> io::Result<T>,
    ) -> Result<T> {
        self.call_disk(verb, path, |disk, path| {
            action(disk.as_transactional().ok_or(io::ErrorKind::Unsupported)?, path)
        })
    }

    /// Returns false if any disk is an image, where two writers would fragment each other's files.
    pub fn allows_parallel_writes(&self) -> bool {
        self.transactional_roots().is_empty()
    }

    /// Returns the number of bytes by which `folder` grows if these names are removed and added, or
    /// 0 if its disk is not transactional. Fails if the folder cannot hold that many entries.
    pub fn folder_growth(
        &self,
        folder: &TargetPath,
        removed: &[&str],
        added: &[&str],
    ) -> Result<u64> {
        self.call_disk("add to", folder, |disk, path| {
            disk.as_transactional().map_or(Ok(0), |disk| disk.folder_growth(path, removed, added))
        })
    }

    /// Makes the main disk's writes visible to other programs, if it buffers them as an image does.
    pub fn flush_buffered_writes(&self) -> Result<()> {
        match self.as_transactional() {
            Some(_) => self.flush_volume(&TargetPath::default()),
            None => Ok(()),
        }
    }

    /// Returns true if any disk is flushing its buffered writes, or was when pawl last stopped.
    pub fn has_interrupted_flush(&self) -> Result<bool> {
        for root in self.transactional_roots() {
            if self.with_transactional("inspect", &root, |disk, _| disk.has_interrupted_flush())? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Recovers from interrupted flushes. Returns each transactional disk's root and its outcome.
    pub fn recover_flushes(&self) -> Result<Vec<(TargetPath, RecoveryOutcome)>> {
        let recover = |root| {
            let outcome = self.with_transactional("recover", &root, |disk, _| disk.recover())?;
            Ok((root, outcome))
        };
        self.transactional_roots().into_iter().map(recover).collect()
    }

    /// Returns an error for each disk that is too damaged to write.
    pub fn find_damage(&self) -> Result<Vec<Error>> {
        let mut errors = Vec::new();
        for root in self.transactional_roots() {
            let damage = self.with_transactional("check", &root, |disk, _| disk.find_damage())?;
            errors.extend(damage.map(|damage| damage.context(self.display_path(&root))));
        }
        Ok(errors)
    }

    /// Returns a token that changes whenever any program writes to one of the transactional disks.
    /// Writes to other disks are not detected.
    pub fn revision(&self) -> Result<String> {
        let revision_of =
            |root| self.with_transactional("inspect", &root, |disk, _| disk.revision());
        self.transactional_roots().into_iter().map(revision_of).collect()
    }

    /// Creates a file, calls `fill` to write its contents, and returns the result of `fill`.
    pub fn create<T>(
        &self,
        path: &TargetPath,
        attributes: &Attributes,
        fill: impl FnOnce(&mut dyn Write) -> Result<T>,
    ) -> Result<T> {
        let file = self.modify_disk("create", path, |disk, path| disk.create(path, attributes))?;
        self.write_and_finish(path, file, fill)
    }

    /// Like `create`, but overwrites an existing file on a transactional disk.
    pub fn overwrite<T>(
        &self,
        path: &TargetPath,
        attributes: &Attributes,
        fill: impl FnOnce(&mut dyn Write) -> Result<T>,
    ) -> Result<T> {
        let file =
            self.with_transactional("write", path, |disk, path| disk.overwrite(path, attributes))?;
        self.write_and_finish(path, file, fill)
    }

    fn write_and_finish<T>(
        &self,
        path: &TargetPath,
        mut file: Box<dyn FileWriter>,
        fill: impl FnOnce(&mut dyn Write) -> Result<T>,
    ) -> Result<T> {
        let result = fill(&mut file)?;
        file.finish().map_err(|error| self.log_and_wrap_error("write", path, error))?;
        Ok(result)
    }

    /// Creates a file that contains `bytes`. Fails if the path exists.
    pub fn write(&self, path: &TargetPath, attributes: &Attributes, bytes: &[u8]) -> Result<()> {
        self.create(path, attributes, |file| {
            file.write_all(bytes).map_err(|error| self.log_and_wrap_error("write", path, error))
        })
    }

    pub fn make_folder(&self, path: &TargetPath) -> Result<()> {
        self.modify_disk("create", path, |disk, path| disk.make_folder(path))
    }

    pub fn set_folder_attributes(&self, path: &TargetPath, attributes: &Attributes) -> Result<()> {
        if attributes.mode.is_none() && attributes.owner.is_none() && attributes.flags.is_none() {
            return Ok(());
        }
        self.modify_disk("set the mode of", path, |disk, path| {
            disk.set_folder_attributes(path, attributes)
        })
    }

    pub fn make_link(&self, path: &TargetPath, destination: &str) -> Result<()> {
        self.modify_disk("create the link", path, |disk, path| disk.make_link(path, destination))
    }

    /// Creates `to` as a hard link to `from`. Returns false if the file system refuses.
    pub fn try_hard_link(&self, from: &TargetPath, to: &TargetPath) -> Result<bool> {
        let (_, to) = self.locate(to);
        self.modify_disk("keep", from, |disk, from| disk.hard_link(from, &to))
    }

    /// Renames `from` to `to`. Both paths must be on the same volume.
    pub fn rename(&self, from: &TargetPath, to: &TargetPath) -> Result<()> {
        let (_, from) = self.locate(from);
        self.modify_disk("move a file to", to, |disk, to| disk.rename(&from, to))
    }

    pub fn remove_file(&self, path: &TargetPath) -> Result<()> {
        self.modify_disk("remove", path, |disk, path| disk.remove_file(path))
    }

    pub fn remove_empty_folder(&self, path: &TargetPath) -> Result<()> {
        self.modify_disk("remove", path, |disk, path| disk.remove_folder(path))
    }

    /// Removes an empty folder, but leaves it if it is in use, since that should not fail a change.
    pub fn remove_folder_unless_busy(&self, path: &TargetPath) -> Result<()> {
        match self.remove_empty_folder(path) {
            Err(error) if error.kind == ErrorKind::Busy => Ok(()),
            other => other,
        }
    }

    /// Removes a folder and all its contents. Does nothing if `folder` is not a folder.
    pub fn remove_folder_recursively(&self, folder: &TargetPath) -> Result<()> {
        if !self.is_folder(folder)? {
            return Ok(());
        }
        // Remove the files breadth first, and then the emptied folders, children before parents.
        let mut folders = vec![folder.clone()];
        let mut next = 0;
        while let Some(folder) = folders.get(next).cloned() {
            for path in self.list(&folder)?.into_iter().map(|name| folder.join_unchecked(name)) {
                if self.is_folder(&path)? { folders.push(path) } else { self.remove_file(&path)? }
            }
            next += 1;
        }
        folders.iter().rev().try_for_each(|folder| self.remove_empty_folder(folder))
    }

    pub fn flush(&self, path: &TargetPath) -> Result<()> {
        self.modify_disk("flush", path, |disk, path| disk.flush(path))
    }

    /// Flushes `path`, unless it is on a transactional disk, where that would commit every write.
    pub fn flush_unless_transactional(&self, path: &TargetPath) -> Result<()> {
        if self.locate(path).0.as_transactional().is_some() { Ok(()) } else { self.flush(path) }
    }

    pub fn keep_open(&self) -> Option<LockGuard> {
        self.main.keep_open()
    }

    /// Flushes each of `paths`, which must all be on the main disk.
    pub fn flush_each(&self, paths: &[TargetPath]) -> Result<()> {
        self.modify_disk("flush the files of", &TargetPath::default(), |disk, _| {
            disk.flush_each(paths)
        })
    }

    /// Returns [`Disk::max_individual_flushes`] for the main disk.
    pub fn max_individual_flushes(&self) -> usize {
        self.main.max_individual_flushes()
    }

    pub fn can_set_modified_time(&self, path: &TargetPath) -> bool {
        self.locate(path).0.can_set_modified_time()
    }

    pub fn has_no_hard_links_or_xattrs(&self, file: &TargetPath) -> bool {
        let (disk, disk_path) = self.locate(file);
        disk.has_no_hard_links_or_xattrs(&disk_path)
    }

    pub fn extended_attributes(&self, path: &TargetPath) -> Result<Vec<ExtendedAttribute>> {
        self.call_disk("read the extended attributes of", path, |disk, path| {
            disk.extended_attributes(path)
        })
    }

    pub fn set_extended_attribute(
        &self,
        path: &TargetPath,
        attribute: &ExtendedAttribute,
    ) -> Result<()> {
        self.modify_disk("set an attribute of", path, |disk, path| {
            disk.set_extended_attribute(path, attribute)
        })
    }

    pub fn is_read_only_by_mode(&self, folder: &TargetPath) -> bool {
        let (disk, disk_path) = self.locate(folder);
        disk.is_read_only_by_mode(&disk_path)
    }

    pub fn set_modified_time(&self, file: &TargetPath, time: SystemTime) -> Result<()> {
        self.modify_disk("set the time of", file, |disk, path| disk.set_modified_time(path, time))
    }

    /// Flushes the main volume, and then the volumes whose roots are `other_roots`.
    pub fn flush_volumes(&self, other_roots: &[TargetPath]) -> Result<()> {
        self.flush_volume(&TargetPath::default())?;
        other_roots.iter().try_for_each(|root| self.flush_volume(root))
    }

    pub fn flush_volume(&self, folder: &TargetPath) -> Result<()> {
        let is_transactional = self.locate(folder).0.as_transactional().is_some();
        let verb = if is_transactional { "write" } else { "flush the disk of" };
        self.modify_disk(verb, folder, |disk, path| disk.flush_volume(path))
    }
}
