//! The four supported systems behind one trait. No code outside this folder asks which one it has.
//!
//! Each system has a folder of its own and is listed in [`ALL`]. It consists of:
//!
//! - a [`SystemProfile`], with constant facts such as its id and how its versions compare;
//! - an implementation of [`System`], which reads sources and installed packages, and describes
//!   installs and removals;
//! - its [`Capabilities`], the optional traits for features that only some systems have, such as
//!   [`Publishing`] and [`SourceBuilds`].
//!
//! Most methods receive a [`SystemContext`], which gives them the target's disks, its settings and
//! a fetcher. `types.rs` holds the plain data that passes in and out. To add a system, start from
//! `claw`, which is the smallest, and see `docs/architecture.md`.

mod boot;
mod capabilities;
mod claims;
pub mod claw;
mod context;
mod file_attribute;
pub mod haiku;
pub mod kiss;
mod profile;
pub mod publishing;
mod sample;
pub mod svardos;
mod types;

use std::path::{Path, PathBuf};

use crate::base::{Error, IoContext, Location, Monitor, Result};
use crate::catalog::{Listing, PackageDetails};

use crate::disk::TargetPath;
use crate::fetch::Fetcher;
use crate::transaction::Tree;
pub use boot::BootFiles;
pub use capabilities::{
    Activation, Alternatives, BootStates, Capabilities, ChangeKind, CommitScripts, DosDrives,
    DriveLetters, PackageMounts, PortableDisks, RunningSystem, SourceBuilds,
};
pub use claims::{UnpackedAttributes, unpack_entries};
pub use context::{Source, SystemContext, TargetSettings};
pub use file_attribute::{FileAttribute, MIME_TYPE_ATTRIBUTE};
pub use profile::SystemProfile;
pub use publishing::Publishing;
pub use sample::Sample;
pub use types::{
    Alternative, ChangeReport, FetchedPackage, FetchedStep, OwnedFile, PackageEntry, PackageRef,
    record_path_of,
};
use types::{incoming_packages, origin_of_record, outgoing_packages};

/// Every supported system, in the order in which detection tries them.
pub static ALL: [&dyn System; 4] = [&haiku::Haiku, &svardos::SvarDos, &claw::Claw, &kiss::Kiss];

/// Returns the systems whose packages pawl can publish, each with its support for that.
pub fn with_publishing() -> impl Iterator<Item = (&'static dyn System, &'static dyn Publishing)> {
    ALL.into_iter().filter_map(|system| Some((system, system.capabilities().publishing?)))
}

/// Returns the other names that [`by_id`] accepts for a system. They are never stored or printed
/// in place of its id.
pub fn id_aliases(system: &dyn System) -> &'static [&'static str] {
    if system.profile().id == claw::Claw.profile().id { &["kittenos"] } else { &[] }
}

/// Returns the system with this id or alias, as given to `--system` or in the config file.
pub fn by_id(id: &str) -> Result<&'static dyn System> {
    let ids = ALL.map(|system| system.profile().id);
    let has_id =
        |system: &dyn System| system.profile().id == id || id_aliases(system).contains(&id);
    ALL.into_iter().find(|system| has_id(*system)).ok_or_else(|| {
        Error::usage(format!("unknown system {id}"))
            .hint(format!("use one of {}", ids.join(", ")))
            .suggest_similar(id, ids)
    })
}

impl std::fmt::Debug for dyn System {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.profile().id)
    }
}

/// A package format and the rules of its native tool.
///
/// To install a package, pawl calls `load_installed` and `load_source` to build a catalog, plans
/// the steps itself, calls `fetch` for each new package, and then calls `describe_changes`.
///
/// A system reads the target through a [`Tree`] and describes changes on it. It never writes to the
/// target: the `transaction` module does, which gives every system undo and crash recovery.
/// Implementations hold no state, and are called from several threads.
pub trait System: Sync {
    /// Returns the system's constant facts.
    fn profile(&self) -> &'static SystemProfile;

    /// Returns the optional traits that the system implements. By default there are none.
    fn capabilities(&self) -> Capabilities {
        Capabilities::default()
    }

    /// Returns the folder of the native tool's package records, or `None` if the disk has none.
    /// pawl detects a disk's system by this folder.
    fn database_folder(&self, tree: &Tree<'_>) -> Result<Option<TargetPath>>;

    /// Returns true if `location` is a repository, an index or a package file in this system's
    /// format. For a URL this may contact the server. pawl uses it to detect the system when the
    /// disk does not show it.
    fn is_source(&self, location: &Location, fetcher: &Fetcher) -> bool;

    /// Returns the sources that the native tool would use, from the target's settings files or
    /// from environment variables.
    fn native_sources(&self, _cx: &SystemContext<'_>) -> Result<Vec<Source>> {
        Ok(Vec::new())
    }

    /// Returns the architecture whose packages the target accepts, or `None` if it accepts all.
    fn architecture(
        &self,
        _settings: &TargetSettings,
        _installed: &Listing,
        _sources: &[Listing],
    ) -> Result<Option<&'static str>> {
        Ok(None)
    }

