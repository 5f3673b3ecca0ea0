//! Handles input on the form that adds a target, or changes the sources of one.

use std::path::{Path, PathBuf};

use crossterm::event::{Event, KeyCode};

use super::text_field::edit_field;
use crate::base::location::expand_user_path;
use crate::base::{Location, Monitor, Result};
use crate::config::setup::{
    DetectedTarget, SavedTargets, detect_targets, path_completions, save_target, update_sources,
};
use crate::config::{Config, new_disk};
use crate::disk::image_path;
use crate::operations::open::{Environment, TargetSpec};
use crate::tui::keys::KeyAction;
use crate::tui::state::{
    App, Candidate, Page, Probe, SaveRequest, SetupControl, SetupPage, SetupStage,
};
use crate::worker::Lane;

pub fn open_setup(app: &mut App) {
    let search_folders = app.search_folders.clone();
    let discovery_job =
        Some(app.worker.start(Lane::Page, move |_| Ok(search_folders.find_disks())));
    app.show_page(Page::Setup(Box::new(SetupPage { discovery_job, ..SetupPage::default() })));
}

/// Returns false for the demo, and for a tab that has only sources.
pub fn can_edit_sources(app: &App) -> bool {
    app.current_tab().spec.root.is_some() && !app.current_tab().environment.is_demo
}

/// Opens the form at its sources stage, for the current target.
pub fn edit_sources(app: &mut App) {
    let tab = app.current_tab();
    let system = tab.snapshot().map(|snapshot| snapshot.target.system);
    let spec = TargetSpec { system: system.or(tab.spec.system), ..tab.spec.clone() };
    let add_key = app.keymap.key_name(KeyAction::AddDisk);
    match spec.root.clone() {
        None => {
            app.flash_message =
                Some(format!("Sources belong to a target. Press {add_key} to add one."))
        }
        Some(_) if tab.environment.is_demo => {
            app.flash_message = Some(format!(
                "The demo's sources are fixed. Press {add_key} to add your own target."
            ));
        }
        Some(root) => {
            let form = SetupPage { is_for_current_target: true, ..SetupPage::default() };
            app.show_page(Page::Setup(Box::new(form)));
            start_probe(app, root, spec);
        }
    }
}

/// Starts detecting the targets at `root`. `known` has whatever is known about it already.
fn start_probe(app: &mut App, root: PathBuf, known: TargetSpec) {
    let environment = app.current_tab().environment.clone();
    let config_path = app.config_path.clone();
    let Page::Setup(setup) = &mut app.page else { return };
    setup.completion_job = None;
    setup.probe_job =
        Some(app.worker.start(Lane::Page, move |_| {
            probe(&root, &known, config_path.as_deref(), &environment)
        }));
}

fn probe(
    root: &Path,
    known: &TargetSpec,
    config_path: Option<&Path>,
    environment: &Environment,
) -> Result<Probe> {
    let saved_targets = SavedTargets::load(config_path)?;
    if known.root.is_none() && new_disk::can_create(root) {
        let to_candidate = |(detected, disk): (DetectedTarget, _)| Candidate {
            saved_name: None,
            current_sources: detected.declared_sources.clone(),
            new_disk: Some(disk),
            detected,
        };
        let candidates =
            new_disk::list_choices(root, environment)?.into_iter().map(to_candidate).collect();
        return Ok(Probe { candidates, saved_targets });
    }
    // An empty folder could be for any system, unless it is saved as one.
    let system = known.system.or_else(|| saved_targets.find_at(root, &known.name)?.system);
    let mut candidates = Vec::new();
    for detected in detect_targets(root, system, environment)? {
        let saved = saved_targets.find_at(&detected.root, &known.name);
        let sources = saved.unwrap_or(known).sources.as_ref().unwrap_or(&detected.declared_sources);
        candidates.push(Candidate {
            saved_name: saved.map(|saved| saved.name.clone()),
            current_sources: sources.clone(),
            new_disk: None,
            detected,
        });
    }
    Ok(Probe { candidates, saved_targets })
}

