//! The packages of one source, or the installed packages of a target.
//!
//! A [`Listing`] keeps the fields that the package list shows ([`PackageHeader`]) packed in memory.
//! Everything else stays behind a [`ListingIndex`], which can decode it on demand. A system builds
//! a listing with [`ListingBuilder`] and its own index, or with [`EagerListingBuilder`].

use std::io;
use std::num::NonZeroU64;
use std::sync::Mutex;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::{PackageDetails, Relation, RelationKind, SearchField};
use crate::base::binary::{BinaryReader, BinaryWriter};
use crate::base::{Checksum, Error, Fingerprint, Location, Result, limits, text};

/// Longer header fields are truncated to this length.
const MAX_HEADER_FIELD_BYTES: usize = 400;

/// A set of yes-or-no properties of a package, stored as bits.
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

    /// Returns these flags with `flag` added if `condition` is true.
    pub fn with_if(self, flag: Self, condition: bool) -> Self {
        if condition { Self(self.0 | flag.0) } else { self }
    }
}

/// Where a package is installed. Packages in home may depend on those in system, but never the
/// reverse. If a name is installed in both, packages in home use the copy in home.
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

/// The fields of a package that the list shows and searches.
#[derive(Debug, Clone, Copy, Default, Hash)]
pub struct PackageHeader<'a> {
    pub name: &'a str,
    pub version: &'a str,
    pub summary: &'a str,
    /// Space-separated tags for filters, such as `cat:games hw:286`.
    pub tags: &'a str,
    pub flags: PackageFlags,
    /// `None` if the package runs on any architecture.
    pub architecture: Option<&'static str>,
    pub size: Option<u64>,
}

impl PackageHeader<'_> {
    /// Returns where the package is installed. This is only meaningful for an installed package.
    pub fn install_location(&self) -> InstallLocation {
        if self.flags.contains(PackageFlags::IN_HOME) {
            InstallLocation::Home
        } else {
            InstallLocation::System
        }
    }
}

/// Where to read a package from: its file or folder in a source, or its record in the target.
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

