//! The types that the write pipeline exchanges with a front end: a [`ChangeRequest`] goes in, and a
//! [`Proposal`] comes back for the user to confirm.

use std::sync::Arc;

use super::change_set::CommitSpec;
use super::preflight::Preflight;
use crate::base::{Error, ErrorKind, Warning, text};
use crate::operations::open::Snapshot;
use crate::plan::{Plan, Request, Step, StepReason, StepSummary};
use crate::systems::{FetchedPackage, FetchedStep, PackageRef};

/// The kinds of change that the user can request on a target.
#[derive(Debug, Clone, PartialEq)]
pub enum ChangeCommand {
    /// Installs, upgrades or removes packages.
    Packages(Request),
    /// Undoes the last transaction. Names the held packages whose holds the user agreed to remove.
    Undo(Vec<String>),
    /// Leaves the last transaction in place, so that the next undo reaches the one before it.
    Skip,
    /// Makes `package`'s alternative the active file at `path`.
    Swap { package: String, path: String },
    /// Deletes the system's old boot states, keeping this many of the newest.
    DropBootStates(usize),
}

impl ChangeCommand {
    /// Returns a sentence in the past tense that says what the command did, given the steps that
    /// it committed. Returns `None` if no package changed and there is nothing else to say.
    pub fn describe_finished(&self, steps: &[StepSummary]) -> Option<String> {
        let summary = match self {
            Self::Packages(_) if steps.is_empty() => return None,
            Self::Packages(_) => StepSummary::describe_finished(steps),
            Self::Undo(_) if steps.is_empty() => "undid a transaction".into(),
            Self::Undo(_) => {
                format!("undid a transaction: {}", StepSummary::describe_finished(steps))
            }
            Self::Skip => "kept the transaction; undo will skip it".into(),
            Self::Swap { package, path } => format!("switched {path} to {package}"),
            Self::DropBootStates(0) => "deleted all old states".into(),
            Self::DropBootStates(keep) => format!("deleted old states and kept the newest {keep}"),
        };
        Some(text::to_sentence(&summary))
    }
}

/// A change that the user wants to make to a target, and the input of the write pipeline.
///
/// A front end builds a request from the command line or from the browser's queue, or takes one
/// from a [`Resolution`]. The request is plain data, and has not been checked against any target.
/// Passing it to `propose` with a snapshot yields a [`Proposal`]. The same request can be proposed
/// again, for example after the target has changed.
#[derive(Debug, Clone, PartialEq)]
pub struct ChangeRequest {
    pub command: ChangeCommand,
    /// Whether to save the replaced and removed files for undo. `--no-undo` turns this off.
    pub keep_undo: bool,
}

impl From<ChangeCommand> for ChangeRequest {
    fn from(command: ChangeCommand) -> Self {
        Self { command, keep_undo: true }
    }
}

/// An alternative request that pawl offers in place of a refused one.
#[derive(Debug, Clone)]
pub struct Resolution {
    pub title: String,
    /// A short description of the consequences, shown beside the title.
    pub effect: String,
    /// The request to propose if the user picks this resolution.
    pub request: ChangeRequest,
    /// The steps that the alternative request would take.
    pub steps: Vec<StepSummary>,
}

/// A licence that the user must accept before a package is installed.
#[derive(Debug, Clone)]
pub struct LicenceAgreement {
    pub package: String,
    pub licence_names: String,
    /// The title and text of each licence. Empty unless the package file is on this machine.
    pub texts: Vec<(String, String)>,
}

impl LicenceAgreement {
    /// Returns the error to report when the user has not accepted this licence.
    pub fn not_accepted_error(&self) -> Error {
        let Self { package, licence_names, .. } = self;
        Error::new(
            ErrorKind::Licence,
            format!("{package} needs you to accept its licence: {licence_names}"),
        )
        .for_package(package)
        .hint(format!("read it with `pawl show {package}`, then add --accept-licences"))
    }
}

/// The planner's result, with the details about its steps that the user sees before confirming.
pub struct PackagePlan {
    pub plan: Plan,
    /// Warnings about what the system will and will not do when it activates the change.
    pub activation_effects: Vec<Warning>,
    /// Descriptions of the scripts that the change will run.
    pub scripts: Vec<String>,
    pub licences: Vec<LicenceAgreement>,
    /// The size in bytes of each step's package, in step order. `None` where it is unknown.
    pub sizes: Vec<Option<u64>>,
    /// The positions of the steps whose packages are yet to be downloaded or built.
    pub unfetched_positions: Vec<usize>,
    /// The names of the dependencies that nothing will need once the plan has run.
    pub newly_unused: Vec<String>,
}

