//! Runs pawl again as root, for just one commit. The order and the answer pass through files.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use super::execute::{Executed, Order};
use crate::base::{Error, ErrorKind, IoContext, Monitor, Result, limits, platform};
use crate::disk::{Host, Opener, TargetPath};
use crate::operations::open::Target;

/// The hidden command that an elevated pawl is started with.
pub const ELEVATED_COMMAND: &str = "commit-as-root";

fn as_root(target: &Target, program: &[String]) -> Option<Command> {
    target.system.extras().self_hosted?.elevate(&target.settings, program)
}

pub fn needs_root(target: &Target) -> bool {
    !platform::is_superuser()
        && target.root.check_writable(&TargetPath::default()).is_err()
        && as_root(target, &[]).is_some()
}

pub fn execute_as_root(order: &Order, target: &Target, monitor: &Monitor) -> Result<Executed> {
    let folder = tempfile::tempdir().cannot("create a folder in", std::env::temp_dir())?;
    let path = folder.path().join("order.json");
    let json = serde_json::to_vec(order).map_err(|error| Error::invalid(error.to_string()))?;
    std::fs::write(&path, json).cannot("write", &path)?;
    // Made now so that it is the user's, and not root's.
    Host.open_or_create(&order.data)?;
    let program =
        [std::env::current_exe().cannot("find", "pawl")?, ELEVATED_COMMAND.into(), path.clone()];
    let mut command = as_root(target, &program.map(|word| word.to_string_lossy().into_owned()))
        .ok_or_else(|| Error::new(ErrorKind::Io, "there is no way to become root"))?;
    let helper = PathBuf::from(command.get_program());
    monitor.phase(format!("Becoming root with {}", helper.display()), 0);
    let why = format!("pawl needs root to commit, and is using {}.", helper.display());
    let loan = monitor.observer().lend_terminal(&why).cannot("run", &helper)?;
    // Standard output may have to stay one JSON value.
    let status = command.stdout(std::io::stderr()).status().cannot("run", &helper)?;
    drop(loan);
    let answer = limits::read_optional(&answer_path(&path), limits::RECORD_BYTES)?;
    answer.and_then(|bytes| serde_json::from_slice(&bytes).ok()).unwrap_or_else(|| {
        let message = format!("{} did not let pawl commit as root ({status})", helper.display());
        Err(Error::new(ErrorKind::Io, message))
    })
}

fn answer_path(order: &Path) -> PathBuf {
    order.with_file_name("answer.json")
}

/// The elevated side of `execute_as_root`.
pub fn execute_file(path: &Path, monitor: &Monitor) -> Result<()> {
    let order: Order = serde_json::from_slice(&limits::read_file(path, limits::RECORD_BYTES)?)
        .map_err(|error| Error::invalid(error.to_string()).within(path.display()))?;
    let result = order.execute(Arc::new(Host), None, monitor);
    let answer = answer_path(path);
    let file = std::fs::File::create_new(&answer).cannot("write", &answer)?;
    platform::set_mode(&file, 0o644)
        .and_then(|()| Ok(serde_json::to_writer(file, &result)?))
        .cannot("write", &answer)
}
