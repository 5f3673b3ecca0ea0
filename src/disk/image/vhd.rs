//! Virtual PC's VHD format.
//!
//! A fixed VHD is a raw disk followed by a one-sector footer. A dynamic VHD has a copy of the
//! footer, a header, a block table, the blocks that have been written so far, and the footer. Each
//! block starts with a bitmap of the sectors that are in use. All numbers are big-endian.
//!
//! `FILE` in a hint stands for the image's path. `ImageSession::open` fills it in.

use std::io;
use std::ops::Range;

use super::overlay::Overlay;
use super::random_access::{SECTOR_SIZE, Sector, aligned_chunks};
use super::write_blocker::WriteBlocker;
use crate::base::{Error, ErrorKind};

/// The signature at the start of the footer.
const COOKIE: &[u8] = b"conectix";

// Values of the footer's disk type.
const FIXED: u32 = 2;
const DYNAMIC: u32 = 3;
const DIFFERENCING: u32 = 4;

/// The block table's entry for a block that is not in the file.
const UNALLOCATED: u32 = u32::MAX;
/// Twice as many blocks as the format's largest disk has at the usual block size.
const MAX_BLOCKS: u64 = 1 << 21;
const MAX_BLOCK_SIZE: u64 = 256 << 20;

// Offsets in the footer.
const HEADER_OFFSET: usize = 16;
const DISK_SIZE: usize = 48;
const DISK_TYPE: usize = 60;
const FOOTER_CHECKSUM: usize = 64;
const SAVED_STATE: usize = 84;

// Offsets in a dynamic disk's header.
const TABLE_OFFSET: usize = 16;
const TABLE_ENTRIES: usize = 28;
const BLOCK_SIZE: usize = 32;
const HEADER_CHECKSUM: usize = 36;

