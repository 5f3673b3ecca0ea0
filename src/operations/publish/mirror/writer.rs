//! Writes packages to a mirror.
//!
//! Packages that only add files are committed in batches, so that the cache holds at most one batch
//! of them and an interruption loses at most one. A package that replaces or removes a file is
//! deferred to the last commit, and the index is written right after that. If the system
//! does not list packages by an index, readers would see each batch, so every package is deferred.

use std::collections::{BTreeSet, HashMap};

use super::fetching::{FetchedFiles, MirrorFetcher};
use super::manifest::{ManifestEntry, MirrorManifest};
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

/// The state of one run that writes to a mirror.
pub(super) struct MirrorWriter<'a> {
    pub snapshot: &'a Snapshot,
    pub cx: SystemContext<'a>,
    pub layout: MirrorLayout<'a>,
    /// The mirror's folder on its disk.
    pub base_dir: TargetPath,
    pub destination: &'a Destination,
    /// For each path seen in this run, the name of the package that provides it and its contents.
    pub claimed_paths: HashMap<TargetPath, (String, Node)>,
    pub manifest: MirrorManifest,
    pub outcome: MirrorOutcome,
}

/// The state of one of a package's paths in the mirror, compared with what the package provides.
#[derive(Clone, Copy)]
struct ExistingPath {
    exists: bool,
    is_folder: bool,
    /// True if the path has to be written or deleted to match the package.
    differs: bool,
}

fn checksum_of(content: &Content, monitor: &Monitor) -> Result<Option<Checksum>> {
    let mut checksum = None;
    Content::read_each(&[content], monitor, |_, reader| {
        Algorithm::Blake3.hash_reader(reader, monitor).map(|hash| checksum = Some(hash))
    })?;
    Ok(checksum)
}

