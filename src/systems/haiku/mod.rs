//! Support for Haiku, a desktop operating system modelled on BeOS.
//!
//! **Packages.** A package is one `NAME-VERSION-ARCHITECTURE.hpkg` file, which holds a tree of
//! files and a list of *attributes*: its name, version, what it provides and requires, and so on.
//! Haiku does not extract packages. Its `packagefs` file system mounts the active ones, so that
//! their contents appear below `/boot/system` or `/boot/home/config`.
//!
//! **Sources.** A repository is a folder or a URL with an index named `repo` (an HPKR file, which
//! has the attributes of every package), its checksum in `repo.sha256`, a description in
//! `repo.info`, and the package files in `packages/`. A bare index, a folder of packages and a
//! single package are sources too.
//!
//! **Database.** A target is a boot volume. To install a package is to put its file in
//! `system/packages/` or `home/config/packages/`. In each of them, the *activation file*
//! `administrative/activated-packages` lists the files that Haiku mounts. While Haiku runs, its
//! package daemon watches both folders and maintains these lists; otherwise pawl updates them.
//! Earlier sets of packages are kept as *states*, which the boot menu can start.
//!
//! [`Haiku`] implements the system traits, and leaves the work to these modules:
//!
//! | job | modules |
//! |---|---|
//! | read the binary formats | `header`, `heap`, `attributes`, `metadata`, `hpkg`, `hpkr` |
//! | write the binary formats | `encode`, `writer`, `bmessage` |
//! | list a source | `repository`, `settings`, `driver_settings`, `listing_index` |
//! | compare versions | `version` |
//! | read and change a target | `packages_dir`, `volume`, `change`, `boot_states`, `effects` |
//! | parse a draft's `.PackageInfo` | `package_info_lexer`, `package_info` |
//! | publish packages | `publish`, `pack`, `resources`, `indexer`, `lint` |

pub mod attributes;
pub mod bmessage;
mod boot_states;
mod change;
pub mod driver_settings;
mod effects;
pub mod encode;
mod header;
pub mod heap;
pub mod hpkg;
pub mod hpkr;
mod indexer;
mod lint;
mod listing_index;
mod metadata;
pub mod pack;
pub mod package_info;
mod package_info_lexer;
mod packages_dir;
mod publish;
pub mod repository;
pub mod resources;
pub mod settings;
mod version;
mod volume;
pub mod writer;

#[cfg(test)]
#[cfg(unix)]
pub mod tests;

use std::io::SeekFrom;
use std::path::{Path, PathBuf};

use super::profile::parse_slash_path;
use super::{
    Activation, BootStates, Capabilities, ChangeKind, ChangeReport, FetchedPackage, FetchedStep,
    OwnedFile, PackageEntry, PackageMounts, PackageRef, RunningSystem, Source, System,
    SystemContext, SystemProfile, TargetSettings,
};
use crate::base::encoding::Encoding;
use crate::base::location::{file_name, list_folder};
use crate::base::{Error, ErrorKind, Location, Result, Warning, limits, text};
use crate::catalog::{Catalog, InstallLocation, Listing, Package, PackageDetails, RelationRules};
use crate::disk::{FileKind, FileRef, TargetPath};
use crate::fetch::Fetcher;
use crate::transaction::{Node, Tree};
use header::HPKR_MAGIC;
use hpkg::HpkgFile;
use metadata::ARCHITECTURES;

/// The [`System`] implementation for Haiku.
pub struct Haiku;

static PROFILE: SystemProfile = SystemProfile {
    id: "haiku",
    title: "Haiku",
    target_marker: "system/packages/",
    rules: RelationRules {
        compare_versions: |a, b| Some(version::compare(a, b)),
        provide_satisfies: version::provide_satisfies,
        provides_own_name: false,
        first_source_wins: false,
        cycles_allowed: true,
        base_package: Some("haiku"),
        has_home_location: true,
        has_dependencies: true,
        companion_suffixes: &["_devel", "_source", "_debuginfo", "_doc"],
        categories: &[],
    },
    case_insensitive: false,
    owns_blank_images: false,
    demo_packages: include_str!("../../../assets/demo/haiku.toml"),
    needs_unix: false,
    path_separator: '/',
    encoding: Encoding::Utf8,
    verify_from_history: false,
    boot_files: &[],
    boot_packages: &["haiku", "haiku_loader"],
    environment_variables: &[],
    // Haiku's file system, BFS, usually has 2 KiB blocks, and takes one more for a file's inode.
    size_on_disk: |size| size.next_multiple_of(2048) + 2048,
    is_package_file,
    parse_path: |_, text| parse_slash_path(text),
    default_sources: settings::default_sources,
    install_warning: |_, _| None,
};

