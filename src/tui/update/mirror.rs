//! The mirror prompt, which copies the queued packages to a folder instead of installing them.

use std::path::Path;

use crossterm::event::{Event, KeyCode};
use tui_input::Input;

use super::queue::report_empty_queue;
use super::text_field::edit_field;
use crate::base::WarningKind;
use crate::base::location::expand_user_path;
use crate::base::warning::remove_duplicates;
use crate::config::setup::path_completions;
use crate::operations::change::apply::ChangeOutcome;
use crate::operations::change::proposal::ChangeCommand;
use crate::operations::publish::mirror::MirrorJob;
use crate::plan::RequestItem;
use crate::tui::state::{App, MirrorPrompt, Page};
use crate::worker::Lane;

/// Returns the packages that the items name. Removals count too, because that is what Space queues
/// for an installed package.
fn package_names_to_mirror(app: &App, items: &[RequestItem]) -> Vec<String> {
    let installed = || {
        app.current_tab().snapshot().into_iter().flat_map(|snapshot| snapshot.catalog.installed())
    };
    let mut names = Vec::new();
    for item in items {
        match item {
            RequestItem::Install { name, version: Some(constraint), .. } => {
                names.push(format!("{name}{constraint}"))
            }
            RequestItem::UpgradeAll => names.extend(
                installed().filter_map(|old| Some(old.available_upgrade()?.name.to_owned())),
            ),
            item => names.extend(item.name().map(str::to_owned)),
        }
    }
    remove_duplicates(&mut names);
    names
}

pub fn open_mirror_prompt(app: &mut App) {
    let names = match &app.page {
        Page::Confirm(confirm) => match &confirm.request.command {
            ChangeCommand::Packages(request) => package_names_to_mirror(app, &request.items),
            _ => return,
        },
        _ => package_names_to_mirror(app, app.current_tab().queue.items()),
    };
    if names.is_empty() {
        report_empty_queue(app);
    } else if app.mirror_job.is_some() {
        app.flash_message =
            Some("A mirror is already being written. Try again when it has finished.".into());
    } else {
        let input = Input::new(app.last_mirror_path.clone());
        app.show_page(Page::Mirror(Box::new(MirrorPrompt {
            package_names: names,
            input,
            ..MirrorPrompt::default()
        })));
    }
}

fn start_mirror_job(app: &mut App, path: String, names: Vec<String>) {
    let Some(snapshot) = app.current_tab().snapshot().cloned() else { return };
    let folder = expand_user_path(path.trim().trim_matches('"'), Path::new("."));
    app.mirror_job = Some(app.worker.start(Lane::Write, move |monitor| {
        let mut outcome = MirrorJob::select_packages(&snapshot, &folder, &names)?.run(monitor)?;
        outcome.report.warnings.append(&mut outcome.log.warnings);
        for saved in &outcome.log.saved_files {
            outcome.report.warn(WarningKind::EditedFile, saved.to_string());
        }
        outcome.report.output.push(outcome.summary(&folder));
        Ok(ChangeOutcome {
            problems: outcome.problems,
            report: outcome.report,
            ..ChangeOutcome::default()
        })
    }));
    app.last_mirror_path = path;
    app.last_change = None;
    app.show_page(Page::Browse);
}

pub fn on_mirror_input(app: &mut App, event: &Event) {
    let Page::Mirror(prompt) = &mut app.page else { return };
    match event.as_key_event().map(|key| key.code) {
        Some(KeyCode::Esc) => app.show_page(Page::Browse),
        Some(KeyCode::Enter) if prompt.input.value().trim().is_empty() => {}
        Some(KeyCode::Enter) => {
            let path = prompt.input.value().to_owned();
            let names = prompt.package_names.clone();
            start_mirror_job(app, path, names);
        }
        code => {
            prompt.insert_completion = code == Some(KeyCode::Tab);
            if !prompt.insert_completion {
                edit_field(&mut prompt.input, event);
            }
            let path = prompt.input.value().to_owned();
            prompt.completion_job =
                Some(app.worker.start(Lane::Page, move |_| Ok(path_completions(&path))));
        }
    }
}
