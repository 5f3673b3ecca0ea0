//! Kills the real program at a chosen point of its run.
//!
//! The program runs under ptrace, which pauses its main thread before and after each system call.
//! The test looks at the disk during those pauses, so a kill cannot miss a short-lived state.

use std::process::Stdio;

use nix::sys::ptrace::{self, Options};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::Pid;
use test_support::Watchdog;

use crate::sandbox::{PAWL, Sandbox};

/// Runs a pawl command under ptrace. The run is divided into phases by the state of the disk.
pub struct Tracer<'a> {
    pub sandbox: &'a Sandbox,
    /// The arguments for pawl.
    pub line: &'a str,
    /// The run starts in phase 0, and enters phase `n + 1` once milestone `n` is true.
    pub milestones: &'a [&'a dyn Fn() -> bool],
}

/// A pause of the traced program.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pause {
    pub phase: usize,
    /// The number of earlier pauses in the same phase.
    pub position: usize,
}

impl Tracer<'_> {
    /// Runs the command to its end, and returns `count` evenly spaced pauses from each phase.
    pub fn spread_of_pauses(&self, count: usize) -> Vec<Pause> {
        let mut lengths = vec![0; self.milestones.len() + 1];
        self.run_until(|pause| {
            lengths[pause.phase] += 1;
            false
        });
        assert!(!lengths.contains(&0), "`{}` missed a milestone: {lengths:?}", self.line);
        let mut pauses = Vec::new();
        for (phase, length) in lengths.into_iter().enumerate() {
            let positions = (0..count).map(|part| length * (2 * part + 1) / (2 * count));
            pauses.extend(positions.map(|position| Pause { phase, position }));
        }
        pauses
    }

    /// Runs the command and sends it SIGKILL at `kill_point`. Returns the phase that it had
    /// reached, which is later than requested if this run made fewer system calls.
    pub fn kill_at(&self, kill_point: Pause) -> usize {
        self.run_until(|pause| pause >= kill_point).phase
    }

    /// Runs the command until it exits or `should_kill` returns true. Returns the last pause.
    fn run_until(&self, mut should_kill: impl FnMut(Pause) -> bool) -> Pause {
        // The shell waits for its input to close, which gives the test time to attach.
        let mut command = self.sandbox.program("sh");
        command.args(["-c", "read go; exec \"$@\"", "sh", &PAWL]);
        command.args(self.sandbox.arguments(self.line));
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        #[expect(clippy::zombie_processes, reason = "waitpid below reaps it")]
        let mut child = command.spawn().unwrap();
        let _watchdog = Watchdog::start(child.id());
        let pid = Pid::from_raw(child.id() as i32);
        let options = Options::PTRACE_O_TRACESYSGOOD | Options::PTRACE_O_EXITKILL;
        ptrace::seize(pid, options).expect("this test needs permission to use ptrace");
        ptrace::interrupt(pid).unwrap();
        drop(child.stdin.take());

        let mut pause = Pause::default();
        loop {
            let signal = match waitpid(pid, None).unwrap() {
                WaitStatus::Exited(..) | WaitStatus::Signaled(..) => return pause,
                WaitStatus::Stopped(_, signal) => Some(signal),
                WaitStatus::PtraceSyscall(_) => {
                    if self.milestones.get(pause.phase).is_some_and(|is_reached| is_reached()) {
                        pause = Pause { phase: pause.phase + 1, position: 0 };
                    }
                    if should_kill(pause) {
                        child.kill().unwrap();
                        continue;
                    }
                    pause.position += 1;
                    None
                }
                _ => None,
            };
            // Resuming fails if another thread has ended the process. The next wait reports that.
            _ = ptrace::syscall(pid, signal);
        }
    }
}
