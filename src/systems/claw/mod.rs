//! Support for CLAW, the package manager of KittenOS NEO.
//!
//! KittenOS runs on the computers of OpenComputers, a Minecraft mod. Each of their disks is an
//! ordinary folder in the saved game, and such a folder is a target. The native tool is `app-claw`.
//!
//! **Packages.** There is no archive format. A package is a set of loose files, an integer version
//! and the names of its dependencies. In the current format, C2, two *record files* in
//! `data/app-claw/` describe it. The *panel*, `NAME.VERSION.c2p`, is the text that app-claw
//! displays. The *script*, `NAME.c2x`, lists the dependencies, folders and files, and has no code.
//!
//! **Database.** The record files in a disk's `data/app-claw/` are its database. A script lists
//! both record files among the package's files, so they are installed and removed with the rest.
//!
//! **Sources.** A repository is laid out like a disk, with every file at its installed path, so any
//! disk is a source too. A repository adds `data/app-claw/local.c2l`, a list of its record files.
//!
//! **Legacy formats.** Older releases describe all packages in one `data/app-claw/local.lua`. pawl
//! reads such sources, and a target keeps that format until its app-claw is upgraded to C2.
//!
//! [`Claw`] implements the system traits, and leaves the work to these modules:
//!
//! | job | modules |
//! |---|---|
//! | parse the formats | `c2`, `legacy`, `lua` |
//! | list a source and fetch from it | `source`, `contents` |
//! | read and change a target | `disk` |
//! | publish packages | `publish`, `pack`, `lint` |

pub mod c2;
mod contents;
mod disk;
pub mod legacy;
mod lint;
mod lua;
mod pack;
mod publish;
mod source;

use std::cmp::Ordering;

use std::path::{Path, PathBuf};

use super::profile::parse_slash_path;
use super::{
    Capabilities, ChangeReport, FetchedPackage, FetchedStep, OwnedFile, PackageEntry, PackageRef,
    PortableDisks, Source, System, SystemContext, SystemProfile,
};
use crate::base::encoding::Encoding;
use crate::base::location::list_folder;
use crate::base::{Location, Result, limits};
use crate::catalog::{Listing, RelationRules};
use crate::disk::{FileKind, TargetPath};
use crate::fetch::Fetcher;
use crate::transaction::Tree;

const DATABASE_FOLDER: &str = "data/app-claw";
const C2L_PATH: &str = "data/app-claw/local.c2l";
const LEGACY_INDEX_PATH: &str = "data/app-claw/local.lua";
const NATIVE_TOOL: &str = "app-claw";

/// The [`System`] implementation for KittenOS NEO.
pub struct Claw;

static PROFILE: SystemProfile = SystemProfile {
    id: "claw",
    title: "KittenOS",
    target_marker: "data/app-claw/",
    rules: RelationRules::with_name_only_dependencies(compare_versions),
    case_insensitive: false,
    owns_blank_images: false,
    demo_packages: include_str!("../../../assets/demo/claw.toml"),
    needs_unix: false,
    path_separator: '/',
    encoding: Encoding::Utf8,
    verify_from_history: true,
    boot_files: &["init.lua", "apps/sys-init.lua"],
    boot_packages: &[],
    environment_variables: &[],
    // OpenComputers counts 512 bytes for every file and folder, on top of its size.
    size_on_disk: |size| size + 512,
    is_package_file: |_| false,
    parse_path: |_, text| parse_slash_path(text),
    default_sources: |_, _| vec![Source::at_url("KittenOS NEO", "http://20kdc.duckdns.org/neo/")],
    install_warning: |_, _| None,
};

/// Returns the path of the file with this name in the database folder. Fails if `name` is not a
/// valid file name.
fn in_database(name: &str) -> Result<TargetPath> {
    TargetPath::from_static(DATABASE_FOLDER).child(name)
}

