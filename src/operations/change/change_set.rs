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
    /// The history entry to record, with the title and the steps.
    pub entry: HistoryEntry,
    /// Whether to save the replaced and removed files for undo.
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

/// The change that one commit makes, before it has been turned into file operations.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum ChangeSet {
    /// Installs, replaces or removes packages.
    Packages(Vec<FetchedStep>),
    /// Undoes the transaction with this id.
    Undo(u64),
    /// Leaves the transaction with this id in place, so that undo reaches those before it.
    Skip(u64),
    /// Makes `package`'s alternative the active file at `path`.
    Swap { package: String, path: String },
    /// Deletes the system's old boot states, keeping this many of the newest.
    #[serde(rename = "DropStates")]
    DropBootStates(usize),
}

/// Returns the error for a plan that is out of date. `what` is a clause that says what changed.
pub fn stale_plan_error(what: &str) -> Error {
    Error::new(ErrorKind::Stale, format!("{what} since this was planned, so nothing was applied"))
}

/// Returns the last undoable transaction. Fails as stale if its id is no longer `id`.
pub fn require_last_undoable(ledger: &Ledger, id: u64) -> Result<Transaction> {
    match ledger.last_undoable()? {
        Some(last) if last.id == id => Ok(last),
        _ => Err(stale_plan_error("the history has changed")),
    }
}

impl ChangeSet {
    /// Describes this change as file operations on `tree`. Nothing is written to the disk.
    ///
    /// `skip_boot_state` is for a removal on a full disk: the removed packages are deleted, and not
    /// kept in a boot state.
    pub fn describe(
        &self,
        context: &TargetContext<'_>,
        ledger: &Ledger,
        skip_boot_state: bool,
        tree: &mut Tree<'_>,
        report: &mut ChangeReport,
    ) -> Result<()> {
        self.describe_without_boot_states(context, ledger, tree, report)?;
        let kind = match self {
            Self::Packages(_) if skip_boot_state => ChangeKind::FullDiskRemoval,
            Self::Packages(_) => ChangeKind::Normal,
            Self::Undo(_) => ChangeKind::Undo,
            Self::Skip(_) | Self::Swap { .. } | Self::DropBootStates(_) => return Ok(()),
        };
        let Some(boot_states) = context.system.capabilities().boot_states else { return Ok(()) };
        boot_states.preserve_states(&context.cx, kind, tree, report)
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
            Self::Undo(id) => {
                let transaction = require_last_undoable(ledger, *id)?;
                report.warnings.extend(describe_undo(
                    ledger,
                    &transaction,
                    tree,
                    context.cx.monitor(),
                )?);
                Ok(())
            }
            Self::Skip(id) => require_last_undoable(ledger, *id).map(drop),
            Self::DropBootStates(keep) => {
                let Some(boot_states) = system.capabilities().boot_states else { return Ok(()) };
                let (states, _) = boot_states.states_to_prune(tree, *keep)?;
                states.iter().try_for_each(|state| tree.remove_all(state))
            }
            Self::Swap { package, path } => {
                let unsupported = || {
                    Error::new(
                        ErrorKind::NotFound,
                        format!("{} has no alternatives", profile.title),
                    )
                };
                let alternatives = system.capabilities().alternatives.ok_or_else(unsupported)?;
                let path = (profile.parse_path)(tree, path)?;
                report.output.push(alternatives.swap(tree, package, &path)?);
                Ok(())
            }
        }
    }

    /// Returns the package steps, which are empty for any other kind of change.
    pub fn steps(&self) -> &[FetchedStep] {
        if let Self::Packages(steps) = self { steps } else { &[] }
    }

    /// Returns the installed packages that this change removes or replaces.
    pub fn outgoing_packages(&self) -> impl Iterator<Item = &PackageRef> {
        self.steps().iter().filter_map(|step| step.change.outgoing())
    }
}
