//! The constraints of a goal. The solver and the explanations both read them from here.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::Planner;
use super::goal::Goal;
use crate::catalog::{Edge, Flags, Package, PackageId, RelationKind};

/// Why one of some packages must be installed.
#[derive(Debug, Clone, Copy)]
pub enum Cause {
    Wanted,
    /// This installed package must stay, in some version.
    Kept(PackageId),
    Required(Edge),
}

#[derive(Debug)]
pub struct Need {
    pub cause: Cause,
    /// Best first.
    pub candidates: Vec<PackageId>,
}

/// What installing one package entails.
#[derive(Default)]
pub struct Demands {
    pub needs: Vec<Rc<Need>>,
    /// Packages that cannot be installed with it.
    pub excludes: Vec<PackageId>,
}

pub struct Terms<'a> {
    pub planner: Planner<'a>,
    pub goal: &'a Goal,
    wanted: HashSet<PackageId>,
    demands: RefCell<HashMap<PackageId, Rc<Demands>>>,
}

impl<'a> Terms<'a> {
    pub fn new(planner: Planner<'a>, goal: &'a Goal) -> Self {
        let wanted = goal.wants.iter().flat_map(|want| want.candidates.iter().copied()).collect();
        Self { planner, goal, wanted, demands: RefCell::default() }
    }

    pub fn package(&self, id: PackageId) -> Package<'a> {
        self.planner.catalog.package(id)
    }

    /// Why a package may not be chosen, as the end of a sentence about it.
    pub fn objection(&self, id: PackageId) -> Option<&'static str> {
        let package = self.package(id);
        let goal = self.goal;
        let row = package.row();
        let own = self.planner.own(row).filter(|_| !package.is_installed());
        if goal.removed.contains_key(&own.map_or(id, |own| own.id)) {
            return Some("is to be removed");
        }
        let in_home = !self.planner.place.is_system();
        if package.is_installed() {
            return (in_home && self.planner.is_hidden(goal, &package))
                .then_some("is hidden by the copy in home");
        }
        if in_home && package.flags.has(Flags::PROTECTED) {
            return Some("is part of the base system, which has no place in home");
        }
        if self.wanted.contains(&id) {
            return None;
        }
        if package.is_foreign() {
            return Some("is built for another architecture");
        }
        if package.flags.has(Flags::ON_REQUEST) || goal.frozen {
            return Some("is installed only when asked for");
        }
        if self.planner.catalog.rules.first_source_wins && row.shown().id != id {
            return Some("is hidden by an earlier source");
        }
        let installed = self.planner.own(row)?;
        if self.planner.is_held(goal, &installed) {
            Some("cannot replace the held version")
        } else if !goal.downgrades && package.vendor() != installed.vendor() {
            Some("is from another vendor than the installed version")
        } else if package.upgrades(&installed)
            || goal.downgrades && package.version != installed.version
        {
            None
        } else {
            Some("is not newer than the installed version")
        }
    }

    /// Like `objection`, for a provider of this relation.
    pub fn objection_for(&self, edge: &Edge, provider: PackageId) -> Option<&'static str> {
        self.objection(provider).or_else(|| self.planner.barrier(self.goal, provider, edge.package))
    }

    pub fn is_eligible(&self, id: PackageId) -> bool {
        self.objection(id).is_none()
    }

    /// What was asked for, then what is installed.
    pub fn roots(&self) -> Vec<Rc<Need>> {
        let eligible = |ids: &mut dyn Iterator<Item = PackageId>| {
            ids.filter(|&id| self.is_eligible(id)).collect()
        };
        let wanted = self.goal.wants.iter().map(|want| Need {
            cause: Cause::Wanted,
            candidates: eligible(&mut want.candidates.iter().copied()),
        });
        let kept = self.planner.catalog.installed().filter_map(|installed| {
            if !self.is_eligible(installed.id) || self.goal.dispensable.contains(&installed.id) {
                return None;
            }
            let replaceable = !self.planner.is_held(self.goal, &installed)
                && !installed.flags.has(Flags::PROTECTED)
                && self.planner.is_in_reach(&installed);
            let successors = self
                .planner
                .successors(installed.id)
                .filter(|next| replaceable && !next.is_installed())
                .filter(|next| {
                    self.goal.downgrades
                        || self.wanted.contains(&next.id)
                        || next.vendor() == installed.vendor()
                });
            let mut all = self
                .planner
                .members_of(self.planner.slot_of(installed.id))
                .chain(successors.map(|next| next.id));
            Some(Need { cause: Cause::Kept(installed.id), candidates: eligible(&mut all) })
        });
        wanted.chain(kept).map(Rc::new).collect()
    }

    pub fn demands(&self, id: PackageId) -> Rc<Demands> {
        self.demands.borrow_mut().entry(id).or_insert_with(|| Rc::new(self.work_out(id))).clone()
    }

    /// What is already wrong among installed packages does not stand in the way of other changes.
    fn work_out(&self, id: PackageId) -> Demands {
        let Planner { catalog, graph, .. } = self.planner;
        let package = self.package(id);
        let is_installed = |other| self.package(other).is_installed();
        let mut demands = Demands::default();
        for edge in graph.edges(id) {
            match edge.kind {
                RelationKind::BuildRequires if !package.flags.has(Flags::NEEDS_BUILD) => {}
                // The system's packages go on seeing only each other.
                RelationKind::Requires
                    if !self.planner.place.is_system() && self.planner.is_elsewhere(&package) => {}
                RelationKind::Requires | RelationKind::BuildRequires => {
                    let met = |other| !self.goal.forced.contains(&other);
                    let waived = if package.is_installed() {
                        !self.planner.serving(edge).any(met)
                    } else {
                        self.goal.alone.contains(&id)
                    };
                    if !waived {
                        demands.needs.push(Rc::new(Need {
                            cause: Cause::Required(*edge),
                            candidates: self.providers(edge),
                        }));
                    }
                }
                RelationKind::Conflicts | RelationKind::Replaces => {
                    let others = graph.providers(edge).filter(|&other| {
                        catalog.row_of(other) != catalog.row_of(id)
                            && !(package.is_installed() && is_installed(other))
                    });
                    demands.excludes.extend(others);
                }
                _ => {}
            }
        }
        demands
    }

    fn providers(&self, edge: &Edge) -> Vec<PackageId> {
        let graph = self.planner.graph;
        let mut providers: Vec<_> =
            graph.providers(edge).filter(|&id| self.objection_for(edge, id).is_none()).collect();
        if providers.len() > 1 {
            self.planner.sort_providers(&mut providers, graph.name(edge));
            providers.sort_by_key(|&id| {
                !(self.package(id).is_installed()
                    || id == edge.package
                    || self.wanted.contains(&id))
            });
            providers.dedup();
        }
        providers
    }
}
