//! Turns a key on the selected package into a request item, and queues it or opens Confirm with it.

use super::confirm::{confirm_items, open_confirm_page};
use crate::base::text;
use crate::catalog::InstallLocation;
use crate::operations::change::package_lists;
use crate::operations::change::proposal::ChangeCommand;
use crate::plan::{self, RemovalMode, RequestItem};
use crate::tui::keys::KeyAction;
use crate::tui::state::{
    App, ConfirmTarget, Link, Page, likely_change, upgradable_rows, without_package,
};
use crate::worker::Lane;

/// Adds an item to the queue, or removes it if its package is already queued.
pub fn toggle_queue_item(app: &mut App, item: RequestItem) {
    let tab = app.current_tab_mut();
    let mut queue = tab.queue.items_with(item.clone());
    if item.name().and_then(|name| tab.queue.item_for(name)).is_some() {
        queue.pop();
    }
    tab.set_queue(queue);
}

/// Queues the most likely change for the selected package, or the install of the version that is
/// selected in its panel. If the package is already queued, unqueues it.
pub fn toggle_active_row_queued(app: &mut App, link: Option<Link>) {
    let tab = app.current_tab_mut();
    let Some((row, snapshot)) = tab.active_row().zip(tab.snapshot()) else { return };
    let queue = if tab.queue.contains(row.id) {
        without_package(tab.queue.items(), row.name(), snapshot)
    } else if let Some(Link::Version(id)) = link
        && let offer = snapshot.catalog.package(id)
        && !offer.is_installed()
    {
        let is_reinstall = row.installed().is_some_and(|old| old.version == offer.version);
        let item = RequestItem::install(&format!("{}={}", row.name(), offer.version));
        tab.queue.items_with(item.with_source(offer.source_index()).with_reinstall(is_reinstall))
    } else {
        tab.queue.items_with(likely_change(row))
    };
    tab.set_queue(queue);
}

pub fn queue_upgrades(app: &mut App) {
    let tab = app.current_tab();
    let Some(snapshot) = tab.snapshot() else { return };
    let count = upgradable_rows(snapshot).count();
    let has_held_upgrade = snapshot.catalog.installed().any(|package| {
        snapshot.marks.held.contains(package.name) && package.available_upgrade().is_some()
    });
    let mut message = if count == 0 && has_held_upgrade {
        "Only held packages have upgrades.".to_owned()
    } else if count == 0 {
        "There is nothing to upgrade.".to_owned()
    } else {
        let confirm_key = app.keymap.key_name(KeyAction::ConfirmQueue);
        format!(
            "Queued {}. Press {confirm_key} to review the queue.",
            text::pluralise(count, "upgrade")
        )
    };
    let has_home_upgrade = snapshot.catalog.installed().any(|package| {
        !package.install_location().is_system() && package.available_upgrade().is_some()
    });
    if has_home_upgrade {
        let upgrade_key = app.keymap.key_name(KeyAction::Upgrade);
        message += &format!(" To upgrade a package in home, press {upgrade_key} on it.");
    }
    if count > 0 {
        let queue = tab.queue.items_with(RequestItem::UpgradeAll);
        app.current_tab_mut().set_queue(queue);
    }
    app.flash_message = Some(message);
}

pub fn report_empty_queue(app: &mut App) {
    let key = app.keymap.key_name(KeyAction::ToggleQueued);
    app.flash_message =
        Some(format!("Nothing is queued. Press {key} to queue the selected package."));
}

pub fn clear_queue(app: &mut App) {
    if app.current_tab().queue.is_empty() {
        return report_empty_queue(app);
    }
    app.current_tab_mut().set_queue(Vec::new());
    if matches!(&app.page, Page::Confirm(confirm) if confirm.original_queue.is_some()) {
        app.show_page(Page::Browse);
    }
    app.flash_message = Some("Cleared the queue.".into());
}

/// Drops the step that is selected on the Confirm page from the request and from the queue, and
/// plans again. A step that is only there for another package's sake cannot be dropped.
pub fn drop_selected_step(app: &mut App, link: Option<Link>) {
    let Page::Confirm(confirm) = &app.page else { return };
    let Some(Link::Foldable(position)) = link else { return };
    let Some(items) = confirm.queued_items() else { return };
    let Some(step) = confirm.proposal.ready().and_then(|proposal| proposal.steps().get(position))
    else {
        return;
    };
    let tab = app.current_tab();
    let Some(snapshot) = tab.snapshot() else { return };
    let remaining = without_package(items, &step.name, snapshot);
    if remaining == items {
        app.flash_message =
            Some(format!("{} cannot be dropped on its own: {}.", step.name, step.reason));
        return;
    }
    let queue = without_package(tab.queue.items(), &step.name, snapshot);
    app.flash_message = Some(format!("Dropped {}.", step.name));
    app.current_tab_mut().set_queue(queue);
    if remaining.iter().all(|item| *item == RequestItem::UseHomeLocation) {
        app.show_page(Page::Browse);
    } else {
        confirm_items(app, remaining);
    }
}

