//! Compares installed files with what their records, or pawl's history, say they should be.

use std::collections::HashMap;

use super::Snapshot;
use crate::base::checksum::Algorithm;
use crate::base::{Checksum, Error, ErrorKind, Monitor, Result};
use crate::catalog::Package;
use crate::disk::{Kind, TargetPath};
use crate::ledger::Transaction;
use crate::systems::{OwnedFile, PackageRef};
use crate::transaction::{PathState, Tree};

pub struct Verifier<'a> {
    snapshot: &'a Snapshot,
    tree: Tree<'a>,
    monitor: &'a Monitor,
    transactions: Vec<Transaction>,
    /// What each history entry that has been read so far wrote.
    written: HashMap<u64, HashMap<TargetPath, Checksum>>,
}

impl<'a> Verifier<'a> {
    pub fn new(snapshot: &'a Snapshot, monitor: &'a Monitor) -> Self {
        let (target, profile) = (&snapshot.target, snapshot.target.system.profile());
        let transactions = if profile.verify_from_history {
            snapshot.ledger.transactions().unwrap_or_default()
        } else {
            Vec::new()
        };
        Self {
            snapshot,
            tree: Tree::new(&target.root, profile.case_blind),
            monitor,
            transactions,
            written: HashMap::new(),
        }
    }

    /// The entry that installed this very version, if pawl's last word on the package was that.
    fn installed_by(&mut self, package: &Package<'_>) -> Option<u64> {
        let entries = self
            .transactions
            .iter()
            .filter(|transaction| transaction.stands())
            .flat_map(|transaction| &transaction.entries);
        let (entry, step) = entries.rev().find_map(|entry| {
            Some((entry.id, entry.steps.iter().find(|step| step.name == package.name)?))
        })?;
        self.written.entry(entry).or_insert_with(|| {
            let changes = self.snapshot.ledger.changes(entry).unwrap_or_default().into_iter();
            let sum = |after| {
                if let PathState::File(hex) = after {
                    Some(Checksum::new(Algorithm::Blake3, &hex))
                } else {
                    None
                }
            };
            changes.filter_map(|change| Some((change.path, sum(change.after)?))).collect()
        });
        (step.version == package.version).then_some(entry)
    }

    /// The files that are there and differ.
    pub fn edited(&mut self, package: Package<'_>) -> Result<Vec<OwnedFile>> {
        let entry = self.installed_by(&package);
        let mut edited = Vec::new();
        for file in self.snapshot.target.system.owned_files(&self.tree, &package.into())? {
            if file.checksum.is_none() && entry.is_none() {
                continue;
            }
            let Some(located) = self.tree.find(&file.path)? else { continue };
            let Some(wanted) =
                file.checksum.as_ref().or_else(|| self.written.get(&entry?)?.get(&located))
            else {
                continue;
            };
            let differs = match self.tree.kind(&located)? {
                Some(Kind::File) => {
                    wanted
                        .algorithm
                        .of_reader(self.tree.root().open_file(&located)?, self.monitor)?
                        != *wanted
                }
                kind => kind != Some(Kind::Link),
            };
            edited.extend(differs.then_some(file));
        }
        Ok(edited)
    }

    /// Missing and changed files. Settings are there to be edited, so they do not count as changed.
    pub fn problems(&mut self, package: Package<'_>) -> Result<Vec<Error>> {
        let (target, name, reference) =
            (&self.snapshot.target, package.name, PackageRef::from(package));
        let mut problems =
            missing(&self.tree, name, &target.system.owned_files(&self.tree, &reference)?)?;
        let changed = self.edited(package)?.into_iter().filter(|file| !file.is_settings);
        problems.extend(changed.map(|file| {
            Error::new(ErrorKind::ChangedFile, format!("{name}: {} has changed", file.shown))
                .of(name)
        }));
        let published = package
            .row()
            .offers()
            .find(|offer| offer.version == package.version && !offer.is_foreign())
            .map(PackageRef::from);
        let fetcher = target.fetcher(self.monitor);
        if let Some(bundles) = target.system.extras().bundles {
            bundles.verify(&target.context(&fetcher), &reference, published.as_ref())?;
        }
        Ok(problems)
    }
}

pub(super) fn missing(tree: &Tree<'_>, package: &str, files: &[OwnedFile]) -> Result<Vec<Error>> {
    let mut problems = Vec::new();
    for file in files {
        if tree.find(&file.path)?.is_none() {
            problems.push(
                Error::new(ErrorKind::MissingFile, format!("{package}: {} is missing", file.shown))
                    .of(package),
            );
        }
    }
    Ok(problems)
}

/// Of the named packages, or of all.
pub fn verify(snapshot: &Snapshot, names: &[String], monitor: &Monitor) -> Result<Vec<Error>> {
    let catalog = &snapshot.catalog;
    let packages: Vec<_> = match names {
        [] => catalog.installed().collect(),
        _ => names.iter().map(|name| catalog.require_installed(name)).collect::<Result<_>>()?,
    };
    let concerns = |fault: &&Error| {
        names.is_empty()
            || packages.iter().any(|package| fault.package.as_deref() == Some(package.name))
    };
    let mut problems: Vec<_> = snapshot.damage.iter().filter(concerns).cloned().collect();
    let mut verifier = Verifier::new(snapshot, monitor);
    monitor.phase("Verifying", packages.len() as u64);
    for package in packages {
        problems.extend(
            verifier.problems(package).unwrap_or_else(|error| vec![error.of(package.name)]),
        );
        monitor.check()?;
        monitor.advance(1);
    }
    Ok(problems)
}
