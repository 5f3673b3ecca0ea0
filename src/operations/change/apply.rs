//! Carries out a confirmed proposal: fetches every package, then builds and commits.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::change_set::{ChangeSet, CommitSpec};
use super::commit::commit;
use super::elevate;
use super::preconditions::Preconditions;
use super::proposal::{PackagePlan, Preview, Proposal};
use crate::base::warning::drop_repeats;
use crate::base::{Error, ErrorKind, Monitor, Result, WarningKind, text};
use crate::catalog::{Package, PackageId};
use crate::disk::Lock;
use crate::fetch::few_at_a_time;
use crate::ledger::{HistoryEntry, MarkChange};
use crate::operations::open::Snapshot;
use crate::plan::{Marks, Reason, Step, StepSummary};
use crate::systems::{FetchedPackage, FetchedStep, PackageRef, Report};

#[derive(Debug, Clone, Default)]
pub struct Outcome {
    /// The steps that were committed. With builds, some may be even though others failed.
    pub done: Vec<StepSummary>,
    /// Not tried, because something that they need failed to build.
    pub skipped: Vec<String>,
    pub problems: Vec<Error>,
    pub report: Report,
}

impl Outcome {
    /// Whether nothing was done, for a problem of this kind.
    pub fn was_stopped_by(&self, kind: ErrorKind) -> bool {
        self.done.is_empty() && self.problems.iter().any(|problem| problem.kind == kind)
    }
}

struct Run<'a> {
    snapshot: &'a Snapshot,
    preview: &'a Preview,
    monitor: &'a Monitor,
    lock: Option<Lock>,
    preconditions: Preconditions,
    /// The history entry of this plan's first commit.
    first: Option<u64>,
    outcome: Outcome,
}

pub fn apply(proposal: &Proposal, monitor: &Monitor) -> Outcome {
    let snapshot = &*proposal.context().snapshot;
    let failed = |problems| Outcome { problems, ..Outcome::default() };
    let preview = match proposal {
        Proposal::Nothing { promoted, .. } => {
            return failed(promote(snapshot, promoted, monitor).err().into_iter().collect());
        }
        Proposal::Refused { problems, .. } => return failed(problems.clone()),
        Proposal::Ready { preview, .. } => preview,
    };
    let preconditions = preconditions_of(snapshot, preview);
    let mut run = Run {
        snapshot,
        preview,
        monitor,
        lock: None,
        preconditions,
        first: None,
        outcome: Outcome::default(),
    };
    if let Err(error) = run.all() {
        run.outcome.problems.push(error);
    }
    drop_repeats(&mut run.outcome.report.warnings);
    log::info!("{:?}", run.outcome);
    run.outcome
}

fn preconditions_of(snapshot: &Snapshot, preview: &Preview) -> Preconditions {
    let steps = preview.packages().into_iter().flat_map(|packages| &packages.plan.steps);
    let names = preview.commit.entry.steps.iter().map(|step| step.name.clone());
    Preconditions {
        fingerprint: snapshot.fingerprint.clone(),
        unheld: names.filter(|name| !snapshot.marks.held.contains(name)).collect(),
        unused: steps
            .filter(|step| step.reason == Reason::Unused)
            .filter_map(|step| {
                Some(snapshot.marks.key_of(&snapshot.catalog.package(step.outgoing()?)))
            })
            .collect(),
        edited: preview.preflight.edited.clone(),
    }
}

/// PackagePlan that came as dependencies and have now been asked for.
fn promotions(snapshot: &Snapshot, promoted: &[String]) -> Vec<MarkChange> {
    let change = |name: &String| {
        let before = snapshot.marks.automatic.get(name)?.clone();
        Some(MarkChange { name: name.clone(), before: Some(before), after: None })
    };
    promoted.iter().filter_map(change).collect()
}

fn promote(snapshot: &Snapshot, promoted: &[String], monitor: &Monitor) -> Result<()> {
    if promotions(snapshot, promoted).is_empty() {
        return Ok(());
    }
    let ledger = snapshot.current_ledger(monitor)?;
    ledger
        .change_marks(monitor, |marks| marks.automatic.retain(|name, _| !promoted.contains(name)))
        .map(drop)
}

/// Into the cache, so that the next proposal can look into them. What is to be built is left.
pub fn download(proposal: &Proposal, monitor: &Monitor) -> Result<()> {
    let Some(packages) = proposal.preview().and_then(Preview::packages) else { return Ok(()) };
    let unseen = packages.unseen.iter().map(|&position| &packages.plan.steps[position]);
    let steps: Vec<_> = unseen.filter(|step| !step.summary.build).cloned().collect();
    fetch(&proposal.context().snapshot, packages, &steps, &mut Report::default(), monitor).map(drop)
}

