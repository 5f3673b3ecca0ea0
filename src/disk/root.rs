//! A target's disks as one tree, with errors that name the file.

use std::borrow::Cow;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::SystemTime;

use super::interface::{
    Attributes, Disk, ExtendedAttribute, FileId, FileKind, FileWriter, FreeSpace, LockGuard,
    ReadSeek, RecoveryOutcome, Stat, TransactionalDisk, VolumeId,
};
use super::path::TargetPath;
use crate::base::{Error, ErrorKind, Result, limits};

/// Proof that this process is the one writer of a folder.
pub struct WriteLock {
    _guards: Vec<LockGuard>,
}

/// The main disk, and the other drives under their tops, such as `D:`.
#[derive(Clone)]
pub struct Root {
    main: Arc<dyn Disk>,
    drives: Arc<[(TargetPath, Arc<dyn Disk>)]>,
}

impl From<Arc<dyn Disk>> for Root {
    fn from(main: Arc<dyn Disk>) -> Self {
        Self { main, drives: Arc::new([]) }
    }
}

impl Root {
    pub fn with_drives(self, drives: Vec<(char, Arc<dyn Disk>)>) -> Self {
        let drives =
            drives.into_iter().map(|(letter, disk)| (TargetPath::drive_root(letter), disk));
        Self { drives: drives.collect(), ..self }
    }

    pub fn drive_roots(&self) -> impl Iterator<Item = &TargetPath> {
        self.drives.iter().map(|(top, _)| top)
    }

    /// The main disk, if it commits as a whole.
    pub fn as_transactional(&self) -> Option<&dyn TransactionalDisk> {
        self.main.as_transactional()
    }

    /// The tops of those of its disks that commit as a whole.
    fn transactional_roots(&self) -> Vec<TargetPath> {
        let tops = [TargetPath::default()].into_iter().chain(self.drive_roots().cloned());
        tops.filter(|top| self.locate(top).0.as_transactional().is_some()).collect()
    }

    pub fn has_drive(&self, top: &TargetPath) -> bool {
        self.drives.iter().any(|(known, _)| known == top)
    }

    /// Whether the main disk takes `a` and `A` for one name.
    pub fn ignores_case(&self) -> bool {
        self.main.ignores_case()
    }

    /// Fails if the disk cannot have the last name of `path`.
    pub fn check_name(&self, path: &TargetPath) -> Result<()> {
        let (disk, rest) = self.locate(path);
        match disk.invalid_name_reason(rest.name()) {
            Some(fault) => {
                Err(Error::invalid(format!("cannot create {}: {fault}", self.display_path(path))))
            }
            None => Ok(()),
        }
    }

