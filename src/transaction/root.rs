//! The handle through which every file operation on a target goes.
//!
//! cap-std confines each path to the folder, whatever links appear in it meanwhile.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use cap_std::fs::{Dir, OpenOptions};
use serde::{Deserialize, Serialize};

use super::TargetPath;
#[cfg(test)]
use super::faults::{operation, supports_links};
use crate::base::error::optional;
use crate::base::platform::{self, MountId, Owner};
use crate::base::{Error, IoContext, Result, limits};

/// Where the tests inject faults.
#[cfg(not(test))]
fn operation(_verb: &str, _path: &TargetPath) -> io::Result<()> {
    Ok(())
}

#[cfg(not(test))]
fn supports_links() -> io::Result<()> {
    Ok(())
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    File,
    Folder,
    Link,
    /// A device, a pipe or a socket.
    Special,
}

/// What is `None` is left to the file system.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Attributes {
    pub mode: Option<u32>,
    pub modified: Option<SystemTime>,
    pub owner: Option<Owner>,
}

impl Attributes {
    pub fn with_mode(mode: u32) -> Self {
        Self { mode: Some(mode & 0o7777), ..Self::default() }
    }

    pub fn modified_at(self, seconds: Option<u64>) -> Self {
        let since = seconds.map(std::time::Duration::from_secs);
        Self { modified: since.and_then(|since| SystemTime::UNIX_EPOCH.checked_add(since)), ..self }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Stat {
    pub kind: Kind,
    pub size: u64,
    pub attributes: Attributes,
}

struct Mount {
    folder: PathBuf,
    dir: Dir,
}

impl Mount {
    fn open(folder: &Path) -> Result<Self> {
        let dir =
            Dir::open_ambient_dir(folder, cap_std::ambient_authority()).cannot("open", folder)?;
        Ok(Self { folder: folder.to_owned(), dir })
    }
}

pub struct Root {
    main: Mount,
    drives: Vec<(TargetPath, Mount)>,
}

/// FAT has no modes or owners, and says so with one of these errors.
fn where_supported(result: io::Result<()>) -> io::Result<()> {
    use io::ErrorKind::{PermissionDenied, Unsupported};
    result.or_else(|error| match error.kind() {
        PermissionDenied | Unsupported => Ok(()),
        _ => Err(error),
    })
}

impl Root {
    pub fn open(folder: &Path, drives: &BTreeMap<char, PathBuf>) -> Result<Self> {
        let drive = |(letter, folder): (&char, &PathBuf)| {
            Ok((TargetPath::drive(*letter), Mount::open(folder)?))
        };
        Ok(Self {
            main: Mount::open(folder)?,
            drives: drives.iter().map(drive).collect::<Result<_>>()?,
        })
    }

    pub fn folder(&self) -> &Path {
        &self.main.folder
    }

    pub fn has_drive(&self, top: &TargetPath) -> bool {
        self.drives.iter().any(|(known, _)| known == top)
    }

    fn place<'a>(&'a self, path: &'a TargetPath) -> (&'a Mount, &'a str) {
        let on_drive = self.drives.iter().find_map(|(top, mount)| {
            path.below(top).or((path == top).then_some("")).map(|rest| (mount, rest))
        });
        let (mount, rest) = on_drive.unwrap_or((&self.main, path.as_str()));
        (mount, if rest.is_empty() { "." } else { rest })
    }

    /// For messages, and for reading a file whose path has been resolved.
    pub fn host_path(&self, path: &TargetPath) -> PathBuf {
        match self.place(path) {
            (mount, ".") => mount.folder.clone(),
            (mount, rest) => mount.folder.join(rest),
        }
    }

    fn attempt<T>(
        &self,
        verb: &str,
        path: &TargetPath,
        action: impl FnOnce(&Dir, &str) -> io::Result<T>,
    ) -> Result<T> {
        let (mount, rest) = self.place(path);
        operation(verb, path)
            .and_then(|()| action(&mount.dir, rest))
            .or_else(|error| Err(error).cannot(verb, self.host_path(path)))
    }

    pub fn stat(&self, path: &TargetPath) -> Result<Option<Stat>> {
        let found =
            self.attempt("inspect", path, |dir, path| optional(dir.symlink_metadata(path)))?;
        Ok(found.map(|found| {
            let kind = match found.file_type() {
                kind if kind.is_symlink() => Kind::Link,
                kind if kind.is_dir() => Kind::Folder,
                kind if kind.is_file() => Kind::File,
                _ => Kind::Special,
            };
            let (mode, owner) = platform::mode_and_owner(&found);
            // serde cannot write a time before 1970.
            let modified =
                found.modified().ok().map(|time| time.into_std().max(SystemTime::UNIX_EPOCH));
            Stat { kind, size: found.len(), attributes: Attributes { mode, modified, owner } }
        }))
    }

    pub fn list(&self, folder: &TargetPath) -> Result<Vec<String>> {
        self.attempt("list", folder, |dir, path| {
            dir.read_dir(path)?
                .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
                .collect()
        })
    }

    pub fn open_file(&self, path: &TargetPath) -> Result<File> {
        self.attempt("read", path, |dir, path| Ok(dir.open(path)?.into_std()))
    }

    pub fn read(&self, path: &TargetPath, limit: u64) -> Result<Vec<u8>> {
        limits::read_all(self.open_file(path)?, limit)
            .map_err(|e| e.within(self.host_path(path).display()))
    }

    pub fn read_link(&self, path: &TargetPath) -> Result<String> {
        self.attempt("read the link", path, |dir, path| {
            let text = dir.read_link_contents(path)?.into_os_string().into_string();
            Ok(text.map_err(|_| Error::invalid("it is not UTF-8"))?)
        })
    }

    pub fn can_write(&self, folder: &TargetPath) -> Result<()> {
        self.attempt("write in", folder, platform::can_write_in)
    }

    pub fn mount_of(&self, folder: &TargetPath) -> Result<MountId> {
        self.attempt("inspect", folder, platform::mount_of)
    }

    /// Makes a new file. `fill` gets it open, and returns whatever it learns while writing.
    pub(super) fn create<T>(
        &self,
        path: &TargetPath,
        attributes: &Attributes,
        fill: impl FnOnce(&mut File) -> Result<T>,
    ) -> Result<T> {
        let mut file = self.attempt("create", path, |dir, path| {
            Ok(dir.open_with(path, OpenOptions::new().write(true).create_new(true))?.into_std())
        })?;
        // A secret must not be readable while it is written, and writing clears set-user-ID.
        let set_mode = |file: &File, keep: u32| {
            self.attempt("set the mode of", path, |_, _| {
                let set =
                    |mode| supports_links().and_then(|()| platform::set_mode(file, mode & keep));
                attributes.mode.map_or(Ok(()), |mode| where_supported(set(mode)))
            })
        };
        if attributes.mode.is_some() {
            set_mode(&file, 0o777)?;
        }
        self.attempt("write", path, |_, _| Ok(()))?;
        let learned = fill(&mut file)?;
        self.set_owner(path, attributes)?;
        if attributes.mode.is_some_and(|mode| mode > 0o777) {
            set_mode(&file, 0o7777)?;
        }
        self.attempt("finish", path, |_, _| {
            attributes.modified.map_or(Ok(()), |time| where_supported(file.set_modified(time)))?;
            platform::sync_if_unbatched(&file)
        })?;
        Ok(learned)
    }

    pub(super) fn write(&self, path: &TargetPath, bytes: &[u8]) -> Result<()> {
        self.create(path, &Attributes::default(), |file| {
            file.write_all(bytes).cannot("write", self.host_path(path))
        })
    }

    pub(super) fn make_folder(&self, path: &TargetPath) -> Result<()> {
        self.attempt("create", path, |dir, path| dir.create_dir(path))
    }

    pub(super) fn set_mode(&self, path: &TargetPath, mode: u32) -> Result<()> {
        self.attempt("set the mode of", path, |dir, path| {
            where_supported(supports_links().and_then(|()| platform::set_mode_in(dir, path, mode)))
        })
    }

    pub(super) fn set_folder(&self, path: &TargetPath, attributes: &Attributes) -> Result<()> {
        self.set_owner(path, attributes)?;
        attributes.mode.map_or(Ok(()), |mode| self.set_mode(path, mode))
    }

    pub(super) fn set_owner(&self, path: &TargetPath, attributes: &Attributes) -> Result<()> {
        let Some(owner) = attributes.owner else { return Ok(()) };
        self.attempt("set the owner of", path, |dir, path| {
            where_supported(platform::set_owner_in(dir, path, owner))
        })
    }

    pub(super) fn make_link(&self, path: &TargetPath, destination: &str) -> Result<()> {
        self.attempt("create the link", path, |dir, path| {
            supports_links().and_then(|()| platform::symlink_in(dir, destination, path))
        })
    }

    /// Returns false where the file system has no hard links.
    pub(super) fn try_hard_link(&self, from: &TargetPath, to: &TargetPath) -> Result<bool> {
        let (mount, to) = self.place(to);
        self.attempt("keep", from, |dir, from| {
            Ok(supports_links().and_then(|()| dir.hard_link(from, &mount.dir, to)).is_ok())
        })
    }

    pub(super) fn rename(&self, from: &TargetPath, to: &TargetPath) -> Result<()> {
        let (mount, rest) = self.place(from);
        self.attempt("move a file to", to, |dir, to| mount.dir.rename(rest, dir, to))
    }

    pub(super) fn remove_file(&self, path: &TargetPath) -> Result<()> {
        self.attempt("remove", path, |dir, path| optional(dir.remove_file(path)).map(drop))
    }

    pub(super) fn remove_empty_folder(&self, path: &TargetPath) -> Result<()> {
        self.attempt("remove", path, |dir, path| dir.remove_dir(path))
    }

    /// Removes one of pawl's own folders and all that it holds, if it is there.
    pub(super) fn remove_own_folder(&self, folder: &TargetPath) -> Result<()> {
        let is_folder = |path: &TargetPath| {
            Ok::<_, Error>(self.stat(path)?.is_some_and(|found| found.kind == Kind::Folder))
        };
        if !is_folder(folder)? {
            return Ok(());
        }
        let mut folders = vec![folder.clone()];
        let mut next = 0;
        while let Some(folder) = folders.get(next).cloned() {
            for path in self.list(&folder)?.into_iter().map(|name| folder.own(name)) {
                if is_folder(&path)? { folders.push(path) } else { self.remove_file(&path)? }
            }
            next += 1;
        }
        folders.iter().rev().try_for_each(|folder| self.remove_empty_folder(folder))
    }

    pub(super) fn sync_file_system(&self, folder: &TargetPath) -> Result<()> {
        // The tests make thousands of commits, and check the order of these calls instead.
        let sync = || {
            if cfg!(test) { Ok(()) } else { platform::sync_file_system(&self.host_path(folder)) }
        };
        self.attempt("flush the disk of", folder, |_, _| sync())
    }

    /// Makes a rename or a removal in `folder` durable.
    pub(super) fn sync_folder(&self, folder: &TargetPath) -> Result<()> {
        self.attempt("flush", folder, |_, _| {
            if cfg!(test) || !platform::FOLDERS_OPEN {
                return Ok(());
            }
            match File::open(self.host_path(folder))?.sync_all() {
                // Some network and FUSE file systems cannot flush a folder.
                Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
                other => other,
            }
        })
    }
}
