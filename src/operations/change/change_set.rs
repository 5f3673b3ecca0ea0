//! The changes stage: what one commit does, and how that becomes a tree of files.

use serde::{Deserialize, Serialize};

use crate::base::{Error, ErrorKind, Result};
use crate::catalog::PackageChange;
use crate::ledger::{HistoryEntry, Ledger, Transaction, describe_undo};
use crate::operations::open::context::TargetContext;
use crate::systems::{ChangeKind, ChangeReport, FetchedStep, PackageRef, SystemContext};
use crate::transaction::Tree;

/// Everything that the preflight checks and the commit carries out. It can be serialised, so that
/// an elevated process can make the commit.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CommitSpec {
    pub changes: ChangeSet,
    /// The title and the steps, as the history will have them.
    pub entry: HistoryEntry,
    pub keep_undo: bool,
    /// In a preview, the steps whose packages are not downloaded or built yet. `changes` leaves
    /// them out.
    #[serde(skip)]
    pub unfetched: Vec<PackageChange<PackageRef>>,
    /// In a preview, true if root will make the commit, and so can read and write more than we can.
    #[serde(skip)]
    pub will_run_as_root: bool,
}

impl CommitSpec {
    pub fn new(changes: ChangeSet, entry: HistoryEntry, keep_undo: bool) -> Self {
        Self { changes, entry, keep_undo, unfetched: Vec::new(), will_run_as_root: false }
    }

    /// The installed packages that the unfetched steps will replace.
    pub fn replaced_by_unfetched(&self) -> impl Iterator<Item = &PackageRef> {
        self.unfetched.iter().filter_map(PackageChange::outgoing)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum ChangeSet {
    Packages(Vec<FetchedStep>),
    /// Takes back the transaction with this id.
    Undo(u64),
    /// Leaves that transaction as it is, so that undo reaches those before it.
    Skip(u64),
    /// Puts a package's alternative in place.
    Swap {
        package: String,
        path: String,
    },
    /// Deletes all of the system's old states but this many.
    #[serde(rename = "DropStates")]
    DropBootStates(usize),
}

pub fn stale_plan_error(what: &str) -> Error {
    Error::new(ErrorKind::Stale, format!("{what} since this was planned, so nothing was applied"))
}

/// The transaction with this number, which must still be the last.
pub fn require_last_undoable(ledger: &Ledger, id: u64) -> Result<Transaction> {
    match ledger.last_undoable()? {
        Some(last) if last.id == id => Ok(last),
        _ => Err(stale_plan_error("the history has changed")),
    }
}

impl ChangeSet {
    /// With `is_full`, nothing that it removes is kept on the disk.
    pub fn describe(
        &self,
        context: &TargetContext<'_>,
        ledger: &Ledger,
        is_full: bool,
        tree: &mut Tree<'_>,
        report: &mut ChangeReport,
    ) -> Result<()> {
        self.describe_without_boot_states(context, ledger, tree, report)?;
        let occasion = match self {
            Self::Packages(_) if is_full => ChangeKind::FullDiskRemoval,
            Self::Packages(_) => ChangeKind::Normal,
            Self::Undo(_) => ChangeKind::Undo,
            Self::Skip(_) | Self::Swap { .. } | Self::DropBootStates(_) => return Ok(()),
        };
        let boot_states = context.system.capabilities().boot_states;
        boot_states.map_or(Ok(()), |boot_states| {
            boot_states.preserve_states(&context.cx, occasion, tree, report)
        })
    }

    fn describe_without_boot_states(
        &self,
        context: &TargetContext<'_>,
        ledger: &Ledger,
        tree: &mut Tree<'_>,
        report: &mut ChangeReport,
    ) -> Result<()> {
        let system = context.system;
        let profile = context.system.profile();
        match self {
            Self::Packages(steps) => {
                let cx = SystemContext {
                    last_written: &|path| ledger.last_written_state(path),
                    ..context.cx
                };
                system.describe_changes(&cx, steps, tree, report)
            }
            Self::Undo(id) => describe_undo(
                ledger,
                &require_last_undoable(ledger, *id)?,
                tree,
                context.cx.monitor(),
            ),
            Self::Skip(id) => require_last_undoable(ledger, *id).map(drop),
            Self::DropBootStates(keep) => {
                let Some(boot_states) = system.capabilities().boot_states else { return Ok(()) };
                boot_states
                    .states_to_prune(tree, *keep)?
                    .0
                    .iter()
                    .try_for_each(|state| tree.remove_all(state))
            }
            Self::Swap { package, path } => {
                let none = || {
                    Error::new(
                        ErrorKind::NotFound,
                        format!("{} has no alternatives", profile.title),
                    )
                };
                let alternatives = system.capabilities().alternatives.ok_or_else(none)?;
                report.output.push(alternatives.swap(
                    tree,
                    package,
                    &(profile.parse_path)(path)?,
                )?);
                Ok(())
            }
        }
    }

    pub fn steps(&self) -> &[FetchedStep] {
        if let Self::Packages(steps) = self { steps } else { &[] }
    }

    pub fn outgoing_packages(&self) -> impl Iterator<Item = &PackageRef> {
        self.steps().iter().filter_map(|step| step.change.outgoing())
    }
}
