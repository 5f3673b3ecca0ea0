//! What only some systems do.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::context::{Source, SystemContext, TargetSettings};
use super::publishing::{PublishOutput, Publishing};
use super::types::{
    Alternative, ChangeReport, FetchedPackage, FetchedStep, PackageEntry, PackageRef,
};
use crate::base::{Result, Warning};
use crate::catalog::{Catalog, InstallLocation, Package};
use crate::disk::TargetPath;
use crate::transaction::Tree;

#[derive(Clone, Copy, Default)]
pub struct Capabilities {
    pub publishing: Option<&'static dyn Publishing>,
    pub source_builds: Option<&'static dyn SourceBuilds>,
    pub commit_scripts: Option<&'static dyn CommitScripts>,
    pub alternatives: Option<&'static dyn Alternatives>,
    pub running_system: Option<&'static dyn RunningSystem>,
    pub package_mounts: Option<&'static dyn PackageMounts>,
    pub activation: Option<&'static dyn Activation>,
    pub boot_states: Option<&'static dyn BootStates>,
    pub portable_disks: Option<&'static dyn PortableDisks>,
}

/// Packages come as recipes.
pub trait SourceBuilds: Sync {
    /// Builds a fetched package that `needs_build`. `place` is its number in the plan, and the total.
    fn build(
        &self,
        cx: &SystemContext<'_>,
        delivery: &FetchedPackage,
        place: (usize, usize),
        report: &mut ChangeReport,
    ) -> Result<PathBuf>;

    /// Fetches a recipe's sources, and makes its file of checksums, unless no source needs one.
    fn generate_checksums(
        &self,
        cx: &SystemContext<'_>,
        recipe: &Path,
        report: &mut ChangeReport,
    ) -> Result<Option<PublishOutput>>;

    /// Brings repositories of recipes up to date. Returns how each fared.
    fn update_repositories(&self, cx: &SystemContext<'_>, sources: &[Source]) -> Vec<Result<()>>;

    /// The records of the packages that are to be installed again, which are recipes too.
    fn fallback_sources(&self, cx: &SystemContext<'_>) -> Vec<Source>;

    /// What a built package needs to run, which may be more than its recipe says.
    fn runtime_dependencies(
        &self,
        cx: &SystemContext<'_>,
        built: &FetchedPackage,
    ) -> Result<Vec<String>>;

    /// The files from which a package is built, where they are at hand.
    fn recipe_files(
        &self,
        tree: &Tree<'_>,
        package: &PackageRef,
    ) -> Result<Option<Vec<PackageEntry>>>;
}

/// Programs run around a commit.
pub trait CommitScripts: Sync {
    /// The scripts that a step will run, in words.
    fn describe_scripts(
        &self,
        cx: &SystemContext<'_>,
        old: Option<&PackageRef>,
        new: Option<&PackageRef>,
    ) -> Vec<String>;

    /// They may alter a task's payload; any files made for that go in `scratch`. A failure stops
    /// the commit.
    fn before_commit(
        &self,
        cx: &SystemContext<'_>,
        steps: &mut [FetchedStep],
        scratch: &Path,
        report: &mut ChangeReport,
    ) -> Result<()>;

    fn after_commit(
        &self,
        cx: &SystemContext<'_>,
        steps: &[FetchedStep],
        report: &mut ChangeReport,
    );
}

/// Two packages may have one path, and the user chooses whose file is in place.
pub trait Alternatives: Sync {
    fn list(&self, tree: &Tree<'_>) -> Result<Vec<Alternative>>;

    /// Describes putting a package's alternative in place, and returns the words for it.
    fn swap(&self, tree: &mut Tree<'_>, package: &str, path: &TargetPath) -> Result<String>;
}

/// pawl can run on the system itself, and then manages that machine by default.
pub trait RunningSystem: Sync {
    /// The root, when this machine runs the system.
    fn running_root(&self) -> Option<PathBuf>;

    /// The command that runs `program` as root, for a user who cannot write the target.
    fn elevated_command(&self, _settings: &TargetSettings, _program: &[String]) -> Option<Command> {
        None
    }
}

/// An installed package stays one file, whose contents the running system mounts.
pub trait PackageMounts: Sync {
    /// Checks the file's insides. `published` is the same version in a source.
    fn verify(
        &self,
        cx: &SystemContext<'_>,
        installed: &PackageRef,
        published: Option<&PackageRef>,
    ) -> Result<()>;

    /// The rest of a path that starts where the running system shows its packages' contents.
    fn strip_mount_prefix<'p>(&self, path: &'p str) -> Option<&'p str>;

    /// Whether the running system shows `path` from within this package.
    fn contains_path(
        &self,
        tree: &Tree<'_>,
        installed: &PackageRef,
        path: &TargetPath,
    ) -> Result<bool>;
}

/// What a described change is, for the old states.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ChangeKind {
    Normal,
    Undo,
    /// A removal that has no room to keep what it removes.
    FullDiskRemoval,
}

/// The system activates the packages that are named in a list.
pub trait Activation: Sync {
    /// Whether it is running, so that its list follows a change only later.
    fn is_running(&self, cx: &SystemContext<'_>) -> Result<bool>;

    /// What it will and will not do about a plan.
    fn predict_effects(
        &self,
        cx: &SystemContext<'_>,
        catalog: &Catalog,
        going: &[Package<'_>],
        coming: &[Package<'_>],
    ) -> Result<Vec<Warning>>;

    /// What the list names, and is missing or cannot be read.
    fn unreadable_packages(&self, tree: &Tree<'_>) -> Result<Vec<(InstallLocation, PackageRef)>>;
}

/// The system keeps earlier sets of packages as states, which its boot menu can go back to.
pub trait BootStates: Sync {
    /// Adds to a described change what keeps every state whole.
    fn preserve_states(
        &self,
        cx: &SystemContext<'_>,
        occasion: ChangeKind,
        tree: &mut Tree<'_>,
        report: &mut ChangeReport,
    ) -> Result<()>;

    /// The folders of all states but the newest `keep`, and the bytes that they hold.
    fn states_to_prune(&self, tree: &Tree<'_>, keep: usize) -> Result<(Vec<TargetPath>, u64)>;
}

/// A user has many small disks, and each is also a source for the others.
pub trait PortableDisks: Sync {
    /// Targets that a folder holds further down, as a game's save does its disks.
    fn find_nested_targets(&self, folder: &Path) -> Vec<PathBuf>;

    /// Whether a folder that serves as a source is a disk, which packages can be copied onto.
    fn is_writable_disk(&self, source: &Path) -> bool;
}
