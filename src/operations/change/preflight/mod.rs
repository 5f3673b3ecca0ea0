//! All that can be known of a change before it is made. Nothing is written in the target.
//!
//! Every face shows its result, and the commit runs it again under the lock.

mod drives;
mod losses;
mod space;
mod undoing;

use serde::Serialize;

use super::change_set::{ChangeSet, last_standing};
use crate::base::warning::drop_repeats;
use crate::base::{Error, ErrorKind, Result, Warning, WarningKind, text};
use crate::ledger::{Entry, Ledger};
use crate::operations::open::context::TargetContext;
use crate::plan::Action;
use crate::systems::{FetchedStep, Report};
use crate::transaction::{Direct, Layout, Need, Tree};
pub use space::{Gauge, Growth};

/// A change to be looked over.
#[derive(Clone, Copy)]

pub struct Job<'a> {
    pub work: &'a ChangeSet,
    pub entry: &'a Entry,
    /// The steps whose new packages are yet to be downloaded or built. `work` leaves them out.
    pub unseen: &'a [FetchedStep],
    pub keep_undo: bool,
    /// Root will commit it, and judge what only root can read or write.
    pub is_for_root: bool,
    /// The disk has no room to keep what is removed in an old state.
    pub is_full: bool,
}

impl Job<'_> {
    /// The job to try when this one has found no room.
    pub fn for_a_full_disk(&self, context: &TargetContext<'_>) -> Option<Self> {
        let tasks = self.work.tasks();
        let only_removes = !tasks.is_empty()
            && self.unseen.is_empty()
            && tasks.iter().all(|task| task.new.is_none());
        (only_removes && !self.is_full && context.system.extras().activation.is_some())
            .then_some(Self { is_full: true, ..*self })
    }
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case", tag = "state", content = "reason")]
pub enum UndoProspect {
    Possible,
    /// The user said so.
    Declined,
    Impossible(String),
    /// An undo is not undone in turn, and a refused change has nothing to undo.
    Needless,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    Journal,
    /// The disk is too full for a journal, so the files are deleted outright.
    Direct,
}

#[derive(Debug, Clone, Serialize)]
pub struct Preflight {
    #[serde(skip)]
    pub problems: Vec<Error>,
    #[serde(skip)]
    pub warnings: Vec<Warning>,
    /// False if it leaves out packages that are yet to be downloaded or built.
    pub complete: bool,
    pub space: Vec<Need>,
    pub growth: Option<Growth>,
    pub capacity: Option<Gauge>,
    pub undo: UndoProspect,
    pub method: Method,
    /// The edited files that go, as their system's users write them.
    pub edited: Vec<String>,
    /// The files that go and that no package owns.
    pub unowned: Vec<String>,
    /// What goes and may have been edited, with no checksum to tell.
    #[serde(skip)]
    unchecked: Vec<String>,
}

/// The verdict, with the description that it was reached on.
pub struct Checked<'r> {
    pub preflight: Preflight,
    pub tree: Tree<'r>,
    /// What the packages have to say once they are in.
    pub output: Vec<String>,
}

impl Preflight {
    /// The refusal of a change that would lose what no package can bring back, if this one would.
    pub fn refuse_without_undo(&self, cause: &str) -> Option<Error> {
        let files = [&self.edited[..], &self.unowned, &self.unchecked].concat();
        if files.is_empty() {
            return None;
        }
        let message =
            format!("{} would be lost, with no copy for undo: {cause}", text::list(&files));
        Some(Error::new(ErrorKind::NoUndo, message).hint("add --no-undo to go on all the same"))
    }

    fn warn(&mut self, kind: WarningKind, message: String) {
        self.warnings.push(Warning::new(kind, message));
    }
}

pub fn no_undo_warning(cause: &str) -> Warning {
    Warning::new(WarningKind::NoUndo, format!("this change cannot be undone: {cause}"))
}

