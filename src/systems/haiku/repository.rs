//! Haiku's sources: a repository, a bare index, or package files.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::hpkr;
use super::listed::Packages;
use super::metadata::Columns;
use super::package::PackageFile;
use super::settings::Info;
use crate::base::atomic::replace_with_bytes;
use crate::base::checksum::Algorithm;
use crate::base::decode::decode_modern;
use crate::base::location::list_folder;
use crate::base::{Checksum, Error, ErrorKind, Location, Result, limits};
use crate::catalog::{Listing, ListingBuilder};
use crate::disk::FileRef;
use crate::fetch::{Downloaded, Freshness, NativeCopy};
use crate::systems::{Context, Source};

pub fn parse_sha256(bytes: &[u8]) -> Option<Checksum> {
    let text = decode_modern(bytes).text;
    let hex = text
        .trim_start()
        .get(..64)
        .filter(|hex| hex.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
    Some(Checksum::new(Algorithm::Sha256, hex))
}

pub fn load(cx: &Context<'_>, source: &Source) -> Result<Listing> {
    let fetcher = &cx.fetcher.for_index_of(&source.location);
    let location = &source.location;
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
    let slot = fetcher.cache.derived("list", &index.in_full());
    let list = |bytes: Cow<'_, [u8]>| {
        hpkr::list(bytes, base.clone(), slot.clone()).map_err(|error| error.within(&index))
    };

    if location.path().is_some() {
        let mut listing = list(fetcher.bytes(&index, limits::INDEX_BYTES)?.into())?;
        let agrees = published()?.is_none_or(|sum| Some(sum.hex) == listing.digest);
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
            Some(checksum) => {
                fetcher.changed_bytes(&index.in_full(), checksum, limits::INDEX_BYTES)?
            }
            None => fetcher.bytes(&index, limits::INDEX_BYTES)?,
        };
        if bytes.starts_with(b"hpkr") && is_published(&bytes) == Some(false) {
            return Err(Error::new(ErrorKind::Checksum, disagreement())
                .hint("the mirror may be in the middle of an update; try again later"));
        }
        keep_info();
        Ok(Downloaded::New(bytes))
    };
    let mut listing =
        fetcher.index(location, native_copy(cx, source), download, |bytes| list(bytes.into()))?;
    let info = limits::read_file(&kept_info, limits::TEXT_BYTES).unwrap_or_default();
    listing.priority = Info::parse(&info).priority.or(listing.priority);
    Ok(listing)
}

fn native_copy(cx: &Context<'_>, source: &Source) -> Option<NativeCopy> {
    let path = source.native_cache.as_ref()?;
    let time = cx.root.stat(path).ok()??.attributes.modified?;
    Some(NativeCopy { time, bytes: cx.root.read(path, limits::INDEX_BYTES).ok()? })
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
    let mut builder = ListingBuilder::default();
    let mut files = Vec::new();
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
