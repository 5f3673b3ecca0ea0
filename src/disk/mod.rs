//! The [`Disk`] trait, through which every read and write of a target goes, with a folder or an
//! image behind it.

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
pub use folder::host_path;
use image::{ImageDisk, ImageSession};
pub use interface::{
    Attributes, Disk, ExtendedAttribute, FileKind, ReadSeek, RecoveryOutcome, Stat,
};
pub use path::{TargetPath, WORK_FOLDER};
pub use root::{Root, WriteLock};

/// Turns a place on this machine into the disk that is there.
pub trait DiskOpener: Send + Sync + std::fmt::Debug {
    fn open(&self, place: &Path) -> Result<Arc<dyn Disk>>;

    /// For the disks of one target, which are locked together.
    fn open_group(&self, places: &[&Path]) -> Vec<Result<Arc<dyn Disk>>> {
        places.iter().map(|place| self.open(place)).collect()
    }

    /// For pawl's own folders, which are made when they are first needed.
    fn open_or_create(&self, place: &Path) -> Result<Arc<dyn Disk>>;
}

/// Opens what is really there.
#[derive(Debug)]
pub struct HostOpener;

/// `sessions` are the image files that are open already. Their partitions share them.
fn open_sharing_sessions(
    place: &Path,
    sessions: &mut Vec<Arc<ImageSession>>,
) -> Result<Arc<dyn Disk>> {
    let failure = match folder::FolderDisk::open(place) {
        Ok(folder) => return Ok(Arc::new(folder)),
        Err(failure) => failure,
    };
    let Some(ImagePath { file, partition, .. }) =
        ImagePath::detect(place).filter(ImagePath::is_volume_root)
    else {
        return Err(failure).cannot("open", place);
    };
    let known = sessions.iter().find(|session| session.is_for_file(&file)).cloned();
    let session = known.map_or_else(|| ImageSession::open(&file), Ok)?;
    sessions.push(session.clone());
    Ok(Arc::new(ImageDisk::open(session, partition, place)?))
}

impl DiskOpener for HostOpener {
    fn open(&self, place: &Path) -> Result<Arc<dyn Disk>> {
        open_sharing_sessions(place, &mut Vec::new())
    }

    fn open_group(&self, places: &[&Path]) -> Vec<Result<Arc<dyn Disk>>> {
        let mut sessions = Vec::new();
        places.iter().map(|place| open_sharing_sessions(place, &mut sessions)).collect()
    }

    fn open_or_create(&self, place: &Path) -> Result<Arc<dyn Disk>> {
        create_folders(place)?;
        self.open(place)
    }
}