/// Whether a change may do without a journal when it must.
pub fn only_removes(entry: &Entry, layout: &Layout<'_>) -> bool {
    let removes = entry.steps.iter().all(|step| step.action == Action::Remove);
    let is_removal =
        !entry.steps.is_empty() || layout.changes().all(|change| change.after.kind().is_none());
    removes && is_removal && Direct::can_do(layout)
}

/// Fails only if it is cancelled. Whatever else stops the change is among its problems.
pub fn preflight<'r>(
    context: &TargetContext<'r>,
    ledger: &Ledger,
    job: &Job<'_>,
) -> Result<Checked<'r>> {
    let preflight = Preflight {
        problems: Vec::new(),
        warnings: Vec::new(),
        complete: job.unseen.is_empty(),
        space: Vec::new(),
        growth: None,
        capacity: None,
        undo: UndoProspect::Needless,
        method: Method::Journal,
        edited: Vec::new(),
        unowned: Vec::new(),
        unchecked: Vec::new(),
    };
    let mut checked = Checked { preflight, tree: context.cx.tree(), output: Vec::new() };
    match look(context, ledger, job, &mut checked) {
        Ok(()) => {}
        Err(error) if error.is_cancelled() => return Err(error),
        Err(error) if error.kind == ErrorKind::Io && job.is_for_root => {
            checked.preflight.complete = false
        }
        Err(error) => checked.preflight.problems.push(error),
    }
    let lacks_room =
        checked.preflight.problems.iter().any(|problem| problem.kind == ErrorKind::NoSpace);
    if let Some(tighter) = job.for_a_full_disk(context).filter(|_| lacks_room) {
        return self::preflight(context, ledger, &tighter);
    }
    drop_repeats(&mut checked.preflight.warnings);
    log::info!(
        "preflight of `{}`, with {:?}: {:?}",
        job.entry.title,
        job.entry.steps,
        checked.preflight
    );
    Ok(checked)
}

fn look(
    context: &TargetContext<'_>,
    ledger: &Ledger,
    job: &Job<'_>,
    checked: &mut Checked<'_>,
) -> Result<()> {
    let Checked { preflight: found, tree, output } = checked;
    let _open = context.cx.root.keep_open();
    let undone = match job.work {
        ChangeSet::Undo(id) => Some(last_standing(ledger, *id)?),
        _ => None,
    };
    if let Some(undone) = &undone {
        found.problems = undoing::objections(context, ledger, undone, job.entry)?;
    }
    drives::check(context, ledger, job, undone.as_ref(), found)?;
    if !found.problems.is_empty() {
        return Ok(());
    }

    let mut report = Report::default();
    if let Err(error) = job.work.describe(context, ledger, job.is_full, tree, &mut report) {
        report.clashes.push(error);
    }
    // The file may be one that a package which is left out gives up.
    if job.unseen.iter().any(|task| task.old.is_some()) && !report.clashes.is_empty() {
        report.clashes.retain(|clash| clash.kind != ErrorKind::FileConflict);
    }
    if let Some(last) = report.clashes.pop() {
        found.problems.append(&mut report.clashes);
        return Err(last);
    }
    *output = report.output;
    if found.complete {
        found.warnings.append(&mut report.warnings);
    }
    if let Some(undone) = &undone {
        undoing::check_relations(context, undone, tree, found)?;
    }

    let layout = Layout::of(tree)?;
    losses::warn_of_boot_files(context, job, tree, found)?;
    space::check(context, job, tree, &layout, found)?;
    if matches!(
        job.work,
        ChangeSet::Packages(_) | ChangeSet::Swap { .. } | ChangeSet::DropStates(_)
    ) {
        found.undo = space::undo_prospect(context, job, &layout, &found.space);
        losses::find(context, ledger, job, (&tree.unchanged(), &layout), found)?;
    }
    if let UndoProspect::Impossible(cause) = found.undo.clone() {
        match found.refuse_without_undo(&cause) {
            Some(refusal) => found.problems.push(refusal),
            None => found.warnings.push(no_undo_warning(&cause)),
        }
    }
    if job.is_for_root { Ok(()) } else { layout.check_writable() }
}
