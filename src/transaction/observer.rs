//! The callbacks through which the history stays in step with a commit.

use super::direct_removal::DirectRemoval;
use super::path_state::WrittenStates;
use crate::base::Result;

/// Receives a commit's progress, in order to record it. An error from any method stops the commit
/// and rolls it back.
pub trait CommitObserver {
    /// Called when every new file has been written, and no other program can see a change yet.
    fn on_staged(&mut self, _written: &WrittenStates) -> Result<()> {
        Ok(())
    }

    /// Called just before the commit point. This is the last chance to refuse the commit.
    fn before_commit_point(&mut self) -> Result<()> {
        Ok(())
    }

    /// Called before a direct removal begins. Returns true if the observer has stored its steps, so
    /// that the next run can finish it after a crash.
    fn record_direct_removal(&mut self, _removal: &DirectRemoval) -> Result<bool> {
        Ok(false)
    }
}
