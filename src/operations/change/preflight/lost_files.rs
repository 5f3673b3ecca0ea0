//! Finds the files that a change deletes or replaces and that the user would miss: boot files,
//! edited files and files that no package owns.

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

/// Warns about each boot file or boot package that the change removes.
pub(super) fn warn_about_removed_boot_files(
    context: &TargetContext<'_>,
    commit: &CommitSpec,
    after: &Tree<'_>,
    preflight: &mut Preflight,
) -> Result<()> {
    let profile = context.system.profile();
    let before = context.cx.tree();
    let mut lost = Vec::new();
    for &file in profile.boot_files {
        let path = TargetPath::from_static(file);
        let is_deleted =
            before.find_existing(&path)?.is_some() && after.find_existing(&path)?.is_none();
        let becomes_dangling = before.find_following_links(&path, FileKind::File)?.is_some()
            && after.find_following_links(&path, FileKind::File)?.is_none();
        if is_deleted || becomes_dangling {
            lost.push(file);
        }
    }
    let removed = commit.entry.steps.iter().filter(|step| step.action == StepAction::Remove);
    lost.extend(
        removed.map(|step| step.name.as_str()).filter(|name| profile.boot_packages.contains(name)),
    );
    for name in lost {
        preflight.warn(
            WarningKind::BootFile,
            format!("this removes {name}, which {} needs to start", profile.title),
        );
    }
    Ok(())
}

/// Records and warns about the edited and unowned files that the change affects. `preflight.undo`
/// must already be set, because the warnings say whether undo can restore the files.
pub(super) fn find_edited_and_unowned_files(
    context: &TargetContext<'_>,
    ledger: &Ledger,
    commit: &CommitSpec,
    before: &Tree<'_>,
    staging: &StagingPlan<'_>,
    mut unowned: BTreeSet<&TargetPath>,
    preflight: &mut Preflight,
) -> Result<()> {
    let has_undo = preflight.undo == UndoAvailability::Possible;
    let undo_note = if has_undo { "; undo brings it back" } else { " permanently" };
    let mut edits = EditDetector::new(context, ledger, before);
    edits.always_use_history();
    let new_nodes: HashMap<_, _> =
        staging.changes().map(|change| (change.path, change.after)).collect();
    let fetched = commit.changes.outgoing_packages().map(|old| (old, true));
    let unfetched = commit.replaced_by_unfetched().map(|old| (old, false));
    for (old, is_fetched) in fetched.chain(unfetched) {
        let edited = match edits.edited_files(old) {
            Err(error) if error.is_cancelled() => return Err(error),
            // Ignore an unreadable record: describing the change reports it with a better message.
            edited => edited.unwrap_or_default(),
        };
        for (resolved_path, file) in edited {
            let action = match new_nodes.get(&resolved_path) {
                Some(Node::Absent) => "deleted",
                Some(_) => "replaced",
                None if is_fetched || file.is_config_file => {
                    preflight.warn(
                        WarningKind::EditedFile,
                        format!("{} was edited, and will be kept", file.display_path),
                    );
                    continue;
                }
                // The new package is not in the tree yet, so assume that it replaces the file.
                None => "replaced",
            };
            preflight.warn(
                WarningKind::EditedFile,
                format!("{} was edited, and will be {action}{undo_note}", file.display_path),
            );
            preflight.edited.push(file.display_path);
        }
        let mut possibly_edited = edits.possibly_edited_files(old).unwrap_or_default();
        possibly_edited
            .retain(|(resolved_path, _)| !is_fetched || new_nodes.contains_key(resolved_path));
        for (_, file) in possibly_edited {
            let message = format!(
                "{} is newer than its package, so it may have been edited, and will be removed or \
                 replaced{undo_note}",
                file.display_path
            );
            preflight.warn(WarningKind::EditedFile, message);
            preflight.possibly_edited.push(file.display_path);
        }
        if edits.is_history_unreadable() {
            preflight.possibly_edited.push(format!("any edit to {}", old.name));
        }
    }
    let display_paths = |paths: &BTreeSet<&TargetPath>| {
        paths.iter().map(|path| context.cx.root.display_path(path)).collect::<Vec<_>>()
    };
    preflight.unowned = display_paths(&unowned);
    if has_undo {
        exclude_system_managed_files(context, before, &mut unowned)?;
    }
    for file in display_paths(&unowned) {
        preflight.warn(
            WarningKind::UnownedFile,
            format!("{file} does not belong to any package, and will be replaced{undo_note}"),
        );
    }
    Ok(())
}

/// Removes from `unowned` the files that the system itself moves or rewrites, and reports
/// separately: those of other packages, and Haiku's package files and lists.
fn exclude_system_managed_files(
    context: &TargetContext<'_>,
    tree: &Tree<'_>,
    unowned: &mut BTreeSet<&TargetPath>,
) -> Result<()> {
    if unowned.is_empty() || context.system.capabilities().package_mounts.is_some() {
        unowned.clear();
        return Ok(());
    }
    for file in
        files_by_installed_package(context, tree, |_| false)?.iter().flat_map(|(_, files)| files)
    {
        if let Some(resolved_path) = tree.try_resolve_parents(&file.path)? {
            unowned.remove(&resolved_path);
        }
    }
    Ok(())
}

/// Returns the files and links that a package change replaces or deletes, and that no outgoing
/// package owns. The native database is excluded: it belongs to no package, but is not user data.
pub(super) fn find_lost_unowned_files<'t>(
    context: &TargetContext<'_>,
    commit: &CommitSpec,
    tree: &Tree<'_>,
    staging: &StagingPlan<'t>,
) -> Result<BTreeSet<&'t TargetPath>> {
    let database = context.system.database_folder(tree)?;
    let is_in_database = |path: &TargetPath| {
        database.as_ref().is_some_and(|folder| path.strip_prefix(folder).is_some())
    };
    let mut lost = BTreeSet::new();
    for change in staging.changes().filter(|change| !is_in_database(change.path)) {
        let is_lost = match (change.before.map(|old| old.kind), change.after) {
            (Some(FileKind::Link), Node::Link(new)) => {
                tree.read_link(change.path)?.as_ref() != Some(new)
            }
            (kind, _) => matches!(kind, Some(FileKind::File | FileKind::Link)),
        };
        if is_lost {
            lost.insert(change.path);
        }
    }
    if lost.is_empty() || commit.changes.steps().is_empty() {
        return Ok(BTreeSet::new());
    }
    for old in commit.changes.outgoing_packages() {
        for file in context.system.owned_files(tree, old).unwrap_or_default() {
            if let Some(resolved_path) = tree.find_existing(&file.path)? {
                lost.remove(&resolved_path);
            }
        }
    }
    Ok(lost)
}
