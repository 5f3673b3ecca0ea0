//! The planner: turns a [`Request`] into a [`Plan`], which holds either the steps to run or the
//! problems that prevent them. It reads only a catalog and the target's [`Marks`], and does no I/O.
//!
//! [`Planner::plan`] goes through these stages:
//!
//! 1. **Choose the install location** (`locations.rs`). A plan is made for either Haiku's system
//!    or its home location. The other systems have only the first.
//! 2. **Build the goal** (`goal.rs`): look up the request's names in the catalog. `candidates.rs`
//!    finds the packages that a name can mean, `upgrades.rs` picks upgrades, and `removals.rs`
//!    picks what to remove.
//! 3. **Solve.** `constraints.rs` derives requirements and conflicts from the goal, and `solver.rs`
//!    hands them to resolvo, which returns the packages that will be installed afterwards.
//! 4. **Add the optional parts** (this file): the upgrades of a full upgrade, supplements and
//!    repairs. Any that cannot be solved is left out, with a note.
//! 5. **Order the steps** (`steps.rs`): removals first, then each dependency before the packages
//!    that need it. `summary.rs` holds the form in which a step is shown and stored.
//!
//! If there is no solution, `explain.rs` describes why, by following the simple solver in
//! `greedy.rs` until it gets stuck. For any refused request, `resolutions.rs` looks for similar
//! requests that do work.
//!
//! The planner also answers questions that change nothing: [`audit`] finds broken relations among
//! the installed packages, [`install_reasons`] says why a package is installed, and
//! [`installability`] finds the packages that cannot be installed.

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

/// The result of planning a request. If `problems` is not empty, the request was refused and there
/// are no steps. A plan with neither steps nor problems has nothing to install or remove.
#[derive(Debug, Clone, Default)]
pub struct Plan {
    /// The steps, in the order in which they run.
    pub steps: Vec<Step>,
    pub problems: Vec<Error>,
    /// Alternatives to a refused request, best first.
    pub resolutions: Vec<PlannedResolution>,
    /// Remarks for the user that do not stop the plan, such as an upgrade that was left out.
    pub notes: Vec<String>,
    /// True if a note reports a source's version that differs from the installed one but is
    /// neither newer nor older. Only the user can decide whether to take it.
    pub has_unordered_versions: bool,
    /// The keys in [`Marks::automatic`] of requested packages that were already installed. They
    /// count as explicitly installed from now on.
    pub to_mark_explicit: Vec<String>,
    /// The packages that are removed without checking what needs them.
    pub forced_removals: BTreeSet<PackageId>,
}