/// Supplies the package data that is not in the headers. `position` is the package's position in
/// its listing.
pub trait ListingIndex: Send + Sync {
    fn for_each_relation(&self, position: usize, visit: &mut dyn FnMut(&Relation<'_>));
    fn details(&self, position: usize) -> PackageDetails;
    fn origin(&self, position: usize) -> Origin;
    /// Visits the text that search indexes. This is called for every package in turn, so it should
    /// decode and copy as little as possible.
    fn for_each_searchable_text(&self, position: usize, visit: &mut dyn FnMut(SearchField, &str));

    /// Does any deferred work now, so that later calls do not wait for it.
    fn warm_up(&self) {}

    /// Returns the package's vendor, on a system where upgrades must keep the same vendor.
    fn vendor(&self, _position: usize) -> Option<String> {
        None
    }
}

/// A compact [`PackageHeader`], whose strings are stored in the listing's `header_text`.
#[derive(Clone, Copy)]
struct PackedHeader {
    text_offset: u32,
    /// The lengths of the name, version, summary and tags, which are consecutive in the text.
    field_lengths: [u16; 4],
    flags: PackageFlags,
    /// The index in the listing's `architectures` plus one, or zero for any architecture.
    architecture_id: u8,
    /// The size plus one, so that the `Option` takes no extra space.
    size_plus_one: Option<NonZeroU64>,
}

impl PackedHeader {
    /// Encodes the header for the cache. The size is left out, since cached indexes have no sizes.
    fn to_array(self) -> [u16; 7] {
        let [name, version, summary, tags] = self.field_lengths;
        let flags_and_architecture = u16::from_le_bytes([self.flags.0, self.architecture_id]);
        [
            (self.text_offset >> 16) as u16,
            self.text_offset as u16,
            name,
            version,
            summary,
            tags,
            flags_and_architecture,
        ]
    }

    fn from_array(array: [u16; 7]) -> Self {
        let [high, low, lengths @ .., flags_and_architecture] = array;
        let [flags, architecture] = flags_and_architecture.to_le_bytes();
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

/// The packages of one source, or the installed ones, with any problems found while loading them.
///
/// Packages are addressed by position. Every name has been checked to be safe as a path component.
pub struct Listing {
    pub name: String,
    /// A lower number wins, before versions are compared. A source with no priority is given the
    /// best one in the catalog.
    pub priority: Option<u8>,
    /// An error for each package that was skipped, and each record that is damaged.
    pub errors: Vec<Error>,
    pub warnings: Vec<String>,
    /// When the index was downloaded, if it came from a server or the cache.
    pub fetched_at: Option<SystemTime>,
    /// The error that made pawl fall back on the cached index.
    pub fetch_error: Option<Error>,
    /// The source's message of the day.
    pub motd: Option<String>,
    /// A digest of the whole index, if one is known. It saves hashing every package.
    pub digest: Option<String>,
    /// A pending write to the cache, deferred until the list is on the screen.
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
        let packed = &self.packed_headers[position];
        let [name, version, summary, tags] = packed.field_lengths.map(usize::from);
        let (name, rest) = self.header_text[packed.text_offset as usize..].split_at(name);
        let (version, rest) = rest.split_at(version);
        let (summary, rest) = rest.split_at(summary);
        let tags = &rest[..tags];
        let architecture = usize::from(packed.architecture_id)
            .checked_sub(1)
            .map(|index| self.architectures[index]);
        PackageHeader {
            name,
            version,
            summary,
            tags,
            flags: packed.flags,
            architecture,
            size: packed.size_plus_one.map(|size| size.get() - 1),
        }
    }

    pub fn headers(&self) -> impl Iterator<Item = PackageHeader<'_>> {
        (0..self.len()).map(|position| self.header(position))
    }

    pub fn set_flag(&mut self, position: usize, flag: PackageFlags) {
        self.packed_headers[position].flags =
            self.packed_headers[position].flags.with_if(flag, true);
    }

    /// Writes the headers for [`ListingBuilder::read_headers`] to read back.
    pub fn write_headers(&self, writer: &mut BinaryWriter<'_>) -> io::Result<()> {
        writer.write_str(&self.header_text)?;
        writer.write_list(
            &self.packed_headers.iter().copied().map(PackedHeader::to_array).collect::<Vec<_>>(),
        )?;
        writer.write_json(&self.architectures)
    }

    /// Runs the pending cache write, if there is one.
    pub fn write_cache(&self) {
        let pending = self.cache_writer.lock().ok().and_then(|mut pending| pending.take());
        if let Some(write) = pending {
            write(self);
        }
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
                .for_each_searchable_text(position, &mut |field, text| digest.add((field, text)));
        }
    }

    pub fn index(&self) -> &dyn ListingIndex {
        &*self.index
    }
}

/// Collects the headers of a [`Listing`], validating names and enforcing the size limits.
#[derive(Default)]
pub struct ListingBuilder {
    header_text: String,
    packed_headers: Vec<PackedHeader>,
    architectures: Vec<&'static str>,
    pub errors: Vec<Error>,
    pub warnings: Vec<String>,
}

impl ListingBuilder {
    /// Reads what [`Listing::write_headers`] wrote. Returns `None` if the data is damaged or names
    /// an architecture that is not in `known`.
    pub fn read_headers(reader: &mut BinaryReader<'_>, known: &[&'static str]) -> Option<Self> {
        let header_text = reader.read_string()?;
        let packed_headers =
            reader.read_list()?.into_iter().map(PackedHeader::from_array).collect();
        let find = |name: &String| known.iter().copied().find(|known| known == name);
        let architectures =
            reader.read_json::<Vec<String>>()?.iter().map(find).collect::<Option<_>>()?;
        Some(Self { header_text, packed_headers, architectures, ..Self::default() })
    }

    /// Returns the `architecture_id` for a name, adding the name if it is new.
    fn intern_architecture(&mut self, architecture: &'static str) -> u8 {
        let known = self.architectures.iter().position(|known| *known == architecture);
        let position = known.unwrap_or_else(|| {
            self.architectures.push(architecture);
            self.architectures.len() - 1
        });
        position as u8 + 1
    }

