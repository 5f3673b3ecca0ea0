//! Finds the book of a disk. Nothing is written. docs/disks.md gives the rules.

use std::path::{Path, PathBuf};

use super::book::Book;
use super::entry::Transaction;
use super::identity::{Bond, IDENTITY, Identity, Kin, Likeness};
use super::legacy;
use super::pending::Pending;
use super::sighting::Sighting;
use super::store::Store;
use crate::base::{Error, ErrorKind, Result};
use crate::disk::{Root, TargetPath};

/// How many folders beside a disk's last place are looked at, to see whether it was only renamed.
const NEIGHBOURS: usize = 500;

#[derive(Clone)]
pub enum Finding {
    Known(Book, Identity),
    /// The disk descends from the book's, which is nowhere to be seen.
    Restored(Book, Identity),
    /// The book is the disk's, and has no identity yet.
    Legacy(Book),
    Unknown(Option<Kin>),
}

struct Candidate {
    book: Book,
    identity: Identity,
    likeness: Likeness,
}

pub struct Recogniser<'a> {
    pub store: &'a Store,
    pub root: &'a Root,
    pub now: &'a Sighting,
}

impl Recogniser<'_> {
    /// Also returns why any book that might have been the disk's could not be read.
    pub fn find(&self) -> Result<(Finding, Vec<Error>)> {
        let (mut candidates, mut unreadable, mut legacy) = (Vec::new(), Vec::new(), None);
        for book in self.store.books()? {
            match book.read::<Identity>(IDENTITY) {
                Ok(Some(identity)) => {
                    let likeness = self.likeness(&book, &identity)?;
                    log::debug!(
                        "{}, last seen at {}: {likeness:?}",
                        book.name(),
                        identity.seen.place
                    );
                    candidates.push(Candidate { book, identity, likeness });
                }
                Ok(None) if book.name() == legacy::name_for(&self.now.place) => legacy = Some(book),
                Ok(None) => {}
                Err(error) => unreadable.push(error),
            }
        }
        candidates.retain(|candidate| candidate.likeness != Likeness::Other);
        self.drop_the_outdone(&mut candidates);
        candidates.sort_by_key(|candidate| std::cmp::Reverse(self.rank(candidate)));
        let finding = self.choose(candidates, legacy)?;
        if matches!(finding, Finding::Known(..)) {
            return Ok((finding, Vec::new()));
        }
        // A fault that may pass must not give the disk a second book.
        match unreadable.iter().find(|error| error.kind != ErrorKind::Invalid) {
            Some(error) => Err(error.clone()),
            None => Ok((finding, unreadable)),
        }
    }

    fn likeness(&self, book: &Book, identity: &Identity) -> Result<Likeness> {
        let (likeness, seen) = (identity.likeness(self.now), &identity.seen);
        let is_in_place = identity.has_top_of(self.now)
            || seen.top_imprint.is_none()
                && seen.place == self.now.place
                && self.now.database.is_some();
        if likeness == Likeness::Same || !is_in_place || seen.system != self.now.system {
            return Ok(likeness);
        }
        // A commit that was cut short may have changed all that the disk was known by.
        let pending = Pending::of(book, self.store);
        let is_ours =
            pending.exists()? && (identity.has_top_of(self.now) || pending.was_made(self.root)?);
        Ok(if is_ours { Likeness::Same } else { likeness })
    }

    /// Drops the books that have the disk's imprint, and less claim to it than another.
    fn drop_the_outdone(&self, candidates: &mut Vec<Candidate>) {
        let has_own = |candidate: &Candidate| candidate.identity.newest_own_in(self.now).is_some();
        if candidates.iter().any(has_own) {
            // A disk that pawl knows has been copied over this one.
            candidates.retain(|candidate| {
                let seen = &candidate.identity.seen;
                let is_under_way =
                    Pending::of(&candidate.book, self.store).exists().unwrap_or(true);
                has_own(candidate)
                    || seen.packages.is_empty()
                    || seen.overlap(self.now).records > 0
                    || is_under_way
            });
        }
        // A backup that was only looked at has been put in its original's place.
        candidates.retain(|Candidate { book, identity, .. }| {
            let original = identity.kin.as_ref().filter(|kin| kin.bond == Bond::Copy);
            let has_moved_in = original.is_some_and(|kin| kin.place == self.now.place)
                && identity.seen.place != self.now.place;
            !has_moved_in || remembers_anything(book)
        });
    }

    /// Higher is better.
    fn rank(&self, Candidate { identity, likeness, .. }: &Candidate) -> impl Ord + use<> {
        let is_here = identity.seen.place == self.now.place;
        let is_unchanged = identity.is_unchanged_in(self.now);
        let is_current = is_unchanged && !identity.has_successor;
        let newest_own = identity.newest_own_in(self.now);
        (
            *likeness,
            is_current && is_here,
            is_current,
            is_unchanged,
            newest_own,
            is_here,
            identity.updated,
        )
    }

    /// Whether the disk at `place` is a clone with a book of its own, which this disk does not fit.
    fn holds_a_clone(&self, place: &str, clones: &[Identity]) -> bool {
        let Ok(disk) = self.store.disks.open(place.as_ref()) else { return false };
        let root = Root::from(disk);
        let mut others = clones.iter().filter(|clone| !clone.is_unchanged_in(self.now));
        others.any(|clone| {
            clone.seen.records_on(&root).is_ok_and(|kept| kept == clone.seen.packages.len())
        })
    }

    fn choose(&self, candidates: Vec<Candidate>, mut legacy: Option<Book>) -> Result<Finding> {
        let same = candidates.iter().filter(|candidate| candidate.likeness == Likeness::Same);
        let clones: Vec<_> = same.map(|candidate| candidate.identity.clone()).collect();
        let mut kin = None;
        for Candidate { book, identity, likeness } in candidates {
            if likeness < Likeness::Same
                && let Some(finding) = self.judge_legacy(legacy.take())?
            {
                return Ok(finding);
            }
            // Once the disk is known for a copy, only a book that was kept of this place is its own.
            if kin.is_some() && (identity.seen.place != self.now.place || identity.has_successor) {
                continue;
            }
            let is_exact = likeness == Likeness::Same && identity.is_unchanged_in(self.now);
            let elsewhere = self
                .whereabouts(&identity.seen, likeness < Likeness::Same)
                .filter(|place| !(is_exact && self.holds_a_clone(place, &clones)));
            let lacks_imprints = identity.seen.imprint.is_none() && self.now.imprint.is_none();
            match (likeness, elsewhere) {
                (Likeness::Unsure, None) if remembers_anything(&book) => {
                    return Ok(Finding::Unknown(Some(doubt(&book, &identity.seen.place)?)));
                }
                (Likeness::Unsure | Likeness::Other, _) => {}
                (_, Some(place)) if kin.is_none() => kin = Some(kin_of(&book, &place, Bond::Copy)?),
                (_, Some(_)) => {}
                (Likeness::Descendant, None) if !lacks_imprints || identity.has_successor => {
                    return Ok(Finding::Restored(book, identity));
                }
                (_, None)
                    if identity.is_rewound_in(self.now)
                        && !Pending::of(&book, self.store).exists()? =>
                {
                    return Ok(Finding::Restored(book, identity));
                }
                (_, None) => return Ok(Finding::Known(book, identity)),
            }
        }
        Ok(self.judge_legacy(legacy)?.unwrap_or(Finding::Unknown(kin)))
    }

    fn judge_legacy(&self, book: Option<Book>) -> Result<Option<Finding>> {
        let Some(book) = book else { return Ok(None) };
        Ok(match legacy::likeness(&book, self.root, self.now)? {
            Likeness::Same | Likeness::Descendant => Some(Finding::Legacy(book)),
            Likeness::Unsure => Some(Finding::Unknown(Some(doubt(&book, &self.now.place)?))),
            Likeness::Other => None,
        })
    }

    /// Where a disk that was once sighted is now, if that is not the place being looked at.
    pub fn whereabouts(&self, seen: &Sighting, look_around: bool) -> Option<String> {
        let is_there = |place: &PathBuf| {
            let root = Root::from(self.store.disks.open(place).ok()?);
            let is_this_one =
                root.imprint(&TargetPath::default()).ok()?.passing == self.now.passing;
            Some(!is_this_one && seen.is_on(&root).ok()?)
        };
        let mut places = vec![PathBuf::from(&seen.place)];
        // Without an imprint, a backup beside the disk would pass for the disk.
        if look_around && seen.imprint.is_some() {
            places.extend(self.neighbours(seen.place.as_ref()).unwrap_or_default());
        }
        let found = places.into_iter().find(|place| is_there(place) == Some(true))?;
        Some(found.to_string_lossy().into_owned())
    }

    fn neighbours(&self, place: &Path) -> Option<Vec<PathBuf>> {
        let parent = place.parent()?;
        let names =
            Root::from(self.store.disks.open(parent).ok()?).list(&TargetPath::default()).ok()?;
        Some(names.iter().take(NEIGHBOURS).map(|name| parent.join(name)).collect())
    }
}

fn remembers_anything(book: &Book) -> bool {
    let has_past = book.transactions().map_or(true, |all| all.iter().any(Transaction::stands));
    has_past || book.marks().is_ok_and(|marks| !marks.held.is_empty())
}

pub fn kin_of(book: &Book, place: &str, bond: Bond) -> Result<Kin> {
    let last_entry = book.ids()?.last().copied().unwrap_or(0);
    Ok(Kin { book: book.name().into(), place: place.into(), last_entry, bond })
}

fn doubt(book: &Book, place: &str) -> Result<Kin> {
    kin_of(book, place, Bond::Doubt { holds: book.marks().unwrap_or_default().held })
}