    /// Returns the name of the native tool's setting that disables dependency checks, if it is set.
    fn force_setting(&self, _settings: &TargetSettings) -> Option<&'static str> {
        None
    }

    /// Reads the packages that one source offers, fetching its index if necessary. Sources are
    /// loaded concurrently. A problem with a single package belongs in the listing's `errors`,
    /// so that the other packages stay usable.
    fn load_source(&self, cx: &SystemContext<'_>, source: &Source) -> Result<Listing>;

    /// Reads the installed packages from the native tool's records in `tree`, which may include
    /// changes that are described but not yet committed. A disk with no records gives an empty
    /// listing, and a damaged record belongs in the listing's `errors`.
    fn load_installed(&self, cx: &SystemContext<'_>, tree: &Tree<'_>) -> Result<Listing>;

    /// Adds the details of a package that its index does not hold. The fetcher in `cx` is offline,
    /// so only local and cached files are available.
    fn complete_details(
        &self,
        _cx: &SystemContext<'_>,
        _package: &PackageRef,
        _details: &mut PackageDetails,
    ) -> Result<()> {
        Ok(())
    }

    /// Downloads and verifies a package, or the sources for its build. Returns the local file or
    /// folder, which becomes [`FetchedPackage::payload`]. The default fetches the package's origin,
    /// and verifies its checksum if it has one.
    fn fetch(
        &self,
        cx: &SystemContext<'_>,
        package: &PackageRef,
        _report: &mut ChangeReport,
    ) -> Result<PathBuf> {
        cx.fetcher.fetch_file(&package.origin.location, package.origin.checksum.as_ref())
    }

    /// Describes on `tree` all the steps of one commit, as the native tool would carry them out:
    /// the packages' files and the tool's own records. Files that are in the way go in
    /// [`ChangeReport::file_conflicts`].
    ///
    /// This runs for the preview and again before the commit, so it must not change the target.
    fn describe_changes(
        &self,
        cx: &SystemContext<'_>,
        steps: &[FetchedStep],
        tree: &mut Tree<'_>,
        report: &mut ChangeReport,
    ) -> Result<()>;

    /// Returns the files on the target that belong to an installed package, without its folders.
    fn owned_files(&self, tree: &Tree<'_>, installed: &PackageRef) -> Result<Vec<OwnedFile>>;

    /// Returns the contents of an installed package, for viewing and comparing. The default reads
    /// each of `owned_files` from the disk.
    fn installed_entries(
        &self,
        tree: &Tree<'_>,
        installed: &PackageRef,
    ) -> Result<Vec<PackageEntry>> {
        self.owned_files(tree, installed)?.into_iter().map(|file| file.into_entry(tree)).collect()
    }

    /// Returns the contents of a fetched package, under the paths that they have once installed.
    fn package_entries(
        &self,
        cx: &SystemContext<'_>,
        fetched: &FetchedPackage,
    ) -> Result<Vec<PackageEntry>>;

    /// Returns a string that changes whenever a target setting changes the paths that
    /// `package_entries` returns. Cached file lists are valid only for the same string.
    fn entry_paths_cache_key(&self, _cx: &SystemContext<'_>) -> String {
        String::new()
    }

    /// Describes a package's contents on the tree of an ordinary folder, for `pawl unpack`. The
    /// default puts each of `package_entries` at its own path.
    fn unpack(
        &self,
        cx: &SystemContext<'_>,
        fetched: &FetchedPackage,
        tree: &mut Tree<'_>,
    ) -> Result<UnpackedAttributes> {
        claims::unpack_entries(self.package_entries(cx, fetched)?, tree)
    }
}

impl dyn System + '_ {
    /// Returns the system's support for publishing, or an error that says that it has none.
    pub fn publishing(&self) -> Result<&'static dyn Publishing> {
        self.capabilities().publishing.ok_or_else(|| {
            Error::invalid(format!("pawl cannot publish {} packages", self.profile().title))
        })
    }

    /// Writes a source that holds these packages, for the demo and the tests.
    pub fn write_samples(&self, folder: &Path, samples: &[Sample]) -> Result<()> {
        std::fs::create_dir_all(folder).cannot("create", folder)?;
        let scratch = tempfile::tempdir().cannot("create a folder in", std::env::temp_dir())?;
        for sample in samples {
            self.publishing()?.add_sample(sample, folder, scratch.path())?;
        }
        self.publishing()?.build_index(folder, &Monitor::default())?.output.write_sample()
    }
}
