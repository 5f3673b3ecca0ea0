//! Files of this machine, by paths that may go on into an image, as `floppy.img/PKGS/A.SVP` does.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::image::{ImageDisk, ImageSession};
use super::interface::{Disk, ReadSeek};
use super::path::TargetPath;
use crate::base::location::{ImagePath, list_folder, with_forward_slashes};
use crate::base::{IoContext, Result, limits};

/// Those of images that pawl reads, and of others that it should refuse by name.
const IMAGE_EXTENSIONS: [&str; 12] =
    ["img", "ima", "vhd", "vfd", "flp", "dsk", "raw", "qcow2", "vmdk", "vdi", "vhdx", "iso"];

pub fn has_image_extension(path: &Path) -> bool {
    let ending = path.extension().unwrap_or_default();
    IMAGE_EXTENSIONS.iter().any(|known| ending.eq_ignore_ascii_case(known))
}

/// Whether a path is that of an image or of something in one, readable or not.
pub fn is_image_path(path: &Path) -> bool {
    ImagePath::detect(path).is_some_and(|found| {
        has_image_extension(&found.file) || ImageSession::open(&found.file).is_ok()
    })
}

fn open_containing_image(found: &ImagePath<'_>) -> Result<(Arc<dyn Disk>, TargetPath)> {
    let image =
        ImageDisk::open(ImageSession::open(&found.file)?, found.partition, found.volume_root)?;
    Ok((Arc::new(image), TargetPath::parse(&with_forward_slashes(found.inner_path))?))
}

pub fn open_file(path: &Path) -> io::Result<Box<dyn ReadSeek>> {
    let failure = match limits::open_regular_file(path) {
        Ok(file) => return Ok(Box::new(file)),
        Err(failure) => failure,
    };
    let found = ImagePath::detect(path).filter(|found| !found.is_volume_root()).ok_or(failure)?;
    let (image, file) = open_containing_image(&found)?;
    image.open(&file)
}

/// Sorted by name.
pub fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let Some(found) = ImagePath::detect(folder) else { return list_folder(folder) };
    let (image, inner) = open_containing_image(&found)?;
    let mut names = image.list(&inner).cannot("list", folder)?;
    names.sort_unstable();
    Ok(names.into_iter().map(|name| folder.join(name)).collect())
}

/// Fails unless something is there.
pub fn check_exists(path: &Path) -> Result<()> {
    match ImagePath::detect(path) {
        Some(found) if found.partition.is_some() || !found.is_volume_root() => {
            let (image, inner) = open_containing_image(&found)?;
            let stat =
                image.stat(&inner).and_then(|stat| stat.ok_or(io::ErrorKind::NotFound.into()));
            stat.map(drop).cannot("read", path)
        }
        _ => path.metadata().map(drop).cannot("read", path),
    }
}
