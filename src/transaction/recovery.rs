//! Brings a target whose commit was interrupted to its old state or its new one.

use super::path_state::WrittenStates;
use super::rescue_dir::RescueDir;
use super::rollback::Rollback;
use super::workspace::{Workspace, has_workspace};
use crate::base::{Error, ErrorKind, Result, text};
use crate::disk::{RecoveryOutcome, Root, TargetPath, WriteLock};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RecoveryResult {
    /// Nothing was interrupted, or it had only its own files to remove.
    NotNeeded,
    /// With the words for what was set aside, if anything was.
    RolledBack(Option<String>),
    Finished,
    /// An image has been used or replaced since, and is left alone. These are the words for it.
    OutdatedJournal(String),
    /// Nothing has been touched, and the target must not be changed, for this reason.
    Blocked(Error),
}

/// `written_by` is asked, with its token, what a commit wrote if its journal does not say.
pub fn recover(
    root: &Root,
    lock: &WriteLock,
    rescue_dir: &RescueDir,
    written_by: &dyn Fn(&str) -> Option<WrittenStates>,
) -> Result<RecoveryResult> {
    let of_flushes = recover_interrupted_flushes(root, lock)?;
    if !has_workspace(root)? {
        return Ok(of_flushes);
    }
    let workspace = Workspace::open_existing(root)?;
    if let Some(reason) = find_recovery_blocker(root, &workspace)? {
        return Ok(RecoveryResult::Blocked(reason));
    }
    let recovery = match workspace.read_active_journal()? {
        Some(mut journal) => {
            if journal.written.is_none() {
                journal.written = written_by(&journal.token);
            }
            Rollback { root, journal: &journal, rescue_dir }.run()?;
            let set_aside =
                rescue_dir.list_rescued_files(&journal.token)?.map(|(folder, files)| {
                    let (has, is) = if files.len() == 1 { ("has", "is") } else { ("have", "are") };
                    let has = if journal.written.is_some() { has } else { "may have" };
                    format!(
                        "{} {has} changed since, and {is} set aside in {folder}",
                        text::format_list(&files)
                    )
                });
            workspace.mark_rolled_back()?;
            RecoveryResult::RolledBack(set_aside)
        }
        None if workspace.is_done()? => RecoveryResult::Finished,
        None => RecoveryResult::NotNeeded,
    };
    log::info!("recovery of {}: {recovery:?}", root.display_name());
    workspace.clean_up()?;
    Ok(if matches!(of_flushes, RecoveryResult::OutdatedJournal(_)) { of_flushes } else { recovery })
}

/// Lets each disk settle a flush of its own that was interrupted.
pub fn recover_interrupted_flushes(root: &Root, _lock: &WriteLock) -> Result<RecoveryResult> {
    let mut recovery = RecoveryResult::NotNeeded;
    for (top, aftermath) in root.recover_flushes()? {
        recovery = match (aftermath, recovery) {
            (RecoveryOutcome::Outdated(journal), _) => RecoveryResult::OutdatedJournal(format!(
                "{} has been used or replaced since, so its journal is not applied, and is set aside as {journal}",
                root.display_path(&top)
            )),
            (RecoveryOutcome::RolledBack, RecoveryResult::NotNeeded) => {
                RecoveryResult::RolledBack(None)
            }
            (RecoveryOutcome::Finished, RecoveryResult::NotNeeded) => RecoveryResult::Finished,
            (_, known) => known,
        };
    }
    Ok(recovery)
}

fn find_recovery_blocker(root: &Root, workspace: &Workspace<'_>) -> Result<Option<Error>> {
    if workspace.belongs_to_another_disk(&TargetPath::default())? {
        let message =
            format!("{} holds part of an interrupted change of another disk", root.display_name());
        let hint = "open the target that has this disk as a drive";
        return Ok(Some(Error::new(ErrorKind::Busy, message).hint(hint)));
    }
    let Some(top) = workspace.find_absent_volume()? else { return Ok(None) };
    let (volume, hint) = match top.as_str() {
        _ if root.has_drive(top) => {
            (format!("drive {top} at {}", root.display_path(top)), "mount it")
        }
        drive if drive.ends_with(':') => {
            (format!("drive {top}"), "name it in the target's settings")
        }
        _ => (format!("the disk at {}", root.display_path(top)), "mount it"),
    };
    let message = format!(
        "an earlier change was interrupted, and recovery waits for {volume}, which is absent"
    );
    Ok(Some(Error::new(ErrorKind::Busy, message).hint(format!("{hint}, then run pawl again"))))
}
