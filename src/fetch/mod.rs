//! Reads files from folders and servers, with caching, checksums and size limits.
//!
//! [`Fetcher`] is the entry point. Its methods fetch small files into memory (`response_cache`),
//! packages into files (this file), and indexes with a fallback on the last good copy
//! (`index_cache`). [`NetworkAccess`] and [`Freshness`] decide when it contacts a server.
//!
//! [`Cache`] lays out the cache folder, and a [`CacheSlot`] stores one value in it.
//!
//! HTTP is layered: `http` retries and resumes a download, `request` sends one request and follows
//! its redirects, and `proxy` and `agents` set up the connection.

mod address;
mod agents;
mod cache;
mod content_encoding;
mod failure;
mod http;
mod index_cache;
mod proxy;
mod request;
mod response_cache;
mod slot;
mod summary_cache;

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use crate::base::atomic::create_parent_folders;
use crate::base::location::ImagePath;
use crate::base::{
    Checksum, Error, ErrorKind, IoContext, Location, Monitor, Result, join_scoped_thread, limits,
    platform,
};

pub use cache::{Cache, CacheSection};
pub use http::DEFAULT_MAX_ATTEMPTS;
use http::{BodySink, DownloadResult, LocalCopy};
pub use index_cache::{IndexDownload, NativeToolIndex};
pub use slot::{CacheSlot, MIN_PACKAGES_TO_CACHE};

const MAX_CONCURRENT_DOWNLOADS: usize = 4;

/// Whether a fetcher may use the network for files that are not in the cache.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NetworkAccess {
    /// Use only local and cached files, and skip checksums. This is enough to preview a plan.
    CacheOnly,
    /// Use only local and cached files, and verify their checksums.
    Offline,
    Online,
}

/// How up to date a source's index must be.
///
/// The variant order matters: it runs from the least to the most demanding, and callers compare
/// variants, as in `freshness >= Freshness::RequireCurrent`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Freshness {
    /// Use the cached index without contacting the server.
    UseCached,
    /// Ask the server whether the index has changed, unless the native tool has a copy.
    Revalidate,
    /// Ask the server even if the native tool has a copy.
    RequireCurrent,
    /// Like `RequireCurrent`, and also pull sources that are checkouts.
    Refresh,
}

/// Fetches files and indexes for one job, under that job's network and cache policy.
///
/// Downloads report to `monitor` and stop when it is cancelled. A package appears under its final
/// name in the cache only once it is complete and has passed any checksum.
#[derive(Clone)]
pub struct Fetcher {
    pub cache: Cache,
    pub network_access: NetworkAccess,
    pub freshness: Freshness,
    /// How long a server may stay silent before an attempt fails.
    pub timeout: Duration,
    /// How many attempts in a row may make no progress before a download fails.
    pub max_attempts: u32,
    pub monitor: Monitor,
}

impl Fetcher {
    /// Returns a fetcher with no cache and no network, for a process that only commits.
    pub fn disconnected(monitor: &Monitor) -> Self {
        Self {
            cache: Cache::new(""),
            network_access: NetworkAccess::Offline,
            freshness: Freshness::UseCached,
            timeout: Duration::ZERO,
            max_attempts: 0,
            monitor: monitor.clone(),
        }
    }

    /// Reads the current contents of a small file into memory. Fails if it exceeds `limit` bytes.
    pub fn fetch_bytes(&self, location: &Location, limit: u64) -> Result<Vec<u8>> {
        match location {
            Location::Path(path) => limits::read_file(path, limit),
            Location::OnTarget(_) => Err(not_in_a_source(location)),
            Location::Url(url) => self.fetch_with_revalidation(url, limit),
        }
    }

    /// Like [`Self::fetch_bytes`], but returns `None` if the file does not exist.
    pub fn fetch_bytes_if_exists(
        &self,
        location: &Location,
        limit: u64,
    ) -> Result<Option<Vec<u8>>> {
        match self.fetch_bytes(location, limit) {
            Err(error) if error.kind == ErrorKind::NotFound => Ok(None),
            other => other.map(Some),
        }
    }

    /// Returns the path at which a download of `location` is cached.
    pub fn cache_path(&self, location: &Location) -> PathBuf {
        self.cache.entry_path(CacheSection::Packages, &location.to_unredacted_string())
    }

