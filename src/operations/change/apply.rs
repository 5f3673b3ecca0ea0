//! Carries out a confirmed proposal: fetches every package, then builds and commits.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::change_set::{ChangeSet, CommitSpec};
use super::commit::commit;
use super::elevate;
use super::preconditions::Preconditions;
use super::preflight::UndoAvailability;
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

/// The result of applying a proposal. The change succeeded if `problems` is empty.
#[derive(Debug, Clone, Default)]
pub struct ChangeOutcome {
    /// The steps that were committed. A plan with builds makes several commits, so there can be
    /// both committed steps and problems.
    pub committed_steps: Vec<StepSummary>,
    /// The packages that were not attempted, because one of their dependencies failed to build.
    pub skipped_packages: Vec<String>,
    pub problems: Vec<Error>,
    pub report: ChangeReport,
    /// True if the next undo would revert exactly what was committed.
    pub can_be_undone: bool,
    /// The dependencies that the change has left unused, which autoremove would remove.
    pub newly_unused: Vec<String>,
    /// True if a removal freed no space, because the system keeps the files in a boot state.
    pub kept_in_boot_state: bool,
}

impl ChangeOutcome {
    /// Whether a problem of this kind stopped the change before any step was committed.
    pub fn was_stopped_by(&self, kind: ErrorKind) -> bool {
        self.committed_steps.is_empty() && self.problems.iter().any(|problem| problem.kind == kind)
    }
}

/// Steps that are committed together, each with its fetched packages.
type Batch<'p> = Vec<(&'p Step, FetchedStep)>;

/// Applies one ready proposal, and holds the state that carries over between its commits.
struct ChangeExecutor<'a> {
    snapshot: &'a Snapshot,
    preview: &'a Preview,
    monitor: &'a Monitor,
    /// The lock on the target. It is released while an elevated process commits.
    lock: Option<WriteLock>,
    preconditions: Preconditions,
    /// The history entry of this plan's first commit.
    first_entry_id: Option<u64>,
    outcome: ChangeOutcome,
}

