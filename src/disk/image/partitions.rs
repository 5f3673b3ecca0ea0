//! The volumes of a drive: one bare volume, or those of its partition table.

use std::ops::ControlFlow;

use hadris_fat_raw::{BootError, FatKind, Geometry, parse_boot};
use hadris_part::{MbrType, TableKind};

use super::drive::{DriveRange, add_boot_signature, to_io_error};
use super::random_access::SECTOR_SIZE;
use super::unsupported;
use crate::base::{Error, ErrorKind, Result, limits, text};

const PRIMARY_SLOTS: usize = 4;

#[derive(Debug, Clone)]
pub struct Partition {
    /// As sfdisk counts: 1 to 4, and logical ones from 5. A bare volume has none.
    pub number: Option<u32>,
    pub(super) start: u64,
    pub(super) size: u64,
    /// Or what it holds instead.
    pub(super) geometry: Result<Geometry, String>,
}

impl Partition {
    fn probe(drive: &DriveRange, number: Option<u32>, start: u64, size: u64) -> Self {
        let window = drive.with_range(start, size);
        let mut boot = [0; SECTOR_SIZE as usize];
        let is_there = window.read(0, &mut boot).is_ok();
        add_boot_signature(&mut boot);
        let fat = parse_boot(&boot).map_err(|fault| {
            match (unsupported::detect_file_system(&window), fault) {
                _ if !is_there => "nothing, since the image is cut short".into(),
                (Some(name), _) => name.into(),
                (None, BootError::NotFat(_)) => "no file system that pawl knows".into(),
                (None, BootError::Corrupt(why)) => {
                    format!("FAT with a damaged boot sector ({why})")
                }
                (None, _) => "FAT with a damaged boot sector".into(),
            }
        });
        Self { number, start, size, geometry: fat }
    }

