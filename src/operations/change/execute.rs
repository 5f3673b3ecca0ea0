//! One commit, from the lock to the scripts after it.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::change_set::{ChangeSet, stale};
use super::preflight::{Checked, Job, UndoProspect, preflight};
use super::record::Commit;
use crate::base::{Error, ErrorKind, IoContext, Monitor, Result, WarningKind, text};
use crate::disk::{Kind, Lock, Opener, Root};
use crate::fetch::{Fetcher, Freshness, Reach};
use crate::ledger::{Entry, Ledger, Store};
use crate::operations::open::context::TargetContext;
use crate::operations::open::recover;
use crate::operations::open::survey::{self, Survey};
use crate::operations::open::{Target, open_root};
use crate::plan::{Marks, StepSummary};
use crate::systems::{self, Context, Report, Settings};
use crate::transaction::{Change, Layout, is_interrupted};

/// What the user agreed to. If any of it is no longer so, the plan is made again.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Preconditions {
    /// Of the target that the work was planned against.
    pub fingerprint: String,
    /// The packages that the plan has yet to change, and that were not held.
    pub unheld: BTreeSet<String>,
    /// What goes because nobody asked for it.
    pub unused: Vec<String>,
    /// The edited files that the user knows will go.
    pub edited: Vec<String>,
    pub keep_undo: bool,
}

impl Preconditions {
    fn check_marks(&self, marks: &Marks) -> Result<()> {
        if let Some(name) = self.unheld.intersection(&marks.held).next() {
            return Err(stale(&format!("{name} has been put on hold")).of(name));
        }
        match self.unused.iter().find(|name| !marks.automatic.contains_key(*name)) {
            Some(name) => Err(stale(&format!("{name} has been asked for")).of(name)),
            None => Ok(()),
        }
    }

    /// Moves on to the next commit of the plan.
    pub fn advance(&mut self, done: &[StepSummary], fingerprint: Option<String>) {
        let is_to_come = |name: &String| !done.iter().any(|step| step.name == *name);
        self.unheld.retain(is_to_come);
        self.unused.retain(is_to_come);
        self.fingerprint = fingerprint.unwrap_or_default();
    }
}

/// Everything that a commit needs, so that it can be handed to another process.
#[derive(Serialize, Deserialize)]
pub struct Order {
    system: String,
    pub place: PathBuf,
    pub settings: Settings,
    pub data: PathBuf,
    undo_limit: u64,
    work: ChangeSet,
    entry: Entry,
    preconditions: Preconditions,
}

#[derive(Serialize, Deserialize)]
pub struct Executed {
    pub entry: Option<u64>,
    pub report: Report,
    /// Of the target as the commit left it. Without one, a further commit is refused.
    pub fingerprint: Option<String>,
}

impl Order {
    pub fn new(
        target: &Target,
        work: ChangeSet,
        entry: Entry,
        preconditions: Preconditions,
    ) -> Self {
        Self {
            system: target.system.profile().id.into(),
            place: target.place.clone(),
            settings: target.settings.clone(),
            data: target.environment.data.clone(),
            undo_limit: target.environment.undo_limit,
            work,
            entry,
            preconditions,
        }
    }

    /// Takes the target's lock, unless `held` is that.
    pub fn execute(
        self,
        disks: Arc<dyn Opener>,
        held: Option<(&Root, &Lock)>,
        monitor: &Monitor,
    ) -> Result<Executed> {
        let (opened, taken);
        let (root, lock) = match held {
            Some(held) => held,
            None => {
                opened = open_root(&*disks, &self.place, &self.settings.drives)?;
                taken = opened.lock()?;
                (&opened, &taken)
            }
        };
        let system = systems::by_id(&self.system)?;
        let fetcher = Fetcher {
            cache: PathBuf::new(),
            reach: Reach::Offline,
            freshness: Freshness::Cached,
            timeout: Duration::ZERO,
            attempts: 0,
            monitor: monitor.clone(),
        };
        let case_blind = system.profile().case_blind;
        let cx = Context {
            root,
            mount_point: &self.place,
            case_blind,
            settings: &self.settings,
            fetcher: &fetcher,
            last_written: &|_| None,
        };
        let store = Store { disks, place: self.data.clone(), undo_limit: self.undo_limit };
        execute(
            &TargetContext { system, cx, store },
            self.work,
            self.entry,
            &self.preconditions,
            lock,
        )
    }
}

