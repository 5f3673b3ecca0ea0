//! The three ways to make a commit, and the choice between them.

use serde::Serialize;

use super::direct_removal::DirectRemoval;
use super::space::SpaceRequirement;
use super::staging_plan::StagingPlan;
use super::{in_place, space};
use crate::base::Result;

/// How a commit reaches the disk. It serialises as the preflight's `method` in JSON output, where
/// `journal` stands for both all-or-nothing strategies.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub enum Strategy {
    /// New files are staged in a work folder, and renamed into place under a journal.
    #[default]
    #[serde(rename = "journal")]
    Journaled,
    /// Files are written at their final paths, on an image whose own journal makes that atomic.
    #[serde(rename = "journal")]
    InPlace,
    /// Files are deleted outright, because the disk has no room for a work folder.
    #[serde(rename = "direct")]
    Direct,
}

impl Strategy {
    /// Picks the strategy for a commit. Pass `skip_journal` only if the disk is full and
    /// [`Self::can_skip_journal`] is true.
    pub fn choose(staging: &StagingPlan<'_>, skip_journal: bool) -> Self {
        if in_place::is_possible(staging) {
            Self::InPlace
        } else if skip_journal {
            Self::Direct
        } else {
            Self::Journaled
        }
    }

    /// True if the commit could fall back to a direct removal when the disk is full.
    pub fn can_skip_journal(staging: &StagingPlan<'_>) -> bool {
        Self::choose(staging, true) == Self::Direct && DirectRemoval::is_possible(staging)
    }

    /// Returns the space that the commit needs on each device. A direct removal needs none, and
    /// reports what the journal would have needed. Fails if a folder cannot hold its new names.
    pub fn space_required(self, staging: &StagingPlan<'_>) -> Result<Vec<SpaceRequirement>> {
        if staging.staged_changes.is_empty() {
            return Ok(Vec::new());
        }
        match self {
            Self::InPlace => Ok(vec![in_place::space_required(staging)?]),
            Self::Journaled | Self::Direct => space::staging_space_required(staging),
        }
    }
}
