//! A package's folder: its `version`, `depends`, README and scripts.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::places::path_of;
use crate::base::decode::{Decoded, Quirk, decode_modern};
use crate::base::location::{file_name, list_folder, slashed};
use crate::base::text::clip;
use crate::base::{Error, Result, limits};
use crate::catalog::{Details, Flags, Header, Origin, PlainIndex, Relation, RelationKind};
use crate::disk::{Kind, Root, TargetPath};

use crate::systems::{Member, PackageRef};
use crate::transaction::{Content, Node, Tree};

pub const TOOL: &str = "kiss";

/// The shell's `read` takes these for part of a word.
pub const STUMBLES: &[Quirk] =
    &[Quirk::ByteOrderMark, Quirk::Utf16, Quirk::CarriageReturns, Quirk::CtrlZ];

pub fn is_recipe(folder: &Path) -> bool {
    folder.join("version").is_file() && folder.join("build").is_file()
}

/// The cells of each line that is not blank or a comment.
pub fn rows(text: &Decoded) -> impl Iterator<Item = (&str, &str)> {
    let lines = text.lines().filter(|line| !line.starts_with('#'));
    lines.map(|line| {
        line.split_once([' ', '\t']).map_or((line, ""), |(first, rest)| (first, rest.trim()))
    })
}

/// What the list needs to know of a package, wherever its files are kept.
#[derive(Serialize, Deserialize)]
pub struct Metadata {
    /// `VERSION-RELEASE`
    pub version: String,
    summary: String,
    /// The start of the README, for search.
    description: String,
    /// Each name, and whether only building needs it.
    depends: Vec<(String, bool)>,
    warnings: Vec<String>,
}

impl Metadata {
    /// All that `read` asks for.
    pub const FILES: [&str; 3] = ["version", "depends", "README"];

    /// `read` gives a file of the package's folder, which `shown` names.
    pub fn read(shown: &Path, read: impl Fn(&str) -> Result<Option<Vec<u8>>>) -> Result<Self> {
        let text = |name| Ok::<_, Error>(read(name)?.map(|bytes| decode_modern(&bytes)));
        let naming =
            |why: &str| Error::invalid(format!("{} {why}", shown.join("version").display()));
        let file = text("version")?.ok_or_else(|| naming("is missing"))?;
        let version = match file
            .lines()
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
        let needs = rows(&depends)
            .take(limits::ATTRIBUTES)
            .map(|(name, rest)| (name.to_owned(), rest.starts_with("make")))
            .collect();
        let unended = [STUMBLES, &[Quirk::NoFinalNewline]].concat();
        let stumbles = |text: &Decoded, name, over| {
            (!text.quirks.is_empty())
                .then(|| text.stumbles(shown.join(name).display(), TOOL, over))?
        };
        let warnings =
            [stumbles(&file, "version", &unended[..]), stumbles(&depends, "depends", STUMBLES)]
                .into_iter()
                .flatten()
                .collect();
        let readme = text("README")?.unwrap_or_default().text;
        Ok(Self {
            version,
            summary: first_sentence(&readme),
            description: clip(readme.trim_end(), limits::SEARCHED_BYTES).into(),
            depends: needs,
            warnings,
        })
    }

