//! Protects the installed packages that are not part of the transaction being undone.
//!
//! Undo works from saved files, not from a system's rules for removal. Another tool may have
//! installed packages since, which now depend on a file or a link that the transaction added.

use std::collections::HashSet;

use super::report::Preflight;
use crate::base::{Error, ErrorKind, Result, WarningKind};
use crate::catalog::Catalog;
use crate::disk::{FileKind, TargetPath};
use crate::ledger::Transaction;
use crate::operations::open::context::TargetContext;
use crate::plan::StepAction;
use crate::systems::{Alternative, OwnedFile, PackageRef};
use crate::transaction::{Node, Tree};

/// Lists the files of each package that `tree` has installed, except those that `skip` accepts.
pub(super) fn files_by_installed_package(
    context: &TargetContext<'_>,
    tree: &Tree<'_>,
    skip: impl Fn(&str) -> bool,
) -> Result<Vec<(String, Vec<OwnedFile>)>> {
    let system = context.system;
    let catalog = Catalog::new(
        &system.profile().rules,
        system.load_installed(&context.cx, tree)?,
        Vec::new(),
        None,
    );
    let packages = catalog.installed().filter(|package| !skip(package.name)).map(PackageRef::from);
    // A damaged record is for `pawl check` to report, and should not block other packages.
    Ok(packages
        .map(|package| {
            (package.name.clone(), system.owned_files(tree, &package).unwrap_or_default())
        })
        .collect())
}

/// Cancels each deletion in `after` that would make another package's file unreachable. If the file
/// is still unreachable, the undo is refused.
pub(super) fn preserve_needed_files(
    context: &TargetContext<'_>,
    undone: &Transaction,
    after: &mut Tree<'_>,
    preflight: &mut Preflight,
) -> Result<()> {
    let undone_packages: HashSet<_> = undone.steps().map(|step| step.name.as_str()).collect();
    // A swap only moves files between its own packages, and mounted packages share no files.
    if undone_packages.is_empty() || context.system.capabilities().package_mounts.is_some() {
        return Ok(());
    }
    let before = after.without_changes();
    let deleted = deleted_files(after)?;
    for (name, files) in
        files_by_installed_package(context, after, |name| undone_packages.contains(name))?
    {
        for file in files {
            let Some(resolved_path) = before.try_resolve_parents(&file.path)? else { continue };
            let is_affected = deleted.contains(&resolved_path)
                || after.try_resolve_parents(&file.path)?.as_ref() != Some(&resolved_path);
            if !is_affected || before.kind(&resolved_path)?.is_none() {
                continue;
            }
            for needed in before.links_among_parents(&file.path)?.into_iter().chain([resolved_path])
            {
                if deleted.contains(&needed) && after.cancel_removal(&needed) {
                    let display_path = context.cx.root.display_path(&needed);
                    preflight.warn(
                        WarningKind::Record,
                        format!("{display_path} is kept, because {name} needs it"),
                    );
                }
            }
            if after.find_existing(&file.path)?.is_none() {
                let message = format!(
                    "cannot undo transaction {}: {name} would lose {}",
                    undone.number, file.display_path
                );
                let refusal = Error::new(ErrorKind::Needed, message).for_package(&name);
                preflight.problems.push(refusal.hint(format!("remove {name} first")));
                break;
            }
        }
    }
    Ok(())
}

fn deleted_files(tree: &Tree<'_>) -> Result<HashSet<TargetPath>> {
    let mut changes = tree.changes()?;
    changes.retain(|change| {
        matches!(change.after, Node::Absent)
            && change.before.is_some_and(|old| old.kind != FileKind::Folder)
    });
    Ok(changes.into_iter().map(|change| change.path.clone()).collect())
}

/// Checks for alternatives whose path would be left with no active provider. As in a removal, the
/// undo is refused if it uninstalls the provider. Otherwise it only causes a warning.
pub(super) fn check_alternatives(
    context: &TargetContext<'_>,
    undone: &Transaction,
    after: &Tree<'_>,
    preflight: &mut Preflight,
) -> Result<()> {
    let Some(alternatives) = context.system.capabilities().alternatives else { return Ok(()) };
    let mut without_provider = alternatives.list(after)?;
    without_provider.retain(|alternative| alternative.active.is_none());
    if without_provider.is_empty() {
        return Ok(());
    }
    for Alternative { package, path, active } in alternatives.list(&after.without_changes())? {
        let loses_provider =
            without_provider.iter().any(|other| other.package == package && other.path == path);
        if !loses_provider {
            continue;
        }
        let Some(provider) = active else { continue };
        let swap = format!("`pawl alternatives {package} {path}`");
        if undone.steps().any(|step| step.name == provider && step.action == StepAction::Install) {
            let message = format!(
                "cannot undo transaction {}: {provider} provides {path}, and {package} has an \
                 inactive alternative for it",
                undone.number
            );
            let refusal = Error::new(ErrorKind::Needed, message).for_package(&provider);
            preflight
                .problems
                .push(refusal.hint(format!("switch to it with {swap}, then remove {provider}")));
        } else {
            preflight.warn(
                WarningKind::Alternative,
                format!("nothing will provide {path}; run {swap} to use the one from {package}"),
            );
        }
    }
    Ok(())
}
