//! Other programs: their output line by line, cancelling them, and becoming root.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

use crate::base::{Error, ErrorKind, IoContext, Monitor, Result, platform};
use crate::systems::Settings;

const LINE_BYTES: u64 = 4096;
const KEPT_LINES: usize = 200;
const POLL: Duration = Duration::from_millis(50);
/// How long output is awaited from what a finished program left running.
const LINGER: Duration = Duration::from_millis(200);

pub struct Finished {
    pub status: ExitStatus,
    /// The end of its output.
    pub lines: Vec<String>,
}

impl Finished {
    /// An error that says what failed, with the last lines that it printed.
    pub fn require_success(&self, kind: ErrorKind, what: &str, lines: usize) -> Result<()> {
        if self.status.success() {
            return Ok(());
        }
        let end = self.lines[self.lines.len().saturating_sub(lines)..]
            .iter()
            .map(|line| format!("\n  {line}"));
        Err(Error::new(kind, format!("{what} failed ({}){}", self.status, end.collect::<String>())))
    }
}

/// What a terminal would end up showing: no colours, and only the last of a redrawn line.
fn plain(raw: &[u8]) -> String {
    let text = String::from_utf8_lossy(raw);
    let mut pieces = text.trim_end().rsplit('\r').next().unwrap_or_default().split("\x1b[");
    let first = pieces.next().unwrap_or_default();
    let rest = pieces.map(|piece| {
        piece.trim_start_matches(|c| matches!(c, '0'..='?')).get(1..).unwrap_or_default()
    });
    [first].into_iter().chain(rest).collect()
}

/// Runs a program in a process group of its own, which a cancel kills whole.
pub fn run(mut command: Command, monitor: &Monitor, log: &mut dyn Write) -> Result<Finished> {
    let program = PathBuf::from(command.get_program());
    let (output, input) = std::io::pipe().cannot("run", &program)?;
    command.stdin(Stdio::null()).stdout(input.try_clone().cannot("run", &program)?).stderr(input);
    platform::own_process_group(&mut command);
    log::debug!("run {} {:?}", program.display(), command.get_args());
    let mut child = command.spawn().cannot("run", &program)?;
    drop(command);
    let (sender, received) = sync_channel(256);
    std::thread::spawn(move || {
        let (mut output, mut line) = (BufReader::new(output), Vec::new());
        while matches!((&mut output).take(LINE_BYTES).read_until(b'\n', &mut line), Ok(1..))
            && sender.send(std::mem::take(&mut line)).is_ok()
        {}
    });
    let (mut lines, mut ended, mut closed) = (VecDeque::new(), None, false);
    loop {
        if let Err(cancelled) = monitor.check() {
            platform::kill_process_group(&mut child);
            _ = child.wait();
            return Err(cancelled);
        }
        match received.recv_timeout(POLL) {
            Ok(raw) => {
                // A full disk will fail the build in its own way.
                _ = log.write_all(&raw);
                let line = plain(&raw);
                monitor.observer().line(&line);
                lines.push_back(line);
                lines.drain(..lines.len().saturating_sub(KEPT_LINES));
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) if closed => {
                std::thread::sleep(Duration::from_millis(2))
            }
            Err(RecvTimeoutError::Disconnected) => closed = true,
        }
        if ended.is_none() {
            ended = child
                .try_wait()
                .cannot("wait for", &program)?
                .map(|status| (status, Instant::now()));
        }
        if let Some((status, _)) = ended.filter(|(_, when)| closed || when.elapsed() > LINGER) {
            return Ok(Finished { status, lines: lines.into() });
        }
    }
}

pub fn find_program(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain(["/usr/sbin".into(), "/sbin".into()]);
    folders.map(|folder| folder.join(name)).find(|program| platform::is_executable(program))
}

/// Calls the helper as kiss does, so that a user's rules for it apply to both.
pub fn as_root(settings: &Settings, program: &[String]) -> Option<Command> {
    let helper = settings
        .variable("KISS_SU")
        .map(PathBuf::from)
        .or_else(|| ["ssu", "sudo", "doas", "su"].into_iter().find_map(find_program))?;
    let mut command = Command::new(&helper);
    if helper.ends_with(Path::new("su")) {
        command
            .arg("-c")
            .arg(shlex::try_join(program.iter().map(String::as_str)).ok()?)
            .arg("root");
    } else {
        command.args(["-u", "root", "--"]).args(program);
    }
    Some(command)
}
