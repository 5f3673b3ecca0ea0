//! A request with its names looked up in the catalog.

use std::collections::{BTreeMap, BTreeSet};

use super::{Planner, RemovalMode, Request, RequestItem, StepReason};
use crate::base::{Error, ErrorKind, Result};
use crate::catalog::{Package, PackageFlags, PackageId, RowId};

/// One of these must be installed. The best comes first.
#[derive(Debug, Clone)]
pub struct GoalRequirement {
    pub candidates: Vec<PackageId>,
    pub reason: StepReason,
}

#[derive(Debug, Clone, Default)]
pub struct Goal {
    pub requirements: Vec<GoalRequirement>,
    /// Wanted as far as they can be had, each with the installed package whose place it takes.
    pub optional_upgrades: Vec<(PackageId, GoalRequirement)>,
    /// Upgrades go by the best source, whatever is installed.
    pub sync_to_sources: bool,
    pub removals: BTreeMap<PackageId, StepReason>,
    /// Installed packages whose removal may leave others broken.
    pub forced_removals: BTreeSet<PackageId>,
    /// Packages to install without what they need.
    pub without_dependencies: BTreeSet<PackageId>,
    pub lifted_holds: BTreeSet<RowId>,
    /// Installed packages that need not stay.
    pub removable: BTreeSet<PackageId>,
    /// Nothing new may be installed: someone who asks for a removal expects only that.
    pub removals_only: bool,
    /// Installed packages may go back to an older version, or over to another vendor.
    pub allow_downgrades: bool,
    pub notes: Vec<String>,
    pub has_unordered_versions: bool,
    pub to_mark_explicit: Vec<String>,
}

impl<'c> Planner<'c> {
    pub(super) fn build_goal(&self, request: &Request) -> Result<Goal, Vec<Error>> {
        let adds = |wish: &RequestItem| {
            matches!(
                wish,
                RequestItem::Install { .. } | RequestItem::Upgrade { .. } | RequestItem::UpgradeAll
            )
        };
        let follows_sources = request.items.contains(&RequestItem::Sync);
        let mut goal = Goal {
            removals_only: !request.items.iter().any(adds),
            sync_to_sources: follows_sources,
            allow_downgrades: follows_sources,
            ..Goal::default()
        };
        for wish in &request.items {
            if let RequestItem::Unhold { name } = wish {
                goal.lifted_holds.extend(self.catalog.find_row(name).map(|row| row.id));
            }
        }
        let mut problems = Vec::new();
        for wish in &request.items {
            if let Err(problem) = self.add_request_item(&mut goal, wish) {
                problems.push(problem.for_package(wish.name().unwrap_or_default()));
            }
        }
        if request
            .items
            .iter()
            .any(|wish| matches!(wish, RequestItem::Remove { mode: RemovalMode::Cascade, .. }))
        {
            self.cascade_removals(&mut goal);
        }
        for package in goal.removals.keys().map(|&id| self.catalog.package(id)) {
            if package.flags.contains(PackageFlags::PROTECTED)
                && !goal.forced_removals.contains(&package.id)
            {
                let message =
                    format!("cannot remove {}: it is part of the base system", package.name);
                let problem = Error::new(ErrorKind::Protected, message).for_package(package.name);
                problems.push(problem.hint("add --force if the system can do without it"));
            }
            problems.extend(self.require_not_held(&goal, &package).err());
        }
        goal.optional_upgrades.retain(|(old, _)| !goal.removals.contains_key(old));
        if problems.is_empty() { Ok(goal) } else { Err(problems) }
    }

    pub(super) fn is_held(&self, goal: &Goal, installed: &Package<'_>) -> bool {
        self.marks.held.contains(installed.name) && !goal.lifted_holds.contains(&installed.row().id)
    }

    pub(super) fn require_not_held(&self, goal: &Goal, installed: &Package<'_>) -> Result<()> {
        if !self.is_held(goal, installed) {
            return Ok(());
        }
        let name = installed.name;
        Err(Error::new(ErrorKind::Held, format!("{name} is held at {}", installed.version))
            .for_package(name)
            .hint(format!("run `pawl unhold {name}` first")))
    }

