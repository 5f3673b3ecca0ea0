//! Runs jobs in the background, so that the screen never waits.
//!
//! Whoever starts a job keeps its handle, and the result comes back to that handle alone. Each lane
//! is a thread, so that a panel still opens while an install runs.

use std::any::Any;
use std::collections::HashMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use crate::base::monitor::{Progress, ProgressObserver, TerminalGuard};
use crate::base::{Error, ErrorKind, Monitor, Result};

/// A target, by its place in the browser.
pub type TabId = usize;

/// The jobs of one lane run in the order in which they were started.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Lane {
    Open(TabId),
    BuildIndex(TabId),
    FileSearch(TabId),
    CheckRelations(TabId),
    Inspect(TabId),
    Dependents(TabId),
    Contents(TabId),
    Page,
    Viewer,
    /// Quitting waits for these.
    Write,
}

pub enum WorkerEvent {
    /// A job has come further.
    Progress,
    /// A line of a build's or a script's output.
    OutputLine(String),
    /// The job needs the real terminal, for this reason, and waits for the loan.
    SuspendTerminal(String, Sender<TerminalGuard>),
    /// Exactly one of these follows every job, once its handle has the result.
    Done(Lane),
}

/// Dropping it cancels the job.
#[must_use]
pub struct Job<T> {
    result: Receiver<Result<T>>,
    monitor: Monitor,
}

impl<T> Job<T> {
    /// Gives the result once.
    pub fn take_result(&self) -> Option<Result<T>> {
        self.result.try_recv().ok()
    }

    /// Tells its progress, and cancels it.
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

    fn suspend_terminal(&self, why: &str) -> io::Result<TerminalGuard> {
        let (sender, loan) = channel();
        self.0(WorkerEvent::SuspendTerminal(why.into(), sender));
        loan.recv().map_err(|_| io::Error::other("the browser has closed"))
    }
}

type Task = Box<dyn FnOnce() + Send>;

pub struct Worker {
    event_sender: EventSender,
    lanes: HashMap<Lane, Sender<Task>>,
    /// The lane of each job whose end has not been seen.
    unfinished_jobs: Vec<Lane>,
}

impl Worker {
    pub fn new(emit: impl Fn(WorkerEvent) + Send + Sync + 'static) -> Self {
        Self {
            event_sender: EventSender(Arc::new(emit)),
            lanes: HashMap::new(),
            unfinished_jobs: Vec::new(),
        }
    }

    pub fn start<T: Send + 'static>(
        &mut self,
        lane: Lane,
        work: impl FnOnce(&Monitor) -> Result<T> + Send + 'static,
    ) -> Job<T> {
        let (sender, result) = channel();
        let reporter = self.event_sender.clone();
        let monitor = Monitor::new(Arc::new(reporter.clone()));
        let job = Job { result, monitor: monitor.clone() };
        let task = move || {
            _ = sender.send(run_catching_panics(work, &monitor));
            reporter.0(WorkerEvent::Done(lane));
        };
        self.unfinished_jobs.push(lane);
        _ = self.lanes.entry(lane).or_insert_with(spawn_lane_thread).send(Box::new(task));
        job
    }

    /// To be told of each `Event::Done`.
    pub fn mark_finished(&mut self, lane: Lane) {
        if let Some(at) = self.unfinished_jobs.iter().position(|&other| other == lane) {
            self.unfinished_jobs.swap_remove(at);
        }
    }

    pub fn busy_lanes(&self) -> &[Lane] {
        &self.unfinished_jobs
    }
}

fn spawn_lane_thread() -> Sender<Task> {
    let (sender, tasks) = channel::<Task>();
    std::thread::spawn(move || tasks.into_iter().for_each(|task| task()));
    sender
}

/// A bug in one job must show as that job's failure, and not as a wait without end.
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
    let written = panic.downcast_ref::<String>().map(String::as_str);
    let cause = written.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a job panicked");
    Error::new(ErrorKind::Io, format!("pawl has a bug: {cause}"))
}
