//! Haiku's packages (HPKG) and repositories (HPKR).

pub mod attributes;
mod change;
mod effects;
pub mod encode;
pub mod heap;
pub mod hpkr;
mod index;
pub mod info;
mod lint;
mod listed;
pub mod message;
mod metadata;
pub mod pack;
pub mod package;
mod publish;
pub mod repository;
pub mod settings;
mod shelf;
mod states;
mod tokens;
mod version;
mod volume;
pub mod writer;

#[cfg(test)]
#[cfg(unix)]
pub mod tests;

use std::io::SeekFrom;
use std::path::{Path, PathBuf};

use super::profile::parse_slashed;
use super::{
    Activation, BootStates, ChangeKind, Context, Extras, FetchedPackage, FetchedStep, Member,
    OwnedFile, PackageMounts, PackageRef, Profile, Report, RunningSystem, Settings, Source, System,
};
use crate::base::decode::decode_modern;
use crate::base::encoding::Encoding;
use crate::base::location::list_folder;
use crate::base::{Error, ErrorKind, Location, Result, Warning, limits, text};
use crate::catalog::{Catalog, Details, Listing, Package, Place, Rules};
use crate::disk::{FileRef, Kind, TargetPath};
use crate::fetch::Fetcher;
use crate::transaction::{Node, Tree};
use metadata::ARCHITECTURES;
use package::PackageFile;

pub struct Haiku;

static PROFILE: Profile = Profile {
    id: "haiku",
    title: "Haiku",
    landmark: "system/packages/",
    rules: Rules {
        compare: |a, b| Some(version::compare(a, b)),
        meets: version::meets,
        names_provide: false,
        first_source_wins: false,
        cycles_allowed: true,
        base_package: Some("haiku"),
        has_home: true,
        has_dependencies: true,
        companions: &["_devel", "_source", "_debuginfo", "_doc"],
        categories: &[],
    },
    case_blind: false,
    owns_blank_images: false,
    demo_packages: include_str!("../../../assets/demo/haiku.toml"),
    needs_unix: false,
    separator: '/',
    encoding: Encoding::Utf8,
    verify_from_history: false,
    boot_files: &[],
    boot_packages: &["haiku", "haiku_loader"],
    variables: &[],
    // BFS's usual block, and one more for the inode.
    space_taken: |size| size.next_multiple_of(2048) + 2048,
    is_package_file,
    parse_path: parse_slashed,
    usual_sources: settings::usual_sources,
    caution: |_, _| None,
};

fn open_installed(tree: &Tree<'_>, installed: &PackageRef) -> Result<PackageFile> {
    PackageFile::open(volume::file_of(tree, installed)?)
}

fn is_package_file(name: &str) -> bool {
    name.ends_with(".hpkg")
}

impl System for Haiku {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn extras(&self) -> Extras {
        Extras {
            publishing: Some(&publish::Publisher),
            running_system: Some(&Haiku),
            package_mounts: Some(&Haiku),
            activation: Some(&Haiku),
            boot_states: Some(&Haiku),
            ..Extras::default()
        }
    }

    fn database(&self, tree: &Tree<'_>) -> Result<Option<TargetPath>> {
        tree.find_followed(&TargetPath::fixed(shelf::SYSTEM_PACKAGES), Kind::Folder)
    }

