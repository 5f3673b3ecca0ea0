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
            Ok(installed) => return Ok(vec![installed]),
            Err(absent) => absent,
        };
        let ids: BTreeSet<_> = self.graph.provides_of(name).map(|edge| edge.package).collect();
        let mut providers: Vec<_> = ids.into_iter().map(|id| self.catalog.package(id)).collect();
        providers.retain(Package::is_installed);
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
        let rows = self.unused(self.vital).into_iter().map(|id| self.catalog.row_of(id));
        goal.removed.extend(rows.map(|row| (row, Reason::Unused)));
        for spared in self.unused(&[]).into_iter().filter(|id| self.vital.contains(id)) {
            let name = self.catalog.package(spared).name;
            goal.notes
                .push(format!("{name} stays, as it has a file that the system needs to start"));
        }
    }

    /// Whether removing these, and all that needs them, would take a vital package.
    pub(super) fn cascade_is_fatal(&self, mut goal: Goal) -> bool {
        self.cascade(&mut goal);
        let mut vital = self.vital.iter().map(|&id| self.catalog.row_of(id));
        vital.any(|row| goal.removed.contains_key(&row))
    }

    /// The wish that removes a package and what needs it, unless the system would then not start.
    pub fn safe_removal(&self, name: &str) -> Option<Wish> {
        let installed = self.catalog.find_installed(name)?;
        let goal =
            Goal { removed: [(installed.row().id, Reason::Asked)].into(), ..Goal::default() };
        if self.cascade_is_fatal(goal) {
            return None;
        }
        Some(Wish::Remove { name: name.into(), how: Removal::Cascade })
    }

    /// Extends the removals to everything that they would leave broken.
    pub(super) fn cascade(&self, goal: &mut Goal) {
        let wanted: BTreeSet<_> = goal.wants.iter().map(|want| want.candidates[0]).collect();
        let mut pending: Vec<_> =
            goal.removed.keys().filter_map(|&row| self.catalog.row(row).installed()).collect();
        while let Some(gone) = pending.pop() {
            for edge in self.graph.incoming(gone.id, RelationKind::Requires) {
                let dependent = self.catalog.package(edge.package);
                let goes = |id| goal.removed.contains_key(&self.catalog.row_of(id));
                let stays = |id| {
                    wanted.contains(&id) || self.catalog.package(id).is_installed() && !goes(id)
                };
                if dependent.is_installed()
                    && !goes(dependent.id)
                    && !self.graph.providers(edge).any(stays)
                {
                    goal.removed.insert(dependent.row().id, Reason::Needs(gone.name.into()));
                    pending.push(dependent);
                }
            }
        }
    }
}
