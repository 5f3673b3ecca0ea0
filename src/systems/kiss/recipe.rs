//! Reads a recipe: the folder with a package's `version`, `depends`, README and scripts.
//!
//! [`PackageMetadata`] holds what a listing needs. [`Recipe`] gives access to the other files.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::paths::origin_path;
use crate::base::decode::{DecodedText, TextQuirk, decode_non_dos};
use crate::base::location::{file_name, list_folder, with_forward_slashes};
use crate::base::text::truncate_to_bytes;
use crate::base::{Error, Result, limits};
use crate::catalog::{
    EagerListingBuilder, Origin, PackageDetails, PackageFlags, PackageHeader, Relation,
    RelationKind,
};
use crate::disk::{FileKind, Root, TargetPath};

use crate::systems::{PackageEntry, PackageRef};
use crate::transaction::{Content, Node, Tree};

pub const NATIVE_TOOL: &str = "kiss";

/// The most lines of a `depends` file that are read.
const MAX_DEPENDENCIES: usize = 65_536;

/// Text quirks that break kiss, because the shell's `read` treats their bytes as part of a word.
pub const UNSUPPORTED_QUIRKS: &[TextQuirk] =
    &[TextQuirk::ByteOrderMark, TextQuirk::Utf16, TextQuirk::CarriageReturns, TextQuirk::CtrlZ];

pub fn is_recipe(folder: &Path) -> bool {
    folder.join("version").is_file() && folder.join("build").is_file()
}

/// Splits each line into its first word and the rest, skipping blank lines and comments.
pub fn split_fields(text: &DecodedText) -> impl Iterator<Item = (&str, &str)> {
    let lines = text.non_empty_lines().filter(|line| !line.starts_with('#'));
    lines.map(|line| {
        line.split_once([' ', '\t']).map_or((line, ""), |(first, rest)| (first, rest.trim()))
    })
}

/// The data that a listing needs about a package, read from a recipe, a record or a tarball.
#[derive(Serialize, Deserialize)]
pub struct PackageMetadata {
    /// `VERSION-RELEASE`
    pub version: String,
    summary: String,
    /// The start of the README, for search.
    description: String,
    /// Each dependency's name, and whether it is needed only for building.
    depends: Vec<(String, bool)>,
    /// Warnings about text encodings that kiss may not be able to read.
    warnings: Vec<String>,
}

impl PackageMetadata {
    /// Every file that [`Self::read`] reads. A cached result is valid until one of them changes.
    pub const FILES: [&str; 3] = ["version", "depends", "README"];

    /// Parses a package's metadata. `read_file` reads a file of the package's folder, and
    /// `display_path` names that folder in messages.
    pub fn read(
        display_path: &Path,
        read_file: impl Fn(&str) -> Result<Option<Vec<u8>>>,
    ) -> Result<Self> {
        let read_text = |name| Ok::<_, Error>(read_file(name)?.map(|bytes| decode_non_dos(&bytes)));
        let version_error = |problem: &str| {
            Error::invalid(format!("{} {problem}", display_path.join("version").display()))
        };
        let version_file = read_text("version")?.ok_or_else(|| version_error("is missing"))?;
        let first_line = version_file.non_empty_lines().next().unwrap_or_default();
        let version = match first_line.split_whitespace().collect::<Vec<_>>()[..] {
            [version, release, ..] if !version.contains('/') && !release.contains(['/', '-']) => {
                format!("{version}-{release}")
            }
            [_, _, ..] => return Err(version_error("has a slash, or a hyphen in its release")),
            _ => return Err(version_error("needs a version and a release, as in `1.2 1`")),
        };
        let depends_file = read_text("depends")?.unwrap_or_default();
        let depends = split_fields(&depends_file)
            .take(MAX_DEPENDENCIES)
            .map(|(name, rest)| (name.to_owned(), rest.starts_with("make")))
            .collect();
        let version_quirks = [UNSUPPORTED_QUIRKS, &[TextQuirk::NoFinalNewline]].concat();
        let encoding_warning = |text: &DecodedText, name, unsupported| {
            if text.quirks.is_empty() {
                return None;
            }
            text.encoding_warnings(display_path.join(name).display(), NATIVE_TOOL, unsupported)
        };
        let warnings = [
            encoding_warning(&version_file, "version", &version_quirks[..]),
            encoding_warning(&depends_file, "depends", UNSUPPORTED_QUIRKS),
        ]
        .into_iter()
        .flatten()
        .collect();
        let readme = read_text("README")?.unwrap_or_default().text;
        Ok(Self {
            version,
            summary: first_sentence(&readme),
            description: truncate_to_bytes(readme.trim_end(), limits::MAX_SEARCHED_BYTES).into(),
            depends,
            warnings,
        })
    }

    pub fn relations(&self) -> Vec<Relation<'static>> {
        let kind = |make| if make { RelationKind::BuildRequires } else { RelationKind::Requires };
        self.depends
            .iter()
            .map(|(name, make)| Relation::unversioned(kind(*make), name.clone()))
            .collect()
    }

    pub fn add_to_index(
        self,
        index: &mut EagerListingBuilder,
        name: &str,
        flags: PackageFlags,
        origin: Origin,
    ) -> Result<()> {
        index.listing.warnings.extend_from_slice(&self.warnings);
        let header = PackageHeader {
            name,
            version: &self.version,
            summary: &self.summary,
            flags,
            ..PackageHeader::default()
        };
        let details =
            PackageDetails { description: self.description.clone(), ..PackageDetails::default() };
        index.push(header, self.relations(), details, origin)
    }
}

