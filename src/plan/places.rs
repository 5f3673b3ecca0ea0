//! A change is made in one place, system or home. This is how it sees the other.
//!
//! A change in home cannot touch the system's packages, and may hide one behind a copy of its own.
//! A change in system cannot lean on home's packages, and must leave them working.

use super::goal::Goal;
use super::{Planner, Request, Wish};
use crate::catalog::{Edge, Package, PackageId, Place, Row, RowId};

/// The packages of one name of which only one can be in effect.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Slot(pub u32);

impl<'c> Planner<'c> {
    /// Where a package is installed unless a request says otherwise.
    pub fn installing_in(self, place: Place) -> Self {
        Self { usual_place: place, ..self }
    }

    /// The planner for the place that a request is about.
    pub(super) fn for_request(self, request: &Request) -> Self {
        let mut places =
            request.wishes.iter().filter_map(|wish| self.place_of_wish(wish)).peekable();
        let is_all_home = places.peek().is_some() && places.all(|place| place == Place::Home);
        let is_home = request.wishes.contains(&Wish::InHome) || is_all_home;
        let place =
            if is_home && self.catalog.rules.has_home { Place::Home } else { Place::System };
        Self { place, ..self }
    }

    /// What is upgraded or installed again stays where it is.
    fn place_of_wish(&self, wish: &Wish) -> Option<Place> {
        let row = wish.name().and_then(|name| self.catalog.find(name));
        let present = row.and_then(|row| row.installed_in(self.usual_place).or(row.installed()));
        let present = present.map(|installed| installed.place());
        let is_offered = row.is_some_and(|row| row.best_offer().is_some());
        match wish {
            Wish::Install { reinstall: false, .. }
                if is_offered && self.usual_place == Place::System =>
            {
                Some(Place::System)
            }
            Wish::Install { .. } | Wish::Upgrade { .. } => {
                Some(present.unwrap_or(self.usual_place))
            }
            Wish::UpgradeAll => Some(Place::System),
            _ => None,
        }
    }

    /// The installed package that an offer of this name would replace.
    pub(super) fn own(&self, row: Row<'c>) -> Option<Package<'c>> {
        row.installed_in(self.place)
    }

    /// The installed package of this name that the changed place sees.
    pub(super) fn in_effect(&self, row: Row<'c>) -> Option<Package<'c>> {
        self.own(row).or_else(|| row.installed_in(Place::System))
    }

    /// Installed, in the place that is not being changed.
    pub(super) fn is_elsewhere(&self, package: &Package<'_>) -> bool {
        package.is_installed() && package.place() != self.place
    }

    /// A change in system may take packages from home too, as Haiku's own does.
    pub(super) fn is_in_reach(&self, installed: &Package<'_>) -> bool {
        self.place.is_system() || !self.is_elsewhere(installed)
    }

    pub(super) fn slot_of(&self, id: PackageId) -> Slot {
        let is_apart = self.catalog.rules.has_home
            && self.place == Place::System
            && self.is_elsewhere(&self.catalog.package(id));
        Slot(self.catalog.row_of(id).0 * 2 + u32::from(is_apart))
    }

    pub(super) fn members_of(&self, slot: Slot) -> impl Iterator<Item = PackageId> {
        let members = self.catalog.row(RowId(slot.0 / 2)).members().iter().copied();
        members.filter(move |&id| self.slot_of(id) == slot)
    }

    /// Why a provider cannot serve the package that needs it, as the end of a sentence about it.
    pub(super) fn barrier(
        &self,
        goal: &Goal,
        provider: PackageId,
        needing: PackageId,
    ) -> Option<&'static str> {
        if !self.catalog.rules.has_home {
            return None;
        }
        let place_of = |package: Package<'_>| {
            if package.is_installed() { package.place() } else { self.place }
        };
        let provider = self.catalog.package(provider);
        let needing = self.catalog.package(needing);
        match (place_of(provider), place_of(needing)) {
            (Place::Home, Place::System) => Some("is in home, which the system cannot lean on"),
            (Place::System, Place::Home) if self.is_hidden(goal, &provider) => {
                Some("is hidden by the copy in home")
            }
            _ => None,
        }
    }

    pub(super) fn is_hidden(&self, goal: &Goal, package: &Package<'_>) -> bool {
        let in_home = package.row().installed_in(Place::Home);
        in_home.is_some_and(|copy| copy.id != package.id && !goal.removed.contains_key(&copy.id))
    }

    /// The installed packages that meet an installed package's relation as things are.
    pub(super) fn serving(&self, edge: &'c Edge) -> impl Iterator<Item = PackageId> {
        let installed = |id: &PackageId| self.catalog.package(*id).is_installed();
        let as_it_is = Goal::default();
        self.graph
            .providers(edge)
            .filter(installed)
            .filter(move |&id| self.barrier(&as_it_is, id, edge.package).is_none())
    }
}
