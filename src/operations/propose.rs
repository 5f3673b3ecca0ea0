//! Works out a proposal. Nothing is written in the target.

use std::sync::Arc;

use super::preflight::{Job, Preflight, preflight};
use super::proposal::{Ask, Change, Detour, Intent, Licence, Packages, Preview, Proposal, Setting};
use super::work::Work;
use super::{Snapshot, clean, elevate, inspect};
use crate::base::warning::drop_repeats;
use crate::base::{Error, ErrorKind, Monitor, Result, Warning, WarningKind, text};
use crate::catalog::{Flags, Package, Place};
use crate::ledger::{Entry, Transaction};
use crate::plan::{Action, Plan, Removal, Request, StepSummary, WayOut, Wish};
use crate::systems::{Delivery, PackageRef, Report, Task};

struct Proposer<'a> {
    snapshot: &'a Arc<Snapshot>,
    ask: &'a Ask,
    monitor: &'a Monitor,
}

pub fn propose(snapshot: &Arc<Snapshot>, ask: &Ask, monitor: &Monitor) -> Result<Proposal> {
    snapshot.target.require_root()?;
    monitor.phase("Planning", 0);
    let proposer = Proposer { snapshot, ask, monitor };
    if let Some(reason) = &snapshot.waiting {
        return Ok(proposer.refused(vec![reason.clone()], Vec::new()));
    }
    match &ask.intent {
        Intent::Change(request) => match proposer.wrecks(request)? {
            Some(proposal) => Ok(proposal),
            None => proposer.packages(&proposer.with_force(request)),
        },
        Intent::DropStates(keep) => proposer.drop_states(*keep),
        Intent::Undo(_) | Intent::Skip => match snapshot.ledger.last_standing()? {
            Some(last) => proposer.undo(&last),
            None => Ok(proposer.nothing_to_undo()),
        },
        Intent::Swap { package, path } => {
            let entry =
                Entry { title: format!("alternatives {package} {path}"), ..Entry::default() };
            let work = Work::Swap { package: package.clone(), path: path.clone() };
            proposer.other(work, format!("Put {package}'s {path} in place"), entry)
        }
    }
}