    /// Returns the path of a local file with the contents of `location`, downloading it if
    /// necessary. The file is verified against `checksum` if there is one.
    pub fn fetch_file(&self, location: &Location, checksum: Option<&Checksum>) -> Result<PathBuf> {
        match location {
            // A path inside an image can only be opened through a `Disk`, so skip the check.
            Location::Path(path)
                if checksum.is_none()
                    && ImagePath::detect(path)
                        .is_some_and(|image_path| !image_path.is_volume_root()) =>
            {
                Ok(path.clone())
            }
            Location::Path(path) => self.verify(path, checksum, location).map(|()| path.clone()),
            Location::OnTarget(_) => Err(not_in_a_source(location)),
            Location::Url(url) => {
                let path = self.cache_path(location);
                // Without a checksum, there is no way to tell whether the cached copy is current.
                let reusable = checksum.is_some() || self.network_access != NetworkAccess::Online;
                self.download(url, &path, checksum, reusable).map(|()| path)
            }
        }
    }

    /// Ensures that `path` holds a verified copy of `url`. If `reusable` is true, an existing file
    /// is used unless it fails the checksum.
    pub fn download(
        &self,
        url: &str,
        path: &Path,
        checksum: Option<&Checksum>,
        reusable: bool,
    ) -> Result<()> {
        let location = Location::Url(url.to_owned());
        if reusable && path.is_file() {
            match self.verify(path, checksum, &location) {
                // The cached copy is wrong, so download it again.
                Err(error)
                    if error.kind == ErrorKind::Checksum
                        && self.network_access == NetworkAccess::Online => {}
                verification => return verification,
            }
        }
        self.require_network(url)?;
        let mut partial = path.as_os_str().to_owned();
        partial.push(".part");
        let partial = PathBuf::from(partial);
        let mut file = self.lock_partial_download(&partial)?;
        let is_resumable = checksum.is_some();
        let outcome = match checksum {
            Some(checksum) => self.download_and_verify(url, &mut file, checksum),
            None => http::get(self, url, &mut file, limits::MAX_PACKAGE_BYTES, LocalCopy::Absent)
                .map(drop),
        };
        match &outcome {
            Ok(()) => {
                platform::retry_while_locked(|| fs::rename(&partial, path)).cannot("write", path)?
            }
            // Keep the partial file, so that the next run can resume it.
            Err(error) if is_resumable && error.kind == ErrorKind::Unreachable => {}
            Err(error) if is_resumable && error.is_cancelled() => {}
            Err(_) => _ = fs::remove_file(&partial),
        }
        outcome
    }

    /// Downloads into `file`, resuming from any data that it holds, and verifies the result. The
    /// same handle is used for reading, because on Windows its lock blocks every other handle.
    fn download_and_verify(&self, url: &str, file: &mut File, checksum: &Checksum) -> Result<()> {
        let location = Location::Url(url.to_owned());
        let verify = |file: &mut File| {
            file.rewind()?;
            self.verify_contents(file, Some(checksum), &location)
        };
        let mut may_restart = true;
        loop {
            let download =
                http::get(self, url, file, limits::MAX_PACKAGE_BYTES, LocalCopy::Partial)?;
            let mut verification = verify(file);
            let DownloadResult::Downloaded { was_resumed, encoding, .. } = download else {
                return verification;
            };
            let has_failed = |verification: &Result<()>| {
                verification.as_ref().is_err_and(|error| !error.is_cancelled())
            };
            // The resumed part may be from another version of the file, so start again, once.
            if has_failed(&verification) && was_resumed && std::mem::take(&mut may_restart) {
                file.reset()?;
                continue;
            }
            // The checksum may be for the decoded file, if the server really did compress it.
            if let Some(encoding) = encoding
                && has_failed(&verification)
            {
                self.decode_in_place(file, &encoding)
                    .map_err(|error| error.context(format_args!("cannot download {url}")))?;
                verification = verify(file);
            }
            return verification;
        }
    }

    fn decode_in_place(&self, file: &mut File, encoding: &str) -> Result<()> {
        let mut encoded = tempfile::tempfile()?;
        file.rewind()?;
        self.monitor.copy(file, &mut encoded)?;
        encoded.rewind()?;
        file.reset()?;
        let body = content_encoding::decode_body(encoded, Some(encoding))
            .map_err(|failure| failure.error)?;
        if self.monitor.copy(&mut body.take(limits::MAX_PACKAGE_BYTES + 1), file)?
            > limits::MAX_PACKAGE_BYTES
        {
            return Err(limits::too_large("it", limits::MAX_PACKAGE_BYTES));
        }
        Ok(())
    }

