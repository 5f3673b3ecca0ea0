//! A target's disks as one tree, with errors that name the file.

use std::borrow::Cow;
use std::io::{self, Write};
use std::sync::Arc;

use super::interface::{
    Attributes, Disk, Guard, Imprint, Kind, Reader, Space, Stat, Volume, Whole,
};
use super::path::TargetPath;
use crate::base::{Error, ErrorKind, Result, limits};

/// Proof that this process is the one writer of a folder.
pub struct Lock {
    _guard: Guard,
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
        let drives = drives.into_iter().map(|(letter, disk)| (TargetPath::drive(letter), disk));
        Self { drives: drives.collect(), ..self }
    }

    pub fn drives(&self) -> impl Iterator<Item = &TargetPath> {
        self.drives.iter().map(|(top, _)| top)
    }

    /// The main disk, if it commits as a whole.
    pub fn as_whole(&self) -> Option<&dyn Whole> {
        self.main.as_whole()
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
        let (disk, rest) = self.place(path);
        match disk.name_fault(rest.name()) {
            Some(fault) => {
                Err(Error::invalid(format!("cannot create {}: {fault}", self.show(path))))
            }
            None => Ok(()),
        }
    }

    /// The disk that holds a path, and the path on it.
    fn place<'a>(&'a self, path: &'a TargetPath) -> (&'a dyn Disk, Cow<'a, TargetPath>) {
        for (top, disk) in self.drives.iter() {
            if let Some(rest) = path.relative_to(top) {
                return (&**disk, Cow::Owned(rest));
            }
        }
        (&*self.main, Cow::Borrowed(path))
    }

    /// The path as messages give it.
    pub fn show(&self, path: &TargetPath) -> String {
        let (disk, rest) = self.place(path);
        disk.show(&rest)
    }

    /// The main disk as messages give it.
    pub fn name(&self) -> String {
        self.main.show(&TargetPath::default())
    }

    fn failure(&self, verb: &str, path: &TargetPath, error: io::Error) -> Error {
        let error = Error::from(error).within(format_args!("cannot {verb} {}", self.show(path)));
        log::warn!("{error}");
        error
    }

    fn attempt<T>(
        &self,
        verb: &str,
        path: &TargetPath,
        action: impl FnOnce(&dyn Disk, &TargetPath) -> io::Result<T>,
    ) -> Result<T> {
        let (disk, rest) = self.place(path);
        action(disk, &rest).map_err(|error| self.failure(verb, path, error))
    }

    /// Like `attempt`, for what changes the disk.
    fn change<T>(
        &self,
        verb: &str,
        path: &TargetPath,
        action: impl FnOnce(&dyn Disk, &TargetPath) -> io::Result<T>,
    ) -> Result<T> {
        log::debug!("{verb} {}", self.show(path));
        self.attempt(verb, path, action)
    }

    pub fn stat(&self, path: &TargetPath) -> Result<Option<Stat>> {
        self.attempt("inspect", path, |disk, path| disk.stat(path))
    }

    pub fn kind(&self, path: &TargetPath) -> Result<Option<Kind>> {
        Ok(self.stat(path)?.map(|found| found.kind))
    }

    pub fn exists(&self, path: &TargetPath) -> Result<bool> {
        Ok(self.stat(path)?.is_some())
    }

    pub fn is_folder(&self, path: &TargetPath) -> Result<bool> {
        Ok(self.kind(path)? == Some(Kind::Folder))
    }

    pub fn list(&self, folder: &TargetPath) -> Result<Vec<String>> {
        self.attempt("list", folder, |disk, path| disk.list(path))
    }

    pub fn open_file(&self, path: &TargetPath) -> Result<Box<dyn Reader>> {
        self.attempt("read", path, |disk, path| disk.open(path))
    }

    pub fn read(&self, path: &TargetPath, limit: u64) -> Result<Vec<u8>> {
        limits::read_all(self.open_file(path)?, limit).map_err(|e| e.within(self.show(path)))
    }

    /// `None` unless a regular file is there.
    pub fn read_optional(&self, path: &TargetPath, limit: u64) -> Result<Option<Vec<u8>>> {
        match self.kind(path)? {
            Some(Kind::File) => self.read(path, limit).map(Some),
            _ => Ok(None),
        }
    }

    pub fn read_link(&self, path: &TargetPath) -> Result<String> {
        self.attempt("read the link", path, |disk, path| disk.read_link(path))
    }

    pub fn check_writable(&self, folder: &TargetPath) -> Result<()> {
        self.attempt("write in", folder, |disk, path| disk.check_writable(path))
    }

    pub fn volume(&self, folder: &TargetPath) -> Result<Volume> {
        self.attempt("inspect", folder, |disk, path| disk.volume(path))
    }

    pub fn space(&self, folder: &TargetPath) -> Result<Option<Space>> {
        self.attempt("inspect", folder, |disk, path| disk.space(path))
    }

    pub fn imprint(&self, folder: &TargetPath) -> Result<Imprint> {
        self.attempt("inspect", folder, |disk, path| disk.imprint(path))
    }

    /// Locks the main disk.
    pub fn lock(&self) -> Result<Lock> {
        self.lock_folder(&TargetPath::default())
    }

    pub fn lock_folder(&self, folder: &TargetPath) -> Result<Lock> {
        let (disk, rest) = self.place(folder);
        match disk.lock(&rest) {
            Ok(guard) => Ok(Lock { _guard: guard }),
            Err(holder) if holder.kind() == io::ErrorKind::WouldBlock => {
                let message = format!("{} is held by {holder}", self.show(folder));
                Err(Error::new(ErrorKind::Busy, message)
                    .hint("wait for it to finish, then try again"))
            }
            Err(error) => Err(self.failure("lock", folder, error)),
        }
    }

    /// Makes a new file. `fill` gets it open, and returns whatever it learns while writing.
    pub fn create<T>(
        &self,
        path: &TargetPath,
        attributes: &Attributes,
        fill: impl FnOnce(&mut dyn Write) -> Result<T>,
    ) -> Result<T> {
        let mut file = self.change("create", path, |disk, path| disk.create(path, attributes))?;
        let learned = fill(&mut file)?;
        file.finish().map_err(|error| self.failure("write", path, error))?;
        Ok(learned)
    }

    pub fn write(&self, path: &TargetPath, attributes: &Attributes, bytes: &[u8]) -> Result<()> {
        self.create(path, attributes, |file| {
            file.write_all(bytes).map_err(|error| self.failure("write", path, error))
        })
    }

    pub fn make_folder(&self, path: &TargetPath) -> Result<()> {
        self.change("create", path, |disk, path| disk.make_folder(path))
    }

    pub fn set_folder(&self, path: &TargetPath, attributes: &Attributes) -> Result<()> {
        if attributes.mode.is_none() && attributes.owner.is_none() {
            return Ok(());
        }
        self.change("set the mode of", path, |disk, path| disk.set_folder(path, attributes))
    }

    pub fn make_link(&self, path: &TargetPath, destination: &str) -> Result<()> {
        self.change("create the link", path, |disk, path| disk.make_link(path, destination))
    }

    /// Returns false where the file system has no hard links.
    pub fn try_hard_link(&self, from: &TargetPath, to: &TargetPath) -> Result<bool> {
        let (_, to) = self.place(to);
        self.change("keep", from, |disk, from| disk.hard_link(from, &to))
    }

    /// Both paths are on one volume.
    pub fn rename(&self, from: &TargetPath, to: &TargetPath) -> Result<()> {
        let (_, from) = self.place(from);
        self.change("move a file to", to, |disk, to| disk.rename(&from, to))
    }

    pub fn remove_file(&self, path: &TargetPath) -> Result<()> {
        self.change("remove", path, |disk, path| disk.remove_file(path))
    }

    pub fn remove_empty_folder(&self, path: &TargetPath) -> Result<()> {
        self.change("remove", path, |disk, path| disk.remove_folder(path))
    }

    /// An emptied folder that is in use stays, which is no reason to give a change up.
    pub fn drop_folder(&self, path: &TargetPath) -> Result<()> {
        match self.remove_empty_folder(path) {
            Err(error) if error.kind == ErrorKind::Busy => Ok(()),
            other => other,
        }
    }

    /// Removes a folder and all that it holds, if it is there.
    pub fn remove_whole_folder(&self, folder: &TargetPath) -> Result<()> {
        if !self.is_folder(folder)? {
            return Ok(());
        }
        let mut folders = vec![folder.clone()];
        let mut next = 0;
        while let Some(folder) = folders.get(next).cloned() {
            for path in self.list(&folder)?.into_iter().map(|name| folder.own(name)) {
                if self.is_folder(&path)? { folders.push(path) } else { self.remove_file(&path)? }
            }
            next += 1;
        }
        folders.iter().rev().try_for_each(|folder| self.remove_empty_folder(folder))
    }

    pub fn flush(&self, path: &TargetPath) -> Result<()> {
        self.change("flush", path, |disk, path| disk.flush(path))
    }

    /// The main volume, and those with these tops.
    pub fn flush_volumes(&self, other_tops: &[TargetPath]) -> Result<()> {
        self.flush_volume(&TargetPath::default())?;
        other_tops.iter().try_for_each(|top| self.flush_volume(top))
    }

    pub fn flush_volume(&self, folder: &TargetPath) -> Result<()> {
        self.change("flush the disk of", folder, |disk, path| disk.flush_volume(path))
    }
}
