//! Meets needs one by one with the best package that fits, and never goes back.
//!
//! A walk that ends is a solution, found far more cheaply than by the solver. A walk that gets
//! stuck knows the chain of needs that led there, which is what an explanation is made of.

use std::collections::{HashMap, HashSet, VecDeque};
use std::rc::Rc;

use super::constraints::{Constraints, Requirement, RequirementCause};
use super::locations::PackageSlot;
use crate::catalog::PackageId;

/// What keeps a candidate out.
#[derive(Debug, Clone, Copy)]
pub enum Obstacle {
    /// This other version of it has been chosen.
    OtherVersion(PackageId),
    /// This chosen package excludes it, or it excludes this one.
    Conflict(PackageId),
}

pub struct GreedySolver<'t> {
    constraints: &'t Constraints<'t>,
    chosen: HashMap<PackageSlot, (PackageId, Rc<Requirement>)>,
    /// Each package that is excluded, and the chosen one that excludes it.
    excluded_by: HashMap<PackageId, PackageId>,
    /// Every choice and ban in order, so that the latest can be forgotten.
    choice_log: Vec<PackageId>,
    exclusion_log: Vec<PackageId>,
    /// Candidates to pass over, because their own dead ends are already known.
    pub skipped_candidates: HashSet<PackageId>,
}

impl<'t> GreedySolver<'t> {
    pub fn new(terms: &'t Constraints<'t>) -> Self {
        let (chosen, banned, choices, bans, skipped) = Default::default();
        Self {
            constraints: terms,
            chosen,
            excluded_by: banned,
            choice_log: choices,
            exclusion_log: bans,
            skipped_candidates: skipped,
        }
    }

    fn choice_in_same_slot(&self, id: PackageId) -> Option<&(PackageId, Rc<Requirement>)> {
        self.chosen.get(&self.constraints.planner.slot_of(id))
    }

    /// The need for which a package was chosen.
    pub fn requirement_met_by(&self, id: PackageId) -> Option<&Rc<Requirement>> {
        self.choice_in_same_slot(id).filter(|(chosen, _)| *chosen == id).map(|(_, need)| need)
    }

    /// The chosen packages from a root down to `id`.
    pub fn dependency_chain(&self, mut id: PackageId) -> Vec<PackageId> {
        let mut chain = vec![id];
        while let Some(RequirementCause::Dependency(edge)) =
            self.requirement_met_by(id).map(|need| need.cause)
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
        if let Some(by) = self.excluded_by.get(&id) {
            return Some(Obstacle::Conflict(*by));
        }
        let demands = self.constraints.package_constraints(id);
        demands
            .conflicts
            .iter()
            .copied()
            .find(|&other| self.requirement_met_by(other).is_some())
            .map(Obstacle::Conflict)
    }

    pub fn choose(&mut self, id: PackageId, need: Rc<Requirement>) {
        self.chosen.insert(self.constraints.planner.slot_of(id), (id, need));
        self.choice_log.push(id);
        for other in &self.constraints.package_constraints(id).conflicts {
            self.excluded_by.entry(*other).or_insert_with(|| {
                self.exclusion_log.push(*other);
                id
            });
        }
    }

    /// Returns the need that it could not meet. Needs with one way to meet them go first.
    pub fn satisfy(&mut self, needs: Vec<Rc<Requirement>>) -> Result<(), Rc<Requirement>> {
        let mut pending = VecDeque::from(needs);
        let mut open = VecDeque::new();
        loop {
            let must_guess = pending.is_empty();
            let Some(need) = pending.pop_front().or_else(|| open.pop_front()) else {
                return Ok(());
            };
            if need.candidates.iter().any(|&id| self.requirement_met_by(id).is_some()) {
                continue;
            }
            let fits = |id: &PackageId| {
                !self.skipped_candidates.contains(id) && self.find_obstacle(*id).is_none()
            };
            let mut fitting = need.candidates.iter().copied().filter(fits);
            let Some(best) = fitting.next() else { return Err(need) };
            if !must_guess && fitting.next().is_some() {
                // What the user is waiting for is decided before what merely has to stay.
                if matches!(need.cause, RequirementCause::KeepInstalled(_)) {
                    open.push_back(need)
                } else {
                    open.push_front(need)
                }
                continue;
            }
            self.choose(best, need);
            pending.extend(self.constraints.package_constraints(best).requirements.iter().cloned());
        }
    }

    /// Tries to add one package, and then forgets the attempt. Returns all that it would take.
    pub fn simulate_install(&mut self, id: PackageId) -> Option<Vec<PackageId>> {
        let choices = self.choice_log.len();
        let bans = self.exclusion_log.len();
        let met = self
            .satisfy(vec![Rc::new(Requirement {
                cause: RequirementCause::Requested,
                candidates: vec![id],
            })])
            .is_ok();
        let added = self.choice_log.split_off(choices);
        for &id in &added {
            self.chosen.remove(&self.constraints.planner.slot_of(id));
        }
        for id in self.exclusion_log.drain(bans..) {
            self.excluded_by.remove(&id);
        }
        met.then_some(added)
    }
}
