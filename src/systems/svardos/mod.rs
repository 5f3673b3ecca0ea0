//! SvarDOS, a DOS distribution whose packages are installed by the DOS program PKG.EXE. pawl
//! installs them as PKG.EXE does, so that either tool can manage the same drive.
//!
//! # Packages
//!
//! A package is a ZIP archive with the extension `.svp`, whose entries have DOS 8.3 names. It
//! holds one metadata file, `APPINFO\NAME.LSM`, which gives the package its name and has
//! `key: value` lines such as `version` and `description`. Its other top-level folders, such as
//! `PROGS` and `GAMES`, are its *categories*. Packages have no dependencies, so they conflict
//! only by shipping the same file.
//!
//! # Sources
//!
//! A source is a package file, a folder of packages, a static mirror with an `_index.json`, or a
//! server that answers the queries of SvarDOS's own download tool.
//!
//! # The database
//!
//! A target is one drive, usually C:. The environment variable `DOSDIR`, which the drive's startup files set,
//! names the system folder (by default `C:\SVARDOS`). `PKG.CFG` in that folder says where each
//! category is installed. Each installed package has a *record*, `%DOSDIR%\APPINFO\NAME.LSM`, which
//! is the package's LSM followed by the path and CRC-32 of each installed file. Older systems list
//! the files in `%DOSDIR%\PACKAGES\NAME.LST` instead.
//!
//! FreeDOS uses the same package layout, with the extension `.zip`, and pawl can install those
//! packages too. It refuses to change a FreeDOS drive, whose own tools follow other rules.
//!
//! # Modules
//!
//! [`SvarDos`] implements [`System`] by delegating to these modules:
//!
//! - packages: `archive`, `lsm`, `version`, `hardware`
//! - sources: `folder`, `server`
//! - the target: `startup`, `dosdir`, `drive_letter`, `pkg_cfg`, `layout`, `drive`, `paths`, `boot_disk`
//! - publishing: `publish`, `pack`, `lint`, `index`, `submission`

pub mod archive;
mod boot_disk;
mod dosdir;
mod drive;
mod drive_letter;
mod folder;
mod hardware;
mod index;
mod layout;
mod lint;
pub mod lsm;
mod pack;
pub mod paths;
pub mod pkg_cfg;
mod publish;
pub mod server;
pub mod startup;
mod submission;
pub mod version;

use std::path::Path;

use super::{
    Capabilities, ChangeReport, FetchedPackage, FetchedStep, OwnedFile, PackageEntry, PackageRef,
    Source, System, SystemContext, SystemProfile, TargetSettings, UnpackedAttributes, claims,
};

use crate::base::{Fingerprint, Location, Result};
use crate::catalog::{Listing, Package, PackageDetails, RelationRules};

use crate::base::decode::encode_dos;
use crate::base::encoding::Encoding;
use crate::disk::{TargetPath, image_path};
use crate::fetch::Fetcher;
use crate::transaction::{Node, Tree};
use archive::PackageArchive;
use layout::DriveLayout;

const NATIVE_TOOL: &str = "PKG.EXE";

/// The [`System`] implementation for SvarDOS.
pub struct SvarDos;

static PROFILE: SystemProfile = SystemProfile {
    id: "svardos",
    title: "SvarDOS",
    target_marker: "SVARDOS\\PKG.CFG",
    rules: RelationRules {
        has_dependencies: false,
        categories: &lsm::CATEGORIES,
        ..RelationRules::with_name_only_dependencies(version::compare)
    },
    case_insensitive: true,
    owns_blank_images: true,
    demo_packages: include_str!("../../../assets/demo/svardos.toml"),
    needs_unix: false,
    path_separator: '\\',
    encoding: Encoding::Dos437,
    verify_from_history: false,
    boot_files: &[boot_disk::KERNEL, boot_disk::SHELL],
    boot_packages: &[],
    environment_variables: &[],
    // Round up to the cluster size of a floppy.
    size_on_disk: |size| size.max(1).next_multiple_of(512),
    is_package_file,
    parse_path: |tree, text| dosdir::DosDir::detect(tree)?.drives(tree).parse(text),
    default_sources: |_, _| vec![Source::at_url("SvarDOS", "http://svardos.org/repo/")],
    install_warning: hardware_warning,
};

fn is_package_file(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, extension)| is_package_extension(extension))
}

/// Returns true for SvarDOS's `svp` and FreeDOS's `zip`, in any case.
fn is_package_extension(extension: &str) -> bool {
    ["svp", "zip"].iter().any(|known| extension.eq_ignore_ascii_case(known))
}

/// Returns true if `path` has this extension, in any case.
fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|actual| actual.eq_ignore_ascii_case(extension))
}

/// Encodes text in code page 437, or as UTF-8 if that code page lacks one of its characters.
fn encode_dos_or_utf8(text: &str) -> Vec<u8> {
    encode_dos(text).unwrap_or_else(|| text.into())
}

