//! Writes a new file on a folder disk, and applies its attributes once it is complete.

use std::fs::File;
use std::io::{self, Write};

use crate::base::platform;
use crate::disk::interface::{Attributes, FileWriter};

/// Ignores the errors by which a file system such as FAT reports that it has no modes or owners.
pub fn ignore_unsupported(result: io::Result<()>) -> io::Result<()> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(()),
        Err(error) if platform::is_unsupported(&error) => Ok(()),
        other => other,
    }
}

/// The [`FileWriter`] of a folder disk.
pub struct FolderFileWriter {
    pub file: File,
    /// The attributes to apply in `finish`.
    pub attributes: Attributes,
}

impl Write for FolderFileWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Sets the owner and then the mode. The order matters: changing the owner clears set-user-ID.
pub fn set_owner_and_mode(file: &File, attributes: &Attributes) -> io::Result<()> {
    if let Some((user, group)) = attributes.owner {
        ignore_unsupported(platform::set_owner(file, user, group))?;
    }
    if let Some(mode) = attributes.mode {
        ignore_unsupported(platform::set_mode(file, mode))?;
    }
    Ok(())
}

impl FileWriter for FolderFileWriter {
    fn finish(self: Box<Self>) -> io::Result<()> {
        set_owner_and_mode(&self.file, &self.attributes)?;
        if let Some(time) = self.attributes.modified {
            ignore_unsupported(self.file.set_modified(time))?;
        }
        // Only Unix can flush a whole volume later, so other platforms flush each file now.
        if cfg!(unix) { Ok(()) } else { self.file.sync_all() }
    }
}
