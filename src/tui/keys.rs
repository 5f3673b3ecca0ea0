//! The key bindings. The help page and the footer are generated from them, so both show any keys
//! that the user has changed in the config.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use crate::base::{Error, Result, text};
use crate::config::Preference;

/// Something that a key can do. [`BINDING_GROUPS`] has the description of each.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeyAction {
    Up,
    Down,
    PageUp,
    PageDown,
    HalfPageUp,
    HalfPageDown,
    Top,
    Bottom,
    Fold,
    Unfold,
    Open,
    Back,
    NextPanelTab,
    PreviousPanelTab,
    Search,
    EditSearch,
    Groups,
    CycleSort,
    Install,
    Remove,
    Upgrade,
    ToggleQueued,
    UpgradeAll,
    ConfirmQueue,
    ClearQueue,
    Apply,
    Decline,
    CancelJob,
    InstallNoDeps,
    ForceRemove,
    Autoremove,
    ToggleHold,
    Undo,
    DeleteBootStates,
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
    Suspend,
    OpenManual,
    ViewerPageDown,
    NextMatch,
    PreviousMatch,
    ToggleWrap,
    ToggleHex,
    NextEncoding,
}

/// Where a binding applies. A key may do one thing in the file viewer and another outside it.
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
            | HalfPageUp | HalfPageDown | CancelJob | Help | Quit | Suspend => true,
            _ => scope == KeyScope::Browser,
        }
    }

    fn shares_scope_with(self, other: Self) -> bool {
        [KeyScope::Browser, KeyScope::Viewer]
            .into_iter()
            .any(|scope| self.applies_in(scope) && other.applies_in(scope))
    }
}

/// An action with its default keys and its help text.
pub struct DefaultBinding {
    pub action: KeyAction,
    /// The action's name in the `[keys]` table of the config.
    config_name: &'static str,
    /// Key names, separated by spaces.
    keys: &'static str,
    pub description: &'static str,
}

const fn bind(
    action: KeyAction,
    config_name: &'static str,
    keys: &'static str,
    description: &'static str,
) -> DefaultBinding {
    DefaultBinding { action, config_name, keys, description }
}

