//! Works out all that the user should see before agreeing to a change. Nothing is written.

use std::sync::Arc;

use super::execute::{self, Gauge, Work};
use super::verify::Verifier;
use super::{Snapshot, inspect};
use crate::base::{Error, ErrorKind, Monitor, Result, text};
use crate::catalog::{Flags, RelationKind};
use crate::disk::TargetPath;
use crate::ledger::{Entry, MarkChange, Transaction};
use crate::plan::{Action, Plan, Removal, Request, Step, StepSummary, Wish};
use crate::systems::{Delivery, PackageRef, Report, Task};

#[derive(Debug, Clone, PartialEq)]
pub enum Intent {
    Change(Request),
    Undo,
    Swap { package: String, path: String },
}

#[derive(Debug, Clone)]
pub struct Licence {
    pub package: String,
    pub names: String,
    /// Those that the package holds, if it is on this machine.
    pub texts: Vec<(String, String)>,
}

pub struct Proposal {
    pub snapshot: Arc<Snapshot>,
    pub intent: Intent,
    pub plan: Plan,
    /// Its title and steps as the history will have them.
    pub entry: Entry,
    pub warnings: Vec<String>,
    /// Files that the user has edited, with what will become of them.
    pub edited: Vec<String>,
    pub scripts: Vec<String>,
    pub licences: Vec<Licence>,
    /// The size of each step's package, where it is known.
    pub sizes: Vec<Option<u64>>,
    pub gauge: Option<Gauge>,
}

impl Proposal {
    pub fn is_refused(&self) -> bool {
        !self.plan.problems.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        matches!(self.intent, Intent::Change(_)) && self.plan.steps.is_empty()
            || self.entry.title.is_empty()
    }

    /// The work, unless it is a plan, whose tasks have to be fetched first.
    pub(super) fn ready_work(&self) -> Option<Work> {
        match &self.intent {
            Intent::Change(_) => None,
            Intent::Undo => self.entry.undoes.map(Work::Undo),
            Intent::Swap { package, path } => {
                Some(Work::Swap { package: package.clone(), path: path.clone() })
            }
        }
    }

    pub(super) fn task(&self, step: &Step, new: Option<Delivery>) -> Task {
        let forces = |wish: &Wish| match wish {
            Wish::Remove { name, how: Removal::Force } => {
                name.eq_ignore_ascii_case(&step.summary.name)
            }
            _ => false,
        };
        let forced =
            matches!(&self.intent, Intent::Change(request) if request.wishes.iter().any(forces));
        Task { old: step.old.map(|old| self.snapshot.catalog.package(old).into()), new, forced }
    }
}

/// With `rehearse`, the change is also described against the target, which finds file clashes
/// and a lack of space. The commit does that again in any case.
pub fn propose(
    snapshot: Arc<Snapshot>,
    intent: Intent,
    rehearse: bool,
    monitor: &Monitor,
) -> Result<Proposal> {
    snapshot.target.require_root()?;
    monitor.phase("Planning", 0);
    let (plan, entry, warnings, edited, scripts, licences, sizes) = Default::default();
    let mut proposal = Proposal {
        snapshot: snapshot.clone(),
        intent: intent.clone(),
        plan,
        entry,
        warnings,
        edited,
        scripts,
        licences,
        sizes,
        gauge: None,
    };
    match &intent {
        Intent::Change(request) => {
            proposal.plan = snapshot.planner().plan(request);
            proposal.plan.problems = proposal
                .plan
                .problems
                .drain(..)
                .map(|problem| snapshot.explain_absence(problem))
                .collect();
            proposal.entry.title = request.arguments(|_| None).join(" ");
            proposal.entry.steps =
                proposal.plan.steps.iter().map(|step| step.summary.clone()).collect();
            let released = request
                .wishes
                .iter()
                .filter(|wish| matches!(wish, Wish::Release { .. }))
                .filter_map(Wish::name);
            proposal.entry.released = released
                .filter(|name| snapshot.marks.held.contains(*name))
                .map(str::to_owned)
                .collect();
            look_at_steps(&mut proposal, monitor)?;
        }
        Intent::Undo => match snapshot.ledger.last_standing()? {
            Some(last) => look_at_undo(&mut proposal, &last),
            None => match snapshot.ledger.doubt() {
                Some(doubt) => proposal.plan.problems.push(doubt),
                None => proposal.plan.notes.push("there is no transaction to undo".into()),
            },
        },
        Intent::Swap { package, path } => {
            proposal.entry.title = format!("alternatives {package} {path}")
        }
    }
    if rehearse && !proposal.is_refused() && !proposal.is_empty() {
        match rehearsal(&mut proposal, monitor) {
            Err(error) if error.is_cancelled() => return Err(error),
            // What only root can read is for the elevated commit to judge.
            Err(error) if error.kind == ErrorKind::Io && execute::needs_root(&snapshot.target) => {}
            result => proposal.plan.problems.extend(result.err()),
        }
    }
    let mut seen = std::collections::HashSet::new();
    proposal.warnings.retain(|warning| seen.insert(warning.clone()));
    proposal.scripts.retain(|script| seen.insert(script.clone()));
    Ok(proposal)
}

