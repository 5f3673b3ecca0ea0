//! A package's folder: its `version`, `depends`, README and scripts.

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

/// The shell's `read` takes these for part of a word.
pub const UNSUPPORTED_QUIRKS: &[TextQuirk] =
    &[TextQuirk::ByteOrderMark, TextQuirk::Utf16, TextQuirk::CarriageReturns, TextQuirk::CtrlZ];

pub fn is_recipe(folder: &Path) -> bool {
    folder.join("version").is_file() && folder.join("build").is_file()
}

/// The cells of each line that is not blank or a comment.
pub fn split_fields(text: &DecodedText) -> impl Iterator<Item = (&str, &str)> {
    let lines = text.non_empty_lines().filter(|line| !line.starts_with('#'));
    lines.map(|line| {
        line.split_once([' ', '\t']).map_or((line, ""), |(first, rest)| (first, rest.trim()))
    })
}

/// What the list needs to know of a package, wherever its files are kept.
#[derive(Serialize, Deserialize)]
pub struct PackageMetadata {
    /// `VERSION-RELEASE`
    pub version: String,
    summary: String,
    /// The start of the README, for search.
    description: String,
    /// Each name, and whether only building needs it.
    depends: Vec<(String, bool)>,
    warnings: Vec<String>,
}

impl PackageMetadata {
    /// All that `read` asks for.
    pub const FILES: [&str; 3] = ["version", "depends", "README"];

    /// `read` gives a file of the package's folder, which `shown` names.
    pub fn read(shown: &Path, read: impl Fn(&str) -> Result<Option<Vec<u8>>>) -> Result<Self> {
        let text = |name| Ok::<_, Error>(read(name)?.map(|bytes| decode_non_dos(&bytes)));
        let naming =
            |why: &str| Error::invalid(format!("{} {why}", shown.join("version").display()));
        let file = text("version")?.ok_or_else(|| naming("is missing"))?;
        let version = match file
            .non_empty_lines()
            .next()
            .unwrap_or_default()
            .split_whitespace()
            .collect::<Vec<_>>()[..]
        {
            [version, release, ..] if !version.contains('/') && !release.contains(['/', '-']) => {
                format!("{version}-{release}")
            }
            [_, _, ..] => return Err(naming("has a slash, or a hyphen in its release")),
            _ => return Err(naming("needs a version and a release, as in `1.2 1`")),
        };
        let depends = text("depends")?.unwrap_or_default();
        let needs = split_fields(&depends)
            .take(limits::MAX_ATTRIBUTES)
            .map(|(name, rest)| (name.to_owned(), rest.starts_with("make")))
            .collect();
        let unended = [UNSUPPORTED_QUIRKS, &[TextQuirk::NoFinalNewline]].concat();
        let stumbles = |text: &DecodedText, name, over| {
            (!text.quirks.is_empty())
                .then(|| text.encoding_warnings(shown.join(name).display(), NATIVE_TOOL, over))?
        };
        let warnings = [
            stumbles(&file, "version", &unended[..]),
            stumbles(&depends, "depends", UNSUPPORTED_QUIRKS),
        ]
        .into_iter()
        .flatten()
        .collect();
        let readme = text("README")?.unwrap_or_default().text;
        Ok(Self {
            version,
            summary: first_sentence(&readme),
            description: truncate_to_bytes(readme.trim_end(), limits::MAX_SEARCHED_BYTES).into(),
            depends: needs,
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

/// KISS's READMEs open with the name over a rule, which is no sentence.
fn first_sentence(readme: &str) -> String {
    let is_rule = |line: &str| line.len() > 2 && line.chars().all(|c| "_=-*~+".contains(c));
    let lines: Vec<_> = readme.lines().take(60).map(str::trim).collect();
    let is_prose = |at: &usize| {
        let line = lines[*at];
        !line.is_empty()
            && !line.starts_with(['#', '|'])
            && !is_rule(line)
            && !lines.get(at + 1).is_some_and(|next| is_rule(next))
    };
    let paragraph: Vec<_> = (0..lines.len())
        .skip_while(|at| !is_prose(at))
        .take_while(is_prose)
        .map(|at| lines[at])
        .collect();
    let paragraph = paragraph.join(" ");
    paragraph.split_inclusive(". ").next().unwrap_or_default().trim().to_owned()
}

/// Where a recipe's files are read.
pub enum RecipeLocation {
    Source,
    /// The copy in a target's database.
    Installed(Root, TargetPath),
}

/// How a package is built.
pub struct Recipe {
    pub name: String,
    pub location: RecipeLocation,
    /// For an installed package, this only names the folder.
    pub folder: PathBuf,
    pub version: String,
    pub release: String,
}

impl Recipe {
    pub fn for_package(root: &Root, package: &PackageRef) -> Result<Self> {
        let (folder, home) = match package.record_path() {
            Some(record) => {
                (root.display_path(&record).into(), RecipeLocation::Installed(root.clone(), record))
            }
            None => (origin_path(package).to_owned(), RecipeLocation::Source),
        };
        let (version, release) = package.version.rsplit_once('-').unwrap_or_default();
        let name = package.name.clone();
        let recipe =
            Self { name, location: home, folder, version: version.into(), release: release.into() };
        let metadata = PackageMetadata::read(&recipe.folder, |name| recipe.read_bytes(name))?;
        package.require_name_and_version(&package.name, &metadata.version)?;
        Ok(recipe)
    }

    /// A folder that an author has named.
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

/// What a build adds to the installed copy of a package's folder.
pub const GENERATED_FILES: [&str; 2] = ["manifest", "etcsums"];

/// Like `files`, for the copy in the database.
pub fn list_installed_files(tree: &Tree<'_>, record: &TargetPath) -> Result<Vec<PackageEntry>> {
    let mut members = Vec::new();
    let mut pending = vec![record.clone()];
    while let Some(folder) = pending.pop() {
        for name in tree.list(&folder)? {
            let path = folder.child(&name)?;
            let shown = path.strip_prefix(record).unwrap_or_default().to_owned();
            if tree.kind(&path)? == Some(FileKind::Folder) {
                pending.push(path);
            } else if !GENERATED_FILES.contains(&shown.as_str())
                && let Some(file) = tree.find_following_links(&path, FileKind::File)?
            {
                members.push(PackageEntry { display_path: shown, node: tree.node(&file)? });
            }
        }
    }
    Ok(members)
}

/// The files of a package's folder, but for those that a build adds to the installed copy.
pub fn list_files(folder: &Path) -> Result<Vec<PackageEntry>> {
    let mut members = Vec::new();
    let mut pending = vec![folder.to_owned()];
    while let Some(next) = pending.pop() {
        for path in list_folder(&next)? {
            let shown = with_forward_slashes(path.strip_prefix(folder).unwrap_or(&path));
            if path.is_dir() && !path.is_symlink() {
                pending.push(path);
            } else if path.is_file() && !GENERATED_FILES.contains(&shown.as_str()) {
                members.push(PackageEntry {
                    display_path: shown,
                    node: Node::file(Content::from_file(&path)?),
                });
            }
        }
    }
    Ok(members)
}
