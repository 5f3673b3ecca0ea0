//! Hands a goal's terms to resolvo.
//!
//! resolvo wants every candidate of a version set to have the same name. So a set is a list of
//! one slot's packages, and a requirement with several providers is a union of such sets.

use std::cell::RefCell;
use std::fmt::Display;

use resolvo::{
    Candidates, Condition, ConditionId, ConditionalRequirement, Dependencies, DependencyProvider,
    Interner, KnownDependencies, NameTag, Problem, SolvableTag, Solver, SolverCache, SparseId,
    StringId, VersionSetId, VersionSetUnionId,
};

use super::Selection;
use super::places::Slot;
use super::terms::{Need, Terms};
use crate::catalog::PackageId;

// Sparse, so that a solve costs what it visits and not what the catalog holds.
type Name = SparseId<NameTag>;
type Solvable = SparseId<SolvableTag>;

struct VersionSet {
    slot: Slot,
    members: Vec<PackageId>,
}

struct Provider<'t> {
    terms: &'t Terms<'t>,
    sets: RefCell<Vec<VersionSet>>,
    unions: RefCell<Vec<Vec<VersionSetId>>>,
}

pub fn solve(terms: &Terms<'_>) -> Option<Selection> {
    let provider = Provider { terms, sets: RefCell::default(), unions: RefCell::default() };
    let roots = terms.roots().iter().map(|need| provider.requirement(need)).collect();
    let chosen = Solver::new(provider).solve(Problem::new().requirements(roots)).ok()?;
    Some(chosen.into_iter().map(package_of).collect())
}

fn package_of(solvable: Solvable) -> PackageId {
    PackageId(solvable.into_raw())
}

impl Provider<'_> {
    fn slot_of(&self, id: PackageId) -> Slot {
        self.terms.planner.slot_of(id)
    }

    fn set(&self, slot: Slot, members: Vec<PackageId>) -> VersionSetId {
        let mut sets = self.sets.borrow_mut();
        sets.push(VersionSet { slot, members });
        VersionSetId(sets.len() as u32 - 1)
    }

    fn requirement(&self, need: &Need) -> ConditionalRequirement {
        let runs = need.candidates.chunk_by(|&a, &b| self.slot_of(a) == self.slot_of(b));
        let sets: Vec<_> = runs.map(|run| self.set(self.slot_of(run[0]), run.to_vec())).collect();
        match sets[..] {
            // Any name will do for a set that nothing is in.
            [] => self.set(Slot(0), Vec::new()).into(),
            [only] => only.into(),
            _ => {
                let mut unions = self.unions.borrow_mut();
                unions.push(sets);
                VersionSetUnionId(unions.len() as u32 - 1).into()
            }
        }
    }
}

/// The solver's own wording is never shown, so numbers serve as names.
impl Interner for Provider<'_> {
    type NameId = Name;
    type SolvableId = Solvable;

    fn display_solvable(&self, solvable: Solvable) -> impl Display + '_ {
        solvable.into_raw()
    }

    fn display_name(&self, name: Name) -> impl Display + '_ {
        name.into_raw()
    }

    fn display_version_set(&self, set: VersionSetId) -> impl Display + '_ {
        set.0
    }

    fn display_string(&self, string: StringId) -> impl Display + '_ {
        string.0
    }

    fn version_set_name(&self, set: VersionSetId) -> Name {
        Name::from_raw(self.sets.borrow()[set.0 as usize].slot.0)
    }

    fn solvable_name(&self, solvable: Solvable) -> Name {
        Name::from_raw(self.slot_of(package_of(solvable)).0)
    }

    fn version_sets_in_union(
        &self,
        union: VersionSetUnionId,
    ) -> impl Iterator<Item = VersionSetId> {
        self.unions.borrow()[union.0 as usize].clone().into_iter()
    }

    fn resolve_condition(&self, _: ConditionId) -> Condition {
        unreachable!("no requirement is given a condition")
    }
}

impl DependencyProvider for Provider<'_> {
    async fn filter_candidates(
        &self,
        candidates: &[Solvable],
        set: VersionSetId,
        inverse: bool,
    ) -> Vec<Solvable> {
        let members = &self.sets.borrow()[set.0 as usize].members;
        candidates
            .iter()
            .copied()
            .filter(|&one| members.contains(&package_of(one)) != inverse)
            .collect()
    }

    async fn get_candidates(&self, name: Name) -> Option<Candidates<Solvable>> {
        let candidates = self
            .terms
            .planner
            .members_of(Slot(name.into_raw()))
            .map(|id| Solvable::from_raw(id.0))
            .collect();
        Some(Candidates { candidates, ..Candidates::default() })
    }

    /// A row's members are already in order: the installed one, then the best offer.
    async fn sort_candidates(&self, _: &SolverCache<Self>, _: &mut [Solvable]) {}

    async fn get_dependencies(&self, solvable: Solvable) -> Dependencies {
        let demands = self.terms.demands(package_of(solvable));
        let all_but = |excluded: PackageId| {
            let slot = self.slot_of(excluded);
            self.set(
                slot,
                self.terms.planner.members_of(slot).filter(|&id| id != excluded).collect(),
            )
        };
        Dependencies::Known(KnownDependencies {
            requirements: demands.needs.iter().map(|need| self.requirement(need)).collect(),
            constrains: demands.excludes.iter().map(|&other| all_but(other)).collect(),
        })
    }
}
