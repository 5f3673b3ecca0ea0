//! Fetches a package and works out which files it puts into a mirror.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::stock::Share;
use crate::base::Result;
use crate::disk::TargetPath;
use crate::systems::publishing::Mirror;
use crate::systems::{Context, FetchedPackage, Member, PackageRef, Report, System};
use crate::transaction::Node;

/// A package that has been fetched.
pub(super) struct Parcel {
    pub package: PackageRef,
    pub place: TargetPath,
    pub share: Share,
    pub members: Vec<(TargetPath, Node)>,
    /// A download that only this mirror has asked for.
    pub spare: Option<PathBuf>,
}

/// What the threads that fetch packages share.
pub(super) struct Fetching<'a> {
    pub system: &'static dyn System,
    pub cx: &'a Context<'a>,
    pub mirror: &'a Mirror<'a>,
    pub top: &'a TargetPath,
}

impl Fetching<'_> {
    /// `None` if the mirror has it already.
    pub fn fetch(
        &self,
        package: &PackageRef,
        place: &TargetPath,
        report: &mut Report,
    ) -> Result<Option<Parcel>> {
        let system = self.system;
        let cx = self.cx;
        if system.publishing()?.is_mirrored(cx, package, &self.mirror.folder.join(place.as_str())) {
            return Ok(None);
        }
        cx.monitor().relabel(format!("Fetching {}", package.name));
        let download =
            Some(cx.fetcher.cache_path(&package.origin.location)).filter(|path| !path.exists());
        // A mirror carries what a build needs, even if this machine has built it.
        let package =
            PackageRef { needs_build: system.extras().building.is_some(), ..package.clone() };
        let delivery = FetchedPackage { payload: system.fetch(cx, &package, report)?, package };
        let members = system.publishing()?.mirrored(cx, &delivery, (self.mirror, place), report)?;
        let locate = |Member { shown, node }| Ok((self.top.join(&shown)?, node));
        let members = members.into_iter().map(locate).collect::<Result<_>>()?;
        Ok(Some(Parcel {
            place: place.clone(),
            share: Share { name: delivery.package.name.clone(), paths: BTreeSet::new() },
            spare: download.filter(|path| *path == delivery.payload),
            package: delivery.package,
            members,
        }))
    }
}