    pub fn relations(&self) -> Vec<Relation<'static>> {
        let kind = |make| if make { RelationKind::BuildRequires } else { RelationKind::Requires };
        self.depends.iter().map(|(name, make)| Relation::plain(kind(*make), name.clone())).collect()
    }

    pub fn add_to(
        self,
        index: &mut PlainIndex,
        name: &str,
        flags: Flags,
        origin: Origin,
    ) -> Result<()> {
        index.listing.warnings.extend_from_slice(&self.warnings);
        let header = Header {
            name,
            version: &self.version,
            summary: &self.summary,
            flags,
            ..Header::default()
        };
        let details = Details { description: self.description.clone(), ..Details::default() };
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
pub enum Home {
    Source,
    /// The copy in a target's database.
    Installed(Root, TargetPath),
}

/// How a package is built.
pub struct Recipe {
    pub name: String,
    pub home: Home,
    /// For an installed package, this only names the folder.
    pub folder: PathBuf,
    pub version: String,
    pub release: String,
}

impl Recipe {
    pub fn of(root: &Root, package: &PackageRef) -> Result<Self> {
        let (folder, home) = match package.record() {
            Some(record) => (root.show(&record).into(), Home::Installed(root.clone(), record)),
            None => (path_of(package).to_owned(), Home::Source),
        };
        let (version, release) = package.version.rsplit_once('-').unwrap_or_default();
        let name = package.name.clone();
        let recipe = Self { name, home, folder, version: version.into(), release: release.into() };
        let metadata = Metadata::read(&recipe.folder, |name| recipe.bytes(name))?;
        package.must_be(&package.name, &metadata.version)?;
        Ok(recipe)
    }

    /// A folder that an author has named.
    pub fn at(folder: &Path) -> Result<Self> {
        let metadata = Metadata::read(folder, |name| {
            limits::read_optional(&folder.join(name), limits::TEXT_BYTES)
        })?;
        let (version, release) = metadata.version.rsplit_once('-').unwrap_or_default();
        Ok(Self {
            name: file_name(folder),
            home: Home::Source,
            folder: folder.into(),
            version: version.into(),
            release: release.into(),
        })
    }

    fn bytes(&self, file: &str) -> Result<Option<Vec<u8>>> {
        match &self.home {
            Home::Source => limits::read_optional(&self.folder.join(file), limits::TEXT_BYTES),
            Home::Installed(root, record) => Tree::new(root, false).read(&record.child(file)?),
        }
    }

    pub fn text(&self, file: &str) -> Result<Option<Decoded>> {
        Ok(self.bytes(file)?.map(|bytes| decode_modern(&bytes)))
    }

    pub fn has_folder(&self, relative: &str) -> bool {
        match &self.home {
            Home::Source => self.folder.join(relative).is_dir(),
            Home::Installed(root, record) => {
                record.join(relative).and_then(|path| root.is_folder(&path)).unwrap_or(false)
            }
        }
    }
}

/// What a build adds to the installed copy of a package's folder.
pub const ADDED_BY_BUILDS: [&str; 2] = ["manifest", "etcsums"];

/// Like `files`, for the copy in the database.
pub fn installed_files(tree: &Tree<'_>, record: &TargetPath) -> Result<Vec<Member>> {
    let mut members = Vec::new();
    let mut pending = vec![record.clone()];
    while let Some(folder) = pending.pop() {
        for name in tree.list(&folder)? {
            let path = folder.child(&name)?;
            let shown = path.below(record).unwrap_or_default().to_owned();
            if tree.kind(&path)? == Some(Kind::Folder) {
                pending.push(path);
            } else if !ADDED_BY_BUILDS.contains(&shown.as_str())
                && let Some(file) = tree.find_followed(&path, Kind::File)?
            {
                members.push(Member { shown, node: tree.node(&file)? });
            }
        }
    }
    Ok(members)
}

/// The files of a package's folder, but for those that a build adds to the installed copy.
pub fn files(folder: &Path) -> Result<Vec<Member>> {
    let mut members = Vec::new();
    let mut pending = vec![folder.to_owned()];
    while let Some(next) = pending.pop() {
        for path in list_folder(&next)? {
            let shown = slashed(path.strip_prefix(folder).unwrap_or(&path));
            if path.is_dir() && !path.is_symlink() {
                pending.push(path);
            } else if path.is_file() && !ADDED_BY_BUILDS.contains(&shown.as_str()) {
                members.push(Member { shown, node: Node::file(Content::of_file(&path)?) });
            }
        }
    }
    Ok(members)
}
