//! Finds the volumes on a drive: the partitions in its MBR, or one bare volume, as on a floppy.
//!
//! `FILE` in a hint stands for the image's path. `ImageSession::open` fills it in.

use std::ops::ControlFlow;

use hadris_fat_raw::{BootError, FatKind, Geometry, parse_boot};
use hadris_part::{MbrType, TableKind};

use super::drive::{DriveRange, add_boot_signature, to_io_error};
use super::floppy::FloppyFormat;
use super::random_access::{SECTOR_SIZE, Sector};
use super::unsupported;
use crate::base::{Error, ErrorKind, Result, limits, text};

const PRIMARY_SLOTS: usize = 4;

/// A partition, or the whole drive if it has no partition table. Its file system need not be FAT.
#[derive(Debug, Clone)]
pub struct Partition {
    /// The number as sfdisk counts: 1 to 4, and logical ones from 5. `None` for a bare volume.
    pub number: Option<u32>,
    /// What the partition table says about it. A bare volume has the defaults.
    pub table_entry: TableFlags,
    /// The offset on the drive. This and `size` are in bytes.
    pub(super) start: u64,
    pub(super) size: u64,
    /// The size of a FAT volume according to its boot sector.
    pub(super) formatted_size: u64,
    /// The format of a floppy that was recognised by its media byte alone.
    pub(super) assumed_format: Option<&'static FloppyFormat>,
    /// The layout of the FAT volume, or else a description of what the partition holds.
    pub(super) geometry: Result<Geometry, String>,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct TableFlags {
    pub is_active: bool,
    /// True if its type is one to which DOS gives a letter, whatever the partition holds.
    pub has_dos_type: bool,
}

impl Partition {
    fn with_table_entry(self, entry: &TableEntry) -> Self {
        const DOS_TYPES: [u8; 6] = [0x01, 0x04, 0x06, 0x0b, 0x0c, 0x0e];
        let has_dos_type = DOS_TYPES.map(MbrType::new).contains(&entry.kind);
        Self { table_entry: TableFlags { is_active: entry.status == 0x80, has_dos_type }, ..self }
    }

    /// Reads the partition's boot sector to find out what it holds.
    fn probe(drive: &DriveRange, number: Option<u32>, start: u64, size: u64) -> Self {
        let range = drive.with_range(start, size);
        let mut boot = [0; SECTOR_SIZE as usize];
        let is_readable = range.read(0, &mut boot).is_ok();
        add_boot_signature(&mut boot);
        let mut assumed_format = None;
        if number.is_none() && parse_boot(&boot).is_err() {
            let read = |offset, buffer: &mut [u8]| range.read(offset, buffer).is_ok();
            assumed_format = FloppyFormat::from_media_byte(size, read);
            boot = assumed_format.map_or(boot, FloppyFormat::boot_sector);
        }
        let geometry = parse_boot(&boot).map_err(|error| {
            let file_system = unsupported::detect_file_system(&range);
            if !is_readable {
                return "nothing, because the image is truncated".into();
            }
            match (file_system, error) {
                (Some(name), _) => name.into(),
                (None, BootError::NotFat(_)) => "no recognised file system".into(),
                (None, BootError::Corrupt(reason)) => {
                    format!("FAT with a damaged boot sector ({reason})")
                }
                (None, _) => "FAT with a damaged boot sector".into(),
            }
        });
        Self {
            number,
            table_entry: TableFlags::default(),
            start,
            size,
            formatted_size: formatted_size(&boot),
            assumed_format,
            geometry,
        }
    }

    pub fn is_fat(&self) -> bool {
        self.geometry.is_ok()
    }

    /// Describes the file system for messages, such as "FAT16" or "NTFS".
    pub fn describe_contents(&self) -> &str {
        match self.geometry.as_ref().map(Geometry::kind) {
            Ok(FatKind::Fat12) => "FAT12",
            Ok(FatKind::Fat16) => "FAT16",
            Ok(_) => "FAT32",
            Err(other) => other,
        }
    }

