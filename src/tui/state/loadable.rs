//! Something that the worker is asked for, and how far that has come.

use crate::base::{Error, Monitor, Result};
use crate::worker::{Job, Lane, Worker};

#[derive(Default)]
pub enum Loadable<T> {
    #[default]
    NotStarted,
    Loading(Job<T>),
    Ready(T),
    Failed(Error),
}

impl<T: Send + 'static> Loadable<T> {
    /// Starts the job, unless it has been asked for before.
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

    /// While it is awaited.
    pub fn monitor(&self) -> Option<&Monitor> {
        if let Self::Loading(job) = self { Some(job.monitor()) } else { None }
    }

    pub fn error(&self) -> Option<&Error> {
        if let Self::Failed(error) = self { Some(error) } else { None }
    }

    /// Takes in the job's result. Returns whether it came just now.
    pub fn poll(&mut self) -> bool {
        let Self::Loading(job) = self else { return false };
        let Some(result) = job.take_result() else { return false };
        *self = result.map_or_else(Self::Failed, Self::Ready);
        true
    }
}

/// The result of the job in a slot, which is then empty.
pub fn take_job_result<T>(slot: &mut Option<Job<T>>) -> Option<Result<T>> {
    let result = slot.as_ref()?.take_result()?;
    *slot = None;
    Some(result)
}
