//! The context in which a target is read and changed.

use crate::base::location::real_place;
use crate::base::{IoContext, Result};
use crate::catalog::{Catalog, Listing};
use crate::ledger::{DiskObservation, RecordStamp, Store};
use crate::plan::audit::Flaw;
use crate::plan::{Marks, Planner};
use crate::systems::{Context, System, record_at};

/// A target's system, disks and ledger store. Unlike a `Target` it has no sources, so an elevated
/// process can rebuild it from a few paths.
pub struct TargetContext<'a> {
    pub system: &'static dyn System,
    pub cx: Context<'a>,
    pub store: Store,
}

impl TargetContext<'_> {
    /// Reads the installed packages, and what identifies the disk, as they are now.
    pub fn observe(&self) -> Result<(Listing, DiskObservation)> {
        let Self { system, cx, .. } = self;
        let tree = cx.tree();
        let installed = system.installed(cx, &tree)?;
        let mut stamps = Vec::new();
        for (position, header) in installed.headers().enumerate() {
            if let Some(record) = record_at(&installed.index().origin(position)) {
                stamps.push(RecordStamp::of(cx.root, header.name, header.version, record)?);
            }
        }
        let path = real_place(cx.mount_point).cannot("open", cx.mount_point)?;
        let path = path.to_string_lossy().into_owned();
        let observation = DiskObservation::of(
            cx.root,
            system.profile().id,
            path,
            system.database(&tree)?,
            stamps,
        )?;
        Ok((installed, observation))
    }

    /// Finds the unmet dependencies and the conflicts among installed packages.
    pub fn flaws_among(&self, installed: Listing) -> Vec<Flaw> {
        let catalog = Catalog::new(&self.system.profile().rules, installed, Vec::new(), None);
        Planner::new(&catalog, &Marks::default()).flaws()
    }
}
