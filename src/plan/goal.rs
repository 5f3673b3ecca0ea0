//! Builds a [`Goal`] from a request, by looking up its names in the catalog.

use std::collections::{BTreeMap, BTreeSet};

use super::{Planner, RemovalMode, Request, RequestItem, StepReason};
use crate::base::{Error, ErrorKind, Result};
use crate::catalog::{Package, PackageFlags, PackageId, RowId};

/// A requirement that one of `candidates` is installed. The best candidate comes first.
#[derive(Debug, Clone)]
pub struct GoalRequirement {
    pub candidates: Vec<PackageId>,
    pub reason: StepReason,
}

/// A request in terms of package ids: what must be installed, what must be removed, and what the
/// solver may change to get there.
///
/// `Planner::build_goal` makes it. Later stages solve modified copies to find out what else is
/// possible. The last three fields are only passed on to the `Plan`, where they are documented.
#[derive(Debug, Clone, Default)]
pub struct Goal {
    pub requirements: Vec<GoalRequirement>,
    /// Upgrades to make where possible, each with the installed package that it replaces.
    pub optional_upgrades: Vec<(PackageId, GoalRequirement)>,
    /// Upgrades take the best source's version, even if it is older or from another vendor.
    pub sync_to_sources: bool,
    /// The installed packages that must be removed, each with the reason.
    pub removals: BTreeMap<PackageId, StepReason>,
    /// Installed packages whose removal may leave others broken.
    pub forced_removals: BTreeSet<PackageId>,
    /// Packages to install without their dependencies.
    pub without_dependencies: BTreeSet<PackageId>,
    /// The held names that this request unholds.
    pub lifted_holds: BTreeSet<RowId>,
    /// Installed packages that the solver may drop. Used to find which removals would help.
    pub removable: BTreeSet<PackageId>,
    /// Nothing new may be installed: someone who asks for a removal expects only that.
    pub removals_only: bool,
    /// Installed packages may go back to an older version, or over to another vendor.
    pub allow_downgrades: bool,
    pub notes: Vec<String>,
    pub has_unordered_versions: bool,
    pub to_mark_explicit: Vec<String>,
}

/// How one install item of a request is to be carried out.
struct InstallOptions {
    /// The user named a version or a source, so an installed match is not upgraded.
    exact: bool,
    reinstall: bool,
    with_dependencies: bool,
}

