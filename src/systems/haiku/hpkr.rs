//! Lists the packages of an index: by reading it, or from what an earlier run has kept.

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

/// Consecutive packages of an index.
#[derive(Default)]
struct PackageBatch {
    builder: ListingBuilder,
    package_offsets: Vec<u32>,
    attribute_count: usize,
    /// Where it stopped, unless that was the end of the list.
    resume_offset: Option<usize>,
}

impl PackageBatch {
    fn read(section: &AttributeSection, start: usize, end: usize) -> Result<Self> {
        let mut run = Self::default();
        let mut columns = HeaderAttributes::default();
        let mut cursor = section.cursor_at(start);
        while cursor.position() < end {
            let Some(package) = cursor.next_attribute()? else { return Ok(run) };
            if package.id != id::PACKAGE || !package.has_children {
                cursor.skip_children(&package)?;
                continue;
            }
            let start = cursor.position() as u32;
            columns.read(&mut cursor)?;
            run.attribute_count += columns.attribute_count;
            check_attribute_limit(run.attribute_count)?;
            match columns.to_header(None) {
                Ok(header) => {
                    run.package_offsets.extend(run.builder.push(header)?.then_some(start))
                }
                Err(fault) => run.builder.skip_unreadable(fault)?,
            }
        }
        Ok(Self { resume_offset: Some(cursor.position()), ..run })
    }
}

fn check_attribute_limit(count: usize) -> Result<()> {
    if count > limits::MAX_INDEX_ATTRIBUTES {
        return Err(limits::too_many("attributes", limits::MAX_INDEX_ATTRIBUTES));
    }
    Ok(())
}

/// Also returns where each package starts.
fn parse_with_offsets(file: &[u8], base: Location) -> Result<(Listing, Arc<Vec<u32>>)> {
    let (section, info) = decompress_index(file)?;
    // Packages have no lengths, so a second core starts at a guess. Its work counts only if the
    // first one arrives exactly there.
    let middle = section.guess_middle_package_offset().unwrap_or(usize::MAX);
    let rest_from = |start| PackageBatch::read(&section, start, usize::MAX);
    let (first, guessed) = rayon::join(
        || PackageBatch::read(&section, section.attributes_start, middle),
        || rest_from(middle),
    );
    let PackageBatch {
        mut builder,
        package_offsets: mut starts,
        attribute_count: attributes,
        resume_offset: next,
    } = first?;
    if let Some(next) = next {
        let rest = if next == middle { guessed } else { rest_from(next) }?;
        check_attribute_limit(attributes + rest.attribute_count)?;
        builder.append(rest.builder)?;
        starts.extend(rest.package_offsets);
    }
    let section = LazySection::from_section(section);
    let starts = Arc::new(starts);
    let mut listing = builder.finish(HaikuListingIndex::Repository {
        base,
        section,
        package_offsets: starts.clone(),
    });
    info.apply_to(&mut listing);
    Ok((listing, starts))
}

pub fn parse_index(file: &[u8], base: Location) -> Result<Listing> {
    parse_with_offsets(file, base).map(|(listing, _)| listing)
}

/// What parsing gives besides the columns.
#[derive(Serialize, Deserialize)]
struct CachedIndexInfo {
    sha256: String,
    name: String,
    priority: Option<u8>,
    faults: Vec<Error>,
}

/// The listing's digest is the file's SHA-256.
pub fn load_cached_or_parse(
    file: Cow<'_, [u8]>,
    base: Location,
    slot: CacheSlot,
) -> Result<Listing> {
    // Several times as fast as SHA-256.
    let key_of_file = || Algorithm::Blake3.hash_bytes(&file).hex;
    let mut kept_for = None;
    let recall = || {
        slot.load_if_key(
            |key| {
                kept_for = Some(key);
                true
            },
            |unpacker| {
                let builder = ListingBuilder::read_headers(
                    unpacker,
                    &[&ARCHITECTURES[..], &[UNKNOWN_ARCHITECTURE]].concat(),
                )?;
                Some((builder, unpacker.read_list()?, unpacker.read_json::<CachedIndexInfo>()?))
            },
        )
    };
    // The file has seldom changed, so its list is read while that is found out.
    let (kept, known_key) = rayon::join(recall, || slot.exists().then(key_of_file));
    let kept = kept.filter(|_| kept_for == known_key);
    if let Some((builder, starts, CachedIndexInfo { sha256, name, priority, faults })) = kept {
        let section = LazySection::from_hpkr_bytes(file.into_owned());
        let mut listing = builder.finish(HaikuListingIndex::Repository {
            base,
            section,
            package_offsets: Arc::new(starts),
        });
        (listing.name, listing.priority, listing.errors, listing.digest) =
            (name, priority, faults, Some(sha256));
        return Ok(listing);
    }

    let sums = || (Algorithm::Sha256.hash_bytes(&file).hex, known_key.unwrap_or_else(key_of_file));
    let (parsed, (sha256, key)) = rayon::join(|| parse_with_offsets(&file, base), sums);
    let (mut listing, starts) = parsed?;
    listing.digest = Some(sha256.clone());
    if listing.len() >= MIN_PACKAGES_TO_CACHE {
        let extras = CachedIndexInfo {
            sha256,
            name: listing.name.clone(),
            priority: listing.priority,
            faults: listing.errors.clone(),
        };
        let keep = move |listing: &Listing| {
            slot.store(&key, |packer| {
                listing.write_headers(packer)?;
                packer.write_list(&starts)?;
                packer.write_json(&extras)
            })
        };
        listing.cache_writer = Some(Box::new(keep) as _).into();
    }
    Ok(listing)
}