fn hardware_warning(settings: &TargetSettings, package: &Package<'_>) -> Option<String> {
    let requirements: Vec<_> =
        package.tags.split(' ').filter_map(|tag| tag.strip_prefix("hw:")).collect();
    hardware::unmet_requirements_warning(package.name, &requirements, &settings.hardware)
}

impl System for SvarDos {
    fn profile(&self) -> &'static SystemProfile {
        &PROFILE
    }

    fn database_folder(&self, tree: &Tree<'_>) -> Result<Option<TargetPath>> {
        dosdir::DosDir::detect(tree)?.find_database(tree)
    }

    fn is_source(&self, location: &Location, fetcher: &Fetcher) -> bool {
        if is_package_file(&location.name()) || location.name() == server::INDEX_FILE {
            return true;
        }
        match location {
            Location::Path(path) => image_path::list(path)
                .unwrap_or_default()
                .iter()
                .any(|file| is_package_file(&file.to_string_lossy())),
            Location::Url(_) => server::is_repository(fetcher, location),
            Location::OnTarget(_) => false,
        }
    }

    fn load_source(&self, cx: &SystemContext<'_>, source: &Source) -> Result<Listing> {
        match &source.location {
            location
                if location.existing_folder().is_none() && is_package_file(&location.name()) =>
            {
                folder::load_file(&cx.fetcher.fetch_file(location, None)?)
            }
            Location::Path(path) if !path.is_file() || image_path::is_image_path(path) => {
                folder::load(cx.fetcher, path)
            }
            location => server::load(cx.fetcher, location),
        }
    }

    fn load_installed(&self, _: &SystemContext<'_>, tree: &Tree<'_>) -> Result<Listing> {
        drive::read_installed(tree)
    }

    fn complete_details(
        &self,
        cx: &SystemContext<'_>,
        package: &PackageRef,
        details: &mut PackageDetails,
    ) -> Result<()> {
        let Ok(path) = cx.fetcher.fetch_file(&package.origin.location, None) else { return Ok(()) };
        let archive = PackageArchive::open(&path)?;
        let mut archive_details = archive.lsm.details();
        archive_details.add_attribute("Category", archive.categories().join(", "));
        if package.origin.location.as_path().is_some() {
            archive_details.add_attribute(
                "Source archive",
                folder::find_source_archive(&path)
                    .map_or("none".into(), |source_archive| source_archive.display().to_string()),
            );
        }
        // Keep the listing's attributes only where the archive has none with the same label.
        let listing_attributes: Vec<_> = details
            .attributes
            .drain(..)
            .filter(|(label, _)| archive_details.attribute(label).is_none())
            .collect();
        archive_details.attributes.extend(listing_attributes);
        *details = archive_details;
        Ok(())
    }

    fn describe_changes(
        &self,
        cx: &SystemContext<'_>,
        steps: &[FetchedStep],
        tree: &mut Tree<'_>,
        report: &mut ChangeReport,
    ) -> Result<()> {
        drive::describe(cx, steps, tree, report)
    }

    fn owned_files(&self, tree: &Tree<'_>, installed: &PackageRef) -> Result<Vec<OwnedFile>> {
        drive::owned_files(tree, &DriveLayout::read(tree)?, &installed.name)
    }

    fn installed_entries(
        &self,
        tree: &Tree<'_>,
        installed: &PackageRef,
    ) -> Result<Vec<PackageEntry>> {
        let mut files = self.owned_files(tree, installed)?;
        // Omit the record: with its appended file list, it never matches the package's LSM.
        files.retain(|file| !drive::is_record(&file.path));
        files.into_iter().map(|file| file.into_entry(tree)).collect()
    }

    fn package_entries(
        &self,
        cx: &SystemContext<'_>,
        fetched: &FetchedPackage,
    ) -> Result<Vec<PackageEntry>> {
        let layout = DriveLayout::read(&cx.tree())?;
        let files = PackageArchive::open(&fetched.payload)?.into_all_files()?;
        Ok(files
            .into_iter()
            .map(|file| PackageEntry::new(layout.install_path(&file.name).to_string(), file.node))
            .collect())
    }

    fn entry_paths_cache_key(&self, cx: &SystemContext<'_>) -> String {
        Fingerprint::of(DriveLayout::read(&cx.tree()).ok())
    }

    fn unpack(
        &self,
        _: &SystemContext<'_>,
        fetched: &FetchedPackage,
        tree: &mut Tree<'_>,
    ) -> Result<UnpackedAttributes> {
        let archive = PackageArchive::open(&fetched.payload)?;
        let lsm = PackageEntry::new(
            format!("appinfo/{}.lsm", archive.name),
            Node::file(archive.lsm_bytes.clone()),
        );
        let files = archive
            .into_all_files()?
            .into_iter()
            .map(|file| PackageEntry::new(file.name.replace('\\', "/"), file.node));
        claims::unpack_entries(files.chain([lsm]).collect(), tree)
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities {
            publishing: Some(&publish::Publisher),
            dos_drives: Some(&SvarDos),
            ..Capabilities::default()
        }
    }
}
