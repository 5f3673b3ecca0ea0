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
    /// Checks the best offer of each name that is not installed, assuming that the queued request
    /// is carried out too. The package list uses this to mark what cannot be installed.
    pub fn refusals_with_queue(&self, queue: &Request, monitor: &Monitor) -> Result<Refusals> {
        let offers = self
            .catalog
            .rows()
            .filter(|row| row.installed().is_none())
            .map(|row| row.display_package());
        // Ignore a queue that has no solution itself, or every package would be refused.
        let planner = Self { location: self.default_location, ..*self };
        let goal = planner
            .build_goal(queue)
            .ok()
            .filter(|goal| planner.solve(goal).is_some())
            .unwrap_or_default();
        planner.find_refusals(Goal { removals_only: false, ..goal }, offers, monitor)
    }

    /// Checks every package that the sources offer, for their maintainers. Skips versions that are
    /// installed or hidden by an earlier source, and those that `find_refusals` skips.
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

    /// Returns the refusals for those of `offers` that cannot be installed on top of `goal`.
    /// Skips offers that are flagged `ON_REQUEST` or built for another architecture.
    ///
    /// The greedy solver settles most packages, and a success also proves every dependency that it
    /// chose to be installable. resolvo runs only where the greedy solver gets stuck.
    fn find_refusals(
        &self,
        goal: Goal,
        offers: impl Iterator<Item = Package<'c>>,
        monitor: &Monitor,
    ) -> Result<Refusals> {
        let constraints = Constraints::new(*self, &goal);
        let mut greedy = GreedySolver::new(&constraints);
        // Start from the goal's solution. `choose` needs a requirement, so pass an empty one.
        let placeholder =
            Rc::new(Requirement { cause: RequirementCause::Requested, candidates: Vec::new() });
        for id in self.solve(&goal).unwrap_or_default() {
            greedy.choose(id, placeholder.clone());
        }
        let mut installable = HashSet::new();
        let mut refusals = Refusals::new();
        for offer in offers.filter(|offer| {
            !offer.flags.contains(PackageFlags::ON_REQUEST) && !offer.is_foreign_architecture()
        }) {
            monitor.check_cancelled()?;
            if installable.contains(&offer.id) {
                continue;
            }
            // The greedy solver does not detect cycles. Where they are errors, every package is
            // solved and ordered in full.
            if self.catalog.rules.cycles_allowed
                && let Some(added) = greedy.simulate_install(offer.id)
            {
                installable.extend(added);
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
                    // An offer that the solver accepts only when a request names it, such as a
                    // downgrade, proves nothing about other requests.
                    if cycle.is_none() && constraints.is_eligible(offer.id) {
                        installable.extend(selection);
                    }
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
