//! From a request, a catalog and the marks to a plan or its problems. Plain data, and no I/O.

pub mod audit;
mod candidates;
mod constraints;
mod explain;
mod goal;
mod greedy;
pub mod install_reasons;
pub mod installability;
mod locations;
mod marks;
mod refusal;
mod removals;
mod request;
mod resolutions;
mod solver;
mod steps;
mod summary;
mod upgrades;

#[cfg(test)]
#[cfg(unix)]
mod tests;

use std::collections::BTreeSet;

pub use marks::Marks;
pub use refusal::{Refusal, RootCause};
pub use request::{RemovalMode, Request, RequestItem, VersionConstraint};
pub use resolutions::PlannedResolution;
pub use steps::{Step, StepReason};
pub use summary::{StepAction, StepSummary};

use crate::base::Error;
use crate::base::error::remove_duplicate_errors;
use crate::base::warning::remove_duplicates;
use crate::catalog::{
    Catalog, InstallLocation, PackageFlags, PackageId, RelationGraph, RelationKind,
};
use constraints::Constraints;
use goal::{Goal, GoalRequirement};

/// The packages that are installed once a plan has run.
type Selection = BTreeSet<PackageId>;

#[derive(Debug, Clone, Default)]
pub struct Plan {
    /// In the order in which they run.
    pub steps: Vec<Step>,
    pub problems: Vec<Error>,
    /// Best first.
    pub resolutions: Vec<PlannedResolution>,
    pub notes: Vec<String>,
    /// A note tells of a version that differs, and that only the user can decide on.
    pub has_unordered_versions: bool,
    /// Asked for and already there, so no longer mere dependencies.
    pub to_mark_explicit: Vec<String>,
    /// The packages that go with no check.
    pub forced_removals: BTreeSet<PackageId>,
}

#[derive(Clone, Copy)]
pub struct Planner<'c> {
    catalog: &'c Catalog,
    graph: &'c RelationGraph,
    marks: &'c Marks,
    /// The installed packages that the system needs to start. They go only when they are named.
    boot_critical: &'c [PackageId],
    /// Where the request that is being planned makes its changes.
    location: InstallLocation,
    default_location: InstallLocation,
}

impl<'c> Planner<'c> {
    pub fn new(catalog: &'c Catalog, marks: &'c Marks) -> Self {
        Self {
            catalog,
            graph: catalog.graph(),
            marks,
            boot_critical: &[],
            location: InstallLocation::System,
            default_location: InstallLocation::System,
        }
    }

    pub fn with_boot_critical(self, vital: &'c [PackageId]) -> Self {
        Self { boot_critical: vital, ..self }
    }

    pub fn plan(&self, request: &Request) -> Plan {
        let mut plan = self.plan_without_resolutions(request);
        remove_duplicate_errors(&mut plan.problems, |problem| problem);
        remove_duplicates(&mut plan.notes);
        if !plan.problems.is_empty() {
            plan.resolutions = self.for_request(request).find_resolutions(request);
        }
        plan
    }

    fn plan_without_resolutions(&self, request: &Request) -> Plan {
        self.for_request(request).plan_in_current_location(request)
    }

    fn plan_in_current_location(&self, request: &Request) -> Plan {
        let refused = |problems| Plan { problems, ..Plan::default() };
        let mut goal = match self.build_goal(request) {
            Ok(goal) => goal,
            Err(problems) => return refused(problems),
        };
        let Some(mut selection) = self.solve_preferring_best(&mut goal) else {
            return refused(self.explain_failure(&goal));
        };
        let upgrades: Vec<_> = goal.optional_upgrades.drain(..).map(|(_, want)| want).collect();
        self.add_where_possible(&mut goal, &mut selection, &upgrades);
        self.add_supplements_and_repairs(&mut goal, &mut selection);
        match self.ordered_steps(&goal, &selection) {
            Ok(steps) => {
                let Goal {
                    notes,
                    has_unordered_versions: has_undecided,
                    to_mark_explicit: promoted,
                    forced_removals: forced,
                    ..
                } = goal;
                Plan {
                    steps,
                    notes,
                    has_unordered_versions: has_undecided,
                    to_mark_explicit: promoted,
                    forced_removals: forced,
                    ..Plan::default()
                }
            }
            Err(refusal) => refused(vec![refusal.problem]),
        }
    }

    fn solve(&self, goal: &Goal) -> Option<Selection> {
        solver::solve(&Constraints::new(*self, goal))
    }

