//! The [`Disk`] trait, through which every read and write of a target goes, with a folder or an
//! image behind it.

pub mod beyond;
mod file;
mod folder;
pub mod image;
pub mod interface;
mod path;
mod root;

use std::path::Path;
use std::sync::Arc;

use crate::base::atomic::make_folders;
use crate::base::location::InFile;
use crate::base::{IoContext, Result};
pub use file::FileRef;
pub use folder::host_path;
use image::{Image, Session};
pub use interface::{Aftermath, Attributes, Disk, ExtendedAttribute, Kind, Reader, Stat};
pub use path::{TargetPath, WORK_FOLDER};
pub use root::{Lock, Root};

/// Turns a place on this machine into the disk that is there.
pub trait Opener: Send + Sync + std::fmt::Debug {
    fn open(&self, place: &Path) -> Result<Arc<dyn Disk>>;

    /// For the disks of one target, which are locked together.
    fn open_together(&self, places: &[&Path]) -> Vec<Result<Arc<dyn Disk>>> {
        places.iter().map(|place| self.open(place)).collect()
    }

    /// For pawl's own folders, which are made when they are first needed.
    fn open_or_create(&self, place: &Path) -> Result<Arc<dyn Disk>>;
}

/// Opens what is really there.
#[derive(Debug)]
pub struct Host;

/// `sessions` are the image files that are open already. Their partitions share them.
fn open_among(place: &Path, sessions: &mut Vec<Arc<Session>>) -> Result<Arc<dyn Disk>> {
    let failure = match folder::Folder::open(place) {
        Ok(folder) => return Ok(Arc::new(folder)),
        Err(failure) => failure,
    };
    let Some(InFile { file, partition, .. }) = InFile::of(place).filter(InFile::is_top) else {
        return Err(failure).cannot("open", place);
    };
    let known = sessions.iter().find(|session| session.is_of(&file)).cloned();
    let session = known.map_or_else(|| Session::open(&file), Ok)?;
    sessions.push(session.clone());
    Ok(Arc::new(Image::open(session, partition, place)?))
}

impl Opener for Host {
    fn open(&self, place: &Path) -> Result<Arc<dyn Disk>> {
        open_among(place, &mut Vec::new())
    }

    fn open_together(&self, places: &[&Path]) -> Vec<Result<Arc<dyn Disk>>> {
        let mut sessions = Vec::new();
        places.iter().map(|place| open_among(place, &mut sessions)).collect()
    }

    fn open_or_create(&self, place: &Path) -> Result<Arc<dyn Disk>> {
        make_folders(place)?;
        self.open(place)
    }
}
