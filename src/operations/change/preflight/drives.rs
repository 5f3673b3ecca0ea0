//! Checks a target's extra drives, which may be unmounted or swapped while the main disk stays.

use super::report::Preflight;
use crate::base::{Error, ErrorKind, Result, WarningKind};
use crate::disk::TargetPath;
use crate::ledger::{Ledger, Transaction};
use crate::operations::change::change_set::CommitSpec;
use crate::operations::open::context::TargetContext;
use crate::systems::PackageRef;
use crate::transaction::PathState;

/// Refuses the change if it concerns files on a drive that seems to be absent or to hold another
/// disk. A swapped disk that the change does not depend on only causes a warning.
pub(super) fn check(
    context: &TargetContext<'_>,
    ledger: &Ledger,
    commit: &CommitSpec,
    undone: Option<&Transaction>,
    preflight: &mut Preflight,
) -> Result<()> {
    let root = context.cx.root;
    for drive_root in root.drive_roots() {
        let is_same = ledger.is_same_drive(drive_root);
        let drive = format!("drive {drive_root} at {}", root.display_path(drive_root));
        let wrong_disk_message = format!("{drive} is not the disk that pawl last wrote to");
        let refusal =
            |message: String, hint: String| Error::new(ErrorKind::UnknownDisk, message).hint(hint);
        let missing_package =
            find_package_missing_from_drive(context, commit, drive_root, is_same == Some(true));
        if let Some(name) = missing_package {
            let state = if is_same == Some(false) {
                wrong_disk_message
            } else {
                format!("{drive} may not be mounted")
            };
            let message =
                format!("{state}: none of the files that {name} installed there were found");
            let hint = format!(
                "mount that disk there, or run `pawl remove {name} --force` to remove the package \
                 without deleting those files"
            );
            preflight.problems.push(refusal(message, hint).for_package(name));
        } else if is_same == Some(false) {
            match undone {
                Some(undone)
                    if drive_lacks_transaction_files(context, ledger, undone, drive_root)? =>
                {
                    let message =
                        format!("{wrong_disk_message}, and this change affects files on that disk");
                    preflight.problems.push(refusal(message, "mount that disk there".into()));
                }
                _ => preflight.warn(WarningKind::Identity, wrong_disk_message),
            }
        }
    }
    Ok(())
}

/// Whether the transaction wrote to the drive, but none of the files that it wrote is there now. A
/// single matching file shows that the disk is a copy of the original, so the undo can proceed.
fn drive_lacks_transaction_files(
    context: &TargetContext<'_>,
    ledger: &Ledger,
    undone: &Transaction,
    drive_root: &TargetPath,
) -> Result<bool> {
    let mut wrote_to_drive = false;
    for entry in &undone.entries {
        for change in ledger
            .path_changes(entry.id)?
            .iter()
            .filter(|change| change.path.strip_prefix(drive_root).is_some())
        {
            wrote_to_drive = true;
            let is_file = matches!(change.after, PathState::File(_));
            if is_file
                && PathState::read_from_disk(context.cx.root, &change.path, context.cx.monitor())?
                    == change.after
            {
                return Ok(false);
            }
        }
    }
    Ok(wrote_to_drive)
}

/// Finds an outgoing package that should have files on the drive, but has none there.
///
/// On the right drive, the files have simply been deleted and reinstalling is the fix, so only
/// removals are checked. Forced removals are never checked.
fn find_package_missing_from_drive<'j>(
    context: &TargetContext<'_>,
    commit: &'j CommitSpec,
    drive_root: &TargetPath,
    is_right_drive: bool,
) -> Option<&'j str> {
    let tree = context.cx.tree();
    let has_no_files_on_drive = |old: &&PackageRef| {
        let mut files = context.system.owned_files(&tree, old).unwrap_or_default();
        files.retain(|file| file.path.strip_prefix(drive_root).is_some());
        !files.is_empty()
            && !files.iter().any(|file| matches!(tree.find_existing(&file.path), Ok(Some(_))))
    };
    let steps = commit.changes.steps().iter().filter(|step| !step.forced);
    let mut changes: Vec<_> = steps.map(|step| &step.change).collect();
    if is_right_drive {
        changes.retain(|change| change.is_removal());
    }
    let mut outgoing: Vec<_> = changes.into_iter().filter_map(|change| change.outgoing()).collect();
    if !is_right_drive {
        outgoing.extend(commit.replaced_by_unfetched());
    }
    outgoing.into_iter().find(has_no_files_on_drive).map(|old| old.name.as_str())
}
