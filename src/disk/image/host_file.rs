//! [`HostFile`], the image file on this machine.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::random_access::RandomAccessFile;
use crate::base::limits;

/// An image file that is opened on demand. It is only open during a call or while it is locked, so
/// that an idle pawl does not hold it.
pub struct HostFile {
    pub path: PathBuf,
    shared_handle: Mutex<Weak<File>>,
}

impl HostFile {
    pub fn new(path: PathBuf) -> Self {
        Self { path, shared_handle: Mutex::default() }
    }

    /// Returns the open file, opening it if necessary. While the result is alive, every call uses
    /// this same handle.
    pub fn handle(&self) -> io::Result<Arc<File>> {
        let shared = self.shared_handle.lock().unwrap_or_else(PoisonError::into_inner).upgrade();
        match shared {
            Some(file) => Ok(file),
            None => Ok(self.share_handle(limits::open_regular_file(&self.path)?)),
        }
    }

    /// Makes `file` the handle that every call uses, for as long as the result is alive.
    pub fn share_handle(&self, file: File) -> Arc<File> {
        let file = Arc::new(file);
        *self.shared_handle.lock().unwrap_or_else(PoisonError::into_inner) = Arc::downgrade(&file);
        file
    }
}

impl RandomAccessFile for HostFile {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.handle()?.read_at(offset, buffer)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.handle()?.write_at(offset, bytes)
    }

    fn size(&self) -> io::Result<u64> {
        self.handle()?.size()
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.handle()?.resize(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.handle()?.sync()
    }
}
