//! Finds the installed files that are missing or have changed.

use super::edits::EditDetector;
use crate::base::error::remove_duplicate_errors;
use crate::base::{Error, ErrorKind, Monitor, Result};
use crate::catalog::{Package, PackageFlags};
use crate::operations::open::Snapshot;
use crate::operations::open::context::TargetContext;
use crate::systems::{OwnedFile, PackageRef, System};
use crate::transaction::Tree;

/// Returns a problem for each of the package's files that is missing or has changed. Config files
/// are meant to be edited, so they do not count as changed.
fn verify_package(
    context: &TargetContext<'_>,
    tree: &Tree<'_>,
    edits: &mut EditDetector<'_>,
    package: Package<'_>,
) -> Result<Vec<Error>> {
    let name = package.name;
    let reference = PackageRef::from(package);
    let mut problems = missing_file_problems(
        context.system,
        tree,
        package,
        &context.system.owned_files(tree, &reference)?,
    )?;
    for (_, file) in
        edits.edited_files(&reference)?.into_iter().filter(|(_, file)| !file.is_config_file)
    {
        let message = format!("{name}: {} has changed", file.display_path);
        problems.push(Error::new(ErrorKind::ChangedFile, message).for_package(name));
    }
    if let Some(package_mounts) = context.system.capabilities().package_mounts {
        package_mounts.verify(
            &context.cx,
            &reference,
            package.same_version_in_source().map(PackageRef::from).as_ref(),
        )?;
    }
    Ok(problems)
}

/// Returns a problem for each of `files` that does not exist. The database records of a damaged
/// package are skipped, because their loss is already reported as damage.
pub(super) fn missing_file_problems(
    system: &dyn System,
    tree: &Tree<'_>,
    package: Package<'_>,
    files: &[OwnedFile],
) -> Result<Vec<Error>> {
    let ignored_folder = if package.flags.contains(PackageFlags::DAMAGED) {
        system.database_folder(tree)?
    } else {
        None
    };
    let name = package.name;
    let mut problems = Vec::new();
    for file in files {
        let is_ignored =
            ignored_folder.as_ref().is_some_and(|folder| file.path.strip_prefix(folder).is_some());
        if !is_ignored && tree.find_existing(&file.path)?.is_none() {
            let message = format!("{name}: {} is missing", file.display_path);
            problems.push(Error::new(ErrorKind::MissingFile, message).for_package(name));
        }
    }
    Ok(problems)
}

/// Verifies the named packages, or all installed packages if `names` is empty.
pub fn verify(snapshot: &Snapshot, names: &[String], monitor: &Monitor) -> Result<Vec<Error>> {
    let catalog = &snapshot.catalog;
    let mut packages = Vec::new();
    if names.is_empty() {
        packages.extend(catalog.installed());
    }
    for name in names {
        packages.extend(catalog.require_installed(name)?.row().installed_copies());
    }
    let is_relevant = |damage: &&Error| {
        names.is_empty()
            || packages.iter().any(|package| damage.package.as_deref() == Some(package.name))
    };
    let mut problems: Vec<_> = snapshot.damage.iter().filter(is_relevant).cloned().collect();
    let fetcher = snapshot.target.fetcher(monitor);
    let context = snapshot.target.target_context(&fetcher);
    let tree = context.cx.tree();
    let mut edits = EditDetector::new(&context, &snapshot.ledger, &tree);
    monitor.start_phase("Verifying", packages.len() as u64);
    for package in packages {
        problems.extend(
            verify_package(&context, &tree, &mut edits, package)
                .unwrap_or_else(|error| vec![error.for_package(package.name)]),
        );
        monitor.check_cancelled()?;
        monitor.advance(1);
    }
    remove_duplicate_errors(&mut problems, |problem| problem);
    Ok(problems)
}
