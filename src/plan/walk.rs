//! Meets needs one by one with the best package that fits, and never goes back.
//!
//! A walk that ends is a solution, found far more cheaply than by the solver. A walk that gets
//! stuck knows the chain of needs that led there, which is what an explanation is made of.

use std::collections::{HashMap, HashSet, VecDeque};
use std::rc::Rc;

use super::places::Slot;
use super::terms::{Cause, Need, Terms};
use crate::catalog::PackageId;

/// What keeps a candidate out.
#[derive(Debug, Clone, Copy)]
pub enum Obstacle {
    /// This other version of it has been chosen.
    OtherVersion(PackageId),
    /// This chosen package excludes it, or it excludes this one.
    Conflict(PackageId),
}

pub struct Walk<'t> {
    terms: &'t Terms<'t>,
    chosen: HashMap<Slot, (PackageId, Rc<Need>)>,
    /// Each package that is excluded, and the chosen one that excludes it.
    banned: HashMap<PackageId, PackageId>,
    /// Every choice and ban in order, so that the latest can be forgotten.
    choices: Vec<PackageId>,
    bans: Vec<PackageId>,
    /// Candidates to pass over, because their own dead ends are already known.
    pub skipped: HashSet<PackageId>,
}

impl<'t> Walk<'t> {
    pub fn new(terms: &'t Terms<'t>) -> Self {
        let (chosen, banned, choices, bans, skipped) = Default::default();
        Self { terms, chosen, banned, choices, bans, skipped }
    }

    fn in_slot_of(&self, id: PackageId) -> Option<&(PackageId, Rc<Need>)> {
        self.chosen.get(&self.terms.planner.slot_of(id))
    }

    /// The need for which a package was chosen.
    pub fn chosen_for(&self, id: PackageId) -> Option<&Rc<Need>> {
        self.in_slot_of(id).filter(|(chosen, _)| *chosen == id).map(|(_, need)| need)
    }

    /// The chosen packages from a root down to `id`.
    pub fn chain(&self, mut id: PackageId) -> Vec<PackageId> {
        let mut chain = vec![id];
        while let Some(Cause::Required(edge)) = self.chosen_for(id).map(|need| need.cause) {
            id = edge.package;
            chain.push(id);
        }
        chain.reverse();
        chain
    }

    pub fn obstacle(&self, id: PackageId) -> Option<Obstacle> {
        if let Some((other, _)) = self.in_slot_of(id) {
            return Some(Obstacle::OtherVersion(*other));
        }
        if let Some(by) = self.banned.get(&id) {
            return Some(Obstacle::Conflict(*by));
        }
        let demands = self.terms.demands(id);
        demands
            .excludes
            .iter()
            .copied()
            .find(|&other| self.chosen_for(other).is_some())
            .map(Obstacle::Conflict)
    }

    pub fn choose(&mut self, id: PackageId, need: Rc<Need>) {
        self.chosen.insert(self.terms.planner.slot_of(id), (id, need));
        self.choices.push(id);
        for other in &self.terms.demands(id).excludes {
            self.banned.entry(*other).or_insert_with(|| {
                self.bans.push(*other);
                id
            });
        }
    }

    /// Returns the need that it could not meet. Needs with one way to meet them go first.
    pub fn meet(&mut self, needs: Vec<Rc<Need>>) -> Result<(), Rc<Need>> {
        let mut pending = VecDeque::from(needs);
        let mut open = VecDeque::new();
        loop {
            let must_guess = pending.is_empty();
            let Some(need) = pending.pop_front().or_else(|| open.pop_front()) else {
                return Ok(());
            };
            if need.candidates.iter().any(|&id| self.chosen_for(id).is_some()) {
                continue;
            }
            let fits = |id: &PackageId| !self.skipped.contains(id) && self.obstacle(*id).is_none();
            let mut fitting = need.candidates.iter().copied().filter(fits);
            let Some(best) = fitting.next() else { return Err(need) };
            if !must_guess && fitting.next().is_some() {
                // What the user is waiting for is decided before what merely has to stay.
                if matches!(need.cause, Cause::Kept(_)) {
                    open.push_back(need)
                } else {
                    open.push_front(need)
                }
                continue;
            }
            self.choose(best, need);
            pending.extend(self.terms.demands(best).needs.iter().cloned());
        }
    }

    /// Tries to add one package, and then forgets the attempt. Returns all that it would take.
    pub fn try_adding(&mut self, id: PackageId) -> Option<Vec<PackageId>> {
        let choices = self.choices.len();
        let bans = self.bans.len();
        let met =
            self.meet(vec![Rc::new(Need { cause: Cause::Wanted, candidates: vec![id] })]).is_ok();
        let added = self.choices.split_off(choices);
        for &id in &added {
            self.chosen.remove(&self.terms.planner.slot_of(id));
        }
        for id in self.bans.drain(bans..) {
            self.banned.remove(&id);
        }
        met.then_some(added)
    }
}
