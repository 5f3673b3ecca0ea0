//! Repositories and other disks as sources.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};

use super::c2::{self, Names, Record, SizeOf};
use super::{DATABASE, LEGACY_INDEX, LIST, TOOL, legacy};
use crate::base::checksum::Algorithm;
use crate::base::decode::{decode_modern, is_web_page};
use crate::base::location::{file_name, list_folder};
use crate::base::{Error, ErrorKind, Location, Result, limits, stored};
use crate::catalog::{Flags, Listing, Origin, PlainIndex};
use crate::disk::{TargetPath, host_path};
use crate::fetch::{Downloaded, Fetcher, Freshness, few_at_a_time};

/// All the `.c2p` and `.c2x` files of one source.
const RECORDS_BYTES: u64 = limits::RECORD_BYTES / 2;

/// A database folder's files. A server's are cached as one, so that they always match.
#[derive(Serialize, Deserialize)]
struct Database {
    /// The `.c2l` or the `local.lua`.
    location: Location,
    index: Vec<u8>,
    files: BTreeMap<String, Vec<u8>>,
    unreadable: BTreeMap<String, Error>,
}

pub fn load(fetcher: &Fetcher, location: &Location) -> Result<Listing> {
    if location.path().is_some() {
        return Database::find(fetcher, location)?.with_files(fetcher)?.listing();
    }
    let fetcher = &fetcher.for_index_of(location);
    let decode = |bytes: &[u8]| {
        serde_json::from_slice::<Database>(bytes).map_err(|error| Error::invalid(error.to_string()))
    };
    let download = |cached: Option<&[u8]>| {
        let database = Database::find(fetcher, location)?;
        let stored_location = database.location.without_credentials();
        // The list does not show a package that was changed without a new version.
        let may_reuse = fetcher.freshness < Freshness::Current;
        if may_reuse
            && let Some(Ok(cached)) = cached.map(decode)
            && cached.index == database.index
            && cached.location == stored_location
            && cached.unreadable.is_empty()
        {
            return Ok(Downloaded::Unchanged);
        }
        let database = Database { location: stored_location, ..database.with_files(fetcher)? };
        Ok(Downloaded::New(stored::to_json(&database)?))
    };
    fetcher.index(location, None, download, |bytes| {
        let mut database = decode(bytes)?;
        database.location = database.location.with_credentials_of(location);
        database.listing()
    })
}

impl Database {
    fn new(location: Location, index: Vec<u8>) -> Self {
        Self { location, index, files: BTreeMap::new(), unreadable: BTreeMap::new() }
    }

    fn find(fetcher: &Fetcher, source: &Location) -> Result<Self> {
        let read = |location: Location| {
            fetcher.bytes(&location, limits::TEXT_BYTES).map(|index| Self::new(location, index))
        };
        let database = match source {
            _ if source.folder().is_none()
                && (source.has_extension("c2l") || source.has_extension("lua")) =>
            {
                read(source.clone())?
            }
            // Any disk is a source, and only repositories have a list.
            Location::Path(top) => {
                let folder = top.join(DATABASE);
                let files = if folder.is_dir() {
                    list_folder(&folder)?
                } else {
                    list_folder(top).map(|_| Vec::new())?
                };
                let records = files
                    .iter()
                    .map(|path| file_name(path))
                    .filter(|name| name.ends_with(".c2p") || name.ends_with(".c2x"));
                let list: String = records.map(|name| name + "\n").collect();
                let is_legacy = list.is_empty() && top.join(LEGACY_INDEX).is_file();
                return if is_legacy {
                    read(source.join(LEGACY_INDEX))
                } else {
                    Ok(Self::new(source.join(LIST), list.into()))
                };
            }
            _ => match read(source.join(LIST)) {
                Err(error) if error.kind == ErrorKind::NotFound => {
                    read(source.join(LEGACY_INDEX)).map_err(|_| error)?
                }
                other => other?,
            },
        };
        if database.index.is_empty() || !database.is_legacy() && database.names().is_empty() {
            return Err(Error::invalid(format!("{} lists no CLAW packages", database.location)));
        }
        Ok(database)
    }

    fn is_legacy(&self) -> bool {
        self.location.has_extension("lua")
    }

