//! The data folder, which holds a book for each disk, and the one lock on them all.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::book::Book;
use crate::base::{ErrorKind, Monitor, Result};
use crate::disk::{Lock, Opener, Root, TargetPath};

const BOOKS: &str = "targets";
const LOCK_RETRY: Duration = Duration::from_millis(5);
/// The lock is held for moments, so a longer wait means that its holder has been stopped.
const LOCK_TRIES: usize = 6000;

#[derive(Debug, Clone)]
pub struct Store {
    pub disks: Arc<dyn Opener>,
    pub place: PathBuf,
    /// The most that a book's old files may take.
    pub undo_limit: u64,
}

/// Proof that no other pawl writes in any book.
pub struct StoreLock {
    _lock: Lock,
}

impl Store {
    /// The folder of all books, made if need be.
    pub(super) fn shelf(&self) -> Result<Book> {
        let shelf =
            Book::new(self.disks.open_or_create(&self.place)?.into(), TargetPath::fixed(BOOKS));
        shelf.make()?;
        Ok(shelf)
    }

    pub(super) fn books(&self) -> Result<Vec<Book>> {
        let root = match self.disks.open(&self.place) {
            Err(error) if error.kind == ErrorKind::NotFound => return Ok(Vec::new()),
            disk => Root::from(disk?),
        };
        let shelf = Book::new(root, TargetPath::fixed(BOOKS));
        Ok(shelf.names()?.iter().map(|name| shelf.part(name)).collect())
    }

    /// Waits its turn.
    pub fn lock(&self, monitor: &Monitor) -> Result<StoreLock> {
        let shelf = self.shelf()?;
        let mut tries = 0;
        loop {
            match shelf.root.lock_folder(&shelf.folder) {
                Err(error) if error.kind == ErrorKind::Busy && tries < LOCK_TRIES => tries += 1,
                taken => return taken.map(|lock| StoreLock { _lock: lock }),
            }
            monitor.sleep(LOCK_RETRY)?;
        }
    }
}
