//! A change that waits for the user's word.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::loadable::Loadable;
use crate::operations::change::proposal::{ChangeRequest, Proposal};
use crate::operations::change::step_files::StepFiles;
use crate::operations::open::{Environment, Snapshot, TargetSpec};
use crate::plan::RequestItem;
use crate::worker::Job;

/// The target that a proposal is about.
#[derive(Clone)]
pub enum ConfirmTarget {
    Loaded(Arc<Snapshot>),
    /// One that must be read first: another disk, or one that has changed.
    Unloaded(Box<TargetSpec>, Environment),
}

pub struct ConfirmPage {
    pub target: ConfirmTarget,
    pub request: ChangeRequest,
    pub proposal: Loadable<Arc<Proposal>>,
    /// The queue as it was, if the request was made from it. Going back leaves it so.
    pub original_queue: Option<Vec<RequestItem>>,
    pub note: Option<String>,
    /// The packages are being fetched, to look into them.
    pub download_job: Option<Job<()>>,
    /// The files of the steps that are unfolded, by their positions.
    pub unfolded_steps: BTreeMap<usize, Loadable<StepFiles>>,
}
