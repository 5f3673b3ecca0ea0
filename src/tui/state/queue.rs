//! The changes that the user has queued in one tab, to be confirmed together.

use crate::catalog::{Row, RowId, RowStatus};
use crate::operations::open::Snapshot;
use crate::plan::RequestItem;

/// The queued changes, and the rows of the current snapshot that they affect.
#[derive(Default)]
pub struct Queue {
    items: Vec<RequestItem>,
    /// Sorted, without duplicates.
    rows: Vec<RowId>,
}

impl Queue {
    pub fn new(items: Vec<RequestItem>, snapshot: &Snapshot) -> Self {
        let named = items.iter().filter_map(|item| snapshot.catalog.find_row(item.name()?));
        let mut rows: Vec<_> = named.map(|row| row.id).collect();
        if items.contains(&RequestItem::UpgradeAll) {
            rows.extend(upgradable_rows(snapshot).map(|row| row.id));
        }
        rows.sort_unstable();
        rows.dedup();
        Self { items, rows }
    }

    /// Returns the same queue for a newer snapshot, without the removals of packages that have
    /// gone.
    pub fn for_snapshot(&self, snapshot: &Snapshot) -> Self {
        let still_applies = |item: &&RequestItem| match item {
            RequestItem::Remove { name, .. } => snapshot.catalog.find_installed(name).is_some(),
            _ => true,
        };
        Self::new(self.items.iter().filter(still_applies).cloned().collect(), snapshot)
    }

    pub fn items(&self) -> &[RequestItem] {
        &self.items
    }

    pub fn rows(&self) -> &[RowId] {
        &self.rows
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub fn contains(&self, row: RowId) -> bool {
        self.rows.binary_search(&row).is_ok()
    }

    /// Returns the number of queued changes, counting each package of an "upgrade all".
    pub fn change_count(&self) -> usize {
        self.rows.len().max(usize::from(!self.is_empty()))
    }

    /// Returns the queued install, upgrade or removal of a package.
    pub fn item_for(&self, name: &str) -> Option<&RequestItem> {
        self.items
            .iter()
            .find(|item| item.name() == Some(name) && !matches!(item, RequestItem::Unhold { .. }))
    }

    /// Returns the items followed by `item`, which replaces any other item for the same package.
    pub fn items_with(&self, item: RequestItem) -> Vec<RequestItem> {
        let others = self.items.iter().filter(|other| {
            **other != item && (item.name().is_none() || other.name() != item.name())
        });
        others.cloned().chain([item.clone()]).collect()
    }
}

/// Returns the rows that "upgrade all" would upgrade: those in the system location that have a
/// newer version and are not held.
pub fn upgradable_rows(snapshot: &Snapshot) -> impl Iterator<Item = Row<'_>> {
    let upgradable = snapshot.catalog.installed().filter(|package| {
        package.install_location().is_system()
            && package.available_upgrade().is_some()
            && !snapshot.marks.held.contains(package.name)
    });
    upgradable.map(|package| package.row())
}

/// Returns `items` without the change to the package `name`. An "upgrade all" that covers the
/// package is replaced by one upgrade for each of the others.
pub fn without_package(items: &[RequestItem], name: &str, snapshot: &Snapshot) -> Vec<RequestItem> {
    let upgradable: Vec<_> = upgradable_rows(snapshot).map(|row| row.name()).collect();
    let is_named = |name| items.iter().any(|item| item.name() == Some(name));
    let mut remaining = Vec::new();
    for item in items {
        if *item == RequestItem::UpgradeAll && upgradable.contains(&name) {
            let others = upgradable.iter().filter(|&&other| other != name && !is_named(other));
            remaining.extend(others.map(|&other| RequestItem::Upgrade { name: other.into() }));
        } else if item.name() != Some(name) {
            remaining.push(item.clone());
        }
    }
    remaining
}

/// Returns the change that Space queues for a package: an install, an upgrade or a removal.
pub fn likely_change(row: Row<'_>) -> RequestItem {
    match row.status() {
        RowStatus::Available | RowStatus::Damaged => RequestItem::install(row.name()),
        RowStatus::Upgradable => RequestItem::Upgrade { name: row.name().into() },
        _ => RequestItem::remove(row.name()),
    }
}
