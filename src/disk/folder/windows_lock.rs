//! The lock on a folder, for every user of a Windows machine.
//!
//! A folder itself cannot be locked there, so an empty file outside it stands for it.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use crate::base::platform;

/// `key` names the folder however it is reached.
pub fn acquire(key: &str) -> io::Result<File> {
    let shared = std::env::var_os("ProgramData").map(|data| Path::new(&data).join("pawl"));
    let file = match shared.and_then(|folder| open_lock_file(&folder, key).ok()) {
        Some(file) => file,
        None => open_lock_file(&std::env::temp_dir().join("pawl"), key)?,
    };
    if platform::try_lock(&file)? {
        Ok(file)
    } else {
        Err(io::Error::new(io::ErrorKind::WouldBlock, "another pawl"))
    }
}

/// Another user's file can only be read, and that is enough to lock it. It is never removed,
/// since two could then lock different files of one name.
fn open_lock_file(folder: &Path, key: &str) -> io::Result<File> {
    let path = folder.join(format!("{key}.lock"));
    fs::create_dir_all(folder)?;
    File::create_new(&path).or_else(|_| File::open(&path))
}
