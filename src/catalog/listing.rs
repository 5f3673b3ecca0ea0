//! The packages of one source. The list's columns are packed; the rest waits in an `Index`.

use std::io;
use std::num::NonZeroU64;
use std::sync::Mutex;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::{Details, Relation, RelationKind, Said};
use crate::base::packed::{Packer, Unpacker};
use crate::base::{Checksum, Error, Fingerprint, Location, Result, limits, text};

const SUMMARY_BYTES: usize = 400;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Flags(u8);

impl Flags {
    /// Hidden in the browser, and installed only when asked for by name.
    pub const ON_REQUEST: Self = Self(1);
    /// Removed only by force.
    pub const PROTECTED: Self = Self(2);
    pub const NEEDS_APPROVAL: Self = Self(4);
    pub const NEEDS_BUILD: Self = Self(8);
    /// Installed, but part of its record is missing.
    pub const DAMAGED: Self = Self(16);
    /// Installed for the user, and not for the system.
    pub const IN_HOME: Self = Self(32);

    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    pub fn with(self, flag: Self, wanted: bool) -> Self {
        if wanted { Self(self.0 | flag.0) } else { self }
    }
}

/// Where a package is installed. Home may lean on system, and system never on home. One name may be
/// in both, and then the copy in home serves home.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "kebab-case")]
pub enum Place {
    #[default]
    System,
    Home,
}

impl Place {
    pub fn word(self) -> &'static str {
        ["system", "home"][self as usize]
    }

    pub fn is_system(&self) -> bool {
        *self == Self::System
    }
}

/// What the list shows and searches.
#[derive(Debug, Clone, Copy, Default, Hash)]
pub struct Header<'a> {
    pub name: &'a str,
    pub version: &'a str,
    pub summary: &'a str,
    /// Words for filters, such as `cat:games hw:286`.
    pub tags: &'a str,
    pub flags: Flags,
    /// `None` if it runs on any.
    pub architecture: Option<&'static str>,
    pub size: Option<u64>,
}

impl Header<'_> {
    /// Of an installed package.
    pub fn place(&self) -> Place {
        if self.flags.has(Flags::IN_HOME) { Place::Home } else { Place::System }
    }
}

/// Where a package is: its file or folder in a source, or its record in the target.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    pub location: Location,
    pub checksum: Option<Checksum>,
}

impl From<Location> for Origin {
    fn from(location: Location) -> Self {
        Self { location, checksum: None }
    }
}

