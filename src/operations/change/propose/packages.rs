//! Makes the proposal for a request that installs, upgrades or removes packages.

use super::proposer::Proposer;
use crate::base::warning::remove_duplicates;
use crate::base::{Error, ErrorKind, Result, Warning, WarningKind};
use crate::catalog::PackageFlags;
use crate::ledger::HistoryEntry;
use crate::operations::change::change_set::{ChangeSet, CommitSpec};
use crate::operations::change::proposal::{
    ChangeCommand, ChangeRequest, LicenceAgreement, PackagePlan, Preview, PreviewKind, Proposal,
    Resolution,
};
use crate::operations::open::Snapshot;
use crate::operations::query::inspect;
use crate::plan::{Plan, PlannedResolution, RemovalMode, Request, RequestItem};
use crate::systems::{ChangeReport, FetchedPackage, FetchedStep, PackageRef};

/// The reason why a package's file cannot be used for the preview.
enum Unavailable {
    /// The package has not been downloaded or built yet. Applying the proposal will do that.
    NotFetchedYet,
    /// Fetching the package failed, which refuses the proposal.
    Failed(Error),
}

impl Proposer<'_> {
    /// Plans the request, and runs the preflight with the packages that are on this machine.
    pub(super) fn propose_package_changes(&self, request: &Request) -> Result<Proposal> {
        let snapshot = self.snapshot;
        let mut plan = snapshot.planner().plan(request);
        if !plan.problems.is_empty() {
            let problems =
                plan.problems.into_iter().map(|problem| snapshot.explain_not_found(problem));
            let resolutions =
                plan.resolutions.iter().map(|planned| self.resolution_from_planned(planned));
            return Ok(self.refused(problems.collect(), resolutions.collect()));
        }
        // Two sources can have different programs of the same name, so say which one is meant.
        if snapshot.sources.len() > 1 {
            for step in &mut plan.steps {
                let package = step.incoming().map(|id| snapshot.catalog.package(id));
                step.summary.source = package.map(|package| package.source_name().to_owned());
            }
        }
        let mut notes = plan.notes.clone();
        notes.extend(
            self.active_force_setting()
                .map(|setting| format!("{setting} is set, so dependencies are not checked")),
        );
        if plan.steps.is_empty() {
            let Plan { to_mark_explicit, has_unordered_versions, .. } = plan;
            return Ok(Proposal::NothingToDo {
                context: self.proposal_context(notes),
                to_mark_explicit,
                has_unordered_versions,
            });
        }
        let unheld = request.items.iter().filter_map(|item| match item {
            RequestItem::Unhold { name } if snapshot.marks.held.contains(name) => {
                Some(name.clone())
            }
            _ => None,
        });
        let entry = HistoryEntry {
            title: request.to_cli_arguments(|_| None).join(" "),
            steps: plan.steps.iter().map(|step| step.summary.clone()).collect(),
            unheld_by_plan: unheld.collect(),
            planned_steps: plan.steps.len(),
            ..HistoryEntry::default()
        };
        let mut packages = self.collect_plan_details(plan)?;
        let mut report = ChangeReport::default();
        let mut steps = Vec::new();
        let mut unfetched = Vec::new();
        let mut failures = Vec::new();
        for (position, step) in packages.plan.steps.iter().enumerate() {
            match packages
                .fetch_step(snapshot, step, |new| self.find_local_package(new, &mut report))
            {
                Ok(fetched) => steps.push(fetched),
                Err(Unavailable::Failed(error)) if error.is_cancelled() => return Err(error),
                Err(reason) => {
                    if let Unavailable::Failed(error) = reason {
                        failures.push(error);
                    }
                    packages.unfetched_positions.push(position);
                    let reference = |id| PackageRef::from(snapshot.catalog.package(id));
                    unfetched.push(step.change.map(reference, reference));
                }
            }
        }
        // A built package can need more than its recipe lists. If so, add those and plan again.
        let extra_dependencies =
            self.missing_dependencies_of_built_packages(request, &packages.plan, &steps);
        if !extra_dependencies.is_empty() {
            return self.propose_package_changes(
                &extra_dependencies.into_iter().chain(request.items.iter().cloned()).collect(),
            );
        }
        let commit =
            CommitSpec { unfetched, ..self.commit_spec(ChangeSet::Packages(steps), entry) };
        let mut preflight = self.run_preflight(&commit)?;
        preflight.problems.splice(..0, failures);
        preflight.warnings.extend(self.hardware_warnings(&packages.plan).chain(report.warnings));
        preflight.warnings.extend_from_slice(&packages.activation_effects);
        remove_duplicates(&mut preflight.warnings);
        let kind = PreviewKind::Packages(Box::new(packages));
        Ok(self.ready_or_refused(Preview { kind, commit, preflight }, notes))
    }

    /// Returns the name of the native tool's setting that disables dependency checks, if it is set.
    fn active_force_setting(&self) -> Option<&'static str> {
        let target = &self.snapshot.target;
        target.system.force_setting(&target.settings)
    }

    /// Returns the request adjusted for the force setting. As in the native tool, that setting
    /// installs packages without their dependencies, and removes them without checks.
    pub(super) fn apply_force_setting(&self, request: &Request) -> Request {
        if self.active_force_setting().is_none() {
            return request.items.iter().cloned().collect();
        }
        let forced = |item: RequestItem| match item {
            RequestItem::Remove { name, mode: RemovalMode::Checked } => {
                RequestItem::Remove { name, mode: RemovalMode::Force }
            }
            other => other.with_no_deps(true),
        };
        request.items.iter().cloned().map(forced).collect()
    }

    /// Returns a request item for each runtime dependency of an already built package that would
    /// not be installed after the plan.
    fn missing_dependencies_of_built_packages(
        &self,
        request: &Request,
        plan: &Plan,
        steps: &[FetchedStep],
    ) -> Vec<RequestItem> {
        let Snapshot { target, catalog, .. } = &**self.snapshot;
        let Some(source_builds) = target.system.capabilities().source_builds else {
            return Vec::new();
        };
        let skips_dependencies = request
            .items
            .iter()
            .any(|item| matches!(item, RequestItem::Install { with_dependencies: false, .. }));
        if skips_dependencies || self.active_force_setting().is_some() {
            return Vec::new();
        }
        let fetcher = target.offline_fetcher(self.monitor);
        let mut missing = Vec::new();
        for built in steps.iter().filter_map(|step| step.change.incoming()) {
            // Ignore an unreadable tarball here, because the preflight reports it.
            for name in source_builds
                .runtime_dependencies(&target.system_context(&fetcher), built)
                .unwrap_or_default()
            {
                let step = plan.steps.iter().find(|step| step.summary.name == name);
                let will_be_installed = step
                    .map_or(catalog.find_installed(&name).is_some(), |step| {
                        step.incoming().is_some()
                    });
                let item =
                    RequestItem::ExtraDependency { name, required_by: built.package.name.clone() };
                if !will_be_installed && !request.items.contains(&item) {
                    missing.push(item);
                }
            }
        }
        missing
    }

    fn resolution_from_planned(&self, planned: &PlannedResolution) -> Resolution {
        Resolution {
            title: planned.title.clone(),
            effect: planned.describe_effect(),
            request: ChangeRequest {
                command: ChangeCommand::Packages(planned.request.clone()),
                ..self.request.clone()
            },
            steps: planned.steps.iter().map(|step| step.summary.clone()).collect(),
        }
    }

    /// Finds a package's file on this machine, without downloading or building anything.
    fn find_local_package(
        &self,
        package: PackageRef,
        report: &mut ChangeReport,
    ) -> Result<FetchedPackage, Unavailable> {
        if package.needs_build {
            return Err(Unavailable::NotFetchedYet);
        }
        let target = &self.snapshot.target;
        match target.system.fetch(
            &target.system_context(&target.offline_fetcher(self.monitor)),
            &package,
            report,
        ) {
            Ok(payload) => Ok(FetchedPackage { package, payload }),
            // The offline fetcher reports an uncached download as unreachable. That is a real
            // failure only if the user asked to stay offline.
            Err(error) if error.kind == ErrorKind::Unreachable && !target.environment.offline => {
                Err(Unavailable::NotFetchedYet)
            }
            Err(error) => Err(Unavailable::Failed(package.annotate_fetch_error(error))),
        }
    }

    fn hardware_warnings(&self, plan: &Plan) -> impl Iterator<Item = Warning> {
        let Snapshot { target, catalog, .. } = &**self.snapshot;
        let incoming = plan.steps.iter().filter_map(|step| Some(catalog.package(step.incoming()?)));
        let messages = incoming
            .filter_map(|new| (target.system.profile().install_warning)(&target.settings, &new));
        messages.map(|message| Warning::new(WarningKind::Hardware, message))
    }

    /// Collects the plan's scripts, licences, package sizes and activation effects.
    fn collect_plan_details(&self, plan: Plan) -> Result<PackagePlan> {
        let Snapshot { target, catalog, .. } = &**self.snapshot;
        let fetcher = target.offline_fetcher(self.monitor);
        let mut scripts = Vec::new();
        let mut licences = Vec::new();
        let mut sizes = Vec::new();
        for step in &plan.steps {
            self.monitor.check_cancelled()?;
            let old = step.outgoing().map(|id| catalog.package(id));
            let new = step.incoming().map(|id| catalog.package(id));
            let old_ref = old.map(PackageRef::from);
            let new_ref = new.map(PackageRef::from);
            scripts.extend(target.describe_scripts(&fetcher, old_ref.as_ref(), new_ref.as_ref()));
            sizes.push(
                new.or(old)
                    .and_then(|package| package.size)
                    .or_else(|| local_file_size(new_ref.as_ref()?)),
            );
            if let Some(new) = new
                && new.flags.contains(PackageFlags::NEEDS_LICENCE_APPROVAL)
            {
                let details = inspect::inspect(self.snapshot, new.id, self.monitor).details;
                let licence_names = if details.licences.is_empty() {
                    "its licence".into()
                } else {
                    details.licences.join(", ")
                };
                licences.push(LicenceAgreement {
                    package: new.name.into(),
                    licence_names,
                    texts: details.documents,
                });
            }
        }
        remove_duplicates(&mut scripts);
        let mut activation_effects = Vec::new();
        if let Some(activation) = target.system.capabilities().activation {
            let outgoing: Vec<_> = plan
                .steps
                .iter()
                .filter_map(|step| Some(catalog.package(step.outgoing()?)))
                .collect();
            let incoming: Vec<_> = plan
                .steps
                .iter()
                .filter_map(|step| Some(catalog.package(step.incoming()?)))
                .collect();
            activation_effects = activation.predict_effects(
                &target.system_context(&fetcher),
                catalog,
                &outgoing,
                &incoming,
            )?;
        }
        let newly_unused = self.snapshot.planner().newly_unused_after(&plan.steps);
        Ok(PackagePlan {
            newly_unused,
            plan,
            activation_effects,
            scripts,
            licences,
            sizes,
            unfetched_positions: Vec::new(),
        })
    }
}

fn local_file_size(package: &PackageRef) -> Option<u64> {
    let metadata = package.origin.location.as_path()?.metadata().ok()?;
    metadata.is_file().then_some(metadata.len())
}
