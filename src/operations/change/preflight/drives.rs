//! A second drive may be unmounted, or swapped, while the main disk stays.

use super::report::Preflight;
use crate::base::{Error, ErrorKind, Result, WarningKind};
use crate::disk::TargetPath;
use crate::ledger::{Ledger, Transaction};
use crate::operations::change::change_set::CommitSpec;
use crate::operations::open::context::TargetContext;
use crate::systems::PackageRef;
use crate::transaction::PathState;

pub(super) fn check(
    context: &TargetContext<'_>,
    ledger: &Ledger,
    commit: &CommitSpec,
    undone: Option<&Transaction>,
    found: &mut Preflight,
) -> Result<()> {
    let root = context.cx.root;
    for top in root.drive_roots() {
        let is_same = ledger.is_same_drive(top);
        let drive = format!("drive {top} at {}", root.display_path(top));
        let differs = format!("{drive} is not the disk that pawl last wrote on");
        let refusal =
            |message: String, hint: String| Error::new(ErrorKind::UnknownDisk, message).hint(hint);
        let stranded = find_package_missing_from_drive(context, commit, top, is_same == Some(true));
        if let Some(name) = stranded {
            let state = if is_same == Some(false) {
                differs
            } else {
                format!("{drive} may not be mounted")
            };
            let message = format!("{state}: it has none of the files that {name} has there");
            let hint = format!(
                "mount that disk there, or give those files up with `pawl remove {name} --force`"
            );
            found.problems.push(refusal(message, hint).for_package(name));
        } else if is_same == Some(false) {
            match undone {
                Some(undone) if drive_lacks_transaction_files(context, ledger, undone, top)? => {
                    let message = format!("{differs}, and this change is about files on that one");
                    found.problems.push(refusal(message, "mount that disk there".into()));
                }
                _ => found.warn(WarningKind::Identity, differs),
            }
        }
    }
    Ok(())
}

/// Whether the transaction wrote on the drive, and none of its files shows that this is a copy.
fn drive_lacks_transaction_files(
    context: &TargetContext<'_>,
    ledger: &Ledger,
    undone: &Transaction,
    top: &TargetPath,
) -> Result<bool> {
    let mut wrote_there = false;
    for entry in &undone.entries {
        for change in ledger
            .path_changes(entry.id)?
            .iter()
            .filter(|change| change.path.strip_prefix(top).is_some())
        {
            wrote_there = true;
            let is_file = matches!(change.after, PathState::File(_));
            if is_file
                && PathState::read_from_disk(context.cx.root, &change.path, context.cx.monitor())?
                    == change.after
            {
                return Ok(false);
            }
        }
    }
    Ok(wrote_there)
}

/// A package that goes, and has files on the drive of which none is there. On the right drive they
/// have been deleted, and installing it again is the mend.
fn find_package_missing_from_drive<'j>(
    context: &TargetContext<'_>,
    commit: &'j CommitSpec,
    top: &TargetPath,
    is_right_drive: bool,
) -> Option<&'j str> {
    let tree = context.cx.tree();
    let is_stranded = |old: &&PackageRef| {
        let mut files = context.system.owned_files(&tree, old).unwrap_or_default();
        files.retain(|file| file.path.strip_prefix(top).is_some());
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
    outgoing.into_iter().find(is_stranded).map(|old| old.name.as_str())
}
