//! KISS Linux, both the original kiss and the community fork.

mod alternatives;
mod archives;
mod build;
mod compression;
pub mod database;
mod download;
mod etc;
mod flavour;
mod gather;
mod git;
mod hooks;
mod incoming;
mod install;
mod libraries;
mod lint;
mod places;
mod process;
mod publish;
pub mod recipe;
mod repository;
mod sample;
pub mod sources;
mod takeout;
pub mod tarball;

use std::cmp::Ordering;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::profile::parse_slashed;
use super::publishing::Output;
use super::{
    Alternative, Alternatives, Building, Context, Extras, FetchedPackage, FetchedStep, Member,
    OwnedFile, PackageRef, Profile, Report, RunningSystem, Scripts, Settings, Source, System,
};
use crate::base::encoding::Encoding;
use crate::base::location::user_path;
use crate::base::{Location, Result};
use crate::catalog::{Details, Listing, RelationKind, Rules};
use crate::disk::{Kind, TargetPath};
use crate::fetch::Fetcher;
use crate::transaction::Tree;
use places::{INSTALLED, path_of};
use recipe::Recipe;
use tarball::Tarball;

pub struct Kiss;

static PROFILE: Profile = Profile {
    id: "kiss",
    title: "KISS",
    landmark: "var/db/kiss/installed/",
    rules: Rules {
        first_source_wins: true,
        cycles_allowed: false,
        ..Rules::by_name(|a, b| (a == b).then_some(Ordering::Equal))
    },
    case_blind: false,
    owns_blank_images: false,
    demo_packages: include_str!("../../../assets/demo/kiss.toml"),
    needs_unix: true,
    separator: '/',
    encoding: Encoding::Utf8,
    verify_from_history: false,
    boot_files: &["bin/sh", "sbin/init"],
    boot_packages: &[],
    variables: &[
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
    space_taken: |size| size.max(1).next_multiple_of(4096),
    is_package_file,
    parse_path: parse_slashed,
    usual_sources: |_, _| Vec::new(),
    caution: |_, _| None,
};

fn is_package_file(name: &str) -> bool {
    name.contains(".tar.") || name.ends_with(".tar")
}

impl System for Kiss {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn extras(&self) -> Extras {
        Extras {
            publishing: Some(&publish::Publisher),
            building: Some(&Kiss),
            scripts: Some(&Kiss),
            alternatives: Some(&Kiss),
            running_system: Some(&Kiss),
            ..Extras::default()
        }
    }

    fn database(&self, tree: &Tree<'_>) -> Result<Option<TargetPath>> {
        tree.find_followed(&TargetPath::fixed(INSTALLED), Kind::Folder)
    }

    fn is_source(&self, location: &Location, _: &Fetcher) -> bool {
        location.path().is_some_and(|path| {
            is_package_file(&location.name())
                || recipe::is_recipe(path)
                || repository::holds_recipes(path)
                || !repository::repositories_in(path).is_empty()
        })
    }

    fn native_sources(&self, cx: &Context<'_>) -> Result<Vec<Source>> {
        let elements = std::env::split_paths(cx.settings.variable("KISS_PATH").unwrap_or_default());
        Ok(elements
            .filter(|element| !element.as_os_str().is_empty())
            .map(|element| {
                Location::Path(user_path(&element.to_string_lossy(), Path::new("."))).into()
            })
            .collect())
    }

    fn force_setting(&self, settings: &Settings) -> Option<&'static str> {
        (settings.variable("KISS_FORCE") == Some("1")).then_some("KISS_FORCE")
    }

    fn load(&self, cx: &Context<'_>, source: &Source) -> Result<Listing> {
        repository::load(cx, &source.location)
    }

    fn installed(&self, _: &Context<'_>, tree: &Tree<'_>) -> Result<Listing> {
        database::installed(tree)
    }

    fn inspect(&self, cx: &Context<'_>, package: &PackageRef, details: &mut Details) -> Result<()> {
        repository::inspect(cx, package, details)
    }

    fn fetch(
        &self,
        cx: &Context<'_>,
        package: &PackageRef,
        report: &mut Report,
    ) -> Result<PathBuf> {
        if let Some(tarball) = repository::tarball_of(cx.settings, package) {
            return Ok(tarball);
        }
        gather::download(cx, &Recipe::of(cx.root, package)?, report)?;
        Ok(path_of(package).to_owned())
    }

    fn describe(
        &self,
        cx: &Context<'_>,
        steps: &[FetchedStep],
        tree: &mut Tree<'_>,
        report: &mut Report,
    ) -> Result<()> {
        install::describe(cx, steps, tree, report)
    }

    fn owned_files(&self, tree: &Tree<'_>, installed: &PackageRef) -> Result<Vec<OwnedFile>> {
        let mut record = database::Record::read(tree, &installed.name)?;
        let files = record.manifest.into_iter().filter(|line| !line.is_folder).map(|line| {
            let checksum = record.etcsums.remove(&line.path);
            OwnedFile {
                shown: line.to_string(),
                is_settings: line.is_settings(),
                checksum,
                path: line.path,
            }
        });
        Ok(files.collect())
    }

    fn members(&self, cx: &Context<'_>, delivery: &FetchedPackage) -> Result<Vec<Member>> {
        let entries = Tarball::list(&delivery.payload, cx.monitor())?.entries.into_iter();
        Ok(entries.map(|(path, node)| Member { shown: format!("/{path}"), node }).collect())
    }
}

