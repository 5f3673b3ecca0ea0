//! From the selected package and a key to a wish, which is queued or taken to Confirm.

use super::confirming::{confirm, confirm_queue};
use crate::base::text;
use crate::catalog::{Place, Standing};
use crate::operations::change::lists;
use crate::operations::change::proposal::ChangeCommand;
use crate::plan::{self, Removal, Wish};
use crate::tui::keys::Action;
use crate::tui::state::{App, Link, Subject};
use crate::worker::Lane;

pub fn toggle(app: &mut App, wish: Wish) {
    let tab = app.tab_mut();
    let mut queue = tab.queue_with(wish.clone());
    if wish.name().and_then(|name| tab.queued(name)).is_some() {
        queue.pop();
    }
    tab.set_queue(queue);
}

/// Queues the change that a package most likely needs.
pub fn toggle_queued(app: &mut App) {
    let Some(row) = app.tab().subject() else { return };
    let wish = match row.standing() {
        Standing::Available | Standing::Damaged => Wish::install(row.name()),
        Standing::Upgradable => Wish::Upgrade { name: row.name().into() },
        _ => Wish::remove(row.name()),
    };
    toggle(app, wish);
}

pub fn queue_upgrades(app: &mut App) {
    let installed =
        app.tab().snapshot().into_iter().flat_map(|snapshot| snapshot.catalog.installed());
    let (in_system, in_home): (Vec<_>, Vec<_>) = installed
        .filter(|old| old.upgrade().is_some())
        .map(|old| old.place())
        .partition(Place::is_system);
    let mut words = format!(
        "{} queued. {} confirms.",
        text::counted(in_system.len(), "upgrade"),
        app.keys.name(Action::Confirm)
    );
    if !in_home.is_empty() {
        words += &format!(" In home, {} upgrades a package.", app.keys.name(Action::Upgrade));
    }
    let queue = app.tab().queue_with(Wish::UpgradeAll);
    app.tab_mut().set_queue(queue);
    app.flash = Some(words);
}

pub fn toggle_hold(app: &mut App) {
    let Some((row, snapshot)) = app.tab().subject().zip(app.tab().snapshot().cloned()) else {
        return;
    };
    let name = row.name().to_owned();
    let held = !snapshot.marks.held.contains(row.name());
    let job = app
        .worker
        .start(Lane::Write, move |monitor| lists::set_held(&snapshot, &[name], held, monitor));
    app.tab_mut().holding.push(job);
}

/// Fails with what to tell the user.
pub fn change(app: &mut App, action: Action, link: Option<Link>) -> Result<(), String> {
    let tab = app.tab();
    let (row, snapshot) = tab.subject().zip(tab.snapshot()).ok_or("No package is selected.")?;
    let name = row.name();
    let installed = row.installed();
    let offer = match link {
        Some(Link::Version(id)) => {
            Some(snapshot.catalog.package(id)).filter(|package| !package.is_installed())
        }
        _ => None,
    };
    let is_home_copy = action != Action::Install
        && action != Action::InstallAlone
        && matches!(link, Some(Link::Version(id)) if snapshot.catalog.package(id).place() == Place::Home);
    let source = if let Some(Link::Disk(source)) = link {
        Some(source)
    } else {
        offer.and_then(|offer| offer.source())
    };
    let disk = source.and_then(|source| snapshot.target.disk_at(source));
    let forced = || Wish::Remove { name: name.into(), how: Removal::Force };
    let (wish, on_disk) = match action {
        // As in app-claw, what goes from another disk goes unchecked.
        Action::Remove | Action::ForceRemove if disk.is_some() && offer.is_some() => {
            (forced(), disk)
        }
        Action::Install | Action::InstallAlone => {
            let chosen = offer.filter(|offer| offer.id != row.shown().id);
            let wish = chosen.map_or(Wish::install(name), |offer| {
                Wish::install(&format!("{name}={}", offer.version)).only_from(offer.source())
            });
            let again = installed.is_some_and(|installed| {
                chosen.map_or(row.upgrade().is_none(), |offer| offer.version == installed.version)
            });
            (wish.alone(action == Action::InstallAlone).again(again), None)
        }
        _ if installed.is_none() => return Err(format!("{name} is not installed.")),
        Action::CopyAll | Action::Put => {
            let disk = disk.ok_or("Choose a disk's row in the package's panel first.")?;
            (Wish::install(name).alone(action == Action::Put), Some(disk))
        }
        Action::Upgrade => (Wish::Upgrade { name: name.into() }, None),
        Action::ForceRemove => (forced(), None),
        _ => (Wish::remove(name), None),
    };
    match on_disk {
        Some(disk) => {
            let subject = Subject::Unread(Box::new(disk), tab.environment.clone());
            confirm(
                app,
                subject,
                ChangeCommand::Packages(plan::Request { wishes: vec![wish] }).into(),
                None,
                None,
            );
        }
        None => {
            let mut wishes = tab.queue_with(wish);
            wishes.extend(is_home_copy.then_some(Wish::InHome));
            confirm_queue(app, wishes);
        }
    }
    Ok(())
}
