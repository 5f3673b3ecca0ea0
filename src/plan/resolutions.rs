//! Requests near a refused one that do work. Each is planned before it is offered.

use std::collections::BTreeSet;

use super::goal::Goal;
use super::{Planner, Request, RequestItem, Selection, Step, StepAction};
use crate::base::text;
use crate::catalog::{Package, PackageFlags, PackageId};

/// How many other providers or versions are offered for one name.
const MAX_OTHER_CANDIDATES: usize = 3;

#[derive(Debug, Clone)]
pub struct PlannedResolution {
    pub title: String,
    pub request: Request,
    pub steps: Vec<Step>,
}

impl PlannedResolution {
    /// `removes a; installs b and c`
    pub fn describe_effect(&self) -> String {
        let actions = [
            StepAction::Remove,
            StepAction::Downgrade,
            StepAction::Upgrade,
            StepAction::Reinstall,
            StepAction::Install,
        ];
        let part = |action: StepAction| {
            let names: Vec<_> = self
                .steps
                .iter()
                .filter(|step| step.summary.action == action)
                .map(|step| &step.summary.name)
                .collect();
            (!names.is_empty()).then(|| format!("{}s {}", action.verb(), text::format_list(&names)))
        };
        actions.into_iter().filter_map(part).collect::<Vec<_>>().join("; ")
    }
}

fn with_extra_items(request: &Request, more: impl IntoIterator<Item = RequestItem>) -> Request {
    request.items.iter().cloned().chain(more).collect()
}

