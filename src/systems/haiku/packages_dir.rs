//! The two folders in which a volume has its packages, each with its list of the active ones.

use crate::base::Result;
use crate::base::decode::{DecodedText, decode_non_dos};
use crate::catalog::InstallLocation;
use crate::disk::{FileKind, FileRef, TargetPath};
use crate::systems::SystemContext;
use crate::transaction::Tree;

pub const SYSTEM_PACKAGES_FOLDER: &str = "system/packages";
pub const HOME_PACKAGES_FOLDER: &str = "home/config/packages";
pub const ACTIVATION_FILE: &str = "activated-packages";
/// Only packagefs makes this folder.
const PACKAGE_LINKS_FOLDER: &str = "system/package-links";

pub fn is_running(cx: &SystemContext<'_>) -> Result<bool> {
    cx.settings
        .running
        .map_or_else(|| cx.tree().is_folder(&TargetPath::from_static(PACKAGE_LINKS_FOLDER)), Ok)
}

pub fn format_activation_file(files: &[String]) -> String {
    files.iter().map(|name| format!("{name}\n")).collect()
}

/// The file that a path leads to. A link may go through `/boot`, where Haiku has the volume.
pub fn resolve_file_path(tree: &Tree<'_>, path: &TargetPath) -> Result<Option<TargetPath>> {
    if let Some(file) = tree.find_following_links(path, FileKind::File)? {
        return Ok(Some(file));
    }
    let Some(located) = tree.find_existing(path)? else { return Ok(None) };
    let Some(destination) = tree.read_link(&located)? else { return Ok(None) };
    match destination.strip_prefix("/boot/").map(TargetPath::parse) {
        Some(Ok(within)) => tree.find_following_links(&within, FileKind::File),
        _ => Ok(None),
    }
}

pub fn file_at(tree: &Tree<'_>, path: &TargetPath) -> Result<Option<FileRef>> {
    resolve_file_path(tree, path)?.map_or(Ok(None), |file| tree.file_ref(&file))
}

pub struct PackagesDir {
    pub folder: TargetPath,
    /// Without one, every file is active.
    pub activation_file: Option<DecodedText>,
}

impl PackagesDir {
    pub fn read(tree: &Tree<'_>, place: InstallLocation) -> Result<Self> {
        let folder = TargetPath::from_static(if place.is_system() {
            SYSTEM_PACKAGES_FOLDER
        } else {
            HOME_PACKAGES_FOLDER
        });
        let mut shelf = Self { folder, activation_file: None };
        shelf.activation_file =
            tree.read(&shelf.activation_file_path())?.as_deref().map(decode_non_dos);
        Ok(shelf)
    }

    /// In the order of `Place`.
    pub fn read_system_and_home(tree: &Tree<'_>) -> Result<[Self; 2]> {
        Ok([Self::read(tree, InstallLocation::System)?, Self::read(tree, InstallLocation::Home)?])
    }

    pub fn administrative_folder(&self) -> TargetPath {
        self.folder.join_unchecked("administrative")
    }

    pub fn activation_file_path(&self) -> TargetPath {
        self.administrative_folder().join_unchecked(ACTIVATION_FILE)
    }

    pub fn package_file_names(&self, tree: &Tree<'_>) -> Result<Vec<String>> {
        let mut names = tree.list(&self.folder)?;
        names.retain(|name| name.ends_with(".hpkg"));
        Ok(names)
    }

    /// The list may name files that are not there.
    pub fn active_file_names(&self, tree: &Tree<'_>) -> Result<Vec<String>> {
        let Some(list) = &self.activation_file else { return self.package_file_names(tree) };
        let mut names: Vec<_> = list.non_empty_lines().map(str::to_owned).collect();
        crate::base::warning::remove_duplicates(&mut names);
        Ok(names)
    }

    /// A link counts wherever it leads, since that may be another volume.
    pub fn contains(&self, tree: &Tree<'_>, name: &str) -> Result<bool> {
        self.folder.child(name).map_or(Ok(false), |path| Ok(tree.find_existing(&path)?.is_some()))
    }

    pub fn find_file(&self, tree: &Tree<'_>, name: &str) -> Result<Option<FileRef>> {
        self.folder.child(name).map_or(Ok(None), |path| file_at(tree, &path))
    }
}
