//! Finds the files that differ from what their records, or pawl's history, say they should be.

use std::collections::HashMap;
use std::time::Duration;
use std::time::SystemTime;

use rayon::prelude::*;

use crate::base::checksum::Algorithm;
use crate::base::{Checksum, Result};
use crate::disk::{Kind, TargetPath};
use crate::ledger::{Ledger, Transaction};
use crate::operations::open::context::TargetContext;
use crate::systems::{OwnedFile, PackageRef};
use crate::transaction::{PathState, Tree};

/// How much later than its record a file may have been written by the same install.
const INSTALLING: Duration = Duration::from_secs(2);

const FILES_FOR_A_THREAD: usize = 64;

/// What a record or the history says should be at a path.
#[derive(Clone)]
enum Expected {
    File(Checksum),
    /// As `File`, and a link in its place is an edit too.
    PlainFile(Checksum),
    Link(String),
}

type Sums = HashMap<TargetPath, Expected>;

pub struct Edits<'a> {
    context: &'a TargetContext<'a>,
    ledger: &'a Ledger,
    tree: &'a Tree<'a>,
    transactions: Vec<Transaction>,
    is_blind: bool,
    /// Whether a link that was made, replaced or repointed counts as an edit.
    watches_links: bool,
    /// The history's word on what is below this folder does not count.
    unwatched: Option<TargetPath>,
    /// What each history entry that has been read so far wrote.
    written: HashMap<u64, Sums>,
}

impl<'a> Edits<'a> {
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
            is_blind,
            watches_links: false,
            unwatched: None,
            written,
        }
    }

    /// Asks the history on any system. That takes what a package's own script changed for an edit,
    /// which is no fault of the package, and still worth keeping.
    pub fn use_history(&mut self) {
        self.watches_links = true;
        if !self.context.system.profile().verify_from_history {
            self.transactions = self.ledger.transactions().unwrap_or_default();
            self.unwatched = self.context.system.database(self.tree).ok().flatten();
        }
    }

    /// The entry that installed this very version, if pawl's last word on the package was that.
    fn installed_by(&self, package: &PackageRef) -> Option<u64> {
        let standing = self.transactions.iter().filter(|transaction| transaction.is_in_effect());
        let (entry, step) =
            standing.flat_map(|transaction| &transaction.entries).rev().find_map(|entry| {
                Some((entry.id, entry.steps.iter().find(|step| step.name == package.name)?))
            })?;
        (step.version == package.version).then_some(entry)
    }

    fn read_sums(&self, entry: u64) -> Sums {
        let mut sums = Sums::new();
        for change in self.ledger.changes(entry).unwrap_or_default() {
            let is_unwatched =
                self.unwatched.as_ref().is_some_and(|top| change.path.below(top).is_some());
            let sum = |hex| Checksum::new(Algorithm::Blake3, hex);
            let expected = match &change.after {
                _ if is_unwatched => continue,
                PathState::File(hex) if self.watches_links => Expected::PlainFile(sum(hex)),
                PathState::File(hex) => Expected::File(sum(hex)),
                PathState::Link(destination) if self.watches_links => {
                    Expected::Link(destination.clone())
                }
                _ => continue,
            };
            sums.insert(change.path, expected);
        }
        sums
    }

    /// The files for which there is no checksum to go by, and that are newer than their record.
    pub fn suspects_in(&self, package: &PackageRef) -> Result<Vec<(TargetPath, OwnedFile)>> {
        let mut unchecked = Vec::new();
        let written = self.installed_by(package).and_then(|entry| self.written.get(&entry));
        let database = self.context.system.database(self.tree)?.unwrap_or_default();
        let mut installed = None;
        for file in self.context.system.owned_files(self.tree, package)? {
            let Some(located) = self.tree.find(&file.path)? else { continue };
            let Some(time) = self.tree.time_of_file(&located)? else { continue };
            if located.below(&database).is_some() {
                installed = installed.max(Some(time));
            } else if file.checksum.is_none()
                && !written.is_some_and(|sums| sums.contains_key(&located))
            {
                unchecked.push((time, (located, file)));
            }
        }
        let is_later = |time: &SystemTime| {
            installed.is_some_and(|installed| {
                time.duration_since(installed).is_ok_and(|age| age > INSTALLING)
            })
        };
        Ok(unchecked
            .into_iter()
            .filter(|(time, _)| is_later(time))
            .map(|(_, suspect)| suspect)
            .collect())
    }

    /// Whether the history cannot be read, on a system that has nothing else to tell an edit by.
    pub fn is_blind(&self) -> bool {
        self.is_blind
    }

    /// The files that are there and differ, each with its located path.
    pub fn of(&mut self, package: &PackageRef) -> Result<Vec<(TargetPath, OwnedFile)>> {
        let entry = self.installed_by(package);
        if let Some(entry) = entry.filter(|entry| !self.written.contains_key(entry)) {
            self.written.insert(entry, self.read_sums(entry));
        }
        let written = entry.and_then(|entry| self.written.get(&entry));
        let root = self.context.cx.root;
        let monitor = self.context.cx.monitor();
        let mut known = Vec::new();
        for file in self.context.system.owned_files(self.tree, package)? {
            if file.checksum.is_none() && written.is_none() {
                continue;
            }
            let Some(located) = self.tree.find(&file.path)? else { continue };
            let recorded = file.checksum.clone().map(Expected::File);
            let Some(wanted) = recorded.or_else(|| written?.get(&located).cloned()) else {
                continue;
            };
            known.push(((self.tree.kind(&located)?, wanted), (located, file)));
        }
        let differs = |((kind, wanted), (located, _)): &((_, Expected), _)| match (kind, wanted) {
            (Some(Kind::File), Expected::File(sum) | Expected::PlainFile(sum)) => {
                Ok(sum.algorithm.of_reader(root.open_file(located)?, monitor)? != *sum)
            }
            (Some(Kind::Link), Expected::Link(destination)) => {
                Ok(root.read_link(located)? != *destination)
            }
            (Some(Kind::Link), Expected::File(_)) => Ok(false),
            _ => Ok(true),
        };
        let verdicts = known
            .par_iter()
            .with_min_len(FILES_FOR_A_THREAD)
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
