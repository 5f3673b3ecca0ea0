//! Sending the queue to a mirror in place of the target.

use std::path::Path;

use crossterm::event::{Event, KeyCode};
use tui_input::Input;

use super::field::edit;
use crate::base::WarningKind;
use crate::base::location::user_path;
use crate::base::warning::drop_repeats;
use crate::config::setup::complete_folder;
use crate::operations::change::apply::Outcome;
use crate::operations::change::proposal::ChangeCommand;
use crate::operations::publish::mirror::Mirroring;
use crate::plan::Wish;
use crate::tui::keys::Action;
use crate::tui::state::{App, MirrorPrompt, Page};
use crate::worker::Lane;

/// Space queues an installed package for removal, so that is how one is chosen here too.
fn names_of(app: &App, wishes: &[Wish]) -> Vec<String> {
    let installed =
        || app.tab().snapshot().into_iter().flat_map(|snapshot| snapshot.catalog.installed());
    let mut names = Vec::new();
    for wish in wishes {
        match wish {
            Wish::Install { name, version: Some(bound), .. } => {
                names.push(format!("{name}{bound}"))
            }
            Wish::UpgradeAll => {
                names.extend(installed().filter_map(|old| Some(old.upgrade()?.name.to_owned())))
            }
            wish => names.extend(wish.name().map(str::to_owned)),
        }
    }
    drop_repeats(&mut names);
    names
}

pub fn open_mirror(app: &mut App) {
    let names = match &app.page {
        Page::Confirm(confirm) => match &confirm.ask.command {
            ChangeCommand::Packages(request) => names_of(app, &request.wishes),
            _ => return,
        },
        _ => names_of(app, &app.tab().queue),
    };
    if names.is_empty() {
        app.flash = Some(format!(
            "Nothing is queued. {} queues the selected package.",
            app.keys.name(Action::Queue)
        ));
    } else if app.mirroring.is_some() {
        app.flash = Some("A mirror is being written. This one can be started when it ends.".into());
    } else {
        let input = Input::new(app.last_mirror.clone());
        app.show(Page::Mirror(Box::new(MirrorPrompt { names, input, ..MirrorPrompt::default() })));
    }
}

fn start(app: &mut App, typed: String, names: Vec<String>) {
    let Some(snapshot) = app.tab().snapshot().cloned() else { return };
    let folder = user_path(typed.trim().trim_matches('"'), Path::new("."));
    app.mirroring = Some(app.worker.start(Lane::Write, move |monitor| {
        let mut mirrored = Mirroring::choose(&snapshot, &folder, &names)?.run(monitor)?;
        mirrored.report.warnings.append(&mut mirrored.log.warnings);
        for saved in &mirrored.log.saved {
            mirrored.report.warn(WarningKind::EditedFile, saved.to_string());
        }
        mirrored.report.output.push(mirrored.summary(&folder));
        Ok(Outcome { problems: mirrored.problems, report: mirrored.report, ..Outcome::default() })
    }));
    (app.last_mirror, app.result) = (typed, None);
    app.show(Page::Browse);
}

pub fn on_mirror_input(app: &mut App, event: &Event) {
    let Page::Mirror(prompt) = &mut app.page else { return };
    match event.as_key_event().map(|key| key.code) {
        Some(KeyCode::Esc) => app.show(Page::Browse),
        Some(KeyCode::Enter) if prompt.input.value().trim().is_empty() => {}
        Some(KeyCode::Enter) => {
            let typed = prompt.input.value().to_owned();
            let names = prompt.names.clone();
            start(app, typed, names);
        }
        code => {
            prompt.completing = code == Some(KeyCode::Tab);
            if !prompt.completing {
                edit(&mut prompt.input, event);
            }
            let typed = prompt.input.value().to_owned();
            prompt.listing =
                Some(app.worker.start(Lane::Page, move |_| Ok(complete_folder(&typed))));
        }
    }
}