/// All actions, under the headings of the help page.
pub const BINDING_GROUPS: [(&str, &[DefaultBinding]); 4] = [
    (
        "Move and search",
        &[
            bind(KeyAction::Up, "up", "up k ctrl-p", "move up"),
            bind(KeyAction::Down, "down", "down j ctrl-n", "move down"),
            bind(KeyAction::PageUp, "page_up", "pgup ctrl-b", "page up"),
            bind(KeyAction::PageDown, "page_down", "pgdn ctrl-f", "page down"),
            bind(KeyAction::HalfPageUp, "half_page_up", "ctrl-u", "half a page up"),
            bind(KeyAction::HalfPageDown, "half_page_down", "ctrl-d", "half a page down"),
            bind(KeyAction::Top, "top", "home g", "go to the top"),
            bind(KeyAction::Bottom, "bottom", "end G", "go to the bottom"),
            bind(KeyAction::Search, "search", "/", "start a new search"),
            bind(KeyAction::EditSearch, "edit_search", "e", "edit the current search"),
            bind(KeyAction::Groups, "groups", "f", "filter by category or state"),
            bind(KeyAction::CycleSort, "sort", "s", "sort by name, state or size"),
            bind(KeyAction::Open, "open", "enter", "open the selected item"),
            bind(KeyAction::OpenManual, "read", "r", "read the README or manual"),
            bind(KeyAction::Back, "back", "esc", "go back"),
            bind(KeyAction::NextPanelTab, "next_tab", "tab", "next tab of the details"),
            bind(
                KeyAction::PreviousPanelTab,
                "previous_tab",
                "backtab",
                "previous tab of the details",
            ),
            bind(KeyAction::Unfold, "unfold", "right l", "expand"),
            bind(KeyAction::Fold, "fold", "left h", "collapse"),
        ],
    ),
    (
        "Make changes",
        &[
            bind(KeyAction::Install, "install", "i", "install or reinstall"),
            bind(KeyAction::Remove, "remove", "d", "remove"),
            bind(KeyAction::Upgrade, "upgrade", "u", "upgrade"),
            bind(KeyAction::ToggleQueued, "queue", "space", "queue or unqueue a change"),
            bind(KeyAction::UpgradeAll, "upgrade_all", "U", "queue all upgrades"),
            bind(KeyAction::ConfirmQueue, "confirm", "c", "review the queue"),
            bind(KeyAction::ClearQueue, "clear_queue", "C", "clear the queue"),
            bind(KeyAction::Apply, "apply", "y", "in Confirm: apply"),
            bind(KeyAction::Decline, "decline", "n", "in Confirm: go back"),
            bind(KeyAction::CancelJob, "cancel", "x", "cancel the running job"),
            bind(KeyAction::InstallNoDeps, "install_alone", "I", "install without dependencies"),
            bind(KeyAction::ForceRemove, "force_remove", "D", "remove even if needed"),
            bind(KeyAction::Autoremove, "autoremove", "X", "remove unused dependencies"),
            bind(KeyAction::ToggleHold, "hold", "=", "hold or unhold the version"),
            bind(KeyAction::Undo, "undo", "z", "undo the last change"),
            bind(
                KeyAction::DeleteBootStates,
                "delete_boot_states",
                "B",
                "delete boot states (Haiku)",
            ),
            bind(KeyAction::CopyToDiskWithDeps, "copy_all", "A", "copy to a disk (KittenOS)"),
            bind(KeyAction::CopyToDiskNoDeps, "put", "p", "copy without dependencies"),
            bind(KeyAction::Mirror, "mirror", "M", "copy the queue to a mirror"),
        ],
    ),
    (
        "Go to",
        &[
            bind(KeyAction::Problems, "problems", "!", "problems"),
            bind(KeyAction::History, "history", "H", "history"),
            bind(KeyAction::Alternatives, "alternatives", "v", "alternatives (KISS)"),
            bind(KeyAction::Sources, "sources", "S", "sources and warnings"),
            bind(KeyAction::Output, "output", "L", "output of the last job"),
            bind(KeyAction::NextTarget, "next_target", "]", "next target (or 1-9)"),
            bind(KeyAction::PreviousTarget, "previous_target", "[", "previous target"),
            bind(KeyAction::AddDisk, "add_disk", "a", "add a target"),
            bind(KeyAction::Refresh, "refresh", "R", "refresh the sources"),
            bind(KeyAction::Help, "help", "? f1", "help"),
            bind(KeyAction::Quit, "quit", "q", "quit, or close the viewer"),
            bind(KeyAction::Suspend, "suspend", "ctrl-z", "suspend"),
        ],
    ),
    (
        "In the file viewer",
        &[
            bind(KeyAction::ViewerPageDown, "more", "space", "page down"),
            bind(KeyAction::NextMatch, "next_match", "n", "next match"),
            bind(KeyAction::PreviousMatch, "previous_match", "N", "previous match"),
            bind(KeyAction::ToggleWrap, "wrap", "w", "toggle line wrapping"),
            bind(KeyAction::ToggleHex, "hex", "b", "toggle hexadecimal"),
            bind(KeyAction::NextEncoding, "encoding", "e", "try another encoding"),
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

/// A key and its modifiers, without Shift, which the character's case already shows.
type Key = (KeyCode, KeyModifiers);

/// Parses a key name such as `q`, `enter`, `f5` or `ctrl-r`.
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

/// Returns the event that pressing the key called `name` produces.
pub fn key_event_named(name: &str) -> Option<KeyEvent> {
    parse_key(name).map(|(code, modifiers)| KeyEvent::new(code, modifiers))
}

struct Binding {
    key: Key,
    /// The key as the config or the defaults spell it.
    key_name: String,
    action: KeyAction,
}

fn default_bindings() -> impl Iterator<Item = &'static DefaultBinding> {
    BINDING_GROUPS.iter().flat_map(|(_, bindings)| *bindings)
}

/// The bindings in effect: the defaults, overridden by the config.
pub struct Keymap {
    /// The user's bindings come first. No key has two actions in one scope.
    bindings: Vec<Binding>,
}

impl Keymap {
    /// Builds the keymap from the config's `[keys]` table. An action that is listed there loses its
    /// default keys, and a key that is listed there loses its default action.
    pub fn new(preferences: &[Preference]) -> Result<Self> {
        let mut keymap = Self { bindings: Vec::new() };
        for preference in preferences {
            keymap.add_preference(preference)?;
        }
        for default in default_bindings() {
            if preferences.iter().any(|preference| preference.name == default.config_name) {
                continue;
            }
            for name in default.keys.split(' ') {
                if let Some(key) = parse_key(name)
                    && !keymap.would_clash(key, default.action)
                {
                    keymap.bindings.push(Binding {
                        key,
                        key_name: name.into(),
                        action: default.action,
                    });
                }
            }
        }
        Ok(keymap)
    }

    fn add_preference(&mut self, preference: &Preference) -> Result<()> {
        let Preference { name, values, config_line } = preference;
        let Some(default) = default_bindings().find(|binding| binding.config_name == name) else {
            let names: Vec<_> = default_bindings().map(|binding| binding.config_name).collect();
            return Err(Error::invalid(format!("{config_line}: `{name}` is not an action"))
                .hint(text::did_you_mean_hint(name, &names)));
        };
        for value in values {
            let Some(key) = parse_key(value) else {
                return Err(Error::invalid(format!("{config_line}: \"{value}\" is not a key"))
                    .hint("write a character, or a name such as enter, f5 or ctrl-r"));
            };
            if self.would_clash(key, default.action) {
                return Err(Error::invalid(format!(
                    "{config_line}: \"{value}\" is bound to two actions"
                )));
            }
            self.bindings.push(Binding { key, key_name: value.clone(), action: default.action });
        }
        Ok(())
    }

    /// True if `key` already has another action in a scope where `action` applies.
    fn would_clash(&self, key: Key, action: KeyAction) -> bool {
        self.bindings.iter().any(|bound| {
            bound.key == key && bound.action != action && bound.action.shares_scope_with(action)
        })
    }

    pub fn action_for(&self, event: &KeyEvent, scope: KeyScope) -> Option<KeyAction> {
        let modifiers = event.modifiers - KeyModifiers::SHIFT;
        let action = self.bound_action((event.code, modifiers), scope);
        // Windows reports a character that is typed with AltGr as Ctrl-Alt plus that character.
        let is_altgr = modifiers == KeyModifiers::CONTROL | KeyModifiers::ALT
            && matches!(event.code, KeyCode::Char(c) if !c.is_ascii_alphanumeric());
        if action.is_none() && is_altgr {
            return self.bound_action((event.code, KeyModifiers::NONE), scope);
        }
        action
    }

    fn bound_action(&self, key: Key, scope: KeyScope) -> Option<KeyAction> {
        self.bindings
            .iter()
            .find(|binding| binding.key == key && binding.action.applies_in(scope))
            .map(|binding| binding.action)
    }

    /// Returns the names of all keys that are bound to `action`.
    pub fn key_names(&self, action: KeyAction) -> impl Iterator<Item = &str> {
        self.bindings
            .iter()
            .filter(move |binding| binding.action == action)
            .map(|binding| binding.key_name.as_str())
    }

    /// Returns the key to name in a hint about `action`.
    pub fn key_name(&self, action: KeyAction) -> &str {
        self.key_names(action).next().unwrap_or("(no key)")
    }
}
