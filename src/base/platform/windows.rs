//! The platform calls for Windows. It has no Unix modes, owners, signals or process groups, so
//! many of these are stubs. See `unix.rs` for what each function is for.

use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use super::ChangeIndicators;

pub const ACCESS_DENIED: i32 = 5;
pub const SHARING_VIOLATION: i32 = 32;

pub fn is_superuser() -> bool {
    false
}

pub fn effective_uid_and_gid() -> (u32, u32) {
    (0, 0)
}

pub fn umask() -> u32 {
    0o022
}

pub struct OpenFolder(PathBuf);

pub fn open_folder(folder: &Path) -> io::Result<OpenFolder> {
    Ok(OpenFolder(folder.to_owned()))
}

pub fn change_indicators_at(folder: &OpenFolder, path: &Path) -> io::Result<ChangeIndicators> {
    to_change_indicators(folder.0.join(path).metadata()?)
}

pub fn change_indicators_of(file: &File) -> io::Result<ChangeIndicators> {
    to_change_indicators(file.metadata()?)
}

fn to_change_indicators(metadata: std::fs::Metadata) -> io::Result<ChangeIndicators> {
    let since_epoch = metadata.modified()?.duration_since(std::time::UNIX_EPOCH);
    let modified = since_epoch.unwrap_or_default().as_nanos() as i128;
    Ok(ChangeIndicators { size: metadata.len().into(), modified, status_changed: 0 })
}

pub fn lower_thread_priority() {}

/// Takes an exclusive lock, or returns false if the file is already locked.
#[allow(clippy::disallowed_methods)]
pub fn try_lock(file: &File) -> io::Result<bool> {
    match file.try_lock() {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

/// Returns true if `error` means that the file system does not support the operation.
pub fn is_unsupported(error: &io::Error) -> bool {
    const INVALID_FUNCTION: i32 = 1;
    const NOT_SUPPORTED: i32 = 50;
    matches!(error.kind(), io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput)
        || matches!(error.raw_os_error(), Some(INVALID_FUNCTION | NOT_SUPPORTED))
}

/// Runs `action`, retrying for two seconds while another program holds the file. Virus scanners
/// and indexers briefly hold every new file.
pub fn retry_while_locked<T>(mut action: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    const LOCK_VIOLATION: i32 = 33;
    /// A deleted file stays in its folder until the last handle to it is closed.
    const FOLDER_NOT_EMPTY: i32 = 145;
    const PAUSES: [u64; 9] = [5, 10, 25, 60, 100, 200, 400, 600, 600];
    for pause in PAUSES.map(Duration::from_millis) {
        let result = action();
        match result.as_ref().err().and_then(io::Error::raw_os_error) {
            Some(ACCESS_DENIED | SHARING_VIOLATION | LOCK_VIOLATION | FOLDER_NOT_EMPTY) => {
                std::thread::sleep(pause)
            }
            _ => return result,
        }
    }
    action()
}

/// Resolves every symlink, avoiding the `\\?\` prefix where possible. Some RAM disks cannot
/// resolve any path, so this falls back to making an existing path absolute.
pub fn real_path(path: &Path) -> io::Result<PathBuf> {
    dunce::canonicalize(path).or_else(|_| path.metadata().and_then(|_| std::path::absolute(path)))
}

pub fn is_closed_pipe(error: &io::Error) -> bool {
    const PIPE_NOT_CONNECTED: i32 = 233;
    error.kind() == io::ErrorKind::BrokenPipe || error.raw_os_error() == Some(PIPE_NOT_CONNECTED)
}

pub fn is_executable(path: &Path) -> bool {
    path.is_file()
}

/// Does nothing, because new files inherit their folder's permissions on Windows.
pub fn give_to_folder_owner(_: &Path) {}

pub fn set_owner(_: &File, _user: u32, _group: u32) -> io::Result<()> {
    Ok(())
}

/// Sets the read-only attribute if `mode` grants no write access. The other bits are ignored.
pub fn set_mode(file: &File, mode: u32) -> io::Result<()> {
    if mode & 0o222 != 0 {
        return Ok(());
    }
    let mut permissions = file.metadata()?.permissions();
    permissions.set_readonly(true);
    file.set_permissions(permissions)
}

pub fn copy_link(from: &Path, to: &Path) -> io::Result<()> {
    std::fs::copy(from, to).map(drop)
}

pub fn use_new_process_group(_: &mut Command) {}

pub fn stopped_for_terminal(_: &Child) -> Option<bool> {
    None
}

pub fn was_interrupted(_: ExitStatus) -> bool {
    false
}

pub fn resume_process_group(_: &Child) {}

pub struct ForegroundGuard;

pub fn move_to_foreground(_: &Child) -> io::Result<ForegroundGuard> {
    Ok(ForegroundGuard)
}

pub fn file_owner(_: &Path) -> io::Result<(String, bool)> {
    Ok((String::new(), true))
}

pub fn set_path_mode(_: &Path, _: u32) -> io::Result<()> {
    Ok(())
}

pub fn mode_of(_: &std::fs::Metadata) -> u32 {
    0o755
}

pub fn kill_process_group(child: &mut Child) {
    _ = child.kill();
}

/// Calls `handler` on another thread for each Ctrl-C and Ctrl-Break. Closing the window ends pawl
/// at once, and the next run rolls back.
pub fn on_termination(handler: impl Fn() + Send + 'static) -> io::Result<()> {
    type Handler = Box<dyn Fn() + Send>;
    static HANDLERS: Mutex<Vec<Handler>> = Mutex::new(Vec::new());
    let lock_handlers = || HANDLERS.lock().unwrap_or_else(PoisonError::into_inner);
    let mut handlers = lock_handlers();
    // `ctrlc` allows one handler per process, so that one calls all of ours.
    if handlers.is_empty() {
        ctrlc::set_handler(move || lock_handlers().iter().for_each(|handler| handler()))
            .map_err(io::Error::other)?;
    }
    handlers.push(Box::new(handler));
    Ok(())
}

/// How often the thread that reads the console must poll, since nothing can wake it on Windows.
pub const TERMINAL_POLL_INTERVAL: Option<Duration> = Some(Duration::from_millis(100));

pub fn wake_terminal_reader() {}

/// Does nothing, since Windows has no job control.
pub fn on_job_control(_: impl Fn(super::JobControl) + Send + 'static) -> io::Result<()> {
    Ok(())
}

pub fn can_suspend() -> bool {
    false
}

pub fn stop_until_continued() {}