/// The rest of what a source knows, by a package's position in its listing.
pub trait Index: Send + Sync {
    fn relations(&self, position: usize, visit: &mut dyn FnMut(&Relation<'_>));
    fn details(&self, position: usize) -> Details;
    fn origin(&self, position: usize) -> Origin;
    /// Asked of every package at once, so it decodes and copies as little as it can.
    fn each_said(&self, position: usize, visit: &mut dyn FnMut(Said, &str));

    /// Does what it has put off, so that no later question has to wait.
    fn warm_up(&self) {}

    /// Who made the package, on a system where an upgrade keeps to that.
    fn vendor(&self, _position: usize) -> Option<String> {
        None
    }
}

#[derive(Clone, Copy)]
struct Entry {
    start: u32,
    /// Of name, version, summary and tags, which follow each other in the text.
    lengths: [u16; 4],
    flags: Flags,
    /// One more than its position among the listing's, and zero for any.
    architecture: u8,
    /// One more than it is.
    size: Option<NonZeroU64>,
}

impl Entry {
    /// An index has no sizes.
    fn packed(&self) -> [u16; 7] {
        let [name, version, summary, tags] = self.lengths;
        let marks = u16::from_le_bytes([self.flags.0, self.architecture]);
        [(self.start >> 16) as u16, self.start as u16, name, version, summary, tags, marks]
    }

    fn unpacked([high, low, lengths @ .., marks]: [u16; 7]) -> Self {
        let [flags, architecture] = marks.to_le_bytes();
        Self {
            start: u32::from(high) << 16 | u32::from(low),
            lengths,
            flags: Flags(flags),
            architecture,
            size: None,
        }
    }
}

/// Writes a listing into the cache.
pub type Keeper = Box<dyn FnOnce(&Listing) + Send>;

pub struct Listing {
    pub name: String,
    /// Lower wins, before versions are compared. A source that states none ranks with the best.
    pub priority: Option<u8>,
    /// Packages that were skipped, and records that are damaged.
    pub faults: Vec<Error>,
    pub warnings: Vec<String>,
    /// When a cached index was downloaded.
    pub fetched: Option<SystemTime>,
    /// Why the cached index stands in for the source.
    pub unreachable: Option<Error>,
    /// What the source has to say to its users.
    pub motd: Option<String>,
    /// Stands for all that its index says, where that is known without a look at each package.
    pub digest: Option<String>,
    /// It waits until the list is on the screen.
    pub keeper: Mutex<Option<Keeper>>,
    text: String,
    entries: Vec<Entry>,
    architectures: Vec<&'static str>,
    index: Box<dyn Index>,
}

impl Listing {
    pub fn empty() -> Self {
        PlainIndex::default().finish()
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    pub fn header(&self, position: usize) -> Header<'_> {
        let entry = &self.entries[position];
        let [name, version, summary, tags] = entry.lengths.map(usize::from);
        let (name, rest) = self.text[entry.start as usize..].split_at(name);
        let (version, rest) = rest.split_at(version);
        let (summary, rest) = rest.split_at(summary);
        let tags = &rest[..tags];
        let architecture =
            usize::from(entry.architecture).checked_sub(1).map(|at| self.architectures[at]);
        Header {
            name,
            version,
            summary,
            tags,
            flags: entry.flags,
            architecture,
            size: entry.size.map(|size| size.get() - 1),
        }
    }

    pub fn headers(&self) -> impl Iterator<Item = Header<'_>> {
        (0..self.len()).map(|position| self.header(position))
    }

    pub fn flag(&mut self, position: usize, flag: Flags) {
        self.entries[position].flags = self.entries[position].flags.with(flag, true);
    }

    /// Its columns, for `ListingBuilder::unpack`.
    pub fn pack(&self, packer: &mut Packer<'_>) -> io::Result<()> {
        packer.text(&self.text)?;
        packer.list(&self.entries.iter().map(Entry::packed).collect::<Vec<_>>())?;
        packer.value(&self.architectures)
    }

    pub fn keep(&self) {
        let keeper = self.keeper.lock().ok().and_then(|mut keeper| keeper.take());
        keeper.into_iter().for_each(|keeper| keeper(self));
    }

    /// Adds everything that a search or a plan can learn from this listing.
    pub(super) fn add_to_digest(&self, digest: &mut Fingerprint) {
        digest.add((&self.name, self.priority, self.len(), &self.digest));
        if self.digest.is_some() {
            return;
        }
        for position in 0..self.len() {
            digest.add((self.header(position), self.index.vendor(position)));
            self.index.relations(position, &mut |relation| digest.add(relation));
            self.index.each_said(position, &mut |said, text| digest.add((said, text)));
        }
    }

    pub fn index(&self) -> &dyn Index {
        &*self.index
    }
}

#[derive(Default)]
pub struct ListingBuilder {
    text: String,
    entries: Vec<Entry>,
    architectures: Vec<&'static str>,
    pub faults: Vec<Error>,
    pub warnings: Vec<String>,
}

impl ListingBuilder {
    /// `known` has every architecture that it may name.
    pub fn unpack(unpacker: &mut Unpacker<'_>, known: &[&'static str]) -> Option<Self> {
        let text = unpacker.text()?;
        let entries = unpacker.list()?.into_iter().map(Entry::unpacked).collect();
        let find = |name: &String| known.iter().copied().find(|known| known == name);
        let architectures =
            unpacker.value::<Vec<String>>()?.iter().map(find).collect::<Option<_>>()?;
        Some(Self { text, entries, architectures, ..Self::default() })
    }

    fn number_of(&mut self, architecture: &'static str) -> u8 {
        let known = self.architectures.iter().position(|known| *known == architecture);
        let position = known.unwrap_or_else(|| {
            self.architectures.push(architecture);
            self.architectures.len() - 1
        });
        position as u8 + 1
    }

    fn check_room(&self, packages: usize, bytes: usize) -> Result<()> {
        if self.entries.len() + packages > limits::ENTRIES {
            return Err(limits::too_many("packages", limits::ENTRIES));
        }
        if (self.text.len() + bytes) as u64 > limits::NAMES_BYTES {
            return Err(limits::too_large("its list of packages", limits::NAMES_BYTES));
        }
        Ok(())
    }

