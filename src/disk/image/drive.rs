//! The disk that an emulator sees in an image file, and a part of it as a block device.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hadris_storage::sync::BlockDevice;
use hadris_storage::{BlockIndex, BlockSize};

use super::medium::SECTOR;
use super::overlay::Overlay;
use super::vhd::{Dynamic, Vhd};
use crate::base::{Error, ErrorKind};

const BLOCK: BlockSize = BlockSize::new(SECTOR as u32).unwrap();

pub struct Drive {
    pub file: Overlay,
    pub size: u64,
    /// Without one, the file has each byte in its own place.
    dynamic: Option<Box<Dynamic>>,
}

impl Drive {
    pub fn open(mut file: Overlay) -> io::Result<Self> {
        let (size, dynamic) = match Vhd::open(&mut file)? {
            None => (file.size(), None),
            Some(Vhd::Fixed(size)) => (size, None),
            Some(Vhd::Dynamic(dynamic)) => (dynamic.size, Some(dynamic)),
        };
        Ok(Self { file, size, dynamic })
    }

    /// What is wrong with its container.
    pub fn damage(&self) -> Option<&'static str> {
        self.dynamic.as_ref()?.damage
    }

    fn check_within(&self, offset: u64, length: usize) -> io::Result<()> {
        if offset.saturating_add(length as u64) <= self.size {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Damaged, "the image is cut short").into())
    }

    pub fn read(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.check_within(offset, buffer.len())?;
        match &self.dynamic {
            Some(dynamic) => dynamic.read(&mut self.file, offset, buffer),
            None => self.file.read(offset, buffer),
        }
    }

    /// Takes whole sectors.
    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.check_within(offset, bytes.len())?;
        match &mut self.dynamic {
            Some(dynamic) => dynamic.write(&mut self.file, offset, bytes),
            None => self.file.write(offset, bytes),
        }
    }

    /// Where the file has these tables of the disk, and its own.
    pub fn tables_in_file(&self, tables: Vec<Range<u64>>) -> Vec<Range<u64>> {
        let Some(dynamic) = &self.dynamic else { return tables };
        let located = tables.into_iter().flat_map(|table| dynamic.locate(table));
        located.chain([dynamic.table()]).collect()
    }
}

/// A range of a drive.
#[derive(Clone)]
pub struct Window {
    drive: Arc<Mutex<Drive>>,
    pub start: u64,
    pub size: u64,
}

impl From<Drive> for Window {
    fn from(drive: Drive) -> Self {
        Self { start: 0, size: drive.size, drive: Arc::new(Mutex::new(drive)) }
    }
}

impl Window {
    /// Another range of the same drive.
    pub fn at(&self, start: u64, size: u64) -> Self {
        Self { drive: self.drive.clone(), start, size }
    }

    pub fn drive(&self) -> MutexGuard<'_, Drive> {
        self.drive.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.drive().read(self.start.saturating_add(offset), buffer)
    }

    /// Alters some bytes of one sector.
    pub fn patch(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let within = offset % SECTOR;
        let mut sector = [0; SECTOR as usize];
        self.read(offset - within, &mut sector)?;
        sector[within as usize..][..bytes.len()].copy_from_slice(bytes);
        self.drive().write(self.start + offset - within, &sector)
    }
}

impl hadris_io::ErrorType for Window {
    type Error = io::Error;
}

pub type DeviceError = hadris_io::Error<io::Error>;

impl BlockDevice for Window {
    fn block_size(&self) -> BlockSize {
        BLOCK
    }

    fn block_count(&self) -> u64 {
        self.size / SECTOR
    }

    fn writable(&self) -> bool {
        true
    }

    fn read_blocks(&mut self, first: BlockIndex, buffer: &mut [u8]) -> Result<(), DeviceError> {
        self.read(first.get() * SECTOR, buffer)
            .map_err(|error| DeviceError::device(error, "read"))?;
        if first.get() == 0 {
            sign(buffer);
        }
        Ok(())
    }

    fn write_blocks(&mut self, first: BlockIndex, bytes: &[u8]) -> Result<(), DeviceError> {
        let written = self.drive().write(self.start + first.get() * SECTOR, bytes);
        written.map_err(|error| DeviceError::device(error, "write"))
    }
}

/// DOS reads a floppy whose boot sector lacks the closing signature, and the library would not.
pub fn sign(boot_sector: &mut [u8]) {
    if let Some(signature) = boot_sector.get_mut(510..512) {
        signature.copy_from_slice(&[0x55, 0xaa]);
    }
}

/// The library's error, in the terms of a real file system.
pub fn as_io(error: DeviceError) -> io::Error {
    use hadris_io::ErrorKind as Fat;
    let kind = error.kind();
    let said = error.message();
    if let Some(cause) = error.into_device_error() {
        return cause;
    }
    let (kind, words) = match kind {
        Fat::NotFound => (io::ErrorKind::NotFound, "No such file or directory"),
        Fat::AlreadyExists => (io::ErrorKind::AlreadyExists, "File exists"),
        Fat::NotADirectory => (io::ErrorKind::NotADirectory, "Not a directory"),
        Fat::IsADirectory => (io::ErrorKind::IsADirectory, "Is a directory"),
        Fat::DirectoryNotEmpty => (io::ErrorKind::DirectoryNotEmpty, "Directory not empty"),
        Fat::NoSpace => (io::ErrorKind::StorageFull, "the image or its top folder is full"),
        Fat::FileTooLarge => (io::ErrorKind::FileTooLarge, "FAT holds no file of 4 GB or more"),
        Fat::InvalidInput | Fat::NameTooLong => {
            (io::ErrorKind::InvalidInput, "FAT cannot hold that name")
        }
        Fat::Corrupt => {
            return Error::new(ErrorKind::Damaged, format!("the image is damaged: {said}")).into();
        }
        _ => (io::ErrorKind::Other, said),
    };
    io::Error::new(kind, words)
}
