//! The one table of keys. Help and the footer are made from it, so they follow the config.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use crate::base::{Error, Result, text};
use crate::config::Preference;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Up,
    Down,
    PageUp,
    PageDown,
    Top,
    Bottom,
    Fold,
    Unfold,
    Open,
    Back,
    NextTab,
    PreviousTab,
    Search,
    Groups,
    Sort,
    Install,
    Remove,
    Upgrade,
    Queue,
    UpgradeAll,
    Confirm,
    Apply,
    Decline,
    Cancel,
    InstallAlone,
    ForceRemove,
    Autoremove,
    Hold,
    Undo,
    CopyAll,
    Put,
    Mirror,
    Problems,
    History,
    Alternatives,
    Sources,
    Output,
    NextTarget,
    PreviousTarget,
    AddDisk,
    Refresh,
    Help,
    Quit,
    Manual,
    More,
    NextMatch,
    PreviousMatch,
    Wrap,
    Hex,
    Encoding,
}

/// The viewer has keys of its own, which may mean something else outside it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    Browser,
    Viewer,
}

impl Action {
    fn holds_in(self, scope: Scope) -> bool {
        use Action::*;
        match self {
            More | NextMatch | PreviousMatch | Wrap | Hex | Encoding => scope == Scope::Viewer,
            Up | Down | PageUp | PageDown | Top | Bottom | Fold | Unfold | Open | Back | Search
            | Cancel | Help | Quit => true,
            _ => scope == Scope::Browser,
        }
    }

    fn meets(self, other: Self) -> bool {
        [Scope::Browser, Scope::Viewer]
            .into_iter()
            .any(|scope| self.holds_in(scope) && other.holds_in(scope))
    }
}

