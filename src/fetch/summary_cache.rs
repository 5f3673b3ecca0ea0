//! Caches what was read from each package in a folder, until that package's files change.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Fetcher;
use crate::base::Result;
use crate::base::file_stamp::{FileStamp, FileStampBuilder};

impl Fetcher {
    /// Returns the result of `read` for each of `packages`, in order, reusing cached results for
    /// unchanged packages. `files` must list every file that `read` uses within a package's folder,
    /// and be empty if each package is a single file.
    pub fn load_summaries<T: Serialize + DeserializeOwned + Send>(
        &self,
        folder: &Path,
        packages: &[PathBuf],
        files: &[&str],
        read: impl Fn(&Path) -> Result<T> + Sync,
    ) -> Vec<Result<T>> {
        let slot = self.cache.derived_slot("summaries", &folder.to_string_lossy());
        // Systems read different files, so this key keeps one from using another's summaries.
        let key = files.join(" ");
        let load = || Some(HashMap::<FileStamp, T>::from_iter(slot.load_value::<Vec<_>>(&key)?));
        let stamp_builder = FileStampBuilder::open(folder);
        let stamp = |package: &Path| {
            let stamp_builder = stamp_builder.as_ref()?;
            let name = Path::new(package.file_name()?);
            if package == folder {
                None
            } else if files.is_empty() {
                stamp_builder.stamp_files([name])
            } else {
                stamp_builder.stamp_files(files.iter().map(|file| name.join(file)))
            }
        };
        let stamps = || packages.par_iter().map(|package| stamp(package)).collect::<Vec<_>>();
        let (mut cached, stamps) = rayon::join(|| load().unwrap_or_default(), stamps);
        let hits: Vec<_> = stamps.iter().map(|stamp| cached.remove(stamp.as_ref()?)).collect();
        let hit_count = hits.iter().flatten().count();
        let summaries: Vec<_> = (hits, packages)
            .into_par_iter()
            .map(|(hit, package)| match hit {
                Some(summary) => Ok(summary),
                None => self.monitor.check_cancelled().and_then(|()| read(package)),
            })
            .collect();
        let entries: Vec<_> = stamps
            .iter()
            .zip(&summaries)
            .filter_map(|(stamp, summary)| stamp.zip(summary.as_ref().ok()))
            .collect();
        // Rewrite the cache only if it has gained entries or has stale ones left over.
        if entries.len() != hit_count || !cached.is_empty() {
            slot.store_value(&key, &entries);
        }
        summaries
    }
}
