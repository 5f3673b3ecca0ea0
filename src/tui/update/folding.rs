//! Folds and unfolds sections: problem causes, plan steps, folders and dependencies.

use std::collections::HashSet;

use super::confirm::unfold_step;
use super::navigation::{go_back, open_panel};
use crate::tui::state::{App, Focus, Link, Loadable, Page};

/// What a key asks of a foldable section.
#[derive(Clone, Copy)]
pub enum FoldAction {
    Fold,
    Unfold,
    Toggle,
}

impl FoldAction {
    fn should_unfold(self, is_unfolded: bool) -> bool {
        match self {
            Self::Fold => false,
            Self::Unfold => true,
            Self::Toggle => !is_unfolded,
        }
    }

    fn apply(self, unfolded: &mut HashSet<usize>, position: usize) {
        if self.should_unfold(unfolded.remove(&position)) {
            unfolded.insert(position);
        }
    }
}

/// Folds or unfolds the section that `Link::Foldable(position)` refers to on the current page.
pub fn apply_fold(app: &mut App, position: usize, action: FoldAction) {
    match &mut app.page {
        Page::Problems(problems) => action.apply(&mut problems.unfolded_causes, position),
        Page::Confirm(confirm)
            if action.should_unfold(confirm.unfolded_steps.contains_key(&position)) =>
        {
            unfold_step(confirm, &mut app.worker, position)
        }
        Page::Confirm(confirm) => _ = confirm.unfolded_steps.remove(&position),
        Page::Browse => {
            if let Loadable::Ready(tree) = &mut app.tabs[app.current_tab_id].panel.files {
                tree.update_folding(position, |is_unfolded| action.should_unfold(is_unfolded));
            }
        }
        _ => {}
    }
}

/// Handles the left and right arrow keys. Where nothing folds, they move into and out of the panel.
pub fn on_fold_key(app: &mut App, link: Option<Link>, unfolds: bool) {
    let browsing = matches!(app.page, Page::Browse);
    let focus = app.current_tab().focus;
    let unfolded = &mut app.current_tab_mut().panel.unfolded_branches;
    match link {
        Some(Link::Foldable(position)) => {
            apply_fold(app, position, if unfolds { FoldAction::Unfold } else { FoldAction::Fold })
        }
        Some(Link::Dependency(path, _)) if unfolds => _ = unfolded.insert(path),
        Some(Link::Dependency(path, _)) => unfolded.retain(|other| !other.starts_with(&path)),
        _ if browsing && unfolds && focus == Focus::List => open_panel(app),
        _ if browsing && !unfolds && focus == Focus::Panel => go_back(app),
        _ => {}
    }
}
