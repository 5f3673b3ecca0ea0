//! The package author's side of a system: linting, packing, indexing and mirroring.
//!
//! A system supports these by implementing [`Publishing`]. It reads an author's folder as a
//! [`Draft`], reports problems in [`LintFindings`], and returns the files to write as a
//! [`PublishOutput`]. The `operations::publish` module does the writing.

mod draft;
mod findings;
mod output;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::context::SystemContext;
use super::sample::Sample;
use super::types::{ChangeReport, FetchedPackage, PackageEntry, PackageRef};
use crate::base::checksum::Algorithm;
use crate::base::{Error, Monitor, Result};
use crate::catalog::Package;
use crate::disk::{TargetPath, image_path};
use crate::transaction::{Content, Node};
pub use draft::{Draft, SymlinkPolicy, copy_checking_size, modified_unix_seconds};
pub use findings::{LintFinding, LintFindings, LintLocation, REINDEX_HINT, REPACK_HINT, Severity};
pub use output::PublishOutput;

/// The options of `pawl pack`.
#[derive(Debug, Default)]
pub struct PackOptions {
    /// The file to write, or an existing folder in which to write it under its default name.
    pub output: Option<PathBuf>,
    /// The folder to write to if `output` is `None`.
    pub default_folder: PathBuf,
    /// No time in the package is later than this, in seconds since 1970.
    pub max_timestamp: Option<u64>,
    /// The value of `--compression`, which the system interprets.
    pub compression: Option<String>,
    /// The file that describes the package, in place of the one in the draft.
    pub description_file: Option<PathBuf>,
    /// A temporary folder, in which the package is made before it is committed.
    pub scratch_dir: PathBuf,
}

impl PackOptions {
    /// Returns the path to write the package to, given the file name that the system would choose.
    pub fn output_path(&self, default_name: &str) -> PathBuf {
        match &self.output {
            Some(folder) if folder.is_dir() => folder.join(default_name),
            Some(file) => file.clone(),
            None => self.default_folder.join(default_name),
        }
    }

    pub fn clamp_timestamp(&self, seconds: u64) -> u64 {
        self.max_timestamp.map_or(seconds, |latest| seconds.min(latest))
    }
}

/// An index that is ready to be written.
#[derive(Default)]
pub struct IndexOutput {
    pub package_count: usize,
    /// The files to write. Empty for a system that has no index.
    pub output: PublishOutput,
    /// An error for each package that was left out of the index.
    pub skipped_packages: Vec<Error>,
    /// Reasons why the native tools may refuse the index.
    pub warnings: Vec<String>,
}

/// The file in which a mirror lists what pawl has put into it.
pub const MIRROR_MANIFEST_FILE: &str = ".pawl-mirror";

/// The state of a mirror, from which a system decides where each package goes.
pub struct MirrorLayout<'a> {
    /// The mirror's folder, which may be inside a disk image.
    pub folder: &'a Path,
    /// The mirror is on a FAT image. Names must then be valid in DOS, so the mirror has no index
    /// and only one version of each package.
    pub is_on_image: bool,
    /// No earlier run has put anything in the mirror.
    pub is_new: bool,
    /// The paths that this run has already assigned to other packages.
    pub assigned_paths: HashSet<TargetPath>,
}

/// Checks and writes a system's packages, indexes and mirrors.
///
/// A *draft* is a folder from which one package is made, and a *repository* is a folder that serves
/// as a source. The `lint_` methods add what is wrong to `findings`. They return an error only if
/// the job is cancelled or nothing could be checked.
pub trait Publishing: Sync {
    /// Returns the names of the files that identify a draft. Shown when a folder is not recognised.
    fn draft_marker(&self) -> &'static str;

    /// Returns true if the folder is a draft for this system.
    fn is_draft(&self, folder: &Path) -> bool;

    /// Returns true if the folder is a repository of this system's packages.
    fn is_repository(&self, folder: &Path) -> bool;

    /// Returns true if the file is a package or an index that `lint_file` can check.
    fn can_lint_file(&self, file: &Path) -> bool;

    /// Checks a draft.
    fn lint_draft(
        &self,
        folder: &Path,
        findings: &mut LintFindings,
        monitor: &Monitor,
    ) -> Result<()>;

