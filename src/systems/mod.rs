//! The four systems behind one trait. No code outside this folder asks which one it has.

mod claims;
pub mod claw;
mod exchange;
pub mod haiku;
pub mod kiss;
mod sample;
mod site;
pub mod svardos;

use std::path::{Path, PathBuf};

use crate::base::{Error, ErrorKind, Location, Result};
use crate::catalog::{Details, Listing, Package, Rules};
use crate::disk::TargetPath;
use crate::fetch::Fetcher;
use crate::transaction::Tree;
pub use claims::unpack as unpack_members;
pub use exchange::{Alternative, Delivery, Member, OwnedFile, PackageRef, Report, Task};
use exchange::{incoming, installed_at, outgoing};
pub use sample::Sample;
pub use site::{Context, Settings, Source};

pub static ALL: [&dyn System; 4] = [&haiku::Haiku, &svardos::SvarDos, &claw::Claw, &kiss::Kiss];

pub fn by_id(id: &str) -> Result<&'static dyn System> {
    let ids = ALL.map(|system| system.profile().id);
    ALL.into_iter().find(|system| system.profile().id == id).ok_or_else(|| {
        Error::usage(format!("{id} is not a system that pawl knows"))
            .hint(format!("use one of {}", ids.join(", ")))
            .suggest(id, ids)
    })
}

impl std::fmt::Debug for dyn System {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.profile().id)
    }
}

/// The facts about a system that need no code.
pub struct Profile {
    /// As given to `--system`.
    pub id: &'static str,
    pub title: &'static str,
    /// What marks a folder as one of its targets, for saying what was looked for.
    pub landmark: &'static str,
    pub rules: Rules,
    pub case_blind: bool,
    /// Its records hold no checksums, so pawl's history stands in when looking for edits.
    pub verify_from_history: bool,
    /// Files without which it does not start. Its native tool removes them without a word.
    pub boot_files: &'static [&'static str],
    /// Environment variables that its native tool reads.
    pub variables: &'static [&'static str],
    /// The space that a file of some size takes on its disks.
    pub space_taken: fn(u64) -> u64,
}

/// A package format and the rules of its native tool.
///
/// A system reads the target through a [`Tree`] and describes changes on it. It never writes there.
pub trait System: Sync {
    fn profile(&self) -> &'static Profile;

