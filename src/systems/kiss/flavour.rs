//! Which kiss a repository is written for.

use std::path::Path;

use super::places::{INSTALLED, folder_of};
use super::recipe::{Home, Recipe, rows};
use crate::base::checksum::Algorithm;
use crate::base::decode::decode_modern;
use crate::base::location::list_folder;
use crate::base::{Checksum, Error, Result, limits};
use crate::disk::TargetPath;
use crate::systems::Context;
use crate::transaction::Tree;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flavour {
    /// kisslinux/kiss 5.5
    Original,
    /// kiss-community/kiss 6
    Fork,
}

impl Flavour {
    pub fn of_sum(hex: &str) -> Option<Self> {
        match hex.len() {
            64 => Some(Self::Original),
            66 => Some(Self::Fork),
            _ => None,
        }
    }

    pub fn algorithm(self) -> Algorithm {
        match self {
            Self::Original => Algorithm::Sha256,
            Self::Fork => Algorithm::Blake3,
        }
    }

    pub fn checksum(hex: &str) -> Option<Checksum> {
        Self::of_sum(hex).map(|flavour| Checksum::new(flavour.algorithm(), hex))
    }

    /// `read` gives a file of a package's folder.
    fn of_files(read: impl Fn(&str) -> Option<Vec<u8>>) -> Option<Self> {
        ["checksums", "etcsums"].into_iter().find_map(|name| {
            let text = decode_modern(&read(name)?);
            rows(&text).find_map(|(sum, _)| Self::of_sum(sum))
        })
    }

    fn of_folder(folder: &Path) -> Option<Self> {
        Self::of_files(|name| limits::read_file(&folder.join(name), limits::TEXT_BYTES).ok())
    }

    fn of_installed(tree: &Tree<'_>, package: &str) -> Option<Self> {
        Self::of_files(|name| tree.read(&folder_of(package).ok()?.child(name).ok()?).ok()?)
    }

    fn among_installed(tree: &Tree<'_>) -> Option<Self> {
        let names = tree.list(&TargetPath::fixed(INSTALLED)).ok()?;
        names.iter().find_map(|name| Self::of_installed(tree, name))
    }

    /// By the package's own checksums; where it has none, by those of its neighbours in the
    /// repository, and then of the installed packages.
    pub fn detect(cx: &Context<'_>, recipe: &Recipe) -> Result<Self> {
        let tree = cx.tree();
        let nearby = || match &recipe.home {
            Home::Installed(..) => Self::of_installed(&tree, &recipe.name),
            Home::Source => Self::of_folder(&recipe.folder).or_else(|| {
                let neighbours = list_folder(recipe.folder.parent()?).ok()?;
                neighbours.iter().find_map(|other| Self::of_folder(other))
            }),
        };
        match cx.settings.flavour.as_deref() {
            Some("original") => Ok(Self::Original),
            Some("fork") => Ok(Self::Fork),
            Some(other) => Err(Error::invalid(format!(
                "flavour is \"{other}\", and must be \"original\" or \"fork\""
            ))),
            None => Ok(nearby().or_else(|| Self::among_installed(&tree)).unwrap_or(Self::Fork)),
        }
    }
}