/// Returns the first sentence of a README, which serves as the package's summary. Headings are
/// skipped, because KISS's READMEs start with the underlined package name.
fn first_sentence(readme: &str) -> String {
    let is_underline = |line: &str| line.len() > 2 && line.chars().all(|c| "_=-*~+".contains(c));
    let lines: Vec<_> = readme.lines().take(60).map(str::trim).collect();
    let is_prose = |index: &usize| {
        let line = lines[*index];
        !line.is_empty()
            && !line.starts_with(['#', '|'])
            && !is_underline(line)
            && !lines.get(index + 1).is_some_and(|next| is_underline(next))
    };
    let paragraph: Vec<_> = (0..lines.len())
        .skip_while(|index| !is_prose(index))
        .take_while(is_prose)
        .map(|index| lines[index])
        .collect();
    let paragraph = paragraph.join(" ");
    paragraph.split_inclusive(". ").next().unwrap_or_default().trim().to_owned()
}

/// Where a recipe's files are stored.
pub enum RecipeLocation {
    /// In [`Recipe::folder`] on this machine.
    Source,
    /// In an installed package's record, at this path of the target.
    Installed(Root, TargetPath),
}

/// A package's recipe: the folder of files that says how to build it.
///
/// Both constructors check that the `version` file is valid. The other files are read on demand,
/// from a repository or from the copy in the target's database.
pub struct Recipe {
    pub name: String,
    pub location: RecipeLocation,
    /// The recipe's folder. For an installed package this is the record's display path, and the
    /// methods here read through `location` instead.
    pub folder: PathBuf,
    pub version: String,
    pub release: String,
}

impl Recipe {
    /// Opens the recipe of a listed package. Fails if its version no longer matches the listing.
    pub fn for_package(root: &Root, package: &PackageRef) -> Result<Self> {
        let (folder, location) = match package.record_path() {
            Some(record) => {
                (root.display_path(&record).into(), RecipeLocation::Installed(root.clone(), record))
            }
            None => (origin_path(package).to_owned(), RecipeLocation::Source),
        };
        let (version, release) = package.version.rsplit_once('-').unwrap_or_default();
        let name = package.name.clone();
        let recipe =
            Self { name, location, folder, version: version.into(), release: release.into() };
        let metadata = PackageMetadata::read(&recipe.folder, |name| recipe.read_bytes(name))?;
        package.require_name_and_version(&package.name, &metadata.version)?;
        Ok(recipe)
    }

    /// Opens the recipe in a folder that the user named, as for `pawl pack`.
    pub fn from_folder(folder: &Path) -> Result<Self> {
        let metadata = PackageMetadata::read(folder, |name| {
            limits::read_file_if_exists(&folder.join(name), limits::MAX_TEXT_BYTES)
        })?;
        let (version, release) = metadata.version.rsplit_once('-').unwrap_or_default();
        Ok(Self {
            name: file_name(folder),
            location: RecipeLocation::Source,
            folder: folder.into(),
            version: version.into(),
            release: release.into(),
        })
    }

    fn read_bytes(&self, file: &str) -> Result<Option<Vec<u8>>> {
        match &self.location {
            RecipeLocation::Source => {
                limits::read_file_if_exists(&self.folder.join(file), limits::MAX_TEXT_BYTES)
            }
            RecipeLocation::Installed(root, record) => {
                Tree::new(root, false).read(&record.child(file)?)
            }
        }
    }

    /// Reads a file of the recipe. Returns `None` if the file does not exist.
    pub fn read_text(&self, file: &str) -> Result<Option<DecodedText>> {
        Ok(self.read_bytes(file)?.map(|bytes| decode_non_dos(&bytes)))
    }

    pub fn has_folder(&self, relative: &str) -> bool {
        match &self.location {
            RecipeLocation::Source => self.folder.join(relative).is_dir(),
            RecipeLocation::Installed(root, record) => {
                record.join(relative).and_then(|path| root.is_folder(&path)).unwrap_or(false)
            }
        }
    }
}

/// The files that a build adds to the recipe to make the package's record.
pub const GENERATED_FILES: [&str; 2] = ["manifest", "etcsums"];

/// Like [`list_files`], for the copy of a recipe in the target's database.
pub fn list_installed_files(tree: &Tree<'_>, record: &TargetPath) -> Result<Vec<PackageEntry>> {
    let mut entries = Vec::new();
    let mut pending = vec![record.clone()];
    while let Some(folder) = pending.pop() {
        for name in tree.list(&folder)? {
            let path = folder.child(&name)?;
            let display_path = path.strip_prefix(record).unwrap_or_default().to_owned();
            if tree.kind(&path)? == Some(FileKind::Folder) {
                pending.push(path);
            } else if !GENERATED_FILES.contains(&display_path.as_str())
                && let Some(file) = tree.find_following_links(&path, FileKind::File)?
            {
                entries.push(PackageEntry::new(display_path, tree.node(&file)?));
            }
        }
    }
    Ok(entries)
}

/// Lists the files of a recipe folder recursively, except for [`GENERATED_FILES`].
pub fn list_files(folder: &Path) -> Result<Vec<PackageEntry>> {
    let mut entries = Vec::new();
    let mut pending = vec![folder.to_owned()];
    while let Some(next) = pending.pop() {
        for path in list_folder(&next)? {
            let display_path = with_forward_slashes(path.strip_prefix(folder).unwrap_or(&path));
            if path.is_dir() && !path.is_symlink() {
                pending.push(path);
            } else if path.is_file() && !GENERATED_FILES.contains(&display_path.as_str()) {
                entries
                    .push(PackageEntry::new(display_path, Node::file(Content::from_file(&path)?)));
            }
        }
    }
    Ok(entries)
}
