//! A second drive may be unmounted, or swapped, while the main disk stays.

use super::{Job, Preflight};
use crate::base::{Error, ErrorKind, Result, WarningKind};
use crate::disk::TargetPath;
use crate::ledger::{Ledger, Transaction};
use crate::operations::site::Site;
use crate::transaction::PathState;

pub(super) fn check(
    site: &Site<'_>,
    ledger: &Ledger,
    job: &Job<'_>,
    undone: Option<&Transaction>,
    found: &mut Preflight,
) -> Result<()> {
    let root = site.cx.root;
    for top in root.drives().filter(|top| ledger.drive_differs(top)) {
        let differs =
            format!("drive {top} at {} is not the disk that pawl last wrote on", root.show(top));
        let lacks_files = match undone {
            Some(undone) => lacks_what_was_left(site, ledger, undone, top)?,
            None => lacks_outgoing_files(site, job, top)?,
        };
        if lacks_files {
            let message = format!("{differs}, and this change is about files on that one");
            found
                .problems
                .push(Error::new(ErrorKind::UnknownDisk, message).hint("mount that disk there"));
        } else {
            found.warn(WarningKind::Identity, differs);
        }
    }
    Ok(())
}

/// Whether the transaction wrote on the drive, and none of its files shows that this is a copy.
fn lacks_what_was_left(
    site: &Site<'_>,
    ledger: &Ledger,
    undone: &Transaction,
    top: &TargetPath,
) -> Result<bool> {
    let mut wrote_there = false;
    for entry in &undone.entries {
        for change in
            ledger.changes(entry.id)?.iter().filter(|change| change.path.below(top).is_some())
        {
            wrote_there = true;
            let is_file = matches!(change.after, PathState::File(_));
            if is_file
                && PathState::on_disk(site.cx.root, &change.path, site.cx.monitor())?
                    == change.after
            {
                return Ok(false);
            }
        }
    }
    Ok(wrote_there)
}

/// Whether a package that goes has files on the drive, and none of them is there.
fn lacks_outgoing_files(site: &Site<'_>, job: &Job<'_>, top: &TargetPath) -> Result<bool> {
    let tree = site.cx.tree();
    let checked = job.work.tasks().iter().chain(job.unseen).filter(|task| !task.forced);
    for old in checked.filter_map(|task| task.old.as_ref()) {
        let mut files = site.system.owned_files(&tree, old).unwrap_or_default();
        files.retain(|file| file.path.below(top).is_some());
        let is_there = |path| matches!(tree.find(path), Ok(Some(_)));
        if !files.is_empty() && !files.iter().any(|file| is_there(&file.path)) {
            return Ok(true);
        }
    }
    Ok(false)
}
