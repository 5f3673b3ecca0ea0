//! Carries out a confirmed proposal: fetches every package, then builds and commits.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::change_set::{ChangeSet, CommitSpec};
use super::commit::commit;
use super::elevate;
use super::preconditions::Preconditions;
use super::proposal::{PackagePlan, Preview, Proposal};
use crate::base::warning::remove_duplicates;
use crate::base::{Error, ErrorKind, Monitor, Result, WarningKind, text};
use crate::catalog::{Package, PackageId};
use crate::disk::WriteLock;
use crate::fetch::map_concurrently;
use crate::ledger::{HistoryEntry, MarkChange};
use crate::operations::open::Snapshot;
use crate::plan::{Marks, Step, StepReason, StepSummary};
use crate::systems::{ChangeReport, FetchedPackage, FetchedStep, PackageRef};

#[derive(Debug, Clone, Default)]
pub struct ChangeOutcome {
    /// The steps that were committed. With builds, some may be even though others failed.
    pub committed_steps: Vec<StepSummary>,
    /// Not tried, because something that they need failed to build.
    pub skipped_packages: Vec<String>,
    pub problems: Vec<Error>,
    pub report: ChangeReport,
}

impl ChangeOutcome {
    /// Whether nothing was done, for a problem of this kind.
    pub fn was_stopped_by(&self, kind: ErrorKind) -> bool {
        self.committed_steps.is_empty() && self.problems.iter().any(|problem| problem.kind == kind)
    }
}

struct ChangeExecutor<'a> {
    snapshot: &'a Snapshot,
    preview: &'a Preview,
    monitor: &'a Monitor,
    lock: Option<WriteLock>,
    preconditions: Preconditions,
    /// The history entry of this plan's first commit.
    first_entry_id: Option<u64>,
    outcome: ChangeOutcome,
}

pub fn apply(proposal: &Proposal, monitor: &Monitor) -> ChangeOutcome {
    let snapshot = &*proposal.context().snapshot;
    let failed = |problems| ChangeOutcome { problems, ..ChangeOutcome::default() };
    let preview = match proposal {
        Proposal::NothingToDo { to_mark_explicit: promoted, .. } => {
            return failed(
                mark_as_explicit(snapshot, promoted, monitor).err().into_iter().collect(),
            );
        }
        Proposal::Refused { problems, .. } => return failed(problems.clone()),
        Proposal::Ready { preview, .. } => preview,
    };
    let preconditions = preconditions_of(snapshot, preview);
    let mut run = ChangeExecutor {
        snapshot,
        preview,
        monitor,
        lock: None,
        preconditions,
        first_entry_id: None,
        outcome: ChangeOutcome::default(),
    };
    if let Err(error) = run.execute() {
        run.outcome.problems.push(error);
    }
    remove_duplicates(&mut run.outcome.report.warnings);
    log::info!("{:?}", run.outcome);
    run.outcome
}

fn preconditions_of(snapshot: &Snapshot, preview: &Preview) -> Preconditions {
    let steps = preview.package_plan().into_iter().flat_map(|packages| &packages.plan.steps);
    let names = preview.commit.entry.steps.iter().map(|step| step.name.clone());
    Preconditions {
        fingerprint: snapshot.fingerprint.clone(),
        unheld: names.filter(|name| !snapshot.marks.held.contains(name)).collect(),
        unused: steps
            .filter(|step| step.reason == StepReason::Unused)
            .filter_map(|step| {
                Some(snapshot.marks.key_for_package(&snapshot.catalog.package(step.outgoing()?)))
            })
            .collect(),
        edited: preview.preflight.edited.clone(),
    }
}

/// PackagePlan that came as dependencies and have now been asked for.
fn promotion_mark_changes(snapshot: &Snapshot, promoted: &[String]) -> Vec<MarkChange> {
    let change = |name: &String| {
        let before = snapshot.marks.automatic.get(name)?.clone();
        Some(MarkChange { name: name.clone(), before: Some(before), after: None })
    };
    promoted.iter().filter_map(change).collect()
}

fn mark_as_explicit(snapshot: &Snapshot, promoted: &[String], monitor: &Monitor) -> Result<()> {
    if promotion_mark_changes(snapshot, promoted).is_empty() {
        return Ok(());
    }
    let ledger = snapshot.current_ledger(monitor)?;
    ledger
        .update_marks(monitor, |marks| marks.automatic.retain(|name, _| !promoted.contains(name)))
        .map(drop)
}

