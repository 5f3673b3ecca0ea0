//! Loads a CLAW source: a repository on a server or in a folder, or another disk.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};

use super::c2::{self, C2Record, FileSizeLookup, VersionsByName};
use super::{C2L_PATH, DATABASE_FOLDER, LEGACY_INDEX_PATH, NATIVE_TOOL, legacy};
use crate::base::checksum::Algorithm;
use crate::base::decode::{decode_non_dos, is_web_page};
use crate::base::location::{file_name, list_folder};
use crate::base::{Error, ErrorKind, Location, Result, limits, versioned_json};
use crate::catalog::{EagerListingBuilder, Listing, Origin, PackageFlags};
use crate::disk::{TargetPath, host_path};
use crate::fetch::{Fetcher, Freshness, IndexDownload, map_concurrently};

/// The limit on the combined size of one source's `.c2p` and `.c2x` files.
const MAX_TOTAL_RECORD_BYTES: u64 = limits::MAX_RECORD_BYTES / 2;

/// The contents of a source's database folder. A server's are cached as one JSON file, so that the
/// cached list and records always match.
#[derive(Serialize, Deserialize)]
struct SourceDatabase {
    /// The location of the `.c2l` or `local.lua`.
    location: Location,
    /// The contents of that file. For a C2 folder, the list is generated from its file names.
    index: Vec<u8>,
    /// The contents of the record files, by file name. Empty for a `local.lua`.
    files: BTreeMap<String, Vec<u8>>,
    /// The error for each record file that could not be read, by file name.
    unreadable: BTreeMap<String, Error>,
}

/// Lists the packages of a source. A folder is read directly, and a server through the cache.
pub fn load_source(fetcher: &Fetcher, location: &Location) -> Result<Listing> {
    if location.as_path().is_some() {
        return SourceDatabase::fetch_index(fetcher, location)?
            .fetch_record_files(fetcher)?
            .to_listing();
    }
    let fetcher = &fetcher.for_index_check(location);
    let decode = |bytes: &[u8]| {
        serde_json::from_slice::<SourceDatabase>(bytes)
            .map_err(|error| Error::invalid(error.to_string()))
    };
    let download = |cached: Option<&[u8]>| {
        let database = SourceDatabase::fetch_index(fetcher, location)?;
        let stored_location = database.location.without_credentials();
        // An unchanged list usually means unchanged records. But a package can change without a new
        // version, so the records are fetched again when the listing must be current.
        let may_reuse = fetcher.freshness < Freshness::RequireCurrent;
        if may_reuse
            && let Some(Ok(cached)) = cached.map(decode)
            && cached.index == database.index
            && cached.location == stored_location
            && cached.unreadable.is_empty()
        {
            return Ok(IndexDownload::Unchanged);
        }
        let database =
            SourceDatabase { location: stored_location, ..database.fetch_record_files(fetcher)? };
        Ok(IndexDownload::New(versioned_json::to_unversioned_json(&database)?))
    };
    fetcher.load_index(location, None, download, |bytes| {
        let mut database = decode(bytes)?;
        database.location = database.location.with_credentials_of(location);
        database.to_listing()
    })
}

impl SourceDatabase {
    fn new(location: Location, index: Vec<u8>) -> Self {
        Self { location, index, files: BTreeMap::new(), unreadable: BTreeMap::new() }
    }

    /// Reads the source's package list, but not yet the record files. A server is asked for
    /// `local.c2l` first, and for `local.lua` if it has none.
    fn fetch_index(fetcher: &Fetcher, source: &Location) -> Result<Self> {
        let read = |location: Location| {
            fetcher
                .fetch_bytes(&location, limits::MAX_TEXT_BYTES)
                .map(|index| Self::new(location, index))
        };
        let is_index_file = source.existing_folder().is_none()
            && (source.has_extension("c2l") || source.has_extension("lua"));
        let database = match source {
            _ if is_index_file => read(source.clone())?,
            // A folder is listed directly, because any disk is a source and only a repository has a
            // list.
            Location::Path(base_dir) => {
                let folder = base_dir.join(DATABASE_FOLDER);
                let files = if folder.is_dir() {
                    list_folder(&folder)?
                } else {
                    // There are no packages, but an unreadable source folder is still an error.
                    list_folder(base_dir).map(|_| Vec::new())?
                };
                let records = files
                    .iter()
                    .map(|path| file_name(path))
                    .filter(|name| name.ends_with(".c2p") || name.ends_with(".c2x"));
                let list: String = records.map(|name| name + "\n").collect();
                let is_legacy = list.is_empty() && base_dir.join(LEGACY_INDEX_PATH).is_file();
                return if is_legacy {
                    read(source.join(LEGACY_INDEX_PATH))
                } else {
                    Ok(Self::new(source.join(C2L_PATH), list.into()))
                };
            }
            _ => match read(source.join(C2L_PATH)) {
                Err(error) if error.kind == ErrorKind::NotFound => {
                    read(source.join(LEGACY_INDEX_PATH)).map_err(|_| error)?
                }
                other => other?,
            },
        };
        if database.index.is_empty()
            || !database.is_legacy() && database.listed_packages().is_empty()
        {
            return Err(Error::invalid(format!("{} lists no CLAW packages", database.location)));
        }
        Ok(database)
    }

