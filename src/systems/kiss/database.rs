//! Reads the database in `var/db/kiss/installed`: the installed packages, their `manifest` and
//! `etcsums` files ([`InstalledRecord`]), and the owner of each file ([`FileOwners`]).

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

/// A path in a package's manifest. The file writes it with a leading `/`, and a folder also with a
/// trailing one.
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
    let parse_line = |line: &str| {
        budget.add_entry(line, 0)?;
        let relative = line
            .strip_prefix('/')
            .ok_or_else(|| Error::invalid(format!("the line {line} does not start with /")))?;
        Ok(ManifestLine { path: TargetPath::parse(relative)?, is_folder: line.ends_with('/') })
    };
    decode_non_dos(bytes).non_empty_lines().filter(|line| *line != "/").map(parse_line).collect()
}

/// Formats a manifest in reverse byte order, so that each folder follows its contents.
pub fn format_manifest(lines: &[ManifestLine]) -> String {
    let mut lines: Vec<_> = lines.iter().map(ManifestLine::to_string).collect();
    lines.sort_unstable_by(|a, b| b.cmp(a));
    lines.dedup();
    lines.into_iter().map(|line| line + "\n").collect()
}

/// The `manifest` and `etcsums` of an installed package.
#[derive(Default)]
pub struct InstalledRecord {
    pub manifest: Vec<ManifestLine>,
    /// The checksum that each `/etc` file had when it was built. A file with none counts as edited.
    pub etcsums: HashMap<TargetPath, Checksum>,
}

impl InstalledRecord {
    /// Reads the record of the package `name`. A missing manifest is read as an empty one.
    ///
    /// `etcsums` holds checksums without paths, so they are matched to the manifest's `/etc`
    /// files by position. The original kiss writes them in ascending order of path, and the
    /// fork in descending.
    pub fn read(tree: &Tree<'_>, name: &str) -> Result<Self> {
        let folder = record_folder(name)?;
        let path = folder.child("manifest")?;
        let manifest = parse_manifest(&tree.read(&path)?.unwrap_or_default());
        let manifest = manifest.map_err(|error| Error {
            kind: ErrorKind::Damaged,
            ..error.context(tree.root().display_path(&path)).for_package(name)
        })?;

        let text = decode_non_dos(&tree.read(&folder.child("etcsums")?)?.unwrap_or_default());
        let checksums: Vec<_> = split_fields(&text).map(|(hex, _)| hex).collect();
        // A file that became an alternative keeps its checksum, at the position of its
        // original path.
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
        if let Some(first) = checksums.first()
            && Flavour::from_checksum(first) != Some(Flavour::Original)
        {
            files.reverse();
        } else {
            drop_links_without_checksum(tree, &mut files, checksums.len())?;
        }
        // If the counts differ, no checksum can be trusted, and every file counts as edited.
        if files.len() != checksums.len() {
            return Ok(Self { manifest, etcsums: HashMap::new() });
        }
        let etcsums = files
            .into_iter()
            .zip(checksums)
            .filter_map(|(path, hex)| Some((path, Flavour::parse_checksum(hex)?)))
            .collect();
        Ok(Self { manifest, etcsums })
    }
}

