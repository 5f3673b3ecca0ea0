//! The packages of one source. The list's columns are packed; the rest waits in an `Index`.

use std::io;
use std::num::NonZeroU64;
use std::sync::Mutex;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::{PackageDetails, Relation, RelationKind, SearchField};
use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::base::{Checksum, Error, Fingerprint, Location, Result, limits, text};

const MAX_HEADER_FIELD_BYTES: usize = 400;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct PackageFlags(u8);

impl PackageFlags {
    /// Hidden in the browser, and installed only when asked for by name.
    pub const ON_REQUEST: Self = Self(1);
    /// Removed only by force.
    pub const PROTECTED: Self = Self(2);
    pub const NEEDS_LICENCE_APPROVAL: Self = Self(4);
    pub const NEEDS_BUILD: Self = Self(8);
    /// Installed, but part of its record is missing.
    pub const DAMAGED: Self = Self(16);
    /// Installed for the user, and not for the system.
    pub const IN_HOME: Self = Self(32);

    pub fn contains(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    pub fn with_if(self, flag: Self, wanted: bool) -> Self {
        if wanted { Self(self.0 | flag.0) } else { self }
    }
}

/// Where a package is installed. Home may lean on system, and system never on home. One name may be
/// in both, and then the copy in home serves home.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "kebab-case")]
pub enum InstallLocation {
    #[default]
    System,
    Home,
}

impl InstallLocation {
    pub fn as_str(self) -> &'static str {
        ["system", "home"][self as usize]
    }

    pub fn is_system(&self) -> bool {
        *self == Self::System
    }
}

/// What the list shows and searches.
#[derive(Debug, Clone, Copy, Default, Hash)]
pub struct PackageHeader<'a> {
    pub name: &'a str,
    pub version: &'a str,
    pub summary: &'a str,
    /// Words for filters, such as `cat:games hw:286`.
    pub tags: &'a str,
    pub flags: PackageFlags,
    /// `None` if it runs on any.
    pub architecture: Option<&'static str>,
    pub size: Option<u64>,
}

impl PackageHeader<'_> {
    /// Of an installed package.
    pub fn install_location(&self) -> InstallLocation {
        if self.flags.contains(PackageFlags::IN_HOME) {
            InstallLocation::Home
        } else {
            InstallLocation::System
        }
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
pub trait ListingIndex: Send + Sync {
    fn for_each_relation(&self, position: usize, visit: &mut dyn FnMut(&Relation<'_>));
    fn details(&self, position: usize) -> PackageDetails;
    fn origin(&self, position: usize) -> Origin;
    /// Asked of every package at once, so it decodes and copies as little as it can.
    fn for_each_searchable_text(&self, position: usize, visit: &mut dyn FnMut(SearchField, &str));

    /// Does what it has put off, so that no later question has to wait.
    fn warm_up(&self) {}

    /// Who made the package, on a system where an upgrade keeps to that.
    fn vendor(&self, _position: usize) -> Option<String> {
        None
    }
}

#[derive(Clone, Copy)]
struct PackedHeader {
    text_offset: u32,
    /// Of name, version, summary and tags, which follow each other in the text.
    field_lengths: [u16; 4],
    flags: PackageFlags,
    /// One more than its position among the listing's, and zero for any.
    architecture_id: u8,
    /// One more than it is.
    size_plus_one: Option<NonZeroU64>,
}

impl PackedHeader {
    /// An index has no sizes.
    fn to_array(self) -> [u16; 7] {
        let [name, version, summary, tags] = self.field_lengths;
        let marks = u16::from_le_bytes([self.flags.0, self.architecture_id]);
        [
            (self.text_offset >> 16) as u16,
            self.text_offset as u16,
            name,
            version,
            summary,
            tags,
            marks,
        ]
    }

    fn from_array([high, low, lengths @ .., marks]: [u16; 7]) -> Self {
        let [flags, architecture] = marks.to_le_bytes();
        Self {
            text_offset: u32::from(high) << 16 | u32::from(low),
            field_lengths: lengths,
            flags: PackageFlags(flags),
            architecture_id: architecture,
            size_plus_one: None,
        }
    }
}

/// Writes a listing into the cache.
pub type CacheWriter = Box<dyn FnOnce(&Listing) + Send>;

pub struct Listing {
    pub name: String,
    /// Lower wins, before versions are compared. A source that states none ranks with the best.
    pub priority: Option<u8>,
    /// Packages that were skipped, and records that are damaged.
    pub errors: Vec<Error>,
    pub warnings: Vec<String>,
    /// When a cached index was downloaded.
    pub fetched_at: Option<SystemTime>,
    /// Why the cached index stands in for the source.
    pub fetch_error: Option<Error>,
    /// What the source has to say to its users.
    pub motd: Option<String>,
    /// Stands for all that its index says, where that is known without a look at each package.
    pub digest: Option<String>,
    /// It waits until the list is on the screen.
    pub cache_writer: Mutex<Option<CacheWriter>>,
    header_text: String,
    packed_headers: Vec<PackedHeader>,
    architectures: Vec<&'static str>,
    index: Box<dyn ListingIndex>,
}

impl Listing {
    pub fn empty() -> Self {
        EagerListingBuilder::default().finish()
    }

    pub fn len(&self) -> usize {
        self.packed_headers.len()
    }

    #[inline]
    pub fn header(&self, position: usize) -> PackageHeader<'_> {
        let entry = &self.packed_headers[position];
        let [name, version, summary, tags] = entry.field_lengths.map(usize::from);
        let (name, rest) = self.header_text[entry.text_offset as usize..].split_at(name);
        let (version, rest) = rest.split_at(version);
        let (summary, rest) = rest.split_at(summary);
        let tags = &rest[..tags];
        let architecture =
            usize::from(entry.architecture_id).checked_sub(1).map(|at| self.architectures[at]);
        PackageHeader {
            name,
            version,
            summary,
            tags,
            flags: entry.flags,
            architecture,
            size: entry.size_plus_one.map(|size| size.get() - 1),
        }
    }

    pub fn headers(&self) -> impl Iterator<Item = PackageHeader<'_>> {
        (0..self.len()).map(|position| self.header(position))
    }

    pub fn set_flag(&mut self, position: usize, flag: PackageFlags) {
        self.packed_headers[position].flags =
            self.packed_headers[position].flags.with_if(flag, true);
    }

    /// Its columns, for `ListingBuilder::unpack`.
    pub fn write_headers(&self, packer: &mut BinaryWriter<'_>) -> io::Result<()> {
        packer.write_str(&self.header_text)?;
        packer.write_list(
            &self.packed_headers.iter().copied().map(PackedHeader::to_array).collect::<Vec<_>>(),
        )?;
        packer.write_json(&self.architectures)
    }

    pub fn write_cache(&self) {
        let keeper = self.cache_writer.lock().ok().and_then(|mut keeper| keeper.take());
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
            self.index.for_each_relation(position, &mut |relation| digest.add(relation));
            self.index
                .for_each_searchable_text(position, &mut |said, text| digest.add((said, text)));
        }
    }

    pub fn index(&self) -> &dyn ListingIndex {
        &*self.index
    }
}

