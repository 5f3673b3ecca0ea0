//! Haiku's packages (HPKG) and repositories (HPKR).

pub mod attributes;
pub mod bmessage;
mod boot_states;
mod change;
mod effects;
pub mod encode;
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
use crate::base::decode::decode_non_dos;
use crate::base::encoding::Encoding;
use crate::base::location::list_folder;
use crate::base::{Error, ErrorKind, Location, Result, Warning, limits, text};
use crate::catalog::{Catalog, InstallLocation, Listing, Package, PackageDetails, RelationRules};
use crate::disk::{FileKind, FileRef, TargetPath};
use crate::fetch::Fetcher;
use crate::transaction::{Node, Tree};
use hpkg::HpkgFile;
use metadata::ARCHITECTURES;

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
    // BFS's usual block, and one more for the inode.
    size_on_disk: |size| size.next_multiple_of(2048) + 2048,
    is_package_file,
    parse_path: parse_slash_path,
    default_sources: settings::default_sources,
    install_warning: |_, _| None,
};

fn open_installed(tree: &Tree<'_>, installed: &PackageRef) -> Result<HpkgFile> {
    HpkgFile::open(volume::installed_file(tree, installed)?)
}

fn is_package_file(name: &str) -> bool {
    name.ends_with(".hpkg")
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
        let is_index = |path: &Path| heap::file_has_magic(path, b"hpkr");
        let get =
            |name, limit| fetcher.fetch_bytes(&location.join(name), limit).unwrap_or_default();
        match location {
            _ if location.has_extension("hpkr") || location.has_extension("hpkg") => true,
            Location::Path(path) if path.is_dir() => {
                is_index(&path.join("repo"))
                    || list_folder(path)
                        .unwrap_or_default()
                        .iter()
                        .any(|file| is_package_file(&file.to_string_lossy()))
            }
            Location::Path(path) => is_index(path),
            Location::OnTarget(_) => false,
            Location::Url(_) => {
                repository::parse_sha256(&get("repo.sha256", limits::MAX_TEXT_BYTES)).is_some()
                    || get("repo", limits::MAX_INDEX_BYTES).starts_with(b"hpkr")
            }
        }
    }

    fn native_sources(&self, cx: &SystemContext<'_>) -> Result<Vec<Source>> {
        settings::volume_sources(cx)
    }

    fn architecture(
        &self,
        settings: &TargetSettings,
        installed: &Listing,
        sources: &[Listing],
    ) -> Result<Option<&'static str>> {
        if let Some(stated) = &settings.architecture {
            let known = ARCHITECTURES.into_iter().find(|known| known == stated);
            let unknown = || {
                Error::invalid(format!("{stated} is not one of Haiku's architectures"))
                    .suggest_similar(stated, ARCHITECTURES)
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

    /// The licences that must be accepted are files of the package.
    fn complete_details(
        &self,
        cx: &SystemContext<'_>,
        package: &PackageRef,
        details: &mut PackageDetails,
    ) -> Result<()> {
        if let Some(record) = package.record_path() {
            details.attributes.insert(0, ("Lives in".into(), record.parent().to_string()));
        }
        let at_hand = if package.installed {
            volume::installed_file(&cx.tree(), package)
        } else {
            cx.fetcher.fetch_file(&package.origin.location, None).map(FileRef::Host)
        };
        let Ok(file) = at_hand else { return Ok(()) };
        details.add_attribute("File size", text::format_size(file.open()?.seek(SeekFrom::End(0))?));
        if details.needs_licence_approval {
            for PackageEntry { display_path: shown, node } in
                HpkgFile::open(file)?.read_entries()?
            {
                if let (Some(name), Node::File(content, _), 0..16) =
                    (shown.strip_prefix("data/licenses/"), node, details.documents.len())
                {
                    details.documents.push((
                        name.to_owned(),
                        decode_non_dos(&content.read_all(limits::MAX_TEXT_BYTES)?).text,
                    ));
                }
            }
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
        delivery: &FetchedPackage,
    ) -> Result<Vec<PackageEntry>> {
        HpkgFile::open(delivery.payload.as_path().into())?.read_entries()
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
        let Some(wanted) = published.and_then(|published| published.origin.checksum.as_ref())
        else {
            return Ok(());
        };
        if wanted.algorithm.hash_reader(file.open()?, cx.monitor())? == *wanted {
            return Ok(());
        }
        let message = format!("{file} differs from the file that its source publishes");
        Err(Error::new(ErrorKind::ChangedFile, message))
    }

    fn strip_mount_prefix<'p>(&self, path: &'p str) -> Option<&'p str> {
        let mounts = ["boot/system/", "boot/home/config/", "system/", "home/config/"];
        mounts.iter().find_map(|mount| path.strip_prefix(mount))
    }

    fn contains_path(
        &self,
        tree: &Tree<'_>,
        installed: &PackageRef,
        path: &TargetPath,
    ) -> Result<bool> {
        let inner = self.strip_mount_prefix(path.as_str()).unwrap_or(path.as_str());
        let members = open_installed(tree, installed)?.read_entries()?;
        Ok(members
            .iter()
            .any(|member| member.display_path == inner && !matches!(member.node, Node::Folder(_))))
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
        going: &[Package<'_>],
        coming: &[Package<'_>],
    ) -> Result<Vec<Warning>> {
        Ok(effects::predict_effects(packages_dir::is_running(cx)?, catalog, going, coming))
    }

    fn unreadable_packages(&self, tree: &Tree<'_>) -> Result<Vec<(InstallLocation, PackageRef)>> {
        volume::unreadable_packages(tree)
    }
}

impl BootStates for Haiku {
    fn preserve_states(
        &self,
        cx: &SystemContext<'_>,
        occasion: ChangeKind,
        tree: &mut Tree<'_>,
        report: &mut ChangeReport,
    ) -> Result<()> {
        boot_states::preserve_states(cx, occasion, tree, report)
    }

    fn states_to_prune(&self, tree: &Tree<'_>, keep: usize) -> Result<(Vec<TargetPath>, u64)> {
        boot_states::states_to_prune(tree, keep)
    }
}
