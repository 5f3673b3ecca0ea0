//! Values that the worker computes in the background.

use crate::base::{Error, Monitor, Result};
use crate::worker::{Job, Lane, Worker};

/// A value that a job produces, in any stage of loading. Replacing or dropping it cancels the job.
#[derive(Default)]
pub enum Loadable<T> {
    #[default]
    NotStarted,
    Loading(Job<T>),
    Ready(T),
    Failed(Error),
}

impl<T: Send + 'static> Loadable<T> {
    /// Starts the job, unless it has already been started.
    pub fn ensure_started(
        &mut self,
        worker: &mut Worker,
        lane: Lane,
        work: impl FnOnce(&Monitor) -> Result<T> + Send + 'static,
    ) {
        if matches!(self, Self::NotStarted) {
            *self = Self::Loading(worker.start(lane, work));
        }
    }
}

impl<T> Loadable<T> {
    pub fn ready(&self) -> Option<&T> {
        if let Self::Ready(value) = self { Some(value) } else { None }
    }

    /// Returns the job's monitor while it is loading.
    pub fn monitor(&self) -> Option<&Monitor> {
        if let Self::Loading(job) = self { Some(job.monitor()) } else { None }
    }

    pub fn error(&self) -> Option<&Error> {
        if let Self::Failed(error) = self { Some(error) } else { None }
    }

    /// Stores the job's result if it has arrived. Returns true only from the call that stores it.
    pub fn poll(&mut self) -> bool {
        let Self::Loading(job) = self else { return false };
        let Some(result) = job.take_result() else { return false };
        *self = result.map_or_else(Self::Failed, Self::Ready);
        true
    }
}

/// Returns the result of the job in `slot` if it has finished, and then empties the slot.
pub fn take_job_result<T>(slot: &mut Option<Job<T>>) -> Option<Result<T>> {
    let result = slot.as_ref()?.take_result()?;
    *slot = None;
    Some(result)
}
