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
use super::constraints::{Constraints, Requirement};
use super::locations::PackageSlot;
use crate::catalog::PackageId;

// Sparse, so that a solve costs what it visits and not what the catalog holds.
type Name = SparseId<NameTag>;
type Solvable = SparseId<SolvableTag>;

struct VersionSet {
    slot: PackageSlot,
    members: Vec<PackageId>,
}

struct ResolvoProvider<'t> {
    constraints: &'t Constraints<'t>,
    sets: RefCell<Vec<VersionSet>>,
    unions: RefCell<Vec<Vec<VersionSetId>>>,
}

pub fn solve(terms: &Constraints<'_>) -> Option<Selection> {
    let provider = ResolvoProvider {
        constraints: terms,
        sets: RefCell::default(),
        unions: RefCell::default(),
    };
    let roots = terms
        .root_requirements()
        .iter()
        .map(|need| provider.to_resolvo_requirement(need))
        .collect();
    let chosen = Solver::new(provider).solve(Problem::new().requirements(roots)).ok()?;
    Some(chosen.into_iter().map(package_of).collect())
}

fn package_of(solvable: Solvable) -> PackageId {
    PackageId(solvable.into_raw())
}

impl ResolvoProvider<'_> {
    fn slot_of(&self, id: PackageId) -> PackageSlot {
        self.constraints.planner.slot_of(id)
    }

    fn add_version_set(&self, slot: PackageSlot, members: Vec<PackageId>) -> VersionSetId {
        let mut sets = self.sets.borrow_mut();
        sets.push(VersionSet { slot, members });
        VersionSetId(sets.len() as u32 - 1)
    }

    fn to_resolvo_requirement(&self, need: &Requirement) -> ConditionalRequirement {
        let runs = need.candidates.chunk_by(|&a, &b| self.slot_of(a) == self.slot_of(b));
        let sets: Vec<_> =
            runs.map(|run| self.add_version_set(self.slot_of(run[0]), run.to_vec())).collect();
        match sets[..] {
            // Any name will do for a set that nothing is in.
            [] => self.add_version_set(PackageSlot(0), Vec::new()).into(),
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
impl Interner for ResolvoProvider<'_> {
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

impl DependencyProvider for ResolvoProvider<'_> {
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
            .constraints
            .planner
            .packages_in_slot(PackageSlot(name.into_raw()))
            .map(|id| Solvable::from_raw(id.0))
            .collect();
        Some(Candidates { candidates, ..Candidates::default() })
    }

    /// A row's members are already in order: the installed one, then the best offer.
    async fn sort_candidates(&self, _: &SolverCache<Self>, _: &mut [Solvable]) {}

    async fn get_dependencies(&self, solvable: Solvable) -> Dependencies {
        let demands = self.constraints.package_constraints(package_of(solvable));
        let all_but = |excluded: PackageId| {
            let slot = self.slot_of(excluded);
            self.add_version_set(
                slot,
                self.constraints
                    .planner
                    .packages_in_slot(slot)
                    .filter(|&id| id != excluded)
                    .collect(),
            )
        };
        Dependencies::Known(KnownDependencies {
            requirements: demands
                .requirements
                .iter()
                .map(|need| self.to_resolvo_requirement(need))
                .collect(),
            constrains: demands.conflicts.iter().map(|&other| all_but(other)).collect(),
        })
    }
}
