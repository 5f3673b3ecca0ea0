//! Bytes from a folder or an address, with the cache, checksums and limits.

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

/// How far a fetcher may go for what it lacks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NetworkAccess {
    /// Only what is at hand, unverified: enough to preview a plan.
    CacheOnly,
    Offline,
    Online,
}

/// How much trust a cached index gets.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Freshness {
    /// Use it as it is.
    UseCached,
    /// Ask the source whether it has changed.
    Revalidate,
    /// The same, and the native tool's copy is not good enough.
    RequireCurrent,
    /// The same, and checkouts are pulled.
    Refresh,
}

#[derive(Clone)]
pub struct Fetcher {
    pub cache: Cache,
    pub network_access: NetworkAccess,
    pub freshness: Freshness,
    /// How long a server may stay silent.
    pub timeout: Duration,
    /// How many tries in a row may bring nothing.
    pub max_attempts: u32,
    pub monitor: Monitor,
}

impl Fetcher {
    /// A fetcher with no cache and no network, for a process that only commits.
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

    /// A small file, whole and as it is now.
    pub fn fetch_bytes(&self, location: &Location, limit: u64) -> Result<Vec<u8>> {
        match location {
            Location::Path(path) => limits::read_file(path, limit),
            Location::OnTarget(_) => Err(not_in_a_source(location)),
            Location::Url(url) => self.fetch_with_revalidation(url, limit),
        }
    }

    /// Like `bytes`, with `None` for a file that the source does not have.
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

    /// Where a download of `location` is kept.
    pub fn cache_path(&self, location: &Location) -> PathBuf {
        self.cache.entry_path(CacheSection::Packages, &location.to_unredacted_string())
    }

    /// A verified local file with the contents of `location`.
    pub fn fetch_file(&self, location: &Location, checksum: Option<&Checksum>) -> Result<PathBuf> {
        match location {
            // Only a disk can look into an image.
            Location::Path(path)
                if checksum.is_none()
                    && ImagePath::detect(path).is_some_and(|found| !found.is_volume_root()) =>
            {
                Ok(path.clone())
            }
            Location::Path(path) => self.verify(path, checksum, location).map(|()| path.clone()),
            Location::OnTarget(_) => Err(not_in_a_source(location)),
            Location::Url(url) => {
                let path = self.cache_path(location);
                // Without a checksum nothing tells whether the cached copy is still the right one.
                let reusable = checksum.is_some() || self.network_access != NetworkAccess::Online;
                self.download(url, &path, checksum, reusable).map(|()| path)
            }
        }
    }