fn open_installed(tree: &Tree<'_>, installed: &PackageRef) -> Result<HpkgFile> {
    HpkgFile::open(volume::installed_file(tree, installed)?)
}

/// Returns whether a file name is that of a package.
fn is_package_file(name: &str) -> bool {
    name.ends_with(".hpkg")
}

/// Returns the package files directly in a folder on this machine, sorted by name.
fn list_package_paths(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = list_folder(folder)?;
    paths.retain(|path| is_package_file(&file_name(path)));
    Ok(paths)
}

impl System for Haiku {
    fn profile(&self) -> &'static SystemProfile {
        &PROFILE
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities {
            publishing: Some(&publish::HaikuPublisher),
            running_system: Some(&Haiku),
            package_mounts: Some(&Haiku),
            activation: Some(&Haiku),
            boot_states: Some(&Haiku),
            ..Capabilities::default()
        }
    }

    fn database_folder(&self, tree: &Tree<'_>) -> Result<Option<TargetPath>> {
        tree.find_following_links(
            &TargetPath::from_static(packages_dir::SYSTEM_PACKAGES_FOLDER),
            FileKind::Folder,
        )
    }

    fn is_source(&self, location: &Location, fetcher: &Fetcher) -> bool {
        if location.has_extension("hpkr") || location.has_extension("hpkg") {
            return true;
        }
        let is_index = |path: &Path| heap::file_has_magic(path, HPKR_MAGIC);
        let fetch =
            |name, limit| fetcher.fetch_bytes(&location.join(name), limit).unwrap_or_default();
        match location {
            Location::Path(path) if path.is_dir() => {
                is_index(&path.join("repo"))
                    || list_package_paths(path).is_ok_and(|paths| !paths.is_empty())
            }
            Location::Path(path) => is_index(path),
            Location::OnTarget(_) => false,
            Location::Url(_) => {
                repository::parse_sha256(&fetch("repo.sha256", limits::MAX_TEXT_BYTES)).is_some()
                    || fetch("repo", limits::MAX_INDEX_BYTES).starts_with(HPKR_MAGIC)
            }
        }
    }

    fn native_sources(&self, cx: &SystemContext<'_>) -> Result<Vec<Source>> {
        settings::volume_sources(cx)
    }

    /// Returns the configured architecture, or else that of the first package that has one: the
    /// base system, then any installed package, then any package of the sources.
    fn architecture(
        &self,
        settings: &TargetSettings,
        installed: &Listing,
        sources: &[Listing],
    ) -> Result<Option<&'static str>> {
        if let Some(configured) = &settings.architecture {
            let known = ARCHITECTURES.into_iter().find(|known| known == configured);
            let unknown = || {
                Error::invalid(format!("{configured} is not one of Haiku's architectures"))
                    .suggest_similar(configured, ARCHITECTURES)
            };
            return known.map(Some).ok_or_else(unknown);
        }
        let base =
            installed.headers().filter(|header| Some(header.name) == PROFILE.rules.base_package);
        let others = std::iter::once(installed).chain(sources).flat_map(Listing::headers);
        Ok(base.chain(others).find_map(|header| header.architecture))
    }

    fn load_source(&self, cx: &SystemContext<'_>, source: &Source) -> Result<Listing> {
        repository::load_source(cx, source)
    }

    fn load_installed(&self, _: &SystemContext<'_>, tree: &Tree<'_>) -> Result<Listing> {
        volume::load_installed(tree)
    }

    /// Adds the package's folder and file size, and the texts of any licences that the user must
    /// accept. An index lacks these texts, since they are files in the package.
    fn complete_details(
        &self,
        cx: &SystemContext<'_>,
        package: &PackageRef,
        details: &mut PackageDetails,
    ) -> Result<()> {
        if let Some(record) = package.record_path() {
            details.attributes.insert(0, ("Lives in".into(), record.parent().to_string()));
        }
        let local_file = if package.installed {
            volume::installed_file(&cx.tree(), package)
        } else {
            cx.fetcher.fetch_file(&package.origin.location, None).map(FileRef::Host)
        };
        let Ok(file) = local_file else { return Ok(()) };
        details.add_attribute("File size", text::format_size(file.open()?.seek(SeekFrom::End(0))?));
        if details.needs_licence_approval {
            details.documents.extend(HpkgFile::open(file)?.read_licences()?);
        }
        Ok(())
    }

    fn describe_changes(
        &self,
        cx: &SystemContext<'_>,
        steps: &[FetchedStep],
        tree: &mut Tree<'_>,
        report: &mut ChangeReport,
    ) -> Result<()> {
        change::describe_changes(cx, steps, tree, report)
    }

    fn owned_files(&self, _: &Tree<'_>, installed: &PackageRef) -> Result<Vec<OwnedFile>> {
        Ok(vec![volume::installed_path(installed)?.into()])
    }

    fn installed_entries(
        &self,
        tree: &Tree<'_>,
        installed: &PackageRef,
    ) -> Result<Vec<PackageEntry>> {
        open_installed(tree, installed)?.read_entries()
    }

    fn package_entries(
        &self,
        _: &SystemContext<'_>,
        fetched: &FetchedPackage,
    ) -> Result<Vec<PackageEntry>> {
        HpkgFile::open(fetched.payload.as_path().into())?.read_entries()
    }
}

