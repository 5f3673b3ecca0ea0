//! A view of all the packages in a catalog that share one name.

use std::cmp::Ordering;

use super::{Catalog, InstallLocation, Package, PackageFlags, PackageId, RelationRules, RowId};

/// Whether a row is installed, and how the installed version compares with the sources' versions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum RowStatus {
    Damaged,
    Upgradable,
    /// A source has a different version, which is neither older nor newer.
    VersionDiffers,
    /// A source has only older versions.
    NewerThanSource,
    Installed,
    Available,
}

impl RowStatus {
    /// Every status in declaration order, so that `ALL[status as usize] == status`.
    pub const ALL: [Self; 6] = [
        Self::Damaged,
        Self::Upgradable,
        Self::VersionDiffers,
        Self::NewerThanSource,
        Self::Installed,
        Self::Available,
    ];
}

/// All the packages with one name, which the browser shows as one line.
///
/// This is a cheap view into a [`Catalog`]. A row is never empty. Its installed packages come
/// first, followed by the offers (the packages from sources), best first.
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

    /// Returns the installed packages with this name: the one in system, then the one in home.
    pub fn installed_copies(&self) -> impl Iterator<Item = Package<'c>> + use<'c> {
        self.packages().take_while(Package::is_installed)
    }

    pub fn installed_in(&self, location: InstallLocation) -> Option<Package<'c>> {
        self.installed_copies().find(|copy| copy.install_location() == location)
    }

    /// Returns the first of [`Self::installed_copies`].
    pub fn installed(&self) -> Option<Package<'c>> {
        // This runs for every row at startup, so test the id before looking the package up.
        let first = self.package_ids[0];
        let catalog = self.catalog;
        ((first.0 as usize) < catalog.listings[0].len()).then(|| catalog.package(first))
    }

    /// Returns the packages that the sources offer, best first.
    pub fn offers(&self) -> impl Iterator<Item = Package<'c>> + use<'c> {
        self.packages().filter(|package| !package.is_installed())
    }

    /// Returns the best offer that suits the target's architecture.
    pub fn best_offer(&self) -> Option<Package<'c>> {
        self.offers().find(|offer| !offer.is_foreign_architecture())
    }

    /// Returns the package that represents the row in the list: the upgrade, else the best offer,
    /// else the first package, which is the installed one if there is one.
    pub fn display_package(&self) -> Package<'c> {
        let offer = self.available_upgrade().or_else(|| self.best_offer());
        offer.unwrap_or_else(|| self.catalog.package(self.package_ids[0]))
    }

    pub fn available_upgrade(&self) -> Option<Package<'c>> {
        self.installed()?.available_upgrade()
    }

    /// Returns the summary to show for the row. An installed package keeps its own, because a
    /// source may have a different program under the same name.
    pub fn summary(&self) -> &'c str {
        self.summary_package().summary
    }

    /// Returns the package that [`Self::summary`] comes from.
    pub(super) fn summary_package(&self) -> Package<'c> {
        let installed = self.installed().filter(|installed| !installed.summary.is_empty());
        installed.unwrap_or_else(|| self.display_package())
    }

    /// Returns true if `package` is an offer that may be a different program from the installed
    /// one. A different summary is the only evidence that every system has.
    pub(super) fn may_be_namesake(&self, package: &Package<'_>) -> bool {
        self.installed().is_some() && !package.is_installed() && package.summary != self.summary()
    }

    /// Returns the package that `show` and the panel describe. This is the installed one, unless a
    /// source has the same program in a version that is newer or cannot be compared with it.
    pub fn detail_package(&self) -> Package<'c> {
        let offer = self.display_package();
        let Some(installed) = self.installed() else { return offer };
        let order = (self.catalog.rules.compare_versions)(offer.version, installed.version);
        let could_replace = self.available_upgrade().is_some() || order.is_none();
        if could_replace && !self.may_be_namesake(&offer) { offer } else { installed }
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
