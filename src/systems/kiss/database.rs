//! `var/db/kiss/installed`: manifests, `etcsums`, and who owns what.

use std::collections::HashMap;
use std::fmt;
use std::rc::Rc;

use super::flavour::Flavour;
use super::paths::{INSTALLED_FOLDER, parse_choice_path, record_folder};
use super::recipe::{PackageMetadata, split_fields};
use crate::base::decode::decode_non_dos;
use crate::base::limits::ArchiveBudget;
use crate::base::{Checksum, Error, ErrorKind, Result};
use crate::catalog::{EagerListingBuilder, Listing, PackageDetails, PackageFlags, PackageHeader};
use crate::disk::{FileKind, TargetPath};
use crate::systems::origin_of_record;
use crate::transaction::{Node, Tree};

/// A line of a manifest.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct ManifestLine {
    pub path: TargetPath,
    pub is_folder: bool,
}

impl ManifestLine {
    pub fn file(path: TargetPath) -> Self {
        Self { path, is_folder: false }
    }

    pub fn is_etc_file(&self) -> bool {
        !self.is_folder && self.path.as_str().starts_with("etc/")
    }
}

impl fmt::Display for ManifestLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "/{}{}", self.path, if self.is_folder { "/" } else { "" })
    }
}

pub fn parse_manifest(bytes: &[u8]) -> Result<Vec<ManifestLine>> {
    let mut budget = ArchiveBudget::default();
    let line = |line: &str| {
        budget.add_entry(line, 0)?;
        let relative = line
            .strip_prefix('/')
            .ok_or_else(|| Error::invalid(format!("the line {line} does not start with /")))?;
        Ok(ManifestLine { path: TargetPath::parse(relative)?, is_folder: line.ends_with('/') })
    };
    decode_non_dos(bytes).non_empty_lines().filter(|line| *line != "/").map(line).collect()
}

/// In reverse byte order, so that a folder follows its contents.
pub fn format_manifest(lines: &[ManifestLine]) -> String {
    let mut lines: Vec<_> = lines.iter().map(ManifestLine::to_string).collect();
    lines.sort_unstable_by(|a, b| b.cmp(a));
    lines.dedup();
    lines.into_iter().map(|line| line + "\n").collect()
}

/// An installed package's lists.
#[derive(Default)]
pub struct InstalledRecord {
    pub manifest: Vec<ManifestLine>,
    pub etcsums: HashMap<TargetPath, Checksum>,
}

impl InstalledRecord {
    /// A package that has lost its manifest owns only its folder in the database.
    pub fn read(tree: &Tree<'_>, name: &str) -> Result<Self> {
        let folder = record_folder(name)?;
        let path = folder.child("manifest")?;
        let manifest = parse_manifest(&tree.read(&path)?.unwrap_or_default());
        let manifest = manifest.map_err(|error| Error {
            kind: ErrorKind::Damaged,
            ..error.context(tree.root().display_path(&path)).for_package(name)
        })?;

        let text = decode_non_dos(&tree.read(&folder.child("etcsums")?)?.unwrap_or_default());
        let sums: Vec<_> = split_fields(&text).map(|(sum, _)| sum).collect();
        // A file that became an alternative still has its line, in the place where it was built.
        let as_built = |line: &ManifestLine| {
            ManifestLine::file(
                parse_choice_path(&line.path).map_or(line.path.clone(), |(_, path)| path),
            )
        };
        let mut files: Vec<_> = manifest
            .iter()
            .filter(|line| !line.is_folder)
            .map(as_built)
            .filter(ManifestLine::is_etc_file)
            .map(|line| line.path)
            .collect();
        files.sort_unstable();
        if sums.first().and_then(|sum| Flavour::from_checksum(sum)) != Some(Flavour::Original)
            && !sums.is_empty()
        {
            files.reverse();
        } else {
            drop_links_without_checksum(tree, &mut files, sums.len())?;
        }
        // Where the counts differ no sum can be trusted, and every file counts as edited.
        let matched = files.len() == sums.len();
        let etcsums = files
            .into_iter()
            .zip(sums)
            .filter(|_| matched)
            .filter_map(|(path, sum)| Some((path, Flavour::parse_checksum(sum)?)))
            .collect();
        Ok(Self { manifest, etcsums })
    }
}