    fn is_legacy(&self) -> bool {
        self.location.has_extension("lua")
    }

    /// Returns the packages in a C2 list, or none for a `local.lua`.
    fn listed_packages(&self) -> VersionsByName {
        if self.is_legacy() { VersionsByName::new() } else { c2::parse_package_list(&self.index) }
    }

    /// Fetches the newest `.c2p` and the `.c2x` of every listed package, concurrently. An error
    /// that affects only one file is recorded in `unreadable`.
    fn fetch_record_files(mut self, fetcher: &Fetcher) -> Result<Self> {
        let names = self.listed_packages();
        let folder = self.location.parent();
        let total_bytes = AtomicU64::new(0);
        let file_names = names.iter().filter(|(name, _)| !name.contains(['/', '\\'])).flat_map(
            |(name, versions)| {
                versions
                    .last()
                    .map(|version| c2::panel_file_name(name, version))
                    .into_iter()
                    .chain([c2::script_file_name(name)])
            },
        );
        let file_names: Vec<_> = file_names.collect();
        let read =
            |name: &String| match fetcher.fetch_bytes(&folder.join(name), limits::MAX_TEXT_BYTES) {
                // Fail as a whole, so that an incomplete download never replaces the last good
                // index.
                Err(error)
                    if matches!(
                        error.kind,
                        ErrorKind::Unreachable | ErrorKind::Network | ErrorKind::Cancelled
                    ) =>
                {
                    Err(error)
                }
                Ok(bytes) if folder.as_path().is_none() && is_web_page(&bytes) => {
                    Err(Error::invalid(format!("{} is a web page", folder.join(name))))
                }
                Ok(bytes)
                    if total_bytes.fetch_add(bytes.len() as u64, Ordering::Relaxed)
                        > MAX_TOTAL_RECORD_BYTES =>
                {
                    Err(limits::too_large(&folder.to_string(), MAX_TOTAL_RECORD_BYTES))
                }
                other => Ok(other),
            };
        for (result, name) in map_concurrently(&file_names, read)?.into_iter().zip(file_names) {
            match result {
                Ok(bytes) => _ = self.files.insert(name, bytes),
                Err(error) => _ = self.unreadable.insert(name, error),
            }
        }
        Ok(self)
    }

    fn to_listing(&self) -> Result<Listing> {
        let mut index = EagerListingBuilder::default();
        let index_location = &self.location;
        let base_dir = index_location.as_path().map(base_dir_of);
        // A remote package gets the checksum of its script or `local.lua`, so that a later download
        // can be checked against what was listed.
        let origin = |location: Location, bytes: &[u8]| Origin {
            location,
            checksum: base_dir.is_none().then(|| Algorithm::Blake3.hash_bytes(bytes)),
        };
        let size_of =
            |file: &TargetPath| Some(host_path(base_dir?, file).ok()?.metadata().ok()?.len());
        let size_of: Option<&FileSizeLookup<'_>> =
            if base_dir.is_some() { Some(&size_of) } else { None };
        let add = |index: &mut EagerListingBuilder, record: C2Record, origin: Origin| {
            let display_path = origin.location.to_string();
            let added =
                record.add_to_index(index, origin, &display_path, PackageFlags::default(), size_of);
            index.skip_on_error(added)
        };
        if self.is_legacy() {
            let parsed = legacy::LegacyIndex::parse(&self.index)
                .map_err(|error| error.context(index_location))?;
            index
                .listing
                .errors
                .extend(parsed.errors.into_iter().map(|error| error.context(index_location)));
            let origin = origin(index_location.clone(), &self.index);
            parsed.entries.iter().try_for_each(|entry| {
                add(&mut index, entry.to_c2_record(), origin.clone()).map(drop)
            })?;
            return Ok(index.finish());
        }
        index.listing.warnings.extend(decode_non_dos(&self.index).encoding_warnings(
            index_location,
            NATIVE_TOOL,
            c2::UNSUPPORTED_QUIRKS,
        ));
        for (name, versions) in self.listed_packages() {
            let version = versions.last().copied();
            let file = c2::script_file_name(&name);
            let Some(script) = self.files.get(&file) else {
                let bad_name = || {
                    Error::invalid(format!(
                        "{index_location}: \"{name}\" is not a valid package name"
                    ))
                };
                index.listing.skip_unreadable(
                    self.unreadable.get(&file).cloned().unwrap_or_else(bad_name).for_package(&name),
                )?;
                continue;
            };
            let panel = version
                .and_then(|version| self.files.get(&c2::panel_file_name(&name, version)))
                .cloned();
            add(
                &mut index,
                C2Record { name, version, panel, script: Some(script.clone()) },
                origin(index_location.parent().join(&file), script),
            )?;
        }
        Ok(index.finish())
    }
}

/// Returns the folder to which the paths in a database file are relative: the one that has
/// `data/app-claw/`, or the file's own folder if the file is not in a database folder.
pub fn base_dir_of(record: &Path) -> &Path {
    let folder = record.parent().unwrap_or(record);
    if folder.ends_with(DATABASE_FOLDER) {
        folder.ancestors().nth(2).unwrap_or(folder)
    } else {
        folder
    }
}