fn execute(
    context: &TargetContext<'_>,
    mut work: ChangeSet,
    mut entry: Entry,
    preconditions: &Preconditions,
    lock: &Lock,
) -> Result<Executed> {
    let (cx, mut report) = (&context.cx, Report::default());
    report.warnings.extend(recover::before_writing(cx.root, lock, &context.store)?);
    let Survey { installed, ledger, fingerprint, waiting, .. } = Survey::take(context, Some(lock))?;
    if let Some(reason) = waiting {
        return Err(reason);
    }
    if fingerprint != preconditions.fingerprint {
        return Err(stale("the target has changed"));
    }
    if let Ok(marks) = ledger.marks() {
        preconditions.check_marks(&marks)?;
    }
    entry.flaws = Some(context.flaws_among(installed));
    cx.monitor().phase("Checking files", 0);
    let mut checked =
        check(context, &ledger, &job_of(&work, &entry, preconditions), preconditions)?;

    // Scripts run only once the change is known to be possible, and may alter what it is.
    let (scripts, scratch) =
        (context.system.extras().scripts, entry.ran_scripts.then(tempfile::tempdir));
    let scratch = scratch.transpose().cannot("create a folder in", std::env::temp_dir())?;
    if let (ChangeSet::Packages(tasks), Some(scripts), Some(scratch)) =
        (&mut work, scripts, &scratch)
    {
        scripts.before_commit(cx, tasks, scratch.path(), &mut report)?;
        checked = check(context, &ledger, &job_of(&work, &entry, preconditions), preconditions)?;
    }

    let commit = |Checked { preflight, tree, output }| {
        let check_marks = &|marks: &Marks| preconditions.check_marks(marks);
        let mut layout = Layout::of(&tree)?;
        // The ledger tells one disk from another by its records.
        layout.spare_identical(context.system.database(&cx.tree())?.as_ref(), cx.monitor())?;
        let layout = &layout;
        let recorded = Commit {
            context,
            ledger: &ledger,
            layout,
            preflight: &preflight,
            entry: &entry,
            check_marks,
            lock,
        }
        .run()?;
        Ok::<_, Error>((recorded, preflight, output))
    };
    let tighter = job_of(&work, &entry, preconditions).for_a_full_disk(context);
    let (recorded, preflight, output) = match (commit(checked), tighter) {
        // The disk had less room than it stated.
        (Err(error), Some(tighter))
            if error.kind == ErrorKind::NoSpace && is_as_before(context, preconditions) =>
        {
            {
                let checked = check(context, &ledger, &tighter, preconditions)?;
                // Nobody has agreed to lose old states.
                let drops_folder = |change: &Change<'_>| {
                    change.before.is_some_and(|found| found.kind == Kind::Folder)
                };
                if checked.tree.changes()?.iter().any(drops_folder) {
                    return Err(error);
                }
                commit(checked)?
            }
        }
        (done, _) => done?,
    };
    report.append(Report { warnings: preflight.warnings, output, ..Report::default() });
    report.warnings.extend(recorded.warnings);
    if let (ChangeSet::Packages(tasks), Some(scripts)) = (&work, scripts) {
        scripts.after_commit(cx, tasks, &mut report);
    }
    Ok(conclude(context, recorded.entry, report))
}

fn is_as_before(context: &TargetContext<'_>, preconditions: &Preconditions) -> bool {
    let now =
        context.sight().map(|(installed, sighting)| survey::fingerprint(&installed, &sighting));
    now.is_ok_and(|now| now == preconditions.fingerprint)
        && is_interrupted(context.cx.root) == Ok(false)
}

fn job_of<'a>(work: &'a ChangeSet, entry: &'a Entry, preconditions: &Preconditions) -> Job<'a> {
    Job {
        work,
        entry,
        unseen: &[],
        keep_undo: preconditions.keep_undo,
        is_for_root: false,
        is_full: false,
    }
}

fn check<'r>(
    context: &TargetContext<'r>,
    ledger: &Ledger,
    job: &Job<'_>,
    preconditions: &Preconditions,
) -> Result<Checked<'r>> {
    let checked = preflight(context, ledger, job)?;
    let found = &checked.preflight;
    if let Some(problem) = found.problems.first() {
        return Err(problem.clone());
    }
    let unknown: Vec<_> =
        found.edited.iter().filter(|file| !preconditions.edited.contains(file)).collect();
    if found.undo == UndoProspect::Declined && !unknown.is_empty() {
        return Err(stale(&format!("{} changed", text::list(&unknown))));
    }
    Ok(checked)
}

/// The commit stands whatever happens here.
fn conclude(context: &TargetContext<'_>, entry: Option<u64>, mut report: Report) -> Executed {
    let Ok((installed, sighting)) = context.sight() else {
        return Executed { entry, report, fingerprint: None };
    };
    let fingerprint = Some(survey::fingerprint(&installed, &sighting));
    let mut lines = report.output.clone();
    lines.extend(report.warnings.iter().map(|warning| format!("warning: {warning}")));
    if let Some(id) = entry
        && !lines.is_empty()
        && let Err(error) = Ledger::find(&context.store, context.cx.root, sighting).add_output(
            id,
            &lines,
            &Monitor::default(),
        )
    {
        report.warn(WarningKind::History, format!("the output is not in the history: {error}"));
    }
    Executed { entry, report, fingerprint }
}