/// Removes from `files` the paths that probably have no checksum, until `checksum_count` remain or
/// no candidate is left.
///
/// The original kiss writes no checksum for a link that led to no file on the build machine. The
/// record does not say which links those were, so this guesses. A wrong guess can only make a file
/// count as edited.
fn drop_links_without_checksum(
    tree: &Tree<'_>,
    files: &mut Vec<TargetPath>,
    checksum_count: usize,
) -> Result<()> {
    let surplus = files.len().saturating_sub(checksum_count);
    if surplus == 0 {
        return Ok(());
    }
    let mut candidates = Vec::new();
    for path in files.iter() {
        let node = tree
            .find_existing(path)?
            .map_or(Ok(Node::Absent), |resolved_path| tree.node(&resolved_path));
        // The lower the rank, the more likely it is that the path was a dangling link.
        let rank = match node {
            Ok(Node::Link(_)) if tree.find_following_links(path, FileKind::File)?.is_none() => 0,
            Ok(Node::Link(destination)) if destination.starts_with('/') => 1,
            Ok(Node::Link(destination)) if destination.starts_with("..") => 2,
            Ok(Node::Link(_)) => 3,
            Ok(Node::Absent) => 4,
            _ => continue,
        };
        candidates.push((rank, path.clone()));
    }
    candidates.sort_unstable();
    candidates.truncate(surplus);
    files.retain(|path| !candidates.iter().any(|(_, candidate)| candidate == path));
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

/// Lists the installed packages. A package with a broken record is listed and flagged as damaged.
pub fn read_installed(tree: &Tree<'_>) -> Result<Listing> {
    let mut index = EagerListingBuilder::default();
    for name in installed_names(tree)? {
        let folder = tree.resolve_fully(&record_folder(&name)?)?;
        let display_path = tree.root().display_path(&folder);
        let origin = origin_of_record(&folder);
        let damage_error = |reason: String| {
            Error::new(ErrorKind::Damaged, format!("{name} is damaged: {reason}"))
                .for_package(&name)
                .hint(format!("repair it with `pawl install {name}`"))
        };
        match PackageMetadata::read(display_path.as_ref(), |file| tree.read(&folder.child(file)?)) {
            Ok(metadata) => {
                let lacks_manifest = tree.find_existing(&folder.child("manifest")?)?.is_none();
                if lacks_manifest {
                    index.listing.errors.push(damage_error("its manifest is missing".into()));
                }
                metadata.add_to_index(
                    &mut index,
                    &name,
                    PackageFlags::default().with_if(PackageFlags::DAMAGED, lacks_manifest),
                    origin,
                )?;
            }
            Err(error) if matches!(error.kind, ErrorKind::Invalid | ErrorKind::Limit) => {
                index.listing.errors.push(damage_error(error.message));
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

/// The package that owns a file.
struct FileOwner {
    package: Rc<str>,
    /// The file's path as the package's manifest lists it.
    manifest_path: TargetPath,
}

/// A map from each installed file or link to the package that owns it.
///
/// The keys are *resolved paths*, in which the links among the parent folders have been followed,
/// because `/usr/sbin/x` and `/usr/bin/x` may be the same file.
#[derive(Default)]
pub struct FileOwners {
    by_resolved_path: HashMap<TargetPath, FileOwner>,
}

impl FileOwners {
    pub fn read(tree: &Tree<'_>) -> Result<Self> {
        Self::read_excluding(tree, &[])
    }

    /// Reads the manifests of all installed packages except those in `excluded`.
    pub fn read_excluding(tree: &Tree<'_>, excluded: &[&str]) -> Result<Self> {
        let mut owners = Self::default();
        for name in installed_names(tree)?.iter().filter(|name| !excluded.contains(&name.as_str()))
        {
            let record = match InstalledRecord::read(tree, name) {
                // `pawl check` reports a damaged record. It must not block changes to
                // other packages.
                Err(error) if error.kind == ErrorKind::Damaged => continue,
                record => record?,
            };
            let package = Rc::from(name.as_str());
            for line in record.manifest.into_iter().filter(|line| !line.is_folder) {
                let Some(resolved_path) = tree.try_resolve_parents(&line.path)? else { continue };
                owners.add(&package, resolved_path, line.path);
            }
        }
        Ok(owners)
    }

    pub fn add(&mut self, package: &Rc<str>, resolved_path: TargetPath, manifest_path: TargetPath) {
        self.by_resolved_path
            .insert(resolved_path, FileOwner { package: package.clone(), manifest_path });
    }

    /// Returns the first package, by name, whose manifest lists a file below `link`.
    pub fn package_using_link(&self, link: &TargetPath) -> Option<&str> {
        let users = self.by_resolved_path.iter().filter(|(resolved_path, owner)| {
            **resolved_path != owner.manifest_path
                && owner.manifest_path.strip_prefix(link).is_some()
        });
        users.map(|(_, owner)| &*owner.package).min()
    }

    /// Returns the name of the package that owns a file.
    pub fn owner_of(&self, resolved_path: &TargetPath) -> Option<&str> {
        self.by_resolved_path.get(resolved_path).map(|owner| &*owner.package)
    }

    /// Returns the path under which the owner's manifest lists a file.
    pub fn manifest_path_of(&self, resolved_path: &TargetPath) -> Option<&TargetPath> {
        self.by_resolved_path.get(resolved_path).map(|owner| &owner.manifest_path)
    }
}
