//! [`FolderDisk`], the `Disk` that is a folder on this machine.
//!
//! `unix` and `windows` each define the type. Both make sure that no call follows a link, even one
//! that appears during the call: Unix opens paths relative to a descriptor of the root (`beneath`),
//! and Windows holds the folders along the path open. `names` and `writer` serve both.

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

use super::interface::ExtendedAttribute;
use super::path::TargetPath;
use crate::base::{Error, ErrorKind, Result};
#[cfg(unix)]
pub use unix::{FolderDisk, file_id_of};
#[cfg(windows)]
pub use windows::{FolderDisk, file_id_of};

/// Returns the host path of `path` below `base_dir`. Fails if a component is not a valid name on
/// this machine, since it could then refer to something else, such as a Windows device.
pub fn host_path(base_dir: &Path, path: &TargetPath) -> Result<PathBuf> {
    let mut joined = base_dir.to_owned();
    for name in path.components() {
        if let Some(reason) = names::invalid_name_reason(name) {
            return Err(Error::invalid(format!("{path} cannot be stored here: {reason}")));
        }
        joined.push(name);
    }
    Ok(joined)
}

/// Returns the error for a host path that no longer leads to the disk that was opened there.
pub fn disk_swapped_error() -> io::Error {
    let message = "the disk was removed or swapped after it was read";
    Error::new(ErrorKind::Stale, message).into()
}

/// Returns the extended attributes of a file or folder on this machine. Only Linux has any.
pub fn host_extended_attributes(path: &Path) -> io::Result<Vec<ExtendedAttribute>> {
    #[cfg(target_os = "linux")]
    return xattr::list(&std::fs::File::open(path)?);
    #[cfg(not(target_os = "linux"))]
    path.metadata().map(|_| Vec::new())
}
