//! What was read from each package of a folder, kept until that package's files change.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Fetcher;
use crate::base::Result;
use crate::base::file_stamp::{FileStamp, FileStampBuilder};

impl Fetcher {
    /// `read` of each of `packages`, in their order. `files` are all that it looks at within a
    /// package, and none where a package is itself a file.
    pub fn load_summaries<T: Serialize + DeserializeOwned + Send>(
        &self,
        folder: &Path,
        packages: &[PathBuf],
        files: &[&str],
        read: impl Fn(&Path) -> Result<T> + Sync,
    ) -> Vec<Result<T>> {
        let slot = self.cache.derived_slot("summaries", &folder.to_string_lossy());
        // The files that are read tell one system's summaries from another's.
        let key = files.join(" ");
        let load = || Some(HashMap::<FileStamp, T>::from_iter(slot.load_value::<Vec<_>>(&key)?));
        let stamper = FileStampBuilder::open(folder);
        let stamp = |package: &Path| {
            let stamper = stamper.as_ref()?;
            let name = Path::new(package.file_name()?);
            match files {
                _ if package == folder => None,
                [] => stamper.stamp_files([name]),
                _ => stamper.stamp_files(files.iter().map(|file| name.join(file))),
            }
        };
        let stamps = || packages.par_iter().map(|package| stamp(package)).collect::<Vec<_>>();
        let (mut cached, stamps) = rayon::join(|| load().unwrap_or_default(), stamps);
        let known: Vec<_> = stamps.iter().map(|stamp| cached.remove(stamp.as_ref()?)).collect();
        let reused = known.iter().flatten().count();
        let summaries: Vec<_> = (known, packages)
            .into_par_iter()
            .map(|(known, package)| {
                known
                    .map_or_else(|| self.monitor.check_cancelled().and_then(|()| read(package)), Ok)
            })
            .collect();
        let fresh: Vec<_> = stamps
            .iter()
            .zip(&summaries)
            .filter_map(|(stamp, summary)| stamp.zip(summary.as_ref().ok()))
            .collect();
        if fresh.len() != reused || !cached.is_empty() {
            slot.store_value(&key, &fresh);
        }
        summaries
    }
}
