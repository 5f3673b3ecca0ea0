//! What takes an installed package's place in an upgrade.

use super::goal::{Goal, Want};
use super::{Planner, Reason};
use crate::base::{Result, text};
use crate::catalog::{Flags, Package, PackageId, RelationKind, Standing};

impl<'c> Planner<'c> {
    /// What may take an installed package's place, best first. None if it is the best itself.
    fn replacements(&self, goal: &Goal, installed: &Package<'c>) -> Vec<Package<'c>> {
        let vendor = || installed.vendor();
        let mut all: Vec<_> = match goal.follows_sources {
            true => installed.row().offers().filter(|offer| !offer.is_foreign()).collect(),
            false
                if installed.upgrade().is_none()
                    && self.successors(installed.id).next().is_none() =>
            {
                return Vec::new();
            }
            false => installed.followers().collect(),
        };
        let mut successors: Vec<_> = self
            .successors(installed.id)
            .filter(|next| self.in_effect(next.row()).is_none())
            .map(|next| next.id)
            .collect();
        successors
            .retain(|&id| goal.follows_sources || self.catalog.package(id).vendor() == vendor());
        self.sort_providers(&mut successors, installed.name);
        // Within one priority, a package that replaces it goes before its own new versions.
        all.splice(..0, successors.into_iter().map(|id| self.catalog.package(id)));
        all.sort_by_key(Package::priority);
        if self.catalog.rules.first_source_wins {
            all.truncate(1);
        }
        // Of equals, the very package that is installed goes first.
        for equals in all.chunk_by_mut(|a, b| {
            (a.name, a.version, a.priority()) == (b.name, b.version, b.priority())
        }) {
            equals
                .sort_by_key(|next| next.version != installed.version || next.vendor() != vendor());
        }
        let is_a_change = |next: &Package<'_>| match goal.follows_sources {
            _ if next.name != installed.name => true,
            true => {
                !next.version.eq_ignore_ascii_case(installed.version) || next.vendor() != vendor()
            }
            false => next.upgrades(installed),
        };
        all.into_iter().take_while(is_a_change).collect()
    }

    fn want_of(&self, next: &[Package<'_>]) -> Want {
        Want { candidates: next.iter().map(|next| next.id).collect(), reason: Reason::Newer }
    }

    /// For an upgrade of everything, which leaves what it cannot have.
    pub(super) fn offer_upgrades(&self, goal: &mut Goal) {
        let (elsewhere, here): (Vec<_>, Vec<_>) =
            self.catalog.installed().partition(|installed| self.is_elsewhere(installed));
        here.iter().for_each(|installed| self.offer_upgrade(goal, installed));
        let waiting: Vec<_> = elsewhere
            .iter()
            .filter(|installed| installed.upgrade().is_some())
            .map(|installed| installed.name)
            .collect();
        if self.place.is_system() && !waiting.is_empty() {
            goal.notes
                .push(format!("`pawl upgrade --home` upgrades {} in home", text::list(&waiting)));
        }
    }

    fn offer_upgrade(&self, goal: &mut Goal, installed: &Package<'c>) {
        let next = self.replacements(goal, installed);
        if next.is_empty() {
            self.note_difference(goal, installed);
            return self.note_other_vendor(goal, installed);
        }
        match self.require_unheld(goal, installed) {
            Ok(()) => goal.upgrades.push((installed.id, self.want_of(&next))),
            Err(held) => goal.notes.push(held.message),
        }
    }

    /// For a package that is named.
    pub(super) fn require_upgrade(&self, goal: &mut Goal, installed: &Package<'c>) -> Result<()> {
        let mut next = self.replacements(goal, installed);
        if next.is_empty() && installed.row().standing() == Standing::Differs {
            next.push(installed.row().shown());
        }
        if next.is_empty() {
            goal.notes.push(format!("{} is up to date", self.label(installed.id)));
            self.note_other_vendor(goal, installed);
            return Ok(());
        }
        self.require_unheld(goal, installed)?;
        goal.wants.push(self.want_of(&next[..1]));
        Ok(())
    }

    fn note_other_vendor(&self, goal: &mut Goal, installed: &Package<'_>) {
        let Some(newer) = installed.row().best_offer().filter(|offer| offer.upgrades(installed))
        else {
            return;
        };
        let name = installed.name;
        let version = newer.version;
        if let (Some(ours), Some(theirs)) = (installed.vendor(), newer.vendor())
            && ours != theirs
        {
            goal.notes.push(format!("{name} {version} is from another vendor, {theirs} instead of {ours}; `pawl upgrade {name} --sync` takes it"));
        }
    }

    pub(super) fn note_difference(&self, goal: &mut Goal, installed: &Package<'_>) {
        let row = installed.row();
        let name = installed.name;
        if row.standing() != Standing::Differs {
            return;
        }
        let ours = installed.version;
        let theirs = row.shown().version;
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
