//! Formats a floppy or a hard disk, laid out as DOS's FORMAT and FDISK would.

use std::io;
use std::path::Path;

use hadris_fat::{FatKind, FatOptions};
use jiff::Timestamp;

use super::drive::{DriveRange, to_io_error};
use super::floppy::{FLOPPY_FORMATS, FloppyFormat};
use super::random_access::{SECTOR_SIZE, Sector};
use super::{boot_code, vhd};
use crate::base::{Error, Result, text};
use crate::disk::image_path::has_any_extension;

const MIB: u64 = 1 << 20;
const MIN_DISK_SIZE: u64 = 4 * MIB;
/// About the capacity of 65,535 cylinders of 16 heads, the most that a VHD's geometry can describe.
const MAX_DISK_SIZE: u64 = 31 << 30;
const MAX_FAT12_SIZE: u64 = 16 * MIB;
const MAX_FAT16_SIZE: u64 = 2 << 30;
const UNSUPPORTED_EXTENSIONS: [&str; 7] = ["qcow", "qcow2", "vmdk", "vdi", "vhdx", "chd", "iso"];
const SECTORS_PER_TRACK: u64 = 63;
/// Emulators assume this many heads when they work out a raw file's geometry from its size.
const HEADS: u64 = 16;
const CYLINDER_SIZE: u64 = HEADS * SECTORS_PER_TRACK * SECTOR_SIZE;
/// The offset in a boot sector of the sectors per track, which the number of heads follows.
const GEOMETRY_OFFSET: u64 = 24;
const FAT32_BACKUP_BOOT_OFFSET: u64 = 6 * SECTOR_SIZE;

/// Bytes for the volume's serial number, the MBR's signature and the VHD's id.
pub type DiskId = [u8; 16];

/// Returns the format options that all sizes share. MS-DOS only trusts a boot sector's parameters
/// if the OEM name looks like its own.
fn default_options(id: DiskId) -> FatOptions {
    let [a, b, c, d, ..] = id;
    FatOptions::new().with_oem_name(*b"MSDOS5.0").with_serial(u32::from_le_bytes([a, b, c, d]))
}

/// Formats a volume, writes the geometry and the boot code into its boot sector, and returns the kind of FAT.
fn format_volume(
    mut volume: DriveRange,
    options: &FatOptions,
    sectors_per_track: u16,
    heads: u16,
) -> io::Result<FatKind> {
    let kind = hadris_fat::sync::format(&mut volume, options).map_err(to_io_error)?.kind();
    let geometry = [sectors_per_track.to_le_bytes(), heads.to_le_bytes()].concat();
    let backup = (kind == FatKind::Fat32).then_some(FAT32_BACKUP_BOOT_OFFSET);
    for boot_sector in [0].into_iter().chain(backup) {
        volume.patch(boot_sector + GEOMETRY_OFFSET, &geometry)?;
        boot_code::write_boot_sector(&volume, boot_sector, kind)?;
    }
    Ok(kind)
}

fn format_floppy(floppy: &FloppyFormat, drive: &DriveRange, id: DiskId) -> io::Result<()> {
    let options = default_options(id)
        .with_kind(FatKind::Fat12)
        .with_cluster_size(u32::from(floppy.sectors_per_cluster) * SECTOR_SIZE as u32)
        .with_root_entries(floppy.root_entries)
        .with_media(floppy.media_byte);
    format_volume(drive.clone(), &options, floppy.sectors_per_track, floppy.heads).map(drop)
}

/// Returns a sector's cylinder, head and sector numbers, packed as in a partition table.
fn chs_address(sector: u64, heads: u64) -> [u8; 3] {
    let sector = sector.min(1024 * heads * SECTORS_PER_TRACK - 1);
    let cylinder = sector / (heads * SECTORS_PER_TRACK);
    let head = sector / SECTORS_PER_TRACK % heads;
    [
        head as u8,
        (sector % SECTORS_PER_TRACK + 1) as u8 | ((cylinder >> 8) << 6) as u8,
        cylinder as u8,
    ]
}

/// Returns the kind of FAT and the cluster size that DOS's FORMAT chooses on a hard disk.
fn kind_and_cluster_size(disk_size: u64, volume_size: u64) -> (FatKind, u64) {
    let (kind, min_cluster_size, max_clusters) = if disk_size <= MAX_FAT12_SIZE {
        (FatKind::Fat12, 4 << 10, 4084)
    } else if disk_size <= MAX_FAT16_SIZE {
        (FatKind::Fat16, 2 << 10, 65_524)
    } else {
        (FatKind::Fat32, 4 << 10, 2 << 20)
    };
    (kind, volume_size.div_ceil(max_clusters).next_power_of_two().max(min_cluster_size))
}

