//! Carries out a proposal: fetch everything, then build and commit.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::execute::{self, Order, Work};
use super::propose::Proposal;
use crate::base::{Error, ErrorKind, Monitor, Result, WarningKind, text};
use crate::disk::Lock;
use crate::fetch::few_at_a_time;
use crate::ledger::{Entry, MarkChange};
use crate::plan::{Reason, Step, StepSummary};
use crate::systems::{Delivery, PackageRef, Report, Task};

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
    pub fn is_stale(&self) -> bool {
        self.problems.iter().any(|problem| problem.kind == ErrorKind::Stale)
    }
}

struct Run<'a> {
    proposal: &'a Proposal,
    monitor: &'a Monitor,
    lock: Option<Lock>,
    fingerprint: String,
    /// The history entry of this plan's first commit.
    first: Option<u64>,
    outcome: Outcome,
}

pub fn apply(proposal: &Proposal, monitor: &Monitor) -> Outcome {
    let fingerprint = proposal.snapshot.fingerprint.clone();
    let mut run = Run {
        proposal,
        monitor,
        lock: None,
        fingerprint,
        first: None,
        outcome: Outcome::default(),
    };
    let result = match proposal.plan.problems.first() {
        Some(problem) => Err(problem.clone()),
        None => run.all(),
    };
    run.outcome.problems.extend(result.err());
    let mut seen = HashSet::new();
    run.outcome.report.warnings.retain(|warning| seen.insert(warning.clone()));
    run.outcome
}

impl<'a> Run<'a> {
    fn all(&mut self) -> Result<()> {
        let (proposal, target) = (self.proposal, &self.proposal.snapshot.target);
        if proposal.is_empty() {
            let promoted = self.promotions();
            let promote = || {
                proposal
                    .snapshot
                    .current_ledger(self.monitor)?
                    .change_marks(self.monitor, |marks| {
                        promoted.iter().for_each(|mark| _ = marks.automatic.remove(&mark.name))
                    })
            };
            return if promoted.is_empty() { Ok(()) } else { promote().map(drop) };
        }
        self.lock = Some(target.root.lock()?);
        match proposal.ready_work() {
            Some(work) => self.commit(work, proposal.entry.clone()),
            None => self.fetch().and_then(|deliveries| self.build_and_commit(deliveries)),
        }
    }

    fn fetch(&mut self) -> Result<Vec<Option<Delivery>>> {
        let (snapshot, steps, monitor) =
            (&self.proposal.snapshot, &self.proposal.plan.steps, self.monitor);
        let (fetcher, started) = (snapshot.target.fetcher(monitor), AtomicUsize::new(0));
        let total = steps.iter().filter(|step| step.new.is_some()).count();
        monitor.phase("Fetching", total as u64);
        let fetched = few_at_a_time(steps, |step| {
            let mut report = Report::default();
            let Some(package) = step.new.map(|new| PackageRef::from(snapshot.catalog.package(new)))
            else {
                return Ok((None, report));
            };
            monitor.relabel(format!(
                "Fetching {} of {total}: {}",
                started.fetch_add(1, Ordering::Relaxed) + 1,
                package.name
            ));
            let payload = snapshot
                .target
                .system
                .fetch(&snapshot.target.context(&fetcher), &package, &mut report)
                .map_err(|error| {
                    let gone = error.kind == ErrorKind::NotFound
                        && error.hint.is_none()
                        && !package.needs_build;
                    let hint =
                        "it may have left the source since the index was read; try `pawl refresh`";
                    if gone { error.hint(hint) } else { error }.of(&package.name)
                })?;
            monitor.advance(1);
            Ok((Some(Delivery { package, payload }), report))
        })?;
        Ok(fetched
            .into_iter()
            .map(|(delivery, report)| (self.outcome.report.append(report), delivery).1)
            .collect())
    }

