//! The state of the Confirm page, where the user reviews a change before it is applied.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::loadable::Loadable;
use crate::operations::change::proposal::{ChangeCommand, ChangeRequest, Proposal};
use crate::operations::change::step_files::StepFiles;
use crate::operations::open::{Environment, Snapshot, TargetSpec};
use crate::plan::RequestItem;
use crate::worker::Job;

/// The target that the change applies to.
#[derive(Clone)]
pub enum ConfirmTarget {
    Loaded(Arc<Snapshot>),
    /// A target that has to be loaded first, such as another disk that a package is copied to.
    Unloaded(Box<TargetSpec>, Environment),
}

/// A request, and the proposal that the worker makes for it.
pub struct ConfirmPage {
    pub target: ConfirmTarget,
    pub request: ChangeRequest,
    pub proposal: Loadable<Arc<Proposal>>,
    /// The tab's queue, if the request includes it. Applying the change then clears the queue.
    pub original_queue: Option<Vec<RequestItem>>,
    /// A line to show above the plan, such as why it was made again.
    pub note: Option<String>,
    /// The job that downloads the plan's packages, so that their sizes and files can be shown.
    pub download_job: Option<Job<()>>,
    /// The file list of each unfolded step, by the step's position in the plan.
    pub unfolded_steps: BTreeMap<usize, Loadable<StepFiles>>,
}

impl ConfirmPage {
    /// Returns the items of the request, if it includes the tab's queue and so can be edited.
    pub fn queued_items(&self) -> Option<&[RequestItem]> {
        match &self.request.command {
            ChangeCommand::Packages(request) if self.original_queue.is_some() => {
                Some(&request.items)
            }
            _ => None,
        }
    }
}
