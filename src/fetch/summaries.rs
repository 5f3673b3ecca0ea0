//! What was read from each package of a folder, kept until that package's files change.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Fetcher, replace_with_bytes};
use crate::base::stamp::{Stamp, Stamper};
use crate::base::{Location, Result, limits};

/// Raise it when a summary's meaning changes. A cache of another format is simply made again.
const FORMAT: u32 = 2;

impl Fetcher {
    /// `read` of each of `packages`, in their order. `files` are all that it looks at within a
    /// package, and none where a package is itself a file.
    pub fn summaries<T: Serialize + DeserializeOwned + Send>(
        &self,
        folder: &Path,
        packages: &[PathBuf],
        files: &[&str],
        read: impl Fn(&Path) -> Result<T> + Sync,
    ) -> Vec<Result<T>> {
        let cache = self.index_path(&Location::Path(folder.to_owned()));
        let load = || -> Option<HashMap<Stamp, T>> {
            let bytes = limits::read_file(&cache, limits::INDEX_BYTES).ok()?;
            let (format, cached): (u32, Vec<_>) = serde_json::from_slice(&bytes).ok()?;
            (format == FORMAT).then(|| cached.into_iter().collect())
        };
        let stamper = Stamper::open(folder);
        let stamp = |package: &Path| {
            let (stamper, name) = (stamper.as_ref()?, Path::new(package.file_name()?));
            match files {
                _ if package == folder => None,
                [] => stamper.stamp([name]),
                _ => stamper.stamp(files.iter().map(|file| name.join(file))),
            }
        };
        let stamps = || packages.par_iter().map(|package| stamp(package)).collect::<Vec<_>>();
        let (mut cached, stamps) = rayon::join(|| load().unwrap_or_default(), stamps);
        let known: Vec<_> = stamps.iter().map(|stamp| cached.remove(stamp.as_ref()?)).collect();
        let reused = known.iter().flatten().count();
        let summaries: Vec<_> = (known, packages)
            .into_par_iter()
            .map(|(known, package)| {
                known.map_or_else(|| self.monitor.check().and_then(|()| read(package)), Ok)
            })
            .collect();
        let fresh: Vec<_> = stamps
            .iter()
            .zip(&summaries)
            .filter_map(|(stamp, summary)| stamp.zip(summary.as_ref().ok()))
            .collect();
        if fresh.len() != reused || !cached.is_empty() {
            // Without the cache the next start is slower, and that is all.
            _ = serde_json::to_vec(&(FORMAT, fresh))
                .map(|bytes| replace_with_bytes(&cache, &bytes));
        }
        summaries
    }
}
