//! [`DraftImage`], a new image that gets its name only once it is complete.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;
use tempfile::TempPath;

use super::disk::ImageDisk;
use super::drive::{DriveRange, VirtualDrive};
use super::format::{DiskId, ImageFormat};
use super::overlay::Overlay;
use super::random_access::RandomAccessFile;
use super::session::ImageSession;
use super::times;
use crate::base::atomic::TEMP_FILE_PREFIX;
use crate::base::{Error, ErrorKind, IoContext, Result};
use crate::disk::interface::Disk;
use crate::disk::root::Root;

/// A formatted image in a temporary file, which is deleted unless [`Self::finish`] is called.
pub struct DraftImage {
    /// The size of the disk in bytes.
    pub size: u64,
    file: PathBuf,
    temporary: TempPath,
    fixed_time: Option<Timestamp>,
}

fn already_exists_error(file: &Path) -> Error {
    Error::new(ErrorKind::FileConflict, format!("{} already exists", file.display()))
        .hint("choose another file name")
}

fn disk_id_from(seed: &str) -> DiskId {
    let mut id = DiskId::default();
    blake3::Hasher::new().update(seed.as_bytes()).finalize_xof().fill(&mut id);
    id
}

impl DraftImage {
    /// Formats an image that will be called `file`. `size` is as the user typed it. With a
    /// `fixed_time`, the image's ids and times depend on nothing else, so that it is reproducible.
    pub fn create(file: &Path, size: &str, fixed_time: Option<Timestamp>) -> Result<Self> {
        let format = ImageFormat::parse(file, size)?;
        if file.symlink_metadata().is_ok() {
            return Err(already_exists_error(file));
        }
        let created = fixed_time.unwrap_or_else(Timestamp::now);
        let id = disk_id_from(&match fixed_time {
            Some(_) => format!("{created} {}", format.size),
            None => format!("{created} {} {}", file.display(), std::process::id()),
        });
        let folder = file.parent().unwrap_or(file);
        let write = || -> io::Result<TempPath> {
            let (image, temporary) = tempfile::Builder::new()
                .prefix(TEMP_FILE_PREFIX)
                .make_in(folder, |path| File::create_new(path))?
                .into_parts();
            let image = Arc::new(image);
            image.resize(format.size)?;
            let drive = DriveRange::from(VirtualDrive::open(Overlay::new(image.clone(), folder)?)?);
            format.format(&drive, id)?;
            drive.lock_drive().overlay.write_through()?;
            if let Some(footer) = format.footer(id, created) {
                image.write_at(format.size, &footer)?;
            }
            Ok(temporary)
        };
        folder.join(".").metadata().cannot("create", file)?;
        let temporary = write().cannot("create", file)?;
        Ok(Self { size: format.size, file: file.to_owned(), temporary, fixed_time })
    }

    /// Opens the volume in order to fill it. Messages call it by the image's final name.
    pub fn open(&self) -> Result<Root> {
        let session = ImageSession::open_draft(&self.temporary, times::clock_for(self.fixed_time))?;
        let disk: Arc<dyn Disk> = Arc::new(ImageDisk::open(session, None, &self.file)?);
        Ok(disk.into())
    }

    /// Flushes the image and gives it its name. Fails if another file has taken that name.
    pub fn finish(self) -> Result<()> {
        let Self { file, temporary, .. } = self;
        File::options()
            .write(true)
            .open(&temporary)
            .and_then(|image| image.sync())
            .cannot("write", &file)?;
        match temporary.persist_noclobber(&file).map_err(|error| error.error) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                Err(already_exists_error(&file))
            }
            result => result.cannot("create", &file),
        }
    }
}

/// Creates a formatted image with no files.
pub fn create_blank(file: &Path, size: &str) -> Result<()> {
    DraftImage::create(file, size, None)?.finish()
}