#[derive(Default)]
pub struct ListingBuilder {
    header_text: String,
    packed_headers: Vec<PackedHeader>,
    architectures: Vec<&'static str>,
    pub errors: Vec<Error>,
    pub warnings: Vec<String>,
}

impl ListingBuilder {
    /// `known` has every architecture that it may name.
    pub fn read_headers(unpacker: &mut BinaryReader<'_>, known: &[&'static str]) -> Option<Self> {
        let text = unpacker.read_string()?;
        let entries = unpacker.read_list()?.into_iter().map(PackedHeader::from_array).collect();
        let find = |name: &String| known.iter().copied().find(|known| known == name);
        let architectures =
            unpacker.read_json::<Vec<String>>()?.iter().map(find).collect::<Option<_>>()?;
        Some(Self { header_text: text, packed_headers: entries, architectures, ..Self::default() })
    }

    fn intern_architecture(&mut self, architecture: &'static str) -> u8 {
        let known = self.architectures.iter().position(|known| *known == architecture);
        let position = known.unwrap_or_else(|| {
            self.architectures.push(architecture);
            self.architectures.len() - 1
        });
        position as u8 + 1
    }

    fn check_limits(&self, packages: usize, bytes: usize) -> Result<()> {
        if self.packed_headers.len() + packages > limits::MAX_ENTRIES {
            return Err(limits::too_many("packages", limits::MAX_ENTRIES));
        }
        if (self.header_text.len() + bytes) as u64 > limits::MAX_TOTAL_NAME_BYTES {
            return Err(limits::too_large("its list of packages", limits::MAX_TOTAL_NAME_BYTES));
        }
        Ok(())
    }

    pub fn append(&mut self, other: Self) -> Result<()> {
        self.check_limits(other.packed_headers.len(), other.header_text.len())?;
        let shift = self.header_text.len() as u32;
        self.header_text.push_str(&other.header_text);
        let numbers: Vec<_> = [0]
            .into_iter()
            .chain(other.architectures.iter().map(|name| self.intern_architecture(name)))
            .collect();
        let moved = |entry: PackedHeader| PackedHeader {
            text_offset: entry.text_offset + shift,
            architecture_id: numbers[usize::from(entry.architecture_id)],
            ..entry
        };
        self.packed_headers.extend(other.packed_headers.into_iter().map(moved));
        self.warnings.extend(other.warnings);
        other.errors.into_iter().try_for_each(|fault| self.skip_unreadable(fault))
    }

    /// Returns whether the package was taken. One with a bad name becomes a fault instead.
    pub fn push(&mut self, header: PackageHeader<'_>) -> Result<bool> {
        self.check_limits(1, 0)?;
        if let Err(fault) = validate_path_component("name", header.name).and_then(|()| {
            let long = header.version.len() > limits::MAX_NAME_BYTES;
            if long { validate_path_component("version", header.version) } else { Ok(()) }
        }) {
            return self.skip_unreadable(fault).map(|()| false);
        }
        let start = self.header_text.len() as u32;
        let lengths = [header.name, header.version, header.summary, header.tags].map(|part| {
            let part = text::truncate_to_bytes(part, MAX_HEADER_FIELD_BYTES);
            self.header_text.push_str(part);
            part.len() as u16
        });
        let architecture = header.architecture.map_or(0, |name| self.intern_architecture(name));
        let size = header.size.map(|size| NonZeroU64::MIN.saturating_add(size));
        self.packed_headers.push(PackedHeader {
            text_offset: start,
            field_lengths: lengths,
            flags: header.flags,
            architecture_id: architecture,
            size_plus_one: size,
        });
        Ok(true)
    }

    /// Reports a package that cannot be read, so that the rest still load.
    pub fn skip_unreadable(&mut self, fault: Error) -> Result<()> {
        if fault.is_cancelled() {
            return Err(fault);
        }
        if self.errors.len() >= limits::MAX_ATTRIBUTES {
            return Err(limits::too_many("unreadable packages", limits::MAX_ATTRIBUTES));
        }
        self.errors.push(fault);
        Ok(())
    }

    pub fn finish(self, index: impl ListingIndex + 'static) -> Listing {
        let Self {
            header_text: text,
            packed_headers: entries,
            architectures,
            errors: faults,
            warnings,
        } = self;
        Listing {
            name: String::new(),
            priority: None,
            errors: faults,
            warnings,
            fetched_at: None,
            fetch_error: None,
            motd: None,
            digest: None,
            cache_writer: Mutex::default(),
            header_text: text,
            packed_headers: entries,
            architectures,
            index: Box::new(index),
        }
    }
}