fn read_big_endian<const N: usize>(bytes: &[u8], offset: usize) -> u64 {
    bytes[offset..offset + N].iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// Returns the one's complement of the sum of `bytes`, without the checksum field at `field`.
fn checksum(bytes: &[u8], field: usize) -> u32 {
    let counted = bytes[..field].iter().chain(&bytes[field + 4..]);
    !counted.map(|&byte| u32::from(byte)).sum::<u32>()
}

fn has_right_checksum(bytes: &[u8], field: usize) -> bool {
    read_big_endian::<4>(bytes, field) == u64::from(checksum(bytes, field))
}

/// Returns the footer at the end of the file, and its offset. Virtual PC before 2004 wrote a footer
/// of 511 bytes.
fn read_last_footer(file: &mut Overlay) -> io::Result<Option<(Sector, u64)>> {
    for length in [SECTOR_SIZE, SECTOR_SIZE - 1] {
        let offset = file.size().saturating_sub(length);
        let mut footer = [0; SECTOR_SIZE as usize];
        file.read(offset, &mut footer)?;
        if footer.starts_with(COOKIE) {
            return Ok(Some((footer, offset)));
        }
    }
    Ok(None)
}

fn damaged_container(reason: &str) -> WriteBlocker {
    WriteBlocker::damage(reason, "make a sound copy with `qemu-img convert -f vpc -O vpc`")
}

fn damaged_vhd_error(reason: &str) -> io::Error {
    Error::new(ErrorKind::Damaged, format!("it is a damaged VHD file: {reason}")).into()
}

/// A fixed or dynamic VHD file.
pub struct Vhd {
    /// The size of the disk in bytes.
    pub size: u64,
    /// `None` for a fixed VHD.
    pub dynamic: Option<Box<DynamicVhd>>,
    pub write_blocker: Option<WriteBlocker>,
}

impl Vhd {
    /// Parses a VHD file. Returns `None` if it neither starts nor ends with a VHD footer.
    pub fn open(file: &mut Overlay) -> io::Result<Option<Self>> {
        let last = read_last_footer(file)?;
        let mut copy = [0; SECTOR_SIZE as usize];
        file.read(0, &mut copy)?;
        if last.is_none() && !copy.starts_with(COOKIE) {
            return Ok(None);
        }
        let mut footers = last.map(|(footer, _)| footer).into_iter().chain([copy]);
        let footer = footers
            .find(|footer| {
                footer.starts_with(COOKIE) && has_right_checksum(footer, FOOTER_CHECKSUM)
            })
            .ok_or_else(|| damaged_vhd_error("its footer has the wrong checksum"))?;
        let footer_offset = last.map(|(_, offset)| offset);
        let mut vhd = match read_big_endian::<4>(&footer, DISK_TYPE) as u32 {
            FIXED => Self {
                size: footer_offset.unwrap_or(file.size()),
                dynamic: None,
                write_blocker: None,
            },
            DYNAMIC => DynamicVhd::open(file, footer, footer_offset)?,
            DIFFERENCING => {
                let error = Error::invalid("it is a differencing VHD, which pawl cannot read")
                    .hint(
                        "merge it into one file with \
                     `VBoxManage clonemedium FILE whole.vhd --format VHD`",
                    );
                return Err(error.into());
            }
            _ => return Err(damaged_vhd_error("its footer has an unknown disk type")),
        };
        // The suspended system has the FATs in its memory, and would write them back over a change.
        if footer[SAVED_STATE] != 0 {
            vhd.write_blocker = Some(WriteBlocker {
                message: "it belongs to a suspended virtual machine, so pawl will not write to it"
                    .into(),
                hint: "resume the machine and shut it down, or discard its saved state".into(),
            });
        }
        Ok(Some(vhd))
    }
}

/// The layout of a dynamic VHD, which maps offsets on the virtual disk to offsets in the file.
pub struct DynamicVhd {
    footer: Sector,
    block_size: u64,
    /// The size in bytes of the bitmap before each block, which has a bit for each written sector.
    bitmap_size: u64,
    table_offset: u64,
    /// For each block, the sector of the file at which its bitmap starts, or `UNALLOCATED`.
    table: Vec<u32>,
}

impl DynamicVhd {
    /// `footer_offset` is `None` if the file does not end with a footer.
    fn open(file: &mut Overlay, footer: Sector, footer_offset: Option<u64>) -> io::Result<Vhd> {
        let header_offset = read_big_endian::<8>(&footer, HEADER_OFFSET);
        let mut header = [0; 1024];
        file.read(header_offset.min(file.size()), &mut header)?;
        if !header.starts_with(b"cxsparse") {
            return Err(damaged_vhd_error("its header is missing"));
        }
        let table_offset = read_big_endian::<8>(&header, TABLE_OFFSET);
        let entries = read_big_endian::<4>(&header, TABLE_ENTRIES);
        let block_size = read_big_endian::<4>(&header, BLOCK_SIZE);
        if !block_size.is_power_of_two() || !(SECTOR_SIZE..=MAX_BLOCK_SIZE).contains(&block_size) {
            return Err(damaged_vhd_error("its block size is invalid"));
        }
        if entries > MAX_BLOCKS || table_offset.saturating_add(entries * 4) > file.size() {
            return Err(damaged_vhd_error("its block table is truncated"));
        }
        let mut table = vec![0; entries as usize * 4];
        file.read(table_offset, &mut table)?;
        let disk = Self {
            footer,
            block_size,
            bitmap_size: (block_size / SECTOR_SIZE).div_ceil(8).next_multiple_of(SECTOR_SIZE),
            table_offset,
            table: table.as_chunks().0.iter().map(|&entry| u32::from_be_bytes(entry)).collect(),
        };
        // Check that the file's regions all end before the footer, and do not overlap.
        let mut regions =
            vec![0..SECTOR_SIZE, header_offset..header_offset + 1024, disk.table_range()];
        let starts = (0..entries).filter_map(|block| disk.bitmap_offset(block * block_size));
        regions.extend(starts.map(|start| start..start + disk.bitmap_size + block_size));
        regions.sort_unstable_by_key(|region| region.start);
        let is_complete = footer_offset.is_some_and(|offset| {
            offset.is_multiple_of(SECTOR_SIZE) && regions.iter().all(|region| region.end <= offset)
        });
        let damage = if !is_complete {
            Some("the VHD file is truncated")
        } else if !has_right_checksum(&header, HEADER_CHECKSUM) {
            Some("the VHD file's header has the wrong checksum")
        } else if !regions.is_sorted_by(|region, next| region.end <= next.start) {
            Some("two blocks of the VHD file overlap")
        } else {
            None
        };
        Ok(Vhd {
            size: read_big_endian::<8>(&footer, DISK_SIZE).min(entries * block_size),
            dynamic: Some(Box::new(disk)),
            write_blocker: damage.map(damaged_container),
        })
    }

    /// Returns the byte range of the block table in the file.
    pub fn table_range(&self) -> Range<u64> {
        self.table_offset..self.table_offset + self.table.len() as u64 * 4
    }

    /// Returns the file offset of the bitmap of the block that holds the disk offset `offset`, or
    /// `None` if that block is unallocated.
    fn bitmap_offset(&self, offset: u64) -> Option<u64> {
        let sector = *self.table.get((offset / self.block_size) as usize)?;
        (sector != UNALLOCATED).then(|| u64::from(sector) * SECTOR_SIZE)
    }

    /// Returns the file offset for the disk offset `offset`, given that of its block's bitmap.
    fn data_offset(&self, bitmap_offset: u64, offset: u64) -> u64 {
        bitmap_offset + self.bitmap_size + offset % self.block_size
    }

    /// Returns the file offset of the bitmap byte for the sector at `offset`, and its bit's mask.
    fn sector_bit(&self, bitmap_offset: u64, offset: u64) -> (u64, u8) {
        let sector = offset % self.block_size / SECTOR_SIZE;
        (bitmap_offset + sector / 8, 0x80 >> (sector % 8))
    }

    /// Maps a range of the disk to ranges in the file, leaving out unallocated blocks.
    pub fn ranges_in_file(&self, range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let chunks =
            aligned_chunks(range.start, (range.end - range.start) as usize, self.block_size);
        chunks.filter_map(|(position, chunk_range)| {
            let start = self.data_offset(self.bitmap_offset(position)?, position);
            Some(start..start + chunk_range.len() as u64)
        })
    }

    /// Reads from the virtual disk. Unallocated blocks and unwritten sectors read as zeros.
    pub fn read(&self, file: &mut Overlay, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        for (position, chunk_range) in aligned_chunks(offset, buffer.len(), self.block_size) {
            let chunk = &mut buffer[chunk_range];
            let Some(bitmap_offset) = self.bitmap_offset(position) else {
                chunk.fill(0);
                continue;
            };
            file.read(self.data_offset(bitmap_offset, position), chunk)?;
            for (position, sector) in aligned_chunks(position, chunk.len(), SECTOR_SIZE) {
                let (byte_offset, bit) = self.sector_bit(bitmap_offset, position);
                let mut byte = [0];
                file.read(byte_offset, &mut byte)?;
                if byte[0] & bit == 0 {
                    chunk[sector].fill(0);
                }
            }
        }
        Ok(())
    }

    /// Writes to the virtual disk, allocating blocks as needed. `bytes` must cover whole sectors.
    pub fn write(&mut self, file: &mut Overlay, offset: u64, bytes: &[u8]) -> io::Result<()> {
        for (position, chunk_range) in aligned_chunks(offset, bytes.len(), self.block_size) {
            let bitmap_offset = match self.bitmap_offset(position) {
                Some(bitmap_offset) => bitmap_offset,
                None => self.add_block(file, position)?,
            };
            file.write(self.data_offset(bitmap_offset, position), &bytes[chunk_range.clone()])?;
            for (position, _) in aligned_chunks(position, chunk_range.len(), SECTOR_SIZE) {
                let (byte_offset, bit) = self.sector_bit(bitmap_offset, position);
                let mut byte = [0];
                file.read(byte_offset, &mut byte)?;
                if byte[0] & bit == 0 {
                    file.write(byte_offset, &[byte[0] | bit])?;
                }
            }
        }
        Ok(())
    }

    /// Allocates the block that holds `offset`, and returns the file offset of its bitmap. The
    /// block starts where the footer was, and its data is a hole in the file until it is written.
    fn add_block(&mut self, file: &mut Overlay, offset: u64) -> io::Result<u64> {
        let block = offset / self.block_size;
        let bitmap_offset = file.size().next_multiple_of(SECTOR_SIZE) - SECTOR_SIZE;
        let sector =
            u32::try_from(bitmap_offset / SECTOR_SIZE).ok().filter(|&sector| sector != UNALLOCATED);
        let sector = sector.ok_or(io::ErrorKind::FileTooLarge)?;
        file.write(bitmap_offset, &vec![0xff; self.bitmap_size as usize])?;
        file.write(bitmap_offset + self.bitmap_size + self.block_size, &self.footer)?;
        file.write(self.table_offset + block * 4, &sector.to_be_bytes())?;
        self.table[block as usize] = sector;
        Ok(bitmap_offset)
    }
}

/// Returns the footer that turns a raw disk with 63 sectors per track into a fixed VHD.
pub fn fixed_footer(cylinders: u16, heads: u8, id: [u8; 16], created: jiff::Timestamp) -> Sector {
    const YEAR_2000: i64 = 946_684_800;
    const VERSION_1: [u8; 4] = [0, 1, 0, 0];
    let size = (u64::from(cylinders) * u64::from(heads) * 63 * SECTOR_SIZE).to_be_bytes();
    let created = ((created.as_second() - YEAR_2000).max(0) as u32).to_be_bytes();
    let features = 2u32.to_be_bytes();
    let no_header = [0xff; 8];
    let fields = [
        COOKIE,
        &features,
        &VERSION_1,
        &no_header,
        &created,
        b"pawl",
        &VERSION_1,
        b"Wi2k",
        &size,
        &size,
        &cylinders.to_be_bytes(),
        &[heads, 63],
        &FIXED.to_be_bytes(),
        &[0; 4],
        &id,
    ]
    .concat();
    let mut footer = [0; SECTOR_SIZE as usize];
    footer[..fields.len()].copy_from_slice(&fields);
    let footer_checksum = checksum(&footer, FOOTER_CHECKSUM);
    footer[FOOTER_CHECKSUM..][..4].copy_from_slice(&footer_checksum.to_be_bytes());
    footer
}
