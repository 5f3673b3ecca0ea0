//! A name: its installed package and all that the sources offer under it.

use std::cmp::Ordering;

use super::{Catalog, Flags, Package, PackageId, Place, RowId, Rules};

/// How the installed version stands to those of the sources.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    Damaged,
    Upgradable,
    /// A source has another version, and the two have no order.
    Differs,
    /// A source has only older versions.
    Ahead,
    Installed,
    Available,
}

impl Standing {
    /// In the order of their numbers.
    pub const ALL: [Self; 6] = [
        Self::Damaged,
        Self::Upgradable,
        Self::Differs,
        Self::Ahead,
        Self::Installed,
        Self::Available,
    ];
}

#[derive(Clone, Copy)]
pub struct Row<'c> {
    pub(super) catalog: &'c Catalog,
    pub id: RowId,
    pub(super) members: &'c [PackageId],
}

impl<'c> Row<'c> {
    pub fn rules(&self) -> &'static Rules {
        self.catalog.rules
    }

    pub fn members(&self) -> &'c [PackageId] {
        self.members
    }

    pub fn packages(&self) -> impl Iterator<Item = Package<'c>> + use<'c> {
        let catalog = self.catalog;
        self.members.iter().map(|&id| catalog.package(id))
    }

    pub fn name(&self) -> &'c str {
        self.catalog.package(self.members[0]).name
    }

    /// The installed packages of this name: the system's, then the one in home.
    pub fn copies(&self) -> impl Iterator<Item = Package<'c>> + use<'c> {
        self.packages().take_while(Package::is_installed)
    }

    pub fn installed_in(&self, place: Place) -> Option<Package<'c>> {
        self.copies().find(|copy| copy.place() == place)
    }

    /// The first of `copies`.
    pub fn installed(&self) -> Option<Package<'c>> {
        // Asked of every row at the start, so it goes by the id and spares the look-up.
        let first = self.members[0];
        let catalog = self.catalog;
        ((first.0 as usize) < catalog.listings[0].len()).then(|| catalog.package(first))
    }

    /// What the sources offer, best first.
    pub fn offers(&self) -> impl Iterator<Item = Package<'c>> + use<'c> {
        self.packages().filter(|found| !found.is_installed())
    }

    pub fn best_offer(&self) -> Option<Package<'c>> {
        self.offers().find(|offer| !offer.is_foreign())
    }

    /// The package that stands for the name: its upgrade, the best offer, or the installed one.
    pub fn shown(&self) -> Package<'c> {
        let offer = self.upgrade().or_else(|| self.best_offer());
        offer.unwrap_or_else(|| self.catalog.package(self.members[0]))
    }

    pub fn upgrade(&self) -> Option<Package<'c>> {
        self.installed()?.upgrade()
    }

    /// The version that `show` and the panel describe: the installed one, unless a source has one
    /// that is newer, or may be.
    pub fn described(&self) -> Package<'c> {
        let differs = |installed: &Package<'_>| {
            (self.catalog.rules.compare)(self.shown().version, installed.version).is_none()
        };
        self.upgrade()
            .or(self.installed().filter(|installed| !differs(installed)))
            .unwrap_or(self.shown())
    }

    pub fn standing(&self) -> Standing {
        let Some(installed) = self.installed() else { return Standing::Available };
        let order = |offer: Package| (self.catalog.rules.compare)(offer.version, installed.version);
        let has_only_older = |listing| {
            self.offers()
                .filter(|offer| offer.listing == listing)
                .all(|offer| order(offer) == Some(Ordering::Less))
        };
        let comparable = !self.catalog.rules.first_source_wins;
        if installed.flags.has(Flags::DAMAGED) {
            Standing::Damaged
        } else if self.upgrade().is_some() {
            Standing::Upgradable
        } else if order(self.shown()).is_none() {
            Standing::Differs
        } else if comparable && self.offers().any(|offer| has_only_older(offer.listing)) {
            Standing::Ahead
        } else {
            Standing::Installed
        }
    }
}
