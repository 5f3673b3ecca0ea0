//! Haiku's sources: a repository, a bare index, or package files.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::hpkg::HpkgFile;
use super::hpkr;
use super::listing_index::HaikuListingIndex;
use super::metadata::HeaderAttributes;
use super::settings::RepositoryInfo;
use crate::base::atomic::replace_with_bytes;
use crate::base::checksum::Algorithm;
use crate::base::decode::decode_non_dos;
use crate::base::location::list_folder;
use crate::base::{Checksum, Error, ErrorKind, Location, Result, limits};
use crate::catalog::{Listing, ListingBuilder};
use crate::disk::FileRef;
use crate::fetch::{Freshness, IndexDownload, NativeToolIndex};
use crate::systems::{Source, SystemContext};

pub fn parse_sha256(bytes: &[u8]) -> Option<Checksum> {
    let text = decode_non_dos(bytes).text;
    let hex = text
        .trim_start()
        .get(..64)
        .filter(|hex| hex.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
    Some(Checksum::new(Algorithm::Sha256, hex))
}

pub fn load_source(cx: &SystemContext<'_>, source: &Source) -> Result<Listing> {
    let fetcher = &cx.fetcher.for_index_check(&source.location);
    let location = &source.location;
    if location.has_extension("hpkg") {
        let listing = list_host_files(&[fetcher.fetch_file(location, None)?])?;
        return listing.errors.first().cloned().map_or(Ok(listing), Err);
    }
    if let Some(folder) = location.existing_folder().filter(|folder| !folder.join("repo").is_file())
    {
        let mut files = list_folder(folder)?;
        files.retain(|file| file.extension().is_some_and(|ending| ending == "hpkg"));
        return list_host_files(&files);
    }
    let bare = location.has_extension("hpkr") || location.as_path().is_some_and(Path::is_file);
    let (base, index) = if bare {
        (location.parent(), location.clone())
    } else {
        (location.clone(), location.join("repo"))
    };
    let beside = |name| {
        if bare {
            Ok(None)
        } else {
            fetcher.fetch_bytes_if_exists(&base.join(name), limits::MAX_TEXT_BYTES)
        }
    };
    let published =
        || Ok::<_, Error>(beside("repo.sha256")?.and_then(|bytes| parse_sha256(&bytes)));
    let disagreement = || format!("{index} does not match repo.sha256");
    let slot = fetcher.cache.derived_slot("list", &index.to_unredacted_string());
    let list = |bytes: Cow<'_, [u8]>| {
        hpkr::load_cached_or_parse(bytes, base.clone(), slot.clone())
            .map_err(|error| error.context(&index))
    };

    if location.as_path().is_some() {
        let mut listing = list(fetcher.fetch_bytes(&index, limits::MAX_INDEX_BYTES)?.into())?;
        let agrees = published()?.is_none_or(|sum| Some(sum.hex) == listing.digest);
        // There is no last good index to fall back on, and each package has its own checksum.
        listing.warnings.extend((!agrees).then(disagreement));
        RepositoryInfo::parse(&beside("repo.info")?.unwrap_or_default()).apply_to(&mut listing);
        return Ok(listing);
    }
    let kept_info = fetcher.index_cache_path(location).with_extension("info");
    let download = |cached: Option<&[u8]>| {
        let published = published()?;
        let is_published = |bytes: &[u8]| {
            published.as_ref().map(|sum| *sum == Algorithm::Sha256.hash_bytes(bytes))
        };
        let keep_info = || {
            // The index has most of this too, so it is no failure to be without it.
            if source.priority.is_none()
                && let Ok(Some(info)) = beside("repo.info")
            {
                _ = replace_with_bytes(&kept_info, &info);
            }
        };
        if cached.and_then(is_published) == Some(true) {
            if fetcher.freshness == Freshness::Refresh {
                keep_info();
            }
            return Ok(IndexDownload::Unchanged);
        }
        let bytes = match &published {
            Some(checksum) => fetcher.fetch_changed_bytes(
                &index.to_unredacted_string(),
                checksum,
                limits::MAX_INDEX_BYTES,
            )?,
            None => fetcher.fetch_bytes(&index, limits::MAX_INDEX_BYTES)?,
        };
        if bytes.starts_with(b"hpkr") && is_published(&bytes) == Some(false) {
            return Err(Error::new(ErrorKind::Checksum, disagreement())
                .hint("the mirror may be in the middle of an update; try again later"));
        }
        keep_info();
        Ok(IndexDownload::New(bytes))
    };
    let mut listing =
        fetcher.load_index(location, read_native_cache(cx, source), download, |bytes| {
            list(bytes.into())
        })?;
    let info = limits::read_file(&kept_info, limits::MAX_TEXT_BYTES).unwrap_or_default();
    listing.priority = RepositoryInfo::parse(&info).priority.or(listing.priority);
    Ok(listing)
}

fn read_native_cache(cx: &SystemContext<'_>, source: &Source) -> Option<NativeToolIndex> {
    let path = source.native_cache.as_ref()?;
    let time = cx.root.stat(path).ok()??.attributes.modified?;
    Some(NativeToolIndex {
        modified: time,
        bytes: cx.root.read(path, limits::MAX_INDEX_BYTES).ok()?,
    })
}

pub fn list_host_files(paths: &[PathBuf]) -> Result<Listing> {
    let placed = |path: &PathBuf| (Location::Path(path.clone()), FileRef::Host(path.clone()));
    list_package_files(&paths.iter().map(placed).collect::<Vec<_>>())
}

/// Takes each file with the place that names it. One that cannot be read becomes a fault.
pub fn list_package_files(placed: &[(Location, FileRef)]) -> Result<Listing> {
    let open = |(_, file): &(Location, FileRef)| {
        HpkgFile::open(file.clone())
            .and_then(|file| Ok((file.read_attributes_section()?, file.file_size)))
    };
    let mut builder = ListingBuilder::default();
    let mut files = Vec::new();
    for ((location, file), opened) in
        placed.iter().zip(placed.par_iter().map(open).collect::<Vec<_>>())
    {
        let added = opened.and_then(|(section, size)| {
            let mut columns = HeaderAttributes::default();
            let taken = columns
                .read(&mut section.cursor_at(section.attributes_start))
                .and_then(|()| builder.push(columns.to_header(Some(size))?));
            let taken = taken.map_err(|error| error.context(file))?;
            files.extend(taken.then(|| (location.clone(), section)));
            Ok(())
        });
        if let Err(fault) = added {
            builder.skip_unreadable(fault.for_package(package_name_of_file(&location.name())))?;
        }
    }
    Ok(builder.finish(HaikuListingIndex::PackageFiles(files)))
}

/// A package's name has no hyphen, so its file's name tells it.
pub fn package_name_of_file(file: &str) -> &str {
    file.split('-').next().unwrap_or(file)
}
