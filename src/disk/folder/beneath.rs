//! Opens a path below a folder without following any link, even one that appears during the call.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;

/// Flags for opening a folder only to reach its entries. On Linux this needs no read permission.
#[cfg(target_os = "linux")]
pub const TRAVERSE_FLAGS: OFlags = OFlags::PATH.union(OFlags::DIRECTORY);
#[cfg(not(target_os = "linux"))]
pub const TRAVERSE_FLAGS: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY);

/// Fails if `path` is absolute or contains `..`. A `TargetPath` needs this check too, because it
/// may have been deserialized from a journal on an untrusted disk.
pub fn check_stays_beneath(path: &str) -> io::Result<()> {
    if path.starts_with('/') || path.split('/').any(|name| name == "..") {
        return Err(io::Error::new(
            io::ErrorKind::InvalidInput,
            "the path leads outside the target",
        ));
    }
    Ok(())
}

/// Opens `path` relative to `root`. `mode` applies if a file is created. A link anywhere in the
/// path fails with `ENOTDIR`.
pub fn open(root: BorrowedFd<'_>, path: &str, flags: OFlags, mode: Mode) -> io::Result<OwnedFd> {
    check_stays_beneath(path)?;
    let path = if path.is_empty() { "." } else { path };
    let flags = flags | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    match try_openat2(root, path, flags, mode)
        .unwrap_or_else(|| open_by_components(root, path, flags, mode))
    {
        Err(Errno::LOOP | Errno::MLINK) => Err(Errno::NOTDIR.into()),
        other => Ok(other?),
    }
}

/// Opens `path` in one system call. Returns `None` if the kernel cannot, or a sandbox forbids it.
#[cfg(target_os = "linux")]
fn try_openat2(
    root: BorrowedFd<'_>,
    path: &str,
    flags: OFlags,
    mode: Mode,
) -> Option<Result<OwnedFd, Errno>> {
    use rustix::fs::ResolveFlags;
    let resolve_flags = ResolveFlags::BENEATH | ResolveFlags::NO_SYMLINKS;
    match rustix::fs::openat2(root, path, flags, mode, resolve_flags) {
        Err(Errno::NOSYS | Errno::PERM | Errno::AGAIN) => None,
        result => Some(result),
    }
}

#[cfg(not(target_os = "linux"))]
fn try_openat2(_: BorrowedFd<'_>, _: &str, _: OFlags, _: Mode) -> Option<Result<OwnedFd, Errno>> {
    None
}

/// Opens each component relative to the previous one, so that replacing an earlier component with a
/// link cannot redirect the rest of the path.
fn open_by_components(
    root: BorrowedFd<'_>,
    path: &str,
    flags: OFlags,
    mode: Mode,
) -> Result<OwnedFd, Errno> {
    let (folders, last) = path.rsplit_once('/').unwrap_or(("", path));
    let folder_flags = TRAVERSE_FLAGS | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let mut current: Option<OwnedFd> = None;
    for name in folders.split('/').filter(|name| !name.is_empty()) {
        let parent = current.as_ref().map_or(root, AsFd::as_fd);
        current = Some(rustix::fs::openat(parent, name, folder_flags, Mode::empty())?);
    }
    rustix::fs::openat(current.as_ref().map_or(root, AsFd::as_fd), last, flags, mode)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    /// Linux normally uses `openat2`, so this calls the fallback that other platforms rely on.
    #[test]
    fn open_by_components_follows_no_link() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(folder.path().join("a/b")).unwrap();
        std::fs::write(folder.path().join("a/b/file"), "").unwrap();
        symlink("b", folder.path().join("a/link")).unwrap();
        symlink("file", folder.path().join("a/b/last")).unwrap();
        let root = std::fs::File::open(folder.path()).unwrap();
        let opens = |path| {
            open_by_components(root.as_fd(), path, OFlags::RDONLY | OFlags::NOFOLLOW, Mode::empty())
                .is_ok()
        };
        assert_eq!(["a/b/file", "a/link/file", "a/b/last"].map(opens), [true, false, false]);
    }
}