impl Planner<'_> {
    /// Best first: another provider or version, an upgrade, asking for less, and last removing.
    pub(super) fn find_resolutions(&self, request: &Request) -> Vec<PlannedResolution> {
        let mut ideas = self.suggest_other_candidates(request);
        let goal = self.build_goal(request).ok();
        ideas.extend(goal.iter().filter_map(|goal| self.suggest_changing_installed(request, goal)));
        ideas.extend(self.suggest_unholding(request));
        ideas.extend(self.suggest_dropping_items(request));
        ideas.extend(goal.iter().filter_map(|goal| self.suggest_removals(request, goal)));

        let mut ways: Vec<PlannedResolution> = Vec::new();
        let is_fatal = |step: &Step| {
            step.change.is_removal()
                && step.outgoing().is_some_and(|old| self.boot_critical.contains(&old))
        };
        for (title, request) in ideas {
            let plan = self.plan_without_resolutions(&request);
            let same = |way: &PlannedResolution| {
                way.steps
                    .iter()
                    .map(|step| step.change)
                    .eq(plan.steps.iter().map(|step| step.change))
            };
            let works = plan.problems.is_empty() && !plan.steps.is_empty();
            if works && !plan.steps.iter().any(is_fatal) && !ways.iter().any(same) {
                ways.push(PlannedResolution { title, request, steps: plan.steps });
            }
        }
        ways
    }

    fn can_be_planned(&self, request: &Request) -> bool {
        self.plan_without_resolutions(request).problems.is_empty()
    }

    fn install_exact_version(package: &Package<'_>) -> RequestItem {
        RequestItem::install(&format!("{}={}", package.name, package.version))
    }

    /// Other versions of what was named, and packages that provide its name.
    fn suggest_other_candidates(&self, request: &Request) -> Vec<(String, Request)> {
        let mut ideas = Vec::new();
        for (position, wish) in request.items.iter().enumerate() {
            let (RequestItem::Install { name, .. } | RequestItem::Upgrade { name }) = wish else {
                continue;
            };
            let versions = self.candidates(name, None, None).unwrap_or_default();
            let providers =
                self.graph.provides_named(name).map(|edge| self.catalog.package(edge.package));
            let others = versions.into_iter().chain(providers).filter(|other| {
                let same_as_installed =
                    other.row().installed().is_some_and(|old| old.version == other.version);
                !same_as_installed && !other.is_foreign_architecture()
            });
            let working = others.take(4 * MAX_OTHER_CANDIDATES).filter_map(|other| {
                let mut changed = request.clone();
                changed.items[position] = Self::install_exact_version(&other);
                self.can_be_planned(&changed).then(|| {
                    (format!("Install {} instead", self.name_and_version(other.id)), changed)
                })
            });
            ideas.extend(working.take(MAX_OTHER_CANDIDATES));
        }
        ideas
    }

    /// Lets installed packages change version, or a removed provider be replaced by another.
    fn suggest_changing_installed(
        &self,
        request: &Request,
        goal: &Goal,
    ) -> Option<(String, Request)> {
        let solve = |downgrades| {
            let relaxed =
                Goal { removals_only: false, allow_downgrades: downgrades, ..goal.clone() };
            self.ordered_steps(&relaxed, &self.solve(&relaxed)?).ok()
        };
        let steps = solve(false).or_else(|| solve(true))?;
        let decisive = |step: &&Step| {
            let vendor = |id| self.catalog.package(id).vendor();
            let changes_vendor = step
                .outgoing()
                .zip(step.incoming())
                .is_some_and(|(old, new)| vendor(old) != vendor(new));
            goal.removals_only
                || changes_vendor
                || matches!(step.summary.action, StepAction::Downgrade | StepAction::Reinstall)
        };
        let (words, wishes): (Vec<_>, Vec<_>) = steps
            .iter()
            .filter(decisive)
            .filter_map(|step| {
                let package = self.catalog.package(step.incoming()?);
                let to = if step.outgoing().is_some() { " to" } else { "" };
                let words = format!(
                    "{} {}{to} {}",
                    step.summary.action.verb(),
                    package.name,
                    package.version
                );
                Some((words, Self::install_exact_version(&package)))
            })
            .unzip();
        Some((format!("Also {}", text::format_list(&words)), with_extra_items(request, wishes)))
    }

    fn suggest_unholding(&self, request: &Request) -> Option<(String, Request)> {
        let lifting = |names: &[&String]| {
            with_extra_items(
                request,
                names.iter().map(|&name| RequestItem::Unhold { name: name.clone() }),
            )
        };
        let held: Vec<_> = self.marks.held.iter().collect();
        let needed = minimal_subset(held, |names| self.can_be_planned(&lifting(names)))
            .filter(|names| !names.is_empty())?;
        Some((format!("Lift the hold on {}", text::format_list(&needed)), lifting(&needed)))
    }

    /// Leaves out as little as it can; where two wishes clash, either one.
    fn suggest_dropping_items(&self, request: &Request) -> Vec<(String, Request)> {
        let without = |left: &[usize]| -> Request {
            let kept =
                request.items.iter().enumerate().filter(|(position, _)| !left.contains(position));
            kept.map(|(_, wish)| wish.clone()).collect()
        };
        let is_a_manner = |at: &usize| {
            matches!(
                request.items[*at],
                RequestItem::UseHomeLocation
                    | RequestItem::Sync
                    | RequestItem::ExtraDependency { .. }
            )
        };
        let positions = || (0..request.items.len()).filter(|at| !is_a_manner(at));
        [positions().collect(), positions().rev().collect()]
            .into_iter()
            .filter(|_| positions().count() > 1)
            .filter_map(|order| {
                let mut left = minimal_subset(order, |left| self.can_be_planned(&without(left)))?;
                left.sort_unstable();
                let names: Vec<_> =
                    left.iter().filter_map(|&position| request.items[position].name()).collect();
                let is_removal = |&at: &usize| matches!(&request.items[at], RequestItem::Remove { name, .. } if self.catalog.find_installed(name).is_some());
                let verb = if left.iter().all(is_removal) { "Keep" } else { "Leave out" };
                Some((format!("{verb} {}", text::format_list(&names)), without(&left)))
            })
            .collect()
    }

    fn suggest_removals(&self, request: &Request, goal: &Goal) -> Option<(String, Request)> {
        let removable = |package: &Package<'_>| {
            let is_vital = package.flags.contains(PackageFlags::PROTECTED)
                || self.boot_critical.contains(&package.id);
            self.can_modify(package) && !is_vital && !self.is_held(goal, package)
        };
        let without = |ids: &[PackageId]| -> Option<Selection> {
            self.solve(&Goal { removable: ids.iter().copied().collect(), ..goal.clone() })
        };
        let all: Vec<_> =
            self.catalog.installed().filter(removable).map(|package| package.id).collect();
        let ids = minimal_subset(all, |ids| without(ids).is_some())?;
        let names: BTreeSet<_> = ids.iter().map(|&id| self.catalog.package(id).name).collect();
        let names: Vec<_> = names.into_iter().collect();
        let title = format!(
            "Remove {}{}",
            text::format_list(&names),
            if goal.removals_only { " too" } else { "" }
        );
        Some((title, with_extra_items(request, names.into_iter().map(RequestItem::remove))))
    }
}

/// A subset of `all` that is `enough` and has nothing to spare, or `None` if even all are not.
/// It drops them in halving blocks, so that a few among thousands are found in few tries.
fn minimal_subset<T: Clone>(mut all: Vec<T>, enough: impl Fn(&[T]) -> bool) -> Option<Vec<T>> {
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
