//! Replaces pawl's own files, such as the cache and the config, in one step.
//!
//! A user's files never go through here: they are written by a transaction.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use super::{IoContext, Result, platform};

/// The name prefix of a temporary file that is still being written.
pub const TEMP_FILE_PREFIX: &str = ".pawl-draft-";

/// Creates one of pawl's own folders and any missing parents. When pawl runs as root, each new
/// folder is given to the owner of its parent.
pub fn create_folders(folder: &Path) -> Result<()> {
    let missing: Vec<_> = folder.ancestors().take_while(|path| !path.exists()).collect();
    fs::create_dir_all(folder).cannot("create", folder)?;
    missing.into_iter().rev().for_each(platform::give_to_folder_owner);
    Ok(())
}

pub fn create_parent_folders(path: &Path) -> Result<()> {
    create_folders(path.parent().unwrap_or(path))
}

/// Replaces one of pawl's own files in a single step, so that a reader never sees half of it.
pub fn replace_file(path: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    create_parent_folders(path)?;
    // Creating the file ourselves gives it the user's default permissions, unlike tempfile's 0600.
    let mut file = tempfile::Builder::new()
        .prefix(TEMP_FILE_PREFIX)
        .make_in(path.parent().unwrap_or(path), |path| File::create_new(path))
        .cannot("write", path)?;
    platform::give_to_folder_owner(file.path());
    write(file.as_file_mut())?;
    let mut temp_path = file.into_temp_path();
    platform::retry_while_locked(|| fs::rename(&temp_path, path)).cannot("write", path)?;
    temp_path.disable_cleanup(true);
    Ok(())
}

pub fn replace_with_bytes(path: &Path, bytes: &[u8]) -> Result<()> {
    replace_file(path, |file| io::Write::write_all(file, bytes).cannot("write", path))
}

/// Replaces a file and syncs the data first, so that a power cut leaves the old or the new file,
/// never an empty one. Use this for data that cannot be fetched again.
pub fn replace_durably(path: &Path, bytes: &[u8]) -> Result<()> {
    replace_file(path, |file| {
        io::Write::write_all(file, bytes).and_then(|()| file.sync_data()).cannot("write", path)
    })
}
