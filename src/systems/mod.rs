//! The four systems behind one trait. No code outside this folder asks which one it has.

mod boot;
mod capabilities;
mod claims;
pub mod claw;
mod context;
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
    Activation, Alternatives, BootStates, Capabilities, ChangeKind, CommitScripts, PackageMounts,
    PortableDisks, RunningSystem, SourceBuilds,
};
pub use claims::unpack_entries as unpack_members;
pub use context::{Source, SystemContext, TargetSettings};
pub use profile::SystemProfile;
pub use publishing::Publishing;
pub use sample::Sample;
pub use types::{
    Alternative, ChangeReport, FetchedPackage, FetchedStep, OwnedFile, PackageEntry, PackageRef,
    record_path_of,
};
use types::{incoming_packages, origin_of_record, outgoing_packages};

pub static ALL: [&dyn System; 4] = [&haiku::Haiku, &svardos::SvarDos, &claw::Claw, &kiss::Kiss];

/// Returns the systems whose packages pawl can publish, each with its support for that.
pub fn with_publishing() -> impl Iterator<Item = (&'static dyn System, &'static dyn Publishing)> {
    ALL.into_iter().filter_map(|system| Some((system, system.capabilities().publishing?)))
}

pub fn by_id(id: &str) -> Result<&'static dyn System> {
    let ids = ALL.map(|system| system.profile().id);
    ALL.into_iter().find(|system| system.profile().id == id).ok_or_else(|| {
        Error::usage(format!("{id} is not a system that pawl knows"))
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
/// A system reads the target through a [`Tree`] and describes changes on it. It never writes there.
pub trait System: Sync {
    fn profile(&self) -> &'static SystemProfile;

    /// What it does beyond what every system does.
    fn capabilities(&self) -> Capabilities {
        Capabilities::default()
    }

    /// The folder of the native tool's records. A disk without one is not yet one of its targets.
    fn database_folder(&self, tree: &Tree<'_>) -> Result<Option<TargetPath>>;

    /// Whether a source is in its format. An address is judged by asking it.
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

    /// Returns the name of the native tool's setting that turns dependency checks off, if it is set.
    fn force_setting(&self, _settings: &TargetSettings) -> Option<&'static str> {
        None
    }

    fn load_source(&self, cx: &SystemContext<'_>, source: &Source) -> Result<Listing>;

    fn load_installed(&self, cx: &SystemContext<'_>, tree: &Tree<'_>) -> Result<Listing>;

    /// Adds what the index does not hold. The fetcher gives only what is on this machine.
    fn complete_details(
        &self,
        _cx: &SystemContext<'_>,
        _package: &PackageRef,
        _details: &mut PackageDetails,
    ) -> Result<()> {
        Ok(())
    }

    /// Downloads and verifies a package, or what its build needs. Returns the payload.
    fn fetch(
        &self,
        cx: &SystemContext<'_>,
        package: &PackageRef,
        _report: &mut ChangeReport,
    ) -> Result<PathBuf> {
        cx.fetcher.fetch_file(&package.origin.location, package.origin.checksum.as_ref())
    }

    /// Describes all the tasks of one commit.
    fn describe_changes(
        &self,
        cx: &SystemContext<'_>,
        steps: &[FetchedStep],
        tree: &mut Tree<'_>,
        report: &mut ChangeReport,
    ) -> Result<()>;

    /// The files of an installed package, without its folders.
    fn owned_files(&self, tree: &Tree<'_>, installed: &PackageRef) -> Result<Vec<OwnedFile>>;

    /// What an installed package holds.
    fn installed_entries(
        &self,
        tree: &Tree<'_>,
        installed: &PackageRef,
    ) -> Result<Vec<PackageEntry>> {
        self.owned_files(tree, installed)?.into_iter().map(|file| file.into_entry(tree)).collect()
    }

    /// What a fetched package holds, named as it would be once installed.
    fn package_entries(
        &self,
        cx: &SystemContext<'_>,
        delivery: &FetchedPackage,
    ) -> Result<Vec<PackageEntry>>;

    /// Stands for those of the target's settings by which `members` names files.
    fn entry_paths_cache_key(&self, _cx: &SystemContext<'_>) -> String {
        String::new()
    }

    /// Describes a package's contents in a folder that is no target.
    fn unpack(
        &self,
        cx: &SystemContext<'_>,
        delivery: &FetchedPackage,
        tree: &mut Tree<'_>,
    ) -> Result<()> {
        claims::unpack_entries(self.package_entries(cx, delivery)?, tree)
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
