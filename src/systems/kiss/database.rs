//! `var/db/kiss/installed`: manifests, `etcsums`, and who owns what.

use std::collections::HashMap;
use std::fmt;
use std::rc::Rc;

use super::flavour::Flavour;
use super::places::{INSTALLED, folder_of, parse_choice};
use super::recipe::{Metadata, rows};
use crate::base::decode::decode_modern;
use crate::base::limits::Budget;
use crate::base::{Checksum, Error, ErrorKind, Result};
use crate::catalog::{Details, Flags, Header, Listing, PlainIndex};
use crate::disk::{Kind, TargetPath};
use crate::systems::installed_at;
use crate::transaction::{Node, Tree};

/// A line of a manifest.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Line {
    pub path: TargetPath,
    pub is_folder: bool,
}

impl Line {
    pub fn file(path: TargetPath) -> Self {
        Self { path, is_folder: false }
    }

    pub fn is_settings(&self) -> bool {
        !self.is_folder && self.path.as_str().starts_with("etc/")
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "/{}{}", self.path, if self.is_folder { "/" } else { "" })
    }
}

pub fn parse_manifest(bytes: &[u8]) -> Result<Vec<Line>> {
    let mut budget = Budget::default();
    let line = |line: &str| {
        budget.add(line, 0)?;
        let relative = line
            .strip_prefix('/')
            .ok_or_else(|| Error::invalid(format!("the line {line} does not start with /")))?;
        Ok(Line { path: TargetPath::parse(relative)?, is_folder: line.ends_with('/') })
    };
    decode_modern(bytes).lines().filter(|line| *line != "/").map(line).collect()
}

/// In reverse byte order, so that a folder follows its contents.
pub fn write_manifest(lines: &[Line]) -> String {
    let mut lines: Vec<_> = lines.iter().map(Line::to_string).collect();
    lines.sort_unstable_by(|a, b| b.cmp(a));
    lines.dedup();
    lines.into_iter().map(|line| line + "\n").collect()
}

/// An installed package's lists.
#[derive(Default)]
pub struct Record {
    pub manifest: Vec<Line>,
    pub etcsums: HashMap<TargetPath, Checksum>,
}

impl Record {
    /// A package that has lost its manifest owns only its folder in the database.
    pub fn read(tree: &Tree<'_>, name: &str) -> Result<Self> {
        let folder = folder_of(name)?;
        let path = folder.child("manifest")?;
        let manifest = parse_manifest(&tree.read(&path)?.unwrap_or_default());
        let manifest = manifest.map_err(|error| Error {
            kind: ErrorKind::Damaged,
            ..error.within(tree.root().show(&path)).of(name)
        })?;

        let text = decode_modern(&tree.read(&folder.child("etcsums")?)?.unwrap_or_default());
        let sums: Vec<_> = rows(&text).map(|(sum, _)| sum).collect();
        // A file that became an alternative still has its line, in the place where it was built.
        let as_built = |line: &Line| {
            Line::file(parse_choice(&line.path).map_or(line.path.clone(), |(_, path)| path))
        };
        let mut files: Vec<_> = manifest
            .iter()
            .filter(|line| !line.is_folder)
            .map(as_built)
            .filter(Line::is_settings)
            .map(|line| line.path)
            .collect();
        files.sort_unstable();
        if sums.first().and_then(|sum| Flavour::of_sum(sum)) != Some(Flavour::Original)
            && !sums.is_empty()
        {
            files.reverse();
        } else {
            drop_unsummed(tree, &mut files, sums.len())?;
        }
        // Where the counts differ no sum can be trusted, and every file counts as edited.
        let matched = files.len() == sums.len();
        let etcsums = files
            .into_iter()
            .zip(sums)
            .filter(|_| matched)
            .filter_map(|(path, sum)| Some((path, Flavour::checksum(sum)?)))
            .collect();
        Ok(Self { manifest, etcsums })
    }
}

