//! The points at which a commit lets the history keep up with it.

use super::direct_removal::DirectRemoval;
use super::path_state::WrittenStates;
use crate::base::Result;

/// Keeps a record of a commit. An error from any method stops the commit and rolls it back.
pub trait CommitObserver {
    /// Every new file is ready, and no other program sees a change yet.
    fn on_staged(&mut self, _written: &WrittenStates) -> Result<()> {
        Ok(())
    }

    /// The last moment before the commit counts.
    fn before_commit_point(&mut self) -> Result<()> {
        Ok(())
    }

    /// A direct removal is about to begin. Returns true if its steps have been stored, so that the
    /// next run can finish it after a crash.
    fn record_direct_removal(&mut self, _removal: &DirectRemoval) -> Result<bool> {
        Ok(false)
    }
}
