//! Folding and unfolding, on whichever page has something that folds.

use std::collections::HashSet;

use super::confirm::unfold_step;
use super::navigation::{go_back, open_panel};
use crate::tui::state::{App, Focus, Link, Loadable, Page};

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

    fn apply(self, unfolded: &mut HashSet<usize>, part: usize) {
        if self.should_unfold(unfolded.remove(&part)) {
            unfolded.insert(part);
        }
    }
}

pub fn apply_fold(app: &mut App, part: usize, how: FoldAction) {
    match &mut app.page {
        Page::Problems(problems) => how.apply(&mut problems.unfolded_causes, part),
        Page::Confirm(confirm) if how.should_unfold(confirm.unfolded_steps.contains_key(&part)) => {
            unfold_step(confirm, &mut app.worker, part)
        }
        Page::Confirm(confirm) => _ = confirm.unfolded_steps.remove(&part),
        Page::Browse => {
            if let Loadable::Ready(tree) = &mut app.tabs[app.current_tab_id].panel.files {
                tree.update_folding(part, |is_unfolded| how.should_unfold(is_unfolded));
            }
        }
        _ => {}
    }
}

/// The arrow keys. Where nothing folds, they lead into the panel and out of it.
pub fn on_fold_key(app: &mut App, link: Option<Link>, unfolds: bool) {
    let browsing = matches!(app.page, Page::Browse);
    let focus = app.current_tab().focus;
    let unfolded = &mut app.current_tab_mut().panel.unfolded_branches;
    match link {
        Some(Link::Foldable(part)) => {
            apply_fold(app, part, if unfolds { FoldAction::Unfold } else { FoldAction::Fold })
        }
        Some(Link::Dependency(path, _)) if unfolds => _ = unfolded.insert(path),
        Some(Link::Dependency(path, _)) => unfolded.retain(|other| !other.starts_with(&path)),
        _ if browsing && unfolds && focus == Focus::List => open_panel(app),
        _ if browsing && !unfolds && focus == Focus::Panel => go_back(app),
        _ => {}
    }
}
