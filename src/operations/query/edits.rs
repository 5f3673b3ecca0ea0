//! Finds the files that differ from what their records, or pawl's history, say they should be.

use std::collections::HashMap;
use std::time::Duration;
use std::time::SystemTime;

use rayon::prelude::*;

use crate::base::checksum::Algorithm;
use crate::base::{Checksum, Result};
use crate::disk::{FileKind, TargetPath};
use crate::ledger::{Ledger, Transaction};
use crate::operations::open::context::TargetContext;
use crate::systems::{OwnedFile, PackageRef};
use crate::transaction::{PathState, Tree};

/// How much later than its record a file may have been written by the same install.
const INSTALL_TIME_TOLERANCE: Duration = Duration::from_secs(2);

const MIN_FILES_PER_THREAD: usize = 64;

/// What a record or the history says should be at a path.
#[derive(Clone)]
enum ExpectedContent {
    FileOrAnyLink(Checksum),
    /// As `File`, and a link in its place is an edit too.
    RegularFile(Checksum),
    Link(String),
}

type ExpectedByPath = HashMap<TargetPath, ExpectedContent>;

pub struct EditDetector<'a> {
    context: &'a TargetContext<'a>,
    ledger: &'a Ledger,
    tree: &'a Tree<'a>,
    transactions: Vec<Transaction>,
    is_history_unreadable: bool,
    /// Whether a link that was made, replaced or repointed counts as an edit.
    counts_link_changes: bool,
    /// The history's word on what is below this folder does not count.
    ignored_folder: Option<TargetPath>,
    /// What each history entry that has been read so far wrote.
    expected_by_entry: HashMap<u64, ExpectedByPath>,
}

impl<'a> EditDetector<'a> {
    pub fn new(context: &'a TargetContext<'a>, ledger: &'a Ledger, tree: &'a Tree<'a>) -> Self {
        let is_needed = context.system.profile().verify_from_history;
        let history = if is_needed { ledger.transactions() } else { Ok(Vec::new()) };
        let is_blind = history.is_err();
        let transactions = history.unwrap_or_default();
        let written = HashMap::new();
        Self {
            context,
            ledger,
            tree,
            transactions,
            is_history_unreadable: is_blind,
            counts_link_changes: false,
            ignored_folder: None,
            expected_by_entry: written,
        }
    }

    /// Asks the history on any system. That takes what a package's own script changed for an edit,
    /// which is no fault of the package, and still worth keeping.
    pub fn always_use_history(&mut self) {
        self.counts_link_changes = true;
        if !self.context.system.profile().verify_from_history {
            self.transactions = self.ledger.transactions().unwrap_or_default();
            self.ignored_folder = self.context.system.database_folder(self.tree).ok().flatten();
        }
    }

    /// The entry that installed this very version, if pawl's last word on the package was that.
    fn find_install_entry(&self, package: &PackageRef) -> Option<u64> {
        let standing = self.transactions.iter().filter(|transaction| transaction.is_in_effect());
        let (entry, step) =
            standing.flat_map(|transaction| &transaction.entries).rev().find_map(|entry| {
                Some((entry.id, entry.steps.iter().find(|step| step.name == package.name)?))
            })?;
        (step.version == package.version).then_some(entry)
    }

    fn read_expected_contents(&self, entry: u64) -> ExpectedByPath {
        let mut sums = ExpectedByPath::new();
        for change in self.ledger.path_changes(entry).unwrap_or_default() {
            let is_unwatched = self
                .ignored_folder
                .as_ref()
                .is_some_and(|top| change.path.strip_prefix(top).is_some());
            let sum = |hex| Checksum::new(Algorithm::Blake3, hex);
            let expected = match &change.after {
                _ if is_unwatched => continue,
                PathState::File(hex) if self.counts_link_changes => {
                    ExpectedContent::RegularFile(sum(hex))
                }
                PathState::File(hex) => ExpectedContent::FileOrAnyLink(sum(hex)),
                PathState::Link(destination) if self.counts_link_changes => {
                    ExpectedContent::Link(destination.clone())
                }
                _ => continue,
            };
            sums.insert(change.path, expected);
        }
        sums
    }