    fn format_line(&self) -> String {
        let number = self.number.unwrap_or_default();
        let size = text::format_size(self.size);
        format!("\n  {number}  {size:>8}  {}", self.describe_contents())
    }
}

/// Multiplies a boot sector's sector size by its number of sectors.
fn formatted_size(boot: &Sector) -> u64 {
    let word = |offset: usize| u64::from(u16::from_le_bytes([boot[offset], boot[offset + 1]]));
    let sectors = if word(0x13) != 0 { word(0x13) } else { word(0x22) << 16 | word(0x20) };
    sectors * word(0x0b)
}

fn format_partition_list(partitions: &[Partition]) -> String {
    partitions.iter().map(Partition::format_line).collect()
}

/// Returns the error that lists the partitions and asks the user to choose one. `remark` can add a
/// note to a partition's line, such as the system that is on it.
pub fn ambiguous_partition_error(
    partitions: &[Partition],
    remark: impl Fn(&Partition) -> Option<String>,
) -> Error {
    let line = |partition: &Partition| {
        partition.format_line()
            + &remark(partition).map(|remark| format!(", {remark}")).unwrap_or_default()
    };
    let lines: String = partitions.iter().map(line).collect();
    Error::invalid(format!("it has several partitions:{lines}")).hint(
        "add #N to the file name to choose one; for a target, you can also use --partition N, or \
         `partition` in the config",
    )
}

/// An entry of an MBR or of an extended boot record. `start` and `length` are in sectors.
struct TableEntry {
    /// 0x80 for the active partition, and otherwise 0.
    status: u8,
    kind: MbrType,
    start: u64,
    length: u64,
}

/// Reads the partition table in `sector`. Returns `None` if it is unreadable or has no signature.
fn read_partition_table(drive: &DriveRange, sector: u64) -> Option<[TableEntry; PRIMARY_SLOTS]> {
    let mut bytes = [0; SECTOR_SIZE as usize];
    drive.read(sector * SECTOR_SIZE, &mut bytes).ok()?;
    if !bytes.ends_with(&[0x55, 0xaa]) {
        return None;
    }
    let read_u32 = |offset: usize| {
        u64::from(u32::from_le_bytes([0, 1, 2, 3].map(|byte| bytes[offset + byte])))
    };
    Some([446, 462, 478, 494].map(|offset| TableEntry {
        status: bytes[offset],
        kind: MbrType::new(bytes[offset + 4]),
        start: read_u32(offset + 8),
        length: read_u32(offset + 12),
    }))
}

/// Returns true if the first sector lists a partition, and not boot code that happens to be where
/// the table would be.
fn has_plausible_table(drive: &DriveRange) -> bool {
    let is_partition = |entry: &TableEntry| {
        !entry.kind.is_empty()
            && entry.length > 0
            && (1..drive.size / SECTOR_SIZE).contains(&entry.start)
    };
    read_partition_table(drive, 0).is_some_and(|table| {
        table.iter().all(|entry| matches!(entry.status, 0 | 0x80)) && table.iter().any(is_partition)
    })
}

/// Follows the chain of extended boot records. The library is not used, because it rejects a chain
/// that is not in disk order, which fdisk routinely writes.
///
/// A record's first entry is a logical partition, relative to the record. Its second entry links to
/// the next record, relative to the start of the extended partition.
fn read_logical_partitions(drive: &DriveRange) -> Result<Vec<Partition>> {
    let extended = read_partition_table(drive, 0)
        .and_then(|table| table.into_iter().find(|entry| entry.kind.is_extended()));
    let Some(extended) = extended else { return Ok(Vec::new()) };
    let mut partitions = Vec::new();
    let mut record_sector = extended.start;
    for _ in 0..limits::MAX_DEPTH {
        let Some([logical, link, ..]) = read_partition_table(drive, record_sector) else {
            return Ok(partitions);
        };
        if !logical.kind.is_empty() && logical.length > 0 {
            let number = (PRIMARY_SLOTS + partitions.len() + 1) as u32;
            partitions.push(
                Partition::probe(
                    drive,
                    Some(number),
                    (record_sector + logical.start) * SECTOR_SIZE,
                    logical.length * SECTOR_SIZE,
                )
                .with_table_entry(&logical),
            );
        }
        if !link.kind.is_extended() {
            return Ok(partitions);
        }
        record_sector = extended.start + link.start;
    }
    Err(Error::new(
        ErrorKind::Damaged,
        "its partition table is damaged (the logical partitions form a loop)",
    ))
}

/// Returns the drive's partitions, or its one bare volume. Fails unless at least one is FAT.
pub fn read(drive: &DriveRange) -> Result<Vec<Partition>> {
    let mut partitions = Vec::new();
    let bare = Partition::probe(drive, None, 0, drive.size);
    let primary_entries = read_partition_table(drive, 0);
    let table = hadris_part::sync::scan(&mut drive.clone(), |entry| {
        if entry.slot() >= PRIMARY_SLOTS {
            return ControlFlow::Break(());
        }
        // mformat and mkfs.fat list a bare volume as a partition of itself.
        if entry.start() > 0 && !entry.is_empty() {
            let start = entry.start().saturating_mul(SECTOR_SIZE);
            let size = entry.len().saturating_mul(SECTOR_SIZE);
            let partition = Partition::probe(drive, Some(entry.slot() as u32 + 1), start, size);
            partitions.push(match &primary_entries {
                Some(entries) => partition.with_table_entry(&entries[entry.slot()]),
                None => partition,
            });
        }
        ControlFlow::Continue(())
    });
    if matches!(table, Ok(TableKind::Mbr)) {
        partitions.extend(read_logical_partitions(drive)?);
    }
    // A partition table takes priority, because a disk that was once a bare volume may still have
    // that volume's boot sector.
    let has_fat = partitions.iter().any(Partition::is_fat);
    if bare.is_fat() && !has_fat && !has_plausible_table(drive) {
        return Ok(vec![bare]);
    }
    let error = match table {
        Ok(TableKind::Mbr) if has_fat => return Ok(partitions),
        Ok(TableKind::Mbr) if partitions.is_empty() && !bare.is_fat() => Error::invalid(format!(
            "it is not a disk image, or it contains {}",
            bare.describe_contents()
        ))
        .hint("use a folder or a FAT image; `pawl image new` creates an image"),
        Ok(TableKind::Mbr) => Error::invalid(format!(
            "it has no FAT partition:{}",
            format_partition_list(&partitions)
        ))
        .hint("format one in DOS, or mount the image and use the mounted folder"),
        Ok(_) => Error::invalid("it has a GPT partition table, which DOS cannot read")
            .hint("convert it with `sgdisk --gpttombr=1 FILE`"),
        Err(error) if has_fat || bare.is_fat() => {
            let message = format!("its partition table is damaged ({})", error.message());
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        Err(error) if error.kind() == hadris_io::ErrorKind::Io && drive.size >= SECTOR_SIZE => {
            to_io_error(error).into()
        }
        Err(_) => Error::invalid("it is not a disk image, or it has no FAT file system")
            .hint("use a folder or a FAT image; `pawl image new` creates an image"),
    };
    Err(unsupported::format_error(drive).unwrap_or(error))
}

/// Returns the FAT partition with this number, or the only FAT volume if `number` is `None`.
pub fn select(partitions: &[Partition], number: Option<u32>) -> Result<&Partition> {
    let Some(number) = number else {
        return match partitions.iter().filter(|partition| partition.is_fat()).collect::<Vec<_>>()[..]
        {
            [only] => Ok(only),
            _ => Err(ambiguous_partition_error(partitions, |_| None)),
        };
    };
    match partitions.iter().find(|partition| partition.number == Some(number)) {
        Some(partition) if partition.is_fat() => Ok(partition),
        Some(partition) => Err(Error::invalid(format!(
            "partition {number} contains {}, not FAT",
            partition.describe_contents()
        ))),
        None if partitions.iter().all(|partition| partition.number.is_none()) => {
            Err(Error::invalid("it has no partition table").hint("leave out the partition number"))
        }
        None => Err(Error::invalid(format!(
            "it has no partition {number}, only these:{}",
            format_partition_list(partitions)
        ))),
    }
}
