//! Copies packages into a folder or an image, which can then be used as a source.

mod fetching;
mod folder;
mod manifest;
mod outcome;
mod select;
mod writer;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};

use crate::base::location::{ImagePath, is_same_folder, with_forward_slashes};
use crate::base::{Error, ErrorKind, Monitor, Result, remove_duplicates_by};
use crate::catalog::Package;
use crate::disk::TargetPath;
use crate::operations::change::destination::{Destination, DestinationAccess, WriteLog};
use crate::operations::open::{Snapshot, detect};
use crate::systems::publishing::MirrorLayout;
use crate::systems::{ChangeReport, PackageRef};
use manifest::MirrorManifest;
pub use manifest::prune_manifest;
pub use outcome::MirrorOutcome;
use select::PackageSelector;
use writer::MirrorWriter;

/// What a run would do, as far as can be known without downloading anything.
#[derive(Default)]
pub struct MirrorPreview {
    pub added: Vec<PackageRef>,
    /// The mirror has another version of these, or a copy that only fetching can check.
    pub updated: Vec<PackageRef>,
    pub unchanged: Vec<PackageRef>,
    /// The downloads whose size the sources state.
    pub download_bytes: u64,
    /// The user's files among those of the updated packages, as messages give them.
    pub user_files_at_risk: Vec<String>,
    pub report: ChangeReport,
    pub log: WriteLog,
}

/// Packages that have been chosen for a mirror.
pub struct MirrorJob<'a> {
    snapshot: &'a Snapshot,
    folder: &'a Path,
    /// The folder itself, or the image that holds it.
    disk_path: PathBuf,
    /// The mirror's folder on that disk.
    base_dir: TargetPath,
    is_on_image: bool,
    selected_packages: Vec<Package<'a>>,
    report: ChangeReport,
}

/// A mirror that is open and has recovered from any interrupted run.
struct OpenMirror<'a> {
    destination: Destination,
    manifest: MirrorManifest,
    layout: MirrorLayout<'a>,
    /// Each package with its main file or folder in the mirror.
    mirror_paths: Vec<(Package<'a>, TargetPath)>,
}

impl<'a> MirrorJob<'a> {
    /// Chooses the named packages with all that they need, or every package if `names` is empty.
    pub fn select_packages(
        snapshot: &'a Snapshot,
        folder: &'a Path,
        names: &[String],
    ) -> Result<Self> {
        let image = ImagePath::detect(folder);
        folder::check_mirror_folder(snapshot, folder, image.is_some())?;
        let (disk, top) = match &image {
            Some(image) => (
                detect::resolve_partition(image.volume_root)?,
                TargetPath::parse(&with_forward_slashes(image.inner_path))?,
            ),
            None => (folder.to_owned(), TargetPath::default()),
        };
        let chooser = PackageSelector {
            snapshot,
            source_positions: sources_other_than_mirror(snapshot, folder)?,
        };
        let mut report = ChangeReport::default();
        let mut chosen = if names.is_empty() {
            chooser.all_packages()
        } else {
            chooser.select_with_dependencies(names, &mut report)?
        };
        if chosen.is_empty() {
            return Err(Error::new(
                ErrorKind::NotFound,
                "no other source has any package to mirror",
            )
            .hint("give one with --source"));
        }
        remove_duplicates_by(&mut chosen, |package| {
            (package.name, package.version, package.architecture)
        });
        Ok(Self {
            snapshot,
            folder,
            disk_path: disk,
            base_dir: top,
            is_on_image: image.is_some(),
            selected_packages: chosen,
            report,
        })
    }

    /// Nothing is read before the recovery, since an interrupted run may have left any file stale.
    fn open(&self, access: DestinationAccess) -> Result<OpenMirror<'a>> {
        let target = &self.snapshot.target;
        let publishing = target.system.publishing()?;
        let destination = Destination::open(&target.environment, &self.disk_path, access)?;
        let stock = if self.is_on_image {
            MirrorManifest::empty()
        } else {
            MirrorManifest::read(&destination.tree(false))?
        };
        let mut mirror = MirrorLayout {
            folder: self.folder,
            is_on_image: self.is_on_image,
            is_new: stock.entries.is_empty(),
            assigned_paths: HashSet::new(),
        };
        publishing.check_mirror(&mirror)?;
        let mut places = Vec::new();
        for &package in &self.selected_packages {
            let place = publishing.mirror_path(&mirror, package)?;
            if mirror.assigned_paths.insert(place.clone()) {
                places.push((package, place));
            }
        }
        Ok(OpenMirror { destination, manifest: stock, layout: mirror, mirror_paths: places })
    }

    pub fn preview(&self, monitor: &Monitor) -> Result<MirrorPreview> {
        let OpenMirror { destination, manifest: stock, layout: mirror, mirror_paths: places } =
            self.open(DestinationAccess::Preview)?;
        let target = &self.snapshot.target;
        let fetcher = target.offline_fetcher(monitor);
        let cx = target.system_context(&fetcher);
        let tree = destination.tree(mirror.is_on_image);
        let mut preview = MirrorPreview { report: self.report.clone(), ..MirrorPreview::default() };
        for (package, place) in places {
            monitor.check_cancelled()?;
            let reference = PackageRef::from(package);
            if target.system.publishing()?.is_mirrored(
                &cx,
                &reference,
                &self.folder.join(place.as_str()),
            ) {
                preview.unchanged.push(reference);
                continue;
            }
            preview.download_bytes += package.size.unwrap_or(0);
            let on_disk = self.base_dir.join(place.as_str())?;
            let paths = stock
                .entries
                .get(&place)
                .map_or(vec![&on_disk], |share| share.paths.iter().collect());
            for path in paths {
                preview
                    .user_files_at_risk
                    .extend(destination.user_files_under(&tree, path, monitor)?);
            }
            if tree.find_existing(&on_disk)?.is_some() {
                &mut preview.updated
            } else {
                &mut preview.added
            }
            .push(reference);
        }
        drop(tree);
        Ok(MirrorPreview { log: destination.into_log(), ..preview })
    }

    /// The packages that the mirror already holds stay in it.
    pub fn run(self, monitor: &Monitor) -> Result<MirrorOutcome> {
        let OpenMirror { destination, manifest: stock, layout: mirror, mirror_paths: places } =
            self.open(DestinationAccess::Write)?;
        let target = &self.snapshot.target;
        let fetcher = target.fetcher(monitor);
        let mut run = MirrorWriter {
            snapshot: self.snapshot,
            cx: target.system_context(&fetcher),
            layout: mirror,
            base_dir: self.base_dir,
            destination: &destination,
            claimed_paths: HashMap::new(),
            manifest: stock,
            outcome: MirrorOutcome { report: self.report, ..MirrorOutcome::default() },
        };
        let packages: Vec<_> =
            places.into_iter().map(|(package, place)| (package.into(), place)).collect();
        run.copy_packages(&packages)?;
        let mirrored = run.outcome;
        Ok(MirrorOutcome { log: destination.into_log(), ..mirrored })
    }
}

/// The positions of the sources to copy from. A target often has the mirror itself among them.
fn sources_other_than_mirror(snapshot: &Snapshot, folder: &Path) -> Result<BTreeSet<usize>> {
    let mut positions = BTreeSet::new();
    for (position, source) in snapshot.sources.iter().enumerate() {
        if source.location.as_path().is_some_and(|path| is_same_folder(path, folder)) {
            continue;
        }
        if let Some(failure) = source.failure.clone().filter(|_| source.package_count == 0) {
            return Err(failure);
        }
        positions.insert(position);
    }
    Ok(positions)
}