/// Carries out a proposal that the user has confirmed. Errors are returned in the outcome, since
/// some steps may have been committed before they occurred.
pub fn apply(proposal: &Proposal, monitor: &Monitor) -> ChangeOutcome {
    let snapshot = &*proposal.context().snapshot;
    let with_problems = |problems| ChangeOutcome { problems, ..ChangeOutcome::default() };
    let preview = match proposal {
        Proposal::NothingToDo { to_mark_explicit, .. } => {
            let result = mark_as_explicit(snapshot, to_mark_explicit, monitor);
            return with_problems(result.err().into_iter().collect());
        }
        Proposal::Refused { problems, .. } => return with_problems(problems.clone()),
        Proposal::Ready { preview, .. } => preview,
    };
    let preconditions = preconditions_of(snapshot, preview);
    let mut executor = ChangeExecutor {
        snapshot,
        preview,
        monitor,
        lock: None,
        preconditions,
        first_entry_id: None,
        outcome: ChangeOutcome::default(),
    };
    if let Err(error) = executor.execute() {
        executor.outcome.problems.push(error);
    }
    executor.note_consequences();
    remove_duplicates(&mut executor.outcome.report.warnings);
    log::info!("{:?}", executor.outcome);
    executor.outcome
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

/// Returns the mark changes for packages that were installed as dependencies and have now been
/// requested explicitly.
fn promotion_mark_changes(snapshot: &Snapshot, to_mark_explicit: &[String]) -> Vec<MarkChange> {
    let change = |name: &String| {
        let before = snapshot.marks.automatic.get(name)?.clone();
        Some(MarkChange { name: name.clone(), before: Some(before), after: None })
    };
    to_mark_explicit.iter().filter_map(change).collect()
}

fn mark_as_explicit(
    snapshot: &Snapshot,
    to_mark_explicit: &[String],
    monitor: &Monitor,
) -> Result<()> {
    if promotion_mark_changes(snapshot, to_mark_explicit).is_empty() {
        return Ok(());
    }
    let ledger = snapshot.current_ledger(monitor)?;
    ledger
        .update_marks(monitor, |marks| {
            marks.automatic.retain(|name, _| !to_mark_explicit.contains(name))
        })
        .map(drop)
}

/// Downloads a proposal's unfetched packages into the cache, so that the next proposal can check
/// their contents. Packages that need a build are skipped.
pub fn download_to_cache(proposal: &Proposal, monitor: &Monitor) -> Result<()> {
    let Some(packages) = proposal.preview().and_then(Preview::package_plan) else { return Ok(()) };
    let unfetched =
        packages.unfetched_positions.iter().map(|&position| &packages.plan.steps[position]);
    let steps: Vec<_> = unfetched.filter(|step| !step.summary.needs_build).cloned().collect();
    fetch_packages(
        &proposal.context().snapshot,
        packages,
        &steps,
        &mut ChangeReport::default(),
        monitor,
    )
    .map(drop)
}

/// Fetches the packages of `steps` concurrently, and returns the steps in their original order.
fn fetch_packages(
    snapshot: &Snapshot,
    packages: &PackagePlan,
    steps: &[Step],
    combined_report: &mut ChangeReport,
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
        combined_report.append(report);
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

    /// Fills in the parts of the outcome that tell the user what they can do next.
    fn note_consequences(&mut self) {
        let Preview { commit, preflight, .. } = self.preview;
        self.outcome.can_be_undone = self.first_entry_id.is_some()
            && preflight.undo == UndoAvailability::Possible
            && commit.entry.undoes.is_none()
            && commit.entry.skips.is_none();
        let Some(packages) = self.preview.package_plan() else { return };
        if !self.outcome.problems.is_empty() {
            return;
        }
        self.outcome.newly_unused.clone_from(&packages.newly_unused);
        self.outcome.kept_in_boot_state =
            self.snapshot.target.system.capabilities().boot_states.is_some()
                && packages.plan.steps.iter().all(|step| step.change.is_removal())
                && preflight.growth.is_some_and(|size| size.freed <= size.added);
    }

    /// Whether any provider of a requirement of `package` is in `others`.
    fn depends_on_any(&self, package: Option<PackageId>, others: &HashSet<PackageId>) -> bool {
        let graph = self.snapshot.catalog.graph();
        let requirements = package.into_iter().flat_map(|package| graph.requirements(package));
        !others.is_empty()
            && requirements.flat_map(|edge| graph.providers(edge)).any(|id| others.contains(&id))
    }

    /// Builds a package from source, and replaces its payload with the result. For progress
    /// messages, this is build `number` (from 1) of `total`.
    fn build_package(
        &mut self,
        fetched: &mut FetchedPackage,
        number: usize,
        total: usize,
    ) -> Result<()> {
        let target = &self.snapshot.target;
        let Some(source_builds) = target.system.capabilities().source_builds else { return Ok(()) };
        self.monitor.start_phase(
            format!("Building {number} of {total}: {}", fetched.package.name),
            total as u64,
        );
        self.monitor.advance(number as u64 - 1);
        let fetcher = target.fetcher(self.monitor);
        fetched.payload = source_builds.build(
            &target.system_context(&fetcher),
            fetched,
            number,
            total,
            &mut self.outcome.report,
        )?;
        fetched.package.needs_build = false;
        Ok(())
    }

    /// Builds the packages that need it, and commits the steps in batches.
    ///
    /// A plan without builds is a single commit. A build needs the earlier packages installed, so
    /// the steps before it are committed first. If a build fails, the packages that depend on it
    /// are skipped and the others continue.
    ///
    /// Removals wait until every build has succeeded, so that no package is removed without its
    /// replacement. They are committed sooner only with a package that takes over their files.
    fn build_and_commit(
        &mut self,
        packages: &PackagePlan,
        fetched_steps: Vec<FetchedStep>,
    ) -> Result<()> {
        let steps = &packages.plan.steps;
        let total_builds = steps.iter().filter(|step| step.summary.needs_build).count();
        let (mut removals, others): (Batch<'_>, Batch<'_>) = steps
            .iter()
            .zip(fetched_steps)
            .partition(|(step, _)| total_builds > 0 && step.change.is_removal());
        let mut batch = Batch::new();
        let mut failed = HashSet::new();
        let mut build_number = 0;
        for (step, mut fetched) in others {
            if self.depends_on_any(step.incoming(), &failed) {
                failed.extend(step.incoming());
                self.outcome.skipped_packages.push(step.summary.name.clone());
                continue;
            }
            if let Some(incoming) = fetched.change.incoming_mut()
                && incoming.package.needs_build
            {
                self.commit_before_the_end(packages, std::mem::take(&mut batch), &mut removals)?;
                build_number += 1;
                let built = self.build_package(incoming, build_number, total_builds);
                match built.and_then(|()| self.check_needs_no_removed_package(incoming, &removals))
                {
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
                "skipped because a dependency failed to build: {}",
                text::format_list(&self.outcome.skipped_packages)
            );
            self.outcome.report.warn(WarningKind::Build, message);
        }
        if !failed.is_empty() {
            return self.commit_before_the_end(packages, batch, &mut removals);
        }
        removals.append(&mut batch);
        if removals.is_empty() { Ok(()) } else { self.commit_steps(packages, removals) }
    }

    /// Commits a batch of a plan that is not complete, with those of the waiting `removals` that
    /// cannot wait any longer.
    fn commit_before_the_end<'p>(
        &mut self,
        packages: &PackagePlan,
        mut batch: Batch<'p>,
        removals: &mut Batch<'p>,
    ) -> Result<()> {
        let mut due = self.find_taken_over(&batch, removals)?;
        // A package cannot stay once its dependency has gone.
        while let Some(dependent) = removals
            .iter()
            .filter_map(|(step, _)| step.outgoing())
            .find(|old| !due.contains(old) && self.depends_on_any(Some(*old), &due))
        {
            due.insert(dependent);
        }
        let is_due =
            |(step, _): &mut (&Step, _)| step.outgoing().is_some_and(|old| due.contains(&old));
        batch.splice(..0, removals.extract_if(.., is_due));
        if batch.is_empty() { Ok(()) } else { self.commit_steps(packages, batch) }
    }

    /// Returns the packages among `removals` whose files a package in `batch` takes over.
    fn find_taken_over(
        &self,
        batch: &Batch<'_>,
        removals: &Batch<'_>,
    ) -> Result<HashSet<PackageId>> {
        let target = &self.snapshot.target;
        let mut taken_over = HashSet::new();
        let Some(source_builds) = target.system.capabilities().source_builds else {
            return Ok(taken_over);
        };
        let fetcher = target.offline_fetcher(self.monitor);
        for new in batch.iter().filter_map(|(_, fetched)| fetched.change.incoming()) {
            for (step, fetched) in removals {
                if let Some(old) = fetched.change.outgoing()
                    && source_builds.takes_paths_from(&target.system_context(&fetcher), new, old)?
                {
                    taken_over.extend(step.outgoing());
                }
            }
        }
        Ok(taken_over)
    }

    /// Fails if a build has linked against a package that the plan is about to remove.
    fn check_needs_no_removed_package(
        &self,
        built: &FetchedPackage,
        removals: &Batch<'_>,
    ) -> Result<()> {
        let target = &self.snapshot.target;
        let source_builds = target.system.capabilities().source_builds;
        let Some(source_builds) = source_builds.filter(|_| !removals.is_empty()) else {
            return Ok(());
        };
        let fetcher = target.offline_fetcher(self.monitor);
        let needed = source_builds.runtime_dependencies(&target.system_context(&fetcher), built)?;
        let mut unforced = removals.iter().filter(|(_, fetched)| !fetched.forced);
        let Some((step, _)) = unforced.find(|(step, _)| needed.contains(&step.summary.name)) else {
            return Ok(());
        };
        let (name, removed) = (&built.package.name, &step.summary.name);
        let message = format!("{name} was built against {removed}, which this change would remove");
        let hint = format!("keep {removed}, or remove it first and install {name} with --rebuild");
        Err(Error::new(ErrorKind::Needed, message).hint(hint))
    }

    /// Works out the package's "automatic" mark before and after the step.
    ///
    /// A requested package becomes explicit. Otherwise, an upgrade or a replacement inherits the
    /// old package's mark, and a new dependency is automatic.
    fn mark_change_for(&self, step: &Step) -> MarkChange {
        let Snapshot { catalog, marks, .. } = self.snapshot;
        let old = step.outgoing().map(|old| catalog.package(old));
        let StepSummary { name, version, location, .. } = &step.summary;
        let was_automatic =
            |old: Option<Package<'_>>| old.is_some_and(|old| marks.is_automatic(&old));
        let automatic = if step.change.is_removal() || step.reason == StepReason::Requested {
            false
        } else if old.is_some() {
            was_automatic(old)
        } else if let StepReason::Replaces(other) = &step.reason {
            was_automatic(catalog.find_installed(other))
        } else {
            true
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

    /// Builds the history entry for one batch of steps, and commits the batch.
    fn commit_steps(&mut self, packages: &PackagePlan, batch: Batch<'_>) -> Result<()> {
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

    /// Makes one commit, as root if necessary, and adds its result to the outcome.
    fn commit_changes(&mut self, changes: ChangeSet, entry: HistoryEntry) -> Result<()> {
        let target = &self.snapshot.target;
        let steps = entry.steps.clone();
        let spec = CommitSpec::new(changes, entry, self.preview.commit.keep_undo);
        let committed = if elevate::needs_root(target) {
            // The elevated process takes the lock itself, so the target stays locked even if this
            // process dies.
            self.lock = None;
            let committed =
                elevate::commit_as_root(target, spec, &self.preconditions, self.monitor);
            self.lock = target.root.lock().ok();
            committed?
        } else {
            let lock = match &mut self.lock {
                Some(lock) => lock,
                missing => missing.insert(target.root.lock()?),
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
