//! The one table of keys. Help and the footer are made from it, so they follow the config.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use crate::base::{Error, Result, text};
use crate::config::Preference;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeyAction {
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
    NextPanelTab,
    PreviousPanelTab,
    Search,
    Groups,
    CycleSort,
    Install,
    Remove,
    Upgrade,
    ToggleQueued,
    UpgradeAll,
    ConfirmQueue,
    Apply,
    Decline,
    CancelJob,
    InstallNoDeps,
    ForceRemove,
    Autoremove,
    ToggleHold,
    Undo,
    CopyToDiskWithDeps,
    CopyToDiskNoDeps,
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
    OpenManual,
    ViewerPageDown,
    NextMatch,
    PreviousMatch,
    ToggleWrap,
    ToggleHex,
    NextEncoding,
}

/// The viewer has keys of its own, which may mean something else outside it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeyScope {
    Browser,
    Viewer,
}

impl KeyAction {
    fn applies_in(self, scope: KeyScope) -> bool {
        use KeyAction::*;
        match self {
            ViewerPageDown | NextMatch | PreviousMatch | ToggleWrap | ToggleHex | NextEncoding => {
                scope == KeyScope::Viewer
            }
            Up | Down | PageUp | PageDown | Top | Bottom | Fold | Unfold | Open | Back | Search
            | CancelJob | Help | Quit => true,
            _ => scope == KeyScope::Browser,
        }
    }

    fn shares_scope_with(self, other: Self) -> bool {
        [KeyScope::Browser, KeyScope::Viewer]
            .into_iter()
            .any(|scope| self.applies_in(scope) && other.applies_in(scope))
    }
}

