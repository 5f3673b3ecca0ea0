//! What goes along with a removal, and what must stay.

use std::collections::BTreeSet;

use super::goal::Goal;
use super::{Planner, RemovalMode, RequestItem, StepReason};
use crate::base::Result;
use crate::catalog::{Package, RelationKind};

impl<'c> Planner<'c> {
    /// The installed package of that name, or else all that provide it.
    pub(super) fn find_packages_to_remove(&self, name: &str) -> Result<Vec<Package<'c>>> {
        let absent = match self.catalog.require_installed(name) {
            Ok(installed) if self.location.is_system() => return Ok(vec![installed]),
            Ok(_) => return Ok(vec![self.require_installed_here(name)?]),
            Err(absent) => absent,
        };
        let ids: BTreeSet<_> = self.graph.provides_named(name).map(|edge| edge.package).collect();
        let mut providers: Vec<_> = ids.into_iter().map(|id| self.catalog.package(id)).collect();
        providers.retain(Package::is_installed);
        if !self.location.is_system()
            || providers.iter().any(|provider| !self.is_in_other_location(provider))
        {
            providers.retain(|provider| !self.is_in_other_location(provider));
        }
        match providers.first() {
            None => Err(absent),
            // The user may have meant the package of that name, so no other goes in its place.
            Some(other) if self.catalog.find_row(name).is_some() => {
                Err(absent.hint(format!("{} provides it", other.name)))
            }
            Some(_) => Ok(providers),
        }
    }

    pub(super) fn remove_unused(&self, goal: &mut Goal) {
        goal.removals.extend(
            self.unused_packages(self.boot_critical).into_iter().map(|id| (id, StepReason::Unused)),
        );
        for spared in
            self.unused_packages(&[]).into_iter().filter(|id| self.boot_critical.contains(id))
        {
            let name = self.catalog.package(spared).name;
            goal.notes
                .push(format!("{name} stays, as it has a file that the system needs to start"));
        }
    }

    /// Whether removing these, and all that needs them, would take a vital package.
    pub(super) fn cascade_removes_boot_critical(&self, mut goal: Goal) -> bool {
        self.cascade_removals(&mut goal);
        self.boot_critical.iter().any(|id| goal.removals.contains_key(id))
    }

    /// The wish that removes a package and what needs it, unless the system would then not start.
    pub fn safe_removal_item(&self, installed: &Package<'_>) -> Option<RequestItem> {
        let name = installed.name;
        // By its name alone, the other copy would go.
        if installed.row().installed()?.id != installed.id {
            return None;
        }
        let goal =
            Goal { removals: [(installed.id, StepReason::Requested)].into(), ..Goal::default() };
        if self.cascade_removes_boot_critical(goal) {
            return None;
        }
        Some(RequestItem::Remove { name: name.into(), mode: RemovalMode::Cascade })
    }

    /// Extends the removals to everything that they would leave broken.
    pub(super) fn cascade_removals(&self, goal: &mut Goal) {
        let wanted: BTreeSet<_> = goal.requirements.iter().map(|want| want.candidates[0]).collect();
        let mut pending: Vec<_> =
            goal.removals.keys().map(|&id| self.catalog.package(id)).collect();
        while let Some(gone) = pending.pop() {
            for edge in self.graph.incoming_edges(gone.id, RelationKind::Requires) {
                let dependent = self.catalog.package(edge.package);
                let goes = |id| goal.removals.contains_key(&id);
                let stays = |id| {
                    wanted.contains(&id) || self.catalog.package(id).is_installed() && !goes(id)
                };
                let serves =
                    |id| stays(id) && self.location_restriction(goal, id, dependent.id).is_none();
                let leaned_on_it = dependent.is_installed()
                    && self.installed_providers(edge).any(|id| id == gone.id);
                if leaned_on_it && !goes(dependent.id) && !self.graph.providers(edge).any(serves) {
                    goal.removals
                        .insert(dependent.id, StepReason::NeedsRemovedPackage(gone.name.into()));
                    pending.push(dependent);
                }
            }
        }
    }
}
