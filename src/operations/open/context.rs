//! The context in which a target is read and changed.

use crate::base::location::real_path_with_partition;
use crate::base::{IoContext, Result};
use crate::catalog::{Catalog, Listing};
use crate::ledger::{DiskObservation, RecordStamp, Store};
use crate::plan::audit::BrokenRelation;
use crate::plan::{Marks, Planner};
use crate::systems::{System, SystemContext, record_path_of};

/// A target's system, disks and ledger store. Unlike a `Target` it has no sources, so an elevated
/// process can rebuild it from a few paths.
pub struct TargetContext<'a> {
    pub system: &'static dyn System,
    pub cx: SystemContext<'a>,
    pub store: Store,
}

impl TargetContext<'_> {
    /// Reads the installed packages, and what identifies the disk, as they are now.
    pub fn read_current_state(&self) -> Result<(Listing, DiskObservation)> {
        let Self { system, cx, .. } = self;
        let tree = cx.tree();
        let installed = system.load_installed(cx, &tree)?;
        let mut stamps = Vec::new();
        for (position, header) in installed.headers().enumerate() {
            if let Some(record) = record_path_of(&installed.index().origin(position)) {
                stamps.push(RecordStamp::read(cx.root, header.name, header.version, record)?);
            }
        }
        let path = real_path_with_partition(cx.mount_point).cannot("open", cx.mount_point)?;
        let path = path.to_string_lossy().into_owned();
        let observation = DiskObservation::read(
            cx.root,
            system.profile().id,
            path,
            system.database_folder(&tree)?,
            stamps,
        )?;
        Ok((installed, observation))
    }

    /// Finds the unmet dependencies and the conflicts among installed packages.
    pub fn find_broken_relations(&self, installed: Listing) -> Vec<BrokenRelation> {
        let catalog = Catalog::new(&self.system.profile().rules, installed, Vec::new(), None);
        Planner::new(&catalog, &Marks::default()).broken_relations()
    }
}