fn look_at_steps(proposal: &mut Proposal, monitor: &Monitor) -> Result<()> {
    let snapshot = &proposal.snapshot;
    let (target, fetcher) = (&snapshot.target, snapshot.target.glance(monitor));
    let mut verifier = Verifier::new(snapshot, monitor);
    for step in &proposal.plan.steps {
        monitor.check()?;
        let [old, new] = [step.old, step.new].map(|id| id.map(|id| snapshot.catalog.package(id)));
        let [old_ref, new_ref] = [old, new].map(|package| package.map(PackageRef::from));
        proposal.scripts.extend(target.scripts(&fetcher, old_ref.as_ref(), new_ref.as_ref()));
        let on_disk = || {
            new_ref
                .as_ref()?
                .origin
                .location
                .path()?
                .metadata()
                .ok()
                .filter(|found| found.is_file())
                .map(|found| found.len())
        };
        proposal.sizes.push(new.or(old).and_then(|package| package.size).or_else(on_disk));
        // A record that cannot be read is the commit's to refuse, with its own words.
        for file in old.and_then(|old| verifier.edited(old).ok()).unwrap_or_default() {
            let fate = match (file.is_settings, new) {
                (true, _) => "will be kept",
                (false, Some(_)) => "will be replaced; undo brings it back",
                (false, None) => "will be deleted; undo brings it back",
            };
            proposal.edited.push(format!("{} was edited, and {fate}", file.shown));
        }
        let Some(new) = new else { continue };
        proposal.warnings.extend((target.system.profile().caution)(&target.settings, &new));
        if new.flags.has(Flags::NEEDS_APPROVAL) {
            let details = inspect::inspect(snapshot, new.id, monitor).details;
            let names = details.get("Licence").unwrap_or("its licence").replace('\n', ", ");
            proposal.licences.push(Licence {
                package: new.name.into(),
                names,
                texts: details.texts,
            });
        }
    }
    Ok(())
}

