//! Linux, Haiku and the other Unix systems.

use std::fs::File;
use std::io;
use std::os::unix::fs::{MetadataExt as _, PermissionsExt};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::sync::OnceLock;
use std::time::Duration;

use nix::sys::signal::SigSet;
use nix::sys::termios::{self, Termios};
use rustix::fs::{AtFlags, FlockOperation, Mode};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGWINCH};

use super::ChangeIndicators;

pub fn is_superuser() -> bool {
    rustix::process::geteuid().is_root()
}

/// The user and the group of a file that this process makes.
pub fn effective_uid_and_gid() -> (u32, u32) {
    (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw())
}

/// When root runs pawl with a user's home, what it creates there must stay that user's. This gives
/// a new file or folder to the owner of the folder that holds it. It does nothing for other users.
pub fn give_to_folder_owner(path: &Path) {
    if is_superuser()
        && let Some(Ok(folder)) = path.parent().map(Path::metadata)
        && folder.uid() != 0
    {
        // Some file systems have no owners, and then nobody is locked out.
        _ = std::os::unix::fs::lchown(path, Some(folder.uid()), Some(folder.gid()));
    }
}

/// It can be read only by setting it, so that is done once, and to the stricter side.
#[allow(clippy::useless_conversion, reason = "a mode has 16 bits on some systems")]
pub fn umask() -> u32 {
    static UMASK: OnceLock<u32> = OnceLock::new();
    *UMASK.get_or_init(|| {
        let mask = rustix::process::umask(Mode::RWXG | Mode::RWXO);
        rustix::process::umask(mask);
        mask.bits().into()
    })
}

/// Spares the kernel the walk to a folder for each of thousands of files in it.
pub struct OpenFolder(File);

pub fn open_folder(folder: &Path) -> io::Result<OpenFolder> {
    File::open(folder.join(".")).map(OpenFolder)
}

/// Follows links wherever they lead, in one call.
pub fn change_indicators_at(folder: &OpenFolder, path: &Path) -> io::Result<ChangeIndicators> {
    Ok(to_change_indicators(rustix::fs::statat(&folder.0, path, AtFlags::empty())?))
}

pub fn change_indicators_of(file: &File) -> io::Result<ChangeIndicators> {
    Ok(to_change_indicators(rustix::fs::fstat(file)?))
}

fn to_change_indicators(found: rustix::fs::Stat) -> ChangeIndicators {
    let time = |seconds, nanos| i128::from(seconds) * 1_000_000_000 + i128::from(nanos);
    ChangeIndicators {
        size: i128::from(found.st_size),
        modified: time(found.st_mtime, found.st_mtime_nsec),
        status_changed: time(found.st_ctime, found.st_ctime_nsec),
    }
}

/// Lets the screen's thread go first. Only Linux keeps a priority for each thread.
pub fn lower_thread_priority() {
    if cfg!(target_os = "linux") {
        _ = rustix::process::nice(10);
    }
}

/// Returns false if another has the lock. The standard library's own has no Haiku.
pub fn try_lock(file: &File) -> io::Result<bool> {
    match rustix::fs::flock(file, FlockOperation::NonBlockingLockExclusive) {
        Ok(()) => Ok(true),
        Err(rustix::io::Errno::WOULDBLOCK) => Ok(false),
        Err(error) => Err(error.into()),
    }
}

pub fn unlock(file: &File) {
    _ = rustix::fs::flock(file, FlockOperation::Unlock);
}

/// The process that holds the lock on `file`, where the system tells.
pub fn lock_holder(file: &File) -> Option<String> {
    let inode = format!(":{}", file.metadata().ok()?.ino());
    let locks = std::fs::read_to_string("/proc/locks").ok()?;
    let pid = locks.lines().find_map(|line| {
        let words: Vec<_> = line.split_whitespace().collect();
        match words[..] {
            [_, "FLOCK", _, _, pid, place, ..] if place.ends_with(&inode) => Some(pid),
            _ => None,
        }
    })?;
    let words = std::fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap_or_default();
    Some(format!("process {pid} ({})", words.trim_end_matches('\0').replace('\0', " ")))
}

/// Whether the file system has no such thing as was asked of it.
pub fn is_unsupported(error: &io::Error) -> bool {
    /// Haiku's drivers answer with `B_UNSUPPORTED`, which has no POSIX name.
    const HAIKU_UNSUPPORTED: i32 = i32::MIN + 0x6000 + 14;
    matches!(error.kind(), io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput)
        || cfg!(target_os = "haiku") && error.raw_os_error() == Some(HAIKU_UNSUPPORTED)
}

