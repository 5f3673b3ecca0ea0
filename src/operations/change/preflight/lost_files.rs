//! What a change takes away that the user would miss.

use std::collections::{BTreeSet, HashMap};

use super::other_packages::files_by_installed_package;
use super::report::{Preflight, UndoAvailability};
use crate::base::{Result, WarningKind};
use crate::disk::{FileKind, TargetPath};
use crate::ledger::Ledger;
use crate::operations::change::change_set::CommitSpec;
use crate::operations::open::context::TargetContext;
use crate::operations::query::edits::EditDetector;
use crate::plan::StepAction;
use crate::transaction::{Node, StagingPlan, Tree};

pub(super) fn warn_about_removed_boot_files(
    context: &TargetContext<'_>,
    commit: &CommitSpec,
    after: &Tree<'_>,
    found: &mut Preflight,
) -> Result<()> {
    let profile = context.system.profile();
    let before = context.cx.tree();
    let mut lost = Vec::new();
    for &file in profile.boot_files {
        let path = TargetPath::from_static(file);
        let is_gone =
            before.find_existing(&path)?.is_some() && after.find_existing(&path)?.is_none();
        let leads_nowhere = before.find_following_links(&path, FileKind::File)?.is_some()
            && after.find_following_links(&path, FileKind::File)?.is_none();
        if is_gone || leads_nowhere {
            lost.push(file);
        }
    }
    let removed = commit.entry.steps.iter().filter(|step| step.action == StepAction::Remove);
    lost.extend(
        removed.map(|step| step.name.as_str()).filter(|name| profile.boot_packages.contains(name)),
    );
    for what in lost {
        found.warn(
            WarningKind::BootFile,
            format!("this removes {what}, which {} needs to start", profile.title),
        );
    }
    Ok(())
}

/// Finds the edited files, and those without an owner. The prospect of undo must be known.
pub(super) fn find_edited_and_unowned_files(
    context: &TargetContext<'_>,
    ledger: &Ledger,
    commit: &CommitSpec,
    (before, layout): (&Tree<'_>, &StagingPlan<'_>),
    found: &mut Preflight,
) -> Result<()> {
    let has_undo = found.undo == UndoAvailability::Possible;
    let way_back = if has_undo { "; undo brings it back" } else { " for good" };
    let mut edits = EditDetector::new(context, ledger, before);
    edits.always_use_history();
    let fates: HashMap<_, _> = layout.changes().map(|change| (change.path, change.after)).collect();
    let seen = commit.changes.outgoing_packages().map(|old| (old, true));
    let unseen = commit.replaced_by_unfetched().map(|old| (old, false));
    for (old, is_seen) in seen.chain(unseen) {
        let edited = match edits.edited_files(old) {
            Err(error) if error.is_cancelled() => return Err(error),
            // A record that cannot be read is the description's to refuse, with its own words.
            edited => edited.unwrap_or_default(),
        };
        for (located, file) in edited {
            let fate = match fates.get(&located) {
                Some(Node::Absent) => "deleted",
                Some(_) => "replaced",
                None if is_seen || file.is_config_file => {
                    found.warn(
                        WarningKind::EditedFile,
                        format!("{} was edited, and will be kept", file.display_path),
                    );
                    continue;
                }
                None => "replaced",
            };
            found.warn(
                WarningKind::EditedFile,
                format!("{} was edited, and will be {fate}{way_back}", file.display_path),
            );
            found.edited.push(file.display_path);
        }
        let mut suspects = edits.possibly_edited_files(old).unwrap_or_default();
        suspects.retain(|(located, _)| !is_seen || fates.contains_key(located));
        for (_, file) in suspects {
            let message = format!(
                "{} is newer than its package, so it may have been edited, and will go{way_back}",
                file.display_path
            );
            found.warn(WarningKind::EditedFile, message);
            found.possibly_edited.push(file.display_path);
        }
        if edits.is_history_unreadable() {
            found.possibly_edited.push(format!("any edit to {}", old.name));
        }
    }
    let mut strays = find_lost_unowned_files(context, commit, before, layout)?;
    let shown = |paths: &BTreeSet<&TargetPath>| {
        paths.iter().map(|path| context.cx.root.display_path(path)).collect::<Vec<_>>()
    };
    found.unowned = shown(&strays);
    if has_undo {
        exclude_system_managed_files(context, before, &mut strays)?;
    }
    for file in shown(&strays) {
        found.warn(
            WarningKind::UnownedFile,
            format!("{file} has no owner, and will be replaced{way_back}"),
        );
    }
    Ok(())
}

/// Drops the files that the system itself moves or rewrites, and reports in its own words: those
/// of other packages, and Haiku's package files and lists.
fn exclude_system_managed_files(
    context: &TargetContext<'_>,
    tree: &Tree<'_>,
    strays: &mut BTreeSet<&TargetPath>,
) -> Result<()> {
    if strays.is_empty() || context.system.capabilities().package_mounts.is_some() {
        strays.clear();
        return Ok(());
    }
    for file in
        files_by_installed_package(context, tree, |_| false)?.iter().flat_map(|(_, files)| files)
    {
        if let Some(located) = tree.try_resolve_parents(&file.path)? {
            strays.remove(&located);
        }
    }
    Ok(())
}

/// The native database is left out: its lists belong to no package, and say nothing of the user's.
fn find_lost_unowned_files<'t>(
    context: &TargetContext<'_>,
    commit: &CommitSpec,
    tree: &Tree<'_>,
    layout: &StagingPlan<'t>,
) -> Result<BTreeSet<&'t TargetPath>> {
    let database = context.system.database_folder(tree)?;
    let is_a_list = |path: &TargetPath| {
        database.as_ref().is_some_and(|folder| path.strip_prefix(folder).is_some())
    };
    let mut going = BTreeSet::new();
    for change in layout.changes().filter(|change| !is_a_list(change.path)) {
        let is_lost = match (change.before.map(|old| old.kind), change.after) {
            (Some(FileKind::Link), Node::Link(new)) => {
                tree.read_link(change.path)?.as_ref() != Some(new)
            }
            (kind, _) => matches!(kind, Some(FileKind::File | FileKind::Link)),
        };
        going.extend(is_lost.then_some(change.path));
    }
    if going.is_empty() || commit.changes.steps().is_empty() {
        return Ok(BTreeSet::new());
    }
    for old in commit.changes.outgoing_packages() {
        for file in context.system.owned_files(tree, old).unwrap_or_default() {
            if let Some(located) = tree.find_existing(&file.path)? {
                going.remove(&located);
            }
        }
    }
    Ok(going)
}
