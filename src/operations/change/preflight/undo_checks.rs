//! An undo is held to what any plan is: the packages that are there, the holds, and the relations.

use std::collections::BTreeMap;

use super::report::Preflight;
use crate::base::{Error, ErrorKind, Result, WarningKind};
use crate::ledger::{HistoryEntry, Ledger, Transaction};
use crate::operations::open::context::TargetContext;
use crate::plan::StepAction;
use crate::plan::audit::BrokenRelation;
use crate::transaction::{PathState, Tree};

/// Why the transaction cannot be taken back, going by the packages that are installed now.
pub(super) fn check_installed_packages(
    context: &TargetContext<'_>,
    ledger: &Ledger,
    undone: &Transaction,
    entry: &HistoryEntry,
) -> Result<Vec<Error>> {
    let installed = context.system.load_installed(&context.cx, &context.cx.tree())?;
    let versions: BTreeMap<_, _> = installed
        .headers()
        .map(|header| ((header.name, header.install_location()), header.version))
        .collect();
    let left: BTreeMap<_, _> =
        undone.steps().map(|step| ((step.name.as_str(), step.location), step)).collect();
    let is_live = context
        .system
        .capabilities()
        .activation
        .map_or(Ok(false), |system| system.is_running(&context.cx))?;
    let held = ledger.marks().unwrap_or_default().held;
    let mut problems = Vec::new();
    for (key @ (name, _), step) in left {
        let now = versions.get(&key).copied();
        let id = undone.number;
        let (kind, what) = match (step.action, now) {
            (StepAction::Remove, None) => continue,
            // The list is behind, and the files tell whether anything has changed.
            (_, None) if is_live => continue,
            (StepAction::Remove, Some(now)) => {
                (ErrorKind::Conflict, format!("{name} {now} has been installed since"))
            }
            (_, None) => (ErrorKind::NotInstalled, format!("{name} has been removed since")),
            (_, Some(now)) if now != step.version => (
                ErrorKind::Conflict,
                format!("it left {name} at {}, and it is {now} now", step.version),
            ),
            (_, Some(now))
                if held.contains(name)
                    && !entry.unheld_by_undo.iter().any(|lifted| lifted == name) =>
            {
                (ErrorKind::Held, format!("{name} is held at {now}"))
            }
            (_, Some(_)) => continue,
        };
        problems.push(
            Error::new(kind, format!("cannot undo transaction {id}: {what}")).for_package(name),
        );
    }
    if undone.steps().next().is_none() {
        problems.extend(missing_record_error(context, ledger, undone)?);
    }
    Ok(problems)
}

/// A swap has no steps, but it wrote in the records of the packages that it was between.
fn missing_record_error(
    context: &TargetContext<'_>,
    ledger: &Ledger,
    undone: &Transaction,
) -> Result<Option<Error>> {
    let root = context.cx.root;
    let database = context.system.database_folder(&context.cx.tree())?.unwrap_or_default();
    for change in ledger.path_changes(undone.first_entry().id)? {
        if change.path.strip_prefix(&database).is_some()
            && change.after != PathState::Absent
            && !root.exists(&change.path)?
        {
            let message = format!(
                "cannot undo transaction {}: {} has gone since",
                undone.number,
                root.display_path(&change.path)
            );
            return Ok(Some(Error::new(ErrorKind::NotInstalled, message)));
        }
    }
    Ok(None)
}

/// Refuses the flaws that the undo would bring about, but for those that the transaction mended.
pub(super) fn check_relations(
    context: &TargetContext<'_>,
    undone: &Transaction,
    after: &Tree<'_>,
    found: &mut Preflight,
) -> Result<()> {
    let flaws = |tree: &Tree<'_>| {
        Ok::<_, Error>(
            context.find_broken_relations(context.system.load_installed(&context.cx, tree)?),
        )
    };
    let now = flaws(&context.cx.tree())?;
    let then = undone.first_entry().broken_relations_before.as_ref();
    for flaw in flaws(after)?.into_iter().filter(|flaw| !now.contains(flaw)) {
        let (kind, package, words) = match &flaw {
            BrokenRelation::Unmet { package, requirement: need } => {
                (ErrorKind::Needed, package, format!("{package} would be left without {need}"))
            }
            BrokenRelation::Conflict(one, other) => {
                (ErrorKind::Conflict, one, format!("{one} would conflict with {other}"))
            }
        };
        match then {
            Some(then) if !then.contains(&flaw) => {
                let message = format!("cannot undo transaction {}: {words}", undone.number);
                found.problems.push(Error::new(kind, message).for_package(package));
            }
            Some(_) => found.warn(WarningKind::Dependency, format!("{words}, as before")),
            // An older entry does not record which problems existed before it.
            None => found.warn(WarningKind::Dependency, words),
        }
    }
    if undone.entries.iter().any(|entry| entry.ran_scripts) {
        let message = "scripts ran in that transaction, and their own effects are not undone";
        found.warn(WarningKind::Script, message.into());
    }
    Ok(())
}
