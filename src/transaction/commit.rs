//! Makes the target look like a tree, or leaves it as it was.

use std::collections::{BTreeMap, HashMap};

use super::history::{Entry, History};
use super::journal::{Journal, Workspace, recover};
use super::stage::{self, Placed};
use super::{Node, Tree};
use crate::base::{Error, ErrorKind, Monitor, Result, text};
use crate::disk::{Lock, TargetPath};

/// A file takes at least this much, and its line in the journal a little more.
const BLOCK_BYTES: u64 = 512;

#[derive(Default)]
pub struct Receipt {
    /// The history entry, if one was written.
    pub entry: Option<u64>,
    pub warnings: Vec<String>,
}

/// Checks write access and free space, without writing.
pub fn check_access(tree: &Tree<'_>) -> Result<()> {
    place(tree).map(drop)
}

fn place<'t>(tree: &'t Tree<'_>) -> Result<Vec<Placed<'t>>> {
    let root = tree.root();
    let mut tops: HashMap<TargetPath, TargetPath> = HashMap::new();
    let mut needed: BTreeMap<TargetPath, u64> = BTreeMap::new();
    let mut placed = Vec::new();
    for change in tree.changes()? {
        let mut folder = change.path.parent();
        while !tree.is_folder_on_disk(&folder)? && !folder.is_root() {
            folder = folder.parent();
        }
        if !tops.contains_key(&folder) {
            root.check_writable(&folder)?;
            let (mount, mut top) = (root.volume(&folder)?, folder.clone());
            while !top.is_root() && !root.has_drive(&top) && root.volume(&top.parent())? == mount {
                top = tops.get(&top.parent()).cloned().unwrap_or_else(|| top.parent());
            }
            tops.insert(folder.clone(), top);
        }
        let top = tops[&folder].clone();
        let size = if let Node::File(content, _) = change.after { content.size() } else { 0 };
        let total = needed.entry(top.clone()).or_default();
        *total = total.saturating_add(size).saturating_add(BLOCK_BYTES);
        placed.push((change, top));
    }
    if !placed.is_empty() {
        needed.entry(TargetPath::default()).or_default();
    }
    for (top, needed) in needed {
        root.check_writable(&top)?;
        if let Some(space) = root.space(&top)?.filter(|space| space.free < needed) {
            let (needed, free) = (text::size(needed), text::size(space.free));
            let message = format!("{} has {free} free, and this needs {needed}", root.show(&top));
            return Err(Error::new(ErrorKind::NoSpace, message)
                .hint("new files are written before old ones are removed; free some space first"));
        }
    }
    Ok(stage::lay_out(placed))
}

/// Cancelling is heeded until the journal is written. From then on the commit runs to its end.
pub fn commit(
    tree: &Tree<'_>,
    lock: &Lock,
    record: Option<(&History, Entry)>,
    monitor: &Monitor,
) -> Result<Receipt> {
    let root = tree.root();
    let changes = place(tree)?;
    let mut tops: Vec<_> =
        changes.iter().map(|placed| &placed.top).filter(|top| !top.is_root()).collect();
    tops.sort_unstable();
    tops.dedup();
    let workspace = Workspace::new(root, tops.into_iter().cloned().collect());
    let history = record.as_ref().map(|(history, _)| *history);
    let token = format!("{}-{}", std::process::id(), jiff::Timestamp::now().as_nanosecond());
    let mut receipt = Receipt::default();

    let attempt = || {
        workspace.create()?;
        let sums = stage::stage(root, &changes, monitor)?;
        let operations = stage::operations(root, &changes, monitor)?;
        if let Some((history, entry)) = record {
            monitor.phase("Saving what undo needs", 0);
            match history.prepare(entry, &token, tree, &changes, &sums, monitor) {
                Ok(prepared) => receipt = prepared,
                Err(error) if error.is_cancelled() => return Err(error),
                Err(error) => {
                    receipt.warnings.push(format!("this change cannot be undone: {error}"))
                }
            }
        }
        monitor.check()?;
        monitor.phase("Committing", 0);
        workspace.run(&Journal { token: token.clone(), operations })
    };
    if let Err(error) = attempt() {
        return Err(match recover(root, lock, history) {
            Ok(_) if error.hint.is_some() => error,
            Ok(_) => error.hint("the target is as it was"),
            Err(second) => {
                error.hint(format!("the next run of pawl will finish rolling back ({second})"))
            }
        });
    }

    // The old files go only once the mark that ends the commit is sure to outlive a power cut.
    let tidied = workspace.sync_marker().and_then(|()| {
        if let Some(Err(error)) =
            history.map(|history| history.settle(receipt.entry.map(|_| &*token)))
        {
            receipt.entry = None;
            receipt.warnings.push(format!("the history could not be written: {error}"));
        }
        workspace.clear()
    });
    if let Err(error) = tidied {
        receipt.warnings.push(format!("the next run of pawl will tidy up: {error}"));
    }
    Ok(receipt)
}