    /// Whether this is one of its targets.
    fn is_target(&self, tree: &Tree<'_>) -> Result<bool>;

    /// Whether a source is in its format. An address is judged by asking it.
    fn is_source(&self, location: &Location, fetcher: &Fetcher) -> bool;

    /// Whether a name has the ending of one of its package files.
    fn is_package_file(&self, _name: &str) -> bool {
        false
    }

    /// The root, when this machine itself runs the system.
    fn running_root(&self) -> Option<PathBuf> {
        None
    }

    /// Targets that a folder holds further down, as a game's save does its disks.
    fn targets_within(&self, _folder: &Path) -> Vec<PathBuf> {
        Vec::new()
    }

    /// Whether a folder that serves as a source is a disk, which packages can be copied onto.
    fn is_writable_disk(&self, _source: &Path) -> bool {
        false
    }

    /// The sources that the target or the environment names.
    fn own_sources(&self, _cx: &Context<'_>) -> Result<Vec<Source>> {
        Ok(Vec::new())
    }

    /// Sources to offer to someone who adds a target. None is contacted unless chosen.
    fn usual_sources(&self, _architecture: Option<&str>) -> Vec<Source> {
        Vec::new()
    }

    fn load(&self, cx: &Context<'_>, source: &Source) -> Result<Listing>;

    fn installed(&self, cx: &Context<'_>, tree: &Tree<'_>) -> Result<Listing>;

    /// The architecture that the target takes.
    fn architecture(
        &self,
        _: &Settings,
        _installed: &Listing,
        _sources: &[Listing],
    ) -> Result<Option<&'static str>> {
        Ok(None)
    }

    /// Adds what the index does not hold. The fetcher gives only what is on this machine.
    fn inspect(
        &self,
        _cx: &Context<'_>,
        _package: &PackageRef,
        _details: &mut Details,
    ) -> Result<()> {
        Ok(())
    }

    /// What to point out before a package is installed, going by the list's columns.
    fn cautions(&self, _settings: &Settings, _package: &Package<'_>) -> Vec<String> {
        Vec::new()
    }

    /// Downloads and verifies a package, or what its build needs. Returns the payload.
    fn fetch(
        &self,
        cx: &Context<'_>,
        package: &PackageRef,
        _report: &mut Report,
    ) -> Result<PathBuf> {
        cx.fetcher.file(&package.origin.location, package.origin.checksum.as_ref())
    }

    /// Builds a fetched package that `needs_build`. `place` is its number in the plan, and the total.
    fn build(
        &self,
        _cx: &Context<'_>,
        delivery: &Delivery,
        _place: (usize, usize),
        _report: &mut Report,
    ) -> Result<PathBuf> {
        Ok(delivery.payload.clone())
    }

    /// Describes all the tasks of one commit.
    fn describe(
        &self,
        cx: &Context<'_>,
        tasks: &[Task],
        tree: &mut Tree<'_>,
        report: &mut Report,
    ) -> Result<()>;

    /// The scripts that a step will run, in words.
    fn scripts(
        &self,
        _cx: &Context<'_>,
        _old: Option<&PackageRef>,
        _new: Option<&PackageRef>,
    ) -> Vec<String> {
        Vec::new()
    }

    /// The command that runs `program` as root, for a user who cannot write the target.
    fn elevate(&self, _settings: &Settings, _program: &[String]) -> Option<std::process::Command> {
        None
    }

    /// Runs the scripts that precede a commit. They may alter a task's payload; any files made
    /// for that go in `scratch`. A failure stops the commit.
    fn before_commit(
        &self,
        _cx: &Context<'_>,
        _tasks: &mut [Task],
        _scratch: &Path,
        _report: &mut Report,
    ) -> Result<()> {
        Ok(())
    }

    fn after_commit(&self, _cx: &Context<'_>, _tasks: &[Task], _report: &mut Report) {}

    /// The files of an installed package, without its folders.
    fn owned_files(&self, tree: &Tree<'_>, installed: &PackageRef) -> Result<Vec<OwnedFile>>;

    /// Checks what `owned_files` cannot express. `published` is the same version in a source.
    fn verify(
        &self,
        _cx: &Context<'_>,
        _installed: &PackageRef,
        _published: Option<&PackageRef>,
    ) -> Result<()> {
        Ok(())
    }

    /// What an installed package holds.
    fn installed_members(&self, tree: &Tree<'_>, installed: &PackageRef) -> Result<Vec<Member>> {
        self.owned_files(tree, installed)?.into_iter().map(|file| file.member(tree)).collect()
    }

    /// What a fetched package holds, named as it would be once installed.
    fn members(&self, cx: &Context<'_>, delivery: &Delivery) -> Result<Vec<Member>>;

    /// The files from which a package is built, where it has such.
    fn recipe(&self, _tree: &Tree<'_>, _package: &PackageRef) -> Result<Option<Vec<Member>>> {
        Ok(None)
    }

    /// Describes a package's contents in a folder that is no target.
    fn unpack(&self, cx: &Context<'_>, delivery: &Delivery, tree: &mut Tree<'_>) -> Result<()> {
        claims::unpack(self.members(cx, delivery)?, tree)
    }

    /// Reads a path as the system's users write it.
    fn parse_path(&self, text: &str) -> Result<TargetPath> {
        TargetPath::parse(text.trim_start_matches('/'))
    }

    /// Whether an installed package holds a file that is not among its `owned_files`.
    fn holds_within(
        &self,
        _tree: &Tree<'_>,
        _installed: &PackageRef,
        _path: &TargetPath,
    ) -> Result<bool> {
        Ok(false)
    }

    fn alternatives(&self, _tree: &Tree<'_>) -> Result<Vec<Alternative>> {
        Ok(Vec::new())
    }

    /// Describes putting a package's alternative in place.
    fn swap(&self, _tree: &mut Tree<'_>, _package: &str, _path: &str) -> Result<()> {
        Err(Error::new(
            ErrorKind::NotFound,
            format!("{} has no alternatives", self.profile().title),
        ))
    }

    /// Writes a source that holds these packages, for the demo and the tests.
    fn write_samples(&self, folder: &Path, samples: &[Sample]) -> Result<()>;
}
