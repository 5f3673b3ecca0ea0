//! Fetches a package and works out which files it puts into a mirror.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::manifest::ManifestEntry;
use crate::base::Result;
use crate::disk::TargetPath;
use crate::systems::publishing::MirrorLayout;
use crate::systems::{
    ChangeReport, FetchedPackage, PackageEntry, PackageRef, System, SystemContext,
};
use crate::transaction::Node;

/// A fetched package, as the files that it puts into the mirror.
pub(super) struct FetchedFiles {
    pub package: PackageRef,
    /// The package's main file or folder in the mirror.
    pub mirror_path: TargetPath,
    /// Starts with no paths. The writer adds those that the package comes to own.
    pub manifest_entry: ManifestEntry,
    /// Paths on the mirror's disk with their contents. `Node::Absent` marks a path to delete.
    pub files: Vec<(TargetPath, Node)>,
    /// A download that was not in the cache before this run, and is deleted once it is mirrored.
    pub temporary_download: Option<PathBuf>,
}

/// The state shared by the threads that fetch packages for a mirror.
pub(super) struct MirrorFetcher<'a> {
    pub system: &'static dyn System,
    pub cx: &'a SystemContext<'a>,
    pub layout: &'a MirrorLayout<'a>,
    pub base_dir: &'a TargetPath,
}

impl MirrorFetcher<'_> {
    /// Fetches a package and lists its files. Returns `None` if the mirror already has it.
    pub fn fetch(
        &self,
        package: &PackageRef,
        mirror_path: &TargetPath,
        report: &mut ChangeReport,
    ) -> Result<Option<FetchedFiles>> {
        let system = self.system;
        let cx = self.cx;
        if system.publishing()?.is_mirrored(
            cx,
            package,
            &self.layout.folder.join(mirror_path.as_str()),
        ) {
            return Ok(None);
        }
        cx.monitor().set_label(format!("Fetching {}", package.name));
        let cache_path = cx.fetcher.cache_path(&package.origin.location);
        let new_download = if cache_path.exists() { None } else { Some(cache_path) };
        // Mirror the package's sources, even if this machine has already built it.
        let package = PackageRef {
            needs_build: system.capabilities().source_builds.is_some(),
            ..package.clone()
        };
        let fetched = FetchedPackage { payload: system.fetch(cx, &package, report)?, package };
        let entries =
            system.publishing()?.mirror_entries(cx, &fetched, self.layout, mirror_path, report)?;
        let locate = |PackageEntry { display_path, node, .. }| {
            Ok((self.base_dir.join(&display_path)?, node))
        };
        let files = entries.into_iter().map(locate).collect::<Result<_>>()?;
        Ok(Some(FetchedFiles {
            mirror_path: mirror_path.clone(),
            manifest_entry: ManifestEntry {
                name: fetched.package.name.clone(),
                paths: BTreeSet::new(),
            },
            temporary_download: new_download.filter(|path| *path == fetched.payload),
            package: fetched.package,
            files,
        }))
    }
}
