//! Loads a Haiku source: a repository, a bare index, a folder of packages or a single package.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::header::HPKR_MAGIC;
use super::hpkg::HpkgFile;
use super::listing_index::{HaikuListingIndex, ListedFile};
use super::metadata::HeaderAttributes;
use super::settings::RepositoryInfo;
use super::{hpkr, list_package_paths};
use crate::base::atomic::replace_with_bytes;
use crate::base::checksum::Algorithm;
use crate::base::decode::decode_non_dos;
use crate::base::{Checksum, Error, ErrorKind, Location, Result, limits};
use crate::catalog::{Listing, ListingBuilder};
use crate::disk::FileRef;
use crate::fetch::{Freshness, IndexDownload, NativeToolIndex};
use crate::systems::{Source, SystemContext};

const SHA256_HEX_DIGITS: usize = 64;

/// Parses a `repo.sha256` file. Anything after the checksum is ignored.
pub fn parse_sha256(bytes: &[u8]) -> Option<Checksum> {
    let text = decode_non_dos(bytes).text;
    let hex = text
        .trim_start()
        .get(..SHA256_HEX_DIGITS)
        .filter(|hex| hex.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
    Some(Checksum::new(Algorithm::Sha256, hex))
}

/// Lists the packages of a source.
///
/// A remote index is cached, and downloaded again only if `repo.sha256` is missing or no longer
/// matches the cached copy. A download that does not match it is refused, so that the last good
/// index stays in use.
pub fn load_source(cx: &SystemContext<'_>, source: &Source) -> Result<Listing> {
    let fetcher = &cx.fetcher.for_index_check(&source.location);
    let location = &source.location;
    if location.has_extension("hpkg") {
        let listing = list_host_files(&[fetcher.fetch_file(location, None)?])?;
        return match listing.errors.first() {
            Some(error) => Err(error.clone()),
            None => Ok(listing),
        };
    }
    if let Some(folder) = location.existing_folder().filter(|folder| !folder.join("repo").is_file())
    {
        return list_host_files(&list_package_paths(folder)?);
    }
    let is_bare_index =
        location.has_extension("hpkr") || location.as_path().is_some_and(Path::is_file);
    let (base, index) = if is_bare_index {
        (location.parent(), location.clone())
    } else {
        (location.clone(), location.join("repo"))
    };
    let fetch_sibling = |name| {
        if is_bare_index {
            Ok(None)
        } else {
            fetcher.fetch_bytes_if_exists(&base.join(name), limits::MAX_TEXT_BYTES)
        }
    };
    let fetch_published_checksum =
        || Ok::<_, Error>(fetch_sibling("repo.sha256")?.and_then(|bytes| parse_sha256(&bytes)));
    let mismatch_message = || format!("{index} does not match repo.sha256");
    let slot = fetcher.cache.derived_slot("list", &index.to_unredacted_string());
    let to_listing = |bytes: Cow<'_, [u8]>| {
        hpkr::load_cached_or_parse(bytes, base.clone(), slot.clone())
            .map_err(|error| error.context(&index))
    };

    if location.as_path().is_some() {
        let mut listing = to_listing(fetcher.fetch_bytes(&index, limits::MAX_INDEX_BYTES)?.into())?;
        let checksum_matches =
            fetch_published_checksum()?.is_none_or(|checksum| Some(checksum.hex) == listing.digest);
        // For a local index, a mismatch is only a warning: there is no cached index to fall back
        // on, and each package has its own checksum.
        if !checksum_matches {
            listing.warnings.push(mismatch_message());
        }
        RepositoryInfo::parse(&fetch_sibling("repo.info")?.unwrap_or_default())
            .apply_to(&mut listing);
        return Ok(listing);
    }
    let cached_info_path = fetcher.index_cache_path(location).with_extension("info");
    let download = |cached: Option<&[u8]>| {
        let published = fetch_published_checksum()?;
        let matches_published = |bytes: &[u8]| {
            published.as_ref().map(|checksum| *checksum == Algorithm::Sha256.hash_bytes(bytes))
        };
        let cache_repo_info = || {
            // `repo.info` is fetched only for its priority. The index also states one, so errors
            // are ignored.
            if source.priority.is_none()
                && let Ok(Some(info)) = fetch_sibling("repo.info")
            {
                _ = replace_with_bytes(&cached_info_path, &info);
            }
        };
        if cached.and_then(matches_published) == Some(true) {
            if fetcher.freshness == Freshness::Refresh {
                cache_repo_info();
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
        // Bytes that are not an index at all are left for the parser, which has a clearer error.
        if bytes.starts_with(HPKR_MAGIC) && matches_published(&bytes) == Some(false) {
            return Err(Error::new(ErrorKind::Checksum, mismatch_message())
                .hint("the mirror may be in the middle of an update; try again later"));
        }
        cache_repo_info();
        Ok(IndexDownload::New(bytes))
    };
    let mut listing =
        fetcher.load_index(location, read_native_cache(cx, source), download, |bytes| {
            to_listing(bytes.into())
        })?;
    let info = limits::read_file(&cached_info_path, limits::MAX_TEXT_BYTES).unwrap_or_default();
    listing.priority = RepositoryInfo::parse(&info).priority.or(listing.priority);
    Ok(listing)
}

/// Returns the copy of a source's index that Haiku itself has cached on the target, if any.
fn read_native_cache(cx: &SystemContext<'_>, source: &Source) -> Option<NativeToolIndex> {
    let path = source.native_cache.as_ref()?;
    let modified = cx.root.stat(path).ok()??.attributes.modified?;
    Some(NativeToolIndex { modified, bytes: cx.root.read(path, limits::MAX_INDEX_BYTES).ok()? })
}

/// Lists package files that are on this machine.
pub fn list_host_files(paths: &[PathBuf]) -> Result<Listing> {
    let with_location =
        |path: &PathBuf| (Location::Path(path.clone()), FileRef::Host(path.clone()));
    list_package_files(&paths.iter().map(with_location).collect::<Vec<_>>())
}

/// Lists package files by reading their attributes in parallel. Each file comes with the location
/// to record as its origin. An unreadable file becomes an error of the listing.
pub fn list_package_files(located_files: &[(Location, FileRef)]) -> Result<Listing> {
    let open = |(_, file): &(Location, FileRef)| {
        HpkgFile::open(file.clone())
            .and_then(|file| Ok((file.read_attributes_section()?, file.file_size)))
    };
    let mut builder = ListingBuilder::default();
    let mut files = Vec::new();
    for ((location, file), opened) in
        located_files.iter().zip(located_files.par_iter().map(open).collect::<Vec<_>>())
    {
        let added = opened.and_then(|(section, size)| {
            let mut header_attributes = HeaderAttributes::default();
            let is_listed = header_attributes
                .read(&mut section.cursor_at(section.attributes_start))
                .and_then(|()| builder.push(header_attributes.to_header(Some(size))?));
            let is_listed = is_listed.map_err(|error| error.context(file))?;
            if is_listed {
                files.push(ListedFile { location: location.clone(), attributes: section });
            }
            Ok(())
        });
        if let Err(error) = added {
            builder.skip_unreadable(error.for_package(package_name_of_file(&location.name())))?;
        }
    }
    Ok(builder.finish(HaikuListingIndex::PackageFiles(files)))
}

/// Returns the package name in a file name. This is the part before the first hyphen, since a
/// package's name cannot contain one.
pub fn package_name_of_file(file: &str) -> &str {
    file.split('-').next().unwrap_or(file)
}
