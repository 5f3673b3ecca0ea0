//! Turns the solver's selection into ordered steps, each with its reason.

use std::collections::{BTreeSet, HashMap};
use std::fmt;

use super::constraints::{Constraints, RequirementCause};
use super::goal::Goal;
use super::{Planner, Refusal, RootCause, Selection, StepAction, StepSummary};
use crate::base::{Error, ErrorKind, Result};
use crate::catalog::{PackageChange, PackageFlags, PackageId, RelationKind};

/// Why a step is in a plan. A variant's `String` is the name of the other package involved.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum StepReason {
    Requested,
    Upgrade,
    /// The installed package's record is damaged, so it is installed again.
    Repair,
    NeededBy {
        package: String,
        /// The name that `package` requires, if it is not this package's own name.
        provided_name: Option<String>,
    },
    NeededToBuild(String),
    Supplements(String),
    Replaces(String),
    ReplacedBy(String),
    /// The package is removed because it needs the named one, which is being removed.
    NeedsRemovedPackage(String),
    /// The package was installed as a dependency, and nothing needs it any more.
    Unused,
    /// The installed version is incompatible with the rest of the plan.
    IncompatibleVersion,
}

impl fmt::Display for StepReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Requested => write!(f, "asked for"),
            Self::Upgrade => write!(f, "best available version"),
            Self::Repair => write!(f, "repairs its damaged record"),
            Self::NeededBy { package, provided_name: None } => write!(f, "needed by {package}"),
            Self::NeededBy { package, provided_name: Some(provided) } => {
                write!(f, "needed by {package} for {provided}")
            }
            Self::NeededToBuild(package) => write!(f, "needed to build {package}"),
            Self::Supplements(package) => write!(f, "supplements {package}"),
            Self::Replaces(package) => write!(f, "replaces {package}"),
            Self::ReplacedBy(package) => write!(f, "replaced by {package}"),
            Self::NeedsRemovedPackage(package) => write!(f, "needs {package}"),
            Self::Unused => write!(f, "no longer needed"),
            Self::IncompatibleVersion => {
                write!(f, "the installed version is incompatible with the other changes")
            }
        }
    }
}

/// One install, removal or replacement in a plan. Its ids refer to the planner's catalog.
#[derive(Debug, Clone)]
pub struct Step {
    pub summary: StepSummary,
    pub reason: StepReason,
    pub change: PackageChange<PackageId>,
}

impl Step {
    /// Returns the installed package that this step removes or replaces.
    pub fn outgoing(&self) -> Option<PackageId> {
        self.change.outgoing().copied()
    }

    /// Returns the package that this step installs.
    pub fn incoming(&self) -> Option<PackageId> {
        self.change.incoming().copied()
    }
}

/// Orders the selection by a depth-first search from the packages that must be installed. Any
/// package that the solver chose needlessly is never reached, and so gets no step.
struct StepOrderer<'t> {
    constraints: &'t Constraints<'t>,
    selection: &'t Selection,
    reasons: HashMap<PackageId, StepReason>,
    visited: BTreeSet<PackageId>,
    /// The visited packages, with each dependency before the packages that need it.
    order: Vec<PackageId>,
}

impl StepOrderer<'_> {
    /// Appends the dependencies of `start` to the order, and then `start` itself. Fails on a cycle
    /// among new packages, if the system does not allow cycles.
    fn visit(&mut self, start: PackageId) -> Result<(), Refusal> {
        let Planner { catalog, graph, .. } = self.constraints.planner;
        // An explicit stack, since a chain of dependencies can be as long as the catalog. Each
        // entry is a package and the index of its next requirement.
        let mut path = Vec::new();
        if self.visited.insert(start) {
            path.push((start, 0));
        }
        while let Some((id, position)) = path.last_mut() {
            let package = catalog.package(*id);
            let constraints = self.constraints.package_constraints(*id);
            let Some(requirement) = constraints.requirements.get(*position) else {
                self.order.push(package.id);
                path.pop();
                continue;
            };
            *position += 1;
            let selected =
                requirement.candidates.iter().copied().filter(|id| self.selection.contains(id));
            let is_installed_or_planned = |id: &PackageId| {
                catalog.package(*id).is_installed() || self.reasons.contains_key(id)
            };
            let Some(next) =
                selected.clone().find(is_installed_or_planned).or(selected.clone().next())
            else {
                continue;
            };
            let provider = catalog.package(next);
            // Where packages are built (no cycles allowed), a build must come after all its
            // indirect dependencies, so the search continues through installed packages too.
            if provider.is_installed() && catalog.rules.cycles_allowed || next == package.id {
                continue;
            }
            if let RequirementCause::Dependency(edge) = &requirement.cause {
                self.reasons.entry(next).or_insert_with(|| match edge.kind {
                    RelationKind::BuildRequires => StepReason::NeededToBuild(package.name.into()),
                    _ => StepReason::NeededBy {
                        package: package.name.into(),
                        provided_name: Some(graph.name(edge))
                            .filter(|name| *name != provider.name)
                            .map(str::to_owned),
                    },
                });
            }
            if self.visited.insert(next) {
                path.push((next, 0));
            } else if !catalog.rules.cycles_allowed
                && let Some(cycle_start) = path.iter().position(|(id, _)| *id == next)
                && !path[cycle_start..].iter().any(|(id, _)| catalog.package(*id).is_installed())
            {
                let names: Vec<_> = path[cycle_start + 1..]
                    .iter()
                    .map(|(id, _)| catalog.package(*id).name)
                    .chain([provider.name])
                    .collect();
                let message = format!(
                    "dependency cycle: {} depends on {}",
                    provider.name,
                    names.join(", which depends on ")
                );
                let problem =
                    Error::new(ErrorKind::Cycle, message).for_package(catalog.package(start).name);
                let mut names: Vec<_> = names.into_iter().map(str::to_owned).collect();
                names.sort_unstable();
                return Err(Refusal { problem, cause: RootCause::Cycle(names) });
            }
        }
        Ok(())
    }
}

