//! How a running job reports progress and learns that it is cancelled.

use std::cell::RefCell;
use std::io::{self, Read, Write};

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::{Error, Result};

const REPORT_EVERY: Duration = Duration::from_millis(50);

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Progress {
    pub label: String,
    pub done: u64,
    /// Zero while the amount of work is unknown.
    pub total: u64,
    pub bytes_per_second: Option<u64>,
}

/// The face that a job reports to.
pub trait Observer: Send + Sync {
    fn progress(&self, _progress: &Progress) {}

    /// A line of a build's or a script's output.
    fn line(&self, _line: &str) {}

    /// Leaves the terminal as the user had it, until the loan is dropped. `why` is for the user.
    fn lend_terminal(&self, _why: &str) -> io::Result<Loan> {
        Ok(Box::new(()))
    }
}

pub type Loan = Box<dyn Send>;

struct Silent;

impl Observer for Silent {}

struct Meter {
    progress: Progress,
    bytes: u64,
    started: Instant,
    reported: Instant,
}

#[derive(Clone)]
pub struct Monitor {
    cancelled: Arc<AtomicBool>,
    observer: Arc<dyn Observer>,
    meter: Arc<Mutex<Meter>>,
}

impl Default for Monitor {
    fn default() -> Self {
        Self::new(Arc::new(Silent))
    }
}

impl Monitor {
    pub fn new(observer: Arc<dyn Observer>) -> Self {
        let now = Instant::now();
        let meter = Meter { progress: Progress::default(), bytes: 0, started: now, reported: now };
        Self { cancelled: Arc::default(), observer, meter: Arc::new(Mutex::new(meter)) }
    }

    pub fn observer(&self) -> &dyn Observer {
        &*self.observer
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Ordering::Relaxed) { Err(Error::cancelled()) } else { Ok(()) }
    }

    fn meter(&self) -> MutexGuard<'_, Meter> {
        self.meter.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn progress(&self) -> Progress {
        self.meter().progress.clone()
    }

    /// Starts a phase of `total` units of work.
    pub fn phase(&self, label: impl Into<String>, total: u64) {
        let mut meter = self.meter();
        meter.progress = Progress { label: label.into(), total, ..Progress::default() };
        (meter.bytes, meter.started) = (0, Instant::now());
        log::debug!("{}", meter.progress.label);
        self.observer.progress(&meter.progress);
    }

    pub fn relabel(&self, label: String) {
        self.update(|meter| meter.progress.label = label);
    }

    /// A label that must be seen at once, since nothing will happen for a while.
    pub fn announce(&self, label: String) {
        let mut meter = self.meter();
        meter.progress.label = label;
        self.observer.progress(&meter.progress);
    }

    pub fn advance(&self, units: u64) {
        self.update(|meter| meter.progress.done += units);
    }

    pub fn reach(&self, done: u64) {
        self.update(|meter| meter.progress.done = done);
    }

    /// Counts downloaded bytes towards the rate that is shown.
    pub fn transferred(&self, bytes: u64) {
        self.update(|meter| {
            meter.bytes += bytes;
            let seconds = meter.started.elapsed().as_secs_f64().max(0.05);
            meter.progress.bytes_per_second = Some((meter.bytes as f64 / seconds) as u64);
        });
    }

    fn update(&self, change: impl FnOnce(&mut Meter)) {
        let mut meter = self.meter();
        change(&mut meter);
        if meter.reported.elapsed() >= REPORT_EVERY {
            meter.reported = Instant::now();
            self.observer.progress(&meter.progress);
        }
    }

    pub fn sleep(&self, duration: Duration) -> Result<()> {
        let end = Instant::now() + duration;
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            self.check()?;
            std::thread::sleep(left.min(REPORT_EVERY));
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
            self.check()?;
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
