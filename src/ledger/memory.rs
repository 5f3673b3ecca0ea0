//! One disk's ledger, as the rest of pawl uses it.

use super::book::{Book, CHANGES, ENTRY};
use super::entry::{Entry, Transaction};
use super::pending::Pending;
use super::store::{Store, StoreLock};
use super::undo_data::PathChange;
use crate::base::checksum::key_for;
use crate::base::{Monitor, Result};
use crate::disk::{Lock, Root};
use crate::plan::Marks;

#[derive(Clone)]
pub struct Ledger {
    pub store: Store,
    name: String,
}

impl Ledger {
    pub fn open(store: &Store, place: &str) -> Self {
        Self { store: store.clone(), name: key_for(place) }
    }

    pub(super) fn book(&self) -> Result<Option<Book>> {
        Ok(self.store.books()?.into_iter().find(|book| book.name() == self.name))
    }

    fn book_to_write(&self, _lock: &StoreLock) -> Result<Book> {
        let book = self.store.shelf()?.part(&self.name);
        book.make()?;
        Ok(book)
    }

    pub fn marks(&self) -> Result<Marks> {
        self.book()?.map_or(Ok(Marks::default()), |book| book.marks())
    }

    pub fn change_marks(&self, monitor: &Monitor, change: impl FnOnce(&mut Marks)) -> Result<()> {
        let lock = self.store.lock(monitor)?;
        self.book_to_write(&lock)?.change_marks(change)
    }

    /// Oldest first.
    pub fn transactions(&self) -> Result<Vec<Transaction>> {
        self.book()?.map_or(Ok(Vec::new()), |book| book.transactions())
    }

    /// The transaction that undo would take back.
    pub fn last_standing(&self) -> Result<Option<Transaction>> {
        Ok(self.transactions()?.into_iter().rfind(Transaction::stands))
    }

    pub fn changes(&self, entry: u64) -> Result<Vec<PathChange>> {
        let Some(book) = self.book()? else { return Ok(Vec::new()) };
        Ok(book.entry(entry).read(CHANGES)?.unwrap_or_default())
    }

    pub fn add_output(&self, id: u64, lines: &[String], monitor: &Monitor) -> Result<()> {
        let lock = self.store.lock(monitor)?;
        let folder = self.book_to_write(&lock)?.entry(id);
        let Some(mut entry) = folder.read::<Entry>(ENTRY)? else { return Ok(()) };
        entry.output.extend_from_slice(lines);
        folder.replace(ENTRY, entry)
    }

    /// Starts the entry of a commit, and gives `entry` its number and its time.
    pub fn begin(&self, entry: &mut Entry, _target: &Lock, lock: &StoreLock) -> Result<Pending> {
        let book = self.book_to_write(lock)?;
        entry.id = book.ids()?.last().map_or(1, |last| last + 1);
        entry.time = jiff::Timestamp::now().as_second();
        Pending::of(&book, &self.store).begin()
    }

    pub fn settle(&self, pending: &Pending, lock: &StoreLock) -> Result<u64> {
        pending.settle(lock)
    }

    /// The entry of a commit that is under way, or was when pawl stopped.
    pub fn pending(&self) -> Result<Option<Pending>> {
        let Some(book) = self.book()? else { return Ok(None) };
        let pending = Pending::of(&book, &self.store);
        Ok(pending.exists()?.then_some(pending))
    }

    /// Numbers an entry that was left behind if the target shows its commit, and else drops it.
    pub fn resolve(
        &self,
        pending: &Pending,
        root: &Root,
        _target: &Lock,
        monitor: &Monitor,
    ) -> Result<()> {
        if pending.was_made(root)? {
            self.settle(pending, &self.store.lock(monitor)?).map(drop)
        } else {
            pending.discard()
        }
    }
}
