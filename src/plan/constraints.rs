//! Derives from a goal which packages may be chosen, and what each requires and excludes.
//!
//! Both solvers, the step ordering and the explanations read these rules, so they always agree.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::Planner;
use super::goal::Goal;
use crate::catalog::{Edge, Package, PackageFlags, PackageId, RelationKind};

/// Why a [`Requirement`] exists.
#[derive(Debug, Clone, Copy)]
pub enum RequirementCause {
    /// The goal asks for it.
    Requested,
    /// This installed package must stay, in some version.
    KeepInstalled(PackageId),
    /// A package depends on it, through this relation.
    Dependency(Edge),
}

/// A requirement that at least one of `candidates` is installed.
#[derive(Debug)]
pub struct Requirement {
    pub cause: RequirementCause,
    /// The eligible packages, best first. Empty if the requirement cannot be met.
    pub candidates: Vec<PackageId>,
}

/// What installing one package entails.
#[derive(Default)]
pub struct PackageConstraints {
    pub requirements: Vec<Rc<Requirement>>,
    /// Packages that cannot be installed with it.
    pub conflicts: Vec<PackageId>,
}

/// The rules that a solution to one goal must obey.
///
/// A solution meets every root requirement, and the [`PackageConstraints`] of every package in it.
/// These are computed on first use, since a solve usually visits a small part of the catalog.
pub struct Constraints<'a> {
    pub planner: Planner<'a>,
    pub goal: &'a Goal,
    /// Every candidate of the goal's requirements.
    requested: HashSet<PackageId>,
    package_constraints: RefCell<HashMap<PackageId, Rc<PackageConstraints>>>,
}

impl<'a> Constraints<'a> {
    pub fn new(planner: Planner<'a>, goal: &'a Goal) -> Self {
        let requested = goal
            .requirements
            .iter()
            .flat_map(|requirement| requirement.candidates.iter().copied())
            .collect();
        Self { planner, goal, requested, package_constraints: RefCell::default() }
    }

    pub fn package(&self, id: PackageId) -> Package<'a> {
        self.planner.catalog.package(id)
    }

    /// Returns why a package may not be chosen, or `None` if it may. The text completes a sentence
    /// that starts with the package's name.
    pub fn rejection_reason(&self, id: PackageId) -> Option<&'static str> {
        let package = self.package(id);
        let goal = self.goal;
        let row = package.row();
        // Removing a package also rules out the other versions that could replace it.
        let replaced = if package.is_installed() { None } else { self.planner.installed_here(row) };
        if goal.removals.contains_key(&replaced.map_or(id, |replaced| replaced.id)) {
            return Some("is being removed");
        }
        let in_home = !self.planner.location.is_system();
        if package.is_installed() {
            return (in_home && self.planner.is_shadowed_by_home(goal, &package))
                .then_some("is hidden by the copy in home");
        }
        if in_home && package.flags.contains(PackageFlags::PROTECTED) {
            return Some("is part of the base system, which cannot be installed in home");
        }
        if self.requested.contains(&id) {
            return None;
        }
        if package.is_foreign_architecture() {
            return Some("is built for another architecture");
        }
        if package.flags.contains(PackageFlags::ON_REQUEST) || goal.removals_only {
            return Some("is only installed when requested explicitly");
        }
        if self.planner.catalog.rules.first_source_wins && row.display_package().id != id {
            return Some("is hidden by an earlier source");
        }
        let installed = self.planner.installed_here(row)?;
        if self.planner.is_held(goal, &installed) {
            Some("cannot replace the held version")
        } else if !goal.allow_downgrades && package.vendor() != installed.vendor() {
            Some("is from a different vendor than the installed version")
        } else if package.is_upgrade_of(&installed)
            || goal.allow_downgrades && package.version != installed.version
        {
            None
        } else {
            Some("is not newer than the installed version")
        }
    }

    /// Like `rejection_reason`, but also checks that the provider's install location lets it
    /// satisfy `edge`.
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

    /// Returns the goal's requirements, followed by one for each installed package that must stay.
    /// The latter can also be met by another eligible version, or by a package that replaces it.
    pub fn root_requirements(&self) -> Vec<Rc<Requirement>> {
        let eligible = |ids: &mut dyn Iterator<Item = PackageId>| {
            ids.filter(|&id| self.is_eligible(id)).collect()
        };
        let requested = self.goal.requirements.iter().map(|requirement| Requirement {
            cause: RequirementCause::Requested,
            candidates: eligible(&mut requirement.candidates.iter().copied()),
        });
        let keep_installed = self.planner.catalog.installed().filter_map(|installed| {
            if !self.is_eligible(installed.id) || self.goal.removable.contains(&installed.id) {
                return None;
            }
            let replaceable = !self.planner.is_held(self.goal, &installed)
                && !installed.flags.contains(PackageFlags::PROTECTED)
                && self.planner.can_modify(&installed);
            let successors = self
                .planner
                .replacing_packages(installed.id)
                .filter(|successor| replaceable && !successor.is_installed())
                .filter(|successor| {
                    self.goal.allow_downgrades
                        || self.requested.contains(&successor.id)
                        || successor.vendor() == installed.vendor()
                });
            let mut candidates = self
                .planner
                .packages_in_slot(self.planner.slot_of(installed.id))
                .chain(successors.map(|successor| successor.id));
            Some(Requirement {
                cause: RequirementCause::KeepInstalled(installed.id),
                candidates: eligible(&mut candidates),
            })
        });
        requested.chain(keep_installed).map(Rc::new).collect()
    }

    /// Returns a package's requirements and conflicts, computing them on first use.
    pub fn package_constraints(&self, id: PackageId) -> Rc<PackageConstraints> {
        self.package_constraints
            .borrow_mut()
            .entry(id)
            .or_insert_with(|| Rc::new(self.compute_package_constraints(id)))
            .clone()
    }

    /// Computes a package's requirements and conflicts. Relations that are already broken among
    /// the installed packages are left out, so that they do not block unrelated changes.
    fn compute_package_constraints(&self, id: PackageId) -> PackageConstraints {
        let Planner { catalog, graph, .. } = self.planner;
        let package = self.package(id);
        let is_installed = |other| self.package(other).is_installed();
        let mut constraints = PackageConstraints::default();
        for edge in graph.edges(id) {
            match edge.kind {
                RelationKind::BuildRequires
                    if !package.flags.contains(PackageFlags::NEEDS_BUILD) => {}
                // A change in home cannot affect the dependencies of the system's packages.
                RelationKind::Requires
                    if !self.planner.location.is_system()
                        && self.planner.is_in_other_location(&package) => {}
                RelationKind::Requires
                    if self
                        .planner
                        .assumed_base
                        .is_some_and(|base| graph.is_missing_part_of(base, edge)) => {}
                RelationKind::Requires | RelationKind::BuildRequires => {
                    let is_not_forced_out = |other| !self.goal.forced_removals.contains(&other);
                    let waived = if package.is_installed() {
                        !self.planner.installed_providers(edge).any(is_not_forced_out)
                    } else {
                        self.goal.without_dependencies.contains(&id)
                    };
                    if !waived {
                        constraints.requirements.push(Rc::new(Requirement {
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
                    constraints.conflicts.extend(others);
                }
                _ => {}
            }
        }
        constraints
    }

    /// Returns the packages that may satisfy `edge`, best first. Those that need no extra install
    /// lead: installed packages, requested ones, and the dependent package itself.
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