    /// Leaves a verified copy of `url` at `path`, keeping the one there if it is `reusable`.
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
                Err(error)
                    if error.kind == ErrorKind::Checksum
                        && self.network_access == NetworkAccess::Online => {}
                verdict => return verdict,
            }
        }
        self.require_network(url)?;
        let mut partial = path.as_os_str().to_owned();
        partial.push(".part");
        let partial = PathBuf::from(partial);
        let mut file = self.lock_partial_download(&partial)?;
        let resume = checksum.is_some();
        let outcome = match checksum {
            Some(checksum) => self.download_and_verify(url, &mut file, checksum),
            None => http::get(self, url, &mut file, limits::MAX_PACKAGE_BYTES, LocalCopy::Absent)
                .map(drop),
        };
        match &outcome {
            Ok(()) => {
                platform::retry_while_locked(|| fs::rename(&partial, path)).cannot("write", path)?
            }
            Err(error) if resume && error.kind == ErrorKind::Unreachable => {}
            Err(error) if resume && error.is_cancelled() => {}
            Err(_) => _ = fs::remove_file(&partial),
        }
        outcome
    }

    /// Completes the download in `file`, which may hold its start, and verifies it. The file is read
    /// through the same handle, since on Windows its lock keeps every other out.
    fn download_and_verify(&self, url: &str, file: &mut File, checksum: &Checksum) -> Result<()> {
        let location = Location::Url(url.to_owned());
        let verify = |file: &mut File| {
            file.rewind()?;
            self.verify_contents(file, Some(checksum), &location)
        };
        let mut may_restart = true;
        loop {
            let got = http::get(self, url, file, limits::MAX_PACKAGE_BYTES, LocalCopy::Partial)?;
            let mut verdict = verify(file);
            let DownloadResult::Downloaded { was_resumed: is_joined, encoding, .. } = got else {
                return verdict;
            };
            let is_wrong =
                |verdict: &Result<()>| verdict.as_ref().is_err_and(|error| !error.is_cancelled());
            // The part that was here already may be of another version of the file.
            if is_wrong(&verdict) && is_joined && std::mem::take(&mut may_restart) {
                file.reset()?;
                continue;
            }
            if let Some(encoding) = encoding
                && is_wrong(&verdict)
            {
                self.decode_in_place(file, &encoding)
                    .map_err(|error| error.context(format_args!("cannot download {url}")))?;
                verdict = verify(file);
            }
            return verdict;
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

    /// Waits its turn if another pawl is downloading the same file.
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
            // The other may have finished, and renamed the file, between the open and the lock.
            if platform::try_lock(&file).unwrap_or(true) && path.exists() {
                platform::give_to_folder_owner(path);
                file.seek(io::SeekFrom::End(0)).cannot("write", path)?;
                return Ok(file);
            }
            self.monitor.sleep(Duration::from_millis(200))?;
        }
    }

    pub fn verify(&self, path: &Path, checksum: Option<&Checksum>, shown: &Location) -> Result<()> {
        self.verify_contents(
            &mut limits::open_regular_file(path).cannot("read", path)?,
            checksum,
            shown,
        )
    }

    fn verify_contents(
        &self,
        file: &mut File,
        checksum: Option<&Checksum>,
        shown: &Location,
    ) -> Result<()> {
        let Some(wanted) = checksum.filter(|_| self.network_access != NetworkAccess::CacheOnly)
        else {
            return Ok(());
        };
        let found =
            wanted.algorithm.hash_reader(file, &self.monitor).map_err(|e| e.context(shown))?;
        if found == *wanted {
            return Ok(());
        }
        let message = format!("{shown} has the wrong checksum: expected {wanted}, found {found}");
        Err(Error::new(ErrorKind::Checksum, message)
            .hint("the file is damaged or the index is out of date; try `pawl refresh`"))
    }

    pub fn require_network(&self, url: &str) -> Result<()> {
        if self.network_access == NetworkAccess::Online {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Unreachable, format!("{url} is not in the cache"))
            .hint("run again without --offline"))
    }
}

fn not_in_a_source(location: &Location) -> Error {
    Error::new(ErrorKind::NotFound, format!("{location} is installed, and in no source"))
}

/// Maps `items` on a few threads. After a failure no more are started, and the first is returned.
pub fn map_concurrently<I: Sync, T: Send>(
    items: &[I],
    work: impl Fn(&I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    if let [only] = items {
        return Ok(vec![work(only)?]);
    }
    let next = AtomicUsize::new(0);
    let failed = AtomicBool::new(false);
    let drain = || {
        let mut done = Vec::new();
        while !failed.load(Ordering::Relaxed) {
            let position = next.fetch_add(1, Ordering::Relaxed);
            let Some(item) = items.get(position) else { break };
            let result = work(item);
            failed.fetch_or(result.is_err(), Ordering::Relaxed);
            done.push((position, result));
        }
        done
    };
    let mut results: Vec<_> = std::thread::scope(|scope| {
        let threads: Vec<_> =
            (0..MAX_CONCURRENT_DOWNLOADS.min(items.len())).map(|_| scope.spawn(drain)).collect();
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
    fn few_at_a_time_uses_at_most_four_threads_and_keeps_the_order() {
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
