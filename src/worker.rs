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

use crate::base::monitor::{Loan, Observer, Progress};
use crate::base::{Error, ErrorKind, Monitor, Result};

/// A target, by its place in the browser.
pub type TabId = usize;

/// The jobs of one lane run in the order in which they were started.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Lane {
    Open(TabId),
    Index(TabId),
    Files(TabId),
    Judge(TabId),
    Inspect(TabId),
    Relate(TabId),
    Contents(TabId),
    Page,
    Viewer,
    /// Quitting waits for these.
    Write,
}

pub enum Event {
    /// A job has come further.
    Progress,
    /// A line of a build's or a script's output.
    Line(String),
    /// The job needs the real terminal, for this reason, and waits for the loan.
    Terminal(String, Sender<Loan>),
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
struct Reporter(Arc<dyn Fn(Event) + Send + Sync>);

impl Observer for Reporter {
    fn progress(&self, _: &Progress) {
        self.0(Event::Progress);
    }

    fn line(&self, line: &str) {
        self.0(Event::Line(line.to_owned()));
    }

    fn lend_terminal(&self, why: &str) -> io::Result<Loan> {
        let (sender, loan) = channel();
        self.0(Event::Terminal(why.into(), sender));
        loan.recv().map_err(|_| io::Error::other("the browser has closed"))
    }
}

type FetchedStep = Box<dyn FnOnce() + Send>;

pub struct Worker {
    reporter: Reporter,
    lanes: HashMap<Lane, Sender<FetchedStep>>,
    /// The lane of each job whose end has not been seen.
    unfinished: Vec<Lane>,
}

impl Worker {
    pub fn new(emit: impl Fn(Event) + Send + Sync + 'static) -> Self {
        Self { reporter: Reporter(Arc::new(emit)), lanes: HashMap::new(), unfinished: Vec::new() }
    }

    pub fn start<T: Send + 'static>(
        &mut self,
        lane: Lane,
        work: impl FnOnce(&Monitor) -> Result<T> + Send + 'static,
    ) -> Job<T> {
        let (sender, result) = channel();
        let reporter = self.reporter.clone();
        let monitor = Monitor::new(Arc::new(reporter.clone()));
        let job = Job { result, monitor: monitor.clone() };
        let task = move || {
            _ = sender.send(attempt(work, &monitor));
            reporter.0(Event::Done(lane));
        };
        self.unfinished.push(lane);
        _ = self.lanes.entry(lane).or_insert_with(start_lane).send(Box::new(task));
        job
    }

    /// To be told of each `Event::Done`.
    pub fn finished(&mut self, lane: Lane) {
        if let Some(at) = self.unfinished.iter().position(|&other| other == lane) {
            self.unfinished.swap_remove(at);
        }
    }

    pub fn busy_lanes(&self) -> &[Lane] {
        &self.unfinished
    }
}

fn start_lane() -> Sender<FetchedStep> {
    let (sender, tasks) = channel::<FetchedStep>();
    std::thread::spawn(move || tasks.into_iter().for_each(|task| task()));
    sender
}

/// A bug in one job must show as that job's failure, and not as a wait without end.
fn attempt<T>(work: impl FnOnce(&Monitor) -> Result<T>, monitor: &Monitor) -> Result<T> {
    monitor.check()?;
    let result =
        catch_unwind(AssertUnwindSafe(|| work(monitor))).unwrap_or_else(|panic| Err(bug(&*panic)));
    if let Err(error) = &result
        && !error.is_cancelled()
    {
        log::warn!("a job failed: {error:?}");
    }
    result
}

fn bug(panic: &dyn Any) -> Error {
    let written = panic.downcast_ref::<String>().map(String::as_str);
    let cause = written.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a job panicked");
    Error::new(ErrorKind::Io, format!("pawl has a bug: {cause}"))
}
