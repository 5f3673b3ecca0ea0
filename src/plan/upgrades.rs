//! What takes an installed package's place in an upgrade.

use super::goal::{Goal, Want};
use super::{Planner, Reason};
use crate::catalog::{Flags, Package, PackageId, RelationKind, Standing};

impl<'c> Planner<'c> {
    pub(super) fn offer_upgrade(&self, goal: &mut Goal, installed: &Package<'_>) {
        let (row, name) = (installed.row(), installed.name);
        let successor =
            self.successors(installed.id).find(|successor| successor.row().installed().is_none());
        let want = match (row.upgrade(), successor) {
            (Some(newer), _) => Want { candidates: vec![newer.id], reason: Reason::Newer },
            (None, Some(next)) => {
                Want { candidates: vec![next.id], reason: Reason::Replaces(name.into()) }
            }
            (None, None) => {
                self.note_difference(goal, installed);
                return;
            }
        };
        match self.require_unheld(goal, installed) {
            Ok(()) => goal.upgrades.push(want),
            Err(held) => goal.notes.push(held.message),
        }
    }

    pub(super) fn note_difference(&self, goal: &mut Goal, installed: &Package<'_>) {
        let (row, name) = (installed.row(), installed.name);
        if row.standing() != Standing::Differs {
            return;
        }
        let (ours, theirs) = (installed.version, row.shown().version);
        goal.has_undecided = true;
        goal.notes.push(format!("{name} {ours} differs from the source's {theirs}, and neither is known to be newer; `pawl upgrade {name}` takes the source's"));
    }

    /// Packages of other names that say they replace this one.
    pub(super) fn successors(
        &self,
        installed: PackageId,
    ) -> impl Iterator<Item = Package<'c>> + use<'c> {
        let catalog = self.catalog;
        self.graph
            .incoming(installed, RelationKind::Replaces)
            .map(|edge| catalog.package(edge.package))
            .filter(move |package| {
                let usable = !package.is_foreign() && !package.flags.has(Flags::ON_REQUEST);
                usable && package.row().id != catalog.row_of(installed)
            })
    }
}
