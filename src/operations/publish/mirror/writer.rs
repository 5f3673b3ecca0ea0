//! Writes packages to a mirror.
//!
//! Packages that are only added are committed in batches, so that neither the cache nor an
//! interruption costs more than one batch. Anything that replaces or removes a file waits for the
//! last commit, which the index follows.

use std::collections::{BTreeSet, HashMap};

use super::fetching::{FetchedFiles, MirrorFetcher};
use super::manifest::MirrorManifest;
use super::outcome::MirrorOutcome;
use crate::base::checksum::Algorithm;
use crate::base::{Checksum, Error, ErrorKind, Monitor, Result, WarningKind};
use crate::disk::TargetPath;
use crate::fetch::map_concurrently;
use crate::operations::change::destination::Destination;
use crate::operations::open::Snapshot;
use crate::systems::publishing::MirrorLayout;
use crate::systems::{ChangeReport, PackageRef, SystemContext};
use crate::transaction::{Content, Node, Tree};

const PACKAGES_PER_BATCH: usize = 200;

pub(super) struct MirrorWriter<'a> {
    pub snapshot: &'a Snapshot,
    pub cx: SystemContext<'a>,
    pub layout: MirrorLayout<'a>,
    /// The mirror's folder on its disk.
    pub base_dir: TargetPath,
    pub destination: &'a Destination,
    /// Who has brought each file in this run, and what is in it.
    pub claimed_paths: HashMap<TargetPath, (String, Node)>,
    pub manifest: MirrorManifest,
    pub outcome: MirrorOutcome,
}

fn checksum_of(content: &Content, monitor: &Monitor) -> Result<Option<Checksum>> {
    let mut sum = None;
    Content::read_each(&[content], monitor, |_, reader| {
        Algorithm::Blake3.hash_reader(reader, monitor).map(|found| sum = Some(found))
    })?;
    Ok(sum)
}

/// A file may be executable where it need not be, as all are on a FAT stick.
fn is_equivalent_node(a: &Node, b: &Node, monitor: &Monitor) -> Result<bool> {
    Ok(match (a, b) {
        (Node::File(a, has), Node::File(b, wanted)) => {
            (has.is_executable() || !wanted.is_executable())
                && a.size() == b.size()
                && checksum_of(a, monitor)? == checksum_of(b, monitor)?
        }
        (Node::Link(a), Node::Link(b)) => a == b,
        _ => a.kind() == b.kind(),
    })
}

fn file_conflict_error(name: &str, other: &str, path: &TargetPath) -> Error {
    let message = format!("{name} and {other} have different files at {path}");
    Error::new(ErrorKind::FileConflict, message)
        .for_package(name)
        .hint("mirror only one of them here")
}

