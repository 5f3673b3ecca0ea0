//! The [`Disk`] trait, through which every read and write of a target goes, and a folder behind it.

mod file;
mod folder;
pub mod interface;
mod path;
mod root;

use std::path::Path;
use std::sync::Arc;

use crate::base::{IoContext, Result};
pub use file::FileRef;
pub use folder::host_path;
pub use interface::{Attributes, Disk, Kind, Reader, Stat};
pub use path::{TargetPath, WORK_FOLDER};
pub use root::{Lock, Root};

/// Turns a place on this machine into the disk that is there.
pub trait Opener: Send + Sync + std::fmt::Debug {
    fn open(&self, place: &Path) -> Result<Arc<dyn Disk>>;

    /// For pawl's own folders, which are made when they are first needed.
    fn open_or_create(&self, place: &Path) -> Result<Arc<dyn Disk>>;
}

/// Opens what is really there.
#[derive(Debug)]
pub struct Host;

impl Opener for Host {
    fn open(&self, place: &Path) -> Result<Arc<dyn Disk>> {
        Ok(Arc::new(folder::Folder::open(place).cannot("open", place)?))
    }

    fn open_or_create(&self, place: &Path) -> Result<Arc<dyn Disk>> {
        std::fs::create_dir_all(place).cannot("create", place)?;
        self.open(place)
    }
}
