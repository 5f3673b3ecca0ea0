//! A folder of this machine as a disk.

#[cfg(unix)]
mod beneath;
#[cfg(unix)]
mod file_id;
mod names;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;
#[cfg(windows)]
mod windows_lock;
mod writer;
#[cfg(target_os = "linux")]
mod xattr;

#[cfg(test)]
#[cfg(unix)]
mod tests;

use std::io;
use std::path::{Path, PathBuf};

use super::path::TargetPath;
use crate::base::{Error, ErrorKind, Result};
#[cfg(unix)]
pub use unix::{FolderDisk, file_id_of};
#[cfg(windows)]
pub use windows::{FolderDisk, file_id_of};

/// Where `path` is below a folder of this machine. Fails for a name that would lead elsewhere.
pub fn host_path(top: &Path, path: &TargetPath) -> Result<PathBuf> {
    let mut whole = top.to_owned();
    for name in path.components() {
        if let Some(fault) = names::invalid_name_reason(name) {
            return Err(Error::invalid(format!("{path} cannot be kept here: {fault}")));
        }
        whole.push(name);
    }
    Ok(whole)
}

pub fn disk_swapped_error() -> io::Error {
    let message = "the disk has been taken away or swapped since it was read";
    Error::new(ErrorKind::Stale, message).into()
}
