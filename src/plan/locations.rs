//! The rules for Haiku's two install locations, system and home. A plan is made for one of them.
//!
//! A change in home cannot touch the system's packages, but may hide one behind a copy in home.
//! A change in system cannot depend on home's packages, and must not leave them broken.
//! On the other systems every package is in the system location, and these rules have no effect.

use super::goal::Goal;
use super::{Planner, Request, RequestItem};
use crate::catalog::{Edge, InstallLocation, Package, PackageId, Row, RowId};

/// A group of packages of one name, of which a solution may contain at most one.
///
/// A row is normally one slot, numbered `2 * row`. During a change in system, a copy installed in
/// home gets slot `2 * row + 1`, so that it can stay beside the system's version.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct PackageSlot(pub u32);

impl<'c> Planner<'c> {
    /// Sets where packages are installed unless a request says otherwise.
    pub fn with_default_location(self, location: InstallLocation) -> Self {
        Self { default_location: location, ..self }
    }

    /// Returns a planner for the location that a request changes. That is home if the request asks
    /// for it, or if every item that implies a location implies home.
    pub(super) fn for_request(self, request: &Request) -> Self {
        let mut locations =
            request.items.iter().filter_map(|item| self.location_of_item(item)).peekable();
        let is_all_home = locations.peek().is_some()
            && locations.all(|location| location == InstallLocation::Home);
        let is_home = request.items.contains(&RequestItem::UseHomeLocation) || is_all_home;
        let location = if is_home && self.catalog.rules.has_home_location {
            InstallLocation::Home
        } else {
            InstallLocation::System
        };
        Self { location, ..self }
    }

    /// Returns the location that an item implies, if any. A package that is upgraded or reinstalled
    /// stays where it is.
    fn location_of_item(&self, item: &RequestItem) -> Option<InstallLocation> {
        let row = item.name().and_then(|name| self.catalog.find_row(name));
        let installed =
            row.and_then(|row| row.installed_in(self.default_location).or(row.installed()));
        let installed_location = installed.map(|installed| installed.install_location());
        let is_offered = row.is_some_and(|row| row.best_offer().is_some());
        match item {
            RequestItem::Install { reinstall: false, .. }
                if is_offered && self.default_location == InstallLocation::System =>
            {
                Some(InstallLocation::System)
            }
            RequestItem::Install { .. } | RequestItem::Upgrade { .. } => {
                Some(installed_location.unwrap_or(self.default_location))
            }
            RequestItem::UpgradeAll => Some(InstallLocation::System),
            _ => None,
        }
    }

    /// Returns the row's package that is installed in the location being changed.
    pub(super) fn installed_here(&self, row: Row<'c>) -> Option<Package<'c>> {
        row.installed_in(self.location)
    }

    /// Returns the row's installed package as seen from the location being changed. Home falls back
    /// to the system's copy.
    pub(super) fn visible_installed(&self, row: Row<'c>) -> Option<Package<'c>> {
        self.installed_here(row).or_else(|| row.installed_in(InstallLocation::System))
    }

    /// Returns true if the package is installed, but not in the location being changed.
    pub(super) fn is_in_other_location(&self, package: &Package<'_>) -> bool {
        package.is_installed() && package.install_location() != self.location
    }

    /// Returns true if the plan may remove or replace this package. A change in system may remove
    /// packages from home too, as Haiku's own package manager does.
    pub(super) fn can_modify(&self, installed: &Package<'_>) -> bool {
        self.location.is_system() || !self.is_in_other_location(installed)
    }

    pub(super) fn slot_of(&self, id: PackageId) -> PackageSlot {
        let has_separate_slot = self.catalog.rules.has_home_location
            && self.location == InstallLocation::System
            && self.is_in_other_location(&self.catalog.package(id));
        PackageSlot(self.catalog.row_of(id).0 * 2 + u32::from(has_separate_slot))
    }

    pub(super) fn packages_in_slot(&self, slot: PackageSlot) -> impl Iterator<Item = PackageId> {
        let members = self.catalog.row(RowId(slot.0 / 2)).package_ids().iter().copied();
        members.filter(move |&id| self.slot_of(id) == slot)
    }

    /// Returns why `provider`'s location keeps it from satisfying `dependent`, or `None` if it does
    /// not. The text completes a sentence that starts with the provider's name.
    pub(super) fn location_restriction(
        &self,
        goal: &Goal,
        provider: PackageId,
        dependent: PackageId,
    ) -> Option<&'static str> {
        if !self.catalog.rules.has_home_location {
            return None;
        }
        let location_of = |package: Package<'_>| {
            if package.is_installed() { package.install_location() } else { self.location }
        };
        let provider = self.catalog.package(provider);
        let dependent = self.catalog.package(dependent);
        match (location_of(provider), location_of(dependent)) {
            (InstallLocation::Home, InstallLocation::System) => {
                Some("is in home, and system packages cannot depend on packages in home")
            }
            (InstallLocation::System, InstallLocation::Home)
                if self.is_shadowed_by_home(goal, &provider) =>
            {
                Some("is hidden by the copy in home")
            }
            _ => None,
        }
    }

    /// Returns true if another package of this name is installed in home and is not being removed.
    pub(super) fn is_shadowed_by_home(&self, goal: &Goal, package: &Package<'_>) -> bool {
        let in_home = package.row().installed_in(InstallLocation::Home);
        in_home.is_some_and(|copy| copy.id != package.id && !goal.removals.contains_key(&copy.id))
    }

    /// Returns the installed packages that currently satisfy an installed package's relation.
    pub(super) fn installed_providers(&self, edge: &'c Edge) -> impl Iterator<Item = PackageId> {
        let installed = |id: &PackageId| self.catalog.package(*id).is_installed();
        let empty_goal = Goal::default();
        self.graph
            .providers(edge)
            .filter(installed)
            .filter(move |&id| self.location_restriction(&empty_goal, id, edge.package).is_none())
    }
}
