//! Making packages, indexes and mirrors, and checking them.

mod draft;
mod findings;
mod output;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::exchange::{FetchedPackage, Member, PackageRef, Report};
use super::sample::Sample;
use super::site::Context;
use crate::base::checksum::Algorithm;
use crate::base::{Error, Monitor, Result};
use crate::catalog::Package;
use crate::disk::{TargetPath, beyond};
use crate::transaction::{Content, Node};
pub use draft::{Draft, Links, copy_exactly, seconds_of};
pub use findings::{Finding, Findings, INDEX_AGAIN, PACK_AGAIN, Severity, Spot};
pub use output::Output;

/// What the author has asked of a package's file.
#[derive(Debug, Default)]
pub struct Packing {
    /// A file, or a folder for one with the usual name.
    pub output: Option<PathBuf>,
    /// Where it goes without that.
    pub usual_folder: PathBuf,
    /// No time in the package is later than this, in seconds since 1970.
    pub latest: Option<u64>,
    pub compression: Option<String>,
    /// A temporary folder, in which the package is made before it is committed.
    pub scratch: PathBuf,
}

impl Packing {
    pub fn file(&self, usual_name: &str) -> PathBuf {
        match &self.output {
            Some(folder) if folder.is_dir() => folder.join(usual_name),
            Some(file) => file.clone(),
            None => self.usual_folder.join(usual_name),
        }
    }

    pub fn clamp(&self, seconds: u64) -> u64 {
        self.latest.map_or(seconds, |latest| seconds.min(latest))
    }
}

/// An index that is ready to be written.
#[derive(Default)]
pub struct Indexed {
    pub packages: usize,
    /// Empty where the system has no index.
    pub output: Output,
    /// Why each package that it does not list was left out.
    pub left_out: Vec<Error>,
}

/// The file in which a mirror lists what pawl has put into it.
pub const MIRROR_RECORD: &str = ".pawl-mirror";

/// A folder, or one in an image, that packages are copied to.
pub struct Mirror<'a> {
    pub folder: &'a Path,
    /// Its names must be DOS's, so it has no index and one version of each package.
    pub is_on_image: bool,
    /// No earlier run has put anything there.
    pub is_new: bool,
    /// The places that this run has given to other packages.
    pub taken: HashSet<TargetPath>,
}

/// A system's formats, from the author's side.
pub trait Publishing: Sync {
    /// What a package is made from, for saying what was looked for.
    fn landmark(&self) -> &'static str;

    /// Whether a package can be made of this folder.
    fn is_draft(&self, folder: &Path) -> bool;

    fn is_repository(&self, folder: &Path) -> bool;

    /// Whether `lint_file` knows what to make of it.
    fn is_own_file(&self, file: &Path) -> bool;

    /// These fail only if the job is cancelled, or nothing could be looked at.
    fn lint_draft(&self, folder: &Path, findings: &mut Findings, monitor: &Monitor) -> Result<()>;

    fn lint_file(&self, file: &Path, findings: &mut Findings, monitor: &Monitor) -> Result<()>;

    fn lint_repository(
        &self,
        folder: &Path,
        findings: &mut Findings,
        monitor: &Monitor,
    ) -> Result<()>;

    /// Whether `Packing::compression` means anything to it.
    fn compresses_by_choice(&self) -> bool {
        false
    }

    /// Makes the package of a folder in which `lint_draft` finds no error.
    fn pack(
        &self,
        cx: &Context<'_>,
        folder: &Path,
        packing: &Packing,
        report: &mut Report,
    ) -> Result<Output>;

    /// Called once the output of `pack` has been written.
    fn after_pack(
        &self,
        _cx: &Context<'_>,
        _folder: &Path,
        _output: &Output,
        _report: &mut Report,
    ) -> Result<()> {
        Ok(())
    }

    /// Puts a sample into a repository, by the writer that `pack` uses.
    fn add_sample(&self, sample: &Sample, repository: &Path, scratch: &Path) -> Result<()>;

    fn index(&self, folder: &Path, monitor: &Monitor) -> Result<Indexed>;

    /// Fails if a mirror there would spoil what the folder holds.
    fn check_mirror(&self, _mirror: &Mirror<'_>) -> Result<()> {
        Ok(())
    }

    /// If so, a file that its index does not name is not seen yet.
    fn is_read_by_its_index(&self) -> bool {
        false
    }

    /// Whether a mirror can be on a FAT image.
    fn fits_images(&self) -> bool {
        false
    }

    /// A package's main file or folder. Of two packages with one place, the better is mirrored.
    fn place_in(&self, mirror: &Mirror<'_>, package: Package<'_>) -> Result<TargetPath>;

    /// Whether the mirror is known to have the package as its source has it, with no download.
    fn is_mirrored(&self, cx: &Context<'_>, package: &PackageRef, place: &Path) -> bool {
        let sum_of = |path: &Path, algorithm: Algorithm| {
            algorithm.of_reader(beyond::open_file(path).ok()?, cx.monitor()).ok()
        };
        let Some(found) = sum_of(
            place,
            package.origin.checksum.as_ref().map_or(Algorithm::Blake3, |sum| sum.algorithm),
        ) else {
            return false;
        };
        // A local file needs no stated checksum, since it can be read.
        let local = || sum_of(package.origin.location.path()?, Algorithm::Blake3);
        package.origin.checksum.clone().or_else(local) == Some(found)
    }

    /// What a fetched package puts into a mirror, and what it takes out. A folder is all its own.
    fn mirrored(
        &self,
        _cx: &Context<'_>,
        delivery: &FetchedPackage,
        (_mirror, place): (&Mirror<'_>, &TargetPath),
        _report: &mut Report,
    ) -> Result<Vec<Member>> {
        let node = Node::file(Content::of_file(&delivery.payload)?);
        Ok(vec![Member { shown: place.to_string(), node }])
    }
}
