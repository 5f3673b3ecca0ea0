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

use super::profile::parse_slashed;
use super::{
    Context, Extras, FetchedPackage, FetchedStep, Member, OwnedFile, PackageRef, PortableDisks,
    Profile, Report, Source, System,
};
use crate::base::encoding::Encoding;
use crate::base::location::list_folder;
use crate::base::{Location, Result, limits};
use crate::catalog::{Listing, Rules};
use crate::disk::{Kind, TargetPath};
use crate::fetch::Fetcher;
use crate::transaction::Tree;

const DATABASE: &str = "data/app-claw";
const LIST: &str = "data/app-claw/local.c2l";
const LEGACY_INDEX: &str = "data/app-claw/local.lua";
const TOOL: &str = "app-claw";

pub struct Claw;

static PROFILE: Profile = Profile {
    id: "claw",
    title: "KittenOS",
    landmark: "data/app-claw/",
    rules: Rules::by_name(compare),
    case_blind: false,
    owns_blank_images: false,
    demo_packages: include_str!("../../../assets/demo/claw.toml"),
    needs_unix: false,
    separator: '/',
    encoding: Encoding::Utf8,
    verify_from_history: true,
    boot_files: &["init.lua", "apps/sys-init.lua"],
    boot_packages: &[],
    variables: &[],
    // OpenComputers charges this for every file and folder, on top of its size.
    space_taken: |size| size + 512,
    is_package_file: |_| false,
    parse_path: parse_slashed,
    usual_sources: |_, _| vec![Source::at_url("KittenOS NEO", "http://20kdc.duckdns.org/neo/")],
    caution: |_, _| None,
};

fn compare(a: &str, b: &str) -> Option<Ordering> {
    match (a.parse::<u64>(), b.parse::<u64>()) {
        (Ok(a), Ok(b)) => Some(a.cmp(&b)),
        _ => (a == b).then_some(Ordering::Equal),
    }
}

impl System for Claw {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn extras(&self) -> Extras {
        Extras {
            publishing: Some(&publish::Publisher),
            portable_disks: Some(&Claw),
            ..Extras::default()
        }
    }

    fn database(&self, tree: &Tree<'_>) -> Result<Option<TargetPath>> {
        tree.find_followed(&TargetPath::fixed(DATABASE), Kind::Folder)
    }

    fn is_source(&self, location: &Location, fetcher: &Fetcher) -> bool {
        let get =
            |index| fetcher.bytes(&location.join(index), limits::TEXT_BYTES).unwrap_or_default();
        match location {
            _ if location.has_extension("c2l") || location.has_extension("lua") => true,
            Location::Path(folder) => folder.join(DATABASE).is_dir(),
            Location::OnTarget(_) => false,
            Location::Url(_) => {
                !c2::parse_names(&get(LIST)).is_empty()
                    || legacy::Index::parse(&get(LEGACY_INDEX))
                        .is_ok_and(|index| !index.entries.is_empty())
            }
        }
    }

    fn load(&self, cx: &Context<'_>, source: &Source) -> Result<Listing> {
        source::load(cx.fetcher, &source.location)
    }

    fn installed(&self, _: &Context<'_>, tree: &Tree<'_>) -> Result<Listing> {
        disk::installed(tree)
    }

    fn fetch(&self, cx: &Context<'_>, package: &PackageRef, _: &mut Report) -> Result<PathBuf> {
        contents::fetch(cx.fetcher, package)
    }

    fn describe(
        &self,
        cx: &Context<'_>,
        steps: &[FetchedStep],
        tree: &mut Tree<'_>,
        report: &mut Report,
    ) -> Result<()> {
        disk::describe(cx, steps, tree, report)
    }

    fn owned_files(&self, tree: &Tree<'_>, installed: &PackageRef) -> Result<Vec<OwnedFile>> {
        Ok(disk::files_of(tree, installed)?.into_iter().map(OwnedFile::from).collect())
    }

    fn members(&self, _: &Context<'_>, delivery: &FetchedPackage) -> Result<Vec<Member>> {
        let contents = contents::Contents::read(delivery)?;
        contents.script.files.iter().map(|path| contents.member(path)).collect()
    }
}

impl PortableDisks for Claw {
    /// From a Minecraft save, the folder of saves, or the game's own folder.
    fn targets_within(&self, folder: &Path) -> Vec<PathBuf> {
        let inside = |folder: &Path| list_folder(folder).unwrap_or_default();
        let saves =
            [vec![folder.to_owned()], inside(folder), inside(&folder.join("saves"))].concat();
        let holders = saves.iter().map(|save| save.join("opencomputers"));
        let mut disks: Vec<_> =
            holders.chain([folder.to_owned()]).flat_map(|holder| inside(&holder)).collect();
        disks.retain(|disk| {
            disk.parent().is_some_and(|holder| holder.ends_with("opencomputers"))
                && disk.join(DATABASE).is_dir()
        });
        disks
    }

    /// A repository's list would go stale if packages were put on it.
    fn is_writable_disk(&self, source: &Path) -> bool {
        !source.join(LIST).exists()
    }
}
