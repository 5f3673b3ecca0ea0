//! How a running job reports progress and learns that it is cancelled.

use std::cell::RefCell;
use std::io::{self, Read, Write};

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::{Error, Result};

const REPORT_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Progress {
    pub label: String,
    pub done: u64,
    /// Zero while the amount of work is unknown.
    pub total: u64,
    pub bytes_per_second: Option<u64>,
}

/// The face that a job reports to.
pub trait ProgressObserver: Send + Sync {
    fn on_progress(&self, _progress: &Progress) {}

    /// A line of a build's or a script's output.
    fn on_output_line(&self, _line: &str) {}

    /// Leaves the terminal as the user had it, until the loan is dropped. `why` is for the user.
    fn suspend_terminal(&self, _why: &str) -> io::Result<TerminalGuard> {
        Ok(Box::new(()))
    }
}

pub type TerminalGuard = Box<dyn Send>;

struct SilentObserver;

impl ProgressObserver for SilentObserver {}

struct ProgressMeter {
    progress: Progress,
    bytes_transferred: u64,
    started_at: Instant,
    last_reported_at: Instant,
}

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
        (meter.bytes_transferred, meter.started_at) = (0, Instant::now());
        log::debug!("{}", meter.progress.label);
        self.observer.on_progress(&meter.progress);
    }

    pub fn set_label(&self, label: String) {
        self.update(|meter| meter.progress.label = label);
    }

    /// A label that must be seen at once, since nothing will happen for a while.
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

    fn update(&self, change: impl FnOnce(&mut ProgressMeter)) {
        let mut meter = self.lock_meter();
        change(&mut meter);
        if meter.last_reported_at.elapsed() >= REPORT_INTERVAL {
            meter.last_reported_at = Instant::now();
            self.observer.on_progress(&meter.progress);
        }
    }

    pub fn sleep(&self, duration: Duration) -> Result<()> {
        let end = Instant::now() + duration;
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            self.check_cancelled()?;
            std::thread::sleep(left.min(REPORT_INTERVAL));
        }
        Ok(())
    }

    /// Like `io::copy`, but it stops when the job is cancelled.
    pub fn copy(&self, reader: &mut dyn Read, writer: &mut dyn Write) -> io::Result<u64> {
        thread_local!(static SPARE: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        // Thousands of small files would otherwise each pay for a fresh buffer.
        let mut buffer = SPARE.take();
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
        SPARE.set(buffer);
        Ok(total)
    }
}
