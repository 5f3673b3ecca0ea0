//! Runs other programs: collects their output line by line, stops them on a cancel, hands them the
//! terminal when they need it, and runs them as another user.

use std::collections::VecDeque;
use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};
use std::process::Child;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

use crate::base::monitor::TerminalGuard;
use crate::base::platform::ForegroundGuard;
use crate::base::text::{escape_controls, redact_credentials};
use crate::base::{Error, ErrorKind, IoContext, Monitor, Result, limits, platform};
use crate::systems::TargetSettings;

const MAX_LINE_BYTES: usize = 4096;
const MAX_RETAINED_LINES: usize = 200;
/// How many lines of a program's output are repeated when it takes the terminal to ask a question.
const PROMPT_CONTEXT_LINES: usize = 12;
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// How long to wait, after a program exits, for output from processes that it left running.
const OUTPUT_GRACE_PERIOD: Duration = Duration::from_millis(200);

/// The result of running a program.
pub struct ProcessOutput {
    pub status: ExitStatus,
    /// The last lines of its standard output and standard error, without colours or credentials.
    pub last_lines: Vec<String>,
}

impl ProcessOutput {
    /// Fails if the program did. The error names `description` and quotes the last
    /// `line_count` lines.
    pub fn require_success(
        &self,
        kind: ErrorKind,
        description: &str,
        line_count: usize,
    ) -> Result<()> {
        if self.status.success() {
            return Ok(());
        }
        let tail = self.last_lines[self.last_lines.len().saturating_sub(line_count)..]
            .iter()
            .map(|line| format!("\n  {line}"));
        Err(Error::new(
            kind,
            format!("{description} failed ({}){}", self.status, tail.collect::<String>()),
        ))
    }
}

/// Cleans a line of output for display. This removes colours and credentials, and keeps only the
/// last state of a line that was redrawn with carriage returns.
fn clean_output_line(raw: &[u8]) -> String {
    let text = String::from_utf8_lossy(raw);
    redact_credentials(without_colours(text.trim_end().rsplit('\r').next().unwrap_or_default()))
}

fn without_colours(text: &str) -> String {
    let mut pieces = text.split("\x1b[");
    let first = pieces.next().unwrap_or_default();
    let rest = pieces.map(|piece| {
        piece.trim_start_matches(|c| matches!(c, '0'..='?')).get(1..).unwrap_or_default()
    });
    [first].into_iter().chain(rest).collect()
}

/// Splits a program's output into lines, and forwards it to the log and to the user.
struct OutputCollector<'a> {
    monitor: &'a Monitor,
    log: &'a mut dyn Write,
    partial_line: Vec<u8>,
    last_lines: VecDeque<String>,
    /// Set while the program has the terminal. Its output is then echoed there as it arrives.
    terminal: Option<(ForegroundGuard, TerminalGuard)>,
}

impl OutputCollector<'_> {
    fn push_bytes(&mut self, bytes: &[u8]) {
        // Ignore errors in writing the log. If the disk is full, the build itself will fail.
        _ = self.log.write_all(bytes);
        if self.terminal.is_some() {
            echo_to_stderr(bytes);
        }
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.partial_line.extend(piece);
            if piece.ends_with(b"\n") || self.partial_line.len() >= MAX_LINE_BYTES {
                self.end_line();
            }
        }
    }

    fn end_line(&mut self) {
        if self.partial_line.is_empty() {
            return;
        }
        let line = clean_output_line(&std::mem::take(&mut self.partial_line));
        if self.terminal.is_none() {
            self.monitor.observer().on_output_line(&line);
        }
        self.last_lines.push_back(line);
        self.last_lines.drain(..self.last_lines.len().saturating_sub(MAX_RETAINED_LINES));
    }

    /// Moves a program that stopped to wait for the terminal to the foreground, and resumes it. The
    /// program keeps the terminal until it exits.
    fn give_terminal_to_child(&mut self, child: &Child, program: &Path) -> io::Result<()> {
        if self.terminal.is_none() {
            let mut message = format!("{} needs the terminal.", program.display());
            let recent_lines = self
                .last_lines
                .iter()
                .skip(self.last_lines.len().saturating_sub(PROMPT_CONTEXT_LINES));
            message.extend(recent_lines.map(|line| format!("\n{line}")));
            let guard = self.monitor.observer().suspend_terminal(&message)?;
            echo_to_stderr(&self.partial_line);
            self.terminal = Some((platform::move_to_foreground(child)?, guard));
        }
        platform::resume_process_group(child);
        Ok(())
    }
}

fn echo_to_stderr(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let lines: Vec<_> = text
        .split('\n')
        .map(|line| escape_controls(&without_colours(line.trim_end_matches('\r'))).into_owned())
        .collect();
    _ = write!(io::stderr(), "{}", lines.join("\n"));
}

/// Returns true if a script's `#!` line ends in CRLF, which prevents the script from being run.
pub fn has_crlf_shebang(script: &[u8]) -> bool {
    let first_line = script.split(|&byte| byte == b'\n').next().unwrap_or_default();
    first_line.starts_with(b"#!") && first_line.ends_with(b"\r")
}