    /// Opens and locks a partial download, positioned at its end. Waits if another pawl process is
    /// downloading the same file.
    fn lock_partial_download(&self, path: &Path) -> Result<File> {
        create_parent_folders(path)?;
        loop {
            let mut file = File::options()
                .read(true)
                .write(true)
                .create(true)
                .truncate(false)
                .open(path)
                .cannot("write", path)?;
            // The other process may have finished and renamed the file between our open and lock.
            if platform::try_lock(&file).unwrap_or(true) && path.exists() {
                platform::give_to_folder_owner(path);
                file.seek(io::SeekFrom::End(0)).cannot("write", path)?;
                return Ok(file);
            }
            self.monitor.sleep(Duration::from_millis(200))?;
        }
    }

    /// Checks the file at `path` against `checksum`, naming it as `location` in errors. With no
    /// checksum, or in `CacheOnly` mode, this only checks that the file can be opened.
    pub fn verify(
        &self,
        path: &Path,
        checksum: Option<&Checksum>,
        location: &Location,
    ) -> Result<()> {
        self.verify_contents(
            &mut limits::open_regular_file(path).cannot("read", path)?,
            checksum,
            location,
        )
    }

    fn verify_contents(
        &self,
        file: &mut File,
        checksum: Option<&Checksum>,
        location: &Location,
    ) -> Result<()> {
        let Some(expected) = checksum else { return Ok(()) };
        if self.network_access == NetworkAccess::CacheOnly {
            return Ok(());
        }
        let found = expected
            .algorithm
            .hash_reader(file, &self.monitor)
            .map_err(|error| error.context(location))?;
        if found == *expected {
            return Ok(());
        }
        let message =
            format!("{location} has the wrong checksum: expected {expected}, found {found}");
        Err(Error::new(ErrorKind::Checksum, message)
            .hint("the file is damaged or the index is out of date; try `pawl refresh`"))
    }

    /// Fails, reporting that `url` is not cached, unless this fetcher is online.
    pub fn require_network(&self, url: &str) -> Result<()> {
        if self.network_access == NetworkAccess::Online {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Unreachable, format!("{url} is not in the cache"))
            .hint("run again without --offline"))
    }
}

fn not_in_a_source(location: &Location) -> Error {
    Error::new(ErrorKind::NotFound, format!("{location} is installed, but no source has it"))
}

/// Runs `work` on each item on a few threads, and returns the results in order. After a failure no
/// more items are started, and the error of the earliest failed item is returned.
pub fn map_concurrently<I: Sync, T: Send>(
    items: &[I],
    work: impl Fn(&I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    if let [only] = items {
        return Ok(vec![work(only)?]);
    }
    let next = AtomicUsize::new(0);
    let failed = AtomicBool::new(false);
    let run_items = || {
        let mut results = Vec::new();
        while !failed.load(Ordering::Relaxed) {
            let position = next.fetch_add(1, Ordering::Relaxed);
            let Some(item) = items.get(position) else { break };
            let result = work(item);
            failed.fetch_or(result.is_err(), Ordering::Relaxed);
            results.push((position, result));
        }
        results
    };
    let mut results: Vec<_> = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..MAX_CONCURRENT_DOWNLOADS.min(items.len()))
            .map(|_| scope.spawn(run_items))
            .collect();
        threads.into_iter().flat_map(join_scoped_thread).collect::<Vec<(usize, Result<T>)>>()
    });
    results.sort_by_key(|(position, _)| *position);
    results.into_iter().map(|(_, result)| result).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn map_concurrently_uses_at_most_four_threads_and_keeps_the_order() {
        let items: Vec<_> = (0..200).collect();
        let work = |&item: &u32| {
            std::thread::yield_now();
            Ok((item, std::thread::current().id()))
        };
        let (order, threads): (Vec<_>, HashSet<_>) =
            map_concurrently(&items, work).unwrap().into_iter().unzip();
        assert_eq!(order, items);
        assert!(threads.len() <= 4, "{} threads", threads.len());
    }
}
