//! Access to a target's files, whether they are in a folder or in a disk image.
//!
//! - [`Disk`] is the trait through which every read and write of a target goes. `FolderDisk`
//!   implements it for a folder on this machine, and [`ImageDisk`] for a FAT volume in an image.
//! - [`DiskOpener`] turns a host path (a path on this machine) into a `Disk`.
//! - [`Root`] joins a target's main disk and its other drives into one tree, and adds the file's
//!   name to errors. Most code uses a `Root` instead of calling a `Disk` directly.
//! - [`TargetPath`] is a path relative to the target's root, and cannot lead outside it.
//! - [`FileRef`] names a readable file, either on the host or on a target.

mod checksum_cache;
mod file_ref;
mod folder;
pub mod image;
pub mod image_path;
pub mod interface;
mod path;
mod root;

use std::path::Path;
use std::sync::Arc;

use crate::base::atomic::create_folders;
use crate::base::location::ImagePath;
use crate::base::{IoContext, Result};
pub use file_ref::FileRef;
pub use folder::{host_extended_attributes, host_path};
use image::{ImageDisk, ImageSession};
pub use interface::{
    Attributes, Disk, ExtendedAttribute, FileKind, ReadSeek, RecoveryOutcome, Stat,
};
pub use path::{TargetPath, WORK_FOLDER};
pub use root::{MainDriveLetters, Root, WriteLock};

/// Opens the disk at a host path. Tests substitute an implementation whose disks are in memory.
pub trait DiskOpener: Send + Sync + std::fmt::Debug {
    /// Opens a folder, an image file, or one partition of an image, such as `dos.img#5`.
    fn open(&self, host_path: &Path) -> Result<Arc<dyn Disk>>;

    /// Opens the disks of one target, and returns a result for each path in order. Partitions of
    /// the same image share one lock, so that they can be locked together.
    fn open_group(&self, host_paths: &[&Path]) -> Vec<Result<Arc<dyn Disk>>> {
        host_paths.iter().map(|host_path| self.open(host_path)).collect()
    }

    /// Opens a folder, creating it first if it is missing. Used for pawl's own folders.
    fn open_or_create(&self, host_path: &Path) -> Result<Arc<dyn Disk>>;
}

/// The [`DiskOpener`] for the real file system.
#[derive(Debug)]
pub struct HostOpener;

/// Opens `host_path` as a folder, or failing that as an image. `sessions` holds the image files
/// that are already open, so that all partitions of one file use the same session.
fn open_sharing_sessions(
    host_path: &Path,
    sessions: &mut Vec<Arc<ImageSession>>,
) -> Result<Arc<dyn Disk>> {
    let error = match folder::FolderDisk::open(host_path) {
        Ok(folder) => return Ok(Arc::new(folder)),
        Err(error) => error,
    };
    let Some(ImagePath { file, partition, .. }) =
        ImagePath::detect(host_path).filter(ImagePath::is_volume_root)
    else {
        return Err(error).cannot("open", host_path);
    };
    let session = match sessions.iter().find(|session| session.is_for_file(&file)) {
        Some(session) => session.clone(),
        None => ImageSession::open(&file)?,
    };
    sessions.push(session.clone());
    Ok(Arc::new(ImageDisk::open(session, partition, host_path)?))
}

impl DiskOpener for HostOpener {
    fn open(&self, host_path: &Path) -> Result<Arc<dyn Disk>> {
        open_sharing_sessions(host_path, &mut Vec::new())
    }

    fn open_group(&self, host_paths: &[&Path]) -> Vec<Result<Arc<dyn Disk>>> {
        let mut sessions = Vec::new();
        host_paths.iter().map(|host_path| open_sharing_sessions(host_path, &mut sessions)).collect()
    }

    fn open_or_create(&self, host_path: &Path) -> Result<Arc<dyn Disk>> {
        create_folders(host_path)?;
        self.open(host_path)
    }
}
