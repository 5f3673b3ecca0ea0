//! Chooses the upgrades for installed packages, and adds notes about those that are not taken.

use super::goal::{Goal, GoalRequirement};
use super::{Planner, StepReason};
use crate::base::{Result, text};
use crate::catalog::{Package, PackageFlags, PackageId, RelationKind, RowStatus};

impl<'c> Planner<'c> {
    /// Returns the packages that could upgrade or replace an installed one, best first. The list is
    /// empty if the installed package is already the best.
    fn upgrade_candidates(&self, goal: &Goal, installed: &Package<'c>) -> Vec<Package<'c>> {
        let vendor = || installed.vendor();
        let mut candidates: Vec<_> = if goal.sync_to_sources {
            installed.row().offers().filter(|offer| !offer.is_foreign_architecture()).collect()
        } else if installed.available_upgrade().is_none()
            && self.replacing_packages(installed.id).next().is_none()
        {
            return Vec::new();
        } else {
            installed.upgrade_candidates().collect()
        };
        let mut successors: Vec<_> = self
            .replacing_packages(installed.id)
            .filter(|candidate| self.visible_installed(candidate.row()).is_none())
            .map(|candidate| candidate.id)
            .collect();
        successors
            .retain(|&id| goal.sync_to_sources || self.catalog.package(id).vendor() == vendor());
        self.sort_providers(&mut successors, installed.name);
        // Within one priority, a replacement of another name comes before the package's own
        // newer versions. The sort is stable.
        candidates.splice(..0, successors.into_iter().map(|id| self.catalog.package(id)));
        candidates.sort_by_key(Package::priority);
        if self.catalog.rules.first_source_wins {
            candidates.truncate(1);
        }
        // Among offers of the same name, version and priority, one that matches the installed
        // package comes first, so that the vendor does not change needlessly.
        for equals in candidates.chunk_by_mut(|a, b| {
            (a.name, a.version, a.priority()) == (b.name, b.version, b.priority())
        }) {
            equals.sort_by_key(|candidate| {
                candidate.version != installed.version || candidate.vendor() != vendor()
            });
        }
        let is_a_change = |candidate: &Package<'_>| {
            if candidate.name != installed.name {
                true
            } else if goal.sync_to_sources {
                !candidate.version.eq_ignore_ascii_case(installed.version)
                    || candidate.vendor() != vendor()
            } else {
                candidate.is_upgrade_of(installed)
            }
        };
        // Whatever ranks below the installed version is not an upgrade.
        candidates.into_iter().take_while(is_a_change).collect()
    }

    fn upgrade_requirement(&self, candidates: &[Package<'_>]) -> GoalRequirement {
        GoalRequirement {
            candidates: candidates.iter().map(|package| package.id).collect(),
            reason: StepReason::Upgrade,
        }
    }

    /// Adds an optional upgrade for every package in the location being changed. A full upgrade
    /// skips the packages that cannot be upgraded, instead of failing.
    pub(super) fn add_optional_upgrades(&self, goal: &mut Goal) {
        let (elsewhere, here): (Vec<_>, Vec<_>) =
            self.catalog.installed().partition(|installed| self.is_in_other_location(installed));
        here.iter().for_each(|installed| self.add_optional_upgrade(goal, installed));
        let upgradable_elsewhere: Vec<_> = elsewhere
            .iter()
            .filter(|installed| installed.available_upgrade().is_some())
            .map(|installed| installed.name)
            .collect();
        if self.location.is_system() && !upgradable_elsewhere.is_empty() {
            goal.notes.push(format!(
                "run `pawl upgrade --home` to upgrade {} in home",
                text::format_list(&upgradable_elsewhere)
            ));
        }
    }

    fn add_optional_upgrade(&self, goal: &mut Goal, installed: &Package<'c>) {
        let candidates = self.upgrade_candidates(goal, installed);
        if candidates.is_empty() {
            self.note_unordered_versions(goal, installed);
            return self.note_other_vendor(goal, installed);
        }
        match self.require_not_held(goal, installed) {
            Ok(()) => {
                goal.optional_upgrades.push((installed.id, self.upgrade_requirement(&candidates)))
            }
            Err(held) => goal.notes.push(held.message),
        }
    }

    /// Adds the upgrade of a package that the user named. Naming it also accepts a source's version
    /// that is neither newer nor older than the installed one.
    pub(super) fn add_required_upgrade(
        &self,
        goal: &mut Goal,
        installed: &Package<'c>,
    ) -> Result<()> {
        let mut candidates = self.upgrade_candidates(goal, installed);
        if candidates.is_empty() && installed.row().status() == RowStatus::VersionDiffers {
            candidates.push(installed.row().display_package());
        }
        if candidates.is_empty() {
            goal.notes.push(format!("{} is up to date", self.name_and_version(installed.id)));
            self.note_other_vendor(goal, installed);
            return Ok(());
        }
        self.require_not_held(goal, installed)?;
        goal.requirements.push(self.upgrade_requirement(&candidates[..1]));
        Ok(())
    }

    /// Adds a note if a newer version exists, but comes from another vendor.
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
            goal.notes.push(format!(
                "{name} {version} is from a different vendor, {theirs} \
                 instead of {ours}; run `pawl upgrade {name} --sync` to switch to it"
            ));
        }
    }

    /// Adds a note if the source's version differs from the installed one and neither is newer.
    pub(super) fn note_unordered_versions(&self, goal: &mut Goal, installed: &Package<'_>) {
        let row = installed.row();
        let name = installed.name;
        if row.status() != RowStatus::VersionDiffers {
            return;
        }
        let ours = installed.version;
        let theirs = row.display_package().version;
        goal.has_unordered_versions = true;
        goal.notes.push(format!(
            "{name} {ours} differs from the source's {theirs}, and neither is \
             known to be newer; run `pawl upgrade {name}` to install the source's version"
        ));
    }

    /// Returns the usable packages of other names that declare that they replace this one.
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
