//! Copies packages into a folder or an image that is then a source.
//!
//! Packages that are only added go in batch by batch, so that neither the cache nor an interruption
//! costs more than one batch. What replaces or removes a file waits for the end, and the index
//! follows it.

mod choose;
mod folder;
mod stock;

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use crate::base::checksum::Algorithm;
use crate::base::location::is_same_folder;
use crate::base::location::{InFile, slashed};
use crate::base::{
    Checksum, Error, ErrorKind, Monitor, Result, WarningKind, drop_repeats_by, text,
};
use crate::catalog::Package;
use crate::disk::TargetPath;
use crate::fetch::few_at_a_time;
use crate::operations::change::destination::{Access, Destination, WriteLog};
use crate::operations::open::{Snapshot, detect};
use crate::systems::publishing::Mirror;
use crate::systems::{Context, FetchedPackage, Member, PackageRef, Report, System};
use crate::transaction::{Content, Node, Tree};
use choose::Chooser;
pub use stock::forget_dropped;
use stock::{Share, Stock};

const PACKAGES_IN_A_BATCH: usize = 200;

#[derive(Default)]
pub struct Mirrored {
    pub copied: Vec<PackageRef>,
    pub unchanged: Vec<PackageRef>,
    /// With any of these, the index and the files that it names are as they were.
    pub problems: Vec<Error>,
    pub report: Report,
    pub log: WriteLog,
}

impl Mirrored {
    pub fn summary(&self, folder: &Path) -> String {
        let (copied, folder) = (text::counted(self.copied.len(), "package"), folder.display());
        match self.unchanged.len() {
            _ if !self.problems.is_empty() => {
                format!(
                    "Nothing that {folder} offered has changed. The next run goes on from here."
                )
            }
            0 => format!("Copied {copied} to {folder}."),
            count => {
                format!("Copied {copied} to {folder}, which had {} already.", text::count(count))
            }
        }
    }
}

/// A package that has been fetched.
struct Parcel {
    package: PackageRef,
    place: TargetPath,
    share: Share,
    members: Vec<(TargetPath, Node)>,
    /// A download that only this mirror has asked for.
    spare: Option<PathBuf>,
}

/// What the threads that fetch packages share.
struct Fetching<'a> {
    system: &'static dyn System,
    cx: &'a Context<'a>,
    mirror: &'a Mirror<'a>,
    top: &'a TargetPath,
}

struct Run<'a> {
    snapshot: &'a Snapshot,
    cx: Context<'a>,
    mirror: Mirror<'a>,
    /// The mirror's folder on its disk.
    top: TargetPath,
    destination: &'a Destination,
    /// Who has brought each file in this run, and what is in it.
    claimed: HashMap<TargetPath, (String, Node)>,
    stock: Stock,
    result: Mirrored,
}

fn sum_of(content: &Content, monitor: &Monitor) -> Result<Option<Checksum>> {
    let mut sum = None;
    Content::read_each(&[content], monitor, |_, reader| {
        Algorithm::Blake3.of_reader(reader, monitor).map(|found| sum = Some(found))
    })?;
    Ok(sum)
}

/// A file may be executable where it need not be, as all are on a FAT stick.
fn is_same(a: &Node, b: &Node, monitor: &Monitor) -> Result<bool> {
    Ok(match (a, b) {
        (Node::File(a, has), Node::File(b, wanted)) => {
            (has.is_executable() || !wanted.is_executable())
                && a.size() == b.size()
                && sum_of(a, monitor)? == sum_of(b, monitor)?
        }
        (Node::Link(a), Node::Link(b)) => a == b,
        _ => a.kind() == b.kind(),
    })
}

fn clash(name: &str, other: &str, path: &TargetPath) -> Error {
    let message = format!("{name} and {other} have different files at {path}");
    Error::new(ErrorKind::FileConflict, message).of(name).hint("mirror only one of them here")
}

impl Fetching<'_> {
    /// `None` if the mirror has it already.
    fn fetch(
        &self,
        package: &PackageRef,
        place: &TargetPath,
        report: &mut Report,
    ) -> Result<Option<Parcel>> {
        let (system, cx) = (self.system, self.cx);
        if system.publishing().is_mirrored(cx, package, &self.mirror.folder.join(place.as_str())) {
            return Ok(None);
        }
        cx.monitor().relabel(format!("Fetching {}", package.name));
        let download =
            Some(cx.fetcher.cache_path(&package.origin.location)).filter(|path| !path.exists());
        // A mirror carries what a build needs, even if this machine has built it.
        let package =
            PackageRef { needs_build: system.extras().building.is_some(), ..package.clone() };
        let delivery = FetchedPackage { payload: system.fetch(cx, &package, report)?, package };
        let members = system.publishing().mirrored(cx, &delivery, (self.mirror, place), report)?;
        let locate = |Member { shown, node }| Ok((self.top.join(&shown)?, node));
        let members = members.into_iter().map(locate).collect::<Result<_>>()?;
        Ok(Some(Parcel {
            place: place.clone(),
            share: Share { name: delivery.package.name.clone(), paths: BTreeSet::new() },
            spare: download.filter(|path| *path == delivery.payload),
            package: delivery.package,
            members,
        }))
    }
}

