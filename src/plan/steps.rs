//! Turns the solver's selection into ordered steps, each with its reason.

use std::collections::{BTreeSet, HashMap};
use std::fmt;

use super::constraints::{Constraints, RequirementCause};
use super::goal::Goal;
use super::{Planner, Refusal, RootCause, Selection, StepAction, StepSummary};
use crate::base::{Error, ErrorKind, Result};
use crate::catalog::{PackageChange, PackageFlags, PackageId, RelationKind};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum StepReason {
    Requested,
    Upgrade,
    Repair,
    NeededBy {
        package: String,
        provided_name: Option<String>,
    },
    NeededToBuild(String),
    Supplements(String),
    Replaces(String),
    ReplacedBy(String),
    /// It goes because it needs this package, which goes.
    NeedsRemovedPackage(String),
    Unused,
    /// The installed version does not go with the rest of the plan.
    IncompatibleVersion,
}

impl fmt::Display for StepReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Requested => write!(f, "asked for"),
            Self::Upgrade => write!(f, "a source has this version"),
            Self::Repair => write!(f, "repairs its damaged record"),
            Self::NeededBy { package, provided_name: None } => write!(f, "needed by {package}"),
            Self::NeededBy { package, provided_name: Some(what) } => {
                write!(f, "needed by {package} for {what}")
            }
            Self::NeededToBuild(package) => write!(f, "needed to build {package}"),
            Self::Supplements(package) => write!(f, "supplements {package}"),
            Self::Replaces(package) => write!(f, "replaces {package}"),
            Self::ReplacedBy(package) => write!(f, "replaced by {package}"),
            Self::NeedsRemovedPackage(package) => write!(f, "needs {package}"),
            Self::Unused => write!(f, "no longer needed"),
            Self::IncompatibleVersion => {
                write!(f, "the installed version does not fit with the rest")
            }
        }
    }
}

#[derive(Debug, Clone)]
pub struct Step {
    pub summary: StepSummary,
    pub reason: StepReason,
    pub change: PackageChange<PackageId>,
}

impl Step {
    pub fn outgoing(&self) -> Option<PackageId> {
        self.change.outgoing().copied()
    }

    pub fn incoming(&self) -> Option<PackageId> {
        self.change.incoming().copied()
    }
}

/// A depth-first walk from what must be there. It leaves out what the solver chose needlessly.
struct StepOrderer<'t> {
    constraints: &'t Constraints<'t>,
    selection: &'t Selection,
    reasons: HashMap<PackageId, StepReason>,
    visited: BTreeSet<PackageId>,
    /// Dependencies before what needs them.
    order: Vec<PackageId>,
}

