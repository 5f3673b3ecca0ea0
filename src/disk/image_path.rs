//! Reads host paths that may continue into a disk image, such as `floppy.img/PKGS/A.SVP`.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::image::{ImageDisk, ImageSession};
use super::interface::{Disk, ReadSeek};
use super::path::TargetPath;
use crate::base::location::{ImagePath, list_folder, with_forward_slashes};
use crate::base::{IoContext, Result, limits};

/// The extensions of disk images. Formats that pawl cannot read are included, so that the user gets
/// an error that names the format.
const IMAGE_EXTENSIONS: [&str; 14] = [
    "chd", "qcow", "img", "ima", "vhd", "vfd", "flp", "dsk", "raw", "qcow2", "vmdk", "vdi", "vhdx",
    "iso",
];

/// Returns true if the extension of `path` is one of `extensions`, ignoring ASCII case.
pub(super) fn has_any_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension()
        .is_some_and(|actual| extensions.iter().any(|known| actual.eq_ignore_ascii_case(known)))
}

pub fn has_image_extension(path: &Path) -> bool {
    has_any_extension(path, &IMAGE_EXTENSIONS)
}

/// Returns true if `path` names an image or something inside one. A file counts as an image if it
/// has an image's extension, even if it is unreadable, or if it opens as one.
pub fn is_image_path(path: &Path) -> bool {
    ImagePath::detect(path).is_some_and(|image_path| {
        has_image_extension(&image_path.file) || ImageSession::open(&image_path.file).is_ok()
    })
}

/// Opens the volume that `image_path` leads into, and returns it with the path inside it.
fn open_containing_image(image_path: &ImagePath<'_>) -> Result<(Arc<dyn Disk>, TargetPath)> {
    let image = ImageDisk::open(
        ImageSession::open(&image_path.file)?,
        image_path.partition,
        image_path.volume_root,
    )?;
    Ok((Arc::new(image), TargetPath::parse(&with_forward_slashes(image_path.inner_path))?))
}

/// Opens a regular file on the host or inside an image.
pub fn open_file(path: &Path) -> io::Result<Box<dyn ReadSeek>> {
    let error = match limits::open_regular_file(path) {
        Ok(file) => return Ok(Box::new(file)),
        Err(error) => error,
    };
    let image_path =
        ImagePath::detect(path).filter(|image_path| !image_path.is_volume_root()).ok_or(error)?;
    let (image, file) = open_containing_image(&image_path)?;
    image.open(&file)
}

/// Returns the entries of a folder on the host or inside an image, sorted by name.
pub fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let Some(image_path) = ImagePath::detect(folder) else { return list_folder(folder) };
    let (image, inner_path) = open_containing_image(&image_path)?;
    let mut names = image.list(&inner_path).cannot("list", folder)?;
    names.sort_unstable();
    Ok(names.into_iter().map(|name| folder.join(name)).collect())
}

/// Fails if `path` does not exist, on the host or inside an image.
pub fn check_exists(path: &Path) -> Result<()> {
    match ImagePath::detect(path) {
        Some(image_path) if image_path.partition.is_some() || !image_path.is_volume_root() => {
            let (image, inner_path) = open_containing_image(&image_path)?;
            let stat =
                image.stat(&inner_path).and_then(|stat| stat.ok_or(io::ErrorKind::NotFound.into()));
            stat.map(drop).cannot("read", path)
        }
        _ => path.metadata().map(drop).cannot("read", path),
    }
}
