//! The plain data that passes between a system and the operations above it.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::file_attribute::FileAttribute;
use crate::base::{Checksum, Error, ErrorKind, Location, Result, Warning, WarningKind};
use crate::catalog::{InstallLocation, Listing, Origin, Package, PackageChange, PackageFlags};
use crate::disk::{FileKind, TargetPath};
use crate::transaction::{Node, Tree};

/// Identifies a package without borrowing a catalog, so that it can be sent to an elevated process.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PackageRef {
    pub name: String,
    pub version: String,
    /// Where the package is fetched from or, if it is installed, where its record is.
    pub origin: Origin,
    pub installed: bool,
    pub needs_build: bool,
}

impl From<Package<'_>> for PackageRef {
    fn from(package: Package<'_>) -> Self {
        Self {
            name: package.name.into(),
            version: package.version.into(),
            origin: package.origin(),
            installed: package.is_installed(),
            needs_build: package.flags.contains(PackageFlags::NEEDS_BUILD),
        }
    }
}

/// Returns the origin of an installed package whose record is at `path`.
pub(super) fn origin_of_record(path: &TargetPath) -> Origin {
    Location::OnTarget(path.to_string()).into()
}

/// Returns the path of an installed package's record. The inverse of `origin_of_record`.
pub fn record_path_of(origin: &Origin) -> Option<TargetPath> {
    match &origin.location {
        Location::OnTarget(path) => Some(TargetPath::default().join_unchecked(path)),
        _ => None,
    }
}

impl PackageRef {
    /// Returns the package at `position` in a listing of installed packages.
    pub fn from_installed_listing(listing: &Listing, position: usize) -> Self {
        let header = listing.header(position);
        let origin = listing.index().origin(position);
        let name = header.name.into();
        let version = header.version.into();
        Self { name, version, origin, installed: true, needs_build: false }
    }

    /// Returns the path of the package's record on the target, or `None` if it is not installed.
    pub fn record_path(&self) -> Option<TargetPath> {
        record_path_of(&self.origin)
    }

    /// Adds the package's name to a fetch error, with a hint if the index may be out of date.
    pub fn annotate_fetch_error(&self, error: Error) -> Error {
        if error.kind == ErrorKind::NotFound && error.hint.is_none() && !self.needs_build {
            let hint = "it may have been removed from the source since the index was read; try \
                `pawl refresh`";
            return error.hint(hint).for_package(&self.name);
        }
        error.for_package(&self.name)
    }

    /// Fails unless the name and version found in the package's file are what its source promised.
    pub(super) fn require_name_and_version(&self, name: &str, version: &str) -> Result<()> {
        if self.name == name && self.version == version {
            return Ok(());
        }
        let message = format!(
            "{} contains {name} {version}, not {} {}",
            self.origin.location, self.name, self.version
        );
        Err(Error::invalid(message)
            .for_package(&self.name)
            .hint("the index may be out of date; try `pawl refresh`"))
    }
}

/// A package with its verified file, or folder, on this machine.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FetchedPackage {
    pub package: PackageRef,
    /// The file or folder that `System::fetch` returned, or the result of building it.
    pub payload: PathBuf,
}

/// One step of a plan, with its incoming package on this machine, ready to be described.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FetchedStep {
    pub change: PackageChange<PackageRef, FetchedPackage>,
    /// The removal is forced, so a failing script or an inactive alternative does not stop it.
    pub forced: bool,
    #[serde(rename = "place")]
    pub location: InstallLocation,
    /// The packages that earlier commits of the same plan have installed.
    #[serde(rename = "earlier")]
    pub installed_earlier: Vec<String>,
}

pub(super) fn outgoing_packages(steps: &[FetchedStep]) -> impl Iterator<Item = &PackageRef> {
    steps.iter().filter_map(|step| step.change.outgoing())
}

pub(super) fn incoming_packages(steps: &[FetchedStep]) -> impl Iterator<Item = &FetchedPackage> {
    steps.iter().filter_map(|step| step.change.incoming())
}

/// Collects what a system has to tell the user about a change.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct ChangeReport {
    pub warnings: Vec<Warning>,
    /// Messages from packages, and the output of their scripts.
    pub output: Vec<String>,
    /// An error for each file that is in the way. If there are any, the change is not committed.
    #[serde(rename = "clashes")]
    pub file_conflicts: Vec<Error>,
}

impl ChangeReport {
    pub fn warn(&mut self, kind: WarningKind, message: impl Into<String>) {
        self.warnings.push(Warning::new(kind, message));
    }

    pub fn append(&mut self, other: Self) {
        self.warnings.extend(other.warnings);
        self.output.extend(other.output);
        self.file_conflicts.extend(other.file_conflicts);
    }
}

/// A file of the target that belongs to a package.
#[derive(Debug, Clone)]
pub struct OwnedFile {
    pub path: TargetPath,
    /// The path as the system's users write it.
    pub display_path: String,
    /// The checksum in the package's record, if it has one.
    pub checksum: Option<Checksum>,
    /// The file is meant to be edited, so an edit is preserved and is not reported as a problem.
    pub is_config_file: bool,
}

impl From<TargetPath> for OwnedFile {
    fn from(path: TargetPath) -> Self {
        Self { display_path: path.to_string(), path, checksum: None, is_config_file: false }
    }
}

impl OwnedFile {
    /// Converts the file to an entry with its current contents, or `Node::Absent` if it is missing.
    pub(super) fn into_entry(self, tree: &Tree<'_>) -> Result<PackageEntry> {
        let node = match tree.find_existing(&self.path)? {
            // A pipe or a device in its place must not hide the package's other files.
            Some(located) if tree.kind(&located)? != Some(FileKind::Special) => {
                tree.node(&located)?
            }
            _ => Node::Absent,
        };
        Ok(PackageEntry::new(self.display_path, node))
    }
}

/// A file, folder or link in a package.
#[derive(Clone)]
pub struct PackageEntry {
    /// The path as the system's users write it.
    pub display_path: String,
    pub node: Node,
    pub file_attributes: Vec<FileAttribute>,
}

impl PackageEntry {
    pub fn new(display_path: String, node: Node) -> Self {
        Self { display_path, node, file_attributes: Vec::new() }
    }
}

/// A package's file that is inactive because another package has a file at the same path.
#[derive(Debug, Clone, Serialize)]
pub struct Alternative {
    pub package: String,
    pub path: String,
    /// The package whose file is active, if any package owns it.
    pub active: Option<String>,
}
