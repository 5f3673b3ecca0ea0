//! One disk's ledger, as the rest of pawl uses it.

use super::binding;
use super::book::{Book, CHANGES, ENTRY};
use super::entry::{Entry, Transaction};
use super::identity::{Bond, IDENTITY, Identity, Kin};
use super::pending::Pending;
use super::recognise::{Finding, Recogniser, kin_of};
use super::sighting::Sighting;
use super::store::{KnownDisk, Store, StoreLock};
use super::undo_data::PathChange;
use crate::base::{Error, ErrorKind, Monitor, Result, Warning, WarningKind};
use crate::disk::{Lock, Root, TargetPath};
use crate::plan::{Action, Marks};
use crate::transaction::PathState;

#[derive(Clone)]
pub struct Ledger {
    pub store: Store,
    root: Root,
    pub sighting: Sighting,
    /// An error here makes every read fail, rather than answer for a disk with no past.
    finding: Result<Finding>,
    /// What finding the book came upon that the user should hear of.
    pub notices: Vec<Warning>,
}

impl Ledger {
    /// Of a target that is only a stand-in.
    pub fn none(store: &Store, root: &Root) -> Self {
        let (store, root, finding) = (store.clone(), root.clone(), Ok(Finding::Unknown(None)));
        Self { store, root, sighting: Sighting::default(), finding, notices: Vec::new() }
    }

    /// Writes nothing.
    pub fn find(store: &Store, root: &Root, sighting: Sighting) -> Self {
        let mut ledger = Self { sighting, ..Self::none(store, root) };
        let found = ledger.recogniser().find();
        for error in found.iter().flat_map(|(_, unreadable)| unreadable) {
            let message = format!("what pawl remembered of one disk is ignored: {error}");
            ledger.notices.push(Warning::new(WarningKind::History, message));
        }
        ledger.finding = found.map(|(finding, _)| finding);
        ledger
    }

