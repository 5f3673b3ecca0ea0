//! Draws the footer, which shows the most useful keys for the current page and selection.

use std::ops::Range;

use crossterm::event::KeyEvent;
use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::Line;

use super::document::styled_span;
use crate::operations::change::proposal::Proposal;
use crate::plan::RequestItem;
use crate::tui::keys::{KeyAction, key_event_named};
use crate::tui::state::{
    App, ConfirmPage, Focus, Link, Loadable, Page, SetupControl, SetupPage, SetupStage,
    likely_change,
};

/// The actions whose hints are dropped first when the footer is too narrow, in that order.
const DROPPED_FIRST: [KeyAction; 5] =
    [KeyAction::OpenManual, KeyAction::Groups, KeyAction::Back, KeyAction::Open, KeyAction::Search];

struct Hint {
    /// `None` for a key that cannot be changed in the config.
    action: Option<KeyAction>,
    key: String,
    label: String,
}

impl Hint {
    fn width(&self) -> usize {
        self.key.len() + self.label.len() + 3
    }
}

/// Collects the hints for the current state, from left to right.
struct Hints<'a> {
    app: &'a App,
    /// The link that is selected on the focused page.
    link: Option<&'a Link>,
    list: Vec<Hint>,
}

impl Hints<'_> {
    /// Adds a hint for a key that cannot be changed in the config.
    fn fixed(&mut self, key: &str, label: &str) {
        self.list.push(Hint { action: None, key: key.into(), label: label.into() });
    }

    fn action(&mut self, action: KeyAction, label: &str) {
        let key = self.app.keymap.key_name(action).into();
        self.list.push(Hint { action: Some(action), key, label: label.into() });
    }

    fn add_for_page(&mut self) {
        let app = self.app;
        match &app.page {
            _ if app.asking_to_quit => {
                self.action(KeyAction::Apply, "quit");
                self.action(KeyAction::Decline, "stay");
            }
            Page::Browse if app.current_tab().focus == Focus::Search => self.add_for_search(),
            Page::Browse if app.last_change.is_some() || app.current_tab().has_unread_notices => {
                self.add_for_result()
            }
            Page::Browse if app.current_tab().focus == Focus::Panel => self.add_for_panel(),
            Page::Browse => self.add_for_list(),
            Page::Confirm(confirm) => self.add_for_confirm(confirm),
            Page::Setup(setup) => self.add_for_setup(setup),
            Page::Viewer(_) => self.add_for_viewer(),
            Page::Mirror(_) => {
                self.fixed("tab", "complete");
                self.fixed("enter", "copy");
                self.fixed("esc", "back");
            }
            page => {
                self.add_for_simple_page(page);
                self.action(KeyAction::Back, "back");
            }
        }
    }

    fn add_for_simple_page(&mut self, page: &Page) {
        match page {
            Page::Problems(_) => {
                match self.link {
                    Some(Link::Fix(..)) => {
                        self.action(KeyAction::Open, "fix");
                        self.action(KeyAction::ToggleQueued, "queue the fix");
                    }
                    Some(Link::Row(_)) => self.action(KeyAction::Open, "go to the package"),
                    Some(_) => self.action(KeyAction::Open, "expand or collapse"),
                    None => {}
                }
                self.add_review_queue();
            }
            Page::Groups(_) => self.action(KeyAction::Open, "show these packages"),
            Page::History(Loadable::Ready(all))
                if all.iter().any(|transaction| transaction.can_be_undone()) =>
            {
                self.action(KeyAction::Undo, "undo the last change");
            }
            Page::Alternatives(_) if self.link.is_some() => {
                self.action(KeyAction::Open, "make it active")
            }
            Page::Sources => {
                self.action(KeyAction::Open, "add or remove sources");
                self.action(KeyAction::Refresh, "refresh");
            }
            Page::Help | Page::Output { .. } => self.action(KeyAction::Down, "scroll"),
            _ => {}
        }
    }

    fn add_for_search(&mut self) {
        if !self.app.current_tab().search.completions.words.is_empty() {
            self.fixed("tab", "complete");
        }
        self.fixed("enter", "to the list");
        self.fixed("!", "not");
        self.fixed("'", "exact");
        self.fixed("^", "start");
        self.fixed("$", "end");
        self.fixed("esc", "cancel");
    }

    fn add_for_result(&mut self) {
        self.action(KeyAction::Open, "dismiss");
        if !self.app.output.is_empty() {
            self.action(KeyAction::Output, "output");
        }
        if self.app.can_undo_last_outcome() {
            self.action(KeyAction::Undo, "undo");
        }
        self.add_review_queue();
        self.action(KeyAction::Help, "help");
        self.action(KeyAction::Quit, "quit");
    }

    fn add_for_list(&mut self) {
        let tab = self.app.current_tab();
        self.action(KeyAction::Search, "search");
        if !tab.search.input.value().is_empty() {
            self.action(KeyAction::Back, "clear");
        }
        self.action(KeyAction::Groups, "filter");
        if let Some(row) = tab.active_row() {
            self.action(KeyAction::Open, "details");
            self.action(KeyAction::OpenManual, "readme");
            self.add_package_changes();
            let label = match likely_change(row) {
                _ if tab.queue.contains(row.id) => "unqueue",
                RequestItem::Remove { .. } => "queue removal",
                RequestItem::Upgrade { .. } => "queue upgrade",
                _ => "queue install",
            };
            self.action(KeyAction::ToggleQueued, label);
        }
        self.add_review_queue();
        self.action(KeyAction::Help, "help");
        self.action(KeyAction::Quit, "quit");
    }

    fn add_for_panel(&mut self) {
        self.action(KeyAction::NextPanelTab, "next tab");
        match self.link {
            Some(Link::File(_)) => self.action(KeyAction::Open, "view"),
            Some(Link::Foldable(_)) => self.action(KeyAction::Open, "expand or collapse"),
            Some(Link::Dependency(..)) => {
                self.action(KeyAction::Open, "follow");
                self.action(KeyAction::Unfold, "expand");
            }
            Some(Link::Row(_)) => self.action(KeyAction::Open, "follow"),
            Some(Link::Version(_)) => self.action(KeyAction::Open, "show"),
            _ => {}
        }
        self.action(KeyAction::OpenManual, "readme");
        self.add_package_changes();
        self.add_review_queue();
        self.action(KeyAction::Back, "back");
        self.action(KeyAction::Help, "help");
    }

    fn add_package_changes(&mut self) {
        let Some(row) = self.app.current_tab().active_row() else { return };
        if row.available_upgrade().is_some() {
            self.action(KeyAction::Upgrade, "upgrade");
        }
        if row.installed().is_some() {
            self.action(KeyAction::Remove, "remove");
        } else {
            self.action(KeyAction::Install, "install");
        }
    }

    fn add_review_queue(&mut self) {
        let count = self.app.current_tab().queue.change_count();
        if count > 0 {
            self.action(KeyAction::ConfirmQueue, &format!("confirm ({count})"));
        }
    }

    fn add_for_confirm(&mut self, confirm: &ConfirmPage) {
        match confirm.proposal.ready().map(|proposal| &**proposal) {
            Some(Proposal::Refused { resolutions, .. }) => match resolutions.len().min(9) {
                0 => {}
                1 => self.fixed("1", "use the suggestion"),
                count => self.fixed(&format!("1-{count}"), "choose a suggestion"),
            },
            Some(Proposal::Ready { preview, .. }) => {
                let has_licences =
                    preview.package_plan().is_some_and(|packages| !packages.licences.is_empty());
                self.action(
                    KeyAction::Apply,
                    if has_licences { "accept the licences and apply" } else { "apply" },
                );
                if matches!(self.link, Some(Link::Foldable(_))) {
                    self.action(KeyAction::Open, "show files");
                    if confirm.queued_items().is_some() {
                        self.action(KeyAction::Remove, "drop row");
                    }
                }
            }
            _ => {}
        }
        if confirm.queued_items().is_some() && !self.app.current_tab().queue.is_empty() {
            self.action(KeyAction::ClearQueue, "clear queue");
        }
        self.action(KeyAction::Decline, "go back");
    }

    fn add_for_setup(&mut self, setup: &SetupPage) {
        let is_choosing_sources = matches!(setup.stage, SetupStage::ChooseSources(..));
        if setup.controls().len() > 1 {
            self.fixed("up down", "move");
        }
        match setup.focused_control() {
            SetupControl::PathField if !is_choosing_sources => {
                self.fixed("tab", "complete");
                self.fixed("enter", "continue");
            }
            SetupControl::PathField if !setup.typed_path().is_empty() => {
                self.fixed("tab", "complete");
                self.fixed("enter", "add this source");
            }
            SetupControl::PathField | SetupControl::NameField => self.fixed("enter", "next"),
            SetupControl::Choice(_) if is_choosing_sources => self.fixed("space", "tick or untick"),
            SetupControl::BootableCheckbox => self.fixed("space", "tick or untick"),
            SetupControl::Choice(_) => self.fixed("enter", "choose"),
            SetupControl::SaveButton => self.fixed("enter", "save"),
        }
        self.fixed("esc", "back");
    }

    fn add_for_viewer(&mut self) {
        let Some(view) = self.app.file_view() else { return self.action(KeyAction::Quit, "close") };
        if view.search_input.is_some() {
            if view.is_hex {
                self.fixed("cd 21", "finds bytes");
            }
            self.fixed("enter", "find");
            self.fixed("esc", "cancel");
            return;
        }
        self.action(KeyAction::Search, "search");
        if !view.search_text.is_empty() {
            self.action(KeyAction::NextMatch, "next");
        }
        if view.is_hex {
            self.action(KeyAction::ToggleHex, "text");
        } else {
            self.action(KeyAction::ToggleWrap, if view.wrap_lines { "unwrap" } else { "wrap" });
            self.action(KeyAction::ToggleHex, "hex");
            self.action(KeyAction::NextEncoding, "encoding");
        }
        self.action(KeyAction::Quit, "close");
        self.action(KeyAction::Help, "help");
    }
}

