//! The cache of indexes. A download replaces the cached one only after it has been parsed.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::{CacheSection, Fetcher, Freshness, NetworkAccess};
use crate::base::atomic::replace_with_bytes;
use crate::base::checksum::Algorithm;
use crate::base::{Error, ErrorKind, Location, Result, limits};
use crate::catalog::Listing;

const REVALIDATION_TIMEOUT: Duration = Duration::from_secs(4);

pub enum IndexDownload {
    /// The source confirmed the cached index.
    Unchanged,
    New(Vec<u8>),
}

/// The native tool's copy of an index, which is good enough for looking.
pub struct NativeToolIndex {
    pub modified: SystemTime,
    pub bytes: Vec<u8>,
}

fn modified_time(path: &Path) -> Option<SystemTime> {
    path.metadata().and_then(|found| found.modified()).ok()
}

impl Fetcher {
    pub fn index_cache_path(&self, source: &Location) -> PathBuf {
        self.cache
            .entry_path(CacheSection::Indexes, source.to_unredacted_string().trim_end_matches('/'))
    }

    /// For asking a source whether its index has changed. Someone who only looks, and has the
    /// last index to look at, is not kept waiting by a server in trouble.
    pub fn for_index_check(&self, source: &Location) -> Self {
        if self.freshness != Freshness::Revalidate || !self.index_cache_path(source).is_file() {
            return self.clone();
        }
        Self { timeout: self.timeout.min(REVALIDATION_TIMEOUT), max_attempts: 1, ..self.clone() }
    }

    /// Loads the index of `source`, falling back on the last good one.
    ///
    /// `download` is shown the cached bytes.
    pub fn load_index(
        &self,
        source: &Location,
        native: Option<NativeToolIndex>,
        download: impl FnOnce(Option<&[u8]>) -> Result<IndexDownload>,
        parse: impl Fn(&[u8]) -> Result<Listing>,
    ) -> Result<Listing> {
        if source.as_path().is_some() {
            return match download(None)? {
                IndexDownload::New(bytes) => parse(&bytes),
                IndexDownload::Unchanged => Ok(Listing::empty()),
            };
        }
        let ours = self.index_cache_path(source);
        let has_native = native.is_some();
        let outdone = ours.with_extension("outdone");
        // The other machine's clock says nothing, so pawl notes which copy its own is newer than.
        let native_sum = native.as_ref().map(|copy| Algorithm::Blake3.hash_bytes(&copy.bytes).hex);
        let is_outdone =
            native_sum.is_some() && std::fs::read_to_string(&outdone).ok() == native_sum;
        let own =
            || modified_time(&ours).zip(limits::read_file(&ours, limits::MAX_INDEX_BYTES).ok());
        let native = native.map(|copy| (copy.modified.min(SystemTime::now()), copy.bytes));
        let cached = if is_outdone { own().or(native) } else { native.or_else(own) };
        let from_cache = || {
            let (time, bytes) = cached.as_ref()?;
            let mut listing = parse(bytes).ok()?;
            listing.fetched_at = Some(*time);
            Some(listing)
        };
        let trusted = self.network_access != NetworkAccess::Online
            || self.freshness == Freshness::UseCached
            || self.freshness == Freshness::Revalidate && has_native;
        if trusted && let Some(listing) = from_cache() {
            return Ok(listing);
        }
        if self.freshness == Freshness::UseCached {
            return Err(Error::new(ErrorKind::Unreachable, "its index is not downloaded yet"));
        }

        let known = cached.as_ref().map(|(_, bytes)| bytes.as_slice());
        let keep = |bytes: &[u8]| {
            let mut listing = parse(bytes)?;
            let note = |()| {
                native_sum.iter().try_for_each(|sum| replace_with_bytes(&outdone, sum.as_bytes()))
            };

            if let Err(error) = replace_with_bytes(&ours, bytes).and_then(note) {
                listing.warnings.push(format!("the index is not cached: {error}"));
            }
            Ok(listing)
        };
        let fresh =
            self.require_network(&source.to_string()).and_then(|()| match download(known)? {
                IndexDownload::New(bytes) => keep(&bytes),
                IndexDownload::Unchanged if has_native => keep(known.unwrap_or_default()),
                IndexDownload::Unchanged => {
                    _ = File::options()
                        .write(true)
                        .open(&ours)
                        .map(|file| file.set_modified(SystemTime::now()));
                    parse(known.unwrap_or_default())
                }
            });
        match fresh {
            Ok(mut listing) => {
                listing.fetched_at = Some(SystemTime::now());
                Ok(listing)
            }
            Err(error) if error.is_cancelled() => Err(error),
            Err(error) => {
                if error.kind != ErrorKind::Unreachable {
                    self.clear_cached_responses(&source.to_unredacted_string());
                }
                let Some(mut listing) = from_cache() else { return Err(error) };
                listing.fetch_error = Some(error);
                Ok(listing)
            }
        }
    }
}
