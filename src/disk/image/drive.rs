//! The drive that an emulator would see in an image file, and ranges of it as block devices.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hadris_storage::sync::BlockDevice;
use hadris_storage::{BlockIndex, BlockSize};

use super::floppy::FloppyFormat;
use super::overlay::Overlay;
use super::random_access::SECTOR_SIZE;
use super::vhd::{DynamicVhd, Vhd};
use super::write_blocker::WriteBlocker;
use crate::base::{Error, ErrorKind};

const BLOCK_SIZE: BlockSize = BlockSize::new(SECTOR_SIZE as u32).unwrap();

/// The contents of an image as a flat drive, whether the file is raw, a fixed VHD or a dynamic VHD.
/// All reads and writes go through the overlay.
pub struct VirtualDrive {
    pub overlay: Overlay,
    /// The size of the drive in bytes, which for a VHD differs from the size of the file.
    pub size: u64,
    /// `None` if offsets on the drive are the same as offsets in the file.
    dynamic_vhd: Option<Box<DynamicVhd>>,
    /// Set if the VHD file that contains the drive must not be written.
    pub write_blocker: Option<WriteBlocker>,
}

impl VirtualDrive {
    /// Detects the file's format, and treats it as raw unless it is a VHD.
    pub fn open(mut file: Overlay) -> io::Result<Self> {
        let raw = Vhd { size: file.size(), dynamic: None, write_blocker: None };
        let Vhd { size, dynamic, write_blocker } = Vhd::open(&mut file)?.unwrap_or(raw);
        Ok(Self { overlay: file, size, dynamic_vhd: dynamic, write_blocker })
    }

    fn check_bounds(&self, offset: u64, length: usize) -> io::Result<()> {
        if offset.saturating_add(length as u64) <= self.size {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Damaged, "the image is truncated").into())
    }

    pub fn read(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.check_bounds(offset, buffer.len())?;
        match &self.dynamic_vhd {
            Some(dynamic) => dynamic.read(&mut self.overlay, offset, buffer),
            None => self.overlay.read(offset, buffer),
        }
    }

    /// Writes `bytes`, which must cover whole sectors.
    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.check_bounds(offset, bytes.len())?;
        match &mut self.dynamic_vhd {
            Some(dynamic) => dynamic.write(&mut self.overlay, offset, bytes),
            None => self.overlay.write(offset, bytes),
        }
    }

    /// Maps ranges on the drive to ranges in the file, and adds a dynamic VHD's own block table.
    pub fn table_ranges_in_file(&self, tables: Vec<Range<u64>>) -> Vec<Range<u64>> {
        let Some(dynamic) = &self.dynamic_vhd else { return tables };
        let mapped = tables.into_iter().flat_map(|table| dynamic.ranges_in_file(table));
        mapped.chain([dynamic.table_range()]).collect()
    }
}

/// A byte range of a shared [`VirtualDrive`]: the whole drive, or one volume. `read`, `patch` and
/// the block device methods take positions relative to `start`.
#[derive(Clone)]
pub struct DriveRange {
    drive: Arc<Mutex<VirtualDrive>>,
    pub start: u64,
    pub size: u64,
    /// For a floppy whose boot sector has no BPB, the format that the FAT library is shown instead.
    pub assumed_format: Option<&'static FloppyFormat>,
}

impl From<VirtualDrive> for DriveRange {
    fn from(drive: VirtualDrive) -> Self {
        Self {
            start: 0,
            size: drive.size,
            assumed_format: None,
            drive: Arc::new(Mutex::new(drive)),
        }
    }
}

impl DriveRange {
    /// Returns another range of the same drive. `start` is relative to the drive, not to `self`.
    pub fn with_range(&self, start: u64, size: u64) -> Self {
        Self { drive: self.drive.clone(), start, size, assumed_format: None }
    }

    pub fn lock_drive(&self) -> MutexGuard<'_, VirtualDrive> {
        self.drive.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.lock_drive().read(self.start.saturating_add(offset), buffer)
    }

    /// Overwrites the bytes at `offset`, which must all lie in one sector.
    pub fn patch(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let offset_in_sector = offset % SECTOR_SIZE;
        let mut sector = [0; SECTOR_SIZE as usize];
        self.read(offset - offset_in_sector, &mut sector)?;
        sector[offset_in_sector as usize..][..bytes.len()].copy_from_slice(bytes);
        self.lock_drive().write(self.start + offset - offset_in_sector, &sector)
    }
}

impl hadris_io::ErrorType for DriveRange {
    type Error = io::Error;
}

/// An error from the FAT library, which may wrap an I/O error from the drive.
pub type DeviceError = hadris_io::Error<io::Error>;

impl BlockDevice for DriveRange {
    fn block_size(&self) -> BlockSize {
        BLOCK_SIZE
    }

    fn block_count(&self) -> u64 {
        self.size / SECTOR_SIZE
    }

    fn writable(&self) -> bool {
        true
    }

    fn read_blocks(&mut self, first: BlockIndex, buffer: &mut [u8]) -> Result<(), DeviceError> {
        self.read(first.get() * SECTOR_SIZE, buffer)
            .map_err(|error| DeviceError::device(error, "read"))?;
        if first.get() == 0 {
            add_boot_signature(buffer);
            if let (Some(format), Some(sector)) = (self.assumed_format, buffer.first_chunk_mut()) {
                *sector = format.boot_sector();
            }
        }
        Ok(())
    }

    fn write_blocks(&mut self, first: BlockIndex, bytes: &[u8]) -> Result<(), DeviceError> {
        let result = self.lock_drive().write(self.start + first.get() * SECTOR_SIZE, bytes);
        result.map_err(|error| DeviceError::device(error, "write"))
    }
}

/// Puts the `55 AA` signature in a boot sector that was read into memory. DOS accepts a floppy
/// without the signature, but the FAT library does not.
pub fn add_boot_signature(boot_sector: &mut [u8]) {
    if let Some(signature) = boot_sector.get_mut(510..512) {
        signature.copy_from_slice(&[0x55, 0xaa]);
    }
}

/// Converts the FAT library's error to the one that a real file system would return.
pub fn to_io_error(error: DeviceError) -> io::Error {
    use hadris_io::ErrorKind as Fat;
    let kind = error.kind();
    let library_message = error.message();
    if let Some(cause) = error.into_device_error() {
        return cause;
    }
    let (kind, message) = match kind {
        Fat::NotFound => (io::ErrorKind::NotFound, "No such file or directory"),
        Fat::AlreadyExists => (io::ErrorKind::AlreadyExists, "File exists"),
        Fat::NotADirectory => (io::ErrorKind::NotADirectory, "Not a directory"),
        Fat::IsADirectory => (io::ErrorKind::IsADirectory, "Is a directory"),
        Fat::DirectoryNotEmpty => (io::ErrorKind::DirectoryNotEmpty, "Directory not empty"),
        Fat::NoSpace => (io::ErrorKind::StorageFull, "the image or its root directory is full"),
        Fat::FileTooLarge => {
            (io::ErrorKind::FileTooLarge, "FAT cannot store a file of 4 GB or more")
        }
        Fat::InvalidInput | Fat::NameTooLong => {
            (io::ErrorKind::InvalidInput, "that name is not valid on FAT")
        }
        Fat::Corrupt => {
            return Error::new(
                ErrorKind::Damaged,
                format!("the image is damaged: {library_message}"),
            )
            .into();
        }
        _ => (io::ErrorKind::Other, library_message),
    };
    io::Error::new(kind, message)
}
