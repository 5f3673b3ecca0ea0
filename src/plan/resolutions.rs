//! Finds resolutions for a refused request: similar requests that do work.
//!
//! Each `suggest_` method proposes changed requests, with a title for each. A suggestion is offered
//! only after it has been planned successfully.

use std::collections::BTreeSet;

use super::goal::Goal;
use super::{Planner, Request, RequestItem, Selection, Step, StepAction};
use crate::base::text;
use crate::catalog::{Package, PackageFlags, PackageId};

/// How many other providers or versions are offered for one name.
const MAX_OTHER_CANDIDATES: usize = 3;

/// An alternative to a refused request, with the steps that it would take.
#[derive(Debug, Clone)]
pub struct PlannedResolution {
    /// What is different, for the user, such as `Install browser 1 instead`.
    pub title: String,
    /// The complete request to run instead of the refused one.
    pub request: Request,
    pub steps: Vec<Step>,
}

impl PlannedResolution {
    /// Summarises the steps, as in `removes a; installs b and c`.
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

/// A changed request that may or may not work.
struct CandidateResolution {
    title: String,
    request: Request,
}

fn with_extra_items(
    request: &Request,
    extra_items: impl IntoIterator<Item = RequestItem>,
) -> Request {
    request.items.iter().cloned().chain(extra_items).collect()
}

impl Planner<'_> {
    /// Returns the resolutions, best first: another provider or version, changing installed
    /// packages, unholding, asking for less, and lastly removing packages. Leaves out any that does
    /// nothing, repeats an earlier one's steps, or removes a boot-critical package.
    pub(super) fn find_resolutions(&self, request: &Request) -> Vec<PlannedResolution> {
        let mut suggestions = self.suggest_other_candidates(request);
        let goal = self.build_goal(request).ok();
        suggestions
            .extend(goal.iter().filter_map(|goal| self.suggest_changing_installed(request, goal)));
        suggestions.extend(self.suggest_unholding(request));
        suggestions.extend(self.suggest_dropping_items(request));
        suggestions.extend(goal.iter().filter_map(|goal| self.suggest_removals(request, goal)));

        let mut resolutions: Vec<PlannedResolution> = Vec::new();
        let removes_boot_critical = |step: &Step| {
            step.change.is_removal()
                && step.outgoing().is_some_and(|old| self.boot_critical.contains(&old))
        };
        for CandidateResolution { title, request } in suggestions {
            let plan = self.plan_without_resolutions(&request);
            let has_same_steps = |resolution: &PlannedResolution| {
                resolution
                    .steps
                    .iter()
                    .map(|step| step.change)
                    .eq(plan.steps.iter().map(|step| step.change))
            };
            let works = plan.problems.is_empty() && !plan.steps.is_empty();
            if works
                && !plan.steps.iter().any(removes_boot_critical)
                && !resolutions.iter().any(has_same_steps)
            {
                resolutions.push(PlannedResolution { title, request, steps: plan.steps });
            }
        }
        resolutions
    }

    fn can_be_planned(&self, request: &Request) -> bool {
        self.plan_without_resolutions(request).problems.is_empty()
    }

    fn install_exact_version(package: &Package<'_>) -> RequestItem {
        RequestItem::install(&format!("{}={}", package.name, package.version))
    }

