//! Time limits, so that a test that would hang fails instead.

use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

/// The longest that a test waits for anything. It is generous because it must never be reached
/// on a machine that is merely slow.
pub const TIMEOUT: Duration = Duration::from_secs(300);

/// A guard that kills a process after [`TIMEOUT`], unless the guard is dropped first.
pub struct Watchdog {
    /// Dropping this sender wakes the timer thread, which then exits without killing anything.
    _alive: Sender<()>,
}

impl Watchdog {
    pub fn start(process_id: u32) -> Self {
        let (alive, dropped) = channel();
        std::thread::spawn(move || {
            if dropped.recv_timeout(TIMEOUT) == Err(RecvTimeoutError::Timeout) {
                eprintln!("process {process_id} still runs after {TIMEOUT:?}, so it is killed");
                _ = Command::new("sh").args(["-c", &format!("kill -KILL {process_id}")]).status();
            }
        });
        Self { _alive: alive }
    }
}

/// `Child::wait` with a time limit.
pub fn wait(child: &mut Child) -> ExitStatus {
    let _watchdog = Watchdog::start(child.id());
    child.wait().unwrap()
}

/// `Command::output` with a time limit. The limit also covers a grandchild that keeps a pipe open.
pub fn output(command: &mut Command) -> Output {
    let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let _watchdog = Watchdog::start(child.id());
    let (sender, finished) = channel();
    std::thread::spawn(move || sender.send(child.wait_with_output()));
    let output = finished.recv_timeout(TIMEOUT + Duration::from_secs(5));
    output.unwrap_or_else(|_| panic!("{command:?} did not finish")).unwrap()
}