/// Into the cache, so that the next proposal can look into them. What is to be built is left.
pub fn download_to_cache(proposal: &Proposal, monitor: &Monitor) -> Result<()> {
    let Some(packages) = proposal.preview().and_then(Preview::package_plan) else { return Ok(()) };
    let unseen =
        packages.unfetched_positions.iter().map(|&position| &packages.plan.steps[position]);
    let steps: Vec<_> = unseen.filter(|step| !step.summary.needs_build).cloned().collect();
    fetch_packages(
        &proposal.context().snapshot,
        packages,
        &steps,
        &mut ChangeReport::default(),
        monitor,
    )
    .map(drop)
}

fn fetch_packages(
    snapshot: &Snapshot,
    packages: &PackagePlan,
    steps: &[Step],
    all: &mut ChangeReport,
    monitor: &Monitor,
) -> Result<Vec<FetchedStep>> {
    let target = &snapshot.target;
    let fetcher = target.fetcher(monitor);
    let started = AtomicUsize::new(0);
    let total = steps.iter().filter(|step| !step.change.is_removal()).count();
    monitor.start_phase("Fetching", total as u64);
    let results = map_concurrently(steps, |step| {
        let mut report = ChangeReport::default();
        let fetched = packages.fetch_step(snapshot, step, |package: PackageRef| {
            let number = started.fetch_add(1, Ordering::Relaxed) + 1;
            monitor.set_label(format!("Fetching {number} of {total}: {}", package.name));
            let payload =
                target.system.fetch(&target.system_context(&fetcher), &package, &mut report);
            let payload = payload.map_err(|error| package.annotate_fetch_error(error))?;
            monitor.advance(1);
            Ok::<_, Error>(FetchedPackage { package, payload })
        })?;
        Ok((fetched, report))
    })?;
    let mut fetched_steps = Vec::new();
    for (fetched, report) in results {
        all.append(report);
        fetched_steps.push(fetched);
    }
    Ok(fetched_steps)
}

