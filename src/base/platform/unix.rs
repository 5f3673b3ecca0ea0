//! The platform calls for Linux, Haiku and other Unix systems.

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
use signal_hook::consts::{SIGCONT, SIGHUP, SIGINT, SIGTERM, SIGTSTP, SIGWINCH};

use super::{ChangeIndicators, JobControl};

pub fn is_superuser() -> bool {
    rustix::process::geteuid().is_root()
}

/// Returns the user and group that own the files that this process creates.
pub fn effective_uid_and_gid() -> (u32, u32) {
    (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw())
}

/// Gives a new file or folder to the owner of its parent folder, if pawl is running as root.
/// Files that root creates in a user's home must stay accessible to that user.
pub fn give_to_folder_owner(path: &Path) {
    if is_superuser()
        && let Some(Ok(folder)) = path.parent().map(Path::metadata)
        && folder.uid() != 0
    {
        // Ignore errors: some file systems have no owners, and those lock nobody out.
        _ = std::os::unix::fs::lchown(path, Some(folder.uid()), Some(folder.gid()));
    }
}

/// Returns the process's umask. Reading it requires setting it, so this is done only once, and the
/// temporary value is a strict one.
#[allow(clippy::useless_conversion, reason = "a mode has 16 bits on some systems")]
pub fn umask() -> u32 {
    static UMASK: OnceLock<u32> = OnceLock::new();
    *UMASK.get_or_init(|| {
        let mask = rustix::process::umask(Mode::RWXG | Mode::RWXO);
        rustix::process::umask(mask);
        mask.bits().into()
    })
}

/// An open folder, which saves the kernel from resolving its path again for each file in it.
pub struct OpenFolder(File);

pub fn open_folder(folder: &Path) -> io::Result<OpenFolder> {
    File::open(folder.join(".")).map(OpenFolder)
}

/// Returns the change indicators of `path`, relative to `folder`, in one system call. Symlinks are
/// followed, even out of the folder.
pub fn change_indicators_at(folder: &OpenFolder, path: &Path) -> io::Result<ChangeIndicators> {
    Ok(to_change_indicators(rustix::fs::statat(&folder.0, path, AtFlags::empty())?))
}

pub fn change_indicators_of(file: &File) -> io::Result<ChangeIndicators> {
    Ok(to_change_indicators(rustix::fs::fstat(file)?))
}

fn to_change_indicators(stat: rustix::fs::Stat) -> ChangeIndicators {
    let time = |seconds, nanos| i128::from(seconds) * 1_000_000_000 + i128::from(nanos);
    ChangeIndicators {
        size: i128::from(stat.st_size),
        modified: time(stat.st_mtime, stat.st_mtime_nsec),
        status_changed: time(stat.st_ctime, stat.st_ctime_nsec),
    }
}

/// Lowers the calling thread's priority, so that the UI thread runs first. This does nothing
/// except on Linux, the only one of these systems where `nice` applies to a single thread.
pub fn lower_thread_priority() {
    if cfg!(target_os = "linux") {
        _ = rustix::process::nice(10);
    }
}

/// Takes an exclusive lock, or returns false if the file is already locked. `File::try_lock` is
/// not used because it does not support Haiku.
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

/// Describes the process that holds the lock on `file`, on systems that have `/proc/locks`.
pub fn lock_holder(file: &File) -> Option<String> {
    let inode = format!(":{}", file.metadata().ok()?.ino());
    let locks = std::fs::read_to_string("/proc/locks").ok()?;
    let pid = locks.lines().find_map(|line| {
        let fields: Vec<_> = line.split_whitespace().collect();
        match fields[..] {
            [_, "FLOCK", _, _, pid, file_id, ..] if file_id.ends_with(&inode) => Some(pid),
            _ => None,
        }
    })?;
    let command_line = std::fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap_or_default();
    Some(format!("process {pid} ({})", command_line.trim_end_matches('\0').replace('\0', " ")))
}

/// Returns true if `error` means that the file system does not support the operation.
pub fn is_unsupported(error: &io::Error) -> bool {
    /// Haiku's drivers answer with `B_UNSUPPORTED`, which has no POSIX name.
    const HAIKU_UNSUPPORTED: i32 = i32::MIN + 0x6000 + 14;
    matches!(error.kind(), io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput)
        || cfg!(target_os = "haiku") && error.raw_os_error() == Some(HAIKU_UNSUPPORTED)
}

/// Runs `action` once. On Unix an open file never blocks a rename or a removal.
pub fn retry_while_locked<T>(mut action: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    action()
}

/// Returns the absolute path with every symlink resolved.
pub fn real_path(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize()
}

pub fn is_closed_pipe(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::BrokenPipe
}

pub fn is_executable(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| metadata.is_file() && metadata.mode() & 0o111 != 0)
}

pub fn set_owner(file: &File, user: u32, group: u32) -> io::Result<()> {
    std::os::unix::fs::fchown(file, Some(user), Some(group))
}

