//! A change that waits for the user's word.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::load::Load;
use crate::operations::change::proposal::{ChangeRequest, Proposal};
use crate::operations::change::step_files::StepFiles;
use crate::operations::open::{Environment, Snapshot, TargetSpec};
use crate::plan::Wish;
use crate::worker::Job;

/// The target that a proposal is about.
#[derive(Clone)]
pub enum Subject {
    Loaded(Arc<Snapshot>),
    /// One that must be read first: another disk, or one that has changed.
    Unread(Box<TargetSpec>, Environment),
}

pub struct Confirm {
    pub subject: Subject,
    pub ask: ChangeRequest,
    pub proposal: Load<Arc<Proposal>>,
    /// The queue as it was, if the request was made from it. Going back leaves it so.
    pub queue: Option<Vec<Wish>>,
    pub note: Option<String>,
    /// The packages are being fetched, to look into them.
    pub downloading: Option<Job<()>>,
    /// The files of the steps that are unfolded, by their positions.
    pub unfolded: BTreeMap<usize, Load<StepFiles>>,
}