impl StepOrderer<'_> {
    fn visit(&mut self, start: PackageId) -> Result<(), Refusal> {
        let Planner { catalog, graph, .. } = self.constraints.planner;
        // A stack of our own, since a chain of dependencies can be as long as the catalog.
        let mut path = Vec::new();
        if self.visited.insert(start) {
            path.push((start, 0));
        }
        while let Some((id, position)) = path.last_mut() {
            let package = catalog.package(*id);
            let demands = self.constraints.package_constraints(*id);
            let Some(need) = demands.requirements.get(*position) else {
                self.order.push(package.id);
                path.pop();
                continue;
            };
            *position += 1;
            let selected = need.candidates.iter().copied().filter(|id| self.selection.contains(id));
            let at_hand = |id: &PackageId| {
                catalog.package(*id).is_installed() || self.reasons.contains_key(id)
            };
            let Some(next) = selected.clone().find(at_hand).or(selected.clone().next()) else {
                continue;
            };
            let provider = catalog.package(next);
            // What is built goes after all that it leans on, through packages that stay too.
            if provider.is_installed() && catalog.rules.cycles_allowed || next == package.id {
                continue;
            }
            if let RequirementCause::Dependency(edge) = &need.cause {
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
                && let Some(at) = path.iter().position(|(id, _)| *id == next)
                && !path[at..].iter().any(|(id, _)| catalog.package(*id).is_installed())
            {
                let names: Vec<_> = path[at + 1..]
                    .iter()
                    .map(|(id, _)| catalog.package(*id).name)
                    .chain([provider.name])
                    .collect();
                let message = format!(
                    "a dependency cycle: {} needs {}",
                    provider.name,
                    names.join(", which needs ")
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
    pub(super) fn ordered_steps(
        &self,
        goal: &Goal,
        selection: &Selection,
    ) -> Result<Vec<Step>, Refusal> {
        let terms = Constraints::new(*self, goal);
        let (reasons, visited, order) = Default::default();
        let mut ordering = StepOrderer { constraints: &terms, selection, reasons, visited, order };
        let selected = |ids: &[PackageId]| ids.iter().copied().find(|id| selection.contains(id));
        let wanted: Vec<_> = goal
            .requirements
            .iter()
            .filter_map(|want| Some((selected(&want.candidates)?, want)))
            .collect();
        for (id, want) in &wanted {
            ordering.reasons.entry(*id).or_insert_with(|| want.reason.clone());
        }
        wanted.iter().try_for_each(|(id, _)| ordering.visit(*id))?;

        let mut gone = Vec::new();
        for installed in self.catalog.installed().filter(|installed| self.can_modify(installed)) {
            let members: Vec<_> = self.packages_in_slot(self.slot_of(installed.id)).collect();
            if let Some(reason) = goal.removals.get(&installed.id) {
                gone.push((installed.id, reason.clone()));
            } else if let Some(staying) = selected(&members) {
                ordering.reasons.entry(staying).or_insert(StepReason::IncompatibleVersion);
                ordering.visit(staying)?;
            } else if let Some(next) =
                self.replacing_packages(installed.id).find(|next| selection.contains(&next.id))
            {
                ordering
                    .reasons
                    .entry(next.id)
                    .or_insert_with(|| StepReason::Replaces(installed.name.into()));
                ordering.visit(next.id)?;
                if ordering.reasons.get(&next.id) == Some(&StepReason::Upgrade) {
                    ordering.reasons.insert(next.id, StepReason::Replaces(installed.name.into()));
                }
                gone.push((installed.id, StepReason::ReplacedBy(next.name.into())));
            } else {
                gone.push((installed.id, StepReason::IncompatibleVersion));
            }
        }

        let removals = self
            .sort_dependents_first(gone)
            .into_iter()
            .map(|(id, reason)| self.build_step(id, reason));
        let StepOrderer { mut reasons, order, .. } = ordering;
        let new = order.into_iter().filter(|&id| !self.catalog.package(id).is_installed());
        Ok(removals
            .chain(new.map(|id| {
                self.build_step(id, reasons.remove(&id).unwrap_or(StepReason::Requested))
            }))
            .collect())
    }

    fn sort_dependents_first(
        &self,
        gone: Vec<(PackageId, StepReason)>,
    ) -> Vec<(PackageId, StepReason)> {
        let mut stack: Vec<_> = gone.iter().map(|(id, _)| (*id, None)).collect();
        let mut waiting: HashMap<_, _> = gone.into_iter().collect();
        let mut order = Vec::new();
        while let Some((id, finished)) = stack.pop() {
            if let Some(reason) = finished {
                order.push((id, reason));
            } else if let Some(reason) = waiting.remove(&id) {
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

    /// The step that removes `id` if it is installed, and else installs it.
    fn build_step(&self, id: PackageId, reason: StepReason) -> Step {
        let package = self.catalog.package(id);
        let old =
            if package.is_installed() { Some(package) } else { self.installed_here(package.row()) };
        let change = match old {
            None => PackageChange::Install(id),
            Some(_) if package.is_installed() => PackageChange::Remove(id),
            Some(old) => PackageChange::Replace { old: old.id, new: id },
        };
        let mut words = reason.to_string();
        let action = match old {
            None => StepAction::Install,
            Some(_) if change.is_removal() => StepAction::Remove,
            Some(old) if package.is_upgrade_of(&old) => StepAction::Upgrade,
            Some(old) => {
                match (self.catalog.rules.compare_versions)(package.version, old.version) {
                    Some(std::cmp::Ordering::Less) => StepAction::Downgrade,
                    None if !old.flags.contains(PackageFlags::DAMAGED) => {
                        words += "; the versions differ, and have no order";
                        StepAction::Reinstall
                    }
                    _ => StepAction::Reinstall,
                }
            }
        };
        if let Some(vendor) =
            package.vendor().filter(|_| old.is_some_and(|old| old.vendor() != package.vendor()))
        {
            words += &format!("; from another vendor, {vendor}");
        }
        let summary = StepSummary {
            action,
            name: package.name.into(),
            version: package.version.into(),
            reason: words,
            old_version: if change.is_removal() { None } else { old.map(|old| old.version.into()) },
            needs_build: package.flags.contains(PackageFlags::NEEDS_BUILD),
            location: old.map_or(self.location, |old| old.install_location()),
        };
        Step { summary, reason, change }
    }
}