impl RunningSystem for Kiss {
    fn running_root(&self) -> Option<PathBuf> {
        let stated = std::env::var("KISS_ROOT").ok().filter(|root| !root.is_empty());
        stated
            .map(|root| user_path(&root, Path::new(".")))
            .or_else(|| Path::new("/").join(INSTALLED).is_dir().then(|| "/".into()))
    }

    fn elevate(&self, settings: &Settings, program: &[String]) -> Option<Command> {
        process::as_user(settings, "root", program)
    }
}

impl Building for Kiss {
    fn build(
        &self,
        cx: &Context<'_>,
        delivery: &FetchedPackage,
        place: (usize, usize),
        report: &mut Report,
    ) -> Result<PathBuf> {
        let recipe = Recipe::of(cx.root, &delivery.package)?;
        let product = build::Product::in_cache(cx.settings, &recipe)?;
        build::build(cx, &recipe, &product, place, report).map(|()| product.path)
    }

    fn checksums(
        &self,
        cx: &Context<'_>,
        folder: &Path,
        report: &mut Report,
    ) -> Result<Option<Output>> {
        gather::checksums(cx, &Recipe::at(folder)?, report)
    }

    fn update(&self, cx: &Context<'_>, sources: &[Source]) -> Vec<Result<()>> {
        git::update_all(cx, sources)
    }

    fn last_sources(&self, cx: &Context<'_>) -> Vec<Source> {
        let records =
            cx.settings.again.iter().filter_map(|name| {
                Some(cx.mount_point.join(places::folder_of(name).ok()?.as_str()))
            });
        let as_source =
            |record| Source { name: Some("its record".into()), ..Location::Path(record).into() };
        records.filter(|record| recipe::is_recipe(record)).map(as_source).collect()
    }

    fn needs_of(&self, cx: &Context<'_>, built: &FetchedPackage) -> Result<Vec<String>> {
        let mut relations =
            Tarball::list(&built.payload, cx.monitor())?.metadata(&built.package.name)?.relations();
        relations.retain(|relation| relation.kind == RelationKind::Requires);
        Ok(relations.into_iter().map(|relation| relation.name.into_owned()).collect())
    }

    fn recipe(&self, tree: &Tree<'_>, package: &PackageRef) -> Result<Option<Vec<Member>>> {
        match package.record() {
            Some(record) => recipe::installed_files(tree, &record).map(Some),
            None if path_of(package).is_dir() => recipe::files(path_of(package)).map(Some),
            None => Ok(None),
        }
    }
}

impl Scripts for Kiss {
    fn announce(
        &self,
        cx: &Context<'_>,
        old: Option<&PackageRef>,
        new: Option<&PackageRef>,
    ) -> Vec<String> {
        hooks::announce(cx, old, new)
    }

    fn before_commit(
        &self,
        cx: &Context<'_>,
        steps: &mut [FetchedStep],
        scratch: &Path,
        report: &mut Report,
    ) -> Result<()> {
        hooks::before_commit(cx, steps, scratch, report)
    }

    fn after_commit(&self, cx: &Context<'_>, steps: &[FetchedStep], report: &mut Report) {
        hooks::after_commit(cx, steps, report);
    }
}

impl Alternatives for Kiss {
    fn list(&self, tree: &Tree<'_>) -> Result<Vec<Alternative>> {
        alternatives::list(tree, &database::Owners::read(tree)?)
    }

    fn swap(&self, tree: &mut Tree<'_>, package: &str, path: &TargetPath) -> Result<String> {
        alternatives::swap(tree, package, path)
    }
}