    pub fn append(&mut self, other: Self) -> Result<()> {
        self.check_room(other.entries.len(), other.text.len())?;
        let shift = self.text.len() as u32;
        self.text.push_str(&other.text);
        let numbers: Vec<_> = [0]
            .into_iter()
            .chain(other.architectures.iter().map(|name| self.number_of(name)))
            .collect();
        let moved = |entry: Entry| Entry {
            start: entry.start + shift,
            architecture: numbers[usize::from(entry.architecture)],
            ..entry
        };
        self.entries.extend(other.entries.into_iter().map(moved));
        self.warnings.extend(other.warnings);
        other.faults.into_iter().try_for_each(|fault| self.skip(fault))
    }

    /// Returns whether the package was taken. One with a bad name becomes a fault instead.
    pub fn push(&mut self, header: Header<'_>) -> Result<bool> {
        self.check_room(1, 0)?;
        if let Err(fault) = check_word("name", header.name).and_then(|()| {
            let long = header.version.len() > limits::NAME_BYTES;
            if long { check_word("version", header.version) } else { Ok(()) }
        }) {
            return self.skip(fault).map(|()| false);
        }
        let start = self.text.len() as u32;
        let lengths = [header.name, header.version, header.summary, header.tags].map(|part| {
            let part = text::clip(part, SUMMARY_BYTES);
            self.text.push_str(part);
            part.len() as u16
        });
        let architecture = header.architecture.map_or(0, |name| self.number_of(name));
        let size = header.size.map(|size| NonZeroU64::MIN.saturating_add(size));
        self.entries.push(Entry { start, lengths, flags: header.flags, architecture, size });
        Ok(true)
    }

    /// Reports a package that cannot be read, so that the rest still load.
    pub fn skip(&mut self, fault: Error) -> Result<()> {
        if fault.is_cancelled() {
            return Err(fault);
        }
        if self.faults.len() >= limits::ATTRIBUTES {
            return Err(limits::too_many("unreadable packages", limits::ATTRIBUTES));
        }
        self.faults.push(fault);
        Ok(())
    }

    pub fn finish(self, index: impl Index + 'static) -> Listing {
        let Self { text, entries, architectures, faults, warnings } = self;
        Listing {
            name: String::new(),
            priority: None,
            faults,
            warnings,
            fetched: None,
            unreachable: None,
            motd: None,
            digest: None,
            keeper: Mutex::default(),
            text,
            entries,
            architectures,
            index: Box::new(index),
        }
    }
}

/// Names become parts of paths, so one must never be a path itself.
fn check_word(what: &str, word: &str) -> Result<()> {
    let odd = |byte: u8| matches!(byte, b'/' | b'\\' | 0..0x20 | 0x7f);
    if matches!(word, "" | "." | "..") || word.len() > limits::NAME_BYTES || word.bytes().any(odd) {
        let word = text::clip(word, 60);
        return Err(Error::invalid(format!("\"{word}\" is not a valid package {what}")));
    }
    Ok(())
}

struct PlainPackage {
    relations: Vec<Relation<'static>>,
    details: Details,
    origin: Origin,
}

impl Index for Vec<PlainPackage> {
    fn relations(&self, position: usize, visit: &mut dyn FnMut(&Relation<'_>)) {
        self[position].relations.iter().for_each(visit);
    }

    fn details(&self, position: usize) -> Details {
        self[position].details.clone()
    }

    fn origin(&self, position: usize) -> Origin {
        self[position].origin.clone()
    }

    fn each_said(&self, position: usize, visit: &mut dyn FnMut(Said, &str)) {
        let PlainPackage { relations, details, .. } = &self[position];
        for provide in relations.iter().filter(|relation| relation.kind == RelationKind::Provides) {
            visit(Said::Provide, &provide.name);
        }
        visit(Said::Description, &details.description);
        visit(Said::Keywords, &details.keywords);
        details.licences.iter().for_each(|licence| visit(Said::Licence, licence));
    }
}

/// Builds a listing of packages that are decoded whole as they are read.
#[derive(Default)]
pub struct PlainIndex {
    pub listing: ListingBuilder,
    packages: Vec<PlainPackage>,
}

impl PlainIndex {
    pub fn push(
        &mut self,
        header: Header<'_>,
        relations: Vec<Relation<'static>>,
        details: Details,
        origin: Origin,
    ) -> Result<()> {
        if self.listing.push(header)? {
            self.packages.push(PlainPackage { relations, details, origin });
        }
        Ok(())
    }

    pub fn or_skip<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        result.map(Some).or_else(|fault| self.listing.skip(fault).map(|()| None))
    }

    pub fn finish(self) -> Listing {
        self.listing.finish(self.packages)
    }
}