/// Returns the hints that fit on the screen. The last two, such as help and quit, are dropped last.
fn visible_hints(app: &App, link: Option<&Link>) -> Vec<Hint> {
    let mut hints = Hints { app, link, list: Vec::new() };
    hints.add_for_page();
    let mut list = hints.list;
    while list.len() > 2
        && list.iter().map(Hint::width).sum::<usize>() > usize::from(app.area.width) + 1
    {
        let droppable = &list[..list.len() - 2];
        let optional = DROPPED_FIRST
            .iter()
            .find_map(|&action| droppable.iter().position(|hint| hint.action == Some(action)));
        list.remove(optional.unwrap_or(if list.len() > 3 { 1 } else { 2 }));
    }
    list
}

/// Returns the screen columns of each hint that names one key, with that key.
pub fn clickable_keys(app: &App, link: Option<&Link>) -> Vec<(Range<u16>, KeyEvent)> {
    let mut keys = Vec::new();
    let mut start = 0;
    for hint in visible_hints(app, link) {
        let end = start + hint.width() as u16;
        if let Some(key) = key_event_named(&hint.key) {
            keys.push((start..end, key));
        }
        start = end;
    }
    keys
}

pub fn draw(app: &App, link: Option<&Link>, frame: &mut Frame<'_>, area: Rect) {
    let spans = visible_hints(app, link).into_iter().flat_map(|Hint { key, label, .. }| {
        [
            styled_span(format!(" {key}"), app.theme.accent),
            styled_span(format!(" {label} "), app.theme.dim),
        ]
    });
    frame.render_widget(Line::from_iter(spans), area);
}
