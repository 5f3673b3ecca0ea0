//! Checks an undo against the same things as a plan: installed packages, holds and relations.

use std::collections::BTreeMap;

use super::report::Preflight;
use crate::base::{Error, ErrorKind, Result, WarningKind};
use crate::ledger::{HistoryEntry, Ledger, Transaction};
use crate::operations::open::context::TargetContext;
use crate::plan::StepAction;
use crate::plan::audit::BrokenRelation;
use crate::transaction::{PathState, Tree};

/// Returns a problem for each of the transaction's packages that has since been installed, removed,
/// changed or held.
pub(super) fn check_installed_packages(
    context: &TargetContext<'_>,
    ledger: &Ledger,
    to_undo: &Transaction,
    entry: &HistoryEntry,
) -> Result<Vec<Error>> {
    let installed = context.system.load_installed(&context.cx, &context.cx.tree())?;
    let versions: BTreeMap<_, _> = installed
        .headers()
        .map(|header| ((header.name, header.install_location()), header.version))
        .collect();
    let last_steps: BTreeMap<_, _> =
        to_undo.steps().map(|step| ((step.name.as_str(), step.location), step)).collect();
    let is_running = match context.system.capabilities().activation {
        Some(activation) => activation.is_running(&context.cx)?,
        None => false,
    };
    let held = ledger.marks().unwrap_or_default().held;
    let mut problems = Vec::new();
    for (key @ (name, _), step) in last_steps {
        let version = versions.get(&key).copied();
        let number = to_undo.number;
        let (kind, reason) = match (step.action, version) {
            (StepAction::Remove, None) => continue,
            // A running system updates its package list late, so rely on the later file checks.
            (_, None) if is_running => continue,
            (StepAction::Remove, Some(version)) => {
                (ErrorKind::Conflict, format!("{name} {version} has been installed since then"))
            }
            (_, None) => (ErrorKind::NotInstalled, format!("{name} has been removed since then")),
            (_, Some(version)) if version != step.version => (
                ErrorKind::Conflict,
                format!("it installed {name} {}, but the version is now {version}", step.version),
            ),
            (_, Some(version))
                if held.contains(name)
                    && !entry.unheld_by_undo.iter().any(|unheld| unheld == name) =>
            {
                (ErrorKind::Held, format!("{name} is held at {version}"))
            }
            (_, Some(_)) => continue,
        };
        problems.push(
            Error::new(kind, format!("cannot undo transaction {number}: {reason}"))
                .for_package(name),
        );
    }
    if to_undo.steps().next().is_none() {
        problems.extend(missing_record_error(context, ledger, to_undo)?);
    }
    Ok(problems)
}

/// Returns an error if a package record that the transaction wrote no longer exists. Switching a
/// KISS alternative has no steps, so this is how the removal of one of its packages is detected.
fn missing_record_error(
    context: &TargetContext<'_>,
    ledger: &Ledger,
    to_undo: &Transaction,
) -> Result<Option<Error>> {
    let root = context.cx.root;
    let database = context.system.database_folder(&context.cx.tree())?.unwrap_or_default();
    for change in ledger.path_changes(to_undo.first_entry().id)? {
        if change.path.strip_prefix(&database).is_some()
            && change.after != PathState::Absent
            && !root.exists(&change.path)?
        {
            let message = format!(
                "cannot undo transaction {}: {} has been deleted since then",
                to_undo.number,
                root.display_path(&change.path)
            );
            return Ok(Some(Error::new(ErrorKind::NotInstalled, message)));
        }
    }
    Ok(None)
}

/// Refuses an undo that would break a relation between packages. A relation that was already broken
/// before the transaction only causes a warning. Also warns if the transaction ran scripts.
pub(super) fn check_relations(
    context: &TargetContext<'_>,
    to_undo: &Transaction,
    after: &Tree<'_>,
    preflight: &mut Preflight,
) -> Result<()> {
    let broken_relations = |tree: &Tree<'_>| {
        Ok::<_, Error>(
            context.find_broken_relations(context.system.load_installed(&context.cx, tree)?),
        )
    };
    let broken_now = broken_relations(&context.cx.tree())?;
    let broken_before = to_undo.first_entry().broken_relations_before.as_ref();
    for relation in
        broken_relations(after)?.into_iter().filter(|relation| !broken_now.contains(relation))
    {
        let (kind, package, description) = match &relation {
            BrokenRelation::Unmet { package, requirement } => (
                ErrorKind::Needed,
                package,
                format!("{package} would be missing its dependency {requirement}"),
            ),
            BrokenRelation::Conflict(one, other) => {
                (ErrorKind::Conflict, one, format!("{one} would conflict with {other}"))
            }
        };
        match broken_before {
            Some(broken_before) if !broken_before.contains(&relation) => {
                let message = format!("cannot undo transaction {}: {description}", to_undo.number);
                preflight.problems.push(Error::new(kind, message).for_package(package));
            }
            Some(_) => preflight.warn(
                WarningKind::Dependency,
                format!("{description}, as it was before that transaction"),
            ),
            // An older entry does not record which problems existed before it.
            None => preflight.warn(WarningKind::Dependency, description),
        }
    }
    if to_undo.entries.iter().any(|entry| entry.ran_scripts) {
        let message = "that transaction ran scripts, and undo does not reverse what they did";
        preflight.warn(WarningKind::Script, message.into());
    }
    Ok(())
}
