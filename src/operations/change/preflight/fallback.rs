//! The safeguards that a commit gives up, one at a time, when it does not fit on the disk.

/// The safeguards that have been given up so far. The default is an ordinary commit.
#[derive(Debug, Clone, Default)]
pub(super) struct SpaceFallback {
    /// Why no copy is made for undo, if the copy would compete with the commit for room.
    pub no_undo_reason: Option<String>,
    /// A Haiku removal does not keep the removed packages as an old state for the boot menu.
    pub skip_boot_state: bool,
    /// A removal deletes its files outright, without a journal.
    pub skip_journal: bool,
}

/// The fallbacks that a particular change may use. Only removals allow any.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct AllowedFallbacks {
    pub can_skip_boot_state: bool,
    pub can_skip_journal: bool,
}

impl SpaceFallback {
    /// Returns the next fallback to try: first skipping the boot state, then also the journal.
    /// `None` if no allowed fallback is left.
    pub fn next_fallback(&self, allowed: AllowedFallbacks) -> Option<Self> {
        if allowed.can_skip_boot_state && !self.skip_boot_state {
            Some(Self { skip_boot_state: true, ..self.clone() })
        } else if allowed.can_skip_journal && !self.skip_journal {
            Some(Self { skip_journal: true, ..self.clone() })
        } else {
            None
        }
    }
}