    /// Suggests other versions of each named package, and other packages that provide its name.
    fn suggest_other_candidates(&self, request: &Request) -> Vec<CandidateResolution> {
        let mut suggestions = Vec::new();
        for (position, item) in request.items.iter().enumerate() {
            let (RequestItem::Install { name, .. } | RequestItem::Upgrade { name }) = item else {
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
                self.can_be_planned(&changed).then(|| CandidateResolution {
                    title: format!("Install {} instead", self.name_and_version(other.id)),
                    request: changed,
                })
            });
            suggestions.extend(working.take(MAX_OTHER_CANDIDATES));
        }
        suggestions
    }

    /// Suggests also asking for changes that the solver may not make by itself: a downgrade, a
    /// change of vendor, or installing another provider in place of a removed one.
    fn suggest_changing_installed(
        &self,
        request: &Request,
        goal: &Goal,
    ) -> Option<CandidateResolution> {
        let solve = |downgrades| {
            let relaxed =
                Goal { removals_only: false, allow_downgrades: downgrades, ..goal.clone() };
            self.ordered_steps(&relaxed, &self.solve(&relaxed)?).ok()
        };
        let steps = solve(false).or_else(|| solve(true))?;
        let must_be_requested = |step: &&Step| {
            let vendor = |id| self.catalog.package(id).vendor();
            let changes_vendor = step
                .outgoing()
                .zip(step.incoming())
                .is_some_and(|(old, new)| vendor(old) != vendor(new));
            goal.removals_only
                || changes_vendor
                || matches!(step.summary.action, StepAction::Downgrade | StepAction::Reinstall)
        };
        let (descriptions, items): (Vec<_>, Vec<_>) = steps
            .iter()
            .filter(must_be_requested)
            .filter_map(|step| {
                let package = self.catalog.package(step.incoming()?);
                let to = if step.outgoing().is_some() { " to" } else { "" };
                let description = format!(
                    "{} {}{to} {}",
                    step.summary.action.verb(),
                    package.name,
                    package.version
                );
                Some((description, Self::install_exact_version(&package)))
            })
            .unzip();
        Some(CandidateResolution {
            title: format!("Also {}", text::format_list(&descriptions)),
            request: with_extra_items(request, items),
        })
    }

    /// Suggests lifting a minimal set of holds.
    fn suggest_unholding(&self, request: &Request) -> Option<CandidateResolution> {
        let with_unholds = |names: &[&String]| {
            with_extra_items(
                request,
                names.iter().map(|&name| RequestItem::Unhold { name: name.clone() }),
            )
        };
        let held: Vec<_> = self.marks.held.iter().collect();
        let needed = minimal_subset(held, |names| self.can_be_planned(&with_unholds(names)))
            .filter(|names| !names.is_empty())?;
        Some(CandidateResolution {
            title: format!("Unhold {}", text::format_list(&needed)),
            request: with_unholds(&needed),
        })
    }

    /// Suggests dropping a minimal set of items. The search runs in both directions, so that when
    /// two items conflict, dropping either one is suggested.
    fn suggest_dropping_items(&self, request: &Request) -> Vec<CandidateResolution> {
        let without = |dropped: &[usize]| -> Request {
            let remaining = request
                .items
                .iter()
                .enumerate()
                .filter(|(position, _)| !dropped.contains(position));
            remaining.map(|(_, item)| item.clone()).collect()
        };
        let can_drop = |&position: &usize| {
            !matches!(
                request.items[position],
                RequestItem::UseHomeLocation
                    | RequestItem::Sync
                    | RequestItem::ExtraDependency { .. }
            )
        };
        let removes_installed = |&position: &usize| match &request.items[position] {
            RequestItem::Remove { name, .. } => self.catalog.find_installed(name).is_some(),
            _ => false,
        };
        let forward: Vec<_> = (0..request.items.len()).filter(can_drop).collect();
        if forward.len() <= 1 {
            return Vec::new();
        }
        let backward = forward.iter().rev().copied().collect();
        [forward, backward]
            .into_iter()
            .filter_map(|order| {
                let mut dropped =
                    minimal_subset(order, |dropped| self.can_be_planned(&without(dropped)))?;
                dropped.sort_unstable();
                let names: Vec<_> =
                    dropped.iter().filter_map(|&position| request.items[position].name()).collect();
                let verb = if dropped.iter().all(removes_installed) { "Keep" } else { "Skip" };
                Some(CandidateResolution {
                    title: format!("{verb} {}", text::format_list(&names)),
                    request: without(&dropped),
                })
            })
            .collect()
    }

    /// Suggests removing a minimal set of installed packages, none of them essential or held.
    fn suggest_removals(&self, request: &Request, goal: &Goal) -> Option<CandidateResolution> {
        let removable = |package: &Package<'_>| {
            let is_essential = package.flags.contains(PackageFlags::PROTECTED)
                || self.boot_critical.contains(&package.id);
            self.can_modify(package) && !is_essential && !self.is_held(goal, package)
        };
        let solve_without = |ids: &[PackageId]| -> Option<Selection> {
            self.solve(&Goal { removable: ids.iter().copied().collect(), ..goal.clone() })
        };
        let candidates: Vec<_> =
            self.catalog.installed().filter(removable).map(|package| package.id).collect();
        let ids = minimal_subset(candidates, |ids| solve_without(ids).is_some())?;
        let names: BTreeSet<_> = ids.iter().map(|&id| self.catalog.package(id).name).collect();
        let names: Vec<_> = names.into_iter().collect();
        let title = format!(
            "Remove {}{}",
            text::format_list(&names),
            if goal.removals_only { " too" } else { "" }
        );
        let request = with_extra_items(request, names.into_iter().map(RequestItem::remove));
        Some(CandidateResolution { title, request })
    }
}

/// Returns a subset of `items` that satisfies `is_enough` and from which no item can be dropped, or
/// `None` if even all of them are not enough.
///
/// Items are dropped in blocks whose size halves on each pass, so that a few items among thousands
/// are found in few tries.
fn minimal_subset<T: Clone>(mut items: Vec<T>, is_enough: impl Fn(&[T]) -> bool) -> Option<Vec<T>> {
    if !is_enough(&items) {
        return None;
    }
    let mut block_size = items.len().div_ceil(2).max(1);
    loop {
        let mut start = 0;
        while start < items.len() {
            let trial = [&items[..start], &items[(start + block_size).min(items.len())..]].concat();
            if is_enough(&trial) { items = trial } else { start += block_size }
        }
        if block_size == 1 {
            return Some(items);
        }
        block_size = block_size.div_ceil(2);
    }
}