    fn names(&self) -> Names {
        if self.is_legacy() { Names::new() } else { c2::parse_names(&self.index) }
    }

    fn with_files(mut self, fetcher: &Fetcher) -> Result<Self> {
        let names = self.names();
        let folder = self.location.parent();
        let total = AtomicU64::new(0);
        let wanted = names.iter().filter(|(name, _)| !name.contains(['/', '\\'])).flat_map(
            |(name, versions)| {
                versions
                    .last()
                    .map(|version| c2::panel_name(name, version))
                    .into_iter()
                    .chain([c2::script_name(name)])
            },
        );
        let wanted: Vec<_> = wanted.collect();
        let read = |name: &String| match fetcher.bytes(&folder.join(name), limits::TEXT_BYTES) {
            // A server in trouble must not replace the last good index with holes.
            Err(error)
                if matches!(
                    error.kind,
                    ErrorKind::Unreachable | ErrorKind::Network | ErrorKind::Cancelled
                ) =>
            {
                Err(error)
            }
            Ok(bytes) if folder.path().is_none() && is_web_page(&bytes) => {
                Err(Error::invalid(format!("{} is a web page", folder.join(name))))
            }
            Ok(bytes) if total.fetch_add(bytes.len() as u64, Ordering::Relaxed) > RECORDS_BYTES => {
                Err(limits::too_large(&folder.to_string(), RECORDS_BYTES))
            }
            other => Ok(other),
        };
        for (read, name) in few_at_a_time(&wanted, read)?.into_iter().zip(wanted) {
            match read {
                Ok(bytes) => _ = self.files.insert(name, bytes),
                Err(error) => _ = self.unreadable.insert(name, error),
            }
        }
        Ok(self)
    }

    fn listing(&self) -> Result<Listing> {
        let mut index = PlainIndex::default();
        let shown = &self.location;
        let top = shown.path().map(top_of);
        let origin = |location: Location, bytes: &[u8]| Origin {
            location,
            checksum: top.is_none().then(|| Algorithm::Blake3.of_bytes(bytes)),
        };
        let size_of = |file: &TargetPath| Some(host_path(top?, file).ok()?.metadata().ok()?.len());
        let size_of: Option<&SizeOf<'_>> = if top.is_some() { Some(&size_of) } else { None };
        let add = |index: &mut PlainIndex, record: Record, origin: Origin| {
            let shown = origin.location.to_string();
            let added = record.add_to(index, origin, &shown, Flags::default(), size_of);
            index.or_skip(added)
        };
        if self.is_legacy() {
            let parsed = legacy::Index::parse(&self.index).map_err(|error| error.within(shown))?;
            index.listing.faults.extend(parsed.faults.into_iter().map(|fault| fault.within(shown)));
            let origin = origin(shown.clone(), &self.index);
            parsed
                .entries
                .iter()
                .try_for_each(|entry| add(&mut index, entry.record(), origin.clone()).map(drop))?;
            return Ok(index.finish());
        }
        index.listing.warnings.extend(decode_modern(&self.index).stumbles(
            shown,
            TOOL,
            c2::STUMBLES,
        ));
        for (name, versions) in self.names() {
            let version = versions.last().copied();
            let file = c2::script_name(&name);
            let Some(script) = self.files.get(&file) else {
                let bad_name =
                    || Error::invalid(format!("{shown}: \"{name}\" is not a valid package name"));
                index
                    .listing
                    .skip(self.unreadable.get(&file).cloned().unwrap_or_else(bad_name).of(&name))?;
                continue;
            };
            let panel = version
                .and_then(|version| self.files.get(&c2::panel_name(&name, version)))
                .cloned();
            add(
                &mut index,
                Record { name, version, panel, script: Some(script.clone()) },
                origin(shown.parent().join(&file), script),
            )?;
        }
        Ok(index.finish())
    }
}

/// The folder that a database file's paths start from. An index on its own has its files beside it.
pub fn top_of(record: &Path) -> &Path {
    let folder = record.parent().unwrap_or(record);
    folder.ancestors().nth(2).filter(|_| folder.ends_with(DATABASE)).unwrap_or(folder)
}
