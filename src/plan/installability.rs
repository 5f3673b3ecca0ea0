//! Decides for many packages at once whether each could be installed.

use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;

use super::constraints::{Constraints, Requirement, RequirementCause};
use super::goal::{Goal, GoalRequirement};
use super::greedy::GreedySolver;
use super::{Planner, Refusal, Request, StepReason};
use crate::base::{Monitor, Result};
use crate::catalog::{Package, PackageFlags, PackageId};

/// The packages that cannot be installed, and why.
pub type Refusals = BTreeMap<PackageId, Refusal>;

impl<'c> Planner<'c> {
    /// For the list: the best offer of each name that is not installed, on top of the queue.
    pub fn refusals_with_queue(&self, queue: &Request, monitor: &Monitor) -> Result<Refusals> {
        let offers = self
            .catalog
            .rows()
            .filter(|row| row.installed().is_none())
            .map(|row| row.display_package());
        // A queue that has no solution itself would mark everything.
        let planner = Self { location: self.default_location, ..*self };
        let goal = planner
            .build_goal(queue)
            .ok()
            .filter(|goal| planner.solve(goal).is_some())
            .unwrap_or_default();
        planner.find_refusals(Goal { removals_only: false, ..goal }, offers, monitor)
    }

    /// For a source's maintainers: every package that it offers.
    pub fn refusals_of_sources(&self, monitor: &Monitor) -> Result<Refusals> {
        let offers = self.catalog.packages().filter(|package| {
            let shadowed = self.catalog.rules.first_source_wins
                && package.row().display_package().id != package.id;
            let present = package
                .row()
                .installed()
                .is_some_and(|installed| installed.version == package.version);
            !package.is_installed() && !shadowed && !present
        });
        self.find_refusals(Goal::default(), offers, monitor)
    }

    /// Most packages are settled by a walk, which also proves all that it passes through.
    /// Only where a walk gets stuck is the solver asked.
    fn find_refusals(
        &self,
        goal: Goal,
        offers: impl Iterator<Item = Package<'c>>,
        monitor: &Monitor,
    ) -> Result<Refusals> {
        let terms = Constraints::new(*self, &goal);
        let mut walk = GreedySolver::new(&terms);
        let present =
            Rc::new(Requirement { cause: RequirementCause::Requested, candidates: Vec::new() });
        for id in self.solve(&goal).unwrap_or_default() {
            walk.choose(id, present.clone());
        }
        let mut proven = HashSet::new();
        let mut refusals = Refusals::new();
        for offer in offers.filter(|offer| {
            !offer.flags.contains(PackageFlags::ON_REQUEST) && !offer.is_foreign_architecture()
        }) {
            monitor.check_cancelled()?;
            if proven.contains(&offer.id) {
                continue;
            }
            // A walk does not see cycles, so where they are errors every package is ordered too.
            if self.catalog.rules.cycles_allowed
                && let Some(added) = walk.simulate_install(offer.id)
            {
                proven.extend(added);
                continue;
            }
            let mut with_offer = goal.clone();
            with_offer.requirements.insert(
                0,
                GoalRequirement { candidates: vec![offer.id], reason: StepReason::Requested },
            );
            let refusal = match self.solve(&with_offer) {
                None => Some(self.diagnose(&with_offer)),
                Some(selection) => {
                    let cycle = self.ordered_steps(&with_offer, &selection).err();
                    // A downgrade that was asked for proves nothing about requests that lack it.
                    let proves = cycle.is_none() && terms.is_eligible(offer.id);
                    proven.extend(selection.into_iter().filter(|_| proves));
                    cycle
                }
            };
            if let Some(mut refusal) = refusal {
                refusal.problem.package = Some(offer.name.into());
                refusals.insert(offer.id, refusal);
            }
        }
        Ok(refusals)
    }
}