impl Planner<'_> {
    /// Returns the steps that lead from the installed packages to `selection`: first the removals,
    /// dependents first, and then the installs, dependencies first.
    pub(super) fn ordered_steps(
        &self,
        goal: &Goal,
        selection: &Selection,
    ) -> Result<Vec<Step>, Refusal> {
        let constraints = Constraints::new(*self, goal);
        let mut orderer = StepOrderer {
            constraints: &constraints,
            selection,
            reasons: HashMap::new(),
            visited: BTreeSet::new(),
            order: Vec::new(),
        };
        let selected = |ids: &[PackageId]| ids.iter().copied().find(|id| selection.contains(id));
        let requested: Vec<_> = goal
            .requirements
            .iter()
            .filter_map(|requirement| Some((selected(&requirement.candidates)?, requirement)))
            .collect();
        for (id, requirement) in &requested {
            orderer.reasons.entry(*id).or_insert_with(|| requirement.reason.clone());
        }
        requested.iter().try_for_each(|(id, _)| orderer.visit(*id))?;

        // Each installed package is removed on request, stays in some version, is replaced by a
        // package of another name, or is dropped.
        let mut removals = Vec::new();
        for installed in self.catalog.installed().filter(|installed| self.can_modify(installed)) {
            let members: Vec<_> = self.packages_in_slot(self.slot_of(installed.id)).collect();
            if let Some(reason) = goal.removals.get(&installed.id) {
                removals.push((installed.id, reason.clone()));
            } else if let Some(staying) = selected(&members) {
                orderer.reasons.entry(staying).or_insert(StepReason::IncompatibleVersion);
                orderer.visit(staying)?;
            } else if let Some(next) =
                self.replacing_packages(installed.id).find(|next| selection.contains(&next.id))
            {
                orderer
                    .reasons
                    .entry(next.id)
                    .or_insert_with(|| StepReason::Replaces(installed.name.into()));
                orderer.visit(next.id)?;
                if orderer.reasons.get(&next.id) == Some(&StepReason::Upgrade) {
                    orderer.reasons.insert(next.id, StepReason::Replaces(installed.name.into()));
                }
                removals.push((installed.id, StepReason::ReplacedBy(next.name.into())));
            } else {
                removals.push((installed.id, StepReason::IncompatibleVersion));
            }
        }

        let removals = self
            .sort_dependents_first(removals)
            .into_iter()
            .map(|(id, reason)| self.build_step(id, reason));
        let StepOrderer { mut reasons, order, .. } = orderer;
        let new = order.into_iter().filter(|&id| !self.catalog.package(id).is_installed());
        Ok(removals
            .chain(new.map(|id| {
                self.build_step(id, reasons.remove(&id).unwrap_or(StepReason::Requested))
            }))
            .collect())
    }

    /// Sorts removals so that each package is removed before the packages that it needs.
    fn sort_dependents_first(
        &self,
        removals: Vec<(PackageId, StepReason)>,
    ) -> Vec<(PackageId, StepReason)> {
        // A reversed depth-first post-order. A package is pushed a second time, now with its
        // reason, to mark the point at which all its dependencies have been visited.
        let mut stack: Vec<_> = removals.iter().map(|(id, _)| (*id, None)).collect();
        let mut unvisited: HashMap<_, _> = removals.into_iter().collect();
        let mut order = Vec::new();
        while let Some((id, finished)) = stack.pop() {
            if let Some(reason) = finished {
                order.push((id, reason));
            } else if let Some(reason) = unvisited.remove(&id) {
                stack.push((id, Some(reason)));
                stack.extend(
                    self.graph
                        .requirements(id)
                        .flat_map(|edge| self.graph.providers(edge))
                        .map(|id| (id, None)),
                );
            }
        }
        order.reverse();
        order
    }

    /// Builds the step that removes `id` if it is installed, and otherwise installs it.
    fn build_step(&self, id: PackageId, reason: StepReason) -> Step {
        let package = self.catalog.package(id);
        let old =
            if package.is_installed() { Some(package) } else { self.installed_here(package.row()) };
        let change = match old {
            None => PackageChange::Install(id),
            Some(_) if package.is_installed() => PackageChange::Remove(id),
            Some(old) => PackageChange::Replace { old: old.id, new: id },
        };
        let mut reason_text = reason.to_string();
        let action = match old {
            None => StepAction::Install,
            Some(_) if change.is_removal() => StepAction::Remove,
            Some(old) if package.is_upgrade_of(&old) => StepAction::Upgrade,
            Some(old) => {
                match (self.catalog.rules.compare_versions)(package.version, old.version) {
                    Some(std::cmp::Ordering::Less) => StepAction::Downgrade,
                    None if !old.flags.contains(PackageFlags::DAMAGED) => {
                        reason_text += "; the versions differ, but neither is known to be newer";
                        StepAction::Reinstall
                    }
                    _ => StepAction::Reinstall,
                }
            }
        };
        if let Some(vendor) = package.vendor()
            && old.is_some_and(|old| old.vendor() != package.vendor())
        {
            reason_text += &format!("; from a different vendor, {vendor}");
        }
        let summary = StepSummary {
            action,
            name: package.name.into(),
            version: package.version.into(),
            reason: reason_text,
            old_version: if change.is_removal() { None } else { old.map(|old| old.version.into()) },
            needs_build: package.flags.contains(PackageFlags::NEEDS_BUILD),
            location: old.map_or(self.location, |old| old.install_location()),
            source: None,
        };
        Step { summary, reason, change }
    }
}
