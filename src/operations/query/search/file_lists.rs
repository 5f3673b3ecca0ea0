//! The paths in each package that can be read without a download, kept until its file changes.

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;

use crate::base::stamp::Stamp;
use crate::base::{Fingerprint, Monitor, Result};
use crate::catalog::{Package, RowId};
use crate::fetch::Fetcher;
use crate::operations::open::Snapshot;
use crate::systems::{FetchedPackage, Member, PackageRef, Report};
use crate::transaction::Node;

/// Lists by a key that changes with the package's file.
type Cache = HashMap<String, String>;

pub struct FileLists {
    /// One path to a line. A row has a list for each of its packages.
    pub(super) paths: Vec<(RowId, String)>,
    /// The names that have no package that could be looked into.
    pub(super) unread: Vec<RowId>,
}

/// A package's paths, with the key to keep them under, if they are worth keeping.
struct List {
    key: Option<String>,
    paths: String,
}

struct Lister<'a> {
    snapshot: &'a Snapshot,
    fetcher: Fetcher,
    cache: Cache,
}

fn paths_of(members: Vec<Member>) -> String {
    let files = members.into_iter().filter(|member| !matches!(member.node, Node::Folder(_)));
    files.map(|member| member.shown).collect::<Vec<_>>().join("\n")
}

impl Lister<'_> {
    fn cached(
        &self,
        key: Option<String>,
        read: impl FnOnce() -> Result<Vec<Member>>,
    ) -> Option<List> {
        let known = key.as_ref().and_then(|key| self.cache.get(key)).cloned();
        Some(List { key, paths: known.or_else(|| read().ok().map(paths_of))? })
    }

    fn installed(&self, package: PackageRef) -> Option<List> {
        let target = &self.snapshot.target;
        let tree = target.context(&self.fetcher).tree();
        // A record is a list already. Only a package that stays one file has to be opened.
        if target.system.extras().package_mounts.is_none() {
            let files = target.system.owned_files(&tree, &package).ok()?;
            let paths: Vec<_> = files.into_iter().map(|file| file.shown).collect();
            return Some(List { key: None, paths: paths.join("\n") });
        }
        let found = package.record().and_then(|record| target.root.stat(&record).ok()?);
        let key = found.map(|found| {
            Fingerprint::of((&package.origin.location, found.size, found.attributes.modified))
        });
        self.cached(key, || target.system.installed_members(&tree, &package))
    }

    fn list(&self, package: Package<'_>) -> Option<List> {
        if package.is_installed() {
            return self.installed(package.into());
        }
        if let Some(paths) = package.details().files {
            return Some(List { key: None, paths: paths.join("\n") });
        }
        let target = &self.snapshot.target;
        let package = PackageRef::from(package);
        if package.needs_build {
            return None;
        }
        let cx = target.context(&self.fetcher);
        let payload = target.system.fetch(&cx, &package, &mut Report::default()).ok()?;
        let key = Stamp::of_file(&payload).map(Fingerprint::of);
        self.cached(key, || target.system.members(&cx, &FetchedPackage { package, payload }))
    }
}

impl FileLists {
    pub fn read(snapshot: &Snapshot, monitor: &Monitor) -> Result<Self> {
        let Snapshot { target, catalog, .. } = snapshot;
        let fetcher = target.glance(monitor);
        // Each target has its own lists, since its settings may decide where a package's files go.
        let slot = fetcher.cache.derived("files", &target.cache_subject());
        let placement = target.system.placement(&target.context(&fetcher));
        let lister =
            Lister { snapshot, fetcher, cache: slot.load_value(&placement).unwrap_or_default() };
        let packages: Vec<_> = catalog.packages().collect();
        monitor.phase("Looking into packages", packages.len() as u64);
        let list = |package: &Package<'_>| {
            monitor.check().ok()?;
            monitor.advance(1);
            Some((catalog.row_of(package.id), lister.list(*package)?))
        };
        let lists: Vec<_> = packages.par_iter().filter_map(list).collect();

        let mut fresh: HashMap<&str, &str> = lists
            .iter()
            .filter_map(|(_, list)| Some((list.key.as_deref()?, &*list.paths)))
            .collect();
        let has_news = fresh.keys().any(|key| !lister.cache.contains_key(*key));
        if monitor.check().is_err() {
            // What was not reached may still be good, and what was need not be read again.
            fresh.extend(lister.cache.iter().map(|(key, paths)| (&**key, &**paths)));
        }
        if has_news || fresh.len() != lister.cache.len() {
            slot.store_value(&placement, &fresh);
        }
        monitor.check()?;
        let read: HashSet<_> = lists.iter().map(|(row, _)| *row).collect();
        let paths = lists.into_iter().map(|(row, list)| (row, list.paths)).collect();
        let unread = catalog.rows().map(|row| row.id).filter(|row| !read.contains(row)).collect();
        Ok(Self { paths, unread })
    }
}