impl ChangeExecutor<'_> {
    fn execute(&mut self) -> Result<()> {
        self.lock = Some(self.snapshot.target.root.lock()?);
        let Some(packages) = self.preview.package_plan() else {
            let CommitSpec { changes, entry, .. } = self.preview.commit.clone();
            return self.commit_changes(changes, entry);
        };
        let report = &mut self.outcome.report;
        let fetched =
            fetch_packages(self.snapshot, packages, &packages.plan.steps, report, self.monitor)?;
        self.build_and_commit(packages, fetched)?;
        self.outcome.report.warnings.extend_from_slice(&packages.activation_effects);
        Ok(())
    }

    fn depends_on_any(&self, step: &Step, failed: &HashSet<PackageId>) -> bool {
        let graph = self.snapshot.catalog.graph();
        let needs = step.incoming().into_iter().flat_map(|new| graph.requirements(new));
        !failed.is_empty()
            && needs.flat_map(|edge| graph.providers(edge)).any(|id| failed.contains(&id))
    }

    fn build_package(
        &mut self,
        delivery: &mut FetchedPackage,
        (number, total): (usize, usize),
    ) -> Result<()> {
        let target = &self.snapshot.target;
        let Some(building) = target.system.capabilities().source_builds else { return Ok(()) };
        self.monitor.start_phase(
            format!("Building {number} of {total}: {}", delivery.package.name),
            total as u64,
        );
        self.monitor.advance(number as u64 - 1);
        let fetcher = target.fetcher(self.monitor);
        delivery.payload = building.build(
            &target.system_context(&fetcher),
            delivery,
            (number, total),
            &mut self.outcome.report,
        )?;
        delivery.package.needs_build = false;
        Ok(())
    }

    /// Without builds there is one commit. A build needs what precedes it installed, so it starts another.
    fn build_and_commit(
        &mut self,
        packages: &PackagePlan,
        fetched_steps: Vec<FetchedStep>,
    ) -> Result<()> {
        let steps = &packages.plan.steps;
        let builds = steps.iter().filter(|step| step.summary.needs_build).count();
        let mut batch = Vec::<(&Step, FetchedStep)>::new();
        let mut failed = HashSet::new();
        let mut built = 0;
        for (step, mut fetched) in steps.iter().zip(fetched_steps) {
            if self.depends_on_any(step, &failed) {
                failed.extend(step.incoming());
                self.outcome.skipped_packages.push(step.summary.name.clone());
                continue;
            }
            if let Some(delivery) = fetched.change.incoming_mut()
                && delivery.package.needs_build
            {
                // Removals alone wait for the build, so that a failure does not leave a swap half made.
                if batch.iter().any(|(step, _)| step.incoming().is_some()) {
                    self.commit_steps(packages, std::mem::take(&mut batch))?;
                }
                built += 1;
                match self.build_package(delivery, (built, builds)) {
                    Ok(()) => {}
                    Err(error) if error.is_cancelled() => return Err(error),
                    Err(error) => {
                        failed.extend(step.incoming());
                        self.outcome.problems.push(error.for_package(&step.summary.name));
                        continue;
                    }
                }
            }
            batch.push((step, fetched));
        }
        if !self.outcome.skipped_packages.is_empty() {
            let message = format!(
                "skipped for want of what failed: {}",
                text::format_list(&self.outcome.skipped_packages)
            );
            self.outcome.report.warn(WarningKind::Build, message);
        }
        let is_worthwhile =
            batch.iter().any(|(step, _)| step.incoming().is_some() || failed.is_empty());
        if is_worthwhile { self.commit_steps(packages, batch) } else { Ok(()) }
    }

    fn mark_change_for(&self, step: &Step) -> MarkChange {
        let Snapshot { catalog, marks, .. } = self.snapshot;
        let old = step.outgoing().map(|old| catalog.package(old));
        let StepSummary { name, version, location, .. } = &step.summary;
        let was_automatic =
            |old: Option<Package<'_>>| old.is_some_and(|old| marks.is_automatic(&old));
        let automatic = match &step.reason {
            _ if step.change.is_removal() => false,
            StepReason::Requested => false,
            _ if old.is_some() => was_automatic(old),
            StepReason::Replaces(other) => was_automatic(catalog.find_installed(other)),
            _ => true,
        };
        let key = old.map_or_else(
            || Marks::key_for_name(name, *location),
            |old| marks.key_for_package(&old),
        );
        MarkChange {
            before: marks.automatic.get(&key).cloned(),
            after: automatic.then(|| version.clone()),
            name: key,
        }
    }

    fn commit_steps(
        &mut self,
        packages: &PackagePlan,
        batch: Vec<(&Step, FetchedStep)>,
    ) -> Result<()> {
        let target = &self.snapshot.target;
        let fetcher = self.snapshot.target.offline_fetcher(self.monitor);
        let (steps, mut fetched_steps): (Vec<_>, Vec<FetchedStep>) = batch.into_iter().unzip();
        let earlier: Vec<_> =
            self.outcome.committed_steps.iter().map(|step| step.name.clone()).collect();
        fetched_steps.iter_mut().for_each(|fetched| fetched.installed_earlier.clone_from(&earlier));
        let has_scripts = |fetched: &FetchedStep| {
            let new = fetched.change.incoming().map(|new| &new.package);
            !target.describe_scripts(&fetcher, fetched.change.outgoing(), new).is_empty()
        };
        let mut marks = Vec::new();
        if self.outcome.committed_steps.is_empty() {
            marks = promotion_mark_changes(self.snapshot, &packages.plan.to_mark_explicit);
        }
        marks.extend(
            steps
                .iter()
                .map(|step| self.mark_change_for(step))
                .filter(|mark| mark.before != mark.after),
        );
        let entry = HistoryEntry {
            continues: self.first_entry_id,
            steps: steps.iter().map(|step| step.summary.clone()).collect(),
            marks,
            ran_scripts: !packages.scripts.is_empty() && fetched_steps.iter().any(has_scripts),
            ..self.preview.commit.entry.clone()
        };
        self.commit_changes(ChangeSet::Packages(fetched_steps), entry)
    }

    fn commit_changes(&mut self, changes: ChangeSet, entry: HistoryEntry) -> Result<()> {
        let target = &self.snapshot.target;
        let steps = entry.steps.clone();
        let spec = CommitSpec::new(changes, entry, self.preview.commit.keep_undo);
        let committed = if elevate::needs_root(target) {
            // The elevated process takes the lock itself, so it holds even if this one dies.
            self.lock = None;
            let committed =
                elevate::commit_as_root(target, spec, &self.preconditions, self.monitor);
            self.lock = target.root.lock().ok();
            committed?
        } else {
            let lock = match &mut self.lock {
                Some(held) => held,
                lost => lost.insert(target.root.lock()?),
            };
            let fetcher = target.offline_fetcher(self.monitor);
            commit(&target.target_context(&fetcher), spec, &self.preconditions, lock)?
        };
        self.first_entry_id = self.first_entry_id.or(committed.entry);
        self.preconditions.advance(&steps, committed.fingerprint);
        self.outcome.report.append(committed.report);
        self.outcome.committed_steps.extend(steps);
        Ok(())
    }
}