impl<'a> MirrorWriter<'a> {
    fn tree(&self) -> Tree<'a> {
        self.destination.tree(self.layout.is_on_image)
    }

    /// A package that fails is noted, so that one run gets all that can be had.
    fn fetch_batch(&mut self, batch: &[(PackageRef, TargetPath)]) -> Result<Vec<FetchedFiles>> {
        let fetching = MirrorFetcher {
            system: self.snapshot.target.system,
            cx: &self.cx,
            layout: &self.layout,
            base_dir: &self.base_dir,
        };
        let fetched = map_concurrently(batch, |(package, place)| {
            let mut report = ChangeReport::default();
            let parcel = fetching
                .fetch(package, place, &mut report)
                .map_err(|error| package.annotate_fetch_error(error));
            fetching.cx.monitor().advance(1);
            match parcel {
                Err(error) if error.is_cancelled() || error.kind == ErrorKind::NoSpace => {
                    Err(error)
                }
                // A recipe's downloads come from many hosts, and any other package from the one.
                Err(error)
                    if error.kind == ErrorKind::Unreachable
                        && package.origin.location.as_path().is_none() =>
                {
                    Err(error)
                }
                parcel => Ok((parcel, report)),
            }
        })?;
        let mut parcels = Vec::new();
        for ((parcel, report), (package, _)) in fetched.into_iter().zip(batch) {
            self.outcome.report.append(report);
            match parcel {
                Ok(Some(parcel)) => parcels.push(parcel),
                Ok(None) => self.outcome.unchanged.push(package.clone()),
                Err(error) => self.outcome.problems.push(error),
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
        let owners: Vec<_> = self.manifest.owners_of(path).collect();
        for (place, other) in &owners {
            if !renewed.contains(*place) && tree.find_existing(place)?.is_some() {
                return Err(file_conflict_error(name, &other.name, path));
            }
        }
        if owners.is_empty() && !self.layout.is_on_image {
            let shown = self.layout.folder.join(path.as_str());
            let message =
                format!("{} is in the way of {name}, and no mirror put it there", shown.display());
            return Err(Error::new(ErrorKind::FileConflict, message)
                .for_package(name)
                .hint("move it away, or name another folder"));
        }
        Ok(())
    }

    /// Leaves only what differs from the mirror. Returns whether any of that is there in another form.
    fn drop_unchanged_files(
        &mut self,
        parcel: &mut FetchedFiles,
        tree: &Tree<'_>,
        renewed: &BTreeSet<TargetPath>,
    ) -> Result<bool> {
        let mut alters = false;
        let monitor = self.cx.monitor();
        let name = &parcel.package.name;
        for (path, node) in std::mem::take(&mut parcel.files) {
            if let Some((other, theirs)) =
                self.claimed_paths.insert(path.clone(), (name.clone(), node.clone()))
                && !is_equivalent_node(&theirs, &node, monitor)?
            {
                return Err(file_conflict_error(name, &other, &path));
            }
            let present = tree
                .find_existing(&path)?
                .map_or(Ok(Node::Absent), |located| tree.node(&located))?;
            let is_there = present.kind().is_some();
            let differs = !is_equivalent_node(&present, &node, monitor)?;
            let is_covered = parcel.manifest_entry.covers(&path);
            // A user's recipe blocks the mirror. A folder of downloads does not: dropping a package
            // leaves one behind, and the destination keeps a copy of what the user has in it.
            let is_folder = matches!(present, Node::Folder(_));
            if is_there && !is_covered && (differs || is_folder && path == parcel.mirror_path) {
                self.check_may_replace(tree, &path, name, renewed)?;
            }
            // An equal file that someone else has put there stays theirs.
            if !is_covered
                && node.kind().is_some()
                && (differs || is_folder || self.manifest.owners_of(&path).next().is_some())
            {
                parcel.manifest_entry.paths.insert(path.clone());
            }
            if differs {
                alters |= is_there;
                parcel.files.push((path, node));
            }
        }
        Ok(alters)
    }

    /// Notes the parcels' files in place of those of their earlier versions, and removes the latter.
    fn update_manifest(&mut self, parcels: &[FetchedFiles], tree: &mut Tree<'_>) -> Result<()> {
        let before = self.manifest.clone();
        let mut former = BTreeSet::new();
        for FetchedFiles { mirror_path: place, manifest_entry: share, .. } in parcels {
            former.extend(
                self.manifest
                    .entries
                    .insert(place.clone(), share.clone())
                    .into_iter()
                    .flat_map(|old| old.paths),
            );
        }
        for path in former.iter().filter(|path| self.manifest.owners_of(path).next().is_none()) {
            if !tree.is_folder(path)? {
                tree.remove(path)?;
                tree.remove_folder_if_empty(path)?;
            }
        }
        if self.manifest != before {
            self.manifest.write(tree)?;
        }
        Ok(())
    }

    fn commit_batch(&mut self, parcels: Vec<FetchedFiles>) -> Result<()> {
        let mut tree = self.tree();
        if !self.layout.is_on_image {
            self.update_manifest(&parcels, &mut tree)?;
        }
        let members = || parcels.iter().flat_map(|parcel| &parcel.files);
        for (path, _) in members().filter(|(_, node)| node.kind().is_none()).rev() {
            tree.remove(path)?;
            tree.remove_folder_if_empty(path)?;
        }
        for (path, node) in members() {
            match node {
                Node::Absent => {}
                Node::Folder(_) => tree.make_folder(path, Default::default())?,
                node => tree.put(path, node.clone())?,
            }
        }
        self.destination.commit(&tree, self.cx.monitor())?;
        for FetchedFiles { package, files: members, temporary_download: spare, .. } in parcels {
            spare.iter().for_each(|download| _ = std::fs::remove_file(download));
            if members.is_empty() { &mut self.outcome.unchanged } else { &mut self.outcome.copied }
                .push(package);
        }
        Ok(())
    }

    pub fn copy_packages(&mut self, packages: &[(PackageRef, TargetPath)]) -> Result<()> {
        let monitor = self.cx.monitor();
        let mut waiting = Vec::new();
        // Where readers go by no index, they would see each batch.
        let goes_at_once = !self.snapshot.target.system.publishing()?.lists_packages_by_index();
        for (number, batch) in packages.chunks(PACKAGES_PER_BATCH).enumerate() {
            monitor.start_phase("Fetching", packages.len() as u64);
            monitor.set_position((number * PACKAGES_PER_BATCH) as u64);
            let tree = self.tree();
            let mut added = Vec::new();
            let parcels = self.fetch_batch(batch)?;
            let renewed = parcels.iter().map(|parcel| parcel.mirror_path.clone()).collect();
            for mut parcel in parcels {
                let waits =
                    self.drop_unchanged_files(&mut parcel, &tree, &renewed)? || goes_at_once;
                if waits { &mut waiting } else { &mut added }.push(parcel);
            }
            self.commit_batch(added)?;
        }
        if !self.outcome.problems.is_empty() {
            return Ok(());
        }
        self.commit_batch(waiting)?;
        if !self.layout.is_on_image {
            let indexed = self
                .snapshot
                .target
                .system
                .publishing()?
                .build_index(self.layout.folder, monitor)?;
            let mut tree = self.tree();
            indexed.output.describe_changes(&mut tree)?;
            self.destination.commit(&tree, monitor)?;
            for error in indexed.skipped_packages {
                self.outcome
                    .report
                    .warn(WarningKind::Record, format!("not in the mirror's index: {error}"));
            }
        }
        Ok(())
    }
}
