//! The optional traits, for features that only some systems have.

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

/// The optional traits that a system implements, as returned by `System::capabilities`.
///
/// Code outside `systems` checks these fields instead of asking which system it has. A system sets
/// the fields that apply to it, and leaves the others `None`.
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
    pub dos_drives: Option<&'static dyn DosDrives>,
}

/// For a system whose packages are recipes that are built on this machine, such as KISS.
pub trait SourceBuilds: Sync {
    /// Builds a fetched package whose `needs_build` is set, and returns the built package file.
    /// For progress messages, this is build `number` (from 1) of `total`.
    fn build(
        &self,
        cx: &SystemContext<'_>,
        fetched: &FetchedPackage,
        number: usize,
        total: usize,
        report: &mut ChangeReport,
    ) -> Result<PathBuf>;

    /// Fetches a recipe's source files and returns its checksum file, for `pawl checksum`. Returns
    /// `None` if no source file needs a checksum.
    fn generate_checksums(
        &self,
        cx: &SystemContext<'_>,
        recipe: &Path,
        report: &mut ChangeReport,
    ) -> Result<Option<PublishOutput>>;

    /// Updates the recipe repositories during a refresh, before they are read. Returns one result
    /// for each of `sources`, in the same order.
    fn update_repositories(&self, cx: &SystemContext<'_>, sources: &[Source]) -> Vec<Result<()>>;

    /// Returns extra sources to search after all the others. An installed package's record is a
    /// recipe too, so it can supply a package in [`TargetSettings::reinstall`].
    fn fallback_sources(&self, cx: &SystemContext<'_>) -> Vec<Source>;

    /// Whether a built package needs a path that the installed package `old` occupies.
    fn takes_paths_from(
        &self,
        cx: &SystemContext<'_>,
        built: &FetchedPackage,
        old: &PackageRef,
    ) -> Result<bool>;

    /// Returns the names of the packages that a built package needs to run. There may be more than
    /// its recipe lists, and pawl adds the missing ones to the plan.
    fn runtime_dependencies(
        &self,
        cx: &SystemContext<'_>,
        built: &FetchedPackage,
    ) -> Result<Vec<String>>;

    /// Returns the files of a package's recipe, or `None` if the recipe is not available.
    fn recipe_files(
        &self,
        tree: &Tree<'_>,
        package: &PackageRef,
    ) -> Result<Option<Vec<PackageEntry>>>;
}

/// For a system that runs package scripts or user hooks before and after a commit.
pub trait CommitScripts: Sync {
    /// Returns a description, for the user, of each script that a step will run. `old` is `None`
    /// for a new install, and `new` is `None` for a removal.
    fn describe_scripts(
        &self,
        cx: &SystemContext<'_>,
        old: Option<&PackageRef>,
        new: Option<&PackageRef>,
    ) -> Vec<String>;

    /// Runs the scripts that precede a commit. An error stops the commit.
    ///
    /// The scripts may alter a step's payload. Put any files made for that in `scratch`, a
    /// temporary folder that lasts until the commit ends.
    fn before_commit(
        &self,
        cx: &SystemContext<'_>,
        steps: &mut [FetchedStep],
        scratch: &Path,
        report: &mut ChangeReport,
    ) -> Result<()>;

    /// Runs the scripts that follow a successful commit. The change is already made, so failures
    /// can only be added to `report`.
    fn after_commit(
        &self,
        cx: &SystemContext<'_>,
        steps: &[FetchedStep],
        report: &mut ChangeReport,
    );
}

/// For a system on which several packages may ship the same path, and the user chooses whose file
/// is active.
pub trait Alternatives: Sync {
    /// Returns the inactive files on the target, any of which can be swapped in.
    fn list(&self, tree: &Tree<'_>) -> Result<Vec<Alternative>>;

    /// Describes on `tree` the change that makes `package`'s file the active one at `path`. Returns
    /// a message that tells the user what was done.
    fn swap(&self, tree: &mut Tree<'_>, package: &str, path: &TargetPath) -> Result<String>;
}

/// For a system that pawl itself can run on. That machine is then a target by default.
pub trait RunningSystem: Sync {
    /// Returns the root folder if this machine is running the system, and otherwise `None`.
    fn running_root(&self) -> Option<PathBuf>;

    /// Returns a command that runs `program`, a program and its arguments, as root. pawl uses it
    /// when the user cannot write the target. `None`, the default, means that there is no way to.
    fn elevated_command(&self, _settings: &TargetSettings, _program: &[String]) -> Option<Command> {
        None
    }
}

/// For a system such as Haiku, where an installed package stays one file whose contents the running
/// system mounts.
pub trait PackageMounts: Sync {
    /// Checks the integrity of an installed package file. `published` is the same version in a
    /// source, if there is one, whose checksum the file should match.
    fn verify(
        &self,
        cx: &SystemContext<'_>,
        installed: &PackageRef,
        published: Option<&PackageRef>,
    ) -> Result<()>;

    /// Converts a path under the folder where packages are mounted to a path inside a package.
    /// `path` has no leading slash. Returns `None` if it is not under that folder.
    fn strip_mount_prefix<'p>(&self, path: &'p str) -> Option<&'p str>;

    /// Converts an absolute link's destination to the path that it leads to once packages are
    /// unpacked into one folder. Returns `None` if it does not lead into a package.
    fn unpacked_link_destination(&self, destination: &str) -> Option<String>;

    /// Returns true if this package supplies `path` when it is mounted.
    fn contains_path(
        &self,
        tree: &Tree<'_>,
        installed: &PackageRef,
        path: &TargetPath,
    ) -> Result<bool>;
}

/// The kind of change that [`BootStates::preserve_states`] is called for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ChangeKind {
    Normal,
    Undo,
    /// A removal on a disk that is too full to keep a copy of what is removed.
    FullDiskRemoval,
}

/// For a system such as Haiku, which activates the packages that are named in an activation list.
pub trait Activation: Sync {
    /// Returns true if the target is a running system. Such a system updates its activation list
    /// itself, some time after a change.
    fn is_running(&self, cx: &SystemContext<'_>) -> Result<bool>;

    /// Returns warnings about what the system will and will not do when a plan removes `outgoing`
    /// and installs `incoming`. They are shown before the user confirms.
    fn predict_effects(
        &self,
        cx: &SystemContext<'_>,
        catalog: &Catalog,
        outgoing: &[Package<'_>],
        incoming: &[Package<'_>],
    ) -> Result<Vec<Warning>>;

    /// Returns the packages in the activation list whose files are missing or cannot be read, so
    /// that pawl can offer to repair them.
    fn unreadable_packages(&self, tree: &Tree<'_>) -> Result<Vec<(InstallLocation, PackageRef)>>;
}

/// For a system that keeps earlier sets of packages as states, which its boot menu can go back to.
pub trait BootStates: Sync {
    /// Extends the change on `tree` so that every saved state keeps the packages that it needs.
    /// Called after the change itself has been described.
    fn preserve_states(
        &self,
        cx: &SystemContext<'_>,
        kind: ChangeKind,
        tree: &mut Tree<'_>,
        report: &mut ChangeReport,
    ) -> Result<()>;

    /// Returns the folders of all states but the newest `keep`, and their total size in bytes.
    fn states_to_prune(&self, tree: &Tree<'_>, keep: usize) -> Result<(Vec<TargetPath>, u64)>;
}

/// For a system such as CLAW, where a user has many small disks, and each can be a source for the
/// others.
pub trait PortableDisks: Sync {
    /// Returns the targets in subfolders of `folder`, such as the disks in a game's save folder.
    fn find_nested_targets(&self, folder: &Path) -> Vec<PathBuf>;

    /// Returns true if a source folder is itself a disk, onto which packages can be copied.
    fn is_writable_disk(&self, source: &Path) -> bool;
}

/// The drive letters that a target's own files use.
pub struct DriveLetters {
    pub main: char,
    /// The drives on which packages or their records are kept. May repeat, and may include `main`.
    pub in_use: Vec<char>,
}

/// For a system such as SvarDOS, whose disks are FAT drives with letters.
pub trait DosDrives: Sync {
    fn drive_letters(&self, tree: &Tree<'_>) -> Result<DriveLetters>;

    /// Returns why the system cannot use a file called `name`, or `None` if it can.
    fn invalid_name_reason(&self, name: &str) -> Option<&'static str>;

    /// Returns the packages that a disk needs in order to boot and to manage itself, leaving out
    /// those whose main file `tree` already has.
    fn missing_boot_packages(&self, tree: &Tree<'_>) -> Result<Vec<&'static str>>;

    /// Adds the startup files that `tree` lacks, and makes them run `commands` last.
    fn describe_startup_files(&self, commands: &[String], tree: &mut Tree<'_>) -> Result<()>;

    /// Returns why the disk that `tree` describes would not boot, or `None` if it should.
    fn find_boot_problem(&self, tree: &Tree<'_>) -> Result<Option<String>>;
}