    /// Left alone, the solver may settle for an older version to spare an upgrade. So the best
    /// candidates are tried first, and falling back is said aloud.
    fn solve_preferring_best(&self, goal: &mut Goal) -> Option<Selection> {
        let mut best = goal.clone();
        best.requirements.iter_mut().for_each(|want| want.candidates.truncate(1));
        let had_choice = goal.requirements.iter().any(|want| want.candidates.len() > 1);
        let selection = match self.solve(&best) {
            Some(selection) => selection,
            None if had_choice => {
                let selection = self.solve(goal)?;
                let why = self.explain_failure(&best).into_iter().take(1);
                goal.notes
                    .extend(why.map(|why| format!("the first choice was passed over: {why}")));
                selection
            }
            None => return None,
        };
        for want in &mut goal.requirements {
            want.candidates.retain(|candidate| selection.contains(candidate));
            want.candidates.truncate(1);
        }
        Some(selection)
    }

    /// Adds as many of `extras` as can be had, halving the list to find those that cannot.
    fn add_where_possible(
        &self,
        goal: &mut Goal,
        selection: &mut Selection,
        extras: &[GoalRequirement],
    ) {
        let with = |goal: &Goal, wants: &[GoalRequirement], choice: usize| {
            let mut trial = goal.clone();
            let only = |want: &GoalRequirement| GoalRequirement {
                candidates: vec![want.candidates[choice]],
                ..want.clone()
            };
            trial.requirements.extend(wants.iter().map(only));
            trial
        };
        if extras.is_empty() {
            return;
        }
        let trial = with(goal, extras, 0);
        if let Some(found) = self.solve(&trial) {
            (*goal, *selection) = (trial, found);
        } else if let [only] = extras {
            let mut lesser = (1..only.candidates.len()).map(|choice| with(goal, extras, choice));
            let mut outcome =
                format!("{} is left as it is", self.catalog.package(only.candidates[0]).name);
            if let Some(second_best) = lesser.find_map(|trial| Some((self.solve(&trial)?, trial))) {
                (*selection, *goal) = second_best;
                outcome = format!("{} was passed over", self.name_and_version(only.candidates[0]));
            }
            let why = self.explain_failure(&trial).into_iter().take(1);
            goal.notes.extend(why.map(|why| format!("{outcome}: {why}")));
        } else {
            let (first, second) = extras.split_at(extras.len() / 2);
            self.add_where_possible(goal, selection, first);
            self.add_where_possible(goal, selection, second);
        }
    }

    /// Adds what new packages bring along without needing it outright: their supplements, and
    /// the repair of a damaged package that they rely on.
    fn add_supplements_and_repairs(&self, goal: &mut Goal, selection: &mut Selection) {
        let mut tried = BTreeSet::new();
        loop {
            let terms = Constraints::new(*self, goal);
            let is_installed = |id| self.catalog.package(id).is_installed();
            let mut followers = Vec::new();
            for &new in selection
                .iter()
                .filter(|&&id| !is_installed(id) && !goal.without_dependencies.contains(&id))
            {
                for edge in self.graph.incoming_edges(new, RelationKind::Supplements) {
                    let row = self.catalog.package(edge.package).row();
                    let absent = self.visible_installed(row).is_none()
                        && !row.offers().any(|offer| selection.contains(&offer.id));
                    let newly_met = !self.graph.providers(edge).any(is_installed);
                    if absent
                        && newly_met
                        && terms.is_eligible(edge.package)
                        && tried.insert(row.id)
                    {
                        let reason = StepReason::Supplements(self.catalog.package(new).name.into());
                        followers.push(GoalRequirement {
                            candidates: vec![row.display_package().id],
                            reason,
                        });
                    }
                }
                let needed =
                    self.graph.requirements(new).flat_map(|edge| self.graph.providers(edge));
                for old in
                    needed.filter(|id| selection.contains(id)).map(|id| self.catalog.package(id))
                {
                    let repair = old.row().display_package();
                    if old.flags.contains(PackageFlags::DAMAGED)
                        && !repair.is_installed()
                        && tried.insert(old.row().id)
                    {
                        followers.push(GoalRequirement {
                            candidates: vec![repair.id],
                            reason: StepReason::Repair,
                        });
                    }
                }
            }
            if followers.is_empty() {
                return;
            }
            self.add_where_possible(goal, selection, &followers);
        }
    }

    fn name_and_version(&self, id: PackageId) -> String {
        let package = self.catalog.package(id);
        format!("{} {}", package.name, package.version)
    }
}
