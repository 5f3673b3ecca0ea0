//! Adapts messages that name a shell command, so that they name the browser's key for it instead.

use crate::tui::keys::KeyAction;
use crate::tui::state::App;

/// A command that the browser also offers.
struct Equivalent {
    /// The start of the command, after `pawl`.
    command: &'static str,
    action: KeyAction,
    /// Completes the sentence "press KEY to …".
    purpose: &'static str,
}

const fn equivalent(command: &'static str, action: KeyAction, purpose: &'static str) -> Equivalent {
    Equivalent { command, action, purpose }
}

static EQUIVALENTS: [Equivalent; 13] = [
    equivalent("alternatives", KeyAction::Alternatives, "choose between the alternatives"),
    equivalent("check", KeyAction::Problems, "see the problems and their fixes"),
    equivalent("files", KeyAction::NextPanelTab, "reach the package's Files tab"),
    equivalent("history", KeyAction::History, "see the history"),
    equivalent("install", KeyAction::Install, "install it, with the package selected"),
    equivalent("refresh", KeyAction::Refresh, "refresh the sources"),
    equivalent("remove", KeyAction::Remove, "remove it, with the package selected"),
    equivalent("search", KeyAction::Search, "search for it"),
    equivalent("source", KeyAction::Sources, "see or change the sources"),
    equivalent("target add", KeyAction::AddDisk, "add a target"),
    equivalent("unhold", KeyAction::ToggleHold, "unhold it, with the package selected"),
    equivalent("upgrade", KeyAction::Upgrade, "upgrade it, with the package selected"),
    equivalent("why", KeyAction::Open, "see why, with the package selected"),
];

/// Returns the browser's equivalent of the command that `clause` quotes, matching whole words.
fn find_equivalent(clause: &str) -> Option<&'static Equivalent> {
    let (_, command) = clause.split_once("`pawl ")?;
    EQUIVALENTS.iter().find(|known| {
        command.strip_prefix(known.command).is_some_and(|rest| rest.starts_with([' ', '`']))
    })
}

/// Replaces each clause of `message` that quotes a command, as in ``run `pawl refresh` ``, with the
/// key that does the same. Clauses are separated by semicolons. Other commands are left as they
/// are.
pub fn with_keys(app: &App, message: &str) -> String {
    let adapt = |clause: &str| {
        let found = find_equivalent(clause)?;
        Some(format!("press {} to {}", app.keymap.key_name(found.action), found.purpose))
    };
    let clauses: Vec<_> = message
        .split("; ")
        .map(|clause| adapt(clause).unwrap_or_else(|| clause.to_owned()))
        .collect();
    clauses.join("; ")
}

/// Like [`with_keys`], for a warning or a note. Its first clause states the fact, and so is kept.
pub fn with_keys_after_first_clause(app: &App, message: &str) -> String {
    match message.split_once("; ") {
        Some((fact, advice)) => format!("{fact}; {}", with_keys(app, advice)),
        None => message.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::{KeyAction, find_equivalent};

    #[test]
    fn a_command_is_matched_by_its_whole_name() {
        let action = |clause| find_equivalent(clause).map(|found| found.action);
        assert_eq!(action("run `pawl check`"), Some(KeyAction::Problems));
        assert_eq!(action("run `pawl source add DIR`"), Some(KeyAction::Sources));
        assert_eq!(action("run `pawl checksum`"), None);
    }
}
