//! Carries out a [`KeyAction`], according to the current page and focus.

use super::confirm::{confirm_items, confirm_on_current_target, start_apply, start_download};
use super::folding::{FoldAction, apply_fold, on_fold_key};
use super::mirror::open_mirror_prompt;
use super::navigation::{
    go_back, go_to_package, lines_per_page, move_by_lines, move_one_step, open_panel,
    selected_link, switch_panel_tab,
};
use super::pages::load_page;
use super::queue::{
    clear_queue, confirm_package_action, drop_selected_step, queue_upgrades, report_empty_queue,
    toggle_active_row_queued, toggle_hold, toggle_queue_item,
};
use super::setup::{can_edit_sources, edit_sources, open_setup};
use super::viewer;
use crate::catalog::InstallLocation;
use crate::fetch::Freshness;
use crate::operations::change::proposal::ChangeCommand;
use crate::plan::RequestItem;
use crate::tui::keys::KeyAction;
use crate::tui::layout::ScreenLayout;
use crate::tui::state::{App, Focus, Link, Page};

/// Carries out an action. The order of the arms matters: an earlier one overrides the usual meaning
/// of a key on some page.
pub fn handle_action(app: &mut App, layout: &ScreenLayout, action: KeyAction) {
    if viewer::handle_action(app, action) {
        return;
    }
    let link = selected_link(app, layout);
    let browsing = matches!(app.page, Page::Browse);
    let confirming = matches!(app.page, Page::Confirm(_));
    match action {
        KeyAction::Up | KeyAction::Down => move_one_step(app, layout, action == KeyAction::Down),
        KeyAction::PageUp => move_by_lines(app, layout, -lines_per_page(layout)),
        KeyAction::PageDown => move_by_lines(app, layout, lines_per_page(layout)),
        KeyAction::HalfPageUp => move_by_lines(app, layout, -(lines_per_page(layout) + 1) / 2),
        KeyAction::HalfPageDown => move_by_lines(app, layout, (lines_per_page(layout) + 1) / 2),
        KeyAction::Top => move_by_lines(app, layout, isize::MIN),
        KeyAction::Bottom => move_by_lines(app, layout, isize::MAX),
        KeyAction::Open | KeyAction::Back if browsing && app.last_change.is_some() => {
            app.last_change = None
        }
        KeyAction::Open | KeyAction::Back if browsing && app.current_tab().has_unread_notices => {
            app.current_tab_mut().has_unread_notices = false
        }
        KeyAction::Back => go_back(app),
        KeyAction::Quit if matches!(app.page, Page::Viewer(_)) => go_back(app),
        KeyAction::Quit if app.queued_count() > 0 && !app.quitting => app.asking_to_quit = true,
        KeyAction::Quit => quit(app),
        KeyAction::Suspend => app.suspend_requested = true,
        KeyAction::CancelJob => app.cancel_job(),
        KeyAction::Apply if confirming => start_apply(app),
        KeyAction::Decline if confirming => go_back(app),
        KeyAction::Help if matches!(app.page, Page::Help) => go_back(app),
        KeyAction::Help => app.push_page(Page::Help),
        KeyAction::Fold | KeyAction::Unfold => on_fold_key(app, link, action == KeyAction::Unfold),
        KeyAction::Open if confirming && link.is_some() => follow_link(app, link),
        KeyAction::Mirror => open_mirror_prompt(app),
        KeyAction::ClearQueue => clear_queue(app),
        KeyAction::Remove | KeyAction::ToggleQueued if confirming => drop_selected_step(app, link),
        _ if confirming => {}
        KeyAction::Open if matches!(app.page, Page::Sources) => edit_sources(app),
        KeyAction::Open if browsing && app.current_tab().focus != Focus::Panel => open_panel(app),
        KeyAction::Open => follow_link(app, link),
        KeyAction::ToggleQueued if !browsing => queue_fix(app, link),
        KeyAction::ConfirmQueue if app.current_tab().queue.is_empty() => report_empty_queue(app),
        KeyAction::ConfirmQueue => confirm_items(app, app.current_tab().queue.items().to_vec()),
        KeyAction::UpgradeAll => queue_upgrades(app),
        KeyAction::Autoremove => {
            confirm_items(app, app.current_tab().queue.items_with(RequestItem::Autoremove))
        }
        KeyAction::Undo => confirm_on_current_target(app, ChangeCommand::Undo(Vec::new()), None),
        KeyAction::DeleteBootStates => {
            confirm_on_current_target(app, ChangeCommand::DropBootStates(0), None)
        }
        KeyAction::Groups | KeyAction::Problems | KeyAction::History | KeyAction::Alternatives => {
            load_page(app, action)
        }
        KeyAction::Sources => app.show_page(Page::Sources),
        KeyAction::Output => app.show_page(Page::Output { follow_tail: true }),
        KeyAction::AddDisk if matches!(app.page, Page::Sources) && can_edit_sources(app) => {
            edit_sources(app)
        }
        KeyAction::AddDisk => open_setup(app),
        KeyAction::NextTarget => app.switch_to_tab((app.current_tab_id + 1) % app.tabs.len()),
        KeyAction::PreviousTarget => {
            app.switch_to_tab((app.current_tab_id + app.tabs.len() - 1) % app.tabs.len())
        }
        KeyAction::Refresh => {
            app.tabs[app.current_tab_id].start_open_job(&mut app.worker, Freshness::Refresh)
        }
        _ if browsing => handle_list_action(app, layout, action),
        _ => {}
    }
}