    /// Like `lint_draft`, for the draft as `pack` would read it with these options. `pawl pack`
    /// runs this first, and stops if it finds an error.
    fn lint_before_pack(
        &self,
        folder: &Path,
        _options: &PackOptions,
        findings: &mut LintFindings,
        monitor: &Monitor,
    ) -> Result<()> {
        self.lint_draft(folder, findings, monitor)
    }

    /// Checks a single package file or index file.
    fn lint_file(&self, file: &Path, findings: &mut LintFindings, monitor: &Monitor) -> Result<()>;

    /// Checks a repository: its packages, and its index if it has one.
    fn lint_repository(
        &self,
        folder: &Path,
        findings: &mut LintFindings,
        monitor: &Monitor,
    ) -> Result<()>;

    /// Returns true if `pack` uses [`PackOptions::compression`]. If not, the option is refused.
    fn has_compression_option(&self) -> bool {
        false
    }

    /// Returns true if `pack` uses [`PackOptions::description_file`]. If not, the option is refused.
    fn has_description_option(&self) -> bool {
        false
    }

    /// Makes the package from a draft in which `lint_draft` found no error, and returns the files
    /// to write.
    fn pack(
        &self,
        cx: &SystemContext<'_>,
        folder: &Path,
        options: &PackOptions,
        report: &mut ChangeReport,
    ) -> Result<PublishOutput>;

    /// Called once the output of `pack` has been written, for example to run the user's hooks.
    fn after_pack(
        &self,
        _cx: &SystemContext<'_>,
        _folder: &Path,
        _output: &PublishOutput,
        _report: &mut ChangeReport,
    ) -> Result<()> {
        Ok(())
    }

    /// Writes a sample package directly into a repository, for the demo and the tests. Use the same
    /// writer as `pack`, so that the format has only one. `scratch` is a temporary folder.
    fn add_sample(&self, sample: &Sample, repository: &Path, scratch: &Path) -> Result<()>;

    /// Reads the packages in a repository, and returns the index files to write for them.
    fn build_index(&self, folder: &Path, monitor: &Monitor) -> Result<IndexOutput>;

    /// Fails if making a mirror in the folder would damage what it already holds, such as an
    /// installed system. Called before anything is copied.
    fn check_mirror(&self, _mirror: &MirrorLayout<'_>) -> Result<()> {
        Ok(())
    }

    /// Returns true if clients see only the packages that a repository's index names. A mirror can
    /// then be filled in several commits, without clients seeing it half done.
    fn lists_packages_by_index(&self) -> bool {
        false
    }

    /// Returns true if a mirror can be on a FAT image.
    fn can_mirror_to_image(&self) -> bool {
        false
    }

    /// Returns the path of a package's main file or folder within the mirror. If two packages get
    /// the same path, only the better one is mirrored.
    fn mirror_path(&self, mirror: &MirrorLayout<'_>, package: Package<'_>) -> Result<TargetPath>;

    /// Returns true if `path`, a package's location in the mirror, is known to match its source.
    /// This must not download anything. The default compares checksums.
    fn is_mirrored(&self, cx: &SystemContext<'_>, package: &PackageRef, path: &Path) -> bool {
        let checksum_of = |path: &Path, algorithm: Algorithm| {
            algorithm.hash_reader(image_path::open_file(path).ok()?, cx.monitor()).ok()
        };
        let published = &package.origin.checksum;
        let algorithm = published.as_ref().map_or(Algorithm::Blake3, |checksum| checksum.algorithm);
        let Some(mirrored) = checksum_of(path, algorithm) else { return false };
        // A local file needs no published checksum, since it can be hashed directly.
        let local = || checksum_of(package.origin.location.as_path()?, Algorithm::Blake3);
        published.clone().or_else(local) == Some(mirrored)
    }

    /// Returns the entries that a fetched package adds to a mirror, with paths relative to the
    /// mirror. `Node::Absent` deletes a file, and a folder entry belongs to this package alone,
    /// with all its contents. The default copies the payload to `mirror_path`.
    fn mirror_entries(
        &self,
        _cx: &SystemContext<'_>,
        fetched: &FetchedPackage,
        _mirror: &MirrorLayout<'_>,
        mirror_path: &TargetPath,
        _report: &mut ChangeReport,
    ) -> Result<Vec<PackageEntry>> {
        let node = Node::file(Content::from_file(&fetched.payload)?);
        Ok(vec![PackageEntry::new(mirror_path.to_string(), node)])
    }
}
