//! Runs pawl again as root, for just one commit. The request and the answer pass through files.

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

/// A commit, with what the elevated process needs in request to open the same target.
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
    fn run(self, monitor: &Monitor) -> Result<CommitOutcome> {
        let root = open_root(&HostOpener, &self.root, &self.settings.drives)?;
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

fn elevation_command(target: &Target, program: &[String]) -> Option<Command> {
    target.system.capabilities().running_system?.elevated_command(&target.settings, program)
}

pub fn needs_root(target: &Target) -> bool {
    !platform::is_superuser()
        && target.root.check_writable(&TargetPath::default()).is_err()
        && elevation_command(target, &[]).is_some()
}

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
    // Made now so that it is the user's, and not root's.
    HostOpener.open_or_create(&request.data_folder)?;
    let program =
        [std::env::current_exe().cannot("find", "pawl")?, ELEVATED_COMMAND.into(), path.clone()];
    let mut command =
        elevation_command(target, &program.map(|word| word.to_string_lossy().into_owned()))
            .ok_or_else(|| Error::new(ErrorKind::Io, "there is no way to become root"))?;
    let helper = PathBuf::from(command.get_program());
    monitor.start_phase(format!("Becoming root with {}", helper.display()), 0);
    let why = format!("pawl needs root to commit, and is using {}.", helper.display());
    let loan = monitor.observer().suspend_terminal(&why).cannot("run", &helper)?;
    // Standard output may have to stay one JSON value.
    let status = command.stdout(std::io::stderr()).status().cannot("run", &helper)?;
    drop(loan);
    let answer = limits::read_file_if_exists(&response_path(&path), limits::MAX_RECORD_BYTES)?;
    answer.and_then(|bytes| serde_json::from_slice(&bytes).ok()).unwrap_or_else(|| {
        let message = format!("{} did not let pawl commit as root ({status})", helper.display());
        Err(Error::new(ErrorKind::Io, message))
    })
}

fn response_path(request: &Path) -> PathBuf {
    request.with_file_name("answer.json")
}

/// The elevated side of `commit_as_root`.
pub fn run_elevated_request(path: &Path, monitor: &Monitor) -> Result<()> {
    let request: ElevatedCommit =
        serde_json::from_slice(&limits::read_file(path, limits::MAX_RECORD_BYTES)?)
            .map_err(|error| Error::invalid(error.to_string()).context(path.display()))?;
    let result = request.run(monitor);
    let answer = response_path(path);
    let file = std::fs::File::create_new(&answer).cannot("write", &answer)?;
    platform::set_mode(&file, 0o644)
        .and_then(|()| Ok(serde_json::to_writer(file, &result)?))
        .cannot("write", &answer)
}
