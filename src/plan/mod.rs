//! From a request, a catalog and the marks to a plan or its problems. Plain data, and no I/O.

pub mod audit;
mod candidates;
mod explain;
mod goal;
mod marks;
mod places;
mod refusal;
mod removals;
mod request;
mod solver;
mod steps;
mod summary;
mod terms;
mod upgrades;
pub mod verdict;
mod walk;
mod ways_out;
pub mod why;

#[cfg(test)]
#[cfg(unix)]
mod tests;

use std::collections::BTreeSet;

pub use marks::Marks;
pub use refusal::{Refusal, RootCause};
pub use request::{Bound, Removal, Request, Wish};
pub use steps::{Reason, Step};
pub use summary::{Action, StepSummary};
pub use ways_out::WayOut;

use crate::base::Error;
use crate::base::error::drop_repeated;
use crate::base::warning::drop_repeats;
use crate::catalog::{Catalog, Flags, Graph, PackageId, Place, RelationKind};
use goal::{Goal, Want};
use terms::Terms;

/// The packages that are installed once a plan has run.
type Selection = BTreeSet<PackageId>;

#[derive(Debug, Clone, Default)]
pub struct Plan {
    /// In the order in which they run.
    pub steps: Vec<Step>,
    pub problems: Vec<Error>,
    /// Best first.
    pub ways_out: Vec<WayOut>,
    pub notes: Vec<String>,
    /// A note tells of a version that differs, and that only the user can decide on.
    pub has_undecided: bool,
    /// Asked for and already there, so no longer mere dependencies.
    pub promoted: Vec<String>,
    /// The packages that go with no check.
    pub forced: BTreeSet<PackageId>,
}

#[derive(Clone, Copy)]
pub struct Planner<'c> {
    catalog: &'c Catalog,
    graph: &'c Graph,
    marks: &'c Marks,
    /// The installed packages that the system needs to start. They go only when they are named.
    vital: &'c [PackageId],
    /// Where the request that is being planned makes its changes.
    place: Place,
    usual_place: Place,
}

impl<'c> Planner<'c> {
    pub fn new(catalog: &'c Catalog, marks: &'c Marks) -> Self {
        Self {
            catalog,
            graph: catalog.graph(),
            marks,
            vital: &[],
            place: Place::System,
            usual_place: Place::System,
        }
    }

    pub fn sparing(self, vital: &'c [PackageId]) -> Self {
        Self { vital, ..self }
    }

    pub fn plan(&self, request: &Request) -> Plan {
        let mut plan = self.attempt(request);
        drop_repeated(&mut plan.problems, |problem| problem);
        drop_repeats(&mut plan.notes);
        if !plan.problems.is_empty() {
            plan.ways_out = self.for_request(request).ways_out(request);
        }
        plan
    }

    fn attempt(&self, request: &Request) -> Plan {
        self.for_request(request).attempt_here(request)
    }

    fn attempt_here(&self, request: &Request) -> Plan {
        let refused = |problems| Plan { problems, ..Plan::default() };
        let mut goal = match self.goal(request) {
            Ok(goal) => goal,
            Err(problems) => return refused(problems),
        };
        let Some(mut selection) = self.solve_preferring_best(&mut goal) else {
            return refused(self.explain(&goal));
        };
        let upgrades: Vec<_> = goal.upgrades.drain(..).map(|(_, want)| want).collect();
        self.add_where_possible(&mut goal, &mut selection, &upgrades);
        self.add_followers(&mut goal, &mut selection);
        match self.steps(&goal, &selection) {
            Ok(steps) => {
                let Goal { notes, has_undecided, promoted, forced, .. } = goal;
                Plan { steps, notes, has_undecided, promoted, forced, ..Plan::default() }
            }
            Err(refusal) => refused(vec![refusal.problem]),
        }
    }

    fn solve(&self, goal: &Goal) -> Option<Selection> {
        solver::solve(&Terms::new(*self, goal))
    }

    /// Left alone, the solver may settle for an older version to spare an upgrade. So the best
    /// candidates are tried first, and falling back is said aloud.
    fn solve_preferring_best(&self, goal: &mut Goal) -> Option<Selection> {
        let mut best = goal.clone();
        best.wants.iter_mut().for_each(|want| want.candidates.truncate(1));
        let had_choice = goal.wants.iter().any(|want| want.candidates.len() > 1);
        let selection = match self.solve(&best) {
            Some(selection) => selection,
            None if had_choice => {
                let selection = self.solve(goal)?;
                let why = self.explain(&best).into_iter().take(1);
                goal.notes
                    .extend(why.map(|why| format!("the first choice was passed over: {why}")));
                selection
            }
            None => return None,
        };
        for want in &mut goal.wants {
            want.candidates.retain(|candidate| selection.contains(candidate));
            want.candidates.truncate(1);
        }
        Some(selection)
    }

    /// Adds as many of `extras` as can be had, halving the list to find those that cannot.
    fn add_where_possible(&self, goal: &mut Goal, selection: &mut Selection, extras: &[Want]) {
        let with = |goal: &Goal, wants: &[Want], choice: usize| {
            let mut trial = goal.clone();
            let only =
                |want: &Want| Want { candidates: vec![want.candidates[choice]], ..want.clone() };
            trial.wants.extend(wants.iter().map(only));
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
                outcome = format!("{} was passed over", self.label(only.candidates[0]));
            }
            let why = self.explain(&trial).into_iter().take(1);
            goal.notes.extend(why.map(|why| format!("{outcome}: {why}")));
        } else {
            let (first, second) = extras.split_at(extras.len() / 2);
            self.add_where_possible(goal, selection, first);
            self.add_where_possible(goal, selection, second);
        }
    }

    /// Adds what new packages bring along without needing it outright: their supplements, and
    /// the repair of a damaged package that they rely on.
    fn add_followers(&self, goal: &mut Goal, selection: &mut Selection) {
        let mut tried = BTreeSet::new();
        loop {
            let terms = Terms::new(*self, goal);
            let is_installed = |id| self.catalog.package(id).is_installed();
            let mut followers = Vec::new();
            for &new in
                selection.iter().filter(|&&id| !is_installed(id) && !goal.alone.contains(&id))
            {
                for edge in self.graph.incoming(new, RelationKind::Supplements) {
                    let row = self.catalog.package(edge.package).row();
                    let absent = self.in_effect(row).is_none()
                        && !row.offers().any(|offer| selection.contains(&offer.id));
                    let newly_met = !self.graph.providers(edge).any(is_installed);
                    if absent
                        && newly_met
                        && terms.is_eligible(edge.package)
                        && tried.insert(row.id)
                    {
                        let reason = Reason::Supplements(self.catalog.package(new).name.into());
                        followers.push(Want { candidates: vec![row.shown().id], reason });
                    }
                }
                let needed = self.graph.needs(new).flat_map(|edge| self.graph.providers(edge));
                for old in
                    needed.filter(|id| selection.contains(id)).map(|id| self.catalog.package(id))
                {
                    let repair = old.row().shown();
                    if old.flags.has(Flags::DAMAGED)
                        && !repair.is_installed()
                        && tried.insert(old.row().id)
                    {
                        followers
                            .push(Want { candidates: vec![repair.id], reason: Reason::Repair });
                    }
                }
            }
            if followers.is_empty() {
                return;
            }
            self.add_where_possible(goal, selection, &followers);
        }
    }

    fn label(&self, id: PackageId) -> String {
        let package = self.catalog.package(id);
        format!("{} {}", package.name, package.version)
    }
}
