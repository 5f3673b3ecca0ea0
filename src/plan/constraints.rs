//! The constraints of a goal. The solver and the explanations both read them from here.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::Planner;
use super::goal::Goal;
use crate::catalog::{Edge, Package, PackageFlags, PackageId, RelationKind};

/// Why one of some packages must be installed.
#[derive(Debug, Clone, Copy)]
pub enum RequirementCause {
    Requested,
    /// This installed package must stay, in some version.
    KeepInstalled(PackageId),
    Dependency(Edge),
}

#[derive(Debug)]
pub struct Requirement {
    pub cause: RequirementCause,
    /// Best first.
    pub candidates: Vec<PackageId>,
}

/// What installing one package entails.
#[derive(Default)]
pub struct PackageConstraints {
    pub requirements: Vec<Rc<Requirement>>,
    /// Packages that cannot be installed with it.
    pub conflicts: Vec<PackageId>,
}

pub struct Constraints<'a> {
    pub planner: Planner<'a>,
    pub goal: &'a Goal,
    requested: HashSet<PackageId>,
    package_constraints: RefCell<HashMap<PackageId, Rc<PackageConstraints>>>,
}

impl<'a> Constraints<'a> {
    pub fn new(planner: Planner<'a>, goal: &'a Goal) -> Self {
        let wanted =
            goal.requirements.iter().flat_map(|want| want.candidates.iter().copied()).collect();
        Self { planner, goal, requested: wanted, package_constraints: RefCell::default() }
    }

    pub fn package(&self, id: PackageId) -> Package<'a> {
        self.planner.catalog.package(id)
    }

    /// Why a package may not be chosen, as the end of a sentence about it.
    pub fn rejection_reason(&self, id: PackageId) -> Option<&'static str> {
        let package = self.package(id);
        let goal = self.goal;
        let row = package.row();
        let own = self.planner.installed_here(row).filter(|_| !package.is_installed());
        if goal.removals.contains_key(&own.map_or(id, |own| own.id)) {
            return Some("is to be removed");
        }
        let in_home = !self.planner.location.is_system();
        if package.is_installed() {
            return (in_home && self.planner.is_shadowed_by_home(goal, &package))
                .then_some("is hidden by the copy in home");
        }
        if in_home && package.flags.contains(PackageFlags::PROTECTED) {
            return Some("is part of the base system, which has no place in home");
        }
        if self.requested.contains(&id) {
            return None;
        }
        if package.is_foreign_architecture() {
            return Some("is built for another architecture");
        }
        if package.flags.contains(PackageFlags::ON_REQUEST) || goal.removals_only {
            return Some("is installed only when asked for");
        }
        if self.planner.catalog.rules.first_source_wins && row.display_package().id != id {
            return Some("is hidden by an earlier source");
        }
        let installed = self.planner.installed_here(row)?;
        if self.planner.is_held(goal, &installed) {
            Some("cannot replace the held version")
        } else if !goal.allow_downgrades && package.vendor() != installed.vendor() {
            Some("is from another vendor than the installed version")
        } else if package.is_upgrade_of(&installed)
            || goal.allow_downgrades && package.version != installed.version
        {
            None
        } else {
            Some("is not newer than the installed version")
        }
    }

    /// Like `objection`, for a provider of this relation.
    pub fn provider_rejection_reason(
        &self,
        edge: &Edge,
        provider: PackageId,
    ) -> Option<&'static str> {
        self.rejection_reason(provider)
            .or_else(|| self.planner.location_restriction(self.goal, provider, edge.package))
    }

    pub fn is_eligible(&self, id: PackageId) -> bool {
        self.rejection_reason(id).is_none()
    }

    /// What was asked for, then what is installed.
    pub fn root_requirements(&self) -> Vec<Rc<Requirement>> {
        let eligible = |ids: &mut dyn Iterator<Item = PackageId>| {
            ids.filter(|&id| self.is_eligible(id)).collect()
        };
        let wanted = self.goal.requirements.iter().map(|want| Requirement {
            cause: RequirementCause::Requested,
            candidates: eligible(&mut want.candidates.iter().copied()),
        });
        let kept = self.planner.catalog.installed().filter_map(|installed| {
            if !self.is_eligible(installed.id) || self.goal.removable.contains(&installed.id) {
                return None;
            }
            let replaceable = !self.planner.is_held(self.goal, &installed)
                && !installed.flags.contains(PackageFlags::PROTECTED)
                && self.planner.can_modify(&installed);
            let successors = self
                .planner
                .replacing_packages(installed.id)
                .filter(|next| replaceable && !next.is_installed())
                .filter(|next| {
                    self.goal.allow_downgrades
                        || self.requested.contains(&next.id)
                        || next.vendor() == installed.vendor()
                });
            let mut all = self
                .planner
                .packages_in_slot(self.planner.slot_of(installed.id))
                .chain(successors.map(|next| next.id));
            Some(Requirement {
                cause: RequirementCause::KeepInstalled(installed.id),
                candidates: eligible(&mut all),
            })
        });
        wanted.chain(kept).map(Rc::new).collect()
    }

    pub fn package_constraints(&self, id: PackageId) -> Rc<PackageConstraints> {
        self.package_constraints
            .borrow_mut()
            .entry(id)
            .or_insert_with(|| Rc::new(self.compute_package_constraints(id)))
            .clone()
    }

    /// What is already wrong among installed packages does not stand in the way of other changes.
    fn compute_package_constraints(&self, id: PackageId) -> PackageConstraints {
        let Planner { catalog, graph, .. } = self.planner;
        let package = self.package(id);
        let is_installed = |other| self.package(other).is_installed();
        let mut demands = PackageConstraints::default();
        for edge in graph.edges(id) {
            match edge.kind {
                RelationKind::BuildRequires
                    if !package.flags.contains(PackageFlags::NEEDS_BUILD) => {}
                // The system's packages go on seeing only each other.
                RelationKind::Requires
                    if !self.planner.location.is_system()
                        && self.planner.is_in_other_location(&package) => {}
                RelationKind::Requires | RelationKind::BuildRequires => {
                    let met = |other| !self.goal.forced_removals.contains(&other);
                    let waived = if package.is_installed() {
                        !self.planner.installed_providers(edge).any(met)
                    } else {
                        self.goal.without_dependencies.contains(&id)
                    };
                    if !waived {
                        demands.requirements.push(Rc::new(Requirement {
                            cause: RequirementCause::Dependency(*edge),
                            candidates: self.eligible_providers(edge),
                        }));
                    }
                }
                RelationKind::Conflicts | RelationKind::Replaces => {
                    let others = graph.providers(edge).filter(|&other| {
                        catalog.row_of(other) != catalog.row_of(id)
                            && !(package.is_installed() && is_installed(other))
                    });
                    demands.conflicts.extend(others);
                }
                _ => {}
            }
        }
        demands
    }

    fn eligible_providers(&self, edge: &Edge) -> Vec<PackageId> {
        let graph = self.planner.graph;
        let mut providers: Vec<_> = graph
            .providers(edge)
            .filter(|&id| self.provider_rejection_reason(edge, id).is_none())
            .collect();
        if providers.len() > 1 {
            self.planner.sort_providers(&mut providers, graph.name(edge));
            providers.sort_by_key(|&id| {
                !(self.package(id).is_installed()
                    || id == edge.package
                    || self.requested.contains(&id))
            });
            providers.dedup();
        }
        providers
    }
}
