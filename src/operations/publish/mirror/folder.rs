//! Where a mirror may be.

use crate::base::location::is_same_folder;
use crate::base::{Error, ErrorKind, Result};
use crate::disk::beyond;
use crate::operations::open::Snapshot;
use crate::systems;
use crate::systems::publishing::Mirror;

pub(super) fn check(snapshot: &Snapshot, mirror: &Mirror<'_>) -> Result<()> {
    let (system, shown) = (snapshot.target.system, mirror.folder.display());
    let (profile, refuse) = (system.profile(), |message: String| {
        Err(Error::invalid(message).hint("name another folder"))
    });
    if let Some(error) = profile.cannot_change_here() {
        return Err(error);
    }
    if mirror.is_on_image && !system.publishing().fits_images() {
        return refuse(format!(
            "{shown} is a file, and a mirror of {} must be a folder",
            profile.title
        ));
    }
    if beyond::has_image_ending(mirror.folder) && !mirror.folder.exists() {
        let hint = format!("make it first, as with `pawl image new {shown} --size 1440K`");
        return Err(
            Error::new(ErrorKind::NotFound, format!("there is no image {shown}")).hint(hint)
        );
    }
    if !mirror.is_on_image
        && snapshot.target.has_root()
        && is_same_folder(mirror.folder, &snapshot.target.place)
    {
        return refuse(format!("{shown} is the target itself"));
    }
    let is_theirs = |other: &&dyn systems::System| {
        other.profile().id != profile.id && other.publishing().is_repository(mirror.folder)
    };
    if let Some(other) = systems::ALL
        .into_iter()
        .find(is_theirs)
        .filter(|_| !system.publishing().is_repository(mirror.folder))
    {
        return refuse(format!("{shown} holds packages of {}", other.profile().title));
    }
    system.publishing().check_mirror(mirror)
}
