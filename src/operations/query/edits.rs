//! Detects installed files that the user has edited, by comparing them with the checksums in their
//! package's record or in pawl's history.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use rayon::prelude::*;

use crate::base::checksum::Algorithm;
use crate::base::{Checksum, Monitor, Result};
use crate::disk::{FileKind, Root, Stat, TargetPath};
use crate::ledger::{Ledger, Transaction};
use crate::operations::open::context::TargetContext;
use crate::systems::{OwnedFile, PackageRef};
use crate::transaction::{PathState, Tree};

/// How much later than its record a file may have been written by the same install.
const INSTALL_TIME_TOLERANCE: Duration = Duration::from_secs(2);

/// The smallest batch of files that is worth hashing on a thread of its own.
const MIN_FILES_PER_THREAD: usize = 64;

/// What a record or the history says should be at a path.
#[derive(Clone)]
enum ExpectedContent {
    /// A file with this checksum. A link in its place does not count as an edit.
    FileOrAnyLink(Checksum),
    /// A file with this checksum. A link in its place counts as an edit.
    RegularFile(Checksum),
    /// A link with this destination.
    Link(String),
}

type ExpectedByPath = HashMap<TargetPath, ExpectedContent>;

/// An installed file that exists, and whose expected contents are known.
struct FileToCheck {
    file: OwnedFile,
    resolved_path: TargetPath,
    stat: Option<Stat>,
    expected: ExpectedContent,
}

impl FileToCheck {
    fn is_edited(&self, root: &Root, reuse_checksums: bool, monitor: &Monitor) -> Result<bool> {
        let Some(stat) = &self.stat else { return Ok(true) };
        let path = &self.resolved_path;
        match (stat.kind, &self.expected) {
            (
                FileKind::File,
                ExpectedContent::FileOrAnyLink(checksum) | ExpectedContent::RegularFile(checksum),
            ) => {
                let current = if reuse_checksums {
                    root.cached_checksum(path, stat, checksum.algorithm, monitor)?
                } else {
                    checksum.algorithm.hash_reader(root.open_file(path)?, monitor)?
                };
                Ok(current != *checksum)
            }
            (FileKind::Link, ExpectedContent::Link(destination)) => {
                Ok(root.read_link(path)? != *destination)
            }
            (FileKind::Link, ExpectedContent::FileOrAnyLink(_)) => Ok(false),
            _ => Ok(true),
        }
    }
}

/// Finds the edited files of installed packages.
///
/// A file is compared with the checksum in its package's record, if there is one. Otherwise, if the
/// history is in use, it is compared with what pawl wrote when it installed that version. Use one
/// detector for many packages, because it caches what it reads from the history.
pub struct EditDetector<'a> {
    context: &'a TargetContext<'a>,
    ledger: &'a Ledger,
    tree: &'a Tree<'a>,
    /// The history. Empty if it is unreadable or not in use.
    transactions: Vec<Transaction>,
    is_history_unreadable: bool,
    /// Whether a link that was made, replaced or repointed counts as an edit.
    counts_link_changes: bool,
    /// False for `verify`, which must also find damage that leaves no trace in a file's times.
    reuses_checksums: bool,
    /// Paths below this folder are not compared with the history.
    ignored_folder: Option<TargetPath>,
    /// What each history entry that has been read so far wrote.
    expected_by_entry: HashMap<u64, ExpectedByPath>,
}

impl<'a> EditDetector<'a> {
    pub fn new(context: &'a TargetContext<'a>, ledger: &'a Ledger, tree: &'a Tree<'a>) -> Self {
        let needs_history = context.system.profile().verify_from_history;
        let history = if needs_history { ledger.transactions() } else { Ok(Vec::new()) };
        let is_history_unreadable = history.is_err();
        let transactions = history.unwrap_or_default();
        Self {
            context,
            ledger,
            tree,
            transactions,
            is_history_unreadable,
            counts_link_changes: false,
            reuses_checksums: false,
            ignored_folder: None,
            expected_by_entry: HashMap::new(),
        }
    }

    /// Uses the history even on a system that is not normally verified from it, and counts changed
    /// links as edits.
    ///
    /// A change made by a package's own script then looks like an edit. That would be wrong for
    /// `verify`, but the preflight wants to preserve such changes too.
    pub fn always_use_history(&mut self) {
        self.counts_link_changes = true;
        self.reuses_checksums = true;
        if !self.context.system.profile().verify_from_history {
            self.transactions = self.ledger.transactions().unwrap_or_default();
            self.ignored_folder = self.context.system.database_folder(self.tree).ok().flatten();
        }
    }

