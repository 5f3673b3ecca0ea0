//! How a running job reports progress and learns that it is cancelled.

use std::cell::RefCell;
use std::io::{self, Read, Write};

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::{Error, Result};

/// The shortest time between routine progress reports, and how often `sleep` checks for
/// cancellation.
const REPORT_INTERVAL: Duration = Duration::from_millis(50);

/// The progress of a job's current phase. The phase chooses the unit of `done` and `total`.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Progress {
    pub label: String,
    pub done: u64,
    /// Zero while the amount of work is unknown.
    pub total: u64,
    /// The download rate. `None` if this phase has downloaded nothing.
    pub bytes_per_second: Option<u64>,
}

/// Receives a job's progress and output. The front ends implement this trait.
pub trait ProgressObserver: Send + Sync {
    fn on_progress(&self, _progress: &Progress) {}

    /// Receives one line of output from a build or a script.
    fn on_output_line(&self, _line: &str) {}

    /// Restores the terminal to its normal state until the guard is dropped, so that a child
    /// process can use it. The reason is shown to the user.
    fn suspend_terminal(&self, _reason: &str) -> io::Result<TerminalGuard> {
        Ok(Box::new(()))
    }
}

/// Keeps the front end off the terminal until it is dropped.
pub type TerminalGuard = Box<dyn Send>;

struct SilentObserver;

impl ProgressObserver for SilentObserver {}

struct ProgressMeter {
    progress: Progress,
    bytes_transferred: u64,
    started_at: Instant,
    last_reported_at: Instant,
}

/// A job's link to the front end, passed to every function that may take a while.
///
/// The job reports progress through its monitor and calls `check_cancelled` regularly. The front
/// end creates the monitor and keeps a clone, since clones share their progress and cancellation.
/// The default monitor reports to nobody.
#[derive(Clone)]
pub struct Monitor {
    cancelled: Arc<AtomicBool>,
    observer: Arc<dyn ProgressObserver>,
    meter: Arc<Mutex<ProgressMeter>>,
}

impl Default for Monitor {
    fn default() -> Self {
        Self::new(Arc::new(SilentObserver))
    }
}

impl Monitor {
    pub fn new(observer: Arc<dyn ProgressObserver>) -> Self {
        let now = Instant::now();
        let meter = ProgressMeter {
            progress: Progress::default(),
            bytes_transferred: 0,
            started_at: now,
            last_reported_at: now,
        };
        Self { cancelled: Arc::default(), observer, meter: Arc::new(Mutex::new(meter)) }
    }

    pub fn observer(&self) -> &dyn ProgressObserver {
        &*self.observer
    }

    /// Asks the job to stop. Its next call to `check_cancelled` fails.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    pub fn check_cancelled(&self) -> Result<()> {
        if self.cancelled.load(Ordering::Relaxed) { Err(Error::cancelled()) } else { Ok(()) }
    }

    fn lock_meter(&self) -> MutexGuard<'_, ProgressMeter> {
        self.meter.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn progress(&self) -> Progress {
        self.lock_meter().progress.clone()
    }

    /// Starts a phase of `total` units of work.
    pub fn start_phase(&self, label: impl Into<String>, total: u64) {
        let mut meter = self.lock_meter();
        meter.progress = Progress { label: label.into(), total, ..Progress::default() };
        meter.bytes_transferred = 0;
        meter.started_at = Instant::now();
        log::debug!("{}", meter.progress.label);
        self.observer.on_progress(&meter.progress);
    }

    pub fn set_label(&self, label: String) {
        self.update(|meter| meter.progress.label = label);
    }

    /// Sets the label and always notifies the observer. Use this before a wait, when no later
    /// update would deliver the label.
    pub fn set_label_immediately(&self, label: String) {
        let mut meter = self.lock_meter();
        meter.progress.label = label;
        self.observer.on_progress(&meter.progress);
    }

    pub fn advance(&self, units: u64) {
        self.update(|meter| meter.progress.done += units);
    }

    pub fn set_position(&self, done: u64) {
        self.update(|meter| meter.progress.done = done);
    }

    /// Counts downloaded bytes towards the rate that is shown.
    pub fn record_transfer(&self, bytes: u64) {
        self.update(|meter| {
            meter.bytes_transferred += bytes;
            let seconds = meter.started_at.elapsed().as_secs_f64().max(0.05);
            meter.progress.bytes_per_second =
                Some((meter.bytes_transferred as f64 / seconds) as u64);
        });
    }

    /// Applies `change`, and notifies the observer at most once per `REPORT_INTERVAL`.
    fn update(&self, change: impl FnOnce(&mut ProgressMeter)) {
        let mut meter = self.lock_meter();
        change(&mut meter);
        if meter.last_reported_at.elapsed() >= REPORT_INTERVAL {
            meter.last_reported_at = Instant::now();
            self.observer.on_progress(&meter.progress);
        }
    }

    /// Sleeps for `duration`, or fails early if the job is cancelled.
    pub fn sleep(&self, duration: Duration) -> Result<()> {
        let deadline = Instant::now() + duration;
        while let Some(remaining) = deadline.checked_duration_since(Instant::now()) {
            self.check_cancelled()?;
            std::thread::sleep(remaining.min(REPORT_INTERVAL));
        }
        Ok(())
    }

    /// Copies like `io::copy`, but fails as soon as the job is cancelled.
    pub fn copy(&self, reader: &mut dyn Read, writer: &mut dyn Write) -> io::Result<u64> {
        thread_local!(static BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        // Reuse the buffer, or thousands of small files would each allocate a new one.
        let mut buffer = BUFFER.take();
        buffer.resize(128 << 10, 0);
        let mut total = 0;
        loop {
            self.check_cancelled()?;
            match reader.read(&mut buffer) {
                Ok(0) => break,
                Ok(count) => {
                    writer.write_all(&buffer[..count])?;
                    total += count as u64;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        BUFFER.set(buffer);
        Ok(total)
    }
}
