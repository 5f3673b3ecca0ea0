//! Computes a [`FileId`] on Unix, from metadata that a copy of the folder would not share.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use crate::disk::interface::FileId;

/// Earlier birth times are ignored: DOS leaves the creation time blank, which reads as 1980.
const MIN_VALID_BIRTH_TIME: Duration = Duration::from_secs(12 * 365 * 86_400);

/// Returns the id of an open folder or file. The persistent id is the inode number plus the birth
/// time where possible, and otherwise relies on the volume's UUID.
pub fn from_file(folder: &File) -> io::Result<FileId> {
    let metadata = folder.metadata()?;
    let persistent = if !has_stable_inode_numbers(folder) {
        // The birth time alone is no use here: on FAT it is coarse and shifts with the time zone.
        volume_uuid(&metadata).map(|volume| format!("volume {volume}"))
    } else if let Some(born) = birth_time(folder).filter(|&born| born > MIN_VALID_BIRTH_TIME) {
        Some(format!("inode {}, born {}", metadata.ino(), born.as_nanos()))
    } else {
        volume_uuid(&metadata).map(|volume| format!("inode {}, volume {volume}", metadata.ino()))
    };
    Ok(FileId { persistent, transient: (metadata.dev(), metadata.ino()) })
}

/// Returns the creation time since 1970. Calls `statx` directly, because the standard library has
/// no birth time with musl, and the glibc and musl builds must compute the same id.
#[cfg(target_os = "linux")]
fn birth_time(folder: &File) -> Option<Duration> {
    use rustix::fs::{AtFlags, StatxFlags, statx};
    let stat = statx(folder, "", AtFlags::EMPTY_PATH, StatxFlags::BTIME).ok()?;
    let born = stat.stx_btime;
    let is_known = stat.stx_mask & StatxFlags::BTIME.bits() != 0;
    is_known.then_some(Duration::new(born.tv_sec.try_into().ok()?, born.tv_nsec))
}

#[cfg(not(target_os = "linux"))]
fn birth_time(folder: &File) -> Option<Duration> {
    folder.metadata().ok()?.created().ok()?.duration_since(std::time::UNIX_EPOCH).ok()
}

/// Returns false for FAT, exFAT and FUSE, which usually renumber their files at each mount.
#[cfg(target_os = "linux")]
fn has_stable_inode_numbers(folder: &File) -> bool {
    const UNSTABLE_INODE_FS_TYPES: [i128; 3] = [0x4d44, 0x2011_bab0, 0x6573_5546];
    rustix::fs::fstatfs(folder)
        .is_ok_and(|stat| !UNSTABLE_INODE_FS_TYPES.contains(&i128::from(stat.f_type)))
}

#[cfg(not(target_os = "linux"))]
fn has_stable_inode_numbers(_: &File) -> bool {
    true
}

/// Returns the serial number or UUID of the volume that holds a file, if udev publishes it.
fn volume_uuid(metadata: &Metadata) -> Option<String> {
    let mut devices = std::fs::read_dir("/dev/disk/by-uuid").ok()?.flatten();
    let entry = devices.find(|entry| {
        entry.path().metadata().is_ok_and(|device| device.rdev() == metadata.dev())
    })?;
    entry.file_name().into_string().ok()
}
