//! Folding and unfolding, on whichever page has something that folds.

use std::collections::HashSet;

use super::confirming::unfold_step;
use super::moving::{go_back, open_panel};
use crate::tui::state::{App, Focus, Link, Load, Page};

#[derive(Clone, Copy)]
pub enum Folding {
    Fold,
    Unfold,
    Toggle,
}

impl Folding {
    fn unfolds(self, is_unfolded: bool) -> bool {
        match self {
            Self::Fold => false,
            Self::Unfold => true,
            Self::Toggle => !is_unfolded,
        }
    }

    fn apply(self, unfolded: &mut HashSet<usize>, part: usize) {
        if self.unfolds(unfolded.remove(&part)) {
            unfolded.insert(part);
        }
    }
}

pub fn fold(app: &mut App, part: usize, how: Folding) {
    match &mut app.page {
        Page::Problems(problems) => how.apply(&mut problems.unfolded, part),
        Page::Confirm(confirm) if how.unfolds(confirm.unfolded.contains_key(&part)) => {
            unfold_step(confirm, &mut app.worker, part)
        }
        Page::Confirm(confirm) => _ = confirm.unfolded.remove(&part),
        Page::Browse => {
            if let Load::Ready(tree) = &mut app.tabs[app.current].panel.files {
                tree.fold(part, |is_unfolded| how.unfolds(is_unfolded));
            }
        }
        _ => {}
    }
}

/// The arrow keys. Where nothing folds, they lead into the panel and out of it.
pub fn fold_link(app: &mut App, link: Option<Link>, unfolds: bool) {
    let browsing = matches!(app.page, Page::Browse);
    let focus = app.tab().focus;
    let unfolded = &mut app.tab_mut().panel.unfolded;
    match link {
        Some(Link::Folding(part)) => {
            fold(app, part, if unfolds { Folding::Unfold } else { Folding::Fold })
        }
        Some(Link::Branch(path, _)) if unfolds => _ = unfolded.insert(path),
        Some(Link::Branch(path, _)) => unfolded.retain(|other| !other.starts_with(&path)),
        _ if browsing && unfolds && focus == Focus::List => open_panel(app),
        _ if browsing && !unfolds && focus == Focus::Panel => go_back(app),
        _ => {}
    }
}
