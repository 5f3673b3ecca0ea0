//! Turns a key on the selected package into a request item, and queues it or opens Confirm with it.

use super::confirm::{confirm_items, open_confirm_page};
use crate::base::text;
use crate::catalog::{InstallLocation, RowStatus};
use crate::operations::change::package_lists;
use crate::operations::change::proposal::ChangeCommand;
use crate::plan::{self, RemovalMode, RequestItem};
use crate::tui::keys::KeyAction;
use crate::tui::state::{App, ConfirmTarget, Link};
use crate::worker::Lane;

/// Adds an item to the queue, or removes it if its package is already queued.
pub fn toggle_queue_item(app: &mut App, item: RequestItem) {
    let tab = app.current_tab_mut();
    let mut queue = tab.queue_with(item.clone());
    if item.name().and_then(|name| tab.queued_item(name)).is_some() {
        queue.pop();
    }
    tab.set_queue(queue);
}

/// Queues the most likely change for the selected package: install, upgrade or remove. If it is
/// already queued, unqueues it.
pub fn toggle_active_row_queued(app: &mut App) {
    let Some(row) = app.current_tab().active_row() else { return };
    let item = match row.status() {
        RowStatus::Available | RowStatus::Damaged => RequestItem::install(row.name()),
        RowStatus::Upgradable => RequestItem::Upgrade { name: row.name().into() },
        _ => RequestItem::remove(row.name()),
    };
    toggle_queue_item(app, item);
}

pub fn queue_upgrades(app: &mut App) {
    let installed =
        app.current_tab().snapshot().into_iter().flat_map(|snapshot| snapshot.catalog.installed());
    let (in_system, in_home): (Vec<_>, Vec<_>) = installed
        .filter(|old| old.available_upgrade().is_some())
        .map(|old| old.install_location())
        .partition(InstallLocation::is_system);
    let mut message = format!(
        "{} queued. {} confirms.",
        text::pluralise(in_system.len(), "upgrade"),
        app.keymap.key_name(KeyAction::ConfirmQueue)
    );
    if !in_home.is_empty() {
        message +=
            &format!(" In home, {} upgrades a package.", app.keymap.key_name(KeyAction::Upgrade));
    }
    let queue = app.current_tab().queue_with(RequestItem::UpgradeAll);
    app.current_tab_mut().set_queue(queue);
    app.flash_message = Some(message);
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
        _ if installed.is_none() => return Err(format!("{name} is not installed.")),
        KeyAction::CopyToDiskWithDeps | KeyAction::CopyToDiskNoDeps => {
            let disk = disk.ok_or("Choose a disk's row in the package's panel first.")?;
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
        None => {
            let mut items = tab.queue_with(item);
            if is_home_copy {
                items.push(RequestItem::UseHomeLocation);
            }
            confirm_items(app, items);
        }
    }
    Ok(())
}
