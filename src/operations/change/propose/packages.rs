//! The proposal for a request that installs, upgrades or removes packages.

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

impl Proposer<'_> {
    pub(super) fn propose_package_changes(&self, request: &Request) -> Result<Proposal> {
        let snapshot = self.snapshot;
        let plan = snapshot.planner().plan(request);
        if !plan.problems.is_empty() {
            let problems =
                plan.problems.into_iter().map(|problem| snapshot.explain_not_found(problem));
            let resolutions = plan.resolutions.iter().map(|way| self.resolution_from_planned(way));
            return Ok(self.refused(problems.collect(), resolutions.collect()));
        }
        let mut notes = plan.notes.clone();
        notes.extend(
            self.active_force_setting()
                .map(|setting| format!("{setting} is set, so dependencies are not checked")),
        );
        if plan.steps.is_empty() {
            let Plan { to_mark_explicit: promoted, has_unordered_versions: has_undecided, .. } =
                plan;
            return Ok(Proposal::NothingToDo {
                context: self.proposal_context(notes),
                to_mark_explicit: promoted,
                has_unordered_versions: has_undecided,
            });
        }
        let released = request.items.iter().filter_map(|wish| match wish {
            RequestItem::Unhold { name } if snapshot.marks.held.contains(name) => {
                Some(name.clone())
            }
            _ => None,
        });
        let entry = HistoryEntry {
            title: request.to_cli_arguments(|_| None).join(" "),
            steps: plan.steps.iter().map(|step| step.summary.clone()).collect(),
            unheld_by_plan: released.collect(),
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
                Err(Some(error)) if error.is_cancelled() => return Err(error),
                Err(failure) => {
                    failures.extend(failure);
                    packages.unfetched_positions.push(position);
                    let reference = |id| PackageRef::from(snapshot.catalog.package(id));
                    unfetched.push(step.change.map(reference, reference));
                }
            }
        }
        let further = self.missing_dependencies_of_built_packages(request, &packages.plan, &steps);
        if !further.is_empty() {
            return self.propose_package_changes(
                &further.into_iter().chain(request.items.iter().cloned()).collect(),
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

    fn active_force_setting(&self) -> Option<&'static str> {
        let target = &self.snapshot.target;
        target.system.force_setting(&target.settings)
    }

    /// As in the native tool, a package is then installed alone, and a removal is unchecked.
    pub(super) fn apply_force_setting(&self, request: &Request) -> Request {
        let forced = |wish: RequestItem| match wish {
            _ if self.active_force_setting().is_none() => wish,
            RequestItem::Remove { name, mode: RemovalMode::Checked } => {
                RequestItem::Remove { name, mode: RemovalMode::Force }
            }
            other => other.with_no_deps(true),
        };
        request.items.iter().cloned().map(forced).collect()
    }

    /// What the plan's built packages need, and would be without.
    fn missing_dependencies_of_built_packages(
        &self,
        request: &Request,
        plan: &Plan,
        steps: &[FetchedStep],
    ) -> Vec<RequestItem> {
        let Snapshot { target, catalog, .. } = &**self.snapshot;
        let Some(building) = target
            .system
            .capabilities()
            .source_builds
            .filter(|_| self.active_force_setting().is_none())
        else {
            return Vec::new();
        };
        let is_alone = request
            .items
            .iter()
            .any(|wish| matches!(wish, RequestItem::Install { with_dependencies: false, .. }));
        let fetcher = target.offline_fetcher(self.monitor);
        let mut needs = Vec::new();
        for built in steps.iter().filter_map(|step| step.change.incoming()).filter(|_| !is_alone) {
            // A tarball that cannot be read is the preflight's to refuse.
            for name in building
                .runtime_dependencies(&target.system_context(&fetcher), built)
                .unwrap_or_default()
            {
                let step = plan.steps.iter().find(|step| step.summary.name == name);
                let will_be_there = step.map_or(catalog.find_installed(&name).is_some(), |step| {
                    step.incoming().is_some()
                });
                let wish =
                    RequestItem::ExtraDependency { name, required_by: built.package.name.clone() };
                if !will_be_there && !request.items.contains(&wish) {
                    needs.push(wish);
                }
            }
        }
        needs
    }

    fn resolution_from_planned(&self, way: &PlannedResolution) -> Resolution {
        Resolution {
            title: way.title.clone(),
            effect: way.describe_effect(),
            request: ChangeRequest {
                command: ChangeCommand::Packages(way.request.clone()),
                ..self.request.clone()
            },
            steps: way.steps.iter().map(|step| step.summary.clone()).collect(),
        }
    }

    /// Finds a package on this machine. The error is `None` if it is merely not downloaded or built yet.
    fn find_local_package(
        &self,
        package: PackageRef,
        report: &mut ChangeReport,
    ) -> Result<FetchedPackage, Option<Error>> {
        if package.needs_build {
            return Err(None);
        }
        let target = &self.snapshot.target;
        match target.system.fetch(
            &target.system_context(&target.offline_fetcher(self.monitor)),
            &package,
            report,
        ) {
            Ok(payload) => Ok(FetchedPackage { package, payload }),
            Err(error) if error.kind == ErrorKind::Unreachable && !target.environment.offline => {
                Err(None)
            }
            Err(error) => Err(Some(package.annotate_fetch_error(error))),
        }
    }

    fn hardware_warnings(&self, plan: &Plan) -> impl Iterator<Item = Warning> {
        let Snapshot { target, catalog, .. } = &**self.snapshot;
        let incoming = plan.steps.iter().filter_map(|step| Some(catalog.package(step.incoming()?)));
        let cautions = incoming
            .filter_map(|new| (target.system.profile().install_warning)(&target.settings, &new));
        cautions.map(|caution| Warning::new(WarningKind::Hardware, caution))
    }

    fn collect_plan_details(&self, plan: Plan) -> Result<PackagePlan> {
        let Snapshot { target, catalog, .. } = &**self.snapshot;
        let fetcher = target.offline_fetcher(self.monitor);
        let mut scripts = Vec::new();
        let mut licences = Vec::new();
        let mut sizes = Vec::new();
        for step in &plan.steps {
            self.monitor.check_cancelled()?;
            let [old, new] =
                [step.outgoing(), step.incoming()].map(|id| id.map(|id| catalog.package(id)));
            let [old_ref, new_ref] = [old, new].map(|package| package.map(PackageRef::from));
            scripts.extend(target.describe_scripts(&fetcher, old_ref.as_ref(), new_ref.as_ref()));
            sizes.push(
                new.or(old)
                    .and_then(|package| package.size)
                    .or_else(|| local_file_size(new_ref.as_ref()?)),
            );
            if let Some(new) =
                new.filter(|new| new.flags.contains(PackageFlags::NEEDS_LICENCE_APPROVAL))
            {
                let details = inspect::inspect(self.snapshot, new.id, self.monitor).details;
                let names = if details.licences.is_empty() {
                    "its licence".into()
                } else {
                    details.licences.join(", ")
                };
                licences.push(LicenceAgreement {
                    package: new.name.into(),
                    licence_names: names,
                    texts: details.documents,
                });
            }
        }
        remove_duplicates(&mut scripts);
        let mut effects = Vec::new();
        if let Some(activation) = target.system.capabilities().activation {
            let going: Vec<_> = plan
                .steps
                .iter()
                .filter_map(|step| Some(catalog.package(step.outgoing()?)))
                .collect();
            let coming: Vec<_> = plan
                .steps
                .iter()
                .filter_map(|step| Some(catalog.package(step.incoming()?)))
                .collect();
            effects = activation.predict_effects(
                &target.system_context(&fetcher),
                catalog,
                &going,
                &coming,
            )?;
        }
        Ok(PackagePlan {
            plan,
            activation_effects: effects,
            scripts,
            licences,
            sizes,
            unfetched_positions: Vec::new(),
        })
    }
}

fn local_file_size(package: &PackageRef) -> Option<u64> {
    let found = package.origin.location.as_path()?.metadata().ok()?;
    found.is_file().then_some(found.len())
}