/// Names become parts of paths, so one must never be a path itself.
fn validate_path_component(what: &str, word: &str) -> Result<()> {
    let odd = |byte: u8| matches!(byte, b'/' | b'\\' | 0..0x20 | 0x7f);
    if matches!(word, "" | "." | "..")
        || word.len() > limits::MAX_NAME_BYTES
        || word.bytes().any(odd)
    {
        let word = text::truncate_to_bytes(word, 60);
        return Err(Error::invalid(format!("\"{word}\" is not a valid package {what}")));
    }
    Ok(())
}

struct DecodedPackage {
    relations: Vec<Relation<'static>>,
    details: PackageDetails,
    origin: Origin,
}

impl ListingIndex for Vec<DecodedPackage> {
    fn for_each_relation(&self, position: usize, visit: &mut dyn FnMut(&Relation<'_>)) {
        self[position].relations.iter().for_each(visit);
    }

    fn details(&self, position: usize) -> PackageDetails {
        self[position].details.clone()
    }

    fn origin(&self, position: usize) -> Origin {
        self[position].origin.clone()
    }

    fn for_each_searchable_text(&self, position: usize, visit: &mut dyn FnMut(SearchField, &str)) {
        let DecodedPackage { relations, details, .. } = &self[position];
        for provide in relations.iter().filter(|relation| relation.kind == RelationKind::Provides) {
            visit(SearchField::Provide, &provide.name);
        }
        visit(SearchField::Description, &details.description);
        visit(SearchField::Keywords, &details.keywords);
        details.licences.iter().for_each(|licence| visit(SearchField::Licence, licence));
    }
}

/// Builds a listing of packages that are decoded whole as they are read.
#[derive(Default)]
pub struct EagerListingBuilder {
    pub listing: ListingBuilder,
    packages: Vec<DecodedPackage>,
}

impl EagerListingBuilder {
    pub fn push(
        &mut self,
        header: PackageHeader<'_>,
        relations: Vec<Relation<'static>>,
        details: PackageDetails,
        origin: Origin,
    ) -> Result<()> {
        if self.listing.push(header)? {
            self.packages.push(DecodedPackage { relations, details, origin });
        }
        Ok(())
    }

    pub fn skip_on_error<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        result.map(Some).or_else(|fault| self.listing.skip_unreadable(fault).map(|()| None))
    }

    pub fn finish(self) -> Listing {
        self.listing.finish(self.packages)
    }
}
