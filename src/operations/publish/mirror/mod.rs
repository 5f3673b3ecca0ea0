//! Copies packages into a folder or an image, which can then be used as a source.

mod choose;
mod fetching;
mod folder;
mod outcome;
mod run;
mod stock;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};

use crate::base::location::{InFile, is_same_folder, slashed};
use crate::base::{Error, ErrorKind, Monitor, Result, drop_repeats_by};
use crate::catalog::Package;
use crate::disk::TargetPath;
use crate::operations::change::destination::{Access, Destination, WriteLog};
use crate::operations::open::{Snapshot, detect};
use crate::systems::publishing::Mirror;
use crate::systems::{PackageRef, Report};
use choose::Chooser;
pub use outcome::Mirrored;
use run::Run;
use stock::Stock;
pub use stock::forget_dropped;

/// What a run would do, as far as can be known without downloading anything.
#[derive(Default)]
pub struct MirrorPreview {
    pub added: Vec<PackageRef>,
    /// The mirror has another version of these, or a copy that only fetching can check.
    pub updated: Vec<PackageRef>,
    pub unchanged: Vec<PackageRef>,
    /// The downloads whose size the sources state.
    pub bytes: u64,
    /// The user's files among those of the updated packages, as messages give them.
    pub at_risk: Vec<String>,
    pub report: Report,
    pub log: WriteLog,
}

/// Packages that have been chosen for a mirror.
pub struct Mirroring<'a> {
    snapshot: &'a Snapshot,
    folder: &'a Path,
    /// The folder itself, or the image that holds it.
    disk: PathBuf,
    /// The mirror's folder on that disk.
    top: TargetPath,
    is_on_image: bool,
    chosen: Vec<Package<'a>>,
    report: Report,
}

/// A mirror that is open and has recovered from any interrupted run.
struct OpenMirror<'a> {
    destination: Destination,
    stock: Stock,
    mirror: Mirror<'a>,
    /// Each package with its main file or folder in the mirror.
    places: Vec<(Package<'a>, TargetPath)>,
}

impl<'a> Mirroring<'a> {
    /// Chooses the named packages with all that they need, or every package if `names` is empty.
    pub fn choose(snapshot: &'a Snapshot, folder: &'a Path, names: &[String]) -> Result<Self> {
        let image = InFile::of(folder);
        folder::check(snapshot, folder, image.is_some())?;
        let (disk, top) = match &image {
            Some(image) => (detect::place_of(image.top)?, TargetPath::parse(&slashed(image.rest))?),
            None => (folder.to_owned(), TargetPath::default()),
        };
        let chooser = Chooser { snapshot, sources: other_sources(snapshot, folder)? };
        let mut report = Report::default();
        let mut chosen = if names.is_empty() {
            chooser.all()
        } else {
            chooser.with_needs(names, &mut report)?
        };
        if chosen.is_empty() {
            return Err(Error::new(
                ErrorKind::NotFound,
                "no other source has any package to mirror",
            )
            .hint("give one with --source"));
        }
        drop_repeats_by(&mut chosen, |package| {
            (package.name, package.version, package.architecture)
        });
        Ok(Self { snapshot, folder, disk, top, is_on_image: image.is_some(), chosen, report })
    }

    /// Nothing is read before the recovery, since an interrupted run may have left any file stale.
    fn open(&self, access: Access) -> Result<OpenMirror<'a>> {
        let target = &self.snapshot.target;
        let publishing = target.system.publishing()?;
        let destination = Destination::open(&target.environment, &self.disk, access)?;
        let stock =
            if self.is_on_image { Stock::empty() } else { Stock::read(&destination.tree(false))? };
        let mut mirror = Mirror {
            folder: self.folder,
            is_on_image: self.is_on_image,
            is_new: stock.shares.is_empty(),
            taken: HashSet::new(),
        };
        publishing.check_mirror(&mirror)?;
        let mut places = Vec::new();
        for &package in &self.chosen {
            let place = publishing.place_in(&mirror, package)?;
            if mirror.taken.insert(place.clone()) {
                places.push((package, place));
            }
        }
        Ok(OpenMirror { destination, stock, mirror, places })
    }

    pub fn preview(&self, monitor: &Monitor) -> Result<MirrorPreview> {
        let OpenMirror { destination, stock, mirror, places } = self.open(Access::Preview)?;
        let target = &self.snapshot.target;
        let fetcher = target.glance(monitor);
        let cx = target.context(&fetcher);
        let tree = destination.tree(mirror.is_on_image);
        let mut preview = MirrorPreview { report: self.report.clone(), ..MirrorPreview::default() };
        for (package, place) in places {
            monitor.check()?;
            let reference = PackageRef::from(package);
            if target.system.publishing()?.is_mirrored(
                &cx,
                &reference,
                &self.folder.join(place.as_str()),
            ) {
                preview.unchanged.push(reference);
                continue;
            }
            preview.bytes += package.size.unwrap_or(0);
            let on_disk = self.top.join(place.as_str())?;
            let paths = stock
                .shares
                .get(&place)
                .map_or(vec![&on_disk], |share| share.paths.iter().collect());
            for path in paths {
                preview.at_risk.extend(destination.users_files_in(&tree, path, monitor)?);
            }
            if tree.find(&on_disk)?.is_some() { &mut preview.updated } else { &mut preview.added }
                .push(reference);
        }
        drop(tree);
        Ok(MirrorPreview { log: destination.into_log(), ..preview })
    }

    /// The packages that the mirror already holds stay in it.
    pub fn run(self, monitor: &Monitor) -> Result<Mirrored> {
        let OpenMirror { destination, stock, mirror, places } = self.open(Access::Write)?;
        let target = &self.snapshot.target;
        let fetcher = target.fetcher(monitor);
        let mut run = Run {
            snapshot: self.snapshot,
            cx: target.context(&fetcher),
            mirror,
            top: self.top,
            destination: &destination,
            claimed: HashMap::new(),
            stock,
            result: Mirrored { report: self.report, ..Mirrored::default() },
        };
        let packages: Vec<_> =
            places.into_iter().map(|(package, place)| (package.into(), place)).collect();
        run.copy(&packages)?;
        let mirrored = run.result;
        Ok(Mirrored { log: destination.into_log(), ..mirrored })
    }
}

/// The positions of the sources to copy from. A target often has the mirror itself among them.
fn other_sources(snapshot: &Snapshot, folder: &Path) -> Result<BTreeSet<usize>> {
    let mut positions = BTreeSet::new();
    for (position, source) in snapshot.sources.iter().enumerate() {
        if source.location.path().is_some_and(|path| is_same_folder(path, folder)) {
            continue;
        }
        if let Some(failure) = source.failure.clone().filter(|_| source.packages == 0) {
            return Err(failure);
        }
        positions.insert(position);
    }
    Ok(positions)
}
