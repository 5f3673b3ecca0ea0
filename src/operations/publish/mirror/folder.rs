//! Where a mirror may be.

use std::path::Path;

use crate::base::location::is_same_folder;
use crate::base::{Error, ErrorKind, Result};
use crate::disk::image_path;
use crate::operations::open::Snapshot;
use crate::systems;

pub(super) fn check_mirror_folder(
    snapshot: &Snapshot,
    folder: &Path,
    is_on_image: bool,
) -> Result<()> {
    let system = snapshot.target.system;
    let shown = folder.display();
    let profile = system.profile();
    let refuse = |message: String| Err(Error::invalid(message).hint("name another folder"));
    if let Some(error) = profile.unsupported_host_error() {
        return Err(error);
    }
    if is_on_image && !system.publishing()?.can_mirror_to_image() {
        return refuse(format!(
            "{shown} is a file, and a mirror of {} must be a folder",
            profile.title
        ));
    }
    if image_path::has_image_extension(folder) && !folder.exists() {
        let hint = format!("make it first, as with `pawl image new {shown} --size 1440K`");
        return Err(
            Error::new(ErrorKind::NotFound, format!("there is no image {shown}")).hint(hint)
        );
    }
    if !is_on_image
        && snapshot.target.has_root()
        && is_same_folder(folder, &snapshot.target.host_path)
    {
        return refuse(format!("{shown} is the target itself"));
    }
    if !system.publishing()?.is_repository(folder)
        && let Some((other, _)) =
            systems::with_publishing().find(|(_, publishing)| publishing.is_repository(folder))
    {
        return refuse(format!("{shown} holds packages of {}", other.profile().title));
    }
    Ok(())
}
