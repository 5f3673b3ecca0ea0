//! Runs a second pawl process as root, for a single commit.
//!
//! The request and the response are JSON files in a temporary folder, which leaves the terminal
//! free for a password prompt.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::change_set::CommitSpec;
use super::commit::{CommitOutcome, commit};
use super::preconditions::Preconditions;
use crate::base::{Error, ErrorKind, IoContext, Monitor, Result, limits, platform, versioned_json};
use crate::disk::{DiskOpener, HostOpener, TargetPath};
use crate::fetch::Fetcher;
use crate::ledger::Store;
use crate::operations::open::context::TargetContext;
use crate::operations::open::{Target, open_root};
use crate::systems::{self, SystemContext, TargetSettings};

/// The hidden command that an elevated pawl is started with.
pub const ELEVATED_COMMAND: &str = "commit-as-root";

/// A commit, with everything that the elevated process needs to open the same target.
#[derive(Serialize, Deserialize)]
struct ElevatedCommit {
    system: String,
    root: PathBuf,
    settings: TargetSettings,
    data_folder: PathBuf,
    undo_limit: u64,
    spec: CommitSpec,
    preconditions: Preconditions,
}

impl ElevatedCommit {
    /// Opens and locks the target, then commits. Runs in the elevated process.
    fn run(self, monitor: &Monitor) -> Result<CommitOutcome> {
        let root = open_root(&HostOpener, &self.root, &self.settings)?;
        let lock = root.lock()?;
        let system = systems::by_id(&self.system)?;
        let cx = SystemContext {
            root: &root,
            mount_point: &self.root,
            case_insensitive: system.profile().case_insensitive,
            settings: &self.settings,
            fetcher: &Fetcher::disconnected(monitor),
            last_written: &|_| None,
        };
        let store = Store {
            disk_opener: Arc::new(HostOpener),
            host_path: self.data_folder,
            undo_limit: self.undo_limit,
        };
        commit(&TargetContext { system, cx, store }, self.spec, &self.preconditions, &lock)
    }
}

/// Returns a command that runs `program` as root, or `None` if the target has no way to do so.
fn elevation_command(target: &Target, program: &[String]) -> Option<Command> {
    target.system.capabilities().running_system?.elevated_command(&target.settings, program)
}

/// Whether a commit must be elevated: this user cannot write to the target, but can become root.
pub fn needs_root(target: &Target) -> bool {
    !platform::is_superuser()
        && target.root.check_writable(&TargetPath::default()).is_err()
        && elevation_command(target, &[]).is_some()
}

/// Makes the commit in an elevated process, and waits for its result.
///
/// The caller must release the target's lock first, because the elevated process takes it.
pub(super) fn commit_as_root(
    target: &Target,
    spec: CommitSpec,
    preconditions: &Preconditions,
    monitor: &Monitor,
) -> Result<CommitOutcome> {
    let request = ElevatedCommit {
        system: target.system.profile().id.into(),
        root: target.host_path.clone(),
        settings: target.settings.clone(),
        data_folder: target.environment.data_dir.clone(),
        undo_limit: target.environment.undo_limit,
        spec,
        preconditions: preconditions.clone(),
    };
    let folder = tempfile::tempdir().cannot("create a folder in", std::env::temp_dir())?;
    let path = folder.path().join("request.json");
    let json = versioned_json::to_unversioned_json(&request)?;
    std::fs::write(&path, json).cannot("write", &path)?;
    // Create the data folder now, so that it belongs to the user and not to root.
    HostOpener.open_or_create(&request.data_folder)?;
    let program =
        [std::env::current_exe().cannot("find", "pawl")?, ELEVATED_COMMAND.into(), path.clone()];
    let mut command =
        elevation_command(target, &program.map(|word| word.to_string_lossy().into_owned()))
            .ok_or_else(|| Error::new(ErrorKind::Io, "no command was found to become root"))?;
    let helper = PathBuf::from(command.get_program());
    monitor.start_phase(format!("Becoming root with {}", helper.display()), 0);
    let explanation =
        format!("pawl needs root to apply this change, and is using {}.", helper.display());
    let terminal_guard =
        monitor.observer().suspend_terminal(&explanation).cannot("run", &helper)?;
    // Redirect the child's output, because with `--json` standard output must be one JSON value.
    let status = command.stdout(std::io::stderr()).status().cannot("run", &helper)?;
    drop(terminal_guard);
    let response = limits::read_file_if_exists(&response_path(&path), limits::MAX_RECORD_BYTES)?;
    response.and_then(|bytes| serde_json::from_slice(&bytes).ok()).unwrap_or_else(|| {
        let message =
            format!("{} did not let pawl apply the change as root ({status})", helper.display());
        Err(Error::new(ErrorKind::Io, message))
    })
}

fn response_path(request: &Path) -> PathBuf {
    request.with_file_name("answer.json")
}

/// Runs the request in the file at `path`, and writes the result beside it. This is the elevated
/// side of `commit_as_root`.
pub fn run_elevated_request(path: &Path, monitor: &Monitor) -> Result<()> {
    let request: ElevatedCommit =
        serde_json::from_slice(&limits::read_file(path, limits::MAX_RECORD_BYTES)?)
            .map_err(|error| Error::invalid(error.to_string()).context(path.display()))?;
    let result = request.run(monitor);
    let response_file = response_path(path);
    let file = std::fs::File::create_new(&response_file).cannot("write", &response_file)?;
    platform::set_mode(&file, 0o644)
        .and_then(|()| Ok(serde_json::to_writer(file, &result)?))
        .cannot("write", &response_file)
}
