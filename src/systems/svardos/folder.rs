//! A folder of packages as a source. What each file holds is cached, by its size and time.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::archive::PackageArchive;
use super::lsm;
use crate::base::location::{file_name, list_folder};
use crate::base::{IoContext, Location, Result, limits};
use crate::catalog::{Details, Header, Listing, PlainIndex};
use crate::fetch::{Fetcher, replace_with_bytes};

/// Raise it when a field's meaning changes. A cache of another format is simply made again.
const CACHE_FORMAT: u32 = 1;

#[derive(Clone, Serialize, Deserialize)]
struct Summary {
    /// The file's size and time when it was read.
    stamp: (u64, Option<SystemTime>),
    name: String,
    version: String,
    summary: String,
    tags: String,
    warning: Option<String>,
}

impl Summary {
    fn read(path: &Path, cached: Option<&Summary>) -> Result<Self> {
        let found = path.metadata().cannot("read", path)?;
        let stamp =
            (found.len(), found.modified().ok().filter(|time| *time >= SystemTime::UNIX_EPOCH));
        if let Some(cached) = cached.filter(|cached| cached.stamp == stamp) {
            return Ok(cached.clone());
        }
        let archive = PackageArchive::open(path)?;
        let tags = lsm::tags(&archive.categories(), &archive.lsm.hardware());
        let (version, summary) = (archive.lsm.version().into(), archive.lsm.summary());
        let warning = archive.lsm.stumbles(format_args!("the LSM of {}", path.display()));
        Ok(Self { stamp, name: archive.name, version, summary, tags, warning })
    }

    fn add_to(&self, index: &mut PlainIndex, path: PathBuf) -> Result<()> {
        let Self { name, version, summary, tags, stamp, warning } = self;
        index.listing.warnings.extend(warning.clone());
        let header =
            Header { name, version, summary, tags, size: Some(stamp.0), ..Header::default() };
        index.push(header, Vec::new(), Details::default(), Location::Path(path).into())
    }
}

pub fn load_file(path: &Path) -> Result<Listing> {
    let mut index = PlainIndex::default();
    Summary::read(path, None)?.add_to(&mut index, path.to_owned())?;
    Ok(index.finish())
}

pub fn load(fetcher: &Fetcher, folder: &Path) -> Result<Listing> {
    let mut files: Vec<_> =
        list_folder(folder)?.into_iter().map(|path| (file_name(&path), path)).collect();
    let lower: HashSet<_> = files.iter().map(|(name, _)| name.to_lowercase()).collect();
    // A `.zip` beside an `.svp` of the same name is its source code.
    files.retain(|(name, _)| match name.to_lowercase().rsplit_once('.') {
        Some((stem, "zip")) => !lower.contains(&format!("{stem}.svp")),
        other => other.is_some_and(|(_, ending)| ending == "svp"),
    });
    // `NAME.svp` is the packager's choice among versions that have no order.
    files.sort_by_key(|(name, _)| name.contains('-'));

    let cache = fetcher.index_path(&Location::Path(folder.to_owned()));
    let stored = limits::read_file(&cache, limits::INDEX_BYTES)
        .ok()
        .and_then(|bytes| serde_json::from_slice(&bytes).ok());
    let cached: HashMap<String, Summary> =
        stored.filter(|(format, _): &(u32, _)| *format == CACHE_FORMAT).unwrap_or_default().1;
    let read = |(name, path): &(String, PathBuf)| {
        fetcher.monitor.check().and_then(|()| Summary::read(path, cached.get(name)))
    };
    let summaries: Vec<_> = files.par_iter().map(read).collect();

    let (mut index, mut fresh) = (PlainIndex::default(), HashMap::new());
    for ((name, path), summary) in files.into_iter().zip(summaries) {
        let stem = name.split(['.', '-']).next().unwrap_or_default().to_lowercase();
        if let Some(summary) = index.or_skip(summary.map_err(|fault| fault.of(&stem)))? {
            summary.add_to(&mut index, path)?;
            fresh.insert(name, summary);
        }
    }
    if fresh.len() != cached.len()
        || fresh.iter().any(|(name, new)| cached.get(name).is_none_or(|old| old.stamp != new.stamp))
    {
        // Without the cache the next start is slower, and that is all.
        _ = serde_json::to_vec(&(CACHE_FORMAT, fresh))
            .map(|bytes| replace_with_bytes(&cache, &bytes));
    }
    Ok(index.finish())
}

pub fn source_archive(package: &Path) -> Option<PathBuf> {
    let is_svp = package.extension()?.eq_ignore_ascii_case("svp");
    ["zip", "ZIP"]
        .map(|ending| package.with_extension(ending))
        .into_iter()
        .find(|path| is_svp && path.is_file())
}