    fn recogniser(&self) -> Recogniser<'_> {
        Recogniser { store: &self.store, root: &self.root, now: &self.sighting }
    }

    /// Notes what has become of the disk, so that it is known the next time too. The target must
    /// not be in the middle of a change. What cannot be written now is tried again then.
    pub fn keep_up(&mut self, monitor: &Monitor) {
        let notice = match &self.finding {
            Ok(Finding::Known(_, identity)) if self.is_up_to_date(identity) => return,
            Ok(Finding::Known(..) | Finding::Legacy(_)) => None,
            Ok(Finding::Restored(_, forebear)) => Some(format!(
                "this disk was restored or copied from the one that was at {}, so that one's holds and history carry over",
                forebear.seen.place
            )),
            Ok(Finding::Unknown(Some(Kin { bond: Bond::Copy, place, .. }))) => Some(format!(
                "this disk is a copy of {place}, which keeps its holds and history; `pawl disk same` gives this one them too"
            )),
            Ok(Finding::Unknown(_)) | Err(_) => return,
        };
        self.notices.extend(notice.map(|notice| Warning::new(WarningKind::Identity, notice)));
        let write = || {
            let lock = self.store.lock(monitor)?;
            let (book, mut identity) = self.bind(&lock)?;
            if self.doubt_is_over(&identity) {
                binding::part(&book, &mut identity, &lock)?;
            }
            // A commit may have begun since the disk was looked at, and will see to this itself.
            if !Pending::of(&book, &self.store).exists()? && !identity.seen.is_as(&self.sighting) {
                // Whoever installs a missing package again has asked for it. An older record comes
                // from a backup, and pawl does not know why the package was installed then.
                let is_stale = |key: &str| {
                    let then = identity.seen.packages.get(Marks::name_in(key));
                    then.is_some_and(|then| self.sighting.lacks_or_predates(then))
                };
                _ = book.change_marks(|marks| marks.automatic.retain(|key, _| !is_stale(key)));
                identity.see(&self.sighting);
                book.replace(IDENTITY, &identity)?;
            }
            Ok::<_, Error>(Finding::Known(book, identity))
        };
        if let Ok(finding) = write() {
            self.finding = Ok(finding);
        }
    }

    fn is_up_to_date(&self, identity: &Identity) -> bool {
        identity.seen.is_as(&self.sighting)
            && !identity.has_successor
            && !self.doubt_is_over(identity)
    }

    /// Whether the disk that this one might have been has turned up elsewhere.
    fn doubt_is_over(&self, identity: &Identity) -> bool {
        let Some(Kin { book, bond: Bond::Doubt { .. }, .. }) = &identity.kin else { return false };
        let other = self.store.book(book).and_then(|book| book.read::<Identity>(IDENTITY));
        matches!(other, Ok(Some(other)) if self.recogniser().whereabouts(&other.seen, true).is_some())
    }

    /// The disk's book, made if need be. It is looked for again, since another pawl may have made it.
    fn bind(&self, lock: &StoreLock) -> Result<(Book, Identity)> {
        binding::bind(&self.store, self.recogniser().find()?.0, &self.sighting, lock)
    }

    /// Whether this ledger and one that was found earlier are of one disk.
    pub fn is_about_the_disk_of(&self, earlier: &Self) -> bool {
        match (self.whereabouts(), earlier.whereabouts()) {
            (now, Some(then)) => now == Some(then),
            (_, None) => self.sighting.top_imprint == earlier.sighting.top_imprint,
        }
    }

    /// The ledger as it is by now, for the same sighting of the disk.
    pub fn again(&self) -> Self {
        Self::find(&self.store, &self.root, self.sighting.clone())
    }

    pub(super) fn book(&self) -> Result<Option<&Book>> {
        match self.finding.as_ref().map_err(Clone::clone)? {
            Finding::Known(book, _) | Finding::Restored(book, _) | Finding::Legacy(book) => {
                Ok(Some(book))
            }
            Finding::Unknown(_) => Ok(None),
        }
    }

    /// The name of the disk's book, and its folder as messages give it.
    pub fn whereabouts(&self) -> Option<(String, String)> {
        let book = self.book().ok()??;
        Some((book.name().into(), book.root.show(&book.folder)))
    }

    pub fn kin(&self) -> Option<&Kin> {
        match self.finding.as_ref().ok()? {
            Finding::Known(_, identity) | Finding::Restored(_, identity) => identity.kin.as_ref(),
            Finding::Unknown(kin) => kin.as_ref(),
            Finding::Legacy(_) => None,
        }
    }

    /// Says so, if pawl cannot tell which disk this is.
    pub fn doubt(&self) -> Option<Error> {
        let Kin { place, bond: Bond::Doubt { .. }, .. } = self.kin()? else { return None };
        let message = format!(
            "pawl cannot tell whether this is the disk that it knew at {place}, so it heeds that disk's holds, and uses neither its history nor its install reasons"
        );
        let hint = "run `pawl disk same` if it is, or `pawl disk new` if it is not";
        Some(Error::new(ErrorKind::UnknownDisk, message).hint(hint))
    }

    /// Whether a disk that has a history was last seen where this one is.
    pub fn has_taken_anothers_place(&self) -> bool {
        let known = self.store.disks_known().unwrap_or_default();
        let was_here = |disk: &KnownDisk| {
            disk.transactions > 0 && disk.place.as_ref() == Some(&self.sighting.place)
        };
        self.whereabouts().is_none() && known.iter().any(was_here)
    }

    /// Whether a drive has the disk that pawl last wrote on there, if that is known.
    pub fn drive_is_same(&self, top: &TargetPath) -> Option<bool> {
        let Ok(Finding::Known(_, identity) | Finding::Restored(_, identity)) = &self.finding else {
            return None;
        };
        Some(identity.drives.get(top)? == self.sighting.drives.get(top)?)
    }

    pub fn drive_differs(&self, top: &TargetPath) -> bool {
        self.drive_is_same(top) == Some(false)
    }

    pub fn marks(&self) -> Result<Marks> {
        if let Ok(Finding::Restored(book, original)) = &self.finding {
            return binding::inherited_marks(book, original, &self.sighting);
        }
        match (self.book()?, self.kin()) {
            (Some(book), _) => book.marks(),
            (None, Some(Kin { bond: Bond::Doubt { holds }, .. })) => {
                Ok(Marks { held: holds.clone(), ..Marks::default() })
            }
            (None, _) => Ok(Marks::default()),
        }
    }

    /// Returns the marks as they then are.
    pub fn change_marks(
        &self,
        monitor: &Monitor,
        change: impl FnOnce(&mut Marks),
    ) -> Result<Marks> {
        let lock = self.store.lock(monitor)?;
        let (book, _) = self.bind(&lock)?;
        book.change_marks(change)?;
        book.marks()
    }

    /// A hold that is placed while in doubt is this disk's own. Returns the marks as they then are.
    pub fn hold(&self, names: &[&str], monitor: &Monitor) -> Result<Marks> {
        let lock = self.store.lock(monitor)?;
        let (book, mut identity) = self.bind(&lock)?;
        book.change_marks(|marks| marks.held.extend(names.iter().map(|&name| name.to_owned())))?;
        if let Some(Kin { bond: Bond::Doubt { holds }, .. }) = &mut identity.kin {
            holds.retain(|name| !names.contains(&name.as_str()));
            book.replace(IDENTITY, &identity)?;
        }
        book.marks()
    }

    /// Oldest first.
    pub fn transactions(&self) -> Result<Vec<Transaction>> {
        self.book()?.map_or(Ok(Vec::new()), Book::transactions)
    }

    /// The transaction that undo would take back.
    pub fn last_standing(&self) -> Result<Option<Transaction>> {
        Ok(self.transactions()?.into_iter().rfind(Transaction::can_be_undone))
    }

    pub fn changes(&self, entry: u64) -> Result<Vec<PathChange>> {
        let Some(book) = self.book()? else { return Ok(Vec::new()) };
        Ok(book.entry(entry).read(CHANGES)?.unwrap_or_default())
    }

    /// By the newest transaction that stands and wrote there.
    pub fn last_written(&self, path: &TargetPath) -> Option<PathState> {
        let transactions = self.transactions().ok()?;
        let mut entries =
            transactions.iter().filter(|one| one.stands()).flat_map(|one| &one.entries).rev();
        entries.find_map(|entry| {
            Some(
                self.changes(entry.id).ok()?.into_iter().find(|change| change.path == *path)?.after,
            )
        })
    }

    pub fn add_output(&self, id: u64, lines: &[String], monitor: &Monitor) -> Result<()> {
        let _lock = self.store.lock(monitor)?;
        let Some(folder) = self.book()?.map(|book| book.entry(id)) else { return Ok(()) };
        let Some(mut entry) = folder.read::<Entry>(ENTRY)? else { return Ok(()) };
        entry.output.extend_from_slice(lines);
        folder.replace(ENTRY, entry)
    }

    /// Starts the entry of a commit, and gives `entry` its number and its time.
    pub fn begin(&self, entry: &mut Entry, _target: &Lock, lock: &StoreLock) -> Result<Pending> {
        let (book, identity) = self.bind(lock)?;
        let inherited = identity.kin.map_or(0, |kin| kin.last_entry);
        entry.id = book.ids()?.last().map_or(inherited, |&last| last.max(inherited)) + 1;
        entry.time = jiff::Timestamp::now().as_second();
        Pending::of(&book, &self.store).begin()
    }

    /// Makes an entry part of the history. `after` is the disk as its commit left it.
    pub fn settle(&self, pending: &Pending, after: &Sighting, lock: &StoreLock) -> Result<u64> {
        let entry = pending.entry()?;
        let mut identity: Identity = pending.book.read(IDENTITY)?.unwrap_or_default();
        identity.see(after);
        // Undo brings old records back with their old times, which other disks may have too.
        let written = entry
            .steps
            .iter()
            .filter(|step| step.action != Action::Remove && entry.undoes.is_none());
        identity.add_own(written.map(|step| step.name.as_str()));
        for (top, imprint) in &after.drives {
            if pending.touches(top)? {
                identity.drives.insert(top.clone(), imprint.clone());
            }
        }
        pending.book.replace(IDENTITY, &identity)?;
        pending.settle(&entry, lock)
    }

    /// The entry of a commit that is under way, or was when pawl stopped.
    pub fn pending(&self) -> Result<Option<Pending>> {
        let (Ok(Finding::Known(book, _)) | Ok(Finding::Legacy(book))) = &self.finding else {
            return Ok(None);
        };
        let pending = Pending::of(book, &self.store);
        Ok(pending.exists()?.then_some(pending))
    }

    /// Numbers an entry that was left behind if the target shows its commit, and else drops it.
    /// Returns which it was.
    pub fn resolve(&self, pending: &Pending, _target: &Lock, monitor: &Monitor) -> Result<bool> {
        let was_made = pending.was_made(&self.root)?;
        let lock = self.store.lock(monitor)?;
        binding::bind(&self.store, self.finding.clone()?, &self.sighting, &lock)?;
        if was_made {
            self.settle(pending, &self.sighting, &lock)?;
        } else {
            self.abandon(pending, &self.sighting, &lock)?;
        }
        Ok(was_made)
    }

    /// Drops the entry of a commit that was not made. `now` is noted first, because a rollback makes
    /// folders anew that the disk may have been known by.
    pub fn abandon(&self, pending: &Pending, now: &Sighting, _lock: &StoreLock) -> Result<()> {
        pending.drop_old_files()?;
        if let Some(mut identity) = pending.book.read::<Identity>(IDENTITY)?
            && !identity.seen.is_as(now)
        {
            identity.see(now);
            pending.book.replace(IDENTITY, &identity)?;
        }
        pending.discard()
    }

    /// The user says that this is the disk of the named book, or else of the one that it resembles.
    pub fn adopt(&self, name: Option<&str>, monitor: &Monitor) -> Result<()> {
        let kin = match (name, self.kin()) {
            (Some(name), Some(kin)) if name == kin.book => kin.clone(),
            (None, Some(kin)) => kin.clone(),
            (Some(name), _) => self.claim(name)?,
            (None, None) => {
                let message = "pawl knows of no other disk that this one could be";
                return Err(Error::new(ErrorKind::NotFound, message)
                    .hint("name one of those that `pawl disk list` shows"));
            }
        };
        let lock = self.store.lock(monitor)?;
        let (book, mut identity) = self.bind(&lock)?;
        if identity.kin.as_ref().is_some_and(|known| known.book != kin.book) {
            binding::part(&book, &mut identity, &lock)?;
        }
        binding::join(&book, &mut identity, &self.store.book(&kin.book)?, &kin, &lock)
    }

    fn claim(&self, name: &str) -> Result<Kin> {
        let other = self.store.book(name)?;
        if self.book()?.map_or(Ok(false), |own| own.ids().map(|ids| !ids.is_empty()))? {
            let message = "this disk has a history of its own, which cannot be joined to another";
            return Err(Error::new(ErrorKind::Conflict, message));
        }
        let seen = other.read::<Identity>(IDENTITY)?.map(|identity| identity.seen);
        if let Some(seen) = seen.as_ref().filter(|seen| seen.system != self.sighting.system) {
            let message = format!(
                "{name} is a {} disk, and this is a {} one",
                seen.system, self.sighting.system
            );
            return Err(Error::new(ErrorKind::Conflict, message));
        }
        kin_of(&other, &seen.map(|seen| seen.place).unwrap_or_default(), Bond::Copy)
    }

    /// The user says that this is not the disk that it resembles.
    pub fn disown(&self, monitor: &Monitor) -> Result<()> {
        let lock = self.store.lock(monitor)?;
        let (book, mut identity) = self.bind(&lock)?;
        binding::part(&book, &mut identity, &lock)
    }
}
