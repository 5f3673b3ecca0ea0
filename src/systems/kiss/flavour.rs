//! Which kiss a repository is written for.

use std::path::Path;

use super::paths::{INSTALLED_FOLDER, record_folder};
use super::recipe::{Recipe, RecipeLocation, split_fields};
use crate::base::checksum::Algorithm;
use crate::base::decode::decode_non_dos;
use crate::base::location::list_folder;
use crate::base::{Checksum, Error, Result, limits};
use crate::disk::TargetPath;
use crate::systems::SystemContext;
use crate::transaction::Tree;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flavour {
    /// kisslinux/kiss 5.5
    Original,
    /// kiss-community/kiss 6
    Fork,
}

impl Flavour {
    pub fn from_checksum(hex: &str) -> Option<Self> {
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

    pub fn parse_checksum(hex: &str) -> Option<Checksum> {
        Self::from_checksum(hex).map(|flavour| Checksum::new(flavour.algorithm(), hex))
    }

    /// `read` gives a file of a package's folder. A package whose sources are all from git uses no
    /// checksums, so any that it has are left over, and count only if `is_last_resort`.
    fn from_package_files(
        read: impl Fn(&str) -> Option<Vec<u8>>,
        is_last_resort: bool,
    ) -> Option<Self> {
        let of_file = |name| {
            split_fields(&decode_non_dos(&read(name)?))
                .find_map(|(sum, _)| Self::from_checksum(sum))
        };
        let is_left_over = || {
            read("sources").is_some_and(|bytes| {
                split_fields(&decode_non_dos(&bytes)).all(|(source, _)| source.starts_with("git+"))
            })
        };
        of_file("checksums")
            .filter(|_| is_last_resort || !is_left_over())
            .or_else(|| of_file("etcsums"))
    }

    pub fn from_recipe_folder(folder: &Path, is_last_resort: bool) -> Option<Self> {
        Self::from_package_files(
            |name| limits::read_file(&folder.join(name), limits::MAX_TEXT_BYTES).ok(),
            is_last_resort,
        )
    }

    fn from_installed_package(tree: &Tree<'_>, package: &str) -> Option<Self> {
        Self::from_package_files(
            |name| tree.read(&record_folder(package).ok()?.child(name).ok()?).ok()?,
            false,
        )
    }

    /// The flavour that most have. `None` if there is a tie.
    pub fn majority(flavours: impl Iterator<Item = Self>) -> Option<Self> {
        let lead: i64 = flavours.map(|flavour| if flavour == Self::Fork { 1 } else { -1 }).sum();
        (lead != 0).then_some(if lead > 0 { Self::Fork } else { Self::Original })
    }

    fn majority_of_installed(tree: &Tree<'_>) -> Option<Self> {
        let names = tree.list(&TargetPath::from_static(INSTALLED_FOLDER)).ok()?;
        Self::majority(names.iter().filter_map(|name| Self::from_installed_package(tree, name)))
    }

    /// The flavour of most of the recipes in the repository that holds `folder`.
    fn majority_of_repository(folder: &Path) -> Option<Self> {
        let neighbours = list_folder(folder.parent()?).ok()?;
        Self::majority(neighbours.iter().filter_map(|other| Self::from_recipe_folder(other, false)))
    }

    /// By the package's own checksums; where it uses none, by those of its neighbours.
    pub fn from_recipe_or_repository(folder: &Path) -> Option<Self> {
        Self::from_recipe_folder(folder, false).or_else(|| Self::majority_of_repository(folder))
    }

    /// The flavour in which to write a recipe's checksums. Its old ones may be a leftover, so the
    /// repository comes first.
    pub fn for_new_checksums(cx: &SystemContext<'_>, recipe: &Recipe) -> Result<Self> {
        let usual =
            cx.settings.flavour.is_none().then(|| Self::majority_of_repository(&recipe.folder));
        usual.flatten().map_or_else(|| Self::detect(cx, recipe), Ok)
    }

    /// By the repository, and then by the installed packages.
    pub fn detect(cx: &SystemContext<'_>, recipe: &Recipe) -> Result<Self> {
        let tree = cx.tree();
        let nearby = || match &recipe.location {
            RecipeLocation::Installed(..) => Self::from_installed_package(&tree, &recipe.name),
            RecipeLocation::Source => Self::from_recipe_or_repository(&recipe.folder),
        };
        let found = || {
            nearby()
                .or_else(|| Self::majority_of_installed(&tree))
                .or_else(|| Self::from_recipe_folder(&recipe.folder, true))
        };
        match cx.settings.flavour.as_deref() {
            Some("original") => Ok(Self::Original),
            Some("fork") => Ok(Self::Fork),
            Some(other) => Err(Error::invalid(format!(
                "flavour is \"{other}\", and must be \"original\" or \"fork\""
            ))),
            None => Ok(found().unwrap_or(Self::Fork)),
        }
    }
}
