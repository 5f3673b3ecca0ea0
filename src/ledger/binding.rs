//! Ties a disk to a book: a new one, the one that was found, or a copy of its forebear's.

use std::collections::HashSet;

use super::book::{Book, MARKS, OLD_FILES};
use super::entry::Transaction;
use super::identity::{Bond, IDENTITY, Identity, Kin};
use super::legacy;
use super::recognise::Finding;
use super::sighting::Sighting;
use super::store::{Store, StoreLock};
use crate::base::checksum::key_for;
use crate::base::{Monitor, Result};
use crate::disk::Attributes;
use crate::plan::{Action, Marks};
use crate::transaction::new_token;

/// The identity is written last, so a book that is half made is nobody's.
pub fn bind(
    store: &Store,
    finding: Finding,
    now: &Sighting,
    _lock: &StoreLock,
) -> Result<(Book, Identity)> {
    let (book, identity) = match finding {
        Finding::Known(book, identity) => return Ok((book, identity)),
        Finding::Legacy(book) => {
            let identity = legacy::identity(&book, now)?;
            (book, identity)
        }
        // The old book stays whole, in case its disk was only unplugged.
        Finding::Restored(old, forebear) => {
            let book = new_book(store)?;
            copy_entries(&old, &book, u64::MAX)?;
            book.replace(MARKS, inherited_marks(&old, &forebear, now)?)?;
            let mut identity = forebear.clone();
            identity.see(now);
            book.replace(IDENTITY, &identity)?;
            old.replace(IDENTITY, Identity { has_successor: true, ..forebear })?;
            return Ok((book, identity));
        }
        Finding::Unknown(kin) => {
            let book = new_book(store)?;
            if let Some(Kin { bond: Bond::Doubt { holds }, .. }) = &kin {
                book.change_marks(|marks| marks.held.clone_from(holds))?;
            }
            let mut identity = Identity { kin, ..Identity::default() };
            identity.see(now);
            (book, identity)
        }
    };
    book.replace(IDENTITY, &identity)?;
    Ok((book, identity))
}

/// The marks of `old` that are also true of a copy of its disk, whenever that copy was made. A
/// package that was ever removed or requested may have been there for another reason at the time.
fn lasting_marks(old: &Book) -> Result<Marks> {
    let mut marks = old.marks()?;
    for entry in old.transactions()?.iter().flat_map(|transaction| &transaction.entries) {
        let removals = entry.steps.iter().filter(|step| step.action == Action::Remove);
        for step in removals {
            marks.automatic.retain(|key, _| Marks::name_in(key) != step.name);
        }
        for mark in entry.marks.iter().filter(|mark| mark.after.is_none()) {
            marks.automatic.remove(&mark.name);
        }
    }
    Ok(marks)
}

/// The marks that a restored disk gets. Another tool may have installed a package that pawl marked
/// only later, so the disk must also have the very record that pawl last saw.
pub fn inherited_marks(old: &Book, original: &Identity, restored: &Sighting) -> Result<Marks> {
    let mut marks = lasting_marks(old)?;
    marks.automatic.retain(|key, _| {
        original.seen.packages.get(Marks::name_in(key)).is_some_and(|record| restored.keeps(record))
    });
    Ok(marks)
}

fn new_book(store: &Store) -> Result<Book> {
    let book = store.shelf()?.part(&format!("disk-{}", &key_for(&new_token())[..8]));
    book.make()?;
    Ok(book)
}

/// No file of an entry is ever changed in place, so two books can share one.
fn copy_entries(from: &Book, to: &Book, last: u64) -> Result<()> {
    let root = &to.root;
    for id in from.ids()?.into_iter().filter(|&id| id <= last) {
        let (old, new) = (from.entry(id), to.entry(id));
        new.make()?;
        for name in old.names()? {
            let (source, copy) = (old.path(&name), new.path(&name));
            root.remove_file(&copy)?;
            if root.try_hard_link(&source, &copy)? {
                continue;
            }
            let mut file = match root.open_file(&source) {
                // An elevated commit's old files are root's alone.
                Err(_) if name == OLD_FILES => continue,
                opened => opened?,
            };
            let mode = root.stat(&source)?.and_then(|found| found.attributes.mode);
            root.create(&copy, &Attributes { mode, ..Attributes::default() }, |out| {
                Ok(Monitor::default().copy(&mut file, out)?)
            })?;
        }
    }
    root.flush_volume(&to.folder)
}

/// Puts the history of `kin`'s book in front of the disk's own, with the marks that came of it.
pub fn join(
    book: &Book,
    identity: &mut Identity,
    old: &Book,
    kin: &Kin,
    _lock: &StoreLock,
) -> Result<()> {
    let Marks { held, mut automatic } = lasting_marks(old)?;
    copy_entries(old, book, kin.last_entry)?;
    let transactions = book.transactions()?;
    let names = |is_inherited: bool| -> HashSet<&str> {
        let part = transactions.iter().filter(|one| (one.id <= kin.last_entry) == is_inherited);
        part.flat_map(Transaction::steps).map(|step| step.name.as_str()).collect()
    };
    let (inherited, since) = (names(true), names(false));
    automatic.retain(|name, _| inherited.contains(name.as_str()) && !since.contains(name.as_str()));
    book.change_marks(|marks| {
        marks.automatic.extend(automatic);
        // Holds that were in doubt are here already, unless the user has lifted them.
        if kin.bond == Bond::Copy {
            marks.held.extend(held);
        }
    })?;
    identity.add_own(inherited.into_iter());
    identity.kin = None;
    book.replace(IDENTITY, &*identity)?;
    match old.read::<Identity>(IDENTITY)? {
        Some(forebear) if kin.bond != Bond::Copy => {
            old.replace(IDENTITY, Identity { has_successor: true, ..forebear })
        }
        _ => Ok(()),
    }
}

/// Ends a doubt: the disk is not that of the other book, so its holds no longer count.
pub fn part(book: &Book, identity: &mut Identity, _lock: &StoreLock) -> Result<()> {
    if let Some(Kin { bond: Bond::Doubt { holds }, .. }) = identity.kin.take() {
        book.change_marks(|marks| marks.held.retain(|name| !holds.contains(name)))?;
    }
    book.replace(IDENTITY, &*identity)
}
