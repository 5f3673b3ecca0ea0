//! How much a change adds to a target, and how full the target is afterwards.

use std::cmp::Ordering;

use serde::Serialize;

use crate::base::{Error, ErrorKind, text};
use crate::disk::FileKind;
use crate::transaction::{Node, StagingPlan};

/// How full a target with a stated capacity is.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct CapacityUsage {
    pub now: u64,
    pub after: u64,
    pub capacity: u64,
    #[serde(skip)]
    pub(super) is_complete: bool,
}

impl CapacityUsage {
    /// A disk that is over its capacity already may still be made less so.
    pub fn fits(&self) -> bool {
        self.after <= self.capacity.max(self.now)
    }

    /// As its disk counts, in whole blocks.
    pub fn size_change(self) -> SizeChange {
        SizeChange {
            added: self.after.saturating_sub(self.now),
            freed: self.now.saturating_sub(self.after),
        }
    }

    pub(super) fn over_capacity_error(&self) -> Error {
        let [after, capacity, over] =
            [self.after, self.capacity, self.after - self.capacity].map(text::format_size);
        let message = format!(
            "it will not fit: the target would hold {after}, which is {over} over its capacity of {capacity}"
        );
        Error::new(ErrorKind::NoSpace, message).hint("remove something first")
    }
}

impl std::fmt::Display for CapacityUsage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [now, after, capacity] = [self.now, self.after, self.capacity].map(text::format_size);
        let at_least = if self.is_complete { "" } else { "at least " };
        write!(f, "{now} used now, {at_least}{after} of {capacity} afterwards")
    }
}

/// The bytes of the files that come and go. Undo's copies are not on the target, and not counted.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct SizeChange {
    pub added: u64,
    pub freed: u64,
}

impl SizeChange {
    pub(super) fn from_staging_plan(layout: &StagingPlan<'_>) -> Self {
        let mut growth = Self::default();
        for change in layout.changes() {
            if let Node::File(content, _) = change.after {
                growth.added += content.size();
            }
            growth.freed +=
                change.before.filter(|old| old.kind == FileKind::File).map_or(0, |old| old.size);
        }
        growth
    }
}

impl std::fmt::Display for SizeChange {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let change = text::format_size(self.added.abs_diff(self.freed));
        match self.added.cmp(&self.freed) {
            Ordering::Greater => write!(f, "{change} more is used"),
            Ordering::Less => write!(f, "{change} is freed"),
            Ordering::Equal => write!(f, "as much is used as before"),
        }
    }
}
