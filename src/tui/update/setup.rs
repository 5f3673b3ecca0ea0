//! Keys on the pages for adding a disk.

use std::path::Path;

use crossterm::event::{Event, KeyCode};

use super::field::edit;
use crate::base::location::user_path;
use crate::config::setup::{complete_folder, probe, save};
use crate::tui::state::{App, Page, Setup, Spot, Stage};
use crate::worker::Lane;

pub fn open_setup(app: &mut App) {
    let places = app.usual_places.clone();
    let finding = Some(app.worker.start(Lane::Page, move |_| Ok(places.disks())));
    app.show(Page::Setup(Box::new(Setup { finding, ..Setup::default() })));
}

pub fn on_setup_input(app: &mut App, event: &Event) {
    let environment = app.tab().environment.clone();
    let Page::Setup(setup) = &mut app.page else { return };
    let last = setup.spots().len() - 1;
    setup.error = None;
    match event.as_key_event().map(|key| key.code) {
        Some(KeyCode::Esc) if matches!(setup.stage, Stage::Folder) => app.show(Page::Browse),
        Some(KeyCode::Esc) => setup.enter(Stage::Folder),
        Some(KeyCode::Up) => setup.cursor = setup.cursor.saturating_sub(1),
        Some(KeyCode::Down) => setup.cursor = last.min(setup.cursor + 1),
        Some(KeyCode::Enter) if matches!(setup.stage, Stage::Folder) => {
            let path = match setup.spot() {
                Spot::Choice(at) => setup.found[at].clone(),
                _ => user_path(setup.input.value().trim().trim_matches('"'), Path::new(".")),
            };
            setup.listing = None;
            setup.probing =
                Some(app.worker.start(Lane::Page, move |_| probe(&path, None, &environment)));
        }
        Some(code)
            if code == KeyCode::Enter || code == KeyCode::Char(' ') && !setup.is_typing() =>
        {
            if let Some(target) = setup.choose()
                && app.adding.is_none()
            {
                let config = app.saves_to.clone();
                app.adding =
                    Some(app.worker.start(Lane::Write, move |_| save(config.as_deref(), &target)));
            }
        }
        _ if setup.spot() == Spot::Name => edit(&mut setup.name, event),
        _ if !setup.is_typing() => {}
        code => {
            setup.completing = code == Some(KeyCode::Tab);
            if !setup.completing {
                edit(&mut setup.input, event);
            }
            let typed = setup.input.value().to_owned();
            setup.probing = None;
            setup.listing =
                Some(app.worker.start(Lane::Page, move |_| Ok(complete_folder(&typed))));
        }
    }
}
