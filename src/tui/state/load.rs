//! Something that the worker is asked for, and how far that has come.

use crate::base::{Error, Monitor, Result};
use crate::worker::{Job, Lane, Worker};

#[derive(Default)]
pub enum Load<T> {
    #[default]
    Unasked,
    Waiting(Job<T>),
    Ready(T),
    Failed(Error),
}

impl<T: Send + 'static> Load<T> {
    /// Starts the job, unless it has been asked for before.
    pub fn ask(
        &mut self,
        worker: &mut Worker,
        lane: Lane,
        work: impl FnOnce(&Monitor) -> Result<T> + Send + 'static,
    ) {
        if matches!(self, Self::Unasked) {
            *self = Self::Waiting(worker.start(lane, work));
        }
    }
}

impl<T> Load<T> {
    pub fn ready(&self) -> Option<&T> {
        if let Self::Ready(value) = self { Some(value) } else { None }
    }

    /// While it is awaited.
    pub fn monitor(&self) -> Option<&Monitor> {
        if let Self::Waiting(job) = self { Some(job.monitor()) } else { None }
    }

    pub fn failure(&self) -> Option<&Error> {
        if let Self::Failed(error) = self { Some(error) } else { None }
    }

    /// Takes in the job's result. Returns whether it came just now.
    pub fn collect(&mut self) -> bool {
        let Self::Waiting(job) = self else { return false };
        let Some(result) = job.take_result() else { return false };
        *self = result.map_or_else(Self::Failed, Self::Ready);
        true
    }
}

/// The result of the job in a slot, which is then empty.
pub fn finish<T>(slot: &mut Option<Job<T>>) -> Option<Result<T>> {
    let result = slot.as_ref()?.take_result()?;
    *slot = None;
    Some(result)
}
