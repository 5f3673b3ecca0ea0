//! Finds the installed files that are missing or have changed.

use super::edits::Edits;
use crate::base::error::drop_repeated;
use crate::base::{Error, ErrorKind, Monitor, Result};
use crate::catalog::{Flags, Package};
use crate::operations::open::Snapshot;
use crate::operations::open::context::TargetContext;
use crate::systems::{OwnedFile, PackageRef, System};
use crate::transaction::Tree;

/// Settings are there to be edited, so they do not count as changed.
fn problems_of(
    context: &TargetContext<'_>,
    tree: &Tree<'_>,
    edits: &mut Edits<'_>,
    package: Package<'_>,
) -> Result<Vec<Error>> {
    let name = package.name;
    let reference = PackageRef::from(package);
    let mut problems =
        missing(context.system, tree, package, &context.system.owned_files(tree, &reference)?)?;
    for (_, file) in edits.of(&reference)?.into_iter().filter(|(_, file)| !file.is_settings) {
        let message = format!("{name}: {} has changed", file.shown);
        problems.push(Error::new(ErrorKind::ChangedFile, message).of(name));
    }
    if let Some(package_mounts) = context.system.extras().package_mounts {
        package_mounts.verify(
            &context.cx,
            &reference,
            package.published().map(PackageRef::from).as_ref(),
        )?;
    }
    Ok(problems)
}

/// A damaged package's lost records are told as its damage.
pub(super) fn missing(
    system: &dyn System,
    tree: &Tree<'_>,
    package: Package<'_>,
    files: &[OwnedFile],
) -> Result<Vec<Error>> {
    let told = if package.flags.has(Flags::DAMAGED) { system.database(tree)? } else { None };
    let name = package.name;
    let mut problems = Vec::new();
    for file in files {
        let is_told = told.as_ref().is_some_and(|folder| file.path.below(folder).is_some());
        if !is_told && tree.find(&file.path)?.is_none() {
            let message = format!("{name}: {} is missing", file.shown);
            problems.push(Error::new(ErrorKind::MissingFile, message).of(name));
        }
    }
    Ok(problems)
}

/// Of the named packages, or of all.
pub fn verify(snapshot: &Snapshot, names: &[String], monitor: &Monitor) -> Result<Vec<Error>> {
    let catalog = &snapshot.catalog;
    let mut packages: Vec<_> = catalog.installed().filter(|_| names.is_empty()).collect();
    for name in names {
        packages.extend(catalog.require_installed(name)?.row().copies());
    }
    let concerns = |fault: &&Error| {
        names.is_empty()
            || packages.iter().any(|package| fault.package.as_deref() == Some(package.name))
    };
    let mut problems: Vec<_> = snapshot.damage.iter().filter(concerns).cloned().collect();
    let fetcher = snapshot.target.fetcher(monitor);
    let context = snapshot.target.target_context(&fetcher);
    let tree = context.cx.tree();
    let mut edits = Edits::new(&context, &snapshot.ledger, &tree);
    monitor.phase("Verifying", packages.len() as u64);
    for package in packages {
        problems.extend(
            problems_of(&context, &tree, &mut edits, package)
                .unwrap_or_else(|error| vec![error.of(package.name)]),
        );
        monitor.check()?;
        monitor.advance(1);
    }
    drop_repeated(&mut problems, |problem| problem);
    Ok(problems)
}