fn fetch(
    snapshot: &Snapshot,
    packages: &PackagePlan,
    steps: &[Step],
    all: &mut Report,
    monitor: &Monitor,
) -> Result<Vec<FetchedStep>> {
    let target = &snapshot.target;
    let fetcher = target.fetcher(monitor);
    let started = AtomicUsize::new(0);
    let total = steps.iter().filter(|step| !step.change.is_removal()).count();
    monitor.phase("Fetching", total as u64);
    let results = few_at_a_time(steps, |step| {
        let mut report = Report::default();
        let fetched = packages.fetch_step(snapshot, step, |package: PackageRef| {
            let number = started.fetch_add(1, Ordering::Relaxed) + 1;
            monitor.relabel(format!("Fetching {number} of {total}: {}", package.name));
            let payload = target.system.fetch(&target.context(&fetcher), &package, &mut report);
            let payload = payload.map_err(|error| package.fetch_failure(error))?;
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

impl Run<'_> {
    fn all(&mut self) -> Result<()> {
        self.lock = Some(self.snapshot.target.root.lock()?);
        let Some(packages) = self.preview.packages() else {
            let CommitSpec { changes, entry, .. } = self.preview.commit.clone();
            return self.commit(changes, entry);
        };
        let report = &mut self.outcome.report;
        let fetched = fetch(self.snapshot, packages, &packages.plan.steps, report, self.monitor)?;
        self.build_and_commit(packages, fetched)?;
        self.outcome.report.warnings.extend_from_slice(&packages.effects);
        Ok(())
    }

    fn needs_any_of(&self, step: &Step, failed: &HashSet<PackageId>) -> bool {
        let graph = self.snapshot.catalog.graph();
        let needs = step.incoming().into_iter().flat_map(|new| graph.needs(new));
        !failed.is_empty()
            && needs.flat_map(|edge| graph.providers(edge)).any(|id| failed.contains(&id))
    }

    fn build(
        &mut self,
        delivery: &mut FetchedPackage,
        (number, total): (usize, usize),
    ) -> Result<()> {
        let target = &self.snapshot.target;
        let Some(building) = target.system.extras().building else { return Ok(()) };
        self.monitor.phase(
            format!("Building {number} of {total}: {}", delivery.package.name),
            total as u64,
        );
        self.monitor.advance(number as u64 - 1);
        let fetcher = target.fetcher(self.monitor);
        delivery.payload = building.build(
            &target.context(&fetcher),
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
        let builds = steps.iter().filter(|step| step.summary.build).count();
        let mut batch = Vec::<(&Step, FetchedStep)>::new();
        let mut failed = HashSet::new();
        let mut built = 0;
        for (step, mut fetched) in steps.iter().zip(fetched_steps) {
            if self.needs_any_of(step, &failed) {
                failed.extend(step.incoming());
                self.outcome.skipped.push(step.summary.name.clone());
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
                match self.build(delivery, (built, builds)) {
                    Ok(()) => {}
                    Err(error) if error.is_cancelled() => return Err(error),
                    Err(error) => {
                        failed.extend(step.incoming());
                        self.outcome.problems.push(error.of(&step.summary.name));
                        continue;
                    }
                }
            }
            batch.push((step, fetched));
        }
        if !self.outcome.skipped.is_empty() {
            let message =
                format!("skipped for want of what failed: {}", text::list(&self.outcome.skipped));
            self.outcome.report.warn(WarningKind::Build, message);
        }
        let is_worthwhile =
            batch.iter().any(|(step, _)| step.incoming().is_some() || failed.is_empty());
        if is_worthwhile { self.commit_steps(packages, batch) } else { Ok(()) }
    }

    fn mark_of(&self, step: &Step) -> MarkChange {
        let Snapshot { catalog, marks, .. } = self.snapshot;
        let old = step.outgoing().map(|old| catalog.package(old));
        let StepSummary { name, version, location, .. } = &step.summary;
        let was_automatic =
            |old: Option<Package<'_>>| old.is_some_and(|old| marks.is_automatic(&old));
        let automatic = match &step.reason {
            _ if step.change.is_removal() => false,
            Reason::Asked => false,
            _ if old.is_some() => was_automatic(old),
            Reason::Replaces(other) => was_automatic(catalog.find_installed(other)),
            _ => true,
        };
        let key = old.map_or_else(|| Marks::key_for(name, *location), |old| marks.key_of(&old));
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
        let fetcher = self.snapshot.target.glance(self.monitor);
        let (steps, mut fetched_steps): (Vec<_>, Vec<FetchedStep>) = batch.into_iter().unzip();
        let earlier: Vec<_> = self.outcome.done.iter().map(|step| step.name.clone()).collect();
        fetched_steps.iter_mut().for_each(|fetched| fetched.earlier.clone_from(&earlier));
        let has_scripts = |fetched: &FetchedStep| {
            let new = fetched.change.incoming().map(|new| &new.package);
            !target.scripts(&fetcher, fetched.change.outgoing(), new).is_empty()
        };
        let mut marks = Vec::new();
        if self.outcome.done.is_empty() {
            marks = promotions(self.snapshot, &packages.plan.promoted);
        }
        marks.extend(
            steps.iter().map(|step| self.mark_of(step)).filter(|mark| mark.before != mark.after),
        );
        let entry = HistoryEntry {
            continues: self.first,
            steps: steps.iter().map(|step| step.summary.clone()).collect(),
            marks,
            ran_scripts: !packages.scripts.is_empty() && fetched_steps.iter().any(has_scripts),
            ..self.preview.commit.entry.clone()
        };
        self.commit(ChangeSet::Packages(fetched_steps), entry)
    }

    fn commit(&mut self, changes: ChangeSet, entry: HistoryEntry) -> Result<()> {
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
            let fetcher = target.glance(self.monitor);
            commit(&target.target_context(&fetcher), spec, &self.preconditions, lock)?
        };
        self.first = self.first.or(committed.entry);
        self.preconditions.advance(&steps, committed.fingerprint);
        self.outcome.report.append(committed.report);
        self.outcome.done.extend(steps);
        Ok(())
    }
}
