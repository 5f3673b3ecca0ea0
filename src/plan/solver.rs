//! Solves a goal's [`Constraints`] with resolvo, a SAT-based dependency solver.
//!
//! resolvo picks at most one *solvable* for each *name*, and a requirement refers to a *version
//! set*, which is some of one name's solvables. pawl's model is encoded like this:
//!
//! | pawl | resolvo |
//! |---|---|
//! | a package (`PackageId`) | a solvable with the same number |
//! | a [`PackageSlot`], which is usually all versions of one name | a name with the same number |
//! | a [`Requirement`] whose candidates share a slot | a version set that lists them |
//! | a requirement with candidates in several slots | a union of such sets, in the same order |
//! | a requirement with no candidates | an empty set, which cannot be satisfied |
//! | a conflict with package P | a "constrains" entry: P's slot may hold anything but P |
//! | the request, and the installed packages that must stay | the root requirements |
//!
//! `Constraints` has already matched versions and provided names, so a version set is a plain list
//! of packages and resolvo never compares versions. Sets are created on demand, as resolvo asks
//! for each package's dependencies. Its error reports are not used: see `explain.rs`.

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

// Sparse ids make the cost of a solve depend on the packages visited, not on the catalog's size.
type Name = SparseId<NameTag>;
type Solvable = SparseId<SolvableTag>;

/// Some of the packages of one slot.
struct VersionSet {
    slot: PackageSlot,
    members: Vec<PackageId>,
}

/// Answers resolvo's questions. Its callbacks take `&self`, so the tables that grow are `RefCell`s.
struct ResolvoProvider<'t> {
    constraints: &'t Constraints<'t>,
    /// Indexed by `VersionSetId`.
    sets: RefCell<Vec<VersionSet>>,
    /// Indexed by `VersionSetUnionId`.
    unions: RefCell<Vec<Vec<VersionSetId>>>,
}

/// Returns a set of packages that satisfies the constraints, or `None` if there is none.
pub fn solve(constraints: &Constraints<'_>) -> Option<Selection> {
    let provider =
        ResolvoProvider { constraints, sets: RefCell::default(), unions: RefCell::default() };
    let roots = constraints
        .root_requirements()
        .iter()
        .map(|requirement| provider.to_resolvo_requirement(requirement))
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

    /// Encodes a requirement as one version set for each run of candidates that share a slot.
    /// resolvo tries a union's sets in order, so the order of preference among slots is kept.
    fn to_resolvo_requirement(&self, requirement: &Requirement) -> ConditionalRequirement {
        let runs = requirement.candidates.chunk_by(|&a, &b| self.slot_of(a) == self.slot_of(b));
        let sets: Vec<_> =
            runs.map(|run| self.add_version_set(self.slot_of(run[0]), run.to_vec())).collect();
        match sets[..] {
            // An empty set still needs a name, and any will do.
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

/// resolvo's own messages are never shown, so ids are displayed as plain numbers.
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
            .filter(|&candidate| members.contains(&package_of(candidate)) != inverse)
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

    /// Does nothing, since a slot is already in order: the installed package, then the best offer.
    async fn sort_candidates(&self, _: &SolverCache<Self>, _: &mut [Solvable]) {}

    async fn get_dependencies(&self, solvable: Solvable) -> Dependencies {
        let package_constraints = self.constraints.package_constraints(package_of(solvable));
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
            requirements: package_constraints
                .requirements
                .iter()
                .map(|requirement| self.to_resolvo_requirement(requirement))
                .collect(),
            constrains: package_constraints.conflicts.iter().map(|&other| all_but(other)).collect(),
        })
    }
}
