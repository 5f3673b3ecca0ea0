//! Virtual PC's container: a raw disk with a footer, or blocks that are added as they are written.

use std::io;
use std::ops::Range;

use super::overlay::Overlay;
use super::random_access::{SECTOR_SIZE, Sector, aligned_chunks};
use crate::base::{Error, ErrorKind};

const COOKIE: &[u8] = b"conectix";
const FIXED: u32 = 2;
const DYNAMIC: u32 = 3;
const DIFFERENCING: u32 = 4;
const UNALLOCATED: u32 = u32::MAX;
/// The format's largest disk has half as many of its usual size.
const MAX_BLOCKS: u64 = 1 << 21;
const MAX_BLOCK_SIZE: u64 = 256 << 20;

// Offsets in the footer.
const HEADER_OFFSET: usize = 16;
const DISK_SIZE: usize = 48;
const DISK_TYPE: usize = 60;
const CHECKSUM: Range<usize> = 64..68;

// Offsets in a dynamic disk's header.
const TABLE_OFFSET: usize = 16;
const TABLE_ENTRIES: usize = 28;
const BLOCK_SIZE: usize = 32;

fn read_big_endian<const N: usize>(bytes: &[u8], at: usize) -> u64 {
    bytes[at..at + N].iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn checksum(footer: &Sector) -> u32 {
    let counted = footer.iter().enumerate().filter(|(at, _)| !CHECKSUM.contains(at));
    !counted.map(|(_, &byte)| u32::from(byte)).sum::<u32>()
}

fn damaged_vhd_error(why: &str) -> io::Error {
    Error::new(ErrorKind::Damaged, format!("it is a damaged VHD file: {why}")).into()
}

pub enum Vhd {
    /// Of this many bytes.
    Fixed(u64),
    Dynamic(Box<DynamicVhd>),
}

impl Vhd {
    /// `None` if it is no VHD file.
    pub fn open(file: &mut Overlay) -> io::Result<Option<Self>> {
        let mut first = [0; SECTOR_SIZE as usize];
        let mut last = [0; SECTOR_SIZE as usize];
        file.read(0, &mut first)?;
        file.read(file.size().saturating_sub(SECTOR_SIZE), &mut last)?;
        let Some(footer) = [last, first].into_iter().find(|sector| sector.starts_with(COOKIE))
        else {
            return Ok(None);
        };
        if read_big_endian::<4>(&footer, CHECKSUM.start) != u64::from(checksum(&footer)) {
            return Err(damaged_vhd_error("its footer has the wrong checksum"));
        }
        match read_big_endian::<4>(&footer, DISK_TYPE) as u32 {
            FIXED => Ok(Some(Self::Fixed(file.size().saturating_sub(SECTOR_SIZE)))),
            DYNAMIC => {
                let is_cut = !last.starts_with(COOKIE) || !file.size().is_multiple_of(SECTOR_SIZE);
                Ok(Some(Self::Dynamic(Box::new(DynamicVhd::open(file, footer, is_cut)?))))
            }
            DIFFERENCING => Err(Error::invalid("it is a differencing VHD, which pawl cannot read")
                .hint("make one whole file of it with `VBoxManage clonemedium FILE whole.vhd --format VHD`")
                .into()),
            _ => Err(damaged_vhd_error("its footer names no kind of disk")),
        }
    }
}

pub struct DynamicVhd {
    footer: Sector,
    pub size: u64,
    block_size: u64,
    /// Before each block, with a bit for each of its sectors that has been written.
    bitmap_size: u64,
    table_offset: u64,
    /// The sector of the file at which each block's bitmap is.
    table: Vec<u32>,
    /// Why it must not be written.
    pub damage: Option<&'static str>,
}

impl DynamicVhd {
    fn open(file: &mut Overlay, footer: Sector, is_cut: bool) -> io::Result<Self> {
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
            return Err(damaged_vhd_error("its blocks have an impossible size"));
        }
        if entries > MAX_BLOCKS || table_offset.saturating_add(entries * 4) > file.size() {
            return Err(damaged_vhd_error("its table of blocks is cut short"));
        }
        let mut table = vec![0; entries as usize * 4];
        file.read(table_offset, &mut table)?;
        let mut disk = Self {
            footer,
            size: read_big_endian::<8>(&footer, DISK_SIZE).min(entries * block_size),
            block_size,
            bitmap_size: (block_size / SECTOR_SIZE).div_ceil(8).next_multiple_of(SECTOR_SIZE),
            table_offset,
            table: table.as_chunks().0.iter().map(|&entry| u32::from_be_bytes(entry)).collect(),
            damage: None,
        };
        let mut parts =
            vec![0..SECTOR_SIZE, header_offset..header_offset + 1024, disk.table_range()];
        let starts = (0..entries).filter_map(|block| disk.bitmap_offset(block * block_size));
        parts.extend(starts.map(|start| start..start + disk.bitmap_size + block_size));
        parts.sort_unstable_by_key(|part| part.start);
        if is_cut || parts.iter().any(|part| part.end > file.size() - SECTOR_SIZE) {
            disk.damage = Some("the VHD file is cut short");
        } else if !parts.is_sorted_by(|part, next| part.end <= next.start) {
            disk.damage = Some("two blocks of the VHD file lie in one place");
        }
        Ok(disk)
    }

    /// Where the file has its table of blocks.
    pub fn table_range(&self) -> Range<u64> {
        self.table_offset..self.table_offset + self.table.len() as u64 * 4
    }

    /// Where the file has the bitmap of the block that holds a byte of the disk.
    fn bitmap_offset(&self, offset: u64) -> Option<u64> {
        let sector = *self.table.get((offset / self.block_size) as usize)?;
        (sector != UNALLOCATED).then(|| u64::from(sector) * SECTOR_SIZE)
    }

    fn data_offset(&self, bitmap: u64, offset: u64) -> u64 {
        bitmap + self.bitmap_size + offset % self.block_size
    }

    /// Where the file has the byte of a sector's bit, and that bit.
    fn sector_bit(&self, bitmap: u64, offset: u64) -> (u64, u8) {
        let sector = offset % self.block_size / SECTOR_SIZE;
        (bitmap + sector / 8, 0x80 >> (sector % 8))
    }

    /// Where the file has those of these bytes that it has.
    pub fn ranges_in_file(&self, range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let parts =
            aligned_chunks(range.start, (range.end - range.start) as usize, self.block_size);
        parts.filter_map(|(at, part)| {
            let start = self.data_offset(self.bitmap_offset(at)?, at);
            Some(start..start + part.len() as u64)
        })
    }

    pub fn read(&self, file: &mut Overlay, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        for (at, part) in aligned_chunks(offset, buffer.len(), self.block_size) {
            let piece = &mut buffer[part];
            let Some(bitmap) = self.bitmap_offset(at) else {
                piece.fill(0);
                continue;
            };
            file.read(self.data_offset(bitmap, at), piece)?;
            for (at, sector) in aligned_chunks(at, piece.len(), SECTOR_SIZE) {
                let (place, bit) = self.sector_bit(bitmap, at);
                let mut byte = [0];
                file.read(place, &mut byte)?;
                if byte[0] & bit == 0 {
                    piece[sector].fill(0);
                }
            }
        }
        Ok(())
    }

    /// Takes whole sectors.
    pub fn write(&mut self, file: &mut Overlay, offset: u64, bytes: &[u8]) -> io::Result<()> {
        for (at, part) in aligned_chunks(offset, bytes.len(), self.block_size) {
            let bitmap = self.bitmap_offset(at).map_or_else(|| self.add_block(file, at), Ok)?;
            file.write(self.data_offset(bitmap, at), &bytes[part.clone()])?;
            for (at, _) in aligned_chunks(at, part.len(), SECTOR_SIZE) {
                let (place, bit) = self.sector_bit(bitmap, at);
                let mut byte = [0];
                file.read(place, &mut byte)?;
                if byte[0] & bit == 0 {
                    file.write(place, &[byte[0] | bit])?;
                }
            }
        }
        Ok(())
    }

    /// It takes the footer's place, and is a hole until it is written. Returns where its bitmap is.
    fn add_block(&mut self, file: &mut Overlay, offset: u64) -> io::Result<u64> {
        let block = offset / self.block_size;
        let bitmap = file.size() - SECTOR_SIZE;
        let sector =
            u32::try_from(bitmap / SECTOR_SIZE).ok().filter(|&sector| sector != UNALLOCATED);
        let sector = sector.ok_or(io::ErrorKind::FileTooLarge)?;
        file.write(bitmap, &vec![0xff; self.bitmap_size as usize])?;
        file.write(bitmap + self.bitmap_size + self.block_size, &self.footer)?;
        file.write(self.table_offset + block * 4, &sector.to_be_bytes())?;
        self.table[block as usize] = sector;
        Ok(bitmap)
    }
}

/// What makes a raw disk a fixed VHD file. It has 63 sectors to a track.
pub fn fixed_footer(cylinders: u16, heads: u8, id: [u8; 16]) -> Sector {
    const YEAR_2000: i64 = 946_684_800;
    const VERSION_1: [u8; 4] = [0, 1, 0, 0];
    let size = (u64::from(cylinders) * u64::from(heads) * 63 * SECTOR_SIZE).to_be_bytes();
    let made = ((jiff::Timestamp::now().as_second() - YEAR_2000) as u32).to_be_bytes();
    let features = 2u32.to_be_bytes();
    let no_header = [0xff; 8];
    let fields = [
        COOKIE,
        &features,
        &VERSION_1,
        &no_header,
        &made,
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
    let sum = checksum(&footer);
    footer[CHECKSUM].copy_from_slice(&sum.to_be_bytes());
    footer
}