/// Plans requests and answers dependency questions for one catalog and its marks.
///
/// A planner only borrows its inputs and keeps no state between calls, so it is cheap to copy.
/// `Snapshot::planner` makes the one for a target. Its methods are spread over the files of this
/// module, by stage.
#[derive(Clone, Copy)]
pub struct Planner<'c> {
    catalog: &'c Catalog,
    graph: &'c RelationGraph,
    marks: &'c Marks,
    /// The installed packages that the system needs to start. Autoremove and suggested fixes never
    /// remove them.
    boot_critical: &'c [PackageId],
    /// Where the request that is being planned makes its changes.
    location: InstallLocation,
    /// Where packages are installed unless a request says otherwise.
    default_location: InstallLocation,
    /// The base package, if it is taken to be installed although the catalog does not have it.
    assumed_base: Option<&'static str>,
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
            assumed_base: None,
        }
    }

    pub fn with_boot_critical(self, boot_critical: &'c [PackageId]) -> Self {
        Self { boot_critical, ..self }
    }

    pub fn with_assumed_base(self, assumed_base: Option<&'static str>) -> Self {
        Self { assumed_base, ..self }
    }

    /// Plans a request. If it is refused, the plan also lists the alternatives that would work.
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
        let upgrades: Vec<_> =
            goal.optional_upgrades.drain(..).map(|(_, requirement)| requirement).collect();
        self.add_where_possible(&mut goal, &mut selection, &upgrades);
        self.add_supplements_and_repairs(&mut goal, &mut selection);
        match self.ordered_steps(&goal, &selection) {
            Ok(steps) => {
                let Goal {
                    notes, has_unordered_versions, to_mark_explicit, forced_removals, ..
                } = goal;
                Plan {
                    steps,
                    notes,
                    has_unordered_versions,
                    to_mark_explicit,
                    forced_removals,
                    ..Plan::default()
                }
            }
            Err(refusal) => refused(vec![refusal.problem]),
        }
    }

    /// Returns a set of packages that meets the goal, or `None` if there is none.
    fn solve(&self, goal: &Goal) -> Option<Selection> {
        solver::solve(&Constraints::new(*self, goal))
    }

    /// Solves the goal, and narrows each of its requirements to the candidate that was chosen.
    ///
    /// Given a choice, the solver may pick an older version to avoid upgrading something else. So
    /// the best candidates are tried alone first, and a fallback to the others adds a note.
    fn solve_preferring_best(&self, goal: &mut Goal) -> Option<Selection> {
        let mut best = goal.clone();
        best.requirements.iter_mut().for_each(|requirement| requirement.candidates.truncate(1));
        let had_choice =
            goal.requirements.iter().any(|requirement| requirement.candidates.len() > 1);
        let selection = match self.solve(&best) {
            Some(selection) => selection,
            None if had_choice => {
                let selection = self.solve(goal)?;
                if let Some(why) = self.explain_failure(&best).first() {
                    goal.notes
                        .push(format!("the preferred version or provider was skipped: {why}"));
                }
                selection
            }
            None => return None,
        };
        for requirement in &mut goal.requirements {
            requirement.candidates.retain(|candidate| selection.contains(candidate));
            requirement.candidates.truncate(1);
        }
        Some(selection)
    }

    /// Adds as many of `extras` to the goal and the selection as can be solved.
    ///
    /// If they fail together, the list is bisected to find those that fail. Each of these falls
    /// back to its next candidate that works, or is left out, and a note says why.
    fn add_where_possible(
        &self,
        goal: &mut Goal,
        selection: &mut Selection,
        extras: &[GoalRequirement],
    ) {
        // Returns the goal with each of `extras` added, narrowed to its candidate at `choice`.
        let with_extras = |goal: &Goal, choice: usize| {
            let mut trial = goal.clone();
            let narrow = |extra: &GoalRequirement| GoalRequirement {
                candidates: vec![extra.candidates[choice]],
                ..extra.clone()
            };
            trial.requirements.extend(extras.iter().map(narrow));
            trial
        };
        if extras.is_empty() {
            return;
        }
        let trial = with_extras(goal, 0);
        if let Some(solution) = self.solve(&trial) {
            *goal = trial;
            *selection = solution;
        } else if let [extra] = extras {
            let best = extra.candidates[0];
            let fallback = (1..extra.candidates.len())
                .map(|choice| with_extras(goal, choice))
                .find_map(|trial| Some((self.solve(&trial)?, trial)));
            let outcome = match fallback {
                Some((solution, fallback_goal)) => {
                    *selection = solution;
                    *goal = fallback_goal;
                    format!("{} was skipped", self.name_and_version(best))
                }
                None => format!("{} was kept back", self.catalog.package(best).name),
            };
            if let Some(why) = self.explain_failure(&trial).first() {
                goal.notes.push(format!("{outcome}: {why}"));
            }
        } else {
            let (first, second) = extras.split_at(extras.len() / 2);
            self.add_where_possible(goal, selection, first);
            self.add_where_possible(goal, selection, second);
        }
    }

    /// Adds the packages that supplement a newly installed one, and reinstalls any damaged package
    /// that a new one depends on. Repeats until these additions bring no further ones.
    fn add_supplements_and_repairs(&self, goal: &mut Goal, selection: &mut Selection) {
        let mut tried_rows = BTreeSet::new();
        loop {
            let constraints = Constraints::new(*self, goal);
            let is_installed = |id| self.catalog.package(id).is_installed();
            let mut extras = Vec::new();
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
                        && constraints.is_eligible(edge.package)
                        && tried_rows.insert(row.id)
                    {
                        let reason = StepReason::Supplements(self.catalog.package(new).name.into());
                        extras.push(GoalRequirement {
                            candidates: vec![row.display_package().id],
                            reason,
                        });
                    }
                }
                let needed =
                    self.graph.requirements(new).flat_map(|edge| self.graph.providers(edge));
                for dependency in
                    needed.filter(|id| selection.contains(id)).map(|id| self.catalog.package(id))
                {
                    let repair = dependency.row().display_package();
                    if dependency.flags.contains(PackageFlags::DAMAGED)
                        && !repair.is_installed()
                        && tried_rows.insert(dependency.row().id)
                    {
                        extras.push(GoalRequirement {
                            candidates: vec![repair.id],
                            reason: StepReason::Repair,
                        });
                    }
                }
            }
            if extras.is_empty() {
                return;
            }
            self.add_where_possible(goal, selection, &extras);
        }
    }

    fn name_and_version(&self, id: PackageId) -> String {
        let package = self.catalog.package(id);
        format!("{} {}", package.name, package.version)
    }
}
