//! KISS Linux, a source-based distribution whose package manager is a shell script called `kiss`.
//!
//! Two versions of that script exist, the original and the community fork, and pawl works with
//! both. They differ mainly in their checksums (see `flavour`).
//!
//! # Packages
//!
//! A package starts as a *recipe*: a folder, named after the package, of plain text files.
//!
//! | file | contents |
//! |---|---|
//! | `version` | the version and the release, as in `1.2 1` |
//! | `build` | a script that compiles the software and installs it into a given folder |
//! | `sources`, `checksums` | the *build sources* (downloads, git checkouts and local files) |
//! | `depends` | one package name on each line, followed by `make` if only the build needs it |
//! | `post-install`, `pre-remove` | optional scripts |
//!
//! Building a recipe produces the tarball `NAME@VERSION-RELEASE.tar.gz` in kiss's cache,
//! and an install copies files out of that tarball. Versions are not ordered: any
//! difference is an upgrade.
//!
//! # Sources
//!
//! A repository is a folder of recipes, usually in a git checkout, and has no index. `KISS_PATH`
//! lists the repositories, and the first one that has a package wins.
//!
//! # The database
//!
//! Each installed package has a *record*, the folder `var/db/kiss/installed/NAME`. A record is a
//! copy of the recipe plus `manifest`, which lists every installed path, and `etcsums`, which holds
//! checksums for detecting edits in `/etc`. The record is part of the tarball. If two packages ship
//! the same file, the later copy is stored in `var/db/kiss/choices` as an *alternative*.
//!
//! # Modules
//!
//! [`Kiss`] implements [`System`] and the optional traits by delegating to these modules:
//!
//! - reading: `repository`, `recipe`, `sources`, `flavour`, `database`, `tarball`, `compression`
//! - building: `source_files`, `download`, `git`, `build`, `libraries`, `archives`
//! - installing and removing: `install`, `incoming`, `remove`, `etc`, `alternatives`, `hooks`
//! - publishing: `publish`, `lint`, `sample`
//! - shared helpers: `paths`, `process`

mod alternatives;
mod archives;
mod build;
mod compression;
pub mod database;
mod download;
mod etc;
mod flavour;
mod git;
mod hooks;
mod incoming;
mod install;
mod libraries;
mod lint;
mod paths;
mod process;
mod publish;
pub mod recipe;
mod remove;
mod repository;
mod sample;
mod source_files;
pub mod sources;
pub mod tarball;

use std::cmp::Ordering;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::profile::parse_slash_path;
use super::publishing::PublishOutput;
use super::{
    Alternative, Alternatives, Capabilities, ChangeReport, CommitScripts, FetchedPackage,
    FetchedStep, OwnedFile, PackageEntry, PackageRef, RunningSystem, Source, SourceBuilds, System,
    SystemContext, SystemProfile, TargetSettings,
};
use crate::base::encoding::Encoding;
use crate::base::location::expand_user_path;
use crate::base::{Location, Result};
use crate::catalog::{Listing, PackageDetails, RelationKind, RelationRules};
use crate::disk::{FileKind, TargetPath};
use crate::fetch::Fetcher;
use crate::transaction::Tree;
use paths::{INSTALLED_FOLDER, origin_path};
use recipe::Recipe;
use tarball::Tarball;

/// The [`System`] implementation for KISS Linux.
pub struct Kiss;

static PROFILE: SystemProfile = SystemProfile {
    id: "kiss",
    title: "KISS",
    target_marker: "var/db/kiss/installed/",
    rules: RelationRules {
        first_source_wins: true,
        cycles_allowed: false,
        ..RelationRules::with_name_only_dependencies(|a, b| (a == b).then_some(Ordering::Equal))
    },
    case_insensitive: false,
    owns_blank_images: false,
    demo_packages: include_str!("../../../assets/demo/kiss.toml"),
    needs_unix: true,
    path_separator: '/',
    encoding: Encoding::Utf8,
    verify_from_history: false,
    boot_files: &["bin/sh", "sbin/init"],
    boot_packages: &[],
    environment_variables: &[
        "KISS_PATH",
        "KISS_HOOK",
        "KISS_SU",
        "KISS_STRIP",
        "KISS_TMPDIR",
        "KISS_CHOICE",
        "KISS_COMPRESS",
        "KISS_DEBUG",
        "KISS_FORCE",
        "KISS_GET",
    ],
    size_on_disk: |size| size.max(1).next_multiple_of(4096),
    is_package_file,
    parse_path: |_, text| parse_slash_path(text),
    default_sources: |_, _| Vec::new(),
    install_warning: |_, _| None,
};

