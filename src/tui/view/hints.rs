//! Adapts messages that name a shell command, so that they name the browser's key for it instead.

use crate::tui::keys::KeyAction;
use crate::tui::state::App;

/// A command that the browser also offers.
struct Equivalent {
    /// The words after `pawl`. `NAME` stands for a package, and a final `...` for any more words.
    pattern: &'static str,
    action: KeyAction,
    /// Completes the sentence "press KEY to …". `NAME` is replaced by the package.
    purpose: &'static str,
}

const fn equivalent(pattern: &'static str, action: KeyAction, purpose: &'static str) -> Equivalent {
    Equivalent { pattern, action, purpose }
}

static EQUIVALENTS: [Equivalent; 15] = [
    equivalent("alternatives ...", KeyAction::Alternatives, "choose between the alternatives"),
    equivalent("check", KeyAction::Problems, "see the problems and their fixes"),
    equivalent("files NAME", KeyAction::NextPanelTab, "reach the Files tab of NAME"),
    equivalent("history", KeyAction::History, "see the history"),
    equivalent("install NAME", KeyAction::Install, "install NAME, once it is selected"),
    equivalent("refresh", KeyAction::Refresh, "refresh the sources"),
    equivalent("remove NAME", KeyAction::Remove, "remove NAME, once it is selected"),
    equivalent(
        "remove NAME --force",
        KeyAction::ForceRemove,
        "remove NAME anyway, once it is selected",
    ),
    equivalent("search NAME", KeyAction::Search, "search for NAME"),
    equivalent("source ...", KeyAction::Sources, "see or change the sources"),
    equivalent("target add ...", KeyAction::AddDisk, "add a target"),
    equivalent("unhold NAME", KeyAction::ToggleHold, "unhold NAME, once it is selected"),
    equivalent("upgrade NAME", KeyAction::Upgrade, "upgrade NAME, once it is selected"),
    equivalent(
        "upgrade --home",
        KeyAction::Upgrade,
        "upgrade a package in home, once it is selected",
    ),
    equivalent("why NAME", KeyAction::Open, "see what needs NAME, once it is selected"),
];

impl Equivalent {
    /// Returns the purpose, with the package filled in, if `command` fits the pattern. A command
    /// with other flags, or with a version, does something that the key would not.
    fn purpose_for(&self, command: &str) -> Option<String> {
        let mut words = command.split(' ');
        let mut package = "";
        for expected in self.pattern.split(' ') {
            match (expected, words.next()) {
                ("...", _) => return Some(self.purpose.into()),
                ("NAME", Some(word)) if !word.starts_with('-') && !word.contains('=') => {
                    package = word
                }
                (_, Some(word)) if word == expected => {}
                _ => return None,
            }
        }
        words.next().is_none().then(|| self.purpose.replace("NAME", package))
    }
}

/// Returns the key action and the purpose for the command that `clause` quotes.
fn find_equivalent(clause: &str) -> Option<(KeyAction, String)> {
    let (_, rest) = clause.split_once("`pawl ")?;
    let (command, _) = rest.split_once('`')?;
    EQUIVALENTS.iter().find_map(|known| Some((known.action, known.purpose_for(command)?)))
}

/// Replaces each clause of `message` that quotes a command, as in ``run `pawl refresh` ``, with the
/// key that does the same. Clauses are separated by semicolons. Other commands are left as they
/// are.
pub fn with_keys(app: &App, message: &str) -> String {
    let adapt = |clause: &str| {
        let (action, purpose) = find_equivalent(clause)?;
        let press = format!("press {} to {purpose}", app.keymap.key_name(action));
        // Other advice before the command is kept, unless it is to add a flag.
        Some(match clause.split_once(", or ") {
            Some((other, _)) if !other.contains(" --") && !other.contains('`') => {
                format!("{other}, or {press}")
            }
            _ => press,
        })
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
    fn a_key_replaces_only_a_command_that_does_the_same() {
        let action = |clause| find_equivalent(clause).map(|(action, _)| action);
        assert_eq!(action("run `pawl check`"), Some(KeyAction::Problems));
        assert_eq!(action("run `pawl source add DIR`"), Some(KeyAction::Sources));
        assert_eq!(action("run `pawl remove a --force`"), Some(KeyAction::ForceRemove));
        assert_eq!(action("run `pawl checksum`"), None);
        assert_eq!(action("run `pawl install a --remove b`"), None);
        assert_eq!(action("run `pawl install a=1.0`"), None);
        assert_eq!(find_equivalent("run `pawl search zip`").unwrap().1, "search for zip");
    }
}
