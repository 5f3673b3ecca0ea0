//! Requests near a refused one that do work. Each is planned before it is offered.

use std::collections::BTreeSet;

use super::goal::Goal;
use super::{Action, Planner, Request, Selection, Step, Wish};
use crate::base::text;
use crate::catalog::{Flags, Package, PackageId};

/// How many other providers or versions are offered for one name.
const OTHERS: usize = 3;

#[derive(Debug, Clone)]
pub struct WayOut {
    pub title: String,
    pub request: Request,
    pub steps: Vec<Step>,
}

impl WayOut {
    /// `removes a; installs b and c`
    pub fn effect(&self) -> String {
        let actions = [
            Action::Remove,
            Action::Downgrade,
            Action::Upgrade,
            Action::Reinstall,
            Action::Install,
        ];
        let part = |action: Action| {
            let names: Vec<_> = self
                .steps
                .iter()
                .filter(|step| step.summary.action == action)
                .map(|step| &step.summary.name)
                .collect();
            (!names.is_empty()).then(|| format!("{}s {}", action.word(), text::list(&names)))
        };
        actions.into_iter().filter_map(part).collect::<Vec<_>>().join("; ")
    }
}

fn with(request: &Request, more: impl IntoIterator<Item = Wish>) -> Request {
    request.wishes.iter().cloned().chain(more).collect()
}

