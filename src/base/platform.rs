//! Every call that differs between Unix and other systems.

use std::fs::File;
use std::io;
use std::path::Path;
use std::process::{Child, Command};

use cap_std::fs::{Dir, Metadata};

pub use imp::*;

/// Tells file systems apart: a rename works only within one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct MountId(u64, u64);

/// What writing to a file alters. Times are in nanoseconds since 1970.
#[derive(Hash)]
pub struct Signs {
    size: i128,
    pub modified: i128,
    /// Unlike `modified`, no program can set it back.
    changed: i128,
}

/// A user and a group.
pub type Owner = (u32, u32);

#[cfg(unix)]
mod imp {
    use std::os::unix::fs::{MetadataExt as _, PermissionsExt};
    use std::os::unix::process::CommandExt;

    use cap_std::fs::MetadataExt;
    use rustix::fs::{Access, AtFlags, Gid, Mode, Uid};
    use rustix::process::{Pid, Signal};
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGWINCH};

    use super::*;

    /// Whether a folder can be opened as a file, to lock or sync it.
    pub const FOLDERS_OPEN: bool = true;

    pub fn is_superuser() -> bool {
        rustix::process::geteuid().is_root()
    }

    pub fn mode_and_owner(metadata: &Metadata) -> (Option<u32>, Option<Owner>) {
        (Some(metadata.mode() & 0o7777), Some((metadata.uid(), metadata.gid())))
    }

    /// Follows links wherever they lead, in one call.
    pub fn signs_in(dir: &Dir, path: &Path) -> io::Result<Signs> {
        let found = rustix::fs::statat(dir, path, AtFlags::empty())?;
        let time = |seconds, nanos| i128::from(seconds) * 1_000_000_000 + i128::from(nanos);
        Ok(Signs {
            size: i128::from(found.st_size),
            modified: time(found.st_mtime, found.st_mtime_nsec),
            changed: time(found.st_ctime, found.st_ctime_nsec),
        })
    }

    /// Lets the screen's thread go first. Only Linux keeps a priority for each thread.
    pub fn lower_thread_priority() {
        if cfg!(target_os = "linux") {
            _ = rustix::process::nice(10);
        }
    }

    pub fn is_executable(path: &Path) -> bool {
        path.metadata().is_ok_and(|found| found.is_file() && found.mode() & 0o111 != 0)
    }

    pub fn set_mode(file: &File, mode: u32) -> io::Result<()> {
        file.set_permissions(std::fs::Permissions::from_mode(mode))
    }

    pub fn set_mode_in(dir: &Dir, path: &str, mode: u32) -> io::Result<()> {
        Ok(rustix::fs::chmodat(dir, path, Mode::from_raw_mode(mode as _), AtFlags::empty())?)
    }

    pub fn set_owner_in(dir: &Dir, path: &str, (user, group): Owner) -> io::Result<()> {
        let (user, group) = (Some(Uid::from_raw(user)), Some(Gid::from_raw(group)));
        Ok(rustix::fs::chownat(dir, path, user, group, AtFlags::SYMLINK_NOFOLLOW)?)
    }

    pub fn symlink_in(dir: &Dir, destination: &str, path: &str) -> io::Result<()> {
        dir.symlink_contents(destination, path)
    }

    pub fn copy_link(from: &Path, to: &Path) -> io::Result<()> {
        std::os::unix::fs::symlink(from.read_link()?, to)
    }

    pub fn can_write_in(dir: &Dir, path: &str) -> io::Result<()> {
        Ok(rustix::fs::accessat(dir, path, Access::WRITE_OK | Access::EXEC_OK, AtFlags::empty())?)
    }

    pub fn mount_of(dir: &Dir, path: &str) -> io::Result<MountId> {
        // Two bind mounts of one device refuse renames too, and only the mount's number shows it.
        #[cfg(target_os = "linux")]
        let mount = rustix::fs::statx(dir, path, AtFlags::empty(), rustix::fs::StatxFlags::MNT_ID)
            .map_or(0, |found| found.stx_mnt_id);
        #[cfg(not(target_os = "linux"))]
        let mount = 0;
        Ok(MountId(dir.metadata(path)?.dev(), mount))
    }

    pub fn free_space(folder: &Path) -> Option<u64> {
        let found = rustix::fs::statvfs(folder).ok().filter(|found| found.f_blocks > 0)?;
        let blocks = if is_superuser() { found.f_bfree } else { found.f_bavail };
        Some(blocks.saturating_mul(found.f_frsize))
    }

    /// Flushes the whole file system that holds `folder`.
    pub fn sync_file_system(folder: &Path) -> io::Result<()> {
        let folder = File::open(folder)?;
        #[cfg(target_os = "linux")]
        return Ok(rustix::fs::syncfs(folder)?);
        #[cfg(not(target_os = "linux"))]
        {
            rustix::fs::sync();
            folder.sync_all()
        }
    }

    /// Where there is no call that flushes a file system, each file is flushed as it is written.
    pub fn sync_if_unbatched(_file: &File) -> io::Result<()> {
        Ok(())
    }

    /// The process that holds the lock on `file`, where the system tells.
    pub fn lock_holder(file: &File) -> Option<String> {
        let inode = format!(":{}", file.metadata().ok()?.ino());
        let locks = std::fs::read_to_string("/proc/locks").ok()?;
        let pid =
            locks.lines().find_map(
                |line| match line.split_whitespace().collect::<Vec<_>>()[..] {
                    [_, "FLOCK", _, _, pid, place, ..] if place.ends_with(&inode) => Some(pid),
                    _ => None,
                },
            )?;
        let words = std::fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap_or_default();
        Some(format!("process {pid} ({})", words.trim_end_matches('\0').replace('\0', " ")))
    }

    pub fn own_process_group(command: &mut Command) {
        command.process_group(0);
    }

    pub fn kill_process_group(child: &mut Child) {
        _ = rustix::process::kill_process_group(Pid::from_child(child), Signal::KILL);
    }

    /// Calls `react` on another thread for each SIGINT, SIGTERM and SIGHUP.
    pub fn on_termination(react: impl Fn() + Send + 'static) -> io::Result<()> {
        let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGHUP])?;
        std::thread::spawn(move || signals.forever().for_each(|_| react()));
        Ok(())
    }

    /// Makes a thread that is blocked on the terminal return, as a resize does.
    pub fn wake_terminal_reader() {
        _ = signal_hook::low_level::raise(SIGWINCH);
    }
}

