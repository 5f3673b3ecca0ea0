//! Decides what a removal, a cascading removal or an autoremove takes away.

use std::collections::BTreeSet;

use super::goal::Goal;
use super::{Planner, RemovalMode, RequestItem, StepReason};
use crate::base::Result;
use crate::catalog::{Package, RelationKind};

impl<'c> Planner<'c> {
    /// Returns the installed package of this name or, failing that, the installed packages that
    /// provide the name. Providers in the location being changed are preferred.
    pub(super) fn find_packages_to_remove(&self, name: &str) -> Result<Vec<Package<'c>>> {
        let not_installed = match self.catalog.require_installed(name) {
            Ok(installed) if self.location.is_system() => return Ok(vec![installed]),
            Ok(_) => return Ok(vec![self.require_installed_here(name)?]),
            Err(not_installed) => not_installed,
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
            None => Err(not_installed),
            // The user may have meant the package of that name, so do not remove another instead.
            Some(other) if self.catalog.find_row(name).is_some() => {
                Err(not_installed.hint(format!("{} provides it", other.name)))
            }
            Some(_) => Ok(providers),
        }
    }

    /// Adds the unused dependencies to the goal's removals. A boot-critical one stays, with a note.
    pub(super) fn remove_unused(&self, goal: &mut Goal) {
        goal.removals.extend(
            self.unused_packages(self.boot_critical).into_iter().map(|id| (id, StepReason::Unused)),
        );
        for id in self.unused_packages(&[]).into_iter().filter(|id| self.boot_critical.contains(id))
        {
            let name = self.catalog.package(id).name;
            goal.notes.push(format!(
                "{name} is kept, because it has a file that the system needs to start"
            ));
        }
    }

    /// Returns true if cascading the goal's removals would remove a boot-critical package.
    pub(super) fn cascade_removes_boot_critical(&self, mut goal: Goal) -> bool {
        self.cascade_removals(&mut goal);
        self.boot_critical.iter().any(|id| goal.removals.contains_key(id))
    }

    /// Returns a request item that removes a package and its dependents. Returns `None` if that
    /// would stop the system from starting, or if the name alone does not select this package.
    pub fn safe_removal_item(&self, installed: &Package<'_>) -> Option<RequestItem> {
        let name = installed.name;
        // The name is installed in both locations, and removing by name would take the other copy.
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
        let requested: BTreeSet<_> =
            goal.requirements.iter().map(|requirement| requirement.candidates[0]).collect();
        let mut pending: Vec<_> =
            goal.removals.keys().map(|&id| self.catalog.package(id)).collect();
        while let Some(removed) = pending.pop() {
            for edge in self.graph.incoming_edges(removed.id, RelationKind::Requires) {
                let dependent = self.catalog.package(edge.package);
                let is_removed = |id| goal.removals.contains_key(&id);
                let will_be_installed = |id| {
                    requested.contains(&id)
                        || self.catalog.package(id).is_installed() && !is_removed(id)
                };
                let still_provides = |id| {
                    will_be_installed(id)
                        && self.location_restriction(goal, id, dependent.id).is_none()
                };
                let relied_on_removed = dependent.is_installed()
                    && self.installed_providers(edge).any(|id| id == removed.id);
                if relied_on_removed
                    && !is_removed(dependent.id)
                    && !self.graph.providers(edge).any(still_provides)
                {
                    goal.removals
                        .insert(dependent.id, StepReason::NeedsRemovedPackage(removed.name.into()));
                    pending.push(dependent);
                }
            }
        }
    }
}