    pub fn is_fat(&self) -> bool {
        self.geometry.is_ok()
    }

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

fn format_partition_list(partitions: &[Partition]) -> String {
    partitions.iter().map(Partition::format_line).collect()
}

/// `remark` tells what is on a partition, where the caller knows.
pub fn ambiguous_partition_error(
    partitions: &[Partition],
    remark: impl Fn(&Partition) -> Option<String>,
) -> Error {
    let line = |partition: &Partition| {
        partition.format_line()
            + &remark(partition).map(|words| format!(", {words}")).unwrap_or_default()
    };
    let lines: String = partitions.iter().map(line).collect();
    Error::invalid(format!("it has several partitions:{lines}")).hint(
        "add #N to the file's name; for a target, --partition N or `partition` in the config does too",
    )
}

/// The kind, the first sector and the length of each entry of the table in a sector.
fn read_partition_table(
    drive: &DriveRange,
    sector: u64,
) -> Option<[(MbrType, u64, u64); PRIMARY_SLOTS]> {
    let mut bytes = [0; SECTOR_SIZE as usize];
    drive
        .read(sector * SECTOR_SIZE, &mut bytes)
        .ok()
        .filter(|()| bytes.ends_with(&[0x55, 0xaa]))?;
    let number =
        |at: usize| u64::from(u32::from_le_bytes([0, 1, 2, 3].map(|byte| bytes[at + byte])));
    Some(
        [446, 462, 478, 494]
            .map(|at| (MbrType::new(bytes[at + 4]), number(at + 8), number(at + 12))),
    )
}

/// The library refuses a chain that is not in the disk's order, which fdisk writes as a matter of course.
fn read_logical_partitions(drive: &DriveRange) -> Result<Vec<Partition>> {
    let extended = read_partition_table(drive, 0)
        .and_then(|table| table.into_iter().find(|(kind, ..)| kind.is_extended()));
    let Some((_, first, _)) = extended else { return Ok(Vec::new()) };
    let mut found = Vec::new();
    let mut next = first;
    for _ in 0..limits::MAX_DEPTH {
        let Some([(kind, start, length), (link_kind, link, _), ..]) =
            read_partition_table(drive, next)
        else {
            return Ok(found);
        };
        if !kind.is_empty() && length > 0 {
            let number = (PRIMARY_SLOTS + found.len() + 1) as u32;
            found.push(Partition::probe(
                drive,
                Some(number),
                (next + start) * SECTOR_SIZE,
                length * SECTOR_SIZE,
            ));
        }
        if !link_kind.is_extended() {
            return Ok(found);
        }
        next = first + link;
    }
    Err(Error::new(
        ErrorKind::Damaged,
        "its partition table is damaged (the logical partitions form a loop)",
    ))
}

/// Fails unless one of them is FAT.
pub fn read(drive: &DriveRange) -> Result<Vec<Partition>> {
    let mut listed = Vec::new();
    let bare = Partition::probe(drive, None, 0, drive.size);
    let table = hadris_part::sync::scan(&mut drive.clone(), |entry| {
        if entry.slot() >= PRIMARY_SLOTS {
            return ControlFlow::Break(());
        }
        // mformat and mkfs.fat list a bare volume as a partition of itself.
        if entry.start() > 0 && !entry.is_empty() {
            let start = entry.start().saturating_mul(SECTOR_SIZE);
            let size = entry.len().saturating_mul(SECTOR_SIZE);
            listed.push(Partition::probe(drive, Some(entry.slot() as u32 + 1), start, size));
        }
        ControlFlow::Continue(())
    });
    if matches!(table, Ok(TableKind::Mbr)) {
        listed.extend(read_logical_partitions(drive)?);
    }
    // A disk that was partitioned later may keep the first sector of the volume that it was.
    let has_fat = listed.iter().any(Partition::is_fat);
    if bare.is_fat() && !has_fat {
        return Ok(vec![bare]);
    }
    let fault = match table {
        Ok(TableKind::Mbr) if has_fat => return Ok(listed),
        Ok(TableKind::Mbr) if listed.is_empty() => Error::invalid(format!(
            "it is no disk image, or one that holds {}",
            bare.describe_contents()
        ))
        .hint("name a folder, or a FAT image; `pawl image new` makes one"),
        Ok(TableKind::Mbr) => {
            Error::invalid(format!("no partition has FAT:{}", format_partition_list(&listed)))
                .hint("format one in DOS, or mount it and name that folder")
        }
        Ok(_) => Error::invalid("it has a GPT partition table, which DOS cannot read")
            .hint("convert it with `sgdisk --gpttombr=1 FILE`"),
        Err(error) if has_fat => {
            let message = format!("its partition table is damaged ({})", error.message());
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        Err(error) if error.kind() == hadris_io::ErrorKind::Io && drive.size >= SECTOR_SIZE => {
            to_io_error(error).into()
        }
        Err(_) => Error::invalid("it is no disk image, or one that holds no FAT")
            .hint("name a folder, or a FAT image; `pawl image new` makes one"),
    };
    Err(unsupported::format_error(drive).unwrap_or(fault))
}

/// The FAT volume with this number, or the only one.
pub fn select(partitions: &[Partition], number: Option<u32>) -> Result<&Partition> {
    let Some(number) = number else {
        return match partitions.iter().filter(|partition| partition.is_fat()).collect::<Vec<_>>()[..]
        {
            [only] => Ok(only),
            _ => Err(ambiguous_partition_error(partitions, |_| None)),
        };
    };
    match partitions.iter().find(|partition| partition.number == Some(number)) {
        Some(found) if found.is_fat() => Ok(found),
        Some(found) => Err(Error::invalid(format!(
            "partition {number} holds {}, not FAT",
            found.describe_contents()
        ))),
        None if partitions.iter().all(|partition| partition.number.is_none()) => {
            Err(Error::invalid("it has no partition table").hint("name no partition"))
        }
        None => Err(Error::invalid(format!(
            "it has no partition {number}, only these:{}",
            format_partition_list(partitions)
        ))),
    }
}