/// Returns a command that runs `path`. A script with no `#!` line runs under sh, as from a shell.
pub fn script_command(path: &Path) -> Command {
    let mut head = [0; 4];
    let read = limits::open_regular_file(path).and_then(|mut file| file.read(&mut head));
    if read.is_err()
        || head.starts_with(b"#!")
        || head == *b"\x7fELF"
        || !platform::is_executable(path)
    {
        return Command::new(path);
    }
    let mut command = Command::new("sh");
    command.arg(path);
    command
}

/// Like [`run`], but without a log, and the program can read from the terminal.
pub fn run_interactive(mut command: Command, monitor: &Monitor) -> Result<ProcessOutput> {
    command.stdin(if io::stdin().is_terminal() { Stdio::inherit() } else { Stdio::null() });
    spawn_and_wait(command, monitor, &mut io::sink())
}

/// Runs a program with no input, and copies its output to `log`.
///
/// The program gets its own process group, so that a cancel also kills its children. If it tries to
/// use the terminal, it is given the terminal.
pub fn run(mut command: Command, monitor: &Monitor, log: &mut dyn Write) -> Result<ProcessOutput> {
    command.stdin(Stdio::null());
    spawn_and_wait(command, monitor, log)
}

fn spawn_and_wait(
    mut command: Command,
    monitor: &Monitor,
    log: &mut dyn Write,
) -> Result<ProcessOutput> {
    let program = PathBuf::from(command.get_program());
    let (mut pipe_reader, pipe_writer) = io::pipe().cannot("run", &program)?;
    command.stdout(pipe_writer.try_clone().cannot("run", &program)?).stderr(pipe_writer);
    platform::use_new_process_group(&mut command);
    log::debug!("run {} {:?}", program.display(), command.get_args());
    let mut child = command.spawn().cannot("run", &program)?;
    // Close this process's copies of the pipe's write end, or the reader would never see the end.
    drop(command);

    let (sender, receiver) = sync_channel(256);
    std::thread::spawn(move || {
        let mut buffer = [0; MAX_LINE_BYTES];
        while let Ok(count @ 1..) = pipe_reader.read(&mut buffer)
            && sender.send(buffer[..count].to_vec()).is_ok()
        {}
    });
    let mut output = OutputCollector {
        monitor,
        log,
        partial_line: Vec::new(),
        last_lines: VecDeque::new(),
        terminal: None,
    };
    // The exit status, and the time at which the exit was noticed.
    let mut exit = None;
    let mut is_pipe_closed = false;
    loop {
        let mut outcome = monitor.check_cancelled();
        match receiver.recv_timeout(POLL_INTERVAL) {
            Ok(bytes) => output.push_bytes(&bytes),
            Err(RecvTimeoutError::Disconnected) if !is_pipe_closed => is_pipe_closed = true,
            Err(error) => {
                if error == RecvTimeoutError::Disconnected {
                    std::thread::sleep(Duration::from_millis(2));
                }
                // Resume a program that was stopped for another reason only if it holds
                // the terminal.
                if let Some(wants_terminal) = platform::stopped_for_terminal(&child)
                    && outcome.is_ok()
                    && exit.is_none()
                    && (wants_terminal || output.terminal.is_some())
                {
                    outcome = output
                        .give_terminal_to_child(&child, &program)
                        .cannot("give the terminal to", &program);
                }
            }
        }
        if let Err(error) = outcome {
            platform::kill_process_group(&mut child);
            _ = child.wait();
            return Err(error);
        }
        if exit.is_none() {
            exit = child
                .try_wait()
                .cannot("wait for", &program)?
                .map(|status| (status, Instant::now()));
        }
        if let Some((status, exit_time)) = exit
            && (is_pipe_closed || exit_time.elapsed() > OUTPUT_GRACE_PERIOD)
        {
            // Ctrl-C reached only the program that held the terminal, but was meant for
            // the whole job.
            if output.terminal.is_some() && platform::was_interrupted(status) {
                monitor.cancel();
                return Err(Error::cancelled());
            }
            output.end_line();
            return Ok(ProcessOutput { status, last_lines: output.last_lines.into() });
        }
    }
}

/// Finds an executable on `PATH`, or in `/usr/sbin` or `/sbin`.
pub fn find_program(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain(["/usr/sbin".into(), "/sbin".into()]);
    folders.map(|folder| folder.join(name)).find(|program| platform::is_executable(program))
}

/// Returns a command that runs `argv` as `user`, or `None` if no helper such as sudo is available.
/// The helper gets the same arguments as from kiss, so that the user's rules for it apply to both.
pub fn command_as_user(settings: &TargetSettings, user: &str, argv: &[String]) -> Option<Command> {
    let helper = settings
        .env_var("KISS_SU")
        .map(PathBuf::from)
        .or_else(|| ["ssu", "sudo", "doas", "su"].into_iter().find_map(find_program))?;
    let mut command = Command::new(&helper);
    if helper.ends_with(Path::new("su")) {
        command.arg("-c").arg(shlex::try_join(argv.iter().map(String::as_str)).ok()?).arg(user);
    } else {
        command.args(["-u", user, "--"]).args(argv);
    }
    Some(command)
}
