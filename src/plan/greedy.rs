//! A simple solver that meets each requirement with the best package that fits, and never
//! backtracks.
//!
//! When it succeeds, it has found a solution far more cheaply than resolvo would. When it gets
//! stuck, a solution may still exist, but it knows the chain of requirements that led to the dead
//! end. `installability.rs` uses the first property, and `explain.rs` the second.

use std::collections::{HashMap, HashSet, VecDeque};
use std::rc::Rc;

use super::constraints::{Constraints, Requirement, RequirementCause};
use super::locations::PackageSlot;
use crate::catalog::PackageId;

/// Why a candidate cannot be added to the packages chosen so far.
#[derive(Debug, Clone, Copy)]
pub enum Obstacle {
    /// This other version of the candidate has been chosen.
    OtherVersion(PackageId),
    /// This chosen package conflicts with the candidate. Either one may declare the conflict.
    Conflict(PackageId),
}

/// A partial solution, which grows as requirements are satisfied.
pub struct GreedySolver<'t> {
    constraints: &'t Constraints<'t>,
    /// The package chosen for each slot, with the requirement for which it was chosen.
    chosen: HashMap<PackageSlot, (PackageId, Rc<Requirement>)>,
    /// Each package that is excluded, and the chosen one that excludes it.
    excluded_by: HashMap<PackageId, PackageId>,
    /// The choices and exclusions in order, so that `simulate_install` can undo the latest.
    choice_log: Vec<PackageId>,
    exclusion_log: Vec<PackageId>,
    /// Candidates to pass over, because their own dead ends are already known.
    pub skipped_candidates: HashSet<PackageId>,
}

impl<'t> GreedySolver<'t> {
    pub fn new(constraints: &'t Constraints<'t>) -> Self {
        Self {
            constraints,
            chosen: HashMap::new(),
            excluded_by: HashMap::new(),
            choice_log: Vec::new(),
            exclusion_log: Vec::new(),
            skipped_candidates: HashSet::new(),
        }
    }

    fn choice_in_same_slot(&self, id: PackageId) -> Option<&(PackageId, Rc<Requirement>)> {
        self.chosen.get(&self.constraints.planner.slot_of(id))
    }

    /// Returns the requirement for which a package was chosen, or `None` if it was not chosen.
    pub fn requirement_met_by(&self, id: PackageId) -> Option<&Rc<Requirement>> {
        self.choice_in_same_slot(id)
            .filter(|(chosen, _)| *chosen == id)
            .map(|(_, requirement)| requirement)
    }

    /// Returns the chain of chosen packages that leads from a root requirement to `id`, inclusive.
    pub fn dependency_chain(&self, mut id: PackageId) -> Vec<PackageId> {
        let mut chain = vec![id];
        while let Some(RequirementCause::Dependency(edge)) =
            self.requirement_met_by(id).map(|requirement| requirement.cause)
        {
            id = edge.package;
            chain.push(id);
        }
        chain.reverse();
        chain
    }

    pub fn find_obstacle(&self, id: PackageId) -> Option<Obstacle> {
        if let Some((other, _)) = self.choice_in_same_slot(id) {
            return Some(Obstacle::OtherVersion(*other));
        }
        if let Some(excluder) = self.excluded_by.get(&id) {
            return Some(Obstacle::Conflict(*excluder));
        }
        let constraints = self.constraints.package_constraints(id);
        constraints
            .conflicts
            .iter()
            .copied()
            .find(|&other| self.requirement_met_by(other).is_some())
            .map(Obstacle::Conflict)
    }

    /// Records a package as chosen and excludes its conflicts. Does not add its dependencies.
    pub fn choose(&mut self, id: PackageId, requirement: Rc<Requirement>) {
        self.chosen.insert(self.constraints.planner.slot_of(id), (id, requirement));
        self.choice_log.push(id);
        for other in &self.constraints.package_constraints(id).conflicts {
            self.excluded_by.entry(*other).or_insert_with(|| {
                self.exclusion_log.push(*other);
                id
            });
        }
    }

    /// Chooses packages for the requirements and all their dependencies, or returns the first
    /// requirement that cannot be met.
    ///
    /// A requirement that several candidates fit is deferred until no forced choice is left.
    pub fn satisfy(&mut self, requirements: Vec<Rc<Requirement>>) -> Result<(), Rc<Requirement>> {
        let mut pending = VecDeque::from(requirements);
        let mut deferred = VecDeque::new();
        loop {
            let must_guess = pending.is_empty();
            let Some(requirement) = pending.pop_front().or_else(|| deferred.pop_front()) else {
                return Ok(());
            };
            if requirement.candidates.iter().any(|&id| self.requirement_met_by(id).is_some()) {
                continue;
            }
            let fits = |id: &PackageId| {
                !self.skipped_candidates.contains(id) && self.find_obstacle(*id).is_none()
            };
            let mut fitting = requirement.candidates.iter().copied().filter(fits);
            let Some(best) = fitting.next() else { return Err(requirement) };
            if !must_guess && fitting.next().is_some() {
                // Decide the request and its dependencies before packages that only have to stay.
                if matches!(requirement.cause, RequirementCause::KeepInstalled(_)) {
                    deferred.push_back(requirement)
                } else {
                    deferred.push_front(requirement)
                }
                continue;
            }
            self.choose(best, requirement);
            pending.extend(self.constraints.package_constraints(best).requirements.iter().cloned());
        }
    }

    /// Tries to add one package, then undoes the attempt. Returns all the packages that were
    /// newly chosen for it, or `None` if the attempt got stuck.
    pub fn simulate_install(&mut self, id: PackageId) -> Option<Vec<PackageId>> {
        let choice_count = self.choice_log.len();
        let exclusion_count = self.exclusion_log.len();
        let succeeded = self
            .satisfy(vec![Rc::new(Requirement {
                cause: RequirementCause::Requested,
                candidates: vec![id],
            })])
            .is_ok();
        let added = self.choice_log.split_off(choice_count);
        for &id in &added {
            self.chosen.remove(&self.constraints.planner.slot_of(id));
        }
        for id in self.exclusion_log.drain(exclusion_count..) {
            self.excluded_by.remove(&id);
        }
        succeeded.then_some(added)
    }
}
