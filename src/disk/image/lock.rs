//! Keeps pawl off an image that an emulator is using, and emulators off one that pawl is changing.
//!
//! If another has it, the error is `WouldBlock`, and its text names the holder.

use std::fs::File;
use std::io;
use std::path::Path;

fn held_by_error(holder: Option<String>) -> io::Error {
    let holder = holder.unwrap_or_else(|| "an emulator or another pawl".into());
    io::Error::new(io::ErrorKind::WouldBlock, holder)
}

/// An image that cannot be written is still held, since it may be only one of a target's drives.
pub fn is_read_only_error(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem)
}

/// Windows refuses this while another has the file open for writing, and the other way round.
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

#[cfg(windows)]
pub fn release(_: &File) {}

/// Emulators do not agree on a kind of lock, and some take none.
#[cfg(unix)]
pub fn acquire(path: &Path) -> io::Result<File> {
    use crate::base::platform;

    let file = match File::options().read(true).write(true).open(path) {
        Err(error) if is_read_only_error(&error) => File::open(path)?,
        opened => opened?,
    };
    #[cfg(target_os = "linux")]
    if let Some(user) =
        linux::find_loop_device_using(path).or_else(|| linux::find_emulator_using(path))
    {
        return Err(held_by_error(Some(user)));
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

/// Closing is not enough while a child that was just forked shares the descriptor.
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

    /// Looking at the files of every process would take longer than an install.
    const EMULATOR_PROCESS_NAMES: [&str; 8] =
        ["dosbox", "86box", "pcem", "qemu", "bochs", "dosemu", "martypc", "virtualbox"];

    /// QEMU locks single bytes. This covers them all, and belongs to the descriptor.
    pub fn set_range_lock(file: &File, kind: i32) -> nix::Result<()> {
        let whole =
            nix::libc::flock { l_type: kind as _, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
        fcntl(file, FcntlArg::F_OFD_SETLK(&whole)).map(drop)
    }

    fn list_or_empty(folder: impl AsRef<Path>) -> impl Iterator<Item = PathBuf> {
        fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
    }

    fn is_same_file(a: &Path, b: &Path) -> bool {
        let identity = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
        identity(a).is_some_and(|a| identity(b) == Some(a))
    }

    pub fn find_loop_device_using(image: &Path) -> Option<String> {
        let is_backed = |device: &PathBuf| {
            let backing = fs::read_to_string(device.join("loop/backing_file"));
            backing
                .is_ok_and(|backing| is_same_file(backing.trim_end_matches('\n').as_ref(), image))
        };
        let device = list_or_empty("/sys/block").find(is_backed)?;
        Some(format!("the loop device /dev/{}", file_name(&device)))
    }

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