    /// The files for which there is no checksum to go by, and that are newer than their record.
    pub fn possibly_edited_files(
        &self,
        package: &PackageRef,
    ) -> Result<Vec<(TargetPath, OwnedFile)>> {
        let mut unchecked = Vec::new();
        let written =
            self.find_install_entry(package).and_then(|entry| self.expected_by_entry.get(&entry));
        let database = self.context.system.database_folder(self.tree)?.unwrap_or_default();
        let mut installed = None;
        for file in self.context.system.owned_files(self.tree, package)? {
            let Some(located) = self.tree.find_existing(&file.path)? else { continue };
            let Some(time) = self.tree.modified_time_on_disk(&located)? else { continue };
            if located.strip_prefix(&database).is_some() {
                installed = installed.max(Some(time));
            } else if file.checksum.is_none()
                && !written.is_some_and(|sums| sums.contains_key(&located))
            {
                unchecked.push((time, (located, file)));
            }
        }
        let is_later = |time: &SystemTime| {
            installed.is_some_and(|installed| {
                time.duration_since(installed).is_ok_and(|age| age > INSTALL_TIME_TOLERANCE)
            })
        };
        Ok(unchecked
            .into_iter()
            .filter(|(time, _)| is_later(time))
            .map(|(_, suspect)| suspect)
            .collect())
    }

    /// Whether the history cannot be read, on a system that has nothing else to tell an edit by.
    pub fn is_history_unreadable(&self) -> bool {
        self.is_history_unreadable
    }

    /// The files that are there and differ, each with its located path.
    pub fn edited_files(&mut self, package: &PackageRef) -> Result<Vec<(TargetPath, OwnedFile)>> {
        let entry = self.find_install_entry(package);
        if let Some(entry) = entry.filter(|entry| !self.expected_by_entry.contains_key(entry)) {
            self.expected_by_entry.insert(entry, self.read_expected_contents(entry));
        }
        let written = entry.and_then(|entry| self.expected_by_entry.get(&entry));
        let root = self.context.cx.root;
        let monitor = self.context.cx.monitor();
        let mut known = Vec::new();
        for file in self.context.system.owned_files(self.tree, package)? {
            if file.checksum.is_none() && written.is_none() {
                continue;
            }
            let Some(located) = self.tree.find_existing(&file.path)? else { continue };
            let recorded = file.checksum.clone().map(ExpectedContent::FileOrAnyLink);
            let Some(wanted) = recorded.or_else(|| written?.get(&located).cloned()) else {
                continue;
            };
            known.push(((self.tree.kind(&located)?, wanted), (located, file)));
        }
        let differs =
            |((kind, wanted), (located, _)): &((_, ExpectedContent), _)| match (kind, wanted) {
                (
                    Some(FileKind::File),
                    ExpectedContent::FileOrAnyLink(sum) | ExpectedContent::RegularFile(sum),
                ) => Ok(sum.algorithm.hash_reader(root.open_file(located)?, monitor)? != *sum),
                (Some(FileKind::Link), ExpectedContent::Link(destination)) => {
                    Ok(root.read_link(located)? != *destination)
                }
                (Some(FileKind::Link), ExpectedContent::FileOrAnyLink(_)) => Ok(false),
                _ => Ok(true),
            };
        let verdicts = known
            .par_iter()
            .with_min_len(MIN_FILES_PER_THREAD)
            .map(differs)
            .collect::<Result<Vec<_>>>()?;
        Ok(known
            .into_iter()
            .zip(verdicts)
            .filter(|(_, differs)| *differs)
            .map(|((_, file), _)| file)
            .collect())
    }
}