/// An action, its name in the config, its default keys, and what it does.
pub type DefaultBinding = (KeyAction, &'static str, &'static str, &'static str);

pub const BINDING_GROUPS: [(&str, &[DefaultBinding]); 4] = [
    (
        "Move and look",
        &[
            (KeyAction::Up, "up", "up k", "up"),
            (KeyAction::Down, "down", "down j", "down"),
            (KeyAction::PageUp, "page_up", "pgup", "a page up"),
            (KeyAction::PageDown, "page_down", "pgdn", "a page down"),
            (KeyAction::Top, "top", "home g", "to the top"),
            (KeyAction::Bottom, "bottom", "end G", "to the bottom"),
            (KeyAction::Search, "search", "/", "search"),
            (KeyAction::Groups, "groups", "f", "pick a group of packages"),
            (KeyAction::CycleSort, "sort", "s", "sort by name, state or size"),
            (KeyAction::Open, "open", "enter", "open the panel; follow"),
            (KeyAction::OpenManual, "read", "r", "read the README or manual"),
            (KeyAction::Back, "back", "esc", "go back"),
            (KeyAction::NextPanelTab, "next_tab", "tab", "next panel tab"),
            (KeyAction::PreviousPanelTab, "previous_tab", "backtab", "previous panel tab"),
            (KeyAction::Unfold, "unfold", "right l", "unfold a branch or a step"),
            (KeyAction::Fold, "fold", "left h", "fold it"),
        ],
    ),
    (
        "Change",
        &[
            (KeyAction::Install, "install", "i", "install, or install again"),
            (KeyAction::Remove, "remove", "d", "remove"),
            (KeyAction::Upgrade, "upgrade", "u", "upgrade"),
            (KeyAction::ToggleQueued, "queue", "space", "queue or unqueue"),
            (KeyAction::UpgradeAll, "upgrade_all", "U", "queue all upgrades"),
            (KeyAction::ConfirmQueue, "confirm", "c", "confirm the queue"),
            (KeyAction::Apply, "apply", "y", "in Confirm: apply"),
            (KeyAction::Decline, "decline", "n", "in Confirm: go back"),
            (KeyAction::CancelJob, "cancel", "x", "cancel the job"),
            (KeyAction::InstallNoDeps, "install_alone", "I", "install, no dependencies"),
            (KeyAction::ForceRemove, "force_remove", "D", "remove, unchecked"),
            (KeyAction::Autoremove, "autoremove", "X", "remove what is unused"),
            (KeyAction::ToggleHold, "hold", "=", "hold, or lift the hold"),
            (KeyAction::Undo, "undo", "z", "undo the last transaction"),
            (KeyAction::CopyToDiskWithDeps, "copy_all", "A", "copy to a disk, with deps"),
            (KeyAction::CopyToDiskNoDeps, "put", "p", "copy to a disk, alone"),
            (KeyAction::Mirror, "mirror", "M", "send the queue to a mirror"),
        ],
    ),
    (
        "Go to",
        &[
            (KeyAction::Problems, "problems", "!", "problems"),
            (KeyAction::History, "history", "H", "history"),
            (KeyAction::Alternatives, "alternatives", "v", "alternatives"),
            (KeyAction::Sources, "sources", "S", "sources and warnings"),
            (KeyAction::Output, "output", "L", "the job's output"),
            (KeyAction::NextTarget, "next_target", "]", "next target (or 1-9)"),
            (KeyAction::PreviousTarget, "previous_target", "[", "previous target"),
            (KeyAction::AddDisk, "add_disk", "a", "add your own disk"),
            (KeyAction::Refresh, "refresh", "R", "refresh the sources"),
            (KeyAction::Help, "help", "? f1", "help"),
            (KeyAction::Quit, "quit", "q", "quit (Ctrl-C always does)"),
        ],
    ),
    (
        "In the viewer",
        &[
            (KeyAction::ViewerPageDown, "more", "space", "a page down"),
            (KeyAction::NextMatch, "next_match", "n", "the next match"),
            (KeyAction::PreviousMatch, "previous_match", "N", "the match before"),
            (KeyAction::ToggleWrap, "wrap", "w", "wrap long lines, or not"),
            (KeyAction::ToggleHex, "hex", "b", "bytes in hex, or text"),
            (KeyAction::NextEncoding, "encoding", "e", "another encoding"),
        ],
    ),
];

const NAMED_KEYS: [(&str, KeyCode); 16] = [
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
    let named = NAMED_KEYS.iter().find(|(name, _)| *name == lower).map(|(_, code)| *code);
    let function = || Some(KeyCode::F(lower.strip_prefix('f')?.parse().ok()?));
    Some((text.parse().ok().map(KeyCode::Char).or(named).or_else(function)?, KeyModifiers::NONE))
}

pub struct Keymap {
    /// The user's come first, and no key has two actions in one scope.
    bindings: Vec<(Key, String, KeyAction)>,
}

impl Keymap {
    pub fn new(preferences: &[Preference]) -> Result<Self> {
        let all = || BINDING_GROUPS.iter().flat_map(|(_, bindings)| *bindings);
        let mut bindings: Vec<(Key, String, KeyAction)> = Vec::new();
        for Preference { name, values, config_line: place } in preferences {
            let names: Vec<_> = all().map(|binding| binding.1).collect();
            let unknown = || {
                Error::invalid(format!("{place}: `{name}` is not an action"))
                    .hint(text::did_you_mean_hint(name, &names))
            };
            let action = all().find(|binding| binding.1 == name).ok_or_else(unknown)?.0;
            for value in values {
                let not_a_key = || {
                    Error::invalid(format!("{place}: \"{value}\" is not a key"))
                        .hint("write a character, or a name such as enter, f5 or ctrl-r")
                };
                let key = parse_key(value).ok_or_else(not_a_key)?;
                if bindings.iter().any(|(taken, _, other)| {
                    *taken == key && *other != action && other.shares_scope_with(action)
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
                if !bindings
                    .iter()
                    .any(|(taken, _, other)| *taken == key && other.shares_scope_with(*action))
                {
                    bindings.push((key, name.to_owned(), *action));
                }
            }
        }
        Ok(Self { bindings })
    }

    pub fn action_for(&self, event: &KeyEvent, scope: KeyScope) -> Option<KeyAction> {
        let key = (event.code, event.modifiers - KeyModifiers::SHIFT);
        // Windows reports a character that is typed with AltGr as one with Ctrl and Alt.
        let typed_with_altgr = matches!(key, (KeyCode::Char(c), held) if held == KeyModifiers::CONTROL | KeyModifiers::ALT && !c.is_ascii_alphanumeric());
        let as_typed =
            || self.bound_action((key.0, KeyModifiers::NONE), scope).filter(|_| typed_with_altgr);
        self.bound_action(key, scope).or_else(as_typed)
    }

    fn bound_action(&self, key: Key, scope: KeyScope) -> Option<KeyAction> {
        self.bindings
            .iter()
            .find(|(known, _, action)| *known == key && action.applies_in(scope))
            .map(|(.., action)| *action)
    }

    pub fn key_names(&self, action: KeyAction) -> impl Iterator<Item = &str> {
        self.bindings
            .iter()
            .filter(move |(.., other)| *other == action)
            .map(|(_, name, _)| name.as_str())
    }

    pub fn key_name(&self, action: KeyAction) -> &str {
        self.key_names(action).next().unwrap_or("(no key)")
    }
}