    fn add_request_item(&self, goal: &mut Goal, wish: &RequestItem) -> Result<()> {
        match wish {
            RequestItem::Install { name, version, source, with_dependencies, reinstall } => {
                if *reinstall
                    && self.location.is_system()
                    && self.catalog.find_installed(name).is_some()
                {
                    self.require_installed_here(name)?;
                }
                let mut candidates = self.candidates(name, version.as_ref(), *source)?;
                let is_in_effect = |package: &Package<'_>| {
                    self.visible_installed(package.row()).is_some_and(|copy| copy.id == package.id)
                };
                candidates.retain(|package| !package.is_installed() || is_in_effect(package));
                if candidates.is_empty() {
                    let message = format!(
                        "{name} is installed in home only, and no source has it for the system"
                    );
                    return Err(Error::new(ErrorKind::NotFound, message).hint("add --home"));
                }
                let exact = version.is_some() || source.is_some();
                self.add_install_requirement(
                    goal,
                    candidates,
                    exact,
                    *reinstall,
                    *with_dependencies,
                )?;
            }
            RequestItem::Remove { name, mode: how } => {
                for installed in self.find_packages_to_remove(name)? {
                    goal.removals.insert(installed.id, StepReason::Requested);
                    if *how == RemovalMode::Force {
                        goal.forced_removals.insert(installed.id);
                    }
                }
            }
            RequestItem::Upgrade { name } => {
                self.add_required_upgrade(goal, &self.require_installed_here(name)?)?
            }
            RequestItem::UpgradeAll => self.add_optional_upgrades(goal),
            RequestItem::Autoremove => self.remove_unused(goal),
            RequestItem::ExtraDependency { name, required_by: by } => {
                let lacking = |_| {
                    let message = format!("the built {by} needs {name}, which no source has");
                    Error::new(ErrorKind::UnmetDependency, message)
                        .for_package(by)
                        .hint(format!("build it anew with `pawl install {by} --rebuild`"))
                };
                let candidates = self
                    .candidates(name, None, None)
                    .map_err(lacking)?
                    .iter()
                    .take(1)
                    .map(|package| package.id)
                    .collect();
                goal.requirements.push(GoalRequirement {
                    candidates,
                    reason: StepReason::NeededBy { package: by.clone(), provided_name: None },
                });
            }
            RequestItem::Unhold { .. } | RequestItem::Sync | RequestItem::UseHomeLocation => {}
        }
        Ok(())
    }

    /// The package of this name in the place that is being changed.
    pub(super) fn require_installed_here(&self, name: &str) -> Result<Package<'c>> {
        let first = self.catalog.require_installed(name)?;
        self.installed_here(first.row()).ok_or_else(|| {
            let message = format!(
                "{name} is installed in {}, and not in {}",
                first.install_location().as_str(),
                self.location.as_str()
            );
            let hint = if self.location.is_system() {
                "change it on its own, with --home"
            } else {
                "change it on its own, without --home"
            };
            Error::new(ErrorKind::NotInstalled, message).for_package(name).hint(hint)
        })
    }

    fn add_install_requirement(
        &self,
        goal: &mut Goal,
        all: Vec<Package<'c>>,
        exact: bool,
        reinstall: bool,
        with_dependencies: bool,
    ) -> Result<()> {
        let mut candidates = all.clone();
        let mut reason = StepReason::Requested;
        if let Some(installed) = all.first().filter(|first| first.is_installed()) {
            let offers =
                || all[1..].iter().copied().filter(|offer| offer.row().id == installed.row().id);
            let damaged = installed.flags.contains(PackageFlags::DAMAGED);
            candidates = if reinstall || damaged {
                let same = installed
                    .same_version_in_source()
                    .filter(|offer| offers().any(|other| other.id == offer.id))
                    .or_else(|| offers().find(|offer| offer.version == installed.version));
                let Some(again) = same.or(offers().next()) else {
                    let message = format!("no source has {} to install it again", installed.name);
                    return Err(Error::new(ErrorKind::NotFound, message));
                };
                reason = if damaged { StepReason::Repair } else { reason };
                vec![again]
            } else {
                let newer = installed
                    .available_upgrade()
                    .filter(|_| !exact && !self.is_held(goal, installed));
                newer.into_iter().chain([*installed]).collect()
            };
            goal.to_mark_explicit.push(self.marks.key_for_package(installed));
            if candidates[0].is_installed() {
                let elsewhere =
                    if self.is_in_other_location(installed) { " in system" } else { "" };
                goal.notes.push(format!(
                    "{} is already installed{elsewhere}",
                    self.name_and_version(installed.id)
                ));
                if !exact {
                    self.note_unordered_versions(goal, installed);
                }
            }
        } else if self.catalog.rules.first_source_wins {
            candidates.truncate(1);
        }
        if let Some(installed) =
            self.installed_here(candidates[0].row()).filter(|_| !candidates[0].is_installed())
        {
            self.require_not_held(goal, &installed)?;
        }
        let candidates: Vec<_> = candidates.iter().map(|package| package.id).collect();
        if !with_dependencies {
            goal.without_dependencies.extend(&candidates);
        }
        goal.requirements.push(GoalRequirement { candidates, reason });
        Ok(())
    }
}
