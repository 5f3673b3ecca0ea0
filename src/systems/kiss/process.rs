//! Other programs: their output line by line, cancelling them, and becoming root.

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
/// How much of what a program has said is shown again when it asks a question.
const PROMPT_CONTEXT_LINES: usize = 12;
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// How long output is awaited from what a finished program left running.
const OUTPUT_GRACE_PERIOD: Duration = Duration::from_millis(200);

pub struct ProcessOutput {
    pub status: ExitStatus,
    /// The end of its output.
    pub last_lines: Vec<String>,
}

impl ProcessOutput {
    /// An error that says what failed, with the last lines that it printed.
    pub fn require_success(&self, kind: ErrorKind, what: &str, lines: usize) -> Result<()> {
        if self.status.success() {
            return Ok(());
        }
        let end = self.last_lines[self.last_lines.len().saturating_sub(lines)..]
            .iter()
            .map(|line| format!("\n  {line}"));
        Err(Error::new(kind, format!("{what} failed ({}){}", self.status, end.collect::<String>())))
    }
}

/// What a terminal would end up showing: no colours, and only the last of a redrawn line.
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

/// A program's output, cut into lines.
struct OutputCollector<'a> {
    monitor: &'a Monitor,
    log: &'a mut dyn Write,
    partial_line: Vec<u8>,
    last_lines: VecDeque<String>,
    /// The program has the terminal, so what it says goes there as it comes.
    terminal: Option<(ForegroundGuard, TerminalGuard)>,
}

impl OutputCollector<'_> {
    fn push_bytes(&mut self, bytes: &[u8]) {
        // A full disk will fail the build in its own way.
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

    /// The program has stopped at the terminal. It keeps it until it ends.
    fn give_terminal_to_child(&mut self, child: &Child, program: &Path) -> io::Result<()> {
        if self.terminal.is_none() {
            let mut why = format!("{} wants the terminal.", program.display());
            let said = self
                .last_lines
                .iter()
                .skip(self.last_lines.len().saturating_sub(PROMPT_CONTEXT_LINES));
            why.extend(said.map(|line| format!("\n{line}")));
            let loan = self.monitor.observer().suspend_terminal(&why)?;
            echo_to_stderr(&self.partial_line);
            self.terminal = Some((platform::move_to_foreground(child)?, loan));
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

/// A script with no `#!` line runs under sh, as it would from a shell.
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

/// Like `run`, and the program can read what the user types.
pub fn run_interactive(mut command: Command, monitor: &Monitor) -> Result<ProcessOutput> {
    command.stdin(if io::stdin().is_terminal() { Stdio::inherit() } else { Stdio::null() });
    spawn_and_wait(command, monitor, &mut io::sink())
}

/// Runs a program in a process group of its own, which a cancel kills whole. It gets the terminal
/// if it asks for it.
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
    let (mut pipe, input) = io::pipe().cannot("run", &program)?;
    command.stdout(input.try_clone().cannot("run", &program)?).stderr(input);
    platform::use_new_process_group(&mut command);
    log::debug!("run {} {:?}", program.display(), command.get_args());
    let mut child = command.spawn().cannot("run", &program)?;
    drop(command);

    let (sender, received) = sync_channel(256);
    std::thread::spawn(move || {
        let mut buffer = [0; MAX_LINE_BYTES];
        while let Ok(count @ 1..) = pipe.read(&mut buffer)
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
    let mut ended = None;
    let mut is_closed = false;
    loop {
        let mut going_on = monitor.check_cancelled();
        match received.recv_timeout(POLL_INTERVAL) {
            Ok(bytes) => output.push_bytes(&bytes),
            Err(RecvTimeoutError::Disconnected) if !is_closed => is_closed = true,
            Err(silence) => {
                if silence == RecvTimeoutError::Disconnected {
                    std::thread::sleep(Duration::from_millis(2));
                }
                // One that was paused for another reason is left so, unless it holds the terminal.
                let stop = platform::stopped_for_terminal(&child)
                    .filter(|_| going_on.is_ok() && ended.is_none());
                if stop.is_some_and(|wants_terminal| wants_terminal || output.terminal.is_some()) {
                    going_on = output
                        .give_terminal_to_child(&child, &program)
                        .cannot("give the terminal to", &program);
                }
            }
        }
        if let Err(error) = going_on {
            platform::kill_process_group(&mut child);
            _ = child.wait();
            return Err(error);
        }
        if ended.is_none() {
            ended = child
                .try_wait()
                .cannot("wait for", &program)?
                .map(|status| (status, Instant::now()));
        }
        if let Some((status, _)) =
            ended.filter(|(_, when)| is_closed || when.elapsed() > OUTPUT_GRACE_PERIOD)
        {
            // Ctrl-C went to the program alone, and was meant for the whole job.
            if output.terminal.is_some() && platform::was_interrupted(status) {
                monitor.cancel();
                return Err(Error::cancelled());
            }
            output.end_line();
            return Ok(ProcessOutput { status, last_lines: output.last_lines.into() });
        }
    }
}

pub fn find_program(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain(["/usr/sbin".into(), "/sbin".into()]);
    folders.map(|folder| folder.join(name)).find(|program| platform::is_executable(program))
}

/// Calls the helper as kiss does, so that a user's rules for it apply to both.
pub fn command_as_user(
    settings: &TargetSettings,
    user: &str,
    program: &[String],
) -> Option<Command> {
    let helper = settings
        .env_var("KISS_SU")
        .map(PathBuf::from)
        .or_else(|| ["ssu", "sudo", "doas", "su"].into_iter().find_map(find_program))?;
    let mut command = Command::new(&helper);
    if helper.ends_with(Path::new("su")) {
        command.arg("-c").arg(shlex::try_join(program.iter().map(String::as_str)).ok()?).arg(user);
    } else {
        command.args(["-u", user, "--"]).args(program);
    }
    Some(command)
}
