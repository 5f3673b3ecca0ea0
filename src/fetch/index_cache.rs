//! Caches each source's index. A download replaces the cached index only if it parses.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::{CacheSection, Fetcher, Freshness, NetworkAccess};
use crate::base::atomic::replace_with_bytes;
use crate::base::checksum::Algorithm;
use crate::base::{Error, ErrorKind, Location, Result, limits};
use crate::catalog::Listing;

const REVALIDATION_TIMEOUT: Duration = Duration::from_secs(4);

/// The result of asking a source for its index.
pub enum IndexDownload {
    /// The source confirmed that the cached index is current.
    Unchanged,
    New(Vec<u8>),
}

/// The copy of an index that the system's own package tool downloaded. It is good enough for
/// browsing.
pub struct NativeToolIndex {
    pub modified: SystemTime,
    pub bytes: Vec<u8>,
}

fn modified_time(path: &Path) -> Option<SystemTime> {
    path.metadata().and_then(|metadata| metadata.modified()).ok()
}

impl Fetcher {
    pub fn index_cache_path(&self, source: &Location) -> PathBuf {
        self.cache
            .entry_path(CacheSection::Indexes, source.to_unredacted_string().trim_end_matches('/'))
    }

    /// Returns a fetcher for asking whether an index has changed. If the user is only browsing and
    /// an index is cached, it gives up quickly, so that a failing server does not keep them
    /// waiting.
    pub fn for_index_check(&self, source: &Location) -> Self {
        if self.freshness != Freshness::Revalidate || !self.index_cache_path(source).is_file() {
            return self.clone();
        }
        Self { timeout: self.timeout.min(REVALIDATION_TIMEOUT), max_attempts: 1, ..self.clone() }
    }

    /// Loads the index of `source`, from the cache or with `download` as `freshness` requires.
    ///
    /// `download` receives the cached bytes, if any, so that it can report them as unchanged. If
    /// downloading or parsing fails, the last good index is returned with its `fetch_error` set.
    /// A source that is a local path is never cached.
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
        let cache_path = self.index_cache_path(source);
        let has_native = native.is_some();
        let superseded_path = cache_path.with_extension("outdone");
        // The native copy's time comes from another machine's clock, so it cannot be compared with
        // ours. Instead, a marker file holds the checksum of the native copy that ours supersedes.
        let native_checksum =
            native.as_ref().map(|copy| Algorithm::Blake3.hash_bytes(&copy.bytes).hex);
        let is_native_superseded = native_checksum.is_some()
            && std::fs::read_to_string(&superseded_path).ok() == native_checksum;
        let read_cache_file = || {
            modified_time(&cache_path)
                .zip(limits::read_file(&cache_path, limits::MAX_INDEX_BYTES).ok())
        };
        let native = native.map(|copy| (copy.modified.min(SystemTime::now()), copy.bytes));
        let cached = if is_native_superseded {
            read_cache_file().or(native)
        } else {
            native.or_else(read_cache_file)
        };
        let parse_cached = || {
            let (time, bytes) = cached.as_ref()?;
            let mut listing = parse(bytes).ok()?;
            listing.fetched_at = Some(*time);
            Some(listing)
        };
        let may_use_cached = self.network_access != NetworkAccess::Online
            || self.freshness == Freshness::UseCached
            || self.freshness == Freshness::Revalidate && has_native;
        if may_use_cached && let Some(listing) = parse_cached() {
            return Ok(listing);
        }
        if self.freshness == Freshness::UseCached {
            return Err(Error::new(
                ErrorKind::Unreachable,
                "its index has not been downloaded yet",
            ));
        }

        let cached_bytes = cached.as_ref().map(|(_, bytes)| bytes.as_slice());
        let parse_and_store = |bytes: &[u8]| {
            let mut listing = parse(bytes)?;
            let stored =
                replace_with_bytes(&cache_path, bytes).and_then(|()| match &native_checksum {
                    Some(checksum) => replace_with_bytes(&superseded_path, checksum.as_bytes()),
                    None => Ok(()),
                });
            if let Err(error) = stored {
                listing.warnings.push(format!("cannot cache the index: {error}"));
            }
            Ok(listing)
        };
        let downloaded = self.require_network(&source.to_string()).and_then(|()| {
            match download(cached_bytes)? {
                IndexDownload::New(bytes) => parse_and_store(&bytes),
                IndexDownload::Unchanged if has_native => {
                    parse_and_store(cached_bytes.unwrap_or_default())
                }
                IndexDownload::Unchanged => {
                    // The file's time records when the index was last known to be current.
                    _ = File::options()
                        .write(true)
                        .open(&cache_path)
                        .map(|file| file.set_modified(SystemTime::now()));
                    parse(cached_bytes.unwrap_or_default())
                }
            }
        });
        match downloaded {
            Ok(mut listing) => {
                listing.fetched_at = Some(SystemTime::now());
                Ok(listing)
            }
            Err(error) if error.is_cancelled() => Err(error),
            Err(error) => {
                if error.kind != ErrorKind::Unreachable {
                    self.clear_cached_responses(&source.to_unredacted_string());
                }
                let Some(mut listing) = parse_cached() else { return Err(error) };
                listing.fetch_error = Some(error);
                Ok(listing)
            }
        }
    }
}