fn is_package_file(name: &str) -> bool {
    name.contains(".tar.") || name.ends_with(".tar")
}

impl System for Kiss {
    fn profile(&self) -> &'static SystemProfile {
        &PROFILE
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities {
            publishing: Some(&publish::Publisher),
            source_builds: Some(&Kiss),
            commit_scripts: Some(&Kiss),
            alternatives: Some(&Kiss),
            running_system: Some(&Kiss),
            ..Capabilities::default()
        }
    }

    fn database_folder(&self, tree: &Tree<'_>) -> Result<Option<TargetPath>> {
        tree.find_following_links(&TargetPath::from_static(INSTALLED_FOLDER), FileKind::Folder)
    }

    fn is_source(&self, location: &Location, _: &Fetcher) -> bool {
        location.as_path().is_some_and(|path| {
            is_package_file(&location.name())
                || recipe::is_recipe(path)
                || repository::contains_recipes(path)
                || !repository::repositories_in(path).is_empty()
        })
    }

    fn native_sources(&self, cx: &SystemContext<'_>) -> Result<Vec<Source>> {
        let elements = std::env::split_paths(cx.settings.env_var("KISS_PATH").unwrap_or_default());
        Ok(elements
            .filter(|element| !element.as_os_str().is_empty())
            .map(|element| {
                Location::Path(expand_user_path(&element.to_string_lossy(), Path::new("."))).into()
            })
            .collect())
    }

    fn force_setting(&self, settings: &TargetSettings) -> Option<&'static str> {
        (settings.env_var("KISS_FORCE") == Some("1")).then_some("KISS_FORCE")
    }

    fn load_source(&self, cx: &SystemContext<'_>, source: &Source) -> Result<Listing> {
        repository::load(cx, &source.location)
    }

    fn load_installed(&self, _: &SystemContext<'_>, tree: &Tree<'_>) -> Result<Listing> {
        database::read_installed(tree)
    }

    fn complete_details(
        &self,
        cx: &SystemContext<'_>,
        package: &PackageRef,
        details: &mut PackageDetails,
    ) -> Result<()> {
        repository::inspect(cx, package, details)
    }

    fn fetch(
        &self,
        cx: &SystemContext<'_>,
        package: &PackageRef,
        report: &mut ChangeReport,
    ) -> Result<PathBuf> {
        if let Some(tarball) = repository::prebuilt_tarball(cx.settings, package) {
            return Ok(tarball);
        }
        source_files::fetch_all(cx, &Recipe::for_package(cx.root, package)?, report)?;
        Ok(origin_path(package).to_owned())
    }

    fn describe_changes(
        &self,
        cx: &SystemContext<'_>,
        steps: &[FetchedStep],
        tree: &mut Tree<'_>,
        report: &mut ChangeReport,
    ) -> Result<()> {
        install::describe(cx, steps, tree, report)
    }

    fn owned_files(&self, tree: &Tree<'_>, installed: &PackageRef) -> Result<Vec<OwnedFile>> {
        let mut record = database::InstalledRecord::read(tree, &installed.name)?;
        let files = record.manifest.into_iter().filter(|line| !line.is_folder).map(|line| {
            let checksum = record.etcsums.remove(&line.path);
            OwnedFile {
                display_path: line.to_string(),
                is_config_file: line.is_etc_file(),
                checksum,
                path: line.path,
            }
        });
        Ok(files.collect())
    }

    fn package_entries(
        &self,
        cx: &SystemContext<'_>,
        fetched: &FetchedPackage,
    ) -> Result<Vec<PackageEntry>> {
        let entries = Tarball::list(&fetched.payload, cx.monitor())?.entries.into_iter();
        Ok(entries.map(|(path, node)| PackageEntry::new(format!("/{path}"), node)).collect())
    }
}

