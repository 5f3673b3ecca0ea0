//! The two folders in which a volume has its packages, each with its list of the active ones.

use crate::base::Result;
use crate::base::decode::{Decoded, decode_modern};
use crate::catalog::Place;
use crate::disk::{FileRef, TargetPath};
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

    /// The active files that are there, and those that are not.
    pub fn present_and_missing(&self, tree: &Tree<'_>) -> Result<(Vec<String>, Vec<String>)> {
        let (mut present, mut missing) = (Vec::new(), Vec::new());
        for name in self.active(tree)? {
            if self.file(tree, &name)?.is_some() { present.push(name) } else { missing.push(name) }
        }
        Ok((present, missing))
    }

    pub fn file(&self, tree: &Tree<'_>, name: &str) -> Result<Option<FileRef>> {
        self.folder.child(name).map_or(Ok(None), |path| tree.file(&path))
    }
}
