//! Creates the folders that tests work in.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use rustix::fs::{StatVfsMountFlags, XattrFlags};
use tempfile::TempDir;

const MEMORY_FOLDER: &str = "/dev/shm";
const MIN_FREE_BYTES: u64 = 2 << 30;

/// Creates a folder that is deleted when it is dropped.
///
/// pawl flushes everything that it writes, and on a real disk those flushes take a quarter of the
/// tests' time. So the folder is in memory where that is possible, unless `TMPDIR` is set.
pub fn scratch_folder() -> TempDir {
    static PARENT: LazyLock<PathBuf> = LazyLock::new(|| {
        if std::env::var_os("TMPDIR").is_none() && is_suitable(Path::new(MEMORY_FOLDER)) {
            MEMORY_FOLDER.into()
        } else {
            std::env::temp_dir()
        }
    });
    tempfile::tempdir_in(&*PARENT).unwrap()
}

/// True if `folder` has room, can run programs, and supports user extended attributes.
fn is_suitable(folder: &Path) -> bool {
    let Ok(volume) = rustix::fs::statvfs(folder) else { return false };
    let Ok(probe) = tempfile::tempfile_in(folder) else { return false };
    volume.f_bavail * volume.f_frsize >= MIN_FREE_BYTES
        && !volume.f_flag.contains(StatVfsMountFlags::NOEXEC)
        && rustix::fs::fsetxattr(probe, "user.probe", b"1", XattrFlags::empty()).is_ok()
}