#[cfg(not(unix))]
mod imp {
    use super::*;

    pub const FOLDERS_OPEN: bool = false;

    pub fn is_superuser() -> bool {
        false
    }

    pub fn mode_and_owner(_: &Metadata) -> (Option<u32>, Option<Owner>) {
        (None, None)
    }

    pub fn signs_in(dir: &Dir, path: &Path) -> io::Result<Signs> {
        let found = dir.metadata(path)?;
        let since = found.modified()?.into_std().duration_since(std::time::UNIX_EPOCH);
        let modified = since.unwrap_or_default().as_nanos() as i128;
        Ok(Signs { size: found.len().into(), modified, changed: 0 })
    }

    pub fn lower_thread_priority() {}

    pub fn is_executable(path: &Path) -> bool {
        path.is_file()
    }

    pub fn set_mode(_: &File, _: u32) -> io::Result<()> {
        Ok(())
    }

    pub fn set_mode_in(_: &Dir, _: &str, _: u32) -> io::Result<()> {
        Ok(())
    }

    pub fn set_owner_in(_: &Dir, _: &str, _: Owner) -> io::Result<()> {
        Ok(())
    }

    pub fn symlink_in(_: &Dir, _: &str, _: &str) -> io::Result<()> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "symbolic links need a Unix system"))
    }

    pub fn copy_link(from: &Path, to: &Path) -> io::Result<()> {
        std::fs::copy(from, to).map(drop)
    }

    pub fn can_write_in(_: &Dir, _: &str) -> io::Result<()> {
        Ok(())
    }

    pub fn mount_of(_: &Dir, _: &str) -> io::Result<MountId> {
        Ok(MountId::default())
    }

    pub fn free_space(_: &Path) -> Option<u64> {
        None
    }

    pub fn sync_file_system(_: &Path) -> io::Result<()> {
        Ok(())
    }

    pub fn sync_if_unbatched(file: &File) -> io::Result<()> {
        file.sync_all()
    }

    pub fn lock_holder(_: &File) -> Option<String> {
        None
    }

    pub fn own_process_group(_: &mut Command) {}

    pub fn kill_process_group(child: &mut Child) {
        _ = child.kill();
    }

    pub fn on_termination(_: impl Fn() + Send + 'static) -> io::Result<()> {
        Ok(())
    }

    pub fn wake_terminal_reader() {}
}
