//! Opens what is beneath a folder without following any link, even one that appears meanwhile.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;

/// Enough to name what is in a folder. On Linux that needs no right to list it.
#[cfg(target_os = "linux")]
pub const TRAVERSE_FLAGS: OFlags = OFlags::PATH.union(OFlags::DIRECTORY);
#[cfg(not(target_os = "linux"))]
pub const TRAVERSE_FLAGS: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY);

/// A journal on somebody's disk may hold any text as a path.
pub fn check_stays_beneath(path: &str) -> io::Result<()> {
    if path.starts_with('/') || path.split('/').any(|name| name == "..") {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "the path leads out of the disk"));
    }
    Ok(())
}

/// `mode` is for a file that is created. A link on the way counts as no folder.
pub fn open(top: BorrowedFd<'_>, path: &str, flags: OFlags, mode: Mode) -> io::Result<OwnedFd> {
    check_stays_beneath(path)?;
    let path = if path.is_empty() { "." } else { path };
    let flags = flags | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    match try_openat2(top, path, flags, mode)
        .unwrap_or_else(|| open_by_components(top, path, flags, mode))
    {
        Err(Errno::LOOP | Errno::MLINK) => Err(Errno::NOTDIR.into()),
        other => Ok(other?),
    }
}

/// `None` where the kernel cannot, or a sandbox forbids it.
#[cfg(target_os = "linux")]
fn try_openat2(
    top: BorrowedFd<'_>,
    path: &str,
    flags: OFlags,
    mode: Mode,
) -> Option<Result<OwnedFd, Errno>> {
    use rustix::fs::ResolveFlags;
    let confined = ResolveFlags::BENEATH | ResolveFlags::NO_SYMLINKS;
    match rustix::fs::openat2(top, path, flags, mode, confined) {
        Err(Errno::NOSYS | Errno::PERM | Errno::AGAIN) => None,
        answer => Some(answer),
    }
}

#[cfg(not(target_os = "linux"))]
fn try_openat2(_: BorrowedFd<'_>, _: &str, _: OFlags, _: Mode) -> Option<Result<OwnedFd, Errno>> {
    None
}

/// Each name is opened from the folder before it, so a swap further up cannot redirect it.
fn open_by_components(
    top: BorrowedFd<'_>,
    path: &str,
    flags: OFlags,
    mode: Mode,
) -> Result<OwnedFd, Errno> {
    let (folders, last) = path.rsplit_once('/').unwrap_or(("", path));
    let passing = TRAVERSE_FLAGS | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let mut reached: Option<OwnedFd> = None;
    for name in folders.split('/').filter(|name| !name.is_empty()) {
        let from = reached.as_ref().map_or(top, AsFd::as_fd);
        reached = Some(rustix::fs::openat(from, name, passing, Mode::empty())?);
    }
    rustix::fs::openat(reached.as_ref().map_or(top, AsFd::as_fd), last, flags, mode)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    /// Linux takes the short cut, so the walk that other systems rely on is tried here.
    #[test]
    fn the_walk_follows_no_link() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(folder.path().join("a/b")).unwrap();
        std::fs::write(folder.path().join("a/b/file"), "").unwrap();
        symlink("b", folder.path().join("a/link")).unwrap();
        symlink("file", folder.path().join("a/b/last")).unwrap();
        let top = std::fs::File::open(folder.path()).unwrap();
        let opens = |path| {
            open_by_components(top.as_fd(), path, OFlags::RDONLY | OFlags::NOFOLLOW, Mode::empty())
                .is_ok()
        };
        assert_eq!(["a/b/file", "a/link/file", "a/b/last"].map(opens), [true, false, false]);
    }
}
