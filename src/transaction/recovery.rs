//! Brings a target whose commit was interrupted to its old state or its new one.

use super::rescue_dir::RescueDir;
use super::rollback::Rollback;
use super::state::Written;
use super::workspace::{Workspace, has_workspace};
use crate::base::{Error, ErrorKind, Result, text};
use crate::disk::{Aftermath, Lock, Root, TargetPath};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Recovery {
    /// Nothing was interrupted, or it had only its own files to remove.
    Needless,
    /// With the words for what was set aside, if anything was.
    RolledBack(Option<String>),
    Finished,
    /// An image has been used or replaced since, and is left alone. These are the words for it.
    Outdated(String),
    /// Nothing has been touched, and the target must not be changed, for this reason.
    Waiting(Error),
}

/// `written_by` is asked, with its token, what a commit wrote if its journal does not say.
pub fn recover(
    root: &Root,
    lock: &Lock,
    rescue_dir: &RescueDir,
    written_by: &dyn Fn(&str) -> Option<Written>,
) -> Result<Recovery> {
    let of_flushes = recover_flushes(root, lock)?;
    if !has_workspace(root)? {
        return Ok(of_flushes);
    }
    let workspace = Workspace::found(root)?;
    if let Some(reason) = reason_to_wait(root, &workspace)? {
        return Ok(Recovery::Waiting(reason));
    }
    let recovery = match workspace.open_journal()? {
        Some(mut journal) => {
            if journal.written.is_none() {
                journal.written = written_by(&journal.token);
            }
            Rollback { root, journal: &journal, rescue_dir }.run()?;
            let set_aside = rescue_dir.holdings(&journal.token)?.map(|(folder, files)| {
                let (has, is) = if files.len() == 1 { ("has", "is") } else { ("have", "are") };
                let has = if journal.written.is_some() { has } else { "may have" };
                format!(
                    "{} {has} changed since, and {is} set aside in {folder}",
                    text::list(&files)
                )
            });
            workspace.mark_rolled_back()?;
            Recovery::RolledBack(set_aside)
        }
        None if workspace.is_done()? => Recovery::Finished,
        None => Recovery::Needless,
    };
    log::info!("recovery of {}: {recovery:?}", root.name());
    workspace.clear()?;
    Ok(if matches!(of_flushes, Recovery::Outdated(_)) { of_flushes } else { recovery })
}

/// Lets each disk settle a flush of its own that was interrupted.
pub fn recover_flushes(root: &Root, _lock: &Lock) -> Result<Recovery> {
    let mut recovery = Recovery::Needless;
    for (top, aftermath) in root.recover_flushes()? {
        recovery = match (aftermath, recovery) {
            (Aftermath::Outdated(journal), _) => Recovery::Outdated(format!(
                "{} has been used or replaced since, so its journal is not applied, and is set aside as {journal}",
                root.show(&top)
            )),
            (Aftermath::RolledBack, Recovery::Needless) => Recovery::RolledBack(None),
            (Aftermath::Finished, Recovery::Needless) => Recovery::Finished,
            (_, known) => known,
        };
    }
    Ok(recovery)
}

fn reason_to_wait(root: &Root, workspace: &Workspace<'_>) -> Result<Option<Error>> {
    if workspace.serves_another_disk(&TargetPath::default())? {
        let message =
            format!("{} holds part of an interrupted change of another disk", root.name());
        let hint = "open the target that has this disk as a drive";
        return Ok(Some(Error::new(ErrorKind::Busy, message).hint(hint)));
    }
    let Some(top) = workspace.absent_volume()? else { return Ok(None) };
    let (volume, hint) = match top.as_str() {
        _ if root.has_drive(top) => (format!("drive {top} at {}", root.show(top)), "mount it"),
        drive if drive.ends_with(':') => {
            (format!("drive {top}"), "name it in the target's settings")
        }
        _ => (format!("the disk at {}", root.show(top)), "mount it"),
    };
    let message = format!(
        "an earlier change was interrupted, and recovery waits for {volume}, which is absent"
    );
    Ok(Some(Error::new(ErrorKind::Busy, message).hint(format!("{hint}, then run pawl again"))))
}