impl RunningSystem for Kiss {
    fn running_root(&self) -> Option<PathBuf> {
        let configured = std::env::var("KISS_ROOT").ok().filter(|root| !root.is_empty());
        configured
            .map(|root| expand_user_path(&root, Path::new(".")))
            .or_else(|| Path::new("/").join(INSTALLED_FOLDER).is_dir().then(|| "/".into()))
    }

    fn elevated_command(&self, settings: &TargetSettings, program: &[String]) -> Option<Command> {
        process::command_as_user(settings, "root", program)
    }
}

impl SourceBuilds for Kiss {
    fn build(
        &self,
        cx: &SystemContext<'_>,
        fetched: &FetchedPackage,
        number: usize,
        total: usize,
        report: &mut ChangeReport,
    ) -> Result<PathBuf> {
        let recipe = Recipe::for_package(cx.root, &fetched.package)?;
        let output = build::OutputTarball::in_cache(cx.settings, &recipe)?;
        build::build(cx, &recipe, &output, number, total, report)?;
        Ok(output.path)
    }

    fn generate_checksums(
        &self,
        cx: &SystemContext<'_>,
        folder: &Path,
        report: &mut ChangeReport,
    ) -> Result<Option<PublishOutput>> {
        source_files::generate_checksums(cx, &Recipe::from_folder(folder)?, report)
    }

    fn update_repositories(&self, cx: &SystemContext<'_>, sources: &[Source]) -> Vec<Result<()>> {
        git::update_all(cx, sources)
    }

    fn fallback_sources(&self, cx: &SystemContext<'_>) -> Vec<Source> {
        let records = cx.settings.reinstall.iter().filter_map(|name| {
            Some(cx.mount_point.join(paths::record_folder(name).ok()?.as_str()))
        });
        let as_source =
            |record| Source { name: Some("its record".into()), ..Location::Path(record).into() };
        records.filter(|record| recipe::is_recipe(record)).map(as_source).collect()
    }

    fn takes_paths_from(
        &self,
        cx: &SystemContext<'_>,
        built: &FetchedPackage,
        old: &PackageRef,
    ) -> Result<bool> {
        install::takes_paths_from(
            &cx.tree(),
            &Tarball::list(&built.payload, cx.monitor())?,
            &old.name,
        )
    }

    fn runtime_dependencies(
        &self,
        cx: &SystemContext<'_>,
        built: &FetchedPackage,
    ) -> Result<Vec<String>> {
        let mut relations =
            Tarball::list(&built.payload, cx.monitor())?.metadata(&built.package.name)?.relations();
        relations.retain(|relation| relation.kind == RelationKind::Requires);
        Ok(relations.into_iter().map(|relation| relation.name.into_owned()).collect())
    }

    fn recipe_files(
        &self,
        tree: &Tree<'_>,
        package: &PackageRef,
    ) -> Result<Option<Vec<PackageEntry>>> {
        match package.record_path() {
            Some(record) => recipe::list_installed_files(tree, &record).map(Some),
            None if origin_path(package).is_dir() => {
                recipe::list_files(origin_path(package)).map(Some)
            }
            None => Ok(None),
        }
    }
}

impl CommitScripts for Kiss {
    fn describe_scripts(
        &self,
        cx: &SystemContext<'_>,
        old: Option<&PackageRef>,
        new: Option<&PackageRef>,
    ) -> Vec<String> {
        hooks::describe_scripts(cx, old, new)
    }

    fn before_commit(
        &self,
        cx: &SystemContext<'_>,
        steps: &mut [FetchedStep],
        scratch: &Path,
        report: &mut ChangeReport,
    ) -> Result<()> {
        hooks::before_commit(cx, steps, scratch, report)
    }

    fn after_commit(
        &self,
        cx: &SystemContext<'_>,
        steps: &[FetchedStep],
        report: &mut ChangeReport,
    ) {
        hooks::after_commit(cx, steps, report);
    }
}

impl Alternatives for Kiss {
    fn list(&self, tree: &Tree<'_>) -> Result<Vec<Alternative>> {
        alternatives::list(tree, &database::FileOwners::read(tree)?)
    }

    fn swap(&self, tree: &mut Tree<'_>, package: &str, path: &TargetPath) -> Result<String> {
        alternatives::swap(tree, package, path)
    }
}
