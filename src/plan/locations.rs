//! A change is made in one place, system or home. This is how it sees the other.
//!
//! A change in home cannot touch the system's packages, and may hide one behind a copy of its own.
//! A change in system cannot lean on home's packages, and must leave them working.

use super::goal::Goal;
use super::{Planner, Request, RequestItem};
use crate::catalog::{Edge, InstallLocation, Package, PackageId, Row, RowId};

/// The packages of one name of which only one can be in effect.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct PackageSlot(pub u32);

impl<'c> Planner<'c> {
    /// Where a package is installed unless a request says otherwise.
    pub fn with_default_location(self, place: InstallLocation) -> Self {
        Self { default_location: place, ..self }
    }

    /// The planner for the place that a request is about.
    pub(super) fn for_request(self, request: &Request) -> Self {
        let mut places =
            request.items.iter().filter_map(|wish| self.location_of_item(wish)).peekable();
        let is_all_home =
            places.peek().is_some() && places.all(|place| place == InstallLocation::Home);
        let is_home = request.items.contains(&RequestItem::UseHomeLocation) || is_all_home;
        let place = if is_home && self.catalog.rules.has_home_location {
            InstallLocation::Home
        } else {
            InstallLocation::System
        };
        Self { location: place, ..self }
    }

    /// What is upgraded or installed again stays where it is.
    fn location_of_item(&self, wish: &RequestItem) -> Option<InstallLocation> {
        let row = wish.name().and_then(|name| self.catalog.find_row(name));
        let present =
            row.and_then(|row| row.installed_in(self.default_location).or(row.installed()));
        let present = present.map(|installed| installed.install_location());
        let is_offered = row.is_some_and(|row| row.best_offer().is_some());
        match wish {
            RequestItem::Install { reinstall: false, .. }
                if is_offered && self.default_location == InstallLocation::System =>
            {
                Some(InstallLocation::System)
            }
            RequestItem::Install { .. } | RequestItem::Upgrade { .. } => {
                Some(present.unwrap_or(self.default_location))
            }
            RequestItem::UpgradeAll => Some(InstallLocation::System),
            _ => None,
        }
    }

    /// The installed package that an offer of this name would replace.
    pub(super) fn installed_here(&self, row: Row<'c>) -> Option<Package<'c>> {
        row.installed_in(self.location)
    }

    /// The installed package of this name that the changed place sees.
    pub(super) fn visible_installed(&self, row: Row<'c>) -> Option<Package<'c>> {
        self.installed_here(row).or_else(|| row.installed_in(InstallLocation::System))
    }

    /// Installed, in the place that is not being changed.
    pub(super) fn is_in_other_location(&self, package: &Package<'_>) -> bool {
        package.is_installed() && package.install_location() != self.location
    }

    /// A change in system may take packages from home too, as Haiku's own does.
    pub(super) fn can_modify(&self, installed: &Package<'_>) -> bool {
        self.location.is_system() || !self.is_in_other_location(installed)
    }

    pub(super) fn slot_of(&self, id: PackageId) -> PackageSlot {
        let is_apart = self.catalog.rules.has_home_location
            && self.location == InstallLocation::System
            && self.is_in_other_location(&self.catalog.package(id));
        PackageSlot(self.catalog.row_of(id).0 * 2 + u32::from(is_apart))
    }

    pub(super) fn packages_in_slot(&self, slot: PackageSlot) -> impl Iterator<Item = PackageId> {
        let members = self.catalog.row(RowId(slot.0 / 2)).package_ids().iter().copied();
        members.filter(move |&id| self.slot_of(id) == slot)
    }

    /// Why a provider cannot serve the package that needs it, as the end of a sentence about it.
    pub(super) fn location_restriction(
        &self,
        goal: &Goal,
        provider: PackageId,
        needing: PackageId,
    ) -> Option<&'static str> {
        if !self.catalog.rules.has_home_location {
            return None;
        }
        let place_of = |package: Package<'_>| {
            if package.is_installed() { package.install_location() } else { self.location }
        };
        let provider = self.catalog.package(provider);
        let needing = self.catalog.package(needing);
        match (place_of(provider), place_of(needing)) {
            (InstallLocation::Home, InstallLocation::System) => {
                Some("is in home, which the system cannot lean on")
            }
            (InstallLocation::System, InstallLocation::Home)
                if self.is_shadowed_by_home(goal, &provider) =>
            {
                Some("is hidden by the copy in home")
            }
            _ => None,
        }
    }

    pub(super) fn is_shadowed_by_home(&self, goal: &Goal, package: &Package<'_>) -> bool {
        let in_home = package.row().installed_in(InstallLocation::Home);
        in_home.is_some_and(|copy| copy.id != package.id && !goal.removals.contains_key(&copy.id))
    }

    /// The installed packages that meet an installed package's relation as things are.
    pub(super) fn installed_providers(&self, edge: &'c Edge) -> impl Iterator<Item = PackageId> {
        let installed = |id: &PackageId| self.catalog.package(*id).is_installed();
        let as_it_is = Goal::default();
        self.graph
            .providers(edge)
            .filter(installed)
            .filter(move |&id| self.location_restriction(&as_it_is, id, edge.package).is_none())
    }
}
