//! Runs the browser's jobs in the background, so that the UI thread never blocks.
//!
//! [`Worker::start`] queues a job on a [`Lane`] and returns a [`Job`] handle, which alone receives
//! the result. Each lane has its own thread, so a panel can still load while an install runs.
//! [`WorkerEvent`]s tell the UI thread when there is progress to draw or a result to collect.

use std::any::Any;
use std::collections::HashMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use crate::base::monitor::{Progress, ProgressObserver, TerminalGuard};
use crate::base::{Error, ErrorKind, Monitor, Result};

/// The index of a target's tab in the browser.
pub type TabId = usize;

/// A queue of jobs with its own thread. Jobs in one lane run in the order they were started.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Lane {
    /// Opens a tab's target and loads its sources.
    Open(TabId),
    /// Builds the full-text index and the relation graph.
    BuildIndex(TabId),
    /// Loads and searches the packages' file lists.
    FileSearch(TabId),
    /// Looks for broken relations among the installed packages.
    CheckRelations(TabId),
    /// Loads a package's details for the panel.
    Inspect(TabId),
    /// Finds a package's reverse dependencies.
    Dependents(TabId),
    /// Lists or compares the files in a package.
    Contents(TabId),
    /// Loads what a page or dialog shows, such as a proposal or the history.
    Page,
    /// Reads and searches the file in the viewer.
    Viewer,
    /// Runs the jobs that write to disk. Quitting waits for them to finish.
    Write,
}

/// A notification from a job's thread to the UI thread.
pub enum WorkerEvent {
    /// A job's progress has changed. The new value is in its monitor.
    Progress,
    /// A line of a build's or a script's output.
    OutputLine(String),
    /// A job needs the real terminal for the given reason, and blocks until it is sent the guard.
    SuspendTerminal(String, Sender<TerminalGuard>),
    /// A job has ended. This is sent exactly once per job, after the result reaches its handle.
    Done(Lane),
}

/// The handle of a background job. Dropping the handle cancels the job.
#[must_use]
pub struct Job<T> {
    result: Receiver<Result<T>>,
    monitor: Monitor,
}

impl<T> Job<T> {
    /// Returns the result without blocking, or `None` if it is not ready or was already taken.
    pub fn take_result(&self) -> Option<Result<T>> {
        self.result.try_recv().ok()
    }

    /// Returns the monitor through which the caller can read the job's progress or cancel it.
    pub fn monitor(&self) -> &Monitor {
        &self.monitor
    }
}

impl<T> Drop for Job<T> {
    fn drop(&mut self) {
        self.monitor.cancel();
    }
}

#[derive(Clone)]
struct EventSender(Arc<dyn Fn(WorkerEvent) + Send + Sync>);

impl ProgressObserver for EventSender {
    fn on_progress(&self, _: &Progress) {
        self.0(WorkerEvent::Progress);
    }

    fn on_output_line(&self, line: &str) {
        self.0(WorkerEvent::OutputLine(line.to_owned()));
    }

    fn suspend_terminal(&self, reason: &str) -> io::Result<TerminalGuard> {
        let (sender, guard_receiver) = channel();
        self.0(WorkerEvent::SuspendTerminal(reason.into(), sender));
        guard_receiver.recv().map_err(|_| io::Error::other("the browser has closed"))
    }
}

type Task = Box<dyn FnOnce() + Send>;

/// Starts jobs and tracks which lanes are busy. A lane's thread is spawned on first use.
pub struct Worker {
    event_sender: EventSender,
    lanes: HashMap<Lane, Sender<Task>>,
    /// The lane of each job that has been started but not yet passed to `mark_finished`.
    unfinished_jobs: Vec<Lane>,
}

impl Worker {
    /// Creates a worker that calls `emit`, on a job's thread, for each event.
    pub fn new(emit: impl Fn(WorkerEvent) + Send + Sync + 'static) -> Self {
        Self {
            event_sender: EventSender(Arc::new(emit)),
            lanes: HashMap::new(),
            unfinished_jobs: Vec::new(),
        }
    }

    /// Queues `work` on `lane`. It is skipped if the job is cancelled before its turn comes.
    pub fn start<T: Send + 'static>(
        &mut self,
        lane: Lane,
        work: impl FnOnce(&Monitor) -> Result<T> + Send + 'static,
    ) -> Job<T> {
        let (sender, result) = channel();
        let event_sender = self.event_sender.clone();
        let monitor = Monitor::new(Arc::new(event_sender.clone()));
        let job = Job { result, monitor: monitor.clone() };
        let task = move || {
            _ = sender.send(run_catching_panics(work, &monitor));
            event_sender.0(WorkerEvent::Done(lane));
        };
        self.unfinished_jobs.push(lane);
        _ = self.lanes.entry(lane).or_insert_with(spawn_lane_thread).send(Box::new(task));
        job
    }

    /// Records that one job in `lane` has ended. Call this for every [`WorkerEvent::Done`].
    pub fn mark_finished(&mut self, lane: Lane) {
        if let Some(position) = self.unfinished_jobs.iter().position(|&other| other == lane) {
            self.unfinished_jobs.swap_remove(position);
        }
    }

    /// Returns the lane of each unfinished job, so a lane may appear more than once.
    pub fn busy_lanes(&self) -> &[Lane] {
        &self.unfinished_jobs
    }
}

fn spawn_lane_thread() -> Sender<Task> {
    let (sender, tasks) = channel::<Task>();
    std::thread::spawn(move || tasks.into_iter().for_each(|task| task()));
    sender
}

/// Runs `work` and turns a panic into an error, so that a bug fails the job instead of leaving the
/// UI waiting for ever.
fn run_catching_panics<T>(
    work: impl FnOnce(&Monitor) -> Result<T>,
    monitor: &Monitor,
) -> Result<T> {
    monitor.check_cancelled()?;
    let result = catch_unwind(AssertUnwindSafe(|| work(monitor)))
        .unwrap_or_else(|panic| Err(panic_to_error(&*panic)));
    if let Err(error) = &result
        && !error.is_cancelled()
    {
        log::warn!("a job failed: {error:?}");
    }
    result
}

fn panic_to_error(panic: &dyn Any) -> Error {
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    let cause = formatted.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a job panicked");
    Error::new(ErrorKind::Io, format!("pawl has a bug: {cause}"))
}
