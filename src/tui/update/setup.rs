//! Handles input on the form that adds a target.

use std::path::Path;

use crossterm::event::{Event, KeyCode};

use super::text_field::edit_field;
use crate::base::location::expand_user_path;
use crate::config::setup::{detect_targets, path_completions, save_target};
use crate::tui::state::{App, Page, SetupControl, SetupPage, SetupStage};
use crate::worker::Lane;

pub fn open_setup(app: &mut App) {
    let search_folders = app.search_folders.clone();
    let discovery_job =
        Some(app.worker.start(Lane::Page, move |_| Ok(search_folders.find_disks())));
    app.show_page(Page::Setup(Box::new(SetupPage { discovery_job, ..SetupPage::default() })));
}

pub fn on_setup_input(app: &mut App, event: &Event) {
    let environment = app.current_tab().environment.clone();
    let Page::Setup(setup) = &mut app.page else { return };
    let last = setup.controls().len() - 1;
    setup.error = None;
    match event.as_key_event().map(|key| key.code) {
        Some(KeyCode::Esc) if matches!(setup.stage, SetupStage::EnterFolder) => {
            app.show_page(Page::Browse)
        }
        Some(KeyCode::Esc) => setup.enter_stage(SetupStage::EnterFolder),
        Some(KeyCode::Up) => setup.cursor = setup.cursor.saturating_sub(1),
        Some(KeyCode::Down) => setup.cursor = last.min(setup.cursor + 1),
        Some(KeyCode::Enter) if matches!(setup.stage, SetupStage::EnterFolder) => {
            let path = match setup.focused_control() {
                SetupControl::Choice(index) => setup.discovered_disks[index].clone(),
                _ => expand_user_path(
                    setup.path_input.value().trim().trim_matches('"'),
                    Path::new("."),
                ),
            };
            setup.completion_job = None;
            setup.probe_job = Some(
                app.worker.start(Lane::Page, move |_| detect_targets(&path, None, &environment)),
            );
        }
        Some(code)
            if code == KeyCode::Enter
                || code == KeyCode::Char(' ') && !setup.is_on_text_field() =>
        {
            if let Some(target) = setup.activate_control()
                && app.add_target_job.is_none()
            {
                let config = app.config_path.clone();
                app.add_target_job = Some(
                    app.worker.start(Lane::Write, move |_| save_target(config.as_deref(), &target)),
                );
            }
        }
        _ if setup.focused_control() == SetupControl::NameField => {
            edit_field(&mut setup.name_input, event)
        }
        _ if !setup.is_on_text_field() => {}
        code => {
            setup.insert_completion = code == Some(KeyCode::Tab);
            if !setup.insert_completion {
                edit_field(&mut setup.path_input, event);
            }
            let typed = setup.path_input.value().to_owned();
            setup.probe_job = None;
            setup.completion_job =
                Some(app.worker.start(Lane::Page, move |_| Ok(path_completions(&typed))));
        }
    }
}
