//! Creates the folder or the image of a target that does not exist yet.

use std::path::Path;

use super::setup::{DetectedTarget, NewTarget, detect_targets};
use crate::base::location::ImagePath;
use crate::base::{IoContext, Monitor, Result};
use crate::disk::image::ImageFormat;
use crate::disk::image_path;
use crate::fetch::Freshness;
use crate::operations::open::{Environment, Snapshot, TargetSpec};
use crate::operations::publish::new_image::{ImageRequest, build_image, image_system};

/// The sizes of image to offer, each with a description.
const IMAGE_SIZES: [(&str, &str); 8] = [
    ("1440K", "a 3.5-inch floppy"),
    ("720K", "a 3.5-inch floppy for older drives"),
    ("1200K", "a 5.25-inch floppy"),
    ("360K", "a 5.25-inch floppy for an XT"),
    ("32M", "a hard disk for an XT"),
    ("500M", "a hard disk for a 386 or a 486"),
    ("2G", "the largest FAT16 hard disk"),
    ("8G", "a FAT32 hard disk"),
];

/// What has to be created before a target can be saved.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NewDisk {
    Folder,
    Image { size: &'static str, description: &'static str, is_bootable: bool },
}

/// Returns true if nothing is at `path`, but the folder that would hold it exists.
pub fn can_create(path: &Path) -> bool {
    path.symlink_metadata().is_err()
        && path.parent().is_some_and(Path::is_dir)
        && ImagePath::detect(path).is_none()
}

/// Returns the targets that could be created at `path`: an image of each size if it has an image's
/// extension, and otherwise a folder for each system.
pub fn list_choices(
    path: &Path,
    environment: &Environment,
) -> Result<Vec<(DetectedTarget, NewDisk)>> {
    let empty = tempfile::tempdir().cannot("create a folder in", std::env::temp_dir())?;
    let is_image = image_path::has_image_extension(path);
    let system = if is_image { Some(image_system()?.0) } else { None };
    let disks = if is_image {
        let check_size = |size| ImageFormat::parse(path, size);
        // Fails for a format that pawl cannot create. The largest size suits all the others.
        check_size(IMAGE_SIZES[IMAGE_SIZES.len() - 1].0)?;
        let sizes = IMAGE_SIZES.into_iter().filter(|(size, _)| check_size(size).is_ok());
        sizes
            .map(|(size, description)| NewDisk::Image { size, description, is_bootable: false })
            .collect()
    } else {
        vec![NewDisk::Folder]
    };
    let mut choices = Vec::new();
    for detected in detect_targets(empty.path(), system, environment)? {
        let detected = DetectedTarget { root: path.to_owned(), ..detected };
        choices.extend(disks.iter().map(|&disk| (detected.clone(), disk)));
    }
    Ok(choices)
}

/// Creates the disk of `target`. A bootable image takes its packages from the target's sources.
pub fn create(
    disk: NewDisk,
    target: &NewTarget,
    environment: &Environment,
    monitor: &Monitor,
) -> Result<()> {
    let NewDisk::Image { size, is_bootable, .. } = disk else {
        return std::fs::create_dir(&target.root).cannot("create", &target.root);
    };
    let locations = target.sources.iter().flatten().filter(|_| is_bootable);
    let spec = TargetSpec {
        system: Some(target.system),
        sources: Some(locations.cloned().map(Into::into).collect()),
        ..TargetSpec::default()
    };
    let sources = Snapshot::open(&spec, environment, Freshness::RequireCurrent, monitor)?;
    sources.require_working_source()?;
    let request = ImageRequest {
        file: target.root.clone(),
        size: size.into(),
        is_bootable,
        ..ImageRequest::default()
    };
    build_image(&request, &sources, monitor).map(drop)
}
