//! How much a change adds to a target, and how full the target is afterwards.

use std::cmp::Ordering;

use serde::Serialize;

use crate::base::{Error, ErrorKind, text};
use crate::disk::FileKind;
use crate::transaction::{Node, StagingPlan};

/// The bytes used before and after a change, on a target that has a configured capacity.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct CapacityUsage {
    pub now: u64,
    pub after: u64,
    pub capacity: u64,
    /// False if some packages are not fetched yet. `after` then leaves out their steps.
    #[serde(skip)]
    pub(super) is_complete: bool,
}

impl CapacityUsage {
    /// Whether the change fits. A disk that is already over capacity accepts any change that does
    /// not make it fuller.
    pub fn fits(&self) -> bool {
        self.after <= self.capacity.max(self.now)
    }

    /// Returns the net change in usage, counted in whole blocks as the disk does.
    pub fn size_change(self) -> SizeChange {
        SizeChange {
            added: self.after.saturating_sub(self.now),
            freed: self.now.saturating_sub(self.after),
        }
    }

    pub(super) fn over_capacity_error(&self) -> Error {
        let after = text::format_size(self.after);
        let capacity = text::format_size(self.capacity);
        let over = text::format_size(self.after - self.capacity);
        let message = format!(
            "not enough space: the target would use {after}, which is {over} over its capacity of \
             {capacity}"
        );
        Error::new(ErrorKind::NoSpace, message).hint("remove something first")
    }
}

impl std::fmt::Display for CapacityUsage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let now = text::format_size(self.now);
        let after = text::format_size(self.after);
        let capacity = text::format_size(self.capacity);
        let at_least = if self.is_complete { "" } else { "at least " };
        write!(f, "{now} used now, {at_least}{after} of {capacity} afterwards")
    }
}

/// The bytes that a change adds and frees. Undo copies are not on the target, and are not counted.
///
/// From a staging plan these are gross file sizes. From a `CapacityUsage` they are the net change,
/// in whole blocks.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct SizeChange {
    pub added: u64,
    pub freed: u64,
}

impl SizeChange {
    pub(super) fn from_staging_plan(staging: &StagingPlan<'_>) -> Self {
        let mut sizes = Self::default();
        for change in staging.changes() {
            if let Node::File(content, _) = change.after {
                sizes.added += content.size();
            }
            sizes.freed +=
                change.before.filter(|old| old.kind == FileKind::File).map_or(0, |old| old.size);
        }
        sizes
    }
}

impl std::fmt::Display for SizeChange {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let change = text::format_size(self.added.abs_diff(self.freed));
        match self.added.cmp(&self.freed) {
            Ordering::Greater => write!(f, "{change} more will be used"),
            Ordering::Less => write!(f, "{change} will be freed"),
            Ordering::Equal => write!(f, "no change in disk usage"),
        }
    }
}
