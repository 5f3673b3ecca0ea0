//! The points at which a commit lets the history keep up with it.

use super::direct::Direct;
use super::state::Written;
use crate::base::Result;

/// Keeps a record of a commit. An error from any method stops the commit and rolls it back.
pub trait CommitObserver {
    /// Every new file is ready, and no other program sees a change yet.
    fn staged(&mut self, _written: &Written) -> Result<()> {
        Ok(())
    }

    /// The last moment before the commit counts.
    fn performed(&mut self) -> Result<()> {
        Ok(())
    }

    /// A direct removal is about to begin. Returns true if its steps have been stored, so that the
    /// next run can finish it after a crash.
    fn note_removal(&mut self, _removal: &Direct) -> Result<bool> {
        Ok(false)
    }
}
