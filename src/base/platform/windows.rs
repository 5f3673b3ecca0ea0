//! Windows, which has no modes, owners, signals or process groups.

use std::fs::{File, TryLockError};
use std::io;
use std::path::Path;
use std::process::{Child, Command, ExitStatus};

use super::Signs;

pub fn is_superuser() -> bool {
    false
}

pub fn umask() -> u32 {
    0o022
}

pub struct OpenFolder(std::path::PathBuf);

pub fn open_folder(folder: &Path) -> io::Result<OpenFolder> {
    Ok(OpenFolder(folder.to_owned()))
}

pub fn signs_in(folder: &OpenFolder, path: &Path) -> io::Result<Signs> {
    let found = folder.0.join(path).metadata()?;
    let since = found.modified()?.duration_since(std::time::UNIX_EPOCH);
    let modified = since.unwrap_or_default().as_nanos() as i128;
    Ok(Signs { size: found.len().into(), modified, changed: 0 })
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

pub fn is_executable(path: &Path) -> bool {
    path.is_file()
}

pub fn set_owner(_: &File, _: (u32, u32)) -> io::Result<()> {
    Ok(())
}

pub fn set_mode(_: &File, _: u32) -> io::Result<()> {
    Ok(())
}

pub fn copy_link(from: &Path, to: &Path) -> io::Result<()> {
    std::fs::copy(from, to).map(drop)
}

pub fn own_process_group(_: &mut Command) {}

pub fn stop_of(_: &Child) -> Option<bool> {
    None
}

pub fn was_interrupted(_: ExitStatus) -> bool {
    false
}

pub fn resume(_: &Child) {}

pub struct Foreground;

pub fn to_foreground(_: &Child) -> io::Result<Foreground> {
    Ok(Foreground)
}

pub fn owner_of(_: &Path) -> io::Result<(String, bool)> {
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

pub fn on_termination(_: impl Fn() + Send + 'static) -> io::Result<()> {
    Ok(())
}

pub fn wake_terminal_reader() {}