pub fn set_mode(file: &File, mode: u32) -> io::Result<()> {
    file.set_permissions(std::fs::Permissions::from_mode(mode))
}

/// Creates a symlink at `to` with the same target as the symlink at `from`.
pub fn copy_link(from: &Path, to: &Path) -> io::Result<()> {
    std::os::unix::fs::symlink(from.read_link()?, to)
}

pub fn use_new_process_group(command: &mut Command) {
    command.process_group(0);
}

pub fn kill_process_group(child: &mut Child) {
    _ = rustix::process::kill_process_group(Pid::from_child(child), Signal::KILL);
}

/// Returns `None` unless a signal has stopped the child. `Some(true)` means that it was stopped
/// for using the terminal from the background, and `Some(false)` for another reason.
pub fn stopped_for_terminal(child: &Child) -> Option<bool> {
    let options = WaitIdOptions::STOPPED | WaitIdOptions::NOHANG;
    let status = rustix::process::waitid(WaitId::Pid(Pid::from_child(child)), options).ok()??;
    Some(
        [Signal::TTIN, Signal::TTOU]
            .iter()
            .any(|signal| status.stopping_signal() == Some(signal.as_raw())),
    )
}

/// Returns true if Ctrl-C ended the process. A shell that catches the signal exits with 130.
pub fn was_interrupted(status: ExitStatus) -> bool {
    status.signal() == Some(SIGINT) || status.code() == Some(128 + SIGINT)
}

pub fn resume_process_group(child: &Child) {
    _ = rustix::process::kill_process_group(Pid::from_child(child), Signal::CONT);
}

/// Keeps a child's process group in the foreground. Dropping the guard takes the terminal back
/// and restores its modes.
pub struct ForegroundGuard {
    terminal: File,
    modes: Termios,
}

/// Gives the terminal to the child's process group. If pawl is itself in the background, it stops
/// here until the user brings it to the foreground.
pub fn move_to_foreground(child: &Child) -> io::Result<ForegroundGuard> {
    let terminal = File::options().read(true).write(true).open("/dev/tty")?;
    nix::unistd::tcsetpgrp(&terminal, nix::unistd::Pid::from_raw(child.id() as i32))?;
    let modes = termios::tcgetattr(&terminal)?;
    Ok(ForegroundGuard { terminal, modes })
}

impl Drop for ForegroundGuard {
    fn drop(&mut self) {
        // pawl is now in the background, so taking the terminal back would stop it with SIGTTOU.
        let sigttou = SigSet::from(nix::sys::signal::Signal::SIGTTOU);
        _ = sigttou.thread_block();
        _ = nix::unistd::tcsetpgrp(&self.terminal, nix::unistd::getpgrp());
        _ = termios::tcsetattr(&self.terminal, termios::SetArg::TCSANOW, &self.modes);
        _ = sigttou.thread_unblock();
    }
}

/// Returns the name of a file's owner, and whether that is the current user.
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

pub fn mode_of(metadata: &std::fs::Metadata) -> u32 {
    metadata.mode() & 0o7777
}

/// Calls `handler` on another thread for each SIGINT, SIGTERM and SIGHUP.
pub fn on_termination(handler: impl Fn() + Send + 'static) -> io::Result<()> {
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGHUP])?;
    std::thread::spawn(move || signals.forever().for_each(|_| handler()));
    Ok(())
}

/// How often the thread that reads the terminal must poll. On Unix it can block indefinitely,
/// because [`wake_terminal_reader`] can wake it.
pub const TERMINAL_POLL_INTERVAL: Option<Duration> = None;

/// Wakes a thread that is blocked reading the terminal, by raising the resize signal.
pub fn wake_terminal_reader() {
    _ = signal_hook::low_level::raise(SIGWINCH);
}

/// Calls `handler` on another thread for each job control signal. The process no longer stops by
/// itself on `SIGTSTP`, so the handler must lead to [`stop_until_continued`].
pub fn on_job_control(handler: impl Fn(JobControl) + Send + 'static) -> io::Result<()> {
    let mut signals = signal_hook::iterator::Signals::new([SIGTSTP, SIGCONT])?;
    std::thread::spawn(move || {
        for signal in signals.forever() {
            handler(if signal == SIGTSTP { JobControl::Suspend } else { JobControl::Continue });
        }
    });
    Ok(())
}

/// Returns false if this process leads its session, as under `ssh -t`. No shell could resume it.
pub fn can_suspend() -> bool {
    rustix::process::getsid(None).is_ok_and(|session| session != rustix::process::getpid())
}

/// Stops the process group, as Ctrl-Z does outside raw mode, and returns when it is continued.
pub fn stop_until_continued() {
    // The whole group, so that the shell also notices when pawl runs under `cargo run` or a script.
    _ = rustix::process::kill_current_process_group(Signal::STOP);
}
