//! Checks that a path is a suitable location for a mirror.

use std::path::Path;

use crate::base::location::is_same_folder;
use crate::base::{Error, ErrorKind, Result};
use crate::disk::image_path;
use crate::operations::open::Snapshot;
use crate::systems;

/// Fails if the system cannot be mirrored to `folder`, or if `folder` is a missing image, the
/// target itself or another system's repository.
pub(super) fn check_mirror_folder(
    snapshot: &Snapshot,
    folder: &Path,
    is_on_image: bool,
) -> Result<()> {
    let system = snapshot.target.system;
    let display_path = folder.display();
    let profile = system.profile();
    let refuse = |message: String| Err(Error::invalid(message).hint("choose another folder"));
    if let Some(error) = profile.unsupported_host_error() {
        return Err(error);
    }
    if is_on_image && !system.publishing()?.can_mirror_to_image() {
        return refuse(format!(
            "{display_path} is a file, but a mirror of {} must be a folder",
            profile.title
        ));
    }
    if image_path::has_image_extension(folder) && !folder.exists() {
        let hint = format!(
            "create it first, for example with `pawl image new {display_path} --size 1440K`"
        );
        return Err(Error::new(
            ErrorKind::NotFound,
            format!("the image {display_path} does not exist"),
        )
        .hint(hint));
    }
    if !is_on_image
        && snapshot.target.has_root()
        && is_same_folder(folder, &snapshot.target.host_path)
    {
        return refuse(format!("{display_path} is the target itself"));
    }
    if !system.publishing()?.is_repository(folder)
        && let Some((other, _)) =
            systems::with_publishing().find(|(_, publishing)| publishing.is_repository(folder))
    {
        return refuse(format!("{display_path} contains packages for {}", other.profile().title));
    }
    Ok(())
}
