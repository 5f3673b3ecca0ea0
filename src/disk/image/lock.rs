//! Locks an image file, so that pawl and an emulator do not use it at the same time.
//!
//! `acquire` returns the open file that holds the lock. If another process is using the image, the
//! error is `WouldBlock`, and its text names that process where possible.

use std::fs::File;
use std::io;
use std::path::Path;

fn held_by_error(holder: Option<String>) -> io::Error {
    let holder = holder.unwrap_or_else(|| "an emulator or another pawl process".into());
    io::Error::new(io::ErrorKind::WouldBlock, holder)
}

/// Returns true if opening a file for writing failed because it is read-only. Such an image is
/// still locked, since it may be only one of a target's drives.
pub fn is_read_only_error(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem)
}

/// Opens the image with a share mode that excludes other writers. Windows refuses this while
/// another process has the file open for writing, and refuses writers until the file is closed.
#[cfg(windows)]
pub fn acquire(path: &Path) -> io::Result<File> {
    use crate::base::platform::{SHARING_VIOLATION, retry_while_locked};
    use std::os::windows::fs::OpenOptionsExt;
    const SHARE_READ: u32 = 1;

    let open = |write| File::options().read(true).write(write).share_mode(SHARE_READ).open(path);
    let is_protected = path.metadata()?.permissions().readonly();
    match retry_while_locked(|| open(!is_protected)) {
        Err(error) if error.raw_os_error() == Some(SHARING_VIOLATION) => Err(held_by_error(None)),
        Err(error) if is_read_only_error(&error) => open(false),
        opened => opened,
    }
}

/// Does nothing, since closing the file releases the lock.
#[cfg(windows)]
pub fn release(_: &File) {}

/// Opens the image and locks it with `flock`. Emulators use different kinds of lock, and some use
/// none, so on Linux this also takes a range lock and looks for loop devices and known emulators.
#[cfg(unix)]
pub fn acquire(path: &Path) -> io::Result<File> {
    use crate::base::platform;

    let file = match File::options().read(true).write(true).open(path) {
        Err(error) if is_read_only_error(&error) => File::open(path)?,
        opened => opened?,
    };
    #[cfg(target_os = "linux")]
    if let Some(holder) =
        linux::find_loop_device_using(path).or_else(|| linux::find_emulator_using(path))
    {
        return Err(held_by_error(Some(holder)));
    }
    if !platform::try_lock(&file)? {
        return Err(held_by_error(platform::lock_holder(&file)));
    }
    #[cfg(target_os = "linux")]
    if linux::set_range_lock(&file, nix::libc::F_WRLCK) == Err(nix::Error::EAGAIN) {
        release(&file);
        return Err(held_by_error(None));
    }
    Ok(file)
}

/// Unlocks explicitly. Closing is not enough while a newly forked child shares the descriptor.
#[cfg(unix)]
pub fn release(file: &File) {
    #[cfg(target_os = "linux")]
    let _ = linux::set_range_lock(file, nix::libc::F_UNLCK);
    crate::base::platform::unlock(file);
}

#[cfg(target_os = "linux")]
mod linux {
    use std::fs::{self, File};
    use std::os::unix::fs::MetadataExt;
    use std::path::{Path, PathBuf};

    use nix::fcntl::{FcntlArg, fcntl};

    use crate::base::location::file_name;

    /// Only processes whose names start with one of these are inspected. Checking the open files of
    /// every process would take longer than an install.
    const EMULATOR_PROCESS_NAMES: [&str; 8] =
        ["dosbox", "86box", "pcem", "qemu", "bochs", "dosemu", "martypc", "virtualbox"];

    /// Sets or clears a range lock on the whole file, which conflicts with QEMU's single-byte
    /// locks. The lock belongs to the descriptor, not to the process.
    pub fn set_range_lock(file: &File, kind: i32) -> nix::Result<()> {
        let whole_file =
            nix::libc::flock { l_type: kind as _, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
        fcntl(file, FcntlArg::F_OFD_SETLK(&whole_file)).map(drop)
    }

    fn list_or_empty(folder: impl AsRef<Path>) -> impl Iterator<Item = PathBuf> {
        fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
    }

    fn is_same_file(a: &Path, b: &Path) -> bool {
        let identity =
            |path: &Path| path.metadata().ok().map(|metadata| (metadata.dev(), metadata.ino()));
        identity(a).is_some_and(|a| identity(b) == Some(a))
    }

    /// Returns a description of the loop device that is backed by `image`, if there is one.
    pub fn find_loop_device_using(image: &Path) -> Option<String> {
        let is_backed_by_image = |device: &PathBuf| {
            let backing = fs::read_to_string(device.join("loop/backing_file"));
            backing
                .is_ok_and(|backing| is_same_file(backing.trim_end_matches('\n').as_ref(), image))
        };
        let device = list_or_empty("/sys/block").find(is_backed_by_image)?;
        Some(format!("the loop device /dev/{}", file_name(&device)))
    }

    /// Returns a description of a known emulator that has `image` open, if there is one.
    pub fn find_emulator_using(image: &Path) -> Option<String> {
        list_or_empty("/proc").find_map(|process| {
            let pid: u32 = file_name(&process).parse().ok()?;
            let name = fs::read_to_string(process.join("comm")).ok()?;
            EMULATOR_PROCESS_NAMES.iter().find(|known| name.to_lowercase().starts_with(*known))?;
            list_or_empty(process.join("fd")).find(|open| is_same_file(open, image))?;
            Some(format!("process {pid} ({})", name.trim_end()))
        })
    }
}