pub fn toggle_hold(app: &mut App) {
    let Some((row, snapshot)) =
        app.current_tab().active_row().zip(app.current_tab().snapshot().cloned())
    else {
        return;
    };
    let name = row.name().to_owned();
    let held = !snapshot.marks.held.contains(row.name());
    let job = app.worker.start(Lane::Write, move |monitor| {
        package_lists::set_held(&snapshot, &[name], held, monitor)
    });
    app.current_tab_mut().hold_jobs.push(job);
}

/// Opens Confirm for `item` together with the queue. One change has one location, so an item for
/// home cannot join a queue for the system.
pub fn confirm_with_queue(app: &mut App, item: RequestItem, is_for_home: bool) {
    let mut items = app.current_tab().queue.items_with(item);
    if is_for_home && !items.contains(&RequestItem::UseHomeLocation) {
        if items.len() > 1 {
            app.flash_message =
                Some("Apply or clear the queue before you change a package in home.".into());
            return;
        }
        items.push(RequestItem::UseHomeLocation);
    }
    confirm_items(app, items);
}

/// Opens Confirm for an install, upgrade, removal or copy of the selected package. If `link` is a
/// version or a disk in the panel, the action applies to that. An error is a status line message.
pub fn confirm_package_action(
    app: &mut App,
    action: KeyAction,
    link: Option<Link>,
) -> Result<(), String> {
    let tab = app.current_tab();
    let (row, snapshot) = tab.active_row().zip(tab.snapshot()).ok_or("No package is selected.")?;
    let name = row.name();
    let installed = row.installed();
    let offer = match link {
        Some(Link::Version(id)) => {
            Some(snapshot.catalog.package(id)).filter(|package| !package.is_installed())
        }
        _ => None,
    };
    let is_home_copy = match link {
        _ if matches!(action, KeyAction::Install | KeyAction::InstallNoDeps) => false,
        Some(Link::Version(id)) => {
            snapshot.catalog.package(id).install_location() == InstallLocation::Home
        }
        _ => false,
    };
    let source = if let Some(Link::Disk(source)) = link {
        Some(source)
    } else {
        offer.and_then(|offer| offer.source_index())
    };
    let disk = source.and_then(|source| snapshot.target.source_as_target(source));
    let forced = || RequestItem::Remove { name: name.into(), mode: RemovalMode::Force };
    let (item, other_disk) = match action {
        // Removing a package from another disk skips the dependency check, as in KittenOS's
        // app-claw.
        KeyAction::Remove | KeyAction::ForceRemove if disk.is_some() && offer.is_some() => {
            (forced(), disk)
        }
        KeyAction::Install | KeyAction::InstallNoDeps => {
            let chosen = offer.filter(|offer| offer.id != row.display_package().id);
            let item = chosen.map_or(RequestItem::install(name), |offer| {
                RequestItem::install(&format!("{name}={}", offer.version))
                    .with_source(offer.source_index())
            });
            let is_reinstall = installed.is_some_and(|installed| match chosen {
                Some(offer) => offer.version == installed.version,
                None => row.available_upgrade().is_none(),
            });
            (
                item.with_no_deps(action == KeyAction::InstallNoDeps).with_reinstall(is_reinstall),
                None,
            )
        }
        _ if installed.is_none() => {
            let key = app.keymap.key_name(KeyAction::Refresh);
            return Err(format!("{name} is not installed. If it has been since, press {key}."));
        }
        KeyAction::CopyToDiskWithDeps | KeyAction::CopyToDiskNoDeps => {
            let disk =
                disk.ok_or("Open the package and select the line of the disk to copy it to.")?;
            (
                RequestItem::install(name).with_no_deps(action == KeyAction::CopyToDiskNoDeps),
                Some(disk),
            )
        }
        KeyAction::Upgrade => (RequestItem::Upgrade { name: name.into() }, None),
        KeyAction::ForceRemove => (forced(), None),
        _ => (RequestItem::remove(name), None),
    };
    match other_disk {
        Some(disk) => {
            let target = ConfirmTarget::Unloaded(Box::new(disk), tab.environment.clone());
            open_confirm_page(
                app,
                target,
                ChangeCommand::Packages(plan::Request { items: vec![item] }).into(),
                None,
                None,
            );
        }
        None => confirm_with_queue(app, item, is_home_copy),
    }
    Ok(())
}
