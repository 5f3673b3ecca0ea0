//! The paths in each package that can be read without a download, kept until its file changes.

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;

use crate::base::file_stamp::FileStamp;
use crate::base::{Fingerprint, Monitor, Result};
use crate::catalog::{Package, RowId};
use crate::fetch::Fetcher;
use crate::operations::open::Snapshot;
use crate::systems::{ChangeReport, FetchedPackage, PackageEntry, PackageRef};
use crate::transaction::Node;

/// Lists by a key that changes with the package's file.
type FileListCache = HashMap<String, String>;

pub struct FileLists {
    /// One path to a line. A row has a list for each of its packages.
    pub(super) paths: Vec<(RowId, String)>,
    /// The names that have no package that could be looked into.
    pub(super) unread_rows: Vec<RowId>,
}

/// A package's paths, with the key to keep them under, if they are worth keeping.
struct PackageFileList {
    cache_key: Option<String>,
    paths: String,
}

struct FileLister<'a> {
    snapshot: &'a Snapshot,
    fetcher: Fetcher,
    cache: FileListCache,
}

fn join_file_paths(members: Vec<PackageEntry>) -> String {
    let files = members.into_iter().filter(|member| !matches!(member.node, Node::Folder(_)));
    files.map(|member| member.display_path).collect::<Vec<_>>().join("\n")
}

impl FileLister<'_> {
    fn cached_or_read(
        &self,
        key: Option<String>,
        read: impl FnOnce() -> Result<Vec<PackageEntry>>,
    ) -> Option<PackageFileList> {
        let known = key.as_ref().and_then(|key| self.cache.get(key)).cloned();
        Some(PackageFileList {
            cache_key: key,
            paths: known.or_else(|| read().ok().map(join_file_paths))?,
        })
    }

    fn list_installed_package(&self, package: PackageRef) -> Option<PackageFileList> {
        let target = &self.snapshot.target;
        let tree = target.system_context(&self.fetcher).tree();
        // A record is a list already. Only a package that stays one file has to be opened.
        if target.system.capabilities().package_mounts.is_none() {
            let files = target.system.owned_files(&tree, &package).ok()?;
            let paths: Vec<_> = files.into_iter().map(|file| file.display_path).collect();
            return Some(PackageFileList { cache_key: None, paths: paths.join("\n") });
        }
        let found = package.record_path().and_then(|record| target.root.stat(&record).ok()?);
        let key = found.map(|found| {
            Fingerprint::of((&package.origin.location, found.size, found.attributes.modified))
        });
        self.cached_or_read(key, || target.system.installed_entries(&tree, &package))
    }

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
    pub fn read(snapshot: &Snapshot, monitor: &Monitor) -> Result<Self> {
        let Snapshot { target, catalog, .. } = snapshot;
        let fetcher = target.offline_fetcher(monitor);
        // Each target has its own lists, since its settings may decide where a package's files go.
        let slot = fetcher.cache.derived_slot("files", &target.cache_id());
        let placement = target.system.entry_paths_cache_key(&target.system_context(&fetcher));
        let lister = FileLister {
            snapshot,
            fetcher,
            cache: slot.load_value(&placement).unwrap_or_default(),
        };
        let packages: Vec<_> = catalog.packages().collect();
        monitor.start_phase("Looking into packages", packages.len() as u64);
        let list = |package: &Package<'_>| {
            monitor.check_cancelled().ok()?;
            monitor.advance(1);
            Some((catalog.row_of(package.id), lister.list_package(*package)?))
        };
        let lists: Vec<_> = packages.par_iter().filter_map(list).collect();

        let mut fresh: HashMap<&str, &str> = lists
            .iter()
            .filter_map(|(_, list)| Some((list.cache_key.as_deref()?, &*list.paths)))
            .collect();
        let has_news = fresh.keys().any(|key| !lister.cache.contains_key(*key));
        if monitor.check_cancelled().is_err() {
            // What was not reached may still be good, and what was need not be read again.
            fresh.extend(lister.cache.iter().map(|(key, paths)| (&**key, &**paths)));
        }
        if has_news || fresh.len() != lister.cache.len() {
            slot.store_value(&placement, &fresh);
        }
        monitor.check_cancelled()?;
        let read: HashSet<_> = lists.iter().map(|(row, _)| *row).collect();
        let paths = lists.into_iter().map(|(row, list)| (row, list.paths)).collect();
        let unread = catalog.rows().map(|row| row.id).filter(|row| !read.contains(row)).collect();
        Ok(Self { paths, unread_rows: unread })
    }
}
