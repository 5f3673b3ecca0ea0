//! SvarDOS's packages (SVP), installed as PKG.EXE installs them.

pub mod archive;
mod dosdir;
mod drive;
mod folder;
mod hardware;
mod index;
pub mod layout;
mod lint;
pub mod lsm;
mod pack;
pub mod paths;
mod publish;
pub mod server;
pub mod startup;
mod submission;
pub mod version;

use super::{
    Context, Extras, FetchedPackage, FetchedStep, Member, OwnedFile, PackageRef, Profile, Report,
    Settings, Source, System, claims,
};

use crate::base::{Fingerprint, Location, Result};
use crate::catalog::{Details, Listing, Package, Rules};

use crate::base::encoding::Encoding;
use crate::disk::{TargetPath, beyond};
use crate::fetch::Fetcher;
use crate::transaction::{Node, Tree};
use archive::PackageArchive;
use layout::Layout;

const TOOL: &str = "PKG.EXE";

pub struct SvarDos;

static PROFILE: Profile = Profile {
    id: "svardos",
    title: "SvarDOS",
    landmark: "SVARDOS\\PKG.CFG",
    rules: Rules {
        has_dependencies: false,
        categories: &lsm::CATEGORIES,
        ..Rules::by_name(version::compare)
    },
    case_blind: true,
    owns_blank_images: true,
    demo_packages: include_str!("../../../assets/demo/svardos.toml"),
    needs_unix: false,
    separator: '\\',
    encoding: Encoding::Dos437,
    verify_from_history: false,
    boot_files: &["KERNEL.SYS", "COMMAND.COM"],
    boot_packages: &[],
    variables: &[],
    // A floppy's cluster.
    space_taken: |size| size.max(1).next_multiple_of(512),
    is_package_file,
    parse_path: paths::parse_dos_path,
    usual_sources: |_, _| vec![Source::at_url("SvarDOS", "http://svardos.org/repo/")],
    caution,
};

fn is_package_file(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, ending)| {
        ["svp", "zip"].iter().any(|known| ending.eq_ignore_ascii_case(known))
    })
}

fn caution(settings: &Settings, package: &Package<'_>) -> Option<String> {
    let needs: Vec<_> = package.tags.split(' ').filter_map(|tag| tag.strip_prefix("hw:")).collect();
    hardware::caution(package.name, &needs, &settings.hardware)
}

impl System for SvarDos {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn database(&self, tree: &Tree<'_>) -> Result<Option<TargetPath>> {
        dosdir::DosDir::of(tree)?.database(tree)
    }

    fn is_source(&self, location: &Location, fetcher: &Fetcher) -> bool {
        match location {
            _ if is_package_file(&location.name()) || location.name() == server::MIRROR_INDEX => {
                true
            }
            Location::Path(path) => beyond::list(path)
                .unwrap_or_default()
                .iter()
                .any(|file| is_package_file(&file.to_string_lossy())),
            Location::Url(_) => server::answers(fetcher, location),
            Location::OnTarget(_) => false,
        }
    }

    fn load(&self, cx: &Context<'_>, source: &Source) -> Result<Listing> {
        match &source.location {
            location if location.folder().is_none() && is_package_file(&location.name()) => {
                folder::load_file(&cx.fetcher.file(location, None)?)
            }
            Location::Path(path) if !path.is_file() || beyond::leads_to_image(path) => {
                folder::load(cx.fetcher, path)
            }
            location => server::load(cx.fetcher, location),
        }
    }

    fn installed(&self, _: &Context<'_>, tree: &Tree<'_>) -> Result<Listing> {
        drive::installed(tree)
    }

    fn inspect(&self, cx: &Context<'_>, package: &PackageRef, details: &mut Details) -> Result<()> {
        let Ok(path) = cx.fetcher.file(&package.origin.location, None) else { return Ok(()) };
        let archive = PackageArchive::open(&path)?;
        let mut whole = archive.lsm.details();
        whole.add("Category", archive.categories().join(", "));
        if package.origin.location.path().is_some() {
            whole.add(
                "Source archive",
                folder::source_archive(&path)
                    .map_or("none".into(), |found| found.display().to_string()),
            );
        }
        let rest: Vec<_> =
            details.attributes.drain(..).filter(|(label, _)| whole.get(label).is_none()).collect();
        whole.attributes.extend(rest);
        *details = whole;
        Ok(())
    }

    fn describe(
        &self,
        cx: &Context<'_>,
        steps: &[FetchedStep],
        tree: &mut Tree<'_>,
        report: &mut Report,
    ) -> Result<()> {
        drive::describe(cx, steps, tree, report)
    }

    fn owned_files(&self, tree: &Tree<'_>, installed: &PackageRef) -> Result<Vec<OwnedFile>> {
        drive::files_of(tree, &Layout::read(tree)?, &installed.name)
    }

    fn installed_members(&self, tree: &Tree<'_>, installed: &PackageRef) -> Result<Vec<Member>> {
        let mut files = self.owned_files(tree, installed)?;
        // The record differs from the package's LSM by the list that is appended to it.
        files.retain(|file| !drive::is_record(&file.path));
        files.into_iter().map(|file| file.member(tree)).collect()
    }

    fn members(&self, cx: &Context<'_>, delivery: &FetchedPackage) -> Result<Vec<Member>> {
        let layout = Layout::read(&cx.tree())?;
        let files = PackageArchive::open(&delivery.payload)?.all_files()?;
        Ok(files
            .into_iter()
            .map(|file| Member {
                shown: layout.destination(&file.name).to_string(),
                node: file.node,
            })
            .collect())
    }

    fn placement(&self, cx: &Context<'_>) -> String {
        Fingerprint::of(Layout::read(&cx.tree()).ok())
    }

    fn unpack(
        &self,
        _: &Context<'_>,
        delivery: &FetchedPackage,
        tree: &mut Tree<'_>,
    ) -> Result<()> {
        let archive = PackageArchive::open(&delivery.payload)?;
        let lsm = Member {
            shown: format!("appinfo/{}.lsm", archive.name),
            node: Node::file(archive.lsm_bytes.clone()),
        };
        let files = archive
            .all_files()?
            .into_iter()
            .map(|file| Member { shown: file.name.replace('\\', "/"), node: file.node });
        claims::unpack(files.chain([lsm]).collect(), tree)
    }

    fn extras(&self) -> Extras {
        Extras { publishing: Some(&publish::Publisher), ..Extras::default() }
    }
}
