//! Lists the packages of an index: by reading it, or from what an earlier run has kept.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::attributes::{Section, id};
use super::listed::{LazySection, Packages, inflate};
use super::metadata::{ARCHITECTURES, Columns, UNKNOWN};
use crate::base::checksum::Algorithm;
use crate::base::{Error, Location, Result, limits};
use crate::catalog::{Listing, ListingBuilder};
use crate::fetch::{Slot, WORTH_KEEPING};

/// Consecutive packages of an index.
#[derive(Default)]
struct Run {
    builder: ListingBuilder,
    starts: Vec<u32>,
    attributes: usize,
    /// Where it stopped, unless that was the end of the list.
    next: Option<usize>,
}

impl Run {
    fn read(section: &Section, start: usize, end: usize) -> Result<Self> {
        let mut run = Self::default();
        let mut columns = Columns::default();
        let mut cursor = section.cursor(start);
        while cursor.position() < end {
            let Some(package) = cursor.next()? else { return Ok(run) };
            if package.id != id::PACKAGE || !package.has_children {
                cursor.skip_children(&package)?;
                continue;
            }
            let start = cursor.position() as u32;
            columns.read(&mut cursor)?;
            run.attributes += columns.attributes;
            check_attributes(run.attributes)?;
            match columns.header(None) {
                Ok(header) => run.starts.extend(run.builder.push(header)?.then_some(start)),
                Err(fault) => run.builder.skip(fault)?,
            }
        }
        Ok(Self { next: Some(cursor.position()), ..run })
    }
}

fn check_attributes(count: usize) -> Result<()> {
    if count > limits::INDEX_ATTRIBUTES {
        return Err(limits::too_many("attributes", limits::INDEX_ATTRIBUTES));
    }
    Ok(())
}

/// Also returns where each package starts.
fn parse(file: &[u8], base: Location) -> Result<(Listing, Arc<Vec<u32>>)> {
    let (section, info) = inflate(file)?;
    // Packages have no lengths, so a second core starts at a guess. Its work counts only if the
    // first one arrives exactly there.
    let middle = section.likely_middle().unwrap_or(usize::MAX);
    let rest_from = |start| Run::read(&section, start, usize::MAX);
    let (first, guessed) =
        rayon::join(|| Run::read(&section, section.start, middle), || rest_from(middle));
    let Run { mut builder, mut starts, attributes, next } = first?;
    if let Some(next) = next {
        let rest = if next == middle { guessed } else { rest_from(next) }?;
        check_attributes(attributes + rest.attributes)?;
        builder.append(rest.builder)?;
        starts.extend(rest.starts);
    }
    let section = LazySection::ready(section);
    let starts = Arc::new(starts);
    let mut listing =
        builder.finish(Packages::Repository { base, section, starts: starts.clone() });
    info.apply_to(&mut listing);
    Ok((listing, starts))
}

pub fn parse_index(file: &[u8], base: Location) -> Result<Listing> {
    parse(file, base).map(|(listing, _)| listing)
}

/// What parsing gives besides the columns.
#[derive(Serialize, Deserialize)]
struct Extras {
    sha256: String,
    name: String,
    priority: Option<u8>,
    faults: Vec<Error>,
}

/// The listing's digest is the file's SHA-256.
pub fn list(file: Cow<'_, [u8]>, base: Location, slot: Slot) -> Result<Listing> {
    // Several times as fast as SHA-256.
    let key_of_file = || Algorithm::Blake3.of_bytes(&file).hex;
    let mut kept_for = None;
    let recall = || {
        slot.load_if(
            |key| {
                kept_for = Some(key);
                true
            },
            |unpacker| {
                let builder =
                    ListingBuilder::unpack(unpacker, &[&ARCHITECTURES[..], &[UNKNOWN]].concat())?;
                Some((builder, unpacker.list()?, unpacker.value::<Extras>()?))
            },
        )
    };
    // The file has seldom changed, so its list is read while that is found out.
    let (kept, known_key) = rayon::join(recall, || slot.is_filled().then(key_of_file));
    let kept = kept.filter(|_| kept_for == known_key);
    if let Some((builder, starts, Extras { sha256, name, priority, faults })) = kept {
        let section = LazySection::of_file(file.into_owned());
        let mut listing =
            builder.finish(Packages::Repository { base, section, starts: Arc::new(starts) });
        (listing.name, listing.priority, listing.faults, listing.digest) =
            (name, priority, faults, Some(sha256));
        return Ok(listing);
    }

    let sums = || (Algorithm::Sha256.of_bytes(&file).hex, known_key.unwrap_or_else(key_of_file));
    let (parsed, (sha256, key)) = rayon::join(|| parse(&file, base), sums);
    let (mut listing, starts) = parsed?;
    listing.digest = Some(sha256.clone());
    if listing.len() >= WORTH_KEEPING {
        let extras = Extras {
            sha256,
            name: listing.name.clone(),
            priority: listing.priority,
            faults: listing.faults.clone(),
        };
        let keep = move |listing: &Listing| {
            slot.store(&key, |packer| {
                listing.pack(packer)?;
                packer.list(&starts)?;
                packer.value(&extras)
            })
        };
        listing.keeper = Some(Box::new(keep) as _).into();
    }
    Ok(listing)
}
