//! KittenOS NEO's CLAW.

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
    // OpenComputers charges this for every file and folder, on top of its size.
    size_on_disk: |size| size + 512,
    is_package_file: |_| false,
    parse_path: parse_slash_path,
    default_sources: |_, _| vec![Source::at_url("KittenOS NEO", "http://20kdc.duckdns.org/neo/")],
    install_warning: |_, _| None,
};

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
        let get = |index| {
            fetcher.fetch_bytes(&location.join(index), limits::MAX_TEXT_BYTES).unwrap_or_default()
        };
        match location {
            _ if location.has_extension("c2l") || location.has_extension("lua") => true,
            Location::Path(folder) => folder.join(DATABASE_FOLDER).is_dir(),
            Location::OnTarget(_) => false,
            Location::Url(_) => {
                !c2::parse_package_list(&get(C2L_PATH)).is_empty()
                    || legacy::LegacyIndex::parse(&get(LEGACY_INDEX_PATH))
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
        delivery: &FetchedPackage,
    ) -> Result<Vec<PackageEntry>> {
        let contents = contents::ClawPackage::read(delivery)?;
        contents.script.files.iter().map(|path| contents.package_entry(path)).collect()
    }
}

impl PortableDisks for Claw {
    /// From a Minecraft save, the folder of saves, or the game's own folder.
    fn find_nested_targets(&self, folder: &Path) -> Vec<PathBuf> {
        let inside = |folder: &Path| list_folder(folder).unwrap_or_default();
        let saves =
            [vec![folder.to_owned()], inside(folder), inside(&folder.join("saves"))].concat();
        let holders = saves.iter().map(|save| save.join("opencomputers"));
        let mut disks: Vec<_> =
            holders.chain([folder.to_owned()]).flat_map(|holder| inside(&holder)).collect();
        disks.retain(|disk| {
            disk.parent().is_some_and(|holder| holder.ends_with("opencomputers"))
                && disk.join(DATABASE_FOLDER).is_dir()
        });
        disks
    }

    /// A repository's list would go stale if packages were put on it.
    fn is_writable_disk(&self, source: &Path) -> bool {
        !source.join(C2L_PATH).exists()
    }
}
