//! What goes along with a removal, and what must stay.

use std::collections::BTreeSet;

use super::goal::Goal;
use super::{Planner, Reason, Removal, Wish};
use crate::base::Result;
use crate::catalog::{Package, RelationKind};

impl<'c> Planner<'c> {
    /// The installed package of that name, or else all that provide it.
    pub(super) fn meant_by_removal(&self, name: &str) -> Result<Vec<Package<'c>>> {
        let absent = match self.catalog.require_installed(name) {
            Ok(installed) if self.place.is_system() => return Ok(vec![installed]),
            Ok(_) => return Ok(vec![self.require_here(name)?]),
            Err(absent) => absent,
        };
        let ids: BTreeSet<_> = self.graph.provides_of(name).map(|edge| edge.package).collect();
        let mut providers: Vec<_> = ids.into_iter().map(|id| self.catalog.package(id)).collect();
        providers.retain(Package::is_installed);
        if !self.place.is_system() || providers.iter().any(|provider| !self.is_elsewhere(provider))
        {
            providers.retain(|provider| !self.is_elsewhere(provider));
        }
        match providers.first() {
            None => Err(absent),
            // The user may have meant the package of that name, so no other goes in its place.
            Some(other) if self.catalog.find(name).is_some() => {
                Err(absent.hint(format!("{} provides it", other.name)))
            }
            Some(_) => Ok(providers),
        }
    }

    pub(super) fn remove_unused(&self, goal: &mut Goal) {
        goal.removed.extend(self.unused(self.vital).into_iter().map(|id| (id, Reason::Unused)));
        for spared in self.unused(&[]).into_iter().filter(|id| self.vital.contains(id)) {
            let name = self.catalog.package(spared).name;
            goal.notes
                .push(format!("{name} stays, as it has a file that the system needs to start"));
        }
    }

    /// Whether removing these, and all that needs them, would take a vital package.
    pub(super) fn cascade_is_fatal(&self, mut goal: Goal) -> bool {
        self.cascade(&mut goal);
        self.vital.iter().any(|id| goal.removed.contains_key(id))
    }

    /// The wish that removes a package and what needs it, unless the system would then not start.
    pub fn safe_removal(&self, installed: &Package<'_>) -> Option<Wish> {
        let name = installed.name;
        // By its name alone, the other copy would go.
        if installed.row().installed()?.id != installed.id {
            return None;
        }
        let goal = Goal { removed: [(installed.id, Reason::Asked)].into(), ..Goal::default() };
        if self.cascade_is_fatal(goal) {
            return None;
        }
        Some(Wish::Remove { name: name.into(), how: Removal::Cascade })
    }

    /// Extends the removals to everything that they would leave broken.
    pub(super) fn cascade(&self, goal: &mut Goal) {
        let wanted: BTreeSet<_> = goal.wants.iter().map(|want| want.candidates[0]).collect();
        let mut pending: Vec<_> = goal.removed.keys().map(|&id| self.catalog.package(id)).collect();
        while let Some(gone) = pending.pop() {
            for edge in self.graph.incoming(gone.id, RelationKind::Requires) {
                let dependent = self.catalog.package(edge.package);
                let goes = |id| goal.removed.contains_key(&id);
                let stays = |id| {
                    wanted.contains(&id) || self.catalog.package(id).is_installed() && !goes(id)
                };
                let serves = |id| stays(id) && self.barrier(goal, id, dependent.id).is_none();
                let leaned_on_it =
                    dependent.is_installed() && self.serving(edge).any(|id| id == gone.id);
                if leaned_on_it && !goes(dependent.id) && !self.graph.providers(edge).any(serves) {
                    goal.removed.insert(dependent.id, Reason::Needs(gone.name.into()));
                    pending.push(dependent);
                }
            }
        }
    }
}
