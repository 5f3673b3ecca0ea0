//! The proposal for a request that installs, upgrades or removes packages.

use super::proposer::Proposer;
use crate::base::warning::drop_repeats;
use crate::base::{Error, ErrorKind, Result, Warning, WarningKind};
use crate::catalog::Flags;
use crate::ledger::HistoryEntry;
use crate::operations::change::change_set::{ChangeSet, CommitSpec};
use crate::operations::change::proposal::{
    ChangeCommand, ChangeRequest, Licence, PackagePlan, Preview, PreviewKind, Proposal, Resolution,
};
use crate::operations::open::Snapshot;
use crate::operations::query::inspect;
use crate::plan::{Plan, Removal, Request, WayOut, Wish};
use crate::systems::{FetchedPackage, FetchedStep, PackageRef, Report};

impl Proposer<'_> {
    pub(super) fn packages(&self, request: &Request) -> Result<Proposal> {
        let snapshot = self.snapshot;
        let plan = snapshot.planner().plan(request);
        if !plan.problems.is_empty() {
            let problems =
                plan.problems.into_iter().map(|problem| snapshot.explain_absence(problem));
            let resolutions = plan.ways_out.iter().map(|way| self.resolution_of(way));
            return Ok(self.refused(problems.collect(), resolutions.collect()));
        }
        let mut notes = plan.notes.clone();
        notes.extend(
            self.forced_by()
                .map(|setting| format!("{setting} is set, so dependencies are not checked")),
        );
        if plan.steps.is_empty() {
            let Plan { promoted, has_undecided, .. } = plan;
            return Ok(Proposal::Nothing { context: self.context(notes), promoted, has_undecided });
        }
        let released = request.wishes.iter().filter_map(|wish| match wish {
            Wish::Release { name } if snapshot.marks.held.contains(name) => Some(name.clone()),
            _ => None,
        });
        let entry = HistoryEntry {
            title: request.arguments(|_| None).join(" "),
            steps: plan.steps.iter().map(|step| step.summary.clone()).collect(),
            released: released.collect(),
            ..HistoryEntry::default()
        };
        let mut packages = self.look_at(plan)?;
        let mut report = Report::default();
        let mut steps = Vec::new();
        let mut unfetched = Vec::new();
        let mut failures = Vec::new();
        for (position, step) in packages.plan.steps.iter().enumerate() {
            match packages.fetch_step(snapshot, step, |new| self.at_hand(new, &mut report)) {
                Ok(fetched) => steps.push(fetched),
                Err(Some(error)) if error.is_cancelled() => return Err(error),
                Err(failure) => {
                    failures.extend(failure);
                    packages.unseen.push(position);
                    let reference = |id| PackageRef::from(snapshot.catalog.package(id));
                    unfetched.push(step.change.map(reference, reference));
                }
            }
        }
        let further = self.further_needs(request, &packages.plan, &steps);
        if !further.is_empty() {
            return self
                .packages(&further.into_iter().chain(request.wishes.iter().cloned()).collect());
        }
        let commit = CommitSpec { unfetched, ..self.spec(ChangeSet::Packages(steps), entry) };
        let mut preflight = self.preflight(&commit)?;
        preflight.problems.splice(..0, failures);
        preflight.warnings.extend(self.cautions(&packages.plan).chain(report.warnings));
        preflight.warnings.extend_from_slice(&packages.effects);
        drop_repeats(&mut preflight.warnings);
        let kind = PreviewKind::Packages(Box::new(packages));
        Ok(self.verdict(Preview { kind, commit, preflight }, notes))
    }

    fn forced_by(&self) -> Option<&'static str> {
        let target = &self.snapshot.target;
        target.system.force_setting(&target.settings)
    }

    /// As in the native tool, a package is then installed alone, and a removal is unchecked.
    pub(super) fn with_force(&self, request: &Request) -> Request {
        let forced = |wish: Wish| match wish {
            _ if self.forced_by().is_none() => wish,
            Wish::Remove { name, how: Removal::Checked } => {
                Wish::Remove { name, how: Removal::Force }
            }
            other => other.alone(true),
        };
        request.wishes.iter().cloned().map(forced).collect()
    }

    /// What the plan's built packages need, and would be without.
    fn further_needs(&self, request: &Request, plan: &Plan, steps: &[FetchedStep]) -> Vec<Wish> {
        let Snapshot { target, catalog, .. } = &**self.snapshot;
        let Some(building) = target.system.extras().building.filter(|_| self.forced_by().is_none())
        else {
            return Vec::new();
        };
        let is_alone = request
            .wishes
            .iter()
            .any(|wish| matches!(wish, Wish::Install { with_dependencies: false, .. }));
        let fetcher = target.glance(self.monitor);
        let mut needs = Vec::new();
        for built in steps.iter().filter_map(|step| step.change.incoming()).filter(|_| !is_alone) {
            // A tarball that cannot be read is the preflight's to refuse.
            for name in building.needs_of(&target.context(&fetcher), built).unwrap_or_default() {
                let step = plan.steps.iter().find(|step| step.summary.name == name);
                let will_be_there = step.map_or(catalog.find_installed(&name).is_some(), |step| {
                    step.incoming().is_some()
                });
                let wish = Wish::Need { name, by: built.package.name.clone() };
                if !will_be_there && !request.wishes.contains(&wish) {
                    needs.push(wish);
                }
            }
        }
        needs
    }

    fn resolution_of(&self, way: &WayOut) -> Resolution {
        Resolution {
            title: way.title.clone(),
            effect: way.effect(),
            ask: ChangeRequest {
                command: ChangeCommand::Packages(way.request.clone()),
                ..self.ask.clone()
            },
            steps: way.steps.iter().map(|step| step.summary.clone()).collect(),
        }
    }

    /// Finds a package on this machine. The error is `None` if it is merely not downloaded or built yet.
    fn at_hand(
        &self,
        package: PackageRef,
        report: &mut Report,
    ) -> Result<FetchedPackage, Option<Error>> {
        if package.needs_build {
            return Err(None);
        }
        let target = &self.snapshot.target;
        match target.system.fetch(&target.context(&target.glance(self.monitor)), &package, report) {
            Ok(payload) => Ok(FetchedPackage { package, payload }),
            Err(error) if error.kind == ErrorKind::Unreachable && !target.environment.offline => {
                Err(None)
            }
            Err(error) => Err(Some(package.fetch_failure(error))),
        }
    }

    fn cautions(&self, plan: &Plan) -> impl Iterator<Item = Warning> {
        let Snapshot { target, catalog, .. } = &**self.snapshot;
        let incoming = plan.steps.iter().filter_map(|step| Some(catalog.package(step.incoming()?)));
        let cautions =
            incoming.filter_map(|new| (target.system.profile().caution)(&target.settings, &new));
        cautions.map(|caution| Warning::new(WarningKind::Hardware, caution))
    }

    fn look_at(&self, plan: Plan) -> Result<PackagePlan> {
        let Snapshot { target, catalog, .. } = &**self.snapshot;
        let fetcher = target.glance(self.monitor);
        let mut scripts = Vec::new();
        let mut licences = Vec::new();
        let mut sizes = Vec::new();
        for step in &plan.steps {
            self.monitor.check()?;
            let [old, new] =
                [step.outgoing(), step.incoming()].map(|id| id.map(|id| catalog.package(id)));
            let [old_ref, new_ref] = [old, new].map(|package| package.map(PackageRef::from));
            scripts.extend(target.scripts(&fetcher, old_ref.as_ref(), new_ref.as_ref()));
            sizes.push(
                new.or(old)
                    .and_then(|package| package.size)
                    .or_else(|| file_size(new_ref.as_ref()?)),
            );
            if let Some(new) = new.filter(|new| new.flags.has(Flags::NEEDS_APPROVAL)) {
                let details = inspect::inspect(self.snapshot, new.id, self.monitor).details;
                let names = if details.licences.is_empty() {
                    "its licence".into()
                } else {
                    details.licences.join(", ")
                };
                licences.push(Licence { package: new.name.into(), names, texts: details.texts });
            }
        }
        drop_repeats(&mut scripts);
        let mut effects = Vec::new();
        if let Some(activation) = target.system.extras().activation {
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
            effects = activation.foresee(&target.context(&fetcher), catalog, &going, &coming)?;
        }
        Ok(PackagePlan { plan, effects, scripts, licences, sizes, unseen: Vec::new() })
    }
}

fn file_size(package: &PackageRef) -> Option<u64> {
    let found = package.origin.location.path()?.metadata().ok()?;
    found.is_file().then_some(found.len())
}