/// Writes an MBR with one active partition, and formats that partition. It extends from the second
/// track to the end of the last whole cylinder.
fn partition_and_format(drive: &DriveRange, id: DiskId) -> io::Result<()> {
    let sectors = drive.size / SECTOR_SIZE;
    // A BIOS doubles the heads until there are at most 1,024 cylinders.
    let heads =
        [HEADS, 32, 64, 128].into_iter().find(|heads| sectors <= 1024 * heads * SECTORS_PER_TRACK);
    let heads = heads.unwrap_or(255);
    let length = sectors - sectors % (heads * SECTORS_PER_TRACK) - SECTORS_PER_TRACK;

    let (kind, cluster_size) = kind_and_cluster_size(drive.size, length * SECTOR_SIZE);
    let mut options = default_options(id)
        .with_partition_offset(SECTORS_PER_TRACK * SECTOR_SIZE)
        .with_kind(kind)
        .with_cluster_size(cluster_size as u32);
    if kind == FatKind::Fat32 {
        options = options.with_oem_name(*b"MSWIN4.1");
    }
    let volume = drive.with_range(SECTORS_PER_TRACK * SECTOR_SIZE, length * SECTOR_SIZE);
    let partition_type =
        match format_volume(volume, &options, SECTORS_PER_TRACK as u16, heads as u16)? {
            FatKind::Fat12 => 0x01,
            FatKind::Fat16 if length < 1 << 16 => 0x04,
            FatKind::Fat16 => 0x06,
            _ => 0x0c,
        };
    let entry = [
        &[0x80][..],
        &chs_address(SECTORS_PER_TRACK, heads),
        &[partition_type],
        &chs_address(SECTORS_PER_TRACK + length - 1, heads),
        &(SECTORS_PER_TRACK as u32).to_le_bytes(),
        &(length as u32).to_le_bytes(),
    ];
    // The MBR: boot code, disk signature, first partition entry and boot signature.
    drive.patch(0, boot_code::MBR)?;
    drive.patch(440, &id[4..8])?;
    drive.patch(446, &entry.concat())?;
    drive.patch(510, &[0x55, 0xaa])
}

/// The kind and size of an image that is to be created.
pub struct ImageFormat {
    /// The disk's size in bytes. A hard disk is rounded down to whole cylinders.
    pub size: u64,
    floppy: Option<&'static FloppyFormat>,
    is_vhd: bool,
}

impl ImageFormat {
    /// Parses `size` as the user typed it, such as `1440K`. A file name that ends in `.vhd` gives a
    /// fixed VHD.
    pub fn parse(file: &Path, size: &str) -> Result<Self> {
        let requested = text::parse_size(size).unwrap_or(0);
        // A floppy's label gives its size in megabytes of 1,000 KB, as in 1.44M.
        let has_requested_size = |floppy: &&FloppyFormat| {
            let label = format!("{}M", f64::from(floppy.kibibytes) / 1000.0);
            requested == floppy.size() || text::parse_size(&label) == Some(requested)
        };
        let floppy =
            FLOPPY_FORMATS.iter().filter(|floppy| floppy.kibibytes >= 360).find(has_requested_size);
        if floppy.is_none() && !(MIN_DISK_SIZE..=MAX_DISK_SIZE).contains(&requested) {
            return Err(Error::usage(format!(
                "{size} is not a valid size for a floppy or a hard disk"
            ))
            .hint(
                "use 360K, 720K, 1200K, 1440K or 2880K for a floppy, or 4M to 31G for a hard disk",
            ));
        }
        let is_vhd = has_any_extension(file, &["vhd"]);
        if has_any_extension(file, &UNSUPPORTED_EXTENSIONS) {
            let extension = file.extension().unwrap_or_default();
            return Err(Error::usage(format!("pawl cannot create {} files", extension.display()))
                .hint("use the extension .img or .vhd"));
        }
        if is_vhd && floppy.is_some() {
            return Err(Error::usage("a VHD file can only hold a hard disk")
                .hint("use the extension .img for a floppy"));
        }
        let size = floppy.map_or(requested - requested % CYLINDER_SIZE, FloppyFormat::size);
        Ok(Self { size, floppy, is_vhd })
    }

    pub fn format(&self, drive: &DriveRange, id: DiskId) -> io::Result<()> {
        match self.floppy {
            Some(floppy) => format_floppy(floppy, drive, id),
            None => partition_and_format(drive, id),
        }
    }

    /// Returns the sector that follows the disk in the file, if the format has one.
    pub fn footer(&self, id: DiskId, created: Timestamp) -> Option<Sector> {
        let cylinders = (self.size / CYLINDER_SIZE) as u16;
        self.is_vhd.then(|| vhd::fixed_footer(cylinders, HEADS as u8, id, created))
    }
}
