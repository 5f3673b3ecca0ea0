//! Locks a folder against pawl processes of all users on a Windows machine.
//!
//! Windows cannot lock a folder, so pawl locks an empty file outside it instead.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use crate::base::platform;

/// Takes the lock, or fails with `WouldBlock`. `key` must be the same for every path to the folder.
pub fn acquire(key: &str) -> io::Result<File> {
    let shared = std::env::var_os("ProgramData").map(|data| Path::new(&data).join("pawl"));
    let file = match shared.and_then(|folder| open_lock_file(&folder, key).ok()) {
        Some(file) => file,
        None => open_lock_file(&std::env::temp_dir().join("pawl"), key)?,
    };
    if platform::try_lock(&file)? {
        Ok(file)
    } else {
        Err(io::Error::new(io::ErrorKind::WouldBlock, "another pawl process"))
    }
}

/// Creates or opens the lock file. Another user's file is read-only, which is enough to lock it.
/// The file is never deleted, since two processes could then lock different files with the same
/// name.
fn open_lock_file(folder: &Path, key: &str) -> io::Result<File> {
    let path = folder.join(format!("{key}.lock"));
    fs::create_dir_all(folder)?;
    File::create_new(&path).or_else(|_| File::open(&path))
}