impl Proposer<'_> {
    fn setting(&self, notes: Vec<String>) -> Setting {
        Setting { snapshot: self.snapshot.clone(), notes }
    }

    fn refused(&self, problems: Vec<Error>, detours: Vec<Detour>) -> Proposal {
        Proposal::Refused { setting: self.setting(Vec::new()), problems, detours, preview: None }
    }

    fn preflight(&self, work: &Work, entry: &Entry, unseen: &[Task]) -> Result<Preflight> {
        let (target, fetcher) = (&self.snapshot.target, self.snapshot.target.glance(self.monitor));
        let (keep_undo, is_for_root) = (self.ask.keep_undo, elevate::needs_root(target));
        let job = Job { work, entry, unseen, keep_undo, is_for_root, is_full: false };
        Ok(preflight(&target.site(&fetcher), &self.snapshot.ledger, &job)?.preflight)
    }

    fn verdict(
        &self,
        change: Change,
        entry: Entry,
        preflight: Preflight,
        notes: Vec<String>,
    ) -> Proposal {
        let (setting, problems) = (self.setting(notes), preflight.problems.clone());
        let preview = Preview { change, entry, preflight, keep_undo: self.ask.keep_undo };
        if problems.is_empty() {
            return Proposal::Ready { setting, preview };
        }
        let detours = self.detours_round(&problems, &preview.entry);
        Proposal::Refused { setting, problems, detours, preview: Some(preview) }
    }

    /// For the problems of a preflight.
    fn detours_round(&self, problems: &[Error], entry: &Entry) -> Vec<Detour> {
        let all_are =
            |kinds: &[ErrorKind]| problems.iter().all(|problem| kinds.contains(&problem.kind));
        let detour = |title: String, effect: &str, ask: Ask| {
            let steps = if ask.intent == Intent::Skip { Vec::new() } else { entry.steps.clone() };
            vec![Detour { title, effect: effect.into(), ask, steps }]
        };
        let lasting = [
            ErrorKind::Conflict,
            ErrorKind::NotInstalled,
            ErrorKind::Needed,
            ErrorKind::ChangedFile,
            ErrorKind::NotFound,
            ErrorKind::Held,
        ];
        match &self.ask.intent {
            _ if all_are(&[ErrorKind::NoUndo]) => {
                let ask = Ask { keep_undo: false, ..self.ask.clone() };
                detour(
                    "Go on without undo".into(),
                    "what it replaces or removes is gone for good",
                    ask,
                )
            }
            Intent::Undo(lifted) if all_are(&[ErrorKind::Held]) => {
                let held: Vec<String> = problems
                    .iter()
                    .filter_map(|problem| problem.package.as_deref())
                    .map(str::to_owned)
                    .collect();
                let ask = Intent::Undo([&lifted[..], &held].concat()).into();
                detour(format!("Lift the hold on {}", text::list(&held)), "and undo", ask)
            }
            Intent::Undo(_) if all_are(&lasting) => {
                let effect = "it stays as it is, and undo goes on to the one before";
                let last = self.snapshot.ledger.last_standing().ok().flatten();
                let number = last.map(|last| last.number).unwrap_or_default();
                detour(format!("Pass over transaction {number}"), effect, Intent::Skip.into())
            }
            _ => Vec::new(),
        }
    }

    fn other(&self, work: Work, heading: String, entry: Entry) -> Result<Proposal> {
        let preflight = self.preflight(&work, &entry, &[])?;
        Ok(self.verdict(Change::Other { work, heading }, entry, preflight, Vec::new()))
    }

    fn drop_states(&self, keep: usize) -> Result<Proposal> {
        let (states, bytes) = clean::oldest_states(self.snapshot, keep)?;
        if states.is_empty() {
            let notes = vec!["there is no old state to drop".into()];
            return Ok(Proposal::Nothing {
                setting: self.setting(notes),
                promoted: Vec::new(),
                has_undecided: false,
            });
        }
        let heading =
            format!("Drop {}, of {}", text::counted(states.len(), "old state"), text::size(bytes));
        let entry = Entry { title: format!("clean --states {keep}"), ..Entry::default() };
        self.other(Work::DropStates(keep), heading, entry)
    }

    /// For a request that only removes what is active and unreadable, which no plan knows of.
    fn wrecks(&self, request: &Request) -> Result<Option<Proposal>> {
        let Snapshot { target, catalog, damage, .. } = &**self.snapshot;
        let Some(activation) = target.system.extras().activation.filter(|_| !damage.is_empty())
        else {
            return Ok(None);
        };
        let mut wrecks = activation.wrecks(&target.context(&target.glance(self.monitor)).tree())?;
        wrecks.retain(|(place, _)| !place.is_system() || !request.wishes.contains(&Wish::InHome));
        let mut sound = Vec::new();
        let (mut tasks, mut steps) = (Vec::new(), Vec::new());
        for wish in request.wishes.iter().filter(|wish| **wish != Wish::InHome) {
            let Wish::Remove { name, how } = wish else { return Ok(None) };
            // Without --home, a name means the system's package first.
            let is_sound = |place: Place| {
                catalog.find(name).is_some_and(|row| {
                    row.installed_in(place).is_some()
                        || !request.wishes.contains(&Wish::InHome)
                            && row.installed_in(Place::System).is_some()
                })
            };
            let Some((place, wreck)) =
                wrecks.iter().find(|(place, wreck)| wreck.name == *name && !is_sound(*place))
            else {
                sound.push(name);
                continue;
            };
            if target.system.profile().boot_packages.contains(&name.as_str())
                && *how != Removal::Force
            {
                let problem = Error::new(
                    ErrorKind::Protected,
                    format!("cannot remove {name}: it is part of the base system"),
                )
                .of(name);
                return Ok(Some(self.refused(
                    vec![problem.hint("install it again from a source, or add --force")],
                    Vec::new(),
                )));
            }
            steps.push(StepSummary {
                action: Action::Remove,
                name: name.clone(),
                version: wreck.version.clone(),
                reason: "its file is missing or unreadable".into(),
                from: None,
                build: false,
                location: *place,
            });
            tasks.push(Task {
                old: Some(wreck.clone()),
                new: None,
                forced: true,
                place: *place,
                earlier: Vec::new(),
            });
        }
        let Some(first) = steps.first() else { return Ok(None) };
        if !sound.is_empty() {
            let message = format!(
                "the file of {} is missing or unreadable, so no plan can take it along with {}",
                first.name,
                text::list(&sound)
            );
            let problem = Error::new(ErrorKind::Damaged, message)
                .of(&first.name)
                .hint("remove it on its own first");
            return Ok(Some(self.refused(vec![problem], Vec::new())));
        }
        let entry =
            Entry { title: request.arguments(|_| None).join(" "), steps, ..Entry::default() };
        self.other(Work::Tasks(tasks), "Mend the list of active packages".into(), entry).map(Some)
    }

    fn nothing_to_undo(&self) -> Proposal {
        let ledger = &self.snapshot.ledger;
        if let Some(doubt) = ledger.doubt() {
            return self.refused(vec![doubt], Vec::new());
        }
        let mut notes = vec!["there is no transaction to undo".to_owned()];
        if ledger.has_taken_anothers_place() {
            notes.push(
                "pawl knew another disk at this path, and its history stays with that disk".into(),
            );
        }
        Proposal::Nothing {
            setting: self.setting(notes),
            promoted: Vec::new(),
            has_undecided: false,
        }
    }

    fn undo(&self, last: &Transaction) -> Result<Proposal> {
        let which = format!("{} ({})", last.number, last.first().title);
        let Intent::Undo(lifted) = &self.ask.intent else {
            let entry =
                Entry { title: format!("skip {which}"), skips: Some(last.id), ..Entry::default() };
            return self.other(
                Work::Skip(last.id),
                format!("Pass over transaction {which}"),
                entry,
            );
        };
        let entry =
            Entry { title: format!("undo {which}"), lifted: lifted.clone(), ..last.reversed() };
        self.other(Work::Undo(last.id), format!("Take back transaction {which}"), entry)
    }

    fn packages(&self, request: &Request) -> Result<Proposal> {
        let snapshot = self.snapshot;
        let plan = snapshot.planner().plan(request);
        if !plan.problems.is_empty() {
            let problems =
                plan.problems.into_iter().map(|problem| snapshot.explain_absence(problem));
            let detours = plan.ways_out.iter().map(|way| self.detour_of(way));
            return Ok(self.refused(problems.collect(), detours.collect()));
        }
        let mut notes = plan.notes.clone();
        notes.extend(
            self.forced_by()
                .map(|setting| format!("{setting} is set, so dependencies are not checked")),
        );
        if plan.steps.is_empty() {
            let Plan { promoted, has_undecided, .. } = plan;
            return Ok(Proposal::Nothing { setting: self.setting(notes), promoted, has_undecided });
        }
        let released = request.wishes.iter().filter_map(|wish| match wish {
            Wish::Release { name } if snapshot.marks.held.contains(name) => Some(name.clone()),
            _ => None,
        });
        let entry = Entry {
            title: request.arguments(|_| None).join(" "),
            steps: plan.steps.iter().map(|step| step.summary.clone()).collect(),
            released: released.collect(),
            ..Entry::default()
        };
        let packages = self.look_at(plan)?;
        let (mut report, mut tasks, mut unseen) = (Report::default(), Vec::new(), Vec::new());
        let mut failures = Vec::new();
        for step in &packages.plan.steps {
            let new = step.new.map(|new| self.at_hand(snapshot.catalog.package(new), &mut report));
            match new {
                None => tasks.push(packages.task(snapshot, step, None)),
                Some(Ok(Some(delivery))) => {
                    tasks.push(packages.task(snapshot, step, Some(delivery)))
                }
                Some(Err(error)) if error.is_cancelled() => return Err(error),
                Some(missing) => {
                    failures.extend(missing.err());
                    unseen.push(packages.task(snapshot, step, None));
                }
            }
        }
        let further = self.further_needs(request, &packages.plan, &tasks);
        if !further.is_empty() {
            return self
                .packages(&further.into_iter().chain(request.wishes.iter().cloned()).collect());
        }
        let mut preflight = self.preflight(&Work::Tasks(tasks), &entry, &unseen)?;
        preflight.problems.splice(..0, failures);
        preflight.warnings.extend(self.cautions(&packages.plan).chain(report.warnings));
        preflight.warnings.extend_from_slice(&packages.effects);
        drop_repeats(&mut preflight.warnings);
        Ok(self.verdict(Change::Packages(packages), entry, preflight, notes))
    }

    fn forced_by(&self) -> Option<&'static str> {
        let target = &self.snapshot.target;
        target.system.extras().building?.forced_by(&target.settings)
    }

    /// As in the native tool, a package is then installed alone, and a removal is unchecked.
    fn with_force(&self, request: &Request) -> Request {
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
    fn further_needs(&self, request: &Request, plan: &Plan, tasks: &[Task]) -> Vec<Wish> {
        let Snapshot { target, catalog, .. } = &**self.snapshot;
        let Some(building) = target.system.extras().building.filter(|_| self.forced_by().is_none())
        else {
            return Vec::new();
        };
        let is_alone = request
            .wishes
            .iter()
            .any(|wish| matches!(wish, Wish::Install { with_dependencies: false, .. }));
        let (fetcher, mut needs) = (target.glance(self.monitor), Vec::new());
        for built in tasks.iter().filter_map(|task| task.new.as_ref()).filter(|_| !is_alone) {
            // A tarball that cannot be read is the preflight's to refuse.
            for name in building.needs_of(&target.context(&fetcher), built).unwrap_or_default() {
                let step = plan.steps.iter().find(|step| step.summary.name == name);
                let will_be_there =
                    step.map_or(catalog.find_installed(&name).is_some(), |step| step.new.is_some());
                let wish = Wish::Need { name, by: built.package.name.clone() };
                if !will_be_there && !request.wishes.contains(&wish) {
                    needs.push(wish);
                }
            }
        }
        needs
    }

    fn detour_of(&self, way: &WayOut) -> Detour {
        Detour {
            title: way.title.clone(),
            effect: way.effect(),
            ask: Ask { intent: Intent::Change(way.request.clone()), ..self.ask.clone() },
            steps: way.steps.iter().map(|step| step.summary.clone()).collect(),
        }
    }

    /// `None` if the package is yet to be downloaded or built.
    fn at_hand(&self, package: Package<'_>, report: &mut Report) -> Result<Option<Delivery>> {
        let (target, package) = (&self.snapshot.target, PackageRef::from(package));
        if package.needs_build {
            return Ok(None);
        }
        match target.system.fetch(&target.context(&target.glance(self.monitor)), &package, report) {
            Ok(payload) => Ok(Some(Delivery { package, payload })),
            Err(error) if error.kind == ErrorKind::Unreachable && !target.environment.offline => {
                Ok(None)
            }
            Err(error) => Err(package.fetch_failure(error)),
        }
    }

    fn cautions(&self, plan: &Plan) -> impl Iterator<Item = Warning> {
        let Snapshot { target, catalog, .. } = &**self.snapshot;
        let incoming = plan.steps.iter().filter_map(|step| Some(catalog.package(step.new?)));
        let cautions =
            incoming.filter_map(|new| (target.system.profile().caution)(&target.settings, &new));
        cautions.map(|caution| Warning::new(WarningKind::Hardware, caution))
    }

    fn look_at(&self, plan: Plan) -> Result<Packages> {
        let Snapshot { target, catalog, .. } = &**self.snapshot;
        let fetcher = target.glance(self.monitor);
        let (mut scripts, mut licences, mut sizes) = (Vec::new(), Vec::new(), Vec::new());
        for step in &plan.steps {
            self.monitor.check()?;
            let [old, new] = [step.old, step.new].map(|id| id.map(|id| catalog.package(id)));
            let [old_ref, new_ref] = [old, new].map(|package| package.map(PackageRef::from));
            scripts.extend(target.scripts(&fetcher, old_ref.as_ref(), new_ref.as_ref()));
            sizes.push(
                new.or(old)
                    .and_then(|package| package.size)
                    .or_else(|| file_size(new_ref.as_ref()?)),
            );
            if let Some(new) = new.filter(|new| new.flags.has(Flags::NEEDS_APPROVAL)) {
                let details = inspect::inspect(self.snapshot, new.id, self.monitor).details;
                let names = details.get("Licence").unwrap_or("its licence").replace('\n', ", ");
                licences.push(Licence { package: new.name.into(), names, texts: details.texts });
            }
        }
        drop_repeats(&mut scripts);
        let mut effects = Vec::new();
        if let Some(activation) = target.system.extras().activation {
            let going: Vec<_> =
                plan.steps.iter().filter_map(|step| Some(catalog.package(step.old?))).collect();
            let coming: Vec<_> =
                plan.steps.iter().filter_map(|step| Some(catalog.package(step.new?))).collect();
            effects = activation.foresee(&target.context(&fetcher), catalog, &going, &coming)?;
        }
        Ok(Packages { plan, effects, scripts, licences, sizes })
    }
}

fn file_size(package: &PackageRef) -> Option<u64> {
    let found = package.origin.location.path()?.metadata().ok()?;
    found.is_file().then_some(found.len())
}
