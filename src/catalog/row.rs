//! A name: its installed package and all that the sources offer under it.

use std::cmp::Ordering;

use super::{Catalog, InstallLocation, Package, PackageFlags, PackageId, RelationRules, RowId};

/// How the installed version stands to those of the sources.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum RowStatus {
    Damaged,
    Upgradable,
    /// A source has another version, and the two have no order.
    VersionDiffers,
    /// A source has only older versions.
    NewerThanSource,
    Installed,
    Available,
}

impl RowStatus {
    /// In the order of their numbers.
    pub const ALL: [Self; 6] = [
        Self::Damaged,
        Self::Upgradable,
        Self::VersionDiffers,
        Self::NewerThanSource,
        Self::Installed,
        Self::Available,
    ];
}

#[derive(Clone, Copy)]
pub struct Row<'c> {
    pub(super) catalog: &'c Catalog,
    pub id: RowId,
    pub(super) package_ids: &'c [PackageId],
}

impl<'c> Row<'c> {
    pub fn rules(&self) -> &'static RelationRules {
        self.catalog.rules
    }

    pub fn package_ids(&self) -> &'c [PackageId] {
        self.package_ids
    }

    pub fn packages(&self) -> impl Iterator<Item = Package<'c>> + use<'c> {
        let catalog = self.catalog;
        self.package_ids.iter().map(|&id| catalog.package(id))
    }

    pub fn name(&self) -> &'c str {
        self.catalog.package(self.package_ids[0]).name
    }

    /// The installed packages of this name: the system's, then the one in home.
    pub fn installed_copies(&self) -> impl Iterator<Item = Package<'c>> + use<'c> {
        self.packages().take_while(Package::is_installed)
    }

    pub fn installed_in(&self, place: InstallLocation) -> Option<Package<'c>> {
        self.installed_copies().find(|copy| copy.install_location() == place)
    }

    /// The first of `copies`.
    pub fn installed(&self) -> Option<Package<'c>> {
        // Asked of every row at the start, so it goes by the id and spares the look-up.
        let first = self.package_ids[0];
        let catalog = self.catalog;
        ((first.0 as usize) < catalog.listings[0].len()).then(|| catalog.package(first))
    }

    /// What the sources offer, best first.
    pub fn offers(&self) -> impl Iterator<Item = Package<'c>> + use<'c> {
        self.packages().filter(|found| !found.is_installed())
    }

    pub fn best_offer(&self) -> Option<Package<'c>> {
        self.offers().find(|offer| !offer.is_foreign_architecture())
    }

    /// The package that stands for the name: its upgrade, the best offer, or the installed one.
    pub fn display_package(&self) -> Package<'c> {
        let offer = self.available_upgrade().or_else(|| self.best_offer());
        offer.unwrap_or_else(|| self.catalog.package(self.package_ids[0]))
    }

    pub fn available_upgrade(&self) -> Option<Package<'c>> {
        self.installed()?.available_upgrade()
    }

    /// The version that `show` and the panel describe: the installed one, unless a source has one
    /// that is newer, or may be.
    pub fn detail_package(&self) -> Package<'c> {
        let differs = |installed: &Package<'_>| {
            (self.catalog.rules.compare_versions)(self.display_package().version, installed.version)
                .is_none()
        };
        self.available_upgrade()
            .or(self.installed().filter(|installed| !differs(installed)))
            .unwrap_or(self.display_package())
    }

    pub fn status(&self) -> RowStatus {
        let Some(installed) = self.installed() else { return RowStatus::Available };
        let order = |offer: Package| {
            (self.catalog.rules.compare_versions)(offer.version, installed.version)
        };
        let has_only_older = |listing| {
            self.offers()
                .filter(|offer| offer.listing_index == listing)
                .all(|offer| order(offer) == Some(Ordering::Less))
        };
        let comparable = !self.catalog.rules.first_source_wins;
        if installed.flags.contains(PackageFlags::DAMAGED) {
            RowStatus::Damaged
        } else if self.available_upgrade().is_some() {
            RowStatus::Upgradable
        } else if order(self.display_package()).is_none() {
            RowStatus::VersionDiffers
        } else if comparable && self.offers().any(|offer| has_only_older(offer.listing_index)) {
            RowStatus::NewerThanSource
        } else {
            RowStatus::Installed
        }
    }
}