    fn is_source(&self, location: &Location, fetcher: &Fetcher) -> bool {
        let is_index = |path: &Path| heap::starts_with(path, b"hpkr");
        let get = |name, limit| fetcher.bytes(&location.join(name), limit).unwrap_or_default();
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
                repository::parse_sha256(&get("repo.sha256", limits::TEXT_BYTES)).is_some()
                    || get("repo", limits::INDEX_BYTES).starts_with(b"hpkr")
            }
        }
    }

    fn native_sources(&self, cx: &Context<'_>) -> Result<Vec<Source>> {
        settings::volume_sources(cx)
    }

    fn architecture(
        &self,
        settings: &Settings,
        installed: &Listing,
        sources: &[Listing],
    ) -> Result<Option<&'static str>> {
        if let Some(stated) = &settings.architecture {
            let known = ARCHITECTURES.into_iter().find(|known| known == stated);
            let unknown = || {
                Error::invalid(format!("{stated} is not one of Haiku's architectures"))
                    .suggest(stated, ARCHITECTURES)
            };
            return known.map(Some).ok_or_else(unknown);
        }
        let base =
            installed.headers().filter(|header| Some(header.name) == PROFILE.rules.base_package);
        let others = std::iter::once(installed).chain(sources).flat_map(Listing::headers);
        Ok(base.chain(others).find_map(|header| header.architecture))
    }

    fn load(&self, cx: &Context<'_>, source: &Source) -> Result<Listing> {
        repository::load(cx, source)
    }

    fn installed(&self, _: &Context<'_>, tree: &Tree<'_>) -> Result<Listing> {
        volume::installed(tree)
    }

    /// The licences that must be accepted are files of the package.
    fn inspect(&self, cx: &Context<'_>, package: &PackageRef, details: &mut Details) -> Result<()> {
        if let Some(record) = package.record() {
            details.attributes.insert(0, ("Lives in".into(), record.parent().to_string()));
        }
        let at_hand = if package.installed {
            volume::file_of(&cx.tree(), package)
        } else {
            cx.fetcher.file(&package.origin.location, None).map(FileRef::Host)
        };
        let Ok(file) = at_hand else { return Ok(()) };
        details.add("File size", text::size(file.open()?.seek(SeekFrom::End(0))?));
        if details.needs_approval {
            for Member { shown, node } in PackageFile::open(file)?.members()? {
                if let (Some(name), Node::File(content, _), 0..16) =
                    (shown.strip_prefix("data/licenses/"), node, details.texts.len())
                {
                    details.texts.push((
                        name.to_owned(),
                        decode_modern(&content.bytes(limits::TEXT_BYTES)?).text,
                    ));
                }
            }
        }
        Ok(())
    }

    fn describe(
        &self,
        cx: &Context<'_>,
        steps: &[FetchedStep],
        tree: &mut Tree<'_>,
        report: &mut Report,
    ) -> Result<()> {
        change::describe(cx, steps, tree, report)
    }

    fn owned_files(&self, _: &Tree<'_>, installed: &PackageRef) -> Result<Vec<OwnedFile>> {
        Ok(vec![volume::path_of(installed)?.into()])
    }

    fn installed_members(&self, tree: &Tree<'_>, installed: &PackageRef) -> Result<Vec<Member>> {
        open_installed(tree, installed)?.members()
    }

    fn members(&self, _: &Context<'_>, delivery: &FetchedPackage) -> Result<Vec<Member>> {
        PackageFile::open(delivery.payload.as_path().into())?.members()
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
        cx: &Context<'_>,
        installed: &PackageRef,
        published: Option<&PackageRef>,
    ) -> Result<()> {
        let file = volume::file_of(&cx.tree(), installed)?;
        PackageFile::open(file.clone())?.check(cx.monitor())?;
        let Some(wanted) = published.and_then(|published| published.origin.checksum.as_ref())
        else {
            return Ok(());
        };
        if wanted.algorithm.of_reader(file.open()?, cx.monitor())? == *wanted {
            return Ok(());
        }
        let message = format!("{file} differs from the file that its source publishes");
        Err(Error::new(ErrorKind::ChangedFile, message))
    }

    fn within_package<'p>(&self, path: &'p str) -> Option<&'p str> {
        let mounts = ["boot/system/", "boot/home/config/", "system/", "home/config/"];
        mounts.iter().find_map(|mount| path.strip_prefix(mount))
    }

    fn holds(&self, tree: &Tree<'_>, installed: &PackageRef, path: &TargetPath) -> Result<bool> {
        let inner = self.within_package(path.as_str()).unwrap_or(path.as_str());
        let members = open_installed(tree, installed)?.members()?;
        Ok(members
            .iter()
            .any(|member| member.shown == inner && !matches!(member.node, Node::Folder(_))))
    }
}

impl Activation for Haiku {
    fn is_live(&self, cx: &Context<'_>) -> Result<bool> {
        shelf::is_running(cx)
    }

    fn foresee(
        &self,
        cx: &Context<'_>,
        catalog: &Catalog,
        going: &[Package<'_>],
        coming: &[Package<'_>],
    ) -> Result<Vec<Warning>> {
        Ok(effects::foresee(shelf::is_running(cx)?, catalog, going, coming))
    }

    fn wrecks(&self, tree: &Tree<'_>) -> Result<Vec<(Place, PackageRef)>> {
        volume::wrecks(tree)
    }
}

impl BootStates for Haiku {
    fn keep_states(
        &self,
        cx: &Context<'_>,
        occasion: ChangeKind,
        tree: &mut Tree<'_>,
        report: &mut Report,
    ) -> Result<()> {
        states::keep(cx, occasion, tree, report)
    }

    fn oldest_states(&self, tree: &Tree<'_>, keep: usize) -> Result<(Vec<TargetPath>, u64)> {
        states::oldest(tree, keep)
    }
}
