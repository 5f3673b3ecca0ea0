//! Where kiss keeps things: in a root, and in the user's cache.

use std::path::{Path, PathBuf};

use crate::base::Result;
use crate::disk::TargetPath;
use crate::systems::{PackageRef, Settings};

pub const INSTALLED: &str = "var/db/kiss/installed";

pub fn folder_of(name: &str) -> Result<TargetPath> {
    TargetPath::fixed(INSTALLED).child(name)
}

pub const CHOICES: &str = "var/db/kiss/choices";

/// `choices/NAME>usr>bin>ls`
pub fn choice_path(package: &str, path: &TargetPath) -> Result<TargetPath> {
    TargetPath::fixed(CHOICES).child(&format!("{package}>{}", path.as_str().replace('/', ">")))
}

pub fn parse_choice(choice: &TargetPath) -> Option<(&str, TargetPath)> {
    let (package, path) =
        choice.as_str().strip_prefix(CHOICES)?.strip_prefix('/')?.split_once('>')?;
    Some((package, TargetPath::parse(&path.replace('>', "/")).ok()?))
}

/// The package's folder in a source, or else its tarball. An installed package has neither.
pub fn path_of(package: &PackageRef) -> &Path {
    package.origin.location.path().unwrap_or(Path::new(""))
}

/// kiss's own cache, which the two tools share.
pub fn cache(settings: &Settings, part: &str) -> PathBuf {
    settings.user_cache.join("kiss").join(part)
}