/// Whether `existing` can stand in for `wanted`. A file may be executable when it need not be,
/// because all files on a FAT volume are.
fn is_equivalent_node(existing: &Node, wanted: &Node, monitor: &Monitor) -> Result<bool> {
    Ok(match (existing, wanted) {
        (Node::File(old, old_attributes), Node::File(new, new_attributes)) => {
            (old_attributes.is_executable() || !new_attributes.is_executable())
                && old.size() == new.size()
                && checksum_of(old, monitor)? == checksum_of(new, monitor)?
        }
        (Node::Link(old), Node::Link(new)) => old == new,
        _ => existing.kind() == wanted.kind(),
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

    /// Fetches the packages that the mirror lacks, concurrently.
    ///
    /// A package that fails is recorded as a problem and the others continue, so that one run gets
    /// as much as it can. Cancellation, a full disk and an unreachable server stop the run.
    fn fetch_batch(&mut self, batch: &[(PackageRef, TargetPath)]) -> Result<Vec<FetchedFiles>> {
        let fetcher = MirrorFetcher {
            system: self.snapshot.target.system,
            cx: &self.cx,
            layout: &self.layout,
            base_dir: &self.base_dir,
        };
        let results = map_concurrently(batch, |(package, mirror_path)| {
            let mut report = ChangeReport::default();
            let result = fetcher
                .fetch(package, mirror_path, &mut report)
                .map_err(|error| package.annotate_fetch_error(error));
            fetcher.cx.monitor().advance(1);
            match result {
                Err(error) if error.is_cancelled() || error.kind == ErrorKind::NoSpace => {
                    Err(error)
                }
                // An unreachable remote source would fail for all of its packages. The downloads of
                // a local recipe come from many hosts, so the other recipes may still work.
                Err(error)
                    if error.kind == ErrorKind::Unreachable
                        && package.origin.location.as_path().is_none() =>
                {
                    Err(error)
                }
                result => Ok((result, report)),
            }
        })?;
        let mut fetched_packages = Vec::new();
        for ((result, report), (package, _)) in results.into_iter().zip(batch) {
            self.outcome.report.append(report);
            match result {
                Ok(Some(fetched)) => fetched_packages.push(fetched),
                Ok(None) => self.outcome.unchanged.push(package.clone()),
                Err(error) => self.outcome.problems.push(error),
            }
        }
        Ok(fetched_packages)
    }

    /// Compares a fetched package with the mirror, path by path, and drops the files that need no
    /// change. Along the way, checks for conflicts and fills in the package's manifest entry.
    ///
    /// Returns true if the package replaces or removes something that is in the mirror.
    /// `updated_packages` holds the mirror paths of all packages fetched in this batch.
    fn drop_unchanged_files(
        &mut self,
        fetched: &mut FetchedFiles,
        tree: &Tree<'_>,
        updated_packages: &BTreeSet<TargetPath>,
    ) -> Result<bool> {
        let mut alters_existing = false;
        for (path, node) in std::mem::take(&mut fetched.files) {
            self.claim_path(&fetched.package.name, &path, &node)?;
            let existing = self.compare_with_mirror(tree, &path, &node)?;
            // A path inside a folder that the package already owns needs no check or record.
            if !fetched.manifest_entry.covers(&path) {
                self.check_may_replace(fetched, &path, existing, tree, updated_packages)?;
                self.record_ownership(&mut fetched.manifest_entry, &path, &node, existing);
            }
            if existing.differs {
                alters_existing |= existing.exists;
                fetched.files.push((path, node));
            }
        }
        Ok(alters_existing)
    }

    /// Records that the package `name` provides `path`. Fails if another package in this run has
    /// different contents for the same path.
    fn claim_path(&mut self, name: &str, path: &TargetPath, node: &Node) -> Result<()> {
        let earlier_claim =
            self.claimed_paths.insert(path.clone(), (name.to_owned(), node.clone()));
        if let Some((other_name, other_node)) = earlier_claim
            && !is_equivalent_node(&other_node, node, self.cx.monitor())?
        {
            return Err(file_conflict_error(name, &other_name, path));
        }
        Ok(())
    }

    fn compare_with_mirror(
        &self,
        tree: &Tree<'_>,
        path: &TargetPath,
        wanted: &Node,
    ) -> Result<ExistingPath> {
        let existing = match tree.find_existing(path)? {
            Some(resolved_path) => tree.node(&resolved_path)?,
            None => Node::Absent,
        };
        Ok(ExistingPath {
            exists: existing.kind().is_some(),
            is_folder: matches!(existing, Node::Folder(_)),
            differs: !is_equivalent_node(&existing, wanted, self.cx.monitor())?,
        })
    }

    /// Fails if the package would replace something at `path` that it may not replace.
    ///
    /// A path may be replaced if all of its owners are being updated or have been deleted from the
    /// mirror. A path with no owner is the user's, except on an image, which has no manifest.
    fn check_may_replace(
        &self,
        fetched: &FetchedFiles,
        path: &TargetPath,
        existing: ExistingPath,
        tree: &Tree<'_>,
        updated_packages: &BTreeSet<TargetPath>,
    ) -> Result<()> {
        // An existing folder at the package's mirror path counts as replaced, because it may be a
        // KISS recipe that the user wrote. A folder of downloads does not: deleting a package
        // leaves one behind, and the destination backs up any user files in it.
        let is_main_folder = existing.is_folder && *path == fetched.mirror_path;
        let replaces_existing = existing.exists && (existing.differs || is_main_folder);
        if !replaces_existing {
            return Ok(());
        }
        let name = &fetched.package.name;
        let owners: Vec<_> = self.manifest.owners_of(path).collect();
        for (owner_path, owner) in &owners {
            if !updated_packages.contains(*owner_path) && tree.find_existing(owner_path)?.is_some()
            {
                return Err(file_conflict_error(name, &owner.name, path));
            }
        }
        if owners.is_empty() && !self.layout.is_on_image {
            let host_path = self.layout.folder.join(path.as_str());
            let message = format!(
                "{} would be overwritten by {name}, and is not part of the mirror",
                host_path.display()
            );
            return Err(Error::new(ErrorKind::FileConflict, message)
                .for_package(name)
                .hint("move it away, or choose another folder"));
        }
        Ok(())
    }

    /// Adds `path` to a package's manifest entry. The exceptions are a path that the package
    /// deletes, and an identical file that the user put there, which stays the user's.
    fn record_ownership(
        &self,
        entry: &mut ManifestEntry,
        path: &TargetPath,
        node: &Node,
        existing: ExistingPath,
    ) {
        if !matches!(node, Node::Absent)
            && (existing.differs
                || existing.is_folder
                || self.manifest.owners_of(path).next().is_some())
        {
            entry.paths.insert(path.clone());
        }
    }

    /// Replaces the manifest entries of the packages in `batch`, and removes from `tree` the files
    /// of their earlier versions that no package owns any more.
    fn update_manifest(&mut self, batch: &[FetchedFiles], tree: &mut Tree<'_>) -> Result<()> {
        let before = self.manifest.clone();
        let mut old_paths = BTreeSet::new();
        for FetchedFiles { mirror_path, manifest_entry, .. } in batch {
            if let Some(old) =
                self.manifest.entries.insert(mirror_path.clone(), manifest_entry.clone())
            {
                old_paths.extend(old.paths);
            }
        }
        for path in old_paths.iter().filter(|path| self.manifest.owners_of(path).next().is_none()) {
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

    /// Writes the packages and the manifest in one commit, then deletes their temporary downloads.
    fn commit_batch(&mut self, batch: Vec<FetchedFiles>) -> Result<()> {
        let mut tree = self.tree();
        if !self.layout.is_on_image {
            self.update_manifest(&batch, &mut tree)?;
        }
        let files = || batch.iter().flat_map(|fetched| &fetched.files);
        // Delete in reverse order, so that a folder is emptied before it is removed.
        for (path, _) in files().filter(|(_, node)| matches!(node, Node::Absent)).rev() {
            tree.remove(path)?;
            tree.remove_folder_if_empty(path)?;
        }
        for (path, node) in files() {
            match node {
                Node::Absent => {}
                Node::Folder(_) => tree.make_folder(path, Default::default())?,
                node => tree.put(path, node.clone())?,
            }
        }
        self.destination.commit(&tree, self.cx.monitor())?;
        for FetchedFiles { package, files, temporary_download, .. } in batch {
            if let Some(download) = temporary_download {
                _ = std::fs::remove_file(download);
            }
            if files.is_empty() {
                self.outcome.unchanged.push(package);
            } else {
                self.outcome.copied.push(package);
            }
        }
        Ok(())
    }

    /// Copies each package to its mirror path, and rebuilds the index unless the mirror is on an
    /// image. If any package fails, the deferred packages and the index are not written.
    pub fn copy_packages(&mut self, packages: &[(PackageRef, TargetPath)]) -> Result<()> {
        let monitor = self.cx.monitor();
        let mut deferred = Vec::new();
        // Without an index, readers would see each batch as it is written, so defer every package.
        let defer_all = !self.snapshot.target.system.publishing()?.lists_packages_by_index();
        for (number, batch) in packages.chunks(PACKAGES_PER_BATCH).enumerate() {
            monitor.start_phase("Fetching", packages.len() as u64);
            monitor.set_position((number * PACKAGES_PER_BATCH) as u64);
            let tree = self.tree();
            let mut added = Vec::new();
            let fetched_packages = self.fetch_batch(batch)?;
            let updated_packages =
                fetched_packages.iter().map(|fetched| fetched.mirror_path.clone()).collect();
            for mut fetched in fetched_packages {
                let alters_existing =
                    self.drop_unchanged_files(&mut fetched, &tree, &updated_packages)?;
                if alters_existing || defer_all {
                    deferred.push(fetched);
                } else {
                    added.push(fetched);
                }
            }
            self.commit_batch(added)?;
        }
        if !self.outcome.problems.is_empty() {
            return Ok(());
        }
        self.commit_batch(deferred)?;
        if !self.layout.is_on_image {
            let index = self
                .snapshot
                .target
                .system
                .publishing()?
                .build_index(self.layout.folder, monitor)?;
            let mut tree = self.tree();
            index.output.describe_changes(&mut tree)?;
            self.destination.commit(&tree, monitor)?;
            for warning in index.warnings {
                self.outcome.report.warn(WarningKind::Record, warning);
            }
            for error in index.skipped_packages {
                self.outcome
                    .report
                    .warn(WarningKind::Record, format!("left out of the mirror's index: {error}"));
            }
        }
        Ok(())
    }
}
