//! Files of this machine, by paths that may go on into an image, as `floppy.img/PKGS/A.SVP` does.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::image::{Image, Session};
use super::interface::{Disk, Reader};
use super::path::TargetPath;
use crate::base::location::{InFile, list_folder, slashed};
use crate::base::{IoContext, Result, limits};

/// Those of images that pawl reads, and of others that it should refuse by name.
const IMAGE_ENDINGS: [&str; 12] =
    ["img", "ima", "vhd", "vfd", "flp", "dsk", "raw", "qcow2", "vmdk", "vdi", "vhdx", "iso"];

pub fn has_image_ending(path: &Path) -> bool {
    let ending = path.extension().unwrap_or_default();
    IMAGE_ENDINGS.iter().any(|known| ending.eq_ignore_ascii_case(known))
}

/// Whether a path is that of an image or of something in one, readable or not.
pub fn leads_to_image(path: &Path) -> bool {
    InFile::of(path)
        .is_some_and(|found| has_image_ending(&found.file) || Session::open(&found.file).is_ok())
}

fn within(found: &InFile<'_>) -> Result<(Arc<dyn Disk>, TargetPath)> {
    let image = Image::open(Session::open(&found.file)?, found.partition, found.top)?;
    Ok((Arc::new(image), TargetPath::parse(&slashed(found.rest))?))
}

pub fn open_file(path: &Path) -> io::Result<Box<dyn Reader>> {
    let failure = match limits::open_file(path) {
        Ok(file) => return Ok(Box::new(file)),
        Err(failure) => failure,
    };
    let found = InFile::of(path).filter(|found| !found.is_top()).ok_or(failure)?;
    let (image, file) = within(&found)?;
    image.open(&file)
}

/// Sorted by name.
pub fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let Some(found) = InFile::of(folder) else { return list_folder(folder) };
    let (image, inner) = within(&found)?;
    let mut names = image.list(&inner).cannot("list", folder)?;
    names.sort_unstable();
    Ok(names.into_iter().map(|name| folder.join(name)).collect())
}

/// Fails unless something is there.
pub fn check_exists(path: &Path) -> Result<()> {
    match InFile::of(path) {
        Some(found) if found.partition.is_some() || !found.is_top() => {
            let (image, inner) = within(&found)?;
            let stat =
                image.stat(&inner).and_then(|stat| stat.ok_or(io::ErrorKind::NotFound.into()));
            stat.map(drop).cannot("read", path)
        }
        _ => path.metadata().map(drop).cannot("read", path),
    }
}
