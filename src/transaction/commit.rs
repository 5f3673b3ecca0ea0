//! Makes the target look like a tree, or leaves it as it was.

use super::direct::{self, Direct};
use super::in_place;
use super::journal::Journal;
use super::layout::Layout;
use super::observer::CommitObserver;
use super::recovery::{Recovery, recover};
use super::rescue_dir::RescueDir;
use super::stage::{self, WriteTo};
use super::strategy::Strategy;
use super::workspace::Workspace;
use crate::base::{Error, Monitor, Result, Warning, WarningKind};
use crate::disk::Lock;

/// A name for a commit that no other has.
pub fn new_token() -> String {
    format!("{}-{}", std::process::id(), jiff::Timestamp::now().as_nanosecond())
}

/// One attempt to write a layout to a locked disk.
pub struct Commit<'a> {
    pub layout: &'a Layout<'a>,
    pub strategy: Strategy,
    pub token: &'a str,
    pub lock: &'a Lock,
    pub rescue_dir: &'a RescueDir,
    pub monitor: &'a Monitor,
}

impl Commit<'_> {
    /// The user can cancel until the first visible change. From then on the commit runs to its end.
    pub fn run(&self, observer: &mut dyn CommitObserver) -> Result<Vec<Warning>> {
        match self.strategy {
            Strategy::Journaled => self.journaled(observer),
            Strategy::InPlace => {
                in_place::commit(self.layout, observer, self.monitor).map(|()| Vec::new())
            }
            Strategy::Direct => self.direct(observer),
        }
    }

    fn journaled(&self, observer: &mut dyn CommitObserver) -> Result<Vec<Warning>> {
        let Self { layout, token, monitor, .. } = *self;
        let workspace = Workspace::new(layout.root, layout.other_tops(), token);
        workspace.check_vacant()?;
        let mut attempt = || {
            workspace.create()?;
            let written = stage::stage(layout, WriteTo::WorkFolder, monitor)?;
            let operations = stage::operations(layout, monitor)?;
            let journal = Journal { token: token.into(), operations, written: Some(written) };
            workspace.write_draft(&journal)?;
            journal.written.iter().try_for_each(|written| observer.staged(written))?;
            monitor.check()?;
            monitor.phase("Committing", 0);
            workspace.perform(&journal, layout.flushes_its_volume())?;
            observer.performed()?;
            workspace.mark_done()
        };
        if let Err(error) = attempt() {
            let recovery = recover(layout.root, self.lock, self.rescue_dir, &|_| None);
            return Err(with_aftermath(error, recovery));
        }
        let untidy = workspace.clear().err().map(|error| {
            Warning::new(
                WarningKind::Recovery,
                format!("the next run of pawl will tidy up: {error}"),
            )
        });
        Ok(untidy.into_iter().collect())
    }

    fn direct(&self, observer: &mut dyn CommitObserver) -> Result<Vec<Warning>> {
        let root = self.layout.root;
        let removal = Direct::plan(self.layout, self.monitor)?;
        observer.staged(&removal.written())?;
        self.monitor.check()?;
        observer.performed()?;
        self.monitor.phase("Removing", 0);
        let hint = if observer.note_removal(&removal)? {
            "the removal is half done, and the next run of pawl will finish it"
        } else {
            "the removal is half done; run it again to finish it"
        };
        let changed = removal.run(root, self.lock).map_err(|error| error.hint(hint))?;
        Ok(direct::spared_warning(root, &changed).into_iter().collect())
    }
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