impl<'a> Run<'a> {
    fn tree(&self) -> Tree<'a> {
        self.destination.tree(self.mirror.is_on_image)
    }

    /// A package that fails is noted, so that one run gets all that can be had.
    fn fetch_all(&mut self, batch: &[(PackageRef, TargetPath)]) -> Result<Vec<Parcel>> {
        let fetching = Fetching {
            system: self.snapshot.target.system,
            cx: &self.cx,
            mirror: &self.mirror,
            top: &self.top,
        };
        let fetched = few_at_a_time(batch, |(package, place)| {
            let mut report = Report::default();
            let parcel = fetching
                .fetch(package, place, &mut report)
                .map_err(|error| package.fetch_failure(error));
            fetching.cx.monitor().advance(1);
            match parcel {
                Err(error) if error.is_cancelled() || error.kind == ErrorKind::NoSpace => {
                    Err(error)
                }
                // A recipe's downloads come from many hosts, and any other package from the one.
                Err(error)
                    if error.kind == ErrorKind::Unreachable
                        && package.origin.location.path().is_none() =>
                {
                    Err(error)
                }
                parcel => Ok((parcel, report)),
            }
        })?;
        let mut parcels = Vec::new();
        for ((parcel, report), (package, _)) in fetched.into_iter().zip(batch) {
            self.result.report.append(report);
            match parcel {
                Ok(Some(parcel)) => parcels.push(parcel),
                Ok(None) => self.result.unchanged.push(package.clone()),
                Err(error) => self.result.problems.push(error),
            }
        }
        Ok(parcels)
    }

    /// Fails unless the mirror has put it there, and for a package that is now fetched anew.
    fn check_may_replace(
        &self,
        path: &TargetPath,
        name: &str,
        renewed: &BTreeSet<TargetPath>,
    ) -> Result<()> {
        let owners: Vec<_> = self.stock.owners(path).collect();
        if let Some((_, other)) = owners.iter().find(|(place, _)| !renewed.contains(*place)) {
            return Err(clash(name, &other.name, path));
        }
        if owners.is_empty() && !self.mirror.is_on_image {
            let message = format!(
                "{} is in the way of {name}, and no mirror put it there",
                self.mirror.folder.join(path.as_str()).display()
            );
            return Err(Error::new(ErrorKind::FileConflict, message)
                .of(name)
                .hint("move it away, or name another folder"));
        }
        Ok(())
    }

    /// Leaves only what differs from the mirror. Returns whether any of that is there in another form.
    fn reduce(
        &mut self,
        parcel: &mut Parcel,
        tree: &Tree<'_>,
        renewed: &BTreeSet<TargetPath>,
    ) -> Result<bool> {
        let (mut alters, monitor, name) = (false, self.cx.monitor(), &parcel.package.name);
        for (path, node) in std::mem::take(&mut parcel.members) {
            if let Some((other, theirs)) =
                self.claimed.insert(path.clone(), (name.clone(), node.clone()))
                && !is_same(&theirs, &node, monitor)?
            {
                return Err(clash(name, &other, &path));
            }
            let present =
                tree.find(&path)?.map_or(Ok(Node::Absent), |located| tree.node(&located))?;
            let (is_there, differs) =
                (present.kind().is_some(), !is_same(&present, &node, monitor)?);
            let is_covered = parcel.share.covers(&path);
            if is_there && !is_covered && (differs || matches!(present, Node::Folder(_))) {
                self.check_may_replace(&path, name, renewed)?;
            }
            // An equal file that someone else has put there stays theirs.
            if !is_covered
                && node.kind().is_some()
                && (differs || self.stock.owners(&path).next().is_some())
            {
                parcel.share.paths.insert(path.clone());
            }
            if differs {
                alters |= is_there;
                parcel.members.push((path, node));
            }
        }
        Ok(alters)
    }

    /// Notes the parcels' files in place of those of their earlier versions, and removes the latter.
    fn restock(&mut self, parcels: &[Parcel], tree: &mut Tree<'_>) -> Result<()> {
        let (before, mut former) = (self.stock.clone(), BTreeSet::new());
        for Parcel { place, share, .. } in parcels {
            former.extend(
                self.stock
                    .shares
                    .insert(place.clone(), share.clone())
                    .into_iter()
                    .flat_map(|old| old.paths),
            );
        }
        for path in former.iter().filter(|path| self.stock.owners(path).next().is_none()) {
            if !tree.is_folder(path)? {
                tree.remove(path)?;
                tree.prune(path)?;
            }
        }
        if self.stock != before {
            self.stock.write(tree)?;
        }
        Ok(())
    }

    fn commit(&mut self, parcels: Vec<Parcel>) -> Result<()> {
        let mut tree = self.tree();
        if !self.mirror.is_on_image {
            self.restock(&parcels, &mut tree)?;
        }
        let members = || parcels.iter().flat_map(|parcel| &parcel.members);
        for (path, _) in members().filter(|(_, node)| node.kind().is_none()).rev() {
            tree.remove(path)?;
            tree.prune(path)?;
        }
        for (path, node) in members() {
            match node {
                Node::Absent => {}
                Node::Folder(_) => tree.make_folder(path, Default::default())?,
                node => tree.put(path, node.clone())?,
            }
        }
        self.destination.commit(&tree, self.cx.monitor())?;
        for Parcel { package, members, spare, .. } in parcels {
            spare.iter().for_each(|download| _ = std::fs::remove_file(download));
            if members.is_empty() { &mut self.result.unchanged } else { &mut self.result.copied }
                .push(package);
        }
        Ok(())
    }

    fn copy(&mut self, packages: &[(PackageRef, TargetPath)]) -> Result<()> {
        let (monitor, mut waiting) = (self.cx.monitor(), Vec::new());
        // Where readers go by no index, they would see each batch.
        let goes_at_once = !self.snapshot.target.system.publishing().is_read_by_its_index();
        for (number, batch) in packages.chunks(PACKAGES_IN_A_BATCH).enumerate() {
            monitor.phase("Fetching", packages.len() as u64);
            monitor.reach((number * PACKAGES_IN_A_BATCH) as u64);
            let (tree, mut added) = (self.tree(), Vec::new());
            let parcels = self.fetch_all(batch)?;
            let renewed = parcels.iter().map(|parcel| parcel.place.clone()).collect();
            for mut parcel in parcels {
                let waits = self.reduce(&mut parcel, &tree, &renewed)? || goes_at_once;
                if waits { &mut waiting } else { &mut added }.push(parcel);
            }
            self.commit(added)?;
        }
        if !self.result.problems.is_empty() {
            return Ok(());
        }
        self.commit(waiting)?;
        if !self.mirror.is_on_image {
            let indexed =
                self.snapshot.target.system.publishing().index(self.mirror.folder, monitor)?;
            let mut tree = self.tree();
            indexed.output.describe(&mut tree)?;
            self.destination.commit(&tree, monitor)?;
            for error in indexed.left_out {
                self.result
                    .report
                    .warn(WarningKind::Record, format!("not in the mirror's index: {error}"));
            }
        }
        Ok(())
    }
}