/// An action, its name in the config, its default keys, and what it does.
pub type Binding = (Action, &'static str, &'static str, &'static str);

pub const GROUPS: [(&str, &[Binding]); 4] = [
    (
        "Move and look",
        &[
            (Action::Up, "up", "up k", "up"),
            (Action::Down, "down", "down j", "down"),
            (Action::PageUp, "page_up", "pgup", "a page up"),
            (Action::PageDown, "page_down", "pgdn", "a page down"),
            (Action::Top, "top", "home g", "to the top"),
            (Action::Bottom, "bottom", "end G", "to the bottom"),
            (Action::Search, "search", "/", "search"),
            (Action::Groups, "groups", "f", "pick a group of packages"),
            (Action::Sort, "sort", "s", "sort by name, state or size"),
            (Action::Open, "open", "enter", "open the panel; follow"),
            (Action::Manual, "read", "r", "read the README or manual"),
            (Action::Back, "back", "esc", "go back"),
            (Action::NextTab, "next_tab", "tab", "next panel tab"),
            (Action::PreviousTab, "previous_tab", "backtab", "previous panel tab"),
            (Action::Unfold, "unfold", "right l", "unfold a branch or a step"),
            (Action::Fold, "fold", "left h", "fold it"),
        ],
    ),
    (
        "Change",
        &[
            (Action::Install, "install", "i", "install, or install again"),
            (Action::Remove, "remove", "d", "remove"),
            (Action::Upgrade, "upgrade", "u", "upgrade"),
            (Action::Queue, "queue", "space", "queue or unqueue"),
            (Action::UpgradeAll, "upgrade_all", "U", "queue all upgrades"),
            (Action::Confirm, "confirm", "c", "confirm the queue"),
            (Action::Apply, "apply", "y", "in Confirm: apply"),
            (Action::Decline, "decline", "n", "in Confirm: go back"),
            (Action::Cancel, "cancel", "x", "cancel the job"),
            (Action::InstallAlone, "install_alone", "I", "install, no dependencies"),
            (Action::ForceRemove, "force_remove", "D", "remove, unchecked"),
            (Action::Autoremove, "autoremove", "X", "remove what is unused"),
            (Action::Hold, "hold", "=", "hold, or lift the hold"),
            (Action::Undo, "undo", "z", "undo the last transaction"),
            (Action::CopyAll, "copy_all", "A", "copy to a disk, with deps"),
            (Action::Put, "put", "p", "copy to a disk, alone"),
            (Action::Mirror, "mirror", "M", "send the queue to a mirror"),
        ],
    ),
    (
        "Go to",
        &[
            (Action::Problems, "problems", "!", "problems"),
            (Action::History, "history", "H", "history"),
            (Action::Alternatives, "alternatives", "v", "alternatives"),
            (Action::Sources, "sources", "S", "sources and warnings"),
            (Action::Output, "output", "L", "the job's output"),
            (Action::NextTarget, "next_target", "]", "next target (or 1-9)"),
            (Action::PreviousTarget, "previous_target", "[", "previous target"),
            (Action::AddDisk, "add_disk", "a", "add your own disk"),
            (Action::Refresh, "refresh", "R", "refresh the sources"),
            (Action::Help, "help", "? f1", "help"),
            (Action::Quit, "quit", "q", "quit (Ctrl-C always does)"),
        ],
    ),
    (
        "In the viewer",
        &[
            (Action::More, "more", "space", "a page down"),
            (Action::NextMatch, "next_match", "n", "the next match"),
            (Action::PreviousMatch, "previous_match", "N", "the match before"),
            (Action::Wrap, "wrap", "w", "wrap long lines, or not"),
            (Action::Hex, "hex", "b", "bytes in hex, or text"),
            (Action::Encoding, "encoding", "e", "another encoding"),
        ],
    ),
];

const NAMED: [(&str, KeyCode); 16] = [
    ("up", KeyCode::Up),
    ("down", KeyCode::Down),
    ("left", KeyCode::Left),
    ("right", KeyCode::Right),
    ("pgup", KeyCode::PageUp),
    ("pgdn", KeyCode::PageDown),
    ("home", KeyCode::Home),
    ("end", KeyCode::End),
    ("enter", KeyCode::Enter),
    ("esc", KeyCode::Esc),
    ("tab", KeyCode::Tab),
    ("backtab", KeyCode::BackTab),
    ("space", KeyCode::Char(' ')),
    ("backspace", KeyCode::Backspace),
    ("delete", KeyCode::Delete),
    ("insert", KeyCode::Insert),
];

/// Shift is left out: it is already in the character.
type Key = (KeyCode, KeyModifiers);

fn parse_key(text: &str) -> Option<Key> {
    let lower = text.to_ascii_lowercase();
    for (prefix, modifier) in [("ctrl-", KeyModifiers::CONTROL), ("alt-", KeyModifiers::ALT)] {
        if let Some(rest) = lower.strip_prefix(prefix) {
            return parse_key(rest).map(|(code, others)| (code, others | modifier));
        }
    }
    let named = NAMED.iter().find(|(name, _)| *name == lower).map(|(_, code)| *code);
    let function = || Some(KeyCode::F(lower.strip_prefix('f')?.parse().ok()?));
    Some((text.parse().ok().map(KeyCode::Char).or(named).or_else(function)?, KeyModifiers::NONE))
}

pub struct Keymap {
    /// The user's come first, and no key has two actions in one scope.
    bindings: Vec<(Key, String, Action)>,
}

impl Keymap {
    pub fn new(preferences: &[Preference]) -> Result<Self> {
        let all = || GROUPS.iter().flat_map(|(_, bindings)| *bindings);
        let mut bindings: Vec<(Key, String, Action)> = Vec::new();
        for Preference { name, values, place } in preferences {
            let names: Vec<_> = all().map(|binding| binding.1).collect();
            let unknown = || {
                Error::invalid(format!("{place}: `{name}` is not an action"))
                    .hint(text::closest_hint(name, &names))
            };
            let action = all().find(|binding| binding.1 == name).ok_or_else(unknown)?.0;
            for value in values {
                let not_a_key = || {
                    Error::invalid(format!("{place}: \"{value}\" is not a key"))
                        .hint("write a character, or a name such as enter, f5 or ctrl-r")
                };
                let key = parse_key(value).ok_or_else(not_a_key)?;
                if bindings.iter().any(|(taken, _, other)| {
                    *taken == key && *other != action && other.meets(action)
                }) {
                    return Err(Error::invalid(format!(
                        "{place}: \"{value}\" is given to two actions"
                    )));
                }
                bindings.push((key, value.clone(), action));
            }
        }
        for (action, _, keys, _) in all()
            .filter(|binding| !preferences.iter().any(|preference| preference.name == binding.1))
        {
            for (key, name) in keys.split(' ').filter_map(|name| Some((parse_key(name)?, name))) {
                if !bindings.iter().any(|(taken, _, other)| *taken == key && other.meets(*action)) {
                    bindings.push((key, name.to_owned(), *action));
                }
            }
        }
        Ok(Self { bindings })
    }

    pub fn action(&self, event: &KeyEvent, scope: Scope) -> Option<Action> {
        let key = (event.code, event.modifiers - KeyModifiers::SHIFT);
        // Windows reports a character that is typed with AltGr as one with Ctrl and Alt.
        let typed_with_altgr = matches!(key, (KeyCode::Char(c), held) if held == KeyModifiers::CONTROL | KeyModifiers::ALT && !c.is_ascii_alphanumeric());
        let as_typed =
            || self.bound((key.0, KeyModifiers::NONE), scope).filter(|_| typed_with_altgr);
        self.bound(key, scope).or_else(as_typed)
    }

    fn bound(&self, key: Key, scope: Scope) -> Option<Action> {
        self.bindings
            .iter()
            .find(|(known, _, action)| *known == key && action.holds_in(scope))
            .map(|(.., action)| *action)
    }

    pub fn names(&self, action: Action) -> impl Iterator<Item = &str> {
        self.bindings
            .iter()
            .filter(move |(.., other)| *other == action)
            .map(|(_, name, _)| name.as_str())
    }

    pub fn name(&self, action: Action) -> &str {
        self.names(action).next().unwrap_or("(no key)")
    }
}
