//! Brings a target whose commit was interrupted to its old state or its new one.
//!
//! A disk image has a journal of its own, so each image first recovers any interrupted flush. Then
//! the control files in the work folder show how far a journaled commit had come:
//!
//! | the work folder has | the commit | recovery |
//! |---|---|---|
//! | `JOURNAL` | may have changed some files | rolls back (`rollback.rs`), then cleans up |
//! | `DONE` | has changed all files, durably | keeps the new state, and cleans up |
//! | neither | changed nothing, or was already settled | cleans up |
//!
//! Cleaning up deletes the work folders. `JOURNAL` is deleted only once the rollback is durable, so
//! recovery can itself be interrupted and run again. If a volume that the commit wrote to is
//! absent, recovery leaves the commit alone until that volume is back.

use super::journal::Journal;
use super::path_state::WrittenStates;
use super::rescue_dir::RescueDir;
use super::rollback::Rollback;
use super::workspace::{Workspace, has_workspace};
use crate::base::{Error, ErrorKind, Result, text};
use crate::disk::{RecoveryOutcome, Root, TargetPath, WriteLock};

/// The outcome of [`recover`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RecoveryResult {
    /// Nothing was interrupted, or only pawl's own work files had to be deleted.
    NotNeeded,
    /// The target is in its old state. The message names the files that were rescued, if any.
    RolledBack(Option<String>),
    /// The commit had passed its commit point, so the target is in its new state.
    Finished,
    /// An image was used or replaced after the crash, so its journal was not applied. The message
    /// says so.
    OutdatedJournal(String),
    /// Recovery cannot run yet, for this reason. Until it has, the target must not be changed.
    Blocked(Error),
}

/// Recovers from an interrupted commit, if there was one.
///
/// Older journals do not record what their commit wrote. For those, `find_written_states` is called
/// with the commit's token.
pub fn recover(
    root: &Root,
    lock: &WriteLock,
    rescue_dir: &RescueDir,
    find_written_states: &dyn Fn(&str) -> Option<WrittenStates>,
) -> Result<RecoveryResult> {
    let flush_recovery = recover_interrupted_flushes(root, lock)?;
    if !has_workspace(root)? {
        return Ok(flush_recovery);
    }
    let workspace = Workspace::open_existing(root)?;
    if let Some(reason) = find_recovery_blocker(root, &workspace)? {
        return Ok(RecoveryResult::Blocked(reason));
    }
    let recovery = match workspace.read_active_journal()? {
        Some(mut journal) => {
            if journal.written.is_none() {
                journal.written = find_written_states(&journal.token);
            }
            Rollback { root, journal: &journal, rescue_dir }.run()?;
            let rescue_message = describe_rescued_files(rescue_dir, &journal)?;
            workspace.mark_rolled_back()?;
            RecoveryResult::RolledBack(rescue_message)
        }
        None if workspace.is_done()? => RecoveryResult::Finished,
        None => RecoveryResult::NotNeeded,
    };
    log::info!("recovery of {}: {recovery:?}", root.display_name());
    workspace.clean_up()?;
    // An outdated image journal is the more important thing to tell the user.
    Ok(if matches!(flush_recovery, RecoveryResult::OutdatedJournal(_)) {
        flush_recovery
    } else {
        recovery
    })
}

/// Returns a message that names the files which the journal's rollback rescued, if there are any.
fn describe_rescued_files(rescue_dir: &RescueDir, journal: &Journal) -> Result<Option<String>> {
    let Some((folder, files)) = rescue_dir.list_rescued_files(&journal.token)? else {
        return Ok(None);
    };
    let (has, is) = if files.len() == 1 { ("has", "is") } else { ("have", "are") };
    // Without checksums, every file in the way was rescued, whether it had changed or not.
    let has = if journal.written.is_some() { has } else { "may have" };
    Ok(Some(format!(
        "{} {has} changed since then, and {is} saved in {folder}",
        text::format_list(&files)
    )))
}

/// Lets each disk image finish or roll back an interrupted flush. With several images, an outdated
/// journal is reported in preference to any other outcome.
pub fn recover_interrupted_flushes(root: &Root, _lock: &WriteLock) -> Result<RecoveryResult> {
    let mut recovery = RecoveryResult::NotNeeded;
    for (volume_root, outcome) in root.recover_flushes()? {
        recovery = match (outcome, recovery) {
            (RecoveryOutcome::Outdated(journal), _) => RecoveryResult::OutdatedJournal(format!(
                "{} has been used or replaced since then, so its journal was not applied, and was \
                 saved as {journal}",
                root.display_path(&volume_root)
            )),
            (RecoveryOutcome::RolledBack, RecoveryResult::NotNeeded) => {
                RecoveryResult::RolledBack(None)
            }
            (RecoveryOutcome::Finished, RecoveryResult::NotNeeded) => RecoveryResult::Finished,
            (_, earlier) => earlier,
        };
    }
    Ok(recovery)
}

/// Returns the reason why recovery must wait: the journal is on another disk, or one of the
/// commit's volumes is absent.
fn find_recovery_blocker(root: &Root, workspace: &Workspace<'_>) -> Result<Option<Error>> {
    if workspace.belongs_to_another_disk(&TargetPath::default())? {
        let message = format!(
            "{} contains part of an interrupted change to another target",
            root.display_name()
        );
        let hint = "open the target that uses this disk as a drive";
        return Ok(Some(Error::new(ErrorKind::Busy, message).hint(hint)));
    }
    let Some(volume_root) = workspace.find_absent_volume()? else { return Ok(None) };
    let (volume, hint) = if root.has_drive(volume_root) {
        (format!("drive {volume_root} at {}", root.display_path(volume_root)), "mount it")
    } else if volume_root.as_str().ends_with(':') {
        (format!("drive {volume_root}"), "add it to the target's drives in the config")
    } else {
        (format!("the disk at {}", root.display_path(volume_root)), "mount it")
    };
    let message = format!(
        "an earlier change was interrupted, and recovery needs {volume}, which is not available"
    );
    Ok(Some(Error::new(ErrorKind::Busy, message).hint(format!("{hint}, then run pawl again"))))
}
