//! Making packages, indexes and mirrors, and checking them.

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

/// What the author has asked of a package's file.
#[derive(Debug, Default)]
pub struct PackOptions {
    /// A file, or a folder for one with the usual name.
    pub output: Option<PathBuf>,
    /// Where it goes without that.
    pub default_folder: PathBuf,
    /// No time in the package is later than this, in seconds since 1970.
    pub max_timestamp: Option<u64>,
    pub compression: Option<String>,
    /// A temporary folder, in which the package is made before it is committed.
    pub scratch_dir: PathBuf,
}

impl PackOptions {
    pub fn output_path(&self, usual_name: &str) -> PathBuf {
        match &self.output {
            Some(folder) if folder.is_dir() => folder.join(usual_name),
            Some(file) => file.clone(),
            None => self.default_folder.join(usual_name),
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
    /// Empty where the system has no index.
    pub output: PublishOutput,
    /// Why each package that it does not list was left out.
    pub skipped_packages: Vec<Error>,
}

/// The file in which a mirror lists what pawl has put into it.
pub const MIRROR_MANIFEST_FILE: &str = ".pawl-mirror";

/// A folder, or one in an image, that packages are copied to.
pub struct MirrorLayout<'a> {
    pub folder: &'a Path,
    /// Its names must be DOS's, so it has no index and one version of each package.
    pub is_on_image: bool,
    /// No earlier run has put anything there.
    pub is_new: bool,
    /// The places that this run has given to other packages.
    pub assigned_paths: HashSet<TargetPath>,
}

/// A system's formats, from the author's side.
pub trait Publishing: Sync {
    /// What a package is made from, for saying what was looked for.
    fn draft_marker(&self) -> &'static str;

    /// Whether a package can be made of this folder.
    fn is_draft(&self, folder: &Path) -> bool;

    fn is_repository(&self, folder: &Path) -> bool;

    /// Whether `lint_file` knows what to make of it.
    fn can_lint_file(&self, file: &Path) -> bool;

    /// These fail only if the job is cancelled, or nothing could be looked at.
    fn lint_draft(
        &self,
        folder: &Path,
        findings: &mut LintFindings,
        monitor: &Monitor,
    ) -> Result<()>;

    fn lint_file(&self, file: &Path, findings: &mut LintFindings, monitor: &Monitor) -> Result<()>;

    fn lint_repository(
        &self,
        folder: &Path,
        findings: &mut LintFindings,
        monitor: &Monitor,
    ) -> Result<()>;

    /// Whether `Packing::compression` means anything to it.
    fn has_compression_option(&self) -> bool {
        false
    }

    /// Makes the package of a folder in which `lint_draft` finds no error.
    fn pack(
        &self,
        cx: &SystemContext<'_>,
        folder: &Path,
        packing: &PackOptions,
        report: &mut ChangeReport,
    ) -> Result<PublishOutput>;

    /// Called once the output of `pack` has been written.
    fn after_pack(
        &self,
        _cx: &SystemContext<'_>,
        _folder: &Path,
        _output: &PublishOutput,
        _report: &mut ChangeReport,
    ) -> Result<()> {
        Ok(())
    }

    /// Puts a sample into a repository, by the writer that `pack` uses.
    fn add_sample(&self, sample: &Sample, repository: &Path, scratch: &Path) -> Result<()>;

    fn build_index(&self, folder: &Path, monitor: &Monitor) -> Result<IndexOutput>;

    /// Fails if a mirror there would spoil what the folder holds.
    fn check_mirror(&self, _mirror: &MirrorLayout<'_>) -> Result<()> {
        Ok(())
    }

    /// If so, a file that its index does not name is not seen yet.
    fn lists_packages_by_index(&self) -> bool {
        false
    }

    /// Whether a mirror can be on a FAT image.
    fn can_mirror_to_image(&self) -> bool {
        false
    }

    /// A package's main file or folder. Of two packages with one place, the better is mirrored.
    fn mirror_path(&self, mirror: &MirrorLayout<'_>, package: Package<'_>) -> Result<TargetPath>;

    /// Whether the mirror is known to have the package as its source has it, with no download.
    fn is_mirrored(&self, cx: &SystemContext<'_>, package: &PackageRef, place: &Path) -> bool {
        let sum_of = |path: &Path, algorithm: Algorithm| {
            algorithm.hash_reader(image_path::open_file(path).ok()?, cx.monitor()).ok()
        };
        let Some(found) = sum_of(
            place,
            package.origin.checksum.as_ref().map_or(Algorithm::Blake3, |sum| sum.algorithm),
        ) else {
            return false;
        };
        // A local file needs no stated checksum, since it can be read.
        let local = || sum_of(package.origin.location.as_path()?, Algorithm::Blake3);
        package.origin.checksum.clone().or_else(local) == Some(found)
    }

    /// What a fetched package puts into a mirror, and what it takes out. A folder is all its own.
    fn mirror_entries(
        &self,
        _cx: &SystemContext<'_>,
        delivery: &FetchedPackage,
        (_mirror, place): (&MirrorLayout<'_>, &TargetPath),
        _report: &mut ChangeReport,
    ) -> Result<Vec<PackageEntry>> {
        let node = Node::file(Content::from_file(&delivery.payload)?);
        Ok(vec![PackageEntry { display_path: place.to_string(), node }])
    }
}
