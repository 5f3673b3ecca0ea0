//! The paths of kiss's database in a target, and of its cache on this machine.

use std::path::{Path, PathBuf};

use crate::base::Result;
use crate::disk::TargetPath;
use crate::systems::{PackageRef, TargetSettings};

pub const INSTALLED_FOLDER: &str = "var/db/kiss/installed";

/// Returns the database folder of the installed package `name`.
pub fn record_folder(name: &str) -> Result<TargetPath> {
    TargetPath::from_static(INSTALLED_FOLDER).child(name)
}

/// The folder that stores inactive alternatives.
pub const CHOICES_FOLDER: &str = "var/db/kiss/choices";

/// Returns the path that stores `package`'s alternative for `path`, as in
/// `choices/NAME>usr>bin>ls`.
pub fn choice_path(package: &str, path: &TargetPath) -> Result<TargetPath> {
    TargetPath::from_static(CHOICES_FOLDER)
        .child(&format!("{package}>{}", path.as_str().replace('/', ">")))
}

/// Splits a path made by [`choice_path`] into the package name and the file's original path.
pub fn parse_choice_path(choice: &TargetPath) -> Option<(&str, TargetPath)> {
    let (package, path) =
        choice.as_str().strip_prefix(CHOICES_FOLDER)?.strip_prefix('/')?.split_once('>')?;
    Some((package, TargetPath::parse(&path.replace('>', "/")).ok()?))
}

/// Returns the package's recipe folder or tarball. The path is empty for an installed package.
pub fn origin_path(package: &PackageRef) -> &Path {
    package.origin.location.as_path().unwrap_or(Path::new(""))
}

/// Returns a folder of kiss's own cache, such as `bin` or `sources`. pawl and kiss
/// share that cache.
pub fn cache_folder(settings: &TargetSettings, subfolder: &str) -> PathBuf {
    settings.user_cache.join("kiss").join(subfolder)
}
