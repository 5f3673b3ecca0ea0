//! The image file itself. It is open only during a call, or while it is locked.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::random_access::RandomAccessFile;
use crate::base::limits;

pub struct HostFile {
    pub path: PathBuf,
    shared_handle: Mutex<Weak<File>>,
}

impl HostFile {
    pub fn new(path: PathBuf) -> Self {
        Self { path, shared_handle: Mutex::default() }
    }

    /// The file stays open, and is the one that is read, for as long as this is kept.
    pub fn handle(&self) -> io::Result<Arc<File>> {
        let held = self.shared_handle.lock().unwrap_or_else(PoisonError::into_inner).upgrade();
        held.map_or_else(|| Ok(self.share_handle(limits::open_regular_file(&self.path)?)), Ok)
    }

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
