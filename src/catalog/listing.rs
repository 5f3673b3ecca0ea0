//! The packages of one source. The list's columns are packed; the rest waits in an `Index`.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::{Details, Relation, RelationKind, Said};
use crate::base::{Checksum, Error, Location, Result, limits, text};

const SUMMARY_BYTES: usize = 400;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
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
#[derive(Debug, Clone, Copy, Default)]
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

    /// Who made the package, on a system where an upgrade keeps to that.
    fn vendor(&self, _position: usize) -> Option<String> {
        None
    }
}

struct Entry {
    start: u32,
    /// Of name, version, summary and tags, which follow each other in the text.
    lengths: [u16; 4],
    flags: Flags,
    architecture: Option<&'static str>,
    size: Option<u64>,
}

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
    text: String,
    entries: Vec<Entry>,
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
        let Entry { flags, architecture, size, .. } = *entry;
        Header { name, version, summary, tags, flags, architecture, size }
    }

    pub fn headers(&self) -> impl Iterator<Item = Header<'_>> {
        (0..self.len()).map(|position| self.header(position))
    }

    pub fn flag(&mut self, position: usize, flag: Flags) {
        self.entries[position].flags = self.entries[position].flags.with(flag, true);
    }

    pub fn index(&self) -> &dyn Index {
        &*self.index
    }
}

#[derive(Default)]
pub struct ListingBuilder {
    text: String,
    entries: Vec<Entry>,
    pub faults: Vec<Error>,
    pub warnings: Vec<String>,
}

impl ListingBuilder {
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
        self.entries.extend(
            other.entries.into_iter().map(|entry| Entry { start: entry.start + shift, ..entry }),
        );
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
        let Header { flags, architecture, size, .. } = header;
        self.entries.push(Entry { start, lengths, flags, architecture, size });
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
        let Self { text, entries, faults, warnings } = self;
        Listing {
            name: String::new(),
            priority: None,
            faults,
            warnings,
            fetched: None,
            unreachable: None,
            motd: None,
            text,
            entries,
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
