//! Turns an HPKR repository index into a [`Listing`], by parsing it or from pawl's cache.
//!
//! Only the packages' headers (name, version, summary and flags) and their offsets are extracted
//! here. `listing_index` uses the offsets to decode the other attributes on demand.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::attributes::{AttributeSection, id};
use super::listing_index::{HaikuListingIndex, LazySection, decompress_index};
use super::metadata::{ARCHITECTURES, HeaderAttributes, UNKNOWN_ARCHITECTURE};
use crate::base::checksum::Algorithm;
use crate::base::{Error, Location, Result, limits};
use crate::catalog::{Listing, ListingBuilder};
use crate::fetch::{CacheSlot, MIN_PACKAGES_TO_CACHE};

/// A run of consecutive packages of an index, parsed by one thread.
#[derive(Default)]
struct PackageBatch {
    builder: ListingBuilder,
    /// For each package in `builder`, the offset of its attributes in the section.
    package_offsets: Vec<u32>,
    attribute_count: usize,
    /// The offset at which parsing stopped, or `None` if it reached the end of the package list.
    resume_offset: Option<usize>,
}

impl PackageBatch {
    /// Parses the packages that start at or after offset `start` and before `end`.
    fn read(section: &AttributeSection, start: usize, end: usize) -> Result<Self> {
        let mut batch = Self::default();
        let mut header_attributes = HeaderAttributes::default();
        let mut cursor = section.cursor_at(start);
        while cursor.position() < end {
            let Some(package) = cursor.next_attribute()? else { return Ok(batch) };
            if package.id != id::PACKAGE || !package.has_children {
                cursor.skip_children(&package)?;
                continue;
            }
            let start = cursor.position() as u32;
            header_attributes.read(&mut cursor)?;
            batch.attribute_count += header_attributes.attribute_count;
            check_attribute_limit(batch.attribute_count)?;
            match header_attributes.to_header(None) {
                Ok(header) => {
                    if batch.builder.push(header)? {
                        batch.package_offsets.push(start);
                    }
                }
                Err(error) => batch.builder.skip_unreadable(error)?,
            }
        }
        Ok(Self { resume_offset: Some(cursor.position()), ..batch })
    }
}

fn check_attribute_limit(count: usize) -> Result<()> {
    if count > limits::MAX_INDEX_ATTRIBUTES {
        return Err(limits::too_many("attributes", limits::MAX_INDEX_ATTRIBUTES));
    }
    Ok(())
}

/// Parses an index on two threads. Also returns the offset of each package, for the cache.
fn parse_with_offsets(file: &[u8], base: Location) -> Result<(Listing, Arc<Vec<u32>>)> {
    let (section, info) = decompress_index(file)?;
    // Packages do not state their lengths, so the second thread starts at a guessed boundary. Its
    // result is used only if the first thread stops exactly there; otherwise the rest is reparsed.
    let middle = section.guess_middle_package_offset().unwrap_or(usize::MAX);
    let rest_from = |start| PackageBatch::read(&section, start, usize::MAX);
    let (first, guessed) = rayon::join(
        || PackageBatch::read(&section, section.attributes_start, middle),
        || rest_from(middle),
    );
    let PackageBatch { mut builder, mut package_offsets, attribute_count, resume_offset } = first?;
    if let Some(next) = resume_offset {
        let rest = if next == middle { guessed } else { rest_from(next) }?;
        check_attribute_limit(attribute_count + rest.attribute_count)?;
        builder.append(rest.builder)?;
        package_offsets.extend(rest.package_offsets);
    }
    let section = LazySection::from_section(section);
    let package_offsets = Arc::new(package_offsets);
    let mut listing = builder.finish(HaikuListingIndex::Repository {
        base,
        section,
        package_offsets: package_offsets.clone(),
    });
    info.apply_to(&mut listing);
    Ok((listing, package_offsets))
}

/// Parses an index without using the cache. `base` is the folder or URL that has `packages/`.
pub fn parse_index(file: &[u8], base: Location) -> Result<Listing> {
    parse_with_offsets(file, base).map(|(listing, _)| listing)
}

/// The parts of a cached listing other than its package headers and offsets.
#[derive(Serialize, Deserialize)]
struct CachedIndexInfo {
    sha256: String,
    name: String,
    priority: Option<u8>,
    /// The errors of the packages that could not be read.
    faults: Vec<Error>,
}

/// Returns an index's listing from the cache `slot` if that was made from the same bytes, and
/// otherwise parses the index. A large, newly parsed listing gets a `cache_writer` to fill the
/// slot. The listing's digest is the file's SHA-256.
pub fn load_cached_or_parse(
    file: Cow<'_, [u8]>,
    base: Location,
    slot: CacheSlot,
) -> Result<Listing> {
    // The cache key is a BLAKE3 hash, which is several times as fast as SHA-256.
    let key_of_file = || Algorithm::Blake3.hash_bytes(&file).hex;
    let mut cached_key = None;
    let load_cached = || {
        slot.load_if_key(
            |key| {
                cached_key = Some(key);
                true
            },
            |reader| {
                let builder = ListingBuilder::read_headers(
                    reader,
                    &[&ARCHITECTURES[..], &[UNKNOWN_ARCHITECTURE]].concat(),
                )?;
                Some((builder, reader.read_list()?, reader.read_json::<CachedIndexInfo>()?))
            },
        )
    };
    // The index has rarely changed, so read the cache while hashing, and compare keys afterwards.
    let (cached, file_key) = rayon::join(load_cached, || slot.exists().then(key_of_file));
    if cached_key == file_key
        && let Some((builder, package_offsets, info)) = cached
    {
        let section = LazySection::from_hpkr_bytes(file.into_owned());
        let mut listing = builder.finish(HaikuListingIndex::Repository {
            base,
            section,
            package_offsets: Arc::new(package_offsets),
        });
        listing.name = info.name;
        listing.priority = info.priority;
        listing.errors = info.faults;
        listing.digest = Some(info.sha256);
        return Ok(listing);
    }

    let hash_file =
        || (Algorithm::Sha256.hash_bytes(&file).hex, file_key.unwrap_or_else(key_of_file));
    let (parsed, (sha256, key)) = rayon::join(|| parse_with_offsets(&file, base), hash_file);
    let (mut listing, package_offsets) = parsed?;
    listing.digest = Some(sha256.clone());
    if listing.len() >= MIN_PACKAGES_TO_CACHE {
        let info = CachedIndexInfo {
            sha256,
            name: listing.name.clone(),
            priority: listing.priority,
            faults: listing.errors.clone(),
        };
        let write_cache = move |listing: &Listing| {
            slot.store(&key, |writer| {
                listing.write_headers(writer)?;
                writer.write_list(&package_offsets)?;
                writer.write_json(&info)
            })
        };
        listing.cache_writer = Some(Box::new(write_cache) as _).into();
    }
    Ok(listing)
}