/// Compares versions as integers. Any other version, such as the `?` of a damaged record, is equal
/// to itself and otherwise unordered.
fn compare_versions(a: &str, b: &str) -> Option<Ordering> {
    match (a.parse::<u64>(), b.parse::<u64>()) {
        (Ok(a), Ok(b)) => Some(a.cmp(&b)),
        _ => (a == b).then_some(Ordering::Equal),
    }
}

impl System for Claw {
    fn profile(&self) -> &'static SystemProfile {
        &PROFILE
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities {
            publishing: Some(&publish::ClawPublisher),
            portable_disks: Some(&Claw),
            ..Capabilities::default()
        }
    }

    fn database_folder(&self, tree: &Tree<'_>) -> Result<Option<TargetPath>> {
        tree.find_following_links(&TargetPath::from_static(DATABASE_FOLDER), FileKind::Folder)
    }

    fn is_source(&self, location: &Location, fetcher: &Fetcher) -> bool {
        if location.has_extension("c2l") || location.has_extension("lua") {
            return true;
        }
        let fetch = |index| {
            fetcher.fetch_bytes(&location.join(index), limits::MAX_TEXT_BYTES).unwrap_or_default()
        };
        match location {
            Location::Path(folder) => folder.join(DATABASE_FOLDER).is_dir(),
            Location::OnTarget(_) => false,
            Location::Url(_) => {
                !c2::parse_package_list(&fetch(C2L_PATH)).is_empty()
                    || legacy::LegacyIndex::parse(&fetch(LEGACY_INDEX_PATH))
                        .is_ok_and(|index| !index.entries.is_empty())
            }
        }
    }

    fn load_source(&self, cx: &SystemContext<'_>, source: &Source) -> Result<Listing> {
        source::load_source(cx.fetcher, &source.location)
    }

    fn load_installed(&self, _: &SystemContext<'_>, tree: &Tree<'_>) -> Result<Listing> {
        disk::load_installed(tree)
    }

    fn fetch(
        &self,
        cx: &SystemContext<'_>,
        package: &PackageRef,
        _: &mut ChangeReport,
    ) -> Result<PathBuf> {
        contents::fetch_package(cx.fetcher, package)
    }

    fn describe_changes(
        &self,
        cx: &SystemContext<'_>,
        steps: &[FetchedStep],
        tree: &mut Tree<'_>,
        report: &mut ChangeReport,
    ) -> Result<()> {
        disk::describe_changes(cx, steps, tree, report)
    }

    fn owned_files(&self, tree: &Tree<'_>, installed: &PackageRef) -> Result<Vec<OwnedFile>> {
        Ok(disk::installed_files(tree, installed)?.into_iter().map(OwnedFile::from).collect())
    }

    fn package_entries(
        &self,
        _: &SystemContext<'_>,
        fetched: &FetchedPackage,
    ) -> Result<Vec<PackageEntry>> {
        let contents = contents::ClawPackage::read(fetched)?;
        contents.script.files.iter().map(|path| contents.package_entry(path)).collect()
    }
}

impl PortableDisks for Claw {
    /// Finds the KittenOS disks, at `saves/WORLD/opencomputers/ADDRESS`, below `folder`. That may
    /// be the game's folder, `saves`, one world, or its `opencomputers` folder.
    fn find_nested_targets(&self, folder: &Path) -> Vec<PathBuf> {
        let children = |folder: &Path| list_folder(folder).unwrap_or_default();
        let saves =
            [vec![folder.to_owned()], children(folder), children(&folder.join("saves"))].concat();
        let disk_folders = saves.iter().map(|save| save.join("opencomputers"));
        let mut disks: Vec<_> =
            disk_folders.chain([folder.to_owned()]).flat_map(|parent| children(&parent)).collect();
        disks.retain(|disk| {
            disk.parent().is_some_and(|parent| parent.ends_with("opencomputers"))
                && disk.join(DATABASE_FOLDER).is_dir()
        });
        disks
    }

    /// Returns false for a repository, whose `local.c2l` would go stale if packages were installed
    /// on it.
    fn is_writable_disk(&self, source: &Path) -> bool {
        !source.join(C2L_PATH).exists()
    }
}