/// Quits once no job is writing. Asking a second time cancels the job that pawl is waiting for.
pub fn quit(app: &mut App) {
    if std::mem::replace(&mut app.quitting, true) {
        app.cancel_job();
    }
}

/// Carries out the actions that apply only on the list and the panel.
fn handle_list_action(app: &mut App, layout: &ScreenLayout, action: KeyAction) {
    let tab = app.current_tab_mut();
    match action {
        KeyAction::Search => {
            tab.clear_search();
            tab.focus = Focus::Search;
        }
        KeyAction::EditSearch => tab.focus = Focus::Search,
        KeyAction::CycleSort => {
            tab.sort = tab.sort.next();
            tab.rerun_search();
        }
        KeyAction::NextPanelTab => {
            switch_panel_tab(app, layout, |current, count| (current + 1) % count)
        }
        KeyAction::PreviousPanelTab => {
            switch_panel_tab(app, layout, |current, count| (current + count - 1) % count)
        }
        KeyAction::OpenManual => viewer::open_manual(app),
        KeyAction::ToggleHold => toggle_hold(app),
        KeyAction::ToggleQueued => toggle_active_row_queued(app, selected_link(app, layout)),
        KeyAction::Install
        | KeyAction::InstallNoDeps
        | KeyAction::Remove
        | KeyAction::ForceRemove
        | KeyAction::Upgrade
        | KeyAction::CopyToDiskWithDeps
        | KeyAction::CopyToDiskNoDeps => {
            app.flash_message =
                confirm_package_action(app, action, selected_link(app, layout)).err();
        }
        _ => {}
    }
}

/// Handles Enter on a link. On a page that has no links, Enter goes back.
pub fn follow_link(app: &mut App, link: Option<Link>) {
    match link {
        Some(Link::Version(package)) => app.current_tab_mut().panel.show_version(package),
        Some(Link::Row(row)) if !matches!(app.page, Page::Browse) => go_to_package(app, row),
        Some(Link::Foldable(position)) => apply_fold(app, position, FoldAction::Toggle),
        Some(Link::Row(row) | Link::Dependency(_, Some(row))) => {
            app.current_tab_mut().panel.back_stack.push(row)
        }
        Some(Link::Download) if matches!(app.page, Page::Confirm(_)) => start_download(app),
        Some(Link::Download) => app.current_tab_mut().panel.allow_download(),
        Some(Link::File(entry)) => viewer::open_file(app, entry),
        Some(Link::Filter(filter)) => {
            // Add a space, so that the user can type more words straight away.
            app.current_tab_mut().set_search_text(filter + " ");
            app.show_page(Page::Browse);
        }
        Some(Link::Fix(item, location)) => {
            super::queue::confirm_with_queue(app, item, location == InstallLocation::Home)
        }
        Some(Link::SwapAlternative { package, path }) => {
            confirm_on_current_target(app, ChangeCommand::Swap { package, path }, None)
        }
        Some(Link::Disk(_) | Link::Dependency(_, None)) => {}
        None if matches!(app.page, Page::Browse) => {}
        None => go_back(app),
    }
}

fn queue_fix(app: &mut App, link: Option<Link>) {
    match link {
        Some(Link::Fix(item, InstallLocation::System)) => toggle_queue_item(app, item),
        // The queue holds changes to the system location only, so confirm a fix in home at once.
        Some(Link::Fix(..)) => follow_link(app, link),
        _ => {}
    }
}