/// Nothing holds a file against a rename or a removal here.
pub fn retry_while_locked<T>(mut action: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    action()
}

/// With every link resolved.
pub fn real_path(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize()
}

pub fn is_closed_pipe(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::BrokenPipe
}

pub fn is_executable(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| found.is_file() && found.mode() & 0o111 != 0)
}

pub fn set_owner(file: &File, (user, group): (u32, u32)) -> io::Result<()> {
    std::os::unix::fs::fchown(file, Some(user), Some(group))
}

pub fn set_mode(file: &File, mode: u32) -> io::Result<()> {
    file.set_permissions(std::fs::Permissions::from_mode(mode))
}

pub fn copy_link(from: &Path, to: &Path) -> io::Result<()> {
    std::os::unix::fs::symlink(from.read_link()?, to)
}

pub fn use_new_process_group(command: &mut Command) {
    command.process_group(0);
}

pub fn kill_process_group(child: &mut Child) {
    _ = rustix::process::kill_process_group(Pid::from_child(child), Signal::KILL);
}

/// `Some` if the child has been stopped, with whether that was for reaching for the terminal.
pub fn stopped_for_terminal(child: &Child) -> Option<bool> {
    let options = WaitIdOptions::STOPPED | WaitIdOptions::NOHANG;
    let status = rustix::process::waitid(WaitId::Pid(Pid::from_child(child)), options).ok()??;
    Some(
        [Signal::TTIN, Signal::TTOU]
            .iter()
            .any(|signal| status.stopping_signal() == Some(signal.as_raw())),
    )
}

/// By Ctrl-C. A shell that has caught it exits with 130.
pub fn was_interrupted(status: ExitStatus) -> bool {
    status.signal() == Some(SIGINT) || status.code() == Some(128 + SIGINT)
}

pub fn resume_process_group(child: &Child) {
    _ = rustix::process::kill_process_group(Pid::from_child(child), Signal::CONT);
}

/// A child's process group has the terminal until this is dropped.
pub struct ForegroundGuard(File, Termios);

/// A pawl that is in the background itself stops here until it is brought forward.
pub fn move_to_foreground(child: &Child) -> io::Result<ForegroundGuard> {
    let terminal = File::options().read(true).write(true).open("/dev/tty")?;
    nix::unistd::tcsetpgrp(&terminal, nix::unistd::Pid::from_raw(child.id() as i32))?;
    let modes = termios::tcgetattr(&terminal)?;
    Ok(ForegroundGuard(terminal, modes))
}

impl Drop for ForegroundGuard {
    fn drop(&mut self) {
        // Without this, taking the terminal back would stop pawl in turn.
        let stop = SigSet::from(nix::sys::signal::Signal::SIGTTOU);
        _ = stop.thread_block();
        _ = nix::unistd::tcsetpgrp(&self.0, nix::unistd::getpgrp());
        _ = termios::tcsetattr(&self.0, termios::SetArg::TCSANOW, &self.1);
        _ = stop.thread_unblock();
    }
}

/// The name of a file's owner, and whether that is this user.
pub fn file_owner(path: &Path) -> io::Result<(String, bool)> {
    let owner = nix::unistd::Uid::from_raw(path.metadata()?.uid());
    let name = nix::unistd::User::from_uid(owner)
        .ok()
        .flatten()
        .map_or(format!("#{owner}"), |user| user.name);
    Ok((name, owner == nix::unistd::geteuid()))
}

pub fn set_path_mode(path: &Path, mode: u32) -> io::Result<()> {
    std::fs::set_permissions(path, std::fs::Permissions::from_mode(mode))
}

pub fn mode_of(found: &std::fs::Metadata) -> u32 {
    found.mode() & 0o7777
}

/// Calls `react` on another thread for each SIGINT, SIGTERM and SIGHUP.
pub fn on_termination(react: impl Fn() + Send + 'static) -> io::Result<()> {
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGHUP])?;
    std::thread::spawn(move || signals.forever().for_each(|_| react()));
    Ok(())
}

/// A thread that waits on the terminal never has to look up, since it can be woken.
pub const TERMINAL_POLL_INTERVAL: Option<Duration> = None;

/// Makes a thread that is blocked on the terminal return, as a resize does.
pub fn wake_terminal_reader() {
    _ = signal_hook::low_level::raise(SIGWINCH);
}