/// The original kiss writes no sum for a link that led to no file on the machine that built it.
/// A wrong guess at which those were can only make a file count as edited.
fn drop_unsummed(tree: &Tree<'_>, files: &mut Vec<TargetPath>, sums: usize) -> Result<()> {
    let surplus = files.len().saturating_sub(sums);
    if surplus == 0 {
        return Ok(());
    }
    let mut suspects = Vec::new();
    for path in files.iter() {
        let node = tree.find(path)?.map_or(Ok(Node::Absent), |located| tree.node(&located));
        let likelihood = match node {
            Ok(Node::Link(_)) if tree.find_followed(path, Kind::File)?.is_none() => 0,
            Ok(Node::Link(destination)) if destination.starts_with('/') => 1,
            Ok(Node::Link(destination)) if destination.starts_with("..") => 2,
            Ok(Node::Link(_)) => 3,
            Ok(Node::Absent) => 4,
            _ => continue,
        };
        suspects.push((likelihood, path.clone()));
    }
    suspects.sort_unstable();
    suspects.truncate(surplus);
    files.retain(|path| !suspects.iter().any(|(_, suspect)| suspect == path));
    Ok(())
}

fn names(tree: &Tree<'_>) -> Result<Vec<String>> {
    let mut names = Vec::new();
    for name in tree.list(&TargetPath::fixed(INSTALLED))? {
        if folder_of(&name).map_or(Ok(false), |folder| tree.is_folder(&folder))? {
            names.push(name);
        }
    }
    Ok(names)
}

pub fn installed(tree: &Tree<'_>) -> Result<Listing> {
    let mut index = PlainIndex::default();
    for name in names(tree)? {
        let folder = tree.follow(&folder_of(&name)?)?;
        let shown = tree.root().show(&folder);
        let origin = installed_at(&folder);
        let damage = |why: String| {
            Error::new(ErrorKind::Damaged, format!("{name} is damaged: {why}"))
                .of(&name)
                .hint(format!("repair it with `pawl install {name}`"))
        };
        match Metadata::read(shown.as_ref(), |file| tree.read(&folder.child(file)?)) {
            Ok(metadata) => {
                let lost = tree.find(&folder.child("manifest")?)?.is_none();
                index.listing.faults.extend(lost.then(|| damage("its manifest is missing".into())));
                metadata.add_to(
                    &mut index,
                    &name,
                    Flags::default().with(Flags::DAMAGED, lost),
                    origin,
                )?;
            }
            Err(error) if matches!(error.kind, ErrorKind::Invalid | ErrorKind::Limit) => {
                index.listing.faults.push(damage(error.message));
                let header = Header {
                    name: &name,
                    version: "?",
                    flags: Flags::DAMAGED,
                    ..Header::default()
                };
                index.push(header, Vec::new(), Details::default(), origin)?;
            }
            Err(error) => return Err(error),
        }
    }
    Ok(index.finish())
}

/// Who owns each file, by where its path leads: `/usr/sbin/x` and `/usr/bin/x` may be one.
#[derive(Default)]
pub struct Owners {
    /// The package, and the path as its manifest spells it.
    by_place: HashMap<TargetPath, (Rc<str>, TargetPath)>,
}

impl Owners {
    pub fn read(tree: &Tree<'_>) -> Result<Self> {
        Self::read_all_but(tree, &[])
    }

    pub fn read_all_but(tree: &Tree<'_>, leaving: &[&str]) -> Result<Self> {
        let mut owners = Self::default();
        for name in names(tree)?.iter().filter(|name| !leaving.contains(&name.as_str())) {
            let record = match Record::read(tree, name) {
                // `pawl check` reports it, and it should not block changes to other packages.
                Err(error) if error.kind == ErrorKind::Damaged => continue,
                record => record?,
            };
            let package = Rc::from(name.as_str());
            for line in record.manifest.into_iter().filter(|line| !line.is_folder) {
                let Some(located) = tree.reach(&line.path)? else { continue };
                owners.add(&package, located, line.path);
            }
        }
        Ok(owners)
    }

    pub fn add(&mut self, package: &Rc<str>, located: TargetPath, spelled: TargetPath) {
        self.by_place.insert(located, (package.clone(), spelled));
    }

    /// A package whose manifest has a file below this link.
    pub fn going_through(&self, link: &TargetPath) -> Option<&str> {
        let users = self
            .by_place
            .iter()
            .filter(|(located, (_, spelled))| *located != spelled && spelled.below(link).is_some());
        users.map(|(_, (package, _))| &**package).min()
    }

    pub fn of(&self, located: &TargetPath) -> Option<(&str, &TargetPath)> {
        self.by_place.get(located).map(|(package, spelled)| (&**package, spelled))
    }
}
