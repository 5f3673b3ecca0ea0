//! Lists the paths in every package that can be read without a download. A list that required
//! opening a package file is cached until that file changes.

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;

use crate::base::file_stamp::FileStamp;
use crate::base::{Fingerprint, Monitor, Result};
use crate::catalog::{Package, RowId};
use crate::fetch::Fetcher;
use crate::operations::open::Snapshot;
use crate::systems::{ChangeReport, FetchedPackage, PackageEntry, PackageRef};
use crate::transaction::Node;

/// Maps a key that changes with a package's file to that package's paths, one per line.
type FileListCache = HashMap<String, String>;

/// The paths in all of a catalog's readable packages, for the `file:` filter to search.
pub struct FileLists {
    /// Each package's row and its paths, one per line. A row appears once for each of its packages.
    pub(super) paths: Vec<(RowId, String)>,
    /// The rows for which no package could be read.
    pub(super) unread_rows: Vec<RowId>,
}

/// The paths in one package, one per line.
struct PackageFileList {
    /// `None` if the list is cheap to make, or if the package's file has no usable stamp.
    cache_key: Option<String>,
    paths: String,
}

/// The state shared by the threads that list packages.
struct FileLister<'a> {
    snapshot: &'a Snapshot,
    fetcher: Fetcher,
    cache: FileListCache,
}

fn join_file_paths(entries: Vec<PackageEntry>) -> String {
    let files = entries.into_iter().filter(|entry| !matches!(entry.node, Node::Folder(_)));
    files.map(|entry| entry.display_path).collect::<Vec<_>>().join("\n")
}

impl FileLister<'_> {
    /// Returns the list cached under `key`, or else calls `read`. `None` if reading fails.
    fn cached_or_read(
        &self,
        key: Option<String>,
        read: impl FnOnce() -> Result<Vec<PackageEntry>>,
    ) -> Option<PackageFileList> {
        let cached = key.as_ref().and_then(|key| self.cache.get(key)).cloned();
        Some(PackageFileList {
            cache_key: key,
            paths: cached.or_else(|| read().ok().map(join_file_paths))?,
        })
    }

    fn list_installed_package(&self, package: PackageRef) -> Option<PackageFileList> {
        let target = &self.snapshot.target;
        let tree = target.system_context(&self.fetcher).tree();
        // An installed package's record already lists its files. Only a mounted package, which
        // stays a single file, has to be opened.
        if target.system.capabilities().package_mounts.is_none() {
            let files = target.system.owned_files(&tree, &package).ok()?;
            let paths: Vec<_> = files.into_iter().map(|file| file.display_path).collect();
            return Some(PackageFileList { cache_key: None, paths: paths.join("\n") });
        }
        let metadata = package.record_path().and_then(|record| target.root.stat(&record).ok()?);
        let key = metadata.map(|metadata| {
            Fingerprint::of((&package.origin.location, metadata.size, metadata.attributes.modified))
        });
        self.cached_or_read(key, || target.system.installed_entries(&tree, &package))
    }

    /// Lists a package's paths. `None` if it is not downloaded, not built or unreadable.
    fn list_package(&self, package: Package<'_>) -> Option<PackageFileList> {
        if package.is_installed() {
            return self.list_installed_package(package.into());
        }
        if let Some(paths) = package.details().files {
            return Some(PackageFileList { cache_key: None, paths: paths.join("\n") });
        }
        let target = &self.snapshot.target;
        let package = PackageRef::from(package);
        if package.needs_build {
            return None;
        }
        let cx = target.system_context(&self.fetcher);
        let payload = target.system.fetch(&cx, &package, &mut ChangeReport::default()).ok()?;
        let key = FileStamp::of_file(&payload).map(Fingerprint::of);
        self.cached_or_read(key, || {
            target.system.package_entries(&cx, &FetchedPackage { package, payload })
        })
    }
}

impl FileLists {
    /// Lists all packages in parallel and updates the cache, even if cancelled part way through.
    pub fn read(snapshot: &Snapshot, monitor: &Monitor) -> Result<Self> {
        let Snapshot { target, catalog, .. } = snapshot;
        let fetcher = target.offline_fetcher(monitor);
        // Each target has its own lists, since its settings may decide where a package's files go.
        let slot = fetcher.cache.derived_slot("files", &target.cache_id());
        let settings_key = target.system.entry_paths_cache_key(&target.system_context(&fetcher));
        let lister = FileLister {
            snapshot,
            fetcher,
            cache: slot.load_value(&settings_key).unwrap_or_default(),
        };
        let packages: Vec<_> = catalog.packages().collect();
        monitor.start_phase("Looking into packages", packages.len() as u64);
        let list = |package: &Package<'_>| {
            monitor.check_cancelled().ok()?;
            monitor.advance(1);
            Some((catalog.row_of(package.id), lister.list_package(*package)?))
        };
        let lists: Vec<_> = packages.par_iter().filter_map(list).collect();

        let mut new_cache: HashMap<&str, &str> = lists
            .iter()
            .filter_map(|(_, list)| Some((list.cache_key.as_deref()?, &*list.paths)))
            .collect();
        let has_new_lists = new_cache.keys().any(|key| !lister.cache.contains_key(*key));
        if monitor.check_cancelled().is_err() {
            // Keep the old entries too: those for the packages not yet reached may still be valid.
            new_cache.extend(lister.cache.iter().map(|(key, paths)| (&**key, &**paths)));
        }
        if has_new_lists || new_cache.len() != lister.cache.len() {
            slot.store_value(&settings_key, &new_cache);
        }
        monitor.check_cancelled()?;
        let read_rows: HashSet<_> = lists.iter().map(|(row, _)| *row).collect();
        let paths = lists.into_iter().map(|(row, list)| (row, list.paths)).collect();
        let unread_rows =
            catalog.rows().map(|row| row.id).filter(|row| !read_rows.contains(row)).collect();
        Ok(Self { paths, unread_rows })
    }
}