fn look_at_undo(proposal: &mut Proposal, last: &Transaction) {
    let reverse = |step: &StepSummary| {
        let action = match step.action {
            Action::Install => Action::Remove,
            Action::Remove => Action::Install,
            Action::Upgrade => Action::Downgrade,
            Action::Downgrade => Action::Upgrade,
            Action::Reinstall => Action::Reinstall,
        };
        let (version, from) = step
            .from
            .clone()
            .map_or((step.version.clone(), None), |from| (from, Some(step.version.clone())));
        StepSummary {
            action,
            name: step.name.clone(),
            version,
            from,
            reason: format!("undoes transaction {}", last.id),
            build: false,
        }
    };
    let marks = last.entries.iter().flat_map(|entry| &entry.marks).rev();
    proposal.entry = Entry {
        title: format!("undo {} ({})", last.id, last.first().title),
        undoes: Some(last.id),
        steps: last.steps().rev().map(reverse).collect(),
        marks: marks
            .map(|mark| MarkChange {
                name: mark.name.clone(),
                before: mark.after.clone(),
                after: mark.before.clone(),
            })
            .collect(),
        released: last.entries.iter().flat_map(|entry| entry.released.clone()).collect(),
        ..Entry::default()
    };
    if last.entries.iter().any(|entry| entry.ran_scripts) {
        proposal
            .warnings
            .push("scripts ran in that transaction, and their own effects are not undone".into());
    }
    // Another tool may since have installed something that leans on what goes.
    let (snapshot, steps) = (&proposal.snapshot, &proposal.entry.steps);
    let going = steps
        .iter()
        .filter(|step| step.action == Action::Remove)
        .filter_map(|step| snapshot.catalog.find_installed(&step.name));
    let catalog = &snapshot.catalog;
    let offer_of = |step: &StepSummary| {
        Some(catalog.find(&step.name)?.offers().find(|offer| offer.version == step.version)?.id)
    };
    let returning = steps.iter().filter(|step| {
        matches!(step.action, Action::Install | Action::Upgrade | Action::Downgrade)
    });
    // What no source has any more may provide anything, so then there is no telling.
    let Some(returning) = returning.map(offer_of).collect::<Option<Vec<_>>>() else { return };
    let comes_back = |id| returning.contains(&id);
    for package in going {
        let graph = catalog.graph();
        let unmet = graph
            .incoming(package.id, RelationKind::Requires)
            .filter(|edge| !graph.providers(edge).any(comes_back));
        let mut dependents: Vec<_> = unmet
            .map(|edge| catalog.package(edge.package))
            .filter(|other| {
                other.is_installed() && !steps.iter().any(|step| step.name == other.name)
            })
            .map(|other| other.name)
            .collect();
        dependents.sort_unstable();
        dependents.dedup();
        if !dependents.is_empty() {
            proposal.warnings.push(format!(
                "{} may be left without {}",
                text::list(&dependents),
                package.name
            ));
        }
    }
}

/// Takes in only the packages that are on this machine and built.
fn rehearsal(proposal: &mut Proposal, monitor: &Monitor) -> Result<()> {
    let snapshot = proposal.snapshot.clone();
    let (target, fetcher) = (&snapshot.target, snapshot.target.glance(monitor));
    let (cx, mut report, mut tasks) = (target.context(&fetcher), Report::default(), Vec::new());
    for step in &proposal.plan.steps {
        let Some(package) = step.new.map(|new| PackageRef::from(snapshot.catalog.package(new)))
        else {
            tasks.push(proposal.task(step, None));
            continue;
        };
        if package.needs_build {
            continue;
        }
        match target.system.fetch(&cx, &package, &mut report) {
            Ok(payload) => tasks.push(proposal.task(step, Some(Delivery { package, payload }))),
            Err(error) if error.kind == ErrorKind::Unreachable && !target.environment.offline => {}
            Err(error) => return Err(error.of(&package.name)),
        }
    }
    let whole = tasks.len() == proposal.plan.steps.len();
    let mut tree = cx.tree();
    match proposal.ready_work().unwrap_or(Work::Tasks(tasks)).describe(
        target.system,
        &cx,
        &snapshot.ledger,
        &mut tree,
        &mut report,
    ) {
        // The file may be one that a package which is left out gives up.
        Err(error)
            if !whole
                && error.kind == ErrorKind::FileConflict
                && proposal.plan.steps.iter().any(|step| step.old.is_some()) =>
        {
            return Ok(());
        }
        result => result?,
    }
    proposal
        .warnings
        .extend(report.warnings.into_iter().filter(|_| whole).map(|warning| warning.message));
    let (profile, before) = (target.system.profile(), cx.tree());
    for file in profile.boot_files.iter().filter(|_| whole) {
        let path = TargetPath::fixed(file);
        if before.find(&path)?.is_some() && tree.find(&path)?.is_none() {
            proposal
                .warnings
                .push(format!("this removes {file}, which {} needs to start", profile.title));
        }
    }
    proposal.gauge = Gauge::measure(target.system, &target.settings, &tree)?
        .map(|gauge| Gauge { is_whole: whole, ..gauge });
    proposal.gauge.as_ref().map_or(Ok(()), Gauge::check)?;
    if !execute::needs_root(target) {
        execute::check_access(&tree)?;
    }
    Ok(())
}

/// The error for a plan whose licences nobody has agreed to.
pub fn unaccepted(licence: &Licence) -> Error {
    Error::new(
        ErrorKind::Licence,
        format!("{} needs you to accept its licence: {}", licence.package, licence.names),
    )
    .of(&licence.package)
    .hint(format!("read it with `pawl show {}`, then add --accept-licences", licence.package))
}
