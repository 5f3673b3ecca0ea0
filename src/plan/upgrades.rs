//! What takes an installed package's place in an upgrade.

use super::goal::{Goal, GoalRequirement};
use super::{Planner, StepReason};
use crate::base::{Result, text};
use crate::catalog::{Package, PackageFlags, PackageId, RelationKind, RowStatus};

impl<'c> Planner<'c> {
    /// What may take an installed package's place, best first. None if it is the best itself.
    fn upgrade_candidates(&self, goal: &Goal, installed: &Package<'c>) -> Vec<Package<'c>> {
        let vendor = || installed.vendor();
        let mut all: Vec<_> = match goal.sync_to_sources {
            true => {
                installed.row().offers().filter(|offer| !offer.is_foreign_architecture()).collect()
            }
            false
                if installed.available_upgrade().is_none()
                    && self.replacing_packages(installed.id).next().is_none() =>
            {
                return Vec::new();
            }
            false => installed.upgrade_candidates().collect(),
        };
        let mut successors: Vec<_> = self
            .replacing_packages(installed.id)
            .filter(|next| self.visible_installed(next.row()).is_none())
            .map(|next| next.id)
            .collect();
        successors
            .retain(|&id| goal.sync_to_sources || self.catalog.package(id).vendor() == vendor());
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
        let is_a_change = |next: &Package<'_>| match goal.sync_to_sources {
            _ if next.name != installed.name => true,
            true => {
                !next.version.eq_ignore_ascii_case(installed.version) || next.vendor() != vendor()
            }
            false => next.is_upgrade_of(installed),
        };
        all.into_iter().take_while(is_a_change).collect()
    }

    fn upgrade_requirement(&self, next: &[Package<'_>]) -> GoalRequirement {
        GoalRequirement {
            candidates: next.iter().map(|next| next.id).collect(),
            reason: StepReason::Upgrade,
        }
    }

    /// For an upgrade of everything, which leaves what it cannot have.
    pub(super) fn add_optional_upgrades(&self, goal: &mut Goal) {
        let (elsewhere, here): (Vec<_>, Vec<_>) =
            self.catalog.installed().partition(|installed| self.is_in_other_location(installed));
        here.iter().for_each(|installed| self.add_optional_upgrade(goal, installed));
        let waiting: Vec<_> = elsewhere
            .iter()
            .filter(|installed| installed.available_upgrade().is_some())
            .map(|installed| installed.name)
            .collect();
        if self.location.is_system() && !waiting.is_empty() {
            goal.notes.push(format!(
                "`pawl upgrade --home` upgrades {} in home",
                text::format_list(&waiting)
            ));
        }
    }

    fn add_optional_upgrade(&self, goal: &mut Goal, installed: &Package<'c>) {
        let next = self.upgrade_candidates(goal, installed);
        if next.is_empty() {
            self.note_unordered_versions(goal, installed);
            return self.note_other_vendor(goal, installed);
        }
        match self.require_not_held(goal, installed) {
            Ok(()) => goal.optional_upgrades.push((installed.id, self.upgrade_requirement(&next))),
            Err(held) => goal.notes.push(held.message),
        }
    }

    /// For a package that is named.
    pub(super) fn add_required_upgrade(
        &self,
        goal: &mut Goal,
        installed: &Package<'c>,
    ) -> Result<()> {
        let mut next = self.upgrade_candidates(goal, installed);
        if next.is_empty() && installed.row().status() == RowStatus::VersionDiffers {
            next.push(installed.row().display_package());
        }
        if next.is_empty() {
            goal.notes.push(format!("{} is up to date", self.name_and_version(installed.id)));
            self.note_other_vendor(goal, installed);
            return Ok(());
        }
        self.require_not_held(goal, installed)?;
        goal.requirements.push(self.upgrade_requirement(&next[..1]));
        Ok(())
    }

    fn note_other_vendor(&self, goal: &mut Goal, installed: &Package<'_>) {
        let Some(newer) =
            installed.row().best_offer().filter(|offer| offer.is_upgrade_of(installed))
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

    pub(super) fn note_unordered_versions(&self, goal: &mut Goal, installed: &Package<'_>) {
        let row = installed.row();
        let name = installed.name;
        if row.status() != RowStatus::VersionDiffers {
            return;
        }
        let ours = installed.version;
        let theirs = row.display_package().version;
        goal.has_unordered_versions = true;
        goal.notes.push(format!("{name} {ours} differs from the source's {theirs}, and neither is known to be newer; `pawl upgrade {name}` takes the source's"));
    }

    /// Packages of other names that say they replace this one.
    pub(super) fn replacing_packages(
        &self,
        installed: PackageId,
    ) -> impl Iterator<Item = Package<'c>> + use<'c> {
        let catalog = self.catalog;
        self.graph
            .incoming_edges(installed, RelationKind::Replaces)
            .map(|edge| catalog.package(edge.package))
            .filter(move |package| {
                let usable = !package.is_foreign_architecture()
                    && !package.flags.contains(PackageFlags::ON_REQUEST);
                usable && package.row().id != catalog.row_of(installed)
            })
    }
}
