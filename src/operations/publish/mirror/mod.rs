//! Copies packages into a folder or an image, which can then be used as a source.
//!
//! A [`MirrorJob`] selects the packages (`select`), and then either previews the run or performs
//! it. A run fetches each package (`fetching`), writes the files that differ, and rebuilds the
//! index (`writer`). A manifest in the mirror records which files pawl put there, so that later
//! runs replace only those (`manifest`). A mirror on an image has neither a manifest nor an index.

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
    /// The total size of the downloads, counting only packages whose source states a size.
    pub download_bytes: u64,
    /// The display paths of the user's files that the run may replace.
    pub user_files_at_risk: Vec<String>,
    pub report: ChangeReport,
    pub log: WriteLog,
}

/// A selection of packages, and the folder or image to mirror them into.
pub struct MirrorJob<'a> {
    snapshot: &'a Snapshot,
    /// The mirror's path as the user gave it, which may lead into an image.
    folder: &'a Path,
    /// The folder itself, or the image that holds it.
    disk_path: PathBuf,
    /// The mirror's folder, relative to `disk_path`.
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
    /// Selects the named packages and their dependencies, or every package if `names` is empty.
    pub fn select_packages(
        snapshot: &'a Snapshot,
        folder: &'a Path,
        names: &[String],
    ) -> Result<Self> {
        let image = ImagePath::detect(folder);
        folder::check_mirror_folder(snapshot, folder, image.is_some())?;
        let (disk_path, base_dir) = match &image {
            Some(image) => (
                detect::resolve_partition(image.volume_root)?,
                TargetPath::parse(&with_forward_slashes(image.inner_path))?,
            ),
            None => (folder.to_owned(), TargetPath::default()),
        };
        let selector = PackageSelector {
            snapshot,
            source_positions: sources_other_than_mirror(snapshot, folder)?,
        };
        let mut report = ChangeReport::default();
        let mut selected_packages = if names.is_empty() {
            selector.all_packages()
        } else {
            selector.select_with_dependencies(names, &mut report)?
        };
        if selected_packages.is_empty() {
            return Err(Error::new(
                ErrorKind::NotFound,
                "there are no packages to mirror in any other source",
            )
            .hint("add a source with --source"));
        }
        remove_duplicates_by(&mut selected_packages, |package| {
            (package.name, package.version, package.architecture)
        });
        Ok(Self {
            snapshot,
            folder,
            disk_path,
            base_dir,
            is_on_image: image.is_some(),
            selected_packages,
            report,
        })
    }

    /// Opens the mirror and assigns each package its path. Recovery comes before any reading,
    /// because an interrupted run may have left any file stale.
    fn open(&self, access: DestinationAccess) -> Result<OpenMirror<'a>> {
        let target = &self.snapshot.target;
        let publishing = target.system.publishing()?;
        let destination = Destination::open(&target.environment, &self.disk_path, access)?;
        let manifest = if self.is_on_image {
            MirrorManifest::empty()
        } else {
            MirrorManifest::read(&destination.tree(false))?
        };
        let mut layout = MirrorLayout {
            folder: self.folder,
            is_on_image: self.is_on_image,
            is_new: manifest.entries.is_empty(),
            assigned_paths: HashSet::new(),
        };
        publishing.check_mirror(&layout)?;
        let mut mirror_paths = Vec::new();
        for &package in &self.selected_packages {
            let mirror_path = publishing.mirror_path(&layout, package)?;
            if layout.assigned_paths.insert(mirror_path.clone()) {
                mirror_paths.push((package, mirror_path));
            }
        }
        Ok(OpenMirror { destination, manifest, layout, mirror_paths })
    }

    /// Returns what [`Self::run`] would do, without downloading anything.
    pub fn preview(&self, monitor: &Monitor) -> Result<MirrorPreview> {
        let OpenMirror { destination, manifest, layout, mirror_paths } =
            self.open(DestinationAccess::Preview)?;
        let target = &self.snapshot.target;
        let fetcher = target.offline_fetcher(monitor);
        let cx = target.system_context(&fetcher);
        let tree = destination.tree(layout.is_on_image);
        let mut preview = MirrorPreview { report: self.report.clone(), ..MirrorPreview::default() };
        for (package, mirror_path) in mirror_paths {
            monitor.check_cancelled()?;
            let reference = PackageRef::from(package);
            if target.system.publishing()?.is_mirrored(
                &cx,
                &reference,
                &self.folder.join(mirror_path.as_str()),
            ) {
                preview.unchanged.push(reference);
                continue;
            }
            preview.download_bytes += package.size.unwrap_or(0);
            let on_disk = self.base_dir.join(mirror_path.as_str())?;
            let paths = manifest
                .entries
                .get(&mirror_path)
                .map_or(vec![&on_disk], |entry| entry.paths.iter().collect());
            for path in paths {
                preview
                    .user_files_at_risk
                    .extend(destination.user_files_under(&tree, path, monitor)?);
            }
            if tree.find_existing(&on_disk)?.is_some() {
                preview.updated.push(reference);
            } else {
                preview.added.push(reference);
            }
        }
        drop(tree);
        Ok(MirrorPreview { log: destination.into_log(), ..preview })
    }

    /// Copies the selected packages into the mirror. Other packages that it holds are kept.
    pub fn run(self, monitor: &Monitor) -> Result<MirrorOutcome> {
        let OpenMirror { destination, manifest, layout, mirror_paths } =
            self.open(DestinationAccess::Write)?;
        let target = &self.snapshot.target;
        let fetcher = target.fetcher(monitor);
        let mut writer = MirrorWriter {
            snapshot: self.snapshot,
            cx: target.system_context(&fetcher),
            layout,
            base_dir: self.base_dir,
            destination: &destination,
            claimed_paths: HashMap::new(),
            manifest,
            outcome: MirrorOutcome { report: self.report, ..MirrorOutcome::default() },
        };
        let packages: Vec<_> = mirror_paths
            .into_iter()
            .map(|(package, mirror_path)| (package.into(), mirror_path))
            .collect();
        writer.copy_packages(&packages)?;
        let outcome = writer.outcome;
        Ok(MirrorOutcome { log: destination.into_log(), ..outcome })
    }
}

/// Returns the positions of the sources to copy from, leaving out the mirror itself, which is often
/// one of the target's sources. Fails if any other source failed and gave no packages.
fn sources_other_than_mirror(snapshot: &Snapshot, folder: &Path) -> Result<BTreeSet<usize>> {
    let mut positions = BTreeSet::new();
    for (position, source) in snapshot.sources.iter().enumerate() {
        if source.location.as_path().is_some_and(|path| is_same_folder(path, folder)) {
            continue;
        }
        if source.package_count == 0
            && let Some(failure) = &source.failure
        {
            return Err(failure.clone());
        }
        positions.insert(position);
    }
    Ok(positions)
}