impl PackagePlan {
    /// Pairs a step with its package, which `fetch` finds or downloads.
    pub(super) fn fetch_step<E>(
        &self,
        snapshot: &Snapshot,
        step: &Step,
        fetch: impl FnOnce(PackageRef) -> Result<FetchedPackage, E>,
    ) -> Result<FetchedStep, E> {
        let reference = |id| PackageRef::from(snapshot.catalog.package(id));
        Ok(FetchedStep {
            change: step.change.map(reference, |new| fetch(reference(new))).transpose()?,
            forced: step.outgoing().is_some_and(|old| self.plan.forced_removals.contains(&old)),
            location: step.summary.location,
            installed_earlier: Vec::new(),
        })
    }

    /// Whether the step at `position` removes a package that the user neither named nor asked
    /// autoremove to take.
    pub fn is_unrequested_removal(&self, position: usize) -> bool {
        let step = &self.plan.steps[position];
        step.change.is_removal()
            && !matches!(step.reason, StepReason::Requested | StepReason::Unused)
    }
}

/// The part of a [`Preview`] that depends on the kind of change.
pub enum PreviewKind {
    Packages(Box<PackagePlan>),
    /// A change that has no plan, such as an undo or a swap. `heading` describes it to the user.
    Other {
        heading: String,
    },
}

/// A change that has been worked out and checked, as the user sees it before confirming.
///
/// `propose` builds a preview without writing to the target or downloading any package. It holds
/// what will be done (`kind` and `commit`) and what the checks found (`preflight`). Packages that
/// still have to be downloaded or built cannot be checked yet, so a preview may be incomplete. The
/// commit therefore runs the preflight again, with every package present and the target locked.
pub struct Preview {
    pub kind: PreviewKind,
    /// The commit to make, as far as it is known before the packages are fetched.
    pub commit: CommitSpec,
    pub preflight: Preflight,
}

impl Preview {
    /// Whether the package of the step at `position` still has to be downloaded or built.
    pub fn is_step_unfetched(&self, position: usize) -> bool {
        self.package_plan().is_some_and(|packages| packages.unfetched_positions.contains(&position))
    }

    pub fn package_plan(&self) -> Option<&PackagePlan> {
        if let PreviewKind::Packages(packages) = &self.kind { Some(packages) } else { None }
    }
}

/// The data that all variants of [`Proposal`] share.
pub struct ProposalContext {
    /// The state of the target that the proposal was made for.
    pub snapshot: Arc<Snapshot>,
    /// Remarks for the user that are neither problems nor warnings.
    pub notes: Vec<String>,
}

/// pawl's answer to a [`ChangeRequest`]: there is nothing to do, the change is refused, or it is
/// ready to be confirmed.
///
/// `propose` makes a proposal from a snapshot, a front end shows it, and `apply` carries it out.
/// Making one writes nothing in the target, so it can simply be dropped. Only a `Ready` proposal
/// leads to a commit. If the target has changed since the snapshot, `apply` fails with
/// `ErrorKind::Stale` instead of making a change that the user has not seen.
pub enum Proposal {
    /// No file needs to change.
    NothingToDo {
        context: ProposalContext,
        /// Requested packages that are already installed. `apply` marks them as explicit.
        to_mark_explicit: Vec<String>,
        /// True if a note mentions a version that cannot be ordered against the installed one, so
        /// that only the user can decide whether to install it.
        has_unordered_versions: bool,
    },
    /// The change cannot be made as requested.
    Refused {
        context: ProposalContext,
        problems: Vec<Error>,
        /// Alternative requests, best first.
        resolutions: Vec<Resolution>,
        /// Present if planning succeeded and the preflight then found the problems.
        preview: Option<Preview>,
    },
    /// The preflight found no problems, and the change can be applied.
    Ready { context: ProposalContext, preview: Preview },
}

impl Proposal {
    pub fn context(&self) -> &ProposalContext {
        let (Self::NothingToDo { context, .. }
        | Self::Refused { context, .. }
        | Self::Ready { context, .. }) = self;
        context
    }

    pub fn preview(&self) -> Option<&Preview> {
        match self {
            Self::NothingToDo { .. } => None,
            Self::Refused { preview, .. } => preview.as_ref(),
            Self::Ready { preview, .. } => Some(preview),
        }
    }

    pub fn steps(&self) -> &[StepSummary] {
        self.preview().map_or(&[], |preview| &preview.commit.entry.steps)
    }

    pub fn warnings(&self) -> &[Warning] {
        self.preview().map_or(&[], |preview| &preview.preflight.warnings)
    }

    pub fn resolutions(&self) -> &[Resolution] {
        if let Self::Refused { resolutions, .. } = self { resolutions } else { &[] }
    }
}