impl<'c> Planner<'c> {
    /// Builds the goal, or returns every problem that shows without solving, such as an unknown
    /// name or the removal of a held package.
    pub(super) fn build_goal(&self, request: &Request) -> Result<Goal, Vec<Error>> {
        let installs_or_upgrades = |item: &RequestItem| {
            matches!(
                item,
                RequestItem::Install { .. } | RequestItem::Upgrade { .. } | RequestItem::UpgradeAll
            )
        };
        let sync = request.items.contains(&RequestItem::Sync);
        let mut goal = Goal {
            removals_only: !request.items.iter().any(installs_or_upgrades),
            sync_to_sources: sync,
            allow_downgrades: sync,
            ..Goal::default()
        };
        for item in &request.items {
            if let RequestItem::Unhold { name } = item {
                goal.lifted_holds.extend(self.catalog.find_row(name).map(|row| row.id));
            }
        }
        let mut problems = Vec::new();
        for item in &request.items {
            if let Err(problem) = self.add_request_item(&mut goal, item) {
                problems.push(problem.for_package(item.name().unwrap_or_default()));
            }
        }
        if request
            .items
            .iter()
            .any(|item| matches!(item, RequestItem::Remove { mode: RemovalMode::Cascade, .. }))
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
                problems.push(problem.hint("add --force to remove it anyway"));
            }
            problems.extend(self.require_not_held(&goal, &package).err());
        }
        goal.optional_upgrades.retain(|(old, _)| !goal.removals.contains_key(old));
        if problems.is_empty() { Ok(goal) } else { Err(problems) }
    }

    /// Returns true if the package is held and the goal does not unhold it.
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

    fn add_request_item(&self, goal: &mut Goal, item: &RequestItem) -> Result<()> {
        match item {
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
                        "{name} is only installed in home, and no source has it to install in \
                         system"
                    );
                    return Err(Error::new(ErrorKind::NotFound, message).hint("add --home"));
                }
                let options = InstallOptions {
                    exact: version.is_some() || source.is_some(),
                    reinstall: *reinstall,
                    with_dependencies: *with_dependencies,
                };
                self.add_install_requirement(goal, candidates, options)?;
            }
            RequestItem::Remove { name, mode } => {
                for installed in self.find_packages_to_remove(name)? {
                    goal.removals.insert(installed.id, StepReason::Requested);
                    if *mode == RemovalMode::Force {
                        goal.forced_removals.insert(installed.id);
                    }
                }
            }
            RequestItem::Upgrade { name } => {
                self.add_required_upgrade(goal, &self.require_installed_here(name)?)?
            }
            RequestItem::UpgradeAll => self.add_optional_upgrades(goal),
            RequestItem::Autoremove => self.remove_unused(goal),
            RequestItem::ExtraDependency { name, required_by } => {
                let missing_error = |_| {
                    let message = format!(
                        "the build of {required_by} depends on {name}, which no source has"
                    );
                    Error::new(ErrorKind::UnmetDependency, message)
                        .for_package(required_by)
                        .hint(format!("rebuild it with `pawl install {required_by} --rebuild`"))
                };
                let candidates = self
                    .candidates(name, None, None)
                    .map_err(missing_error)?
                    .iter()
                    .take(1)
                    .map(|package| package.id)
                    .collect();
                goal.requirements.push(GoalRequirement {
                    candidates,
                    reason: StepReason::NeededBy {
                        package: required_by.clone(),
                        provided_name: None,
                    },
                });
            }
            RequestItem::Unhold { .. } | RequestItem::Sync | RequestItem::UseHomeLocation => {}
        }
        Ok(())
    }

    /// Returns the package of this name that is installed in the location being changed.
    pub(super) fn require_installed_here(&self, name: &str) -> Result<Package<'c>> {
        let first = self.catalog.require_installed(name)?;
        self.installed_here(first.row()).ok_or_else(|| {
            let message = format!(
                "{name} is installed in {}, not in {}",
                first.install_location().as_str(),
                self.location.as_str()
            );
            let hint = if self.location.is_system() {
                "change it in a separate command, with --home"
            } else {
                "change it in a separate command, without --home"
            };
            Error::new(ErrorKind::NotInstalled, message).for_package(name).hint(hint)
        })
    }

    /// Adds the requirement for an install item. `matches` holds the packages that the item can
    /// mean, best first, and is not empty.
    ///
    /// If the best match is already installed, it is reinstalled (on request, or if it is damaged),
    /// upgraded or left alone. In each case it becomes explicitly installed.
    fn add_install_requirement(
        &self,
        goal: &mut Goal,
        matches: Vec<Package<'c>>,
        options: InstallOptions,
    ) -> Result<()> {
        let InstallOptions { exact, reinstall, with_dependencies } = options;
        let mut candidates = matches.clone();
        let mut reason = StepReason::Requested;
        if let Some(installed) = matches.first().filter(|first| first.is_installed()) {
            let offers = || {
                matches[1..].iter().copied().filter(|offer| offer.row().id == installed.row().id)
            };
            let damaged = installed.flags.contains(PackageFlags::DAMAGED);
            candidates = if reinstall || damaged {
                let same_version = installed
                    .same_version_in_source()
                    .filter(|offer| offers().any(|other| other.id == offer.id))
                    .or_else(|| offers().find(|offer| offer.version == installed.version));
                let Some(offer) = same_version.or(offers().next()) else {
                    let message = format!("cannot reinstall {}: no source has it", installed.name);
                    return Err(Error::new(ErrorKind::NotFound, message));
                };
                if damaged {
                    reason = StepReason::Repair;
                }
                vec![offer]
            } else if let Some(newer) = installed.available_upgrade()
                && !exact
                && !self.is_held(goal, installed)
            {
                vec![newer, *installed]
            } else {
                vec![*installed]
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
        if !candidates[0].is_installed()
            && let Some(installed) = self.installed_here(candidates[0].row())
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
