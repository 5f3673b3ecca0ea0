//! A folder on a system that is not Unix, where cap-std confines each path.

use std::fs::{File, TryLockError};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use cap_std::fs::{Dir, OpenOptions};

use super::writer::NewFile;
use crate::base::Error;
use crate::base::checksum::key_for;
use crate::base::error::optional;
use crate::disk::interface::{
    Attributes, Disk, Guard, Imprint, Kind, Reader, Space, Stat, Volume, Writer,
};
use crate::disk::path::TargetPath;

pub struct Folder {
    place: PathBuf,
}

fn relative(path: &TargetPath) -> &str {
    if path.is_root() { "." } else { path.as_str() }
}

impl Folder {
    pub fn open(place: &Path) -> io::Result<Self> {
        let folder = Self { place: place.to_owned() };
        folder.top()?;
        Ok(folder)
    }

    fn top(&self) -> io::Result<Dir> {
        Dir::open_ambient_dir(&self.place, cap_std::ambient_authority())
    }

    fn canonical(&self, folder: &TargetPath) -> io::Result<PathBuf> {
        self.place.join(folder.as_str()).canonicalize()
    }
}

impl Disk for Folder {
    fn show(&self, path: &TargetPath) -> String {
        let whole: PathBuf = self.place.join(path.as_str()).components().collect();
        whole.display().to_string()
    }

    fn stat(&self, path: &TargetPath) -> io::Result<Option<Stat>> {
        let Some(found) = optional(self.top()?.symlink_metadata(relative(path)))? else {
            return Ok(None);
        };
        let kind = match found.file_type() {
            kind if kind.is_symlink() => Kind::Link,
            kind if kind.is_dir() => Kind::Folder,
            kind if kind.is_file() => Kind::File,
            _ => Kind::Special,
        };
        // serde cannot write a time before 1970.
        let modified =
            found.modified().ok().map(|time| time.into_std().max(SystemTime::UNIX_EPOCH));
        let attributes = Attributes { modified, ..Attributes::default() };
        Ok(Some(Stat { kind, size: found.len(), attributes }))
    }

    fn list(&self, folder: &TargetPath) -> io::Result<Vec<String>> {
        let entries = self.top()?.read_dir(relative(folder))?;
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn open(&self, file: &TargetPath) -> io::Result<Box<dyn Reader>> {
        Ok(Box::new(self.top()?.open(relative(file))?.into_std()))
    }

    fn read_link(&self, link: &TargetPath) -> io::Result<String> {
        let text = self.top()?.read_link_contents(relative(link))?.into_os_string().into_string();
        Ok(text.map_err(|_| Error::invalid("it is not UTF-8"))?)
    }

    /// Each folder that is opened counts as a volume of its own.
    fn volume(&self, _: &TargetPath) -> io::Result<Volume> {
        Ok(Volume { device: self.imprint(&TargetPath::default())?.passing.0, mount: 0 })
    }

    fn space(&self, _: &TargetPath) -> io::Result<Option<Space>> {
        Ok(None)
    }

    fn imprint(&self, folder: &TargetPath) -> io::Result<Imprint> {
        let (path, mut hasher) = (self.canonical(folder)?, DefaultHasher::new());
        path.hash(&mut hasher);
        let born = path.metadata()?.created().ok();
        let since = born.and_then(|born| born.duration_since(SystemTime::UNIX_EPOCH).ok());
        let lasting = since.map(|since| format!("born {}", since.as_nanos()));
        Ok(Imprint { lasting, passing: (hasher.finish(), 0) })
    }

    fn check_writable(&self, _: &TargetPath) -> io::Result<()> {
        Ok(())
    }

    /// A folder cannot be locked here, so a file among the temporary ones stands for it.
    fn lock(&self, folder: &TargetPath) -> io::Result<Guard> {
        let key = key_for(&self.canonical(folder)?.to_string_lossy());
        let file = File::create(std::env::temp_dir().join(format!("pawl-{key}.lock")))?;
        match file.try_lock() {
            Ok(()) => Ok(Box::new(file)),
            Err(TryLockError::Error(error)) => Err(error),
            Err(TryLockError::WouldBlock) => {
                Err(io::Error::new(io::ErrorKind::WouldBlock, "another pawl"))
            }
        }
    }

    fn create(&self, file: &TargetPath, attributes: &Attributes) -> io::Result<Box<dyn Writer>> {
        let file = self
            .top()?
            .open_with(relative(file), OpenOptions::new().write(true).create_new(true))?;
        Ok(Box::new(NewFile { file: file.into_std(), attributes: *attributes }))
    }

    fn make_folder(&self, folder: &TargetPath) -> io::Result<()> {
        self.top()?.create_dir(relative(folder))
    }

    fn set_folder(&self, _: &TargetPath, _: &Attributes) -> io::Result<()> {
        Ok(())
    }

    fn make_link(&self, _: &TargetPath, _: &str) -> io::Result<()> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "symbolic links need a Unix system"))
    }

    fn hard_link(&self, from: &TargetPath, to: &TargetPath) -> io::Result<bool> {
        let top = self.top()?;
        Ok(top.hard_link(relative(from), &top, relative(to)).is_ok())
    }

    fn rename(&self, from: &TargetPath, to: &TargetPath) -> io::Result<()> {
        let top = self.top()?;
        top.rename(relative(from), &top, relative(to))
    }

    fn remove_file(&self, path: &TargetPath) -> io::Result<()> {
        optional(self.top()?.remove_file(relative(path))).map(drop)
    }

    fn remove_folder(&self, folder: &TargetPath) -> io::Result<()> {
        self.top()?.remove_dir(relative(folder))
    }

    /// Each file was flushed as it was finished.
    fn flush(&self, _: &TargetPath) -> io::Result<()> {
        Ok(())
    }

    fn flush_volume(&self, _: &TargetPath) -> io::Result<()> {
        Ok(())
    }
}
