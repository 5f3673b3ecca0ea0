//! Writes packages to a mirror.
//!
//! Packages that are only added are committed in batches, so that neither the cache nor an
//! interruption costs more than one batch. Anything that replaces or removes a file waits for the
//! last commit, which the index follows.

use std::collections::{BTreeSet, HashMap};

use super::fetching::{Fetching, Parcel};
use super::outcome::Mirrored;
use super::stock::Stock;
use crate::base::checksum::Algorithm;
use crate::base::{Checksum, Error, ErrorKind, Monitor, Result, WarningKind};
use crate::disk::TargetPath;
use crate::fetch::few_at_a_time;
use crate::operations::change::destination::Destination;
use crate::operations::open::Snapshot;
use crate::systems::publishing::Mirror;
use crate::systems::{Context, PackageRef, Report};
use crate::transaction::{Content, Node, Tree};

const PACKAGES_IN_A_BATCH: usize = 200;

pub(super) struct Run<'a> {
    pub snapshot: &'a Snapshot,
    pub cx: Context<'a>,
    pub mirror: Mirror<'a>,
    /// The mirror's folder on its disk.
    pub top: TargetPath,
    pub destination: &'a Destination,
    /// Who has brought each file in this run, and what is in it.
    pub claimed: HashMap<TargetPath, (String, Node)>,
    pub stock: Stock,
    pub result: Mirrored,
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

    /// Fails unless `path` belongs only to packages that are being renewed or have been dropped.
    fn check_may_replace(
        &self,
        tree: &Tree<'_>,
        path: &TargetPath,
        name: &str,
        renewed: &BTreeSet<TargetPath>,
    ) -> Result<()> {
        let owners: Vec<_> = self.stock.owners(path).collect();
        for (place, other) in &owners {
            if !renewed.contains(*place) && tree.find(place)?.is_some() {
                return Err(clash(name, &other.name, path));
            }
        }
        if owners.is_empty() && !self.mirror.is_on_image {
            let shown = self.mirror.folder.join(path.as_str());
            let message =
                format!("{} is in the way of {name}, and no mirror put it there", shown.display());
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
        let mut alters = false;
        let monitor = self.cx.monitor();
        let name = &parcel.package.name;
        for (path, node) in std::mem::take(&mut parcel.members) {
            if let Some((other, theirs)) =
                self.claimed.insert(path.clone(), (name.clone(), node.clone()))
                && !is_same(&theirs, &node, monitor)?
            {
                return Err(clash(name, &other, &path));
            }
            let present =
                tree.find(&path)?.map_or(Ok(Node::Absent), |located| tree.node(&located))?;
            let is_there = present.kind().is_some();
            let differs = !is_same(&present, &node, monitor)?;
            let is_covered = parcel.share.covers(&path);
            // A user's recipe blocks the mirror. A folder of downloads does not: dropping a package
            // leaves one behind, and the destination keeps a copy of what the user has in it.
            let is_folder = matches!(present, Node::Folder(_));
            if is_there && !is_covered && (differs || is_folder && path == parcel.place) {
                self.check_may_replace(tree, &path, name, renewed)?;
            }
            // An equal file that someone else has put there stays theirs.
            if !is_covered
                && node.kind().is_some()
                && (differs || is_folder || self.stock.owners(&path).next().is_some())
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
        let before = self.stock.clone();
        let mut former = BTreeSet::new();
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

    pub fn copy(&mut self, packages: &[(PackageRef, TargetPath)]) -> Result<()> {
        let monitor = self.cx.monitor();
        let mut waiting = Vec::new();
        // Where readers go by no index, they would see each batch.
        let goes_at_once = !self.snapshot.target.system.publishing()?.is_read_by_its_index();
        for (number, batch) in packages.chunks(PACKAGES_IN_A_BATCH).enumerate() {
            monitor.phase("Fetching", packages.len() as u64);
            monitor.reach((number * PACKAGES_IN_A_BATCH) as u64);
            let tree = self.tree();
            let mut added = Vec::new();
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
                self.snapshot.target.system.publishing()?.index(self.mirror.folder, monitor)?;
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
