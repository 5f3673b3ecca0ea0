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

/// A package that has been fetched.
pub(super) struct FetchedFiles {
    pub package: PackageRef,
    pub mirror_path: TargetPath,
    pub manifest_entry: ManifestEntry,
    pub files: Vec<(TargetPath, Node)>,
    /// A download that only this mirror has asked for.
    pub temporary_download: Option<PathBuf>,
}

/// What the threads that fetch packages share.
pub(super) struct MirrorFetcher<'a> {
    pub system: &'static dyn System,
    pub cx: &'a SystemContext<'a>,
    pub layout: &'a MirrorLayout<'a>,
    pub base_dir: &'a TargetPath,
}

impl MirrorFetcher<'_> {
    /// `None` if the mirror has it already.
    pub fn fetch(
        &self,
        package: &PackageRef,
        place: &TargetPath,
        report: &mut ChangeReport,
    ) -> Result<Option<FetchedFiles>> {
        let system = self.system;
        let cx = self.cx;
        if system.publishing()?.is_mirrored(cx, package, &self.layout.folder.join(place.as_str())) {
            return Ok(None);
        }
        cx.monitor().set_label(format!("Fetching {}", package.name));
        let download =
            Some(cx.fetcher.cache_path(&package.origin.location)).filter(|path| !path.exists());
        // A mirror carries what a build needs, even if this machine has built it.
        let package = PackageRef {
            needs_build: system.capabilities().source_builds.is_some(),
            ..package.clone()
        };
        let delivery = FetchedPackage { payload: system.fetch(cx, &package, report)?, package };
        let members =
            system.publishing()?.mirror_entries(cx, &delivery, (self.layout, place), report)?;
        let locate =
            |PackageEntry { display_path: shown, node }| Ok((self.base_dir.join(&shown)?, node));
        let members = members.into_iter().map(locate).collect::<Result<_>>()?;
        Ok(Some(FetchedFiles {
            mirror_path: place.clone(),
            manifest_entry: ManifestEntry {
                name: delivery.package.name.clone(),
                paths: BTreeSet::new(),
            },
            temporary_download: download.filter(|path| *path == delivery.payload),
            package: delivery.package,
            files: members,
        }))
    }
}
