//! What a commit gives up, one thing at a time, when it does not fit on the disk.

/// The savings that have been made so far. The default is an ordinary commit.
#[derive(Debug, Clone, Default)]
pub(super) struct Fallback {
    /// Why no copy is made for undo, if the copy would compete with the commit for room.
    pub no_undo_copy: Option<String>,
    /// A Haiku removal does not keep the removed packages as an old state for the boot menu.
    pub no_old_state: bool,
    /// A removal deletes its files outright, without a journal.
    pub no_journal: bool,
}

/// The savings that a change allows.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Savings {
    pub old_state: bool,
    pub journal: bool,
}

impl Fallback {
    /// Gives up the next thing on the target, if anything is left to give up.
    pub fn smaller(&self, possible: Savings) -> Option<Self> {
        if possible.old_state && !self.no_old_state {
            Some(Self { no_old_state: true, ..self.clone() })
        } else if possible.journal && !self.no_journal {
            Some(Self { no_journal: true, ..self.clone() })
        } else {
            None
        }
    }
}
