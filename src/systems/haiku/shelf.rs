//! The two folders in which a volume has its packages, each with its list of the active ones.

use crate::base::Result;
use crate::base::decode::{Decoded, decode_modern};
use crate::catalog::Place;
use crate::disk::{FileRef, Kind, TargetPath};
use crate::systems::Context;
use crate::transaction::Tree;

pub const SYSTEM_PACKAGES: &str = "system/packages";
pub const HOME_PACKAGES: &str = "home/config/packages";
pub const LIST: &str = "activated-packages";
/// Only packagefs makes this folder.
const SIGN_OF_RUNNING: &str = "system/package-links";

pub fn is_running(cx: &Context<'_>) -> Result<bool> {
    cx.settings.running.map_or_else(|| cx.tree().is_folder(&TargetPath::fixed(SIGN_OF_RUNNING)), Ok)
}

pub fn write_list(files: &[String]) -> String {
    files.iter().map(|name| format!("{name}\n")).collect()
}

/// The file that a path leads to. A link may go through `/boot`, where Haiku has the volume.
pub fn follow(tree: &Tree<'_>, path: &TargetPath) -> Result<Option<TargetPath>> {
    if let Some(file) = tree.find_followed(path, Kind::File)? {
        return Ok(Some(file));
    }
    let Some(located) = tree.find(path)? else { return Ok(None) };
    let Some(destination) = tree.link_at(&located)? else { return Ok(None) };
    match destination.strip_prefix("/boot/").map(TargetPath::parse) {
        Some(Ok(within)) => tree.find_followed(&within, Kind::File),
        _ => Ok(None),
    }
}

pub fn file_at(tree: &Tree<'_>, path: &TargetPath) -> Result<Option<FileRef>> {
    follow(tree, path)?.map_or(Ok(None), |file| tree.file(&file))
}

pub struct Shelf {
    pub folder: TargetPath,
    /// Without one, every file is active.
    pub list: Option<Decoded>,
}

impl Shelf {
    pub fn read(tree: &Tree<'_>, place: Place) -> Result<Self> {
        let folder =
            TargetPath::fixed(if place.is_system() { SYSTEM_PACKAGES } else { HOME_PACKAGES });
        let mut shelf = Self { folder, list: None };
        shelf.list = tree.read(&shelf.list_path())?.as_deref().map(decode_modern);
        Ok(shelf)
    }

    /// In the order of `Place`.
    pub fn both(tree: &Tree<'_>) -> Result<[Self; 2]> {
        Ok([Self::read(tree, Place::System)?, Self::read(tree, Place::Home)?])
    }

    pub fn administrative(&self) -> TargetPath {
        self.folder.own("administrative")
    }

    pub fn list_path(&self) -> TargetPath {
        self.administrative().own(LIST)
    }

    pub fn files(&self, tree: &Tree<'_>) -> Result<Vec<String>> {
        let mut names = tree.list(&self.folder)?;
        names.retain(|name| name.ends_with(".hpkg"));
        Ok(names)
    }

    /// The list may name files that are not there.
    pub fn active(&self, tree: &Tree<'_>) -> Result<Vec<String>> {
        let Some(list) = &self.list else { return self.files(tree) };
        let mut names: Vec<_> = list.lines().map(str::to_owned).collect();
        crate::base::warning::drop_repeats(&mut names);
        Ok(names)
    }

    /// A link counts wherever it leads, since that may be another volume.
    pub fn has(&self, tree: &Tree<'_>, name: &str) -> Result<bool> {
        self.folder.child(name).map_or(Ok(false), |path| Ok(tree.find(&path)?.is_some()))
    }

    pub fn file(&self, tree: &Tree<'_>, name: &str) -> Result<Option<FileRef>> {
        self.folder.child(name).map_or(Ok(None), |path| file_at(tree, &path))
    }
}
