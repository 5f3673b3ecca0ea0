//! What each action does to the state.

use super::confirming::{apply, confirm_here, confirm_queue, download};
use super::folding::{Folding, fold, fold_link};
use super::mirroring::open_mirror;
use super::moving::{
    chosen_link, go_back, jump, open_panel, page_lines, step, switch_panel_tab, visit,
};
use super::pages::ask_for_page;
use super::setup::open_setup;
use super::viewing;
use super::wishes::{change, queue_upgrades, toggle, toggle_hold, toggle_queued};
use crate::catalog::Place;
use crate::fetch::Freshness;
use crate::operations::change::proposal::ChangeCommand;
use crate::plan::Wish;
use crate::tui::keys::Action;
use crate::tui::layout::Layout;
use crate::tui::state::{App, Focus, Link, Page, Sort};

pub fn act(app: &mut App, layout: &Layout, action: Action) {
    if viewing::act(app, action) {
        return;
    }
    let link = chosen_link(app, layout);
    let browsing = matches!(app.page, Page::Browse);
    let confirming = matches!(app.page, Page::Confirm(_));
    match action {
        Action::Up | Action::Down => step(app, layout, action == Action::Down),
        Action::PageUp => jump(app, layout, -page_lines(layout)),
        Action::PageDown => jump(app, layout, page_lines(layout)),
        Action::Top => jump(app, layout, isize::MIN),
        Action::Bottom => jump(app, layout, isize::MAX),
        Action::Open | Action::Back if browsing && app.result.is_some() => app.result = None,
        Action::Open | Action::Back if browsing && app.tab().has_news => {
            app.tab_mut().has_news = false
        }
        Action::Back => go_back(app),
        // The first time the job is waited for; the second time it is cancelled.
        Action::Quit if !app.quitting => app.quitting = true,
        Action::Quit | Action::Cancel => app.cancel_job(),
        Action::Apply if confirming => apply(app),
        Action::Decline if confirming => go_back(app),
        Action::Help if matches!(app.page, Page::Help) => go_back(app),
        Action::Help => app.show_over(Page::Help),
        Action::Fold | Action::Unfold => fold_link(app, link, action == Action::Unfold),
        Action::Open if confirming && link.is_some() => follow(app, link),
        Action::Mirror => open_mirror(app),
        _ if confirming => {}
        Action::Open if browsing && app.tab().focus != Focus::Panel => open_panel(app),
        Action::Open => follow(app, link),
        Action::Queue if !browsing => queue_fix(app, link),
        Action::Confirm if app.tab().queue.is_empty() => {
            app.flash = Some(format!(
                "Nothing is queued. {} queues the selected package.",
                app.keys.name(Action::Queue)
            ));
        }
        Action::Confirm => confirm_queue(app, app.tab().queue.clone()),
        Action::UpgradeAll => queue_upgrades(app),
        Action::Autoremove => confirm_queue(app, app.tab().queue_with(Wish::Autoremove)),
        Action::Undo => confirm_here(app, ChangeCommand::Undo(Vec::new()), None),
        Action::Groups | Action::Problems | Action::History | Action::Alternatives => {
            ask_for_page(app, action)
        }
        Action::Sources => app.show(Page::Sources),
        Action::Output => app.show(Page::Output { follows: true }),
        Action::AddDisk => open_setup(app),
        Action::NextTarget => app.switch_to((app.current + 1) % app.tabs.len()),
        Action::PreviousTarget => {
            app.switch_to((app.current + app.tabs.len() - 1) % app.tabs.len())
        }
        Action::Refresh => app.tabs[app.current].open(&mut app.worker, Freshness::Refreshed),
        _ if browsing => act_on_list(app, layout, action),
        _ => {}
    }
}

fn act_on_list(app: &mut App, layout: &Layout, action: Action) {
    let tab = app.tab_mut();
    match action {
        Action::Search => tab.focus = Focus::Search,
        Action::Sort => {
            tab.sort = [Sort::State, Sort::Size, Sort::Name][tab.sort as usize];
            (tab.search.query, tab.selected) = (None, 0);
        }
        Action::NextTab => switch_panel_tab(app, layout, |now, count| (now + 1) % count),
        Action::PreviousTab => {
            switch_panel_tab(app, layout, |now, count| (now + count - 1) % count)
        }
        Action::Manual => viewing::open_manual(app),
        Action::Hold => toggle_hold(app),
        Action::Queue => toggle_queued(app),
        Action::Install
        | Action::InstallAlone
        | Action::Remove
        | Action::ForceRemove
        | Action::Upgrade
        | Action::CopyAll
        | Action::Put => {
            app.flash = change(app, action, chosen_link(app, layout)).err();
        }
        _ => {}
    }
}

pub fn follow(app: &mut App, link: Option<Link>) {
    match link {
        Some(Link::Version(package)) => app.tab_mut().panel.show_version(package),
        Some(Link::Row(row)) if !matches!(app.page, Page::Browse) => visit(app, row),
        Some(Link::Folding(part)) => fold(app, part, Folding::Toggle),
        Some(Link::Row(row) | Link::Branch(_, Some(row))) => app.tab_mut().panel.trail.push(row),
        Some(Link::Download) if matches!(app.page, Page::Confirm(_)) => download(app),
        Some(Link::Download) => app.tab_mut().panel.download(),
        Some(Link::File(member)) => viewing::open_file(app, member),
        Some(Link::Filter(filter)) => {
            // With a space, so that words can be typed after it.
            app.tab_mut().search_for(filter + " ");
            app.show(Page::Browse);
        }
        Some(Link::Fix(wish, place)) => {
            let mut wishes = app.tab().queue_with(wish);
            wishes.extend((place == Place::Home).then_some(Wish::InHome));
            confirm_queue(app, wishes);
        }
        Some(Link::Swap { package, path }) => {
            confirm_here(app, ChangeCommand::Swap { package, path }, None)
        }
        Some(Link::Disk(_) | Link::Branch(_, None)) => {}
        None if matches!(app.page, Page::Browse) => {}
        None => go_back(app),
    }
}

fn queue_fix(app: &mut App, link: Option<Link>) {
    match link {
        Some(Link::Fix(wish, Place::System)) => toggle(app, wish),
        // The queue is for one place.
        Some(Link::Fix(..)) => follow(app, link),
        _ => {}
    }
}
