//! The two folders in which a volume keeps its packages, and the activation file of each.

use super::is_package_file;
use crate::base::Result;
use crate::base::decode::{DecodedText, decode_non_dos};
use crate::catalog::InstallLocation;
use crate::disk::{FileKind, FileRef, TargetPath};
use crate::systems::SystemContext;
use crate::transaction::Tree;

pub const SYSTEM_PACKAGES_FOLDER: &str = "system/packages";
pub const HOME_PACKAGES_FOLDER: &str = "home/config/packages";
/// The file in `administrative/` that lists the active package files, one on each line.
pub const ACTIVATION_FILE: &str = "activated-packages";
/// A folder that only packagefs creates, so it exists only while Haiku is running.
const PACKAGE_LINKS_FOLDER: &str = "system/package-links";

/// Returns whether the target is the volume of a running Haiku. The target's `running` setting
/// overrides the detection.
pub fn is_running(cx: &SystemContext<'_>) -> Result<bool> {
    match cx.settings.running {
        Some(running) => Ok(running),
        None => cx.tree().is_folder(&TargetPath::from_static(PACKAGE_LINKS_FOLDER)),
    }
}

pub fn format_activation_file(files: &[String]) -> String {
    files.iter().map(|name| format!("{name}\n")).collect()
}

/// Follows links from `path`, and returns the path of the regular file that they lead to, if any. A
/// link may start with `/boot`, where Haiku mounts the volume.
pub fn resolve_file_path(tree: &Tree<'_>, path: &TargetPath) -> Result<Option<TargetPath>> {
    if let Some(file) = tree.find_following_links(path, FileKind::File)? {
        return Ok(Some(file));
    }
    let Some(located) = tree.find_existing(path)? else { return Ok(None) };
    let Some(destination) = tree.read_link(&located)? else { return Ok(None) };
    match destination.strip_prefix("/boot/").map(TargetPath::parse) {
        Some(Ok(volume_path)) => tree.find_following_links(&volume_path, FileKind::File),
        _ => Ok(None),
    }
}

/// Returns a readable reference to the file that [`resolve_file_path`] finds.
pub fn file_at(tree: &Tree<'_>, path: &TargetPath) -> Result<Option<FileRef>> {
    resolve_file_path(tree, path)?.map_or(Ok(None), |file| tree.file_ref(&file))
}

/// The packages folder of one install location, with its activation file as it was when read.
pub struct PackagesDir {
    pub folder: TargetPath,
    /// The text of the activation file. If there is none, every package file in the folder is
    /// active.
    pub activation_file: Option<DecodedText>,
}

impl PackagesDir {
    pub fn read(tree: &Tree<'_>, location: InstallLocation) -> Result<Self> {
        let folder = TargetPath::from_static(if location.is_system() {
            SYSTEM_PACKAGES_FOLDER
        } else {
            HOME_PACKAGES_FOLDER
        });
        let mut packages_dir = Self { folder, activation_file: None };
        packages_dir.activation_file =
            tree.read(&packages_dir.activation_file_path())?.as_deref().map(decode_non_dos);
        Ok(packages_dir)
    }

    /// Reads both folders, in an array that can be indexed by [`InstallLocation`].
    pub fn read_system_and_home(tree: &Tree<'_>) -> Result<[Self; 2]> {
        Ok([Self::read(tree, InstallLocation::System)?, Self::read(tree, InstallLocation::Home)?])
    }

    pub fn administrative_folder(&self) -> TargetPath {
        self.folder.join_unchecked("administrative")
    }

    pub fn activation_file_path(&self) -> TargetPath {
        self.administrative_folder().join_unchecked(ACTIVATION_FILE)
    }

    /// Returns the names of all package files in the folder, active or not.
    pub fn package_file_names(&self, tree: &Tree<'_>) -> Result<Vec<String>> {
        let mut names = tree.list(&self.folder)?;
        names.retain(|name| is_package_file(name));
        Ok(names)
    }

    /// Returns the names of the active package files. The activation file may name missing ones.
    pub fn active_file_names(&self, tree: &Tree<'_>) -> Result<Vec<String>> {
        let Some(list) = &self.activation_file else { return self.package_file_names(tree) };
        let mut names: Vec<_> = list.non_empty_lines().map(str::to_owned).collect();
        crate::base::warning::remove_duplicates(&mut names);
        Ok(names)
    }

    /// Returns whether the folder has an entry with this name. A link counts even if it cannot be
    /// followed, since it may lead to another volume.
    pub fn contains(&self, tree: &Tree<'_>, name: &str) -> Result<bool> {
        self.folder.child(name).map_or(Ok(false), |path| Ok(tree.find_existing(&path)?.is_some()))
    }

    /// Returns the file with this name in the folder, following links.
    pub fn find_file(&self, tree: &Tree<'_>, name: &str) -> Result<Option<FileRef>> {
        self.folder.child(name).map_or(Ok(None), |path| file_at(tree, &path))
    }
}