/// All packages, if `words` names none. What the mirror holds already stays.
pub fn mirror(
    snapshot: &Snapshot,
    folder: &Path,
    words: &[String],
    monitor: &Monitor,
) -> Result<Mirrored> {
    let (target, image) = (&snapshot.target, InFile::of(folder));
    let stock = match &image {
        Some(_) => Stock::empty(),
        None => Stock::read(
            &Destination::open(&target.environment, folder, Access::Preview, monitor)?.tree(false),
        )?,
    };
    let mirror = Mirror { folder, is_on_image: image.is_some(), is_new: stock.shares.is_empty() };
    folder::check(snapshot, &mirror)?;
    let (place, top) = match &image {
        Some(image) => (detect::place_of(image.top)?, TargetPath::parse(&slashed(image.rest))?),
        None => (folder.to_owned(), TargetPath::default()),
    };

    // A target may well have the mirror among its sources.
    let is_other = |path: &Path| !is_same_folder(path, folder);
    let others = snapshot
        .sources
        .iter()
        .enumerate()
        .filter(|(_, source)| source.location.path().is_none_or(is_other));
    if let Some(failure) = others
        .clone()
        .find_map(|(_, source)| source.failure.clone().filter(|_| source.packages == 0))
    {
        return Err(failure);
    }
    let (chooser, mut result) = (
        Chooser { snapshot, sources: others.map(|(position, _)| position).collect() },
        Mirrored::default(),
    );
    let mut chosen = if words.is_empty() {
        chooser.all()
    } else {
        chooser.with_needs(words, &mut result.report)?
    };
    if chosen.is_empty() {
        return Err(Error::new(ErrorKind::NotFound, "no other source has any package to mirror")
            .hint("give one with --source"));
    }
    drop_repeats_by(&mut chosen, |package| (package.name, package.version, package.architecture));
    let placed = |package: Package<'_>| {
        Ok((PackageRef::from(package), target.system.publishing().place_in(&mirror, package)?))
    };
    let mut packages = chosen.into_iter().map(placed).collect::<Result<Vec<_>>>()?;
    drop_repeats_by(&mut packages, |(_, place)| place.clone());

    let fetcher = target.fetcher(monitor);
    let destination = Destination::open(&target.environment, &place, Access::Write, monitor)?;
    let mut run = Run {
        snapshot,
        cx: target.context(&fetcher),
        mirror,
        top,
        destination: &destination,
        claimed: HashMap::new(),
        stock,
        result,
    };
    run.copy(&packages)?;
    let mirrored = run.result;
    Ok(Mirrored { log: destination.into_log(), ..mirrored })
}