impl Planner<'_> {
    /// Best first: another provider or version, an upgrade, asking for less, and last removing.
    pub(super) fn ways_out(&self, request: &Request) -> Vec<WayOut> {
        let mut ideas = self.other_candidates(request);
        let goal = self.goal(request).ok();
        ideas.extend(goal.iter().filter_map(|goal| self.other_installed_versions(request, goal)));
        ideas.extend(self.lifting_holds(request));
        ideas.extend(self.leaving_out(request));
        ideas.extend(goal.iter().filter_map(|goal| self.removing(request, goal)));

        let mut ways: Vec<WayOut> = Vec::new();
        let is_fatal = |step: &Step| {
            step.change.is_removal() && step.outgoing().is_some_and(|old| self.vital.contains(&old))
        };
        for (title, request) in ideas {
            let plan = self.attempt(&request);
            let same = |way: &WayOut| {
                way.steps
                    .iter()
                    .map(|step| step.change)
                    .eq(plan.steps.iter().map(|step| step.change))
            };
            let works = plan.problems.is_empty() && !plan.steps.is_empty();
            if works && !plan.steps.iter().any(is_fatal) && !ways.iter().any(same) {
                ways.push(WayOut { title, request, steps: plan.steps });
            }
        }
        ways
    }

    fn works(&self, request: &Request) -> bool {
        self.attempt(request).problems.is_empty()
    }

    fn exactly(package: &Package<'_>) -> Wish {
        Wish::install(&format!("{}={}", package.name, package.version))
    }

    /// Other versions of what was named, and packages that provide its name.
    fn other_candidates(&self, request: &Request) -> Vec<(String, Request)> {
        let mut ideas = Vec::new();
        for (position, wish) in request.wishes.iter().enumerate() {
            let (Wish::Install { name, .. } | Wish::Upgrade { name }) = wish else { continue };
            let versions = self.candidates(name, None, None).unwrap_or_default();
            let providers =
                self.graph.provides_of(name).map(|edge| self.catalog.package(edge.package));
            let others = versions.into_iter().chain(providers).filter(|other| {
                let same_as_installed =
                    other.row().installed().is_some_and(|old| old.version == other.version);
                !same_as_installed && !other.is_foreign()
            });
            let working = others.take(4 * OTHERS).filter_map(|other| {
                let mut changed = request.clone();
                changed.wishes[position] = Self::exactly(&other);
                self.works(&changed)
                    .then(|| (format!("Install {} instead", self.label(other.id)), changed))
            });
            ideas.extend(working.take(OTHERS));
        }
        ideas
    }

    /// Lets installed packages change version, or a removed provider be replaced by another.
    fn other_installed_versions(
        &self,
        request: &Request,
        goal: &Goal,
    ) -> Option<(String, Request)> {
        let solve = |downgrades| {
            let relaxed = Goal { frozen: false, downgrades, ..goal.clone() };
            self.steps(&relaxed, &self.solve(&relaxed)?).ok()
        };
        let steps = solve(false).or_else(|| solve(true))?;
        let decisive = |step: &&Step| {
            let vendor = |id| self.catalog.package(id).vendor();
            let changes_vendor = step
                .outgoing()
                .zip(step.incoming())
                .is_some_and(|(old, new)| vendor(old) != vendor(new));
            goal.frozen
                || changes_vendor
                || matches!(step.summary.action, Action::Downgrade | Action::Reinstall)
        };
        let (words, wishes): (Vec<_>, Vec<_>) = steps
            .iter()
            .filter(decisive)
            .filter_map(|step| {
                let package = self.catalog.package(step.incoming()?);
                let to = if step.outgoing().is_some() { " to" } else { "" };
                let words = format!(
                    "{} {}{to} {}",
                    step.summary.action.word(),
                    package.name,
                    package.version
                );
                Some((words, Self::exactly(&package)))
            })
            .unzip();
        Some((format!("Also {}", text::list(&words)), with(request, wishes)))
    }

    fn lifting_holds(&self, request: &Request) -> Option<(String, Request)> {
        let lifting = |names: &[&String]| {
            with(request, names.iter().map(|&name| Wish::Release { name: name.clone() }))
        };
        let held: Vec<_> = self.marks.held.iter().collect();
        let needed =
            fewest(held, |names| self.works(&lifting(names))).filter(|names| !names.is_empty())?;
        Some((format!("Lift the hold on {}", text::list(&needed)), lifting(&needed)))
    }

    /// Leaves out as little as it can; where two wishes clash, either one.
    fn leaving_out(&self, request: &Request) -> Vec<(String, Request)> {
        let without = |left: &[usize]| -> Request {
            let kept =
                request.wishes.iter().enumerate().filter(|(position, _)| !left.contains(position));
            kept.map(|(_, wish)| wish.clone()).collect()
        };
        let is_a_manner = |at: &usize| {
            matches!(request.wishes[*at], Wish::InHome | Wish::Sync | Wish::Need { .. })
        };
        let positions = || (0..request.wishes.len()).filter(|at| !is_a_manner(at));
        [positions().collect(), positions().rev().collect()]
            .into_iter()
            .filter(|_| positions().count() > 1)
            .filter_map(|order| {
                let mut left = fewest(order, |left| self.works(&without(left)))?;
                left.sort_unstable();
                let names: Vec<_> =
                    left.iter().filter_map(|&position| request.wishes[position].name()).collect();
                let is_removal = |&at: &usize| matches!(&request.wishes[at], Wish::Remove { name, .. } if self.catalog.find_installed(name).is_some());
                let verb = if left.iter().all(is_removal) { "Keep" } else { "Leave out" };
                Some((format!("{verb} {}", text::list(&names)), without(&left)))
            })
            .collect()
    }

    fn removing(&self, request: &Request, goal: &Goal) -> Option<(String, Request)> {
        let removable = |package: &Package<'_>| {
            let is_vital = package.flags.has(Flags::PROTECTED) || self.vital.contains(&package.id);
            self.is_in_reach(package) && !is_vital && !self.is_held(goal, package)
        };
        let without = |ids: &[PackageId]| -> Option<Selection> {
            self.solve(&Goal { dispensable: ids.iter().copied().collect(), ..goal.clone() })
        };
        let all: Vec<_> =
            self.catalog.installed().filter(removable).map(|package| package.id).collect();
        let ids = fewest(all, |ids| without(ids).is_some())?;
        let names: BTreeSet<_> = ids.iter().map(|&id| self.catalog.package(id).name).collect();
        let names: Vec<_> = names.into_iter().collect();
        let title =
            format!("Remove {}{}", text::list(&names), if goal.frozen { " too" } else { "" });
        Some((title, with(request, names.into_iter().map(Wish::remove))))
    }
}

/// A subset of `all` that is `enough` and has nothing to spare, or `None` if even all are not.
/// It drops them in halving blocks, so that a few among thousands are found in few tries.
fn fewest<T: Clone>(mut all: Vec<T>, enough: impl Fn(&[T]) -> bool) -> Option<Vec<T>> {
    if !enough(&all) {
        return None;
    }
    let mut block = all.len().div_ceil(2).max(1);
    loop {
        let mut start = 0;
        while start < all.len() {
            let trial = [&all[..start], &all[(start + block).min(all.len())..]].concat();
            if enough(&trial) { all = trial } else { start += block }
        }
        if block == 1 {
            return Some(all);
        }
        block = block.div_ceil(2);
    }
}
