//! What the user asks for, and all that they should see before agreeing to it.

use std::sync::Arc;

use super::change_set::CommitSpec;
use super::preflight::Preflight;
use crate::base::{Error, ErrorKind, Warning};
use crate::operations::open::Snapshot;
use crate::plan::{Plan, Request, Step, StepReason, StepSummary};
use crate::systems::{FetchedPackage, FetchedStep, PackageRef};

#[derive(Debug, Clone, PartialEq)]
pub enum ChangeCommand {
    /// Installs, upgrades or removes packages.
    Packages(Request),
    /// With the holds that it lifts.
    Undo(Vec<String>),
    /// Passes over the last transaction, so that undo reaches the one before.
    Skip,
    Swap {
        package: String,
        path: String,
    },
    /// All of the system's old states but this many.
    DropBootStates(usize),
}

#[derive(Debug, Clone, PartialEq)]
pub struct ChangeRequest {
    pub command: ChangeCommand,
    pub keep_undo: bool,
}

impl From<ChangeCommand> for ChangeRequest {
    fn from(command: ChangeCommand) -> Self {
        Self { command, keep_undo: true }
    }
}

/// Something near a refused request that can be asked for instead.
#[derive(Debug, Clone)]
pub struct Resolution {
    pub title: String,
    pub effect: String,
    pub request: ChangeRequest,
    pub steps: Vec<StepSummary>,
}

#[derive(Debug, Clone)]
pub struct LicenceAgreement {
    pub package: String,
    pub licence_names: String,
    /// Those that the package holds, if it is on this machine.
    pub texts: Vec<(String, String)>,
}

impl LicenceAgreement {
    /// The error for a plan whose licence nobody has agreed to.
    pub fn not_accepted_error(&self) -> Error {
        let Self { package, licence_names: names, .. } = self;
        Error::new(
            ErrorKind::Licence,
            format!("{package} needs you to accept its licence: {names}"),
        )
        .for_package(package)
        .hint(format!("read it with `pawl show {package}`, then add --accept-licences"))
    }
}

/// A plan for packages, with what its steps bring along.
pub struct PackagePlan {
    pub plan: Plan,
    /// What the system will and will not do about it.
    pub activation_effects: Vec<Warning>,
    pub scripts: Vec<String>,
    pub licences: Vec<LicenceAgreement>,
    /// The size of each step's package, where it is known.
    pub sizes: Vec<Option<u64>>,
    /// The positions of the steps whose packages are yet to be downloaded or built.
    pub unfetched_positions: Vec<usize>,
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

    /// Whether the step at this position is a removal that nobody asked for.
    pub fn is_unrequested_removal(&self, position: usize) -> bool {
        let step = &self.plan.steps[position];
        step.change.is_removal()
            && !matches!(step.reason, StepReason::Requested | StepReason::Unused)
    }
}

pub enum PreviewKind {
    Packages(Box<PackagePlan>),
    /// An undo, a swap or the like, with the words for it.
    Other {
        heading: String,
    },
}

/// A change as the user sees it before confirming.
pub struct Preview {
    pub kind: PreviewKind,
    /// As far as it is known before the packages are fetched.
    pub commit: CommitSpec,
    pub preflight: Preflight,
}

impl Preview {
    pub fn is_step_unfetched(&self, step: usize) -> bool {
        self.package_plan().is_some_and(|packages| packages.unfetched_positions.contains(&step))
    }

    pub fn package_plan(&self) -> Option<&PackagePlan> {
        if let PreviewKind::Packages(packages) = &self.kind { Some(packages) } else { None }
    }
}

/// What every proposal has.
pub struct ProposalContext {
    pub snapshot: Arc<Snapshot>,
    pub notes: Vec<String>,
}

pub enum Proposal {
    /// `promoted` are there already, and from now on count as asked for.
    NothingToDo {
        context: ProposalContext,
        to_mark_explicit: Vec<String>,
        /// The notes tell of a version that only the user can decide on.
        has_unordered_versions: bool,
    },
    /// `preview` is there if it was planned, and then failed its preflight. `resolutions` are best first.
    Refused {
        context: ProposalContext,
        problems: Vec<Error>,
        resolutions: Vec<Resolution>,
        preview: Option<Preview>,
    },
    Ready {
        context: ProposalContext,
        preview: Preview,
    },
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