/// The original kiss writes no sum for a link that led to no file on the machine that built it.
/// A wrong guess at which those were can only make a file count as edited.
fn drop_links_without_checksum(
    tree: &Tree<'_>,
    files: &mut Vec<TargetPath>,
    sums: usize,
) -> Result<()> {
    let surplus = files.len().saturating_sub(sums);
    if surplus == 0 {
        return Ok(());
    }
    let mut suspects = Vec::new();
    for path in files.iter() {
        let node =
            tree.find_existing(path)?.map_or(Ok(Node::Absent), |located| tree.node(&located));
        let likelihood = match node {
            Ok(Node::Link(_)) if tree.find_following_links(path, FileKind::File)?.is_none() => 0,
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

fn installed_names(tree: &Tree<'_>) -> Result<Vec<String>> {
    let mut names = Vec::new();
    for name in tree.list(&TargetPath::from_static(INSTALLED_FOLDER))? {
        if record_folder(&name).map_or(Ok(false), |folder| tree.is_folder(&folder))? {
            names.push(name);
        }
    }
    Ok(names)
}

pub fn read_installed(tree: &Tree<'_>) -> Result<Listing> {
    let mut index = EagerListingBuilder::default();
    for name in installed_names(tree)? {
        let folder = tree.resolve_fully(&record_folder(&name)?)?;
        let shown = tree.root().display_path(&folder);
        let origin = origin_of_record(&folder);
        let damage = |why: String| {
            Error::new(ErrorKind::Damaged, format!("{name} is damaged: {why}"))
                .for_package(&name)
                .hint(format!("repair it with `pawl install {name}`"))
        };
        match PackageMetadata::read(shown.as_ref(), |file| tree.read(&folder.child(file)?)) {
            Ok(metadata) => {
                let lost = tree.find_existing(&folder.child("manifest")?)?.is_none();
                index.listing.errors.extend(lost.then(|| damage("its manifest is missing".into())));
                metadata.add_to_index(
                    &mut index,
                    &name,
                    PackageFlags::default().with_if(PackageFlags::DAMAGED, lost),
                    origin,
                )?;
            }
            Err(error) if matches!(error.kind, ErrorKind::Invalid | ErrorKind::Limit) => {
                index.listing.errors.push(damage(error.message));
                let header = PackageHeader {
                    name: &name,
                    version: "?",
                    flags: PackageFlags::DAMAGED,
                    ..PackageHeader::default()
                };
                index.push(header, Vec::new(), PackageDetails::default(), origin)?;
            }
            Err(error) => return Err(error),
        }
    }
    Ok(index.finish())
}

/// Who owns each file, by where its path leads: `/usr/sbin/x` and `/usr/bin/x` may be one.
#[derive(Default)]
pub struct FileOwners {
    /// The package, and the path as its manifest spells it.
    by_resolved_path: HashMap<TargetPath, (Rc<str>, TargetPath)>,
}

impl FileOwners {
    pub fn read(tree: &Tree<'_>) -> Result<Self> {
        Self::read_excluding(tree, &[])
    }

    pub fn read_excluding(tree: &Tree<'_>, leaving: &[&str]) -> Result<Self> {
        let mut owners = Self::default();
        for name in installed_names(tree)?.iter().filter(|name| !leaving.contains(&name.as_str())) {
            let record = match InstalledRecord::read(tree, name) {
                // `pawl check` reports it, and it should not block changes to other packages.
                Err(error) if error.kind == ErrorKind::Damaged => continue,
                record => record?,
            };
            let package = Rc::from(name.as_str());
            for line in record.manifest.into_iter().filter(|line| !line.is_folder) {
                let Some(located) = tree.try_resolve_parents(&line.path)? else { continue };
                owners.add(&package, located, line.path);
            }
        }
        Ok(owners)
    }

    pub fn add(&mut self, package: &Rc<str>, located: TargetPath, spelled: TargetPath) {
        self.by_resolved_path.insert(located, (package.clone(), spelled));
    }

    /// A package whose manifest has a file below this link.
    pub fn package_using_link(&self, link: &TargetPath) -> Option<&str> {
        let users = self.by_resolved_path.iter().filter(|(located, (_, spelled))| {
            *located != spelled && spelled.strip_prefix(link).is_some()
        });
        users.map(|(_, (package, _))| &**package).min()
    }

    pub fn owner_of(&self, located: &TargetPath) -> Option<(&str, &TargetPath)> {
        self.by_resolved_path.get(located).map(|(package, spelled)| (&**package, spelled))
    }
}
