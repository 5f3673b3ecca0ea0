//! Where kiss keeps things: in a root, and in the user's cache.

use std::path::{Path, PathBuf};

use crate::base::Result;
use crate::disk::TargetPath;
use crate::systems::{PackageRef, TargetSettings};

pub const INSTALLED_FOLDER: &str = "var/db/kiss/installed";

pub fn record_folder(name: &str) -> Result<TargetPath> {
    TargetPath::from_static(INSTALLED_FOLDER).child(name)
}

pub const CHOICES_FOLDER: &str = "var/db/kiss/choices";

/// `choices/NAME>usr>bin>ls`
pub fn choice_path(package: &str, path: &TargetPath) -> Result<TargetPath> {
    TargetPath::from_static(CHOICES_FOLDER)
        .child(&format!("{package}>{}", path.as_str().replace('/', ">")))
}

pub fn parse_choice_path(choice: &TargetPath) -> Option<(&str, TargetPath)> {
    let (package, path) =
        choice.as_str().strip_prefix(CHOICES_FOLDER)?.strip_prefix('/')?.split_once('>')?;
    Some((package, TargetPath::parse(&path.replace('>', "/")).ok()?))
}

/// The package's folder in a source, or else its tarball. An installed package has neither.
pub fn origin_path(package: &PackageRef) -> &Path {
    package.origin.location.as_path().unwrap_or(Path::new(""))
}

/// kiss's own cache, which the two tools share.
pub fn cache_folder(settings: &TargetSettings, part: &str) -> PathBuf {
    settings.user_cache.join("kiss").join(part)
}