    /// Returns the id of the latest history entry that changed the package, provided that its step
    /// has the version that is installed now.
    fn find_install_entry(&self, package: &PackageRef) -> Option<u64> {
        let in_effect = self.transactions.iter().filter(|transaction| transaction.is_in_effect());
        let (entry, step) =
            in_effect.flat_map(|transaction| &transaction.entries).rev().find_map(|entry| {
                Some((entry.id, entry.steps.iter().find(|step| step.name == package.name)?))
            })?;
        (step.version == package.version).then_some(entry)
    }

    /// Reads what a history entry wrote. An unreadable entry counts as having written nothing.
    fn read_expected_contents(&self, entry: u64) -> ExpectedByPath {
        let mut expected_by_path = ExpectedByPath::new();
        for change in self.ledger.path_changes(entry).unwrap_or_default() {
            let is_ignored = self
                .ignored_folder
                .as_ref()
                .is_some_and(|folder| change.path.strip_prefix(folder).is_some());
            if is_ignored {
                continue;
            }
            let checksum = |hex| Checksum::new(Algorithm::Blake3, hex);
            let expected = match &change.after {
                PathState::File(hex) if self.counts_link_changes => {
                    ExpectedContent::RegularFile(checksum(hex))
                }
                PathState::File(hex) => ExpectedContent::FileOrAnyLink(checksum(hex)),
                PathState::Link(destination) if self.counts_link_changes => {
                    ExpectedContent::Link(destination.clone())
                }
                _ => continue,
            };
            expected_by_path.insert(change.path, expected);
        }
        expected_by_path
    }

    /// Returns the files that have no checksum and are newer than their package's record, each with
    /// its resolved path. Call [`Self::edited_files`] first, which loads the history's checksums.
    pub fn possibly_edited_files(
        &self,
        package: &PackageRef,
    ) -> Result<Vec<(TargetPath, OwnedFile)>> {
        let mut unchecked = Vec::new();
        let from_history =
            self.find_install_entry(package).and_then(|entry| self.expected_by_entry.get(&entry));
        let database = self.context.system.database_folder(self.tree)?.unwrap_or_default();
        let mut install_time = None;
        for file in self.context.system.owned_files(self.tree, package)? {
            let Some(resolved_path) = self.tree.find_existing(&file.path)? else { continue };
            let Some(time) = self.tree.modified_time_on_disk(&resolved_path)? else { continue };
            if resolved_path.strip_prefix(&database).is_some() {
                install_time = install_time.max(Some(time));
            } else if file.checksum.is_none()
                && !from_history
                    .is_some_and(|expected_by_path| expected_by_path.contains_key(&resolved_path))
            {
                unchecked.push((time, (resolved_path, file)));
            }
        }
        let is_after_install = |time: &SystemTime| {
            install_time.is_some_and(|install_time| {
                time.duration_since(install_time).is_ok_and(|age| age > INSTALL_TIME_TOLERANCE)
            })
        };
        Ok(unchecked
            .into_iter()
            .filter(|(time, _)| is_after_install(time))
            .map(|(_, file)| file)
            .collect())
    }

    /// Whether the history is unreadable on a system that has no other way to detect edits.
    pub fn is_history_unreadable(&self) -> bool {
        self.is_history_unreadable
    }

    /// Returns the package's files that exist and have been edited, each with its resolved path.
    pub fn edited_files(&mut self, package: &PackageRef) -> Result<Vec<(TargetPath, OwnedFile)>> {
        let entry = self.find_install_entry(package);
        if let Some(entry) = entry
            && !self.expected_by_entry.contains_key(&entry)
        {
            self.expected_by_entry.insert(entry, self.read_expected_contents(entry));
        }
        let from_history = entry.and_then(|entry| self.expected_by_entry.get(&entry));
        let root = self.context.cx.root;
        let monitor = self.context.cx.monitor();
        let mut files_to_check = Vec::new();
        for file in self.context.system.owned_files(self.tree, package)? {
            if file.checksum.is_none() && from_history.is_none() {
                continue;
            }
            let Some(resolved_path) = self.tree.find_existing(&file.path)? else { continue };
            let recorded = file.checksum.clone().map(ExpectedContent::FileOrAnyLink);
            let Some(expected) = recorded.or_else(|| from_history?.get(&resolved_path).cloned())
            else {
                continue;
            };
            let stat = self.tree.stat_on_disk(&resolved_path)?;
            files_to_check.push(FileToCheck { file, resolved_path, stat, expected });
        }
        let reuse_checksums = self.reuses_checksums;
        let edited_flags = files_to_check
            .par_iter()
            .with_min_len(MIN_FILES_PER_THREAD)
            .map(|file| file.is_edited(root, reuse_checksums, monitor))
            .collect::<Result<Vec<_>>>()?;
        Ok(files_to_check
            .into_iter()
            .zip(edited_flags)
            .filter(|(_, is_edited)| *is_edited)
            .map(|(checked, _)| (checked.resolved_path, checked.file))
            .collect())
    }
}
