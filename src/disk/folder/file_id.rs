//! What a file system keeps of a folder that no copy of the folder has.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use crate::disk::interface::FileId;

/// DOS leaves the time of creation blank, which reads as 1980.
const MIN_VALID_BIRTH_TIME: Duration = Duration::from_secs(12 * 365 * 86_400);

pub fn from_file(folder: &File) -> io::Result<FileId> {
    let found = folder.metadata()?;
    let lasting = if !has_stable_inode_numbers(folder) {
        // The time alone is too coarse on FAT, and moves with the time zone.
        volume_uuid(&found).map(|volume| format!("volume {volume}"))
    } else if let Some(born) = birth_time(folder).filter(|&born| born > MIN_VALID_BIRTH_TIME) {
        Some(format!("inode {}, born {}", found.ino(), born.as_nanos()))
    } else {
        volume_uuid(&found).map(|volume| format!("inode {}, volume {volume}", found.ino()))
    };
    Ok(FileId { persistent: lasting, transient: (found.dev(), found.ino()) })
}

/// The standard library has no time of birth with musl, and both builds must see one imprint.
#[cfg(target_os = "linux")]
fn birth_time(folder: &File) -> Option<Duration> {
    use rustix::fs::{AtFlags, StatxFlags, statx};
    let found = statx(folder, "", AtFlags::EMPTY_PATH, StatxFlags::BTIME).ok()?;
    let born = found.stx_btime;
    let is_known = found.stx_mask & StatxFlags::BTIME.bits() != 0;
    is_known.then_some(Duration::new(born.tv_sec.try_into().ok()?, born.tv_nsec))
}

#[cfg(not(target_os = "linux"))]
fn birth_time(folder: &File) -> Option<Duration> {
    folder.metadata().ok()?.created().ok()?.duration_since(std::time::UNIX_EPOCH).ok()
}

/// FAT, exFAT and most FUSE drivers number their files afresh at each mount.
#[cfg(target_os = "linux")]
fn has_stable_inode_numbers(folder: &File) -> bool {
    const UNSTABLE_INODE_FS_TYPES: [i128; 3] = [0x4d44, 0x2011_bab0, 0x6573_5546];
    rustix::fs::fstatfs(folder)
        .is_ok_and(|found| !UNSTABLE_INODE_FS_TYPES.contains(&i128::from(found.f_type)))
}

#[cfg(not(target_os = "linux"))]
fn has_stable_inode_numbers(_: &File) -> bool {
    true
}

/// The serial number or UUID that formatting gave the volume, where udev publishes it.
fn volume_uuid(found: &Metadata) -> Option<String> {
    let mut devices = std::fs::read_dir("/dev/disk/by-uuid").ok()?.flatten();
    let ours = devices
        .find(|entry| entry.path().metadata().is_ok_and(|device| device.rdev() == found.dev()))?;
    ours.file_name().into_string().ok()
}