    /// The disk that holds a path, and the path on it.
    fn locate<'a>(&'a self, path: &'a TargetPath) -> (&'a dyn Disk, Cow<'a, TargetPath>) {
        for (top, disk) in self.drives.iter() {
            if let Some(rest) = path.relative_to(top) {
                return (&**disk, Cow::Owned(rest));
            }
        }
        (&*self.main, Cow::Borrowed(path))
    }

    /// The path as messages give it.
    pub fn display_path(&self, path: &TargetPath) -> String {
        let (disk, rest) = self.locate(path);
        disk.display_path(&rest)
    }

    /// The main disk as messages give it.
    pub fn display_name(&self) -> String {
        self.main.display_path(&TargetPath::default())
    }

    fn log_and_wrap_error(&self, verb: &str, path: &TargetPath, error: io::Error) -> Error {
        let error =
            Error::from(error).context(format_args!("cannot {verb} {}", self.display_path(path)));
        log::warn!("{error}");
        error
    }

    fn call_disk<T>(
        &self,
        verb: &str,
        path: &TargetPath,
        action: impl FnOnce(&dyn Disk, &TargetPath) -> io::Result<T>,
    ) -> Result<T> {
        let (disk, rest) = self.locate(path);
        action(disk, &rest).map_err(|error| self.log_and_wrap_error(verb, path, error))
    }

    /// Like `attempt`, for what changes the disk.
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
        Ok(self.stat(path)?.map(|found| found.kind))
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

    pub fn read(&self, path: &TargetPath, limit: u64) -> Result<Vec<u8>> {
        limits::read_all(self.open_file(path)?, limit)
            .map_err(|e| e.context(self.display_path(path)))
    }

    /// `None` unless a regular file is there.
    pub fn read_optional(&self, path: &TargetPath, limit: u64) -> Result<Option<Vec<u8>>> {
        match self.kind(path)? {
            Some(FileKind::File) => self.read(path, limit).map(Some),
            _ => Ok(None),
        }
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

    /// Locks the main disk, and each drive that is written only while it is locked.
    pub fn lock(&self) -> Result<WriteLock> {
        let mut guards = vec![self.acquire_lock(&TargetPath::default())?];
        for (top, disk) in self.drives.iter() {
            if disk.as_transactional().is_some_and(|whole| !whole.is_locked()) {
                guards.push(self.acquire_lock(top)?);
            }
        }
        Ok(WriteLock { _guards: guards })
    }

    pub fn lock_folder(&self, folder: &TargetPath) -> Result<WriteLock> {
        Ok(WriteLock { _guards: vec![self.acquire_lock(folder)?] })
    }

    fn acquire_lock(&self, folder: &TargetPath) -> Result<LockGuard> {
        let (disk, rest) = self.locate(folder);
        disk.lock(&rest).map_err(|error| {
            if error.kind() != io::ErrorKind::WouldBlock {
                return self.log_and_wrap_error("lock", folder, error);
            }
            let hint = match disk.as_transactional() {
                Some(_) => "quit it, or eject the image there, then try again",
                None => "wait for it to finish, then try again",
            };
            Error::new(ErrorKind::Busy, format!("{} is held by {error}", self.display_path(folder)))
                .hint(hint)
        })
    }

    /// For a path on a disk that commits as a whole.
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

    /// False if any disk is an image, where two writers would fragment each other's files.
    pub fn allows_parallel_writes(&self) -> bool {
        self.transactional_roots().is_empty()
    }

    /// The bytes by which a folder grows as these names go and come, if its disk can tell. Fails if
    /// the folder cannot hold them.
    pub fn folder_growth(&self, folder: &TargetPath, gone: &[&str], new: &[&str]) -> Result<u64> {
        self.call_disk("add to", folder, |disk, path| {
            disk.as_transactional().map_or(Ok(0), |whole| whole.folder_growth(path, gone, new))
        })
    }

    /// Makes the main disk's writes visible to other programs, if it buffers them as an image does.
    pub fn flush_buffered_writes(&self) -> Result<()> {
        match self.as_transactional() {
            Some(_) => self.flush_volume(&TargetPath::default()),
            None => Ok(()),
        }
    }

    /// Whether any disk is flushing its buffered writes, or was when pawl stopped.
    pub fn has_interrupted_flush(&self) -> Result<bool> {
        for top in self.transactional_roots() {
            if self.with_transactional("inspect", &top, |whole, _| whole.has_interrupted_flush())? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Settles every interrupted flush, and returns the outcome for each disk's top.
    pub fn recover_flushes(&self) -> Result<Vec<(TargetPath, RecoveryOutcome)>> {
        let recover = |top| {
            let aftermath = self.with_transactional("recover", &top, |whole, _| whole.recover())?;
            Ok((top, aftermath))
        };
        self.transactional_roots().into_iter().map(recover).collect()
    }

    /// Why each of its disks that must not be written is so.
    pub fn find_damage(&self) -> Result<Vec<Error>> {
        let mut found = Vec::new();
        for top in self.transactional_roots() {
            let damage = self.with_transactional("check", &top, |whole, _| whole.find_damage())?;
            found.extend(damage.map(|damage| damage.context(self.display_path(&top))));
        }
        Ok(found)
    }

    /// Differs after a write by any program, as far as the disks can tell.
    pub fn revision(&self) -> Result<String> {
        let of = |top| self.with_transactional("inspect", &top, |whole, _| whole.revision());
        self.transactional_roots().into_iter().map(of).collect()
    }

    /// Makes a new file. `fill` gets it open, and returns whatever it learns while writing.
    pub fn create<T>(
        &self,
        path: &TargetPath,
        attributes: &Attributes,
        fill: impl FnOnce(&mut dyn Write) -> Result<T>,
    ) -> Result<T> {
        let file = self.modify_disk("create", path, |disk, path| disk.create(path, attributes))?;
        self.write_and_finish(path, file, fill)
    }

    /// Like `create`, in the place of a file on a disk that commits as a whole.
    pub fn overwrite<T>(
        &self,
        path: &TargetPath,
        attributes: &Attributes,
        fill: impl FnOnce(&mut dyn Write) -> Result<T>,
    ) -> Result<T> {
        let file = self
            .with_transactional("write", path, |whole, path| whole.overwrite(path, attributes))?;
        self.write_and_finish(path, file, fill)
    }

    fn write_and_finish<T>(
        &self,
        path: &TargetPath,
        mut file: Box<dyn FileWriter>,
        fill: impl FnOnce(&mut dyn Write) -> Result<T>,
    ) -> Result<T> {
        let learned = fill(&mut file)?;
        file.finish().map_err(|error| self.log_and_wrap_error("write", path, error))?;
        Ok(learned)
    }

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

    /// Returns false where the file system has no hard links.
    pub fn try_hard_link(&self, from: &TargetPath, to: &TargetPath) -> Result<bool> {
        let (_, to) = self.locate(to);
        self.modify_disk("keep", from, |disk, from| disk.hard_link(from, &to))
    }

    /// Both paths are on one volume.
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

    /// An emptied folder that is in use stays, which is no reason to give a change up.
    pub fn remove_folder_unless_busy(&self, path: &TargetPath) -> Result<()> {
        match self.remove_empty_folder(path) {
            Err(error) if error.kind == ErrorKind::Busy => Ok(()),
            other => other,
        }
    }

    /// Removes a folder and all that it holds, if it is there.
    pub fn remove_folder_recursively(&self, folder: &TargetPath) -> Result<()> {
        if !self.is_folder(folder)? {
            return Ok(());
        }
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

    pub fn keep_open(&self) -> Option<LockGuard> {
        self.main.keep_open()
    }

    /// All are on the main disk.
    pub fn flush_each(&self, paths: &[TargetPath]) -> Result<()> {
        self.modify_disk("flush the files of", &TargetPath::default(), |disk, _| {
            disk.flush_each(paths)
        })
    }

    /// Of the main disk.
    pub fn max_individual_flushes(&self) -> usize {
        self.main.max_individual_flushes()
    }

    pub fn can_set_modified_time(&self, path: &TargetPath) -> bool {
        self.locate(path).0.can_set_modified_time()
    }

    pub fn has_no_hard_links_or_xattrs(&self, file: &TargetPath) -> bool {
        let (disk, rest) = self.locate(file);
        disk.has_no_hard_links_or_xattrs(&rest)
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
        self.modify_disk("set an extended attribute of", path, |disk, path| {
            disk.set_extended_attribute(path, attribute)
        })
    }

    pub fn is_read_only_by_mode(&self, folder: &TargetPath) -> bool {
        let (disk, rest) = self.locate(folder);
        disk.is_read_only_by_mode(&rest)
    }

    pub fn set_modified_time(&self, file: &TargetPath, time: SystemTime) -> Result<()> {
        self.modify_disk("set the time of", file, |disk, path| disk.set_modified_time(path, time))
    }

    /// The main volume, and those with these tops.
    pub fn flush_volumes(&self, other_tops: &[TargetPath]) -> Result<()> {
        self.flush_volume(&TargetPath::default())?;
        other_tops.iter().try_for_each(|top| self.flush_volume(top))
    }

    pub fn flush_volume(&self, folder: &TargetPath) -> Result<()> {
        let is_whole = self.locate(folder).0.as_transactional().is_some();
        let verb = if is_whole { "write" } else { "flush the disk of" };
        self.modify_disk(verb, folder, |disk, path| disk.flush_volume(path))
    }
}
