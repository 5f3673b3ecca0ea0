//! Detects whether a recipe is written for the original kiss or for the community fork.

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

/// One of the two versions of kiss.
///
/// The flavour decides the checksum algorithm, the order of `etcsums`, whether markers in `sources`
/// are expanded, and whether a build gets `DESTDIR`. No file states the flavour, so pawl infers it
/// from the length of the checksums.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flavour {
    /// kisslinux/kiss 5.5, which uses SHA-256.
    Original,
    /// kiss-community/kiss 6, which uses BLAKE3 with 33 bytes of output.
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

    /// Parses a checksum of either flavour. Returns `None` for any other length, as for `SKIP`.
    pub fn parse_checksum(hex: &str) -> Option<Checksum> {
        Self::from_checksum(hex).map(|flavour| Checksum::new(flavour.algorithm(), hex))
    }

    /// Infers the flavour from a package's `checksums`, or else from its `etcsums`.
    ///
    /// `read_file` reads a file of the package's folder. A package whose sources all come from git
    /// uses no checksums, so its `checksums` file is stale and counts only if `allow_stale` is set.
    fn from_package_files(
        read_file: impl Fn(&str) -> Option<Vec<u8>>,
        allow_stale: bool,
    ) -> Option<Self> {
        let flavour_of_file = |name| {
            split_fields(&decode_non_dos(&read_file(name)?))
                .find_map(|(hex, _)| Self::from_checksum(hex))
        };
        let has_only_git_sources = || {
            read_file("sources").is_some_and(|bytes| {
                split_fields(&decode_non_dos(&bytes)).all(|(source, _)| source.starts_with("git+"))
            })
        };
        if let Some(flavour) = flavour_of_file("checksums")
            && (allow_stale || !has_only_git_sources())
        {
            return Some(flavour);
        }
        flavour_of_file("etcsums")
    }

    /// Infers the flavour from one recipe. See `from_package_files` for `allow_stale`.
    pub fn from_recipe_folder(folder: &Path, allow_stale: bool) -> Option<Self> {
        Self::from_package_files(
            |name| limits::read_file(&folder.join(name), limits::MAX_TEXT_BYTES).ok(),
            allow_stale,
        )
    }

    fn from_installed_package(tree: &Tree<'_>, package: &str) -> Option<Self> {
        Self::from_package_files(
            |name| tree.read(&record_folder(package).ok()?.child(name).ok()?).ok()?,
            false,
        )
    }

    /// Returns the more common flavour, or `None` if there is a tie.
    pub fn majority(flavours: impl Iterator<Item = Self>) -> Option<Self> {
        let fork_lead: i64 =
            flavours.map(|flavour| if flavour == Self::Fork { 1 } else { -1 }).sum();
        (fork_lead != 0).then_some(if fork_lead > 0 { Self::Fork } else { Self::Original })
    }

    fn majority_of_installed(tree: &Tree<'_>) -> Option<Self> {
        let names = tree.list(&TargetPath::from_static(INSTALLED_FOLDER)).ok()?;
        Self::majority(names.iter().filter_map(|name| Self::from_installed_package(tree, name)))
    }

    /// Returns the flavour of most of the recipes in the repository that holds `folder`.
    fn majority_of_repository(folder: &Path) -> Option<Self> {
        let siblings = list_folder(folder.parent()?).ok()?;
        Self::majority(siblings.iter().filter_map(|other| Self::from_recipe_folder(other, false)))
    }

    /// Infers the flavour from the recipe's checksums or, if it uses none, from its repository.
    pub fn from_recipe_or_repository(folder: &Path) -> Option<Self> {
        Self::from_recipe_folder(folder, false).or_else(|| Self::majority_of_repository(folder))
    }

    /// Returns the flavour in which to write a recipe's checksums. The repository's flavour takes
    /// priority over the recipe's existing checksums, which may be stale.
    pub fn for_new_checksums(cx: &SystemContext<'_>, recipe: &Recipe) -> Result<Self> {
        if cx.settings.flavour.is_none()
            && let Some(flavour) = Self::majority_of_repository(&recipe.folder)
        {
            return Ok(flavour);
        }
        Self::detect(cx, recipe)
    }

    /// Returns the flavour in which to read and build a recipe.
    ///
    /// The target's `flavour` setting wins. Without it, the first of these that gives an answer
    /// decides: the recipe, its repository, the installed packages and the recipe's stale
    /// checksums. The default is the fork.
    pub fn detect(cx: &SystemContext<'_>, recipe: &Recipe) -> Result<Self> {
        let tree = cx.tree();
        let from_recipe = || match &recipe.location {
            RecipeLocation::Installed(..) => Self::from_installed_package(&tree, &recipe.name),
            RecipeLocation::Source => Self::from_recipe_or_repository(&recipe.folder),
        };
        let infer = || {
            from_recipe()
                .or_else(|| Self::majority_of_installed(&tree))
                .or_else(|| Self::from_recipe_folder(&recipe.folder, true))
        };
        match cx.settings.flavour.as_deref() {
            Some("original") => Ok(Self::Original),
            Some("fork") => Ok(Self::Fork),
            Some(other) => Err(Error::invalid(format!(
                "flavour is \"{other}\", but must be \"original\" or \"fork\""
            ))),
            None => Ok(infer().unwrap_or(Self::Fork)),
        }
    }
}