    /// Fails if adding this many packages and bytes of header text would exceed a limit.
    fn check_limits(&self, packages: usize, bytes: usize) -> Result<()> {
        if self.packed_headers.len() + packages > limits::MAX_ENTRIES {
            return Err(limits::too_many("packages", limits::MAX_ENTRIES));
        }
        if (self.header_text.len() + bytes) as u64 > limits::MAX_TOTAL_NAME_BYTES {
            return Err(limits::too_large("its list of packages", limits::MAX_TOTAL_NAME_BYTES));
        }
        Ok(())
    }

    /// Moves the packages, warnings and errors of `other` to the end of this builder.
    pub fn append(&mut self, other: Self) -> Result<()> {
        self.check_limits(other.packed_headers.len(), other.header_text.len())?;
        let text_shift = self.header_text.len() as u32;
        self.header_text.push_str(&other.header_text);
        let architecture_ids: Vec<_> = [0]
            .into_iter()
            .chain(other.architectures.iter().map(|name| self.intern_architecture(name)))
            .collect();
        let relocate = |packed: PackedHeader| PackedHeader {
            text_offset: packed.text_offset + text_shift,
            architecture_id: architecture_ids[usize::from(packed.architecture_id)],
            ..packed
        };
        self.packed_headers.extend(other.packed_headers.into_iter().map(relocate));
        self.warnings.extend(other.warnings);
        other.errors.into_iter().try_for_each(|error| self.skip_unreadable(error))
    }

    /// Adds a package and returns true. If its name or version is invalid, records an error and
    /// returns false.
    pub fn push(&mut self, header: PackageHeader<'_>) -> Result<bool> {
        self.check_limits(1, 0)?;
        if let Err(error) = validate_header(&header) {
            self.skip_unreadable(error)?;
            return Ok(false);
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

    /// Records the error of an unreadable package, so that the rest can still load. Fails if the
    /// error is a cancellation, or if there are too many errors.
    pub fn skip_unreadable(&mut self, error: Error) -> Result<()> {
        if error.is_cancelled() {
            return Err(error);
        }
        if self.errors.len() >= limits::MAX_ATTRIBUTES {
            return Err(limits::too_many("unreadable packages", limits::MAX_ATTRIBUTES));
        }
        self.errors.push(error);
        Ok(())
    }

    pub fn finish(self, index: impl ListingIndex + 'static) -> Listing {
        let Self { header_text, packed_headers, architectures, errors, warnings } = self;
        Listing {
            name: String::new(),
            priority: None,
            errors,
            warnings,
            fetched_at: None,
            fetch_error: None,
            motd: None,
            digest: None,
            cache_writer: Mutex::default(),
            header_text,
            packed_headers,
            architectures,
            index: Box::new(index),
        }
    }
}

fn validate_header(header: &PackageHeader<'_>) -> Result<()> {
    validate_path_component("name", header.name)?;
    // A version is only rejected for its length.
    if header.version.len() > limits::MAX_NAME_BYTES {
        validate_path_component("version", header.version)?;
    }
    Ok(())
}

/// Checks that `value` is safe as a single path component, since package names are used in paths.
fn validate_path_component(field: &str, value: &str) -> Result<()> {
    let is_forbidden = |byte: u8| matches!(byte, b'/' | b'\\' | 0..0x20 | 0x7f);
    if matches!(value, "" | "." | "..")
        || value.len() > limits::MAX_NAME_BYTES
        || value.bytes().any(is_forbidden)
    {
        let value = text::truncate_to_bytes(value, 60);
        return Err(Error::invalid(format!("\"{value}\" is not a valid package {field}")));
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

/// Builds a listing for a format whose packages are fully decoded as they are read.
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

    /// Returns the value of `result`, or records its error as a skipped package and returns `None`.
    pub fn skip_on_error<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        match result {
            Ok(value) => Ok(Some(value)),
            Err(error) => self.listing.skip_unreadable(error).map(|()| None),
        }
    }

    pub fn finish(self) -> Listing {
        self.listing.finish(self.packages)
    }
}