pub fn on_setup_input(app: &mut App, event: &Event) {
    let Page::Setup(setup) = &mut app.page else { return };
    let control = setup.focused_control();
    let is_first_stage = matches!(setup.stage, SetupStage::EnterFolder);
    let code = event.as_key_event().map(|key| key.code);
    // Tab completes a path that is being typed, and otherwise moves to the next control.
    let tab_completes =
        control == SetupControl::PathField && (is_first_stage || !setup.typed_path().is_empty());
    if setup.is_checking_path() && code != Some(KeyCode::Esc) {
        return setup.typed_ahead.push(event.clone());
    }
    setup.error = None;
    match code {
        Some(KeyCode::Esc) if setup.is_for_current_target => app.show_page(Page::Sources),
        Some(KeyCode::Esc) if is_first_stage => app.show_page(Page::Browse),
        Some(KeyCode::Esc) => {
            setup.typed_ahead.clear();
            setup.enter_stage(SetupStage::EnterFolder);
        }
        _ if is_first_stage && setup.is_for_current_target => {}
        Some(KeyCode::Up | KeyCode::BackTab) => setup.move_cursor(-1),
        Some(KeyCode::Down) => setup.move_cursor(1),
        Some(KeyCode::Tab) if !tab_completes => setup.move_cursor(1),
        Some(KeyCode::Enter) => activate(app, control),
        Some(KeyCode::Char(' ')) if !setup.is_on_text_field() => activate(app, control),
        _ if control == SetupControl::NameField => edit_field(&mut setup.name_input, event),
        _ if control == SetupControl::PathField => {
            setup.insert_completion = code == Some(KeyCode::Tab);
            if !setup.insert_completion {
                edit_field(&mut setup.path_input, event);
            }
            let typed = setup.path_input.value().to_owned();
            setup.completion_job =
                Some(app.worker.start(Lane::Page, move |_| Ok(path_completions(&typed))));
        }
        // Text that is typed on a checkbox is meant for the path field.
        Some(KeyCode::Char(_)) | None
            if matches!(event, Event::Key(_) | Event::Paste(_))
                && setup.controls().contains(&SetupControl::PathField) =>
        {
            setup.focus(SetupControl::PathField);
            on_setup_input(app, event);
        }
        _ => {}
    }
}

/// Stores the results of the form's jobs, then handles the keys that were typed while they ran.
/// After an error those keys are dropped, so that the error stays on the screen.
pub fn poll_jobs(app: &mut App) {
    let Page::Setup(setup) = &mut app.page else { return };
    setup.poll_jobs();
    let keys = std::mem::take(&mut setup.typed_ahead);
    if setup.error.is_none() {
        keys.iter().for_each(|event| on_setup_input(app, event));
    }
}

/// Handles Enter on a control.
fn activate(app: &mut App, control: SetupControl) {
    let Page::Setup(setup) = &mut app.page else { return };
    let typed = setup.typed_path().to_owned();
    if matches!(setup.stage, SetupStage::EnterFolder) {
        let root = match control {
            SetupControl::Choice(index) => setup.discovered_disks[index].clone(),
            _ => expand_user_path(&typed, Path::new(".")),
        };
        return start_probe(app, root, TargetSpec::default());
    }
    match control {
        SetupControl::Choice(index) => setup.activate_choice(index),
        // Save first adds a source that was typed but not entered, so that it is not lost.
        SetupControl::PathField | SetupControl::SaveButton if !typed.is_empty() => {
            setup.completion_job = None;
            setup.source_job =
                Some(app.worker.start(Lane::Page, move |_| parse_existing_location(&typed)));
        }
        SetupControl::PathField => setup.move_cursor(1),
        SetupControl::BootableCheckbox => setup.toggle_bootable(),
        SetupControl::NameField => {
            if setup.check_name() {
                setup.move_cursor(1);
            }
        }
        SetupControl::SaveButton => {
            if setup.check_name()
                && app.add_target_job.is_none()
                && let Some(request) = setup.save_request()
            {
                let config_path = app.config_path.clone();
                let offline = app.current_tab().environment.offline;
                app.add_target_job = Some(app.worker.start(Lane::Write, move |monitor| {
                    save(config_path.as_deref(), &request, offline, monitor)
                }));
            }
        }
    }
}

fn parse_existing_location(text: &str) -> Result<Location> {
    let location = Location::parse(text, Path::new("."))?;
    if let Some(path) = location.as_path() {
        image_path::check_exists(path)?;
    }
    Ok(location)
}

fn save(
    config_path: Option<&Path>,
    request: &SaveRequest,
    offline: bool,
    monitor: &Monitor,
) -> Result<(TargetSpec, Environment)> {
    match request {
        SaveRequest::Add(target, new_disk) => {
            if let Some(disk) = new_disk {
                let environment =
                    Environment { offline, ..Config::load(config_path, true)?.environment };
                new_disk::create(*disk, target, &environment, monitor)?;
            }
            save_target(config_path, target)
        }
        SaveRequest::UpdateSources { name, current, wanted } => {
            update_sources(config_path, name, current, wanted)
        }
    }
}