impl RunningSystem for Haiku {
    fn running_root(&self) -> Option<PathBuf> {
        cfg!(target_os = "haiku").then(|| "/boot".into())
    }
}

impl PackageMounts for Haiku {
    fn verify(
        &self,
        cx: &SystemContext<'_>,
        installed: &PackageRef,
        published: Option<&PackageRef>,
    ) -> Result<()> {
        let file = volume::installed_file(&cx.tree(), installed)?;
        HpkgFile::open(file.clone())?.verify(cx.monitor())?;
        let Some(expected) = published.and_then(|published| published.origin.checksum.as_ref())
        else {
            return Ok(());
        };
        if expected.algorithm.hash_reader(file.open()?, cx.monitor())? == *expected {
            return Ok(());
        }
        let message = format!("{file} differs from the file that its source publishes");
        Err(Error::new(ErrorKind::ChangedFile, message))
    }

    fn strip_mount_prefix<'p>(&self, path: &'p str) -> Option<&'p str> {
        let mounts = ["boot/system/", "boot/home/config/", "system/", "home/config/"];
        mounts.iter().find_map(|mount| path.strip_prefix(mount))
    }

    fn unpacked_link_destination(&self, destination: &str) -> Option<String> {
        let path = destination.strip_prefix('/')?.to_owned() + "/";
        let in_system = self.strip_mount_prefix(&path);
        // Each folder in /packages has a link to where that package, and each dependency, is mounted.
        let package_links = path
            .strip_prefix("packages/")
            .or(in_system.and_then(|rest| rest.strip_prefix("package-links/")));
        let Some(package_links) = package_links else { return in_system.map(str::to_owned) };
        let (_package, rest) = package_links.split_once('/')?;
        let (link, rest) = rest.split_once('/')?;
        Some(if link == ".settings" { format!("settings/{rest}") } else { rest.to_owned() })
    }

    fn contains_path(
        &self,
        tree: &Tree<'_>,
        installed: &PackageRef,
        path: &TargetPath,
    ) -> Result<bool> {
        let package_path = self.strip_mount_prefix(path.as_str()).unwrap_or(path.as_str());
        let entries = open_installed(tree, installed)?.read_entries()?;
        Ok(entries.iter().any(|entry| {
            entry.display_path == package_path && !matches!(entry.node, Node::Folder(_))
        }))
    }
}

impl Activation for Haiku {
    fn is_running(&self, cx: &SystemContext<'_>) -> Result<bool> {
        packages_dir::is_running(cx)
    }

    fn predict_effects(
        &self,
        cx: &SystemContext<'_>,
        catalog: &Catalog,
        outgoing: &[Package<'_>],
        incoming: &[Package<'_>],
    ) -> Result<Vec<Warning>> {
        Ok(effects::predict_effects(packages_dir::is_running(cx)?, catalog, outgoing, incoming))
    }

    fn unreadable_packages(&self, tree: &Tree<'_>) -> Result<Vec<(InstallLocation, PackageRef)>> {
        volume::unreadable_packages(tree)
    }
}

impl BootStates for Haiku {
    fn preserve_states(
        &self,
        cx: &SystemContext<'_>,
        change_kind: ChangeKind,
        tree: &mut Tree<'_>,
        report: &mut ChangeReport,
    ) -> Result<()> {
        boot_states::preserve_states(cx, change_kind, tree, report)
    }

    fn states_to_prune(&self, tree: &Tree<'_>, keep: usize) -> Result<(Vec<TargetPath>, u64)> {
        boot_states::states_to_prune(tree, keep)
    }
}
