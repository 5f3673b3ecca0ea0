//! Makes the target look like a tree, or leaves it as it was.

use super::journal::Journal;
use super::layout::Layout;
use super::recovery::{Recovery, recover};
use super::rescue_dir::RescueDir;
use super::stage;
use super::state::Written;
use super::workspace::Workspace;
use crate::base::{Error, Monitor, Result, Warning, WarningKind};
use crate::disk::{Kind, Lock, TargetPath};

/// Whoever keeps a record of a commit. An error from either call takes the commit back.
pub trait CommitObserver {
    /// Every new file is ready, and no other program sees a change yet.
    fn staged(&mut self, _written: &Written) -> Result<()> {
        Ok(())
    }

    /// The last moment before the commit counts.
    fn performed(&mut self) -> Result<()> {
        Ok(())
    }
}

pub struct Unobserved;

impl CommitObserver for Unobserved {}

/// A name for a commit that no other has.
pub fn new_token() -> String {
    format!("{}-{}", std::process::id(), jiff::Timestamp::now().as_nanosecond())
}

/// Cancelling is heeded until the journal is written. From then on the commit runs to its end.
pub fn commit(
    layout: &Layout<'_>,
    token: &str,
    lock: &Lock,
    rescue_dir: &RescueDir,
    observer: &mut dyn CommitObserver,
    monitor: &Monitor,
) -> Result<Option<Warning>> {
    if let Some(whole) = layout.root.as_whole().filter(|_| layout.is_in_place) {
        return commit_in_place(layout, observer, monitor)
            .map(|()| None)
            .inspect_err(|_| whole.discard());
    }
    let workspace = Workspace::new(layout.root, layout.other_tops(), token);
    workspace.check_vacant()?;
    let mut attempt = || {
        workspace.create()?;
        let written = stage::stage(layout, monitor)?;
        let operations = stage::operations(layout.root, &layout.placed, monitor)?;
        let journal = Journal { token: token.into(), operations, written: Some(written) };
        workspace.write_draft(&journal)?;
        journal.written.iter().try_for_each(|written| observer.staged(written))?;
        monitor.check()?;
        monitor.phase("Committing", 0);
        workspace.perform(&journal, layout.flushes_its_volume())?;
        observer.performed()?;
        workspace.mark_done()?;
        // There, a flush that fails forgets the mark.
        if layout.root.as_whole().is_some() { workspace.flush_marks() } else { Ok(()) }
    };
    if let Err(error) = attempt() {
        return Err(with_aftermath(error, recover(layout.root, lock, rescue_dir, &|_| None)));
    }
    let untidy = workspace.clear().err().map(|error| {
        Warning::new(WarningKind::Recovery, format!("the next run of pawl will tidy up: {error}"))
    });
    Ok(untidy)
}

/// The old files go first, so that a full disk has their room for the new ones.
fn commit_in_place(
    layout: &Layout<'_>,
    observer: &mut dyn CommitObserver,
    monitor: &Monitor,
) -> Result<()> {
    let root = layout.root;
    if layout.has_room_for_old_and_new()? {
        root.on_whole("write", &TargetPath::default(), |whole, _| whole.spare_old_files())?;
    }
    for placed in layout.placed.iter().rev() {
        let path = placed.change.path;
        match placed.change.before {
            None => {}
            Some(old) if old.kind == Kind::Folder => root.remove_empty_folder(path)?,
            Some(old) if placed.replaces_a_file() => {
                root.overwrite(path, &old.attributes, |_| Ok(()))?
            }
            Some(_) => root.remove_file(path)?,
        }
    }
    observer.staged(&stage::stage(layout, monitor)?)?;
    monitor.check()?;
    monitor.phase("Committing", 0);
    observer.performed()?;
    root.flush_volume(&TargetPath::default())
}

fn with_aftermath(error: Error, recovery: Result<Recovery>) -> Error {
    match recovery {
        Err(second) | Ok(Recovery::Waiting(second)) => {
            error.hint(format!("the next run of pawl will finish rolling back ({second})"))
        }
        Ok(Recovery::RolledBack(Some(set_aside))) => {
            error.hint(format!("the change has been rolled back; {set_aside}"))
        }
        Ok(_) if error.hint.is_some() => error,
        Ok(_) => error.hint("the target is as it was"),
    }
}
