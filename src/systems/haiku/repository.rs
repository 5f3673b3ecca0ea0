//! Haiku's sources: a repository, a bare index, or package files.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::attributes::{Cursor, Section, id};
use super::heap::{Heap, field};
use super::metadata::{self, Columns};
use super::package::PackageFile;
use super::settings::Info;
use crate::base::checksum::Algorithm;
use crate::base::decode::decode_modern;
use crate::base::location::list_folder;
use crate::base::{Checksum, Error, ErrorKind, Location, Result, limits};
use crate::catalog::{Details, Index, Listing, ListingBuilder, Origin, Relation, Said};
use crate::disk::FileRef;
use crate::fetch::{Downloaded, Freshness, NativeCopy, replace_with_bytes};
use crate::systems::{Context, Source};

/// Attributes stay as they were inflated, and are decoded again when they are wanted.
enum Packages {
    Repository { base: Location, section: Section, starts: Vec<u32> },
    Files(Vec<(Location, Section)>),
}

impl Packages {
    fn cursor(&self, position: usize) -> Cursor<'_> {
        match self {
            Self::Repository { section, starts, .. } => section.cursor(starts[position] as usize),
            Self::Files(files) => files[position].1.cursor(files[position].1.start),
        }
    }
}

/// Every package was read to its end when it was listed, so none of these can fail.
impl Index for Packages {
    fn relations(&self, position: usize, visit: &mut dyn FnMut(&Relation<'_>)) {
        _ = metadata::relations(self.cursor(position), visit);
    }

    fn details(&self, position: usize) -> Details {
        metadata::details(self.cursor(position)).unwrap_or_default()
    }

    fn each_said(&self, position: usize, visit: &mut dyn FnMut(Said, &str)) {
        _ = metadata::each_said(self.cursor(position), visit);
    }

    fn vendor(&self, position: usize) -> Option<String> {
        metadata::vendor(self.cursor(position)).ok()?
    }

    fn origin(&self, position: usize) -> Origin {
        match self {
            Self::Files(files) => files[position].0.clone().into(),
            Self::Repository { base, .. } => {
                let mut columns = Columns::default();
                _ = columns.read(&mut self.cursor(position));
                Origin {
                    location: base.join(&format!("packages/{}", columns.file_name())),
                    checksum: self
                        .details(position)
                        .get("SHA-256")
                        .map(|hex| Checksum::new(Algorithm::Sha256, hex)),
                }
            }
        }
    }
}

pub fn parse_sha256(bytes: &[u8]) -> Option<Checksum> {
    let text = decode_modern(bytes).text;
    let hex = text
        .trim_start()
        .get(..64)
        .filter(|hex| hex.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
    Some(Checksum::new(Algorithm::Sha256, hex))
}

pub fn load(cx: &Context<'_>, source: &Source) -> Result<Listing> {
    let (fetcher, location) = (&cx.fetcher.for_index_of(&source.location), &source.location);
    if location.has_extension("hpkg") {
        let listing = list_files(&[fetcher.file(location, None)?])?;
        return listing.faults.first().cloned().map_or(Ok(listing), Err);
    }
    if let Some(folder) = location.folder().filter(|folder| !folder.join("repo").is_file()) {
        let mut files = list_folder(folder)?;
        files.retain(|file| file.extension().is_some_and(|ending| ending == "hpkg"));
        return list_files(&files);
    }
    let bare = location.has_extension("hpkr") || location.path().is_some_and(Path::is_file);
    let (base, index) = if bare {
        (location.parent(), location.clone())
    } else {
        (location.clone(), location.join("repo"))
    };
    let beside = |name| {
        if bare { Ok(None) } else { fetcher.optional_bytes(&base.join(name), limits::TEXT_BYTES) }
    };
    let published =
        || Ok::<_, Error>(beside("repo.sha256")?.and_then(|bytes| parse_sha256(&bytes)));
    let disagreement = || format!("{index} does not match repo.sha256");
    let parse =
        |bytes: &[u8]| parse_index(bytes, base.clone()).map_err(|error| error.within(&index));
    if location.path().is_some() {
        let (bytes, published) = (fetcher.bytes(&index, limits::INDEX_BYTES)?, published()?);
        let agrees = || published.is_none_or(|sum| sum == Algorithm::Sha256.of_bytes(&bytes));
        let (listing, agrees) = rayon::join(|| parse(&bytes), agrees);
        let mut listing = listing?;
        // There is no last good index to fall back on, and each package has its own checksum.
        listing.warnings.extend((!agrees).then(disagreement));
        Info::parse(&beside("repo.info")?.unwrap_or_default()).apply_to(&mut listing);
        return Ok(listing);
    }
    let kept_info = fetcher.index_path(location).with_extension("info");
    let download = |cached: Option<&[u8]>| {
        let published = published()?;
        let is_published =
            |bytes: &[u8]| published.as_ref().map(|sum| *sum == Algorithm::Sha256.of_bytes(bytes));
        let keep_info = || {
            // The index has most of this too, so it is no failure to be without it.
            if source.priority.is_none()
                && let Ok(Some(info)) = beside("repo.info")
            {
                _ = replace_with_bytes(&kept_info, &info);
            }
        };
        if cached.and_then(is_published) == Some(true) {
            if fetcher.freshness == Freshness::Refreshed {
                keep_info();
            }
            return Ok(Downloaded::Unchanged);
        }
        let bytes = match &published {
            Some(_) => fetcher.changed_bytes(&index.in_full(), limits::INDEX_BYTES)?,
            None => fetcher.bytes(&index, limits::INDEX_BYTES)?,
        };
        if bytes.starts_with(b"hpkr") && is_published(&bytes) == Some(false) {
            return Err(Error::new(ErrorKind::Checksum, disagreement())
                .hint("the mirror may be in the middle of an update; try again later"));
        }
        keep_info();
        Ok(Downloaded::New(bytes))
    };
    let mut listing = fetcher.index(location, native_copy(cx, source), download, parse)?;
    let info = limits::read_file(&kept_info, limits::TEXT_BYTES).unwrap_or_default();
    listing.priority = Info::parse(&info).priority.or(listing.priority);
    Ok(listing)
}

fn native_copy(cx: &Context<'_>, source: &Source) -> Option<NativeCopy> {
    let path = source.native_cache.as_ref()?;
    let time = cx.root.stat(path).ok()??.attributes.modified?;
    Some(NativeCopy { time, bytes: cx.root.read(path, limits::INDEX_BYTES).ok()? })
}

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
        let (mut run, mut columns, mut cursor) =
            (Self::default(), Columns::default(), section.cursor(start));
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

pub fn parse_index(file: &[u8], base: Location) -> Result<Listing> {
    let heap = Heap::open(file, b"hpkr", file.len() as u64, |range| {
        Ok(file[range.start as usize..range.end as usize].to_vec())
    })?;
    let (info_length, length) = (field(file, 40, 4)?, field(file, 48, 8)?);
    let start = heap.size.checked_sub(length).filter(|&start| start >= info_length);
    let start =
        start.ok_or_else(|| Error::invalid("its sections are larger than its heap"))? as usize;
    let bytes = heap.inflate_all(file)?;
    let info = Info::archived(&bytes[start - info_length as usize..start]);
    let section = Section::new(bytes, start, field(file, 56, 8)?)?;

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
    let mut listing = builder.finish(Packages::Repository { base, section, starts });
    info.apply_to(&mut listing);
    Ok(listing)
}

pub fn list_files(paths: &[PathBuf]) -> Result<Listing> {
    let placed = |path: &PathBuf| (Location::Path(path.clone()), FileRef::Host(path.clone()));
    list_placed(&paths.iter().map(placed).collect::<Vec<_>>())
}

/// Takes each file with the place that names it. One that cannot be read becomes a fault.
pub fn list_placed(placed: &[(Location, FileRef)]) -> Result<Listing> {
    let open = |(_, file): &(Location, FileRef)| {
        PackageFile::open(file.clone()).and_then(|file| Ok((file.attributes()?, file.size)))
    };
    let (mut builder, mut files) = (ListingBuilder::default(), Vec::new());
    for ((location, file), opened) in
        placed.iter().zip(placed.par_iter().map(open).collect::<Vec<_>>())
    {
        let added = opened.and_then(|(section, size)| {
            let mut columns = Columns::default();
            let taken = columns
                .read(&mut section.cursor(section.start))
                .and_then(|()| builder.push(columns.header(Some(size))?));
            let taken = taken.map_err(|error| error.within(file))?;
            files.extend(taken.then(|| (location.clone(), section)));
            Ok(())
        });
        if let Err(fault) = added {
            builder.skip(fault.of(package_name(&location.name())))?;
        }
    }
    Ok(builder.finish(Packages::Files(files)))
}

/// A package's name has no hyphen, so its file's name tells it.
pub fn package_name(file: &str) -> &str {
    file.split('-').next().unwrap_or(file)
}