    /// Without builds there is one commit. A build needs what precedes it installed, so it starts another.
    fn build_and_commit(&mut self, deliveries: Vec<Option<Delivery>>) -> Result<()> {
        let (proposal, snapshot) = (self.proposal, &self.proposal.snapshot);
        let (steps, fetcher) = (&proposal.plan.steps, snapshot.target.fetcher(self.monitor));
        let builds = steps.iter().filter(|step| step.summary.build).count();
        let (mut batch, mut failed, mut built) = (Vec::<(&Step, Task)>::new(), HashSet::new(), 0);
        for (step, mut delivery) in steps.iter().zip(deliveries) {
            let needs = |new| {
                snapshot
                    .catalog
                    .graph()
                    .needs(new)
                    .flat_map(|edge| snapshot.catalog.graph().providers(edge))
            };
            if step
                .new
                .is_some_and(|new| !failed.is_empty() && needs(new).any(|id| failed.contains(&id)))
            {
                failed.extend(step.new);
                self.outcome.skipped.push(step.summary.name.clone());
                continue;
            }
            if let Some(delivery) = &mut delivery
                && let Some(building) = snapshot.target.system.extras().building
                && delivery.package.needs_build
            {
                // Removals alone wait for the build, so that a failure does not leave a swap half made.
                if batch.iter().any(|(step, _)| step.new.is_some()) {
                    self.commit_steps(std::mem::take(&mut batch))?;
                }
                built += 1;
                self.monitor.phase(
                    format!("Building {built} of {builds}: {}", step.summary.name),
                    builds as u64,
                );
                self.monitor.advance(built as u64 - 1);
                match building.build(
                    &snapshot.target.context(&fetcher),
                    delivery,
                    (built, builds),
                    &mut self.outcome.report,
                ) {
                    Ok(payload) => {
                        (delivery.payload, delivery.package.needs_build) = (payload, false)
                    }
                    Err(error) if error.is_cancelled() => return Err(error),
                    Err(error) => {
                        failed.extend(step.new);
                        self.outcome.problems.push(error.of(&step.summary.name));
                        continue;
                    }
                }
            }
            batch.push((step, proposal.task(step, delivery)));
        }
        if !self.outcome.skipped.is_empty() {
            self.outcome.report.warn(
                WarningKind::Build,
                format!("skipped for want of what failed: {}", text::list(&self.outcome.skipped)),
            );
        }
        let worthwhile = batch.iter().any(|(step, _)| step.new.is_some() || failed.is_empty());
        if worthwhile { self.commit_steps(batch) } else { Ok(()) }
    }

    /// Packages that came as dependencies and have now been asked for.
    fn promotions(&self) -> Vec<MarkChange> {
        let automatic = &self.proposal.snapshot.marks.automatic;
        let promoted =
            self.proposal.plan.promoted.iter().filter(|name| automatic.contains_key(*name));
        promoted
            .map(|name| MarkChange {
                name: name.clone(),
                before: automatic.get(name).cloned(),
                after: None,
            })
            .collect()
    }

    fn mark_of(&self, step: &Step) -> MarkChange {
        let (snapshot, name) = (&self.proposal.snapshot, &step.summary.name);
        let was_automatic = |name: &str| {
            snapshot
                .catalog
                .find_installed(name)
                .is_some_and(|old| snapshot.marks.is_automatic(name, old.version))
        };
        let automatic = match &step.reason {
            _ if step.new.is_none() => false,
            Reason::Asked => false,
            _ if step.old.is_some() => was_automatic(name),
            Reason::Replaces(old) => was_automatic(old),
            _ => true,
        };
        MarkChange {
            name: name.clone(),
            before: snapshot.marks.automatic.get(name).cloned(),
            after: automatic.then(|| step.summary.version.clone()),
        }
    }

    fn commit_steps(&mut self, batch: Vec<(&'a Step, Task)>) -> Result<()> {
        let (target, fetcher) =
            (&self.proposal.snapshot.target, self.proposal.snapshot.target.glance(self.monitor));
        let (steps, tasks): (Vec<_>, Vec<Task>) = batch.into_iter().unzip();
        let scripts = |task: &Task| {
            target.scripts(&fetcher, task.old.as_ref(), task.new.as_ref().map(|new| &new.package))
        };
        let mut marks = if self.outcome.done.is_empty() { self.promotions() } else { Vec::new() };
        marks.extend(
            steps.iter().map(|step| self.mark_of(step)).filter(|mark| mark.before != mark.after),
        );
        let entry = Entry {
            continues: self.first,
            steps: steps.iter().map(|step| step.summary.clone()).collect(),
            marks,
            ran_scripts: !self.proposal.scripts.is_empty()
                && tasks.iter().any(|task| !scripts(task).is_empty()),
            ..self.proposal.entry.clone()
        };
        self.commit(Work::Tasks(tasks), entry)
    }

    fn commit(&mut self, work: Work, entry: Entry) -> Result<()> {
        let (target, steps) = (&self.proposal.snapshot.target, entry.steps.clone());
        let order = Order::new(target, work, entry, self.fingerprint.clone());
        let executed = match self.lock.as_ref().filter(|_| !execute::needs_root(target)) {
            Some(lock) => order.execute(target.environment.disks.clone(), lock, self.monitor)?,
            None => {
                // The elevated process takes the lock itself, so it holds even if this one dies.
                self.lock = None;
                let executed = order.execute_as_root(target.system, self.monitor);
                self.lock = target.root.lock().ok();
                executed?
            }
        };
        self.first = self.first.or(executed.entry);
        self.fingerprint = executed.fingerprint;
        self.outcome.report.append(executed.report);
        self.outcome.done.extend(steps);
        Ok(())
    }
}
