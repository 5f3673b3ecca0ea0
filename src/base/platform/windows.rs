//! Windows, which has no modes, owners, signals or process groups.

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

fn to_change_indicators(found: std::fs::Metadata) -> io::Result<ChangeIndicators> {
    let since = found.modified()?.duration_since(std::time::UNIX_EPOCH);
    let modified = since.unwrap_or_default().as_nanos() as i128;
    Ok(ChangeIndicators { size: found.len().into(), modified, changed: 0 })
}

pub fn lower_thread_priority() {}

/// Returns false if another has the lock.
#[allow(clippy::disallowed_methods)]
pub fn try_lock(file: &File) -> io::Result<bool> {
    match file.try_lock() {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

/// Whether the file system has no such thing as was asked of it.
pub fn is_unsupported(error: &io::Error) -> bool {
    const INVALID_FUNCTION: i32 = 1;
    const NOT_SUPPORTED: i32 = 50;
    matches!(error.kind(), io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput)
        || matches!(error.raw_os_error(), Some(INVALID_FUNCTION | NOT_SUPPORTED))
}

/// Tries again for two seconds while another program holds the file, as virus scanners and
/// indexers do with each new one.
pub fn retry_while_locked<T>(mut action: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    const LOCK_VIOLATION: i32 = 33;
    /// A removed file keeps its name until its last reader lets go.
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

/// With every link resolved, as people write it. Some RAM disks cannot resolve any path.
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

/// New files inherit their folder's permissions on Windows.
pub fn give_to_folder_owner(_: &Path) {}

pub fn set_owner(_: &File, _: (u32, u32)) -> io::Result<()> {
    Ok(())
}

/// A mode with no write access becomes the read-only attribute.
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

/// Calls `react` on another thread for each Ctrl-C and Ctrl-Break. Closing the window ends pawl
/// at once, and the next run rolls back.
pub fn on_termination(react: impl Fn() + Send + 'static) -> io::Result<()> {
    type Reaction = Box<dyn Fn() + Send>;
    static REACTIONS: Mutex<Vec<Reaction>> = Mutex::new(Vec::new());
    let reactions = || REACTIONS.lock().unwrap_or_else(PoisonError::into_inner);
    let mut known = reactions();
    // A process can set only one handler.
    if known.is_empty() {
        ctrlc::set_handler(move || reactions().iter().for_each(|react| react()))
            .map_err(io::Error::other)?;
    }
    known.push(Box::new(react));
    Ok(())
}

/// No call wakes a thread that waits on the console, so it looks up this often.
pub const TERMINAL_POLL_INTERVAL: Option<Duration> = Some(Duration::from_millis(100));

pub fn wake_terminal_reader() {}
