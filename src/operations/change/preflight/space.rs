//! Whether the change fits on the target, and what undo needs in the data folder.

use std::cmp::Ordering;

use serde::Serialize;

use super::{Job, Method, Preflight, UndoProspect, only_removes};
use crate::base::{Error, ErrorKind, Result, WarningKind, text};
use crate::disk::Kind;
use crate::ledger::{self, old_bytes};
use crate::operations::change::change_set::ChangeSet;
use crate::operations::open::context::TargetContext;
use crate::transaction::{Layout, Need, Node, Tree};

/// How full a target with a stated capacity is.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Gauge {
    pub now: u64,
    pub after: u64,
    pub capacity: u64,
    #[serde(skip)]
    is_whole: bool,
}

impl Gauge {
    /// A disk that is over its capacity already may still be made less so.
    pub fn fits(&self) -> bool {
        self.after <= self.capacity.max(self.now)
    }

    /// As its disk counts, in whole blocks.
    pub fn growth(self) -> Growth {
        Growth {
            added: self.after.saturating_sub(self.now),
            freed: self.now.saturating_sub(self.after),
        }
    }

    fn overflow(&self) -> Error {
        let [after, capacity, over] =
            [self.after, self.capacity, self.after - self.capacity].map(text::size);
        let message = format!(
            "it will not fit: the target would hold {after}, which is {over} over its capacity of {capacity}"
        );
        Error::new(ErrorKind::NoSpace, message).hint("remove something first")
    }
}

impl std::fmt::Display for Gauge {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [now, after, capacity] = [self.now, self.after, self.capacity].map(text::size);
        let at_least = if self.is_whole { "" } else { "at least " };
        write!(f, "{now} used now, {at_least}{after} of {capacity} afterwards")
    }
}

/// The bytes of the files that come and go. Undo's copies are not on the target, and not counted.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Growth {
    pub added: u64,
    pub freed: u64,
}

impl Growth {
    fn of(layout: &Layout<'_>) -> Self {
        let mut growth = Self::default();
        for change in layout.changes() {
            if let Node::File(content, _) = change.after {
                growth.added += content.size();
            }
            growth.freed +=
                change.before.filter(|old| old.kind == Kind::File).map_or(0, |old| old.size);
        }
        growth
    }
}

impl std::fmt::Display for Growth {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let change = text::size(self.added.abs_diff(self.freed));
        match self.added.cmp(&self.freed) {
            Ordering::Greater => write!(f, "{change} more is used"),
            Ordering::Less => write!(f, "{change} is freed"),
            Ordering::Equal => write!(f, "as much is used as before"),
        }
    }
}

pub(super) fn check(
    context: &TargetContext<'_>,
    job: &Job<'_>,
    tree: &Tree<'_>,
    layout: &Layout<'_>,
    found: &mut Preflight,
) -> Result<()> {
    if let Some(capacity) = context.cx.settings.capacity {
        let (now, after) = tree.space_used(context.system.profile().space_taken)?;
        let gauge = Gauge { now, after, capacity, is_whole: found.complete };
        found.capacity = Some(gauge);
        // An undo brings back what was there, over the capacity or not.
        if !gauge.fits() && !matches!(job.work, ChangeSet::Undo(_)) {
            found.problems.push(gauge.overflow());
        }
    }
    found.growth = Some(Growth::of(layout));
    found.space = layout.needs()?;
    let shortages: Vec<_> = found.space.iter().filter_map(Need::shortage).collect();
    if shortages.is_empty() || !only_removes(job.entry, layout) {
        found.problems.extend(shortages);
        return Ok(());
    }
    found.method = Method::Direct;
    let message = "the disk is too full for a journal, so the files are deleted one by one";
    found.warn(WarningKind::Space, message.into());
    Ok(())
}

/// What the packages that the layout leaves out have on the disk now.
fn unseen_bytes(context: &TargetContext<'_>, job: &Job<'_>) -> u64 {
    let tree = context.cx.tree();
    let outgoing = job.unseen.iter().filter_map(|task| task.old.as_ref());
    let files = outgoing.flat_map(|old| context.system.owned_files(&tree, old).unwrap_or_default());
    files
        .filter_map(|file| Some(context.cx.root.stat(&tree.find(&file.path).ok()??).ok()??.size))
        .sum()
}

pub(super) fn undo_prospect(
    context: &TargetContext<'_>,
    job: &Job<'_>,
    layout: &Layout<'_>,
    needs: &[Need],
) -> UndoProspect {
    if !job.keep_undo {
        return UndoProspect::Declined;
    }
    let (store, old) = (&context.store, old_bytes(layout) + unseen_bytes(context, job));
    if old > store.undo_limit {
        let (old, limit) = (text::size(old), text::size(store.undo_limit));
        return UndoProspect::Impossible(format!("that takes {old}, and undo_limit is {limit}"));
    }
    let mut need = match store.need(old, ledger::list_bytes(layout)) {
        Ok(need) => need,
        Err(error) => return UndoProspect::Impossible(error.message),
    };
    let by_commit: u64 =
        needs.iter().filter(|other| other.device == need.device).map(|other| other.needed).sum();
    need.free = need.free.map(|free| free.saturating_sub(by_commit));
    match need.free {
        Some(free) if free < need.needed => {
            let (needed, free) = (text::size(need.needed), text::size(free));
            UndoProspect::Impossible(format!(
                "that takes {needed}, and {} has {free} to spare",
                need.place
            ))
        }
        _ => UndoProspect::Possible,
    }
}
